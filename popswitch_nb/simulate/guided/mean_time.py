"""The mean time, as a formula in payoffs that guided runs can measure in a short time.

At constant rates a run begins afresh whenever it is at the bottom of a well, so excursions from there tell
all. Under a periodic drive the runs relax, and then each window of whole periods loses the same share.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Refusal
from ...chain import Chain, for_all_time
from ..plain.averages import PlainWork, plain_mean_time
from .forecast import Ending, Forecast, ending_of
from .guide import MeanPayoff, Payoff, Window, guide_in_time, mean_payoff, steady_guide
from .sampling import BIAS, SETTLED, Combination, Strategy
from .wells import SMALLEST, Wells, find_wells

_PHASE_BIAS = 0.3  # of the requested error, for forgetting the phase at which a run enters a well


class _Leg(NamedTuple):
    """From the start, or from the bottom of a well, until a run is in a well again or has switched."""

    means: list[MeanPayoff]
    outcome: Callable[[Floats], Floats] = np.asarray
    """From their values to the mean duration, the chance to end in each well, and that of a switch."""
    crowding: float = 0.0

    @property
    def expected(self) -> Floats:
        return self.outcome(np.array([each.expected for each in self.means]))


def plan_mean_time(chain: Chain, rel_error: float) -> Strategy:
    """`_plan_on` the first table whose ceilings do not matter. Nothing runs until the plan is sampled."""
    # At constant rates the estimate is exact to rounding, so ceilings may add no more than 1e-4.
    tolerance = min(1e-4, SETTLED * rel_error / 5)
    return for_all_time(chain, lambda table: _plan_on(table, rel_error).as_trial(rel_error), tolerance)[0]


def _plan_on(chain: Chain, rel_error: float) -> Strategy:
    """Forecast through all that happens once, and then choose a formula by what is left of the drive."""
    ending = ending_of(chain)
    if math.isinf(ending.period):
        raise Refusal(
            "mean_time needs an environment that repeats or comes to rest, and these periods have no common "
            "multiple; ask for simulate.probability(model, env, t=...), or give them a common period."
        )
    whole = Wells(chain, ending.weights)
    wells = find_wells(whole)
    # Survivors stop mattering when they are too few even for the longest wait that any of them could have.
    longest = (whole.relaxation_time + ending.begin + ending.period) * float(whole.rates.sum(axis=0).max())
    forecast = Forecast(chain, wells, last_hazard=30 + math.log1p(longest))
    forecast.follow(ending.begin)
    if ending.period:
        plan = _under_seasons(forecast, ending, wells, rel_error)
    elif forecast.spent:
        plan = _until_spent(forecast, rel_error)
    else:
        legs = [_first_leg(forecast, wells), *(_excursion(wells, bottom) for bottom in wells.bottoms)]
        formula = _between_wells(legs)
        plan = Strategy(formula, _plain_at_constant_rates(forecast, whole, formula.expected, rel_error))
    if not plan.guided.expected < 1 / SMALLEST:
        raise Refusal(
            "The mean time is over 1e260, too long for the weights of floats; use exact.log_mean_time."
            + chain.model._units_hint
        )
    steady_time = 1.0 if ending.period else float(whole.durations @ forecast.first[: chain.alive])
    return plan._replace(crowding=max(plan.crowding, forecast.crowding), steady_time=steady_time)


def _under_seasons(forecast: Forecast, ending: Ending, wells: Wells, rel_error: float) -> Strategy:
    """⟨T⟩ = (time before a window) + (time in it) × (runs that enter it)/(runs lost in it).

    That is all for one well. Of several, each that holds runs for very many periods gets a leg of its own,
    and runs relax across the others.
    """
    bottoms, patience = list(wells.bottoms), wells.relaxation_time
    while len(bottoms) > 1 and not forecast.spent:
        legs = [_stay(wells, bottoms, bottom, ending, patience, rel_error) for bottom in bottoms]
        stays = [float(leg.expected[0]) for leg in legs]
        bias = ending.period / min(stays)
        if bias <= _PHASE_BIAS * rel_error and all(len(leg.means) > 1 for leg in legs):
            forecast.follow(ending.begin + ending.window(5 * patience))
            first = _first_leg(forecast, wells.with_bottoms(tuple(bottoms)))
            formula = _between_wells([first, *legs])._replace(bias=BIAS * rel_error + bias)
            return Strategy(formula, crowding=max(leg.crowding for leg in legs))
        patience = max(patience, min(stays))
        del bottoms[int(np.argmin(stays))]

    # One well.
    length = ending.window(wells.relaxation_time)
    begin = forecast.settle(ending.begin, length, patience, SETTLED * rel_error)
    if begin is None:
        return _until_spent(forecast, rel_error)
    window = Window(forecast, begin, length)
    means = [window.earlier_time(), window.time(), window.entering(), window.losses()]
    # The survivors live through entering/lost windows in all: a geometric series.
    formula = Combination(
        means, lambda early, time, entering, lost: early + time * (entering / lost), BIAS * rel_error
    )
    wait = means[1].expected / max(means[3].expected, SMALLEST)
    if wait > 1e30:  # plain runs are out of the question, and its cube could overflow
        return Strategy(formula)
    return Strategy(formula, _plain(forecast, rel_error, np.array([wait, 2 * wait**2, 6 * wait**3])))


def _until_spent(forecast: Forecast, rel_error: float) -> Strategy:
    area = mean_payoff(forecast, [0, forecast.time], running=1.0)
    return Strategy(Combination([area], float), _plain(forecast, rel_error, np.zeros(3)))


def _steady_payoffs(wells: Wells, since: float) -> list[Payoff]:
    """For the time until a run stops, for ending in each well, and for a switch."""
    knots = np.unique([0.0, since])
    none, one = 0 * knots, 0 * knots + 1
    payoffs = [Payoff(knots, one, none, np.zeros(wells.chain.size), afterwards=wells)]
    for well in (*range(len(wells.bottoms)), None):
        payoffs.append(Payoff(knots, none, one, wells.exit_to(well), afterwards=wells))
    return payoffs


def _steady_mean(payoff: Payoff, first: Floats, expected: float, limit: float = 0.0) -> MeanPayoff:
    return MeanPayoff(lambda _: steady_guide(payoff, first), expected, limit)


def _first_leg(forecast: Forecast, wells: Wells) -> _Leg:
    """Through all that the forecast has followed, and then at the wells' constant rates."""
    expected = forecast.survival(forecast.time) * (wells.outcomes @ forecast.survivors)
    expected[0] += forecast.steps(np.array([0, forecast.time]))[1].sum()
    means = []
    for i, payoff in enumerate(_steady_payoffs(wells, forecast.time)[:-1]):
        each = _steady_mean(payoff, forecast.first, expected[i], limit=1.0 if i else 0.0)
        in_time = functools.partial(guide_in_time, forecast, payoff)
        means.append(each._replace(guide=in_time) if forecast.time else each)
    return _Leg(means)


