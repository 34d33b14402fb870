"""φ(t) in compiled code.

Any number of signals are `Packed` into four arrays, so that one compiled kernel serves them all. A kernel
that takes one run at a time calls `read`, and one that takes 32 calls `value_in_lanes` or `read_lanes`.

For thinning, φ must also be bounded: guided runs `summarise` each of their intervals, and plain runs each
of their legs.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._support import Floats
from .._support.jit import jit, lean
from ..environment import Signal
from .streams import ROUNDER, ROUNDER_BITS, cos_of_turns
from .vector import Vector, gather2, gather4, lanes_of, multiply_add, reinterpret, where

_FIRST, _BEYOND, _PERIOD, _FREQUENCY, _MEAN, _AMPLITUDE, _TURN, _FIRST_CELL, _DENSITY, _SPAN = range(10)
_START, _END, _LEVEL, _SLOPE = range(4)
_MAX_CELLS = 2**16  # 1 MB for a signal


class Packed(NamedTuple):
    rows: Floats
    """One for each signal: its first piece, and one past its last; its period, frequency and mean; the
    amplitude and the phase of its sine, as of a cosine in turns; its first cell, the cells in a unit of
    time, and the time that they span."""
    pieces: Floats
    """The straight pieces of one signal after another: start, end, level and slope."""
    areas: Floats
    """For each piece, the a and b of ∫φ = mean·t + a + s·(b + φ)/2, at a time s into it."""
    cells: Floats
    """An even grid that finds a time's piece: the piece at the cell's start (plus ROUNDER), and its end."""


def packed(signals: Sequence[Signal]) -> Packed:
    rows, pieces, areas, cells = (np.zeros((0, columns)) for columns in (10, 4, 2, 2))
    for signal in signals:
        starts, ends, mean = signal.edges[:-1], signal.edges[1:], signal.mean
        span = math.nextafter(signal.period, 0) if signal.periodic else float(starts[-1]) or 1.0
        count = math.ceil(span / max((ends - starts).min(), span / _MAX_CELLS)) + 1
        first = ends.searchsorted(np.linspace(0, span, count + 1) * (1 - 1e-12), side="right")
        row = np.empty(10)
        row[[_FIRST, _BEYOND]] = len(pieces), len(pieces) + len(starts)
        row[[_PERIOD, _FREQUENCY, _MEAN]] = signal.period, 1 / signal.period, mean
        row[[_AMPLITUDE, _TURN]] = signal.amplitude, signal.phase / math.tau - 0.25
        row[[_FIRST_CELL, _DENSITY, _SPAN]] = len(cells), count / span, span
        rows = np.vstack([rows, row])
        cells = np.vstack([cells, np.column_stack([len(pieces) + first + ROUNDER, ends[first]])])
        pieces = np.vstack([pieces, np.column_stack([starts, ends, signal.levels, signal.slopes])])
        before = signal.areas[:-1] - mean * starts
        areas = np.vstack([areas, np.column_stack([before, signal.levels - 2 * mean])])
    return Packed(rows, pieces, areas, cells)


# Any signal, at one time.


@lean
def _locate(signals: Packed, m: int, t: float) -> tuple[int, float]:
    """The piece of signal m at the time t, and the time within the period."""
    row = signals.rows[m]
    s = t if t < row[_PERIOD] else t % row[_PERIOD]
    cell = int(row[_FIRST_CELL]) + int((s if s < row[_SPAN] else row[_SPAN]) * row[_DENSITY])
    k = int(signals.cells[cell, 0] - ROUNDER)
    while k + 1 < row[_BEYOND] and s >= signals.pieces[k, _END]:
        k += 1
    return k, s


@lean
def read(signals: Packed, m: int, t: float) -> tuple[float, float, float, float]:
    """Of signal m at t: its integral but for a constant, its value, its slope, and how long that holds."""
    row = signals.rows[m]
    if row[_AMPLITUDE]:
        omega, angle = math.tau * row[_FREQUENCY], math.tau * (t * row[_FREQUENCY] + row[_TURN])
        return row[_AMPLITUDE] / omega * math.sin(angle), row[_AMPLITUDE] * math.cos(angle), 0.0, 0.0
    k, s = _locate(signals, m, t)
    piece = signals.pieces[k]
    into = s - piece[_START]
    phi = piece[_LEVEL] + piece[_SLOPE] * into
    area = row[_MEAN] * t + signals.areas[k, 0] + into * (signals.areas[k, 1] + phi) / 2
    return area, phi, piece[_SLOPE], piece[_END] - s


# Any signal, at the times in the lanes of a vector.


@lean
def sine(signals: Packed, m: int, t: Vector) -> Vector:
    row = signals.rows[m]
    return row[_AMPLITUDE] * cos_of_turns(multiply_add(t, row[_FREQUENCY], row[_TURN]))


@lean
def look_up(signals: Packed, m: int, t: Vector) -> tuple[Vector, Vector, Vector]:
    """A piecewise linear signal, with the piece of each time and the time since that began.

    An infinite time reads some piece, and never past the table.
    """
    row = signals.rows[m]
    if row[_FREQUENCY] > 0:
        t = multiply_add((multiply_add(t, row[_FREQUENCY], -0.5) + ROUNDER) - ROUNDER, -row[_PERIOD], t)
    t = where(t > 0.0, t, 0.0)
    t = where(t < row[_SPAN], t, row[_SPAN])
    cell = multiply_add(t, row[_DENSITY], -0.4999999999) + (row[_FIRST_CELL] + ROUNDER)
    first, end = gather2(signals.cells, reinterpret(cell) - ROUNDER_BITS)
    piece = reinterpret(first) - ROUNDER_BITS
    while True:  # once, unless samples crowd into one cell
        piece = piece + where(t >= end, 1, 0)
        start, end, level, slope = gather4(signals.pieces, piece)
        if not lanes_of(t >= end):
            return multiply_add(t - start, slope, level), piece, t - start


@lean
def value_in_lanes(signals: Packed, m: int, t: Vector) -> Vector:
    return sine(signals, m, t) if signals.rows[m, _AMPLITUDE] else look_up(signals, m, t)[0]


@lean
def read_lanes(signals: Packed, m: int, t: Vector) -> tuple[Vector, Vector]:
    """The integral but for a constant, and the value."""
    row = signals.rows[m]
    if row[_AMPLITUDE]:  # a sine's integral is the same sine, a quarter of a period late
        return sine(signals, m, t - row[_PERIOD] / 4) * (row[_PERIOD] / math.tau), sine(signals, m, t)
    phi, piece, into = look_up(signals, m, t)
    a, b = gather2(signals.areas, piece)
    return multiply_add(t, row[_MEAN], multiply_add(into * 0.5, b + phi, a)), phi


# Bounds between any two times.

MEAN, CHANGE, LOW, HIGH, RIPPLE = range(5)
"""The rows of a summary. CHANGE is that of the best straight line, and RIPPLE is how far the integral strays
from that of the mean."""


@lean
def _bounds(signals: Packed, m: int, begin: float, end: float) -> tuple[float, float]:
    row = signals.rows[m]
    size = abs(row[_AMPLITUDE])
    if size:
        first, last = read(signals, m, begin)[1], read(signals, m, end)[1]
        bulge = size * (math.tau * row[_FREQUENCY] * (end - begin)) ** 2 / 8  # the most, beside a chord
        return max(min(first, last) - bulge, -size), min(max(first, last) + bulge, size)
    # An end that rounding has put just past a jump must not widen the bounds of the whole interval.
    margin = min(1e-14 * end, (end - begin) / 4)
    k, s = _locate(signals, m, begin + margin)
    left, low, high = min(end - begin - 2 * margin, row[_PERIOD]), math.inf, -math.inf
    while left > 0:
        piece = signals.pieces[k]
        width = min(left, piece[_END] - s)
        first = piece[_LEVEL] + piece[_SLOPE] * (s - piece[_START])
        last = first + piece[_SLOPE] * width
        low, high, left = min(low, first, last), max(high, first, last), left - width
        k = k + 1 if k + 1 < row[_BEYOND] else int(row[_FIRST])
        s = signals.pieces[k, _START]
    return low, high


@jit
def summarise(signals: Packed, begin: float, end: float) -> Floats:
    """[MEAN ... RIPPLE, term] between two times. Term 0 is the constant 1, and the signals follow."""
    summary, span = np.zeros((5, 1 + len(signals.rows))), end - begin
    summary[MEAN, 0] = summary[LOW, 0] = summary[HIGH, 0] = 1
    for m in range(len(signals.rows)):
        low, high = _bounds(signals, m, begin, end)
        first = read(signals, m, begin)[0]
        area = read(signals, m, end)[0] - first
        own = summary[:, 1 + m]
        own[MEAN], own[LOW], own[HIGH] = min(max(area / span, low), high), low, high
        for j in range(1, 8 if low < high else 0):
            stray = read(signals, m, begin + span * j / 8)[0] - first - area * j / 8
            own[CHANGE] -= (1 + j % 2) * stray / span  # −12 × the mean stray, by Simpson's rule
            own[RIPPLE] = max(own[RIPPLE], abs(stray))
    return summary
