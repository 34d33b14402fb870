"""Notebook 7, "Beyond the paper": optimal paths under strong drives, and where each formula holds."""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq, minimize_scalar
from scipy.special import i0e

from ... import Sinusoid, SquareWave, Verhulst, deterministic, exact, theory
from ..._support import Floats
from ...theory.common import Path
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from . import common
from .common import Island, couplings, critical_epsilon, frequency, seasons_at, size, strength, waveforms
from .lesson_4 import DEGREES, FIG_5, FITTED_FACTOR, exponent_change, square_over_sine

# The optimal path under a periodic drive, and the simulated switches that follow it.

_F0 = 0.42
_REFERENCE = Verhulst(100, _F0)  # the optimal path does not depend on N
_TIMES = np.linspace(-24, 24, 481)
_SIZES = (40, 160, 640)
_FAINT = {"alpha": 0.35, "linewidth": 0.7}
_TIME_LABEL = "t, time from a crest of the drive"


def _turning_point(path: Path) -> int:
    """The index at which the path pushes hardest.

    One that needs no luck may pass q₂ and return, periods before it leaves for good: take its last pass.
    """
    return int(path.p.argmax() if path.action > 0 else np.flatnonzero(path.q <= _REFERENCE.q2)[-1])


@functools.lru_cache(maxsize=32)
def _climb(env: Sinusoid | SquareWave) -> Path:
    """The optimal path, with t = 0 at the crest that is nearest to its turning point."""
    path = theory.optimal_path(_REFERENCE, env)
    crest = env.period * (round(path.t[_turning_point(path)] / env.period - 0.25) + 0.25)
    return replace(path, t=path.t - crest)


def _orbits(env: Sinusoid | SquareWave, panel: int = 0, *, legend: bool = True) -> kit.Marks:
    """The stable and the unstable periodic solution of the rate equation.

    The optimal path begins on the first. The drive is even about a crest, so reversing time there and
    replacing q by 2 − q (additive) or 2f₀/q (multiplicative) turns the first into the second.
    """
    climb = _climb(env)
    from_there = env.replace(phase=math.pi / 2 + env.omega * climb.t[0])
    t = (_TIMES - climb.t[0]) % env.period
    stable = deterministic.trajectory(_REFERENCE, from_there, t=t, q0=climb.q[0])
    unstable = 2 - stable[::-1] if env.coupling == "additive" else 2 * _F0 / stable[::-1]
    for q, name, dashes in (stable, "stable orbit", "-"), (unstable, "unstable orbit", ":"):
        look = {"linewidth": 1.2, "linestyle": dashes}
        label = name if legend else ""
        yield kit.Line(_TIMES, q, style="deterministic", label=label, series=name, panel=panel, look=look)


def _departure(t: Floats, q: Floats, level: float) -> float:
    """The last time at which q is at or below the level; the first of all if it never is."""
    return float(t[q <= level].max(initial=t[0]))


def _switches(model: Verhulst, v: kit.Values, *, most: int) -> tuple[Floats, float]:
    """Simulated q at `_TIMES`, a row for each run, and their median distance from the path in mid-climb.

    A run is moved by whole periods only, which leaves the drive as it was, so that it leaves the low state
    for good in the same period as the path. The threshold is no guide: runs linger on the barrier.
    """
    climb, period = _climb(v.env), v.env.period
    level = (climb.q.min() + climb.q[_turning_point(climb) :].min()) / 2
    leaves = period / 4 + _departure(climb.t, climb.q, level)
    found = common.last_stretch(model, v, most=most, fewest=10, window=80 + period, samples=1201)
    middle = climb.p >= climb.p.max() / 2
    rows, distances = [], []
    for end, q in zip(found.times, found.n / model.N, strict=True):
        t = end + found.t
        crest = period / 4 + period * round((_departure(t, q, level) - leaves) / period)
        rows.append(np.interp(crest + _TIMES, t[t >= 0], q[t >= 0], left=np.nan, right=np.nan))
        distances.append(np.interp(crest + climb.t[middle], t, q) - climb.q[middle])
    return np.array(rows), float(np.median(np.abs(distances)))


