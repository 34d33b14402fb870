"""Notebook 10, "Noise and two species": random weather, and the toggle switch."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from ... import Network, Noise, Sinusoid, Verhulst, deterministic, exact, simulate, theory
from ..._support import Floats
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, last_stretch, size

F0 = 0.4
_SCALE_AXIS = "$τ_c$, correlation time (for seasons, 1/ω)"
_TIME_SCALES = np.geomspace(0.03, 3e7, 28)


def noise_against_seasons(*, sigma: float = 0.02, levels: int = 2, N: int = 150) -> kit.Explorer:
    """The mean time under noise and under a sinusoid of the same variance, from fast to slow (f₀=0.4)."""
    island = Island(size(N, 100, 200, 25), f0=F0)

    def noise(v: kit.Values, time: float) -> Noise:
        return Noise(std=v.sigma, correlation_time=time, levels=v.levels)

    def limits(v: kit.Values) -> kit.Marks:
        yield kit.HLine(exact.mean_time(v.model), label="constant")
        fast = _TIME_SCALES[_TIME_SCALES < 30]
        weak = [theory.linear_mean_time(v.model, noise(v, time), check=False) for time in fast]
        yield kit.Line(fast, weak, style="theory", label="weak noise, Eq. N4", fit=False)
        slow = theory.adiabatic_mean_time(v.model, noise(v, 1e3), check=False)
        yield kit.Line([3, _TIME_SCALES[-1]], [slow, slow], style="theory2", label="slow noise, Eq. N6")

    def under_noise(v: kit.Values) -> kit.Marks:
        found = np.array([exact.mean_time(v.model, noise(v, time)) for time in _TIME_SCALES])
        yield kit.Line(_TIME_SCALES, found, style="exact", label="noise, exact")
        yield kit.Number("shortest", found.min(), label="Shortest τ under noise")

    def under_seasons(v: kit.Values) -> kit.Marks:
        scales = np.array([0.1, 0.3, 0.6, 1, 1.5, 2.5, 5, 10, 30, 100])
        waves = [Sinusoid(amplitude=math.sqrt(2) * v.sigma, omega=1 / scale) for scale in scales]
        found = [exact.mean_time(v.model, wave) for wave in waves]
        yield kit.Line(scales, found, style="drive", label="seasons, exact")
        yield kit.Number("seasons", min(found), label="under seasons")

    return island.explorer(
        alt="As noise gets slower, the mean switching time falls to a plateau and finally rises above its "
        "value in a constant environment. Fast seasons do less than fast noise, and slow seasons more.",
        controls=[
            kit.Slider("sigma", sigma, "σ, standard deviation", 0.005, 0.03, step=0.005),
            kit.Slider("levels", levels, "k, levels of the noise", 2, 9, step=1),
        ],
        panels=[kit.Panel(_SCALE_AXIS, "τ, mean switching time", xlog=True, ylog=True)],
        slow=[under_noise, limits, under_seasons],
    )


def with_weather(N: int, *, good: float, bad: float, begins: float, ends: float) -> Network:
    """The paper's model, in which φ is `good` or `bad`, and a good spell begins and ends at these rates."""
    paper, immigration = Verhulst(N, F0), f"{N} * ({F0} + {good} * W + {bad} * (1 - W))"
    reactions = [("0 -> A", immigration), ("A -> 2 A", f"A^2 / {2 * N}"), ("A -> 0", "A")]
    reactions += [("0 -> W", f"{begins} * (1 - W)"), ("W -> 0", f"{ends} * W")]
    return Network(reactions, start={"A": paper.start, "W": 0}, threshold={"A": paper.threshold})


