"""What a run earns, and the guide h(state, t): what it can still expect, from the backward master equation.

A `Payoff` says what is earned when. A `Guide` holds its h in stages, each a stretch of time in which the
payoff does not jump. A `MeanPayoff` is one number of an answer's formula, with the means to make its guide.
"""

import bisect
import functools
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._support import Floats, Ints, checkpoint, progress_bar
from ...chain import Ladder
from ..signals import HIGH, LOW, packed, summarise
from .forecast import UNIT, Forecast, Stepper, TooLong, relative_change
from .kernel import Stage
from .wells import FLOOR, Wells

# Of floats. Past what is kept (100 MB), a stage is worked out again for each batch of runs.
_STAGE_ENTRIES, _KEPT_ENTRIES, _CHECKPOINT_ENTRIES = 3_000_000, 12_000_000, 12_000_000
_MOST_EVENTS = 1e10  # of one run: some minutes


@dataclass(frozen=True, eq=False)
class Payoff:
    """What a run earns. Between the knots it is linear in time, and a repeated knot makes a jump."""

    knots: Floats
    running: Floats
    """At each knot, for a unit of time without a switch."""
    leaving: Floats
    """At each knot, for a switch. It is multiplied by `exits`."""
    exits: Floats
    """A factor for each state that a run can end in; 0 for those that have not switched."""
    surviving: float = 0.0
    """For lasting until the last knot."""
    afterwards: Wells | None = None
    """If given, runs go on past the last knot until they stop, at constant rates, for the last payoffs."""

    def at(self, values: Floats, t: float | Floats) -> Floats:
        return np.asarray(np.interp(t, self.knots, values))

    def expected(self, forecast: Forecast) -> float:
        """Roughly, up to the last knot, and as if all exits paid alike."""
        middles, areas, losses = forecast.steps(self.knots)
        earned = self.at(self.running, middles) @ areas + self.at(self.leaving, middles) @ losses
        return float(earned) + self.surviving * forecast.survival(self.knots[-1])

    @property
    def without_a_switch(self) -> float:
        return float(np.diff(self.knots) @ (self.running[1:] + self.running[:-1])) / 2 + self.surviving


class _Backward:
    """The backward equation of one payoff."""

    def __init__(self, forecast: Forecast, payoff: Payoff, tolerance: float) -> None:
        self.chain, self.forecast, self.payoff = forecast.chain, forecast, payoff
        self.weights, self.stepper = forecast.weights, Stepper(self.chain, tolerance, payoff.exits)
        self.by_state = _by_state(self.chain.target, self.chain.table, self.chain.alive)
        self._unimportant = 1e-3 * payoff.expected(forecast) if payoff.afterwards is None else 0.0

    def march(self, h: Floats) -> Iterator[tuple[float, tuple[Floats, Floats]]]:
        """From h at the payoff's last knot back to t = 0: each step's earlier end, and what `step` gave."""

        def attempt(later: float, earlier: float) -> tuple[float, tuple[Floats, Floats]]:
            step = self.step(h, earlier, later)
            p, survival = self.forecast.snapshot(bisect.bisect_right(self.forecast.times, later) - 1)
            return relative_change(h, step[0], p, self._unimportant / max(survival, FLOOR)), step

        stops = _stops(np.array(self.forecast.times), self.payoff.knots)[::-1].tolist()
        with progress_bar("solving for the guide", stops[0]) as bar:
            for later, earlier in itertools.pairwise(stops):
                for time, step in self.stepper.march(later, earlier, attempt):
                    h = step[0]
                    yield time, step
                bar.update(later - earlier)

    def step(self, h: Floats, earlier: float, later: float) -> tuple[Floats, Floats]:
        """h at the earlier time, and the summary of the weights in between."""
        payoff, length = self.payoff, later - earlier
        inside = [earlier + length / 4, later - length / 4]  # the payoff may jump at either end
        first, second = np.interp(inside, payoff.knots, payoff.leaving).tolist()
        payoffs = 1.5 * second - 0.5 * first, 1.5 * first - 0.5 * second
        reward = float(np.interp(earlier + length / 2, payoff.knots, payoff.running))
        summary = summarise(self.weights, earlier, later)
        return self.stepper.backward(h, length, summary, payoffs, reward), summary


