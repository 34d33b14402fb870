"""Where the coarsest time steps fall: on every jump and kink of φ, and closer together just after one.

A finer pass cuts each of these into equal parts, so it is finer everywhere. Nothing here decides the
accuracy, which `refine` checks; a good mesh only makes that cheap.
"""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._support import Bools, Floats
from ..chain.arrays import Chain
from ..chain.drive import Drive
from ..master.steps import Intervals
from .ladder import equation_of

_GROWTH = 0.5  # ln of the ratio of one step to the step before it
_PERIODS_AT_ONCE = 256  # of the fastest signal, so that a mesh needs little memory however long the time
_LONG = 200.0  # in units of 1/pace: a constant stretch on which the shape may come to rest


class Stretch(NamedTuple):
    """Consecutive intervals, which one method will cross. They are `steady` if the rates are constant."""

    intervals: Intervals
    steady: bool
    rests_until: float = 0.0
    """If it is late in a long constant piece, on which the shape may have come to rest: that piece's end."""


class CoarseMesh:
    """The coarsest steps from 0 to `end`, for a chain that relaxes at the rate `pace`.

    Steps grow geometrically, as the response to a piece's beginning dies away, up to a share of the time in
    which φ changes. The first is shorter than the wait for any `asked` time.
    """

    def __init__(self, drive: Drive, pace: float, end: float, asked: Floats) -> None:
        self._forcing, self._pace, self._end, self._asked = drive.forcing, pace, end, np.sort(asked)
        sine = drive.forcing.shortest_sine
        fewest = 16 if drive.nonlinear else 6  # steps in a period; nonlinear rates add overtones
        self._for_sine = sine / min(max(0.75 * pace * sine, fewest), 24)
        shortest = min((part.signal.period for part in drive.forcing.parts), default=math.inf)
        self._window = _PERIODS_AT_ONCE * shortest
        self._breaks = np.zeros(1)
        self._first_window: dict[bool, list[Stretch]] = {}

    def stretches(self, fresh: bool) -> Iterator[Stretch]:
        """In order. Sines have no beginning to respond to, unless the runs are `fresh`."""
        rough, end = not self._forcing.smooth, min(self._window, self._end)
        if (graded := fresh or rough) not in self._first_window:
            self._first_window[graded] = self._between(0.0, end, graded) if end else []
        yield from self._first_window[graded]
        while end < self._end:
            begin, end = end, min(end + self._window, self._end)
            yield from self._between(begin, end, rough)

    def _between(self, begin: float, end: float, graded: bool) -> list[Stretch]:
        edges, steady = self._pieces(begin, end)
        starts, widths = edges[:-1], np.diff(edges)
        longest = np.where(steady | self._forcing.smooth, math.inf, widths / 8 + 1 / self._pace)
        longest = np.minimum(longest, self._for_sine)
        next_asked = np.append(self._asked, math.inf)[self._asked.searchsorted(starts * (1 + 1e-12), "right")]
        scale = np.clip(next_asked - starts, 1e-100 / self._pace, 1 / self._pace)
        # Up to the turn the edges are scale·(exp(k·growth) − 1), and after it they are evenly spaced.
        turns = np.clip(longest / _GROWTH - scale, 0, widths) * graded
        folds = np.log1p(turns / scale)
        growing, even = np.ceil(folds / _GROWTH), np.ceil((widths - turns) / longest - 1e-9)
        counts = np.maximum(growing + even, 1).astype(np.int64)
        piece = np.repeat(np.arange(len(counts)), counts)
        k = np.arange(len(piece)) - (counts.cumsum() - counts)[piece]
        left = scale[piece] * np.expm1(folds[piece] * np.minimum(k / np.maximum(growing, 1)[piece], 1))
        left += ((widths - turns) / np.maximum(even, 1))[piece] * np.maximum(k - growing[piece], 0)
        right = np.where(k + 1 == counts[piece], widths[piece], np.append(left[1:], 0))
        steps = starts[piece] + left, right - left, (starts + widths / 2)[piece]

        # On a long constant piece, stop every second step to see whether the shape has come to rest.
        late = (steady & (widths * self._pace > _LONG))[piece] & (left * self._pace > _LONG / 8)
        cuts = [0, *(1 + np.flatnonzero(np.diff(late) | (late & (k % 2 == 0))[1:])).tolist(), len(piece)]
        constant, rests_until = steady[piece], edges[piece + 1] * late
        return [
            Stretch(Intervals(*(x[a:b] for x in steps)), bool(constant[a:b].all()), rests_until[a])
            for a, b in pairwise(cuts)
        ]

    def _pieces(self, begin: float, end: float) -> tuple[Floats, Bools]:
        """The edges between which the rates are smooth, and on which pieces they are constant."""
        forcing = self._forcing
        if forcing.smooth:
            return np.array([begin, end]), np.array([forcing.steady])
        if end > self._breaks[-1]:
            self._breaks = forcing.breaks(min(2 * end, self._end))
        inner = self._breaks[self._breaks.searchsorted(begin, "right") : self._breaks.searchsorted(end)]
        edges = np.concatenate([[begin], inner, [end]])
        middles = (edges[1:] + edges[:-1]) / 2
        phi = forcing.at([edges[:-1], middles, edges[1:]], middles)
        return edges, (phi == phi[:, :1]).all(axis=(0, 1)) & math.isinf(forcing.shortest_sine)


def edges_until(chain: Chain, until: float) -> Floats:
    """The edges of the coarsest steps from 0 to `until`, for a caller that takes its own."""
    mesh = CoarseMesh(chain.drive, equation_of(chain).pace, until, np.zeros(0))
    starts = [stretch.intervals.t for stretch in mesh.stretches(fresh=True)]
    return np.unique(np.concatenate([*starts, [0.0, until]]))
