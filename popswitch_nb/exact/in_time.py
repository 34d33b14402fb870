"""Questions about given times: has a run switched, in which way and when, and where is it if not.

Each defines `one_pass`, which reads the runs at those times at one resolution (`periodic.read_at`), and
`passes.solve_in_time` calls that until the answer stands still.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._support import Bools, Floats, Ints, Refusal, distinct_times, fits_in_memory
from ..chain import Chain, Distribution, build_chain, by_counts, reachable
from ..environment import Environment
from ..model import Model
from .equation import Tally, log_abs, log_sum
from .long_time import DISTRIBUTION_FLOORS, solve_endings, without_noise
from .passes import Answer, Pass, Question, chain_until, solve_in_time
from .periodic import read_at
from .readings import Readings

if TYPE_CHECKING:
    import pandas as pd

_FLOOR = 1e-200  # the smallest probability that keeps its relative accuracy
_FLOOR_FOR_EVER = 1e-40  # the same for never switching and for an outcome; the ceilings must take less
_FLOOR_OF_THE_REST = 1e-3  # of 1 − the answer, which is followed too, so that both come from the same passes
_LATEST = 1e200
# The error of the pass from which the change between nearby problems is taken. A curvature needs the finest:
# the error of interpolating between steps moves with a frequency, and would put its standard error 20% off.
_SLOPES = 3e-3, 0.0
LOG_FLOOR = -460.0
"""A hazard that is smaller than about 1e-200 is given as this."""


def probability(model: Model, env: Environment | None = None, *, t: ArrayLike) -> Any:
    """The probability of having switched by the times t: a float for one time, and otherwise an array.

    With t=inf it is that of ever switching. It is the integrated flux into the threshold, never 1 − survival,
    so it is accurate down to 1e-200.
    """
    shares, order = _shares("exact.probability", model, env, t, of_survivors=False)
    return _as_asked(np.maximum.accumulate(shares[:, 0]), order)  # which changes it within the tolerance only


def survival(model: Model, env: Environment | None = None, *, t: ArrayLike) -> Any:
    """The probability of not having switched by the times t.

    It is 1 − `probability`, but keeps its relative accuracy down to 1e-200, where that difference is 0; and
    down to 1e-40 for t=inf.
    """
    shares, order = _shares("exact.survival", model, env, t, of_survivors=True)
    return _as_asked(np.minimum.accumulate(shares[:, 1]), order)


def _shares(
    name: str, model: Model, env: Environment | None, t: ArrayLike, *, of_survivors: bool
) -> tuple[Floats, Ints]:
    """For each distinct time, the shares that have switched and that have not; and the times' order."""
    times, order = _times(t, endless=True)
    finite, shares = times[np.isfinite(times)], np.tile([0.0, 1.0], (len(times), 1))
    floors = np.array([_FLOOR_OF_THE_REST, _FLOOR] if of_survivors else [_FLOOR, _FLOOR_OF_THE_REST])

    def one_pass(pass_: Pass, rows: int) -> Answer:
        past = read_at(pass_, finite, rows).past
        return Answer(np.exp(np.minimum(_log_shares(past), 300)), _escaped(past))

    if finite.size and (chain := chain_until(model, env, finite[-1])).can_switch(finite[-1]):
        question = Question(name, one_pass, floors, len(finite), math.log(1e-220 if of_survivors else 1e-9))
        shares[: len(finite)] = without_noise(solve_in_time(question, chain).values, _FLOOR)
    if len(finite) < len(times) and (chain := chain_until(model, env)).can_switch():
        floors[1] = max(floors[1], _FLOOR_FOR_EVER)
        logs = solve_endings(name, chain, lambda tally: np.logaddexp(_log_shares(tally), np.log(floors)))
        shares[-1] = without_noise(np.exp(logs) - floors, floors.clip(max=_FLOOR_FOR_EVER))
    # The smaller of the two is the more accurate.
    return np.where(shares > shares[:, ::-1], 1 - shares[:, ::-1], shares).clip(0, 1), order


def _log_shares(past: Tally) -> Floats:
    """[..., 2]: switched, and not. A run that an absorbing ceiling took has not switched."""
    survived = np.logaddexp(past.log_kept, past.log_lost[..., -1:])
    return np.concatenate([log_sum(past.log_lost[..., :-1])[..., None], survived], axis=-1)


def _escaped(past: Tally) -> Floats:
    return np.asarray(np.exp(np.minimum(past.log_lost[:, -1:], 0)))


