"""Notebook 9, "Larger steps and extinction": models with one rate equation and very different mean times."""

import math

import numpy as np

from ... import BirthDeath, Network, Sinusoid, exact, theory
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import simulated_time, size, symbol

_LARGE = 1_000_000  # a size at which a Network's exponent is N times the action, to five digits
_BURST_SIZES = [0.05, 0.15, 0.3, 0.5, 0.75, 1, 1.5, 2, 2.5, 3, 4]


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


def deaths_in_pairs(*, pairs: float = 1.0, N: int = 30) -> kit.Explorer:
    """Extinction of a population whose losses come singly or in pairs, with one rate equation."""
    sizes = [5, 8, 10, 12, 16, 20, 25, 30, 40, 50, 60]

    def paths(v: kit.Values) -> kit.Marks:
        path, singly = (theory.escape_path(crowded(_LARGE, share)) for share in (v.pairs, 0))
        yield kit.Line(singly.q / _LARGE, singly.p, label="single deaths only")
        yield kit.Band(path.q / _LARGE, path.p, 0, style="theory")
        yield kit.Line(path.q / _LARGE, path.p, style="theory", label="WKB")
        yield kit.Line([0, 1.1], [0, 0], style="deterministic", label="rate equation")
        yield kit.VLine(v.N, panel=1)
        yield kit.Number("action", path.action / _LARGE, label="shaded area S₀")

    def against_size(v: kit.Values) -> kit.Marks:
        models = [crowded(N, v.pairs) for N in sizes]
        singles = [exact.mean_time(crowded(N, 0)) for N in sizes]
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
            size(N, 5, 60, 5),
        ],
        panels=[
            kit.Panel("q = n/N, density", "p, momentum", xlim=(0, 1.1), ylim=(-3.5, 0.3)),
            kit.Panel("N, population scale", "τ, mean time to extinction", ylim=(1, 1e25), ylog=True),
        ],
        model=lambda v: crowded(v.N, v.pairs),
        fast=paths,
        slow=[numbers, against_size],
    )


