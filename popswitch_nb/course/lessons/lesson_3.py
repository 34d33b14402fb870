"""Notebook 3, "One good spell": the probability that a pulse adds, and its optimal path (Eqs. 15 to 21)."""

import math

import numpy as np

from ... import Pulse, Verhulst, exact, simulate, theory
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import Island, couplings, duration, height, immigration, shares, symbol

FIG_3 = Verhulst(400, 0.42)
_FRAMES = np.arange(81) / 4
_RUNS = 2000
_SIZES = np.array([100, 140, 200, 280, 400, 560, 800, 1130, 1600])
_GREY = {"color": "#999999"}


def pulse_leak(
    *, t: float = 2.5, F: float = 0.25, T: float = 2.5, onset: float = 10.0, coupling: str = "additive"
) -> kit.Explorer:
    """A film of the distribution as a pulse pushes its tail over the barrier, for Fig. 3's N and f0.

    All runs start at n₁, the pulse begins `onset` later, and `t` counts from then.
    """
    island = Island(
        height(F, 0.05, 0.4),
        duration(T, 0.5, 5.0),
        kit.Slider("onset", onset, "onset, wait before the pulse", 0.0, 10.0, step=0.5),
        couplings(coupling),
        N=400,
        f0=0.42,
    )
    barrier = FIG_3.N * FIG_3.q2

    def scenery(v: kit.Values) -> kit.Marks:
        relaxed = exact.quasi_stationary(v.model)
        yield kit.Line(relaxed.n, relaxed.p, label="undisturbed, π(n)")
        yield kit.VLine(barrier, style="deterministic", look={"linewidth": 1})
        yield kit.Label(barrier, 0.2, "barrier n₂", style="deterministic")
        yield kit.Span(0, v.T, style="drive", label="pulse", panel=1)
        formula = theory.added_probability(v.model, v.env, check=False)
        yield kit.HLine(formula, style="theory", label="Eq. 15", panel=1)

    def frame(v: kit.Values) -> kit.Marks:
        now = exact.distribution(v.model, v.env, t=[v.onset + v.t])
        p, past = np.maximum(now.p[0], 1e-30), now.n > barrier
        yield kit.Line(now.n, p, style="exact", label="exact")
        yield kit.Band(now.n[past], 1e-30, p[past], series="beyond n₂", look={"alpha": 0.3})
        yield kit.VLine(v.t, panel=1)
        yield kit.Caption(f"The pulse is {'on' if v.t < v.T else 'over'}.")
        yield kit.Number("beyond", p[past].sum(), label="Share in the shaded tail")

    def master_equation(v: kit.Values) -> kit.Marks:
        film = exact.distribution(v.model, v.env, t=v.onset + _FRAMES)
        switched = exact.probability(v.model, v.env, t=film.t)
        beyond = switched + film.p[:, film.n > barrier].sum(axis=1)
        yield kit.Line(_FRAMES, beyond.clip(1e-30), style="exact", label="beyond n₂", panel=1, look=_GREY)
        yield kit.Line(_FRAMES, np.maximum(switched, 1e-30), style="exact", label="reached 3N", panel=1)
        yield kit.Number("switched", switched[-1], label="share switched in the end")

    def runs(v: kit.Values) -> kit.Marks:
        t = _FRAMES[4::8]
        result = simulate.first_passage(v.model, v.env, runs=_RUNS, t_max=v.onset + t[-1], seed=v.seed)
        yield shares(t, np.sum(result.times[:, None] <= v.onset + t, axis=0), _RUNS, panel=1)
        yield kit.Caption(f"Of {_RUNS} runs, {result.switched.sum()} switched.")

    return island.explorer(
        alt="A pulse shifts the distribution until its tail lies over the barrier. The fraction of runs that "
        "have switched keeps rising long after the pulse has ended.",
        controls=[kit.Slider("t", t, "t, time since the onset", 0.0, 20.0, step=0.25, play=True)],
        panels=[
            kit.Panel("n, population", "P(n, t), probability", xlim=(100, 1200), ylim=(1e-12, 1), ylog=True),
            kit.Panel("t, time since the onset", "share of runs", xlim=(0, 20), ylim=(1e-9, 2), ylog=True),
        ],
        fast=[scenery, frame],
        slow=master_equation,
        button=runs,
    )


