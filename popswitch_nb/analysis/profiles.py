"""What the data say of each parameter, by the profile likelihood: one held, and the others at their best.

The curvature at a peak knows nothing of a ridge or a plateau beside it, so it is believed only after the
likelihood has been seen to fall. A parameter is *undetermined* if its profile does not fall by 1.92, the
95% level, within a factor of 100, or between two limits of the model; and so is one that it drags along.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support import Floats
from .differences import NOT_ALLOWED
from .landscape import Point, climb, on_its_limits, point_or_none

_FALL = 1.92
_FAR = 100
_PARABOLA = 3.3, 7  # falls at three standard errors, for 4.5, at which the error is still right to a fifth
_VALLEY = 2.5  # a profile is followed this far under the level, since it may rise again onto a plateau
HIGHER = 0.5
"""A rise that is neither the solver's error nor a slow slope along a ridge."""
_DRAGGED = 5  # standard errors; a smaller drift along a ridge is added to the error
_MOST_RESTARTS = 8


class Walk(NamedTuple):
    """The profile on one side of the maximum."""

    inside: Point
    """The farthest point that has not fallen to the level."""
    outside: Point | None
    """The next, if the profile does fall."""
    limit: str = ""
    """Otherwise why it can go no farther, unless it is unbounded."""


class Profile:
    """The points found so far for one parameter. Each new one starts from the line through its neighbours."""

    def __init__(self, top: Point, index: int, others: list[int]) -> None:
        self.top, self.points, self._index, self._others = top, [top], index, others
        both, everything = [index, *others], list(range(len(top.theta)))
        column = np.linalg.inv(top.information(both))[0]
        self.spread = math.sqrt(column[0])
        # Here z is ln θ down to a hundredth of the first guess, so that the way to 0 is searched as well.
        sizes = np.abs(np.where(top.landscape.unknowns.start, top.landscape.unknowns.start, top.theta))
        self._scales = np.where(sizes, sizes, top.scales(everything)) / _FAR
        self._scales[both] = np.maximum(self._scales[both], top.blur(both))
        self._widths = np.hypot(top.theta, self._scales)
        self._heading = np.zeros(len(top.theta))
        self._heading[both] = column / column[0] * self._widths[index] / self._widths[both]
        self._reason = ""

    def _z(self, point: Point) -> Floats:
        return np.arcsinh(point.theta / self._scales)

    def _moved(self, point: Point, step: Floats) -> Floats:
        """θ after a step in z. What does not move keeps its digits, since it may be on a limit."""
        return np.where(step, self._scales * np.sinh((self._z(point) + step).clip(-300, 300)), point.theta)

    def at(self, value: float) -> Point | None:
        """None if the model is not allowed there."""
        i, z = self._index, math.asinh(value / self._scales[self._index])
        near = sorted(self.points, key=lambda point: abs(self._z(point)[i] - z))[:2]
        first, second = self._z(near[0]), self._z(near[-1])
        if abs(first[i] - z) < 1e-12:
            return near[0]
        if len(near) == 2:
            heading, line = (first - second) / (first - second)[i], near[0].theta - near[1].theta
        else:
            heading, line = self._heading, self._heading * self._widths
        # A ridge may be straight in ln θ, as for a product, or in θ, as for a sum.
        curved = self._moved(near[0], heading * (z - first[i]))
        straight = near[0].theta + line / line[i] * (value - near[0].theta[i])
        curved[i] = straight[i] = value
        guesses = [curved] if np.allclose(curved, straight, rtol=2e-3, atol=0) else [curved, straight]
        starts = [point for theta in guesses if (point := self._attempt(theta, near[0]))]
        unmoved = np.where(np.arange(len(first)) == i, value, near[0].theta)
        if not starts and self._others and (point := self._attempt(unmoved, near[0])):
            starts = [point]
        with contextlib.suppress(*NOT_ALLOWED):  # also if there is no start
            self.points.append(climb(max(starts, key=lambda point: point.value), self._others))
            return self.points[-1]
        return None

    def _attempt(self, theta: Floats, previous: Point) -> Point | None:
        try:
            return Point(self.top.landscape, theta, previous)
        except NOT_ALLOWED as error:
            self._reason = str(error)
            return None

    def height(self, point: Point) -> float:
        """With what the climb left undone."""
        return point.value + point.ascent([i for i in self._others if i not in point.limits])[1]

    def walk(self, side: int, level: float) -> Walk:
        """Go outward in growing strides, until the profile is well under the level or can go no farther."""
        i, last, found = self._index, self.top, Walk(self.top, None)
        scale, size = self._scales[i], self.top.widths([i])[0]
        guess = 1.2 * math.sqrt(2 * max(self.top.value - level, 0.01)) * self.spread
        stride = first = min(guess / self._widths[i], 0.4)
        while side * last.theta[i] < _FAR * size and self.height(last) > level - _VALLEY:
            if point := self.at(scale * math.sinh(self._z(last)[i] + side * stride)):
                last, above = point, self.height(point) >= level
                stride = min(stride * (2 if above else 1.2), 1.6 if abs(point.theta[i]) < _FAR * scale else 3)
                found = Walk(point, None) if above else Walk(found.inside, found.outside or point)
            elif found.outside:
                break
            elif (stride := stride / 4) < 5e-4 * first:  # else the guess at the others may have been too poor
                return found._replace(limit=self._reason)
        return found

    def end(self, side: int, peak: float, fall: float) -> tuple[float, str]:
        """Where the profile has fallen so far from the peak, and a remark if it does not."""
        i, walk, landscape = self._index, self.walk(side, peak - fall), self.top.landscape
        if walk.limit:
            last = walk.inside.theta[i]
            known = [0.0, landscape.low[i], landscape.high[i]]
            close = [x for x in known if abs(x - last) < 5e-3 * math.hypot(last, self._scales[i])]
            return float([*close, last][0]), f"a limit: {walk.limit}"
        if walk.outside is None:
            return side * math.inf, f"no bound: the likelihood has not fallen enough a factor of {_FAR} away."

        def excess(z: float) -> float:
            """The root of the fall is nearly linear, which suits Brent's method."""
            point = self.at(self._scales[i] * math.sinh(z))
            return math.sqrt(2 * fall if point is None else max(peak - self.height(point), 0)) - math.sqrt(
                fall
            )

        ends = self._z(walk.inside)[i], self._z(walk.outside)[i]
        z = optimize.brentq(excess, *ends, xtol=2e-3 * abs(ends[1] - ends[0]))
        return float(self._scales[i] * math.sinh(z)), ""

    def quick_falls(self) -> list[float]:
        """The falls at ±3 standard errors, if quick solves show the profile to go well down on both sides."""
        if 3 * self.spread > max(self._widths[self._index], 10 * self.top.scales([self._index])[0]):
            return []
        falls = []
        with contextlib.suppress(*NOT_ALLOWED):
            for reach in (3 * self.spread, -3 * self.spread):
                fall = self._quick_fall(reach)
                if fall > _PARABOLA[0] or (fall > _FALL and self._quick_fall(2 * reach) > _FALL + _VALLEY):
                    falls.append(fall)
        return falls if len(falls) == 2 else []

    def _quick_fall(self, reach: float) -> float:
        """Newton steps with the slopes at the top put the others back on the ridge; NaN if that fails."""
        top, i, others = self.top, self._index, self._others
        there = top.theta + reach / self._widths[i] * self._heading * self._widths
        if (there / self._widths * np.sign(top.theta) > 0.3).all():  # a ridge is straighter in ln θ
            shift = math.asinh(there[i] / self._scales[i]) - self._z(top)[i]
            there = self._moved(top, shift * self._heading)
        for _ in range(4):
            value, pulls = top.likelihood.value_and_slopes(top.terms + top.rise(there - top.theta))
            gradient = pulls @ top.slopes(others)
            step = np.linalg.solve(top.information(others), gradient)
            if (regained := float(gradient @ step / 2)) < 1:
                return top.value - value - regained
            there[others] += step
        return math.nan


