"""From a problem and its ceilings to the chain of the states that a run can reach below them."""

import math
from typing import Any

import numpy as np

from .._support import Floats, Ints, Refusal, checkpoint
from .arrays import ALIVE, Chain, Exits, Ladder, Problem, reachable
from .channels import BLOCKED, SWITCHED, channels_of, require_valid_rates, table_of
from .drive import Drive
from .states import Box, distinct_rows, states_within, too_many


def assemble(problem: Problem, ceilings: Any) -> Chain:
    """The chain up to these counts, or up to a species' natural end if that comes first."""
    kinetics, (lows, highs) = problem.kinetics, problem.bounds
    tops = np.minimum(np.ceil(ceilings), highs).astype(np.int64)
    if ladder := _plain_ladder(problem, tops):
        return ladder
    chain = _chain_on(problem, states_within(kinetics, lows, tops, problem.most, problem.levels))
    if chain.alive > problem.most:
        raise too_many(kinetics, chain.alive, limit=problem.most)
    return _as_ladder(chain) or chain


def _chain_on(problem: Problem, box: Box) -> Chain:
    """A state is a point of the box and a level of the noise, numbered point × levels + level."""
    kinetics, levels = problem.kinetics, problem.levels
    states = len(box.counts) * levels
    reactions = [channels_of(problem, box, r) for r in range(len(kinetics.changes))]
    table, drive = table_of(problem, reactions, states)
    checkpoint()
    counts, here = box.counts.repeat(levels, axis=0), np.arange(states)
    landing = np.vstack([each.landing for each in reactions]).repeat(levels, axis=1)
    jumps, active = np.vstack([each.jumps for each in reactions]), np.asarray(table.any(axis=0))
    moves = len(jumps)
    flips, table[0, moves:] = _flips(problem, states)
    inside = np.where(active[:moves] & (landing >= 0), landing * levels + here % levels, here)
    target = np.vstack([inside, flips])
    first = np.zeros(states)
    start = int(box.locate(kinetics.start)) * levels + np.arange(levels)
    first[start] = problem.forcing.noise_levels[1]

    # The box may hold states that no run reaches. They are dropped, and their rates need make no sense.
    reached = reachable(target, start)
    active, index, alive = active[:moves] & reached, np.cumsum(reached) - 1, int(reached.sum())
    require_valid_rates(problem, reactions, counts, reached)

    # Steps past a ceiling.
    shortened = np.vstack([each.shortened for each in reactions]).repeat(levels, axis=1)
    channel, state = np.nonzero(active & ((landing == BLOCKED) | shortened))
    lacking = table[:, channel, state] * ~shortened[channel, state]
    table[:, channel, state] -= lacking
    at_ceiling, which = np.unique(target[channel, state], return_inverse=True)
    through = np.zeros((len(at_ceiling), len(box.tops)), np.bool_)
    np.logical_or.at(through, which, counts[state] + jumps[channel] > box.tops)
    exits = Exits(channel, index[state], lacking, through)

    # Steps into a threshold lead to further states, with the counts at which they land.
    channel, state = np.nonzero(active & (landing == SWITCHED))
    landings = counts[state] + jumps[channel]
    firsts, which = distinct_rows(landings)
    living = Chain(
        counts=counts[reached],
        levels=here[reached] % levels,
        target=index[target[:, reached]],
        jumps=np.vstack([jumps, np.zeros((len(flips), jumps.shape[1]), np.int64)]),
        table=table if alive == states else table.compress(reached, axis=2),
        first=first[reached],
        alive=alive,
        outcome=np.full(alive, ALIVE),
        drive=drive,
        at_ceiling=index[at_ceiling],
        exits=exits,
        tops=box.tops,
        problem=problem,
    )
    chain = living.with_ends(landings[firsts], np.zeros_like(firsts), kinetics.outcome(landings[firsts]))
    chain.target[channel, index[state]] = alive + which
    return chain


def _flips(problem: Problem, states: int) -> tuple[Ints, Floats]:
    """The targets and rates of each noise's steps up and down. Any one of its telegraph signals may flip."""
    targets, rates = np.zeros((2 * len(problem.forcing.noise_shape), states), np.int64), []
    here, stride = np.arange(states), problem.levels
    for k, (_, noise) in enumerate(problem.forcing.noises):
        stride //= noise.levels
        on = here // stride % noise.levels
        off = noise.levels - 1 - on
        targets[2 * k : 2 * k + 2] = here + stride * (off > 0), here - stride * (on > 0)
        rates += [off / (2 * noise.correlation_time), on / (2 * noise.correlation_time)]
    return targets, np.array(rates).reshape(targets.shape)


