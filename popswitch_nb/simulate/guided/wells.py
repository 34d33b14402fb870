"""The long-lived states of a chain at constant rates, with one state in each to stand for it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._support import Bools, Floats, Ints, checkpoint
from ...chain import Chain
from ...chain.arrays import communicating_classes
from ...master.constant import Resolvent, resolvent

FLOOR = 1e-290
"""Far tails are held above this, where they stay positive and clear of denormal numbers."""
SMALLEST = 1e-260
"""The least chance, or rate, that the floor leaves intact."""

_MAX_WELLS = 32
_ITERATIONS = 50  # a mode that decays 15% faster than the slowest is then a thousandth of it
_DEPTH = 20.0  # a well holds a run for this many times as long as it takes to find its bottom


@dataclass(frozen=True, eq=False)
class Wells:
    """A chain whose runs stop on reaching the bottom of a well. Each bottom has an exit of its own."""

    original: Chain
    weights: Floats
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
        return resolvent(self.chain, self.weights, self.shift)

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
    def slowest_state(self) -> int:
        durations = self.durations.copy()
        durations[list(self.bottoms)] *= len(durations) == len(self.bottoms)
        return int(durations.argmax())

    @property
    def relaxation_time(self) -> float:
        """The longest mean time to a bottom or a switch: no disturbance dies away more slowly."""
        return float(self.durations[self.slowest_state])

    @cached_property
    def committor(self) -> Floats:
        """From each state that has not switched: the chance to switch before a run reaches a bottom."""
        return self.expected(0.0, self.exit_to(None))[: self.chain.alive]

    @cached_property
    def patience(self) -> float:
        """The time to relax from one well to another too."""
        return (self.with_bottoms(self.bottoms[:1]) if len(self.bottoms) > 1 else self).relaxation_time

    def last_refuge(self, possible: Bools) -> Ints:
        """The states that the longest runs keep coming back to, by the steps `possible[channel, state]`.

        These are the communicating classes on which the slowest mode has weight. Inverse iteration finds it.
        """
        chain = self.chain
        moves = np.where(possible, chain.target, np.arange(chain.size))
        classes = communicating_classes(moves)[: chain.alive]
        visits, waits = chain.first[: chain.alive], np.ones(chain.alive)
        for _ in range(_ITERATIONS if np.ptp(classes) else 0):
            visits, waits = (
                self.solver.forward(visits / visits.max()),
                self.solver.backward(waits / waits.max()),
            )
        weights = np.bincount(classes, visits / visits.max() * (waits / waits.max()))
        return np.flatnonzero(weights[classes] > 1e-3 * weights.max())

    def with_bottoms(self, bottoms: tuple[int, ...]) -> "Wells":
        return Wells(self.original, self.weights, bottoms, self.shift)


def find_wells(wells: Wells) -> Wells:
    """Add the state that the slowest runs visit most, for as long as that proves to be a well."""
    chain = wells.original
    while len(wells.bottoms) < _MAX_WELLS:
        source = (np.arange(chain.alive) == wells.slowest_state).astype(np.float64)
        dwell = wells.solver.forward(source)
        dwell /= dwell.sum()
        bottom = int((dwell * (wells.rates.sum(axis=0)[: chain.alive] + wells.shift)).argmax())
        if bottom in wells.bottoms or not wells.rates[:, bottom].any():
            break
        deeper = wells.with_bottoms((*wells.bottoms, bottom))
        if not wells.durations[bottom] > _DEPTH * (dwell @ deeper.durations):
            break
        wells = deeper
    return wells
