"""Notebook 1, "The model without noise": the rate equation (Eq. 2) at rest, under a pulse and in seasons."""

import math

import numpy as np
from scipy.optimize import bisect

from ... import BirthDeath, Verhulst, deterministic, theory
from ..._support import Floats
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, couplings, critical_epsilon, duration, frequency, height, immigration, strength

_N = 200  # a model needs a size, though the rate equation does not depend on it
_DENSITY = "q, population density"
_OFF_THE_CHART = 1e3


def _solution(q0: float, t: Floats, *, f: float, mortality: float = 1.0) -> Floats:
    """Eq. 3 for q̇ = f + q²/2 − mortality·q, from any q0. After the blow-up it stays off the chart.

    With y = q − mortality, ẏ = (y² + g²)/2, which a hyperbolic tangent solves below the bifurcation, and a
    tangent beyond it. The closed form keeps up with a slider; `trajectory` needs 50 ms for a blow-up.
    """
    y0, g_squared = q0 - mortality, 2 * f - mortality**2
    g = math.sqrt(abs(g_squared))
    if g_squared < 0:
        even, odd = np.ones_like(t), np.tanh(g * t / 2) / g
    else:
        even, odd = np.cos(g * t / 2), t / 2 * np.sinc(g * t / (2 * math.pi))
    denominator = even - y0 * odd
    finite = np.logical_and.accumulate(denominator > 0)
    return np.where(finite, mortality + (y0 * even + g_squared * odd) / denominator, _OFF_THE_CHART)


def _fixed_points(f: Floats) -> tuple[Floats, Floats]:
    """q₁ and q₂ at the immigration rates f, and NaN where there are none."""
    delta = np.sqrt(np.where(f <= 0.5, 1 - 2 * f, np.nan))
    return 1 - delta, 1 + delta


def _model(f0: float, q0: float = 0.0) -> BirthDeath:
    """The paper's rates, also beyond the bifurcation, where `Verhulst` refuses them."""
    if f0 < 0.5:
        return Verhulst(_N, f0, start=round(_N * q0))
    return BirthDeath(_N, lambda q: f0 + q**2 / 2, lambda q: q, start=round(_N * q0))


