"""Where a table ends if nothing else ends it: a first guess, and the one rule that accepts a table.

Up to a time, the ceilings absorb. The runs that stay below them are then followed exactly, so the mass that
they take bounds the error (the finite state projection: Munsky and Khammash, J. Chem. Phys. 124, 044104,
2006). A population that grows for ever crowds any ceiling, though. If nothing lies beyond, the truth is
between the answers under a ceiling that keeps a run and one that sends it back, and these must agree.

For all time, every run meets a ceiling sooner or later, and no solve on a table can see a well beyond it.
So the table must first hold every fixed point (see `outside`), and the answer must then stand still as the
ceilings rise. Where runs leave for good, those ceilings absorb here too.

The first guess only saves time: nothing rests on it.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._support import Floats, Ints
from ..environment import Environment
from ..environment.forcing import forcing_of
from ..model import Model
from ..model.kinetics import Kinetics
from ..model.summary import require_model
from .arrays import Chain, Problem
from .assembly import assemble
from .states import MAX_STATES, TooManyStates, spacing

Result = TypeVar("Result")

# First guesses put a ceiling where the stationary weight has fallen by so many e-foldings.
_TAIL_OF_ONE, _TAIL_OF_SEVERAL = 60.0, 14.0
_MOST_STATES_TO_GUESS = 100_000
# States that are built in tenths of a second. Over three species they are searched for, at more cost.
_SMALL, _SMALL_FOR_MANY = 200_000, 20_000
_ENTRIES, _FEW_ENTRIES = 200_000_000, 10_000_000  # of a table: 1.6 GB, and as much as a small one may take


# The rule.


class Trial(NamedTuple, Generic[Result]):
    """What a question gives on one table."""

    result: Result
    logs: Floats | float | None
    """ln of the numbers that must be right, each with its floor added; None if the solve gave up."""
    taken: Floats | float = math.inf
    """How much the runs that absorbing ceilings took could change those numbers."""

    def excess(self, tolerance: float) -> float:
        """By how many e-foldings the ceilings took too much."""
        if self.logs is None:
            return math.inf
        return float(np.max(np.log(np.maximum(self.taken, 1e-320) / tolerance) - self.logs))

    def agrees(self, other: "Trial[Result]", tolerance: float) -> bool:
        if self.logs is None or other.logs is None:
            return False
        return bool(np.allclose(self.logs, other.logs, rtol=0, atol=tolerance))


Solve = Callable[[Chain], Trial[Result]]
Absorb = Callable[[Chain, Ints], Chain]
"""Makes the ceilings at some states absorb: `Chain.opened` or `Chain.holding`."""


def up_to_a_time(
    chain: Chain,
    solve: Solve[Result],
    tolerance: float = 2e-5,
    *,
    may_escape: bool = True,
    absorb: Absorb = Chain.opened,
) -> tuple[Result, Chain]:
    """The result on the first table whose ceilings do not matter, and that table.

    `may_escape` says that the question has an answer even if some runs grow for ever.
    """
    while chain.at_ceiling.size:
        trial = solve(absorb(chain, chain.at_ceiling))
        if (excess := trial.excess(tolerance)) <= 0:
            return trial.result, chain
        bracketed = may_escape and trial.logs is not None and _nothing_beyond(chain)
        if bracketed and trial.agrees(solve(chain), tolerance):
            return trial.result, chain
        chain = grown(chain, excess + 3)
    return solve(chain).result, chain


def for_all_time(
    chain: Chain,
    solve: Solve[Result],
    tolerance: float = 1e-5,
    *,
    certain: bool = True,
    absorb: Absorb = Chain.opened,
) -> tuple[Result, Chain]:
    """The same, for a question with no last time. It is `certain` if it presumes that every run switches."""
    before = None
    while chain.at_ceiling.size:
        if _fixed_point_beyond(chain):
            chain = raised(chain, _with_room(chain.problem.outside.farthest))
            continue
        if chain.goals_beyond and not (certain and chain.absorbing):
            chain = _toward_goals(chain)
            continue
        if certain:  # a first table that ended short of a saddle did not show what lies behind it
            chain.require_confined("This question")
        escapes, for_good = _escapes(chain, certain)
        posed = (Chain.opened if certain else absorb)(chain, escapes) if escapes.size else chain
        trial = solve(posed.without_dead_ends() if certain else posed)
        comparable = for_good or trial.excess(tolerance) <= 0
        if comparable and before is not None and trial.agrees(before, tolerance):
            return trial.result, chain
        before, chain = trial if comparable else None, grown(chain)
    return solve(chain).result, chain


def _escapes(chain: Chain, certain: bool) -> tuple[Ints, bool]:
    """The ceilings that must absorb, since to send runs back from them would make any two tables agree.

    And whether agreement will do. For the chance of an outcome it will only if those runs are gone for good.
    """
    outside, leaving, edge = chain.problem.outside, chain.fate.leaving, chain.counts[chain.at_ceiling]
    if not leaving:
        doubtful = not certain and outside.may_inflate(edge, chain.tops)
        return chain.at_ceiling if doubtful else chain.at_ceiling[:0], not doubtful
    pushed = outside.pushed_out(edge, chain.tops.astype(np.float64))[:, leaving].any(axis=1)
    pushed |= len(chain.species) == 1
    # A bad season, or a late dose, must leave a run from the ceiling farther out than it began.
    farthest, room = edge[edge[:, leaving].sum(axis=1).argmax()], _with_room(chain.kinetics.start)
    stays_out = (outside.lowest(farthest, i, chain.drive.forcing) > room[i] for i in leaving if farthest[i])
    for_good = certain or (chain.fate.known and all(stays_out))
    return chain.at_ceiling[pushed], for_good


def late_escapes_are_final(chain: Chain) -> bool:
    """Whether a run that outgrows the ceilings, once all passing changes are over, is gone for good."""
    return bool(chain.at_ceiling.size and chain.fate.leaving) and _escapes(chain.in_the_end(), False)[1]


def _fixed_point_beyond(chain: Chain) -> bool:
    return bool((chain.open_ended & (chain.problem.outside.farthest > chain.tops)).any())


def _nothing_beyond(chain: Chain) -> bool:
    return not chain.goals_beyond and not _fixed_point_beyond(chain) and chain.fate.known


def _toward_goals(chain: Chain) -> Chain:
    """On a line the next threshold can be looked up; otherwise the table doubles."""
    goals = chain.kinetics.goals.values() if len(chain.species) == 1 else ()
    ahead = [count for goal in goals if (count := chain.problem.outside.first_count(goal, 0, chain.tops))]
    if ahead and min(ahead) > chain.tops[0] + 1:
        return raised(chain, min(ahead))
    return grown(chain, math.inf)


def _with_room(counts: Any) -> Floats:
    """Four standard deviations of a Poisson count, and some more for a small one."""
    return np.asarray(counts + 4 * np.sqrt(counts) + 10)


# The next table.


def raised(chain: Chain, tops: Any) -> Chain:
    """The same problem under the same forcing, with ceilings that are at least this high."""
    return assemble(chain.problem, np.maximum(chain.tops, tops)).under(chain.drive.forcing)


def grown(chain: Chain, foldings: float = 6.0) -> Chain:
    """The same, with twice the states; a refusal if that is past the size limit.

    It has fewer if that is so many e-foldings farther down a steep tail. Six are enough for an unmoved answer
    to mean something.
    """
    problem, kinetics, step = chain.problem, chain.kinetics, spacing(chain.kinetics)
    (tails, pushes), widths = _tails(chain), chain.tops - problem.bounds[0]
    doubling = 2 ** (1 / max(1, int(chain.open_ended.sum()))) - 1
    # Where the drift is inward, the weight falls by 2·|push| e-foldings a step, unless long bursts make
    # the tail heavier than that. Several species cannot afford to allow for those.
    steep = (foldings / 2 / np.maximum(-pushes * widths / step, 1e-9)).clip(0.03, doubling)
    far_out = (tails >= _TAIL_OF_SEVERAL / 3) & (len(step) > 1 or not any(kinetics.bursts))
    higher = chain.tops + chain.open_ended * (widths * np.where(far_out, steep, doubling) + 2 * step)
    if len(step) == 1 and 1.05 * chain.tops[0] < _highest(problem):
        higher = np.minimum(higher, _highest(problem))
    try:
        return raised(chain, higher)
    except TooManyStates:
        cause = "the answer still depends on larger counts"
        if kinetics.has_threshold and not chain.absorbing:
            cause = "no run has reached the threshold by there"
        raise TooManyStates(
            f"The population grows past {kinetics.describe(chain.counts.max(axis=0))}, at the limit of "
            f"{problem.most:,} states, and {cause}; give the model a threshold between its start and that, "
            "ask about an earlier time, or use the runs of ps.simulate, which need no table of states."
        ) from None


def _highest(problem: Problem) -> int:
    """For one species, the highest ceiling that the limit on states allows."""
    return int(problem.bounds[0][0] + (problem.most // problem.levels - 1) * spacing(problem.kinetics)[0])


def _tails(chain: Chain) -> tuple[Floats, Floats]:
    """How deep in a tail each species' ceiling lies, and how steep that is.

    The first is roughly the e-foldings from the bulk, and inf if there is no ceiling. The second, the *push*,
    is the greatest drift at the ceiling, in steps, over the variance: −1 for deaths alone, and 1 for births.
    """
    tails, step = np.where(chain.open_ended, 0.0, math.inf), spacing(chain.kinetics)
    if not chain.at_ceiling.size:
        return tails, np.zeros(len(step))
    counts = chain.counts[chain.at_ceiling]
    drift, variance = chain.kinetics.moments(counts, chain.problem.outside.extremes[..., None])
    with np.errstate(all="ignore"):
        push = np.nan_to_num(step * drift / variance, nan=1.0).reshape(-1, *counts.shape).max(axis=0)
        pushes = np.where(chain.exits.through, push, -1).max(axis=0).clip(-0.999, None)
        ratio = (1 + pushes) / (1 - pushes)  # of births to deaths, as if the count were Poisson's
        return tails + np.where(pushes < 0, chain.tops / step * (ratio - 1 - np.log(ratio)), 0), pushes


# The first table.


def build_chain(
    model: Model,
    env: Environment | None = None,
    *,
    spectators: bool = True,
    until: float = math.inf,
    most: int = MAX_STATES,
    like: Chain | None = None,
    lazily: bool = False,
) -> Chain:
    """A first table for a problem; raises if a rate could go negative, or if there are over `most` states.

    A question about switching needs no `spectators`, and one that ends at `until` may need no far threshold.
    The ceilings are those of `like`, if that is given. A table that is built `lazily` need hold no threshold.
    """
    problem = _posed(model, env, spectators, most)
    if like is not None:
        return assemble(problem, np.maximum(like.tops, problem.kinetics.start))
    return _first(problem, until, lazily)


def small_chain(model: Model, env: Environment | None = None) -> Chain | None:
    """A table that holds the bulk of the runs, if one can be built in well under a second. It may grow."""
    problem = _posed(model, env, True, MAX_STATES)
    most = _SMALL_FOR_MANY if model.species[3:] else _SMALL
    try:
        chain = _first(replace(problem, most=most, most_entries=_FEW_ENTRIES), math.inf, lazily=True)
    except TooManyStates:
        return None
    return replace(chain, problem=problem)


def _posed(model: Model, env: Environment | None, spectators: bool, most: int) -> Problem:
    require_model(model)
    forcing = forcing_of(env)
    kinetics = Kinetics(model, forcing.influences)
    kinetics = kinetics if spectators or len(kinetics.species) == 1 else kinetics.without_spectators()
    return Problem(kinetics, forcing, env, most, _ENTRIES)


def _first(problem: Problem, until: float, lazily: bool) -> Chain:
    single, far_goals = len(problem.kinetics.species) == 1, not lazily and math.isinf(until)
    if single:
        chain = assemble(problem, _guess_for_one(problem, until, far_goals))
    else:
        chain = _guess_for_several(problem, until, far_goals)
    # Up to a time, the rule may find that a far threshold is out of reach, which spares a large table.
    enough = math.inf if far_goals else 0 if single or lazily else _MOST_STATES_TO_GUESS / 2
    while not chain.absorbing and chain.size < enough and chain.goals_beyond:
        if far_goals and _fixed_point_beyond(chain):  # it must be held anyway, and shows the way
            chain = raised(chain, _with_room(problem.outside.farthest))
        else:
            chain = _toward_goals(chain)
    return chain


def _guess_for_one(problem: Problem, until: float, far_goals: bool) -> float:
    """A lone species' ceiling: its threshold, or else well past every fixed point."""
    kinetics, outside = problem.kinetics, problem.outside
    start, high = int(kinetics.start[0]), float(problem.bounds[1][0])
    if high < (within := _highest(problem)) or (far_goals and high < math.inf):
        return high
    ahead = [
        outside.first_count(goal, 0, kinetics.start, 2 * start + 4096) for goal in kinetics.goals.values()
    ]
    if near := [count for count in ahead if count is not None and count < within]:
        return min(near)
    (n, drift, variance), bulk = outside.trend, outside.farthest[0]
    if bulk > max(start, _MOST_STATES_TO_GUESS) and not far_goals:
        bulk = outside.peak(until)[0]
    beyond = n > bulk
    fallen = np.cumsum((2 * drift / variance)[beyond][:-1] * np.diff(n[beyond])) < -_TAIL_OF_ONE
    tail, top = n[beyond][1 + fallen.argmax()] if fallen.any() else 0, 1.5 * bulk + 64
    guess = max(top, min(tail, 64 * top, _MOST_STATES_TO_GUESS))
    return float(min(guess, max(within, float(_with_room(bulk)))))