def bent_path(
    *,
    epsilon: float = 0.3,
    omega: float = 0.4,
    N: int = 160,
    wave: str = "sinusoid",
    coupling: str = "additive",
) -> kit.Explorer:
    """The optimal path under a drive of any strength and speed, over simulated switches, for f₀ = 0.42."""
    island = Island(
        strength(epsilon, 0.02, 0.6, 0.02),
        frequency(omega, 0.15, 2.0),
        size(N, 40, 320, 20),
        waveforms(wave),
        couplings(coupling),
        f0=_F0,
    )

    def optimal(v: kit.Values) -> kit.Marks:
        calm = theory.escape_path(_REFERENCE)
        yield kit.Line(calm.q, calm.p, style="theory2", label="no drive, Eq. 6", panel=1)
        yield kit.Line(_TIMES, v.env(_TIMES + v.env.period / 4), style="drive", label="drive φ")
        climb = _climb(v.env)
        yield kit.Line(climb.t, climb.q, style="theory", label="optimal path")
        yield kit.Line(climb.q, climb.p, style="theory", label="optimal path", panel=1)
        if climb.action == 0:
            yield kit.Caption("The drive alone carries the population over: p = 0, and no luck is needed.")
        else:
            yield from _orbits(v.env)
        yield kit.Number("action", climb.action, label="S")
        yield kit.Number("relative_action", climb.action / theory.action(_REFERENCE), label="S/S₀")

    def runs(v: kit.Values) -> kit.Marks:
        q, _ = _switches(v.model, v, most=30)
        yield kit.Line(_TIMES, q, style="simulation", label="switches", look=_FAINT)
        yield kit.Number("runs", len(q), label="runs")

    return island.explorer(
        alt="Simulated switches follow an optimal path that climbs while the drive is high.",
        panels=[
            kit.Panel(_TIME_LABEL, "q, density", xlim=(-24, 24), ylim=(-0.3, 2.5), width=1.7),
            kit.Panel("q, density", "p, momentum", xlim=(0.2, 2), ylim=(-0.005, 0.1)),
        ],
        fast=optimal,
        button=runs,
    )


def gathering_paths(*, epsilon: float = 0.46) -> kit.Explorer:
    """Switches at three sizes round one optimal path, for f₀ = 0.42 and ω = 0.4.

    The drive is strong, so that the action is small and plain runs switch even at N = 640.
    """
    island = Island(strength(epsilon, 0.46, 0.54, 0.02), N=_SIZES[-1], f0=_F0, omega=0.4)

    def optimal(v: kit.Values) -> kit.Marks:
        climb = _climb(v.env)
        for panel in range(len(_SIZES)):
            yield kit.Line(climb.t, climb.q, style="theory", series="optimal path", panel=panel)
            if climb.action > 0:
                yield from _orbits(v.env, panel, legend=False)
        yield kit.Caption("Dashed: the optimal path, from the stable orbit (solid) to the unstable (dotted).")
        yield kit.Caption("Thin: switches, at a median distance d(N) in mid-climb.")

    def runs(v: kit.Values) -> kit.Marks:
        for panel, N in enumerate(_SIZES):
            q, distance = _switches(Verhulst(N, _F0), v, most=64)
            yield kit.Line(_TIMES, q[:40], style="simulation", look=_FAINT, panel=panel)
            yield kit.Number(f"distance_{N}", distance, label=f"d({N})")

    return island.explorer(
        alt="Simulated switches gather ever more tightly round the optimal path as N grows from 40 to 640.",
        panels=[
            kit.Panel("t, time from a crest", "q, density", title=f"N = {N}", xlim=(-10, 15), ylim=(0, 2.5))
            for N in _SIZES
        ],
        fast=optimal,
        button=runs,
    )


# At which phase of the drive do switches happen?


