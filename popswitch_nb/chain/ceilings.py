"""Where a table ends if nothing else ends it: a first guess, and the one rule that accepts a table.

Up to a time, the ceilings absorb. The runs that stay below them are then followed exactly, so the mass that
they take bounds the error (the finite state projection: Munsky and Khammash, J. Chem. Phys. 124, 044104,
2006). A population that grows for ever crowds any ceiling, though. If nothing lies beyond, the truth is
between the answers under a ceiling that keeps a run and one that sends it back, and these must agree.

For all time, every run meets a ceiling sooner or later, and no solve on a table can see a well beyond it.
So the table must first hold every fixed point (see `outside`), and the answer must then stand still as the
ceilings rise. Where runs leave for good, those ceilings absorb here too.

No answer that this rule accepts rests on the first guess, which only saves time.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from .._support import Floats, Ints
from ..environment import Environment, forcing_of
from ..model import Kinetics, Model, require_model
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
    logs: Floats | float
    """ln of the numbers that must be right, each with its floor added."""
    taken: Floats | float = math.inf
    """How much the runs that absorbing ceilings took could change those numbers."""

    def excess(self, tolerance: float) -> float:
        """By how many e-foldings the ceilings took too much."""
        return float(np.max(np.log(np.maximum(self.taken, 1e-320) / tolerance) - self.logs))

    def agrees(self, other: "Trial[Result]", tolerance: float) -> bool:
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
        nothing_beyond = may_escape and not (chain.goals_beyond or _fixed_point_beyond(chain))
        if nothing_beyond and chain.fate.known and trial.agrees(solve(chain), tolerance):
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
        if _fixed_point_beyond(chain) or (chain.goals_beyond and not (certain and chain.absorbing)):
            chain = _outward(chain)
            continue
        if certain:  # a first table that ended short of a saddle did not show what lies behind it
            chain.require_confined("This question")
        escapes, for_good = _escapes(chain, certain)
        if certain and len(chain.species) > 1:
            escapes = np.union1d(escapes, _dead_ends(chain))
        trial = solve((Chain.opened if certain else absorb)(chain, escapes) if escapes.size else chain)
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


def _dead_ends(chain: Chain) -> Ints:
    """The ceilings that keep a run from ever switching; a refusal if four times the states do not free it."""
    dead = ~chain.leading_to(np.arange(chain.alive, chain.size))
    if not 0 < dead.sum() < chain.alive:
        return chain.at_ceiling[:0]
    larger = grown(grown(chain, math.inf), math.inf)
    places = chain.index_in(larger)
    freed = larger.leading_to(np.arange(larger.alive, larger.size))[places] | (places < 0)
    chain.require_none_stuck("This question", dead & ~freed)
    return chain.at_ceiling[dead[chain.at_ceiling]]


def late_escapes_are_final(chain: Chain) -> bool:
    """Whether a run that outgrows the ceilings, once all passing changes are over, is gone for good."""
    return bool(chain.at_ceiling.size and chain.fate.leaving) and _escapes(chain.in_the_end(), False)[1]


def _fixed_point_beyond(chain: Chain) -> bool:
    return bool((chain.open_ended & (chain.problem.outside.farthest > chain.tops)).any())


def _outward(chain: Chain) -> Chain:
    """On to the farthest fixed point, which must be held anyway and shows the way; or else to a threshold."""
    if _fixed_point_beyond(chain):
        return raised(chain, _with_room(chain.problem.outside.farthest))
    goal = _next_goal(chain.problem, chain.tops, MAX_STATES) if len(chain.tops) == 1 else math.inf
    return raised(chain, goal) if chain.tops[0] + 1 < goal < math.inf else grown(chain, math.inf)


def _next_goal(problem: Problem, counts: Ints, last: int) -> float:
    """Where a lone species first meets a threshold as it rises from here. Up to `last`, none is missed."""
    ahead = (problem.outside.first_count(goal, 0, counts, last) for goal in problem.kinetics.goals.values())
    return min(filter(None, ahead), default=math.inf)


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
    pushes, widths = _pushes(chain), chain.tops - problem.bounds[0]
    doubling = 2 ** (1 / max(1, int(chain.open_ended.sum()))) - 1
    # Where the drift is inward, the weight falls by 2·|push| e-foldings a step, unless long bursts make
    # the tail heavier than that. Several species cannot afford to allow for those.
    steep = (foldings / 2 / np.maximum(-pushes * widths / step, 1e-9)).clip(0.03, doubling)
    share = doubling if len(step) == 1 and any(kinetics.bursts) else steep
    higher = chain.tops + chain.open_ended * (widths * share + 2 * step)
    if len(step) == 1 and 1.05 * chain.tops[0] < _highest(problem):
        higher = np.minimum(higher, _highest(problem))
    try:
        return raised(chain, higher)
    except TooManyStates:
        cause = "the answer still depends on larger counts"
        if kinetics.goals and not chain.absorbing:
            cause = "no run has reached the threshold by there"
        raise TooManyStates(
            f"The population grows past {kinetics.describe(chain.counts.max(axis=0))}, at the limit of "
            f"{problem.most:,} states, and {cause}; give the model a threshold between its start and that, "
            "ask about an earlier time, or use the runs of ps.simulate, which need no table of states."
        ) from None


def _highest(problem: Problem) -> int:
    """For one species, the highest ceiling that the limit on states allows."""
    return int(problem.bounds[0][0] + (problem.most // problem.levels - 1) * spacing(problem.kinetics)[0])


def _pushes(chain: Chain) -> Floats:
    """The greatest drift at each species' ceiling, in steps, over the variance there.

    It is 1 for births alone, and −1 for deaths alone or if there is no ceiling.
    """
    counts, phi = chain.counts[chain.at_ceiling], chain.problem.outside.extremes[..., None]
    drift, variance = chain.kinetics.moments(counts[None], phi)
    with np.errstate(all="ignore"):
        pushes = np.nan_to_num(spacing(chain.kinetics) * drift / variance, nan=1.0)
    return np.asarray(pushes.max(axis=(0, 1), where=chain.exits.through, initial=-1))


# The first table.


def build_chain(
    model: Model,
    env: Environment | None = None,
    *,
    spectators: bool = True,
    until: float = math.inf,
    most: int = MAX_STATES,
    most_entries: int = _ENTRIES,
    like: Chain | None = None,
    lazily: bool = False,
) -> Chain:
    """A first table for a problem; raises if a rate could go negative, or if it is too large.

    It may have `most` states, and `most_entries` numbers for their rates.
    A question about switching needs no `spectators`, and one that ends at `until` may need no far threshold.
    The ceilings are those of `like`, if that is given. A table that is built `lazily` need hold no threshold.
    """
    require_model(model)
    forcing = forcing_of(env)
    kinetics = Kinetics(model, forcing.influences)
    kinetics = kinetics if spectators or len(kinetics.species) == 1 else kinetics.without_spectators()
    problem = Problem(kinetics, forcing, env, most, most_entries)
    if like is not None:
        return assemble(problem, np.maximum(like.tops, kinetics.start))
    single, far_goals = len(kinetics.species) == 1, not lazily and math.isinf(until)
    chain = (_guess_for_one if single else _guess_for_several)(problem, until, far_goals)
    # Up to a time, the rule may find that a far threshold is out of reach, which spares a large table.
    enough = math.inf if far_goals else 0 if single or lazily else _MOST_STATES_TO_GUESS / 2
    while not chain.absorbing and chain.size < enough and chain.goals_beyond:
        chain = _outward(chain) if far_goals else grown(chain, math.inf)
    return chain


def small_chain(model: Model, env: Environment | None = None) -> Chain | None:
    """A table that holds the bulk of the runs, if one can be built in well under a second. It may grow."""
    most = _SMALL_FOR_MANY if len(Kinetics(model).species) > 3 else _SMALL
    try:
        chain = build_chain(model, env, most=most, most_entries=_FEW_ENTRIES, lazily=True)
    except TooManyStates:
        return None
    return replace(chain, problem=replace(chain.problem, most=MAX_STATES, most_entries=_ENTRIES))


def _guess_for_one(problem: Problem, until: float, far_goals: bool) -> Chain:
    """A lone species' ceiling is its threshold, or else far down the tail behind every fixed point."""
    start, high, within = problem.kinetics.start, problem.bounds[1][0], _highest(problem)
    if high < within or (far_goals and high < math.inf):
        return assemble(problem, high)
    if (goal := _next_goal(problem, start, 2 * start[0] + 4096)) < within:
        return assemble(problem, goal)
    (n, drift, variance), bulk = problem.outside.trend, problem.outside.farthest[0]
    if bulk > max(start[0], _MOST_STATES_TO_GUESS) and not far_goals:
        bulk = problem.outside.peak(until)[0]
    fallen = np.cumsum(((n > bulk) * 2 * drift / variance)[:-1] * np.diff(n)) < -_TAIL_OF_ONE
    tail, top = n[1 + fallen.argmax()] if fallen.any() else 0, 1.5 * bulk + 64
    guess = max(top, min(tail, 64 * top, _MOST_STATES_TO_GUESS))
    return assemble(problem, min(guess, max(within, float(_with_room(bulk)))))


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
    before = np.full(len(step), math.inf)
    while True:
        pushes = _pushes(chain)
        # The e-foldings from the bulk to a ceiling, as if the count were Poisson's.
        odds = ((1 + pushes) / (1 - pushes).clip(1e-9)).clip(1e-9, 1)  # of a birth against a death
        tails = chain.tops / step * (odds - 1 - np.log(odds))
        rising = chain.open_ended & (tails < _TAIL_OF_SEVERAL) & (pushes < before - 0.01)
        factors = rising * np.where(pushes >= 0, 1.7, np.where(tails > _TAIL_OF_SEVERAL / 3, 1.15, 1.4))
        if not rising.any() or chain.size * factors[rising].prod() > cheap:
            break
        chain, before = raised(chain, chain.tops * factors), np.where(chain.open_ended, pushes, math.inf)
    if (chain.open_ended & (pushes >= 0)).any():  # short of the bulk: see where the rate equations lead
        room = np.where(chain.open_ended, _with_room(problem.outside.peak(until)), 0)
        chain = raised(chain, room) if (room > chain.tops).any() else chain
    return chain
