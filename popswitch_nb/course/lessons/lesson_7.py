"""Notebook 7, "Beyond the paper": optimal paths under strong drives, and where each formula holds."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq, minimize_scalar
from scipy.special import i0e

from ... import Sinusoid, SquareWave, Verhulst, deterministic, exact, simulate, theory
from ..._support import Floats
from ...simulate.sampler import affordable
from ...views import kit
from ..answers import Exercise, FunctionAnswer, NumberAnswer, times
from . import symbols
from .lesson_4 import FIG_5, FITTED_FACTOR

__all__ = ["bent_path", "gathering_paths", "phase_of_switching", "validity_map"]


# The optimal path under a periodic drive, and the simulated switches that follow it.

_F0 = 0.42
_REFERENCE = Verhulst(100, _F0)  # the optimal path does not depend on N
_TIMES = np.linspace(-24, 24, 481)
_SIZES = (40, 160, 640)
_FAINT = {"alpha": 0.35, "linewidth": 0.7}
_TIME_LABEL = "t, time from a crest of the drive"


@dataclass(frozen=True)
class _Climb:
    """An optimal path, with t = 0 at the drive's time `crest`. It pushes hardest at the index `peak`."""

    action: float
    crest: float
    peak: int
    t: Floats
    q: Floats
    p: Floats


@functools.lru_cache(maxsize=32)
def _climb(env: Sinusoid | SquareWave) -> _Climb:
    path = theory.optimal_path(_REFERENCE, env)
    # A path that needs no luck may pass q₂ and return, periods before it leaves for good.
    peak = int(path.p.argmax() if path.action > 0 else np.flatnonzero(path.q <= _REFERENCE.q2)[-1])
    crest = env.period * (round(float(path.t[peak]) / env.period - 0.25) + 0.25)
    return _Climb(path.action, crest, peak, path.t - crest, path.q, path.p)


def _orbits(env: Sinusoid | SquareWave) -> Floats:
    """The stable and the unstable periodic solution of the rate equation, at `_TIMES`.

    The optimal path begins on the first. The drive is even about a crest, so reversing time there and
    replacing q by 2 − q (additive) or 2f₀/q (multiplicative) turns the first into the second.
    """
    climb, t = _climb(env), np.linspace(0, env.period, 121)
    from_there = env.replace(phase=env.omega * (climb.crest + climb.t[0]))
    q = deterministic.trajectory(_REFERENCE, from_there, t=t, q0=climb.q[0])
    stable = np.interp(_TIMES, climb.t[0] + t[:-1], q[:-1], period=env.period)
    return np.array([stable, 2 - stable[::-1] if env.coupling == "additive" else 2 * _F0 / stable[::-1]])


def _orbit_lines(env: Sinusoid | SquareWave, panel: int = 0, *, legend: bool = True) -> kit.Marks:
    for q, name, dashes in zip(_orbits(env), ("stable orbit", "unstable orbit"), ("-", ":"), strict=True):
        look = {"linewidth": 1.2, "linestyle": dashes}
        label = name if legend else ""
        yield kit.Line(_TIMES, q, style="deterministic", label=label, series=name, panel=panel, look=look)


def _departure(t: Floats, q: Floats, level: float) -> float:
    """The last time at which q is at or below the level; the first of all if it never is."""
    return float(t[q <= level].max(initial=t[0]))


def _escapes(
    model: Verhulst, v: kit.Values, *, most: int, fewest: int, window: float, samples: int = 201
) -> simulate.SwitchingPaths:
    """The last stretch of as many switches as one press of the button can afford."""

    def run(runs: int) -> simulate.SwitchingPaths:
        return simulate.switching_paths(model, v.env, runs=runs, window=window, samples=samples, seed=v.seed)

    return affordable(run, seconds=symbols.SECONDS, most=most, fewest=fewest)


