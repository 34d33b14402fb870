"""Notebook 5, "Slow seasons": the rate of a frozen environment, and its average (Eqs. 34 to 39)."""

import math

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ... import Pulse, Verhulst, exact, simulate, theory
from ..._support import Floats
from ...views import kit
from ..answers import Exercise, FunctionAnswer, NumberAnswer, times

__all__ = ["breathing_barrier", "laplace_peak", "survival_staircase"]

FIG_7 = Verhulst(200, 0.4)
_PHASE_AXIS = "ωt, phase of the drive (degrees)"


def _landscape(model: Verhulst) -> tuple[Floats, Floats]:
    """q, and N∫p₀ dq from the stable point to q."""
    q = np.linspace(0.2, 2.0, 181)
    cost = model.N * cumulative_trapezoid(theory.momentum(model, q=q), q, initial=0)
    return q, cost - np.interp(model.q1, q, cost)


def _rate_by_phase(times: Floats, t_max: float, period: float, *, bins: int) -> Floats:
    """The switches in each bin of the period, over the time that unswitched runs spent in that bin."""
    edges = np.linspace(0, period, bins + 1)
    switches = np.histogram(times[np.isfinite(times)] % period, edges)[0]
    cycles, rest = np.divmod(np.minimum(times, t_max), period)
    exposure = cycles.sum() * edges[1] + np.clip(rest[:, None] - edges[:-1], 0, edges[1]).sum(axis=0)
    return np.asarray(np.divide(switches, exposure, out=np.zeros(bins), where=exposure > 0))


@kit.explorer
def breathing_barrier(*, phase: int = 45, epsilon: float = 0.18, omega: float = 0.02) -> kit.Explorer:
    """The exponent frozen at one phase, and the rate in a period: Eq. 35, exact and simulated (N=200)."""
    model = FIG_7
    degrees = np.linspace(0, 360, 181)

    def barrier(v: kit.Values) -> kit.Marks:
        t = math.radians(v.phase) / v.omega
        frozen = Verhulst(model.N, FIG_7.f0 + float(v.env(t)))
        yield kit.Line(*_landscape(model), label="no drive")
        yield kit.Line(*_landscape(frozen), style="theory", label="frozen at this phase")
        height = model.N * theory.action(frozen)
        yield kit.Points(frozen.q1, 0, style="theory")
        yield kit.Points(frozen.q2, height, style="theory", hollow=True)
        rate = theory.instantaneous_rate(model, v.env, t=t)
        yield kit.Points(v.phase, 1000 * rate, style="theory", panel=1)
        yield kit.Number("kappa", frozen.delta, label="κ")
        yield kit.Number("barrier", height, label="NS")

    def formula(v: kit.Values) -> kit.Marks:
        rate = theory.instantaneous_rate(model, v.env, t=np.radians(degrees) / v.omega)
        yield kit.VLine(90, style="drive", label="crest", panel=1, look={"linewidth": 1})
        yield kit.Line(degrees, 1000 * rate, style="theory", label="Eq. 35", panel=1)
        yield kit.Number("adiabatic_rate", rate[:-1].mean(), label="Eq. 34's rate")

    def master_equation(v: kit.Values) -> kit.Marks:
        period = v.env.period
        t = period * (math.ceil(30 / model.delta / period) + degrees / 360)  # once the start is forgotten
        rate = exact.switching_density(model, v.env, t=t) / (1 - exact.probability(model, v.env, t=t))
        yield kit.Line(degrees, 1000 * rate, style="exact", label="exact", panel=1)
        yield kit.Number("rate", exact.rate(model, v.env), label="exact mean rate")

    def runs(v: kit.Values) -> kit.Marks:
        result = simulate.first_passage(model, v.env, runs=400, t_max=1300, seed=v.seed)
        edges = np.linspace(0, 360, 25)
        rate = _rate_by_phase(result.times, result.t_max, v.env.period, bins=len(edges) - 1)
        yield kit.Histogram(edges, 1000 * rate, style="simulation", label="simulation", panel=1)
        yield kit.Number("switches", int(result.switched.sum()), label="switches in 400 runs")

    return kit.Explorer(
        alt="The exponent sinks and rises with the drive. The switching rate is a narrow peak near the "
        "drive's maximum, and the exact and simulated peaks come slightly later than that of Eq. 35.",
        controls=[
            kit.Slider("phase", phase, "ωt, phase (degrees)", 0, 360, step=5, play=True),
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.15, 0.2, step=0.01),
            kit.Slider("omega", omega, "ω, frequency", 0.005, 0.2, log=True),
        ],
        panels=[
            kit.Panel("q = n/N, population", "NS(q), exponent of reaching q", xlim=(0.2, 2.0), ylim=(-3, 36)),
            kit.Panel(_PHASE_AXIS, "r, switches per 1000 time units", xlim=(0, 360), ylim=(0, None)),
        ],
        model=lambda v: model,
        env=lambda v: model.sinusoid(epsilon=v.epsilon, omega=v.omega),
        fast=[barrier, formula],
        slow=master_equation,
        button=runs,
        pressed=True,
    )


