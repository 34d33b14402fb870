"""What a run earns, and the guide h(state, t): what it can still expect, by the backward master equation."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..._support import Floats, Ints, checkpoint, progress_bar
from ...chain import Chain, Ladder
from ...master.wells import FLOOR, Wells
from ..signals import HIGH, LOW, packed, summarise
from ..vector import LANES
from .forecast import Forecast, Stepper, positive, relative_change, too_long
from .kernel import PAID, GuidedRuns, Stage, start_runs

# Of floats. Past what is kept (100 MB), a stage is worked out again for each batch of runs.
_STAGE_ENTRIES, _KEPT_ENTRIES, _CHECKPOINT_ENTRIES = 3_000_000, 12_000_000, 12_000_000
_MOST_EVENTS = 1e10  # of one run: some minutes

# Weights at the knots of a `window`: of the time in it, of the time before it, and of that in it or after it.
# The last two need only the first three knots.
INSIDE, BEFORE, ENTERED = (0, 0, 1, 1, 0), (1, 1, 0), (0, 0, 1)


def window(forecast: Forecast, begin: float, length: float) -> list[float]:
    """The knots of a weight that rises, stays at 1 and falls, so that copies `length` apart add up to 1.

    Sharp edges would make the last runs race against the clock, which takes a far finer guide.
    """
    ramp = min(length, forecast.wells.relaxation_time)
    return [0.0, *(begin + later for later in (0, ramp, length, length + ramp))]


class Payoff:
    """What a run of the forecast's chain earns, from t = 0 to the last knot.

    `running` is paid for a unit of time without a switch, and `leaving` for a switch. Each is a number, or
    one for each knot, between which it is linear. `exits[state]` is a factor on `leaving` for the state that
    a run ends in. A run that lasts until the last knot earns `surviving`; or, if wells are given for
    `afterwards`, it goes on at their constant rates until it stops, for the payoffs of the last knot.
    """

    def __init__(
        self,
        forecast: Forecast,
        knots: Sequence[float],
        *,
        running: float | Sequence[float] = 0.0,
        leaving: float | Sequence[float] = 0.0,
        surviving: float = 0.0,
        exits: Floats | None = None,
        afterwards: Wells | None = None,
    ) -> None:
        self.forecast, self.knots = forecast, np.array(knots, dtype=np.float64)
        self.surviving, self.exits, self.afterwards = surviving, exits, afterwards
        self.running_at: Callable[..., Any] = partial(np.interp, xp=self.knots, fp=0 * self.knots + running)
        self.leaving_at: Callable[..., Any] = partial(np.interp, xp=self.knots, fp=0 * self.knots + leaving)
        chain = (afterwards or forecast).chain
        self.pays = (np.arange(chain.size) >= chain.alive).astype(np.float64) if exits is None else exits
        forecast.follow(knots[-1])

    @cached_property
    def last_h(self) -> Floats:
        """What a run that has not switched by the last knot can still expect."""
        alive, end = self.forecast.chain.alive, self.knots[-1]
        if self.afterwards is None:
            return np.full(alive, max(self.surviving, FLOOR))
        h = self.afterwards.expected(self.running_at(end), self.leaving_at(end) * self.pays)
        return np.maximum(h[:alive], FLOOR)

    @cached_property
    def forecast_mean(self) -> float:
        """Roughly, and as if every exit paid as much as the best one."""
        forecast, chain = self.forecast, self.forecast.chain
        middles, areas, losses = forecast.steps(self.knots)
        best = self.pays[: chain.size].max()
        earned = self.running_at(middles) @ areas + best * self.leaving_at(middles) @ losses
        later = self.surviving if self.afterwards is None else forecast.survivors @ self.last_h
        return float(earned + later * forecast.survival(self.knots[-1]))

    @cached_property
    def expected(self) -> float:
        """A rough mean, to judge how much this payoff matters. The forecast cannot tell exits apart."""
        return self.forecast_mean if self.exits is None or self.afterwards else Guide(self, 1.0).value

    @property
    def certain(self) -> float:
        """Its mean if nothing rare ever happened: the whole of a time, or a chance of 1."""
        running = self.running_at(self.knots)
        return float(np.diff(self.knots) @ (running[1:] + running[:-1])) / 2 or 1.0

    def weighted(self, runs: GuidedRuns) -> Floats:
        """Each run's payoff times its likelihood ratio. Their mean is the true one, whatever the guide."""
        earned = self.pays.take(runs.state, mode="clip") * self.leaving_at(runs.clock)
        earned = np.where(runs.state < self.forecast.chain.alive, self.surviving, earned)
        earned = np.where(runs.state == PAID, self.running_at(runs.clock), earned)
        return np.asarray(earned * np.exp(np.minimum(runs.log_weight, 700)))


