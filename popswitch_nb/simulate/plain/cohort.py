"""What plain runs are asked for and where their answers go, whichever kernel simulates them.

A kernel gives each of its lanes a run (`begin_run`), and takes steps. It calls `record` whenever a run passes
its `output_time`, and `end_run` when it comes to rest or passes its `end_of`.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints
from ..._support.jit import lean
from ...chain import ALIVE
from ..streams import open_stream
from ..vector import LANES, aligned_zeros

AT_REST = -3
"""One more outcome, beside a chain's ALIVE and OUTSIDE: no reaction can ever move the run again."""
NEVER = 1e300
"""The latest horizon. It is finite, so that an infinite wait passes it."""
_UNSET = np.zeros(0, np.int64)


class Cohort(NamedTuple):
    """Some runs, each of which goes on from its state and its clock until it rests or its time is up."""

    key: Ints
    horizon: float
    times: Floats

    # For each run.
    shifts: Floats
    """What it adds to the times and the horizon."""
    n: Ints
    """The output: [run, time, species]."""
    states: Ints
    clocks: Floats
    """How far it has come, or when it came to rest."""
    outcomes: Ints
    """ALIVE until it comes to rest."""

    # For each state.
    counts: Ints
    """[state, species], and a further column for the level of each noise."""
    ends: Ints = _UNSET
    """The outcome of a run that rests there; ALIVE where none does."""

    # One thread's share of one leg.
    until: float = math.inf
    runs: Ints = _UNSET
    taken: Ints = _UNSET
    """One number: how often a lane has asked for a run."""
    run: Ints = _UNSET
    """That of each lane, or −1."""
    output: Ints = _UNSET
    """Each lane's next place in `times`."""
    streams: Ints = _UNSET

    def share(self, runs: Ints) -> "Cohort":
        """These runs, with idle lanes for one thread."""
        run, output, streams = np.full(LANES, -1), np.zeros(LANES, int), aligned_zeros((4, LANES), np.int64)
        return self._replace(runs=runs, taken=np.zeros(1, int), run=run, output=output, streams=streams)

    @property
    def finished(self) -> bool:
        return bool(self.taken[0] > len(self.runs) and self.run.max() < 0)

    def note_progress(self, now: Floats) -> None:
        """Set the clocks of the runs that are under way, from the time in each lane."""
        self.clocks[self.run[self.run >= 0]] = now[self.run >= 0]


@lean
def begin_run(cohort: Cohort, lane: int) -> int:
    """Give an idle lane the next run and its stream. Returns the run's number, or −1 if none is left."""
    cohort.taken[0] += 1
    if cohort.taken[0] > len(cohort.runs):
        return -1
    run = cohort.runs[cohort.taken[0] - 1]
    cohort.run[lane], cohort.output[lane] = run, 0
    open_stream(cohort.streams, lane, cohort.key, run)
    while cohort.clocks[run] > 0 and output_time(cohort, lane) < cohort.clocks[run]:
        cohort.output[lane] += 1  # an earlier leg has settled it
    return int(run)


@lean
def end_of(cohort: Cohort, lane: int) -> float:
    return min(cohort.until, cohort.horizon + cohort.shifts[cohort.run[lane]])


@lean
def output_time(cohort: Cohort, lane: int) -> float:
    """When a lane's run is next to be recorded."""
    output, shift = cohort.output[lane], cohort.shifts[cohort.run[lane]]
    return cohort.times[output] + shift if output < len(cohort.times) else math.inf


@lean
def record(cohort: Cohort, lane: int, counts: Ints | Floats) -> None:
    for species in range(cohort.n.shape[2]):
        cohort.n[cohort.run[lane], cohort.output[lane], species] = counts[species]
    cohort.output[lane] += 1


@lean
def end_run(cohort: Cohort, lane: int, counts: Ints | Floats, since: float, outcome: int) -> None:
    """The lane's run has had these counts since a time, and keeps them unless a later leg takes it on."""
    while cohort.output[lane] < len(cohort.times):
        record(cohort, lane, counts)
    cohort.outcomes[cohort.run[lane]] = outcome
    cohort.clocks[cohort.run[lane]] = end_of(cohort, lane) if outcome == ALIVE else since
    cohort.run[lane] = -1
