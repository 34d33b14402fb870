"""The chain: every problem as one set of arrays."""

import math
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import NamedTuple, Self, cast

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from .._support import Bools, Floats, Ints, Refusal
from ..environment import Environment, Forcing
from ..model import Kinetics, Level, Model, count_range
from .drive import Drive
from .outside import Fate, Outside
from .states import Box, distinct_rows

ALIVE, OUTSIDE = -1, -2
"""What `Chain.outcome` gives for a state that has not switched, and for one past a ceiling."""
_INSTEAD = "ask for exact.outcomes(model, env) or exact.probability(model, env, t=...) instead"


class Exits(NamedTuple):
    """The steps that a ceiling blocks or shortens."""

    channel: Ints
    state: Ints
    table: Floats
    """table[term, exit]: what the chain's table lacks of their rates."""
    through: Bools
    """through[i, species]: whose ceiling the state `at_ceiling[i]` is at."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A model in an environment: what its chains have in common, whatever their ceilings."""

    kinetics: Kinetics
    forcing: Forcing
    env: Environment | None
    most: int
    """States that a chain may have."""
    most_entries: int
    """Numbers that its table may have: terms × channels × states."""

    @cached_property
    def outside(self) -> Outside:
        return Outside(self.kinetics, self.forcing)

    @property
    def levels(self) -> int:
        """Of all the noises together. Each set of counts has a state for each level."""
        return math.prod(self.forcing.noise_shape)

    @cached_property
    def bounds(self) -> tuple[Ints, Floats]:
        """The least and the greatest count of each species among the runs that have not switched."""
        kinetics = self.kinetics
        ranges = [count_range(kinetics.changes, kinetics.start, i) for i in range(len(kinetics.species))]
        lows, highs = np.array(ranges, np.float64).T
        for name, height, upward, _ in (goal for goal in kinetics.goals.values() if isinstance(goal, Level)):
            i = kinetics.species.index(name)
            if upward:
                highs[i] = min(highs[i], height - 1)
            else:
                lows[i] = max(lows[i], height + 1)
        return lows.astype(np.int64), highs


