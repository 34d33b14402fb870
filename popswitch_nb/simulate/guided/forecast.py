"""Rough solutions of the master equation in time, by which an estimate is planned.

A `Stepper` takes steps as long as the states that matter allow: forward for a `Forecast`, and backward for a
guide. The forecast tells how long runs need to relax, what they will cost, and which states matter at each
time. None of its numbers enters an estimate.
"""

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from ..._support import Floats, Ints, Refusal, checkpoint, progress_bar
from ..._support.jit import jit
from ...chain import Chain, Ladder
from ...environment.signal import Signal, piecewise
from ...master.steps import Intervals, Mesh, Plan, Propagator
from ..signals import CHANGE, HIGH, LOW, MEAN, RIPPLE, packed, summarise
from .wells import FLOOR, SMALLEST, Wells

Result = TypeVar("Result")

# The drive.

UNIT = piecewise([0, math.inf], [1])
"""The weight of term 0."""
_MOST_BREAKS = 256  # a signal with more is summarised, and not stepped on


def weights_for(chain: Chain, until: float) -> tuple[list[Signal], float]:
    """The weight of each term, and the time up to which they hold: for ever, or else the time given."""
    if isinstance(chain, Ladder):
        return [UNIT, chain.signal], math.inf
    drive, forcing = chain.drive, chain.drive.forcing
    if not forcing.tabulable:
        return [UNIT, *drive.tabulated(until)], until
    exact = [forcing.signal(int(row.argmax())) for row in drive.linear]
    return [UNIT, *exact, *(drive.tabulated()[len(exact) :] if drive.nonlinear else ())], math.inf


def _breaks(signals: list[Signal], begin: float, end: float) -> Floats:
    """The jumps and kinks from one time to before another, of the signals that have few enough."""
    few = [each for each in signals if (end - begin) / each.period * (len(each.breaks) - 1) <= _MOST_BREAKS]
    found = [each.break_times(begin, end) for each in few]
    return np.unique(np.concatenate([times for times in found if len(times) <= _MOST_BREAKS]))


class Ending(NamedTuple):
    """A drive once all that happens only once is over."""

    begin: float
    period: float
    """0 for constant rates, and infinite for periods that are unrelated."""
    weights: Floats
    """Their means."""
    chain: Chain
    """With a clock that starts at `begin`."""

    def window(self, at_least: float) -> float:
        """A time after which the rates repeat."""
        return math.ceil(at_least / self.period) * self.period if self.period else at_least


def ending_of(chain: Chain) -> Ending:
    last = chain.drive.forcing.eras()[-1]
    period = 0.0 if last.forcing.steady else last.forcing.period
    return Ending(last.start, period, chain.drive.mean, chain.in_the_end())


# Time steps.

# In nanoseconds, as the steps reckon them: some minutes, and what Python adds to each step.
_MAX_COST, _OVERHEAD = 2e11, 1e5
_ZERO = np.zeros(1)


class TooLong(Refusal):
    """Following the problem in time would take too much."""

    def __str__(self) -> str:
        return (
            f"This is past the size limit of guided runs: {self.args[0]}. Choose a smaller population, or a "
            "drive that is over or repeats sooner, or use ps.exact."
        )


