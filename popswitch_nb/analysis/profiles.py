"""What the data say of each parameter, by the profile likelihood: one held, and the others at their best.

The curvature at a peak knows nothing of a ridge or a plateau beside it, so it is believed only after the
likelihood has been seen to fall. A parameter is *undetermined* if its profile does not fall by 1.92, the
95% level, within a factor of 100 (or farther, while it keeps falling), or between two limits of the model;
and so is one that it drags along.
"""

import contextlib
import math
from typing import NamedTuple

import numpy as np
from scipy import optimize

from .._support import Floats, warn_caller
from .differences import NOT_ALLOWED
from .landscape import AT_LIMIT, Point, climb

_FALL = 1.92
_FAR = 100
# In a stride, which is a factor of 5 by then: a prefactor may be bounded only farther out.
_STILL_FALLING = 0.1
_PARABOLA = 3.3, 7  # falls at three standard errors, for 4.5, at which the error is still right to a fifth
_VALLEY = 2.5  # a profile is followed this far under the level, since it may rise again onto a plateau
HIGHER = 0.5
"""A rise that is neither the solver's error nor a slow slope along a ridge."""
_DRAGGED = 5  # standard errors; a smaller drift along a ridge is added to the error
_MOST_RESTARTS = 8
_MOST_PUSHES, _OVERSHOOT = 8, 1.1  # a push back over a wall goes a little farther, since the limit may curve


class Walk(NamedTuple):
    """The profile on one side of the maximum."""

    inside: Point
    """The farthest point that has not fallen to the level."""
    outside: Point | None = None
    """The next, if the profile does fall."""
    limit: str = ""
    """Otherwise why it can go no farther, unless it is unbounded."""


