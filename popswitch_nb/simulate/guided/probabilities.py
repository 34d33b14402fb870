"""The chance of a switch by some time, and the chance that a passing change adds, as formulas in payoffs."""

import math
from functools import partial

import numpy as np

from ..._support import Refusal
from ...chain import Chain, Trial, for_all_time, up_to_a_time
from ..plain.averages import plain_added_probability, plain_probability
from .forecast import Forecast, ending_of
from .guide import Window, mean_payoff
from .sampling import BIAS, SETTLED, Combination, Strategy
from .wells import SMALLEST, Wells, find_wells

_ALL_BUT_CERTAIN = 30.0  # a hazard after which the survivors no longer count


def plan_probability(chain: Chain, t: float, rel_error: float) -> Strategy:
    """Runs go all the way to t, unless they settle long before: then one window stands for the rest."""
    tolerance = SETTLED * rel_error

    def plan_on(table: Chain) -> Trial[Strategy]:
        return _plan_by(table, t, rel_error).as_trial(rel_error)

    if not chain.at_ceiling.size:
        return _plan_by(chain, t, rel_error)
    if chain.absorbing and chain.fate.confined and _window_before(t, _wells_until(chain, t)):
        return for_all_time(chain, plan_on, tolerance / 5, certain=False, absorb=Chain.holding)[0]
    # If runs can grow for ever, two forecasts must agree, and so must be finer.
    forecast_on = partial(_forecast_by, t=t, tolerance=0.9 if chain.fate.confined else 0.2)
    table = up_to_a_time(chain, forecast_on, tolerance, absorb=Chain.holding)[0]
    plan = _plan_by(table, t, rel_error)
    return plan._replace(guided=plan.guided._replace(bias=plan.guided.bias + tolerance))


def _forecast_by(chain: Chain, t: float, tolerance: float) -> Trial[Chain]:
    """The chance of a switch, and the share of the runs that ceilings hold by then."""
    wells = Wells(chain, chain.drive.mean, shift=1 / t)
    forecast = Forecast(chain, wells, last_hazard=_ALL_BUT_CERTAIN, tolerance=tolerance)
    forecast.follow(t)
    edge = np.unique(chain.exits.state)
    held = forecast.survivors[edge[~chain.table[..., edge].any(axis=(0, 1))]].sum() * forecast.survival(t)
    return Trial(chain, math.log(SMALLEST - math.expm1(-float(forecast.hazard(0.0, np.array(t))))), held)


def _wells_until(chain: Chain, t: float) -> Wells:
    return find_wells(Wells(chain, chain.drive.mean, shift=1 / t))


def _window_before(t: float, wells: Wells) -> float:
    """The length of a window, if the runs may settle long before t, and otherwise 0."""
    ending = ending_of(wells.original)
    if math.isinf(ending.period):
        return 0.0
    length = ending.window(max(wells.relaxation_time, wells.patience / 8))
    return length if t > ending.begin + 10 * max(length, wells.patience) else 0.0


def _plan_by(chain: Chain, t: float, rel_error: float) -> Strategy:
    wells = _wells_until(chain, t)
    forecast = Forecast(chain, wells, last_hazard=_ALL_BUT_CERTAIN)
    begin, until, windows = None, t, 0.0
    if length := _window_before(t, wells):
        calm = ending_of(chain).begin
        begin = forecast.settle(calm, length, wells.patience, SETTLED * rel_error, latest=t - 2 * length)
    if begin is not None:
        windows, rest = divmod(t - begin, length)
        until = begin + rest
    forecast.follow(until)
    if begin is None:
        forecast = _resolved(forecast)
    until = min(until, forecast.time)
    likely = forecast.survival(until) < 0.5  # whichever chance is the smaller has the smaller error
    means = [mean_payoff(forecast, [0, until], leaving=float(not likely), surviving=float(likely))]
    if begin is not None:
        window = Window(forecast, begin, length)
        means += [window.losses(), window.entering()]

    def answer(first: float, lost: float = 0.0, entering: float = 1.0) -> float:
        log_survival = np.log(min(first, 1.0)) if likely else np.log1p(-min(first, 1.0))
        later = windows * np.log1p(-min(lost / entering, 1.0)) if windows else 0.0
        return float(-np.expm1(log_survival + later))

    formula = Combination(means, answer, BIAS * rel_error if windows else 0.0)
    rough = formula.expected
    if rough < SMALLEST:
        raise Refusal(
            f"The probability by t={t:g} is 0 or below 1e-260, too small to simulate; choose a later t or a "
            "smaller population, or use ps.theory."
        )
    later = forecast.survival(forecast.time) * max(t - forecast.time, 0.0) / forecast.time
    events = forecast.mean_events + later * forecast.events(forecast.time)
    return Strategy(formula, plain_probability(chain, rel_error, t, rough, events), forecast.crowding)


