"""Notebook 5, "Slow seasons": the rate of a frozen environment, and its average (Eqs. 34 to 39)."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ... import Pulse, Verhulst, exact, simulate, theory
from ..._support import Floats
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, frequency, size, strength

FIG_7 = Verhulst(200, 0.4)
_PHASE_AXIS = "ωt, phase of the drive (degrees)"


def _landscape(model: Verhulst) -> tuple[Floats, Floats]:
    """q, and N∫p₀ dq from the stable point to q."""
    q = np.linspace(0.2, 2.0, 181)
    cost = model.N * cumulative_trapezoid(theory.momentum(model, q=q), q, initial=0)
    return q, cost - np.interp(model.q1, q, cost)


def _rate_by_phase(runs: simulate.FirstPassage, period: float, *, bins: int) -> Floats:
    """The switches in each bin of the period, over the time that unswitched runs spent in that bin."""
    edges = np.linspace(0, period, bins + 1)
    switches = np.histogram(runs.times[runs.switched] % period, edges)[0]
    cycles, rest = np.divmod(np.minimum(runs.times, runs.t_max), period)
    exposure = cycles.sum() * edges[1] + np.clip(rest[:, None] - edges[:-1], 0, edges[1]).sum(axis=0)
    return np.asarray(np.divide(switches, exposure, out=np.zeros(bins), where=exposure > 0))


def breathing_barrier(*, phase: int = 45, epsilon: float = 0.18, omega: float = 0.02) -> kit.Explorer:
    """The exponent frozen at one phase, and the rate in a period: Eq. 35, exact and simulated (N=200)."""
    island = Island(strength(epsilon, 0.15, 0.2), frequency(omega, 0.005, 0.2), N=200, f0=0.4)
    degrees = np.linspace(0, 360, 181)

    def barrier(v: kit.Values) -> kit.Marks:
        t = math.radians(v.phase) / v.omega
        frozen = FIG_7.replace(f0=FIG_7.f0 + float(v.env(t)))
        yield kit.Line(*_landscape(v.model), label="no drive")
        yield kit.Line(*_landscape(frozen), style="theory", label="frozen at this phase")
        height = frozen.N * theory.action(frozen)
        yield kit.Points(frozen.q1, 0, style="theory")
        yield kit.Points(frozen.q2, height, style="theory", hollow=True)
        rate = theory.instantaneous_rate(v.model, v.env, t=t)
        yield kit.Points(v.phase, 1000 * rate, style="theory", panel=1)
        yield kit.Number("kappa", frozen.delta, label="κ")
        yield kit.Number("barrier", height, label="NS")

    def formula(v: kit.Values) -> kit.Marks:
        rate = theory.instantaneous_rate(v.model, v.env, t=np.radians(degrees) / v.omega)
        yield kit.VLine(90, style="drive", label="crest", panel=1, look={"linewidth": 1})
        yield kit.Line(degrees, 1000 * rate, style="theory", label="Eq. 35", panel=1)
        yield kit.Number("adiabatic_rate", rate[:-1].mean(), label="Eq. 34's rate")

    def master_equation(v: kit.Values) -> kit.Marks:
        period = v.env.period
        t = period * (math.ceil(30 / v.model.delta / period) + degrees / 360)  # once the start is forgotten
        rate = exact.switching_density(v.model, v.env, t=t) / exact.survival(v.model, v.env, t=t)
        yield kit.Line(degrees, 1000 * rate, style="exact", label="exact", panel=1)
        yield kit.Number("rate", exact.rate(v.model, v.env), label="exact mean rate")

    def runs(v: kit.Values) -> kit.Marks:
        result = simulate.first_passage(v.model, v.env, runs=400, t_max=1300, seed=v.seed)
        edges = np.linspace(0, 360, 25)
        rate = _rate_by_phase(result, v.env.period, bins=len(edges) - 1)
        yield kit.Histogram(edges, 1000 * rate, style="simulation", label="simulation", panel=1)
        yield kit.Number("switches", int(result.switched.sum()), label="switches in 400 runs")

    return island.explorer(
        alt="The exponent sinks and rises with the drive. The switching rate is a narrow peak near the "
        "drive's maximum, and the exact and simulated peaks come slightly later than that of Eq. 35.",
        controls=[kit.Slider("phase", phase, "ωt, phase (degrees)", 0, 360, step=5, play=True)],
        panels=[
            kit.Panel("q = n/N, density", "NS(q), exponent of reaching q", xlim=(0.2, 2.0), ylim=(-3, 36)),
            kit.Panel(_PHASE_AXIS, "r, switches per 1000 time units", xlim=(0, 360), ylim=(0, None)),
        ],
        fast=[barrier, formula],
        slow=master_equation,
        button=runs,
    )


def laplace_peak(*, epsilon: float = 0.03, N: int = 200) -> kit.Explorer:
    """The peak of the instantaneous rate beside Laplace's Gaussian, and the error of Eq. 36 against ε."""
    island = Island(strength(epsilon, 0.001, 0.245, step=None), size(N, 50, 3000), f0=0.4, omega=0.02)
    degrees, wider = np.linspace(-90, 270, 361), np.linspace(-180, 360, 541)
    amplitudes = np.concatenate([np.geomspace(0.001, 0.1, 25), np.linspace(0.11, 0.245, 16)])

    def error(model: Verhulst, epsilon: float) -> float:
        drive = model.sinusoid(epsilon=epsilon, omega=1.0)  # neither formula depends on ω
        average = theory.adiabatic_mean_time(model, drive, check=False)
        return average / theory.saddle_point_mean_time(model, drive, check=False)

    def peak(v: kit.Values) -> kit.Marks:
        rate = theory.instantaneous_rate(v.model, v.env, t=np.radians(degrees) / v.env.omega)
        rate = rate / theory.instantaneous_rate(v.model, v.env, t=v.env.period / 4)
        best = Verhulst(v.N, FIG_7.f0 * (1 + v.epsilon))
        sharpness = v.N * v.epsilon * math.sqrt(2 * FIG_7.f0 / (1 + v.epsilon)) * math.asin(best.delta)
        gaussian = np.exp(-sharpness * np.radians(wider - 90) ** 2 / 2)
        yield kit.Band(degrees, 0, rate, style="theory")
        yield kit.Line(degrees, rate, style="theory", label="Eq. 35, one period")
        yield kit.Line(wider, gaussian, style="theory2", label="Gaussian")
        ratio = error(v.model, v.epsilon)
        yield kit.Points(v.epsilon, ratio, style="theory2", panel=1)
        yield kit.Number("sharpness", sharpness, label="b")
        yield kit.Number("barrier", v.N * theory.action(best), label="NS*")
        yield kit.Number("ratio", ratio, label="Gaussian's whole area over the shaded area")

    def every_amplitude(v: kit.Values) -> kit.Marks:
        yield kit.HLine(1, panel=1)
        yield kit.Line(amplitudes, [error(v.model, e) for e in amplitudes], style="theory2", panel=1)

    return island.explorer(
        alt="A Gaussian lies almost on the peak of the instantaneous rate. The ratio of their areas is near "
        "1, except at very small amplitudes and close to the critical one.",
        panels=[
            kit.Panel(_PHASE_AXIS, "r/r*, relative rate", xlim=(-180, 360), ylim=(0, None)),
            kit.Panel("ε, amplitude", "Eq. 36 / Eq. 34", xlog=True, xlim=(8e-4, 0.3), ylim=(0.5, 2)),
        ],
        fast=[peak, every_amplitude],
    )


