"""Guided runs for the few mean payoffs that an answer is made of, until it is as good as asked.

Read it from the end. `sample` shares runs out among the means of a `Combination`, a `_RunningMean` judges the
guide of one mean and sums its runs, and a `Batch` takes some runs through a kernel.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints, Refusal, progress_bar
from ...chain import Trial
from ..plain.averages import PlainWork
from ..results import Estimate
from ..sampler import OutOfEvents, Report, Sampler, work_through
from ..vector import LANES
from .guide import Guide, MeanPayoff
from .kernel import Stage, cross, start_runs
from .ladder_kernel import cross_ladder
from .wells import SMALLEST


class Batch:
    """Some runs under one guide."""

    def __init__(self, guide: Guide, count: int, key: Ints) -> None:
        starts = np.flatnonzero(guide.first)
        chances = guide.first[starts] * guide.h[starts] / guide.value
        drawn = np.random.default_rng(key.view(np.uint64)).choice(len(starts), count, p=chances)
        log_weights = np.log(guide.first[starts] / np.maximum(chances, 1e-300))
        self.guide, self.count, self._runs = guide, count, start_runs(starts[drawn], log_weights[drawn], key)
        self._events: list[int] = []  # threads may append at once, but not add

    @property
    def events(self) -> int:
        return sum(self._events)

    @property
    def payoffs(self) -> Floats:
        """Each run's payoff times its likelihood ratio. Their mean is the true one, whatever the guide."""
        runs, payoff = self._runs, self.guide.payoff
        earned = np.where(runs.state < len(self.guide.first), payoff.surviving, 0.0)
        earned += payoff.exits[runs.state] * payoff.at(payoff.leaving, runs.clock)
        earned = np.where(runs.paid_for_time, payoff.at(payoff.running, runs.clock), earned)
        return np.asarray(earned * np.exp(np.minimum(runs.log_weight, 700)))

    def tasks(self, stages: list[Stage], workers: int) -> list[Iterator[Report]]:
        """Each takes a share of the runs through the stages. Small shares would leave lanes idle."""
        least = LANES if stages[0].on_ladder else 1
        parts = min(math.ceil(self.count / least), workers * min(self.count // (16 * least) + 1, 4))
        shares = np.linspace(0, self.count, parts + 1).astype(int).tolist()
        return [self._through(stages, first, last) for first, last in itertools.pairwise(shares)]

    def _through(self, stages: list[Stage], first: int, last: int) -> Iterator[Report]:
        events = 0
        for passed, stage in enumerate(stages):
            for report in (cross_ladder if stage.on_ladder else cross)(stage, self._runs, first, last):
                yield Report(passed * (last - first) + report.done, events + report.events)
            events += report.events
        self._events.append(events)


def run_batches(batches: Sequence[Batch], sampler: Sampler) -> None:
    """Run them side by side, through as much of their guides at a time as memory allows."""
    workers, total = sampler.workers, sum(len(batch.guide.stages) * batch.count for batch in batches)
    with progress_bar("guided runs", total) as bar:
        for stretches in itertools.zip_longest(*(batch.guide.in_order() for batch in batches)):
            due = [(batch, stages) for batch, stages in zip(batches, stretches, strict=True) if stages]
            tasks = [task for batch, stages in due for task in batch.tasks(stages, workers)]

            def show(now: Report, before: float = bar.n) -> None:
                bar.update(min(total, before + now.done) - bar.n)

            try:
                sampler.events += work_through(tasks, workers, sampler.events_left, show).events
            except OutOfEvents:
                raise sampler.out_of_events() from None


# The runs for one mean payoff, and the choice of their guide.

# With these, 98% of two-sigma intervals hold the exact value: see `bench_rare_events.py coverage`.
_FEW_RUNS, _LEAST_RUNS = 8, 32
_FIRST_TOLERANCE, _HALVINGS = 0.6, 6
_GOOD_SCATTER, _WORST_SCATTER = 0.3, 0.6  # of the weights, among the pilots and ever after
_UNSEEN_SCATTER = 0.05  # times the tolerance: a few runs can all miss the places where a guide is rough
_MANY_RUNS = 3000  # they cost about as much as a guide with shorter steps


class _RunningMean:
    """Of one payoff. Pilot runs judge each guide, and then (demand × scatter)² runs are due.

    Sums are of payoff/(the guide's value) − 1, to stay within range.
    """

    def __init__(self, guide_for: Callable[[float], Guide], demand: float) -> None:
        self.guide_for, self.demand = guide_for, demand
        self.cost = 1.0
        """The events of a run."""
        self._scatter_before = math.inf
        self._solve_guide(_FIRST_TOLERANCE)

    def _solve_guide(self, tolerance: float) -> None:
        self.guide, self.tolerance = self.guide_for(tolerance), tolerance
        self.piloting = not self.guide.exact
        self._unseen = _UNSEEN_SCATTER * tolerance * self.piloting
        self._forget_runs()

    def _forget_runs(self) -> None:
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
        spread = max(spread, self._unseen * math.sqrt(_LEAST_RUNS / self.count))
        return spread * self.guide.value / self.mean if self.mean > 0 else math.inf

    def add(self, batch: Batch) -> None:
        """Count the runs, unless they show that another guide is called for; then `count` is 0 again."""
        excess = np.minimum(batch.payoffs / self.guide.value, 1e100) - 1
        self.count, self.cost = self.count + batch.count, batch.events / batch.count + 1
        self._total, self._squares = self._total + float(excess.sum()), self._squares + float(excess @ excess)
        # About the guide's own value: weights that agree on another may lack the heavy ones.
        misfit = math.sqrt(self._squares / self.count)
        if not self.guide.exact and not misfit <= (_GOOD_SCATTER if self.piloting else _WORST_SCATTER):
            self._begin_again(misfit)
        elif self.piloting:
            self._judge_pilots()

    def _begin_again(self, misfit: float) -> None:
        if self.tolerance <= _FIRST_TOLERANCE / 2**_HALVINGS:
            raise Refusal(
                "No guide is good enough for this problem: with the finest, the runs' weights still scatter "
                f"by {misfit:.2g} times their mean, so no error bar could be trusted. Use ps.exact."
            )
        self._solve_guide(self.tolerance / 2)

    def _judge_pilots(self) -> None:
        due = min(self.demand * self.scatter, 1e100) ** 2
        # Shorter steps stop helping once they are as short as a run's waits.
        if due > _MANY_RUNS and self.scatter < self._scatter_before / 1.5:
            self._scatter_before = self.scatter
            self._solve_guide(self.tolerance / 2)
            return
        self.piloting = False
        if due > self.count / 4:  # otherwise keeping the pilots biases the mean far less than is allowed
            self._forget_runs()


def _add_runs(means: Sequence[_RunningMean], runs: Sequence[int], sampler: Sampler) -> None:
    """Add so many runs to each, and go on until each has a good guide and some runs that count."""
    due = [(each, count) for each, count in zip(means, runs, strict=True) if count]
    while due:
        batches = [Batch(each.guide, count, sampler.new_key()) for each, count in due]
        run_batches(batches, sampler)
        for each, _ in due:
            each.add(batches.pop(0))
        due = [(each, each.least_runs) for each in means if not each.count]


# The runs for a whole answer.

_LARGEST_BATCH = 250_000
_NEGLIGIBLE = 0.01  # of the requested error
SETTLED = 0.025
"""How steady a forecast must be before a burn-in or a wait ends, as a share of the requested error."""
BIAS = 2.5 * SETTLED
"""What the error bar allows for that, likewise."""


class Combination(NamedTuple):
    """An answer, as a function of some mean payoffs."""

    means: Sequence[MeanPayoff]
    answer: Callable[..., float]
    """It takes their values, in order."""
    bias: float = 0.0
    """What the error bar must allow, as a share of the answer, for a burn-in or a wait that is finite."""

    def __call__(self, values: Floats) -> float:
        with np.errstate(all="ignore"):
            return float(self.answer(*values))

    @property
    def expected(self) -> float:
        return self(np.array([mean.expected for mean in self.means]))


class Strategy(NamedTuple):
    """The two ways to an answer. Plain runs are left out where they are clearly out of the question."""

    guided: Combination
    plain: PlainWork | None = None
    crowding: float = 0.0
    """The largest share of the runs that the forecasts saw at a ceiling."""
    steady_time: float = 1.0
    """The mean time under the final mean rates, where the answer rests on those."""

    def sample(self, sampler: Sampler) -> Estimate:
        return self.plain.sample(sampler) if self.plain and self.plain.cheap else sample(self.guided, sampler)

    def as_trial(self, rel_error: float) -> Trial["Strategy"]:
        """What must stand still as the ceilings rise. If no run nears them, the forecast has no say."""
        rough = abs(self.guided.expected) if self.crowding > 1e-5 * rel_error else 1.0
        return Trial(self, np.log([rough + SMALLEST, self.steady_time]), self.crowding)


def sample(formula: Combination, sampler: Sampler) -> Estimate:
    """Estimate the answer. Its error is that of the means, carried through the formula, and the bias."""
    sampler.method = "guided"
    values, measured, left_out = _without_the_negligible(formula, _NEGLIGIBLE * sampler.rel_error)
    bias = math.hypot(formula.bias + left_out, min(1e-5, 0.1 * sampler.rel_error))
    allowed = math.sqrt(sampler.rel_error**2 - bias**2)
    demands = _leverages(formula, values, measured) * len(measured) ** 0.5 / allowed
    found = [
        _RunningMean(formula.means[i].guide, demand) for i, demand in zip(measured, demands, strict=True)
    ]
    more = np.array([each.least_runs for each in found])
    while True:
        _add_runs(found, np.ceil(more).clip(max=_LARGEST_BATCH).astype(int).tolist(), sampler)
        values[measured] = [each.mean for each in found]
        counts, costs = np.array([(each.count, each.cost) for each in found]).reshape(-1, 2).T
        scatters = _leverages(formula, values, measured) * [each.scatter for each in found]
        sampler.value = formula(values)
        sampler.stderr = abs(sampler.value) * math.sqrt(float(np.sum(scatters**2 / counts)) + bias**2)
        if sampler.shortfall <= 1:
            return sampler.estimate()
        # The cheapest way to the goal gives each mean runs in proportion to scatter/√cost.
        best = 1.1 * scatters / np.sqrt(costs) * (scatters @ np.sqrt(costs)) / allowed**2
        more = np.nan_to_num(best - counts, nan=math.inf).clip(0, 30 * counts)
        more *= min(1.0, 0.7 * sampler.events_left / (float(more @ costs) or 1.0))
        if more.max() < 1 and 0.7 * sampler.events_left < 2 * costs.sum():
            raise sampler.out_of_events()


def _without_the_negligible(formula: Combination, share: float) -> tuple[Floats, list[int], float]:
    """Put a mean at 0, or at its limit, if the answer hardly notices.

    Returns the values, the means left to measure, and the share of the answer that the error must allow.
    """
    values, whole = np.array([mean.expected for mean in formula.means]), formula.expected
    measured, left_out = [], 0.0
    for i in range(len(values)):
        expected, before = values[i], formula(values)
        for stand_in in (0.0, formula.means[i].limit):
            values[i] = stand_in
            change = abs((formula(values) - before) / (whole or SMALLEST))
            if change <= share and left_out <= 5 * share:
                left_out += change
                break
        else:
            values[i] = expected
            measured.append(i)
    if not measured:  # all but certain, but the forecast may not say so alone
        values = np.array([mean.expected for mean in formula.means])
        return values * (values > SMALLEST), np.flatnonzero(values > SMALLEST).tolist(), 0.0
    return values, measured, left_out


def _leverages(formula: Combination, values: Floats, which: list[int]) -> Floats:
    """|d ln answer / d ln value| for some of the means."""
    nudges = 1 + 1e-6 * (np.arange(len(values)) == np.array(which, dtype=int)[:, None])
    with np.errstate(all="ignore"):
        nudged = np.array([formula(values * nudge) for nudge in nudges])
        return np.asarray(np.abs(nudged / formula(values) - 1) / 1e-6)
