"""One pass through the master equation, at one resolution, and the count of its work.

Time is cut into eras where a passing change begins or ends (`Forcing.eras`), so each era either repeats or
does not. `EraSteps` crosses an era, or periods of it, on the steps of `mesh`. On a long constant stretch it
stops stepping once the survivors have come to the shape that only drains.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._support import Floats, Ints, Refusal, checkpoint, progress_bar
from ..chain import Chain
from ..environment.forcing import Era
from ..master.steps import COST_PER_CALL, Mesh, Plan
from .equation import Decay, MasterEquation
from .ladder import equation_of
from .mesh import CoarseMesh, Stretch
from .readings import Asked
from .tally import Survivors, Tally

_STEPS_TO_KEEP = 50_000  # the meshes of a period with more are made anew each time
_STEPS_AT_ONCE = 2048  # short periods are strung together, up to this
_AT_REST = 1e-6  # how near, in every state, a shape is to the one that only drains
_NO_TIMES = np.zeros(0)
MAX_WORK = 1.2e12  # 20 minutes, which leaves a slower machine within the hour
_PYTHON_WORK = 1e5  # around each mesh
_QUIET_WORK = 1e9  # before which there is no bar, and no forecast


@dataclass
class Memory:
    """What one pass leaves for the next on the same chain. An era goes by its start and its duration."""

    pace: float | None = None
    """That of the first chain, so that the steps stay the same under other ceilings."""
    meshes: dict[tuple[float, float], CoarseMesh] = field(default_factory=dict)
    wells: dict[tuple[float, float], tuple[Ints, float]] = field(default_factory=dict)
    decays: dict[bytes, tuple[Decay | None, float]] = field(default_factory=dict)
    """By the weights of the terms, with the `parts` of the pass that last looked for it."""
    implicit: bool = False
    """Whether any step was, and so may have been far longer than the fastest rate allows an explicit one."""
    settled: tuple[Survivors, int] | None = None
    """The shape that repeated in the last era, and how many periods a look at it should span."""


@dataclass
class Pass:
    """One solve, in which each interval of the coarsest mesh is cut into `parts`."""

    equation: MasterEquation
    meter: "Meter"
    log_negligible: float | None
    """A survival below which nothing can change the answer; None for a question about the runs' ends."""
    parts: float = 1
    explicit_parts: float = 1
    """The same for each of the explicit steps that stability needs."""
    memory: Memory = field(default_factory=Memory)

    @property
    def pace(self) -> float:
        self.memory.pace = self.memory.pace or self.equation.pace
        return self.memory.pace

    def finer(self, factor: float = 2) -> "Pass":
        """Explicit steps are far nearer to the truth than implicit ones, so beside those they shrink as for
        order 2, which the error control allows for."""
        explicit = math.sqrt(factor) if self.memory.implicit else factor
        return replace(self, parts=factor * self.parts, explicit_parts=explicit * self.explicit_parts)

    def on(self, chain: Chain) -> "Pass":
        """The same steps on another table."""
        return replace(self, equation=equation_of(chain), memory=Memory(self.memory.pace))

    def is_spent(self, runs: Survivors) -> bool:
        """Whether so few runs are left that nothing which becomes of them can change the answer."""
        if self.log_negligible is not None or runs.past.log_kept > -30:
            return bool(runs.past.log_kept < (self.log_negligible or -math.inf))
        # Even if they took the longest time, they would add only exp(−30) of the rarest outcome's ∫t d(lost).
        rarest = max(runs.past.log_timed[:-1].min(), -500)
        return bool(runs.past.log_kept + self.equation.log_longest_time < rarest - 30)


