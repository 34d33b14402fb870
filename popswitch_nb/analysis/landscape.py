"""The log-likelihood over the free parameters θ: its gradient, its curvature, and the climb to the top.

The gradient is Σ ∂ℓ/∂term · ∂term/∂θ, where each term's slope is a difference on one mesh of time steps. The
same slopes give the Fisher information, which stands in for the Hessian in Newton's method. That is Fisher
scoring; as in Levenberg and Marquardt's method, a step that fails is damped, which turns it toward the
gradient. Steps are taken in z = asinh(θ/s), which is ln θ far from 0, where rates are nearly powers of θ, and
passes through 0 like θ itself. A step stops at a limit, and the next ones slide along it.

A model tells only whether it allows a θ, and a limit may tie several parameters, as amplitude ≤ mean rate
does. So a limit is measured, as a plane, when a step first crosses it: a point of it by bisection, and its
tilt by one more for each parameter that it ties. A curved limit gets a new plane wherever the old one fails.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import optimize, special

from .._support import Floats, progress_bar, without_bars
from ..exact.passes import chain_until
from .differences import NOT_ALLOWED, slopes_of
from .likelihood import Likelihood, Solved
from .parameters import Setting, Unknowns

# Distances, in units of each parameter's size.
_INSIDE = 0.02  # a limit is sought from so far within the others, so that it is met alone and not at a corner
_TILT, _SHARP = 1e-4, 1e-10  # a tilt is measured over the first to within the second, so it is good to 1e-6
_MARGIN = 3e-6  # a plane lies so far inside its limit, which leaves room for that error
_TOUCHING = 1e-5  # a few margins: a point so near to a plane is on it

MOST_STEPS = 150  # with those that fail; an ordinary fit takes five
AT_LIMIT = 1e-3  # in ln θ
_LINEAR_WITHIN = 0.1  # s, in units that change a term by 1
_LONGEST_STEP = 2.0  # in z
_SMALL_STEP = 2e-3  # in ln θ; one Newton step from there leaves an error of 1e-5
_ROUNDING = 1e-9  # in ln θ; so small a change would only push a held parameter off its limit
_SMALL_GAIN = 0.01  # a seventh of a standard error
_HOPELESS = 100  # a trial is given up once H is so many times what it was: such a solve can take minutes
# Damping is the information of a prior on ln θ. The slight one only keeps the matrix regular. The other,
# which is worth an error of 2, stops a climb from sliding along a ridge.
_SLIGHT, _AGAINST_RIDGES = 1e-6, 0.25


@dataclass(frozen=True, eq=False)
class Wall:
    """A plane through θ = `place`, whose `normal` points to the side that is not allowed."""

    place: Floats
    normal: Floats

    def excess(self, theta: Floats) -> float:
        return float(self.normal @ (theta - self.place))


class KnownLimits:
    """The walls that are known so far, beginning with the bounds. `ends` has each experiment's last time."""

    def __init__(self, unknowns: Unknowns, ends: list[float]) -> None:
        self._unknowns, self._ends = unknowns, ends
        axes = np.eye(len(unknowns.start))
        bounds = zip([*unknowns.low, *unknowns.high], [*-axes, *axes], strict=True)
        self.walls = [Wall(bound * np.abs(normal), normal) for bound, normal in bounds if np.isfinite(bound)]

    def refusal(self, theta: Floats, *, bounded: bool = False) -> str:
        """Why the model does not allow θ, if it does not. This solves nothing."""
        try:
            settings = self._unknowns.settings(self._unknowns.bounded(theta) if bounded else theta)
            for setting, end in zip(settings, self._ends, strict=True):
                chain_until(*setting, end)
        except NOT_ALLOWED as error:
            return str(error)
        return ""

    def touched(self, theta: Floats, sizes: Floats) -> dict[Wall, str]:
        """The walls at θ, and the reason for each. One from which its limit has curved away is forgotten."""
        reasons = {}
        for wall in list(self.walls):
            length = np.linalg.norm(wall.normal * sizes)
            distance = -wall.excess(theta) / length
            if distance < _TOUCHING:
                beyond = theta + (distance + 1.5 * _MARGIN) * wall.normal * sizes**2 / length
                if reason := self.refusal(beyond, bounded=True):
                    reasons[wall] = reason
                else:
                    self.walls.remove(wall)
        return reasons

    def measure(self, theta: Floats, refused: Floats, sizes: Floats, free: list[int]) -> Wall | None:
        """The limit between θ and a point that the parameters `free` could not reach.

        It is None if the model allows that point, and only the solver refused it.
        """
        if not self.refusal(refused):
            return None
        axes = np.diag(sizes)
        around = theta + _INSIDE * np.vstack([axes[free], -axes[free]])
        inside = np.mean([theta, *(x for x in around if not self.refusal(x, bounded=True))], axis=0)
        # The most usual limit is a parameter's 0, which a search should reach exactly.
        for i in np.flatnonzero(inside * refused < 0):
            zero = np.where(axes[i], 0, inside + (refused - inside) * inside[i] / (inside[i] - refused[i]))
            wall = Wall(zero, np.sign(refused[i] * axes[i]))
            if not self.refusal(zero) and self.refusal(zero + _SHARP * sizes * wall.normal):
                self.walls.append(wall)
                return wall
        place = self._edge(inside, refused, sizes)
        sides = [bool(self.refusal(place + x)) - bool(self.refusal(place - x)) for x in _TILT * axes]
        if not any(sides):
            return None
        first, *tied = np.flatnonzero(sides)
        outward, normal = _TILT * axes * sides, sides / sizes
        for j in tied:
            along = self._edge(place - outward[j], place + outward[first], sizes) - place
            normal[j] = -normal[first] * along[first] / along[j]
        inward = -normal * sizes**2 / np.linalg.norm(normal * sizes)
        self.walls.append(Wall(place + _MARGIN * inward, normal))
        return self.walls[-1]

    def _edge(self, allowed: Floats, refused: Floats, sizes: Floats) -> Floats:
        """The last allowed point on the way from the one to the other."""
        while not np.allclose(allowed, refused, rtol=1e-14, atol=_SHARP * sizes):
            middle = (allowed + refused) / 2
            allowed, refused = (allowed, middle) if self.refusal(middle) else (middle, refused)
        return allowed


