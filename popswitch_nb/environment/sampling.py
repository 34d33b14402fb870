"""A function that is known only by calling it: where it is sharp, and a table of it.

`features` finds where it jumps, has a kink, or changes too fast for a coarse mesh of time steps to notice.
The function is scanned on an even grid. Its fourth differences fall 4,096-fold on a grid that is 8 times
finer if it is smooth, but only 8-fold at a kink, and not at all at a jump. So each peak of them is looked at
on ever finer grids, and one that lasts is followed down to rounding. Between such points, a stretch is halved
until a polynomial of modest degree fits it. Nothing finds what falls wholly between two points of the scan.

`sampled` makes a Signal so fine that no engine can tell the two apart. A cell is halved until the function at
its middle lies on the line between its ends. That test sees only what the first cells resolve, so the caller
gives the breaks, and the longest cell that is safe.
"""

import functools
import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._support import Floats, Ints, Refusal
from .signal import Signal

Curve = Callable[[Floats], Floats]
"""A function that takes a whole array of places at once."""

_FAINTEST = 1e-7  # of the function's value there: a smaller jump changes no answer
_ROUNDING = 1e-13  # of its largest value: 1 − tanh(x) and the like end in steps of rounding
_BRACKET = np.arange(-48, 49) / 8  # six cells to either side of a peak, each cut in 8
_ZOOMS_TO_DECIDE, _ZOOMS_TO_LOCATE = 3, 11  # 8¹⁴ times finer than the scan is as fine as floats are
_DEGREE, _FIT = 20, 1e-4  # about seven overtones in half a period, which a first mesh resolves
_FEWEST_TO_FIT = 64


def features(function: Curve, points: int, cells: int = 1, blur: float = 0.0) -> Floats:
    """The places from 0 to `cells` at which a time step should end, from so many `points` in each cell.

    `points` is a power of 2. A cell is what a mesh resolves anyway, if the function is gentle in it.
    `blur` is the share of its value by which the function is known to be rough all over.
    """
    x = (np.arange(cells * points) + 0.5) / points
    values = function(x)
    sharp = _jumps_and_kinks(function, x, values, _FAINTEST + blur)
    return np.union1d(sharp, _halvings(values.reshape(cells, points), sharp))


def apart_from(places: Floats, known: Floats, gap: float) -> Floats:
    """The `places` that are more than a `gap` from each other, and from the sorted ones that are `known`."""
    places = np.sort(places)
    new = known.searchsorted(places - gap) == known.searchsorted(places + gap, side="right")
    return np.asarray(places[new & (np.diff(places, prepend=-np.inf) > gap)])


def _peaks(values: Floats, least: Floats) -> tuple[Ints, Ints, Floats]:
    """The row, the place and the height of each peak of the fourth differences that is over `least`."""
    rough = np.abs(np.diff(values, 4))
    peaks = rough > least
    if peaks.any():
        peaks &= (rough == maximum_filter1d(rough, 9)) & (np.diff(rough, prepend=0) > 0)
    row, place = np.nonzero(peaks)
    return row, place + 2, rough[peaks]


def _jumps_and_kinks(function: Curve, x: Floats, values: Floats, least: float) -> Floats:
    noise = _ROUNDING * np.abs(values).max()
    _, place, height = _peaks(values[None], least * np.abs(values[2:-2]) + noise)
    centres, step = x[place], x[1] - x[0]
    for zoom in range(_ZOOMS_TO_DECIDE + _ZOOMS_TO_LOCATE):
        if not centres.size:
            break
        if centres.size > len(x):
            raise Refusal(
                f"This function jumps or bends in more than {len(x):,} places, too many to follow. "
                "Give it a shorter period or duration, or smooth it. For a random signal, use Noise."
            )
        grid = centres.clip(x[0] + 6 * step, x[-1] - 6 * step)[:, None] + step * _BRACKET
        finer = function(grid.ravel()).reshape(grid.shape)
        if zoom < _ZOOMS_TO_DECIDE:  # one peak may turn out to be two, as the sides of a narrow window are
            row, place, height = _peaks(finer, np.maximum(height[:, None] / 100, noise / 10))
        else:
            row, place = np.arange(len(grid)), np.abs(np.diff(finer, 4)).argmax(axis=1) + 2
        centres, step = grid[row, place], step / 8
    return centres


