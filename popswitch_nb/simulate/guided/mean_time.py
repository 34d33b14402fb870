"""The mean time, as a formula in payoffs that guided runs can measure in a short time.

A run's life is a journey between *places* at which it forgets its past. If a leg from the place i lasts
T(i) on average, and ends at the place j with the chance P(i, j), the mean times to a switch obey

    τ(i) = T(i) + Σ P(i, j)·τ(j).

At constant rates the places are the start and the bottoms of the wells. Under seasons, runs that have relaxed
lose the same share in each window of whole periods, so having settled is a place too, whose leg is a window.
Guided runs measure each T and each P.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ..._support import Floats, Refusal
from ...chain import Chain, for_all_time
from ...master.wells import SMALLEST, Wells, find_wells
from ..plain.averages import PlainWork, plain_mean_time
from .forecast import Forecast
from .guide import BEFORE, ENTERED, INSIDE, Payoff, window
from .strategy import BIAS, SETTLED, Strategy

Place = int | str
"""The state at the bottom of a well, or a name."""
Legs = dict[tuple[Place, Place], Payoff]
"""P(i, j) under (i, j), and T(i) under (i, "time"). The journey begins at the first place."""

_PHASE_BIAS = 0.3  # of the requested error, for forgetting the phase at which a run enters a well


def plan_mean_time(chain: Chain, rel_error: float) -> Strategy:
    """`_plan_on` the first table whose ceilings do not matter. Nothing runs until the plan is sampled."""
    chain.require_long_time("mean_time")
    # At constant rates the estimate is exact to rounding, so ceilings may add no more than 1e-4.
    tolerance = min(1e-4, SETTLED * rel_error / 5)
    return for_all_time(chain, lambda table: _plan_on(table, rel_error).as_trial(rel_error), tolerance)[0]


def _plan_on(chain: Chain, rel_error: float) -> Strategy:
    """Forecast through all that happens once, and then choose the legs by what is left of the drive."""
    whole = Wells(chain, chain.drive.mean)  # with no bottom yet, so its runs stop only at a switch
    # Survivors stop mattering when they are too few even for the longest wait that any of them could have,
    # in units of the shortest.
    longest = (whole.relaxation_time + chain.drive.forcing.span) * float(whole.rates.sum(axis=0).max())
    forecast = Forecast(chain, find_wells(whole), last_hazard=30 + math.log1p(longest))
    forecast.follow(forecast.last_change)
    if forecast.period or forecast.spent:
        plan = _under_seasons(forecast, rel_error)
    else:
        plan = _at_constant_rates(forecast, whole, rel_error)
    if not plan.expected < 1 / SMALLEST:
        raise Refusal(
            "The mean time is over 1e260, too long for the weights of floats; use exact.log_mean_time."
            + chain.model._units_hint
        )
    steady_time = 1.0 if forecast.period else float(whole.durations @ chain.first[: chain.alive])
    return plan._replace(steady_time=steady_time)


def _journey(legs: Legs, bias: float = 0.0) -> Strategy:
    """The mean time from the first place to any from which no leg leads on, as a formula in the legs."""
    origins = list(dict.fromkeys(origin for origin, _ in legs))
    places = list(dict.fromkeys(["time", *origins, *(end for _, end in legs)]))
    rows, columns = [origins.index(origin) for origin, _ in legs], [places.index(end) for _, end in legs]

    def answer(*means: float) -> float:
        """Row i of the table is T(i), then P(i, j) for each origin j, then the chances of the ends."""
        table = np.zeros((len(origins), len(places)))
        table[rows, columns] = means
        # Take the places out one by one. Adding up the ways out spares the subtraction 1 − P(i, i).
        for i in range(len(origins) - 1, 0, -1):
            table[i, 1 + i] = 0
            table[:i] += np.outer(table[:i, 1 + i], table[i] / table[i, 1:].sum())
            table[:i, 1 + i] = 0
        return float(table[0, 0])

    return Strategy(list(legs.values()), answer, bias)


# At constant rates.


def _at_constant_rates(forecast: Forecast, whole: Wells, rel_error: float) -> Strategy:
    chain, wells = forecast.chain, forecast.wells
    legs = _to_the_next_well("start", forecast, wells)
    for bottom in wells.bottoms:
        legs |= _to_the_next_well(bottom, Forecast(_starting_at(bottom, chain), wells), wells)
    plan = _journey(legs)
    if plan.expected > 1e30 or whole.relaxation_time > 1e90:  # a cube could overflow
        return plan
    nothing, moments = np.zeros(chain.size), [whole.durations]
    for power in (2, 3):
        moments.append(whole.expected(power * moments[-1], nothing)[: chain.alive])
    events = whole.expected(whole.rates.sum(axis=0)[: chain.alive], nothing)[: chain.alive]
    waits = np.array(moments) @ forecast.survivors
    return plan._replace(plain=_plain_work(forecast, rel_error, waits, float(events @ forecast.survivors)))


def _to_the_next_well(origin: Place, forecast: Forecast, wells: Wells) -> Legs:
    """Through all that the forecast has followed, and then at the wells' constant rates."""
    knots = [0.0, forecast.time]
    legs: Legs = {(origin, "time"): Payoff(forecast, knots, running=1.0, afterwards=wells)}
    for end, exits in _ends(wells).items():
        if end != origin:
            legs[origin, end] = Payoff(forecast, knots, leaving=1.0, exits=exits, afterwards=wells)
    return legs