def flow_and_potential(*, f0: float = 0.4, q0: float = 1.3) -> kit.Explorer:
    """Four views of the rate equation (Eq. 2): its drift, potential, solutions and fixed points."""
    q, t = np.linspace(0, 2.4, 121), np.linspace(0, 30, 301)

    def potential(q: Floats | float, f0: float) -> Floats:
        return np.asarray(-f0 * q + q**2 / 2 - q**3 / 6 + f0 - 1 / 3)  # zero at q = 1, which keeps it in view

    def landscape(v: kit.Values) -> kit.Marks:
        model = _model(v.f0)
        drift = model.birth(q) - model.death(q)
        yield kit.HLine(0)
        yield kit.Line(q, drift, style="deterministic", label="Eq. 2")
        yield kit.Arrows(q[8::15], 0, drift[8::15], 0, series="flow")
        yield kit.Line(q, potential(q, v.f0), style="deterministic", series="potential", panel=1)
        fan = [_solution(start, t, f=v.f0) for start in np.arange(0.01, 2.4, 0.2)]
        faint = {"lw": 0.8, "alpha": 0.45}
        yield kit.Line(t, fan, style="deterministic", label="from other starts", panel=2, look=faint)
        f = (1 - np.linspace(0.8, 0, 60) ** 2) / 2
        lower, upper = _fixed_points(f)
        yield kit.Line(f, lower, style="deterministic", label="q₁, stable", panel=3)
        yield kit.Line(f, upper, style="deterministic", label="q₂, unstable", panel=3, look={"ls": ":"})
        yield kit.VLine(v.f0, panel=3)
        if not isinstance(model, Verhulst):
            yield kit.Caption("At f₀ = ½ the fixed points merge. Beyond it, every population explodes.")
            return
        for point, hollow in ((model.q1, False), (model.q2, True)):
            for panel, x, y in ((0, point, 0), (1, point, potential(point, v.f0)), (3, v.f0, point)):
                yield kit.Points(x, y, hollow=hollow, style="deterministic", panel=panel)
            yield kit.HLine(point, panel=2)
        yield kit.Number("q1", model.q1, label="q₁")
        yield kit.Number("q2", model.q2, label="q₂")
        yield kit.Number("relaxation_time", 1 / model.delta, label="1/δ")

    def chosen_start(v: kit.Values) -> kit.Marks:
        level = potential(v.q0, v.f0)
        # The well is shallow, so the view stays close to it unless the start would be lost.
        reach = 0.13 if abs(level) < 0.12 else 0.4
        yield kit.Limits(y=(-reach, reach), panel=1)
        star = {"marker": "*", "markersize": 12}
        yield kit.Points(v.q0, level, style="theory", label="your start", panel=1, look=star)
        solution = _solution(v.q0, t, f=v.f0)
        yield kit.Line(t, solution, style="theory", label="from your start", panel=2)

    return kit.Explorer(
        alt="The drift is a parabola with two zeros, and the potential has a well and a hill. Solutions "
        "below the hill settle and those above it explode. The two fixed points merge at f0 = 1/2.",
        controls=[immigration(f0, 0.25, 0.56), kit.Slider("q0", q0, "q(0), the start", 0.0, 2.2, step=0.01)],
        panels=[
            kit.Panel(_DENSITY, "dq/dt, drift", xlim=(0, 2.4), ylim=(-0.3, 0.6)),
            kit.Panel(_DENSITY, "V, potential", xlim=(0, 2.4)),
            kit.Panel("t, time", _DENSITY, xlim=(0, 30), ylim=(0, 2.4)),
            kit.Panel("f₀, immigration rate", "q, fixed points", xlim=(0.24, 0.57), ylim=(0, 2.4)),
        ],
        columns=2,
        size=(8.4, 6.0),
        model=lambda v: _model(v.f0, v.q0),
        fast=[landscape, chosen_start],
    )


def tipping_pulse(
    *, F: float = 0.2, T: float = 5.0, f0: float = 0.4, coupling: str = "additive"
) -> kit.Explorer:
    """The rate equation under a pulse, and the pulses that carry it over the barrier."""
    onset, end = 5.0, 50.0
    island = Island(
        height(F, 0.0, 0.5, 0.005),
        duration(T, 0.5, 30.0, 0.1),
        immigration(f0, 0.3, 0.48),
        couplings(coupling),
        N=_N,
        onset=onset,
    )

    def response(v: kit.Values) -> kit.Marks:
        model = v.model
        during, after = np.linspace(0, v.T, 150), np.linspace(0, max(end - onset - v.T, 0), 250)
        if v.coupling == "additive":
            pushed = _solution(model.q1, during, f=v.f0 + v.F)
        else:
            pushed = _solution(model.q1, during, f=v.f0, mortality=1 - v.F)
        released = _solution(pushed[-1], after, f=v.f0)
        yield kit.Span(onset, onset + v.T, style="drive", label="pulse")
        for name, q in (("q₁", model.q1), ("q₂", model.q2)):
            yield kit.HLine(q)
            yield kit.Label(0, q, name)
        t = np.concatenate([[0], onset + during, onset + v.T + after])
        yield kit.Line(t, np.r_[model.q1, pushed, released], style="deterministic", label="rate equation")
        yield kit.Points(v.F, v.T, style="drive", label="this pulse", panel=1, look={"mec": "black"})
        if pushed[-1] < model.q2:
            yield kit.Caption("The pulse ends with q below q₂, and the population falls back.")
        else:
            yield kit.Caption("The pulse carries q past q₂, and the population explodes.")

    def boundary(v: kit.Values) -> kit.Marks:
        critical = theory.critical_amplitude(v.model, coupling=v.coupling)
        amplitudes = critical + np.geomspace(0.002, 0.5, 30)
        durations = [theory.critical_duration(v.model, amplitude=a, coupling=v.coupling) for a in amplitudes]
        yield kit.Band(amplitudes, durations, 1e3, style="deterministic", label="tipping pulses", panel=1)
        yield kit.Line(amplitudes, durations, style="deterministic", series="critical T", panel=1)
        yield kit.VLine(critical, series="critical F", panel=1)
        yield kit.Label(critical, 0, "critical F", panel=1)
        yield kit.Number("critical_amplitude", critical, label="critical F")
        if critical * (1 + 1e-9) < v.F:
            needed = theory.critical_duration(v.model, amplitude=v.F, coupling=v.coupling)
            yield kit.Number("critical_duration", needed, label="critical T")

    return island.explorer(
        alt="The density rises during a pulse and falls back unless it has passed the barrier. In the plane "
        "of amplitude and duration, a curve separates the pulses that tip it from those that do not.",
        panels=[
            kit.Panel("t, time", _DENSITY, xlim=(0, end), ylim=(0, 2.5), width=1.3),
            kit.Panel("F, pulse height", "T, pulse duration", xlim=(0, 0.51), ylim=(0, 31)),
        ],
        fast=[response, boundary],
    )