class Ridge(NamedTuple):
    """A way along which the likelihood does not fall."""

    moved: int
    """The parameter that was walked along it."""
    points: list[Point]


class Summit(NamedTuple):
    point: Point
    theta: Floats
    value: float
    covariance: Floats
    """NaN unless a maximum was verified, with the `ridges` held."""
    ridges: list[Ridge]
    skewed: list[int]
    """The parameters whose profile falls, but not as a parabola."""

    def dragged_by(self, ridge: Ridge) -> list[int]:
        """The parameters that change along a ridge by several of their errors, or by half their own size."""
        drift = np.ptp([point.theta for point in ridge.points], axis=0)
        errors = np.nan_to_num(np.sqrt(np.diag(self.covariance)))
        far = drift > np.clip(np.abs(self.theta) / 2, 1.5 * errors, _DRAGGED * errors) + 1e-2 * np.abs(
            self.theta
        )
        return [i for i in range(len(drift)) if far[i] or i == ridge.moved]


def summit_from(point: Point) -> Summit:
    """Climb, look around, and climb again if there is higher ground. Then verify the maximum."""
    everything = list(range(len(point.theta)))
    covariance = np.full((len(everything),) * 2, math.nan)
    for _ in range(_MOST_RESTARTS):
        top = _with_first_signs(climb(point, everything))
        ridges, skewed, point = _survey(top)
        if point.value <= top.value + HIGHER:
            break
    else:
        return Summit(point, point.theta, point.value, covariance, [], [])
    free = [i for i in everything if i not in {ridge.moved for ridge in ridges}]
    point = climb(top if ridges else point, free, precise=True)
    theta, value = on_its_limits(point), point.value
    if not point.limits:
        with contextlib.suppress(*NOT_ALLOWED):  # among which is a curvature that is not a maximum's
            step, gain, block = _newton(point, free)
            theta[free], value, covariance = theta[free] + step, value + gain, np.zeros(covariance.shape)
            covariance[np.ix_(free, free)] = block
    return Summit(point, theta, value, covariance, ridges, skewed)