@dataclass(frozen=True, eq=False)
class Chain:
    """The states that a run can reach, and the rates between them.

    Channel c leads from state i to `target[c, i]`, at the rate `drive.weights(t) @ table[:, c, i]`. A channel
    with no rate leads back to i. The first `alive` states have not switched, and the others have no rates.

    Where nothing bounds a species, an artificial ceiling does: it blocks a step, and shortens a burst. An
    answer on such a chain counts only once `ceilings.up_to_a_time` or `ceilings.for_all_time` accepts it.
    """

    counts: Ints
    """counts[state, species]."""
    levels: Ints
    """The level of the noise in each state, which is a species that the results leave out."""
    target: Ints
    jumps: Ints
    """jumps[channel, species], where no ceiling interferes."""
    table: Floats
    first: Floats
    """The distribution at t = 0."""
    alive: int
    outcome: Ints
    """Each state's place in `kinetics.goals`, or else ALIVE or OUTSIDE."""
    drive: Drive
    at_ceiling: Ints
    """The states in which a blocked or shortened step leaves a run."""
    exits: Exits
    tops: Ints
    """Each species' ceiling, or its natural end."""
    problem: Problem

    @property
    def kinetics(self) -> Kinetics:
        return self.problem.kinetics

    @property
    def model(self) -> Model:
        return cast(Model, self.kinetics.model)

    @property
    def species(self) -> tuple[str, ...]:
        return self.kinetics.species

    @property
    def size(self) -> int:
        return len(self.counts)

    @property
    def absorbing(self) -> bool:
        """Whether the table holds a switched state. To ask whether there is any, use `can_switch`."""
        return bool((self.outcome[self.alive :] >= 0).any())

    def rates(self, weights: Floats) -> Floats:
        """rates[channel, state]. Rounding can leave −1e-17 where a drive just cancels a rate."""
        return np.maximum(np.tensordot(weights, self.table, 1), 0)

    # Ceilings, and what lies beyond them.

    @property
    def open_ended(self) -> Bools:
        """The species whose ceiling a run can meet."""
        return np.asarray(self.exits.through.any(axis=0))

    @cached_property
    def fate(self) -> Fate:
        ceilings = np.where(self.open_ended, self.tops, math.inf)
        return self.problem.outside.fate(self.counts[self.at_ceiling], ceilings)

    @property
    def confined(self) -> bool:
        """False if the population need not come back from a ceiling, or takes for ever to."""
        return self.fate.confined or self.goals_beyond

    @cached_property
    def goals_beyond(self) -> bool:
        """Whether the table lacks an outcome that a run may reach, or a threshold that growth leads to."""
        if not self.at_ceiling.size:
            return False
        outside, living = self.problem.outside, self.counts[: self.alive]
        growing = self.fate.leaving or (() if self.fate.confined else (0,))
        edges = [(species, living[living[:, species].argmax()]) for species in growing]
        return any(
            any(outside.first_count(goal, *edge) for edge in edges)
            if place in self.outcome[self.alive :]
            else outside.may_reach(goal, living, self.open_ended, self.problem.forcing, math.inf)
            for place, goal in enumerate(self.kinetics.goals.values())
        )

    def opened(self, states: Ints | None = None) -> Self:
        """The same, but a step past the ceilings at these states, or at any, ends where it truly lands."""
        channel, state, table, through = self.exits
        states = self.at_ceiling if states is None else states
        chosen, closed = np.isin(self.target[channel, state], states), ~np.isin(self.at_ceiling, states)
        exits = Exits(channel[~chosen], state[~chosen], table[:, ~chosen], through[closed])
        channel, state = channel[chosen], state[chosen]
        landings = np.column_stack([self.counts[state] + self.jumps[channel], self.levels[state]])
        firsts, which = distinct_rows(landings)
        chain = self.with_ends(landings[firsts, :-1], landings[firsts, -1], OUTSIDE)
        chain.target[channel, state] = self.size + which
        np.add.at(chain.table.T, (state, channel), table[:, chosen].T)
        return replace(chain, at_ceiling=self.at_ceiling[closed], exits=exits)

    def with_ends(self, counts: Ints, levels: Ints, outcome: Ints | int) -> Self:
        """A copy with further states, at which a run ends. No step leads to them yet."""
        more = len(counts)
        return replace(
            self,
            counts=np.vstack([self.counts, counts]),
            levels=np.append(self.levels, levels),
            target=np.hstack([self.target, np.tile(self.size + np.arange(more), (len(self.target), 1))]),
            table=np.dstack([self.table, np.zeros((*self.table.shape[:2], more))]),
            first=np.append(self.first, np.zeros(more)),
            outcome=np.append(self.outcome, np.full(more, outcome)),
        )

    def index_in(self, other: "Chain") -> Ints:
        """The index of each state in a grown chain; −1 for one that only a shortened burst led to."""
        mine, theirs = (np.column_stack([chain.counts, chain.levels]) for chain in (self, other))
        return Box(theirs, theirs.min(axis=0), theirs.max(axis=0)).locate(mine)

    # The same states in other problems.

    def in_the_end(self) -> Self:
        """The same, under what is left of the drive once all passing changes are over."""
        return self.under(self.drive.forcing.eras()[-1].forcing)

    def under(self, forcing: Forcing) -> Self:
        """The same, under a forcing that takes no other values than the problem's own."""
        return replace(self, drive=self.drive.under(forcing))

    def stopped_at(self, states: Ints) -> "Chain":
        """A run that steps into one of these states ends, in a switched copy of it; it may start there."""
        renamed = np.arange(self.size)
        renamed[states] = self.size + np.arange(len(states))
        chain = self.with_ends(self.counts[states], self.levels[states], 0)
        moves = self.target != np.arange(self.size)
        chain.target[:, : self.size][moves] = renamed[self.target[moves]]
        return Chain(**{field.name: getattr(chain, field.name) for field in fields(Chain)})  # it is no ladder

    def holding(self, states: Ints) -> Self:
        """The same, but a run that gets to one of these states stays there, and never switches."""
        table, target = self.table.copy(), self.target.copy()
        table[..., states], target[:, states] = 0, states
        return replace(self, table=table, target=target, at_ceiling=np.setdiff1d(self.at_ceiling, states))

    # What can be asked.

    def can_switch(self, until: float = math.inf) -> bool:
        """False if no run can switch by then, under this drive, however high the ceilings."""
        reached = np.ones(self.size, np.bool_)
        if not self.drive.forcing.constant:
            reached = reachable(self.moves(self.drive.average(until)), np.flatnonzero(self.first))
        if (self.outcome[reached] >= 0).any():
            return True
        open_ended = np.asarray(self.exits.through[reached[self.at_ceiling]].any(axis=0))
        if not open_ended.any():
            return False
        outside, goals, counts = self.problem.outside, self.kinetics.goals.values(), self.counts[reached]
        return any(outside.may_reach(goal, counts, open_ended, self.drive.forcing, until) for goal in goals)

    def require_switch(self, question: str) -> None:
        """Refuse a question about switching if no run can switch."""
        if self.can_switch():
            return
        self.kinetics.require_threshold(question)
        hint = self.model._units_hint
        cause = "parity, a conservation law or a rate of 0 keeps the counts away from it"
        if self.absorbing:
            cause = "the environment stops a reaction that is needed on the way"
        elif self.kinetics.goal is not None:
            species, count = self.kinetics.goal
            upward, reached = count > self.kinetics.start[species], self.counts[:, species]
            last = f"{self.species[species]}={reached.max() if upward else reached.min()}"
            cause = f"there are no {'births' if upward else 'deaths'} at {last}"
        raise Refusal(f"{question} needs a switch, but no run can reach {self._threshold}: {cause}.{hint}")

    def require_certain_switch(self, question: str) -> None:
        """Refuse a question that has an answer only if every run switches in the end."""
        stuck = self.stuck()
        if stuck.any() or not self.absorbing:
            self.require_switch(question)
        self.require_none_stuck(question, stuck)
        self.require_confined(question)

    def require_long_time(self, question: str) -> None:
        """Refuse a mean time or a rate, unless the drive repeats and every run switches."""
        self.drive.forcing.require_period(question)
        self.require_certain_switch(question)

    def require_none_stuck(self, question: str, stuck: Bools) -> None:
        if stuck.any():
            where = self.kinetics.describe(self.counts[np.flatnonzero(stuck)[-1]])
            raise Refusal(
                f"{question} needs every run to switch, but a run at {where} never nears {self._threshold}; "
                f"{_INSTEAD}."
            )

    def require_confined(self, question: str) -> None:
        if not self.confined:
            raise Refusal(
                f"{question} has no finite answer: the population can grow without bound, away from "
                f"{self._threshold}, so that the mean time to switch is infinite; {_INSTEAD}."
            )

    def stuck(self) -> Bools:
        """The states from which no run switches in the last era, however high the ceilings."""
        return ~self.leading_to(np.append(np.arange(self.alive, self.size), self.at_ceiling))

    def leading_to(self, states: Ints) -> Bools:
        """The states from which a run can get to one of these in the last era."""
        return reachable(self.moves(self.drive.mean), states, backward=True)

    def moves(self, weights: Floats) -> Ints:
        """`target`, less the steps that have no rate under these weights."""
        return np.where(self.rates(weights) > 0, self.target, np.arange(self.size))

    @property
    def _threshold(self) -> str:
        return "the threshold" if self.kinetics.goal is None else f"threshold={self.model.threshold}"


