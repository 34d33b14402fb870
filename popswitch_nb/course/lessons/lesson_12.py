"""Notebook 12, "Steering": the exact response, and the best use of a dose or of an energy."""

import functools
import math

import numpy as np

from ... import Network, Pulse, Tabulated, Verhulst, best_drive, exact, theory
from ...analysis.drives import BestDrive
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import size

_ISLAND = Verhulst(100, 0.35)
_DEADLINE, _DOSE = 20, 0.6
_EDGES = np.linspace(0, _DEADLINE, 6)
_INFECTION = Network(
    [
        ("S -> 2 S", "S * max(0, 1 - (S + R)/K)"),
        ("S -> 0", "(0.2 + 3 * c^2/(1 + c^2)) * S"),
        ("S -> R", "mu * S"),
        ("R -> 2 R", "0.8 * R * max(0, 1 - (S + R)/K)"),
        ("R -> 0", "0.2 * R"),
    ],
    parameters={"c": 0, "mu": 0.002, "K": 60},
    start={"S": 48, "R": 0},
    outcomes={"cleared": "S + R == 0", "resistant": "R >= 20"},
)


@functools.cache
def _best_blocks(goal: str) -> BestDrive:
    bounds = (0, None) if goal == "switch" else (None, 0)
    return best_drive(_ISLAND, t=_DEADLINE, pieces=len(_EDGES) - 1, bounds=bounds, dose=_DOSE, goal=goal)


def schedule_by_hand(
    *, a: int = 5, b: int = 5, c: int = 5, d: int = 5, e: int = 5, goal: str = "switch", reveal: bool = False
) -> kit.Explorer:
    """Share a dose of 0.6 among five periods, to cause or to prevent a switch by t = 20 (N=100, f₀=0.35)."""

    def schedule(v: kit.Values) -> Tabulated:
        shares = np.array([v.a, v.b, v.c, v.d, v.e, 0])
        levels = (1 if v.goal == "switch" else -1) * _DOSE / _EDGES[1] * shares / max(shares.sum(), 1)
        return Tabulated(_EDGES, levels, period=None, interpolation="previous")

    def yours(v: kit.Values) -> kit.Marks:
        t = np.arange(2, _DEADLINE + 1)
        chance = exact.probability(_ISLAND, v.env, t=t)
        yield kit.Histogram(_EDGES, v.env(_EDGES[:-1] + 1), style="drive", label="your schedule")
        yield kit.Line(t, chance, style="exact", label="your schedule", panel=1)
        yield kit.Number("probability", chance[-1], label="your P")

    def target(v: kit.Values) -> kit.Marks:
        best = _best_blocks(v.goal)
        yield kit.HLine(best.probability, style="theory", label="target", panel=1)
        yield kit.Number("target", best.probability, label="the best P")
        yield kit.Caption("The sliders are shares: unless all are 0, the whole dose is spent.")
        if v.reveal:
            yield kit.Line(_EDGES, best.env(_EDGES), steps=True, style="theory", label="the best")

    return kit.Explorer(
        alt="A dose in five blocks, and the probability of a switch, which misses that of the best schedule.",
        controls=[
            *(
                kit.Slider(name, share, f"{name}, share for t = {4 * i}–{4 * i + 4}", 0, 10, step=1)
                for i, (name, share) in enumerate(zip("abcde", (a, b, c, d, e), strict=True))
            ),
            kit.Choice("goal", goal, "goal", {"switch": "cause a switch", "stay": "prevent a switch"}),
            kit.Checkbox("reveal", reveal, "show the best schedule"),
        ],
        panels=[
            kit.Panel("t, time", "φ, change in immigration", ylim=(-0.16, 0.16)),
            kit.Panel("t, time", "P, probability of a switch by t", ylog=True, ylim=(1e-10, 1e-2)),
        ],
        env=schedule,
        fast=yours,
        slow=target,
    )


