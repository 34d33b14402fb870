"""Whole periods of a drive, however many, and with them the runs at any time.

Periods are stepped until the survivors' shape repeats (`Cycles._follow`). Each later period then keeps the
same share q of the runs, and loses the rest at the same moments. If a period of length T loses the share
1 − q with the first moment m = ∫t d(lost), all of them together have the first moment

    Σ_k q^k·[m + kT(1 − q)] = (m + qT)/(1 − q),

which is the mean time that the survivors have left (`Tally.repeated`).

Where the shape settles too slowly to wait for, as between wells or under a very fast drive, `leaps` takes
over.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support import Floats, Refusal
from .leaps import MAX_LEAP_STATES, Basis, basis_of_states, basis_of_wells
from .passes import EraSteps, Pass
from .readings import Asked, Readings
from .tally import Survivors, Tally, TooCoarse, log_sum

_SAME_SHAPE = 1e-5  # a relative change from one look to the next, in any state
_FORGOTTEN = 2e-5  # an effect of the start on the mean time that may be left out
_PATIENCE = 3000  # strides, after which a shape that has not settled is given up
_FEW_SHAPES = 8  # each is stepped through one period, and serves all late times


class _Look(NamedTuple):
    """One look at the shape, and how it differed from the look before."""

    runs: Survivors
    periods: int = 0
    change: float = math.inf
    log_hazard: float = math.inf
    steady: bool = False


class Cycles:
    """The runs at the beginning of each period: `runs`, after `count` of them.

    The shape is looked at once a stride. That is a relaxation time, in whole periods, or a hundredth of the
    time that runs take to pass between wells. If they take so long that no look would show it, the wells are
    hidden, and a shape that seems to repeat is not believed.
    """

    def __init__(self, steps: EraSteps, runs: Survivors, *, may_skip_start: bool = False) -> None:
        """If it `may_skip_start`, it begins at the shape to which the last pass settled, if that left one."""
        self._steps, self._pass, memory = steps, steps.pass_, steps.pass_.memory
        guess = memory.settled if may_skip_start else None
        self.runs, self.count, self._fresh = guess[0].afresh() if guess else runs, 0, not guess
        # Too short a stretch changes nothing, whether or not the shape has settled.
        look = max(2 / self._pass.pace, steps.period)
        if steps.era[:2] not in memory.wells:
            memory.wells[steps.era[:2]] = steps.equation.wells(steps.drive.mean, look)
        self._bottoms, exchange = memory.wells[steps.era[:2]]
        self._hidden_wells = exchange > 1e5 * look
        self._relaxation = math.ceil(min(look / steps.period, 1e300))
        look = look if self._hidden_wells else max(look, exchange / 100)
        self._stride = math.ceil(min(look / steps.period, 1e300))
        # A guess is nearly right, so it changes little even while it settles: look less often.
        self._look_every = max(self._stride, guess[1] if guess else 0)
        self._look = _Look(self.runs)
        self._cycle: Tally | None = None
        """What one period does, once the shape repeats."""
        self._basis: Basis | None = None
        """Shapes of which the survivors' will always be a mixture, once these are known."""

    def to_the_end(self) -> Tally:
        """What all time does to the runs."""
        self._follow(math.inf)
        if self._basis:
            return self._ahead(np.array([math.inf]))[0].first()
        if self._cycle is None:  # the runs are spent
            return self.runs.past
        whole, log_hazard = self.runs.past.then(self._cycle.repeated(math.inf)), self._cycle.log_hazard
        # If the mean time is 1/rate whatever the start, finer passes need not follow the runs from there.
        effect = log_sum(whole.log_timed) + log_hazard - math.log(self._steps.period)
        if max(abs(effect), math.exp(log_hazard), -self.runs.past.log_kept / 1000) < _FORGOTTEN:
            self._pass.memory.settled = self.runs, max(self.count // 6, self._look_every)
        return whole

    def settled(self) -> tuple[Survivors, Tally]:
        """The shape that repeats, with no past, and what a period does to it."""
        self._follow(math.inf)
        shape = self._basis.mixture(self._ahead(np.array([math.inf]))[1][0]) if self._basis else self.runs
        self._pass.memory.settled = shape, max(self.count // 6, self._look_every)
        return shape.afresh(), self._cycle or self._steps.periods(shape.afresh()).past

    def read(self, asked: Asked) -> None:
        """Read early times on the way, and all the later ones off a single period of each settled shape."""
        period = self._steps.period
        self._follow(asked.t[-1] // period if asked.t.size else 0, asked)
        if not asked.t.size:
            return
        if self._cycle is None and self._basis is None:
            here = asked.pop(math.inf, self.count * period)
            self._steps.cross(self.runs, here.t[-1], here, self._fresh)
            return
        counts, offsets = np.divmod(asked.t, period)
        offsets[counts < self.count] = 0  # by rounding
        before, shares = self._ahead(np.maximum(counts - self.count, 0))
        if shares.shape[1] <= _FEW_SHAPES:
            shapes = self._basis.shapes() if self._basis else [self.runs]
            parts = [within_period(self._steps, shape, offsets, asked.readings.shapes) for shape in shapes]
            asked.readings.put_mixture(asked.rows, before, parts, shares)
            return
        assert self._basis is not None
        for same in np.split(np.arange(len(counts)), 1 + np.flatnonzero(np.diff(counts))):
            shape, so_far = self._basis.mixture(shares[same[0]]), Tally(*(each[same] for each in before))
            part = within_period(self._steps, shape, offsets[same], asked.readings.shapes)
            asked.readings.put_mixture(asked.rows[same], so_far, [part], shares)

    def after(self, count: float, asked: Asked | None) -> Survivors:
        """The runs after so many periods, with the asked times read on the way."""
        if asked:
            self.read(asked)
        self._follow(count)
        if self._cycle is None and self._basis is None:
            return self.runs
        past, shares = self._ahead(np.array([count - self.count]))
        return (self._basis.mixture(shares[0]) if self._basis else self.runs)._replace(past=past.first())

    def _ahead(self, periods: Floats) -> tuple[Tally, Floats]:
        """After so many more periods: the tally, and the shares of the basis, with a row for each."""
        if self._basis:
            more, shares = self._basis.leap(self.runs, periods)
        else:
            assert self._cycle is not None
            more, shares = self._cycle.repeated(periods[:, None]), np.ones((len(periods), 1))
        return self.runs.past.then(more), shares

    def _follow(self, last: float, asked: Asked | None = None) -> None:
        """Step to the period `last`, or until the future is known without steps."""
        steps = self._steps
        while self.count < last and not (self._cycle or self._basis or self._pass.is_spent(self.runs)):
            if self._find_basis(last - self.count):
                return
            # Looks grow rarer as time goes on, and the periods between two are stepped together.
            next_look = self._look.periods + max(self._look_every, self._look.periods // 4)
            count = 1 if self._fresh else int(min(min(last, next_look) - self.count, max(self.count, 4)))
            span = (self.count + count) * steps.period, self.count * steps.period
            here = asked and asked.pop(*span, before=self.runs.past)
            if self._fresh:
                moved = steps.cross(self.runs.afresh(), steps.period, here, fresh=True)
            else:
                moved = steps.periods(self.runs.afresh(), count, here)
            self.runs = moved._replace(past=self.runs.past.then(moved.past))
            self.count, self._fresh = self.count + count, False
            if self.count >= next_look and self._repeats(moved.past.log_hazard - math.log(count)):
                self._cycle = (moved if count == 1 else steps.periods(self.runs.afresh())).past

    @property
    def _tolerance(self) -> float:
        """An error in the rate counts once for each e-folding through which the runs are followed."""
        foldings = -(self._pass.log_negligible or -math.inf)
        return _SAME_SHAPE * (3 / min(foldings, 500) if math.isfinite(foldings) else 1)

    def _repeats(self, log_hazard: float) -> bool:
        """Compare the shape with that at the last look; `log_hazard` is that of a recent period."""
        last, runs, tolerance = self._look, self.runs, self._tolerance
        change = runs.distance(last.runs)
        # At large N, rounding never comes to rest in states that are far too rare to matter. To leave those
        # out is safe only if wells have been looked for.
        steady = math.isclose(log_hazard, last.log_hazard, rel_tol=0, abs_tol=tolerance / 10)
        steady = steady and self._steps.equation.solvable
        steady = steady and np.allclose(runs.p, last.runs.p, rtol=tolerance / 10, atol=1e-40)
        self._look = _Look(runs, self.count, change, log_hazard, steady)
        dying_fast = change < tolerance and change < last.change / 3 < math.inf
        if (dying_fast or (steady and last.steady)) and not self._hidden_wells:
            return True
        if self.count > 20 * self._look_every and change > last.change / 2 and runs.x.min() < -1e-200:
            raise TooCoarse  # a shape that is negative somewhere and will not settle
        return False

    @cached_property
    def _wells(self) -> Basis | None:
        return basis_of_wells(self._steps, self._bottoms, self._relaxation, self._tolerance / 10)

    def _find_basis(self, periods_left: float) -> bool:
        """Whether to leap. A well's shape costs some relaxations to find, and a state's one period."""
        steps, size = self._steps, self._steps.equation.size
        if self.count < min(4 * self._relaxation, 32):  # the runs may all be gone by then
            return False
        cost = 10 * self._relaxation * len(self._bottoms)
        if len(self._bottoms) > 1 and cost < periods_left and (cost < size or size > MAX_LEAP_STATES):
            if self._wells and self._wells.holds(self.runs, self._tolerance / 10):
                self._basis = self._wells
            if self._basis or (self._wells and self.count < 100 * cost):
                return self._basis is not None
        if size <= MAX_LEAP_STATES:
            slow = self._hidden_wells or 20 * self._stride > size or self.count > 2 * size
            self._basis = basis_of_states(steps) if slow and periods_left > 2 * size else None
            return self._basis is not None
        patience = _PATIENCE * self._stride
        if (self._hidden_wells or self.count > patience) and periods_left > patience:
            raise Refusal(
                f"{steps.meter.question}: the distribution settles too slowly to follow, as it does with "
                "many stable states short of the threshold, or very deep ones. The limit is then "
                f"{MAX_LEAP_STATES:,} states, and this has {size:,}; choose a smaller system, a nearer "
                "threshold or an earlier t."
            )
        steps.meter.allow(min(periods_left, 10 * self._stride) * steps.work_of_period)
        return False


def within_period(steps: EraSteps, shape: Survivors, offsets: Floats, shapes: bool) -> Readings:
    """What becomes of runs that begin a period in this shape, at times in any order."""
    readings, order = Readings(steps.equation, len(offsets), shapes), offsets.argsort(kind="stable")
    steps.cross(shape.afresh(), offsets[order[-1]], Asked(readings, order, offsets[order]))
    return readings


# All eras in turn.


def read_at(pass_: Pass, times: Floats, wanted: int, shapes: bool = False) -> Readings:
    """The runs at the first `wanted` of these ascending times. The others only keep the mesh the same."""
    readings, runs, first = Readings(pass_.equation, wanted, shapes), pass_.equation.at_start(), 0
    for era in pass_.equation.chain.drive.forcing.eras():
        local = np.maximum(times[first:] - era.start, 0)
        local = local[local < era.duration]
        steps, rows = EraSteps(pass_, era, local), np.arange(first, min(first + len(local), wanted))
        asked, first = Asked(readings, rows, local[: len(rows)]), first + len(local)
        if first < wanted:
            runs = _through(steps, runs, asked)
        elif math.isfinite(steps.period):
            Cycles(steps, runs).read(asked)
            break
        else:
            steps.cross(runs, asked.t[-1], asked, fresh=True)
            break
    return readings


def at_last_era(pass_: Pass) -> tuple[EraSteps, Survivors]:
    """The steps of the endless era, and the runs as they enter it, after any changes that pass."""
    runs, (*passing, last) = pass_.equation.at_start(), pass_.equation.chain.drive.forcing.eras()
    for era in passing:
        runs = _through(EraSteps(pass_, era), runs, None)
    return EraSteps(pass_, last), runs


def _through(steps: EraSteps, runs: Survivors, asked: Asked | None) -> Survivors:
    """The runs at the end of an era that has one."""
    era = steps.era
    if math.isinf(steps.period):
        return steps.cross(runs, era.duration, asked, fresh=True)
    count, rest = divmod(era.duration, steps.period)
    if min(rest, steps.period - rest) < 1e-15 * era.duration:  # whole periods, but for rounding
        return Cycles(steps, runs).after(float(round(era.duration / steps.period)), asked)
    runs = Cycles(steps, runs).after(count, asked)
    return EraSteps(steps.pass_, era._replace(duration=rest)).cross(runs, rest, fresh=True)
