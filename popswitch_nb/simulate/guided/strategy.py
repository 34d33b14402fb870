"""Guided runs for the few payoffs that an answer is made of, until it is as good as asked.

A `Strategy` writes the answer as a formula in mean payoffs, and shares the runs out among them. For each, a
`_RunningMean` judges the guide and sums the runs.
"""

import math
from collections.abc import Callable, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Refusal, progress_bar
from ...chain import Trial
from ...master.wells import SMALLEST
from ..plain.averages import PlainWork
from ..sampler import Estimate, Report, Sampler, work_through
from .guide import Guide, Payoff
from .kernel import GuidedRuns, crossings

# Shares of the requested error.
SETTLED = 0.025
"""How steady a forecast must be before a burn-in or a wait ends."""
BIAS = 2.5 * SETTLED
"""What the error bar allows for that."""
_NEGLIGIBLE = 0.01

# With these, two-sigma intervals hold the exact value often enough: see `bench_rare_events.py coverage`.
_FEW_RUNS, _LEAST_RUNS, _MANY_RUNS, _LARGEST_BATCH = 8, 32, 10_000, 250_000
_FIRST_TOLERANCE, _FINEST = 0.6, 0.01
_GOOD_FIT, _WORST_FIT = 0.3, 0.6  # of the weights to the guide's value, among the pilots and ever after
_UNSEEN_SCATTER = 0.05  # times the tolerance: a few runs can all miss the places where a guide is rough


class Strategy(NamedTuple):
    """The ways to an answer: by guided runs, and by plain runs unless those are clearly out of reach."""

    payoffs: Sequence[Payoff]
    answer: Callable[..., float]
    """It takes their means, in order."""
    bias: float = 0.0
    """What the error bar must allow, as a share of the answer, for a burn-in or a wait that is finite."""
    plain: PlainWork | None = None
    steady_time: float = 1.0
    """The mean time under the final mean rates, where the answer rests on those."""

    def __call__(self, means: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.answer(*means))

    @property
    def expected(self) -> float:
        return self(np.array([payoff.expected for payoff in self.payoffs]))

    def as_trial(self, rel_error: float) -> Trial["Strategy"]:
        """What must stand still as the ceilings rise. If no run nears them, the forecast has no say."""
        crowding = max(payoff.forecast.crowding for payoff in self.payoffs)
        rough = abs(self.expected) if crowding > 1e-5 * rel_error else 1.0
        return Trial(self, np.log([rough + SMALLEST, self.steady_time]), crowding)

    def sample(self, sampler: Sampler) -> Estimate:
        """Estimate the answer. Its error is that of the means, carried through the formula, and the bias."""
        if self.plain and self.plain.cheap:
            return self.plain.sample(sampler)
        sampler.method = "guided"
        means, measured, left_out = self._without_the_negligible(_NEGLIGIBLE * sampler.rel_error)
        bias = math.hypot(self.bias + left_out, min(1e-5, 0.1 * sampler.rel_error))
        allowed = math.sqrt(sampler.rel_error**2 - bias**2)
        demands = self._leverages(means) * len(measured) ** 0.5 / allowed
        found = [_RunningMean(self.payoffs[i], demands[i]) for i in measured]
        more = np.array([each.least_runs for each in found], dtype=np.float64)
        while True:
            _add_runs(found, more, sampler)
            means[measured] = [each.mean for each in found]
            counts, costs = np.array([(each.count, each.cost) for each in found]).reshape(-1, 2).T
            scatters = self._leverages(means)[measured] * [each.scatter for each in found]
            sampler.value = self(means)
            sampler.stderr = abs(sampler.value) * math.sqrt(float(np.sum(scatters**2 / counts)) + bias**2)
            if sampler.shortfall <= 1:
                return sampler.estimate()
            # The cheapest way to the goal gives each mean runs in proportion to scatter/√cost.
            best = 1.1 * scatters / np.sqrt(costs) * (scatters @ np.sqrt(costs)) / allowed**2
            more = np.nan_to_num(best - counts, nan=math.inf).clip(0, 30 * counts)
            more *= min(1.0, 0.7 * sampler.events_left / (float(more @ costs) or 1.0))
            if more.max() < 1 and 0.7 * sampler.events_left < 2 * costs.sum():
                raise sampler.out_of_events()

    def _without_the_negligible(self, share: float) -> tuple[Floats, list[int], float]:
        """Put a mean at 0, or at what is all but certain, if the answer hardly notices.

        Returns the means, which are left to measure, and the share of the answer that the error must allow.
        """
        expected = np.array([payoff.expected for payoff in self.payoffs])
        means, measured, left_out = expected, [], 0.0
        for i, payoff in enumerate(self.payoffs):
            for stand_in in (0.0, payoff.certain):
                tried = np.where(np.arange(len(means)) == i, stand_in, means)
                change = abs((self(tried) - self(means)) / (self(expected) or SMALLEST))
                if change <= share and left_out <= 5 * share:
                    means, left_out = tried, left_out + change
                    break
            else:
                measured.append(i)
        if not measured:  # all but certain, but the forecast may not say so alone
            return expected * (expected > SMALLEST), np.flatnonzero(expected > SMALLEST).tolist(), 0.0
        return means, measured, left_out

    def _leverages(self, means: Floats) -> Floats:
        """|d ln answer / d ln mean|."""
        nudged = np.array([self(each) for each in means * (1 + 1e-6 * np.eye(len(means)))])
        with np.errstate(all="ignore"):
            return np.asarray(np.abs(nudged / self(means) - 1) / 1e-6)


