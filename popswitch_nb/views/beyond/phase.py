"""At which phase of the drive do switches happen?"""

import math

import numpy as np

from ... import exact, simulate, theory
from ...model import Verhulst
from .. import kit
from ._budget import affordable_runs

_PHASES = np.linspace(0, 2 * math.pi, 97)
_TURN = 2 * math.pi


@kit.explorer
def phase_of_switching(*, epsilon: float = 0.15, omega: float = 0.2, N: int = 80) -> kit.Explorer:
    """The phase of the seasons at which runs are halfway up, and at which they arrive, for f₀ = 0.42."""

    def linear_theory(v: kit.Values) -> kit.Marks:
        yield kit.Line(_PHASES / _TURN, v.env(_PHASES / v.omega), style="drive", panel=1)
        exponent = -v.N * theory.linear_correction(v.model, v.env, t0=_PHASES / v.omega)
        weight = np.exp(exponent - exponent.max())
        density = weight / weight[:-1].mean()
        yield kit.Line(_PHASES / _TURN, density, style="theory", label="halfway up: linear theory")
        yield kit.VLine(0.25)
        yield kit.Caption("The dotted line is the crest of the drive; a density of 1 means no preference.")
        yield kit.Number("x", float(exponent.max()), label="x = N|ΔS|")

    def master_equation(v: kit.Values) -> kit.Marks:
        density = _TURN * exact.phase_density(v.model, v.env, phase=_PHASES)
        yield kit.Line(_PHASES / _TURN, density, style="exact", label="arrival: exact")
        lag = (_PHASES[density.argmax()] / _TURN - 0.25) % 1
        yield kit.Number("lag", round(lag, 2), label="periods from the crest to the likeliest arrival")

    def runs(v: kit.Values) -> kit.Marks:
        count = affordable_runs(v.model, v.env, least=100, most=2000)
        times = simulate.first_passage(v.model, v.env, runs=count, seed=v.seed).times
        heights, edges = np.histogram(times / v.env.period % 1, bins=20, range=(0, 1), density=True)
        yield kit.Histogram(edges, heights, style="simulation", label="arrival: simulated")
        yield kit.Number("runs", count, label="runs")

    def drive(v: kit.Values) -> kit.Marks:
        yield kit.HLine(0.0, panel=1)
        yield kit.VLine(0.25, panel=1)

    return kit.Explorer(
        alt="Switches bunch at one phase of the drive, well after its crest, in simulation and exactly.",
        controls=[
            kit.Slider("epsilon", epsilon, "ε, amplitude", 0.0, 0.3, step=0.01),
            kit.Slider("omega", omega, "ω, frequency", 0.05, 2.0, log=True),
            kit.Slider("N", N, "N, population scale", 60, 120, step=10),
        ],
        panels=[
            kit.Panel("ωt/2π, phase", "density of switches", xlim=(0, 1), ylim=(0, None), width=2.4),
            kit.Panel("ωt/2π, phase", "φ, drive", xlim=(0, 1), ylim=(-0.13, 0.13)),
        ],
        model=lambda v: Verhulst(v.N, 0.42),
        env=lambda v: v.model.sinusoid(epsilon=v.epsilon, omega=v.omega),
        fast=[linear_theory, drive],
        slow=master_equation,
        button=runs,
        pressed=True,
    )
