"""Plain runs on a table of states, 32 side by side.

Time dependence is treated by thinning (Lewis & Shedler 1979), which is exact. Proposals come at a constant
rate that bounds the true one, and each becomes an event or nothing, by the rates at its own time.

Every lane holds one run. The lanes take a block of steps with no test of any kind, and log their times and
states. Only then are the few lanes looked at that passed an output time, the end of a stage or the end of
their run: the log says where they were at that moment. Output times therefore never touch a run's random
numbers. Steps past the end of a stage are dropped, which is exact because waiting has no memory.

First come the tables and the step of a ladder, then those of any chain, and then the loop that both share.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from numba.extending import overload

from ..._support import Floats, Ints, fits_in_memory
from ..._support.jit import jit, lean
from ...chain import Chain, Ladder
from ...chain.drive import Drive
from ...environment.signal import Signal, piecewise
from ..sampler import Report
from ..signals import (
    FLAT,
    SINE,
    STEADY,
    TABLE,
    Timetable,
    look_up,
    sine,
    stage_at,
    stage_end,
    stages_of,
    timetable_of,
)
from ..streams import (
    ROUNDER,
    ROUNDER_BITS,
    Stream,
    draw,
    draw_uniform,
    load_streams,
    open_stream,
    store_streams,
)
from ..vector import (
    LANES,
    Vector,
    aligned_zeros,
    floor,
    gather2,
    gather4,
    lanes_of,
    load,
    lowest_bit,
    multiply_add,
    reinterpret,
    store,
    where,
)
from .cohort import Cohort, end_of, finish_run, first_output, output_time, record, take_run

# On a ladder: up, down, or under a drive perhaps nothing.


class LadderTables(NamedTuple):
    timetable: Timetable
    """Its stages hold the least and the greatest φ."""
    rates: Floats
    """A row for each state: up, its gain, up + down, its gain. All 0 where a run rests, and in a last row."""
    odds: Floats
    """A row for each state when there is no drive: the mean wait, and the chance of a step up."""
    seconds_per_step: float = 2e-9
    """In one lane; nominal."""


def ladder_tables(ladder: Ladder) -> LadderTables:
    signal = ladder.signal
    rates = aligned_zeros((len(ladder.n) + 1, 4), np.float64)
    rates[:-1].T[:] = ladder.up, ladder.up_gain, ladder.up + ladder.down, ladder.up_gain + ladder.down_gain
    stages = stages_of(signal, waste_rate=float(np.abs(rates[ladder.start : ladder.start + 2, 3]).max()))
    rates[ladder.at_ceiling] = 0
    if signal.bounds == (0, 0):
        kind = STEADY
    else:
        kind = SINE if signal.amplitude else FLAT if (stages[:, 1] == stages[:, 2]).all() else TABLE
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # Where nothing can happen the chance is NaN, which fails the tests for both directions.
        odds = np.column_stack([1 / rates[:, 2], rates[:, 0] / rates[:, 2]])
    return LadderTables(timetable_of(signal, kind, stages), rates, odds)


@lean
def _ladder_step(
    tables: LadderTables, steady: bool, n: Vector, t: Vector, low: Vector, high: Vector, stream: Stream
) -> tuple[Vector, Vector, Vector, Stream]:
    """The new state, whether it differs, the new time and the stream, while low <= φ <= high."""
    wait, chance, stream = draw(stream)
    if steady:
        mean_wait, up = gather2(tables.odds, n)
        move = where(chance < up, 1, where(chance >= up, -1, 0))
        return n + move, move & 1, multiply_add(wait, mean_wait, t), stream
    up, up_gain, total, total_gain = gather4(tables.rates, n)
    bound = multiply_add(where(total_gain > 0.0, high, low), total_gain, total)
    bound = where(bound > 0.0, bound, 0.0)
    t = t + wait / bound
    if tables.timetable.kind == SINE:
        phi = sine(tables.timetable.signal, 0, t)
    elif tables.timetable.kind == TABLE:
        phi = look_up(tables.timetable.signal, 0, t)[0]
    else:
        phi = low
    chance = chance * bound
    down = where(chance < multiply_add(phi, total_gain, total), -1, 0)
    move = where(chance < multiply_add(phi, up_gain, up), 1, down)
    return n + move, move & 1, t, stream


# On any chain, at a cost that does not grow with the number of channels.
#
# Walker's alias method shares a state's total rate out among as many equal columns as there are channels,
# with at most two channels in a column. One uniform number then picks a column, and a side of its cut.
#
# Under a drive the columns are made from upper bounds of the rates, and the proposed channel is accepted with
# the probability rate/bound. Stages with like rates share one set of columns.

_MAX_SETS, _WORDS_FOR_SETS = 8, 2**24
_PERIODS_PER_LEG = 16  # where one table cannot hold the drive for ever
_TOLERANCE = 1e-6  # of a weight's range


class AliasTables(NamedTuple):
    timetable: Timetable
    """It holds the weight of term 1. Its stages hold the first row of their set of columns, plus ROUNDER."""
    channels: int
    states: int
    """With a last one, in which nothing happens."""
    columns: Floats
    """Rows [set, column, state]: the mean wait, the cut, and the outcomes below and above it, as bits.

    An outcome is the next state, or under a drive a row of `proposals`.
    """
    proposals: Floats
    """Rows [set, channel, state]: the next state as bits, and terms 0 and 1 of the rate over its bound."""
    terms: Floats
    """[group, proposal, 4]: the further terms, four at a time."""
    levels: Floats
    """[group, piece, 4]: their weights at the start of each piece of the timetable."""
    slopes: Floats
    seconds_per_step: float = 5e-9


def alias_legs(chain: Chain) -> Iterator[tuple[float, Callable[[], AliasTables]]]:
    """When each leg ends, and its tables: one for each era, or many if its seasons do not soon repeat."""
    for start, duration, forcing in chain.drive.forcing.eras():
        if forcing.tabulable:
            yield start + duration, partial(_tables, chain, chain.drive.under(forcing), start, duration)
            continue
        span = _PERIODS_PER_LEG * min(part.signal.period for part in forcing.parts)
        for offset in itertools.takewhile(duration.__gt__, map(span.__mul__, itertools.count())):
            drive = chain.drive.under(forcing.shifted(-offset))
            yield start + min(offset + span, duration), partial(_tables, chain, drive, start + offset, span)


def _tables(chain: Chain, drive: Drive, start: float, duration: float) -> AliasTables:
    if drive.forcing.steady or len(chain.table) == 1:
        return _steady_tables(chain, drive.weights(0.0))
    weights = drive.tabulated(duration, _TOLERANCE)
    if len(weights) == 1:
        return _driven_tables(chain, weights, start)
    edges = reduce(np.union1d, (signal.edges for signal in weights))
    return _driven_tables(chain, [_on_edges(signal, edges) for signal in weights], start)


def _on_edges(signal: Signal, edges: Floats) -> Signal:
    piece = signal.edges.searchsorted(edges[:-1], side="right") - 1
    slopes = signal.slopes[piece]
    return piecewise(edges, signal.levels[piece] + slopes * (edges[:-1] - signal.edges[piece]), slopes)


def _steady_tables(chain: Chain, weights: Floats) -> AliasTables:
    """For rates that do not change."""
    chain, target = _drawable(chain)
    columns = aligned_zeros((target.size, 4), np.float64)
    _fill_columns(_bounds(chain, weights[None, 1:], weights[None, 1:]), target, columns)
    timetable = timetable_of(piecewise([0, math.inf], [0]), STEADY, np.array([[math.inf, ROUNDER, 0]]))
    none = np.zeros((0, 0, 4))
    return AliasTables(timetable, len(target), target.shape[1], columns, np.zeros((0, 4)), none, none, none)


def _driven_tables(chain: Chain, weights: Sequence[Signal], origin: float) -> AliasTables:
    """For the weights of terms 1, 2, ...: a single sine, or tables with the same edges."""
    (chain, target), first = _drawable(chain), weights[0]
    groups = math.ceil((len(weights) - 1) / 4)
    most = int(np.clip(_WORDS_FOR_SETS / (target.size * (8 + 4 * groups)), 1, _MAX_SETS))
    set_of_piece = _sets(chain, weights, most)
    sets = int(set_of_piece.max()) + 1
    lows, highs = np.transpose([signal.piece_bounds for signal in weights], (1, 2, 0))
    columns, proposals = (aligned_zeros((sets * target.size, 4), np.float64) for _ in range(2))
    terms = aligned_zeros((groups, len(proposals), 4), np.float64)
    for index in range(sets):
        rows = slice(index * target.size, (index + 1) * target.size)
        bounds = _bounds(chain, lows[set_of_piece == index], highs[set_of_piece == index])
        _fill_columns(bounds, np.arange(rows.start, rows.stop).reshape(target.shape), columns[rows])
        proposals[rows, 0] = target.ravel().view(np.float64)
        for term, table in enumerate(chain.table):
            share = np.divide(np.pad(table, [(0, 0), (0, 1)]), np.where(bounds > 0, bounds, math.inf)).ravel()
            if term < 2:
                proposals[rows, 1 + term] = share
            else:
                terms[(term - 2) // 4, rows, (term - 2) % 4] = share
    levels, slopes = (aligned_zeros((groups, len(first.levels), 4), np.float64) for _ in range(2))
    for index, signal in enumerate(weights[1:]):
        levels[index // 4, :, index % 4], slopes[index // 4, :, index % 4] = signal.levels, signal.slopes
    last = np.flatnonzero(np.diff(set_of_piece, append=-1))
    stages = np.column_stack([first.edges[last + 1], ROUNDER + target.size * set_of_piece[last], 0 * last])
    timetable = timetable_of(first, SINE if first.amplitude else TABLE, stages, origin)
    return AliasTables(timetable, len(target), target.shape[1], columns, proposals, terms, levels, slopes)


def _drawable(chain: Chain) -> tuple[Chain, Ints]:
    """The chain less the bursts that are too rare for 52 random bits, and its targets with the idle state."""
    kept = np.arange(len(chain.target)) == 0
    for term in chain.table:
        kept |= (np.abs(term) > 1e-18 * np.abs(term).sum(axis=0)).any(axis=1)
    if not kept.all():
        chain = replace(chain, target=chain.target[kept], table=chain.table[:, kept])
    words = chain.target.size * (3 + len(chain.table))
    fits_in_memory("The simulator's tables", words, "choose a smaller system or a nearer threshold")
    return chain, np.column_stack([chain.target, np.full(len(chain.target), chain.size)]).astype(np.int64)


def _sets(chain: Chain, weights: Sequence[Signal], most: int) -> Ints:
    """The set of columns for each piece of the weights, by the size of a typical total rate in its stage."""
    totals = chain.table.sum(axis=1)
    usual = np.array([1, *(np.mean(signal.piece_bounds) for signal in weights)]) @ totals
    # The start counts as much as all other states, and no state counts for more because it is fast.
    shares = (chain.first + 1 / len(usual)) / np.where(usual > 1e-100, usual, math.inf)
    typical = totals @ shares / max(shares.sum(), 1e-300)
    total = weights[0]._replace(
        levels=typical[0] + typical[1:] @ [signal.levels for signal in weights],
        slopes=typical[1:] @ [signal.slopes for signal in weights],
        amplitude=typical[1] * weights[0].amplitude,
    )
    ends, _, highs = stages_of(total, waste_rate=1.0).T
    size = np.log2(np.maximum(highs, 1e-9 * highs.max()) + 1e-300)[np.searchsorted(ends, total.edges[1:])]
    width = 0.5
    while len(np.unique(rounded := np.floor((size.max() - size) / width))) > most:
        width *= 2
    return np.unique(rounded, return_inverse=True)[1].astype(np.int64)


def _bounds(chain: Chain, lows: Floats, highs: Floats) -> Floats:
    """[channel, state]: no rate is higher while the weights lie in any of the boxes lows[i] to highs[i]."""
    channels, size = chain.target.shape
    bounds, sizes = np.zeros((channels, size + 1)), np.abs(chain.table)
    # Terms move together, so one box around all would hold many weights that never occur.
    boxes = max(1, min(len(lows), 8 * lows.shape[1] - 7, 32))
    for low, high in zip(np.array_split(lows, boxes), np.array_split(highs, boxes), strict=True):
        low, high = np.append(1.0, low.min(axis=0)), np.append(1.0, high.max(axis=0))
        middle, spread = (high + low) / 2, (high - low) / 2
        bound = np.tensordot(middle, chain.table, 1) + np.tensordot(spread, sizes, 1)
        bound[bound < np.tensordot(1e-12 * np.abs(middle), sizes, 1)] = 0  # terms that cancel leave a trace
        np.maximum(bounds[:, :-1], bound, out=bounds[:, :-1])
    bounds[:, chain.at_ceiling] = 0
    return bounds


@jit
def _fill_columns(rates: Floats, outcomes: Ints, columns: Floats) -> None:
    """Vose's construction: each channel that is short of a column is filled up from one that has too much."""
    channels, states = rates.shape
    bits = columns.view(np.int64)
    share, order = np.empty(channels), np.empty(channels, np.int64)
    for state in range(states):
        total, short, full = 0.0, 0, channels  # order[:short] are short, and order[full:] are not
        for channel in range(channels):
            total += rates[channel, state]
        for channel in range(channels):
            row = channel * states + state
            columns[row, 0], columns[row, 1] = 1 / total, 1.0
            bits[row, 2] = bits[row, 3] = outcomes[channel, state]
            share[channel] = rates[channel, state] / total * channels
            if share[channel] < 1:
                order[short] = channel
                short += 1
            else:
                full -= 1
                order[full] = channel
        while short and full < channels:
            taker, giver = order[short - 1], order[full]
            columns[taker * states + state, 1] = (taker + share[taker]) / channels
            bits[taker * states + state, 3] = outcomes[giver, state]
            share[giver] -= 1 - share[taker]
            if share[giver] < 1:
                order[short - 1] = giver
                full += 1
            else:
                short -= 1


