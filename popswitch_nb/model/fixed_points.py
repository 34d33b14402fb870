"""The zeros of a drift that is known only as a function.

For one species a grid brackets every change of sign. Several species have no such bracket, so Newton's
method starts from many places.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth
from scipy.optimize import brentq

from .._support import Floats, Ints

# Even steps where q is of order one, as N is meant to make it, and a logarithmic grid on both sides.
_GRID = np.unique(np.concatenate([np.linspace(0, 4, 2049), np.geomspace(1e-7, 1e14, 3001)]))
_MOST_ZOOMS = 50  # of each kind: a drift that oscillates would ask for thousands

Flows = Callable[[Any], tuple[Any, Any]]
"""From q to the flows up and down."""


class FixedPoint(NamedTuple):
    q: Any
    """A number for one species, and an array for several."""
    unstable: int
    """The number of directions in which the rate equations lead away. Escapes pass points with one."""

    @property
    def stable(self) -> bool:
        return not self.unstable


def listed(points: tuple[FixedPoint, ...]) -> str:
    def described(point: FixedPoint) -> str:
        if not np.ndim(point.q):
            return f"{point.q:.4g} ({'stable' if point.stable else 'unstable'})"
        kind = {0: "stable", 1: "saddle"}.get(point.unstable, "unstable")
        return f"({', '.join(f'{x:.4g}' for x in point.q)}) {kind}"

    return ", ".join(map(described, points[:20])) + ", ..." * (len(points) > 20) or "none"


# One species.


@np.errstate(all="ignore")
def find_fixed_points(flows: Flows, N: float, start: int) -> tuple[FixedPoint, ...]:
    """The isolated q >= 0 at which up − down changes sign, and q = 0 if nothing happens there."""

    def drift(q: Any) -> Any:
        """Rates that exist only for whole individuals, as in a list, are joined by straight lines."""
        value = np.subtract(*flows(q))
        if np.isnan(value).any():
            below = np.floor(q * N + 1e-9)
            low, high = (np.subtract(*flows(n / N)) for n in (below, below + 1))
            value = np.where(np.isnan(value), low + (q * N - below) * (high - low), value)
        return value

    def defined(q: Floats) -> tuple[Floats, Floats]:
        values = drift(q)
        return q[np.isfinite(values)], values[np.isfinite(values)]

    q, values = defined(_within_reach(flows, N, start))
    for _ in range(2):  # each makes the grid 500 times as fine, and then rounding hides any closer pair
        q, values = defined(np.union1d(q, _zoomed(q, values, N)))
    # A drift that is lost in rounding has no sign.
    signs = np.sign(values) * ~(np.abs(values) <= 1e-14 * np.abs(flows(q)[0]))
    at_rest_at_zero = q.size > 0 and q[0] == 0 and signs[0] == 0
    q, signs = q[signs != 0], signs[signs != 0]
    points = [FixedPoint(0.0, int(signs[0] > 0))] if at_rest_at_zero and q.size else []
    for i in np.flatnonzero(signs[:-1] != signs[1:]):
        root = brentq(lambda x: drift(np.array([x])).item(), q[i], q[i + 1], xtol=1e-30, maxiter=500)
        root = float(root) if root > 1e-29 else 0.0  # a rate that jumps at 0, as a queue's does
        points.append(FixedPoint(root, int(signs[i] < 0)))
    return tuple(points)


def _within_reach(flows: Flows, N: float, start: int) -> Floats:
    """The part of the grid where the model is defined, up to 10⁷ or a thousand times the start.

    It ends where a rate turns negative for a whole number of individuals, as q(1 − q) does at 1. Between
    two whole numbers a rate may be negative, as n(n − 1) is, and those points are only left out.
    """
    grid = _GRID[: np.searchsorted(_GRID, max(1e7, 1e3 * start / N)) + 1]
    negative, n = np.minimum(*flows(grid)) < 0, grid * N
    suspects = np.flatnonzero(negative)
    away = np.where(n > start, np.ceil(n), np.floor(n))[suspects]
    ends = suspects[np.minimum(*flows(away / N)) < 0]
    first, last = ends[n[ends] <= start].max(initial=0), ends[n[ends] > start].min(initial=len(grid) - 1)
    negative[[first, last]] = False  # they close a bracket
    return np.asarray(grid[first : last + 1][~negative[first : last + 1]])


def _zoomed(q: Floats, values: Floats, N: float) -> Floats:
    """Finer grids where several fixed points could share a cell.

    That is around a change of sign, if the cells there are wider than an individual, and wherever the drift
    dips toward 0: near a bifurcation it crosses there, and comes back.
    """
    changes = np.flatnonzero(np.sign(values[:-1]) != np.sign(values[1:]))[:_MOST_ZOOMS]
    around = q[np.clip([changes - 1, changes + 2], 0, len(q) - 1)]
    size, left, right = np.abs(values[1:-1]), np.abs(values[:-2]), np.abs(values[2:])
    same_sign = (np.sign(values[:-2]) == np.sign(values[2:])) & (values[2:] != 0)
    dips = np.flatnonzero(same_sign & (size <= left) & (size <= right) & (2 * size < np.maximum(left, right)))
    wide = around[:, (around[1] - around[0]) * N > 1]
    low, high = np.hstack([wide, [q[dips[:_MOST_ZOOMS]], q[dips[:_MOST_ZOOMS] + 2]]])
    return np.asarray(np.linspace(low, high, 1025).ravel())


# Several species.

_STARTS = 256  # with these, tests/model/test_fixed_points.py finds every root of its random polynomials
_STEPS, _ROUNDS = 80, 4
_NEGLIGIBLE = 1e-9  # of an individual


def linearised(drift: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    """The drift at x[point, species], and its Jacobian [point, species that moves, species that acts].

    `drift` is called once, on counts[nudge, point, species]. The nudges go up, since no count is negative.
    """
    nudges = 1e-7 * (np.abs(x) + 1e-2)
    values = drift(x + nudges * np.eye(x.shape[1] + 1, x.shape[1], k=-1)[:, None])
    return values[0], (values[1:] - values[0]).transpose(1, 2, 0) / nudges[:, None]


def search_fixed_points(
    firings: Callable[[Floats], Floats], changes: Ints, start: Ints | Floats
) -> tuple[FixedPoint, ...]:
    """The isolated counts >= 0 at which `firings(counts) @ changes` vanishes, with the start's totals.

    `firings` maps [..., species] to [..., reaction]. The first round starts everywhere from a tenth of an
    individual to 10⁷. Later ones start between the points found so far, where the saddles lie.
    """
    rng = np.random.default_rng(0)
    guesses = scattered(start, _STARTS, rng)
    found: list[FixedPoint] = []
    for _ in range(_ROUNDS):
        count = len(found)
        roots, unstable = roots_from(lambda x, _: firings(x), changes, start, guesses)[:2]
        distinct = np.unique(roots.astype(np.float32), axis=0, return_index=True)[1]
        # On a line of roots, as neutral types have, a root that is nudged settles somewhere else.
        nudged = roots[distinct] + 1e-3 * (1 + roots[distinct]) * np.linspace(0.3, 1, len(start))
        again, _, origin = roots_from(lambda x, _: firings(x), changes, start, nudged)
        moves = np.abs(again - roots[distinct[origin]]).max(axis=1) / (1 + again.max(axis=1))
        for i in np.unique(distinct[origin[moves <= 1e-7]]):
            if not any(np.abs(roots[i] - each.q).max() <= 1e-6 * (1 + roots[i].max()) for each in found):
                found.append(FixedPoint(roots[i].copy(), int(unstable[i])))
        if len(found) == count:
            break
        ends = np.array([point.q for point in found])[rng.integers(len(found), size=(2, _STARTS))]
        along, blur = rng.random((_STARTS, 1)), rng.lognormal(0, 0.4, ends[0].shape)
        guesses = (along * ends[0] + (1 - along) * ends[1] + 0.1) * blur
    for point in found:
        point.q.flags.writeable = False
    return tuple(sorted(found, key=lambda point: point.q.round(6).tolist()))


def scattered(start: Ints | Floats, count: int, rng: np.random.Generator) -> Floats:
    """The start, and an even number of other guesses[guess, species]: half near its size, and half of any."""
    sizes = 10 ** rng.uniform(0, 7, (count, 1))
    sizes[::2] = (start.max() + 10) * 10 ** rng.uniform(-1, 1.5, (count // 2, 1))
    shares = 10 ** rng.uniform(-2, 0, (count, len(start))) * (rng.random((count, len(start))) > 0.15)
    return np.vstack([start, sizes * shares], dtype=np.float64)


@np.errstate(all="ignore")
def roots_from(
    firings: Callable[[Floats, Ints], Floats], changes: Ints, start: Ints | Floats, x: Floats
) -> tuple[Floats, Ints, Ints]:
    """The isolated roots that the guesses x[guess, species] lead to, with repeats; the number of unstable
    directions at each; and the guess that led to it.

    `firings` takes counts[nudge, row, species] and each row's guess, so each guess can have rates of its own.

    Each guess is tried twice: by Newton's method, which also finds saddles, and by implicit Euler steps that
    lengthen until they are Newton's, which follow the rate equations to a stable point from much farther off.
    """
    span = orth(changes.T.astype(np.float64))
    moving = span @ span.T
    conserved = np.eye(len(start)) - moving
    x, damping, guess = np.vstack([x, x]), np.repeat([0.0, 1.0], len(x)), np.tile(np.arange(len(x)), 2)
    settled = np.zeros(len(x), np.bool_)
    ends = []
    for _ in range(_STEPS):
        fired, slopes = linearised(lambda x: firings(x, guess), x)  # noqa: B023
        drift, slopes = fired @ changes, changes.T @ slopes
        pace = np.abs(slopes).max(axis=(1, 2)) + 1e-300
        excess = (x - start) @ conserved
        balanced = (np.abs(drift) <= 1e-10 * (np.abs(fired) @ np.abs(changes))).all(axis=1)
        done, damping = settled & balanced & np.isfinite(pace), np.where(balanced, 0, damping)
        found = np.flatnonzero(done)
        found = found[fired[found].min(axis=1) >= -1e-9 * fired[found].max(axis=1)]
        ends.append((x[found], slopes[found], guess[found]))
        matrix = damping[:, None, None] * moving + conserved - slopes / pace[:, None, None]
        going = ~done & (np.abs(np.linalg.det(matrix)) > 0) & (x.max(axis=1) < 1e12)
        if not going.any():
            break
        step = np.linalg.solve(matrix[going], (drift / pace[:, None] - excess)[going, :, None])[..., 0]
        x, damping, guess = x[going], damping[going] * 0.6, guess[going]
        settled = (damping == 0) & (np.abs(step) <= 1e-8 * (1 + x)).all(axis=1)
        x = np.clip(x + step, x / 10, 3 * x + 1)
        x[x < _NEGLIGIBLE] = 0
    roots, slopes, guess = map(np.concatenate, zip(*ends, strict=True))
    slopes = span.T @ slopes @ span
    isolated = np.linalg.cond(slopes) < 1e12
    return roots[isolated], (np.linalg.eigvals(slopes[isolated]).real > 0).sum(axis=1), guess[isolated]
