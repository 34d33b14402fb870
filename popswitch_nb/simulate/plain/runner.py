"""Plain runs: which kernel takes them, and how they pass from one to the next.

Runs begin in a table of states if a small one holds their bulk, since a step there is a single look-up. Time
is cut into legs, each with tables of its own. A run that leaves the table goes on without one, from its true
counts and with a new stream. That is exact, since a run has no memory. Only runs whose rates cannot be
compiled, and those of the paper's two methods, go on in a larger table.

None of these choices depends on the number of runs or on the times asked, and so neither does any run.
"""

import itertools
import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import BDF

from ..._support import Floats, Ints, Refusal, progress_bar
from ...chain import OUTSIDE, Chain, Ladder, TooManyStates, build_chain, grown, small_chain
from ...environment import Environment
from ...environment.forcing import Forcing, forcing_of
from ...model import Model
from ...model.kinetics import Kinetics
from ..sampler import Pace, Report, total_of, work_through
from ..streams import derived_key
from ..vector import LANES
from . import direct, tableless, thinning
from .cohort import Cohort
from .program import Uncompilable, compile_program
from .thinning import alias_legs, ladder_tables

Kernel = Callable[[Cohort], Iterator[Report]]
"""One thread's share of the work."""

_NO_TIMES, _NO_SHIFT = np.zeros(0), np.zeros(1)
# More terms make a table slower than none, and more channels mean a burst's tail that it has cut short.
_MOST_TERMS, _MOST_CHANNELS = 10, 1000
_ODE_STEPS = 300  # some tenths of a second
_SECONDS_PER_LEG = 2e-3  # nominal, for making its tables


class Simulated(NamedTuple):
    n: Ints
    """[run, time], and a last axis if there are several species."""
    switch_times: Floats
    outcomes: Ints
    """Each run's place in `Kinetics.goals`, or −1."""
    work: Report


@dataclass
class _Crew:
    """The threads of one call, and what they have done so far, over all legs and kernels."""

    workers: int
    max_events: float
    pace: Pace | None
    bar: Any
    outcomes: Ints
    horizon: float
    foresee: Callable[[], float | None]
    work: Report = Report(0, 0)  # noqa: RUF009

    def work_on(self, kernel: Kernel, cohort: Cohort, lanes: int = LANES) -> None:
        cohort = cohort._replace(taken=np.zeros(1, np.int64))
        tasks = [kernel(cohort) for _ in range(min(self.workers, math.ceil(len(cohort.runs) / lanes)))]
        # Runs that rested at a table's edge have not ended, so those that have are counted anew.
        self.work = self.work._replace(done=int(np.sum(self.outcomes >= 0)))
        found = work_through(tasks, self.workers, self.max_events - self.work.events, self._show)
        self.work = total_of([self.work, found, Report(0, 0, _SECONDS_PER_LEG)])

    def _show(self, found: Report) -> None:
        total, bar = total_of([self.work, found]), self.bar
        bar.update(min(bar.total, max(total.done, total.time / (self.horizon or 1), bar.n)) - bar.n)
        if self.pace:
            self.pace.judge(total, len(self.outcomes), self.horizon, self.foresee)


