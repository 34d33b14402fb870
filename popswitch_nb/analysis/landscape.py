"""The log-likelihood over the free parameters θ: its gradient, its curvature, and the climb to the top.

The gradient is Σ ∂ℓ/∂term · ∂term/∂θ, where each term's slope is a difference on one mesh of time steps. The
same slopes give the Fisher information, which stands in for the Hessian in Newton's method. That is Fisher
scoring; as in Levenberg and Marquardt's method, a step that fails is damped, which turns it toward the
gradient. Steps are taken in z = asinh(θ/s), which is ln θ far from 0, where rates are nearly powers of θ, and
passes through 0 like θ itself.
"""

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._support import Floats, progress_bar, without_bars
from .differences import NOT_ALLOWED, slopes_of
from .likelihood import Likelihood, Solved
from .parameters import Setting, Unknowns

MOST_STEPS = 150  # with those that fail; an ordinary fit takes five
AT_LIMIT = 1e-3  # in ln θ
_LINEAR_WITHIN = 0.1  # s, in units that change a term by 1
_LONGEST_STEP = 2.0  # in z
_SMALL_STEP = 2e-3  # in ln θ; one Newton step from there leaves an error of 1e-5
_SMALL_GAIN = 0.01  # a seventh of a standard error
_HOPELESS = 100  # a trial is given up once H is so many times what it was: such a solve can take minutes
# Damping is the information of a prior on ln θ. The slight one only keeps the matrix regular. The other,
# which is worth an error of 2, stops a climb from sliding along a ridge.
_SLIGHT, _AGAINST_RIDGES = 1e-6, 0.25


@dataclass
class Landscape:
    """What all points of one fit share."""

    unknowns: Unknowns
    likelihood: Likelihood
    evaluations: int = 0
    refusal: str = ""
    """Why the last point that was not allowed was not."""
    _bar: Any = None

    @contextmanager
    def searching(self, label: str, usual: int) -> Iterator[None]:
        """Within this, a progress bar counts the likelihoods, of which there are usually so many."""
        with progress_bar(label, usual, delay=1.0) as self._bar, without_bars(), np.errstate(all="ignore"):
            yield
        self._bar = None  # a fit can be pickled, and a bar cannot

    def settings(self, theta: Floats) -> list[Setting]:
        """Those for one more likelihood."""
        self.evaluations += 1
        self._bar.total = max(self._bar.total, self._bar.n + 5)
        self._bar.update()
        return self.unknowns.settings(theta)


class Point:
    """The likelihood at one θ. Its slopes are found when they are first needed.

    Vectors and matrices cover all parameters. `free` lists those that may move.
    """

    def __init__(self, landscape: Landscape, theta: Floats, previous: "Point | None" = None) -> None:
        self.landscape, self.likelihood, self.theta = landscape, landscape.likelihood, theta
        most = _HOPELESS * max(previous._solved.greatest, 10) if previous else math.inf
        self._solved: Solved = self.likelihood.solve(landscape.settings(theta), most)
        self.terms = self._solved.terms
        self.value, self.pulls, self.weights = self.likelihood.at(self.terms)
        self._units_nearby = previous._differences[1] if previous else math.inf
        self.limits: dict[int, str] = {}
        """The parameters that can climb no further than this, and why."""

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
        return slopes_of(self.rise, self.theta, self._units_nearby)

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
        """θ after a step in z. What does not move keeps its digits, since it may be on a limit."""
        z = np.arcsinh(self.theta / self.scales) + step
        return np.where(step, self.scales * np.sinh(z.clip(-300, 300)), self.theta)

    def ascent(self, free: list[int], damping: float = _AGAINST_RIDGES) -> tuple[Floats, float]:
        """Newton's change of θ, with the `limits` held, and what it should gain."""
        gradient = self.pulls @ self.slopes
        change = self.covariance([i for i in free if i not in self.limits], damping) @ gradient
        return change, float(gradient @ change / 2)

    def curvature(self, free: list[int], length: float) -> tuple[Floats, Floats]:
        """The gradient and minus the Hessian itself in the parameters `free`, by differences on a fine mesh.

        They are taken along the information's axes, so that steps along a ridge are long and those across
        it short. None changes a term, or a ln θ, by more than `length`.
        """
        relative = (self.information * np.outer(self.sizes, self.sizes))[np.ix_(free, free)]
        moves = np.linalg.eigh(relative)[1].T @ np.diag(self.sizes)[free]
        moves *= length / np.abs(moves @ self.slopes.T).max(axis=1, keepdims=True, initial=1)
        ahead, behind = (np.array([self.rise(side * move, fine=True) for move in moves]) for side in (1, -1))
        # The second derivatives of Σ ∂ℓ/∂term · term.
        bends = np.diag((ahead + behind) @ self.pulls)
        for i, j in itertools.combinations(range(len(free)), 2):
            both = sum(self.rise(side * (moves[i] + moves[j]), fine=True) for side in (1, -1))
            bends[i, j] = bends[j, i] = (both @ self.pulls - bends[i, i] - bends[j, j]) / 2
        slopes, back = (ahead - behind) / 2, np.linalg.inv(moves[:, free])
        in_terms = np.pad(self.weights, (0, len(self.likelihood.experiments))) - self.pulls  # −∂²ℓ/∂term²
        curvature = slopes * in_terms @ slopes.T - bends
        return back @ slopes @ self.pulls, back @ curvature @ back.T


def climb(point: Point, free: list[int], *, precise: bool = False) -> Point:
    """The highest point over the parameters `free`. One that meets a limit is held there, while it pushes."""
    longest, least = _LONGEST_STEP / 2, _SLIGHT if precise else _AGAINST_RIDGES
    for _ in range(MOST_STEPS):
        change, gain = point.ascent(free, least)
        is_top = gain < _SMALL_GAIN and not (precise and (np.abs(change) > _SMALL_STEP * point.sizes).any())
        if is_top or longest < AT_LIMIT / 10:
            break
        for damping in least * 2.0 ** np.arange(300):
            step = point.in_z(point.ascent(free, damping)[0])
            if np.abs(step).max() <= longest:
                break
        theta = point.moved(step)
        trial = point.other(theta) or _stopped_short(point, theta)
        if trial and trial.value > point.value:
            point, longest = trial, min(3 * longest, _LONGEST_STEP)
        elif not trial and (blocked := _blocked(point, theta - point.theta)):
            point.limits = point.limits | blocked
        else:
            longest = np.abs(step).max() / 3
    return point


def _stopped_short(point: Point, theta: Floats) -> Point | None:
    """The point at which the way to θ first meets a bound, or 0, which is the most usual limit."""
    unknowns, change = point.landscape.unknowns, theta - point.theta
    stops = np.where(theta * point.theta < 0, 0, theta).clip(unknowns.low, unknowns.high)
    shares = np.where(stops == theta, 1, (stops - point.theta) / change)
    there = np.where(shares == shares.min(), stops, point.theta + shares.min() * change)
    return point.other(there) if 0 < shares.min() < 1 else None


def _blocked(point: Point, change: Floats) -> dict[int, str]:
    """A parameter that cannot even begin this change, and why. Of several, the one that pushes hardest."""
    pushes, moves = point.pulls @ point.slopes * change, np.diag(AT_LIMIT * point.sizes * np.sign(change))
    for i in sorted(np.flatnonzero(change).tolist(), key=lambda i: -pushes[i]):
        try:
            point.rise(moves[i])
        except NOT_ALLOWED as error:
            return {i: str(error)}
    return {}