class _RunningMean:
    """Of one payoff. Pilot runs judge each guide, and then (demand × scatter)² runs are due.

    Sums are of payoff/(the guide's value) − 1, to stay within range.
    """

    def __init__(self, payoff: Payoff, demand: float) -> None:
        self.payoff, self.demand = payoff, demand
        self._solve_guide(_FIRST_TOLERANCE)

    def _solve_guide(self, tolerance: float) -> None:
        self.guide, self.tolerance = Guide(self.payoff, tolerance), tolerance
        self.piloting = not self.guide.exact
        self._unseen = _UNSEEN_SCATTER * tolerance * math.sqrt(_LEAST_RUNS) * self.piloting
        self.count, self._total, self._squares = 0, 0.0, 0.0

    @property
    def least_runs(self) -> int:
        return _FEW_RUNS if self.guide.exact or self.demand < 1 else _LEAST_RUNS

    @property
    def mean(self) -> float:
        return self.guide.value * (1 + self._total / self.count)

    @property
    def scatter(self) -> float:
        """Of one run, as a share of the mean, and widened as Student's t is for few runs."""
        spread = math.sqrt(max(self._squares - self._total**2 / self.count, 0.0) / (self.count - 3))
        # Weights that fall short of the guide's value may lack rare heavy ones: half of that counts as error.
        spread = max(spread, max(self._unseen, -self._total / 2) / math.sqrt(self.count))
        return spread * self.guide.value / self.mean if self.mean > 0 else math.inf

    def add(self, runs: GuidedRuns) -> None:
        """Count the runs, unless they show that another guide is called for; then `count` is 0 again."""
        excess = np.minimum(self.payoff.weighted(runs) / self.guide.value, 1e100) - 1
        self.cost = float(runs.events.mean()) + 1
        self.count += len(excess)
        self._total += float(excess.sum())
        self._squares += float(excess @ excess)
        # About the guide's own value: weights that agree on another may lack the heavy ones.
        misfit = math.sqrt(self._squares / self.count)
        # More runs need not cure a shortfall, so if it is past two sigma, its half must be under 0.7 of the
        # allowed error. And many runs cost more than a finer guide, which needs fewer.
        short = -self._total > 2 * self._squares**0.5 and -self._total * self.demand > 1.4 * self.count
        costly = self.piloting and self.demand * misfit > _MANY_RUNS**0.5 and self.tolerance > _FINEST
        good = misfit <= (_GOOD_FIT if self.piloting else _WORST_FIT) and not (short or costly)
        if not (good or self.guide.exact):
            if self.tolerance <= _FINEST:
                raise Refusal(
                    "No guide is good enough for this problem: with the finest, the runs' weights still "
                    f"scatter by {misfit:.2g} times their mean, so no error bar could be trusted. "
                    "Use ps.exact."
                )
            self._solve_guide(self.tolerance / 2)
        elif self.piloting:
            self.piloting, due = False, min(self.demand * self.scatter, 1e100) ** 2
            if due > self.count / 4:  # otherwise keeping the pilots biases the mean far less than is allowed
                self.count, self._total, self._squares = 0, 0.0, 0.0


def _add_runs(means: Sequence[_RunningMean], more: Floats, sampler: Sampler) -> None:
    """Add so many runs to each, and go on until each has a good guide and some runs that count."""
    counts = np.ceil(more).clip(max=_LARGEST_BATCH)
    due = [(each, int(count)) for each, count in zip(means, counts, strict=True) if count]
    while due:
        batches = [(each.guide, each.guide.start(count, sampler.new_key())) for each, count in due]
        simulate(batches, sampler)
        for each, _ in due:
            each.add(batches.pop(0)[1])  # an old guide's memory is then free for a new one
        due = [(each, each.least_runs) for each in means if not each.count]


def simulate(batches: Sequence[tuple[Guide, GuidedRuns]], sampler: Sampler) -> None:
    """Take the runs through their guides side by side, with one stage of each guide at a time."""
    passages = sum(len(guide.kept) * len(runs.state) for guide, runs in batches)
    with progress_bar("guided runs", passages) as bar:
        for stages in zip_longest(*(guide.stages() for guide, _ in batches)):
            due = [(stage, runs) for stage, (_, runs) in zip(stages, batches, strict=True) if stage]
            tasks = [task for stage, runs in due for task in crossings(stage, runs, sampler.workers)]

            def show(now: Report, before: float = bar.n) -> None:
                sampler.check(now)
                bar.update(before + now.done - bar.n)

            sampler.events += work_through(tasks, sampler.workers, show=show).events
