"""Error control: halve the steps until the answer stands still, on a table that `chain.ceilings` accepts.

The steps are of order 4, so halving them leaves a sixteenth of the error, and fine + (fine − coarse)/15 is
better still (Richardson). `_refined` is that loop. The two `solve_` functions only add the ceilings: they
offer it to `chain.ceilings` as a `trial`, to be called on higher and higher tables. A table that has no
artificial ceiling, as in the paper's model, is tried once.
"""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._support import Floats, Refusal
from ..chain import Chain, Trial, for_all_time, up_to_a_time
from .ladder import equation_of
from .passes import Meter, Pass
from .tally import TooCoarse, log_abs

MOST_STEPPED_STATES = 500_000
"""Of a table for time steps, which take about 2 kB a state."""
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


@dataclass(frozen=True)
class Question:
    name: str
    compute: Callable[[Pass, int], Answer]
    """One pass, for so many of the first rows. An early time may need finer steps than a late one."""
    floor: float | Floats | None
    """Errors count relative to |value| + floor; None says that the values are logarithms."""
    rows: int = 1
    log_negligible: float | None = -math.inf
    """As for a Pass."""

    def logs(self, values: Floats) -> Floats:
        return values if self.floor is None else np.log(np.abs(values) + self.floor)

    def gaps(self, fine: Floats, coarse: Floats) -> Floats:
        scale = 1 if self.floor is None else np.abs(fine) + self.floor
        return np.asarray((np.abs(fine - coarse) / scale).max(axis=1))


class Resolved(NamedTuple):
    """The best answer so far on one table. It is `final` if it needs no finer pass."""

    answer: Answer
    passes: list[tuple[Pass, Floats]]
    """The first, and for a question of one row the others too, with their values."""
    final: bool

    def coarsest(self, question: Question, within: float) -> tuple[Pass, Floats]:
        """The cheapest pass that is this near to the answer, or else the finest."""
        near = (each for each in self.passes if question.gaps(self.answer.values, each[1]).max() < within)
        return next(near, self.passes[-1])


def solve_in_time(question: Question, chain: Chain, *, may_escape: bool = True) -> tuple[Resolved, Chain]:
    """The answer to a question that has a last time, and the table on which it was answered."""
    rough: Pass | None = None

    def trial(chain: Chain) -> Trial[Resolved]:
        nonlocal rough
        # A table whose ceilings reflect is compared with its absorbing twin, and so is solved as that was.
        twin = rough if chain.at_ceiling.size else None
        pass_ = twin.on(chain) if twin else Pass(equation_of(chain), meter, question.log_negligible)
        found = _first_pass(question, pass_)
        if not twin:
            found, too_low = _judged(question, found)
            rough, found = (found.passes[0][0], found) if too_low else (None, _refined(question, found))
        return Trial(found, question.logs(found.answer.values), found.answer.taken)

    with closing(Meter(question.name)) as meter:
        found, chain = up_to_a_time(chain, trial, _CEILINGS, may_escape=may_escape)
        return _refined(question, found), chain


def _judged(question: Question, found: Resolved) -> tuple[Resolved, bool]:
    """Whether the ceilings take too much. Long steps spread the runs too far, so two passes must say so."""

    def excess(each: Resolved) -> Floats:
        """In e-foldings, for each value."""
        return np.asarray(log_abs(each.answer.taken / _CEILINGS) - question.logs(each.answer.values))

    while (over := excess(found) > 0).any() and (pass_ := found.passes[0][0]).memory.implicit:
        before, found = found, _first_pass(question, pass_.finer())
        if (np.abs(excess(found)[over] - excess(before)[over]) < 1).any():
            break
    return found, bool((excess(found) > 0).any())