def _switches(model: Verhulst, v: kit.Values, *, most: int) -> tuple[Floats, float]:
    """Simulated q at `_TIMES`, a row for each run, and their median distance from the path in mid-climb.

    A run is moved by whole periods only, which leaves the drive as it was, so that it leaves the low state
    for good in the same period as the path. The threshold is no guide: runs linger on the barrier.
    """
    climb, period = _climb(v.env), v.env.period
    level = (climb.q.min() + climb.q[climb.peak :].min()) / 2
    leaves = climb.crest + _departure(climb.t, climb.q, level)
    found = _escapes(model, v, most=most, fewest=10, window=80 + period, samples=1201)
    middle = climb.p >= climb.p.max() / 2
    rows, distances = [], []
    for end, q in zip(found.times, found.n / model.N, strict=True):
        t = end + found.t
        crest = climb.crest + period * round((_departure(t, q, level) - leaves) / period)
        rows.append(np.interp(crest + _TIMES, t[t >= 0], q[t >= 0], left=np.nan, right=np.nan))
        distances.append(np.interp(crest + climb.t[middle], t, q) - climb.q[middle])
    return np.array(rows), float(np.median(np.abs(distances)))


@kit.explorer
def bent_path(
    *,
    epsilon: float = 0.3,
    omega: float = 0.4,
    N: int = 160,
    wave: str = "sinusoid",
    coupling: str = "additive",
) -> kit.Explorer:
    """The optimal path under a drive of any strength and speed, over simulated switches, for f₀ = 0.42."""

    def environment(v: kit.Values) -> Sinusoid | SquareWave:
        make = _REFERENCE.sinusoid if v.wave == "sinusoid" else _REFERENCE.square_wave
        return make(epsilon=v.epsilon, omega=v.omega, coupling=v.coupling)

    def undriven(v: kit.Values) -> kit.Marks:
        calm = theory.escape_path(_REFERENCE)
        yield kit.Line(calm.q, calm.p, style="theory2", label="no drive, Eq. 6", panel=1)

    def optimal(v: kit.Values) -> kit.Marks:
        yield kit.Line(_TIMES, v.env(_TIMES + v.env.period / 4), style="drive", label="drive φ")
        climb = _climb(v.env)
        yield kit.Line(climb.t, climb.q, style="theory", label="optimal path")
        yield kit.Line(climb.q, climb.p, style="theory", label="optimal path", panel=1)
        if climb.action == 0:
            yield kit.Caption("The drive alone carries the population over: p = 0, and no luck is needed.")
        else:
            yield from _orbit_lines(v.env)
        yield kit.Number("action", climb.action, label="S")
        yield kit.Number("relative_action", climb.action / theory.action(_REFERENCE), label="S/S₀")

    def runs(v: kit.Values) -> kit.Marks:
        q, _ = _switches(v.model, v, most=30)
        yield kit.Line(_TIMES, q, style="simulation", label="switches", look=_FAINT)
        yield kit.Number("runs", len(q), label="runs")

    return kit.Explorer(
        alt="Simulated switches follow an optimal path that climbs while the drive is high.",
        controls=[
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.02, 0.6, step=0.02),
            kit.Slider("omega", omega, "ω, frequency", 0.15, 2.0, log=True),
            kit.Slider("N", N, "N, population scale", 40, 320, step=20),
            kit.Choice("wave", wave, "waveform", ["sinusoid", "square wave"]),
            kit.Choice("coupling", coupling, "coupling", ["additive", "multiplicative"]),
        ],
        panels=[
            kit.Panel(_TIME_LABEL, "q, population", xlim=(-24, 24), ylim=(-0.3, 2.5), width=1.7),
            kit.Panel("q, population", "p, momentum", xlim=(0.2, 2), ylim=(-0.005, 0.1)),
        ],
        model=lambda v: Verhulst(v.N, _F0),
        env=environment,
        fast=[undriven, optimal],
        button=runs,
        pressed=True,
    )


