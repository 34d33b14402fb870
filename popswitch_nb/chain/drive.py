"""How the rates of a chain change in time: the weights of its terms, and when they step, bend or peak.

A rate can do so though φ itself is smooth, and a time step must end there. If the rate reads one influence,
it has such features at fixed levels of that φ, which are found once. If it reads several, they are looked for
along the path that φ takes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Refusal, checkpoint
from ..environment import Forcing, Signal, apart_from, features, repeated, subdivided

Crossings = Callable[[Forcing, float], Floats]
"""The times of a rate's features under a forcing, up to a time."""
Weight = Callable[[Floats], Floats]
"""One number for each sample, from φ[influence, sample]."""

_MOMENTS = 32  # in each piece, by Gauss's rule: enough for the polynomial that fits a weight there
_MOST_SCANNED = 300_000_000  # rates along a path: some ten seconds' work
_BLUR = 1e-5  # what the thousands of straight pieces of a sampled curve add to a fourth difference
_NUDGE = 1e-8  # of the way to `near`: more than rounding moves a break, and less than any answer feels


@dataclass(frozen=True, eq=False)
class Drive:
    """The weight of each term of the rates. Term 0 has the weight 1."""

    forcing: Forcing
    """With the `crossings` of these rates, so that its breaks are those of the weights."""
    linear: Floats
    """The weights of the next terms are linear @ φ."""
    nonlinear: tuple[Weight, ...] = ()
    """Those of the others."""

    def weights(self, t: ArrayLike, near: ArrayLike | None = None) -> Floats:
        """weights[..., term]. At a jump they are those on the side of the times `near`."""
        if near is not None and self.forcing.crossings:
            way = np.subtract(near, t)
            t = t + np.copysign(np.minimum(_NUDGE * np.abs(way) + 1e-14 * np.abs(t), np.abs(way)), way)
        return self.weights_for(self.forcing.at(t, near))

    def weights_for(self, phi: Floats) -> Floats:
        """The same, from φ[influence, ...]."""
        flat = phi.reshape(len(phi), math.prod(phi.shape[1:]))
        others = (weight(flat) for weight in self.nonlinear)
        weights = np.column_stack([np.ones(flat.shape[1]), flat.T @ self.linear.T, *others])
        return weights.reshape(*phi.shape[1:], weights.shape[1])

    @cached_property
    def undriven(self) -> Floats:
        """The weights at φ = 0. Those of a rate that swings far are not 0, as it has no share in term 0."""
        return self.weights_for(np.zeros(len(self.forcing.influences)))

    @cached_property
    def extremes(self) -> Floats:
        """weights[sample, term] at φ = 0, and at some of the most different moments."""
        if len(self.linear) < 2 and not self.nonlinear:
            return self.weights_for(self.forcing.values_taken(3))
        weights = self.weights_for(self.forcing.values_taken(24))
        if self.forcing.crossings:  # a narrow window may hold the largest rate of all
            more = self.weights_for(values_until(self.forcing, math.inf))
            weights = np.vstack([weights, more[np.union1d(more.argmin(axis=0), more.argmax(axis=0))]])
        return weights

    @cached_property
    def mean(self) -> Floats:
        """The weights' average over all time."""
        lasting = self.forcing.eras()[-1].forcing
        mean, first = self.weights_for(lasting.mean), 1 + len(self.linear)
        if self.nonlinear and not lasting.steady:
            phi, shares = lasting.quadrature(lasting.span, 1, _MOMENTS)
            mean[first:] = shares @ self.weights_for(phi)[:, first:]
        return mean

    def average(self, until: float) -> Floats:
        """A mix of the weights up to a time, under which a rate is 0 only if it is 0 throughout."""
        each = self.weights_for(values_until(self.forcing, until))
        return np.asarray(each.mean(axis=0).clip(each.min(axis=0), each.max(axis=0)))

    def under(self, forcing: Forcing) -> "Drive":
        """The same terms under another forcing that takes no other values, such as one of its eras'."""
        if forcing.crossings != self.forcing.crossings:
            forcing = replace(forcing, crossings=self.forcing.crossings)
        return self if forcing is self.forcing else replace(self, forcing=forcing)

    @cached_property
    def signal(self) -> Signal:
        """The weight of term 1, if that is the only other term, and is one φ or 0."""
        return self.forcing.signal(int(np.flatnonzero(self.linear).max(initial=-1)))

    def tabulated(self, until: float = math.inf, tolerance: float = 1e-7) -> tuple[Signal, ...]:
        """A Signal for each term after term 0. Unless the forcing is `tabulable`, they end at `until`."""
        if len(self.forcing.parts) == len(self.linear) == 1 and not self.nonlinear:
            return (self.signal,)
        weights: list[Weight] = [*(partial(np.matmul, row) for row in self.linear), *self.nonlinear]
        return tuple(self.forcing.tabulated(weight, until, tolerance) for weight in weights)


def values_until(forcing: Forcing, until: float, cells: int = 1) -> Floats:
    """φ[influence, sample] up to a time: three in each piece of an era, which has at least so many."""
    eras = [era for era in forcing.eras() if era.start < until or not era.start]
    spans = [(own, min(duration, until - start, own.span) or 1e-300) for start, duration, own in eras]
    return np.hstack([own.quadrature(span, cells, 3)[0] for own, span in spans])


