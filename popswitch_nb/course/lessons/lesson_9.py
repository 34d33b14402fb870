"""Notebook 9, "Larger steps and extinction": models with one rate equation and very different mean times."""

import math

import numpy as np

from ... import BirthDeath, Network, Sinusoid, exact, theory
from ..._support import Floats
from ...views import kit
from ..answers import Exercise, FunctionAnswer, NumberAnswer, times
from . import symbols

__all__ = ["burst_size", "deaths_in_pairs"]

_BURST_SIZES = np.array([0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4])


def crowded(N: float, pairs: float = 1.0) -> Network:
    """Births at the rate n and losses at about n²/N, of which the share `pairs` come two at a time."""
    reactions = [("A -> 2 A", "A"), ("2 A -> 0", "pairs*A*(A - 1)/(2*N)"), ("A -> 0", "(1 - pairs)*A^2/N")]
    return Network(reactions, parameters={"N": N, "pairs": pairs}, start=round(N), threshold=0)


def bursty_gene(N: float = 200, b: float = 1.0, K: float = 0.55) -> Network:
    """A protein that activates its own gene, and is made in bursts of the mean size b. It starts off."""
    bursts = ("0 -> X", "N*(0.15 + 0.85*X^4/(X^4 + (K*N)^4))/b", "(b/(1 + b))^k/(1 + b)")
    return Network(
        [bursts, ("X -> 0", "g*X")],
        parameters={"N": N, "K": K, "b": b, "g": 1.0},
        start=round(0.155 * N),
        threshold=round(0.7 * N),
    )


def _extinction_path(pairs: float) -> tuple[Floats, Floats]:
    """q and p for N → ∞, where the rates are homogeneous and H = 0 is linear in q."""
    p = -np.geomspace(1e-4, 12, 300)
    return -np.expm1(p) / (pairs * np.expm1(-2 * p) / 2 + (1 - pairs) * np.expm1(-p)), p


@kit.explorer
def deaths_in_pairs(*, pairs: float = 1.0, N: int = 30) -> kit.Explorer:
    """Extinction of a population whose losses come singly or in pairs, with one rate equation."""
    sizes = np.array([5, 8, 10, 12, 16, 20, 25, 30, 40, 50, 60])

    def paths(v: kit.Values) -> kit.Marks:
        q, p = _extinction_path(v.pairs)
        yield kit.Line(*_extinction_path(0), label="single deaths only")
        yield kit.Band(q, p, 0 * p, style="theory")
        yield kit.Line(q, p, style="theory", label="WKB")
        yield kit.Line([0, 1.1], [0, 0], style="deterministic", label="rate equation")
        yield kit.Number("action", float(np.trapezoid(p, q)), label="shaded area S₀")

    def chosen_size(v: kit.Values) -> kit.Marks:
        yield kit.VLine(v.N, panel=1)

    def against_size(v: kit.Values) -> kit.Marks:
        models = [crowded(N, v.pairs) for N in sizes.tolist()]
        singles = [exact.mean_time(crowded(N, 0)) for N in sizes.tolist()]
        yield kit.Line(sizes, singles, label="single deaths only", panel=1)
        yield kit.Line(sizes, [exact.mean_time(m) for m in models], style="exact", label="exact", panel=1)
        wkb = [theory.mean_time(model, check=False) for model in models]
        yield kit.Line(sizes, wkb, style="theory", label="WKB", panel=1)

    def numbers(v: kit.Values) -> kit.Marks:
        tau = exact.mean_time(v.model)
        yield kit.Number("mean_time", tau, label="exact τ")
        yield kit.Number("ratio", exact.mean_time(crowded(v.N, 0)) / tau, "τ with single deaths / this τ")

    return kit.Explorer(
        alt="With deaths in pairs the path to extinction encloses less area, and the mean time grows more "
        "slowly with N than with single deaths.",
        controls=[
            kit.Slider("pairs", pairs, "pairs, their share of the losses", 0.0, 1.0, step=0.05),
            kit.Slider("N", N, "N, population scale", 5, 60, step=5),
        ],
        panels=[
            kit.Panel("q = n/N, density", "p, momentum", xlim=(0, 1.1), ylim=(-3.5, 0.3)),
            kit.Panel("N, population scale", "τ, mean time to extinction", ylim=(1, 1e25), ylog=True),
        ],
        model=lambda v: crowded(v.N, v.pairs),
        fast=[paths, chosen_size],
        slow=[numbers, against_size],
    )