@kit.explorer
def gathering_paths(*, epsilon: float = 0.46) -> kit.Explorer:
    """Switches at three sizes round one optimal path, for f₀ = 0.42 and ω = 0.4.

    The drive is strong, so that the action is small and plain runs switch even at N = 640.
    """

    def optimal(v: kit.Values) -> kit.Marks:
        climb = _climb(v.env)
        for panel in range(len(_SIZES)):
            yield kit.Line(climb.t, climb.q, style="theory", series="optimal path", panel=panel)
            if climb.action > 0:
                yield from _orbit_lines(v.env, panel, legend=False)
        yield kit.Caption("Dashed: the optimal path, from the stable orbit (solid) to the unstable (dotted).")
        yield kit.Caption("Thin: switches, at a median distance d(N) in mid-climb.")

    def runs(v: kit.Values) -> kit.Marks:
        for panel, N in enumerate(_SIZES):
            q, distance = _switches(Verhulst(N, _F0), v, most=64)
            yield kit.Line(_TIMES, q[:40], style="simulation", look=_FAINT, panel=panel)
            yield kit.Number(f"distance_{N}", distance, label=f"d({N})")

    return kit.Explorer(
        alt="Simulated switches gather ever more tightly round the optimal path as N grows from 40 to 640.",
        controls=[kit.Slider("epsilon", epsilon, "ε, amplitude", 0.46, 0.54, step=0.02)],
        panels=[
            kit.Panel("t, time from a crest", "q, density", title=f"N = {N}", xlim=(-10, 15), ylim=(0, 2.5))
            for N in _SIZES
        ],
        env=lambda v: _REFERENCE.sinusoid(epsilon=v.epsilon, omega=0.4),
        fast=optimal,
        button=runs,
        pressed=True,
    )


# At which phase of the drive do switches happen?

_DEGREES = np.linspace(0, 360, 121)
_WINDOW = 60.0  # several times the length of a climb


def _histogram(t: Floats, period: float, panel: int) -> kit.Histogram:
    heights, edges = np.histogram(t / period % 1, bins=20, range=(0, 1), density=True)
    return kit.Histogram(360 * edges, heights, style="simulation", label="simulation", panel=panel)


@kit.explorer
def phase_of_switching(*, epsilon: float = 0.1, omega: float = 0.2, N: int = 100) -> kit.Explorer:
    """The phase of the seasons at which runs are halfway up, and at which they arrive, for f₀ = 0.42."""

    def good_season(_: kit.Values) -> kit.Marks:
        for panel in (0, 1):
            yield kit.Span(0, 180, style="drive", panel=panel, look={"alpha": 0.1})
            yield kit.VLine(90, panel=panel)
        yield kit.Caption("Shaded: the good season, with its crest dotted. A density of 1 is no preference.")

    def linear_theory(v: kit.Values) -> kit.Marks:
        exponent = -v.N * theory.linear_correction(v.model, v.env, t0=np.radians(_DEGREES) / v.omega)
        weight = np.exp(exponent - exponent.max())
        yield kit.Line(_DEGREES, weight / weight[:-1].mean(), style="theory", label="linear theory")
        yield kit.Number("x", float(exponent.max()), label="x = N|ΔS|")

    def master_equation(v: kit.Values) -> kit.Marks:
        # The runs that are left thin out through a period, so the density steps up at 360°. Stop short of it.
        phases = np.radians(np.minimum(_DEGREES, 359.999))
        density = 2 * np.pi * exact.phase_density(v.model, v.env, phase=phases)
        if exact.mean_time(v.model, v.env) < 5 * v.env.period:
            yield kit.Caption("Runs last only a few periods here, which favours the early phases.")
        yield kit.Line(_DEGREES, density, style="exact", label="exact", panel=1)
        yield kit.Number("arrival", _DEGREES[density.argmax()], label="likeliest arrival (degrees)")

    def runs(v: kit.Values) -> kit.Marks:
        found = _escapes(v.model, v, most=1000, fewest=100, window=_WINDOW)
        # Noise takes a run to and fro across n = N. The time spent above it favours no single crossing.
        has_left = np.logical_and.accumulate(found.n[:, ::-1] > v.model.start, axis=1)[:, ::-1]
        time_above = (has_left & (found.n > v.N)).sum(axis=1) * (found.t[1] - found.t[0])
        yield _histogram(found.times - time_above, v.env.period, panel=0)
        yield _histogram(found.times, v.env.period, panel=1)
        yield kit.Number("runs", len(found.times), label="runs")

    return kit.Explorer(
        alt="Runs are halfway up soon after the crest of the drive, as linear theory says, and reach the "
        "threshold much later, as the master equation says.",
        controls=[
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.02, 0.3, step=0.02),
            kit.Slider("omega", omega, "ω, frequency", 0.05, 1.0, log=True),
            kit.Slider("N", N, "N, population scale", 60, 120, step=10),
        ],
        panels=[
            kit.Panel("ωt, phase (degrees)", "density of runs", title=title, xlim=(0, 360), ylim=(0, None))
            for title in ("Halfway up, n = N", "At the threshold, n = 3N")
        ],
        model=lambda v: Verhulst(v.N, 0.42),
        env=lambda v: v.model.sinusoid(epsilon=v.epsilon, omega=v.omega),
        fast=[good_season, linear_theory],
        slow=master_equation,
        button=runs,
        pressed=True,
    )