# Steps, kinks and narrow peaks.


def swept(forcing: Forcing, count: int) -> tuple[Floats, Floats]:
    """φ[influence, sample]: about so many values that it passes through, and those at which it stays."""
    (phi, resting), moved = forcing.visits, list({part.influence for part in forcing.parts})
    stays = resting[moved].any(axis=0)
    if len(moved) > 1 or stays.all():
        return phi[:, ~resting.all(axis=0)], np.unique(phi[:, stays], axis=1)
    return _across(forcing)((np.arange(count) + 0.5) / count), np.unique(phi[:, stays], axis=1)


def _across(forcing: Forcing) -> Callable[[Floats], Floats]:
    """One φ, from its least at 0 to its greatest at 1. It lingers at the ends, as a sine does."""
    phi = (forcing.values_taken(3) if len(forcing.parts) == 1 else forcing.visits[0])[:, 1:]
    low, high = phi.min(axis=1, keepdims=True), phi.max(axis=1, keepdims=True)
    return lambda share: low + (high - low) * (share * share * (3 - 2 * share))


def levels_of(forcing: Forcing, weights: Sequence[Weight], count: int) -> Floats:
    """The values of a lone φ at which any of the weights has a feature, from a scan of `count` values."""
    across = _across(forcing)
    found = [features(lambda share: weight(across(share)), count) for weight in weights]  # noqa: B023
    shares = apart_from(np.concatenate(found), np.empty(0), 1e-9)
    return np.asarray(across(shares)[forcing.parts[0].influence])


def _crossings(felt: Forcing, find: Callable[[Forcing, Floats], Floats]) -> Crossings:
    """`find` gets the signals on the influences that are `felt`, and their breaks in a period at the most."""

    @lru_cache(16)
    def times(forcing: Forcing, until: float) -> Floats:
        own = forcing.only(*(part.influence for part in felt.parts))
        edges = own.breaks(min(until, own.period if own.longest_period else own.span))
        return repeated(find(own, edges), own.period, 0, until)

    return times


def at_levels(felt: Forcing, levels: Floats) -> Crossings:
    """When a lone φ crosses any of these ascending levels: by bisection, in cells where it is monotonic."""
    influence = felt.parts[0].influence

    def find(own: Forcing, edges: Floats) -> Floats:
        parts = np.ceil(32 * np.diff(edges) / own.shortest_sine) + min(16, 1 + 100_000 // len(edges))
        t = subdivided(edges, parts.astype(np.int64))
        middle = (t[1:] + t[:-1]) / 2
        a, b, c = own.at([t[:-1], middle, t[1:]], middle)[influence]
        turns = np.abs(a - c) < 2 * np.abs(a - 2 * b + c)  # the parabola through them does, within the cell
        t = np.union1d(t, middle[turns] + (np.diff(t) * (a - c))[turns] / (4 * (a - 2 * b + c))[turns])
        first, last = levels.searchsorted(own.at([t[:-1], t[1:]], (t[1:] + t[:-1]) / 2)[influence])
        cell = np.repeat(np.arange(len(first)), np.abs(last - first))
        level = levels[np.minimum(first, last)[cell] + np.arange(len(cell)) - cell.searchsorted(cell)]
        left, right = t[cell], t[cell + 1]
        for _ in range(55 * bool(cell.size)):
            middle = (left + right) / 2
            past = (own.at(middle)[influence] > level) == (last > first)[cell]
            left, right = np.where(past, left, middle), np.where(past, middle, right)
        return right

    return _crossings(felt, find)


def along_path(felt: Forcing, weights: Sequence[Weight], count: int) -> tuple[Crossings, ...]:
    """When weights that read several φ have a feature; nothing if they have none under the forcing `felt`."""

    def find(own: Forcing, edges: Floats) -> Floats:
        nodes = subdivided(edges, np.ceil(2 * np.diff(edges) / own.shortest_sine).clip(1).astype(np.int64))
        cells, end = len(nodes) - 1, edges[-1]
        blur = _BLUR * any(len(signal.breaks) < len(signal.edges) for _, signal, _ in own.parts)
        points = min(count, 8192 if cells <= 16 and not blur else 1024)
        if cells * points * len(weights) > _MOST_SCANNED:
            raise Refusal(
                f"A rate that reads several driven parameters cannot be searched for steps up to t={end:g}; "
                "ask about an earlier time, or give their drives a short common period."
            )

        def time(place: Floats) -> Floats:
            checkpoint()
            return np.interp(place, np.arange(cells + 1), nodes)

        found = [features(lambda x: w(own.at(time(x))), points, cells, blur) for w in weights]  # noqa: B023
        tables = [(signal, delay) for _, signal, delay in own.parts if not signal.amplitude]
        knots = [repeated(s.edges[:-1], s.period, -delay, end - delay) + delay for s, delay in tables]
        known = np.sort(np.concatenate([edges, *knots]))  # where φ itself bends
        return apart_from(time(np.concatenate(found)), known, 1e-11 * end)

    times, eras = _crossings(felt, find), (era for era in felt.eras() if not era.forcing.steady)
    return (times,) if any(times(own, min(duration, own.span)).size for _, duration, own in eras) else ()