class _Checkpoint(NamedTuple):
    """What it takes to work out a stage again: the h at its end, and its edges from there back."""

    equation: _Backward
    h: Floats
    edges: list[float]

    def worked_out(self) -> Stage:
        steps: list[tuple[Floats, Floats]] = []
        for later, earlier in itertools.pairwise(self.edges):
            checkpoint()
            steps.append(self.equation.step(steps[-1][0] if steps else self.h, earlier, later))
        return self.stage(steps)

    def stage(self, steps: list[tuple[Floats, Floats]]) -> Stage:
        equation, payoff, chain = self.equation, self.equation.payoff, self.equation.chain
        edges, summaries = np.array(self.edges[::-1]), np.array([summary for _, summary in steps[::-1]])
        inside = edges.clip(np.nextafter(edges[0], math.inf), np.nextafter(edges[-1], 0))  # of any jump
        running, leaving = (payoff.at(each, inside).clip(0) for each in (payoff.running, payoff.leaving))
        rows = np.empty((len(edges), chain.size + 2))
        rows[:, 0], rows[:, -1] = running, 0.0
        np.stack([*(h for h, _ in steps[::-1]), self.h], out=rows[:, 1 : 1 + chain.alive])
        rows[:, 1 + chain.alive : -1] = np.multiply.outer(leaving, payoff.exits[chain.alive : chain.size])
        bounds = summaries[:, LOW].copy(), summaries[:, HIGH].copy()
        return Stage(*equation.by_state, equation.weights, edges, *bounds, rows, isinstance(chain, Ladder))


@dataclass(frozen=True, eq=False)
class Guide:
    payoff: Payoff
    first: Floats
    """The distribution that the runs start from."""
    h: Floats
    """At t = 0."""
    stages: list[Stage | _Checkpoint]
    exact: bool
    """Whether it has no error but rounding, as at constant rates."""

    @property
    def value(self) -> float:
        """The mean payoff, as the guide has it."""
        return float(self.first @ self.h[: len(self.first)])

    def in_order(self) -> Iterator[list[Stage]]:
        """The stages, with no more at a time than those in memory and one other."""
        absent = [i for i, stage in enumerate(self.stages) if isinstance(stage, _Checkpoint)]
        for first, last in itertools.pairwise([0, *absent[1:], len(self.stages)]):
            yield [each if isinstance(each, Stage) else each.worked_out() for each in self.stages[first:last]]


def steady_guide(payoff: Payoff, first: Floats) -> Guide:
    """For runs at constant rates from the payoff's last knot on."""
    wells = payoff.afterwards
    assert wells is not None
    alive, running = wells.chain.alive, float(payoff.running[-1])
    h = wells.expected(running, payoff.leaving[-1] * payoff.exits)
    h[:alive] = np.maximum(h[:alive], FLOOR)
    edges, bounds = np.array([payoff.knots[-1], math.inf]), np.ones((1, 1))
    rows = np.tile(np.concatenate([[running], h, [0.0]]), (2, 1))
    chain = _by_state(wells.chain.target, wells.rates[None], alive)
    stage = Stage(*chain, packed([UNIT]), edges, bounds, bounds, rows)
    return Guide(payoff, first[:alive], h, [stage], exact=True)