class Landscape:
    """What all points of one fit share."""

    def __init__(self, unknowns: Unknowns, likelihood: Likelihood) -> None:
        self.unknowns, self.likelihood = unknowns, likelihood
        self.limits = KnownLimits(unknowns, [each.times.max() for each in likelihood.experiments])
        self.evaluations = 0
        self.refusal = ""
        """Why the last point that was not allowed was not."""

    @contextmanager
    def searching(self, label: str, usual: int) -> Iterator[None]:
        """Within this, a progress bar counts the likelihoods, of which there are usually so many."""
        with progress_bar(label, usual, delay=1.0) as self._bar, without_bars(), np.errstate(all="ignore"):
            yield
        del self._bar  # a fit can be pickled, and a bar cannot

    def settings(self, theta: Floats) -> list[Setting]:
        """Those for one more likelihood."""
        self.evaluations += 1
        self._bar.update()
        return self.unknowns.settings(theta)


class Point:
    """The likelihood at one θ. Its slopes are found when they are first needed.

    Vectors and matrices cover all parameters. `free` lists those that may move.
    """

    def __init__(self, landscape: Landscape, theta: Floats, previous: "Point | None" = None) -> None:
        self.landscape, self.likelihood, self.theta = landscape, landscape.likelihood, theta
        most = _HOPELESS * max(previous._solved.greatest, 10) if previous else math.inf
        settings = landscape.settings(landscape.unknowns.bounded(theta))
        self._solved: Solved = Solved(self.likelihood, settings, most)
        self.terms = self._solved.terms
        self.value, self.pulls, self.weights = self.likelihood.at(self.terms)
        self._units_nearby = previous._differences[1] if previous else math.inf
        # Against a limit the gradient is not small, so 1% of it would hide the part along the limit.
        self._is_pressed = bool(previous and previous.limits)
        self.walls: dict[Wall, str] = {}
        """Those that a climb has found this point to touch, and the reason for each."""
        self.limits: dict[int, str] = {}
        """The parameters that a wall kept from climbing further than this, and why."""

    def other(self, theta: Floats) -> "Point | None":
        """The point at θ, or None if the model or the bounds do not allow it."""
        try:
            return Point(self.landscape, theta, self)
        except NOT_ALLOWED as error:
            self.landscape.refusal = str(error)
            return None

    def rise(self, move: Floats, fine: bool = False) -> Floats:
        """The change of the terms over a short move, from a quick solve."""
        return self._solved.near(self.landscape.settings(self.theta + move), fine) - self.terms

    @cached_property
    def _differences(self) -> tuple[Floats, Floats]:
        return slopes_of(partial(self.rise, fine=self._is_pressed), self.theta, self._units_nearby)

    @property
    def slopes(self) -> Floats:
        """∂term/∂θ, as [term, parameter]."""
        return self._differences[0]

    @cached_property
    def units(self) -> Floats:
        """The change of each parameter that changes a term by 1; or its own size, if there is none."""
        found = self._differences[1]
        return np.where(found < math.inf, found, np.abs(self.theta) + (self.theta == 0))

    @cached_property
    def sizes(self) -> Floats:
        """|θ|, but not 0 at 0. A change over this is a change "in ln θ"."""
        return np.hypot(self.theta, _LINEAR_WITHIN * self.units)

    @cached_property
    def information(self) -> Floats:
        """Fisher's.

        Far from the maximum the model expects E switches where n were seen. The information on the overall
        rate is then their logarithmic mean, with which one Newton step mends an error of any size in ln E.
        """
        seen, expected = np.split(self.pulls, [len(self.weights)])
        rows, ratio = self.slopes[: len(seen)], special.exprel(np.log(-expected.sum() / seen.sum()))
        overall = self.weights @ rows / math.sqrt(self.weights.sum())
        return np.asarray(rows.T * self.weights @ rows + (ratio - 1) * np.outer(overall, overall))

    def covariance(self, free: list[int], damping: float = _SLIGHT) -> Floats:
        """The inverse of the information on the parameters `free`, and 0 for the others."""
        prior = damping / np.hypot(self.theta, self.units) ** 2 + 1e-12 * np.diag(self.information)
        covariance, block = np.zeros(self.information.shape), np.ix_(free, free)
        covariance[block] = np.linalg.inv((self.information + np.diag(prior))[block])
        return covariance

    @cached_property
    def blur(self) -> Floats:
        """The standard errors, or 0 on a ridge. So near to 0, θ is a better coordinate than ln θ."""
        errors = np.sqrt(np.diag(self.covariance(list(range(len(self.theta))))))
        return np.where(errors < 10 * self.units, errors, 0)

    @cached_property
    def scales(self) -> Floats:
        """The s of z = asinh(θ/s)."""
        return np.maximum(_LINEAR_WITHIN * self.units, self.blur)

    def in_z(self, change: Floats) -> Floats:
        """The step in z that begins as this change of θ does."""
        return np.asarray(change / np.hypot(self.theta, self.scales))

    def moved(self, step: Floats) -> Floats:
        """θ after a step in z. What does not move keeps its digits, since it may be on a limit.

        On a wall that ties parameters the step is straight in θ, as the wall is.
        """
        if any(np.count_nonzero(wall.normal) > 1 for wall in self.walls):
            return np.asarray(self.theta + step * np.hypot(self.theta, self.scales))
        z = np.arcsinh(self.theta / self.scales) + step
        return np.where(step, self.scales * np.sinh(z.clip(-300, 300)), self.theta)

    def ascent(self, free: list[int], damping: float = _AGAINST_RIDGES) -> tuple[Floats, float, list[Wall]]:
        """Newton's best change of θ that enters none of the `walls`; its gain; and the walls that hold it.

        Each wall pushes back along its normal, and none pulls. The forces are those that leave the least
        to gain, which is a problem of non-negative least squares (Lagrange's multipliers).
        """
        gradient, covariance = self.pulls @ self.slopes, self.covariance(free, damping)
        walls, forces = [wall for wall in self.walls if wall.normal[free].any()], np.zeros(0)
        if walls:
            normals = np.transpose([wall.normal for wall in walls])
            root = np.linalg.cholesky(covariance[np.ix_(free, free)]).T
            forces = optimize.nnls(root @ normals[free], root @ gradient[free])[0]
            gradient -= normals @ forces
        change = covariance @ gradient
        change[np.abs(change) < _ROUNDING * self.sizes] = 0
        return change, float(gradient @ change / 2), list(itertools.compress(walls, forces))

    def curvature(self, free: list[int], length: float) -> tuple[Floats, Floats]:
        """The gradient and minus the Hessian itself in the parameters `free`, by differences on a fine mesh.

        They are taken along the information's axes, so that steps along a ridge are long and those across
        it short. None changes a term, or a ln θ, by more than `length`.
        """
        relative = (self.information * np.outer(self.sizes, self.sizes))[np.ix_(free, free)]
        moves = np.linalg.eigh(relative)[1].T @ np.diag(self.sizes)[free]
        moves *= length / np.abs(moves @ self.slopes.T).max(axis=1, keepdims=True, initial=1)
        ahead, behind = (np.array([self.rise(side * move, fine=True) for move in moves]) for side in (1, -1))
        slopes, back = (ahead - behind) / 2, np.linalg.inv(moves[:, free])
        # The second derivatives of Σ ∂ℓ/∂term · term, with ∂ℓ/∂term as it will be at the top. On a narrow,
        # curved ridge the last thousandth of the way across it would outweigh the whole curvature along it.
        rows = slopes[:, : len(self.weights)]
        information = rows * self.weights @ rows.T + _AGAINST_RIDGES * length**2 * np.eye(len(free))
        pulls = self.likelihood.at(self.terms + np.linalg.solve(information, slopes @ self.pulls) @ slopes)[1]
        bends = np.diag((ahead + behind) @ pulls)
        for i, j in itertools.combinations(range(len(free)), 2):
            both = sum(self.rise(side * (moves[i] + moves[j]), fine=True) for side in (1, -1))
            bends[i, j] = bends[j, i] = (both @ pulls - bends[i, i] - bends[j, j]) / 2
        in_terms = np.pad(self.weights, (0, len(self.likelihood.experiments))) - self.pulls  # −∂²ℓ/∂term²
        curvature = slopes * in_terms @ slopes.T - bends
        return back @ slopes @ self.pulls, back @ curvature @ back.T


