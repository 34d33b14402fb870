"""Estimates from plain runs: where those are cheap, and where there is no table to guide them by.

With a table, a forecast says how many runs are needed. With none, the runs themselves must show that the
event is common enough. They cannot show that they have relaxed, so ΔP needs a table.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..._support import Floats, Ints, Refusal
from ...chain import FAR, Chain, Outside, fires
from ..sampler import PATIENCE, Budget, Estimate, Pace, Sampler
from .runner import Simulated, Simulator

Source = Chain | Simulator
"""Of runs: a table, or a simulator that has none."""

_CHEAP_EVENTS = 5e7
_LEAST_RUNS, _LARGEST_BATCH = 200, 1_000_000
_RUNS_PER_SKEWNESS = 50  # times its square: with fewer, error bars cover too seldom
_INSTEAD = "a larger rel_error, a system within the size limit of guided runs, or ps.theory."


class PlainWork(NamedTuple):
    """How plain runs would answer a question."""

    draw: Callable[[Sampler, int], Floats]
    """Simulates so many runs, and gives their sums."""
    summary: Callable[[Floats], tuple[float, float]]
    """From the sums to the value and its standard error."""
    runs: float
    events: float
    """Of one run."""

    @property
    def cheap(self) -> bool:
        return self.runs * (self.events + 1) <= _CHEAP_EVENTS

    def sample(self, sampler: Sampler) -> Estimate:
        """Draw the runs that were foreseen, and then as many more as the error calls for."""
        sums, count, wanted, cost = np.zeros(()), 0, self.runs, self.events
        allowed = sampler.budget.seconds
        while True:
            affordable = 0.7 * sampler.events_left / max(cost, 1.0)
            if count and affordable < 2:
                raise sampler.out_of_events()
            more = max(2, int(min(wanted + 1, affordable, _LARGEST_BATCH)))
            sums, count = sums + self.draw(sampler, more), count + more
            cost = sampler.events / count
            sampler.value, sampler.stderr = self.summary(sums)
            if count >= self.runs and sampler.shortfall <= 1:
                return sampler.estimate()
            spent = allowed - sampler.budget.seconds
            if spent > min(PATIENCE, allowed / 4) and spent * min(sampler.shortfall, 1e9) ** 2 > allowed:
                raise Refusal(
                    f"This is too rare for plain runs, and has too many states for guided ones: {count:,} "
                    f"runs gave {sampler.value:.2g} ± {sampler.stderr:.2g}. Use {_INSTEAD}"
                )
            wanted = max(self.runs - count, count * (min(1.1 * min(sampler.shortfall, 2) ** 2, 4) - 1))


def plain_mean_time(chain: Source, rel_error: float, moments: Floats, events: float) -> PlainWork:
    """`moments` are rough values of ⟨T⟩, ⟨T²⟩ and ⟨T³⟩.

    A few late runs can carry the mean. A sample that has none of them looks precise, so the runs must be many
    times the square of the skewness before their error bar is honest.
    """
    unit, simulator = moments[0], Simulator.on(chain)

    def shape(moments: Floats) -> tuple[float, float]:
        """The variance over the mean squared, and the number of runs that the skewness calls for."""
        mean, second, third = moments
        second, third = second / mean / mean, third / mean / mean / mean
        variance = max(second - 1, 1e-12)
        return variance, _RUNS_PER_SKEWNESS * (third - 3 * second + 2) ** 2 / max(variance, 1e-6) ** 3

    def draw(sampler: Sampler, runs: int) -> Floats:
        times = _runs(sampler, simulator, runs, math.inf).switch_times / unit
        if np.isinf(times).any():
            raise Refusal(
                "mean_time needs every run to switch, but some come to rest; ask for a probability."
            )
        return np.array([runs, times.sum(), times @ times, times**2 @ times])

    def summary(sums: Floats) -> tuple[float, float]:
        (variance, least), mean = shape(sums[1:] / sums[0]), unit * sums[1] / sums[0]
        honest = simulator.chain or sums[0] > least  # with a table, the forecast has set the number of runs
        return mean, mean * math.sqrt(variance / (sums[0] - 1)) if honest else math.inf

    variance, least = shape(moments)
    return PlainWork(draw, summary, max(_runs_for(variance, rel_error), least), events)


def plain_probability(chain: Source, rel_error: float, t: float, rough: float, events: float) -> PlainWork:
    simulator = Simulator.on(chain)

    def draw(sampler: Sampler, runs: int) -> Floats:
        return np.array([runs, np.sum(_runs(sampler, simulator, runs, t).switch_times <= t)])

    def summary(sums: Floats) -> tuple[float, float]:
        return sums[1] / sums[0], math.sqrt(_variance_of_share(sums[1], sums[0]))

    return PlainWork(draw, summary, _runs_for((1 - rough) / rough, rel_error), events)


def plain_added_probability(
    chains: tuple[Chain, ...], rel_error: float, times: tuple[float, float], variance: float, events: float
) -> PlainWork:
    """Count the runs that outlast the onset and the end, with the change and without it."""
    simulators = [Simulator.on(chain) for chain in chains]

    def draw(sampler: Sampler, runs: int) -> Floats:
        switches = [_runs(sampler, each, runs, times[1]).switch_times for each in simulators]
        return np.array([[np.sum(each > moment) for each in switches] for moment in times], dtype=np.float64)

    def summary(sums: Floats) -> tuple[float, float]:
        entered, survived = sums
        if not entered[0] or not survived[1]:
            return 0.0, math.inf
        share, variances = survived / entered, _variance_of_share(survived, entered)
        ratio = share[0] / share[1]
        return float(1 - ratio), math.sqrt(variances[0] + ratio**2 * variances[1]) / float(share[1])

    return PlainWork(draw, summary, _runs_for(variance, rel_error), events)


def _variance_of_share(some: Floats, among: Floats) -> Floats:
    smoothed = (some + 2) / (among + 4)  # so that a count of none or all still has an error
    return smoothed * (1 - smoothed) / among


def _runs_for(variance: float, rel_error: float) -> float:
    """For runs with this variance, over the answer squared."""
    return max(_LEAST_RUNS, variance * max(_LEAST_RUNS, 1.1 / rel_error**2))


def _runs(sampler: Sampler, simulator: Simulator, runs: int, horizon: float, **outputs: Any) -> Simulated:
    budget = Budget(math.inf) if simulator.chain else sampler.budget  # a forecast has judged runs on a table
    pace = Pace(sampler.workers, budget, _INSTEAD, check=sampler.check)
    found = simulator.run(sampler.new_key(), runs, horizon, pace, **outputs)
    sampler.events += found.events
    return found


# With no table.

_PILOTS = 256
_DEEP = 20  # mean times, which one exponential wait in 5e8 outlasts
_RUNS_PER_WELL, _LEAPS = 32, 12


def tableless_mean_time(simulator: Simulator, sampler: Sampler) -> Estimate:
    """No sample shows a trap that few runs find, though one such run carries the mean, or makes it infinite.

    So the rate equations are asked where runs could linger, and some runs are started there, at all seasons.
    """
    kinetics, forcing = simulator.kinetics, simulator.forcing
    traps = _traps(Outside(kinetics, forcing))
    found = plain_mean_time(simulator, 1.0, np.array([1.0, 2.0, 6.0]), 1.0).sample(sampler)
    for start, duration, era in forcing.eras() if len(traps) else ():
        begin = start + min(duration, era.span) * np.random.default_rng(0).random(len(traps))
        ends = _runs(sampler, simulator, len(traps), _DEEP * found.value, shifts=begin, origins=traps)
        for trap in traps[np.isinf(ends.switch_times)][:1]:
            raise Refusal(
                f"Runs switch after about {found.value:.3g}, but a few may stay far longer near "
                f"{kinetics.describe(trap)} and carry the mean; ask for a probability instead."
            )
    return found


def _traps(outside: Outside) -> Ints:
    """counts[run, species] in each well, and wherever else the rate equations stop short of a switch."""
    kinetics, scouts = outside.kinetics, _scouts(outside)
    ends = outside.flow(scouts)[-1]
    lasting = Outside(kinetics, outside.forcing.eras()[-1].forcing)
    if outside.single:
        escapes = not outside.fate(scouts, np.array([math.inf])).confined
    else:
        escapes = lasting.may_inflate(scouts, 0 * kinetics.start) or ends.max() >= FAR
    if escapes and scouts.max() < FAR:  # otherwise the flows say nothing, and runs must tell
        raise Refusal(
            "mean_time may have no finite answer: a run could grow without bound, away from the threshold; "
            "ask for a probability instead."
        )
    points = outside.fixed_points
    wells = points.counts[points.stable]
    distinct = np.unique(np.log1p(wells).round(1), axis=0, return_index=True)[1]  # to a tenth
    traps = np.vstack([ends, wells[distinct].repeat(_RUNS_PER_WELL, axis=0)]).round().astype(np.int64)
    return traps[~kinetics.switched(traps)]


def _scouts(outside: Outside) -> Ints:
    """States that runs could reach, however seldom: by leaps, each of one reaction fired many times."""
    kinetics, rng = outside.kinetics, np.random.default_rng(0)
    counts, longest = np.tile(kinetics.start, (_PILOTS, 1)), max(10 * kinetics.start.max(), 1e6)

    phi = outside.extremes[..., None]
    for reaction in rng.permutation(np.arange(_LEAPS * len(kinetics.changes)) % len(kinetics.changes)):
        change = kinetics.changes[reaction]
        room = (counts[:, change < 0] // -change[change < 0]).min(axis=1, initial=int(longest))
        times = np.minimum(longest ** rng.uniform(-3, 1, _PILOTS), room).astype(np.int64)
        landed = counts + np.outer(times, change)
        before_last = (landed - change).clip(0)
        able = fires(kinetics, reaction, counts, phi) & fires(kinetics, reaction, before_last, phi)
        goes = able & ~kinetics.switched(landed)
        counts = np.where(goes[:, None], landed, counts)
    return np.unique(counts, axis=0)
