"""Plain runs on a table of states, 32 side by side.

Time dependence is treated by thinning (Lewis & Shedler 1979), which is exact. Proposals come at a constant
rate that bounds the true one, and each becomes an event or nothing, by the rates at its own time.

Every lane holds one run. The lanes take a block of steps with no test of any kind, and log their times and
states. Only then are the few lanes looked at that passed an output time or the end of their run: the log says
where they were at that moment. Output times therefore never touch a run's random numbers. Steps past the end
of a leg are dropped, which is exact because waiting has no memory.

First come the tables and the step of a ladder, then those of any chain, and then the loop that both share.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints, fits_in_memory
from ..._support.jit import by_type, jit, lean, lean_jit
from ...chain import Chain, Ladder
from ...environment import Era
from .. import vector
from ..sampler import Report
from ..signals import HIGH, LOW, Packed, packed, summarise, value_in_lanes
from ..streams import ROUNDER, ROUNDER_BITS, Stream, draw, load_streams, store_streams
from ..vector import LANES, Vector, aligned_zeros, gather4, in_fours, load, multiply_add, store, where
from .cohort import Cohort, begin_run, end_of, end_run, output_time, record

Step = tuple[Vector, Vector, Stream]
"""The states, the times and the stream after a step."""

_MOST_TERMS = 10  # more make a table slower than none
_MOST_CHANNELS = 1000  # more mean a burst's tail that the table has cut short
_MOST_PROPOSALS = 2.5  # for each step of a run with no table, which costs about as much as these


def suits(chain: Chain, era: Era) -> bool:
    """Whether runs do better in this table than with none.

    One bound serves a whole era, so brief strong peaks in it would waste most of the proposals.
    """
    if len(chain.table) > _MOST_TERMS or len(chain.target) > _MOST_CHANNELS or not era.forcing.tabulable:
        return False
    phi, shares = era.forcing.quadrature(min(era.duration, era.forcing.span), 1, 8)
    places = np.column_stack([chain.first, np.full(chain.size, 1 / chain.size)])  # the start, and anywhere
    totals = chain.drive.weights_for(phi) @ (chain.table.sum(axis=1) @ places)
    pieces = sum(len(part.signal.levels) for part in era.forcing.parts)  # with no table, each takes a step
    steps = shares @ totals + pieces / era.forcing.span
    return bool((totals <= _MOST_PROPOSALS * steps).all())


# On a ladder: up, down, or under a drive perhaps nothing.


class LadderTables(NamedTuple):
    signals: Packed
    origin: float
    """The time at which their own clock reads 0."""
    steady: bool
    low: float
    high: float
    """The least and the greatest φ."""
    rates: Floats
    odds: Floats
    """A row for each state, if φ is steady: the mean wait, and the chance of a step up."""
    seconds_per_step: float = 2e-9
    """In one lane; nominal."""


def ladder_rates(ladder: Ladder) -> Floats:
    """A row for each state: up, its gain, up + down, its gain. All 0 where a run rests, and in a last row."""
    up, total = ladder.table[:, 0], ladder.table.sum(axis=1)
    rates: Floats = in_fours(np.pad([*up, *total], [(0, 0), (0, 1)]))[0]
    rates[ladder.at_ceiling] = 0
    return rates


@np.errstate(all="ignore")  # where nothing can happen the chance is NaN, which fails the tests for both ways
def ladder_tables(ladder: Ladder, era: Era) -> LadderTables:
    rates, signals = ladder_rates(ladder), packed([ladder.drive.under(era.forcing).signal])
    low, high = summarise(signals, 0.0, min(era.duration, era.forcing.span))[[LOW, HIGH], 1]
    up, total = np.maximum(rates[:, ::2] + low * rates[:, 1::2], 0).T
    odds = np.column_stack([1 / total, up / total])
    return LadderTables(signals, era.start, low == high, low, high, rates, odds)


@lean
def _ladder_step(tables: LadderTables, steady: bool, n: Vector, t: Vector, stream: Stream) -> Step:
    wait, chance, stream = draw(stream)
    if steady:
        mean_wait, up = vector.gather2(tables.odds, n)
        return n + where(chance < up, 1, where(chance >= up, -1, 0)), multiply_add(wait, mean_wait, t), stream
    up, up_gain, total, total_gain = gather4(tables.rates, n)
    bound = multiply_add(where(total_gain > 0.0, tables.high, tables.low), total_gain, total)
    bound = where(bound > 0.0, bound, 0.0)
    t = t + wait / bound
    phi, chance = value_in_lanes(tables.signals, 0, t - tables.origin), chance * bound
    down = where(chance < multiply_add(phi, total_gain, total), -1, 0)
    return n + where(chance < multiply_add(phi, up_gain, up), 1, down), t, stream


# On any chain, at a cost that does not grow with the number of channels.
#
# Walker's alias method shares a state's total rate out among as many equal columns as there are channels,
# with at most two channels in a column. One uniform number then picks a column, and a side of its cut.
#
# Under a drive the columns are made from upper bounds of the rates, and the proposed channel is accepted with
# the probability rate/bound.

_TOLERANCE = 1e-6  # of a weight's range
_SLICES = 32  # of an era. Terms move together, so one bound for each would allow rates that never occur.


class AliasTables(NamedTuple):
    signals: Packed
    """The weights of terms 1, 2, ..."""
    origin: float
    steady: bool
    channels: int
    states: int
    """With a last one, in which nothing happens."""
    columns: Floats
    """Rows [column, state]: the mean wait, the cut, and the outcomes below and above it, as bits.

    An outcome is the next state, or under a drive the place at which a row of `proposals` begins.
    """
    proposals: Floats
    """Rows [channel, state]: the next state as bits, each term of the rate over its bound, and a 0."""
    seconds_per_step: float = 5e-9


def alias_tables(chain: Chain, era: Era) -> AliasTables:
    table, target = _drawable(chain)
    signals = packed(chain.drive.under(era.forcing).tabulated(era.duration, _TOLERANCE))
    edges = np.linspace(0, min(era.duration, era.forcing.span), _SLICES + 1 if len(table) > 2 else 2)
    boxes = np.array([summarise(signals, *ends)[[LOW, HIGH]] for ends in itertools.pairwise(edges)])
    steady = bool((boxes == boxes[0, 0]).all())
    bounds = _bounds(table, boxes[:1] if steady else boxes)
    outcomes, proposals = target, np.zeros((0, 4))
    if not steady:
        shares = table / np.where(bounds > 0, bounds, math.inf)
        proposals = np.dstack([target.view(np.float64), *shares, 0 * bounds]).reshape(target.size, -1)
        outcomes = np.arange(0, proposals.size, proposals.shape[1]).reshape(target.shape)
    channels, states = target.shape
    return AliasTables(signals, era.start, steady, channels, states, _columns(bounds, outcomes), proposals)


def _drawable(chain: Chain) -> tuple[Floats, Ints]:
    """The chain's table and targets with the idle state, less the bursts too rare for 52 random bits."""
    kept = np.arange(len(chain.target)) == 0
    for term in np.abs(chain.table):
        kept |= (term > 1e-18 * term.sum(axis=0)).any(axis=1)
    words = kept.sum() * chain.size * (3 + len(chain.table))
    fits_in_memory("The simulator's tables", words, "choose a smaller system or a nearer threshold")
    target = np.pad(chain.target[kept], [(0, 0), (0, 1)], constant_values=chain.size)
    return np.pad(chain.table[:, kept], [(0, 0), (0, 0), (0, 1)]), target.astype(np.int64, order="C")


