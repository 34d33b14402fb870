"""A guided run: how it is steered, and how it is weighted.

Each rate is multiplied by the ratio ρ = h(target)/h(state). The guide h is known at the edges of some
intervals of time. Before each proposal, ρ is interpolated to about the time at which the proposal will come,
and then held. The true rates are not held, and are followed exactly, by thinning. So the weight of a run is

    exp ∫(guided total rate − true total rate) dt / Π ρ,

with the product over its events. A payoff for each unit of time survived is one more channel, of rate
ρ = payoff/h(state), which ends the run in the state PAID.

`_steps` does this for one run on any chain, and `_ladder_steps` for 32 runs at once on a ladder. Each run or
lane has a random stream of its own, and the same runs always share a vector, so no result depends on the
threads.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..._support import Floats, Ints
from ..._support.jit import jit, lean
from ..sampler import Report
from ..signals import Packed, read, read_lanes
from ..streams import draw, load_streams, minus_log, next_uniform, store_streams
from ..vector import LANES, gather2, gather4, lanes_of, load, multiply_add, spread, store, where, window4

PAID = 2**62
_ALIKE = 16.0  # where h changes by less in an interval, its ratios are interpolated; else h itself is
_LARGE_PRODUCT = 1e15  # of ratios: past this, or its inverse, it is moved into the log weight
_CACHE_LINE = 8  # runs: threads that wrote to the same line would slow each other
_CHANNELS_PER_EVENT = 32  # to read so many takes about as long as the rest of a step
_STEPS = 256  # at a time, after which a run's state is stored
_WORK_PER_CALL = 2**22  # proposals × channels × terms, or proposals × lanes: some hundredths of a second


class Stage(NamedTuple):
    """A chain and its guide, over some intervals of time."""

    target: Ints
    """[state, channel], for the states that have not switched."""
    table: Floats
    """[state, channel, term], likewise."""
    weights: Packed
    """Of the terms after term 0."""
    intervals: Floats
    """A row for each: its end, 1/(its length), and the payoff for a unit of time at its two edges."""
    low: Floats
    """[interval, term]: the bounds of the terms' weights."""
    high: Floats
    h: Floats
    """[edge, column]. The columns are h of each state, with a spare one on either side.

    h is positive, but in switched states that pay nothing.
    """
    on_ladder: bool


class GuidedRuns(NamedTuple):
    state: Ints
    clock: Floats
    log_weight: Floats
    events: Ints
    interval: Ints
    """Of the present stage. It is past the last one when a run is through, or has ended."""
    streams: Ints
    """[run // LANES, word, run % LANES]."""


def start_runs(states: Ints, log_weights: Floats, rng: np.random.Generator) -> GuidedRuns:
    streams = rng.integers(-(2**63), 2**63, (math.ceil(len(states) / LANES), 4, LANES))
    clocks = np.zeros(len(states))
    return GuidedRuns(states, clocks, log_weights, np.zeros_like(states), np.zeros_like(states), streams)


def crossings(stage: Stage, runs: GuidedRuns, workers: int) -> list[Iterator[Report]]:
    """Tasks that each take a share of the runs through a stage. A report's `done` counts runs."""
    count, intervals = len(runs.state), len(stage.low)
    if stage.on_ladder:  # the shares must not depend on the workers, and small ones would leave lanes idle
        advance, share = _advance_on_ladder, LANES * min(math.ceil(count / LANES / 4), 16)
    else:
        advance, share = _advance, _CACHE_LINE * math.ceil(count / _CACHE_LINE / workers)
    runs.interval[:] = 0

    def task(first: int, last: int) -> Iterator[Report]:
        done, before = 0.0, runs.events[first:last].sum()
        while done < last - first:
            advance(stage, runs, first, last)
            done = runs.interval[first:last].sum() / intervals
            yield Report(float(done), int(runs.events[first:last].sum() - before))

    return [task(first, min(first + share, count)) for first in range(0, count, share)]


@lean
def _shares_of_edges(left: Any, proposals: Any) -> tuple[Any, Any]:
    """How to mix h at an interval's two edges, up to a common factor. The arguments may be vectors.

    `left` is the share of the interval that is left, in which so many `proposals` are due. The mix looks
    ahead by one wait, or by half of what is left if that is shorter. Neither edge's share is ever 0.
    """
    return left * (1.0 + proposals), (1.0 - left) * (2.0 + proposals) + left