class EraSteps:
    """Advances the survivors within one era, on that era's clock, or within one of its periods."""

    def __init__(self, pass_: Pass, era: Era, asked: Floats = _NO_TIMES) -> None:
        """`asked` are all the times that any pass may read in this era."""
        self.pass_, self.era, self.equation, self.meter = pass_, era, pass_.equation, pass_.meter
        self.drive = pass_.equation.chain.drive.under(era.forcing)
        self.period, self._asked = era.forcing.period, asked
        if era.forcing.steady and not pass_.equation.solvable:
            self.period = 2 / pass_.pace  # constant rates repeat with any period

    @cached_property
    def _coarse(self) -> CoarseMesh:
        meshes, end = self.pass_.memory.meshes, min(self.era.duration, self.period)
        if self.era[:2] not in meshes:
            end = self._asked.max() if math.isinf(end) and self._asked.size else end
            meshes[self.era[:2]] = CoarseMesh(self.drive, self.pass_.pace, end, self._asked % self.period)
        return meshes[self.era[:2]]

    def cross(
        self, runs: Survivors, until: float, asked: Asked | None = None, fresh: bool = False
    ) -> Survivors:
        """From 0 to `until` or a little further, reading all the asked times. The end of an era or a period
        is met exactly. The runs are `fresh` if they come from the start or from another era.
        """
        now, log_kept = 0.0, runs.past.log_kept
        ahead = _WorkAhead(self.meter, until, -(self.pass_.log_negligible or -30.0))
        for stretch in self._coarse.stretches(fresh):
            begin, near = stretch.intervals.t[0], stretch.intervals.near[0]
            if begin > until or self.pass_.is_spent(runs):
                break
            if near < now:  # a piece that has been drained
                continue
            if stretch.rests_until and (rest := self._at_rest(runs, near)):
                runs, now = self._drain(rest, begin, stretch.rests_until, near, asked), stretch.rests_until
                continue
            for mesh in self._meshes(self._plan(stretch, until)):
                if self.pass_.is_spent(runs := self._advance(runs, mesh, asked)):
                    break
                if self.era.forcing.longest_period:
                    ahead.check(mesh.t[-1], log_kept - runs.past.log_kept)
        if asked:
            asked.pop(math.inf).read_at_rest(runs, self.drive.weights)
        return runs

    def periods(self, runs: Survivors, count: int = 1, asked: Asked | None = None) -> Survivors:
        """So many whole periods, reading all the asked times."""
        meshes, done = self._meshes_of_period, 0
        while done < count:
            at_once = min(count - done, self._periods_at_once)
            here = asked and asked.pop((done + at_once) * self.period, done * self.period)
            if not meshes:
                runs = self.cross(runs, self.period, here)
            for mesh in meshes:
                runs = self._advance(runs, self._repeated(mesh, at_once), here)
            if here:
                here.read_at_rest(runs, self.drive.weights)
            done += at_once
        if asked:
            asked.read_at_rest(runs, self.drive.weights)
        return runs

    def all_meshes(self) -> Iterator[Mesh]:
        """Of the whole era, for a caller that takes the steps itself."""
        for stretch in self._coarse.stretches(fresh=False):
            for mesh in self._meshes(self._plan(stretch)):
                self.meter.add(len(mesh.h) * mesh.cost)
                yield mesh

    @cached_property
    def _periods_at_once(self) -> int:
        if len(self._meshes_of_period) != 1:
            return 1
        steps = min(_STEPS_AT_ONCE, self.equation.most_steps, COST_PER_CALL / self._meshes_of_period[0].cost)
        return max(1, int(steps / len(self._meshes_of_period[0].h)))

    @cached_property
    def work_of_period(self) -> float:
        """Roughly, if the shape may come to rest on the way."""
        plans = [self._plan(each) for each in self._coarse.stretches(fresh=False) if not each.rests_until]
        return sum(plan.cost * float(plan.counts.sum()) for plan in plans)

    @cached_property
    def _meshes_of_period(self) -> list[Mesh]:
        """The meshes that every period reuses. There are none unless it is one short stretch."""
        first, *others = itertools.islice(self._coarse.stretches(fresh=False), 2)
        plan = self._plan(first)
        return [] if others or plan.counts.sum() > _STEPS_TO_KEEP else list(self._meshes(plan))

    def _repeated(self, mesh: Mesh, times: int) -> Mesh:
        """The mesh of a period, so many times over."""
        if times == 1:
            return mesh
        t, near = (np.add.outer(self.period * np.arange(times), x).ravel() for x in (mesh.t, mesh.near))
        h, weights = np.tile(mesh.h, times), np.tile(mesh.weights, (times, 1, 1))
        return mesh._replace(t=t, h=h, near=near, weights=weights)

    def _plan(self, stretch: Stretch, until: float = math.inf) -> Plan:
        """The method is chosen for the whole stretch, so that it is the same in every pass."""
        plan = self.equation.propagator.plan(stretch.intervals, stretch.steady, finer=4)
        counts = np.ceil(np.maximum(plan.counts * self.pass_.explicit_parts, self.pass_.parts))
        return plan._replace(counts=counts * (stretch.intervals.t <= until))

    def _meshes(self, plan: Plan) -> Iterator[Mesh]:
        self.meter.allow(plan.cost * plan.counts.sum())
        self.pass_.memory.implicit |= plan.scheme.implicit
        return self.equation.propagator.meshes(plan, self.drive.weights, self.equation.most_steps)

    def _advance(self, runs: Survivors, mesh: Mesh, asked: Asked | None) -> Survivors:
        """Take the steps of one mesh. All of an era's stepping comes through here."""
        self.meter.add(len(mesh.h) * mesh.cost)
        if asked and asked.t.size and asked.t[0] < (end := mesh.t[-1] + mesh.h[-1]):
            return asked.pop(end).read_along(runs, mesh, self.drive.weights)
        return self.equation.step(runs, mesh)[0]

    def _at_rest(self, runs: Survivors, near: float) -> Survivors | None:
        """Under constant rates: the shape that only drains, if the survivors have come to it."""
        weights, decays = self.drive.weights(near), self.pass_.memory.decays
        decay, tried = decays.get(key := weights.tobytes(), (None, 0))
        if decay is None and tried < self.pass_.parts and self.equation.solvable:
            # The more the steps cost, the more iterations it is worth to find the shape.
            decay = self.equation.decay(weights, int(200 * self.pass_.parts))
            decays[key] = decay, self.pass_.parts
        if decay is None:
            return None
        rest = self.equation.shaped(decay.log_p)
        return rest._replace(past=runs.past) if runs.distance(rest) < _AT_REST else None

    def _drain(
        self, rest: Survivors, begin: float, end: float, near: float, asked: Asked | None
    ) -> Survivors:
        """A shape that is at `rest` only loses runs, exponentially."""
        log_rates = self.equation.log_fluxes(rest, self.drive.weights(near))
        if asked:
            here = asked.pop(end)
            here.read_at_rest(rest, self.drive.weights, Tally.of_decay(log_rates, here.t[:, None] - begin))
        return rest._replace(past=rest.past.then(Tally.of_decay(log_rates, end - begin)))