def seasonal_response(*, epsilon: float = 0.2, omega: float = 1.0, f0: float = 0.4) -> kit.Explorer:
    """The rate equation under a sinusoid, beside its linear response and its moving fixed points."""
    island = Island(
        strength(epsilon, 0.0, 1.0), frequency(omega, 0.04, 5.0), immigration(f0, 0.3, 0.48), N=_N
    )

    def moments(v: kit.Values) -> Floats:
        return np.linspace(0, 30 if v.omega >= 0.5 else 100 if v.omega >= 0.15 else 400, 600)

    def linear(v: kit.Values) -> kit.Marks:
        t, delta = moments(v), v.model.delta
        yield kit.Limits(x=(0, t[-1]))
        fine = np.linspace(0, t[-1], 3000)  # the two branches meet with a vertical tangent
        yield kit.Line(fine, _fixed_points(v.f0 + v.env(fine)), style="drive", label="frozen q₁, q₂")
        swing, lag = v.epsilon * v.f0 / math.hypot(delta, v.omega), math.atan2(v.omega, delta)
        x = swing * (np.sin(v.omega * t - lag) + math.sin(lag) * np.exp(-delta * t))
        yield kit.Line(t, v.model.q1 + x, style="theory", label="linear response")
        omegas = np.geomspace(0.02, 10, 60)
        yield kit.Line(omegas, 1 / np.hypot(delta, omegas), style="theory", series="gain", panel=1)
        yield kit.Points(v.omega, 1 / math.hypot(delta, v.omega), style="theory", label="this ω", panel=1)
        yield kit.VLine(delta, label="ω = δ", panel=1)
        yield kit.Number("amplitude", swing, label="amplitude A")
        yield kit.Number("lag", math.degrees(lag), label="lag in degrees")
        yield kit.Number("critical_epsilon", critical_epsilon(v.model), label="critical ε")

    def rate_equation(v: kit.Values) -> kit.Marks:
        t = moments(v)
        q = deterministic.trajectory(v.model, v.env, t=t, q0=v.model.q1)
        wide = {"lw": 4, "alpha": 0.45}  # so that it shows under the linear response, which it often matches
        yield kit.Line(t, q.clip(max=_OFF_THE_CHART), style="deterministic", label="rate equation", look=wide)
        if np.isinf(q[-1]):
            yield kit.Caption(f"The population explodes near t = {kit.pretty(t[np.isinf(q).argmax()], 2)}.")

    return island.explorer(
        alt="Under seasons the density swings about its stable point, with a lag. The swing is largest for "
        "slow seasons, and falls once their frequency passes the relaxation rate.",
        panels=[
            kit.Panel("t, time", _DENSITY, ylim=(0, 2.1), width=2.2),
            kit.Panel("ω, frequency", "A/εf₀, gain", xlim=(0.02, 10), ylim=(0.1, 6), xlog=True, ylog=True),
        ],
        fast=linear,
        slow=rate_equation,
        reset_label="Paper's values",
    )


# The exercises' checks.

_MODEL = Verhulst(200, 0.4)


