"""The checks of the notebook 03_temporary_perturbation."""

import math

import numpy as np

from ... import exact, theory
from ...environment import Pulse
from ...model import Verhulst
from ..answers import ChoiceAnswer, Exercise, FunctionAnswer, NumberAnswer


def _fig3() -> Verhulst:
    return Verhulst(400, 0.42)


def _fig4() -> Verhulst:
    return Verhulst(3000, 0.48)


def _stronger_of_equal_areas() -> str:
    short, long = (exact.added_probability(_fig3(), Pulse(amplitude=0.5 / T, duration=T)) for T in (2, 5))
    return "equal" if math.isclose(short, long, rel_tol=0.1) else "short" if short > long else "long"


def _crossings(delta: float, F: float, E: float, coupling: str = "multiplicative") -> tuple[float, float]:
    model = Verhulst(400, (1 - delta**2) / 2)
    T = theory.pulse_duration(model, amplitude=F, energy=E, coupling=coupling)
    path = theory.pulse_path(model, Pulse(amplitude=F, duration=T, coupling=coupling))
    return path.q_on, path.q_off


def _about_one(half_width: float) -> tuple[float, float]:
    return 1 - half_width, 1 + half_width


def _critical_duration(coupling: str = "additive") -> float:
    return theory.critical_duration(_fig3(), amplitude=0.25, coupling=coupling)


def _gentle_pulse_exponents() -> tuple[float, float]:
    """NS from Eq. 21 and from Eq. 25."""
    model, pulse = _fig4(), Pulse(amplitude=0.02, duration=10)
    return model.N * theory.pulse_path(model, pulse).action, model.N * theory.bifurcation_action(model, pulse)


def _after_kick(shift: int, *, sharp: bool = False) -> float:
    """Σ π(n)·C(n + shift), with C the chance to reach the threshold before the start."""
    model = _fig4()
    n = np.arange(model.start + 1, model.threshold)
    steps = np.cumprod(np.append(1.0, model.death(n / model.N) / model.birth(n / model.N)))
    relaxed = exact.quasi_stationary(model)
    landing = relaxed.n + shift
    if sharp:
        return float(relaxed.p[landing > model.N * model.q2].sum())
    chance = np.interp(landing, np.append(n, model.threshold), np.cumsum(steps) / steps.sum(), left=0)
    return float(relaxed.p @ chance)


EXERCISES: dict[str, Exercise] = {
    "3.1": ChoiceAnswer(
        options=["short", "long", "equal"],
        right=_stronger_of_equal_areas,
        mistakes={
            "long": "While the pulse pushes, the population also relaxes back. Which pulse gives it more time to?",
            "equal": "They would be, if nothing pulled the population back during the pulse. Try the sliders.",
        },
        then="A slow push loses part of its gain to relaxation.",
    ),
    "3.2": FunctionAnswer(
        right=lambda delta, F, E: _crossings(delta, F, E),
        cases=[(0.4, 0.25, 0.01), (0.5, 0.1, 0.002), (0.2, 0.5, 0.007)],
        mistakes={
            "Those are the additive pulse's. Here the extra term of H is −Fq(exp(−p) − 1).": (
                lambda delta, F, E: _crossings(delta, F, E, "additive")
            ),
            "Give the smaller one first.": lambda delta, F, E: _crossings(delta, F, E)[::-1],
            "A factor of 2 is lost: the birth rate is (c² + q²)/2.": (
                lambda delta, F, E: _about_one(math.sqrt(delta**2 - E / F))
            ),
            "Look at the sign: the pulse lowers the death rate.": (
                lambda delta, F, E: _about_one(math.sqrt(delta**2 + 2 * E / F))
            ),
        },
        then="They lie at equal distances from q = 1, and no longer at equal p.",
    ),
    "3.3": NumberAnswer(
        right=_critical_duration,
        rel=0.01,
        mistakes={
            "That is half: mind the ½ in the drift, and both halves of the way.": (
                lambda: _critical_duration() / 2
            ),
            "That is 2δ/F, which leaves out the pull back toward q₁.": lambda: 2 * _fig3().delta / 0.25,
            "That is the multiplicative pulse's.": lambda: _critical_duration("multiplicative"),
        },
        then="A longer pulse needs no help from noise.",
    ),
    "3.4": NumberAnswer(
        right=lambda: math.exp(np.subtract(*_gentle_pulse_exponents())),
        mistakes={
            "That is upside down; Eq. 25 goes on top.": (
                lambda: math.exp(-np.subtract(*_gentle_pulse_exponents()))
            ),
            "That is a ratio of actions; compare the probabilities exp(−NS).": (
                lambda: 1 / np.divide(*_gentle_pulse_exponents())
            ),
            "The exponent has a factor of N.": (
                lambda: math.exp(np.subtract(*_gentle_pulse_exponents()) / _fig4().N)
            ),
        },
        then="Equal areas FT act alike only if F is much greater than δ².",
    ),
    "3.5": NumberAnswer(
        right=lambda: _after_kick(600),
        mistakes={
            "That counts all beyond n₂ and none short of it; weight each landing place with C.": (
                lambda: _after_kick(600, sharp=True)
            ),
            "That is Eq. 15; the sum has the prefactor too.": (
                lambda: theory.added_probability(_fig4(), Pulse(amplitude=4 / 3, duration=0.15))
            ),
            "The kick is FT in q, and so N·FT in n.": lambda: _after_kick(0),
        },
        then="Two distributions of the constant environment give the prefactor, with nothing fitted.",
    ),
}
