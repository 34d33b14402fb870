"""The long-lived states of a chain at constant rates, with one state in each, its *bottom*, to stand for it.

Runs are made to stop at the bottoms. Once every well has one, no run lasts long, and the longest mean time
that is left is the time in which runs relax. `exact` needs the wells to know how long a shape takes to
settle, and guided runs to cut a long life into short legs.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._support import Floats, Refusal, checkpoint
from ..chain import Chain
from .constant import Resolvent, resolvent
from .generator import Generator

FLOOR = 1e-290
"""Far tails are held above this, where they stay positive and clear of denormal numbers."""
SMALLEST = 1e-260
"""The least chance, or rate, that the floor leaves intact."""

_MAX_WELLS = 32
# These suffice if the next mode decays a sixth faster. A nearer one would seem to stand still as it fades.
_ITERATIONS, _SAME_MODE = 150, 1e-10
_DEPTH = 20.0  # a well holds a run for this many times as long as it takes to find its bottom


@dataclass(frozen=True, eq=False)
class Wells:
    """A chain whose runs stop on reaching the bottom of a well. Each bottom has an exit of its own."""

    original: Chain
    weights: Floats
    """Of the chain's terms; under a drive, their means."""
    bottoms: tuple[int, ...] = ()
    shift: float = FLOOR
    """One over the longest time that matters."""

    @cached_property
    def chain(self) -> Chain:
        return self.original.stopped_at(np.array(self.bottoms)) if self.bottoms else self.original

    @cached_property
    def rates(self) -> Floats:
        """[channel, state]."""
        return self.chain.rates(self.weights)

    @cached_property
    def solver(self) -> Resolvent:
        checkpoint()
        return resolvent(Generator(self.chain), self.weights, self.shift)

    def exit_to(self, well: int | None) -> Floats:
        """1 for the exit into a well, or with None for the states that have switched, and 0 elsewhere."""
        states, size = np.arange(self.chain.size), self.original.size
        chosen = (self.chain.alive <= states) & (states < size) if well is None else states == size + well
        return np.asarray(chosen, dtype=np.float64)

    def expected(self, running: float | Floats, at_exit: Floats) -> Floats:
        """From each state: the mean payoff, of `running` for each unit of time and `at_exit` at the end."""
        alive = self.chain.alive
        source = running + (self.rates * at_exit[self.chain.target]).sum(axis=0)[:alive]
        return np.concatenate([self.solver.backward(source), at_exit[alive:]])

    @cached_property
    def durations(self) -> Floats:
        """The mean time until a run stops, from each state that has not switched."""
        return self.expected(1.0, np.zeros(self.chain.size))[: self.chain.alive]

    @cached_property
    def waits(self) -> Floats:
        """The same, but 0 at a bottom, where `durations` has the time to leave and to come back."""
        waits = self.durations.copy()
        waits[list(self.bottoms)] = 0
        return waits

    @property
    def relaxation_time(self) -> float:
        """The longest mean time to a bottom or a switch: no disturbance dies away more slowly."""
        return float(self.waits.max() or self.durations.max())

    @cached_property
    def committor(self) -> Floats:
        """From each state that has not switched: the chance to switch before a run reaches a bottom."""
        return self.expected(0.0, self.exit_to(None))[: self.chain.alive]

    @cached_property
    def patience(self) -> float:
        """The time to relax from one well to another too."""
        return (replace(self, bottoms=self.bottoms[:1]) if len(self.bottoms) > 1 else self).relaxation_time

    def slowest_mode(self) -> tuple[Floats, Floats]:
        """Where the last survivors are, and where they have spent their long lives, by inverse iteration."""
        # All that runs can reach start alike, however few get there.
        visits = lives = np.sign(self.solver.forward(self.chain.first[: self.chain.alive]))
        for _ in range(_ITERATIONS):
            shape = visits / visits.sum()
            visits, lives = self.solver.forward(shape), self.solver.backward(lives / lives.max())
            if np.abs(visits / visits.sum() - shape).sum() < _SAME_MODE:
                return shape, shape * (lives / lives.max())
        raise Refusal("Runs switch too soon to relax, as the two slowest modes decay alike; use ps.exact.")


def find_wells(wells: Wells, *, longer_than: float = 0.0, lone_states: bool = False) -> Wells:
    """Add the state in which the slowest runs gather, for as long as that proves to be a well.

    The search ends once no run takes `longer_than` this to stop. A trap, or a state that is merely slow to
    leave, is a well only if `lone_states` count. They do for time steps, whose cost is the time; they do not
    for runs, whose cost is the events.
    """
    alive = wells.original.alive
    while len(wells.bottoms) < _MAX_WELLS and wells.waits.max() > longer_than:
        dwell = wells.solver.forward(1.0 * (np.arange(alive) == wells.waits.argmax()))
        dwell /= dwell.sum()
        leaving = np.ones(alive) if lone_states else wells.rates.sum(axis=0)[:alive]
        bottom = int((dwell * (leaving + wells.shift)).argmax())
        if bottom in wells.bottoms or not leaving[bottom]:
            break
        deeper = replace(wells, bottoms=(*wells.bottoms, bottom))
        stay = wells.durations[bottom]
        if not (_is_deep(stay, dwell, deeper) or (lone_states and stay > _DEPTH * dwell @ deeper.waits)):
            break
        wells = deeper
    return wells


def _is_deep(stay: float, dwell: Floats, deeper: Wells) -> bool:
    """Whether runs spend far more of their `stay` near the new bottom than they need to find it from there.

    It need not be all of the stay: they may dwell in several wells alike, of which none has a bottom yet.
    """
    nearest_first = deeper.durations.argsort()
    share = dwell[nearest_first].cumsum()
    to_find_it = (dwell * deeper.durations)[nearest_first].cumsum() / np.maximum(share, FLOOR)
    return bool((share * stay > _DEPTH * to_find_it).any())