def _excursion(wells: Wells, bottom: int) -> _Leg:
    first = (np.arange(wells.original.size) == bottom).astype(np.float64)
    pairs = zip(_steady_payoffs(wells, 0.0), wells.outcomes[:, bottom].tolist(), strict=True)
    return _Leg([_steady_mean(payoff, first, expected) for payoff, expected in pairs])


def _stay(
    wells: Wells, bottoms: list[int], bottom: int, ending: Ending, patience: float, rel_error: float
) -> _Leg:
    """Under the seasons, from one bottom at the beginning of a period, to another bottom or a switch."""
    seasons = Wells(ending.chain, wells.weights, tuple(other for other in bottoms if other != bottom))
    chain = seasons.chain
    first = (np.arange(chain.size) == bottom).astype(np.float64)
    forecast = Forecast(chain, Wells(chain, wells.weights, (bottom,)), first=first, last_hazard=30)
    length = ending.window(wells.relaxation_time)
    begin = forecast.settle(0.0, length, patience, SETTLED * rel_error)
    if begin is None:  # the drive empties this well at once
        return _Leg([mean_payoff(forecast, [0, forecast.time], running=1.0)])
    window = Window(forecast, begin + patience, length)  # a rare exit may be slower to settle than their sum
    exits = [seasons.exit_to(well) for well in (*range(len(bottoms) - 1), None)]
    means = [window.earlier_time(), window.time(), window.entering()]
    means += [measure(each) for measure in (window.earlier_losses, window.losses) for each in exits]

    def outcome(values: Floats) -> Floats:
        early, losses = values[3:].reshape(2, -1)
        windows = values[2] / losses.sum()
        chances = np.insert(early + losses * windows, bottoms.index(bottom), 0.0)
        return np.append(values[0] + values[1] * windows, chances)

    return _Leg(means, outcome, forecast.crowding)


def _between_wells(legs: list[_Leg]) -> Combination:
    """The mean time of runs that go from well to well. The first leg leads there from the start."""
    ends = np.cumsum([len(leg.means) for leg in legs])[:-1]

    def answer(*values: float) -> float:
        rows = [leg.outcome(part) for leg, part in zip(legs, np.split(np.array(values), ends), strict=True)]
        table = np.array([np.append(rows[0], 0.0), *rows[1:]])
        # Take the wells out one by one. Adding up the ways out of a well spares the subtraction 1 − (return).
        for well in range(len(legs) - 1, 0, -1):
            table[well, well] = 0
            table[:well] += np.outer(table[:well, well], table[well] / table[well, 1:].sum())
            table[:well, well] = 0
        return float(table[0, 0])

    return Combination([each for leg in legs for each in leg.means], answer)


def _plain_at_constant_rates(
    forecast: Forecast, whole: Wells, rough: float, rel_error: float
) -> PlainWork | None:
    if rough > 1e30 or whole.relaxation_time > 1e90:
        return None
    alive, nothing, moments = whole.chain.alive, np.zeros(whole.chain.size), [whole.durations]
    for power in (2, 3):
        moments.append(whole.expected(power * moments[-1], nothing)[:alive])
    events = whole.expected(whole.rates.sum(axis=0)[:alive], nothing)[:alive]
    return _plain(
        forecast, rel_error, np.array(moments) @ forecast.survivors, float(events @ forecast.survivors)
    )


def _plain(forecast: Forecast, rel_error: float, waits: Floats, events: float | None = None) -> PlainWork:
    """`waits` are the first three moments of the time that the forecast's survivors have before them."""
    end, survival = forecast.time, forecast.survival(forecast.time)
    middles, _, losses = forecast.steps(np.array([0, end]))
    w1, w2, w3 = waits
    late = np.array([end + w1, end**2 + 2 * end * w1 + w2, end**3 + 3 * end**2 * w1 + 3 * end * w2 + w3])
    moments = middles ** np.array([[1], [2], [3]]) @ losses + survival * late
    events = w1 * forecast.events(end) / end if events is None else events
    return plain_mean_time(forecast.chain, rel_error, moments, forecast.mean_events + survival * events)
