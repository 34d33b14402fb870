"""Questions about all time: the mean time, the rate, the settled shape, and how the runs end.

Each makes a first table, checks that it has an answer, and defines `one_pass`: the answer at one resolution.
`passes.solve_for_all_time` calls that until the answer stands still.

For the chance of an outcome, a run that can never switch any more is made to end at once, with no switch, and
so does one that grows for ever, at an absorbing ceiling. Every run then ends, and all time can be summed as
it is for a mean time.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Refusal, checks, distinct_times, exponential, finite_array, fits_in_memory
from ..chain import OUTSIDE, Chain, Committor, Ladder, QuasiStationary, Trial, by_counts, for_all_time
from ..chain.ceilings import late_escapes_are_final
from ..environment import Environment, Era
from ..master.generator import Generator
from ..model import Model
from .equation import MasterEquation, Survivors, Tally, TooCoarse, log_abs, log_sum
from .eras import EraSteps
from .passes import Answer, Pass, Question, chain_until, solve_for_all_time
from .periodic import Cycles, at_last_era, within_period
from .readings import Readings
from .steady import ConstantRates, constant_rates

_PHASE_FLOOR, _COMMITTOR_FLOOR = 1e-12, 1e-40  # the smallest values that keep their relative accuracy
_MANY_PERIODS = 3  # a mean time of so many is an average over the phases
DISTRIBUTION_FLOORS = 1e-30, 1e-12
"""The smallest probabilities that time steps keep to the tolerance, for one species and for several."""


def mean_time(model: Model, env: Environment | None = None) -> float:
    """The mean time from the start, at t = 0, until a run first reaches the threshold.

    It is ∫ survival dt, and equals 1/`rate` only if it spans many periods and relaxation times.
    """
    log_time = _log_mean_time("exact.mean_time", model, env)
    return exponential(log_time, "The mean time", "exact.log_mean_time(model, env)", model._units_hint)


def log_mean_time(model: Model, env: Environment | None = None) -> float:
    """The natural logarithm of `mean_time`. For steps of ±1 it never overflows.

    With constant rates λ and μ the mean time is then Σ_{n ≥ start} Σ_{m ≤ n} π_m / (λ_n π_n), where
    π_{n+1}/π_n = λ_n/μ_{n+1}. Under a drive the master equation (Eq. 4) is stepped through time.
    """
    return _log_mean_time("exact.log_mean_time", model, env)


def _log_mean_time(name: str, model: Model, env: Environment | None) -> float:
    chain = chain_until(model, env)
    chain.require_long_time(name)

    def one_pass(pass_: Pass, _: int) -> Answer:
        steps, runs = at_last_era(pass_)  # which is the only era, unless a change passes first
        tally = _tally_to_the_end(steps, runs, may_skip_start=steps.era.start == 0)
        log_time = log_sum(tally.log_timed)  # ∫t d(lost), over all the ways to end
        return Answer(np.array([[log_time]]), averaged=log_time > math.log(_MANY_PERIODS * steps.period))

    # With no floor, the values are logarithms. No survival is negligible: a few late runs may carry the mean.
    return solve_for_all_time(Question(name, one_pass, floor=None, log_negligible=None), chain).values.item()


def _tally_to_the_end(steps: EraSteps, runs: Survivors, *, may_skip_start: bool = False) -> Tally:
    """What all time does to the runs that enter the last era. See `Cycles` for `may_skip_start`."""
    if math.isfinite(steps.period):
        tally = Cycles(steps, runs, may_skip_start=may_skip_start).to_the_end()
        _require_in_range(steps, -log_sum(tally.log_timed))
        return tally
    if steps.era.forcing.steady:
        return runs.past.then(_lasting_rates(steps.equation).to_the_end(runs))
    return steps.cross(runs, math.inf, fresh=True).past  # seasons that never repeat: until the runs are spent


def rate(model: Model, env: Environment | None = None) -> float:
    """The long-time switching rate, averaged over a period: survival falls as exp(−rate·t)."""

    def one_pass(pass_: Pass, _: int) -> Answer:
        steps, runs = at_last_era(pass_)
        if math.isfinite(steps.period):
            cycle = Cycles(steps, runs, may_skip_start=True).settled()[1]
            log_rate = _require_in_range(steps, cycle.log_hazard - math.log(steps.period))
            return Answer(np.array([[log_rate]]), averaged=True)
        return Answer(np.array([[_lasting_rates(pass_.equation).log_rate()]]))

    chain = chain_until(model, env)
    if chain.drive.forcing.passes:
        raise Refusal(
            f"env={env!r} happens once, so it has no long-time rate; use "
            "exact.added_probability(model, env), or exact.rate(model) for the rate without it."
        )
    chain.require_long_time("exact.rate")
    log_rate = solve_for_all_time(Question("exact.rate", one_pass, None), chain.in_the_end()).values.item()
    remedy = "-exact.log_mean_time(model, env) for its logarithm"
    return exponential(log_rate, "The rate", remedy, model._units_hint)


def phase_density(model: Model, env: Environment, *, phase: ArrayLike) -> Any:
    """The long-time probability density of the drive's phase at a switch, per radian.

    The phase is the argument ωt + env.phase of a wave, or 2πt/period for anything else. The density is the
    flux into the threshold once the start is forgotten, normalised to 1 over 2π. Periods count from t = 0,
    so if a period takes a large share of the runs, the density falls along it and jumps back at its end.
    """
    name, phases, chain = "exact.phase_density", finite_array("phase", phase), chain_until(model, env)
    if not chain.drive.forcing.repeats:
        raise Refusal(f"env={env!r} has no period, so no phase; use exact.switching_density instead.")
    chain.require_long_time(name)
    era, values = chain.drive.forcing.eras()[-1], np.full(phases.shape, 1 / (2 * math.pi))
    period, turns = era.forcing.period, (phases.ravel() - getattr(env, "phase", 0.0)) / (2 * math.pi) % 1

    def one_pass(pass_: Pass, _: int) -> Answer:
        # A part with no amplitude may make the environment's period a multiple of the drive's.
        readings, cycle = _settled_period(pass_, era, turns * (env.period or period), shapes=False)
        logs = readings.past.log_kept.T + readings.log_rate - log_sum(cycle.log_lost)
        return Answer(np.exp(np.minimum(logs, 300)) * (period / (2 * math.pi)))

    if math.isfinite(period) and phases.size:
        found = solve_for_all_time(Question(name, one_pass, _PHASE_FLOOR), chain.in_the_end()).values
        values = without_noise(found, _PHASE_FLOOR).reshape(phases.shape)
    return values if phases.ndim else float(values)


def quasi_stationary(
    model: Model, env: Environment | None = None, *, t: ArrayLike | None = None
) -> QuasiStationary:
    """The distribution that the runs which have not switched settle into.

    At constant rates it is the generator's slowest eigenvector, A p = −rate·p. Under a periodic drive it
    changes along the period, and `.p` has a row for each time t; whole periods make no difference to it. If
    no run can switch, it is the stationary distribution.
    """
    name, chain = "exact.quasi_stationary", chain_until(model, env, spectators=True)
    times, order = distinct_times(0.0 if t is None else t)
    era, floor = chain.drive.forcing.eras()[-1], DISTRIBUTION_FLOORS[len(chain.species) > 1]
    chain.drive.forcing.require_period(name)
    if t is None and not era.forcing.steady:
        raise ValueError(f"Under env={env!r} the shape changes along the period; give the times, as in t=0.")
    if chain.can_switch():
        chain.require_certain_switch(name)
    elif not chain.confined:
        raise Refusal(
            f"With threshold={model.threshold} the population can grow without bound, so it has no "
            "stationary distribution; give a finite threshold above the start."
        )

    def one_pass(pass_: Pass, _: int) -> Answer:
        fits_in_memory("The distribution", 8 * order.size * pass_.equation.size, "ask for fewer times t")
        if not (era.forcing.steady and pass_.equation.solvable):
            return Answer(_settled_period(pass_, era, times, shapes=True)[0].p.reshape(1, -1))
        return Answer(np.tile(np.exp(_lasting_rates(pass_.equation).decay().log_p), (1, len(times))))

    def moments(chain: Chain, values: Floats) -> Floats:
        sizes = 1.0 + chain.counts[: chain.alive]
        return np.asarray(log_abs(values.reshape(len(times), -1) @ np.hstack([sizes, sizes**2])))

    found = solve_for_all_time(Question(name, one_pass, floor), chain.in_the_end(), digest=moments)
    n, p = by_counts(found.chain.counts[: found.chain.alive], found.values.reshape(len(times), -1))
    p = np.maximum(p, 0) if era.forcing.steady else without_noise(p, floor)
    if t is None:
        return QuasiStationary(n, p[0], chain.species)
    return QuasiStationary(n, p[order.ravel()], chain.species, times[order.ravel()])


def _settled_period(pass_: Pass, era: Era, times: Floats, *, shapes: bool) -> tuple[Readings, Tally]:
    """A period that begins in the settled shape, read at times of the environment's clock; and its tally."""
    lead = era.start % era.forcing.period
    whole = min(lead, era.forcing.period - lead) < 1e-15 * era.start  # a number of periods, but for rounding
    times = times if whole else times - lead
    steps = EraSteps(pass_, Era(0.0, math.inf, pass_.equation.chain.drive.forcing), times)
    shape, cycle = Cycles(steps, pass_.equation.at_start(), may_skip_start=True).settled()
    period = min(steps.period, era.forcing.period)  # the steps may take several for one
    return within_period(steps, shape, times % period, shapes), cycle.repeated(period / steps.period)