def outcomes(model: Model, env: Environment | None = None, *, t: float = math.inf) -> "pd.DataFrame":
    """A table with a row for each outcome: the "probability" that it comes first, and by the time t, and its
    "mean_time" given that.

    The probabilities sum to less than 1 if runs can be stuck for ever, or grow without bound. They are
    accurate down to 1e-40 at least; an outcome that never comes has 0, and no mean time (NaN). Runs that
    come back from any size, but with no drift to hurry them, have an infinite one. A model with a plain
    threshold has the one outcome "switched".
    """
    import pandas as pd  # slow to import, and needed only here

    times, order = _times(t, endless=True)
    if order.ndim:
        raise ValueError(f"t has shape {order.shape}; give exact.outcomes one time.")
    chain, log_floor = chain_until(model, env, times[0]), math.log(1e-20 * _FLOOR_FOR_EVER)
    names = list(chain.kinetics.goals)
    chain.kinetics.require_threshold("exact.outcomes")

    endless = _endless_outcomes(chain) if math.isinf(times[0]) else False

    def read(past: Tally) -> Floats:
        # An infinite time would grow with every ceiling, so it is left out of what must stand still.
        log_timed = np.where(endless, log_floor, past.log_timed[..., :-1])
        return np.asarray(np.logaddexp(np.hstack([past.log_lost[..., :-1], log_timed]), log_floor))

    def one_pass(pass_: Pass, _: int) -> Answer:
        past = read_at(pass_, times, 1).past
        return Answer(np.exp(read(past)), _escaped(past) * np.repeat([1, times[0]], len(names)))

    if not chain.can_switch(times[0]):
        logs = np.full(2 * len(names), log_floor)
    elif math.isinf(times[0]):
        logs = solve_endings("exact.outcomes", chain, read)
    else:
        question = Question("exact.outcomes", one_pass, 0.0, log_negligible=None)
        logs = log_abs(solve_in_time(question, chain).values[0])
    lost, timed = logs.reshape(2, -1)
    if (timed - lost).max() > 708:
        raise Refusal("The mean time is beyond the range of a float; use exact.log_mean_time(model, env).")
    seen = lost > log_floor + 15  # so that the floor is no part of it
    columns = {
        "probability": np.exp(lost).clip(max=1) * seen,
        "mean_time": np.where(seen, np.where(endless, math.inf, np.exp(timed - lost)), np.nan),
    }
    return pd.DataFrame(columns, pd.Index(names, name="outcome"))


def _endless_outcomes(chain: Chain) -> Bools | bool:
    """Those that a run can reach after an excursion whose mean length is infinite, as in a critical line."""
    if chain.confined or chain.fate.leaving or not chain.fate.known:
        return False
    after = chain.outcome[reachable(chain.target, chain.at_ceiling)]
    return np.isin(np.arange(len(chain.kinetics.goals)), after)


def switching_density(model: Model, env: Environment | None = None, *, t: ArrayLike) -> Any:
    """The probability density of the switching time at t: the flux into the threshold, d`probability`/dt."""
    times, order = _times(t)
    chain, values = chain_until(model, env, times[-1]), np.zeros(len(times))

    def one_pass(pass_: Pass, rows: int) -> Answer:
        readings = read_at(pass_, times, rows)
        density = np.exp(np.minimum(readings.past.log_kept + readings.log_rate[:, None], 300))
        # A run that a ceiling took could add to the density at the fastest rate, and no more.
        return Answer(density, _escaped(readings.past) * pass_.equation.propagator.fastest)

    if chain.can_switch(np.nextafter(times[-1], math.inf)):
        question = Question("exact.switching_density", one_pass, _FLOOR, len(times), math.log(1e-220))
        values = without_noise(solve_in_time(question, chain).values[:, 0], _FLOOR)
    return _as_asked(values, order)


def distribution(model: Model, env: Environment | None = None, *, t: ArrayLike) -> Distribution:
    """The solution of the master equation (Eq. 4) at the times t.

    It is accurate down to 1e-30, or to 1e-12 with several species. Runs that have switched are left out, so
    each row of `.p` sums to `survival`.
    """
    times, order = _times(t)
    chain = chain_until(model, env, times[-1], spectators=True)
    floor = DISTRIBUTION_FLOORS[len(chain.species) > 1]

    def one_pass(pass_: Pass, rows: int) -> Answer:
        # Refining holds several copies of the table at once.
        fits_in_memory("The distribution", 8 * order.size * pass_.equation.size, "ask for fewer times t")
        readings = read_at(pass_, times, rows, shapes=True)
        return Answer(readings.p * np.exp(np.minimum(readings.past.log_kept, 1)), _escaped(readings.past))

    question = Question("exact.distribution", one_pass, floor, len(times), math.log(1e-6 * floor))
    found = solve_in_time(question, chain, may_escape=False)
    n, p = by_counts(found.chain.counts[: found.chain.alive], found.values)
    p = without_noise(p, floor).clip(max=1)
    return Distribution(n, p[order.ravel()], chain.species, t=times[order.ravel()])