def _with_first_signs(point: Point) -> Point:
    """Where only θ² counts, as for a Hill constant, a search that has crossed 0 has gained nothing by it."""
    for i in np.flatnonzero(point.theta * point.landscape.unknowns.start < 0):
        mirror = point_or_none(point, np.where(np.arange(len(point.theta)) == i, -point.theta, point.theta))
        if mirror and np.allclose(mirror.terms, point.terms, rtol=0, atol=1e-3):
            mirror.limits, point = point.limits, mirror
    return point


def _survey(top: Point) -> tuple[list[Ridge], list[int], Point]:
    """The ridges, the skewed parameters, and the highest point that was seen."""
    ridges, skewed, highest = list[Ridge](), list[int](), top
    free = [i for i in range(len(top.theta)) if i not in top.limits]
    # The vaguest comes first: it is the one to hold, if there is a ridge.
    vagueness = np.diag(np.linalg.inv(top.information(free))) / top.widths(free) ** 2
    for i in [free[k] for k in np.argsort(-vagueness)]:
        profile = Profile(top, i, [j for j in free if j != i])
        if falls := profile.quick_falls():
            skewed += [i] * (min(falls) < _PARABOLA[0] or max(falls) > _PARABOLA[1])
            continue
        walks = [profile.walk(side, top.value - _FALL) for side in (1, -1)]
        highest = max(highest, *profile.points, key=lambda point: point.value)
        if highest.value > top.value + HIGHER:
            break
        unbounded = any(walk.outside is None and not walk.limit for walk in walks)
        if unbounded or all(walk.outside is None or walk.outside.limits for walk in walks):
            ridges.append(Ridge(i, [point for point in profile.points if point.value > top.value - _FALL]))
            free.remove(i)
        else:
            skewed.append(i)
    return ridges, skewed, highest


def _newton(point: Point, free: list[int]) -> tuple[Floats, float, Floats]:
    """The last step to the maximum, its gain, and the covariance. Raises if no maximum is that close."""
    if not free:
        return np.zeros(0), 0.0, np.zeros((0, 0))
    gradient, curvature = point.curvature(free)
    np.linalg.cholesky(curvature)
    covariance = np.linalg.inv(curvature).astype(np.float64)
    step = covariance @ gradient
    if (
        gradient @ step > 0.1
        or (np.abs(step) > 0.02 * np.hypot(point.widths(free), 2 * point.blur(free))).any()
    ):
        raise ArithmeticError("The maximum is not here.")
    point.rise(step @ np.eye(len(point.theta))[free])  # it may lie just past a limit
    return step, float(gradient @ step / 2), covariance