def _bounds(table: Floats, boxes: Floats) -> Floats:
    """[channel, state]: no rate is higher while the weights lie in any of the boxes[i, low or high, term]."""
    bounds, sizes = np.zeros(table.shape[1:]), np.abs(table)
    for low, high in boxes:
        middle, spread = (high + low) / 2, (high - low) / 2
        bound = np.tensordot(middle, table, 1) + np.tensordot(spread, sizes, 1)
        bound[bound < np.tensordot(1e-12 * np.abs(middle), sizes, 1)] = 0  # terms that cancel leave a trace
        np.maximum(bounds, bound, out=bounds)
    return bounds


@np.errstate(all="ignore")  # where nothing can happen, the wait is infinite
def _columns(rates: Floats, outcomes: Ints) -> Floats:
    """`AliasTables.columns`, from the rates and the outcomes of each [channel, state]."""
    total, channels = rates.sum(axis=0), len(rates)
    shares, own = rates / total * channels, np.indices(rates.shape)[0]
    others = np.take_along_axis(outcomes, _fill_up(shares, own.copy()), axis=0)
    waits, cuts = np.tile(1 / total, channels), (own + shares) / channels
    return in_fours([waits, cuts, outcomes.view(np.float64), others.view(np.float64)]).reshape(-1, 4)


@jit
def _fill_up(shares: Floats, givers: Ints) -> Ints:
    """Vose's construction: each channel that is short of a column is filled up from one that has too much.

    shares[channel, state] is in columns, and ends as the part of its own column that the channel keeps.
    """
    for state in range(shares.shape[1]):
        share = shares[:, state]
        short = [channel for channel in range(len(share)) if share[channel] < 1]
        full = [channel for channel in range(len(share)) if share[channel] >= 1]
        while short and full:
            taker, giver = short.pop(), full[-1]
            givers[taker, state] = giver
            share[giver] -= 1 - share[taker]
            if share[giver] < 1:
                short.append(full.pop())
    return givers


