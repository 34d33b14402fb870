"""Whole periods of a drive, however many, and with them the runs at any time.

Periods are stepped until the survivors' shape repeats (`Cycles._follow`). Each later period then keeps the
same share q of the runs, and loses the rest at the same moments. If a period of length T loses the share
1 − q with the first moment m = ∫t d(lost), all of them together have the first moment

    Σ_k q^k·[m + kT(1 − q)] = (m + qT)/(1 − q),

which is the mean time that the survivors have left (`Tally.repeated`).

Between wells, or under a very fast drive, the shape settles too slowly to wait for. The one shape then gives
way to a `_Basis` of several, which a period only mixes, and the matrix of that is squared repeatedly. The
states themselves are always a basis, which costs a period for each. With several wells a far smaller one will
do, since runs that start in a well soon forget where. The shares that pass between wells are read off at each
shape's peak, from what arrives there, so they keep their digits however small they are.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._support import Bools, Floats, Refusal
from .equation import Survivors, Tally, TooCoarse, log_abs, log_sum
from .eras import EraSteps
from .passes import Pass
from .readings import Readings
from .steady import slow_places

_SAME_SHAPE = 1e-5  # a relative change from one look to the next, in any state
_FORGOTTEN = 2e-5  # an effect of the start on the mean time that may be left out
_PATIENCE = 3000  # strides, after which a shape that has not settled is given up
_FEW_SHAPES = 8  # each is stepped through one period, and serves all late times
_MAX_SHAPES = 1500  # a squaring then takes a tenth of a second
_MAX_SQUARINGS = 800  # 2^800 periods: an exchange that is any slower is lost to underflow
_LOG_LONGEST = 550.0  # of the times that squaring keeps right
_LOOKS_AT_WELLS = 20  # each a third longer than the last: a thousand relaxations in all


def at_last_era(pass_: Pass) -> tuple[EraSteps, Survivors]:
    """The steps of the endless era, and the runs as they enter it, after any changes that pass."""
    runs, (*passing, last) = pass_.equation.at_start(), pass_.equation.chain.drive.forcing.eras()
    for era in passing:
        runs = _through(EraSteps(pass_, era), runs)
    return EraSteps(pass_, last), runs


def read_at(pass_: Pass, times: Floats, wanted: int, shapes: bool = False) -> Readings:
    """The runs at the first `wanted` of these ascending times. The others only keep the steps the same."""
    readings, runs = Readings(pass_.equation, times[:wanted], shapes), pass_.equation.at_start()
    for era in pass_.equation.chain.drive.forcing.eras():
        local = np.maximum(times - era.start, 0)
        count = local.searchsorted(era.duration)
        steps, times = EraSteps(pass_, era, local[:count]), times[count:]
        asked = readings.pop(times[0] if times.size else math.inf)
        asked.t = local[: len(asked)]
        if readings:  # there are later times
            runs = _through(steps, runs, asked)
        elif asked and math.isfinite(steps.period):
            Cycles(steps, runs).read(asked)
        elif asked:
            steps.cross(runs, asked.t[-1], asked, fresh=True)
    return readings


def within_period(steps: EraSteps, shape: Survivors, offsets: Floats, shapes: bool) -> Readings:
    """What becomes of runs that begin a period in this shape, at times in any order."""
    readings = Readings(steps.equation, offsets, shapes)
    steps.cross(shape.afresh(), offsets.max(), readings)
    return readings


def _through(steps: EraSteps, runs: Survivors, asked: Readings | None = None) -> Survivors:
    """The runs at the end of an era that has one."""
    era = steps.era
    if math.isinf(steps.period):
        return steps.cross(runs, era.duration, asked, fresh=True)
    cycles = Cycles(steps, runs)
    if asked:
        cycles.read(asked)
    count, rest = divmod(era.duration, steps.period)
    if min(rest, steps.period - rest) < 1e-15 * era.duration:  # whole periods, but for rounding
        return cycles.after(float(round(era.duration / steps.period)))
    return EraSteps(steps.pass_, era._replace(duration=rest)).cross(cycles.after(count), rest, fresh=True)


class _Look(NamedTuple):
    """One look at the shape, and how it differed from the look before."""

    runs: Survivors
    periods: int = 0
    change: float = math.inf
    log_hazard: float = math.inf
    steady: bool = False


class Cycles:
    """The runs at the beginning of each period: `_runs`, after `_count` of them.

    The shape is looked at once a stride. That is a relaxation time, in whole periods, or a hundredth of the
    time that runs take to pass between wells. If they take so long that no look would show it, the wells are
    hidden, and a shape that seems to repeat is not believed.
    """

    def __init__(self, steps: EraSteps, runs: Survivors, *, may_skip_start: bool = False) -> None:
        """If it `may_skip_start`, it begins at the shape to which the last pass settled, if that left one."""
        self._steps, self._pass, period = steps, steps.pass_, steps.period
        # Too short a stretch changes nothing, whether or not the shape has settled.
        look = max(2 / self._pass.equation.pace, period)
        if steps.era[:2] not in self._pass.wells:
            self._pass.wells[steps.era[:2]] = slow_places(steps.equation, steps.drive.mean, look)
        self._bottoms, exchange = self._pass.wells[steps.era[:2]]
        self._hidden_wells = exchange > 1e5 * look
        self._relaxation = math.ceil(min(look / period, 1e300))
        look = look if self._hidden_wells else max(look, exchange / 100)
        self._stride = self._look_every = math.ceil(min(look / period, 1e300))
        self._runs, self._count, self._fresh = runs, 0, True
        if may_skip_start and self._pass.settled:
            # A guess is nearly right, so it changes little even while it settles: it is looked at less often.
            (self._runs, self._look_every), self._fresh = self._pass.settled, False
        self._look = _Look(self._runs)
        self._basis: _OneShape | _Basis | None = None
        """Shapes of which the survivors' will always be a mixture, once these are known."""
        # An error in the rate counts once for each e-folding through which the runs are followed.
        foldings = -(self._pass.question.log_negligible or -math.inf)
        self._tolerance = _SAME_SHAPE * (3 / min(foldings, 500) if math.isfinite(foldings) else 1)

    def after(self, count: float) -> Survivors:
        """The runs after so many periods, which may be inf."""
        self._follow(count)
        if self._basis is None:  # they have been stepped so far, or are spent
            return self._runs
        past, shares = self._basis.leap(self._runs, np.array([count - self._count]))
        return self._basis.mixture(shares[0])._replace(past=past.first())

    def to_the_end(self) -> Tally:
        """What all time does to the runs."""
        whole = self.after(math.inf).past
        if isinstance(self._basis, _OneShape):
            # If the mean time is 1/rate whatever the start, finer passes need not follow the runs from there.
            log_hazard = self._basis.cycle.log_hazard
            effect = log_sum(whole.log_timed) + log_hazard - math.log(self._steps.period)
            if max(abs(effect), math.exp(log_hazard), -self._runs.past.log_kept / 1000) < _FORGOTTEN:
                self._leave_for_next_pass(self._runs)
        return whole

    def settled(self) -> tuple[Survivors, Tally]:
        """The shape that repeats, with no past, and what a period does to it."""
        shape = self.after(math.inf).afresh()
        self._leave_for_next_pass(shape)
        cycle = self._basis.cycle if isinstance(self._basis, _OneShape) else self._steps.periods(shape).past
        return shape, cycle

    def _leave_for_next_pass(self, shape: Survivors) -> None:
        self._pass.settled = shape.afresh(), max(self._count // 6, self._look_every)

    def read(self, asked: Readings) -> None:
        """Read early times on the way, and all the later ones off a single period of each settled shape."""
        steps = self._steps
        self._follow(asked.t[-1] // steps.period, asked)
        if not asked:
            return
        if self._basis is None:
            here = asked.pop(math.inf, self._count * steps.period)
            steps.cross(self._runs, here.t[-1], here, self._fresh)
            return
        counts, offsets = np.divmod(asked.t, steps.period)
        offsets[counts < self._count] = 0  # by rounding
        before, shares = self._basis.leap(self._runs, np.maximum(counts - self._count, 0))
        if len(self._basis.shapes) <= _FEW_SHAPES:
            parts = [within_period(steps, shape, offsets, asked.shapes) for shape in self._basis.shapes]
            asked.read_mixture(asked.rows, before, parts, shares)
            return
        for same in np.split(np.arange(len(counts)), 1 + np.flatnonzero(np.diff(counts))):
            part = within_period(steps, self._basis.mixture(shares[same[0]]), offsets[same], asked.shapes)
            asked.read_mixture(asked.rows[same], Tally(*(each[same] for each in before)), [part], shares)

    def _follow(self, last: float, asked: Readings | None = None) -> None:
        """Step to the period `last`, or until there is a basis, from which the future is known."""
        steps, period = self._steps, self._steps.period
        while self._count < last and not (self._basis or steps.is_spent(self._runs)):
            if basis := self._wider_basis(last - self._count):
                self._basis = basis
                return
            begin, past = self._count * period, self._runs.past
            here = asked and asked.pop((self._count + 1) * period, begin, past)
            moved = steps.cross(self._runs.afresh(), period, here, self._fresh)
            self._runs = moved._replace(past=past.then(moved.past))
            self._count, self._fresh = self._count + 1, False
            wait = max(self._look_every, self._look.periods // 4)  # looks grow rarer as time goes on
            if self._count >= self._look.periods + wait and self._repeats(moved.past.log_hazard):
                self._basis = _OneShape([moved.afresh()], moved.past)

    def _repeats(self, log_hazard: float) -> bool:
        """Compare the shape with that at the last look; `log_hazard` is that of the last period."""
        last, runs, tolerance = self._look, self._runs, self._tolerance
        change = runs.distance(last.runs)
        dying_fast = change < tolerance and change < last.change / 3 < math.inf
        # At large N, rounding never comes to rest in states that are far too rare to matter. To leave those
        # out is safe only if wells have been looked for.
        steady = (
            math.isclose(log_hazard, last.log_hazard, rel_tol=0, abs_tol=tolerance / 10)
            and self._steps.equation.solvable
            and bool((np.abs(runs.p - last.runs.p) <= tolerance / 10 * np.abs(runs.p) + 1e-40).all())
        )
        self._look = _Look(runs, self._count, change, log_hazard, steady)
        if (dying_fast or (steady and last.steady)) and not self._hidden_wells:
            return True
        if self._count > 20 * self._look_every and change > last.change / 2 and runs.x.min() < -1e-200:
            raise TooCoarse  # a shape that is negative somewhere and will not settle
        return False

    def _wider_basis(self, periods_left: float) -> "_Basis | None":
        """If that is quicker than waiting. A well's shape costs some relaxations; a state's, a period."""
        steps, size = self._steps, self._steps.equation.size
        if self._count < min(4 * self._relaxation, 32):  # the runs may all be gone by then
            return None
        cost = 10 * self._relaxation * len(self._bottoms)
        if len(self._bottoms) > 1 and cost < periods_left and (cost < size or size > _MAX_SHAPES):
            if self._wells and self._wells.holds(self._runs, self._tolerance / 10):
                return self._wells
            if self._wells and self._count < 100 * cost:
                return None
        if size <= _MAX_SHAPES:
            slow = self._hidden_wells or 20 * self._stride > size or self._count > 2 * size
            if not (slow and periods_left > 2 * size):
                return None
            self._pass.allow(size * steps.work_of_period)
            return _Basis(steps, [steps.equation.survivors(p) for p in np.eye(size)], np.eye(size))
        patience = _PATIENCE * self._stride
        if (self._hidden_wells or self._count > patience) and periods_left > patience:
            raise Refusal(
                f"{self._pass.question.name}: the distribution settles too slowly to follow, as it does with "
                "many stable states short of the threshold, or very deep ones. The limit is then "
                f"{_MAX_SHAPES:,} states, and this has {size:,}; choose a smaller system, a nearer "
                "threshold or an earlier t."
            )
        self._pass.allow(min(periods_left, 10 * self._stride) * steps.work_of_period)
        return None

    @cached_property
    def _wells(self) -> "_Basis | None":
        """Follow runs from each bottom, for a relaxation and then longer. None if they are never a basis."""
        steps, states = self._steps, np.arange(self._steps.equation.size)
        starts = [steps.equation.survivors(1.0 * (states == bottom)) for bottom in self._bottoms]
        shapes = [steps.cross(start, steps.period, fresh=True) for start in starts]
        for look in range(_LOOKS_AT_WELLS):
            count = math.ceil(self._relaxation * (4 / 3) ** look) - 1
            self._pass.allow(len(shapes) * count * steps.work_of_period)
            shapes = [steps.periods(shape, count).afresh() for shape in shapes]
            p = np.array([shape.p for shape in shapes])
            peaks, projector = (2 * p - p.sum(axis=0)).argmax(axis=1), np.zeros(p.shape[::-1])
            if np.linalg.cond(p[:, peaks] / p[:, peaks].max(axis=0)) > 1e3:
                return None  # under the drive, some wells are one
            projector[peaks] = np.linalg.inv(p[:, peaks])
            basis = _Basis(steps, shapes, projector)
            if all(basis.holds(end, self._tolerance / 10) for end in basis.ends):
                return basis
            shapes = basis.ends
        return None


class _OneShape(NamedTuple):
    """The simplest basis: a shape that repeats, and what a period does to it."""

    shapes: list[Survivors]
    cycle: Tally

    def mixture(self, _: Floats) -> Survivors:
        return self.shapes[0]

    def leap(self, runs: Survivors, periods: Floats) -> tuple[Tally, Floats]:
        return runs.past.then(self.cycle.repeated(periods[:, None])), np.ones((len(periods), 1))


class _Basis:
    """Shapes, and the `ends` to which a period takes them. A mixture's shares are its p @ `projector`."""

    def __init__(self, steps: EraSteps, shapes: list[Survivors], projector: Floats) -> None:
        self._steps, self.shapes, self._projector = steps, shapes, projector
        self._p, self.ends = np.array([shape.p for shape in shapes]), [steps.periods(each) for each in shapes]

    def mixture(self, shares: Floats) -> Survivors:
        return self._steps.equation.survivors(shares @ self._p)

    def holds(self, runs: Survivors, tolerance: float) -> bool:
        """Whether their shape is a mixture, in every state."""
        nearest = self.mixture(runs.p @ self._projector)
        return self._steps.equation.survivors(runs.p).distance(nearest) < tolerance

    def leap(self, runs: Survivors, periods: Floats) -> tuple[Tally, Floats]:
        """For each number of periods, which may be inf: the runs' tally by then, and their shares."""
        left = periods[:, None]
        past = Tally(*(np.vstack(each) for each in zip(*(end.past for end in self.ends), strict=True)))
        sign = np.where(past.log_kept > 0, -1, 1)  # steps can overshoot, and the sums must cancel
        lost, timed = sign * np.exp([past.log_lost, past.log_timed])
        shares = np.array([end.p for end in self.ends]) @ self._projector
        power = _Leap(shares, past.log_kept, past.duration, lost, timed)
        rows = _Leap.standing(np.tile(runs.p @ self._projector, (len(left), 1)), lost.shape[1])
        for _ in range(_MAX_SQUARINGS):
            if not left.any():
                return runs.past.then(rows.tally), rows.shares
            if power.forgets_start:  # one leap leads to the common shape; the others are a geometric series
                rows = rows.where(left > 0, power)
                cycle = _Leap.standing(power.shares[:1], lost.shape[1]).then(power).tally.first()
                tally = rows.tally.then(cycle.repeated(np.maximum(left - 1, 0)))
                if log_sum(tally.log_timed).max() > _LOG_LONGEST:
                    break
                return runs.past.then(tally), rows.shares
            rows = rows.where(np.floor(left / 2) != left / 2, power)
            left, power = np.floor(left / 2), power.then(power)
            self._steps.pass_.spend(len(shares) ** 2 * (len(shares) + len(left)) / 25)
        raise Refusal(
            f"{self._steps.pass_.question.name}: the distribution settles slowly or into no single shape, "
            "and the times involved are beyond 1e240, which is the limit in that case; choose a smaller "
            "system."
        )


class _Leap(NamedTuple):
    """Row i of each field tells what becomes of the runs of one mixture: at first, of the basis' shape i."""

    shares: Floats
    log_kept: Floats
    duration: Floats
    lost: Floats
    timed: Floats

    @classmethod
    def standing(cls, shares: Floats, endings: int) -> "_Leap":
        """No time passes."""
        none = np.zeros((len(shares), endings))
        return cls(shares, none[:, :1], none[:, :1], none, none)

    def then(self, later: "_Leap") -> "_Leap":
        best, kept = later.log_kept.max(), np.exp(self.log_kept)
        shares = (self.shares * np.exp(later.log_kept - best).T) @ later.shares
        mass, more = shares.sum(axis=1, keepdims=True), kept * (self.shares @ later.lost)
        if not mass.all():
            raise TooCoarse
        lost, timed = self.lost + more, self.timed + kept * (self.shares @ later.timed) + self.duration * more
        # Rounding in `mass` would double with each squaring, and soon outweigh a rare loss.
        small = np.abs(gone := lost.sum(axis=1, keepdims=True)) < 0.5
        log_kept = np.where(small, np.log1p(-gone * small), self.log_kept + best + np.log(np.abs(mass)))
        return _Leap(shares / mass, log_kept, self.duration + later.duration[0], lost, timed)

    def where(self, chosen: Bools, later: "_Leap") -> "_Leap":
        """The chosen rows go on."""
        return _Leap(*(np.where(chosen, a, b) for a, b in zip(self.then(later), self, strict=True)))

    @property
    def tally(self) -> Tally:
        return Tally(self.duration, self.log_kept, log_abs(self.lost), log_abs(self.timed))

    @property
    def forgets_start(self) -> bool:
        """Whether runs from everywhere have come to the same shape."""
        return bool((np.ptp(self.shares, axis=0) < 1e-7 * np.abs(self.shares[0]) + 1e-240).all())