# Where in the plane of amplitude and frequency each formula is within a factor of two of exact.

# The master equation is solved at these nodes, which crowd where ln τ bends. A speed is ω/δ.
_EPSILON_NODES = (0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.21, 0.27, 0.37, 0.53, 0.8)
_SPEED_NODES = (0.03, 0.08, 0.18, 0.35, 0.6, 0.9, 1.3, 1.9, 2.8, 5.0, 10.0)
_EPSILONS = np.geomspace(_EPSILON_NODES[0], _EPSILON_NODES[-1], 60)
_SPEEDS = np.geomspace(_SPEED_NODES[0], _SPEED_NODES[-1], 60)
_FORMULAS = ("no drive, Eq. 10", "linear, Eq. 32", "adiabatic, Eq. 34", "Bessel", "fast drive")
_TITLES = (*_FORMULAS, "any of the five")


def _seasons(model: Verhulst, epsilon: float, speed: float) -> Sinusoid:
    return model.sinusoid(epsilon=epsilon, omega=speed * model.delta)


@functools.lru_cache(maxsize=4096)
def _log_exact(N: int, epsilon: float, speed: float) -> float:
    model = FIG_5.replace(N=N)
    return exact.log_mean_time(model, _seasons(model, epsilon, speed))


def _log_formulas(model: Verhulst, epsilons: Floats, speeds: Floats) -> Floats:
    """ln τ as [formula, amplitude, speed], and NaN where undefined. Each formula separates in ε and ω."""
    units = [_seasons(model, 1.0, speed) for speed in speeds]
    x = -model.N * np.outer(epsilons, [theory.linear_correction(model, unit) for unit in units])
    fast = model.N * np.outer(epsilons**2, [theory.fast_correction(model, unit) for unit in units])
    adiabatic = functools.partial(theory.adiabatic_mean_time, model, check=False)
    slow = kit.where_defined(lambda epsilon: adiabatic(_seasons(model, epsilon, 1.0)), epsilons)
    calm = theory.log_mean_time(model, check=False)
    logs = calm, calm - x, np.log(slow)[:, None], calm - x - np.log(i0e(x)), calm + fast
    return np.array(np.broadcast_arrays(*logs))


def _in_words(log_ratio: float) -> str:
    if math.isnan(log_ratio):
        return "undefined"
    return kit.pretty(math.exp(log_ratio), 2) if log_ratio > -20 else "far too small"


