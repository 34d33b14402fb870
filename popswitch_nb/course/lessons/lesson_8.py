"""Notebook 8, "Your own model": a cubic death term, a gene, and signals that act on its rates."""

import math
from typing import Any

import numpy as np

from ... import BirthDeath, Network, Verhulst, deterministic, exact, read_table, simulate, theory
from ..._support import Floats
from ...environment import Coupling, Sinusoid, SquareWave, Tabulated
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from ..copying import originals
from .common import frequency, size, symbol

_F0 = 0.4
_GAMMAS = np.geomspace(1e-4, 0.05, 25)
_LEAK, _FEEDBACK, _K = 0.15, 0.85, 0.55
_TURNS = np.linspace(0, 3, 181)  # time, in periods of the signal
_SWINGS = np.array([0, 0.005, 0.01, 0.02, 0.035, 0.05, 0.075, 0.1, 0.125, 0.15])


def _crowded(N: int, gamma: float) -> BirthDeath:
    """The footnote's model, with the start and threshold of the paper's, so that only the rates differ."""
    paper = Verhulst(N, _F0)
    return BirthDeath(N, paper.birth, lambda q: q + gamma * q**3, start=paper.start, threshold=3 * N)


def finite_established_state(*, gamma: float = 0.01, N: int = 200) -> kit.Explorer:
    """What the death term γq³ of the paper's footnote does to the action and the mean time, for f₀ = 0.4."""

    def barrier(v: kit.Values) -> kit.Marks:
        paper, q = Verhulst(v.N, _F0), np.linspace(0.4, 2.0, 161)
        yield kit.HLine(0.0)
        without, crowded = (np.asarray(theory.momentum(model, q=q)) for model in (paper, v.model))
        yield kit.Band(q, without.clip(0), crowded.clip(0), style="theory", label="extra action")
        yield kit.Line(q, without, style="theory2", label="γ = 0")
        yield kit.Line(q, crowded, style="theory3", label="with γq³")
        yield kit.VLine(v.gamma, panel=1)
        yield kit.Number("q3", v.model.fixed_points[-1], label="established state q₃")
        yield kit.Number("action_ratio", theory.action(v.model) / theory.action(paper), label="S/S₀")

    def first_order(v: kit.Values) -> kit.Marks:
        paper = Verhulst(v.N, _F0)
        factors = np.exp(v.N * _GAMMAS * (paper.q2**3 - paper.q1**3) / 3)
        yield kit.Line(_GAMMAS, factors, style="theory", label="first order in γ", panel=1)

    def slowdown(N: int, gamma: float) -> float:
        return exact.mean_time(_crowded(N, gamma)) / exact.mean_time(Verhulst(N, _F0))

    def master_equation(v: kit.Values) -> kit.Marks:
        yield kit.Line(_GAMMAS, [slowdown(v.N, g) for g in _GAMMAS], style="exact", label="exact", panel=1)

    def here(v: kit.Values) -> kit.Marks:
        yield kit.Number("time_ratio", slowdown(v.N, v.gamma), label="exact τ/τ₀")

    def runs(v: kit.Values) -> kit.Marks:
        tau = simulate.mean_time(v.model, rel_error=0.15, seed=v.seed)
        yield symbol(v.gamma, tau, over=exact.mean_time(Verhulst(v.N, _F0)), panel=1)

    return kit.Explorer(
        alt="A cubic death term raises the action a little, and lengthens the mean time by a large factor.",
        controls=[kit.Slider("gamma", gamma, "γ, crowding", 1e-4, 0.05, log=True), size(N, 50, 250, 50)],
        panels=[
            kit.Panel("q, density", "p₀, momentum", xlim=(0.4, 2.0), ylim=(-0.04, 0.18)),
            kit.Panel("γ, crowding", "τ/τ₀, slowdown", xlog=True, ylog=True),
        ],
        model=lambda v: _crowded(v.N, v.gamma),
        fast=[barrier, first_order],
        slow=[here, master_equation],
        button=runs,
        pressed=True,
    )


def hill(q: Any, K: float = _K) -> Any:
    """A leak, and self-activation that is half on at q = K."""
    return _LEAK + _FEEDBACK * q**4 / (q**4 + K**4)


def gene(N: int, threshold: float | None = None) -> BirthDeath:
    return BirthDeath(N, hill, lambda q: q, threshold=threshold)


