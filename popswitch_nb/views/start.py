"""The explorer of the notebook 00_start_here."""

import numpy as np

from .. import simulate
from ..deterministic import trajectory
from ..model import Verhulst
from . import kit

__all__ = ["first_look"]

_TIMES = np.linspace(0, 400, 801)
_SHOWN, _COUNTED = 6, 1000


@kit.explorer
def first_look(*, N: int = 60, f0: float = 0.42, epsilon: float = 0.0, omega: float = 0.2) -> kit.Explorer:
    """Populations that linger and then switch, with or without seasons."""
    # No layer uses `exact`, so that the course's first picture waits for one compilation only.

    def few_runs(v: kit.Values) -> kit.Marks:
        yield kit.HLine(v.model.q2, label="barrier", look={"color": "#333333", "zorder": 3})
        n = simulate.paths(v.model, v.env, t=_TIMES, runs=_SHOWN, seed=3).n
        over = np.cumsum(n == v.model.threshold, axis=1) > 1
        q = np.where(over, np.nan, n / v.N)
        yield kit.Line(_TIMES, q, style="simulation", label=f"{_SHOWN} runs", look={"lw": 0.7, "alpha": 0.7})

    def without_noise(v: kit.Values) -> kit.Marks:
        q = trajectory(v.model, v.env, t=_TIMES)
        yield kit.Line(_TIMES, np.where(q < 10, q, np.nan), style="deterministic", label="without noise")

    def many_runs(v: kit.Values) -> kit.Marks:
        runs = simulate.first_passage(v.model, v.env, runs=_COUNTED, t_max=_TIMES[-1], seed=3)
        yield kit.Line(_TIMES, 1 - runs.survival(_TIMES), style="simulation", panel=1, look={"lw": 2})
        yield kit.Caption(f"Of {_COUNTED} runs, {runs.switched.sum()} have switched by t = {_TIMES[-1]:g}.")
        yield kit.Number("fraction_switched", runs.switched.mean())

    return kit.Explorer(
        alt="Populations jitter about a low level, until one after another crosses a barrier and explodes. "
        "Beside them, the fraction that has switched grows with time.",
        controls=[
            kit.Slider("N", N, "N, population scale", 20, 200, step=10),
            kit.Slider("f0", f0, "f₀, immigration rate", 0.36, 0.48, step=0.005),
            kit.Slider("epsilon", epsilon, "ε, strength of seasons", 0.0, 0.3, step=0.01),
            kit.Slider("omega", omega, "ω, frequency of seasons", 0.05, 2.0, log=True),
        ],
        panels=[
            kit.Panel("t, time", "q = n/N, population density", xlim=(0, 400), ylim=(0, 3), width=2),
            kit.Panel("t, time", "fraction that has switched", xlim=(0, 400), ylim=(-0.02, 1.02)),
        ],
        model=lambda v: Verhulst(v.N, v.f0),
        env=lambda v: v.model.sinusoid(epsilon=v.epsilon, omega=v.omega) if v.epsilon else None,
        fast=few_runs,
        slow=[many_runs, without_noise],
    )