def _halvings(values: Floats, sharp: Floats) -> Floats:
    """The middles of the stretches that no polynomial fits, but for those with a `sharp` place to blame."""
    starts, width, found = np.arange(len(values), dtype=np.float64), 1.0, [np.empty(0)]
    sharp, noise = np.sort(sharp), _ROUNDING * np.abs(values).max()
    while values.size and values.shape[1] >= _FEWEST_TO_FIT:
        basis = _polynomials(values.shape[1])
        errors = np.abs(values @ basis @ basis.T - values).max(axis=1)
        rough = errors > _FIT * np.abs(values).max(axis=1) + noise
        starts, values = starts[rough], values[rough].reshape(-1, values.shape[1] // 2)
        blameless = sharp.searchsorted(starts) == sharp.searchsorted(starts + width)
        width /= 2
        found.append(starts[blameless] + width)
        starts = np.column_stack([starts, starts + width]).ravel()
    return np.concatenate(found)


@functools.cache
def _polynomials(points: int) -> Floats:
    """An orthonormal basis of them, as [point, degree]."""
    legendre = np.polynomial.legendre.legvander(np.linspace(-1, 1, points), _DEGREE)
    return np.asarray(legendre @ np.linalg.inv(np.linalg.cholesky(legendre.T @ legendre)).T)


# A table.

MAX_CELLS = 2_000_000
_FIRST_CELLS, _CELLS_IN_A_PIECE = 2003, 17  # primes, so that no round number of oscillations hides in them
_SHARPEST = 1e-11  # of the whole time: a change that is faster is a jump
_BEND = 0.04  # of the range: between two breaks, a curve stays this near to a straight line


def sampled(
    function: Curve, breaks: Floats, *, periodic: bool, tolerance: float = 1e-7, longest: float = math.inf
) -> Signal:
    """The function from 0 to the last of its `breaks`, to a `tolerance` of its range.

    It then repeats, or else is 0. Where it is far smaller than its range, as a rate can be, it is right to
    1,000 tolerances of its own value. Jumps are found even if they are not among the breaks.
    """
    end = float(breaks[-1])
    fewest = min(_CELLS_IN_A_PIECE, 2 + 20 * _FIRST_CELLS // len(breaks))
    counts = np.maximum(np.ceil(np.diff(breaks) / min(end / _FIRST_CELLS, longest)), fewest)
    _require_few(counts.sum(), end)
    left = subdivided(breaks, counts.astype(np.int64))[:-1]
    right = np.append(left[1:], end)
    inward = np.minimum(1e-13 * end, (right - left) / 4)  # at a break, take the value on this side
    cells = np.array([left, right, function(left + inward), function(right - inward)])
    finished, count, size = [], 0, 0.0
    while cells.size:
        left, right, first, last = cells
        middle = (left + right) / 2
        value = function(middle)
        size = max(size, float(np.ptp([first, value, last])), 1e-6 * float(np.abs(value).max()))
        error = np.abs(value - (first + last) / 2)
        rough = error > tolerance * size
        # Next to a zero no cell is ever right to a share of its own value, so that test stops early.
        faint = (error > 1e3 * tolerance * np.abs(value) + 1e-290) & (right - left > 1e-5 * end)
        split = (rough & (right - left > _SHARPEST * end)) | faint
        finished.append(np.array([left, first, np.where(rough, first, last), rough])[:, ~split])
        cells = np.hstack([[left, middle, first, value], [middle, right, value, last]])[:, np.tile(split, 2)]
        count += finished[-1].shape[1]
        _require_few(count + cells.shape[1], end)
    table = np.hstack(finished)
    starts, first, last, jumps = table[:, np.argsort(table[0])]
    edges = np.append(starts, end)
    marks = np.union1d(edges.searchsorted(breaks), np.flatnonzero(jumps) + 1)
    kept, marks = _simplified(edges, first, last, marks, size)
    edges, levels = edges[kept], first[kept[:-1]]
    slopes, marks = (last[kept[1:] - 1] - levels) / np.diff(edges), kept.searchsorted(marks)
    if periodic:
        return Signal(edges, levels, slopes, end, marks)
    edges, marks = np.append(edges, math.inf), np.append(marks, len(edges))
    return Signal(edges, np.append(levels, 0), np.append(slopes, 0), math.inf, marks)


def subdivided(times: Floats, parts: Ints) -> Floats:
    """The same times, with each interval cut into so many equal parts."""
    return np.interp(np.arange(parts.sum() + 1), np.append(0, parts.cumsum()), times)


def _require_few(cells: float, end: float) -> None:
    if cells > MAX_CELLS:
        raise Refusal(
            f"This signal changes too often to be followed up to t={end:g} by {MAX_CELLS:,} samples; give "
            "it a shorter period or duration, or ask about an earlier time. For a random signal, use Noise."
        )


def _simplified(edges: Floats, first: Floats, last: Floats, marks: Ints, size: float) -> tuple[Ints, Ints]:
    """The edges that are not on a straight stretch, and enough breaks for a time step to miss no feature."""
    needed, breaks = np.ones(len(edges), np.bool_), set(marks.tolist())
    stretches = [(a, b) for a, b in pairwise(marks.tolist()) if b - a > 1]
    while stretches:
        a, b = stretches.pop()
        chord = first[a] + (last[b - 1] - first[a]) * (edges[a:b] - edges[a]) / (edges[b] - edges[a])
        bend = np.abs(first[a:b] - chord).max()
        if bend <= 1e-10 * min(size, np.abs(first[a:b]).max()):
            needed[a + 1 : b] = False
        elif bend > _BEND * size:
            middle = int(np.clip(edges.searchsorted((edges[a] + edges[b]) / 2), a + 1, b - 1))
            breaks.add(middle)
            stretches += [(a, middle), (middle, b)]
    return np.flatnonzero(needed), np.array(sorted(breaks))
