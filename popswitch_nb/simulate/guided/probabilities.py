"""The chance of a switch by some time, and the chance that a passing change adds, as formulas in payoffs."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ..._support import Bools, Floats, Refusal
from ...chain import Chain, Trial, communicating_classes, for_all_time, up_to_a_time
from ...master.wells import SMALLEST, Wells, find_wells
from ..plain.averages import plain_added_probability, plain_probability
from .forecast import Forecast
from .guide import ENTERED, INSIDE, Payoff, window
from .strategy import BIAS, SETTLED, Strategy

_ALL_BUT_CERTAIN = 30.0  # a hazard after which the survivors no longer count

# By a time.


def plan_probability(chain: Chain, rel_error: float, t: float) -> Strategy | None:
    """Runs go all the way to t, unless they settle long before: then one window stands for the rest."""
    if not chain.can_switch(t):
        return None
    tolerance = SETTLED * rel_error

    def plan_on(table: Chain) -> Trial[Strategy]:
        return _plan_by(table, t, rel_error).as_trial(rel_error)

    if not chain.at_ceiling.size or (chain.absorbing and chain.fate.confined and _window_before(t, chain)[1]):
        return for_all_time(chain, plan_on, tolerance / 5, certain=False, absorb=Chain.holding)[0]
    # If runs can grow for ever, two forecasts must agree, and so must be finer.
    forecast_on = partial(_forecast_by, t=t, tolerance=0.9 if chain.fate.confined else 0.2)
    plan = _plan_by(up_to_a_time(chain, forecast_on, tolerance, absorb=Chain.holding)[0], t, rel_error)
    return plan._replace(bias=plan.bias + tolerance)


def _forecast_by(chain: Chain, t: float, tolerance: float) -> Trial[Chain]:
    """The chance of a switch, and the share of the runs that ceilings hold by then."""
    forecast = Forecast(chain, Wells(chain, chain.drive.mean, shift=1 / t), _ALL_BUT_CERTAIN, tolerance)
    forecast.follow(t)
    edge = np.unique(chain.exits.state)
    held = forecast.survivors[edge[~chain.table[..., edge].any(axis=(0, 1))]].sum() * forecast.survival(t)
    return Trial(chain, math.log(SMALLEST - math.expm1(-forecast.hazard(0.0, t))), held)


def _window_before(t: float, chain: Chain) -> tuple[Forecast, float]:
    """A forecast yet to be followed, and the length of a window if runs may settle long before t, or 0."""
    wells = find_wells(Wells(chain, chain.drive.mean, shift=1 / t))
    forecast = Forecast(chain, wells, _ALL_BUT_CERTAIN)
    if chain.drive.forcing.unrelated:
        return forecast, 0.0
    length = forecast.window(max(wells.relaxation_time, wells.patience / 8))
    return forecast, length if t > forecast.last_change + 10 * max(length, wells.patience) else 0.0


def _plan_by(chain: Chain, t: float, rel_error: float) -> Strategy:
    forecast, length = _window_before(t, chain)
    begin = None
    if length:
        begin = forecast.settle(length, forecast.wells.patience, SETTLED * rel_error, latest=t - 2 * length)
    if begin is None:
        forecast = _resolved(forecast, t)
        windows, until, payoffs = 0.0, min(t, forecast.time), []
    else:
        windows, rest = divmod(t - begin, length)
        until, knots = begin + rest, window(forecast, begin, length)
        payoffs = [
            Payoff(forecast, knots, leaving=INSIDE),
            Payoff(forecast, knots[:3], leaving=ENTERED, surviving=1.0),
        ]
    # The smaller chance has the smaller error. But survivors that are too few to matter can be too rare to be
    # guided to, since the forecast does not resolve them.
    likely = 1e-3 * rel_error < forecast.survival(until) < 0.5
    payoffs.insert(0, Payoff(forecast, [0, until], leaving=float(not likely), surviving=float(likely)))

    def answer(first: float, lost: float = 0.0, entering: float = 1.0) -> float:
        log_survival = np.log(min(first, 1.0)) if likely else np.log1p(-min(first, 1.0))
        return float(-np.expm1(log_survival + windows * np.log1p(-min(lost / entering, 1.0))))

    plan = Strategy(payoffs, answer, BIAS * rel_error if windows else 0.0)
    if plan.expected < SMALLEST:
        raise Refusal(
            f"The probability by t={t:g} is 0 or below 1e-260, too small to simulate; choose a later t or a "
            "smaller population, or use ps.theory."
        )
    later = forecast.survival(forecast.time) * max(t - forecast.time, 0.0) / forecast.time
    events = forecast.mean_events + later * forecast.events(forecast.time)
    return plan._replace(plain=plain_probability(chain, rel_error, t, plan.expected, events))


def _resolved(forecast: Forecast, t: float) -> Forecast:
    """Up to t, with steps halved until the loss stays as it is: runs that race a deadline move very fast."""
    forecast.follow(t)
    while True:
        finer, times = Forecast(forecast.chain, forecast.wells, _ALL_BUT_CERTAIN), np.array(forecast.times)
        finer.follow(forecast.time, np.union1d(times[1:-1], (times[1:] + times[:-1]) / 2))
        rough, better = forecast.hazard(0.0, t), finer.hazard(0.0, t)
        if abs(better - rough) <= 0.2 * better + SMALLEST or finer.spent:
            return forecast
        forecast = finer


# Added by a passing change.


def plan_added_probability(chain: Chain, rel_error: float) -> Strategy | None:
    """Let the runs relax, apply the change, wait, and compare the switches with those of runs left alone."""
    chain.require_certain_switch("added_probability")
    if chain.drive.forcing.constant or not chain.table[1:].any():
        return None
    tolerance = SETTLED * rel_error / 5
    return for_all_time(chain, lambda table: _plan_added(table, rel_error).as_trial(rel_error), tolerance)[0]


def _plan_added(chain: Chain, rel_error: float) -> Strategy:
    tolerance, undriven = SETTLED * rel_error, chain.under(replace(chain.drive.forcing, parts=()))
    whole = Wells(undriven, undriven.drive.mean)
    last, lived = whole.slowest_mode()
    # The longest runs can come back to any state of a class in which they live, if need be by the change.
    classes = communicating_classes(chain.moves(chain.drive.average(2 * chain.drive.forcing.span)))
    refuge = np.bincount(classes[: chain.alive], lived)[classes[: chain.alive]]
    if not chain.table[1:, :, np.flatnonzero(refuge > 1e-3 * refuge.max())].any():
        raise Refusal("ΔP is 0: the runs that last longest end up in states where the change has no effect.")
    calm = Forecast(undriven, find_wells(whole))
    onset = _burn_in(calm, last, tolerance)
    if onset is not None:
        chain = chain.under(chain.drive.forcing.delayed(onset))
        calm.follow(chain.drive.forcing.eras()[-1].start + calm.wells.patience)
    if onset is None or calm.spent:
        raise Refusal(
            "ΔP compares the runs that have relaxed and outlast the change, and here too few do, even "
            "without it; ask for simulate.probability(model, env, t=...) instead."
        )
    driven = Forecast(chain, calm.wells, float(calm.hazard(0.0, calm.time)) + _ALL_BUT_CERTAIN)
    settled = _end_of_wait(driven, calm, onset, tolerance)

    # The count's edges slope, as a window's do. Before the onset the two sets lose alike, which cancels.
    both, ramp = (driven, calm), calm.wells.relaxation_time / 2
    end = min(settled + ramp, driven.time)
    knots = [0, max(onset - ramp / 4, 0), onset, settled, end]
    losses = [Payoff(each, knots, leaving=INSIDE) for each in both]
    kept = [Payoff(each, [0, settled, end], leaving=ENTERED, surviving=1.0) for each in both]
    if max(each.expected for each in losses) < SMALLEST:
        raise Refusal("ΔP is below 1e-260, too small to simulate; choose a smaller N, or use ps.theory.")

    # A count of runs leaves each hazard a variance of e^hazard − 1, for each run that reaches the onset.
    hazards = np.array([each.hazard(onset, end) for each in both]).clip(max=100)
    scale = max(abs(math.expm1(hazards[0] - hazards[1])), 1e-100)
    variance = float(np.expm1(hazards).sum()) / scale / scale / calm.survival(onset)
    events = driven.mean_events + calm.mean_events
    plain = plain_added_probability((chain, undriven), rel_error, (onset, end), variance, events)

    # Measure the smaller chances, as in `_plan_by`, unless the survivors are too few to matter.
    bias, few = 2 * BIAS * rel_error, kept[0].expected < tolerance * kept[1].expected
    if sum(each.expected for each in losses) < 2 * (kept[1] if few else kept[0]).expected:
        payoffs = [*losses, kept[1]]
        return Strategy(payoffs, lambda more, usual, left: min((more - usual) / left, 1.0), bias, plain)
    return Strategy(kept, lambda fewer, usual: 1 - fewer / usual, bias, plain)


def _burn_in(calm: Forecast, last: Floats, tolerance: float) -> float | None:
    """Until the losses are steady, and the shape is that of the `last` survivors.

    Steady losses or a steady shape would not do. Between two thresholds the runs may still lean to one side,
    and a state that few runs find may yet outlast the rest. ΔP feels both.
    """
    leaning = np.vectorize(lambda t: np.abs(calm.snapshot(t)[0] - last).sum() > tolerance)
    patience = calm.wells.patience
    losses = calm.settle(max(calm.wells.relaxation_time, patience / 8), patience, tolerance)
    shape = calm.wait(patience / 2, patience, leaning)
    return None if losses is None or shape is None else max(losses, shape)


def _end_of_wait(driven: Forecast, calm: Forecast, onset: float, tolerance: float) -> float:
    """The earliest time after the change from which ΔP stays as it is, or the last before runs are spent."""

    def moving(times: Floats) -> Bools:
        calm.follow(driven.time)
        baseline = calm.hazard(onset, times)
        excess = driven.hazard(onset, times) - baseline
        # The floor is for a change whose effects cancel.
        scale = max(abs(math.expm1(min(excess[-1], 100))), 1e-3 * baseline[-1], SMALLEST)
        return np.asarray(np.abs(excess - excess[-1]) > tolerance * scale)

    settled = driven.wait(calm.wells.patience / 2, calm.wells.patience, moving)
    return max(driven.times[-2], onset) if settled is None else settled
