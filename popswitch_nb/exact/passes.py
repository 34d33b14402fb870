"""Error control: pass through the master equation with ever shorter steps, until the answer stands still.

A `Question` says what one `Pass` computes. The steps are of order 4, so halving them leaves a sixteenth of
the error, and fine + (fine − coarse)/15 is better still (Richardson). A `Solution` makes those passes on one
table. The two `solve_` functions only add the ceilings: they offer a `trial` to `chain.ceilings`, which calls
it on higher and higher tables. A table with no artificial ceiling, as in the paper's model, is tried once.

Work is counted in nanoseconds as `master.steps` reckons them, never by the clock, so a refusal is the same
everywhere.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from .._support import Floats, Refusal, checkpoint, progress_bar
from ..chain import MAX_STATES, Chain, Trial, build_chain, for_all_time, up_to_a_time
from ..environment import Environment, forcing_of, warn_if_unseen
from ..model import Model
from .equation import MasterEquation, Survivors, TooCoarse

_MOST_STEPPED_STATES = 500_000  # of a table for time steps, which take about 2 kB a state
QUIET_WORK = 1e9
"""Before so much there is no bar, and no forecast."""
_MAX_WORK = 1.2e12  # 20 minutes, which leaves a slower machine within the hour
_PYTHON_WORK = 1e5  # around each call of compiled code
# Two passes must agree this well. At order 4 the finer is then 15 times closer, and 3 times at order 2,
# to which a stiff problem can fall. Extrapolation gains more.
_AGREEMENT = 2e-4
_CEILINGS = 2e-5  # the share of the error that is left to them
_ROUGH = 0.05  # a pass that is this near to the answer feels the ceilings as the answer does


class Answer(NamedTuple):
    """Of one pass."""

    values: Floats
    """[row, column]: a row for each time that is asked about, or else one."""
    taken: Floats | float = 0.0
    """How much the runs that absorbing ceilings took could change the values."""
    averaged: bool = False
    """Whether the values are logarithms of averages over many periods."""


@dataclass
class Question:
    name: str
    compute: Callable[["Pass", int], Answer]
    """One pass, for so many of the first rows. An early time may need finer steps than a late one."""
    floor: float | Floats | None
    """Errors count relative to |value| + floor; None says that the values are logarithms."""
    rows: int = 1
    log_negligible: float | None = -math.inf
    """A survival below which nothing can change the answer; None for a question about the runs' ends."""
    work: float = 0.0
    """Of all passes so far."""

    def logs(self, values: Floats) -> Floats:
        return values if self.floor is None else np.log(np.abs(values) + self.floor)

    def gaps(self, fine: Floats, coarse: Floats) -> Floats:
        """The largest in each row."""
        scale = 1 if self.floor is None else np.abs(fine) + self.floor
        return np.asarray((np.abs(fine - coarse) / scale).max(axis=1))