@lean
def _alias_step(
    tables: AliasTables, steady: bool, n: Vector, t: Vector, first_row: Vector, stream: Stream
) -> tuple[Vector, Vector, Vector, Stream]:
    """The new state, whether it differs, the new time and the stream."""
    wait, chance, stream = draw(stream)
    column = multiply_add(floor(chance * tables.channels), tables.states, first_row)
    mean_wait, cut, below, above = gather4(tables.columns, reinterpret(column) - ROUNDER_BITS + n)
    new, t = reinterpret(where(chance < cut, below, above)), multiply_add(wait, mean_wait, t)
    if not steady:
        target, share, gain, _ = gather4(tables.proposals, new)
        since = t - tables.timetable.origin
        if tables.timetable.kind == SINE:
            share = multiply_add(sine(tables.timetable.signal, 0, since), gain, share)
        else:
            weight, piece, since = look_up(tables.timetable.signal, 0, since)
            share = multiply_add(weight, gain, share)
            for group in range(len(tables.terms)):
                terms = gather4(tables.terms[group], new)
                levels, slopes = gather4(tables.levels[group], piece), gather4(tables.slopes[group], piece)
                share = share + multiply_add(since, _dot(terms, slopes), _dot(terms, levels))
        chance, stream = draw_uniform(stream)
        new = where(chance < share, reinterpret(target), n)
    return new, where(new != n, 1, 0), t, stream


