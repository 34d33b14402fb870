"""A guided run: how it is steered, and how it is weighted.

Each rate is multiplied by the ratio ρ = h(target)/h(state). The guide h is known at the edges of some
intervals of time. Before each proposal, ρ is interpolated to about the time at which the proposal will come,
and then held. The true rates are not held, and are followed exactly, by thinning. So the weight of a run is

    exp ∫(guided total rate − true total rate) dt / Π ρ,

with the product over its events. A payoff for each unit of time survived is one more channel, of rate
ρ = payoff/h(state), which ends the run.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support import Floats, Ints
from ..._support.jit import jit, lean, subroutine
from ..sampler import Report
from ..signals import Packed, expand, weight_and_integral
from ..streams import draw, load_stream, load_streams, next_bits, open_stream, store_stream, store_streams
from ..vector import LANES, store

ALIKE = 16.0
"""Where h changes by less than this factor in an interval, its ratios are interpolated; else h itself is."""
LARGE_PRODUCT = 1e15
"""A product of ratios is moved into the log weight once it, or its inverse, is past this."""


class Stage(NamedTuple):
    """A chain and its guide, over some intervals of time in which the payoff does not jump."""

    target: Ints
    """[state, channel], for the states that have not switched."""
    table: Floats
    """[state, channel, term], likewise."""
    weights: Packed
    """Of the terms."""
    edges: Floats
    low: Floats
    """[interval, term]: the bounds of the terms' weights."""
    high: Floats
    h: Floats
    """[edge, column]. The columns are the payoff for a unit of time, h of each state, and a spare one.

    h is positive, but in switched states that pay nothing.
    """
    on_ladder: bool = False


class GuidedRuns(NamedTuple):
    state: Ints
    clock: Floats
    log_weight: Floats
    paid_for_time: Ints
    """1 for a run that has ended by the channel of the running payoff."""
    streams: Ints
    """[run, word, 1]."""


def start_runs(states: Ints, log_weights: Floats, key: Ints) -> GuidedRuns:
    count = len(states)
    runs = GuidedRuns(
        states, np.zeros(count), log_weights, np.zeros(count, np.int64), np.zeros((count, 4, 1), np.int64)
    )
    _open_streams(runs.streams, key)
    return runs


@jit
def _open_streams(streams: Ints, key: Ints) -> None:
    for run in range(len(streams)):
        open_stream(streams[run], 0, key, run)


@lean
def is_active(stage: Stage, runs: GuidedRuns, run: int) -> bool:
    alive = runs.state[run] < len(stage.target) and not runs.paid_for_time[run]
    return bool(alive and runs.clock[run] < stage.edges[-1])


@lean
def shares_of_edges(left: Any, proposals: Any) -> tuple[Any, Any]:
    """How to mix h at an interval's two edges, up to a common factor. The arguments may be vectors.

    `left` is the share of the interval that is left, in which so many `proposals` are due. The mix looks
    ahead by one wait, or by half of what is left if that is shorter. Neither edge's share is ever 0.
    """
    return left * (1.0 + proposals), (1.0 - left) * (2.0 + proposals) + left


# The kernel for any chain, which takes one run after another. A vector would gain a fifth under a drive, but
# take three times as long at constant rates, where an exact guide needs too few runs to fill its lanes.

_BLOCK = 256  # proposals, whose random numbers are drawn together
_WORK_PER_CALL = 2**23  # proposals × channels × terms: some hundredths of a second

_Stretch = tuple[Any, float, int, float, int, bool]
"""The state, the time, the random numbers used, the log weight, the events, and whether time has paid."""


class _Scratch(NamedTuple):
    lanes: Ints
    randoms: Floats
    series: Floats
    work: Floats


def cross(stage: Stage, runs: GuidedRuns, first: int, last: int) -> Iterator[Report]:
    """Take the runs from `first` up to `last` through a stage. A report's `done` counts runs."""
    begin, end = stage.edges[0], stage.edges[-1]
    _, channels, terms = stage.table.shape
    work = np.zeros((5, max(channels, terms)))
    scratch = _Scratch(np.zeros((4, LANES), np.int64), np.zeros(2 * _BLOCK), np.zeros((terms, 5)), work)
    run, events, blocks = first, 0, _WORK_PER_CALL // (_BLOCK * channels * terms) + 1
    while run < last:
        run, more = _advance_runs(stage, runs, run, last, blocks, scratch)
        events += more
        part = (runs.clock[run] - begin) / (end - begin) if run < last else 0.0
        yield Report(run - first + max(part, 0.0), events)