def survival_staircase(*, phase: int = 0, omega: float = 0.02, epsilon: float = 0.2) -> kit.Explorer:
    """The share of runs that have not switched, whose area is the mean time, beside exp(−rate·t) (N=200)."""
    island = Island(frequency(omega, 0.003, 0.1), strength(epsilon, 0.18, 0.24), N=200, f0=0.4)
    t = np.linspace(0, 2000, 1001)

    def formula(v: kit.Values) -> kit.Marks:
        yield kit.Band(t, 0, 1.05 * (v.env(t) > 0), style="drive", label="good season, φ > 0")
        hazard = cumulative_trapezoid(theory.instantaneous_rate(v.model, v.env, t=t), t, initial=0)
        yield kit.Line(t, np.exp(-hazard), style="theory", label="exp(−∫r dt), Eq. 35")
        yield kit.Number("period", v.env.period, label="period")

    def master_equation(v: kit.Values) -> kit.Marks:
        rate = exact.rate(v.model, v.env)
        yield kit.Line(t, np.exp(-rate * t), label="exp(−t × exact mean rate)", look={"linewidth": 1.8})
        yield kit.Number("inverse_rate", 1 / rate, label="exact 1/rate")
        yield kit.Number("mean_time", exact.mean_time(v.model, v.env), label="exact mean time")
        yield kit.Line(t[::2], exact.survival(v.model, v.env, t=t[::2]), style="exact", label="exact")

    def runs(v: kit.Values) -> kit.Marks:
        result = simulate.first_passage(v.model, v.env, runs=500, t_max=t[-1], seed=v.seed)
        yield kit.Line(t, result.survival(t), style="simulation", label="500 runs")

    return island.explorer(
        alt="Survival falls in steps, one in each good season, around the smooth exponential of the mean "
        "rate. Theory, the master equation and simulation show the same staircase.",
        controls=[kit.Slider("phase", phase, "ψ, starting phase (degrees)", 0, 360, step=15)],
        panels=[kit.Panel("t, time", "survival, share not yet switched", xlim=(0, 2000), ylim=(0, 1.05))],
        env=lambda v: FIG_7.sinusoid(epsilon=v.epsilon, omega=v.omega, phase=math.radians(v.phase)),
        fast=formula,
        slow=master_equation,
        button=runs,
    )