class Meter:
    """Follows one question through its passes, each of which takes about twice as long as the last.

    It drives the progress bar, and refuses what would take too long. Work is in nanoseconds as `master.steps`
    reckons them, never by the clock, so a refusal is the same everywhere.
    """

    def __init__(self, question: str) -> None:
        self.question, self.work = question, 0.0
        self._pass_began = self._expected = 0.0
        self._states, self._passes, self._to_come = 0, 0, 1
        self._bar: Any = None

    def next_pass(self, states: int, parts: float) -> None:
        self._expected, self._pass_began = 2 * (self.work - self._pass_began), self.work
        self._states, self._passes = states, self._passes + 1
        self._to_come = 1 + 2 + 4 if parts == 1 else 1  # a first pass is followed by two more, as a rule
        self.close()

    def allow(self, work: float) -> None:
        """Refuse work that would go past the limit, before it is done."""
        if self.work + self._to_come * work > MAX_WORK:
            raise Refusal(
                f"{self.question} cannot reach its tolerance of 1e-4 within its limit of work, which is some "
                f"20 minutes, with {self._states:,} states and the time steps that this problem needs. "
                "Choose a smaller system, an earlier time, or a drive that repeats, is milder or is nearer "
                "to the population's own pace; or use ps.simulate."
            )

    def add(self, work: float) -> None:
        self.allow(work)
        self.work += work + _PYTHON_WORK
        checkpoint()
        if self.work > _QUIET_WORK:
            if self._bar is None:
                self._bar = progress_bar(f"{self.question}, pass {self._passes}", self._expected, delay=0.5)
            if (done := self.work - self._pass_began) >= self._bar.total:
                self._bar.total = 2 * done + 1
            self._bar.update(done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None


class _WorkAhead:
    """Under seasons that never repeat, the work grows with the time: refuse early if it would be too much."""

    def __init__(self, meter: Meter, until: float, foldings: float) -> None:
        """The steps end at `until`, or once the survivors have dwindled by so many e-foldings."""
        self._meter, self._until, self._foldings, self._work = meter, until, foldings, meter.work
        self._next = self._hazard = 0.0

    def check(self, now: float, hazard: float) -> None:
        """`hazard` is −ln(survival) since the steps began."""
        if now > self._next:
            # While the hazard still gathers speed, nobody can tell how soon the runs will be spent.
            if (work := self._meter.work - self._work) > _QUIET_WORK / 2 and hazard <= 8 * self._hazard:
                self._meter.allow(work * (min(self._until / now, self._foldings / max(hazard, 1e-300)) - 1))
            self._next, self._hazard = 2 * now, hazard
