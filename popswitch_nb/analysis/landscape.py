"""The log-likelihood over the free parameters θ: its gradient, its curvature, and SciPy's climb to the top.

The gradient is Σ ∂ℓ/∂term · ∂term/∂θ, where each term's slope is a difference on one mesh of time steps. The
same slopes give the Fisher information, which SciPy's trust-region method takes for the Hessian: this is
Fisher scoring, with a safeguard. The search is in z = asinh(θ/s), which is ln θ far from 0, where rates
are nearly powers of θ, and passes through 0 like θ itself.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, special

from .._support import Floats, checkpoint, without_bars
from .differences import NOT_ALLOWED, Slope, slope_of
from .likelihood import TERM_CHANGE, Likelihood, Solved
from .parameters import Setting, Unknowns

MOST_STEPS = 40  # of one run of SciPy; an ordinary fit takes five
_MOST_RUNS = 8
_LINEAR_WITHIN = 0.1  # s, in units that change a term by 1
_SMALL_GAIN = 0.01  # a seventh of a standard error
_SMALL_STEP = 2e-3  # in z; one Newton step from there leaves an error of 1e-5
_AT_LIMIT = 1e-3  # in z
_HOPELESS = 100  # a trial is given up once H is so many times what it was: such a solve can take minutes


@dataclass
class Landscape:
    unknowns: Unknowns
    likelihood: Likelihood
    low: Floats
    high: Floats
    evaluations: int = 0
    on_evaluation: Callable[[], object] = checkpoint

    def evaluate(self, solve: Callable[[list[Setting]], Any], theta: Floats) -> Any:
        """Raises outside the bounds, as a model does beyond its own limits."""
        for i in np.flatnonzero((theta < self.low) | (theta > self.high))[:1]:
            raise ValueError(f"{self.unknowns.labels[i]} would leave its bounds.")
        self.evaluations += 1
        self.on_evaluation()
        with without_bars(), np.errstate(all="ignore"):
            return solve(self.unknowns.settings(theta))


class Point:
    """The likelihood at one θ. Slopes are found when they are first needed, with the steps of `previous`."""

    def __init__(self, landscape: Landscape, theta: Floats, previous: "Point | None" = None) -> None:
        self.landscape, self.likelihood, self.theta = landscape, landscape.likelihood, theta
        most = math.inf if previous is None else _HOPELESS * max(previous._solved.greatest, 10)
        self._solved: Solved = landscape.evaluate(functools.partial(self.likelihood.solve, most=most), theta)
        self.terms = self._solved.terms
        self.value, self._pulls = self.likelihood.value_and_slopes(self.terms)
        self._units: Floats = np.full(len(theta), math.inf) if previous is None else previous._units.copy()
        self._slopes: dict[int, Slope] = {}
        self.limits: dict[int, str] = {}
        """Why some parameters could climb no further than this."""

    def rise(self, move: Floats, fine: bool = False) -> Floats:
        """The change of the terms over a short move."""
        terms = self.landscape.evaluate(lambda near: self._solved.near(near, fine), self.theta + move)
        return np.asarray(terms - self.terms)

    def slopes(self, free: list[int]) -> Floats:
        """∂term/∂θ, as [term, parameter]."""
        for i in set(free) - set(self._slopes):
            rise = functools.partial(self._rise_along, i)
            self._slopes[i] = slope_of(rise, self.theta[i], aim=TERM_CHANGE, unit=self._units[i])
            self._units[i] = self._slopes[i].unit
        return np.reshape([self._slopes[i].values for i in free], (len(free), len(self.terms))).T

    def _rise_along(self, i: int, step: float) -> Floats:
        return self.rise(step * (np.arange(len(self.theta)) == i))

    def scales(self, free: list[int]) -> Floats:
        """The s of z = asinh(θ/s)."""
        self.slopes(free)
        units, sizes = self._units[free], np.abs(self.theta[free])
        return _LINEAR_WITHIN * np.where(units < math.inf, units, sizes + (sizes == 0))

    def widths(self, free: list[int]) -> Floats:
        """dθ/dz."""
        return np.hypot(self.theta[free], self.scales(free))

    def gradient(self, free: list[int]) -> Floats:
        return np.asarray(self._pulls @ self.slopes(free))

    def information(self, free: list[int], precise: bool = True) -> Floats:
        """Fisher's, with a prior that keeps it regular, and unless `precise` stops a slide along a ridge.

        Far from the maximum the model expects E switches where n were seen. The information on the overall
        rate is then their logarithmic mean, with which one Newton step mends an error of any size in ln E.
        """
        weights = self.likelihood.weights(self.terms)
        rows, seen, expected = self.slopes(free)[: len(weights)], *np.split(self._pulls, [len(weights)])
        overall, ratio = weights @ rows, special.exprel(np.log(-expected.sum() / seen.sum()))
        fisher = rows.T * weights @ rows + (ratio - 1) * np.outer(overall, overall / weights.sum())
        prior = (1e-6 if precise else 0.25) / np.hypot(
            self.theta[free], self.scales(free) / _LINEAR_WITHIN
        ) ** 2
        return np.asarray(fisher + np.diag(prior + 1e-12 * np.diag(fisher)))

    def blur(self, free: list[int]) -> Floats:
        """The standard errors, or 0 on a ridge. So near to 0, θ is a better coordinate than ln θ."""
        errors = np.sqrt(np.diag(np.linalg.inv(self.information(free))))
        return np.where((errors < 10 * self._units[free]) & np.isfinite(self._units[free]), errors, 0)

    def ascent(self, free: list[int], precise: bool = False) -> tuple[Floats, float]:
        """Newton's step in z, and what it should gain."""
        widths = self.widths(free)
        gradient = self.gradient(free) * widths
        step = np.linalg.solve(self.information(free, precise) * np.outer(widths, widths), gradient)
        return step.astype(np.float64), float(gradient @ step / 2)

    def is_top(self, free: list[int], precise: bool) -> bool:
        step, gain = self.ascent(free, precise)
        return gain < _SMALL_GAIN and not (precise and (np.abs(step) > _SMALL_STEP).any())

    def curvature(self, free: list[int]) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian itself, from second differences of the terms on a fine mesh."""
        widths = self.widths(free)
        directions = widths * np.linalg.eigh(self.information(free) * np.outer(widths, widths))[1].T
        # Long steps along a ridge and short ones across it: none changes a term or a z by more than 0.01.
        axes = (
            0.01 * directions / np.maximum(np.abs(directions @ self.slopes(free).T).max(axis=1), 1)[:, None]
        )
        try:
            slopes, bends = self._differences(axes, free)
        except NOT_ALLOWED:  # a limit is near
            axes /= 20
            slopes, bends = self._differences(axes, free)
        curvature, back = (
            slopes * self.likelihood.curvatures(self.terms) @ slopes.T - bends,
            np.linalg.inv(axes),
        )
        return back @ slopes @ self._pulls, back @ curvature @ back.T

    def _differences(self, axes: Floats, free: list[int]) -> tuple[Floats, Floats]:
        """The terms' slopes along the axes, and the second derivatives of Σ ∂ℓ/∂term · term."""
        moves = axes @ np.eye(len(self.theta))[free]
        ahead, behind = (np.array([self.rise(side * move, fine=True) for move in moves]) for side in (1, -1))
        bends = np.diag((ahead + behind) @ self._pulls)
        for i, j in itertools.combinations(range(len(free)), 2):
            both = sum(self.rise(side * (moves[i] + moves[j]), fine=True) for side in (1, -1))
            bends[i, j] = bends[j, i] = (both @ self._pulls - bends[i, i] - bends[j, j]) / 2
        return (ahead - behind) / 2, bends