@dataclass(frozen=True, eq=False)
class Ladder(Chain):
    """A chain with steps of ±1 and the terms 1 and φ, ordered so that a switch goes up.

    From state i a run steps to i + 1 by channel 0, at the rate `table[0, 0, i] + φ * table[1, 0, i]`, and to
    i − 1 by channel 1. If `absorbing`, the last state is the threshold. This shape has tuned kernels.
    """

    def at(self, phi: float) -> Floats:
        """The rates up and down at one φ."""
        return np.asarray(np.maximum(self.table[0] + phi * self.table[1], 0))

    def stuck(self) -> Bools:
        """No search is needed on a ladder."""
        blocked = np.flatnonzero(self.at(self.drive.mean[1])[0][: self.alive] == 0)
        return np.asarray(np.arange(self.size) <= blocked.max(initial=-1))


def graph_of(target: Ints) -> csr_array:
    """An edge from each state to each of its target[channel, state]."""
    channels, size = target.shape
    rows = np.arange(0, channels * size + 1, channels, dtype=np.int32)
    return csr_array((np.ones(target.size), target.T.astype(np.int32).ravel(), rows), shape=(size, size))


def communicating_classes(target: Ints) -> Ints:
    """A label for each state, which is the same for states that lead to each other by `target`."""
    graph = graph_of(target)
    graph.sum_duplicates()  # SciPy's search never ends on a graph with repeated edges
    return np.asarray(connected_components(graph, connection="strong")[1])


def reachable(target: Ints, sources: Ints, *, backward: bool = False) -> Bools:
    """The states that can be reached from any of the sources, or `backward` those that lead to one."""
    graph = graph_of(target).T.tocsr() if backward else graph_of(target)
    return np.asarray(np.isfinite(dijkstra(graph, indices=sources, min_only=True)))