def solve_for_all_time(
    question: Question,
    chain: Chain,
    *,
    certain: bool = True,
    digest: Callable[[Chain, Floats], Floats] | None = None,
) -> tuple[Floats, Chain]:
    """The values of a question that has no last time, and the table on which it was answered.

    If there is a column for each state, tables are compared by the logarithms that `digest` makes of the
    values.
    """
    last: Resolved | None = None

    def trial(chain: Chain) -> Trial[Resolved]:
        nonlocal last
        if last is None:
            found = _first_pass(question, Pass(equation_of(chain), meter, question.log_negligible))
        else:  # if higher ceilings leave a rough pass as it was, on the same steps, the answer stands
            pass_, before = last.coarsest(question, _ROUGH)
            found = _first_pass(question, pass_.on(chain))
            if not (found.final or digest) and question.gaps(found.answer.values, before).max() < _CEILINGS:
                return Trial(last, question.logs(last.answer.values), found.answer.taken)
        last = found if digest else _refined(question, found)
        values, taken, _ = last.answer
        return Trial(last, digest(chain, values) if digest else question.logs(values), taken)

    with closing(Meter(question.name)) as meter:
        found = _refined(question, for_all_time(chain, trial, _CEILINGS, certain=certain)[0])
    return found.answer.values, found.passes[0][0].equation.chain


def _first_pass(question: Question, pass_: Pass) -> Resolved:
    """The coarsest that does not break down. It is final if it needed no time steps."""
    work = pass_.meter.work
    while (answer := _attempt(question, pass_, question.rows)) is None:
        pass_ = pass_.finer()
    return Resolved(answer, [(pass_, answer.values)], final=pass_.meter.work == work)


def _attempt(question: Question, pass_: Pass, rows: int) -> Answer | None:
    """One pass; None if its steps are so long that it breaks down."""
    size = pass_.equation.size
    if not pass_.equation.solvable and size > MOST_STEPPED_STATES:
        raise Refusal(
            f"{question.name} needs {size:,} states, too interlinked to solve for, and the limit "
            f"for time steps is {MOST_STEPPED_STATES:,}; choose smaller counts, or use ps.simulate."
        )
    pass_.meter.next_pass(size, pass_.parts)
    try:
        return question.compute(pass_, rows)
    except TooCoarse:
        return None


def _refined(question: Question, first: Resolved) -> Resolved:
    """Halve the steps, as far as the last row that does not yet agree with the pass before."""
    if first.final:
        return first
    passes, rows, values = first.passes[:], question.rows, first.answer.values.copy()
    taken, pass_ = np.broadcast_to(first.answer.taken, values.shape).copy(), passes[0][0]
    # Two passes of long steps can agree by chance, unless the answer averages over whole periods of sines.
    averages = first.answer.averaged and pass_.equation.chain.drive.forcing.smooth and pass_.memory.implicit
    enough = _AGREEMENT if averages else _AGREEMENT / 20
    coarse: Floats | None = first.answer.values
    extrapolated = False
    # Stability keeps explicit steps so short that they are nearly always right; a smaller change shows it.
    factor = 2 if pass_.memory.implicit else 1.25
    while rows:
        pass_, gain, factor = pass_.finer(factor), factor**4 - 1, 2
        fine = _attempt(question, pass_, rows)
        if fine and question.rows == 1:
            passes.append((pass_, fine.values))
        if fine is None or coarse is None:
            coarse, extrapolated = fine and fine.values, False
            continue
        best = fine.values + (fine.values - coarse[:rows]) / gain  # Richardson
        gaps = question.gaps(fine.values, coarse[:rows])
        done = (gaps < enough) & (extrapolated or averages or not pass_.memory.implicit)
        if extrapolated:  # three passes that show order 4 can be trusted sooner
            drift = question.gaps(best, values[:rows])
            done &= drift < 3 * _AGREEMENT  # agreement straight after a large change is chance
            done |= (gaps < 6 * _AGREEMENT) & (drift < _AGREEMENT / 2)
        values[:rows], taken[:rows], coarse, extrapolated = best, fine.taken, fine.values, True
        rows = int(np.flatnonzero(~done).max(initial=-1)) + 1
    return Resolved(Answer(values, taken), passes, final=True)