class Profile:
    """The points found so far for the parameter i. Each new one starts from the tangent at the nearest."""

    def __init__(self, top: Point, i: int, free: list[int]) -> None:
        self.top, self.points, self._i = top, [top], i
        self._others = [j for j in free if j != i]
        self.spread = math.sqrt(top.covariance(free)[i, i])
        # Strides are in ln θ down to a hundredth of the first guess, so that the way to 0 is searched too.
        first_guess = abs(top.landscape.unknowns.start[i]) or top.sizes[i]
        self._scale = max(first_guess / _FAR, top.blur[i])

    def _z(self, point: Point) -> float:
        return math.asinh(point.theta[self._i] / self._scale)

    def _guess(self, near: Point, value: float, others: list[int]) -> Floats:
        """θ where the parameter has this value, and the `others` have followed it as they begin to `near`."""
        i = self._i
        heading = near.in_z(near.covariance([i, *others])[i])
        distance = math.asinh(value / near.scales[i]) - math.asinh(near.theta[i] / near.scales[i])
        theta = near.moved(heading / heading[i] * distance)
        theta[i] = value
        return theta

    def _start(self, near: Point, theta: Floats) -> Point | None:
        """The point at θ; or if that is past a limit, one at which the others have made room."""
        limits, everything = near.landscape.limits, list(range(len(theta)))
        mobility = np.where(np.isin(everything, self._others), near.sizes**2, 0)
        for _ in range(_MOST_PUSHES):
            if (point := near.other(theta)) or not self._others:
                return point
            crossed = next((wall for wall in limits.walls if wall.excess(theta) > 0), None)
            wall = crossed or limits.measure(near.theta, theta, near.sizes, everything)
            if not wall or not (push := mobility * wall.normal).any():
                break
            theta = theta - _OVERSHOOT * wall.excess(theta) * push / (wall.normal @ push)
        return None

    def at(self, value: float, floor: float = -math.inf) -> Point | None:
        """None if the model is not allowed there. Well under `floor`, the point is only a rough one."""
        near = min(self.points, key=lambda point: abs(self._z(point) - math.asinh(value / self._scale)))
        if math.isclose(near.theta[self._i], value, rel_tol=1e-12):
            return near
        start = self._start(near, self._guess(near, value, [j for j in self._others if j not in near.limits]))
        if not start and self._others:
            start = self._start(near, self._guess(near, value, []))
        with contextlib.suppress(*NOT_ALLOWED):  # where there is no room for a slope
            if start:
                self.points.append(climb(start, self._others, floor=floor))
                return self.points[-1]
        return None

    def height(self, point: Point) -> float:
        """With what the climb left undone."""
        return point.value + point.ascent(self._others)[1]

    def walk(self, side: int, level: float) -> Walk:
        """Go outward in growing strides, until the profile is well under the level or can go no farther."""
        i, last, found = self._i, self.top, Walk(self.top)
        by_parabola = math.sqrt(2 * max(self.top.value - level, 0.01)) * self.spread
        stride = first = min(1.2 * by_parabola / math.hypot(last.theta[i], self._scale), 0.4)
        far, floor, drop = _FAR * self.top.sizes[i], level - _VALLEY, 0.0
        while (side * last.theta[i] < far or drop > _STILL_FALLING) and self.height(last) > floor:
            if point := self.at(self._scale * math.sinh(self._z(last) + side * stride), floor):
                drop = self.height(last) - self.height(point)
                last, above = point, self.height(point) >= level
                stride = min(stride * (2 if above else 1.2), 1.6)
                found = Walk(point) if above else Walk(found.inside, found.outside or point)
            elif found.outside:
                break
            elif (stride := stride / 4) < 5e-4 * first:  # else the guess at the others may have been too poor
                return Walk(found.inside, limit=self.top.landscape.refusal)
        return found

    def end(self, side: int, peak: float, fall: float) -> float:
        """Where the profile has fallen so far from the peak. It warns if it does not."""
        inside, outside, limit = self.walk(side, peak - fall)
        last, unknowns = inside.theta[self._i], self.top.landscape.unknowns
        which = f"The {'upper' if side > 0 else 'lower'} end of {unknowns.labels[self._i]}'s interval"
        if limit:
            warn_caller(f"{which} is at a limit: {limit}")
            usual = (0, unknowns.low[self._i], unknowns.high[self._i])
            close = (x for x in usual if abs(x - last) < 5 * AT_LIMIT * math.hypot(last, self._scale))
            return float(next(close, last))
        if outside is None:
            warn_caller(
                f"{which} has no bound: the likelihood has not fallen enough {_FAR} times as far out."
            )
            return side * math.inf

        def excess(z: float) -> float:
            """The root of the fall is nearly linear, which suits Brent's method."""
            point = self.at(self._scale * math.sinh(z))
            fallen = max(peak - self.height(point), 0) if point else 2 * fall
            return math.sqrt(fallen) - math.sqrt(fall)

        begin, end = self._z(inside), self._z(outside)
        z = optimize.brentq(excess, begin, end, xtol=2e-3 * abs(end - begin))
        return float(self._scale * math.sinh(z))

    def quick_fall(self, errors: float) -> float:
        """The fall so many standard errors away, by quick solves and the top's slopes; NaN if those fail."""
        top, bounded = self.top, self.top.landscape.unknowns.bounded
        there = self._guess(top, top.theta[self._i] + errors * self.spread, self._others)
        with contextlib.suppress(*NOT_ALLOWED):
            for _ in range(4):
                value, pulls, _ = top.likelihood.at(top.terms + top.rise(bounded(there) - top.theta))
                gradient = pulls @ top.slopes
                change = top.covariance(self._others) @ gradient
                if (regained := float(gradient @ change / 2)) < 1:
                    return top.value - value - regained
                there += change
        return math.nan


