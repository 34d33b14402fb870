"""Plain runs: paths, first passages, and the last stretch before a switch."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._checks import fits_in_memory, number, output_times, whole
from .._threads import thread_count
from ..chain import Chain, build_chain
from ..environment import Environment, Tabulated
from ..model import BirthDeath
from ._plain import Method, plain_runs
from ._random import Seed, checked_seed, stream_key
from ._scout import events_per_run
from .results import FirstPassage, Paths, SwitchingPaths

# Some hours on a laptop, for each method.
_EVENT_LIMITS = {"thinning": 2e13, "hazard": 3e11, "table": 1e12}


def paths(
    model: BirthDeath,
    env: Environment | None = None,
    *,
    t: ArrayLike,
    runs: int = 1,
    method: str = "thinning",
    seed: Seed = None,
    workers: int | None = None,
    time_bins: int | None = None,
    random_bins: int | None = None,
) -> Paths:
    """Simulate runs from `model.start` at t = 0, and record the population at the times `t`.

    Parameters
    ----------
    method
        "thinning" is exact and fast. "hazard" is exact, and solves Eq. 40 for every wait. "table" is the
        paper's lookup table, which is approximate.
    seed
        On one machine, run i depends on the seed and on i alone: not on `runs`, `t` or `workers`.
    workers
        The number of threads; by default, the cores that the process may use.
    time_bins, random_bins
        The size of the lookup table; by default the paper's 40 and 1000.
    """
    times, runs = output_times(t), whole("runs", runs, at_least=1)
    fits_in_memory(
        f"runs={runs:,} at {len(times):,} times", runs * (len(times) + 2), "choose fewer of either"
    )
    how = _checked_method(method, env, time_bins, random_bins)
    seed, threads = checked_seed(seed), thread_count(workers)
    chain = build_chain(model, env, lazily=True)
    _refuse_endless(chain, runs, times[-1], how, "an earlier t, or exact.distribution")
    outcome = plain_runs(
        chain, key=stream_key(seed), runs=runs, horizon=times[-1], workers=threads, method=how, times=times
    )
    return Paths(times, outcome.n, seed, how.name, outcome.events)


def first_passage(
    model: BirthDeath,
    env: Environment | None = None,
    *,
    runs: int,
    t_max: float = math.inf,
    method: str = "thinning",
    seed: Seed = None,
    workers: int | None = None,
    time_bins: int | None = None,
    random_bins: int | None = None,
) -> FirstPassage:
    """Simulate runs until they reach the threshold, or until `t_max`.

    The other arguments are those of `paths`, and so are the runs. Work that would take hours is refused.
    """
    runs, t_max = whole("runs", runs, at_least=1), number("t_max", t_max, at_least=0, allow_inf=True)
    fits_in_memory(f"runs={runs:,}", 2 * runs, "choose fewer runs")
    how = _checked_method(method, env, time_bins, random_bins)
    seed, threads = checked_seed(seed), thread_count(workers)
    chain = build_chain(model, env, lazily=math.isfinite(t_max))
    if math.isinf(t_max):
        chain.require_switch("first_passage without t_max")
    _refuse_endless(
        chain, runs, t_max, how, "a t_max or a smaller N, or simulate.mean_time or exact.mean_time"
    )
    outcome = plain_runs(chain, key=stream_key(seed), runs=runs, horizon=t_max, workers=threads, method=how)
    return FirstPassage(outcome.switch_times, t_max, seed, how.name, outcome.events)


def switching_paths(
    model: BirthDeath,
    env: Environment | None = None,
    *,
    runs: int,
    window: float,
    samples: int = 201,
    seed: Seed = None,
    workers: int | None = None,
) -> SwitchingPaths:
    """The last `window` time units before the switch of each of `runs` plain runs, at `samples` times.

    Each run is simulated twice from the same stream: once to learn when it switches, and once to record
    it. So memory does not grow with the wait. Before t = 0, a run counts as standing at the start.
    """
    runs, samples = whole("runs", runs, at_least=1), whole("samples", samples, at_least=2)
    fits_in_memory(f"runs={runs:,} with samples={samples:,}", runs * (samples + 3), "choose fewer of either")
    before = np.linspace(-number("window", window, above=0), 0, samples)
    seed, threads, chain = checked_seed(seed), thread_count(workers), build_chain(model, env)
    chain.require_certain_switch("switching_paths")
    _refuse_endless(chain, 2 * runs, math.inf, Method(), "a smaller N, or theory.optimal_path")
    key = stream_key(seed)
    times = plain_runs(chain, key=key, runs=runs, horizon=math.inf, workers=threads).switch_times
    outcome = plain_runs(chain, key=key, runs=runs, horizon=0.0, workers=threads, times=before, shifts=times)
    return SwitchingPaths(before, outcome.n, times, seed, "thinning", outcome.events)


def _checked_method(
    method: str, env: Environment | None, time_bins: int | None, random_bins: int | None
) -> Method:
    name = str(method).strip().lower()
    if name not in _EVENT_LIMITS:
        raise ValueError(f'method={method!r} is unknown; choose "thinning", "hazard" or "table".')
    if name != "table":
        if time_bins is not None or random_bins is not None:
            raise ValueError(f'time_bins and random_bins belong to method="table", not to {name!r}.')
        return Method(name)
    if isinstance(env, Tabulated):
        raise ValueError('method="table" serves only the paper\'s environments; choose method="thinning".')
    time_bins = 40 if time_bins is None else whole("time_bins", time_bins, at_least=1)
    random_bins = 1000 if random_bins is None else whole("random_bins", random_bins, at_least=1)
    return Method(name, (time_bins, random_bins))


def _refuse_endless(chain: Chain, runs: int, horizon: float, method: Method, instead: str) -> None:
    limit = _EVENT_LIMITS[method.name]
    each = events_per_run(chain, horizon, runs=runs, enough=limit / runs)
    # A lone run is no quicker than a full vector of them.
    if each * (max(runs, 32) if method.name == "thinning" else runs) > limit:
        amount = f"about {each:.0e}" if each < 1e290 else "over 1e290"
        raise ValueError(
            f"These runs cannot end in a reasonable time: each needs {amount} events, and the limit for "
            f"all {runs:,} is {limit:.0e}. Use {instead}."
        )
