"""Plain runs: paths, first passages, and the last stretch before a switch."""

import contextlib
import functools
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import Floats, Ints, Record, Refusal, thread_count
from .._support.checks import distinct_times, finite_array, fits_in_memory, number, require_among, whole
from ..chain import build_chain, small_chain
from ..environment import Environment, forcing_of, warn_if_unseen
from ..model import Kinetics, Model
from .guided.mean_time import plan_mean_time
from .plain.runner import Simulator
from .sampler import Pace, present_budget
from .streams import Seed, checked_seed, stream_key

_WORDS_PER_RUN = 5  # beside the output: its number, shift, state, clock and outcome


@dataclass(frozen=True, eq=False, repr=False)
class Paths(Record):
    """`n[run, i]` is the population at the time `t[i]`. A run that has switched stays where it landed.

    With several species, `n` has a last axis in the order of `species`, and `paths["A"]` gives one of them.
    """

    t: Floats
    n: Ints
    seed: int
    method: str
    events: int
    species: tuple[str, ...] = field(repr=False)

    def __getitem__(self, name: str) -> Ints:
        """The counts [run, i] of one species."""
        require_among(name, self.species, f"{name!r} is not a species", KeyError)
        return self.n[..., self.species.index(name)] if len(self.species) > 1 else self.n


@dataclass(frozen=True, eq=False, repr=False)
class SwitchingPaths(Paths):
    """`n[run, i]` is the population at the time `times[run] + t[i]`; `t` runs from −window to 0."""

    times: Floats


@dataclass(frozen=True, eq=False, repr=False)
class FirstPassage(Record):
    """When each run first reached the threshold; `inf` if it had not by `t_max`.

    `outcome` is the name of the outcome that each run reached, or "". A plain threshold's name is "switched".
    """

    times: Floats
    t_max: float
    seed: int
    method: str
    events: int
    outcome: NDArray[np.str_] = field(repr=False)

    @property
    def switched(self) -> NDArray[np.bool_]:
        """Whether each run switched."""
        return np.isfinite(self.times)

    def survival(self, t: ArrayLike) -> Any:
        """The fraction of the runs that had not switched by the times t."""
        times = finite_array("t", t)
        if (times > self.t_max).any():
            raise ValueError(f"t={times.max():g} is after the runs ended; choose t <= t_max={self.t_max:g}.")
        fraction = 1 - np.searchsorted(np.sort(self.times), times, side="right") / len(self.times)
        return fraction if times.ndim else float(fraction)


def paths(
    model: Model,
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
        "thinning" is exact and fast, and takes any model at any counts. The other two are for one species
        with steps of one: "hazard" is exact, and solves Eq. 40 for every wait; "table" is the paper's lookup
        table, which is approximate.
    seed
        On one machine, run i depends on the seed and on i alone: not on `runs`, `t` or `workers`.
    workers
        The number of threads; by default, the cores that the process may use.
    time_bins, random_bins
        The size of the lookup table; by default the paper's 40 and 1000.
    """
    (times, order), runs = distinct_times(t), whole("runs", runs, at_least=1)
    seed, simulator = checked_seed(seed), _simulator(model, env, times[-1], method, time_bins, random_bins)
    _require_room(f"runs={runs:,} at {order.size:,} times", runs, order.size, model)
    instead = "an earlier t, fewer runs, or exact.distribution"
    found = simulator.run(stream_key(seed), runs, float(times[-1]), _pace(simulator, workers, instead), times)
    order = order.ravel()
    n = found.n if (order == np.arange(order.size)).all() else found.n[:, order]  # a copy may be large
    return Paths(times[order], n, seed, simulator.method, found.events, model.species)


def first_passage(
    model: Model,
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

    The other arguments are those of `paths`, and so are the runs. Work of over an hour is refused.
    """
    runs, t_max = whole("runs", runs, at_least=1), number("t_max", t_max, at_least=0, allow_inf=True)
    seed, simulator = checked_seed(seed), _simulator(model, env, t_max, method, time_bins, random_bins)
    names = np.array([*simulator.kinetics.goals, ""])
    fits_in_memory(f"runs={runs:,}", (_WORDS_PER_RUN + names.itemsize / 8) * runs, "choose fewer runs")
    if math.isinf(t_max):
        _require_switch(simulator, "first_passage without t_max")
    instead = "an earlier t_max, fewer runs, a smaller system, simulate.mean_time or exact.mean_time"
    found = simulator.run(stream_key(seed), runs, t_max, _pace(simulator, workers, instead))
    outcome = names[found.outcomes]
    return FirstPassage(found.switch_times, t_max, seed, simulator.method, found.events, outcome)


def switching_paths(
    model: Model,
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
    before = np.linspace(-number("window", window, above=0), 0, samples)
    seed, simulator = checked_seed(seed), _simulator(model, env, math.inf, "thinning")
    _require_room(f"runs={runs:,} with samples={samples:,}", runs, samples, model)
    _require_switch(simulator, "switching_paths")
    if simulator.chain:
        simulator.chain.require_certain_switch("switching_paths")
    instead = "fewer runs, a smaller system, or theory.optimal_path"
    times = simulator.run(stream_key(seed), runs, math.inf, _pace(simulator, workers, instead)).switch_times
    if np.isinf(times).any():
        raise Refusal("switching_paths needs every run to switch, but some come to rest; use first_passage.")
    found = simulator.run(stream_key(seed), runs, 0.0, _pace(simulator, workers, instead), before, times)
    return SwitchingPaths(before, found.n, seed, "thinning", found.events, model.species, times)


def _simulator(model: Model, env: Environment | None, last: float, method: str, *bins: Any) -> Simulator:
    """For runs up to the time `last`. `bins` are `time_bins` and `random_bins`, as the user gave them."""
    name = str(method).strip().lower()
    require_among(name, ["thinning", "hazard", "table"], f"method={method!r} is unknown")
    if name != "table" and any(count is not None for count in bins):
        raise ValueError(f'time_bins and random_bins belong to method="table", not to {name!r}.')
    sizes = 0, 0
    if name == "table":
        time_bins = 40 if bins[0] is None else whole("time_bins", bins[0], at_least=1)
        sizes = time_bins, 1000 if bins[1] is None else whole("random_bins", bins[1], at_least=1)
    small, forcing = small_chain(model, env), forcing_of(env)
    simulator = Simulator(Kinetics(model, forcing.influences), forcing, None, name, sizes)
    simulator.chain = small or simulator.table_if_needed(lambda: build_chain(model, env, lazily=True))
    warn_if_unseen(env, last)
    return simulator


def _pace(simulator: Simulator, workers: int | None, instead: str) -> Pace:
    threads, way_out = thread_count(workers), f"{instead}.{simulator.kinetics.model._units_hint}"
    mean_time = functools.cache(lambda: _rough_mean_time(simulator))
    return Pace(threads, present_budget(threads), way_out, mean_time)


def _rough_mean_time(simulator: Simulator) -> float | None:
    """By the forecast that would plan guided runs, where a small table holds the bulk."""
    with contextlib.suppress(Refusal):
        if simulator.chain:
            chain = build_chain(simulator.chain.model, simulator.chain.problem.env, spectators=False)
            return plan_mean_time(chain, rel_error=0.5).expected
    return None


def _require_switch(simulator: Simulator, question: str) -> None:
    simulator.kinetics.require_threshold(question)
    if simulator.chain:
        simulator.chain.require_switch(question)


def _require_room(what: str, runs: int, times: int, model: Model) -> None:
    fits_in_memory(what, runs * (times * len(model.species) + _WORDS_PER_RUN), "choose fewer of either")