@kit.explorer
def validity_map(*, N: int = 200, epsilon: float = 0.1, speed: float = 0.9) -> kit.Explorer:
    """Where each formula for the mean time is within a factor of two of the master equation.

    The drive is an additive sinusoid, f₀ = 0.4, and `speed` is ω/δ. The dot starts near Fig. 5's point.
    The regions interpolate ln τ between 121 exact solutions; the numbers at the dot are solved for there.
    """
    axes = kit.Panel(
        "ω/δ, frequency", "ε, amplitude", xlim=(0.03, 10), ylim=(0.01, 0.8), xlog=True, ylog=True
    )

    def dot(v: kit.Values) -> kit.Marks:
        critical = theory.critical_amplitude(FIG_5) / FIG_5.f0
        for panel in range(len(_TITLES)):
            yield kit.HLine(critical, panel=panel)
            yield kit.Points(v.speed, v.epsilon, style="exact", panel=panel)
        yield kit.Caption("The top row is the paper's. The dotted line is the critical amplitude.")

    def at_the_dot(v: kit.Values) -> kit.Marks:
        logs = _log_formulas(v.model, np.array([v.epsilon]), np.array([v.speed])).ravel()
        ratios = zip(_FORMULAS, logs - _log_exact(v.N, v.epsilon, v.speed), strict=True)
        words = "; ".join(f"{name.partition(',')[0]} {_in_words(ratio)}" for name, ratio in ratios)
        yield kit.Caption(f"Formula/exact at the dot: {words}.")

    def regions(v: kit.Values) -> kit.Marks:
        rows = []
        for amplitude in _EPSILON_NODES:
            rows.append([_log_exact(v.N, amplitude, ratio) for ratio in _SPEED_NODES])
            yield kit.Limits()  # draws nothing, but lets a move of the slider stop this work
        spline = RectBivariateSpline(np.log(_EPSILON_NODES), np.log(_SPEED_NODES), rows)
        errors = _log_formulas(v.model, _EPSILONS, _SPEEDS) - spline(np.log(_EPSILONS), np.log(_SPEEDS))
        good = np.abs(errors) <= math.log(2)
        for panel, (title, region) in enumerate(zip(_TITLES, [*good, good.any(axis=0)], strict=True)):
            z, classes = np.where(region, 0.0, np.nan), {"within a factor of 2": "theory"}
            yield kit.HeatMap(_SPEEDS, _EPSILONS, z, classes=classes, series=title, panel=panel)

    return kit.Explorer(
        alt="Six maps of amplitude against frequency. Each formula holds in its own region, and none holds "
        "for a strong drive of low or intermediate frequency.",
        controls=[
            kit.Slider("N", N, "N, population scale", 50, 200, step=50),
            kit.Slider("epsilon", epsilon, "ε, amplitude at the dot", 0.01, 0.8, log=True),
            kit.Slider("speed", speed, "ω/δ, frequency at the dot", 0.03, 10.0, log=True),
        ],
        panels=[replace(axes, title=title) for title in _TITLES],
        columns=3,
        size=(8.4, 6.2),
        model=lambda v: FIG_5.replace(N=v.N),
        env=lambda v: _seasons(v.model, v.epsilon, v.speed),
        fast=dot,
        slow=[at_the_dot, regions],
    )


# The exercises' checks.

_FIG_8 = Verhulst(250, 0.42)


def _fitting_x() -> float:
    return float(brentq(lambda x: 1 / i0e(x) - FITTED_FACTOR, 0, 10))


def _amplitude(x: float, N: int = 800) -> float:
    """The ε at which N|ΔS| is x, for Fig. 5's drive."""
    model = FIG_5.replace(N=N)
    return -x / (N * float(theory.linear_correction(model, model.sinusoid(epsilon=1, omega=0.4))))


def _square_over_sine() -> float:
    square, sine = (make(epsilon=0.2, omega=5) for make in (_FIG_8.square_wave, _FIG_8.sinusoid))
    return theory.fast_correction(_FIG_8, square) / theory.fast_correction(_FIG_8, sine)


@functools.cache
def _breakdown(factor: float = 2.0, coupling: str = "additive") -> float:
    """The ε at which the exact mean time is `factor` times the fast-drive formula's."""

    def excess(epsilon: float) -> float:
        drive = _FIG_8.sinusoid(epsilon=epsilon, omega=1, coupling=coupling)
        formula = theory.log_mean_time(_FIG_8) + _FIG_8.N * theory.fast_correction(_FIG_8, drive)
        return exact.log_mean_time(_FIG_8, drive) - formula - math.log(factor)

    return float(brentq(excess, 0.5, 1, xtol=1e-4))


def _hamiltonian(p: float, birth: float, death: float) -> float:
    return birth * math.expm1(p) + death * math.expm1(-p)


def _momentum(speed: float, birth: float, death: float) -> float:
    """The p that maximises p·q̇ − H, found without the quadratic formula that the student uses."""
    return float(minimize_scalar(lambda p: _hamiltonian(p, birth, death) - p * speed, tol=1e-12).x)


def _lagrangian(speed: float, birth: float, death: float, sign: float = -1) -> float:
    p = _momentum(speed, birth, death)
    return p * speed + sign * _hamiltonian(p, birth, death)


