"""A `Signal` in compiled code, in two forms.

`Packed` signals are read at one time: by guided runs, by the paper's two methods, and by runs with no table.
A `Timetable` is read at 32 times at once, by plain runs on a table.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats
from .._support.jit import jit, lean
from ..environment.signal import Signal
from .streams import ROUNDER, ROUNDER_BITS, cos_of_turns
from .vector import Vector, gather2, gather4, lanes_of, multiply_add, reinterpret, where

# At one time.

FIRST, BEYOND, PERIOD, _AREA, _AMPLITUDE, _OMEGA, _PHASE = range(7)
"""The columns of `Packed.rows`: a signal's first piece, one past its last, ∫φ over a period, and its sine."""
START, END, LEVEL, SLOPE, _AREA_BEFORE = range(5)
"""The columns of `Packed.pieces`."""
MEAN, CHANGE, LOW, HIGH, RIPPLE = range(5)
"""The rows of a summary. CHANGE is that of the best straight line, and RIPPLE is how far the integral strays
from that of the mean."""

_CUBIC_ANGLE = 0.02  # over which a cubic follows a sine to 1e-8


class Packed(NamedTuple):
    """Any number of signals in two arrays, so that one compiled kernel serves them all."""

    rows: Floats
    """One for each signal."""
    pieces: Floats
    """A row for each straight piece, of one signal after another."""


def packed(signals: Sequence[Signal]) -> Packed:
    rows, pieces, count = np.zeros((len(signals), 7)), [np.zeros((0, 5))], 0
    for row, signal in zip(rows, signals, strict=True):
        edges, areas, first = signal.edges, signal.areas, count
        count += len(signal.levels)
        row[:] = first, count, signal.period, areas[-1], signal.amplitude, signal.omega, signal.phase
        pieces.append(np.column_stack([edges[:-1], edges[1:], signal.levels, signal.slopes, areas[:-1]]))
    return Packed(rows, np.concatenate(pieces))


@lean
def _sine_of(signals: Packed, m: int) -> tuple[float, float, float]:
    return signals.rows[m, _AMPLITUDE], signals.rows[m, _OMEGA], signals.rows[m, _PHASE]


@lean
def _locate(signals: Packed, m: int, t: float) -> tuple[int, float, float]:
    """The piece of signal m at the time t, the time within the period, and the whole periods before."""
    period, low, high = signals.rows[m, PERIOD], int(signals.rows[m, FIRST]), int(signals.rows[m, BEYOND])
    turns, s = (0.0, t) if t < period else divmod(t, period)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if signals.pieces[middle, START] <= s else (low, middle)
    return low, s, turns


@lean
def read(signals: Packed, m: int, t: float) -> tuple[float, float, float, float]:
    """Of signal m at t: its integral but for a constant, its value, its slope, and how long a cubic holds."""
    amplitude, omega, phase = _sine_of(signals, m)
    if amplitude:
        sine, cosine = amplitude * math.sin(omega * t + phase), amplitude * math.cos(omega * t + phase)
        return -cosine / omega, sine, omega * cosine, _CUBIC_ANGLE / abs(omega)
    (k, s, turns), pieces = _locate(signals, m, t), signals.pieces
    into, level, slope = s - pieces[k, START], pieces[k, LEVEL], pieces[k, SLOPE]
    area = turns * signals.rows[m, _AREA] + pieces[k, _AREA_BEFORE] + (level + slope * into / 2) * into
    return area, level + slope * into, slope, pieces[k, END] - s


@lean
def expand(signals: Packed, m: int, t: float, series: Floats) -> float:
    """Set series[m] to signal m's integral up to t and its cubic about t; return for how long that holds."""
    series[m, 0], series[m, 1], series[m, 2], holds = read(signals, m, t)
    bend = -(signals.rows[m, _OMEGA] ** 2) if signals.rows[m, _AMPLITUDE] else 0.0
    series[m, 3], series[m, 4] = bend * series[m, 1] / 2, bend * series[m, 2] / 6
    return holds


