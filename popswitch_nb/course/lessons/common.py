"""What the lessons and the paper's figures share: the usual sliders, the island, and simulated marks."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ... import Pulse, Sinusoid, Verhulst, simulate, theory
from ..._support import Floats
from ...environment import Environment
from ...model import Model
from ...simulate.sampler import Budget, affordable
from ...views import kit

# The usual controls, so that a symbol has one name and one label throughout the course.


def _slider(name: str, label: str, usual_step: float | None = None) -> Callable[..., kit.Slider]:
    def make(value: float, low: float, high: float, step: float | None = usual_step) -> kit.Slider:
        return kit.Slider(name, value, label, low, high, step=step, log=step is None)

    return make


# Each takes the first value, the two ends, and perhaps a step. With no step, the scale is logarithmic.
size = _slider("N", "N, population scale")
immigration = _slider("f0", "f₀, immigration rate", 0.005)
strength = _slider("epsilon", "ε, amplitude of the seasons", 0.01)
frequency = _slider("omega", "ω, frequency")
height = _slider("F", "F, height of the pulse", 0.01)
duration = _slider("T", "T, duration of the pulse", 0.25)


def couplings(first: str) -> kit.Choice:
    words = {"additive": "additive: more immigration", "multiplicative": "multiplicative: fewer deaths"}
    return kit.Choice("coupling", first, "coupling", words)


def waveforms(first: str) -> kit.Choice:
    return kit.Choice("wave", first, "waveform", ["sinusoid", "square wave"])


# The paper's model.


class Island:
    """The paper's model and its environment, as an explorer's controls and the `fixed` values set them.

    N and f0 make `v.model`. With F and T, `v.env` is a pulse (which may have an `onset`), with epsilon and
    omega it is seasons (which may have a `wave`), and otherwise it is constant. Both may have a `coupling`.
    """

    def __init__(self, *controls: kit.Slider | kit.Choice, **fixed: float) -> None:
        self._controls, self._fixed = controls, fixed
        self._names = {control.name for control in controls} | fixed.keys()

    def explorer(self, *, controls: Any = (), **design: Any) -> kit.Explorer:
        """A `kit.Explorer`, whose first picture includes the simulation. Its own `controls` come first."""
        usual: dict[str, Any] = {"model": self._model, "env": self._env, "pressed": "button" in design}
        return kit.Explorer(controls=[*controls, *self._controls], **usual | design)

    def _read(self, v: kit.Values, *names: str) -> dict[str, Any]:
        """The values of those of the names that this island has."""
        return {name: getattr(v, name, self._fixed.get(name)) for name in names if name in self._names}

    def _model(self, v: kit.Values) -> Verhulst:
        return Verhulst(**self._read(v, "N", "f0"))

    def _env(self, v: kit.Values) -> Any:
        if {"F", "T"} <= self._names:
            return Pulse(amplitude=v.F, duration=v.T, **self._read(v, "onset", "coupling"))
        if {"epsilon", "omega"} <= self._names:
            seasons = v.model.square_wave if getattr(v, "wave", "") == "square wave" else v.model.sinusoid
            return seasons(**self._read(v, "epsilon", "omega", "coupling"))
        return None


def seasons_at(model: Verhulst, epsilon: float, speed: float) -> Sinusoid:
    """A sinusoid whose frequency is given as a `speed`, ω/δ."""
    return model.sinusoid(epsilon=epsilon, omega=speed * model.delta)


def critical_epsilon(model: Verhulst) -> float:
    """ε_c, at which the best season leaves no barrier."""
    return float(theory.critical_amplitude(model) / model.f0)


# Simulations that fit into a reader's patience, and their marks.

SECONDS = 2.0  # of simulation that a reader will wait for, after a press of the button


def simulated_time(model: Model, env: Environment | None, rel_error: float, seed: int) -> simulate.Estimate:
    """The mean time, if it fits into `SECONDS`."""
    with Budget(seconds=SECONDS):
        return simulate.mean_time(model, env, rel_error=rel_error, seed=seed)


def last_stretch(
    model: Model, v: kit.Values, *, most: int, fewest: int, window: float, samples: int = 201
) -> simulate.SwitchingPaths:
    """The time before the switch, under `v.env`, for as many runs as fit into `SECONDS`."""

    def run(runs: int) -> simulate.SwitchingPaths:
        return simulate.switching_paths(model, v.env, runs=runs, window=window, samples=samples, seed=v.seed)

    return affordable(run, seconds=SECONDS, most=most, fewest=fewest)


def halfway(runs: simulate.SwitchingPaths, model: Verhulst) -> Floats:
    """How long before its switch each run was halfway up: the time that its final climb spent above n = N.

    Noise takes a run to and fro across N, and its first or its last crossing would be too early or too late.
    """
    has_left = np.logical_and.accumulate(runs.n[:, ::-1] > model.start, axis=1)[:, ::-1]
    return np.asarray(np.sum(has_left & (runs.n > model.N), axis=1) * (runs.t[1] - runs.t[0]))


def symbol(x: float, found: simulate.Estimate, *, over: float = 1.0, panel: int = 0) -> kit.Points:
    """An estimate at x, in units of `over`, such as the value of a formula."""
    value, error = found.value / over, found.stderr / over
    return kit.Points(x, value, error=error, style="simulation", label="simulation", panel=panel)


def shares(x: ArrayLike, counts: ArrayLike, runs: int, *, width: int = 1, panel: int = 0) -> kit.Points:
    """Counts out of `runs`, as shares with binomial errors, for each of the `width` states of a bin.

    Counts below 10 are left out: only the lucky ones among them would show on a logarithmic axis.
    """
    enough = np.asarray(counts) >= 10
    x, share = np.asarray(x)[enough], np.asarray(counts)[enough] / runs
    error = np.sqrt(share * (1 - share) / runs) / width
    name, look = f"{runs} runs", {"markersize": 4}
    return kit.Points(x, share / width, error=error, style="simulation", label=name, panel=panel, look=look)