@lean
def _alias_step(tables: AliasTables, steady: bool, n: Vector, t: Vector, stream: Stream) -> Step:
    wait, chance, stream = draw(stream)
    column = multiply_add(vector.floor(chance * tables.channels), tables.states, ROUNDER)
    mean_wait, cut, below, above = gather4(tables.columns, vector.reinterpret(column) - ROUNDER_BITS + n)
    outcome, t = vector.reinterpret(where(chance < cut, below, above)), multiply_add(wait, mean_wait, t)
    if steady:
        return outcome, t, stream
    target, share, gain, _ = vector.window4(tables.proposals, outcome)
    share = multiply_add(value_in_lanes(tables.signals, 0, t - tables.origin), gain, share)
    for m in range(1, len(tables.signals.rows)):
        _, _, gain, _ = vector.window4(tables.proposals, outcome + m)
        share = multiply_add(value_in_lanes(tables.signals, m, t - tables.origin), gain, share)
    _, chance, stream = draw(stream)
    return where(chance < share, vector.reinterpret(target), n), t, stream


# The loop.

Tables = LadderTables | AliasTables
_step = by_type({LadderTables: _ladder_step, AliasTables: _alias_step})

_BLOCK = 32  # steps between two looks at the lanes
_BLOCKS_PER_CALL = 20_000  # some hundredths of a second


class _TableLanes(NamedTuple):
    n: Ints
    """The log: state n[k, lane] holds from t[k, lane] on. Row _BLOCK is the present."""
    t: Floats
    events: Ints
    alarm: Floats
    """The time after which a lane must be looked at; infinite if it is idle."""


def simulate_share(tables: Tables, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often."""
    n, t = aligned_zeros((_BLOCK + 1, LANES), np.int64), aligned_zeros((_BLOCK + 1, LANES), np.float64)
    lanes, steps = _TableLanes(n, t, events=np.zeros(LANES, np.int64), alarm=np.zeros(LANES)), 0
    while not cohort.finished:
        steps += _advance(tables, cohort, lanes) * _BLOCK * LANES
        cohort.note_progress(lanes.t[_BLOCK])
        yield Report(events=int(lanes.events.sum()), seconds=steps * tables.seconds_per_step)


@lean_jit
def _advance(tables: Tables, cohort: Cohort, lanes: _TableLanes) -> int:
    """Take some blocks of steps, and return their number."""
    for lane in range(0 if cohort.taken[0] else LANES):
        _fill_lane(cohort, lanes, lane)
    blocks = 0
    while blocks < _BLOCKS_PER_CALL and vector.lanes_of(load(lanes.alarm, 0) < math.inf):
        if tables.steady:  # two copies of the loop, neither with this test in it
            _block(tables, lanes, cohort.streams, True)
        else:
            _block(tables, lanes, cohort.streams, False)
        blocks += 1
        due = vector.lanes_of(load(lanes.t, _BLOCK) > load(lanes.alarm, 0))
        while due:
            _attend(cohort, lanes, vector.lowest_bit(due))
            due &= due - 1
    return blocks


@lean
def _block(tables: Tables, lanes: _TableLanes, streams: Ints, steady: bool) -> None:
    n, t, stream = load(lanes.n, _BLOCK), load(lanes.t, _BLOCK), load_streams(streams)
    events = load(lanes.events, 0)
    store(lanes.n, 0, n)
    store(lanes.t, 0, t)
    for k in range(1, _BLOCK + 1):
        new, t, stream = _step(tables, steady, n, t, stream)
        n, events = new, events + where(new != n, 1, 0)
        store(lanes.n, k, n)
        store(lanes.t, k, t)
    store(lanes.events, 0, events)
    store_streams(streams, stream)


@lean
def _attend(cohort: Cohort, lanes: _TableLanes, lane: int) -> None:
    """Read a lane's log: record its outputs, and cut it at the end of its run."""
    states, times = lanes.n[:, lane], lanes.t[:, lane]
    now, end, when = times[_BLOCK], end_of(cohort, lane), output_time(cohort, lane)
    while when <= end and when < now:
        row = np.searchsorted(times[1:], when, side="right")  # row 0 also stands for the times before 0
        record(cohort, lane, cohort.counts[states[row]])
        when = output_time(cohort, lane)
    lanes.alarm[lane] = min(when, end)
    if now > end:
        row = np.searchsorted(times[1:], end, side="right")
        for k in range(row, _BLOCK):
            lanes.events[lane] -= states[k + 1] != states[k]
        n = cohort.states[cohort.run[lane]] = states[row]
        end_run(cohort, lane, cohort.counts[n], times[row], cohort.ends[n])
        _fill_lane(cohort, lanes, lane)


@lean
def _fill_lane(cohort: Cohort, lanes: _TableLanes, lane: int) -> None:
    """Begin the next run. With none left, the lane rests in the tables' last state, where nothing happens."""
    run = begin_run(cohort, lane)
    if run < 0:
        lanes.n[_BLOCK, lane], lanes.alarm[lane] = len(cohort.ends), math.inf
    else:
        lanes.n[_BLOCK, lane], lanes.t[_BLOCK, lane] = cohort.states[run], cohort.clocks[run]
        lanes.alarm[lane] = -math.inf