# Ladders. Their rates are first gathered as table[term, way, state]: up is way 0, and the counts ascend.


def _plain_ladder(problem: Problem, tops: Ints) -> Ladder | None:
    """The paper's own case, which `_chain_on` would take several times as long over; None for any other.

    That is births and deaths, linear in at most one φ, with rates so far above 0 that each state is reached,
    and none is a trace of rounding.
    """
    kinetics, forcing, low = problem.kinetics, problem.forcing, problem.bounds[0][0]
    simple = kinetics.changes.tolist() == [[1], [-1]] and not any(kinetics.bursts)
    one_signal = not forcing.noises and len(forcing.influences) == len(forcing.parts) < 2
    if not (simple and one_signal and (kinetics.goal or not kinetics.goals)) or tops[0] - low >= problem.most:
        return None
    n = np.arange(low, tops[0] + 1)
    table = np.zeros((2, 2, len(n)))
    for way in (0, 1):
        if (gain := kinetics.gain(way, 0, n[:, None]) if forcing.parts else 0.0) is None:
            return None
        table[0, way], table[1, way] = kinetics.rate(way, n[:, None]), gain
    with np.errstate(invalid="ignore"):
        rates = table[0] + np.array([0, *forcing.signal(0).bounds])[:, None, None] * table[1]
    needed = np.append(rates[:, 0], rates[:, 1, n > 0])
    if table[:, 1, n == 0].any() or not needed.min() > 1e-9 * needed.max():
        return None
    return _ladder(problem, n, table, Drive(forcing, np.ones((1, len(forcing.parts)))), tops)


def _as_ladder(chain: Chain) -> Ladder | None:
    """The same chain as a Ladder, if it has that shape."""
    forcing, alive, exits = chain.drive.forcing, chain.alive, chain.exits
    one_step = len(chain.species) == 1 and (np.abs(chain.jumps) == 1).all() and chain.size - alive < 2
    if not one_step or chain.drive.nonlinear or len(chain.table) > 2:
        return None
    drive = chain.drive if len(chain.table) == 2 else Drive(forcing, np.zeros((1, len(forcing.influences))))
    try:
        _ = drive.signal
    except Refusal:  # a sum that no one table can hold
        return None
    table, terms = np.zeros((2, 2, alive)), len(chain.table)
    for way, step in enumerate((1, -1)):
        table[:terms, way] = chain.table[:, chain.jumps[:, 0] == step, :alive].sum(axis=1)
    table[:terms, 0, -1] += exits.table.sum(axis=1)
    return _ladder(chain.problem, chain.counts[:alive, 0], table, drive, chain.tops)


def _ladder(problem: Problem, n: Ints, table: Floats, drive: Drive, tops: Ints) -> Ladder:
    """A step off either end is a switch, or else meets the ceiling. A switch downward is mirrored."""
    kinetics, alive = problem.kinetics, len(n)
    rises, falls = table[:, 0, -1].any(), table[:, 1, 0].any()
    ends = np.array([[n[-1] + 1]] * int(rises) + [[n[0] - 1]] * int(falls), np.int64).reshape(-1, 1)
    outcome = kinetics.outcome(ends)
    ends, blocked = ends[outcome >= 0, 0], int((outcome < 0).sum())
    goal = ends[0] if ends.size else (kinetics.goal or (0, math.inf))[1]
    way = 1 if goal > kinetics.start[0] else -1
    lacking = table[:, 0, -1:].repeat(blocked, axis=1)
    table[:, 0, -1] *= 1 - blocked
    n, table = np.append(n[::way], ends), np.dstack([table[:, ::way, ::way], np.zeros((2, 2, len(ends)))])
    at_ceiling = np.full(blocked, alive - 1 if way == 1 else 0)
    return Ladder(
        counts=n[:, None],
        levels=np.zeros_like(n),
        target=np.arange(len(n)) + np.array([[1], [-1]]) * table.any(axis=0),
        jumps=np.array([[way], [-way]]),
        table=np.ascontiguousarray(table),
        first=(n == kinetics.start).astype(np.float64),
        alive=alive,
        outcome=np.append(np.full(alive, ALIVE), outcome[outcome >= 0]),
        drive=drive,
        at_ceiling=at_ceiling,
        exits=Exits(np.full(blocked, int(way < 0)), at_ceiling, lacking, np.ones((blocked, 1), np.bool_)),
        tops=tops,
        problem=problem,
    )