def gene_switch(*, amplitude: float = 0.22, omega: float = 0.03, N: int = 100) -> kit.Explorer:
    """A self-activating gene that a periodic change in its protein's decay rate turns on and off."""

    def signal(v: kit.Values) -> kit.Marks:
        for turn in range(3):
            yield kit.Span(turn, turn + 0.5, style="drive", label="φ > 0")
            yield kit.Span(turn, turn + 0.5, style="drive", panel=1)
        yield kit.HLine(v.model.fixed_points[1])
        yield kit.Caption("A cell is on above the dotted line, the undriven barrier.")

    def rate_equation(v: kit.Values) -> kit.Marks:
        q = deterministic.trajectory(v.model, v.env, t=_TURNS * v.env.period)
        yield kit.Line(_TURNS, q, style="deterministic", label="no noise")

    def master_equation(v: kit.Values) -> kit.Marks:
        found = exact.distribution(v.model, v.env, t=_TURNS * v.env.period)
        on = found.p[:, found.n > v.N * v.model.fixed_points[1]].sum(axis=1)
        yield kit.Line(_TURNS, on, style="exact", label="exact", panel=1)
        yield kit.Number("most_on", float(on.max()), label="Greatest share on")

    def runs(v: kit.Values) -> kit.Marks:
        q = simulate.paths(v.model, v.env, t=_TURNS * v.env.period, runs=200, seed=v.seed).n / v.N
        on = (q > v.model.fixed_points[1]).mean(axis=0)
        yield kit.Line(_TURNS, q[0], style="simulation", label="one cell")
        yield kit.Points(_TURNS[::5], on[::5], style="simulation", label="200 cells", panel=1)

    return kit.Explorer(
        alt="Noisy cells turn on near each crest and off in each trough; without noise the gene stays off.",
        controls=[
            kit.Slider("amplitude", amplitude, "F, amplitude of the signal", 0.0, 0.4, step=0.02),
            frequency(omega, 0.03, 1.0),
            kit.Slider("N", N, "N, number of molecules", 40, 200, step=20),
        ],
        panels=[
            kit.Panel("ωt/2π, periods", "q, protein", xlim=(0, 3), ylim=(0, 2.2), width=1.3),
            kit.Panel("ωt/2π, periods", "share of cells that are on", xlim=(0, 3), ylim=(-0.03, 1.03)),
        ],
        model=lambda v: gene(v.N, math.inf),
        env=lambda v: Sinusoid(amplitude=v.amplitude, omega=v.omega, coupling="multiplicative"),
        fast=signal,
        slow=[rate_equation, master_equation],
        button=runs,
        pressed=True,
    )


def named_gene(N: int) -> Network:
    """The same gene in molecules, with named parameters."""
    return Network(
        [("0 -> X", f"N * (leak + {_FEEDBACK} * X^4/(X^4 + (N*K)^4))"), ("X -> 0", "X")],
        parameters={"N": N, "K": _K, "leak": _LEAK},
        start=gene(N).start,
        threshold=gene(N).threshold,
    )


def _tangent(q: Any) -> Any:
    """∂(production)/∂K."""
    return -_FEEDBACK * 4 * _K**3 * q**4 / (q**4 + _K**4) ** 2


def true_and_linearised(N: int, swing: float, omega: float) -> tuple[float, float]:
    """The mean times to turn on, when K jumps between 0.55 ± `swing`."""
    wave = SquareWave(amplitude=swing, omega=omega, on="K")
    tangent = wave.replace(coupling=Coupling(birth_gain=_tangent))
    return exact.mean_time(named_gene(N), wave), exact.mean_time(gene(N), tangent)


def _tangent_error(N: int, swing: float = 0.1, omega: float = 0.5) -> float:
    true, linearised = true_and_linearised(N, swing, omega)
    return linearised / true


