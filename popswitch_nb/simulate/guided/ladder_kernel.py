"""Guided runs on a ladder, one in each lane of a vector. kernel.py has the method.

Each lane has a clock and a random stream of its own, so a run does not depend on the runs beside it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints
from ..._support.jit import jit, lean
from ..sampler import Report
from ..signals import expand, weight_and_integral
from ..streams import draw, load_streams, store_streams
from ..vector import (
    LANES,
    Vector,
    aligned_zeros,
    gather4,
    lanes_of,
    load,
    lowest_bit,
    multiply_add,
    store,
    where,
    window4,
)
from .kernel import ALIKE, LARGE_PRODUCT, GuidedRuns, Stage, is_active, shares_of_edges

_STEPS_PER_CALL = 2**18  # some hundredths of a second

# The rows of `_Lanes.real`: of the run, of its interval, and of the cubic that follows φ.
_CLOCK, _LOG_WEIGHT, _PRODUCT, _INTEGRAL = range(4)
_END, _PER_WIDTH, _LOW, _HIGH, _PAY_EARLY, _PAY_LATE = range(4, 10)
_ORIGIN, _EXPIRY, _SERIES = range(10, 13)
# The rows of `_Lanes.whole`. An idle lane has the run −1.
_RUN, _STATE, _INTERVAL, _OFFSET, _EVENTS = range(5)


class _Lanes(NamedTuple):
    real: Floats
    whole: Ints
    streams: Ints
    series: Floats
    flat: bool
    """Whether φ is constant within each interval."""


def cross_ladder(stage: Stage, runs: GuidedRuns, first: int, last: int) -> Iterator[Report]:
    """Take the runs from `first` up to `last` through a stage. A report's `done` counts runs."""
    real, whole = aligned_zeros((_SERIES + 5, LANES), np.float64), aligned_zeros((5, LANES), np.int64)
    flat = np.array_equal(stage.low, stage.high)
    lanes = _Lanes(real, whole, aligned_zeros((4, LANES), np.int64), np.zeros((2, 5)), flat)
    whole[_RUN], waiting, end = -1, first, stage.edges[-1]
    while waiting < last or whole[_RUN].max() >= 0:
        waiting = _advance_lanes(stage, runs, waiting, last, lanes)
        to_go = (end - real[_CLOCK, whole[_RUN] >= 0]).sum() / (end - stage.edges[0])
        yield Report(waiting - first - float(to_go), int(whole[_EVENTS].sum()))


@lean
def _expand(stage: Stage, lanes: _Lanes, lane: int) -> None:
    real, t = lanes.real, lanes.real[_CLOCK, lane]
    real[_ORIGIN, lane], real[_EXPIRY, lane] = t, t + expand(stage.weights, 1, t, lanes.series)
    for i in range(5):
        real[_SERIES + i, lane] = lanes.series[1, i]


@lean
def _enter(stage: Stage, lanes: _Lanes, lane: int, k: int) -> None:
    real = lanes.real
    lanes.whole[_INTERVAL, lane], lanes.whole[_OFFSET, lane] = k, k * stage.h.shape[1]
    real[_END, lane], real[_PER_WIDTH, lane] = stage.edges[k + 1], 1 / (stage.edges[k + 1] - stage.edges[k])
    real[_LOW, lane], real[_HIGH, lane] = stage.low[k, 1], stage.high[k, 1]
    real[_PAY_EARLY, lane], real[_PAY_LATE, lane] = stage.h[k, 0], stage.h[k + 1, 0]


@lean
def _take_run(stage: Stage, runs: GuidedRuns, waiting: int, last: int, lanes: _Lanes, lane: int) -> int:
    """Give an idle lane the next active run, if there is one. Returns the first run that still waits."""
    real, whole, run = lanes.real, lanes.whole, waiting
    while run < last and not is_active(stage, runs, run):
        run += 1
    if run == last:
        whole[_STATE, lane], real[_END, lane] = 0, math.nan  # which fails every comparison
        return last
    whole[_RUN, lane], whole[_STATE, lane] = run, runs.state[run]
    real[_CLOCK, lane], real[_LOG_WEIGHT, lane], real[_PRODUCT, lane] = stage.edges[0], 0.0, 1.0
    for word in range(4):
        lanes.streams[word, lane] = runs.streams[run, word, 0]
    _enter(stage, lanes, lane, 0)
    _expand(stage, lanes, lane)
    real[_INTEGRAL, lane] = real[_SERIES, lane]
    return run + 1


@lean
def _attend(stage: Stage, runs: GuidedRuns, lanes: _Lanes, lane: int, paid: int) -> bool:
    """Do for one lane what is seldom due. Returns whether its run is through the stage."""
    real, whole = lanes.real, lanes.whole
    real[_LOG_WEIGHT, lane] -= math.log(real[_PRODUCT, lane])
    real[_PRODUCT, lane] = 1.0
    run, t = whole[_RUN, lane], real[_CLOCK, lane]
    runs.state[run], runs.clock[run], runs.paid_for_time[run] = whole[_STATE, lane], t, paid
    if is_active(stage, runs, run):
        if t >= real[_END, lane]:
            _enter(stage, lanes, lane, whole[_INTERVAL, lane] + 1)
        return False
    runs.log_weight[run] += real[_LOG_WEIGHT, lane]
    for word in range(4):
        runs.streams[run, word, 0] = lanes.streams[word, lane]
    whole[_RUN, lane] = -1
    return True