@subroutine
def _refill(lanes: Ints, randoms: Floats) -> None:
    """Exponential numbers into the first half of `randoms`, and uniform ones into the second."""
    stream = load_streams(lanes)
    for row in range(_BLOCK // LANES):
        exponential, uniform, stream = draw(stream)
        store(randoms, row, exponential)
        store(randoms, row + _BLOCK // LANES, uniform)
    store_streams(lanes, stream)


@lean
def _expand_all(stage: Stage, t: float, series: Floats) -> float:
    holds = math.inf
    for m in range(1, stage.table.shape[2]):
        holds = min(holds, expand(stage.weights, m, t, series))
    return holds


@lean
def _in_interval(stage: Stage, k: int, n: Any, t: float, used: int, scratch: _Scratch) -> _Stretch:
    """Go on in interval k until it ends, the run does, or the random numbers are used up."""
    target, table, randoms, series = stage.target, stage.table, scratch.randoms, scratch.series
    alive, channels, terms = table.shape
    early, late, low, high = stage.h[k, 1:], stage.h[k + 1, 1:], stage.low[k], stage.high[k]
    end, per_width = stage.edges[k + 1], 1 / (stage.edges[k + 1] - stage.edges[k])
    sums, ratios, excess = scratch.work[0], scratch.work[1], scratch.work[2]
    weights, integrals = scratch.work[3], scratch.work[4]
    origin, holds, log_weight, product, events = t, _expand_all(stage, t, series), 0.0, 1.0, 0
    for m in range(1, terms):
        integrals[m] = series[m, 0]
    while used < _BLOCK and n < np.uint64(alive) and 1 / LARGE_PRODUCT < product < LARGE_PRODUCT:
        proposals = 0.0
        for c in range(channels):
            proposals += table[n, c, 0]
        a, b = shares_of_edges((end - t) * per_width, proposals * (end - t)) if per_width else (1.0, 0.0)
        growth = late[n] / early[n]
        a *= growth if 1 / ALIKE < growth < ALIKE else 1.0
        inverse, bound = 1 / (a * early[n] + b * late[n]), 0.0
        steady_excess = paying = (a * stage.h[k, 0] + b * stage.h[k + 1, 0]) * inverse
        for m in range(1, terms):
            excess[m] = 0.0
        for c in range(channels):
            goal = np.uint64(target[n, c])
            ratio, most = (a * early[goal] + b * late[goal]) * inverse, table[n, c, 0]
            steady_excess += most * (ratio - 1)
            for m in range(1, terms):
                most += max(low[m] * table[n, c, m], high[m] * table[n, c, m])
                excess[m] += table[n, c, m] * (ratio - 1)
            sums[c], ratios[c] = bound, ratio
            bound += max(most, 0.0) * ratio
        total = bound + paying
        wait, mark, used = randoms[used] / total, randoms[used + _BLOCK] * total, used + 1
        over = not wait < end - t
        wait, t = (end - t, end) if over else (wait, t + wait)
        log_weight += steady_excess * wait
        if t - origin >= holds:
            origin, holds = t, _expand_all(stage, t, series)
        for m in range(1, terms):
            s = series[m]
            weights[m], integral = weight_and_integral(s[0], s[1], s[2], s[3], s[4], t - origin)
            log_weight, integrals[m] = log_weight + excess[m] * (integral - integrals[m]), integral
        if over:
            break
        if mark >= bound and paying > 0:
            return n, t, used, log_weight - math.log(product * paying), events, True
        chosen = np.uint64(0)
        for c in range(1, channels):
            chosen += np.uint64(sums[c] <= mark)
        rate = table[n, chosen, 0]
        for m in range(1, terms):
            rate += weights[m] * table[n, chosen, m]
        if mark - sums[chosen] < rate * ratios[chosen]:
            n, product, events = np.uint64(target[n, chosen]), product * ratios[chosen], events + 1
    return n, t, used, log_weight - math.log(product), events, False


@lean
def _advance(
    stage: Stage, runs: GuidedRuns, run: int, k: int, blocks: int, scratch: _Scratch
) -> tuple[int, int]:
    """Take one run on from its interval k, with up to so many blocks. Returns its blocks and events."""
    stream = load_stream(runs.streams[run])
    for word in range(4):
        for lane in range(LANES):
            bits, stream = next_bits(stream)
            scratch.lanes[word, lane] = np.int64(bits)
    store_stream(runs.streams[run], stream)
    n, t, used, drawn, events = np.uint64(runs.state[run]), runs.clock[run], _BLOCK, 0, 0
    while is_active(stage, runs, run) and (used < _BLOCK or drawn < blocks):
        if used == _BLOCK:
            _refill(scratch.lanes, scratch.randoms)
            used, drawn = 0, drawn + 1
        n, t, used, log_weight, more, paid = _in_interval(stage, k, n, t, used, scratch)
        runs.log_weight[run] += log_weight
        runs.state[run], runs.clock[run], runs.paid_for_time[run] = n, t, paid
        k, events = k + (t >= stage.edges[k + 1]), events + more
    return drawn, events


@jit
def _advance_runs(
    stage: Stage, runs: GuidedRuns, run: int, last: int, blocks: int, scratch: _Scratch
) -> tuple[int, int]:
    """Work through about so many blocks; return the first run that is not through, and the events.

    A run pauses only after as many blocks of its own, so it does not depend on which runs share a call.
    """
    drawn = events = 0
    while run < last and drawn < blocks:
        if is_active(stage, runs, run):
            k = np.searchsorted(stage.edges, runs.clock[run], side="right") - 1
            more_blocks, more_events = _advance(stage, runs, run, k, blocks, scratch)
            drawn, events = drawn + more_blocks, events + more_events
        else:
            run += 1
    return run, events