def linearised_signal(*, swing: float = 0.1, omega: float = 0.5, N: int = 200) -> kit.Explorer:
    """A Hill constant that jumps between 0.55 ± `swing`: the true rates against their tangent in K."""

    def production(v: kit.Values) -> kit.Marks:
        q = np.linspace(0.1, 0.6, 101)
        yield kit.Line(q, q, label="decay")
        yield kit.Line(q, hill(q, _K - v.swing), style="exact", label="true")
        yield kit.Line(q, hill(q) - v.swing * _tangent(q), style="theory", label="linearised")
        yield kit.VLine(v.swing, panel=1)

    def here(v: kit.Values) -> kit.Marks:
        yield kit.Number("error_factor", _tangent_error(v.N, v.swing, v.omega), "linearised τ / true τ")

    def master_equation(v: kit.Values) -> kit.Marks:
        true, linearised = np.transpose([true_and_linearised(v.N, swing, v.omega) for swing in _SWINGS])
        yield kit.Line(_SWINGS, true, style="exact", label="true", panel=1)
        yield kit.Line(_SWINGS, linearised, style="theory", label="linearised", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        yield symbol(v.swing, simulate.mean_time(v.model, v.env, rel_error=0.15, seed=v.seed), panel=1)

    return kit.Explorer(
        alt="The linearised rate lies just under the true one, yet its mean time is many times longer.",
        controls=[
            kit.Slider("swing", swing, "ΔK, swing of K", 0.0, 0.15, step=0.01),
            frequency(omega, 0.1, 2.0),
            kit.Slider("N", N, "N, number of molecules", 100, 400, step=100),
        ],
        panels=[
            kit.Panel("q, protein", "λ, production at the lower K", xlim=(0.1, 0.6), ylim=(0.1, 0.9)),
            kit.Panel("ΔK, swing", "τ, mean time to turn on", xlim=(-0.005, 0.155), ylog=True),
        ],
        model=lambda v: named_gene(v.N),
        env=lambda v: SquareWave(amplitude=v.swing, omega=v.omega, on="K"),
        fast=production,
        slow=[here, master_equation],
        button=runs,
        pressed=True,
    )


# The exercises' checks.


@exercise(then="The count stays near 56, and yet it all but never reaches 0.")
def exercise_8_1() -> Answers:
    """Frogs in a drained marsh."""
    ponds = BirthDeath(150, lambda q: 3.2 * q * (1 - q) / 2, lambda q: q)
    yield RIGHT, exact.mean_time(ponds)
    yield "That is the WKB estimate; ask the master equation.", theory.mean_time(ponds)
    yield "Divide the rates by N: your events are too frequent.", exact.mean_time(ponds) / ponds.N
    no_losses = BirthDeath(150, lambda q: 3.2 * q * (1 - q), lambda q: q)
    yield "Half of the settlers go to drained ponds, and are lost.", exact.mean_time(no_losses)


@exercise(rel=0.06, then="That is five million individuals, against a barrier at about 1,400.")
def exercise_8_2() -> Answers:
    """A safe distance.

    The q₃ = 1/2γ at which the first-order slowdown is 10%. Within 6%, 0.1 for ln 1.1 passes.
    """
    paper = Verhulst(1000, _F0)
    q3 = paper.N * (paper.q2**3 - paper.q1**3) / (6 * math.log(1.1))
    yield RIGHT, q3
    yield "That is γ; the question asks for q₃.", 1 / (2 * q3)
    yield "The established state is at 1/2γ, not at 1/γ.", 2 * q3
    yield "The exponent has a factor of N.", q3 / paper.N
    yield "That is the number of individuals, N·q₃.", paper.N * q3


@exercise(rel=0.03, then="Between the two, the signal turns the gene off by force, and on only by luck.")
def exercise_8_3() -> Answers:
    """Switching without luck.

    The φ at which the off state vanishes, and minus that at which the on state does.
    """
    off, on = gene(100), gene(100).replace(start=89)
    phi = np.array([theory.critical_amplitude(state, coupling="multiplicative") for state in (off, on)])
    yield RIGHT, np.abs(phi)
    yield "Those are the extremes of λ/q, which is 1 − φ.", 1 - phi


@exercise(rel=0.2, then="An error in the rates is an error in the exponent.")
def exercise_8_4() -> Answers:
    """Does a larger system help?

    Within 20%, the cube of the ratio at N = 200 passes, which leaves the prefactors out.
    """
    yield RIGHT, _tangent_error(600)
    yield "That is the ratio at N = 200. How does N enter a mean time?", _tangent_error(200)
    yield "It is the ratio's logarithm that grows as N.", 3 * _tangent_error(200)


_SAMPLES = [
    (np.array([0.0, 1.0, 2.0, 8.0]), np.array([3.0, 5.0, 4.0, -1.0]), 12.0),
    (np.array([1.0, 2.0, 6.0]), np.array([0.5, 2.0, 1.0]), 7.0),
]


@exercise(cases=_SAMPLES, then="It is the mean that a Tabulated displays.")
def exercise_8_5(times: Floats, values: Floats, period: float) -> Answers:
    """Uneven samples."""
    yield RIGHT, Tabulated(times, values, period=period).mean
    area = np.trapezoid(values, times)
    yield "That is the mean of the samples, which favours the stretches where they are dense.", values.mean()
    yield "Include the piece from the last sample to the first one of the next period.", area / period
    yield "That is the mean from the first sample to the last; the period is longer.", area / np.ptp(times)


def _chances(*, seasons: bool) -> Floats:
    """The chance of a switch in 1996-99, had the anomaly of 1997-98 come 0, 1, ..., 11 months later."""
    sea = read_table(originals() / "data" / "sea_temperature.csv")
    phi = 0.012 * sea["temperature"].to_numpy().reshape(-1, 12)  # a row for each year from 1950
    year, normal = 365.25 / 20, phi.mean(axis=0)
    months = (np.arange(48) + 0.5) * year / 12
    cycle = Tabulated(months[:12], seasons * (normal - normal.mean()), period=year)
    anomaly = (phi[47:49] - normal).ravel()
    anomalies = (Tabulated(months[12 + delay : 36 + delay], anomaly, period=None) for delay in range(12))
    return np.array([exact.probability(Verhulst(150, _F0), cycle + each, t=4 * year) for each in anomalies])


@exercise(then="The same anomaly does more when it rides the warm season.")
def exercise_8_6() -> Answers:
    """The worst month for an El Niño."""
    chances = _chances(seasons=True)
    yield RIGHT, chances.max() / chances.min()
    alone = _chances(seasons=False)
    yield "Keep the seasons in the environment, and move only the anomaly.", alone.max() / alone.min()
    yield "Compare with the mildest timing, not the real one.", chances.max() / chances[0]
