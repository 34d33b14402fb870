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
    return theory.critical_duration(_fig3(), amplitude=0.2, coupling=coupling)


def _gentle_pulse_exponents() -> tuple[float, float]:
    """NS from Eq. 21 and from Eq. 25."""
    model, pulse = _fig4(), Pulse(amplitude=0.02, duration=10)
    return model.N * theory.pulse_path(model, pulse).action, model.N * theory.bifurcation_action(model, pulse)


def _kick_factor(N: float, delta: float, x: float) -> float:
    """ΔP·exp(NS) for a kick of FT = xδ near the bifurcation, with a far threshold."""
    peak = math.sqrt(N * delta / (2 * math.pi))
    window = math.sqrt(2 * math.pi / (N * x * delta))
    landing_momentum = delta**2 * (1 - x**2 / 4) / 2
    return peak * window * peak / (N * landing_momentum)


EXERCISES: dict[str, Exercise] = {
    "3.1": ChoiceAnswer(
        options=["short", "long", "equal"],
        right=_stronger_of_equal_areas,
        mistakes={
            "long": "The population also relaxes back during a pulse. Which one leaves it more time to?",
            "equal": "They would be, if nothing pulled the population back meanwhile. Try the sliders.",
        },
        then="A slow push loses part of its gain to relaxation.",
    ),
    "3.2": NumberAnswer(
        right=_critical_duration,
        rel=0.01,
        mistakes={
            "That is half: mind the ½ in the drift, and both halves of the way.": (
                lambda: _critical_duration() / 2
            ),
            "That is 2δ/F, which leaves out the pull back toward q₁.": lambda: 2 * _fig3().delta / 0.2,
            "That is the multiplicative pulse's.": lambda: _critical_duration("multiplicative"),
        },
        then="A longer pulse needs no help from noise.",
    ),
    "3.3": FunctionAnswer(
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
    "3.5": NumberAnswer(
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
    "3.6": FunctionAnswer(
        right=_kick_factor,
        cases=[(3000, 0.2, 1.0), (400, 0.4, 0.5), (10000, 0.15, 1.5)],
        mistakes={
            "That is for a threshold on the barrier; the far one has a whole Gaussian in C.": (
                lambda N, delta, x: 2 * _kick_factor(N, delta, x)
            ),
            "A factor of 2 is lost: p₀ = (δ² − y²)/2.": lambda N, delta, x: _kick_factor(N, delta, x) / 2,
            "Take p₀ where the kick lands, at y = xδ/2, and not at y = 0.": (
                lambda N, delta, x: _kick_factor(N, delta, x) * (1 - x**2 / 4)
            ),
        },
        then="It depends on N and δ only through Nδ³.",
    ),
}