# How the runs end.


def solve_endings(name: str, chain: Chain, read: Callable[[Tally], Floats]) -> Floats:
    """The logarithms that `read` takes from the tally of all time."""

    @functools.lru_cache(2)
    def without_traps(equation: MasterEquation) -> MasterEquation:
        return MasterEquation(_without_traps(equation.chain))

    def one_pass(pass_: Pass, _: int) -> Answer:
        # A passing change may free a run that would be trapped without it, so traps count only afterwards.
        (steps, runs), equation = at_last_era(pass_), without_traps(pass_.equation)
        if equation.chain is not pass_.equation.chain:
            steps = EraSteps(pass_, steps.era, equation=equation)
            runs = equation.survivors(runs.p)._replace(past=runs.past)
        tally = _tally_to_the_end(steps, runs)
        doubtful = runs.past if final else tally
        return Answer(read(tally)[None], math.exp(min(doubtful.log_lost[-1], 0)))

    final = late_escapes_are_final(chain)
    question = Question(name, one_pass, floor=None, log_negligible=None)
    return np.asarray(solve_for_all_time(question, chain, certain=False).values[0])


def _without_traps(chain: Chain) -> Chain:
    """A run ends at once in any state from which the last era leads to no outcome."""
    trapped = np.flatnonzero(~chain.leading_to(np.flatnonzero(chain.outcome >= 0))[: chain.alive])
    if not trapped.size:
        return chain
    ended = chain.stopped_at(trapped[:1])  # for one more state, in which all of them will end
    ended.table[..., trapped], ended.target[:, trapped] = 0, trapped
    ended.table[0, 0, trapped] = chain.rates(chain.drive.mean).max() or 1.0
    ended.target[0, trapped], ended.outcome[-1] = chain.size, OUTSIDE
    return ended