def burst_size(*, b: float = 1.0, N: int = 200) -> kit.Explorer:
    """A gene that switches itself on, with the same mean production in smaller or larger bursts."""

    def distribution(v: kit.Values) -> kit.Marks:
        for engine, style, label in ((exact, "exact", "exact"), (theory, "theory", "WKB")):
            state = engine.quasi_stationary(v.model)
            yield kit.Line(state.n / v.N, state.p, style=style, label=label)
        path = theory.escape_path(v.model)
        yield kit.VLine(path.q[-1] / v.N, label="barrier q₂")
        yield kit.VLine(v.b, panel=1)
        yield kit.Number("exponent", path.action, label="N·S₀")
        yield kit.Number("mean_time", exact.mean_time(v.model), label="exact τ")
        yield kit.Number("wkb", theory.mean_time(v.model, check=False), label="WKB")

    def against_burst(v: kit.Values) -> kit.Marks:
        models = [bursty_gene(v.N, b) for b in _BURST_SIZES]
        wkb = [theory.mean_time(model, check=False) for model in models]
        missing = [theory.fokker_planck_action(model) - theory.action(model) for model in models]
        diffusive = wkb * np.exp(missing)
        truth = [exact.mean_time(model) for model in models]
        yield kit.Line(_BURST_SIZES, truth, style="exact", label="exact", panel=1)
        yield kit.Line(_BURST_SIZES, wkb, style="theory", label="WKB", panel=1)
        yield kit.Line(_BURST_SIZES, diffusive, style="theory2", label="Fokker–Planck action", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        yield symbol(v.b, simulated_time(v.model, None, 0.1, v.seed), panel=1)

    return kit.Explorer(
        alt="Larger bursts widen the distribution of the protein, raise its tail at the barrier, and "
        "shorten the mean time to switch on by orders of magnitude.",
        controls=[kit.Slider("b", b, "b, mean size of a burst", 0.1, 4.0, step=0.1), size(N, 150, 400, 50)],
        panels=[
            kit.Panel("q = n/N, density", "π(n), probability", xlim=(0, 0.7), ylim=(1e-10, 1), ylog=True),
            kit.Panel("b, mean size of a burst", "τ, mean time to switch on", ylog=True),
        ],
        model=lambda v: bursty_gene(v.N, v.b),
        slow=[distribution, against_burst],
        button=runs,
    )


# The exercises' checks.


@exercise(then="A start outside the well changes the share of runs that wait, and not how long they wait.")
def exercise_9_1() -> Answers:
    """A single founder."""
    takes_hold = exact.mean_time(crowded(20).replace(start=1)) / exact.mean_time(crowded(20))
    yield RIGHT, 1 - takes_hold
    yield "That is the chance that the founder's line takes hold.", takes_hold
    yield "A lone individual cannot die, but its first offspring can meet it.", 0


def _litters(young: int, rate: float) -> Network:
    """Births of so many `young` at a time, at `rate` an individual, and single deaths by crowding."""
    reactions = [(f"A -> {1 + young} A", f"{rate} * A"), ("A -> 0", f"A^2 / {_LARGE}")]
    return Network(reactions, start=_LARGE, threshold=0)


@exercise(cases=[(0.3, -0.8), (1.0, 0.4), (1.7, -0.1)])
def exercise_9_2(q: float, p: float) -> Answers:
    """Twins."""

    def hamiltonian(young: int, rate: float) -> float:
        return float(theory.hamiltonian(_litters(young, rate), q=q * _LARGE, p=p) / _LARGE)

    yield RIGHT, hamiltonian(2, 0.5)
    yield "One parent becomes three, so the jump is +2.", hamiltonian(3, 0.5)
    yield "A litter comes at the rate n/2.", hamiltonian(2, 1)
    yield "That has the same drift, but its births come singly.", hamiltonian(1, 1)


@exercise(rel=0.005, then="Larger steps in either direction shorten the life of a population.")
def exercise_9_3() -> Answers:
    """Do twins protect?"""
    yield RIGHT, theory.action(_litters(2, 0.5)) / _LARGE
    yield "That is the action of single births.", theory.action(_litters(1, 1)) / _LARGE
    yield "That is the action of deaths in pairs.", theory.action(crowded(_LARGE)) / _LARGE


@exercise(rel=0.07)  # the exact time, 6% above the formula, passes too
def exercise_9_4() -> Answers:
    """The end of an epidemic."""
    epidemic = BirthDeath(80, lambda q: 2 * q * (1 - q), lambda q: q)
    yield RIGHT, theory.mean_time(epidemic)
    yield "That is the exponential alone.", math.exp(epidemic.N * theory.action(epidemic))
    yield "The factor √R/(R − 1) is missing.", theory.mean_time(epidemic) / math.sqrt(2)


@exercise(rel=0.03, then="The same recipe works in both directions.")
def exercise_9_5() -> Answers:
    """Switching off."""
    gene = bursty_gene(400, b=2, K=0.5).replace(start=375, threshold=80)
    yield RIGHT, theory.mean_time(gene)
    yield "That is the exponential alone.", math.exp(theory.action(gene))
    yield "That is for b = 1: make the list anew.", theory.mean_time(gene.replace(b=1))


@exercise()
def exercise_9_6() -> Answers:
    """A signal on the Hill constant. The action of a Network is the whole exponent, with its N = 200."""
    signals = (Sinusoid(amplitude=0.01, omega=omega, on="K") for omega in (0.5, 1e-6))
    change, if_slow = (theory.linear_correction(bursty_gene(), signal) / 200 for signal in signals)
    yield RIGHT, change
    yield "The escape picks the phase that helps it, so the action falls.", -change
    yield "That is the change in the exponent; divide by N.", 200 * change
    yield "That is for a very slow drive; weight χ with exp(iωt).", if_slow
