"""The two methods of the paper's Sec. V, one run and one reaction at a time.

"hazard" solves Eq. 40 for every wait. "table" reads the wait from a table over (n, time, ln r), and so is
approximate. Both choose the reaction with the rates at the end of the wait.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Refusal, fits_in_memory
from ..._support.jit import lean, lean_jit
from ...chain import Chain, Ladder
from ..sampler import Report
from ..signals import Packed, packed, read
from ..streams import next_uniform
from .cohort import Cohort, begin_run, end_of, end_run, output_time, record
from .thinning import ladder_rates

LONGEST_WAIT = 14.0
"""The table's ln(1/r) runs from 0 to this; one wait in a million is longer."""
_STEPS_PER_CALL = 100_000
_SECONDS_PER_EVENT = (8e-8, 2e-8)  # nominal, without the lookup table and with it


class WaitTables(NamedTuple):
    rates: Floats
    """A row for each state: up, its gain, up + down, its gain."""
    signal: Packed
    period: float
    table: Floats
    """The wait for each state, time bin and bin of ln(1/r); empty for "hazard". A 0 is yet to be solved."""
    table_from: float
    table_span: float


def wait_tables(chain: Chain, method: str, bins: tuple[int, int]) -> WaitTables:
    """For "table" with these numbers of time and ln(1/r) bins, or for "hazard" with none."""
    if not isinstance(chain, Ladder):
        raise Refusal(
            f'method="{method}" serves only one species with steps of one, and rates that are '
            'linear in one known φ(t); choose method="thinning".'
        )
    rates, signal = ladder_rates(chain), chain.drive.signal
    if method == "table" and (signal.slopes.any() or len(signal.levels) > 3 or signal.held):
        raise Refusal('method="table" serves only the paper\'s environments; choose method="thinning".')
    shape = len(rates), *bins
    fits_in_memory("The lookup table", math.prod(shape), "choose fewer time_bins or random_bins")
    begin, end = map(float, (0, signal.period) if signal.periodic else signal.support)
    return WaitTables(rates, packed([signal]), float(signal.period), np.zeros(shape), begin, end - begin)


def simulate_share(tables: WaitTables, cohort: Cohort) -> Iterator[Report]:
    """Simulate runs of a cohort until none is left, and report often."""
    events = 0
    while not cohort.finished:
        events += _advance(tables, cohort)
        yield Report(events=events, seconds=events * _SECONDS_PER_EVENT[bool(tables.table.size)])


@lean_jit
def _advance(tables: WaitTables, cohort: Cohort) -> int:
    """Take some steps in lane 0, and return the number of events."""
    events = 0
    for _ in range(_STEPS_PER_CALL):
        run = cohort.run[0] if cohort.run[0] >= 0 else begin_run(cohort, 0)
        if run < 0:
            break
        n, t = cohort.states[run], cohort.clocks[run]
        target, chance = -math.log(next_uniform(cohort.streams)), next_uniform(cohort.streams)
        if tables.table.size:
            after = t + _wait_from_table(tables, n, t, target)
        else:
            after = t + _solve_for_wait(tables, n, t, target)
        while output_time(cohort, 0) < after:
            record(cohort, 0, cohort.counts[n])
        if after > end_of(cohort, 0):
            end_run(cohort, 0, cohort.counts[n], t, cohort.ends[n])
            continue
        cohort.clocks[run] = after
        up, up_gain, total, total_gain = tables.rates[n]
        if up_gain or total_gain:
            phi = read(tables.signal, 0, after)[1]
            up, total = up + phi * up_gain, total + phi * total_gain
        if total > 0:  # the table can land on a time at which nothing happens
            cohort.states[run] += 1 if chance * total < up else -1
            events += 1
    return events


@lean
def _solve_for_wait(tables: WaitTables, n: int, t: float, target: float) -> float:
    """Eq. 40: the wait over which the total rate adds up to `target` = ln(1/r); inf if it never does."""
    base, gain = float(tables.rates[n, 2]), float(tables.rates[n, 3])
    if gain == 0:
        return target / base
    t %= tables.period  # or the difference of two large areas would lose its digits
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
    since = t % tables.period - tables.table_from
    if not 0 <= since < tables.table_span:  # before or after a pulse
        return _solve_for_wait(tables, n, t, target)
    t_bin = min(int(since / tables.table_span * time_bins), time_bins - 1)
    if tables.table[n, t_bin, r_bin] == 0:
        centre = tables.table_from + (t_bin + 0.5) * tables.table_span / time_bins
        tables.table[n, t_bin, r_bin] = _solve_for_wait(tables, n, centre, target)
    return float(tables.table[n, t_bin, r_bin])