def phase_of_switching(*, epsilon: float = 0.1, omega: float = 0.2, N: int = 100) -> kit.Explorer:
    """The phase of the seasons at which runs are halfway up, and at which they arrive, for f₀ = 0.42."""
    island = Island(strength(epsilon, 0.02, 0.3), frequency(omega, 0.05, 1.0), size(N, 60, 120, 10), f0=_F0)

    def good_season(_: kit.Values) -> kit.Marks:
        for panel in (0, 1):
            yield kit.Span(0, 180, style="drive", panel=panel, look={"alpha": 0.1})
            yield kit.VLine(90, panel=panel)
        yield kit.Caption("Shaded: the good season, with its crest dotted. A density of 1 is no preference.")

    def linear_theory(v: kit.Values) -> kit.Marks:
        exponent = -exponent_change(v, DEGREES)
        weight = np.exp(exponent - exponent.max())
        yield kit.Line(DEGREES, weight / weight[:-1].mean(), style="theory", label="linear theory")
        yield kit.Number("x", float(exponent.max()), label="x = N|ΔS|")

    def master_equation(v: kit.Values) -> kit.Marks:
        # The runs that are left thin out through a period, so the density steps up at 360°. Stop short of it.
        phases = np.radians(np.minimum(DEGREES, 359.999))
        density = 2 * np.pi * exact.phase_density(v.model, v.env, phase=phases)
        if exact.mean_time(v.model, v.env) < 5 * v.env.period:
            yield kit.Caption("Runs last only a few periods here, which favours the early phases.")
        yield kit.Line(DEGREES, density, style="exact", label="exact", panel=1)
        yield kit.Number("arrival", DEGREES[density.argmax()], label="likeliest arrival (degrees)")

    def runs(v: kit.Values) -> kit.Marks:
        # The window is several times a climb's length.
        found = common.last_stretch(v.model, v, most=1000, fewest=100, window=60)
        for panel, t in enumerate([found.times - common.halfway(found, v.model), found.times]):
            heights, edges = np.histogram(t / v.env.period % 1, bins=20, range=(0, 1), density=True)
            yield kit.Histogram(360 * edges, heights, style="simulation", label="simulation", panel=panel)
        yield kit.Number("runs", len(found.times), label="runs")

    return island.explorer(
        alt="Runs are halfway up soon after the crest of the drive, as linear theory says, and reach the "
        "threshold much later, as the master equation says.",
        panels=[
            kit.Panel("ωt, phase (degrees)", "density of runs", title=title, xlim=(0, 360), ylim=(0, None))
            for title in ("Halfway up, n = N", "At the threshold, n = 3N")
        ],
        fast=[good_season, linear_theory],
        slow=master_equation,
        button=runs,
    )


# Where in the plane of amplitude and frequency each formula is within a factor of two of exact.

# The master equation is solved at these nodes, which crowd where ln τ bends. A speed is ω/δ.
_EPSILON_NODES = (0.01, 0.02, 0.04, 0.07, 0.11, 0.16, 0.21, 0.27, 0.37, 0.53, 0.8)
_SPEED_NODES = (0.03, 0.08, 0.18, 0.35, 0.6, 0.9, 1.3, 1.9, 2.8, 5.0, 10.0)
_EPSILONS = np.geomspace(_EPSILON_NODES[0], _EPSILON_NODES[-1], 60)
_SPEEDS = np.geomspace(_SPEED_NODES[0], _SPEED_NODES[-1], 60)
_FORMULAS = ("no drive, Eq. 10", "linear, Eq. 32", "adiabatic, Eq. 34", "Bessel", "fast drive")
_TITLES = (*_FORMULAS, "any of the five")


@functools.lru_cache(maxsize=4096)
def _log_exact(N: int, epsilon: float, speed: float) -> float:
    model = FIG_5.replace(N=N)
    return exact.log_mean_time(model, seasons_at(model, epsilon, speed))