@kit.explorer
def burst_size(*, b: float = 1.0, N: int = 200) -> kit.Explorer:
    """A gene that switches itself on, with the same mean production in smaller or larger bursts."""

    def chosen_burst(v: kit.Values) -> kit.Marks:
        yield kit.VLine(v.b, panel=1)

    def distribution(v: kit.Values) -> kit.Marks:
        for engine, style, label in ((exact, "exact", "exact"), (theory, "theory", "WKB")):
            state = engine.quasi_stationary(v.model)
            yield kit.Line(state.n / v.N, state.p, style=style, label=label)
        path = theory.escape_path(v.model)
        yield kit.VLine(path.q[-1] / v.N, label="barrier q₂")
        yield kit.Number("exponent", path.action, label="N·S₀")
        yield kit.Number("mean_time", exact.mean_time(v.model), label="exact τ")
        yield kit.Number("wkb", theory.mean_time(v.model, check=False), label="WKB")

    def against_burst(v: kit.Values) -> kit.Marks:
        models = [bursty_gene(v.N, b) for b in _BURST_SIZES.tolist()]
        wkb = [theory.mean_time(model, check=False) for model in models]
        missing = [theory.fokker_planck_action(model) - theory.action(model) for model in models]
        diffusion = [tau * math.exp(change) for tau, change in zip(wkb, missing, strict=True)]
        truth = [exact.mean_time(model) for model in models]
        yield kit.Line(_BURST_SIZES, truth, style="exact", label="exact", panel=1)
        yield kit.Line(_BURST_SIZES, wkb, style="theory", label="WKB", panel=1)
        yield kit.Line(_BURST_SIZES, diffusion, style="theory2", label="Fokker–Planck action", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        yield symbols.estimate(v.b, symbols.mean_time(v.model, None, 0.1, v.seed), panel=1)

    return kit.Explorer(
        alt="Larger bursts widen the distribution of the protein, raise its tail at the barrier, and "
        "shorten the mean time to switch on by orders of magnitude.",
        controls=[
            kit.Slider("b", b, "b, mean size of a burst", 0.1, 4.0, step=0.1),
            kit.Slider("N", N, "N, scale of the copy number", 150, 400, step=50),
        ],
        panels=[
            kit.Panel("q = n/N, density", "π(n), probability", xlim=(0, 0.7), ylim=(1e-10, 1), ylog=True),
            kit.Panel("b, mean size of a burst", "τ, mean time to switch on", ylog=True),
        ],
        model=lambda v: bursty_gene(v.N, v.b),
        fast=chosen_burst,
        slow=[distribution, against_burst],
        button=runs,
    )


# The exercises' checks.

_LARGE = 10_000  # a size at which a Network's exponent is N times the action
_EPIDEMIC = BirthDeath(80, lambda q: 2 * q * (1 - q), lambda q: q)


def _litters(size: int, rate: float) -> Network:
    """Births of `size` at a time, at `rate` an individual, and single deaths by crowding."""
    reactions = [(f"A -> {1 + size} A", lambda A: rate * A), ("A -> 0", lambda A: A**2 / _LARGE)]
    return Network(reactions, start=_LARGE, threshold=0)


def _hamiltonian(size: int, rate: float, q: float, p: float) -> float:
    return float(theory.hamiltonian(_litters(size, rate), q=q * _LARGE, p=p) / _LARGE)


def _founder_over_settled() -> float:
    return exact.mean_time(crowded(20).replace(start=1)) / exact.mean_time(crowded(20))


def _switching_off(b: float = 2.0) -> Network:
    return bursty_gene(400, b, 0.5).replace(start=375, threshold=80)


def _change_by_hill_constant(omega: float = 0.5) -> float:
    """ΔS per N. The action of a Network is the whole exponent."""
    return float(theory.linear_correction(bursty_gene(), Sinusoid(amplitude=0.01, omega=omega, on="K")) / 200)


EXERCISES: dict[str, Exercise] = {
    "9.1": NumberAnswer(
        right=lambda: 1 - _founder_over_settled(),
        mistakes={
            "That is the chance that the founder's line takes hold.": _founder_over_settled,
            "A lone individual cannot die, but its first offspring can meet it.": lambda: 0.0,
        },
        then="A start outside the well changes the share of runs that wait, and not how long they wait.",
    ),
    "9.2": FunctionAnswer(
        right=lambda q, p: _hamiltonian(2, 0.5, q, p),
        cases=[(0.3, -0.8), (1.0, 0.4), (1.7, -0.1)],
        mistakes={
            "One parent becomes three, so the jump is +2.": lambda q, p: _hamiltonian(3, 0.5, q, p),
            "A litter comes at the rate n/2.": lambda q, p: _hamiltonian(2, 1, q, p),
            "That has the same drift, but its births come singly.": lambda q, p: _hamiltonian(1, 1, q, p),
        },
    ),
    "9.3": NumberAnswer(
        right=lambda: theory.action(_litters(2, 0.5)) / _LARGE,
        rel=0.005,
        mistakes={
            "That is the action of single births.": lambda: theory.action(_litters(1, 1)) / _LARGE,
            "That is the action of deaths in pairs.": lambda: theory.action(crowded(_LARGE)) / _LARGE,
        },
        then="Larger steps in either direction shorten the life of a population.",
    ),
    "9.4": NumberAnswer(
        right=lambda: theory.mean_time(_EPIDEMIC),
        rel=0.07,  # the exact time, 6% above the formula, passes too
        mistakes={
            "That is the exponential alone.": lambda: math.exp(80 * theory.action(_EPIDEMIC)),
            "The factor √R/(R − 1) is missing.": lambda: theory.mean_time(_EPIDEMIC) / math.sqrt(2),
        },
    ),
    "9.5": NumberAnswer(
        right=lambda: theory.mean_time(_switching_off()),
        rel=0.03,
        mistakes={
            "That is the exponential alone.": lambda: math.exp(theory.action(_switching_off())),
            "That is for b = 1: make the list anew.": lambda: theory.mean_time(_switching_off(1)),
        },
        then="The same recipe works in both directions.",
    ),
    "9.6": NumberAnswer(
        right=_change_by_hill_constant,
        mistakes={
            "The escape picks the phase that helps it, so the action falls.": times(
                -1, _change_by_hill_constant
            ),
            "That is the change in the exponent; divide by N.": times(200, _change_by_hill_constant),
            "That is for a very slow drive; weight χ with exp(iωt).": lambda: _change_by_hill_constant(1e-6),
        },
    ),
}