@kit.explorer
def laplace_peak(*, epsilon: float = 0.03, N: int = 200) -> kit.Explorer:
    """The peak of the instantaneous rate beside Laplace's Gaussian, and the error of Eq. 36 against ε."""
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

    return kit.Explorer(
        alt="A Gaussian lies almost on the peak of the instantaneous rate. The ratio of their areas is near "
        "1, except at very small amplitudes and close to the critical one.",
        controls=[
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.001, 0.245, log=True),
            kit.Slider("N", N, "N, population scale", 50, 3000, log=True),
        ],
        panels=[
            kit.Panel(_PHASE_AXIS, "r/r*, relative rate", xlim=(-180, 360), ylim=(0, None)),
            kit.Panel("ε, amplitude", "Eq. 36 / Eq. 34", xlog=True, xlim=(8e-4, 0.3), ylim=(0.5, 2)),
        ],
        model=lambda v: FIG_7.replace(N=v.N),
        env=lambda v: v.model.sinusoid(epsilon=v.epsilon, omega=0.02),
        fast=[peak, every_amplitude],
    )


@kit.explorer
def survival_staircase(*, phase: int = 0, omega: float = 0.02, epsilon: float = 0.2) -> kit.Explorer:
    """The share of runs that have not switched, whose area is the mean time, beside exp(−rate·t) (N=200)."""
    model = FIG_7
    t = np.linspace(0, 2000, 1001)

    def formula(v: kit.Values) -> kit.Marks:
        yield kit.Band(t, 0, 1.05 * (v.env(t) > 0), style="drive", label="good season, φ > 0")
        hazard = cumulative_trapezoid(theory.instantaneous_rate(model, v.env, t=t), t, initial=0)
        yield kit.Line(t, np.exp(-hazard), style="theory", label="exp(−∫r dt), Eq. 35")
        yield kit.Number("period", v.env.period, label="period")

    def master_equation(v: kit.Values) -> kit.Marks:
        rate = exact.rate(model, v.env)
        yield kit.Line(t, np.exp(-rate * t), label="exp(−t × exact mean rate)", look={"linewidth": 1.8})
        yield kit.Number("inverse_rate", 1 / rate, label="exact 1/rate")
        yield kit.Number("mean_time", exact.mean_time(model, v.env), label="exact mean time")
        yield kit.Line(t[::2], 1 - exact.probability(model, v.env, t=t[::2]), style="exact", label="exact")

    def runs(v: kit.Values) -> kit.Marks:
        result = simulate.first_passage(model, v.env, runs=500, t_max=t[-1], seed=v.seed)
        yield kit.Line(t, result.survival(t), style="simulation", label="500 runs")

    return kit.Explorer(
        alt="Survival falls in steps, one in each good season, around the smooth exponential of the mean "
        "rate. Theory, the master equation and simulation show the same staircase.",
        controls=[
            kit.Slider("phase", phase, "ψ, starting phase (degrees)", 0, 360, step=15),
            kit.Slider("omega", omega, "ω, frequency", 0.003, 0.1, log=True),
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.18, 0.24, step=0.01),
        ],
        panels=[kit.Panel("t, time", "survival, share not yet switched", xlim=(0, 2000), ylim=(0, 1.05))],
        model=lambda v: model,
        env=lambda v: model.sinusoid(epsilon=v.epsilon, omega=v.omega, phase=math.radians(v.phase)),
        fast=formula,
        slow=master_equation,
        button=runs,
        pressed=True,
    )


# The exercises' checks.


def _exponent(f: float) -> float:
    return FIG_7.N * theory.action(FIG_7.replace(f0=f))


def _stirling(n: float) -> float:
    return math.sqrt(2 * math.pi * n) * math.pow(n / math.e, n)


def _triangle_time() -> float:
    """2b/r*, with r* from Eq. 35, and b from Eq. 36, whose time is √(2πb)/r*."""
    peak_rate = _frozen_rate(FIG_7.N, FIG_7.f0, 0.1 * FIG_7.f0, "additive")
    return _sinusoid_time() ** 2 * peak_rate / math.pi