def pulse_energy(
    *, energy: float = 0.5, F: float = 0.25, f0: float = 0.42, coupling: str = "additive"
) -> kit.Explorer:
    """Choose an arc by its `energy`, a fraction of the greatest, and read off its duration (Eq. 20)."""
    island = Island(height(F, 0.02, 0.4), immigration(f0, 0.3, 0.48), couplings(coupling), N=400)
    fractions = np.concatenate([np.geomspace(1e-3, 0.5, 18), 1 - np.geomspace(0.4, 1e-4, 10)])

    def lasts(v: kit.Values, fraction: float) -> float:
        energy = fraction * theory.pulse_max_energy(v.model, amplitude=v.F, coupling=v.coupling)
        return float(theory.pulse_duration(v.model, amplitude=v.F, energy=energy, coupling=v.coupling))

    def all_arcs(v: kit.Values) -> kit.Marks:
        q = np.linspace(v.model.q1, v.model.q2, 101)
        yield kit.Line(q, theory.momentum(v.model, q=q), label="no pulse, Eq. 6")
        yield kit.Line(fractions, [lasts(v, x) for x in fractions], style="theory", label="Eq. 20", panel=1)
        critical = theory.critical_amplitude(v.model, coupling=v.coupling)
        if critical * (1 + 1e-9) < v.F:
            longest = theory.critical_duration(v.model, amplitude=v.F, coupling=v.coupling)
            yield kit.HLine(longest, style="deterministic", label="critical duration", panel=1)
            yield kit.Caption(f"F is above the critical {critical:.3g}: no arc outlasts T = {longest:.3g}.")
        else:
            yield kit.Caption(f"F is not above the critical {critical:.3g}: T grows without bound as E → 0.")

    def one_arc(v: kit.Values) -> kit.Marks:
        path = theory.pulse_path(v.model, v.env)
        ends = np.array([path.q_on, path.q_off])
        unperturbed = theory.momentum(v.model, q=path.q)
        yield kit.Band(path.q, path.p, unperturbed, style="drive", label="area in Eq. 21")
        yield kit.Line(path.q, path.p, style="theory", label="optimal path")
        yield kit.Points(ends, theory.momentum(v.model, q=ends), style="theory", hollow=True)
        yield kit.Points(v.energy, v.env.duration, style="theory", panel=1)
        yield kit.Limits(y=(0, -0.75 * math.log(2 * v.f0)))  # half as high again as the path, for the legend
        yield kit.Number("energy", path.energy, label="E")
        yield kit.Number("duration", v.env.duration, label="T")
        yield kit.Number("action", path.action, label="S")
        yield kit.Number("unperturbed_action", theory.action(v.model), label="S₀")

    return island.explorer(
        alt="An arc of constant energy cuts across the unperturbed escape path. The lower its energy, the "
        "longer the arc lasts.",
        controls=[kit.Slider("energy", energy, "E/Eₘₐₓ, energy of the arc", 0.001, 0.9, log=True)],
        panels=[
            kit.Panel("q = n/N, density", "p, momentum"),
            kit.Panel("E/Eₘₐₓ, energy of the arc", "T, duration", xlim=(0, 1), ylim=(0, None)),
        ],
        env=lambda v: Pulse(amplitude=v.F, duration=lasts(v, v.energy), coupling=v.coupling),
        fast=[all_arcs, one_arc],
    )


def pulse_prefactor(*, F: float = 0.25, T: float = 1.5) -> kit.Explorer:
    """What Eq. 15 leaves out: ΔP·exp(NS) against N at Fig. 3's f0, for thresholds at 3N and at n₂."""
    island = Island(height(F, 0.2, 0.4), duration(T, 1.0, 5.0), N=400, f0=0.42)

    def guides(v: kit.Values) -> kit.Marks:
        yield kit.HLine(1.0, style="theory", label="Eq. 15")
        yield kit.Points(FIG_3.N, 0.3, style="theory2", label="fitted in Fig. 3", look={"marker": "D"})
        yield kit.Line(_SIZES, 1.5 / np.sqrt(_SIZES), label="slope −½")
        exponent = FIG_3.N * theory.pulse_path(v.model, v.env).action
        if exponent < 1:
            yield kit.Caption("Eq. 15 needs NS ≫ 1, and this pulse brings NS below 1.")
        yield kit.Caption(f"The numbers are for N = {FIG_3.N:g}.")
        yield kit.Number("exponent", exponent, label="NS")

    def master_equation(v: kit.Values) -> kit.Marks:
        action = theory.pulse_path(v.model, v.env).action
        for name, key, q, look in ("3N", "factor", 3, {}), ("n₂", "factor_at_barrier", FIG_3.q2, _GREY):
            added = [exact.added_probability(Verhulst(N, FIG_3.f0, threshold=N * q), v.env) for N in _SIZES]
            factors = added * np.exp(_SIZES * action)
            yield kit.Line(_SIZES, factors, style="exact", label=f"exact, threshold {name}", look=look)
            yield kit.Number(key, np.interp(FIG_3.N, _SIZES, factors), label=f"factor for threshold {name}")

    def runs(v: kit.Values) -> kit.Marks:
        for model in (FIG_3.replace(N=N) for N in (100, 200, 400)):
            found = simulate.added_probability(model, v.env, rel_error=0.15, seed=v.seed)
            yield symbol(model.N, found, over=theory.added_probability(model, v.env, check=False))

    return island.explorer(
        alt="The exact added probability divided by Eq. 15 falls as the inverse square root of N, and is "
        "twice as large with the threshold on the barrier.",
        panels=[kit.Panel("N, population scale", "ΔP / Eq. 15", xlog=True, ylog=True, ylim=(0.03, 1.3))],
        fast=guides,
        slow=master_equation,
        button=runs,
    )