@lean
def _dot(a: tuple[Vector, ...], b: tuple[Vector, ...]) -> Vector:
    return multiply_add(a[0], b[0], a[1] * b[1]) + multiply_add(a[2], b[2], a[3] * b[3])


# The loop.

Tables = LadderTables | AliasTables

_BLOCK = 32  # steps between two looks at the lanes
_BLOCKS_PER_CALL = 20_000  # some hundredths of a second


class _TableLanes(NamedTuple):
    n: Ints
    """The log: state n[k, lane] holds from t[k, lane] on. Row _BLOCK is the present."""
    t: Floats
    streams: Ints
    events: Ints
    alarm: Floats
    """The time after which a lane must be looked at."""
    bounds: Floats
    """The two numbers that the lane's stage holds for the step."""
    stage_end: Floats
    stage: Ints
    """Stages are counted on through the periods."""
    run: Ints
    """−1 in an idle lane."""
    output: Ints
    counts: Ints
    """How many runs have begun here, how many have ended, and the number of blocks."""


def simulate_share(tables: Tables, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often."""
    lanes = _TableLanes(
        n=aligned_zeros((_BLOCK + 1, LANES), np.int64),
        t=aligned_zeros((_BLOCK + 1, LANES), np.float64),
        streams=aligned_zeros((4, LANES), np.int64),
        counts=np.zeros(3, np.int64),
        **{name: aligned_zeros(LANES, np.float64) for name in ("alarm", "stage_end")},
        bounds=aligned_zeros((2, LANES), np.float64),
        **{name: aligned_zeros(LANES, np.int64) for name in ("events", "stage", "run", "output")},
    )
    fresh, cohort = True, cohort._replace(tally=np.zeros(2))
    while fresh or lanes.counts[1] < lanes.counts[0]:
        _advance(tables, cohort, lanes, fresh)
        fresh = False
        busy, seconds = lanes.run >= 0, tables.seconds_per_step * _BLOCK * LANES * int(lanes.counts[2])
        under_way = float((lanes.t[_BLOCK, busy] - cohort.clocks[lanes.run[busy]]).sum())
        yield Report(cohort.tally[0], int(lanes.events.sum()), seconds, cohort.tally[1] + under_way)


@jit
def _advance(tables: Tables, cohort: Cohort, lanes: _TableLanes, fresh: bool) -> None:
    _run_blocks(tables, cohort, lanes, fresh)


@lean
def _run_blocks(tables: Tables, cohort: Cohort, lanes: _TableLanes, fresh: bool) -> None:
    if fresh:
        for lane in range(LANES):
            _begin_run(tables.timetable, cohort, lanes, lane)
    for _ in range(_BLOCKS_PER_CALL):
        if tables.timetable.kind == STEADY:  # two copies of the loop, neither with this test in it
            _block(tables, lanes, True)
        else:
            _block(tables, lanes, False)
        lanes.counts[2] += 1
        due = lanes_of(load(lanes.t, _BLOCK) > load(lanes.alarm, 0))
        while due:
            _attend(tables.timetable, cohort, lanes, lowest_bit(due))
            due &= due - 1
        if lanes.counts[1] == lanes.counts[0]:
            return


@lean
def _block(tables: Tables, lanes: _TableLanes, steady: bool) -> None:
    n, t, stream = load(lanes.n, _BLOCK), load(lanes.t, _BLOCK), load_streams(lanes.streams)
    events = load(lanes.events, 0)
    store(lanes.n, 0, n)
    store(lanes.t, 0, t)
    for k in range(1, _BLOCK + 1):
        n, fired, t, stream = _step(tables, steady, n, t, lanes.bounds, stream)
        events = events + fired
        store(lanes.n, k, n)
        store(lanes.t, k, t)
    store(lanes.events, 0, events)
    store_streams(lanes.streams, stream)


def _step(*arguments: Any) -> Any:
    """The step for the shape of the chain. numba picks it by the tables' type, as it compiles."""


@overload(_step, jit_options={"forceinline": True, "_nrt": False})
def _choose_step(tables, steady, n, t, bounds, stream):  # type: ignore[no-untyped-def]
    if tables.instance_class is LadderTables:
        return lambda tables, steady, n, t, bounds, stream: _ladder_step(
            tables, steady, n, t, load(bounds, 0), load(bounds, 1), stream
        )
    return lambda tables, steady, n, t, bounds, stream: _alias_step(
        tables, steady, n, t, load(bounds, 0), stream
    )


@lean
def _attend(timetable: Timetable, cohort: Cohort, lanes: _TableLanes, lane: int) -> None:
    """Read a lane's log: record its outputs, then cut it at the end of its stage or of its run."""
    run = lanes.run[lane]
    end = min(lanes.stage_end[lane], end_of(cohort, run))
    when = output_time(cohort, run, lanes.output[lane])
    while when <= end and when < lanes.t[_BLOCK, lane]:
        record(cohort, run, lanes.output[lane], lanes.n[_row_at(lanes.t, lane, when), lane])
        lanes.output[lane] += 1
        when = output_time(cohort, run, lanes.output[lane])
    if lanes.t[_BLOCK, lane] <= end:
        lanes.alarm[lane] = min(when, end)
        return
    row = _row_at(lanes.t, lane, end)
    for k in range(row, _BLOCK):
        lanes.events[lane] -= lanes.n[k + 1, lane] != lanes.n[k, lane]
    n = lanes.n[row, lane]
    if cohort.resting[n] or end < lanes.stage_end[lane]:
        finish_run(cohort, run, lanes.output[lane], n, lanes.t[row, lane])
        lanes.counts[1] += 1
        _begin_run(timetable, cohort, lanes, lane)
    else:
        lanes.n[_BLOCK, lane], lanes.t[_BLOCK, lane] = n, end
        _enter_stage(timetable, lanes, lane, lanes.stage[lane] + 1)


@lean
def _row_at(t: Floats, lane: int, when: float) -> int:
    """The last row of the log that is no later than `when`, by bisection without branches."""
    row, step = 0, _BLOCK // 2
    while step:
        row += step * (t[row + step, lane] <= when)
        step //= 2
    return row


@lean
def _begin_run(timetable: Timetable, cohort: Cohort, lanes: _TableLanes, lane: int) -> None:
    run = take_run(cohort)
    if run < 0:
        # An idle lane rests in the extra last state of the tables, where nothing happens.
        lanes.run[lane], lanes.n[_BLOCK, lane] = -1, len(cohort.resting)
        _enter_stage(timetable, lanes, lane, 0)
        lanes.alarm[lane] = math.inf
        return
    lanes.counts[0] += 1
    open_stream(lanes.streams, lane, cohort.key, run)
    lanes.run[lane], lanes.output[lane] = run, first_output(cohort, run)
    lanes.n[_BLOCK, lane], lanes.t[_BLOCK, lane] = cohort.states[run], cohort.clocks[run]
    _enter_stage(timetable, lanes, lane, stage_at(timetable, cohort.clocks[run]) if cohort.clocks[run] else 0)


@lean
def _enter_stage(timetable: Timetable, lanes: _TableLanes, lane: int, stage: int) -> None:
    row = stage % len(timetable.stages)
    lanes.stage[lane], lanes.stage_end[lane], lanes.alarm[lane] = stage, stage_end(timetable, stage), -1.0
    lanes.bounds[0, lane], lanes.bounds[1, lane] = timetable.stages[row, 1], timetable.stages[row, 2]
