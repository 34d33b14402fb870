"""Rough solutions of the master equation in time, by which an estimate is planned.

A `Stepper` takes steps as long as the states that matter allow: forward for a `Forecast`, and backward for a
guide. The forecast tells how long runs need to relax, what they will cost, and which states matter at each
time. None of its numbers enters an estimate.
"""

import bisect
import math
from collections.abc import Callable, Iterator

import numpy as np

from ..._support import Bools, Floats, Refusal, checkpoint, progress_bar
from ..._support.jit import jit
from ...chain import Chain, Ladder
from ...master.steps import Intervals, Mesh, Propagator
from ...master.wells import FLOOR, SMALLEST, Wells
from ..signals import CHANGE, HIGH, LOW, MEAN, RIPPLE, packed, summarise

# In nanoseconds, as the steps reckon them: some minutes, and what Python adds to each step.
_MAX_COST, _OVERHEAD = 2e11, 1e5
_MOST_BREAKS = 256  # a signal with more is summarised, and not stepped on
_GROWTH = 1.005  # a well whose share of the runs grows by less, within the patience, is not taking over
_LAST_HAZARD = -math.log(SMALLEST)
_SNAPSHOT_ENTRIES = 4_000_000  # 32 MB


def too_long(cause: str) -> Refusal:
    return Refusal(
        f"This is past the size limit of guided runs: {cause}. Choose a smaller population, or a "
        "drive that is over or repeats sooner, or use ps.exact."
    )


class Stepper:
    """Chooses steps on one chain so that the change in each is near `tolerance`.

    A caller tries the step to `next_time`, along its `meshes`, and keeps the result if the stepper `accepts`.
    """

    def __init__(self, chain: Chain, tolerance: float) -> None:
        self.propagator, self.tolerance, self.cost = Propagator(chain), tolerance, 0.0
        at_start = chain.drive.extremes @ chain.table[..., chain.first > 0].sum(axis=1)
        self._length = 0.01 / (float(at_start.max()) + 1e-100)

    def next_time(self, now: float, stop: float) -> float:
        """Toward the stop, in either direction."""
        checkpoint()
        self._shortest = 1e-14 * max(now, min(stop, now + self._length))  # that the clock resolves
        parts = math.ceil(abs(stop - now) / max(self._length, self._shortest) - 0.1)
        return stop if parts <= 1 else now + (stop - now) / parts

    def meshes(self, length: float, summary: Floats) -> Iterator[Mesh]:
        """On a clock that starts with the step. A negative length runs backward.

        Each weight is the straight line of its summary, so that one step can average a fast drive.
        """
        chain, zero = self.propagator.chain, np.zeros(1)
        plan = self.propagator.plan(Intervals(zero, np.array([length]), zero), chain.drive.forcing.constant)
        self.cost += plan.cost * float(plan.counts[0]) + _OVERHEAD
        if self.cost > _MAX_COST:
            raise too_long(f"its {chain.size:,} states need too many time steps, of about {abs(length):.2g}")

        return self.propagator.meshes(plan, lambda t, _: _line(summary, t, length))

    def accepts(self, length: float, change: float) -> bool:
        """Judge a step that was tried, and set the length of the next."""
        ideal = length * self.tolerance / max(change, 1e-100) if math.isfinite(change) else 0.0
        good = change <= 1.4 * self.tolerance or length <= 1.2 * self._shortest
        self._length = min(ideal, 2 * self._length) if good else max(0.8 * ideal, length / 4)
        return good


@jit  # a step on a ladder takes only microseconds, so even these few numbers are worth compiling
def _line(summary: Floats, t: Floats, length: float) -> Floats:
    """weights[step, stage, term] at the times t of a step of this length."""
    line = summary[MEAN] + np.expand_dims(t - length / 2, 2) / abs(length) * summary[CHANGE]
    return np.asarray(np.minimum(np.maximum(line, summary[LOW]), summary[HIGH]))


@jit
def positive(x: Floats) -> Floats:
    """Long steps leave far tails rough, and some of them below 0."""
    return np.abs(x) + FLOOR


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
        if min(importance[i], larger) > 1e-150 or max(importance[i], larger) > 1e-15:
            weight, gap = importance[i] * larger, larger - smaller
            square = min((gap / smaller) * (gap / larger), 25.0)
            total += weight
            powers += weight * square**2
    return float((powers / total) ** 0.25)


