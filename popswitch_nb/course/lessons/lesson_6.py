"""Notebook 6, "How the numbers are made": waits under changing rates (Eq. 40), splitting and guided runs.

The splitting and the guided runs are the notebook's own few lines, written for arrays of runs, and not the
package's engines: the reader is to see what exactly that method does.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import brentq

from ... import BirthDeath, Sinusoid, Verhulst, exact, simulate
from ..._support import Floats, Ints, checkpoint
from ...environment import Environment
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, frequency, size

# The wait for the next event: Eq. 40, and its lookup table.

_TABLE_RUNS = 1000
_TABLE_RANGE = 14.0  # of ln(1/U), as in simulate's table


def _area(mean: float, swing: float, omega: float, t: Floats) -> Floats:
    """The integral from 0 to t of the rate mean + swing·sin(ωt)."""
    return np.asarray(mean * t + swing * (1 - np.cos(omega * t)) / omega)


def next_event(*, t: float = 2.0, r: float = 0.3, rate: float = 1.0) -> kit.Explorer:
    """Eq. 40 as an area, for events at the rate `rate`·(1 + sin 2t), beside the wait with a frozen rate."""

    def rate_at(v: kit.Values, s: Floats | float) -> Floats:
        return np.asarray(v.rate * (1 + np.sin(2 * s)))

    def area(v: kit.Values, wait: Floats | float) -> Floats:
        return _area(v.rate, v.rate, 2.0, v.t + wait) - _area(v.rate, v.rate, 2.0, v.t)

    def wait_for(v: kit.Values, target: float) -> float:
        """Eq. 40. A period of the rate is π long, and has the area π⟨R⟩."""
        return float(brentq(lambda wait: float(area(v, wait)) - target, 0, math.pi + target / v.rate))

    def one_wait(v: kit.Values) -> kit.Marks:
        if not 0 < v.r < 1:
            raise kit.Refusal(f"r={v.r:g} is not a uniform random number; choose 0 < r < 1.")
        now, target = float(rate_at(v, v.t)), -math.log(v.r)
        wait, frozen = wait_for(v, target), target / now if now else math.inf
        s, during = np.linspace(0, 8, 300), v.t + np.linspace(0, wait, 100)
        yield kit.Line(s, rate_at(v, s), style="drive")
        yield kit.Band(during, 0, rate_at(v, during), style="exact", label="Eq. 40")
        corners = v.t + np.minimum([0, 0, frozen, frozen], 100)
        yield kit.Line(corners, [0, now, now, 0], style="theory3", label="frozen rate")
        yield kit.Limits(y=(0, 2.7 * v.rate))
        yield kit.Caption("The shaded area and the rectangle are both ln(1/U).")
        yield kit.Number("wait", wait, label="Δ from Eq. 40")
        yield kit.Number("frozen_wait", frozen, label="with the rate frozen")

    def densities(v: kit.Values) -> kit.Marks:
        waits, now = np.linspace(0, wait_for(v, 5), 200), rate_at(v, v.t)  # few waits are longer
        density = rate_at(v, v.t + waits) * np.exp(-area(v, waits))
        yield kit.Line(waits, density, style="exact", label="Eq. 40", panel=1)
        yield kit.Line(waits, now * np.exp(-now * waits), style="theory3", label="frozen rate", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        first_arrival = BirthDeath(v.rate, lambda q: 1.0, lambda q: q, start=0, threshold=1)
        seasons = Sinusoid(amplitude=1.0, omega=2.0, phase=2 * v.t)
        waits = simulate.first_passage(first_arrival, seasons, runs=10_000, seed=v.seed).times
        counts, edges = np.histogram(waits, np.linspace(0, wait_for(v, 5), 51))
        heights = counts / len(waits) / np.diff(edges)
        yield kit.Histogram(edges, heights, style="simulation", label="simulated", panel=1)

    return kit.Explorer(
        alt="The wait for the next event ends when the area under the rate reaches ln(1/U). Simulated waits "
        "follow that law, and not the exponential law of a frozen rate.",
        controls=[
            kit.Slider("t", t, "t, the present time", 0.0, 3.1, step=0.1),
            kit.Slider("r", r, "U, the random number", 0.02, 0.98, step=0.02),
            kit.Slider("rate", rate, "⟨R⟩, mean rate of events", 0.5, 200.0, log=True),
        ],
        panels=[
            kit.Panel("s, time", "R(s), rate of events", xlim=(0, 8)),
            kit.Panel("Δ, wait", "probability density", xlim=(0, None), ylim=(0, None)),
        ],
        fast=[one_wait, densities],
        button=runs,
        pressed=True,
    )


def _rates(model: Verhulst) -> tuple[Floats, Floats]:
    """Births and deaths in each state up to the threshold, without a drive."""
    q = np.arange(model.threshold + 1) / model.N
    return model.N * model.birth(q), model.N * model.death(q)


def table_bias(*, time_bins: int = 5, random_bins: int = 1000, omega: float = 1.0) -> kit.Explorer:
    """The lookup table's waits, and the bias of its mean time, for N = 15, f0 = 0.4 and ε = 0.8."""
    island = Island(frequency(omega, 0.1, 2.0), N=15, f0=0.4, epsilon=0.8)

    def waits(v: kit.Values, turns: Floats, target: float) -> Floats:
        """Eq. 40 at the starting population, from the given fractions of a period."""
        mean_rate = sum(rates[v.model.start] for rates in _rates(v.model))
        t, swing = turns * v.env.period, v.model.N * v.env.amplitude
        grid = np.linspace(0, v.env.period + target / (mean_rate - swing), 8000)
        areas = _area(mean_rate, swing, v.omega, grid)
        return np.asarray(np.interp(np.interp(t, grid, areas) + target, areas, grid) - t)

    def one_row(v: kit.Values) -> kit.Marks:
        turns, width = np.linspace(0, 1, 200), _TABLE_RANGE / v.random_bins
        centres = (np.arange(v.time_bins) + 0.5) / v.time_bins
        stored = waits(v, centres, (math.log(2) // width + 0.5) * width)
        yield kit.Line(turns, waits(v, turns, math.log(2)), style="exact", label="Eq. 40")
        edges = np.linspace(0, 1, v.time_bins + 1)
        yield kit.Line(edges, np.append(stored, stored[-1]), steps=True, style="simulation", label="table")
        yield kit.Caption(f"N = 15, f₀ = 0.4, ε = 0.8. Each symbol is the mean of {_TABLE_RUNS} runs.")
        yield kit.VLine(v.time_bins, label="bins on the left", panel=1)
        yield kit.HLine(1.0, style="exact", label="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        truth = exact.mean_time(v.model, v.env)
        for bins in (1, 2, 3, 5, 10, 40):
            options = {"time_bins": bins, "random_bins": v.random_bins, "seed": v.seed * 100 + bins}
            found = simulate.first_passage(v.model, v.env, runs=_TABLE_RUNS, method="table", **options)
            ratio, error = found.times.mean() / truth, found.times.std() / truth / math.sqrt(_TABLE_RUNS)
            yield kit.Points(bins, ratio, error=error, style="simulation", label="table", panel=1)

    return island.explorer(
        alt="The table replaces the smooth wait by a staircase. The mean switching time is far off with one "
        "time bin, and agrees with the exact one from a few bins on.",
        controls=[
            kit.Slider("time_bins", time_bins, "time bins, per period", 1, 40),
            kit.Slider("random_bins", random_bins, "random bins, of ln(1/U)", 5, 1000, log=True),
        ],
        panels=[
            kit.Panel("t, in periods", "Δ, wait for U = ½ at n₁", xlim=(0, 1), ylim=(0, None)),
            kit.Panel("time bins", "τ / exact τ", xlim=(0.8, 50), ylim=(0, None), xlog=True),
        ],
        fast=one_row,
        button=runs,
    )


# Splitting.

_END, _INTERVAL, _REPLICAS = 10.0, 0.25, 6


def _advance(model: Verhulst, env: Environment, n: Ints, t: float, rng: np.random.Generator) -> int:
    """Move the walkers `n`, in place, through one interval from t by thinning; return the events."""
    up, down = _rates(model)
    bound = up + down + model.N * model.f0  # no drive exceeds f0, or a rate would be negative
    moving, events = np.flatnonzero(n < model.threshold), 0
    clock = np.full(len(moving), t)
    while len(moving):
        clock = clock + rng.standard_exponential(len(moving)) / bound[n[moving]]
        in_time = (clock < t + _INTERVAL) & (n[moving] < model.threshold)
        moving, clock = moving[in_time], clock[in_time]
        here = n[moving]
        birth, mark = up[here] + model.N * env(clock), rng.random(len(here)) * bound[here]
        step = np.where(mark < birth, 1, np.where(mark < birth + down[here], -1, 0))
        n[moving] += step
        events += int(np.count_nonzero(step))
    return events


def _split(model: Verhulst, env: Environment, copies: int, rng: np.random.Generator) -> tuple[Floats, int]:
    """The weights [replica, n] at the end, and the events of one replica, on average."""
    weight, events = np.zeros((_REPLICAS, int(model.threshold) + 1)), 0
    weight[:, model.start] = 1
    for t in np.arange(0, _END, _INTERVAL):
        checkpoint()
        replica, n = np.repeat(np.nonzero(weight), copies, axis=1)
        shares = weight[replica, n] / copies
        events += _advance(model, env, n, float(t), rng)
        weight[:] = 0
        np.add.at(weight, (replica, n), shares)
    return weight, events // _REPLICAS


def splitting(*, copies: int = 20, N: int = 30) -> kit.Explorer:
    """Splitting against plain runs of the same cost, at t = 10, for f0 = 0.2, ε = 0.5 and ω = 1."""
    island = Island(size(N, 10, 45, 5), f0=0.2, epsilon=0.5, omega=1.0)

    def master_equation(v: kit.Values) -> kit.Marks:
        final = exact.distribution(v.model, v.env, t=[_END])
        switched = exact.probability(v.model, v.env, t=_END)
        yield kit.Line(final.n, final.p[0], style="exact", label="exact")
        yield kit.VLine(v.model.N * v.model.q2, label="barrier")
        yield kit.Limits(y=(switched / 1000, 1))
        yield kit.HLine(1.0, style="exact", panel=1)
        yield kit.Caption("On the left is the first replica.")
        yield kit.Number("exact", switched, label="Exact chance to switch")

    def runs(v: kit.Values) -> kit.Marks:
        weight, events = _split(v.model, v.env, v.copies, np.random.default_rng(v.seed))
        n = np.flatnonzero(weight[0, :-1])
        yield kit.Points(n, weight[0, n], style="simulation", label="splitting", look={"markersize": 3})
        ratios = weight[:, -1] / exact.probability(v.model, v.env, t=_END)
        arrived = np.flatnonzero(ratios)
        yield kit.Points(arrived + 1, ratios[arrived], style="simulation", series="replicas", panel=1)
        if len(arrived) < _REPLICAS:
            yield kit.Caption(f"{_REPLICAS - len(arrived)} of the {_REPLICAS} replicas saw no switch.")
        yield kit.Limits(y=(ratios[arrived].min(initial=0.2) / 2, 2 * ratios.max(initial=5)), panel=1)
        # At rest, births balance deaths, with n of each in unit time.
        count = math.ceil(events / (2 * v.model.start * _END))
        ends = simulate.paths(v.model, v.env, t=[_END], runs=count, seed=v.seed).n
        n, visits = np.unique(ends, return_counts=True)
        yield kit.Points(n, visits / count, style="simulation", hollow=True, label="plain runs")
        yield kit.Number("events", events, label="events per replica")
        yield kit.Number("runs", count, label="plain runs of that cost")

    return island.explorer(
        alt="Splitting follows the exact distribution through many decades and over the barrier, while plain "
        "runs of the same cost see only its peak. Six replicas scatter about the exact chance to switch.",
        controls=[kit.Slider("copies", copies, "copies, walkers per state", 1, 30)],
        panels=[
            kit.Panel("n, population", "P(n, 10), probability", ylog=True, width=1.7),
            kit.Panel("replica", "chance to switch / exact", xlim=(0.5, _REPLICAS + 0.5), ylog=True),
        ],
        fast=master_equation,
        button=runs,
    )


# Guided runs.

_TRUE_F0, _GUIDED_RUNS, _RUNS_SHOWN, _TIME_SHOWN = 0.3, 200, 5, 15.0
_GUIDES = np.linspace(0.24, 0.36, 13)
_MOST_STEPS = 100_000  # a guide on the slider needs a few thousand


def _committor(model: Verhulst, low: int) -> Floats:
    """The chance to reach the threshold before `low`, from each n: the gambler's ruin with unequal steps."""
    births, deaths = _rates(model)
    logs = np.append(0.0, np.cumsum(np.log(deaths[low + 1 : -1] / births[low + 1 : -1])))
    rises = np.cumsum(np.exp(logs - logs.max()))
    return np.append(np.zeros(low + 1), rises / rises[-1])


def _guided(model: Verhulst, guides: Floats, runs: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """The weights [guide, run] of runs from the start + 1, and [t or n, run, step] of the first few."""
    births, deaths = _rates(model)
    which, n = np.repeat(np.arange(len(guides)), runs), np.full(len(guides) * runs, model.start + 1)
    weights, t = np.ones(len(n)), np.zeros(len(n))
    history: list[Floats] = []
    while len(moving := np.flatnonzero(n < model.threshold)):
        checkpoint()
        if len(history) > _MOST_STEPS:
            raise kit.Refusal("This guide leaves the runs in the well; choose an f₀ nearer the true one.")
        history.append(np.array([t[:_RUNS_SHOWN], n[:_RUNS_SHOWN]]))
        here, guide = n[moving], which[moving]
        up = births[here] * guides[guide, here + 1] / guides[guide, here]
        down = deaths[here] * guides[guide, here - 1] / guides[guide, here]
        n[moving] = there = here + np.where(rng.random(len(here)) * (up + down) < up, 1, -1)
        t[moving] += rng.standard_exponential(len(here)) / (up + down)
        weights[moving] *= (up + down) / (births + deaths)[here] * guides[guide, here] / guides[guide, there]
    return weights.reshape(len(guides), runs), np.stack(history, axis=-1)


def guided_runs(*, f0_guide: float = 0.32, N: int = 60) -> kit.Explorer:
    """Runs of the model with f0 = 0.3, guided by the committor of a model with another f0."""
    island = Island(size(N, 20, 120, 10), f0=_TRUE_F0)

    def guide(v: kit.Values, f0: float) -> Floats:
        return _committor(Verhulst(v.N, f0), v.model.start)

    def chance(v: kit.Values, f0: float) -> float:
        return float(guide(v, f0)[v.model.start + 1])

    def own_values(v: kit.Values) -> kit.Marks:
        ratios = [chance(v, f0) / chance(v, _TRUE_F0) for f0 in _GUIDES]
        yield kit.Line(_GUIDES, ratios, style="theory", label="guide alone", panel=2)
        yield kit.HLine(1.0, style="exact", panel=2)
        yield kit.HLine(v.model.N * v.model.q2, label="barrier")
        yield kit.Caption(f"The true f₀ is {_TRUE_F0}. Each symbol is from {_GUIDED_RUNS} runs.")
        yield kit.Number("exact", chance(v, _TRUE_F0), label="Exact chance")
        for panel in (1, 2):
            yield kit.VLine(v.f0_guide, panel=panel)
        yield kit.Number("guide", chance(v, v.f0_guide), label="the guide's own value")

    def one_guide(v: kit.Values) -> kit.Marks:
        t = np.linspace(0, _TIME_SHOWN, 301)
        plain = simulate.paths(v.model, t=t, runs=_RUNS_SHOWN, seed=1).n
        yield kit.Line(t, plain, style="reference", label="plain", look={"linestyle": "-", "linewidth": 0.8})
        weights, steps = _guided(v.model, guide(v, v.f0_guide)[None], _GUIDED_RUNS, np.random.default_rng(1))
        paths = [np.interp(t, clock, n, right=np.nan) for clock, n in zip(*steps, strict=True)]
        yield kit.Line(t, paths, style="simulation", label="guided")
        yield kit.Number("estimate", weights.mean(), label="estimate")
        yield kit.Number("stderr", weights.std() / math.sqrt(_GUIDED_RUNS), label="its error")

    def all_guides(v: kit.Values) -> kit.Marks:
        guides = np.array([guide(v, f0) for f0 in _GUIDES])
        weights, _ = _guided(v.model, guides, _GUIDED_RUNS, np.random.default_rng(v.seed))
        ratios = weights / chance(v, _TRUE_F0)
        means, spreads = ratios.mean(axis=1), ratios.std(axis=1)
        yield kit.Points(_GUIDES, spreads / means, style="simulation", series="scatter", panel=1)
        errors = spreads / math.sqrt(_GUIDED_RUNS)
        yield kit.Points(_GUIDES, means, error=errors, style="simulation", label="guided", panel=2)

    return island.explorer(
        alt="Plain runs stay near the stable point, while guided runs climb over the barrier. Their weights "
        "scatter more for a worse guide, but their mean stays right where the guide's own value is far off.",
        controls=[kit.Slider("f0_guide", f0_guide, "guide's f₀, assumed immigration", 0.24, 0.36, step=0.01)],
        panels=[
            kit.Panel("t, time", "n, population", xlim=(0, _TIME_SHOWN), ylim=(0, None), width=1.4),
            kit.Panel("f₀ of the guide", "scatter of the weights", xlim=(0.23, 0.37), ylim=(-0.1, None)),
            kit.Panel("f₀ of the guide", "chance / exact", xlim=(0.23, 0.37), ylog=True),
        ],
        fast=own_values,
        slow=one_guide,
        button=all_guides,
    )


# The exercises' checks.


@exercise(then="The rate rises, so the event comes sooner than a frozen rate would have it.")
def exercise_6_1() -> Answers:
    """One wait by hand. The rate 4s, from t = 1, with U = 0.2."""
    area = math.log(1 / 0.2)
    yield RIGHT, math.sqrt(1 + area / 2) - 1
    yield "That freezes the rate at its present value, 4.", area / 4
    yield "The area starts at the present time, 1, and not at 0.", math.sqrt(area / 2)
    yield "That is the time of the event, and not the wait.", math.sqrt(1 + area / 2)
    yield "Eq. 40 has ln(1/U), and not ln(1/(1 − U)).", math.sqrt(1 - math.log(0.8) / 2) - 1


@exercise(cases=[(1.4,), (0.35,), (0.1,)], then="For small η this is 1 + η²/12.")
def exercise_6_2(h: float) -> Answers:
    """The bias of rounding."""
    yield RIGHT, h / 2 / math.tanh(h / 2)
    yield "That rounds down; the table uses the bin's centre.", h / math.expm1(h)
    yield "That rounds up; the table uses the bin's centre.", -h / math.expm1(-h)
    yield "That is the series for small η; give the whole sum.", 1 + h * h / 12
    yield "The errors do not cancel: more numbers fall in the lower half of a bin.", 1


_BOUND = 2.0


def _measure_first_event(first_event: Callable[..., Any]) -> float:
    calls = itertools.count()

    def rate(t: float) -> float:
        if next(calls) > 200_000:  # a right answer needs some 15,000
            raise RuntimeError("no proposal is ever accepted; does the clock move on after a rejection?")
        return 1 - math.cos(t)

    rng = np.random.default_rng(0)
    return float(np.mean([first_event(rate, _BOUND, rng) for _ in range(4000)]))


@exercise(
    measure=_measure_first_event,
    what="the mean time of the first event at the rate 1 − cos t",
    rel=0.05,
    then="It works although the rate starts at zero, where a frozen rate would wait for ever.",
)
def exercise_6_3() -> Answers:
    """Write it. A mean time is the integral of the survival."""
    t = np.linspace(0, 40, 4001)
    mean = np.trapezoid(np.exp(np.sin(t) - t), t)
    yield RIGHT, mean
    yield "Every proposal is accepted; keep one only with the chance rate(t)/bound.", 1 / _BOUND
    yield "Move the clock first, and then read the rate.", mean + 1 / _BOUND
    reversed_test = np.trapezoid(np.exp(-np.sin(t) - t), t)
    yield "The test is the wrong way round: a high rate should accept more.", reversed_test
    restarted = np.average(t, weights=(1 - np.cos(t)) * np.exp(-_BOUND * t))
    yield "A rejected proposal uses up time too: add to the clock, and do not restart it.", restarted


@exercise(rel=0.006, then="The steps grow as N, and so does the work for each.")
def exercise_6_4() -> Answers:
    """Break the solver.

    Up to t = 10, as many as keep the busiest state positive at the crest of a drive with ε = 0.5.
    """
    model = Verhulst(100, 0.2)
    births, deaths = _rates(model)
    drive = 0.5 * model.N * model.f0
    steps = 10 * (births + drive + deaths)
    yield RIGHT, steps[299]
    yield "The birth rate is greatest at the crest of the drive.", steps[299] - 10 * drive
    yield "That serves n₁, but the busiest state sets the step.", steps[model.start]
    at_barrier = np.interp(model.N * model.q2, range(len(steps)), steps)
    yield "The states go on past the barrier, to the threshold.", at_barrier
    yield "Deaths empty a state too.", steps[299] - 10 * deaths[299]
    yield "That is for one unit of time.", steps[299] / 10
    yield "That is the step; give the number of steps.", 10 / steps[299]


@exercise(rel=0.3, then="Nearly all of them are spent close to n₁, where there is nothing to learn.")
def exercise_6_5() -> Answers:
    """The cost of plain runs."""
    model = Verhulst(200, 0.4)
    one_run = exact.mean_time(model, model.sinusoid(epsilon=0.1, omega=0.4)) * 2 * model.N * model.q1
    events = one_run / 0.05**2
    yield RIGHT, events
    yield "That is one run; how many does 5% need?", one_run
    yield "The error falls as the square root of the number of runs.", one_run / 0.05
    yield "Births and deaths both count.", events / 2
    yield "The rate of events has a factor of N.", events / model.N


_STATES, _WEIGHTS = np.array([1, 2, 5]), np.array([0.3, 0.1, 0.1])


def _measure_merge(merge: Callable[..., Any]) -> float:
    rng = np.random.default_rng(0)
    n, weight = np.array([merge(_STATES.copy(), _WEIGHTS.copy(), rng) for _ in range(10_000)], dtype=float).T
    return float(np.mean(weight * n**2))


@exercise(
    measure=_measure_merge,
    what="the mean of weight × n² for walkers at 1, 2, 5 with weights 0.3, 0.1, 0.1",
    rel=0.09,
    then="Each state keeps its weight on average, so merging adds noise and no bias.",
)
def exercise_6_6() -> Answers:
    """Merge unequal walkers."""
    total = _WEIGHTS.sum()
    yield RIGHT, _WEIGHTS @ _STATES**2
    yield "Draw the survivor in proportion to its weight.", total * np.mean(_STATES**2)
    yield "Always keeping the heaviest walker wipes out the tail.", total * _STATES[0] ** 2
    yield "A walker at the mean position loses the tail.", (_WEIGHTS @ _STATES) ** 2 / total
    yield "The survivor must carry the others' weight too.", _WEIGHTS**2 @ _STATES**2 / total
