"""φ(t) in the one form that the engines read."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Ints, Refusal

_MAX_BREAKS = 2_000_000


class Signal(NamedTuple):
    """Any φ(t) for t >= 0.

    With s = t mod period and edges[k] <= s < edges[k + 1],

        φ(t) = levels[k] + slopes[k]·(s − edges[k]) + amplitude·sin(omega·t + phase).

    `at` looks it up at many times, and `simulate/signals.py` lays it out for compiled code. The edges run
    from 0 to the period, and include every jump and kink. A signal that does not repeat has an infinite
    period, and is constant on its last piece. It is a sine or is piecewise linear, never both.
    """

    edges: Floats
    levels: Floats
    slopes: Floats
    period: float
    breaks: Ints
    """The indices of the edges that a time step must end on. The others only sample a smooth curve."""
    amplitude: float = 0.0
    omega: float = 0.0
    phase: float = 0.0

    @property
    def periodic(self) -> bool:
        return math.isfinite(self.period)

    @property
    def constant(self) -> bool:
        """Whether φ is 0 at all times."""
        return not (self.amplitude or self.levels.any() or self.slopes.any())

    @property
    def held(self) -> float:
        """The φ at which a signal that does not repeat stays in the end."""
        return 0.0 if self.periodic else float(self.levels[-1])

    @property
    def widths(self) -> Floats:
        """The length of each piece, with 0 for the endless one."""
        return np.where(self.edges[1:] < math.inf, self.edges[1:] - self.edges[:-1], 0.0)

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest φ at any time."""
        ends = np.append(self.levels, self.levels + self.slopes * self.widths)
        return float(ends.min()) - abs(self.amplitude), float(ends.max()) + abs(self.amplitude)

    @property
    def mean(self) -> float:
        """The average of φ over all time."""
        return float(self.areas[-1]) / self.period + self.held

    @property
    def support(self) -> tuple[float, float]:
        """When a signal that does not repeat first leaves 0, and when it stops changing."""
        active = np.flatnonzero((self.levels != 0) | (self.slopes != 0))
        if not active.size:
            return 0, 0
        return float(self.edges[active[0]]), float(self.edges[active[-1] + (not self.held)])

    def at(self, t: ArrayLike, near: ArrayLike | None = None) -> Floats:
        """φ(t). At a jump it is the value on the side of `near`, a time that no break parts from t."""
        times = np.asarray(t, dtype=np.float64)
        if self.amplitude:
            return self.amplitude * np.sin(self.omega * times + self.phase)
        k, s, started = self._locate(times, times if near is None else np.asarray(near, dtype=np.float64))
        return np.where(started, self.levels[k] + self.slopes[k] * s, 0.0)

    def _locate(self, t: Floats, near: Floats) -> tuple[Ints, Floats, Any]:
        """The piece of each time, how far into it that is, and whether the signal has begun by then."""
        s_near = near % self.period if self.periodic else near
        s, starts = t - (near - s_near), self.edges[1:-1]
        k = starts.searchsorted(s_near, side="right")
        if len(self.breaks) < len(self.edges):
            j = self.breaks.searchsorted(k, side="right")
            k = np.clip(starts.searchsorted(s, side="right"), self.breaks[j - 1], self.breaks[j] - 1)
        return k, s - self.edges[k], s_near >= 0

    def shifted(self, delay: float) -> "Signal":
        """φ(t − delay)."""
        if self.amplitude or not delay:
            return self._replace(phase=self.phase - self.omega * delay)
        moved = (self.edges[:-1] + delay) % self.period if self.periodic else self.edges[:-1] + delay
        edges = np.unique(np.concatenate([[0.0, self.period], moved[moved > 0]]))
        before = edges[:-1] - delay
        middles = before + np.minimum(np.diff(edges), 1 + np.abs(before)) / 2
        k, s, started = self._replace(breaks=np.arange(len(self.edges)))._locate(before, middles)
        levels, slopes = (self.levels[k] + self.slopes[k] * s) * started, self.slopes[k] * started
        breaks = np.flatnonzero(np.isin(edges, [0.0, self.period, *moved[self.breaks[:-1]]]))
        return Signal(edges, levels, slopes, self.period, breaks)

    @property
    def areas(self) -> Floats:
        """∫φ from 0 to each edge, less any sine and the endless piece."""
        return np.append(0.0, np.cumsum((self.levels + self.slopes * self.widths / 2) * self.widths))

    def integral(self, t: Floats) -> Floats:
        """∫φ from 0 to each t >= 0."""
        if self.amplitude:
            return self.amplitude / self.omega * (math.cos(self.phase) - np.cos(self.omega * t + self.phase))
        (k, s, _), before = self._locate(t, t), self.areas
        in_piece = (self.levels[k] + self.slopes[k] * s / 2) * s
        return np.asarray(t // self.period * before[-1] + before[k] + in_piece)

    def means(self, t: Floats) -> Floats:
        """The average of φ between each of these times and the next."""
        width = np.diff(t)
        middle = t[:-1] + width / 2
        if self.amplitude:
            return self.at(middle) * np.sinc(width / self.period)
        # A difference of integrals loses precision at late times, so it is kept for intervals with an edge.
        phi, (k, s, _) = self.at(middle), self._locate(middle, middle)
        if (straddles := np.minimum(s, np.diff(self.edges)[k] - s) < 0.499 * width).any():
            ends = np.stack([t[:-1][straddles], t[1:][straddles]])
            before, after = self.integral(ends if self.periodic else np.maximum(ends, 0))
            phi[straddles] = np.clip((after - before) / width[straddles], *self.bounds)
        return phi

    def break_times(self, begin: float, end: float) -> Floats:
        """The times from `begin` to before `end` at which φ jumps or bends."""
        if self.amplitude:
            return np.empty(0)
        return repeated(self.edges[self.breaks[:-1]], self.period, begin, end)


def repeated(times: Floats, period: float, begin: float, end: float) -> Floats:
    """Those of these times, and of their repeats if the period is finite, from `begin` to before `end`."""
    if math.isfinite(period) and times.size:
        if (end - begin) / period * len(times) > _MAX_BREAKS:
            raise Refusal(
                f"Up to t={end:g} the environment changes more than {_MAX_BREAKS:,} times without "
                "repeating; ask about an earlier time, or give its parts a short common period."
            )
        times = (times + period * np.arange(begin // period, end // period + 1)[:, None]).ravel()
    return times[(begin <= times) & (times < end)]


def piecewise(edges: ArrayLike, levels: ArrayLike, slopes: ArrayLike = 0.0) -> Signal:
    """The piecewise linear Signal with these pieces, less the empty ones. The last edge is its period."""
    at, level = np.array(edges, dtype=np.float64), np.array(levels, dtype=np.float64)
    keep = np.diff(at) > 0
    slope = np.broadcast_to(np.array(slopes, dtype=np.float64), level.shape)
    kept = np.append(at[:-1][keep], at[-1])
    return Signal(kept, level[keep], slope[keep], float(at[-1]), np.arange(len(kept)))
