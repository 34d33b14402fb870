"""Notebook 0, "Start here": a first look at runs that wait and switch, and two checks to practise on."""

import numpy as np

from ... import Verhulst, deterministic, exact, simulate
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, frequency, immigration, size, strength

_END = 400.0
_TIMES = np.linspace(0, _END, 801)
_SHOWN, _COUNTED = 3, 1000
_TOP = 3.0  # the default threshold, as a density
_BOLD = {"lw": 2}


def first_look(
    *, N: int = 60, f0: float = 0.42, epsilon: float = 0.0, omega: float = 0.2, sample: int = 11
) -> kit.Explorer:
    """Populations that linger and then switch, with or without seasons. `sample` seeds the runs."""
    island = Island(
        size(N, 20, 200, 10),
        immigration(f0, 0.36, 0.48),
        strength(epsilon, 0.0, 0.4),
        frequency(omega, 0.05, 1.0),
        kit.Slider("sample", sample, "sample, random seed", 1, 20),
    )

    # No layer uses `exact`, so that the course's first picture waits for one compilation only.

    def guides(v: kit.Values) -> kit.Marks:
        yield kit.HLine(v.model.q2, series="barrier", look={"color": "#333333", "zorder": 3})
        yield kit.Label(_END, v.model.q2, "barrier", offset=(-2, 4))
        yield kit.Number("barrier", v.model.q2)
        if v.epsilon:
            t = np.linspace(0, _END, 4001)
            yield kit.Band(t, 0, _TOP * (v.env(t) > 0), style="drive", label="good seasons")

    def few_runs(v: kit.Values) -> kit.Marks:
        n = simulate.paths(v.model, v.env, t=_TIMES, runs=_SHOWN, seed=v.sample).n
        over = np.cumsum(n == v.model.threshold, axis=1) > 1
        q = np.where(over, np.nan, n / v.N)
        look = {"lw": 0.8, "alpha": 0.75}
        yield kit.Line(_TIMES, q, style="simulation", label=f"{_SHOWN} runs", look=look)

    def without_noise(v: kit.Values) -> kit.Marks:
        q = deterministic.trajectory(v.model, v.env, t=_TIMES)
        yield kit.Line(_TIMES, np.minimum(q, 2 * _TOP), style="deterministic", label="without noise")

    def many_runs(v: kit.Values) -> kit.Marks:
        runs = simulate.first_passage(v.model, v.env, runs=_COUNTED, t_max=_END, seed=v.sample)
        fraction = 1 - runs.survival(_TIMES)
        yield kit.Line(_TIMES, fraction, style="simulation", label=f"{_COUNTED} runs", panel=1, look=_BOLD)
        yield kit.Caption(f"Of {_COUNTED} runs, {runs.switched.sum()} switched by t = {_END:g}.")
        yield kit.Number("fraction_switched", runs.switched.mean())
        if v.epsilon:
            calm = simulate.first_passage(v.model, runs=_COUNTED, t_max=_END, seed=v.sample)
            yield kit.Line(_TIMES, 1 - calm.survival(_TIMES), label="no seasons", panel=1, look=_BOLD)
            yield kit.Caption(f"Without the seasons, {calm.switched.sum()} did.")

    return island.explorer(
        alt="Populations jitter about a low level, until one after another crosses a barrier and explodes. "
        "Beside them, the fraction that has switched grows with time.",
        panels=[
            kit.Panel("t, time", "q = n/N, population density", xlim=(0, _END), ylim=(0, _TOP), width=1.55),
            kit.Panel("t, time", "fraction that has switched", xlim=(0, _END), ylim=(-0.02, 1.02)),
        ],
        env=lambda v: v.model.sinusoid(epsilon=v.epsilon, omega=v.omega) if v.epsilon else None,
        fast=[guides, few_runs],
        slow=[without_noise, many_runs],
    )


# The exercises' checks.

_MODEL = Verhulst(60, 0.42)


@exercise(rel=0.05, then="Every check in the course works like this one.")
def exercise_0_1() -> Answers:
    """Try a check. 5% is enough for reading the picture."""
    yield RIGHT, _MODEL.N * _MODEL.q2
    yield "That is the density q = n/N. How many individuals does it stand for?", _MODEL.q2
    yield "That is where the population rests. The barrier is higher.", _MODEL.N * _MODEL.q1
    yield "That is the top of the picture, where a switch is counted.", _MODEL.threshold


@exercise(rel=0.03, then="Notebook 4 explains why so gentle a swing does so much.")
def exercise_0_2() -> Answers:
    """From a picture to a number. Within 3%, a whole number passes."""

    def speed_up(model: Verhulst) -> float:
        return exact.mean_time(model) / exact.mean_time(model, model.sinusoid(epsilon=0.1, omega=0.2))

    yield RIGHT, speed_up(_MODEL.replace(N=200))
    yield "That is for N = 60. Move N too.", speed_up(_MODEL)
    reset = "Both times are the same. Is ε back at 0? Running an explorer's cell again resets its sliders."
    yield f"{reset} If not, pass the environment to one of the two calls.", 1