def _sinusoid_time() -> float:
    return theory.saddle_point_mean_time(FIG_7, FIG_7.sinusoid(epsilon=0.1, omega=0.02), check=False)


def _delay() -> float:
    early = FIG_7.sinusoid(epsilon=0.1, omega=0.02)
    return exact.mean_time(FIG_7, early.replace(phase=math.pi)) - exact.mean_time(FIG_7, early)


def _fastest(log_factor: float = math.log(2)) -> list[float]:
    """The ω at which N times Eq. 33's term in ω² is `log_factor`, for both sizes."""
    drives = (FIG_7.sinusoid(epsilon=0.1, omega=omega) for omega in (0.02, 0.01))
    slow, slower = (theory.slow_linear_correction(FIG_7, drive) for drive in drives)
    per_omega_squared = (slow - slower) / (0.02**2 - 0.01**2)
    return [math.sqrt(log_factor / (N * per_omega_squared)) for N in (200, 1600)]


def _frozen_rate(N: float, f0: float, phi: float, coupling: str = "multiplicative") -> float:
    held = Pulse(amplitude=phi, duration=1, coupling=coupling)
    return float(theory.instantaneous_rate(Verhulst(N, f0), held, t=0.5))


EXERCISES: dict[str, Exercise] = {
    "5.1": NumberAnswer(
        right=lambda: (_exponent(0.4 * 1.1), _exponent(0.4 * 0.9)),
        mistakes={
            "Those are the actions; multiply by N.": lambda: (_exponent(0.44) / 200, _exponent(0.36) / 200),
            "The immigration swings by εf₀, not by ε.": lambda: (0, _exponent(0.3)),
        },
        then="The two rates differ by millions.",
    ),
    "5.2": FunctionAnswer(
        right=_stirling,
        cases=[(1,), (5,), (20,)],
        mistakes={
            "That is the peak's height; multiply by its width.": lambda n: math.pow(n / math.e, n),
            "Substituting t = nz also turns dt into n·dz.": lambda n: _stirling(n) / n,
            "A Gaussian's area has a factor of √(2π).": times(1 / math.sqrt(2 * math.pi), _stirling),
            "That is n! itself; the question asks for Laplace's estimate.": lambda n: math.gamma(n + 1),
        },
        then="That is Stirling's formula.",
    ),
    "5.3": NumberAnswer(
        right=_triangle_time,
        rel=0.04,  # the average of Eq. 34 by quadrature passes too
        mistakes={
            "That is the sinusoid's; this peak is no Gaussian.": _sinusoid_time,
            "The peak has two sides.": times(2, _triangle_time),
        },
        then="The exponent is the same for all three waves; the prefactor goes as 1, √N and N.",
    ),
    "5.4": NumberAnswer(
        right=_delay,
        rel=0.05,
        mistakes={
            "The rate stays the same, but the first chance comes later.": lambda: 0,
            "The first peak moves by less than a whole period.": lambda: 2 * math.pi / 0.02,
            "The first peak was at a quarter of the period. Where is it now?": lambda: math.pi / 2 / 0.02,
        },
        then="Half a period, as long as the wait spans many periods.",
    ),
    "5.5": NumberAnswer(
        right=_fastest,
        mistakes={
            "N times the term is in the exponent: set it to ln 2, and not to 2.": lambda: _fastest(2),
            "Those are ω²; take the root.": lambda: [omega**2 for omega in _fastest()],
            "Those are ω/δ; give ω.": times(1 / FIG_7.delta, _fastest),
        },
        then="The larger the population, the slower the drive must be.",
    ),
    "5.6": FunctionAnswer(
        right=lambda N, f0, phi: _frozen_rate(N, f0, phi),
        cases=[(200, 0.4, 0.04), (200, 0.4, -0.05), (100, 0.3, 0.1)],
        mistakes={
            "That is the additive drive's rate.": lambda N, f0, phi: _frozen_rate(N, f0, phi, "additive"),
            "Every rate has a factor of 1 − φ left over.": lambda N, f0, phi: (
                _frozen_rate(N, f0, phi) / (1 - phi)
            ),
            "The new scale is not N.": lambda N, f0, phi: _frozen_rate(N / (1 - phi), f0, phi),
            "That is the mean time; give the rate.": lambda N, f0, phi: 1 / _frozen_rate(N, f0, phi),
        },
        then="With it, Eq. 34 covers slow seasons in the death rate too.",
    ),
}