def _ends(wells: Wells) -> dict[Place, Floats]:
    """The places at which a run can stop, each with the `exits` that lead there."""
    return {"switch": wells.exit_to(None)} | {b: wells.exit_to(i) for i, b in enumerate(wells.bottoms)}


def _starting_at(bottom: int, chain: Chain) -> Chain:
    return replace(chain, first=1.0 * (np.arange(chain.size) == bottom))


# Under seasons.


def _under_seasons(forecast: Forecast, rel_error: float) -> Strategy:
    """Each well that holds runs for very many periods is a place. Runs relax across the others."""
    bottoms, patience = list(forecast.wells.bottoms), forecast.wells.relaxation_time
    while len(bottoms) > 1 and not forecast.spent:
        stays = [_stay_in(bottom, bottoms, forecast, patience, rel_error) for bottom in bottoms]
        times = [_journey(stay).expected for stay in stays]
        bias = forecast.period / min(times)
        if bias <= _PHASE_BIAS * rel_error and all(len(stay) > 1 for stay in stays):
            forecast.follow(forecast.last_change + forecast.window(_forgotten_in(patience, rel_error)))
            legs = _to_the_next_well("start", forecast, replace(forecast.wells, bottoms=tuple(bottoms)))
            for stay in stays:
                legs |= stay
            return _journey(legs, BIAS * rel_error + bias)
        patience = max(patience, min(times))
        del bottoms[int(np.argmin(times))]
    return _in_one_well(forecast, patience, rel_error)


def _in_one_well(forecast: Forecast, patience: float, rel_error: float) -> Strategy:
    """⟨T⟩ = (time before a window) + (time in it) × (runs that enter it)/(runs lost in it).

    That is what `_journey` makes of two places: the start, and having settled.
    """
    length = forecast.window(forecast.wells.relaxation_time)
    begin = forecast.settle(length, patience, SETTLED * rel_error)
    legs = _through_a_window("start", forecast, begin, length, {"switch": None})
    if begin is None:
        return _journey(legs)._replace(plain=_plain_work(forecast, rel_error, np.zeros(3), 0.0))
    plan = _journey(legs, BIAS * rel_error)
    wait = legs["start, settled", "time"].expected / max(legs["start, settled", "switch"].expected, SMALLEST)
    if wait > 1e30:  # plain runs are out of the question, and its cube could overflow
        return plan
    waits, events = np.array([wait, 2 * wait**2, 6 * wait**3]), forecast.events(forecast.time)
    return plan._replace(plain=_plain_work(forecast, rel_error, waits, wait * events / forecast.time))


def _stay_in(bottom: int, bottoms: list[int], whole: Forecast, patience: float, rel_error: float) -> Legs:
    """From one bottom at the beginning of a period, to another bottom or a switch."""
    others = tuple(other for other in bottoms if other != bottom)
    seasons = Wells(whole.chain.in_the_end(), whole.wells.weights, others)
    chain = _starting_at(bottom, seasons.chain)
    forecast = Forecast(chain, Wells(chain, seasons.weights, (bottom,)), last_hazard=30)
    length = forecast.window(whole.wells.relaxation_time)
    begin = forecast.settle(length, patience, SETTLED * rel_error)
    if begin is not None:
        # The forecast sees only the sum of the exits. A rare one may lie behind a lesser well, which fills
        # as slowly as it drains, or which the last season has filled.
        begin += max(_forgotten_in(patience, rel_error), length)
    return _through_a_window(bottom, forecast, begin, length, _ends(seasons))


def _forgotten_in(patience: float, rel_error: float) -> float:
    """The time in which the slowest relaxation falls as low as a settled forecast's."""
    return -patience * math.log(SETTLED * rel_error)


def _through_a_window(
    origin: Place, forecast: Forecast, begin: float | None, length: float, ends: Mapping[Place, Floats | None]
) -> Legs:
    """The burn-in, and one window after it. With no `begin`, the runs are spent before they settle."""
    if begin is None:
        return {(origin, "time"): Payoff(forecast, [0, forecast.time], running=1.0)}
    knots, settled = window(forecast, begin, length), f"{origin}, settled"
    legs: Legs = {
        (origin, "time"): Payoff(forecast, knots[:3], running=BEFORE),
        (origin, settled): Payoff(forecast, knots[:3], leaving=ENTERED, surviving=1.0),
        (settled, "time"): Payoff(forecast, knots, running=INSIDE),
    }
    for end, exits in ends.items():
        legs[origin, end] = Payoff(forecast, knots[:3], leaving=BEFORE, exits=exits)
        legs[settled, end] = Payoff(forecast, knots, leaving=INSIDE, exits=exits)
    return legs


def _plain_work(forecast: Forecast, rel_error: float, waits: Floats, events: float) -> PlainWork:
    """What plain runs would cost instead.

    The forecast's survivors have these `events` before them, and a time with the three moments `waits`.
    """
    end, survival = forecast.time, forecast.survival(forecast.time)
    middles, _, losses = forecast.steps(np.array([0, end]))
    w1, w2, w3 = waits
    late = np.array([end + w1, end**2 + 2 * end * w1 + w2, end**3 + 3 * end**2 * w1 + 3 * end * w2 + w3])
    moments = middles ** np.array([[1], [2], [3]]) @ losses + survival * late
    return plain_mean_time(forecast.chain, rel_error, moments, forecast.mean_events + survival * events)