# The exercises' checks.

_SEASONS = FIG_7.sinusoid(epsilon=0.1, omega=0.02)


@exercise(then="The two rates differ by millions.")
def exercise_5_1() -> Answers:
    """The best and the worst moment."""
    best, worst, too_bad = (theory.action(FIG_7.replace(f0=f)) for f in (0.4 * 1.1, 0.4 * 0.9, 0.4 - 0.1))
    yield RIGHT, (FIG_7.N * best, FIG_7.N * worst)
    yield "Those are the actions; multiply by N.", (best, worst)
    yield "The immigration swings by εf₀, not by ε.", (0, FIG_7.N * too_bad)


@exercise(cases=[(1,), (5,), (20,)], then="That is Stirling's formula.")
def exercise_5_2(n: int) -> Answers:
    """A famous example."""
    peak, width = (n / math.e) ** n, math.sqrt(2 * math.pi * n)
    yield RIGHT, peak * width
    yield "That is the peak's height; multiply by its width.", peak
    yield "Substituting t = nz also turns dt into n·dz.", peak * width / n
    yield "A Gaussian's area has a factor of √(2π).", peak * math.sqrt(n)
    yield "That is n! itself; the question asks for Laplace's estimate.", math.gamma(n + 1)


@exercise(rel=0.04, then="The exponent is the same for all three waves; the prefactor goes as 1, √N and N.")
def exercise_5_3() -> Answers:
    """A peak with a corner.

    2b/r*, with r* from Eq. 35, and b from Eq. 36, whose time is √(2πb)/r*.

    Within 4%, the average of Eq. 34 by quadrature passes too.
    """
    sinusoid = theory.saddle_point_mean_time(FIG_7, _SEASONS, check=False)
    triangle = sinusoid**2 * theory.instantaneous_rate(FIG_7, _SEASONS, t=_SEASONS.period / 4) / math.pi
    yield RIGHT, triangle
    yield "That is the sinusoid's; this peak is no Gaussian.", sinusoid
    yield "The peak has two sides.", 2 * triangle


@exercise(rel=0.05, then="Half a period, as long as the wait spans many periods.")
def exercise_5_4() -> Answers:
    """A late start."""
    yield RIGHT, exact.mean_time(FIG_7, _SEASONS.replace(phase=math.pi)) - exact.mean_time(FIG_7, _SEASONS)
    yield "The rate stays the same, but the first chance comes later.", 0
    yield "The first peak moves by less than a whole period.", _SEASONS.period
    yield "The first peak was at a quarter of the period. Where is it now?", _SEASONS.period / 4


@exercise(then="The larger the population, the slower the drive must be.")
def exercise_5_5() -> Answers:
    """How slow is slow? The ω at which N times Eq. 33's term in ω² is ln 2, for both sizes."""
    slow, slower = (theory.slow_linear_correction(FIG_7, _SEASONS.replace(omega=x)) for x in (0.02, 0.01))
    per_omega_squared = np.array([200, 1600]) * (slow - slower) / (0.02**2 - 0.01**2)
    omega = np.sqrt(math.log(2) / per_omega_squared)
    yield RIGHT, omega
    yield "N times the term is in the exponent: set it to ln 2, and not to 2.", np.sqrt(2 / per_omega_squared)
    yield "Those are ω²; take the root.", omega**2
    yield "Those are ω/δ; give ω.", omega / FIG_7.delta


@exercise(
    cases=[(200, 0.4, 0.04), (200, 0.4, -0.05), (100, 0.3, 0.1)],
    then="With it, Eq. 34 covers slow seasons in the death rate too.",
)
def exercise_5_6(N: float, f0: float, phi: float) -> Answers:
    """Slow seasons in the death rate."""

    def rate(scale: float = N, coupling: str = "multiplicative") -> float:
        held = Pulse(amplitude=phi, duration=1, coupling=coupling)
        return float(theory.instantaneous_rate(Verhulst(scale, f0), held, t=0.5))

    yield RIGHT, rate()
    yield "That is the additive drive's rate.", rate(coupling="additive")
    yield "Every rate has a factor of 1 − φ left over.", rate() / (1 - phi)
    yield "The new scale is not N.", rate(N / (1 - phi))
    yield "That is the mean time; give the rate.", 1 / rate()