# The exercises' checks.


@exercise(then="A slow push loses part of its gain to relaxation.")
def exercise_3_1() -> Answers:
    """Short and strong, or long and gentle?"""
    pulses = [Pulse(amplitude=0.5 / T, duration=T) for T in (2, 5)]
    lifts = [-pulse.amplitude * math.expm1(-FIG_3.delta * pulse.duration) / FIG_3.delta for pulse in pulses]
    short, long = (exact.added_probability(FIG_3, pulse) for pulse in pulses)
    yield RIGHT, (*lifts, short / long)
    yield "The drift takes back part of FT.", (0.5, 0.5, short / long)
    yield "F/δ is the lift after an endless pulse.", (0.25 / 0.4, 0.1 / 0.4, short / long)


@exercise(then="Only a pulse above the critical amplitude can bring the action to zero.")
def exercise_3_2() -> Answers:
    """A very long, weak pulse. From Eq. 21, which the student does not use."""
    action, halved = (theory.pulse_path(FIG_3, Pulse(amplitude=F, duration=200)).action for F in (0.04, 0.02))
    yield RIGHT, FIG_3.N * action
    yield "That is the action; the exponent has a factor of N.", action
    yield "That is the exponent without the pulse.", FIG_3.N * theory.action(FIG_3)
    yield "The action reaches 0 only for F above the critical amplitude.", 0
    yield "δ² falls by 2F, and not by F.", FIG_3.N * halved


@exercise(
    cases=[(0.4, 0.25, 0.01), (0.5, 0.1, 0.002), (0.2, 0.5, 0.007)],
    then="They lie at equal distances from q = 1, and no longer at equal p.",
)
def exercise_3_3(delta: float, F: float, E: float) -> Answers:
    """The joints of a multiplicative pulse."""

    def joints(energy: float, coupling: str = "multiplicative") -> tuple[float, float]:
        model = Verhulst(400, (1 - delta**2) / 2)
        T = theory.pulse_duration(model, amplitude=F, energy=energy, coupling=coupling)
        path = theory.pulse_path(model, Pulse(amplitude=F, duration=T, coupling=coupling))
        return path.q_on, path.q_off

    yield RIGHT, joints(E)
    yield "Those are the additive pulse's.", joints(E, "additive")
    yield "Give the smaller one first.", joints(E)[::-1]
    yield "A factor of 2 is lost: λ = (c² + q²)/2.", joints(E / 2)
    too_far = math.sqrt(delta**2 + 2 * E / F)
    yield "Look at the sign: the pulse lowers the death rate.", (1 - too_far, 1 + too_far)


@exercise(then="Equal areas FT act alike only if F is much greater than δ².")
def exercise_3_5() -> Answers:
    """Break the bifurcation limit."""
    model, gentle = Verhulst(3000, 0.48), Pulse(amplitude=0.02, duration=10)
    eq_21, eq_25 = theory.pulse_path(model, gentle).action, theory.bifurcation_action(model, gentle)
    yield RIGHT, math.exp(model.N * (eq_21 - eq_25))
    yield "That is a ratio of actions; compare exp(−NS).", eq_25 / eq_21
    yield "The exponent has a factor of N.", math.exp(eq_21 - eq_25)


@exercise(
    cases=[(3000, 0.2, 1.0), (400, 0.4, 0.5), (10000, 0.15, 1.5)],
    then="It depends on N and δ only through Nδ³.",
)
def exercise_3_6(N: float, delta: float, length: float) -> Answers:
    """The factor in closed form.

    ΔP·exp(NS) for a kick of FT = ℓδ near the bifurcation, with a far threshold.
    """
    peak = math.sqrt(N * delta / (2 * math.pi))
    window = math.sqrt(2 * math.pi / (N * length * delta))
    landing_momentum = delta**2 * (1 - length**2 / 4) / 2
    factor = peak * window * peak / (N * landing_momentum)
    yield RIGHT, factor
    yield "That is for a threshold on the barrier; the far one has a whole Gaussian in C.", 2 * factor
    yield "A factor of 2 is lost: p₀ = (δ² − y²)/2.", factor / 2
    yield "Take p₀ where the kick lands, at y = ℓδ/2, and not at y = 0.", factor * (1 - length**2 / 4)
