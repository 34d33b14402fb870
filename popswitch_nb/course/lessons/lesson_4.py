"""Notebook 4, "Weak seasons": the timing of an escape, and the action to first order (Eqs. 30 to 33)."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ... import Verhulst, exact, theory
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, frequency, seasons_at, simulated_time, size, strength, symbol, waveforms

FIG_5 = Verhulst(200, 0.4)
FITTED_FACTOR = 2.7  # the caption of Fig. 5
_EQ_B1 = functools.partial(theory.phase_averaged_mean_time, check=False)
DEGREES = np.linspace(0, 360, 121)
_PHASE_AXIS = "ωt₀, phase at mid-climb (degrees)"


def exponent_change(v: kit.Values, degrees: Any) -> Any:
    """NΔS(t₀) of Eq. 30, for an escape that is halfway up at these phases of the seasons."""
    return v.model.N * theory.linear_correction(v.model, v.env, t0=np.radians(degrees) / v.omega)


def escape_timing(
    *, phase: int = 0, omega: float = 0.4, epsilon: float = 0.1, wave: str = "sinusoid"
) -> kit.Explorer:
    """Eq. 30 as an overlap: the drive, seen through the susceptibility of an escape (N=200, f₀=0.4)."""
    island = Island(frequency(omega, 0.02, 2.0), strength(epsilon, 0.01, 0.1), waveforms(wave), N=200, f0=0.4)
    lags = np.linspace(-20, 20, 601)
    window = theory.susceptibility(FIG_5, t=lags)
    window = window / window.max()

    def timing(v: kit.Values) -> kit.Marks:
        shape = v.env(math.radians(v.phase) / v.omega + lags) / v.env.amplitude
        overlap = window * shape
        yield kit.Band(lags, 0, np.maximum(overlap, 0), style="theory2", label="helps")
        yield kit.Band(lags, np.minimum(overlap, 0), 0, style="theory3", label="hinders")
        yield kit.Line(lags, shape, style="drive", label="φ, drive")
        yield kit.Line(lags, window, style="theory", label="χ, susceptibility")
        yield kit.HLine(0, panel=1)
        yield kit.Line(DEGREES, exponent_change(v, DEGREES), style="theory", panel=1)
        change = exponent_change(v, v.phase)
        yield kit.Points(v.phase, change, style="theory", panel=1)
        yield kit.Caption("ΔS(t₀) is proportional to the hindering area minus the helping area.")
        yield kit.Number("exponent", change, label="NΔS(t₀)")
        yield kit.Number("weight", math.exp(-change), label="its weight, exp(−NΔS)")

    return island.explorer(
        alt="A bump, the susceptibility, overlaps a wave; beside it, the change in the action swings "
        "above and below zero with the phase at which the escape happens.",
        controls=[kit.Slider("phase", phase, "ωt₀, phase (degrees)", 0, 360, step=5, play=True)],
        panels=[
            kit.Panel("t − t₀, time from mid-climb", "φ and χ, scaled", ylim=(-1.1, 1.1), width=1.3),
            kit.Panel(_PHASE_AXIS, "NΔS(t₀), change in the exponent", xlim=(-8, 368), ylim=(-9, 9)),
        ],
        fast=timing,
    )


def _missing_factor(mean_time: Callable[..., float], N: int, epsilon: float, omega: float = 0.4) -> float:
    """What a method's `mean_time` gives, divided by τ₀·exp(NΔS)."""
    model, seasons = FIG_5.replace(N=N), FIG_5.sinusoid(epsilon=epsilon, omega=omega)
    return mean_time(model, seasons) / theory.linear_mean_time(model, seasons, check=False)