@lean
def weight_and_integral(before: Any, a: Any, b: Any, c: Any, d: Any, s: Any) -> tuple[Any, Any]:
    """From a row of `expand`'s series, a time s later. The arguments may be vectors."""
    return a + s * (b + s * (c + s * d)), before + s * (a + s * (b * 0.5 + s * (c * (1 / 3) + s * d * 0.25)))


@lean
def _sine_bounds(signals: Packed, m: int, begin: float, end: float) -> tuple[float, float]:
    amplitude, omega, phase = _sine_of(signals, m)
    a, b = omega * begin + phase, omega * end + phase
    a, b = min(a, b), max(a, b)
    low = -1.0 if (1.5 * math.pi - a) % math.tau <= b - a else min(math.sin(a), math.sin(b))
    high = 1.0 if (0.5 * math.pi - a) % math.tau <= b - a else max(math.sin(a), math.sin(b))
    return min(amplitude * low, amplitude * high), max(amplitude * low, amplitude * high)


@lean
def _piece_bounds(signals: Packed, m: int, begin: float, end: float) -> tuple[float, float]:
    # An end that rounding has put just past a jump must not widen the bounds of the whole interval.
    margin = min(1e-14 * end, (end - begin) / 4)
    (k, s, _), rows, pieces = _locate(signals, m, begin + margin), signals.rows, signals.pieces
    left, low, high = min(end - begin - 2 * margin, rows[m, PERIOD]), math.inf, -math.inf
    while True:
        width = min(left, pieces[k, END] - s)
        first = pieces[k, LEVEL] + pieces[k, SLOPE] * (s - pieces[k, START])
        last = first + pieces[k, SLOPE] * width
        low, high, left = min(low, first, last), max(high, first, last), left - width
        if left <= 0:
            return low, high
        k = k + 1 if k + 1 < rows[m, BEYOND] else int(rows[m, FIRST])
        s = pieces[k, START]


@jit
def summarise(signals: Packed, begin: float, end: float) -> Floats:
    """[MEAN ... RIPPLE, signal] between two times."""
    out, span = np.zeros((5, len(signals.rows))), end - begin
    for m in range(len(signals.rows)):
        if signals.rows[m, _AMPLITUDE]:
            low, high = _sine_bounds(signals, m, begin, end)
        else:
            low, high = _piece_bounds(signals, m, begin, end)
        out[MEAN, m], out[LOW, m], out[HIGH, m] = low, low, high
        if low == high:
            continue
        first = read(signals, m, begin)[0]
        area = read(signals, m, end)[0] - first
        out[MEAN, m] = min(max(area / span, low), high)
        for j in range(1, 8):
            stray = read(signals, m, begin + span * j / 8)[0] - first - area * j / 8
            out[CHANGE, m] -= (1 + j % 2) * stray / span  # −12 × the mean stray, by Simpson's rule
            out[RIPPLE, m] = max(out[RIPPLE, m], abs(stray))
    return out


# In every lane of a vector, with stages of time in which bounds hold.

STEADY, FLAT, SINE, TABLE = range(4)
"""How the signal is found: there is none; it is constant in each stage; from a polynomial; by look-up."""

_WASTE_PER_STAGE = 100  # rejected proposals that cost about as much as a change of stage
_MAX_CELLS = 2**16


class Timetable(NamedTuple):
    kind: int
    origin: float
    """The time at which the signal's own clock reads 0. All the times below are by that clock."""
    stages: Floats
    """A row for each stretch of time with bounds of its own: its end, and two numbers for the step."""
    period: float
    amplitude: float
    frequency: float
    turn_at_zero: float
    pieces: Floats
    """A row for each piece of the signal: its start, its end, its level and its slope."""
    cells: Floats
    """An even grid that finds a time's piece: the piece at the cell's start (plus ROUNDER), and its end."""
    span: float
    """The time that the cells cover."""


