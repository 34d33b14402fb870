"""Plain runs: which kernel takes them, and how they pass from one to the next.

Runs begin in a table of states if a small one holds their bulk, since a step there is a single look-up. They
go through it in legs, one for each era of the drive. A run that leaves the table, or comes to an era that
suits none, goes on without one, from its true counts and with a new stream. That is exact, since a run has no
memory. Only runs whose rates cannot be compiled, and those of the paper's two methods, always stay in a
table, and go on in a larger one.

None of these choices depends on the number of runs or on the times asked, and so neither does any run.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import BDF

from ..._support import Floats, Ints, Refusal, progress_bar
from ...chain import ALIVE, OUTSIDE, Chain, Ladder, TooManyStates, distinct_rows, grown
from ...environment import Era, Forcing
from ...model import Kinetics
from ..sampler import Pace, Report, total_of, work_through
from ..streams import derived_key
from ..vector import LANES
from . import direct, tableless, thinning
from .cohort import AT_REST, NEVER, Cohort
from .program import Uncompilable

Kernel = Callable[[Cohort], Iterator[Report]]
"""Takes one thread's share of the runs through a leg."""

_NO_TIMES = np.zeros(0)
_PERIODS_PER_LEG = 16  # where one table cannot hold the drive for ever
_TABLES_OF_A_LEG = Report(seconds=2e-3)  # the nominal cost of making them
_ODE_STEPS = 300  # some tenths of a second


class Simulated(NamedTuple):
    n: Ints
    """[run, time], and a last axis if there are several species."""
    switch_times: Floats
    outcomes: Ints
    """Each run's place in `Kinetics.goals`, or −1."""
    events: int