class Forecast:
    """Follows the runs of a chain from their first distribution, as far in time as it is asked to.

    It is `spent`, and goes no further, once −ln(survival) has passed `last_hazard`.
    """

    def __init__(
        self, chain: Chain, wells: Wells, last_hazard: float = _LAST_HAZARD, tolerance: float = 0.9
    ) -> None:
        self.chain, self.wells, self.last_hazard = chain, wells, min(last_hazard, _LAST_HAZARD)
        last = chain.drive.forcing.eras()[-1]
        self.last_change = last.start
        """When all that happens only once is over."""
        self.period = 0.0 if last.forcing.steady else last.forcing.period
        """From then on: 0 for constant rates, and infinite for periods that are unrelated."""
        self.survivors = chain.first[: chain.alive]
        """The present distribution of the runs that have not switched."""
        self.crowding = 0.0
        """The largest share so far, of all runs or of those on their way to a switch, at a ceiling."""
        # Each step's end, what it adds to −ln(survival), and its events for a run that lives through it.
        self.times, self._hazards, self._events = [0.0], [0.0], [0.0]
        self._snapshots, self._stride, self._total_hazard = [(self.survivors, 0.0)], 1, 0.0
        self._stepper, self._totals = Stepper(chain, tolerance), chain.table[..., : chain.alive].sum(axis=1)
        self._push, self._tabulated_until = np.zeros(len(chain.table)), 0.0

    @property
    def time(self) -> float:
        return self.times[-1]

    @property
    def spent(self) -> bool:
        return self._total_hazard > self.last_hazard

    # Going on in time.

    def follow(self, until: float, stops: Floats | None = None) -> None:
        """Go on to a later time, with steps that end on the `stops`, or else on the drive's breaks."""
        if until <= self.time or self.spent:
            return
        drive = self.chain.drive
        if until > self._tabulated_until:
            self._tabulated_until = math.inf if drive.forcing.tabulable else 2 * until
            ladder = isinstance(self.chain, Ladder)
            self._signals = (drive.signal,) if ladder else drive.tabulated(self._tabulated_until)
            self.weights = packed(self._signals)
        with progress_bar("planning the runs", until - self.time) as bar:
            for stop in [*(self._breaks(until) if stops is None else stops).tolist(), until]:
                while self.time < stop and not self.spent:
                    bar.update(self._try_step(self._stepper.next_time(self.time, stop)))
        for start, duration, _ in drive.forcing.eras():
            if duration < 1e-11 * start and start <= until and not self.spent:
                raise Refusal(
                    f"The change at t={start:g} is too short for a clock to resolve so late; "
                    "choose an earlier onset, or use ps.exact."
                )

    def _breaks(self, until: float) -> Floats:
        """The jumps and kinks from now to then, of the signals that have few enough."""
        span = until - self.time
        few = [each for each in self._signals if span / each.period * (len(each.breaks) - 1) <= _MOST_BREAKS]
        found = [each.break_times(self.time, until) for each in few]
        return np.unique(np.concatenate([[], *(times for times in found if len(times) <= _MOST_BREAKS)]))

    def _try_step(self, until: float) -> float:
        """Returns the time that was gained."""
        summary, length = summarise(self.weights, self.time, until), until - self.time
        # Both the bulk and the runs on their way to a switch must be followed.
        importance = 1 + self.wells.committor / (self.wells.committor @ self.survivors + SMALLEST)
        change = self._unseen_change(summary, importance)
        p, kept, lost = self.survivors, 1.0, 0.0
        if change <= 2 * self._stepper.tolerance:
            for mesh in self._stepper.meshes(length, summary):
                sweep = self._stepper.propagator.forward(p, mesh)
                lost += kept * sum(sweep.sums[-1, 0].tolist())
                p, kept = sweep.x, kept * math.exp(sweep.log_kept[-1])
            p = positive(kept * p)
            change = max(change, relative_change(self.survivors, p, importance, 0.0))
        if not self._stepper.accepts(length, change):
            return 0.0
        kept = float(p.sum())
        self.survivors = p = p / kept
        self.times.append(until)
        self._hazards.append(math.log1p(abs(lost) / kept + FLOOR))
        self._events.append(length * float(summary[MEAN] @ (self._totals @ p)))
        self._total_hazard += self._hazards[-1]
        top = self.chain.at_ceiling
        self.crowding = max(self.crowding, float(p[top] @ importance[top]))
        if (len(self.times) - 1) % self._stride == 0:
            self._snapshots.append((p, self._total_hazard))
            if len(self._snapshots) > max(8, _SNAPSHOT_ENTRIES / len(p)):
                self._snapshots, self._stride = self._snapshots[::2], 2 * self._stride
        return length

    def _unseen_change(self, summary: Floats, importance: Floats) -> float:
        """What the drive does and undoes within a step, which a comparison of its two ends would miss.

        A term's push is the rate at which a unit weight changes the distribution where it matters.
        """
        ripples = np.minimum(summary[RIPPLE], (summary[HIGH] - summary[LOW]) * self.wells.relaxation_time)
        if ripples.any() and (len(self.times) % 4 == 0 or not self._push.any()):
            chain, alive = self.chain, self.chain.alive
            for term, flows in enumerate(chain.table[1:, :, :alive] * self.survivors, 1):
                inflow = np.bincount(chain.target[:, :alive].ravel(), flows.ravel(), alive)[:alive]
                self._push[term] = np.abs(inflow - flows.sum(axis=0)) @ importance
        return float(ripples @ self._push)

    # Waiting for the runs to relax.

    def window(self, at_least: float) -> float:
        """A time after which the lasting rates repeat."""
        return math.ceil(at_least / self.period) * self.period if self.period else at_least

    def wait(
        self, stride: float, patience: float, moving: Callable[[Floats], Bools], latest: float = math.inf
    ) -> float | None:
        """The earliest time, after all passing changes, from which something stands still.

        `moving(times)` tells at which times it is unlike what it is at the last of them; the forecast is then
        one `stride` past that. It must be seen to stand still for a time of `patience`. The answer is None if
        the runs are spent first, or it gets to be `latest`.

        Nor may any well's share be growing: a deep one outlasts the rest, however few runs have found it.
        """
        self.follow(self.last_change)
        start, next_check, stops = bisect.bisect_left(self.times, self.last_change), 1.0, None
        bottoms, shares, back = list(self.wells.bottoms), [], math.ceil(patience / stride)
        while not self.spent and self.time < latest:
            since, before = self.time, len(self.times)
            shares.append(self.survivors[bottoms])
            self.follow(since + stride, None if stops is None else since + stops)
            if self.period:
                # The same steps make the same errors, which then do not hide that the losses repeat.
                stops = np.array(self.times[before:-1]) - since
            growing = (self.survivors[bottoms] > _GROWTH * shares[-min(back, len(shares))]).any()
            if len(shares) >= next_check and not (growing or self.spent):
                next_check, times = 1.1 * len(shares), np.array(self.times[start:before])
                settled = float(times[1:][moving(times)[:-1]].max(initial=self.last_change))
                if settled + patience <= since * (1 + 1e-12):
                    return settled
        return None

    def settle(
        self, window: float, patience: float, tolerance: float, latest: float = math.inf
    ) -> float | None:
        """`wait` until each window loses the same share of the runs."""

        def moving(times: Floats) -> Bools:
            losses = self.hazard(times, times + window)
            if losses[-1] < SMALLEST:  # too rare to be seen here
                return times < self.last_change + 4 * patience
            return np.asarray(np.abs(losses - losses[-1]) > tolerance * losses[-1])

        return self.wait(window, patience, moving, latest)

    # What it has found.

    def snapshot(self, t: float) -> tuple[Floats, float]:
        """The survivors' distribution, and the survival, at about the time t."""
        step = bisect.bisect_right(self.times, t) - 1
        p, hazard = self._snapshots[min(round(step / self._stride), len(self._snapshots) - 1)]
        return p, math.exp(-hazard)

    def hazard(self, since: float | Floats, until: float | Floats) -> Floats:
        """−ln(survival) between times. It is summed from the end, so that early losses cost no digits."""
        to_come = np.append(np.cumsum(self._hazards[:0:-1])[::-1], 0.0)
        return np.asarray(np.interp(since, self.times, to_come) - np.interp(until, self.times, to_come))

    def survival(self, t: float) -> float:
        return math.exp(-self.hazard(0.0, t))

    def steps(self, knots: Floats) -> tuple[Floats, Floats, Floats]:
        """Up to the last knot, cut at the others: each step's middle, its ∫survival dt, and its loss."""
        times = np.array(self.times)
        edges = np.union1d(times[times < knots[-1]], knots[knots <= self.time])
        owner = np.searchsorted(times, edges[:-1], side="right")
        hazards = np.array(self._hazards)[owner] * (np.diff(edges) / np.diff(times)[owner - 1])
        losses = np.exp(hazards - np.cumsum(hazards)) * -np.expm1(-hazards)
        return (edges[1:] + edges[:-1]) / 2, losses / hazards * np.diff(edges), losses

    def events(self, until: float) -> float:
        """Those of a run that lasts so long."""
        return float(np.interp(until, self.times, np.cumsum(self._events)))

    @property
    def mean_events(self) -> float:
        """Those of a run so far, on average."""
        return float(np.exp(-np.cumsum(self._hazards)) @ self._events)