class Guide:
    """The h of one payoff, in steps over which it changes by about `tolerance` where the runs will be."""

    def __init__(self, payoff: Payoff, tolerance: float) -> None:
        self.payoff, self.chain, end = payoff, payoff.forecast.chain, float(payoff.knots[-1])
        self.exact = end == 0
        """Whether it has no error but rounding, as at constant rates."""
        if (events := payoff.forecast.events(end)) > _MOST_EVENTS:
            raise too_long(f"each would last a time of {end:.3g}, which is some {events:.0e} events")
        self._stepper, size = Stepper(self.chain, tolerance), self.chain.size
        pays = payoff.pays[self.chain.alive : size]
        self._exits = self._stepper.propagator.generator.exits_paying(pays, np.zeros(len(pays), np.int64))
        self._by_state = _by_state(self.chain, self.chain.table)

        self.kept: list[Stage | tuple[list[float], list[Floats]]] = []
        """The stages, last first. One that finds no room is kept as its edges and the h at its end."""
        if payoff.afterwards:
            self.kept.append(self._endless_stage(payoff.afterwards))
        edges, rows, room = [end], [payoff.last_h], _KEPT_ENTRIES
        for time, h in self._march():
            edges.append(time)
            rows.append(h)
            if time == 0 or len(edges) > min(max(_STAGE_ENTRIES // size, 4), 20_000):
                room -= len(edges) * size
                self.kept.append(self._stage(edges, rows) if room >= 0 else (edges, rows[:1]))
                edges, rows = [time], [h]
                if (len(self.kept) - 1) * size > _CHECKPOINT_ENTRIES:
                    raise too_long(f"a guide for {size:,} states until t={end:.3g} needs too much memory")
        self.h = rows[-1]
        """At t = 0."""
        self.value = float(self.chain.first[: len(self.h)] @ self.h)
        """The mean payoff, as the guide has it."""

    def start(self, count: int, key: Ints) -> GuidedRuns:
        """At least so many runs. The guide tilts their first states too."""
        if isinstance(self.chain, Ladder) and not self.exact:
            count = LANES * math.ceil(count / LANES)
        rng, starts = np.random.default_rng(key.view(np.uint64)), np.flatnonzero(self.chain.first)
        states = rng.choice(starts, count, p=self.chain.first[starts] * self.h[starts] / self.value)
        return start_runs(states, np.log(self.value / self.h[states]), rng)

    def stages(self) -> Iterator[Stage]:
        """In order of time."""
        self._stepper.cost = 0.0  # these steps were affordable once
        return (each if isinstance(each, Stage) else self._stage(*each) for each in reversed(self.kept))

    def _march(self) -> Iterator[tuple[float, Floats]]:
        """From the last knot back to t = 0: each step's earlier end, and the h there."""
        forecast, h = self.payoff.forecast, self.payoff.last_h
        stops = _stops(np.array(forecast.times), self.payoff.knots)[::-1].tolist()
        with progress_bar("solving for the guide", stops[0]) as bar:
            for now, stop in pairwise(stops):
                p, survival = forecast.snapshot(stop)  # where the runs are as they enter the stretch
                unimportant = 1e-3 * self.payoff.forecast_mean / max(survival, FLOOR)
                bar.update(now - stop)
                while now > stop:
                    earlier = self._stepper.next_time(now, stop)
                    tried = self._step(h, now, earlier)
                    if self._stepper.accepts(now - earlier, relative_change(h, tried, p, unimportant)):
                        now, h = earlier, tried
                        yield now, h

    def _step(self, h: Floats, later: float, earlier: float) -> Floats:
        """h at the earlier time, from that at the later one."""
        payoff = self.payoff
        reward = float(payoff.running_at((earlier + later) / 2))
        for mesh in self._stepper.meshes(earlier - later, summarise(payoff.forecast.weights, earlier, later)):
            paid = payoff.leaving_at(later + mesh.t[:, None] - mesh.h[:, None] * mesh.scheme.times)
            h = self._stepper.propagator.backward(h, mesh, self._exits, paid=paid, reward=reward).x
        return positive(h)

    def _stage(self, backward: list[float], known: list[Floats]) -> Stage:
        """From its edges, last first, and the h at all or only the first of them."""
        rows, edges, weights = [*known], np.array(backward[::-1]), self.payoff.forecast.weights
        for later, earlier in pairwise(backward[len(known) - 1 :]):
            checkpoint()
            rows.append(self._step(rows[-1], later, earlier))
        summaries = np.array([summarise(weights, *ends) for ends in pairwise(edges.tolist())])
        bounds = summaries[:, LOW].copy(), summaries[:, HIGH].copy()
        intervals, h = self._laid_out(self.chain, edges, rows[::-1])
        return Stage(*self._by_state, weights, intervals, *bounds, h, isinstance(self.chain, Ladder))

    def _endless_stage(self, wells: Wells) -> Stage:
        edges, one = np.array([self.payoff.knots[-1], math.inf]), np.ones((1, 1))
        intervals, h = self._laid_out(wells.chain, edges, [self.payoff.last_h] * 2)
        return Stage(*_by_state(wells.chain, wells.rates[None]), packed([]), intervals, one, one, h, False)

    def _laid_out(self, chain: Chain, edges: Floats, rows: list[Floats]) -> tuple[Floats, Floats]:
        """`Stage.intervals` and `Stage.h`, from the h of the states that have not switched."""
        running, leaving = self.payoff.running_at(edges), self.payoff.leaving_at(edges)
        h = np.zeros((len(edges), chain.size + 2))
        np.stack(rows, out=h[:, 1 : 1 + chain.alive])
        h[:, 1 + chain.alive : -1] = np.outer(leaving, self.payoff.pays[chain.alive : chain.size])
        return np.column_stack([edges[1:], 1 / np.diff(edges), running[:-1], running[1:]]), h


def _by_state(chain: Chain, table: Floats) -> tuple[Ints, Floats]:
    """The targets and a table with each state's channels side by side, as a run reads them."""
    target = np.array(chain.target.T[: chain.alive], dtype=np.int64, order="C")
    return target, np.array(table.T[: chain.alive], order="C")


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