def timetable_of(signal: Signal, kind: int, stages: Floats, origin: float = 0.0) -> Timetable:
    ends = np.append(signal.edges[1:-1], math.inf)
    span = signal.period if signal.periodic else max(float(signal.edges[-2]), 1e-300)
    count = math.ceil(min(_MAX_CELLS, span / max(np.diff(signal.edges).min(), span / _MAX_CELLS) + 1))
    first = np.searchsorted(ends, np.arange(count + 1) * (span / count) * (1 - 1e-12), side="right")
    if len(stages) == 1:
        stages = np.array([[math.inf, *stages[0, 1:]]])
    return Timetable(
        kind=kind,
        origin=float(origin),
        stages=stages,
        period=float(signal.period),
        amplitude=float(signal.amplitude),
        frequency=1 / signal.period,
        turn_at_zero=signal.phase / (2 * math.pi) - 0.25,
        pieces=np.column_stack([signal.edges[:-1], ends, signal.levels, signal.slopes]),
        cells=np.column_stack([first + ROUNDER, ends[first]]),
        span=span,
    )


def stages_of(signal: Signal, waste_rate: float) -> Floats:
    """Join pieces while one pair of bounds for all of them wastes few proposals: rows of end, low and high.

    A bound that is 1 too high wastes `waste_rate` proposals in unit time. A short strong pulse thus slows
    only its own stage, and a finely sampled table needs few stages.
    """
    may_join = signal.periodic or bool(signal.slopes.any())
    stages: list[tuple[float, float, float]] = []
    begin = 0.0
    for start, end, low, high in np.array(
        [signal.edges[:-1], signal.edges[1:], *signal.piece_bounds]
    ).T.tolist():
        if stages and may_join and math.isfinite(end):
            both = min(low, stages[-1][1]), max(high, stages[-1][2])
            if (both[1] - both[0]) / 2 * (end - begin) * waste_rate <= _WASTE_PER_STAGE:
                stages[-1] = (end, *both)
                continue
        stages.append((end, low, high))
        begin = start
    return np.array(stages, dtype=np.float64)


@lean
def stage_end(timetable: Timetable, stage: int) -> float:
    """When a stage ends, if stages are counted on through the periods."""
    turns, row = divmod(stage, len(timetable.stages))
    return float(timetable.origin + (timetable.stages[row, 0] + (turns * timetable.period if turns else 0.0)))


@lean
def stage_at(timetable: Timetable, t: float) -> int:
    stage = int((t - timetable.origin) * timetable.frequency) * len(timetable.stages)
    while stage_end(timetable, stage) <= t:
        stage += 1
    return stage


@lean
def sine(timetable: Timetable, t: Vector) -> Vector:
    return timetable.amplitude * cos_of_turns(multiply_add(t, timetable.frequency, timetable.turn_at_zero))


@lean
def look_up(timetable: Timetable, t: Vector) -> tuple[Vector, Vector, Vector]:
    """A piecewise linear signal at the times t, with the piece of each and the time since that began.

    An infinite time reads some piece, and never past the table.
    """
    if timetable.frequency > 0:
        t = multiply_add(
            (multiply_add(t, timetable.frequency, -0.5) + ROUNDER) - ROUNDER, -timetable.period, t
        )
    t = where(t > 0.0, t, 0.0)
    t = where(t < timetable.span, t, timetable.span)
    cell = multiply_add(t, (len(timetable.cells) - 1) / timetable.span, -0.4999999999) + ROUNDER
    first, end = gather2(timetable.cells, reinterpret(cell) - ROUNDER_BITS)
    piece = reinterpret(first) - ROUNDER_BITS
    while True:  # once, unless samples crowd into one cell
        piece = piece + where(t >= end, 1, 0)
        start, end, level, slope = gather4(timetable.pieces, piece)
        if not lanes_of(t >= end):
            return multiply_add(t - start, slope, level), piece, t - start