@functools.cache
def _harmless_amplitude(N: int = 800) -> float:
    """The ε at which a slow drive halves the mean time."""
    model = FIG_5.replace(N=N)
    half = exact.log_mean_time(model) - math.log(2)

    def excess(epsilon: float) -> float:
        return exact.log_mean_time(model, model.sinusoid(epsilon=epsilon, omega=0.03 * model.delta)) - half

    return float(brentq(excess, 1 / N, 10 / N, rtol=1e-3))


def _shaking_integral(delta: float, coupling: str = "multiplicative") -> float:
    """−ΔS/⟨Φ²⟩ under a fast drive."""
    model = Verhulst(100, (1 - delta**2) / 2)
    drive = model.sinusoid(epsilon=0.1, omega=10, coupling=coupling)
    return -theory.fast_correction(model, drive) / ((drive.amplitude / drive.omega) ** 2 / 2)


EXERCISES: dict[str, Exercise] = {
    "7.1": NumberAnswer(
        right=lambda: _amplitude(_fitting_x()),
        rel=0.03,
        mistakes={
            "That is x; now find the ε that gives it.": _fitting_x,
            "That is for N = 200, and x has a factor of N.": lambda: _amplitude(_fitting_x(), N=200),
            "That is the amplitude εf₀; the question asks for ε.": lambda: 0.4 * _amplitude(_fitting_x()),
            "√(2πx) holds only for large x; use I₀.": lambda: _amplitude(FITTED_FACTOR**2 / (2 * math.pi)),
        },
        then="Four times the population needs a quarter of the amplitude.",
    ),
    "7.2": NumberAnswer(
        right=_square_over_sine,
        rel=0.01,
        mistakes={
            "That compares ⟨φ²⟩; what counts is ⟨Φ²⟩, of the integral.": lambda: 2,
            "That compares the first harmonics, and this effect is quadratic.": lambda: 4 / math.pi,
            "That is the first harmonic alone; the others add a little.": lambda: 16 / math.pi**2,
            "Φ must have a mean of zero: centre the triangle.": times(4, _square_over_sine),
        },
        then="It holds for either coupling, and for any model.",
    ),
    "7.3": NumberAnswer(
        right=_breakdown,
        mistakes={
            "There the formula is exact; go on to a factor of two.": lambda: _breakdown(1.0),
            "That is for the multiplicative drive.": lambda: _breakdown(coupling="multiplicative"),
            "That is ε_c, which limits only slow drives.": lambda: (
                theory.critical_amplitude(_FIG_8) / _FIG_8.f0
            ),
        },
        then="The shake then spans most of the way to the barrier, too much for Step 3.",
    ),
    "7.4": FunctionAnswer(
        right=lambda speed, birth, death: _lagrangian(speed, birth, death),
        cases=[(0.08, 0.92, 1.0), (0.5, 0.6, 0.6), (-0.3, 1.5, 1.2), (-0.08, 0.92, 1.0)],
        absolute=1e-7,
        mistakes={
            "That is p; L is p·q̇ − H.": _momentum,
            "H is 0 only on special paths; subtract it.": lambda v, b, d: _lagrangian(v, b, d, sign=0),
            "Subtract H; do not add it.": lambda v, b, d: _lagrangian(v, b, d, sign=1),
            "Births go with exp(p), and deaths with exp(−p).": lambda v, b, d: _lagrangian(v, d, b),
        },
        then="It vanishes at q̇ = λ − μ, and nowhere else.",
    ),
    "7.5": NumberAnswer(
        right=_harmless_amplitude,
        rel=0.03,
        mistakes={
            "That is for N = 200.": lambda: _harmless_amplitude(200),
            "That is the amplitude εf₀; the question asks for ε.": times(FIG_5.f0, _harmless_amplitude),
        },
        then="The edge of the region is a line of constant x, so its ε goes as 1/N.",
    ),
    "7.6": FunctionAnswer(
        right=lambda delta: _shaking_integral(delta),
        cases=[(0.2,), (0.4,), (0.8,)],
        mistakes={
            "That is for the additive drive.": lambda delta: _shaking_integral(delta, "additive"),
            "The average of exp(±Φ) is 1 + ⟨Φ²⟩/2: mind the half.": times(2, _shaking_integral),
            "That is the limit of small δ; the integral of λ − q is missing.": lambda delta: delta,
        },
        then="For small δ it equals the additive one.",
    ),
}
