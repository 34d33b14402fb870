"""The two methods of the paper's Sec. V, one run and one reaction at a time.

"hazard" solves Eq. 40 for every wait. "table" reads the wait from a table over (n, time, ln r), and so is
approximate. Both choose the reaction with the rates at the end of the wait.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints, Refusal, fits_in_memory
from ..._support.jit import jit, lean
from ...environment.signal import Signal
from ..sampler import Report
from ..signals import PERIOD, Packed, packed, read
from ..streams import load_stream, next_uniform, open_stream, store_stream
from .cohort import Cohort, end_of, finish_run, first_output, output_time, record, take_run

LONGEST_WAIT = 14.0
"""The table's ln(1/r) runs from 0 to this; one wait in a million is longer."""
_STEPS_PER_CALL = 100_000
_SECONDS_PER_EVENT = (8e-8, 2e-8)  # nominal, without the lookup table and with it


class WaitTables(NamedTuple):
    rates: Floats
    """A row for each state: up, its gain, up + down, its gain."""
    signal: Packed
    table: Floats
    """The wait for each state, time bin and bin of ln(1/r); empty for "hazard". A 0 is yet to be solved."""
    table_from: float
    table_span: float


def simulate_share(tables: WaitTables, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often."""
    place = np.array([0, -1, 0, 0])  # run, state (−1 between runs), next output, events
    clock, stream = np.zeros(1), np.zeros((4, 1), np.int64)
    cohort, cost = cohort._replace(tally=np.zeros(2)), _SECONDS_PER_EVENT[bool(tables.table.size)]
    while place[0] >= 0:
        _advance(tables, cohort, place, clock, stream)
        under_way = clock[0] - cohort.clocks[place[0]] if place[1] >= 0 else 0.0
        yield Report(cohort.tally[0], int(place[3]), cost * place[3], cohort.tally[1] + under_way)


@jit
def _advance(tables: WaitTables, cohort: Cohort, place: Ints, clock: Floats, words: Ints) -> None:
    run, n, output, events = place[0], place[1], place[2], place[3]
    t, stream = clock[0], load_stream(words)
    for _ in range(_STEPS_PER_CALL):
        if n < 0:
            run = take_run(cohort)
            if run < 0:
                break
            open_stream(words, 0, cohort.key, run)
            n, output = cohort.states[run], first_output(cohort, run)
            t, stream = cohort.clocks[run], load_stream(words)
        r, stream = next_uniform(stream)
        chance, stream = next_uniform(stream)
        if tables.table.size:
            after = t + _wait_from_table(tables, n, t, -math.log(r))
        else:
            after = t + _solve_for_wait(tables, n, t, -math.log(r))
        while output_time(cohort, run, output) < after:
            record(cohort, run, output, n)
            output += 1
        if after > end_of(cohort, run):
            finish_run(cohort, run, output, n, t)
            n = -1
            continue
        t, phi = after, read(tables.signal, 0, after)[1]
        up = tables.rates[n, 0] + phi * tables.rates[n, 1]
        total = tables.rates[n, 2] + phi * tables.rates[n, 3]
        if total > 0:  # the table can land on a time at which nothing happens
            n += 1 if chance * total < up else -1
            events += 1
    place[0], place[1], place[2], place[3], clock[0] = run, n, output, events, t
    store_stream(words, stream)


@lean
def _solve_for_wait(tables: WaitTables, n: int, t: float, target: float) -> float:
    """Eq. 40: the wait over which the total rate adds up to `target` = ln(1/r); inf if it never does."""
    base, gain = float(tables.rates[n, 2]), float(tables.rates[n, 3])
    if gain == 0:
        return target / base
    t %= tables.signal.rows[0, PERIOD]  # or the difference of two large areas would lose its digits
    area_before, phi, _, _ = read(tables.signal, 0, t)
    wait = target / max(base + gain * phi, 1e-3 * (base + abs(gain)))
    too_short, too_long = 0.0, math.inf
    while wait < 1e300:  # Newton's method, kept within a bracket
        area, phi, _, _ = read(tables.signal, 0, t + wait)
        excess = base * wait + gain * (area - area_before) - target
        too_short, too_long = (wait, too_long) if excess < 0 else (too_short, wait)
        if abs(excess) < 1e-10 or too_long - too_short < 1e-12 * wait:
            return wait
        wait -= excess / (base + gain * phi)
        if not too_short < wait < min(too_long, math.inf if too_short == 0 else 4 * too_short):
            wait = 4 * too_short if math.isinf(too_long) else (too_short + too_long) / 2
    return math.inf


@lean
def _wait_from_table(tables: WaitTables, n: int, t: float, target: float) -> float:
    """The wait at the nearest point of the table. Each entry is solved for when it is first needed."""
    _, time_bins, random_bins = tables.table.shape
    r_bin = min(int(target / LONGEST_WAIT * random_bins), random_bins - 1)
    target = (r_bin + 0.5) * LONGEST_WAIT / random_bins
    since = t % tables.signal.rows[0, PERIOD] - tables.table_from
    if not 0 <= since < tables.table_span:  # before or after a pulse
        return _solve_for_wait(tables, n, t, target)
    t_bin = min(int(since / tables.table_span * time_bins), time_bins - 1)
    if tables.table[n, t_bin, r_bin] == 0:
        centre = tables.table_from + (t_bin + 0.5) * tables.table_span / time_bins
        tables.table[n, t_bin, r_bin] = _solve_for_wait(tables, n, centre, target)
    return float(tables.table[n, t_bin, r_bin])


def pose(rates: Floats, signal: Signal, bins: tuple[int, int] | None) -> WaitTables:
    """For "table" with these numbers of time and ln(1/r) bins, or for "hazard" with none."""
    if bins and (signal.slopes.any() or len(signal.levels) > 3 or signal.held):
        raise Refusal('method="table" serves only the paper\'s environments; choose method="thinning".')
    entries = len(rates) * math.prod(bins or (0, 0))
    fits_in_memory("The lookup table", entries, "choose fewer time_bins or random_bins")
    begin, end = (0.0, signal.period) if signal.periodic else signal.support
    table = np.zeros((len(rates), *(bins or (0, 0))))
    return WaitTables(rates, packed([signal]), table, float(begin), float(end - begin))