def climb(point: Point, free: list[int], *, precise: bool = False, floor: float = -math.inf) -> Point:
    """The highest point over the parameters `free`, within the limits.

    It stops early where the top is plainly under `floor`: a step would gain less than a tenth of the way.
    """
    longest, least = _LONGEST_STEP / 2, _SLIGHT if precise else _AGAINST_RIDGES
    limits = point.landscape.limits
    for _ in range(MOST_STEPS):
        point.walls = limits.touched(point.theta, point.sizes)
        change, gain, holding = point.ascent(free, least)
        point.limits = {i: point.walls[wall] for wall in holding for i in free if wall.normal[i]}
        is_top = gain < max(_SMALL_GAIN, (floor - point.value) / 10)
        if is_top and precise:
            # The last Newton step, which follows the climb, cannot be taken on a limit or across one.
            is_last = holding or limits.refusal(point.theta + change, bounded=True)
            is_top = bool((np.abs(change) <= _SMALL_STEP / (10 if is_last else 1) * point.sizes).all())
        if is_top or longest < AT_LIMIT / 10:
            break
        for damping in least * 2.0 ** np.arange(300):
            change, gain, _ = point.ascent(free, damping)
            step = point.in_z(change)
            if np.abs(step).max() <= longest:
                break
        aim = point.moved(step)
        theta, share = _stopped_short(point, aim)
        trial, length = point.other(theta), share * np.abs(step).max()
        if not trial and (wall := limits.measure(point.theta, theta, point.sizes, free)):
            trial = point.other(np.where(np.isin(range(len(theta)), free), wall.place, theta))
        # The solver's error may hide the gain of a last, short way to a wall.
        if trial and (trial.value > point.value or (share < 1 and length < AT_LIMIT)):
            # Where the model misfits, the information can be half the curvature, and steps go to and fro.
            has_overshot = trial.theta is aim and trial.value - point.value < min(gain / 2, 1)
            point, longest = trial, length / 2 if has_overshot else min(3 * longest, _LONGEST_STEP)
        else:
            longest = length / 3
    return point


def _stopped_short(point: Point, aim: Floats) -> tuple[Floats, float]:
    """Where the way to `aim` first meets a known wall, and the share of the way that this is."""
    theta, share = aim, 1.0
    for wall in point.landscape.limits.walls:
        room = -wall.excess(point.theta)
        if wall not in point.walls and wall.excess(theta) > 0 and room > 0:
            share = room / (room + wall.excess(aim))
            theta = point.theta + share * (aim - point.theta)
            if np.count_nonzero(wall.normal) == 1:  # a bound is met to the last digit
                theta = np.where(wall.normal, wall.place, theta)
    return theta, share