def plan_added_probability(chain: Chain, rel_error: float) -> Strategy:
    """Let the runs relax, apply the change, wait, and compare the switches with those of runs left alone."""
    tolerance = SETTLED * rel_error / 5
    return for_all_time(chain, lambda table: _plan_added(table, rel_error).as_trial(rel_error), tolerance)[0]


def _plan_added(chain: Chain, rel_error: float) -> Strategy:
    tolerance, undriven = SETTLED * rel_error, chain.undriven()
    whole = Wells(undriven, undriven.drive.mean)
    if not chain.table[1:, :, whole.last_refuge(np.abs(chain.table).sum(axis=0) > 0)].any():
        raise Refusal("ΔP is 0: the runs that last longest end up in states where the change has no effect.")
    wells = find_wells(whole)
    calm, patience = Forecast(undriven, wells), wells.patience
    onset = calm.settle(0.0, max(wells.relaxation_time, patience / 8), patience, tolerance)
    if onset is not None:
        onset = _with_steady_shape(calm, onset, patience, tolerance)
        chain = chain.delayed(onset)
        over = ending_of(chain).begin
        calm.follow(over + patience)
    if onset is None or calm.spent:
        raise Refusal(
            "ΔP compares the runs that have relaxed and outlast the change, and here too few do, even "
            "without it; ask for simulate.probability(model, env, t=...) instead."
        )
    driven = Forecast(
        chain, wells, last_hazard=float(calm.hazard(0.0, np.array(calm.time))) + _ALL_BUT_CERTAIN
    )
    driven.follow(over)
    settled = _end_of_wait(driven, calm, onset, patience, tolerance)
    end = min(settled + wells.relaxation_time / 2, driven.time)
    settled = min(settled, end - wells.relaxation_time / 2) if end > wells.relaxation_time else settled

    both = driven, calm
    losses = [mean_payoff(each, [0, onset, onset, settled, end], leaving=[0, 0, 1, 1, 0]) for each in both]
    kept = [mean_payoff(each, [0, settled, end], leaving=[0, 0, 1], surviving=1.0) for each in both]
    if max(each.expected for each in losses) < SMALLEST:
        raise Refusal("ΔP is below 1e-260, too small to simulate; choose a smaller N, or use ps.theory.")
    if sum(each.expected for each in losses) < 2 * kept[0].expected:
        formula = Combination(
            [*losses, kept[1]], lambda more, usual, left: (more - usual) / left, 2 * BIAS * rel_error
        )
    else:
        formula = Combination(kept, lambda fewer, usual: 1 - fewer / usual, 2 * BIAS * rel_error)

    hazards = np.array([each.hazard(onset, np.array(end)) for each in both]).clip(max=100)
    # A count of runs leaves each hazard a variance of e^hazard − 1, for each run that reaches the onset.
    scale = max(abs(math.expm1(hazards[0] - hazards[1])), 1e-100)
    variance = float(np.expm1(hazards).sum()) / scale / scale / calm.survival(onset)
    events = driven.mean_events + calm.mean_events
    plain = plain_added_probability((chain, undriven), rel_error, (onset, end), variance, events)
    return Strategy(formula, plain, max(driven.crowding, calm.crowding))


def _resolved(forecast: Forecast) -> Forecast:
    """Halve the steps until the loss stays as it is: runs that race a deadline move unusually fast."""
    while True:
        finer = forecast.with_halved_steps()
        rough, better = (float(each.hazard(0.0, np.array(each.time))) for each in (forecast, finer))
        if abs(better - rough) <= 0.2 * better + SMALLEST or finer.spent:
            return forecast
        forecast = finer


def _with_steady_shape(calm: Forecast, onset: float, patience: float, tolerance: float) -> float:
    """Between two thresholds the losses are steady while the runs still lean to one side, which ΔP feels."""
    while not calm.spent:
        calm.follow(onset + patience)
        steps = np.searchsorted(calm.times, [onset, calm.time]).tolist()
        then, now = (calm.snapshot(step)[0] for step in steps)
        if np.abs(then - now).sum() <= tolerance:
            break
        onset += patience / 2
    return onset


def _end_of_wait(driven: Forecast, calm: Forecast, onset: float, patience: float, tolerance: float) -> float:
    """The earliest time after the change from which ΔP stays as it is."""
    over = len(driven.times) - 1
    while not (driven.spent or calm.spent):
        until = driven.time + patience / 2
        driven.follow(until)
        calm.follow(until)
        times = np.array(driven.times[over:])
        baseline = calm.hazard(onset, times)
        excess = driven.hazard(onset, times) - baseline
        # The floor is for a change whose effects cancel.
        scale = max(abs(math.expm1(min(excess[-1], 100))), 1e-3 * baseline[-1], SMALLEST)
        unsettled = np.flatnonzero(np.abs(excess - excess[-1]) > tolerance * scale)
        settled = float(times[unsettled[-1] + 1 if len(unsettled) else 0])
        if settled + patience <= driven.time:
            return settled
    return min(driven.time, calm.time)
