"""What plain runs are asked for and where their answers go, whichever method simulates them."""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from ..._support import Floats, Ints
from ..._support.jit import lean


class Cohort(NamedTuple):
    """One leg of some runs: each goes on from its state and its clock, until it rests or its time is up."""

    key: Ints
    runs: Ints
    """The numbers of the runs that take part. The arrays below have a row for every run."""
    until: float
    """When the leg ends."""
    horizon: float
    """When a run ends at the latest. It is finite, so that an infinite wait passes it."""
    times: Floats
    shifts: Floats
    """What each run adds to the times and the horizon; a single entry serves all runs."""
    counts: Ints
    """[state, species]. Runs with no table have a further column for the level of each noise."""
    resting: NDArray[np.bool_]
    """The states that no run leaves at any time."""
    n: Ints
    """Output: [run, time, species]."""
    states: Ints
    """Where each run begins, and afterwards where it ended."""
    clocks: Floats
    """When each run begins, and afterwards when it came to rest, if it did."""
    taken: Ints
    """One number: how many runs the threads have asked for. A fast core thus takes more than a slow one."""
    tally: Floats
    """Each thread's own: how many of its runs have come to rest, and the time that its ended runs covered."""


def _increment(_: Any, counter: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, address.type.pointee(1), "monotonic")

    return types.int64(counter), emit


_atomic_increment = intrinsic(_increment)


@lean
def take_run(cohort: Cohort) -> int:
    """The number of a run that no other thread has, or −1 if none is left."""
    index = _atomic_increment(cohort.taken)
    return int(cohort.runs[index]) if index < len(cohort.runs) else -1


@lean
def _shift_of(cohort: Cohort, run: int) -> float:
    return float(cohort.shifts[min(run, len(cohort.shifts) - 1)])


@lean
def end_of(cohort: Cohort, run: int) -> float:
    return min(cohort.until, cohort.horizon + _shift_of(cohort, run))


@lean
def output_time(cohort: Cohort, run: int, output: int) -> float:
    """When a run is next to be recorded."""
    return cohort.times[output] + _shift_of(cohort, run) if output < len(cohort.times) else math.inf


@lean
def first_output(cohort: Cohort, run: int) -> int:
    """The first output that no earlier leg has settled."""
    output = 0
    while cohort.clocks[run] > 0 and output_time(cohort, run, output) < cohort.clocks[run]:
        output += 1
    return output


@lean
def record(cohort: Cohort, run: int, output: int, state: int) -> None:
    for species in range(cohort.counts.shape[1]):
        cohort.n[run, output, species] = cohort.counts[state, species]


@lean
def finish_run(cohort: Cohort, run: int, output: int, state: int, since: float) -> None:
    """The run has been in a state since a time, and stays there unless a later leg takes it on."""
    for i in range(output, len(cohort.times)):
        record(cohort, run, i, state)
    close_run(cohort, run, state, since, cohort.resting[state])


@lean
def close_run(cohort: Cohort, run: int, state: int, since: float, resting: bool) -> None:
    cohort.tally[0] += resting
    cohort.tally[1] += (since if resting else end_of(cohort, run)) - cohort.clocks[run]
    cohort.states[run], cohort.clocks[run] = state, since
