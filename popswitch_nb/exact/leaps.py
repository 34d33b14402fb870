"""Very many periods at once, by squaring the matrix of one period on a basis of shapes.

The states themselves are always a basis, which costs a period for each. With several wells a far smaller one
will do: runs that start in a well soon forget where, so their shape is one of a few that the period only
mixes. The shares that pass between wells are then read off at each shape's peak, from what arrives there, so
they keep their digits however small they are.
"""

import math
from typing import NamedTuple

import numpy as np

from .._support import Bools, Floats, Ints, Refusal
from .passes import EraSteps
from .tally import Survivors, Tally, TooCoarse, log_abs, log_sum, relative_gap

MAX_LEAP_STATES = 1500  # a squaring then takes a tenth of a second
_MAX_SQUARINGS = 800  # 2^800 periods: an exchange that is any slower is lost to underflow
_LOG_LONGEST = 550.0
_LOOKS = 20  # each a third longer than the last: a thousand relaxations in all


class _Leap(NamedTuple):
    """Row i of each field tells what becomes of the runs of one mixture: at first, of the basis' shape i."""

    shares: Floats
    log_kept: Floats
    duration: Floats
    lost: Floats
    timed: Floats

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


class Basis:
    """Shapes p[k, state], and what a period does to each. A mixture's shares are its p @ `projector`."""

    def __init__(self, steps: EraSteps, p: Floats, projector: Floats) -> None:
        self._steps, self._p, self._projector = steps, p, projector
        self.ends = [steps.periods(shape) for shape in self.shapes()]

    def shapes(self) -> list[Survivors]:
        return [self._steps.equation.survivors(p) for p in self._p]

    def mixture(self, shares: Floats) -> Survivors:
        return self._steps.equation.survivors(shares @ self._p)

    def holds(self, runs: Survivors, tolerance: float) -> bool:
        """Whether their shape is a mixture, in every state."""
        return relative_gap(runs.p, runs.p @ self._projector @ self._p) < tolerance

    def leap(self, runs: Survivors, periods: Floats) -> tuple[Tally, Floats]:
        """For each number of periods, which may be inf: the tally, and the shares then."""
        past = Tally(*(np.vstack(each) for each in zip(*(end.past for end in self.ends), strict=True)))
        sign = np.where(past.log_kept > 0, -1, 1)  # steps can overshoot, and the sums must cancel
        lost, timed = sign * np.exp([past.log_lost, past.log_timed])
        shares = np.array([end.p for end in self.ends]) @ self._projector
        power = _Leap(shares, past.log_kept, past.duration, lost, timed)
        left, none = periods[:, None], np.zeros((len(periods), lost.shape[1]))
        rows = _Leap(np.tile(runs.p @ self._projector, (len(left), 1)), none[:, :1], none[:, :1], none, none)
        for _ in range(_MAX_SQUARINGS):
            if not left.any():
                return rows.tally, rows.shares
            if power.forgets_start:  # one leap leads to the common shape; the others are a geometric series
                rows = rows.where(left > 0, power)
                common = _Leap(power.shares[:1], *(0 * each[:1] for each in power[1:]))
                cycle = common.then(power).tally.first()
                tally = rows.tally.then(cycle.repeated(np.maximum(left - 1, 0)))
                if log_sum(tally.log_timed).max() > _LOG_LONGEST:
                    break
                return tally, rows.shares
            rows = rows.where(np.floor(left / 2) != left / 2, power)
            left, power = np.floor(left / 2), power.then(power)
            self._steps.meter.add(len(shares) ** 2 * (len(shares) + len(left)) / 25)
        raise Refusal(
            f"{self._steps.meter.question}: the distribution settles slowly or into no single shape, and the "
            "times involved are beyond 1e240, which is the limit in that case; choose a smaller system."
        )


def basis_of_states(steps: EraSteps) -> Basis:
    steps.meter.allow(steps.equation.size * steps.work_of_period)
    return Basis(steps, np.eye(steps.equation.size), np.eye(steps.equation.size))


def basis_of_wells(steps: EraSteps, bottoms: Ints, periods: int, tolerance: float) -> Basis | None:
    """Follow runs from each bottom, for these periods and then longer. None if they never become a basis."""
    starts = 1.0 * (np.arange(steps.equation.size) == bottoms[:, None])
    shapes = [steps.cross(steps.equation.survivors(p), steps.period, fresh=True) for p in starts]
    for look in range(_LOOKS):
        count = math.ceil(periods * (4 / 3) ** look) - 1
        steps.meter.allow(len(shapes) * count * steps.work_of_period)
        p = np.array([steps.periods(shape, count).p for shape in shapes])
        peaks, projector = (2 * p - p.sum(axis=0)).argmax(axis=1), np.zeros(p.shape[::-1])
        if np.linalg.cond(p[:, peaks] / p[:, peaks].max(axis=0)) > 1e3:  # under the drive, some wells are one
            return None
        projector[peaks] = np.linalg.inv(p[:, peaks])
        basis = Basis(steps, p, projector)
        if all(basis.holds(end, tolerance) for end in basis.ends):
            return basis
        shapes = basis.ends
    return None