# Any chain, one run after another. A vector would gain a fifth under a drive, but take three times as long
# at constant rates, where an exact guide needs too few runs to fill its lanes.


@jit
def _advance(stage: Stage, runs: GuidedRuns, first: int, last: int) -> None:
    _, channels, terms = stage.table.shape
    scratch, steps = np.zeros((5, max(channels, terms))), 0
    for run in range(first, last):
        while runs.interval[run] < len(stage.low) and steps * channels * terms < _WORK_PER_CALL:
            steps += _steps(stage, runs, run, scratch)


@lean
def _steps(stage: Stage, runs: GuidedRuns, run: int, scratch: Floats) -> int:
    """Take a run on within its interval, and return the number of proposals."""
    target, table, k = stage.target, stage.table, runs.interval[run]
    alive, channels, terms = table.shape
    early, late, low, high = stage.h[k, 1:], stage.h[k + 1, 1:], stage.low[k], stage.high[k]
    end, per_width, pay_early, pay_late = stage.intervals[k]
    sums, ratios, excess, weights, areas = scratch[0], scratch[1], scratch[2], scratch[3], scratch[4]
    words = runs.streams[run // LANES, :, run % LANES :]
    n, t, log_weight = runs.state[run], runs.clock[run], runs.log_weight[run]
    for m in range(1, terms):
        areas[m] = read(stage.weights, m - 1, t)[0]
    steps = 0
    while steps < _STEPS and n < alive and t < end:
        steps += 1
        # The guide, for now: a·early + b·late. An endless interval has only one h.
        proposals = table[n, :, 0].sum() * (end - t)
        a, b = _shares_of_edges((end - t) * per_width, proposals) if per_width else (1.0, 0.0)
        growth = late[n] / early[n]
        a *= growth if 1 / _ALIKE < growth < _ALIKE else 1.0
        inverse = 1 / (a * early[n] + b * late[n])
        paying = (a * pay_early + b * pay_late) * inverse

        # A bound on each guided rate, and by how much each term's total exceeds the true one.
        bound = 0.0
        excess[:terms] = 0.0
        for c in range(channels):
            ratio, most = (a * early[target[n, c]] + b * late[target[n, c]]) * inverse, 0.0
            for m in range(terms):
                most += max(low[m] * table[n, c, m], high[m] * table[n, c, m])
                excess[m] += table[n, c, m] * (ratio - 1)
            sums[c], ratios[c] = bound, ratio
            bound += max(most, 0.0) * ratio

        # The wait, which the interval's end may cut short.
        wait = -math.log(next_uniform(words)) / (bound + paying)
        inside = wait < end - t
        wait, t = (wait, t + wait) if inside else (end - t, end)
        log_weight += (excess[0] + paying) * wait
        for m in range(1, terms):
            area, weights[m], _, _ = read(stage.weights, m - 1, t)
            log_weight += excess[m] * (area - areas[m])
            areas[m] = area

        # The proposal: the payoff, an event, or nothing.
        mark, c = next_uniform(words) * (bound + paying), 0
        for later in range(1, channels):
            c += sums[later] <= mark
        rate = table[n, c, 0]
        for m in range(1, terms):
            rate += weights[m] * table[n, c, m]
        if inside and mark >= bound and paying > 0:
            n, log_weight = PAID, log_weight - math.log(paying)
        elif inside and mark - sums[c] < rate * ratios[c]:
            n, log_weight = target[n, c], log_weight - math.log(ratios[c])
    runs.state[run], runs.clock[run], runs.log_weight[run] = n, t, log_weight
    # Every step counts, and more than once among many bursts, so that `max_events` limits the work.
    runs.events[run] += steps * math.ceil(channels / _CHANNELS_PER_EVENT)
    runs.interval[run] = k + (t >= end) if n < alive else len(stage.low)
    return steps


# A ladder, with a run in each lane of a vector. Runs take turns in the first row of their share.


@jit
def _advance_on_ladder(stage: Stage, runs: GuidedRuns, first: int, last: int) -> None:
    steps, flat = 0, np.array_equal(stage.low, stage.high)
    while steps * LANES < _WORK_PER_CALL and runs.interval[first:last].min() < len(stage.low):
        waiting = first + LANES
        for run in range(first, first + LANES):
            while runs.interval[run] == len(stage.low) and waiting < last:  # it is through, so it makes way
                _swap(runs, run, waiting)
                waiting += 1
        steps += _ladder_steps(stage, runs, first // LANES, flat)


@lean
def _swap(runs: GuidedRuns, i: int, j: int) -> None:
    """Each place keeps its random stream."""
    for whole in (runs.state, runs.events, runs.interval):
        whole[i], whole[j] = whole[j], whole[i]
    for real in (runs.clock, runs.log_weight):
        real[i], real[j] = real[j], real[i]


@lean
def _ladder_steps(stage: Stage, runs: GuidedRuns, row: int, flat: bool) -> int:
    """As `_steps`, for a row of runs, each in an interval of its own. A `flat` φ is constant in each."""
    alive, intervals, width = len(stage.table), len(stage.low), stage.h.shape[1]
    state, t, log_weight = load(runs.state, row), load(runs.clock, row), load(runs.log_weight, row)
    k, events, stream = load(runs.interval, row), load(runs.events, row), load_streams(runs.streams[row])
    area, end, product = read_lanes(stage.weights, 0, t)[0], spread(math.inf), spread(1.0)
    steps, due = 0, True
    while True:
        if due:  # a run has ended or crossed an edge, or its product of ratios is far from 1
            log_weight, product = log_weight + minus_log(product), spread(1.0)
            k = where(state < alive, where(t >= end, k + 1, k), intervals)
            k, busy = where(k < intervals, k, intervals), lanes_of(k < intervals)
            if not busy or steps >= _STEPS:
                break
            present = where(k < intervals, k, 0)  # a lane that waits must still read some row
            end, per_width, pay_early, pay_late = gather4(stage.intervals, present)
            low, high = gather2(stage.low, present)[1], gather2(stage.high, present)[1]
            end, offset = where(k < intervals, end, t), present * width
        n, left = where(state < alive, state, 0), end - t
        up, up_gain, down, down_gain = gather4(stage.table, n)

        # The guide's ratios for a step up, for a step down and for the payoff.
        early_below, early, early_above, _ = window4(stage.h, n + offset)
        late_below, late, late_above, _ = window4(stage.h, n + offset + width)
        a, b = _shares_of_edges(left * per_width, left * (up + down))
        growth = late / early
        a = a * where(growth < _ALIKE, where(growth > 1 / _ALIKE, growth, 1.0), 1.0)
        inverse = 1.0 / multiply_add(a, early, b * late)
        above = multiply_add(a, early_above, b * late_above) * inverse
        below = multiply_add(a, early_below, b * late_below) * inverse
        paying = multiply_add(a, pay_early, b * pay_late) * inverse

        # The wait.
        rising = multiply_add(up_gain, where(up_gain > 0.0, high, low), up) * above
        falling = multiply_add(down_gain, where(down_gain > 0.0, high, low), down) * below
        total = rising + falling + paying
        exponential, uniform, stream = draw(stream)
        wait = exponential / where(total > 0.0, total, 0.0)
        inside = wait < left
        t, wait = where(inside, t + wait, end), where(inside, wait, left)
        mark = where(inside, uniform * total, math.nan)  # which fails every test
        phi, swept = low, low * wait
        if not flat:
            area_before = area
            area, phi = read_lanes(stage.weights, 0, t)
            swept = area - area_before
        excess = multiply_add(up, above - 1.0, multiply_add(down, below - 1.0, paying))
        excess_gain = multiply_add(up_gain, above - 1.0, down_gain * (below - 1.0))
        log_weight = multiply_add(excess, wait, multiply_add(excess_gain, swept, log_weight))

        # From 0 to the total, a mark falls on: up, thinned, down, thinned, paid.
        goes_up = mark < multiply_add(phi, up_gain, up) * above
        goes_down = where(mark > rising, mark - rising, math.nan) < multiply_add(phi, down_gain, down) * below
        paid = where(paying > 0.0, mark, math.nan) > rising + falling
        move = where(goes_up, 1, where(goes_down, -1, 0))
        product = product * where(goes_up, above, where(goes_down, below, where(paid, paying, 1.0)))
        state, events = where(paid, PAID, state + move), events + (move & 1)
        in_range = lanes_of(product < _LARGE_PRODUCT) & lanes_of(product > 1 / _LARGE_PRODUCT)
        going_on = lanes_of(t < end) & lanes_of(state < alive) & in_range
        steps += 1
        due = going_on != busy or steps == _STEPS
    store(runs.state, row, state)
    store(runs.clock, row, t)
    store(runs.log_weight, row, log_weight)
    store(runs.events, row, events)
    store(runs.interval, row, k)
    store_streams(runs.streams[row], stream)
    return steps