def guide_in_time(forecast: Forecast, payoff: Payoff, tolerance: float) -> Guide:
    """Step back from the last knot, so that h changes by about `tolerance` a step where the runs will be."""
    chain, end = forecast.chain, float(payoff.knots[-1])
    if (events := forecast.events(end)) > _MOST_EVENTS:
        raise TooLong(f"each would last a time of {end:.3g}, which is some {events:.0e} events")
    h, stages = np.full(chain.alive, max(payoff.surviving, FLOOR)), []
    if payoff.afterwards is not None:
        afterwards = steady_guide(payoff, forecast.first)
        h, stages = afterwards.h[: chain.alive], afterwards.stages
    equation, steps = _Backward(forecast, payoff, tolerance), list[tuple[Floats, Floats]]()
    current, room = _Checkpoint(equation, h, [end]), _KEPT_ENTRIES
    longest = min(max(_STAGE_ENTRIES // chain.size, 4), 20_000)
    jumps = {0.0, *payoff.knots[1:][np.diff(payoff.knots) == 0].tolist()}
    for time, step in equation.march(h):
        current.edges.append(time)
        steps.append(step)
        if len(steps) == longest or time in jumps:
            room -= len(current.edges) * chain.size
            stages.append(current.stage(steps) if room >= 0 else current)
            current, steps = _Checkpoint(equation, step[0], [time]), []
            if (len(stages) - 1) * chain.size > _CHECKPOINT_ENTRIES:
                raise TooLong(
                    f"a guide for {chain.size:,} states over a time of {end:.3g} needs too much memory"
                )
    return Guide(payoff, forecast.first[: chain.alive], current.h, stages[::-1], exact=False)


def _by_state(target: Ints, table: Floats, alive: int) -> tuple[Ints, Floats]:
    """The chain with each state's channels side by side, as a run reads them."""
    return np.array(target.T[:alive], dtype=np.int64, order="C"), np.array(table.T[:alive], order="C")


def _stops(times: Floats, knots: Floats) -> Floats:
    """The forecast's times and the payoff's knots, and more that close in on each inner knot.

    There h changes fast for the few runs that are about to switch, too few for the step control to notice.
    """
    stops = np.union1d(times[times < knots[-1]], knots)
    inner = knots[(knots > 0) & (knots < knots[-1] * (1 - 1e-9))]
    # Rounding may have put a stop right beside a knot.
    before, after = np.searchsorted(stops, [inner * (1 - 1e-9), inner * (1 + 1e-10)])
    gaps = np.array([stops[before - 1], stops[after]]) - inner
    return np.union1d(stops, inner + np.multiply.outer(0.5 ** np.arange(1, 6), gaps))


# The mean payoffs that answers are made of.


class MeanPayoff(NamedTuple):
    guide: Callable[[float], Guide]
    """Its guide, for a tolerance."""
    expected: float
    """A rough value, to judge how much it matters."""
    limit: float = 0.0
    """What it would be if nothing rare ever happened."""


def mean_payoff(
    forecast: Forecast,
    knots: list[float],
    *,
    running: float | list[float] = 0.0,
    leaving: float | list[float] = 0.0,
    surviving: float = 0.0,
    exits: Floats | None = None,
) -> MeanPayoff:
    """The mean of a Payoff that ends at its last knot. By default, every switch pays alike."""
    chain, times = forecast.chain, np.array(knots, dtype=np.float64)
    forecast.follow(times[-1])
    switched = (np.arange(chain.size) >= chain.alive).astype(np.float64)
    payoff = Payoff(
        times, 0 * times + running, 0 * times + leaving, switched if exits is None else exits, surviving
    )
    guide = functools.partial(guide_in_time, forecast, payoff)
    expected = payoff.expected(forecast) if exits is None else guide(1.0).value
    return MeanPayoff(guide, expected, payoff.without_a_switch)


class Window(NamedTuple):
    """A weight in time that rises, stays at 1 and falls, so that copies of it `length` apart add up to 1.

    Sharp edges would make the last runs race against the clock, which takes a far finer guide.
    """

    forecast: Forecast
    begin: float
    length: float

    @property
    def knots(self) -> list[float]:
        ramp = min(self.length, self.forecast.relaxation_time)
        return [0.0, *(self.begin + later for later in (0, ramp, self.length, self.length + ramp))]

    def losses(self, exits: Floats | None = None) -> MeanPayoff:
        """The chance of a switch in the window."""
        return mean_payoff(self.forecast, self.knots, leaving=[0, 0, 1, 1, 0], exits=exits)

    def time(self) -> MeanPayoff:
        """∫survival dt over the window."""
        return mean_payoff(self.forecast, self.knots, running=[0, 0, 1, 1, 0])

    def entering(self) -> MeanPayoff:
        """The chance of a switch in this window or a later one: the survival, averaged over the rise."""
        return mean_payoff(self.forecast, self.knots[:3], leaving=[0, 0, 1], surviving=1.0)

    def earlier_losses(self, exits: Floats) -> MeanPayoff:
        return mean_payoff(self.forecast, self.knots[:3], leaving=[1, 1, 0], exits=exits)

    def earlier_time(self) -> MeanPayoff:
        return mean_payoff(self.forecast, self.knots[:3], running=[1, 1, 0])