@dataclass(frozen=True, eq=False)
class Simulator:
    """A model in an environment, with the table in which its runs begin, if any."""

    kinetics: Kinetics
    forcing: Forcing
    chain: Chain | None = None
    method: str = "thinning"
    bins: tuple[int, int] | None = None

    @classmethod
    def of(
        cls, model: Model, env: Environment | None, method: str, bins: tuple[int, int] | None
    ) -> "Simulator":
        chain, forcing = small_chain(model, env), forcing_of(env)
        free = cls(Kinetics(model, forcing.influences), forcing, None, method, bins)
        chain = chain or free._table_if_needed(partial(build_chain, model, env, lazily=True))
        return cls(free.kinetics, forcing, chain, method, bins) if chain else free

    @classmethod
    def on(cls, chain: "Chain | Simulator") -> "Simulator":
        return chain if isinstance(chain, Simulator) else cls(chain.kinetics, chain.drive.forcing, chain)

    @cached_property
    def _reactions(self) -> tableless.Reactions:
        return tableless.reactions_of(
            compile_program(self.kinetics, self.forcing), self.kinetics, self.forcing
        )

    @cached_property
    def _first_table(self) -> Chain | None:
        chain = self.chain
        if chain is None or isinstance(chain, Ladder):
            return chain
        suits = len(chain.table) <= _MOST_TERMS and len(chain.target) <= _MOST_CHANNELS
        if suits and all(era.forcing.tabulable for era in self.forcing.eras()):
            return chain
        return self._table_if_needed(lambda: chain)

    def _table_if_needed(self, build: Callable[[], Chain]) -> Chain | None:
        """None if these runs can do without a table."""
        if self.method != "thinning":
            return build()
        try:
            _ = self._reactions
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
        *,
        workers: int,
        pace: Pace | None = None,
        max_events: float = math.inf,
        times: Floats = _NO_TIMES,
        shifts: Floats = _NO_SHIFT,
        origins: Ints | None = None,
    ) -> Simulated:
        """Follow runs to the horizon, and record them at the times; a run's shift is added to both.

        Runs with no table may be given `origins[run, species]`. They then begin there, at their shifts.
        """
        species = len(self.kinetics.species)
        if self.kinetics.start.max() > 2**52:
            raise Refusal("Counts of over 4e15 are too large to change by 1; use ps.deterministic.")
        n = np.empty((runs, len(times), species)[: 3 if species > 1 else 2], np.int64)
        counts, states = self._starts(key, runs, origins)
        cohort = Cohort(
            key=key,
            runs=np.arange(runs),
            until=math.inf,
            horizon=min(horizon, sys.float_info.max),
            times=times.copy(),
            shifts=shifts.copy(),
            counts=counts,
            resting=np.zeros(0, np.bool_),
            n=n.reshape(runs, len(times), species),
            states=states,
            clocks=np.zeros(runs) if origins is None else shifts.copy(),
            taken=np.zeros(1, np.int64),
            tally=np.zeros(2),
        )
        outcomes = np.full(runs, -1)
        with progress_bar("simulating", runs) as bar:
            longest = horizon + float(shifts.mean())
            crew = _Crew(workers, max_events, pace, bar, outcomes, longest, partial(self._events, longest))
            rest = self._in_tables(self._first_table, cohort, crew) if self._first_table else cohort
            if rest is not None:
                crew.work_on(partial(tableless.simulate_share, self._reactions, self.kinetics), rest)
                outcomes[rest.runs] = states[rest.runs]
        if pace:
            pace.budget.seconds -= crew.work.seconds
        cohort.clocks[outcomes < 0] = math.inf
        n.flags.writeable = cohort.clocks.flags.writeable = False
        return Simulated(n, cohort.clocks, outcomes, crew.work)

    def _starts(self, key: Ints, runs: int, origins: Ints | None) -> tuple[Ints, Ints]:
        """Some states' counts, and the state in which each run begins. A noise starts from its own law."""
        table, rng = self._first_table, np.random.default_rng(derived_key(key).view(np.uint64))
        shares = table.first if table else self.forcing.noise_levels[1]
        picks = (
            rng.choice(len(shares), runs, p=shares) if shares.max() < 1 else np.full(runs, shares.argmax())
        )
        if table:
            return table.counts, picks
        if origins is not None:
            return self._with_levels(origins, picks), np.arange(runs)
        return self._with_levels(
            np.tile(self.kinetics.start, (len(shares), 1)), np.arange(len(shares))
        ), picks

    def _with_levels(self, counts: Ints, levels: Ints) -> Ints:
        each = np.unravel_index(levels, (1, *self.forcing.noise_shape))[1:]
        return np.ascontiguousarray(np.column_stack([counts, *each]))

    def _in_tables(self, chain: Chain, cohort: Cohort, crew: _Crew) -> Cohort | None:
        """Take the runs as far as tables can. Returns those that must go on without one."""
        outside: list[tuple[Chain, Ints]] = []
        table, runs, states = _opened(chain), cohort.runs, cohort.states
        for growths in itertools.count():
            self._through_legs(table, cohort._replace(runs=runs), growths, crew)
            ends = table.outcome.copy()
            ends[table.at_ceiling] = OUTSIDE
            crew.outcomes[runs] = ends[states[runs]]
            outside.append((table, runs[crew.outcomes[runs] == OUTSIDE]))
            if not any(held.size for _, held in outside):
                return None
            if not (larger := self._table_if_needed(partial(grown, chain))):
                break
            chain, table, runs = larger, _opened(larger), runs[:0]
            for i, (earlier, held) in enumerate(outside):
                places = earlier.index_in(table)[states[held]]
                inside = places >= 0  # a long burst may have overshot this table too
                states[held[inside]] = places[inside]
                runs, outside[i] = np.append(runs, held[inside]), (earlier, held[~inside])
        counts = self._with_levels(table.counts, table.levels)
        return cohort._replace(key=derived_key(cohort.key, 0), runs=outside[0][1], counts=counts)

    def _through_legs(self, chain: Chain, cohort: Cohort, growths: int, crew: _Crew) -> None:
        """Until each run rests, or its time is up."""
        resting = np.asarray(~chain.table.any(axis=(0, 1)))
        resting[chain.at_ceiling] = True
        cohort, runs = cohort._replace(counts=np.array(chain.counts, order="C"), resting=resting), cohort.runs
        ends = np.broadcast_to(cohort.horizon + cohort.shifts, cohort.clocks.shape)
        for index, (until, make_kernel) in enumerate(self._legs(chain)):
            if (here := cohort.clocks[runs] < until).any():
                key = derived_key(cohort.key, growths, index) if growths or index else cohort.key
                lanes = LANES if self.method == "thinning" else 1
                crew.work_on(make_kernel(), cohort._replace(key=key, runs=runs[here], until=until), lanes)
            runs = runs[~here | (~resting[cohort.states[runs]] & (until < ends[runs]))]
            if not runs.size:
                return
            cohort.clocks[runs] = cohort.clocks[runs].clip(until)

    def _legs(self, chain: Chain) -> Iterator[tuple[float, Callable[[], Kernel]]]:
        """When each leg ends, and its kernel. Only this chooses among the table's kernels."""
        if isinstance(chain, Ladder) and self.method == "thinning":
            yield math.inf, lambda: partial(thinning.simulate_share, ladder_tables(chain))
        elif isinstance(chain, Ladder):
            hazard = direct.pose(ladder_tables(chain).rates, chain.signal, self.bins)
            yield math.inf, lambda: partial(direct.simulate_share, hazard)
        elif self.method == "thinning":
            for until, tables in alias_legs(chain):
                yield until, lambda: partial(thinning.simulate_share, tables())  # noqa: B023  # called at once
        else:
            raise Refusal(
                f'method="{self.method}" serves only one species with steps of one, and rates that are '
                'linear in one known φ(t); choose method="thinning".'
            )

    def _events(self, horizon: float) -> float | None:
        """Those of a whole run along the rate equations, if those end."""
        kinetics, reactions = self.kinetics, range(len(self.kinetics.changes))

        def slopes(t: float, y: Floats) -> Any:
            counts, phi = y[:-1].clip(0), self.forcing.at(t)
            total = sum(kinetics.rate(reaction, counts, phi) for reaction in reactions)
            return np.nan_to_num(np.append(kinetics.drift(counts, phi), total))

        solver = BDF(slopes, 0.0, np.append(kinetics.start, 0.0), min(horizon, 1e100), rtol=1e-2, atol=1e-2)
        for _ in range(_ODE_STEPS):
            if solver.step():  # it failed
                break
            if solver.t >= horizon or kinetics.switched(solver.y[:-1].clip(0).round()):
                return float(solver.y[-1])
            if solver.status != "running":
                break
        return None


def _opened(chain: Chain) -> Chain:
    """A ladder's runs stop at its ceiling. Others may leap over one, and stop where they land.

    They stop too where only a noise would go on: at counts that no reaction changes, at any of its levels.
    """
    if isinstance(chain, Ladder):
        return chain
    chain, levels = chain.opened(), math.prod(chain.drive.forcing.noise_shape)
    if levels == 1:
        return chain
    reacting = (chain.table != 0)[:, chain.jumps.any(axis=1), : chain.alive]
    still = np.flatnonzero(~reacting.any(axis=(0, 1)))
    _, which, found = np.unique(chain.counts[still], axis=0, return_inverse=True, return_counts=True)
    return chain.holding(still[found[which] == levels])
