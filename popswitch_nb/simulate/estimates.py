"""Monte Carlo estimates to a requested error: by plain runs where they are cheap, else by guided runs.

Each question makes a `Strategy` on a table of states, and samples it: `guided/__init__.py` maps the way.
With too many states for a table, only plain runs are left (`plain/averages.py`).
"""

import contextlib
import math
from collections.abc import Callable
from functools import partial

from .._support import Refusal, number, thread_count
from ..chain import MAX_STATES, Chain, Ladder, TooManyStates, build_chain
from ..environment import Environment, forcing_of, warn_if_unseen
from ..model import Kinetics, Model
from .guided.mean_time import plan_mean_time
from .guided.probabilities import plan_added_probability, plan_probability
from .guided.strategy import Strategy
from .plain.averages import plain_probability, tableless_mean_time
from .plain.runner import Simulator
from .sampler import Estimate, Sampler, present_budget
from .streams import Seed, checked_seed

_MANY_STATES = 300_000  # a forecast on more takes minutes, so runs with no table are tried first
_SECONDS_PER_GUIDED_EVENT = (1.6e-7, 1e-8)  # nominal, on any chain and on a ladder


def mean_time(
    model: Model,
    env: Environment | None = None,
    *,
    rel_error: float = 0.05,
    max_events: float = 1e12,
    seed: Seed = None,
    workers: int | None = None,
) -> Estimate:
    """The mean time from the start to the threshold, with `stderr <= rel_error * value`.

    Where plain runs would be costly, or would miss a few late runs that carry the mean, the runs are guided:
    steered by the backward master equation, and weighted so that their mean is right whatever the guide.

    Raises
    ------
    EventLimitError
        If `max_events` events are not enough. It carries the estimate so far.
    """
    sampler = _sampler(rel_error, max_events, seed, workers, unseen=math.inf)
    return _estimate(model, env, sampler, plan_mean_time, tableless_mean_time)


def probability(
    model: Model,
    env: Environment | None = None,
    *,
    t: float,
    rel_error: float = 0.05,
    max_events: float = 1e12,
    seed: Seed = None,
    workers: int | None = None,
) -> Estimate:
    """The probability of a switch by the one time `t`, with `stderr <= rel_error * value`.

    It may be as small as 1e-260, and under constant or periodic rates `t` may be as late as you like.

    Raises
    ------
    EventLimitError
        If `max_events` events are not enough. It carries the estimate so far.
    """
    sampler = _sampler(rel_error, max_events, seed, workers, unseen=0.0)
    until = number("t", t, at_least=0)
    warn_if_unseen(env, until)

    def with_no_table(simulator: Simulator, sampler: Sampler) -> Estimate:
        return plain_probability(simulator, 1.0, until, 0.5, 1.0).sample(sampler)

    return _estimate(model, env, sampler, partial(plan_probability, t=until), with_no_table, until)


def added_probability(
    model: Model,
    env: Environment,
    *,
    rel_error: float = 0.05,
    max_events: float = 1e12,
    seed: Seed = None,
    workers: int | None = None,
) -> Estimate:
    """ΔP = 1 − (survival with a passing change)/(survival without it), with `stderr <= rel_error * |value|`.

    It is measured as in the paper's Sec. V: let the runs relax, apply the change, wait, and count. A second
    set of runs without the change gives the baseline. The onset does not matter.

    Raises
    ------
    EventLimitError
        If `max_events` events are not enough. It carries the estimate so far.
    """
    sampler = _sampler(rel_error, max_events, seed, workers, unseen=0.0)
    forcing_of(env).require_passing()

    def with_no_table(*_: object) -> Estimate:
        raise Refusal(
            "ΔP is about runs that have relaxed, and there are too many states to tell when they have. Ask "
            "for simulate.probability(model, env, t=...) with the change and without it."
        )

    return _estimate(model, env, sampler, plan_added_probability, with_no_table)


def _estimate(
    model: Model,
    env: Environment | None,
    sampler: Sampler,
    plan_for: Callable[[Chain, float], Strategy | None],
    with_no_table: Callable[[Simulator, Sampler], Estimate],
    until: float = math.inf,
) -> Estimate:
    """By the plan for a table that is not too large; else with no table; else on the largest table.

    A plan is None if the answer is 0, with no need of a run.
    """
    forcing = forcing_of(env)
    kinetics = Kinetics(model, forcing.influences).without_spectators()
    kinetics.require_threshold("An estimate")
    zero = Estimate(0.0, 0.0, sampler.seed, sampler.method, 0)
    if until == 0:
        return zero

    def on_a_table(most: int) -> Estimate:
        chain = build_chain(model, env, spectators=False, until=until, most=most)
        plan, cost = plan_for(chain, sampler.rel_error), _SECONDS_PER_GUIDED_EVENT[isinstance(chain, Ladder)]
        budget, before = present_budget(math.inf), sampler.events
        sampler.max_events = min(sampler.max_events, before + max(budget.seconds / cost, 1))
        try:
            return zero if plan is None else plan.sample(sampler)
        finally:
            budget.seconds -= cost * (sampler.events - before)

    with contextlib.suppress(TooManyStates):
        return on_a_table(_MANY_STATES)
    try:
        return with_no_table(Simulator(kinetics, forcing), sampler)
    except Refusal:
        with contextlib.suppress(TooManyStates):
            return on_a_table(MAX_STATES)
        raise


def _sampler(rel_error: float, max_events: float, seed: Seed, workers: int | None, unseen: float) -> Sampler:
    if number("rel_error", rel_error, at_least=0) < 1e-6 or rel_error >= 1:
        raise ValueError(
            f"rel_error={rel_error} is out of reach; choose 1e-6 <= rel_error < 1 (0.05 is 5%). For an "
            "answer without sampling error, use exact.mean_time, or its like for the other questions."
        )
    max_events = number("max_events", max_events, above=0, allow_inf=True)
    threads = thread_count(workers)
    return Sampler(checked_seed(seed), threads, float(rel_error), max_events, unseen, present_budget(threads))