def response_beside_susceptibility(*, deadline: int = 20, N: int = 100) -> kit.Explorer:
    """The exact response over N, and the χ of one escape, placed at the same peak (f₀=0.35)."""

    def both(v: kit.Values) -> kit.Marks:
        s, lags = np.linspace(0, v.deadline, 241), np.linspace(-60, 60, 1201)
        response = exact.response(_ISLAND.replace(N=v.N), t=v.deadline, at=s) / v.N
        chi = theory.susceptibility(_ISLAND, t=lags)
        shift = s[response.argmax()] - lags[chi.argmax()]
        yield kit.Line(s, response, style="exact", label="r/N, exact response")
        yield kit.Line(lags + shift, chi, style="theory", label="χ of one escape")
        yield kit.Number("area", np.trapezoid(response, s), label="area under r/N")
        yield kit.Number("area_of_chi", np.trapezoid(chi, lags), label="under χ")

    return kit.Explorer(
        alt="The exact response is a lower and wider bump than χ, with nearly the same area.",
        controls=[kit.Slider("deadline", deadline, "t, deadline", 15, 60, step=5), size(N, 100, 1000, 100)],
        panels=[kit.Panel("s, time of the push", "effect of a push", xlim=(0, 62), ylim=(0, 0.22))],
        slow=both,
    )


def treatment(*, level: float = 0.5, dose: float = 6) -> kit.Explorer:
    """An infection's fate by t = 20, when a dose of a drug is given at one level from t = 0 on."""

    def chances(dose: float, level: float) -> dict[str, float]:
        drug = Pulse(amplitude=level, duration=dose / level, on="c")
        return dict(exact.outcomes(_INFECTION, drug, t=_DEADLINE)["probability"])

    def every_level(v: kit.Values) -> kit.Marks:
        levels = np.geomspace(0.2, 3, 18)
        rows = [chances(v.dose, each) for each in levels]
        for panel, name in enumerate(rows[0]):
            yield kit.Line(levels, [row[name] for row in rows], style="exact", panel=panel)

    def this_level(v: kit.Values) -> kit.Marks:
        for panel, (name, chance) in enumerate(chances(v.dose, v.level).items()):
            yield kit.Points(v.level, chance, style="drive", panel=panel)
            yield kit.Number(name, chance, label=name)

    return kit.Explorer(
        alt="Clearance is most likely at a middle level of the drug, and resistance at a low one.",
        controls=[
            kit.Slider("level", level, "c, level of the drug", 0.2, 3, step=0.1),
            kit.Slider("dose", dose, "D, dose", 2.0, 10.0, step=0.5),
        ],
        panels=[
            kit.Panel("c, level of the drug", "probability of clearance", ylim=(0, 1)),
            kit.Panel("c, level of the drug", "probability of resistance", ylim=(0, 0.3)),
        ],
        slow=[this_level, every_level],
    )


# The exercises' checks.


@exercise()
def exercise_12_1() -> Answers:
    """Fewer deaths."""
    response = exact.response(_ISLAND, t=_DEADLINE, at=8, coupling="multiplicative")
    yield RIGHT, response
    yield "That is for more immigrants. Which step does a death make?", exact.response(_ISLAND, t=20, at=8)
    yield "That is the change in P; divide by P.", response * exact.probability(_ISLAND, t=_DEADLINE)


@exercise(cases=[(0.01, 0.4), (0.002, 0.6)])
def exercise_12_2(energy: float, delta: float) -> Answers:
    """What an energy can buy."""
    chi_squared = 2 * delta**3 / 3  # integrated over time
    yield RIGHT, -math.sqrt(energy * chi_squared)
    yield "The drive lowers the action, so ΔS is negative.", math.sqrt(energy * chi_squared)
    yield "Take the square root of ∫χ², too.", -math.sqrt(energy) * chi_squared


@exercise(rel=0.01, then="Nine times the risk earns only a little more of the dose.")
def exercise_12_3() -> Answers:
    """Two dangerous periods."""
    yield RIGHT, 0.5 + math.log(9) / 20
    yield "That shares the dose as the risks are shared. Set dP/dx to 0.", 0.9


@exercise()
def exercise_12_4() -> Answers:
    """The height of the block."""
    c = np.linspace(0.5, 3, 2501)
    killing = 3 * c**2 / (1 + c**2)
    yield RIGHT, c[np.argmax((killing - 0.8) / c)]
    yield "That kills most for each unit of dose, but the cells also grow.", c[np.argmax(killing / c)]


@exercise(rel=0.01)
def exercise_12_5() -> Answers:
    """End an epidemic."""
    reactions = [("I -> 2 I", "beta * I * (1 - I/100)"), ("I -> 0", "I")]
    epidemic = Network(reactions, parameters={"beta": 2}, start=50, threshold=0)
    best = best_drive(epidemic, on="beta", t=20, pieces=20, bounds=(-1.5, 0), dose=6)
    yield RIGHT, best.probability
    yield "That is for the dose spread evenly.", best.even