def _log_formulas(model: Verhulst, epsilons: Floats, speeds: Floats) -> Floats:
    """ln τ as [formula, amplitude, speed], and NaN where undefined. Each formula separates in ε and ω."""
    units = [seasons_at(model, 1.0, speed) for speed in speeds]
    x = -model.N * np.outer(epsilons, [theory.linear_correction(model, unit) for unit in units])
    fast = model.N * np.outer(epsilons**2, [theory.fast_correction(model, unit) for unit in units])
    adiabatic = functools.partial(theory.adiabatic_mean_time, model, check=False)
    slow = kit.where_defined(lambda epsilon: adiabatic(seasons_at(model, epsilon, 1.0)), epsilons)
    calm = theory.log_mean_time(model, check=False)
    logs = calm, calm - x, np.log(slow)[:, None], calm - x - np.log(i0e(x)), calm + fast
    return np.array(np.broadcast_arrays(*logs))


def _in_words(log_ratio: float) -> str:
    if math.isnan(log_ratio):
        return "undefined"
    return kit.pretty(math.exp(log_ratio), 2) if log_ratio > -20 else "far too small"


def validity_map(*, N: int = 200, epsilon: float = 0.1, speed: float = 0.9) -> kit.Explorer:
    """Where each formula for the mean time is within a factor of two of the master equation.

    The drive is an additive sinusoid, f₀ = 0.4, and `speed` is ω/δ. The dot starts near Fig. 5's point.
    The regions interpolate ln τ between 121 exact solutions; the numbers at the dot are solved for there.
    """
    plane = kit.Panel("ω/δ, frequency", "ε, amplitude", xlim=(0.03, 10), ylim=(0.01, 0.8))

    def dot(v: kit.Values) -> kit.Marks:
        for panel in range(len(_TITLES)):
            yield kit.HLine(critical_epsilon(FIG_5), panel=panel)
            yield kit.Points(v.speed, v.epsilon, style="exact", panel=panel)
        yield kit.Caption("The top row is the paper's. The dotted line is the critical amplitude.")

    def at_the_dot(v: kit.Values) -> kit.Marks:
        logs = _log_formulas(v.model, np.array([v.epsilon]), np.array([v.speed])).ravel()
        ratios = zip(_FORMULAS, logs - _log_exact(v.N, v.epsilon, v.speed), strict=True)
        words = "; ".join(f"{name.partition(',')[0]} {_in_words(ratio)}" for name, ratio in ratios)
        yield kit.Caption(f"Formula/exact at the dot: {words}.")

    def regions(v: kit.Values) -> kit.Marks:
        rows = [[_log_exact(v.N, each, ratio) for ratio in _SPEED_NODES] for each in _EPSILON_NODES]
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
            size(N, 50, 200, 50),
            kit.Slider("epsilon", epsilon, "ε, amplitude at the dot", 0.01, 0.8, log=True),
            kit.Slider("speed", speed, "ω/δ, frequency at the dot", 0.03, 10.0, log=True),
        ],
        panels=[replace(plane, title=title, xlog=True, ylog=True) for title in _TITLES],
        columns=3,
        size=(8.4, 6.2),
        model=lambda v: FIG_5.replace(N=v.N),
        env=lambda v: seasons_at(v.model, v.epsilon, v.speed),
        fast=dot,
        slow=[at_the_dot, regions],
    )


# The exercises' checks.


@exercise(rel=0.03, then="Four times the population needs a quarter of the amplitude.")
def exercise_7_1() -> Answers:
    """When is 2.7 right?"""
    x = brentq(lambda x: 1 / i0e(x) - FITTED_FACTOR, 0, 10)
    x_per_epsilon = -800 * theory.linear_correction(FIG_5, FIG_5.sinusoid(epsilon=1, omega=0.4))
    epsilon = x / x_per_epsilon
    yield RIGHT, epsilon
    yield "That is x; now find the ε that gives it.", x
    yield "That is for N = 200, and x has a factor of N.", 4 * epsilon
    yield "That is the amplitude εf₀; the question asks for ε.", epsilon * FIG_5.f0
    yield "√(2πx) holds only for large x; use I₀.", FITTED_FACTOR**2 / (2 * math.pi) / x_per_epsilon