# The hazard and its integral, of which every likelihood of switching times is made.

Nearby = Callable[..., Floats]


def log_hazards(model: Model, env: Environment | None, t: Floats) -> Floats:
    """Two rows: ln of the rate at which the survivors switch at the times t, and ln(−ln survival)."""
    return nearby_log_hazards(model, env, t)[0]


def nearby_log_hazards(
    model: Model, env: Environment | None, t: Floats, most: float = math.inf
) -> tuple[Floats, Nearby]:
    """`log_hazards`, and a cheap function that gives them for a problem with slightly different numbers.

    That adds the change in a single pass, on the same ceilings and steps, so it is smooth in those numbers.
    With fine=True it is the finest pass. It is a refusal if −ln(survival) comes to more than `most`.
    """
    times, order = _times(t)
    chain = chain_until(model, env, times[-1])
    if not chain.can_switch(times[-1]):
        return np.full((2, len(t)), LOG_FLOOR), lambda model, env, fine=False: log_hazards(model, env, t)

    def one_pass(pass_: Pass, _: int) -> Answer:
        # As one row, all times come from the same passes, so the difference of two keeps its digits.
        readings = read_at(pass_, times, len(times))
        logs, log_survival = _log_hazards(readings)
        if log_survival.min() < -most:
            raise Refusal("The runs would all have switched long before the last of these times.")
        taken = np.exp(np.minimum(readings.past.log_lost[:, -1] - log_survival, 0))
        values = np.exp(np.minimum(logs, 600)).reshape(1, -1)
        return Answer(values, np.append(taken * pass_.equation.propagator.fastest, taken)[None])

    def as_logs(values: Floats) -> Floats:
        return np.log(np.maximum(values.reshape(2, -1), math.exp(LOG_FLOOR)))[:, order]

    question = Question("The likelihood", one_pass, math.exp(LOG_FLOOR), log_negligible=-most)
    found = solve_in_time(question, chain)
    chain, values = found.chain, as_logs(found.values)

    def nearby(model: Model, env: Environment | None, fine: bool = False) -> Floats:
        pass_, rough = found.coarsest(_SLOPES[fine])
        other = build_chain(model, env, spectators=False, like=chain)
        # A drive that vanishes or appears changes the mesh altogether.
        if other.alive == chain.alive and len(other.drive.forcing.parts) == len(chain.drive.forcing.parts):
            question.work = 0.0  # each problem has the whole limit
            if answer := pass_.on(other.opened() if other.at_ceiling.size else other).run(1):
                return np.maximum(values + (as_logs(answer.values) - as_logs(rough)), LOG_FLOOR)
        return nearby_log_hazards(model, env, t, most)[0]

    return values, nearby


def _log_hazards(readings: Readings) -> tuple[Floats, Floats]:
    """[2, time], and ln(survival)."""
    log_switched, log_survival = _log_shares(readings.past).T
    # While few runs have switched, their share has the digits that survival lacks.
    from_switched = np.log1p(-np.exp(log_switched.clip(-30, -0.5)))
    log_integral = log_abs(np.where(log_switched < -0.5, from_switched, log_survival))
    log_rate = readings.log_rate + (readings.past.log_kept[:, 0] - log_survival)
    return np.array([log_rate, np.where(log_switched < -30, log_switched, log_integral)]), log_survival


# What these questions share.


def _times(t: ArrayLike, *, endless: bool = False) -> tuple[Floats, Ints]:
    """The distinct times in ascending order, and which of them each given time is."""
    for_ever = np.equal(t, math.inf) if endless and np.asarray(t).dtype.kind == "f" else np.False_
    times, order = distinct_times(np.where(for_ever, np.finfo(np.float64).max, t) if for_ever.any() else t)
    times[-1] = math.inf if for_ever.any() else times[-1]
    if (late := times[np.isfinite(times) & (times > _LATEST)]).size:
        raise ValueError(f"t={late[-1]:g} is past the limit; choose t <= {_LATEST:g}{', or inf' * endless}.")
    return times, order


def _as_asked(values: Floats, order: Ints) -> Any:
    return values[order] if order.ndim else float(values[order])