def committor(model: Model, outcome: str = "switched") -> Committor:
    """The chance that a run ends in this outcome, from each state, in the constant environment.

    It solves the backward equation A·p = 0, with p = 1 in that outcome and 0 in the others, and is accurate
    down to 1e-40. The states are those that a run can reach from the model's start, as far as they matter
    there, less any species on which the outcome does not depend.
    """
    first = chain_until(model, None)
    names = list(first.kinetics.goals)
    hint = "" if names else ": this model has no threshold"
    checks.require_among(outcome, names, f"outcome={outcome!r} is not among the outcomes{hint}")
    wanted, shown = names.index(outcome), None

    def trial(chain: Chain) -> Trial[Floats]:
        # Near a ceiling the values are wrong, so only the states of the first table that is tried are shown.
        nonlocal shown
        shown, rates = shown or chain, ConstantRates(Generator(_without_traps(chain)), chain.drive.undriven)
        solver, losses = rates.solver, rates.generator.loss_rates(rates.weights)
        rates.checked(rates.log_mean_times.max())
        # The last column is for a state that this table lacks: only a shortened burst led there.
        p, taken = np.array([np.append(chain.outcome == wanted, np.nan), np.zeros(chain.size + 1)])
        p[: chain.alive], taken[: chain.alive] = solver.backward(losses[wanted]), solver.backward(losses[-1])
        places = shown.index_in(chain)[shown.outcome != OUTSIDE]
        return Trial(p[places], np.log(np.nan_to_num(p[places]) + _COMMITTOR_FLOOR), taken[places])

    p = for_all_time(first, trial, certain=False)[0]
    assert shown is not None
    counts, found = shown.counts[shown.outcome != OUTSIDE], ~np.isnan(p)
    return Committor(*by_counts(counts[found], p[found].clip(0, 1)), first.species)


# What these questions share.


def without_noise(values: Floats, floor: float | Floats) -> Floats:
    """0 in place of what is smaller than its own error."""
    return np.where(values < 1e-4 * floor, 0.0, values)


def _lasting_rates(equation: MasterEquation) -> ConstantRates:
    """If the last era is steady."""
    return constant_rates(equation.generator, equation.chain.drive.mean)


def _require_in_range(steps: EraSteps, log_rate: float) -> float:
    if not math.isfinite(log_rate):
        raise TooCoarse
    if log_rate < math.log(1e-250) and not isinstance(steps.equation.chain, Ladder):
        raise Refusal(
            f"{steps.pass_.question.name}: the mean time is over 1e250 or infinite, and under a drive that "
            "is the limit for any model but one with steps of ±1 and rates linear in φ; choose a smaller "
            "system."
        )
    return log_rate