def missing_prefactor(*, epsilon: float = 0.1, N: int = 200, omega: float = 0.4) -> kit.Explorer:
    """The factor by which τ₀·exp(NΔS) falls short of the mean time, and the phases that cause it (f₀=0.4)."""
    island = Island(strength(epsilon, 0.0, 0.2), size(N, 150, 800, 50), frequency(omega, 0.3, 1.0), f0=0.4)
    amplitudes = 0.2 * np.linspace(0, 1, 13) ** 1.5  # the curves bend most at small ε

    def phases(v: kit.Values) -> kit.Marks:
        weight = np.exp(v.N * theory.linear_correction(v.model, v.env) - exponent_change(v, DEGREES))
        yield kit.Band(DEGREES, 0, weight, style="theory2")
        yield kit.Line(DEGREES, weight, style="theory2", label="each phase as it is")
        yield kit.HLine(1, style="theory", label="each as good as the best")
        yield kit.VLine(v.epsilon, panel=1)
        yield kit.Number("share", weight[:-1].mean(), label="shaded share of the box")
        yield kit.Number("inverse_share", 1 / weight[:-1].mean(), label="1/share")

    def averaged(v: kit.Values) -> kit.Marks:
        factors = [_missing_factor(_EQ_B1, v.N, e, v.omega) for e in amplitudes]
        yield kit.Line(amplitudes, factors, style="theory2", label="1/share", panel=1)
        yield kit.HLine(FITTED_FACTOR, style="theory3", label="fitted in Fig. 5", panel=1)

    def exact_here(v: kit.Values) -> kit.Marks:
        yield kit.Number("factor", _missing_factor(exact.mean_time, v.N, v.epsilon, v.omega), "exact factor")

    def exact_curve(v: kit.Values) -> kit.Marks:
        factors = [_missing_factor(exact.mean_time, v.N, e, v.omega) for e in amplitudes]
        yield kit.Line(amplitudes, factors, style="exact", label="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        time = simulated_time(v.model, v.env, 0.1, v.seed)
        linear = theory.linear_mean_time(v.model, v.env, check=False)
        yield symbol(v.epsilon, time, over=linear, panel=1)

    return island.explorer(
        alt="Only a share of the drive's phases is good for an escape. The factor that linear theory lacks "
        "rises from 1 with the amplitude, crossing the fitted 2.7, and roughly follows the inverse share.",
        panels=[
            kit.Panel(_PHASE_AXIS, "weight, relative to the best phase", xlim=(0, 360), ylim=(0, 1.35)),
            kit.Panel("ε, amplitude", "τ / linear theory", xlim=(-0.004, 0.204), ylim=(0, None)),
        ],
        fast=[phases, averaged],
        slow=[exact_here, exact_curve],
        button=runs,
        reset_label="Paper's values",
    )


def frequency_response(*, epsilon: float = 0.1, N: int = 400) -> kit.Explorer:
    """The drop in the action against ω/δ: Eq. 32, its two limits, and the exact ln(τ₀/τ)/N (f₀=0.4)."""
    island = Island(strength(epsilon, 0.02, 0.2), size(N, 200, 600, 100), f0=0.4)
    ratios = np.geomspace(0.03, 6, 60)

    def formulas(v: kit.Values) -> kit.Marks:
        for formula, x, style, label in (
            (theory.linear_correction, ratios, "theory", "Eq. 32"),
            (theory.slow_linear_correction, np.linspace(0.03, 0.78, 60), "theory2", "slow limit, Eq. 33"),
            (theory.fast_linear_correction, ratios[ratios > 0.25], "theory3", "fast limit"),
        ):
            drops = [-formula(v.model, seasons_at(FIG_5, v.epsilon, ratio)) for ratio in x]
            for panel in (0, 1):
                yield kit.Line(x, drops, style=style, label=label, panel=panel)

    def master_equation(v: kit.Values) -> kit.Marks:
        calm, x = exact.log_mean_time(v.model), np.geomspace(0.03, 6, 22)
        drops = [(calm - exact.log_mean_time(v.model, seasons_at(FIG_5, v.epsilon, r))) / v.N for r in x]
        for panel in (0, 1):
            yield kit.Line(x, drops, style="exact", label="exact, ln(τ₀/τ)/N", panel=panel)
        yield kit.Caption("The exact curve holds the prefactor too, whose part in it shrinks as N grows.")
        yield kit.Number("slow_drop", drops[0], label="Exact drop at the slow end")
        yield kit.Number("fast_drop", drops[-1], label="at the fast end")

    return island.explorer(
        alt="The drop in the action is flat for slow drives and plunges beyond a frequency of about δ. "
        "The exact curve then leaves Eq. 32 and falls only as a power of the frequency.",
        panels=[
            kit.Panel("ω/δ, frequency", "−ΔS, the drop", xlog=True, ylog=ylog, xlim=(0.03, 6), ylim=ylim)
            for ylog, ylim in ((False, (0, 0.09)), (True, (1e-8, 0.5)))
        ],
        fast=formulas,
        slow=master_equation,
    )


# The exercises' checks.


@exercise(then="A swing of 5% in the immigration does that.")
def exercise_4_1() -> Answers:
    """A small swing."""
    model = Verhulst(300, 0.42)
    exponent = -model.N * theory.linear_correction(model, model.sinusoid(epsilon=0.05, omega=0.2))
    yield RIGHT, math.exp(exponent)
    yield "The exponent has a factor of N.", math.exp(exponent / model.N)
    yield "That is the exponent; the factor is its exponential.", exponent
    yield "Eq. 32 takes ε itself, not the amplitude εf₀.", math.exp(exponent * model.f0)
    yield "The amplitude of φ is εf₀, not ε.", math.exp(exponent / model.f0)


@exercise(cases=[(0.0, 0.4), (-3.0, 0.4), (5.0, 0.6)], then="It is the speed of the climb.")
def exercise_4_2(s: float, delta: float) -> Answers:
    """Seasons in the death rate."""
    model = Verhulst(200, (1 - delta**2) / 2)
    chi = theory.susceptibility(model, t=s, coupling="multiplicative")
    yield RIGHT, chi
    yield "That is the additive χ; here φ multiplies μ.", theory.susceptibility(model, t=s)
    yield "A positive φ lowers the death rate and helps, so χ is positive.", -chi
    yield "The death rate is q(1 − φ): a factor of q is missing.", chi / (1 + delta * np.tanh(delta * s / 2))
    yield "Differentiating tanh(δs/2) brings out δ/2.", 2 * chi


@exercise(rel=0.03, then="The factor grows about as √N.")
def exercise_4_3() -> Answers:
    """A larger population. The Gaussian, which the student uses, is 2.4% above the true average of W."""
    factor = _missing_factor(_EQ_B1, 2000, 0.02)
    yield RIGHT, factor
    yield "Divide the peak's area by the period, 2π.", factor / (2 * math.pi)
    yield "That is for N = 200.", _missing_factor(_EQ_B1, 200, 0.02)
    yield "That is exact; use the Gaussian.", _missing_factor(exact.mean_time, 2000, 0.02)


@exercise(then="A slow drive acts through its peak, and a fast one through its first harmonic.")
def exercise_4_4() -> Answers:
    """Abrupt seasons."""
    slow, fast = (square_over_sine(theory.linear_correction, omega) for omega in (0.02, 1.0))
    yield RIGHT, (slow, fast)
    yield "A slow drive's harmonics are slow too, so they all count.", (4 / math.pi, 4 / math.pi)
    yield "The square wave's first harmonic is not as high as the wave itself.", (1, 1)
    yield "Put the square wave on top.", (1 / slow, 1 / fast)


def square_over_sine(correction: Callable[..., Any], omega: float) -> Any:
    """How much more a square wave lowers the action than a sinusoid, by one of `theory`'s corrections."""
    square, sine = (make(epsilon=0.1, omega=omega) for make in (FIG_5.square_wave, FIG_5.sinusoid))
    return correction(FIG_5, square) / correction(FIG_5, sine)


@exercise(rel=0.01, then="Eq. 32 overstates the drop, and no prefactor can mend an exponent.")
def exercise_4_5() -> Answers:
    """Measure the true exponent.

    From the exact mean times at two sizes, for a prefactor that grows as √N.
    """
    model = Verhulst(250, 0.42)
    slow = model.sinusoid(epsilon=0.12, omega=0.04)
    small, large = (exact.log_mean_time(model.replace(N=N), slow) for N in (500, 1000))
    change = (large - small - math.log(2) / 2) / 500 - theory.action(model)
    yield RIGHT, change
    yield "That is Eq. 32; use the exact mean times.", theory.linear_correction(model, slow)
    yield "That is the whole action; subtract S₀.", change + theory.action(model)
    yield "Allow for the prefactor's √N.", change + math.log(2) / 2 / 500
    yield "The prefactor's ½·ln 2 must be subtracted.", change + math.log(2) / 500