@lean
def _ratios(stage: Stage, lanes: _Lanes, n: Vector, left: Vector, rate: Vector) -> tuple[Vector, ...]:
    """ρ for a step up, for a step down and for the running payoff."""
    real, at = lanes.real, n + load(lanes.whole, _OFFSET)
    early_below, early, early_above, _ = window4(stage.h, at)
    late_below, late, late_above, _ = window4(stage.h, at + stage.h.shape[1])
    a, b = shares_of_edges(left * load(real, _PER_WIDTH), left * rate)
    growth = late / early
    a = a * where(growth < ALIKE, where(growth > 1 / ALIKE, growth, 1.0), 1.0)
    inverse = 1.0 / multiply_add(a, early, b * late)
    return (
        multiply_add(a, early_above, b * late_above) * inverse,
        multiply_add(a, early_below, b * late_below) * inverse,
        multiply_add(a, load(real, _PAY_EARLY), b * load(real, _PAY_LATE)) * inverse,
    )


@lean
def _drive(stage: Stage, lanes: _Lanes, t: Vector) -> tuple[Vector, Vector]:
    """φ at the lanes' clocks t, and its integral since the last call."""
    real = lanes.real
    expired = lanes_of(t >= load(real, _EXPIRY))
    while expired:
        _expand(stage, lanes, lowest_bit(expired))
        expired &= expired - 1
    phi, integral = weight_and_integral(
        load(real, _SERIES),
        load(real, _SERIES + 1),
        load(real, _SERIES + 2),
        load(real, _SERIES + 3),
        load(real, _SERIES + 4),
        t - load(real, _ORIGIN),
    )
    area = integral - load(real, _INTEGRAL)
    store(real, _INTEGRAL, integral)
    return phi, area


@lean
def _step(stage: Stage, lanes: _Lanes) -> tuple[int, int]:
    """One proposal in every lane. Returns, as bits, the lanes to attend to and those where time paid."""
    real, whole = lanes.real, lanes.whole
    exponential, uniform, stream = draw(load_streams(lanes.streams))
    store_streams(lanes.streams, stream)
    n, t, end = load(whole, _STATE), load(real, _CLOCK), load(real, _END)
    left, low, high = end - t, load(real, _LOW), load(real, _HIGH)
    up, up_gain, down, down_gain = gather4(stage.table, n)
    above, below, paying = _ratios(stage, lanes, n, left, up + down)
    rising = multiply_add(up_gain, where(up_gain > 0.0, high, low), up) * above
    bound = multiply_add(multiply_add(down_gain, where(down_gain > 0.0, high, low), down), below, rising)
    total = bound + paying
    wait = exponential / where(total > 0.0, total, 0.0)
    inside = wait < left
    t, wait = where(inside, t + wait, end), where(inside, wait, left)
    store(real, _CLOCK, t)
    phi, area = (low, low * wait) if lanes.flat else _drive(stage, lanes, t)

    more_up, more_down = above - 1.0, below - 1.0
    excess = multiply_add(up, more_up, multiply_add(down, more_down, paying))
    excess_gain = multiply_add(up_gain, more_up, down_gain * more_down)
    log_weight = multiply_add(excess_gain, area, load(real, _LOG_WEIGHT))
    store(real, _LOG_WEIGHT, multiply_add(excess, wait, log_weight))

    # From 0 to the total, a mark falls on: up, thinned, down, thinned, paid.
    mark = where(inside, uniform * total, math.nan)
    goes_up = mark < multiply_add(phi, up_gain, up) * above
    goes_down = where(mark > rising, mark - rising, math.nan) < multiply_add(phi, down_gain, down) * below
    paid = where(paying > 0.0, mark, math.nan) > bound
    move = where(goes_up, 1, where(goes_down, -1, 0))
    product = load(real, _PRODUCT) * where(goes_up, above, where(goes_down, below, where(paid, paying, 1.0)))
    store(real, _PRODUCT, product)
    store(whole, _STATE, n + move)
    store(whole, _EVENTS, load(whole, _EVENTS) + (move & 1))
    going_on = lanes_of(t < end) & lanes_of(n + move != len(stage.table)) & ~lanes_of(paid)
    in_range = lanes_of(product < LARGE_PRODUCT) & lanes_of(product > 1 / LARGE_PRODUCT)
    return ~(going_on & in_range), lanes_of(paid)


@jit
def _advance_lanes(stage: Stage, runs: GuidedRuns, waiting: int, last: int, lanes: _Lanes) -> int:
    """Take some steps, with new runs for the lanes that fall idle. Returns the first run that still waits."""
    busy = 0
    for lane in range(LANES):
        if lanes.whole[_RUN, lane] < 0:
            waiting = _take_run(stage, runs, waiting, last, lanes, lane)
        busy |= (lanes.whole[_RUN, lane] >= 0) << lane
    for _ in range(_STEPS_PER_CALL):
        if not busy:
            break
        due, paid = _step(stage, lanes)
        due &= busy
        while due:
            lane = lowest_bit(due)
            if _attend(stage, runs, lanes, lane, (paid >> lane) & 1):
                waiting = _take_run(stage, runs, waiting, last, lanes, lane)
                busy ^= (lanes.whole[_RUN, lane] < 0) << lane
            due &= due - 1
    return waiting