@dataclass
class Pass:
    """One solve, in which each of the coarsest steps is cut into `parts`. A finer pass inherits the rest."""

    question: Question
    equation: MasterEquation
    parts: float = 1
    explicit_parts: float = 1
    """The same for each of the explicit steps that stability needs."""
    implicit: bool = False
    """Whether any step was, and so may have been far longer than the fastest rate allows an explicit one."""
    settled: tuple[Survivors, int] | None = None
    """The shape that repeated in the last era, and how many periods a look at it should span."""
    stretches: dict[tuple[float, float, bool], list[Any]] = field(default_factory=dict)
    """The coarsest steps of each era."""
    wells: dict[tuple[float, float], tuple[tuple[int, ...], float]] = field(default_factory=dict)
    """The `slow_places` of each era."""
    expected_work: float = 0.0
    work: float = 0.0
    _bar: Any = field(default=None, init=False)

    def run(self, rows: int) -> Answer | None:
        """None if the steps are so long that the solution breaks down."""
        if not self.equation.solvable and self.equation.size > _MOST_STEPPED_STATES:
            raise Refusal(
                f"{self.question.name} needs {self.equation.size:,} states, too interlinked to solve for, "
                f"and the limit for time steps is {_MOST_STEPPED_STATES:,}; choose smaller counts, or use "
                "ps.simulate."
            )
        try:
            return self.question.compute(self, rows)
        except TooCoarse:
            return None
        finally:
            if self._bar is not None:
                self._bar.close()

    def finer(self, factor: float = 2) -> "Pass":
        """Explicit steps are far nearer to the truth than implicit ones, so beside those they shrink as for
        order 2, which the error control allows for."""
        finer = replace(self, parts=factor * self.parts, expected_work=factor * self.work, work=0.0)
        finer.explicit_parts *= math.sqrt(factor) if self.implicit else factor
        return finer

    def on(self, chain: Chain) -> "Pass":
        """The same steps on another table."""
        equation = MasterEquation(chain)
        equation.pace = self.equation.pace
        return Pass(self.question, equation, self.parts, self.explicit_parts)

    def allow(self, work: float) -> None:
        """Refuse work that would go past the limit, before it is done."""
        passes = 1 + 2 + 4 if self.parts == 1 else 1  # a first pass is followed by two more, as a rule
        if self.question.work + passes * work > _MAX_WORK:
            raise Refusal(
                f"{self.question.name} cannot reach its tolerance of 1e-4 within its limit of work, which is "
                f"some 20 minutes, with {self.equation.size:,} states and the time steps that this problem "
                "needs. Choose a smaller system, an earlier time, or a drive that repeats, is milder or is "
                "nearer to the population's own pace; or use ps.simulate."
            )

    def spend(self, work: float) -> None:
        """Count work that is about to be done, and show it."""
        self.allow(work)
        self.work += work + _PYTHON_WORK
        self.question.work += work + _PYTHON_WORK
        checkpoint()
        if self.question.work > QUIET_WORK:
            if self._bar is None:
                label = f"{self.question.name}, pass {1 + math.log2(self.parts):.0f}"
                self._bar = progress_bar(label, self.expected_work, delay=0.5)
            self._bar.update(self.work - self._bar.n)