class Stepper:
    """Takes steps on one chain, and keeps the change in each near `tolerance`.

    Within a step, each weight is the straight line of its summary. Far tails, which long steps leave rough,
    are made positive.
    """

    def __init__(self, chain: Chain, tolerance: float, exits: Floats | None = None) -> None:
        """`exits[state]` multiplies the payoff for ending in a state."""
        self._steps, self._size, self.tolerance = Propagator(chain), chain.size, tolerance
        pays = np.ones(chain.size - chain.alive) if exits is None else exits[chain.alive : chain.size]
        self._exits = self._steps.generator.exits_paying(pays, np.zeros(len(pays), np.int64))
        at_start = chain.drive.extremes @ chain.table[..., chain.first > 0].sum(axis=1)
        self._length = 0.01 / (float(at_start.max()) + 1e-100)
        self._spent = 0.0

    def forward(self, p: Floats, length: float, summary: Floats) -> tuple[Floats, float]:
        """What is left of the distribution p, which sums to 1, and what has switched."""
        kept, lost = 1.0, 0.0
        for mesh in self._meshes(length, summary):
            sweep = self._steps.forward(p, mesh)
            lost += kept * sum(sweep.sums[-1, 0].tolist())
            p, kept = sweep.x, kept * math.exp(sweep.log_kept[-1])
        return _positive(kept * p), abs(lost)

    def backward(
        self, h: Floats, length: float, summary: Floats, payoffs: tuple[float, float], reward: float
    ) -> Floats:
        """The expected payoff h, a step earlier.

        What a switch pays is linear between the `payoffs` at the later and the earlier end. A unit of time
        without a switch pays the `reward`.
        """
        slope = (payoffs[1] - payoffs[0]) / length
        for mesh in self._meshes(-length, summary):
            paid = _paid(payoffs[0], slope, mesh.t, mesh.h, mesh.scheme.times)
            h = self._steps.backward(h, mesh, self._exits, paid=paid, reward=reward)[0]
        return _positive(h)

    def _plan(self, length: float) -> Plan:
        return self._steps.plan(Intervals(_ZERO, np.array([length]), _ZERO), self._steps.chain.drive.constant)

    def _meshes(self, length: float, summary: Floats) -> Iterator[Mesh]:
        """On a clock that starts with the step. A negative length runs backward."""
        return self._steps.meshes(self._plan(length), lambda t, _: _line(summary, t, length))

    def march(
        self, begin: float, end: float, attempt: Callable[[float, float], tuple[float, Result]]
    ) -> Iterator[tuple[float, Result]]:
        """The end and the result of each step. `attempt(from, to)` gives a step's change and result."""
        while begin != end:
            checkpoint()
            shortest = 1e-14 * max(begin, min(end, begin + self._length))
            parts = math.ceil(abs(end - begin) / max(self._length, shortest) - 0.1)
            until = end if parts <= 1 else begin + (end - begin) / parts
            length = abs(until - begin)
            plan = self._plan(length)
            self._spent += plan.cost * float(plan.counts[0]) + _OVERHEAD
            if self._spent > _MAX_COST:
                raise TooLong(f"its {self._size:,} states need too many time steps, of about {length:.2g}")
            change, result = attempt(begin, until)
            ideal = length * self.tolerance / max(change, 1e-100) if math.isfinite(change) else 0.0
            if change <= 1.4 * self.tolerance or length <= 1.2 * shortest:
                self._length = min(ideal, 2 * self._length)
                yield until, result
                begin = until
            else:
                self._length = max(0.8 * ideal, length / 4)


# A step takes only microseconds, so even these few numbers are worth compiling.


@jit
def _line(summary: Floats, t: Floats, length: float) -> Floats:
    """weights[step, stage, term] at the times t of a step of this length."""
    weights = np.empty((t.shape[0], t.shape[1], summary.shape[1]))
    for k, j, term in np.ndindex(weights.shape):
        line = summary[MEAN, term] + (t[k, j] - length / 2) / abs(length) * summary[CHANGE, term]
        weights[k, j, term] = min(max(line, summary[LOW, term]), summary[HIGH, term])
    return weights


@jit
def _paid(first: float, slope: float, t: Floats, h: Floats, times: Floats) -> Floats:
    """What a switch pays at each stage of steps that run backward from t = 0."""
    paid = np.empty((len(t), len(times)))
    for k, j in np.ndindex(paid.shape):
        paid[k, j] = first + slope * (h[k] * times[j] - t[k])
    return paid


@jit
def _positive(x: Floats) -> Floats:
    for i in range(len(x)):
        x[i] = abs(x[i]) + FLOOR
    return x


@jit
def relative_change(old: Floats, new: Floats, importance: Floats, unimportant: float) -> float:
    """A typical |ln(new/old)|, where each state counts as importance × its value.

    It is a mean of fourth powers, so that a large change counts even where only one run in thousands goes.
    If all that matters adds up to less than `unimportant`, the change is scaled down.
    """
    total, powers = unimportant + FLOOR, 0.0
    for i in range(len(importance)):
        larger, smaller = max(old[i], new[i]), min(old[i], new[i]) + FLOOR
        # Products that would be denormal are slow, and add nothing.
        weight = (
            importance[i] * larger
            if min(importance[i], larger) > 1e-150 or max(importance[i], larger) > 1e-15
            else 0.0
        )
        gap = larger - smaller
        square = min((gap / smaller) * (gap / larger), 25.0)
        total, powers = total + weight, powers + weight * (square * square)
    return float(math.sqrt(math.sqrt(powers / total)))