@dataclass(eq=False)
class Simulator:
    """A model in an environment, with the table in which its runs begin, if any."""

    kinetics: Kinetics
    forcing: Forcing
    chain: Chain | None = None
    method: str = "thinning"
    bins: tuple[int, int] = (0, 0)
    """Of time and of ln(1/r), for the method "table"."""

    @classmethod
    def on(cls, chain: "Chain | Simulator") -> "Simulator":
        return chain if isinstance(chain, Simulator) else cls(chain.kinetics, chain.drive.forcing, chain)

    @cached_property
    def _tableless(self) -> Kernel:
        reactions = tableless.reactions_of(self.kinetics, self.forcing)
        return partial(tableless.simulate_share, reactions, self.kinetics)

    def table_if_needed(self, build: Callable[[], Chain]) -> Chain | None:
        """None if these runs can do without a table."""
        if self.method != "thinning":
            return build()
        try:
            _ = self._tableless
        except Uncompilable as reason:
            try:
                return build()
            except TooManyStates:
                raise reason from None
        return None

    def run(
        self,
        key: Ints,
        runs: int,
        horizon: float,
        pace: Pace,
        times: Floats = _NO_TIMES,
        shifts: Floats | float = 0.0,
        origins: Ints | None = None,
    ) -> Simulated:
        """Follow runs to the horizon, and record them at the times; a run's shift is added to both.

        Runs with no table may be given `origins[run, species]`. They then begin there, at their shifts.
        """
        if self.kinetics.start.max() > 2**52:
            raise Refusal("Counts of over 4e15 are too large to change by 1; use ps.deterministic.")
        species, shifts = len(self.kinetics.species), np.full(runs, shifts)
        n = np.empty((runs, len(times), species) if species > 1 else (runs, len(times)), np.int64)
        counts, states = self._starts(key, runs, self.kinetics.start[None] if origins is None else origins)
        clocks, outcomes = np.zeros(runs) if origins is None else shifts.copy(), np.full(runs, ALIVE)
        whole = Cohort(
            key, min(horizon, NEVER), times.copy(), shifts, np.atleast_3d(n), states, clocks, outcomes, counts
        )
        longest = horizon + float(shifts.mean())
        work = Report()

        def show(leg: Report) -> None:
            total = total_of([work, leg, Report(int(np.sum(outcomes != ALIVE)), time=float(clocks.sum()))])
            bar.update(min(runs, max(total.done, total.time / (longest or 1), bar.n)) - bar.n)
            pace.judge(total, runs, longest, partial(self._events, longest))

        with progress_bar("simulating", runs) as bar:
            for kernel, cohort in self._legs(whole):
                lanes = LANES if self.method == "thinning" else 1
                shares = np.array_split(cohort.runs, min(pace.workers, math.ceil(len(cohort.runs) / lanes)))
                tasks = [kernel(cohort.share(share)) for share in shares]
                work = total_of([work, work_through(tasks, pace.workers, show), _TABLES_OF_A_LEG])
        pace.budget.seconds -= work.seconds
        clocks[outcomes < 0] = math.inf
        n.flags.writeable = clocks.flags.writeable = False
        return Simulated(n, clocks, outcomes.clip(-1), work.events)

    def _starts(self, key: Ints, runs: int, origins: Ints) -> tuple[Ints, Ints]:
        """Some states' counts, and the state in which each run begins. A noise starts from its own law."""
        rng = np.random.default_rng(derived_key(key).view(np.uint64))
        shares = self.chain.first if self.chain else self.forcing.noise_levels[1]
        picks = rng.choice(len(shares), runs, p=shares)
        if self.chain:
            return self.chain.counts, picks
        origin, level = np.divmod(np.arange(len(origins) * len(shares)), len(shares))
        return self._with_levels(origins[origin], level), np.arange(runs) % len(origins) * len(shares) + picks

    def _with_levels(self, counts: Ints, levels: Ints) -> Ints:
        each = np.unravel_index(levels, (1, *self.forcing.noise_shape))[1:]
        return np.ascontiguousarray(np.column_stack([counts, *each]))

    def _legs(self, cohort: Cohort) -> Iterator[tuple[Kernel, Cohort]]:
        """Each kernel in turn, with the runs that it is to take on. They have done so before the next."""
        chain, table = self.chain, self.chain and _opened(self.chain)
        cohort = cohort._replace(runs=np.arange(len(cohort.states)))
        while chain and table:
            cohort = cohort._replace(counts=self._with_levels(table.counts, table.levels), ends=_ends(table))
            yield from self._legs_in(table, cohort)
            outside = np.flatnonzero(cohort.outcomes == OUTSIDE)
            if not outside.size:
                return
            cohort = cohort._replace(key=derived_key(cohort.key, 0), runs=outside)
            cohort.outcomes[outside] = ALIVE
            if chain := self.table_if_needed(partial(grown, chain)):
                earlier, table = table, _opened(chain)
                # A long burst may have overshot this table too. Its run then stays outside until the next.
                beyond = earlier.index_in(table) < 0
                table = table.with_ends(earlier.counts[beyond], earlier.levels[beyond], OUTSIDE)
                cohort.states[outside] = earlier.index_in(table)[cohort.states[outside]]
        yield self._tableless, cohort

    def _legs_in(self, table: Chain, cohort: Cohort) -> Iterator[tuple[Kernel, Cohort]]:
        """Until each run rests or its time is up, or else must go on OUTSIDE."""
        eras = _eras(self.forcing) if self.method == "thinning" else [Era(0.0, math.inf, self.forcing)]
        for index, era in enumerate(eras):
            runs, until = cohort.runs[cohort.outcomes[cohort.runs] == ALIVE], era.start + era.duration
            if not thinning.suits(table, era) and not self.table_if_needed(lambda: table):
                cohort.outcomes[runs] = OUTSIDE
                return
            if (due := runs[cohort.clocks[runs] < until]).size:
                key = derived_key(cohort.key, index) if index else cohort.key
                yield self._kernel(table, era), cohort._replace(key=key, runs=due, until=until)
            if until >= cohort.horizon + cohort.shifts.max() or ALIVE not in cohort.outcomes[runs]:
                return

    def _kernel(self, table: Chain, era: Era) -> Kernel:
        if self.method != "thinning":
            return partial(direct.simulate_share, direct.wait_tables(table, self.method, self.bins))
        if isinstance(table, Ladder):
            return partial(thinning.simulate_share, thinning.ladder_tables(table, era))
        return partial(thinning.simulate_share, thinning.alias_tables(table, era))

    def _events(self, horizon: float) -> float | None:
        """Those of a whole run along the rate equations, if those end.

        `Outside.flow` is not used, since it knows no time, and a dose may be just what ends the run.
        """
        kinetics, reactions = self.kinetics, range(len(self.kinetics.changes))

        def slopes(t: float, y: Floats) -> Any:
            counts, phi = y[:-1].clip(0), self.forcing.at(t)
            total = sum(kinetics.rate(reaction, counts, phi) for reaction in reactions)
            return np.nan_to_num(np.append(kinetics.drift(counts, phi), total))

        solver = BDF(slopes, 0.0, np.append(kinetics.start, 0.0), min(horizon, 1e100), rtol=1e-2, atol=1e-2)
        for _ in range(_ODE_STEPS):
            if solver.status != "running" or solver.step():  # a step returns a message only if it fails
                break
            if solver.t >= horizon or kinetics.switched(solver.y[:-1].clip(0).round()):
                return float(solver.y[-1])
        return None


def _eras(forcing: Forcing) -> Iterator[Era]:
    """Stretches of time that one table of the drive holds."""
    for start, duration, own in forcing.eras():
        if own.tabulable:
            yield Era(start, duration, own)
            continue
        span = _PERIODS_PER_LEG * min(part.signal.period for part in own.parts)
        for offset in itertools.takewhile(duration.__gt__, itertools.count(0.0, span)):
            yield Era(start + offset, min(span, duration - offset), own.shifted(-offset))


def _opened(chain: Chain) -> Chain:
    """A ladder's runs stop at its ceiling. Others may leap over one, and stop where they land.

    They stop too where only a noise would go on: at counts that no reaction changes, at any of its levels.
    """
    if isinstance(chain, Ladder):
        return chain
    chain, levels = chain.opened(), math.prod(chain.drive.forcing.noise_shape)
    reacting = (chain.table != 0)[:, chain.jumps.any(axis=1), : chain.alive]
    still = np.flatnonzero(~reacting.any(axis=(0, 1)))
    kinds = distinct_rows(chain.counts[still])[1]
    return chain.holding(still[np.bincount(kinds)[kinds] == levels])


def _ends(table: Chain) -> Ints:
    """The outcome of a run that gets to each state."""
    ends = np.where((table.outcome == ALIVE) & ~table.table.any(axis=(0, 1)), AT_REST, table.outcome)
    ends[table.at_ceiling] = OUTSIDE
    return ends