@exercise(rel=0.01, then="It holds for either coupling, and for any model.")
def exercise_7_2() -> Answers:
    """A fast square wave."""
    ratio = square_over_sine(theory.fast_correction, omega=5)
    yield RIGHT, ratio
    yield "That compares ⟨φ²⟩; what counts is ⟨Φ²⟩, of the integral.", 2
    yield "That compares the first harmonics, and this effect is quadratic.", 4 / math.pi
    yield "That is the first harmonic alone; the others add a little.", 16 / math.pi**2
    yield "Φ must have a mean of zero: centre the triangle.", 4 * ratio


@exercise(then="The shake then spans most of the way to the barrier, too much for Step 3.")
def exercise_7_3() -> Answers:
    """Break the fast-drive formula.

    The ε at which the exact mean time is twice the formula's, for the model of Fig. 8.
    """
    model = Verhulst(250, 0.42)

    def excess(epsilon: float, factor: float, coupling: str = "additive") -> float:
        drive = model.sinusoid(epsilon=epsilon, omega=1, coupling=coupling)
        formula = theory.log_mean_time(model) + model.N * theory.fast_correction(model, drive)
        return exact.log_mean_time(model, drive) - formula - math.log(factor)

    root = functools.partial(brentq, excess, 0.5, 1, xtol=1e-4)
    yield RIGHT, root(args=(2,))
    yield "There the formula is exact; go on to a factor of two.", root(args=(1,))
    yield "That is for the multiplicative drive.", root(args=(2, "multiplicative"))
    yield "That is ε_c, which limits only slow drives.", critical_epsilon(model)


@exercise(
    cases=[(0.08, 0.92, 1.0), (0.5, 0.6, 0.6), (-0.3, 1.5, 1.2), (-0.08, 0.92, 1.0)],
    absolute=1e-7,
    then="It vanishes at q̇ = λ − μ, and nowhere else.",
)
def exercise_7_4(speed: float, birth: float, death: float) -> Answers:
    """The action of any path.

    The greatest p·q̇ − H, found without the quadratic formula that the student uses.
    """

    def minus_L(p: float, up: float, down: float) -> float:
        return up * math.expm1(p) + down * math.expm1(-p) - p * speed

    best = minimize_scalar(minus_L, args=(birth, death), tol=1e-12)
    p, L = best.x, -best.fun
    yield RIGHT, L
    yield "That is p; L is p·q̇ − H.", p
    yield "H is 0 only on special paths; subtract it.", p * speed
    yield "Subtract H; do not add it.", 2 * p * speed - L
    swapped = minimize_scalar(minus_L, args=(death, birth))
    yield "Births go with exp(p), and deaths with exp(−p).", -swapped.fun


@exercise(rel=0.03, then="The edge of the region is a line of constant x, so its ε goes as 1/N.")
def exercise_7_5() -> Answers:
    """What counts as weak?"""

    def halving(N: int) -> float:
        half = exact.log_mean_time(FIG_5.replace(N=N)) - math.log(2)
        return float(brentq(lambda epsilon: _log_exact(N, epsilon, 0.03) - half, 1 / N, 10 / N, rtol=1e-3))

    yield RIGHT, halving(800)
    yield "That is for N = 200.", halving(200)
    yield "That is the amplitude εf₀; the question asks for ε.", halving(800) * FIG_5.f0


@exercise(cases=[(0.2,), (0.4,), (0.8,)], then="For small δ it equals the additive one.")
def exercise_7_6(delta: float) -> Answers:
    """Shake the death rate. −ΔS/⟨Φ²⟩ under a fast drive."""
    model, shake = Verhulst(100, (1 - delta**2) / 2), Sinusoid(amplitude=0.01, omega=10)
    mean_square = (shake.amplitude / shake.omega) ** 2 / 2
    integral = -theory.fast_correction(model, shake.replace(coupling="multiplicative")) / mean_square
    yield RIGHT, integral
    yield "That is for the additive drive.", -theory.fast_correction(model, shake) / mean_square
    yield "The average of exp(±Φ) is 1 + ⟨Φ²⟩/2: mind the half.", 2 * integral
    yield "That is the limit of small δ; the integral of λ − q is missing.", delta