def _guess_for_several(problem: Problem, until: float, far_goals: bool) -> Chain:
    """Raise each ceiling for as long as that brings it farther into a tail."""
    kinetics, step, (lows, highs) = problem.kinetics, spacing(problem.kinetics), problem.bounds
    tops, cheap = step * _with_room(kinetics.start / step), min(_MOST_STATES_TO_GUESS, problem.most / 2)
    if kinetics.goal is not None and far_goals:
        tops[kinetics.goal[0]] = max(tops[kinetics.goal[0]], kinetics.goal[1])
    # A species with a natural end is taken whole, if that is cheap or near.
    whole = np.where(np.isfinite(highs), highs, tops)
    widths = np.sort((whole - lows) / step)[::-1][: np.linalg.matrix_rank(kinetics.changes)]
    chain = assemble(problem, np.where((widths.prod() < cheap) | (highs < 3 * tops), whole, tops))
    tails, pushes = _tails(chain)
    rising = tails < _TAIL_OF_SEVERAL
    while rising.any():
        factor = np.where(pushes >= 0, 1.7, np.where(tails > _TAIL_OF_SEVERAL / 3, 1.15, 1.4))
        if chain.size * factor[rising].prod() > cheap:
            break
        chain = raised(chain, rising * chain.tops * factor)
        (old_tails, old_pushes), (tails, pushes) = (tails, pushes), _tails(chain)
        rising = (tails < _TAIL_OF_SEVERAL) & ((pushes < old_pushes - 0.01) | np.isinf(old_tails))
    if (chain.open_ended & (pushes >= 0)).any():  # short of the bulk: see where the rate equations lead
        room = np.where(chain.open_ended, _with_room(problem.outside.peak(until)), 0)
        chain = raised(chain, room) if (room > chain.tops).any() else chain
    return chain