class Solution:
    """The best `values` so far on one table. The first `rows` of them need a finer pass."""

    def __init__(self, pass_: Pass) -> None:
        self.question, self.chain, self.rows = pass_.question, pass_.equation.chain, pass_.question.rows
        self.passes: list[tuple[Pass, Floats]] = []
        """The first, and for a question of one row the others too, with their values."""
        first = self._run(pass_)
        self.values, self.taken = first.values.copy(), np.zeros((self.rows, 1)) + first.taken
        self._coarse, self._extrapolated = first.values, False
        # Two passes of long steps can agree by chance, unless the answer averages over periods of sines.
        self._averages = first.averaged and self.chain.drive.forcing.smooth and self.finest.implicit
        if not self.finest.work:  # it needed no time steps
            self.rows = 0

    def _run(self, pass_: Pass) -> Answer:
        """This pass, or the first finer one that does not break down."""
        while (answer := pass_.run(self.rows)) is None:
            pass_ = pass_.finer()
        self.finest = pass_
        if self.question.rows == 1 or not self.passes:
            self.passes.append((pass_, answer.values))
        return answer

    def improve(self) -> None:
        """One finer pass, as far as the last row that does not yet agree with the pass before."""
        gaps, rows, last = self.question.gaps, self.rows, self.finest
        # Stability keeps explicit steps so short that they are nearly always right; a small change shows it.
        factor = 1.25 if last is self.passes[0][0] and not last.implicit else 2
        fine, self.taken[:rows], _ = self._run(last.finer(factor))
        coarse, self._coarse = self._coarse[:rows], fine
        if self.finest.parts > factor * last.parts:  # a pass broke down, so those before it mean nothing
            self.values[:rows], self._extrapolated = fine, False
            return
        best = fine + (fine - coarse) / (factor**4 - 1)  # Richardson
        change = gaps(fine, coarse)
        done = change < (_AGREEMENT if self._averages else _AGREEMENT / 20)
        if self._extrapolated:
            drift = gaps(best, self.values[:rows])
            done &= drift < 3 * _AGREEMENT  # agreement straight after a large change is chance
            done |= (change < 6 * _AGREEMENT) & (drift < _AGREEMENT / 2)  # three passes that show order 4
        else:
            done &= self._averages or not self.finest.implicit
        self.values[:rows], self._extrapolated = best, True
        # The error of a reading depends on where in its step it lies, so one row of many can agree by chance.
        # It is believed only if those just before it agree too.
        wrong = np.flatnonzero(~done)
        needed = wrong + 1 + np.minimum(self.question.rows // 10, wrong + 8)
        self.rows = min(int(needed.max(initial=0)), rows)

    def finished(self) -> "Solution":
        while self.rows:
            self.improve()
        return self

    def as_trial(self, rows: int | None = None) -> Trial["Solution"]:
        return Trial(self, self.question.logs(self.values[:rows]), self.taken[:rows])

    def coarsest(self, within: float) -> tuple[Pass, Floats]:
        """The cheapest pass that is this near to the answer, or else the finest."""
        near = (each for each in self.passes if self.question.gaps(self.values, each[1]).max() < within)
        return next(near, self.passes[-1])


def chain_until(
    model: Model, env: Environment | None, until: float = math.inf, *, spectators: bool = False
) -> Chain:
    """A first table for a question that ends at this time, or is about all time."""
    most = MAX_STATES if math.isinf(until) and forcing_of(env).steady else _MOST_STEPPED_STATES
    chain = build_chain(model, env, spectators=spectators, until=float(until), most=most)
    warn_if_unseen(env, until)
    return chain


def solve_in_time(question: Question, first: Chain, *, may_escape: bool = True) -> Solution:
    """The answer to a question that has a last time."""
    absorbing: Solution

    def trial(chain: Chain) -> Trial[Solution]:
        nonlocal absorbing
        if chain.at_ceiling.size:  # its ceilings reflect: it is solved as its absorbing twin was
            solution = Solution(absorbing.passes[0][0].on(chain))
            while solution.rows and solution.finest.parts < absorbing.finest.parts:
                solution.improve()
        else:
            solution = absorbing = Solution(Pass(question, MasterEquation(chain)))
            _improve_unless_crowded(solution)
            if solution.rows and may_escape and not first.confined and not first.goals_beyond:
                solution.finished()  # any table is crowded, and only converged twins can agree
        return solution.as_trial()

    return up_to_a_time(first, trial, _CEILINGS, may_escape=may_escape)[0].finished()


def _improve_unless_crowded(solution: Solution) -> None:
    """Stop early if the ceilings take too much. Long steps spread the runs too far, so two passes must agree
    on the worst excess, to within an e-folding. Among thousands of lesser ones, some agree by chance."""
    before = math.inf
    while solution.rows:
        excess = solution.as_trial(solution.rows).excess(_CEILINGS)
        if excess > 0 and (not solution.finest.implicit or abs(excess - before) < 1):
            return
        before = excess
        solution.improve()


Digest = Callable[[Chain, Floats], Floats]


def solve_for_all_time(
    question: Question, chain: Chain, *, certain: bool = True, digest: Digest | None = None
) -> Solution:
    """The answer to a question that has no last time.

    If there is a column for each state, tables are compared by the logarithms that `digest` makes of the
    values.
    """
    last: Solution | None = None

    def trial(chain: Chain) -> Trial[Solution]:
        nonlocal last
        if last is None:
            solution = Solution(Pass(question, MasterEquation(chain)))
        else:  # if higher ceilings leave a rough pass as it was, on the same steps, the answer stands
            pass_, before = last.coarsest(_ROUGH)
            solution = Solution(pass_.on(chain))
            if solution.rows and not digest and question.gaps(solution.values, before).max() < _CEILINGS:
                return last.as_trial()._replace(taken=solution.taken)
        last = solution if digest else solution.finished()
        return Trial(last, digest(chain, last.values), last.taken) if digest else last.as_trial()

    return for_all_time(chain, trial, _CEILINGS, certain=certain)[0].finished()