def climb(point: Point, free: list[int], *, precise: bool = False) -> Point:
    """The highest point over the parameters `free`. One that meets a limit is held there, while it pushes."""
    held: dict[int, str] = {}
    for _ in range(_MOST_RUNS):
        moving = [i for i in free if i not in held]
        before, point = point, _trust_region(point, moving, precise)
        was, held = held, {} if point.is_top(free, precise) else _blocked(point, free)
        if held.keys() == was.keys() and (point is before or point.is_top(moving, precise)):
            break
    point.limits = held
    return point


def _trust_region(start: Point, free: list[int], precise: bool) -> Point:
    if start.is_top(free, precise):
        return start
    scales, best = np.maximum(start.scales(free), start.blur(free)), start
    origin = np.arcsinh(start.theta[free] / scales)
    tried: dict[bytes, Point | None] = {origin.tobytes(): start}
    last_step = math.inf

    def loss(z: Floats) -> float:
        nonlocal last_step
        theta = start.theta.copy()
        theta[free] = scales * np.sinh(z)
        if z.tobytes() not in tried:
            last_step = np.abs((theta - best.theta)[free] / best.widths(free)).max()
            tried[z.tobytes()] = point_or_none(best, theta)
        return math.inf if (found := tried[z.tobytes()]) is None else -found.value

    def derivatives(z: Floats) -> tuple[Floats, Floats]:
        """SciPy asks for them only at a point that it has accepted."""
        nonlocal best
        best, stretch = tried[z.tobytes()] or best, scales * np.cosh(z)
        return -best.gradient(free) * stretch, best.information(free, precise) * np.outer(stretch, stretch)

    def stop_at_the_top(intermediate_result: Any) -> None:
        derivatives(intermediate_result.x)
        if best.is_top(free, precise) or last_step < _AT_LIMIT / 10:
            raise StopIteration

    minimize: Any = optimize.minimize
    minimize(
        loss,
        origin,
        method="dogleg",
        jac=lambda z: derivatives(z)[0],
        hess=lambda z: derivatives(z)[1],
        callback=stop_at_the_top,
        options={"gtol": 0, "max_trust_radius": 2, "maxiter": MOST_STEPS, "eta": 0},
    )
    return best


def point_or_none(previous: Point, theta: Floats) -> Point | None:
    with contextlib.suppress(*NOT_ALLOWED):
        return Point(previous.landscape, theta, previous)
    return None


def _blocked(point: Point, free: list[int]) -> dict[int, str]:
    """The parameters that cannot take a short step uphill, and why."""
    reasons, steps = {}, _AT_LIMIT * point.widths(free) * np.sign(point.gradient(free))
    for i, step in zip(free, steps, strict=True):
        try:
            point.rise(step * (np.arange(len(point.theta)) == i))
        except NOT_ALLOWED as error:
            reasons[i] = str(error)
    return reasons


def on_its_limits(point: Point) -> Floats:
    """θ, with each parameter that has come within a hair of a bound, or of a limit at 0, put right on it."""
    theta, landscape = point.theta.copy(), point.landscape
    for i in point.limits:
        for limit in (0.0, landscape.low[i], landscape.high[i]):
            there = np.where(np.arange(len(theta)) == i, limit, theta)
            if abs(limit - theta[i]) <= _AT_LIMIT * point.widths([i])[0] and point_or_none(point, there):
                theta = there
    return theta