# The forecast.

_LAST_HAZARD = -math.log(SMALLEST)
_SNAPSHOT_ENTRIES = 4_000_000  # 32 MB


class _Step(NamedTuple):
    left: Floats
    lost: float
    summary: Floats
    importance: Floats


class Forecast:
    """Follows the runs of a chain from their first distribution, as far in time as it is asked to."""

    def __init__(
        self,
        chain: Chain,
        wells: Wells,
        *,
        first: Floats | None = None,
        last_hazard: float = _LAST_HAZARD,
        tolerance: float = 0.9,
    ) -> None:
        self._last_hazard = min(last_hazard, _LAST_HAZARD)
        self.chain, self.relaxation_time = chain, wells.relaxation_time
        self.first = chain.first if first is None else first
        self.survivors = self.first[: chain.alive]
        """The present distribution of the runs that have not switched."""
        self.crowding = 0.0
        """The largest share so far, of all runs or of those on their way to a switch, at a ceiling."""
        self._wells, self._stepper = wells, Stepper(chain, tolerance)
        self._totals, self._push = chain.table[:, :, : chain.alive].sum(axis=1), np.zeros(len(chain.table))
        self.times, self._hazards, self._events, self._total_hazard = [0.0], [0.0], [0.0], 0.0
        self._snapshots, self._stride = [(self.survivors, 0.0)], 1
        self._tabulated_until = 0.0
        brief = [era.start for era in chain.drive.forcing.eras() if era.duration < 1e-11 * era.start]
        self._lost_in_rounding = min(brief, default=math.inf)

    @property
    def time(self) -> float:
        return self.times[-1]

    @property
    def spent(self) -> bool:
        """Whether too few runs are left to matter."""
        return self._total_hazard > self._last_hazard

    @property
    def mean_events(self) -> float:
        """Those of a run so far, on average."""
        return float(np.exp(-np.cumsum(self._hazards)) @ self._events)

    def snapshot(self, step: int) -> tuple[Floats, float]:
        """The survivors' distribution, and the survival, at about the end of a step."""
        p, hazard = self._snapshots[min(round(step / self._stride), len(self._snapshots) - 1)]
        return p, math.exp(-hazard)

    def follow(self, until: float, stops: Floats | None = None) -> None:
        """Go on to a later time, with steps that end on the `stops`."""
        if until <= self.time or self.spent:
            return
        if until > self._tabulated_until:
            self._signals, self._tabulated_until = weights_for(self.chain, 2 * until)
            self.weights = packed(self._signals)
        stops = _breaks(self._signals, self.time, until) if stops is None else stops
        with progress_bar("planning the runs", until - self.time) as bar:
            for stop in [*stops.tolist(), until]:
                for time, step in self._stepper.march(self.time, stop, self._attempt):
                    bar.update(time - self.time)
                    self._keep(time, step)
                    if self.spent:
                        return
        if until >= self._lost_in_rounding:
            raise Refusal(
                f"The change at t={self._lost_in_rounding:g} is too short for a clock to resolve so late; "
                "choose an earlier onset, or use ps.exact."
            )

    def with_halved_steps(self) -> "Forecast":
        finer = Forecast(self.chain, self._wells, first=self.first, last_hazard=self._last_hazard)
        times = np.array(self.times)
        finer.follow(self.time, np.union1d(times[1:-1], (times[1:] + times[:-1]) / 2))
        return finer

    def settle(
        self, begin: float, window: float, patience: float, tolerance: float, latest: float = math.inf
    ) -> float | None:
        """The earliest time after `begin` from which each `window` loses the same share of the runs.

        It must be seen to hold for a time of `patience`. None if the runs are spent first, or it is `latest`.
        """
        self.follow(begin)
        periodic = not self.chain.drive.forcing.eras()[-1].forcing.steady
        start, count, next_check, stops = len(self.times) - 1, 0, 2.0, None
        while not self.spent and self.time < latest:
            since, before, count = self.time, len(self.times), count + 1
            self.follow(begin + count * window, None if stops is None else since + stops)
            if periodic:
                # The same steps make the same errors, which then do not hide that the losses repeat.
                stops = np.array(self.times[before:-1]) - since
            if count >= next_check and not self.spent:
                next_check = 1.1 * count
                times = np.array(self.times[start:])
                to_come = np.append(np.cumsum(self._hazards[:start:-1])[::-1], 0.0)
                losses = (to_come - np.interp(times + window, times, to_come))[times <= since * (1 + 1e-12)]
                if losses[-1] < SMALLEST:
                    settled = begin + 4 * patience  # too rare to be seen here
                else:
                    unsettled = np.flatnonzero(np.abs(losses - losses[-1]) > tolerance * losses[-1])
                    settled = float(times[unsettled[-1] + 1]) if len(unsettled) else begin
                if settled + patience <= since * (1 + 1e-12):
                    return settled
        return None

    def hazard(self, since: float, until: Floats) -> Floats:
        """−ln(survival) from one time to others. What went before is left out, so it costs no digits."""
        first = max(bisect.bisect_right(self.times, since) - 1, 0)
        times, hazards = self.times[first:], np.cumsum([0.0, *self._hazards[first + 1 :]])
        return np.asarray(np.interp(until, times, hazards) - np.interp(since, times, hazards))

    def steps(self, knots: Floats) -> tuple[Floats, Floats, Floats]:
        """Up to the last knot, cut at the others: each step's middle, its ∫survival dt, and its loss."""
        times = np.array(self.times)
        edges = np.union1d(times[times < knots[-1]], knots[knots <= self.time])
        owner = np.searchsorted(times, edges[:-1], side="right")
        hazards = np.array(self._hazards)[owner] * (np.diff(edges) / np.diff(times)[owner - 1])
        losses = np.exp(hazards - np.cumsum(hazards)) * -np.expm1(-hazards)
        return (edges[1:] + edges[:-1]) / 2, losses / hazards * np.diff(edges), losses

    def survival(self, t: float) -> float:
        return math.exp(-float(self.hazard(0.0, np.array(t))))

    def events(self, until: float) -> float:
        """Those of a run that lasts so long."""
        return float(np.interp(until, self.times, np.cumsum(self._events)))

    def _attempt(self, begin: float, end: float) -> tuple[float, _Step]:
        summary, old, committor = summarise(self.weights, begin, end), self.survivors, self._wells.committor
        # Both the bulk and the runs on their way to a switch must be followed.
        importance = 1 + committor / (committor @ old + SMALLEST)
        ripples = np.minimum(summary[RIPPLE], (summary[HIGH] - summary[LOW]) * self.relaxation_time)
        if ripples.any() and (len(self.times) % 4 == 0 or not self._push.any()):
            self._push = _push(self.chain.target, self.chain.table, old, importance)
        unseen = 2 * float(ripples @ self._push)  # what the drive does and undoes within the step
        if unseen > 2 * self._stepper.tolerance:
            return unseen, _Step(old, 0.0, summary, importance)
        left, lost = self._stepper.forward(old, end - begin, summary)
        change = relative_change(old, left, importance, 0.0)
        return max(change, unseen), _Step(left, lost, summary, importance)

    def _keep(self, time: float, step: _Step) -> None:
        kept = float(step.left.sum())
        p, hazard = step.left / kept, math.log1p(step.lost / kept + FLOOR)
        self.survivors, self._total_hazard = p, self._total_hazard + hazard
        if (top := self.chain.at_ceiling).size:
            self.crowding = max(self.crowding, float(p[top] @ step.importance[top]))
        self._events.append((time - self.time) * float(step.summary[MEAN] @ (self._totals @ p)))
        self._hazards.append(hazard)
        self.times.append(time)
        if (len(self.times) - 1) % self._stride == 0:
            self._snapshots.append((p, self._total_hazard))
            if len(self._snapshots) > max(8, _SNAPSHOT_ENTRIES / len(p)):
                self._snapshots, self._stride = self._snapshots[::2], 2 * self._stride


@jit
def _push(target: Ints, table: Floats, p: Floats, importance: Floats) -> Floats:
    """For each term, the rate at which a unit weight would change the distribution where it matters."""
    push = np.zeros(len(table))
    for m in range(1, len(table)):
        change = np.zeros(target.shape[1])
        for c in range(len(target)):
            for i in range(len(p)):
                flow = table[m, c, i] * p[i]
                change[i] -= flow
                change[target[c, i]] += flow
        for i in range(len(p)):
            push[m] += abs(change[i]) * importance[i] / 2
    return push