def weather_before_a_switch(*, correlation_time: float = 3.0, sigma: float = 0.04) -> kit.Explorer:
    """The population and the telegraph noise in the last stretch before 400 switches (N=70, f₀=0.4)."""
    paper = Verhulst(70, F0)

    def model(v: kit.Values) -> Network:
        flip = 1 / (2 * v.correlation_time)
        return with_weather(70, good=v.sigma, bad=-v.sigma, begins=flip, ends=flip)

    def guides(v: kit.Values) -> kit.Marks:
        yield kit.HLine(paper.q1)
        yield kit.HLine(paper.q2)
        yield kit.HLine(0.5, panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        last = simulate.switching_paths(v.model, runs=400, window=40, samples=81, seed=v.seed)
        q, good = last["A"] / paper.N, last["W"].mean(axis=0)
        yield kit.Line(last.t, q[:8], style="simulation", look={"alpha": 0.35})
        yield kit.Line(last.t, q.mean(axis=0), style="simulation", label="mean", look={"linewidth": 2.5})
        yield kit.Line(last.t, good, style="drive", series="good weather", panel=1)
        yield kit.Number("peak", good.max(), label="Greatest share in a good spell")
        yield kit.Number("mean_time", last.times.mean(), label="mean switching time")

    return kit.Explorer(
        alt="Long before a switch, half of the runs have good weather. While they climb to the barrier, "
        "nearly all of them do.",
        controls=[
            kit.Slider("correlation_time", correlation_time, "τc, correlation time", 0.1, 10.0, log=True),
            kit.Slider("sigma", sigma, "σ, standard deviation", 0.0, 0.06, step=0.01),
        ],
        panels=[
            kit.Panel("time before the switch", "q, density", ylim=(0, 3)),
            kit.Panel("time before the switch", "share of the runs with φ = +σ", ylim=(0, 1)),
        ],
        model=model,
        fast=guides,
        button=runs,
        pressed=True,
        follow=True,
    )


def production(q: Any, hill: float = 3) -> Any:
    """The rate per N at which a protein of the toggle switch is made, if the other has the density q."""
    return 0.05 + 3 / (1 + q**hill)


@lru_cache
def toggle(N: int, hill: float = 3, lead: float = 2) -> Network:
    """The toggle switch, from A high until B leads by lead·N. At N = 1 its counts are the densities."""
    made = [(f"0 -> {own}", f"N * (0.05 + 3 / (1 + ({other} / N)^h))") for own, other in ("AB", "BA")]
    return Network(
        [*made, ("A -> 0", "A"), ("B -> 0", "B")],
        parameters={"N": N, "h": hill},
        start={"A": 3 * N, "B": round(0.15 * N)},
        threshold=f"B - A >= {lead} * N",
    )


def way_down(hill: float = 3) -> Floats:
    """[time, species]: the rate equations' path from beside the saddle to the stable point."""
    a, b = toggle(1, hill).fixed_points[1] + [1e-3, -1e-3]
    return deterministic.trajectory(toggle(1, hill), t=np.linspace(0, 40, 801), q0={"A": a, "B": b})


def toggle_paths(*, hill: float = 3.0, N: int = 10) -> kit.Explorer:
    """The toggle switch's way down from the saddle, its likeliest way up, and simulated switches."""

    def flow(v: kit.Values) -> kit.Marks:
        a, b = np.meshgrid(np.linspace(0.2, 3.3, 11), np.linspace(0.2, 3.3, 11))
        yield kit.Arrows(a, b, production(b, v.hill) - a, production(a, v.hill) - b, look={"alpha": 0.4})
        yield kit.Line([0, 3.5], [0, 3.5])

    def paths(v: kit.Values) -> kit.Marks:
        (a, b), up = way_down(v.hill).T, theory.escape_path(toggle(1, v.hill))
        yield kit.Points(up.q[0], up.q[0, ::-1], style="deterministic")
        yield kit.Points(*up.q[-1], style="deterministic", hollow=True)
        yield kit.Line(b, a, style="deterministic")
        for panel in (0, 1):
            yield kit.Line(a, b, style="deterministic", label="way down" * panel, panel=panel)
            yield kit.Line(*up.q.T, style="theory", label="way up" * panel, panel=panel)
        yield kit.Number("action", up.action, label="Action of the way up")

    def runs(v: kit.Values) -> kit.Marks:
        last = last_stretch(toggle(v.N, v.hill, lead=2.7), v, most=400, fewest=30, window=20, samples=401)
        a, b = last["A"] / v.N, last["B"] / v.N
        # A switch begins when the run last leaves its stable point behind.
        passage = np.cumsum((a - b >= 2.7)[:, ::-1], axis=1)[:, ::-1] == 0
        yield kit.Line(a[0, passage[0]], b[0, passage[0]], style="simulation", look={"alpha": 0.6})
        for own, other, label in ((a, b, "runs going up"), (b, a, "coming down, mirrored")):
            bins = np.floor((own - other)[passage] / 0.3 + 0.5)
            means = [[q[passage][bins == k].mean() for k in range(1, 9)] for q in (own, other)]
            yield kit.Points(*means, style="simulation", hollow=own is b, label=label, panel=1)

    return kit.Explorer(
        alt="In the plane of the two proteins, the likeliest way up to the saddle runs below the way down. "
        "Simulated switches differ in the same direction.",
        controls=[kit.Slider("hill", hill, "h, Hill exponent", 2.5, 5.0, step=0.5), size(N, 6, 14, 1)],
        panels=[
            kit.Panel("$q_A$, density of A", "$q_B$, density of B", xlim=(0, 3.5), ylim=(0, 3.5)),
            kit.Panel("$q_A$, density of A", "$q_B$, density of B", xlim=(1, 3.1), ylim=(0, 1.3)),
        ],
        fast=flow,
        slow=paths,
        button=runs,
        pressed=True,
    )


# The exercises' checks.


@exercise(then="Fast noise has a few long spells, and fast seasons have none.")
def exercise_10_1() -> Answers:
    """A long good spell."""
    yield RIGHT, math.exp(-10 / (2 * 2))
    yield "The rate of flipping is 1/(2τc), so a spell lasts 2τc on average.", math.exp(-10 / 2)
    yield "That is the share of the spells that are shorter.", -math.expm1(-10 / 4)


@exercise(
    cases=[(200, 0.4, 0.02, 0.1), (500, 0.3, 0.01, 0.05)],
    then="Since S₀ ≈ ⅔δ³, such noise lowers the exponent by the share Nσ²τc.",
)
def exercise_10_2(N: float, delta: float, sigma: float, tau_c: float) -> Answers:
    """Noise in the death rate."""

    def exponent(coupling: str = "multiplicative") -> float:
        t = np.linspace(-40, 40, 2001) / delta
        chi = theory.susceptibility(Verhulst(200, (1 - delta**2) / 2), t=t, coupling=coupling)
        return float(N**2 * sigma**2 * tau_c * np.trapezoid(chi**2, t))

    yield RIGHT, exponent()
    yield "The correlation has the area 2σ²τc, which cancels the ½ of Eq. N4.", exponent() / 2
    yield "Eq. N5 has N², as the square of an exponent.", exponent() / N
    yield "That is for the additive χ; here the noise acts on deaths.", exponent("additive")


@exercise(rel=0.06, then="The best level is rarer than before, but it is better, and that counts for more.")
def exercise_10_3() -> Answers:
    """Three kinds of weather."""

    def frozen_times(top: float) -> Floats:
        return np.array([theory.mean_time(Verhulst(150, F0 + phi)) for phi in (-top, 0, top)])

    times, chances = frozen_times(0.02 * math.sqrt(2)), np.array([1, 2, 1]) / 4
    yield RIGHT, 1 / np.sum(chances / times)
    yield "Average the rates, not the times.", np.sum(chances * times)
    yield "For the same variance, the outer levels must be ±√2·σ.", 1 / np.sum(chances / frozen_times(0.02))
    yield "The middle level is twice as likely as each of the others.", 1 / np.mean(1 / times)


@exercise(then="Good weather is rare here, and still it causes nearly all the switches.")
def exercise_10_4() -> Answers:
    """Rare good spells."""

    def time(begins: float = 0.01, ends: float = 0.2, good: float = 0.06, bad: float = 0.0) -> float:
        return exact.mean_time(with_weather(150, good=good, bad=bad, begins=begins, ends=ends))

    yield RIGHT, time()
    yield "The two rates are swapped: good spells are the short ones.", time(begins=0.2, ends=0.01)
    yield "Between the good spells φ is 0.", time(bad=-0.06)
    yield "That is the constant environment; let immigration depend on W.", time(good=0)


@exercise(
    cases=[(25, 3, 10), (12, 12, 10), (4, 30, 20)],
    then="It is 1 on the diagonal, and not elsewhere: there is no detailed balance.",
)
def exercise_10_5(A: int, B: int, N: int) -> Answers:
    """Around a loop."""
    ratio = production((A + 1) / N) * production(B / N) / (production(A / N) * production((B + 1) / N))
    yield RIGHT, ratio
    yield "That is the inverse; the loop that adds an A first goes on top.", 1 / ratio
    yield "The rate of making one protein depends on how many of the other there are by then.", 1


@exercise(rel=0.01, then="Any path gives an upper bound on the action, and so a mean time that is too long.")
def exercise_10_6() -> Answers:
    """The price of the wrong road."""
    q = way_down()[::-1]
    action = np.sum(np.trapezoid(np.log(q / production(q[:, ::-1])), q, axis=0))
    yield RIGHT, action
    yield "That is the least action; integrate along the way down.", theory.action(toggle(1))
    yield "Integrate upward, from the stable point to the saddle.", -action