class Summit:
    """The maximum, found by climbing from a point, looking around, and climbing again from higher ground.

    Attributes
    ----------
    point, theta, value
        The last point that was solved, and the maximum, which is a short Newton step from it.
    covariance
        NaN unless a maximum was verified, with one parameter of each ridge held.
    ridges
        The undetermined parameters of each way along which the likelihood does not fall.
    skewed
        The parameters whose profile falls, but not as a parabola.
    """

    def __init__(self, point: Point) -> None:
        everything = list(range(len(point.theta)))
        for _ in range(_MOST_RESTARTS):
            top = _with_first_signs(climb(point, everything))
            drifts, self.skewed, point = _survey(top)
            if is_highest := point.value <= top.value + HIGHER:
                break
        free = [i for i in everything if i not in drifts]
        if is_highest:
            point = climb(top if drifts else point, free, precise=True)
        self.point, self.theta, self.value = point, point.theta, point.value
        self.covariance = np.full(point.information.shape, math.nan)
        if is_highest and not point.limits:
            self._finish(free)

        # A parameter is dragged if it changes along a ridge by several of its errors, or by half its size.
        errors, sizes = np.nan_to_num(np.sqrt(np.diag(self.covariance))), np.abs(self.theta)
        far = np.clip(sizes / 2, 1.5 * errors, _DRAGGED * errors) + 1e-2 * sizes
        self.ridges = [[j for j in everything if j == i or drift[j] > far[j]] for i, drift in drifts.items()]
        for drift in drifts.values():
            self.covariance += np.diag(drift**2 / 4)

    def _finish(self, free: list[int]) -> None:
        """A last Newton step with the true curvature, if that shows a maximum, and a close one."""
        point, covariance, gradient = self.point, np.zeros(self.covariance.shape), np.zeros(len(self.theta))
        with contextlib.suppress(*NOT_ALLOWED):
            if free:
                try:
                    gradient[free], curvature = point.curvature(free, 0.01)
                except NOT_ALLOWED:  # a limit is near
                    gradient[free], curvature = point.curvature(free, AT_LIMIT / 2)
                np.linalg.cholesky(curvature)  # raises unless it is positive in all directions
                covariance[np.ix_(free, free)] = np.linalg.inv(curvature)
            change = covariance @ gradient
            gain = float(gradient @ change / 2)
            is_close = gain < 0.05 and (np.abs(change) < 0.02 * np.hypot(point.sizes, 2 * point.blur)).all()
            if is_close and not point.landscape.limits.refusal(point.theta + change, bounded=True):
                self.theta, self.value, self.covariance = point.theta + change, point.value + gain, covariance


def _with_first_signs(point: Point) -> Point:
    """Where only θ² counts, as for a Hill constant, a search that has crossed 0 has gained nothing by it."""
    for i in np.flatnonzero(point.theta * point.landscape.unknowns.start < 0):
        mirror = point.other(np.where(np.arange(len(point.theta)) == i, -point.theta, point.theta))
        if mirror and np.allclose(mirror.terms, point.terms, rtol=0, atol=1e-3):
            point = climb(mirror, list(range(len(point.theta))))
    return point


def _survey(top: Point) -> tuple[dict[int, Floats], list[int], Point]:
    """Look at each parameter's profile.

    Returns how far θ drifts along each ridge, by the parameter that was walked along it; the skewed
    parameters; and the highest point that was seen.
    """
    drifts, skewed, highest = {}, [], top
    # A parameter at a limit can still slide along it, unless a wall holds it alone.
    tied_by_walls = [np.flatnonzero(wall.normal).tolist() for wall in top.walls]
    free = [i for i in range(len(top.theta)) if i not in top.limits or [i] not in tied_by_walls]
    # The vaguest comes first: it is the one to hold, if there is a ridge.
    vagueness = np.diag(top.covariance(free)) / top.sizes**2
    for i in sorted(free, key=lambda i: -vagueness[i]):
        profile = Profile(top, i, free)
        if 3 * profile.spread < max(top.sizes[i], top.units[i]):  # most profiles then need no walk
            falls = {errors: profile.quick_fall(errors) for errors in (3, -3)}
            gentle = [errors for errors, fall in falls.items() if not fall > _PARABOLA[0]]
            if all(falls[x] > _FALL and profile.quick_fall(2 * x) > _FALL + _VALLEY for x in gentle):
                if gentle or max(falls.values()) > _PARABOLA[1]:
                    skewed.append(i)
                continue
        walks = [profile.walk(side, top.value - _FALL) for side in (1, -1)]
        highest = max(highest, *profile.points, key=lambda point: point.value)
        if highest.value > top.value + HIGHER:
            return {}, [], highest
        unbounded = any(walk.outside is None and not walk.limit for walk in walks)
        hemmed_in = all(walk.outside is None or walk.outside.limits.keys() - top.limits for walk in walks)
        if unbounded or hemmed_in:
            drifts[i] = np.ptp([x.theta for x in profile.points if x.value > top.value - _FALL], axis=0)
            free.remove(i)
        else:
            skewed.append(i)
    return drifts, skewed, highest