@exercise(rel=0.005)
def exercise_1_1() -> Answers:
    """Count the birds."""
    island = Verhulst(500, 0.32)
    yield RIGHT, (500 * island.q1, 500 * island.q2)
    yield "Those are densities; the question counts individuals.", (island.q1, island.q2)
    yield "δ is the square root of 1 − 2f₀.", (500 * (1 - island.delta**2), 500 * (1 + island.delta**2))


@exercise(
    cases=[(0.4, 1.5), (0.4, 3.0), (0.1, 2.0), (0.48, 1.25)],
    then="It grows only as a logarithm as the start approaches q₂.",
)
def exercise_1_2(f0: float, q0: float) -> Answers:
    """The time left."""
    model = Verhulst(200, f0)
    time = math.log((q0 - model.q1) / (q0 - model.q2)) / model.delta
    yield RIGHT, time
    yield "That is δ times the time.", model.delta * time
    yield "That is twice too long: arcoth x = ½ ln[(x + 1)/(x − 1)].", 2 * time
    yield "That is half the time: mind the ½ in the rate equation.", time / 2
    yield "The time is positive: turn the fraction over.", -time


@exercise(then="A short pulse leaves the drift less time to undo its work.")
def exercise_1_3() -> Answers:
    """All at once, or spread out? N·F·T_c for the slow, the quick and a very quick release."""
    areas = [F * theory.critical_duration(_MODEL, amplitude=F) for F in (0.15, 0.4, 1e4)]
    slow, quick, at_once = _MODEL.N * np.array(areas)
    yield RIGHT, (slow, quick, at_once)
    yield "Those are the areas FT; the number of birds has a factor of N.", areas
    yield "The last is not 0: T falls as F grows, but FT has a limit.", (slow, quick, 0)
    yield "The last is n₂, but n₁ birds are there already.", (slow, quick, _MODEL.N * _MODEL.q2)


@exercise(rel=0.01)
def exercise_1_4() -> Answers:
    """Fewer deaths instead."""
    yield RIGHT, theory.critical_amplitude(_MODEL, coupling="multiplicative")
    yield "That is the additive value; here F multiplies q.", theory.critical_amplitude(_MODEL)
    yield "That is 1 − F, the death rate that remains.", math.sqrt(2 * _MODEL.f0)
    yield "That root would make the death rate negative.", 1 + math.sqrt(2 * _MODEL.f0)


@exercise(then="Seasons of zero mean move the population toward the barrier.")
def exercise_1_5() -> Answers:
    """Do good and bad seasons cancel?"""
    swing = 0.2 * _MODEL.f0 / math.hypot(_MODEL.delta, 1)  # of q, under the sinusoid of Fig. 1
    shift = swing**2 / (4 * _MODEL.delta)
    yield RIGHT, shift
    yield "The linear response has no mean, but its square has one. Keep the quadratic term.", 0
    yield "The average of sin² is ½, and the equation has a ½ of its own.", 2 * shift
    yield "That is δ times the shift.", _MODEL.delta * shift
    yield "The amplitude of φ is εf₀, not ε.", shift / _MODEL.f0**2
    yield "That is the amplitude A; the shift is of order A².", swing


@exercise(rel=0.01)
def exercise_1_6() -> Answers:
    """Break two approximations."""

    def fate(epsilon: float) -> int:
        q = deterministic.trajectory(_MODEL, _MODEL.sinusoid(epsilon=epsilon, omega=0.2), t=200)
        return 1 if math.isinf(q) else -1

    frozen = critical_epsilon(_MODEL)
    epsilon = bisect(fate, frozen, 2 * frozen, xtol=2.5e-4)
    yield RIGHT, epsilon
    yield "There the barrier vanishes for an instant only, which leaves no time to cross.", frozen
    yield "That is the amplitude εf₀; give ε.", epsilon * _MODEL.f0
    linear = 2 * _MODEL.delta * math.hypot(_MODEL.delta, 0.2) / _MODEL.f0
    yield "That is where the linear swing reaches q₂, but linear response fails long before.", linear
