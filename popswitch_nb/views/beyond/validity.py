"""Where in the plane of amplitude and frequency each formula is within a factor of two of exact."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ... import exact, theory
from ..._checks import Floats
from ...environment import Sinusoid
from ...model import Verhulst
from .. import kit
from ..kit.look import pretty

_F0 = 0.4
_EPSILONS = np.geomspace(0.01, 0.8, 15)
_SPEEDS = np.geomspace(0.03, 10, 15)  # ω/δ
_TWO = math.log(2)
_FORMULAS: dict[str, Callable[[Verhulst, Sinusoid], float]] = {
    "no drive, Eq. 10": lambda model, env: theory.mean_time(model),
    "linear, Eq. 32": theory.linear_mean_time,
    "adiabatic, Eq. 34": theory.adiabatic_mean_time,
    "Bessel": theory.phase_averaged_mean_time,
    "fast drive": lambda model, env: (
        theory.mean_time(model) * math.exp(model.N * theory.fast_correction(model, env))
    ),
}
_TITLES = [*_FORMULAS, "any of the five"]


def _seasons(model: Verhulst, epsilon: float, speed: float) -> Sinusoid:
    return model.sinusoid(epsilon=epsilon, omega=speed * model.delta)


@functools.lru_cache(maxsize=4096)
def _log_ratios(N: int, epsilon: float, speed: float) -> Floats:
    """ln(formula/exact) for each formula: NaN where it is undefined, and −inf if it underflows."""
    model = Verhulst(N, _F0)
    env = _seasons(model, epsilon, speed)
    times = kit.where_defined(lambda i: list(_FORMULAS.values())[int(i)](model, env), range(len(_FORMULAS)))
    with np.errstate(divide="ignore"):
        return np.asarray(np.log(times) - exact.log_mean_time(model, env))


def _in_words(log_ratio: float) -> str:
    if math.isnan(log_ratio):
        return "undefined"
    return pretty(math.exp(log_ratio), 2) if log_ratio > -20 else "far too small"


@kit.explorer
def validity_map(*, N: int = 200, epsilon: float = 0.1, speed: float = 0.9) -> kit.Explorer:
    """Where each formula for the mean time is within a factor of two of the master equation.

    The drive is an additive sinusoid, f₀ = 0.4, and `speed` is ω/δ. The dot starts near Fig. 5's point.
    """

    def dot(v: kit.Values) -> kit.Marks:
        critical = theory.critical_amplitude(Verhulst(100, _F0)) / _F0
        for panel in range(len(_TITLES)):
            yield kit.HLine(critical, panel=panel)
            yield kit.Points(v.speed, v.epsilon, style="exact", panel=panel)
        yield kit.Caption("The top row is the paper's. The dotted line is the critical amplitude.")

    def at_the_dot(v: kit.Values) -> kit.Marks:
        ratios = zip(_FORMULAS, _log_ratios(v.N, v.epsilon, v.speed), strict=True)
        words = "; ".join(f"{name.partition(',')[0]} {_in_words(ratio)}" for name, ratio in ratios)
        yield kit.Caption(f"Formula/exact at the dot: {words}.")

    def regions(v: kit.Values) -> kit.Marks:
        rows = []
        for amplitude in _EPSILONS:
            rows.append([_log_ratios(v.N, amplitude, ratio) for ratio in _SPEEDS])
            yield kit.Limits()  # draws nothing, but lets a move of the slider stop this work
        good = np.abs(rows) <= _TWO
        good = np.dstack([good, good.any(axis=2)])
        for panel in range(len(_TITLES)):
            z = np.where(good[..., panel], 0.0, np.nan)
            yield kit.HeatMap(_SPEEDS, _EPSILONS, z, classes={"within a factor of 2": "theory"}, panel=panel)

    return kit.Explorer(
        alt="Six maps of amplitude against frequency. Each formula holds in its own region, and none holds "
        "for a strong drive of slow or middling frequency.",
        controls=[
            kit.Slider("N", N, "N, population scale", 100, 400, step=50),
            kit.Slider("epsilon", epsilon, "ε, amplitude at the dot", 0.01, 0.8, log=True),
            kit.Slider("speed", speed, "ω/δ, frequency at the dot", 0.03, 10.0, log=True),
        ],
        panels=[
            kit.Panel(
                "ω/δ, frequency",
                "ε, amplitude",
                title=title,
                xlim=(0.03, 10),
                ylim=(0.01, 0.8),
                xlog=True,
                ylog=True,
            )
            for title in _TITLES
        ],
        columns=3,
        size=(8.4, 6.2),
        model=lambda v: Verhulst(v.N, _F0),
        env=lambda v: _seasons(v.model, v.epsilon, v.speed),
        fast=dot,
        slow=[at_the_dot, regions],
    )
