"""Notebook 2, "Escape by chance": how a population waits, the path by which it leaves, and Eq. 10."""

import math
from collections.abc import Iterable

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from ... import Verhulst, exact, simulate, theory
from ...simulate.sampler import Budget
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from .common import SECONDS, Island, halfway, immigration, last_stretch, shares, simulated_time, size, symbol

# How a population waits, and the path by which it leaves.

_RUNS = 2000
_SHOWN = (1e-8, 2.0)  # the range of probabilities in view
_BOLD_ARROW = {"width": 0.03, "scale": 5.5, "headlength": 6, "headaxislength": 5.5}


def metastable_state(*, t: float = 100.0, N: int = 80, f0: float = 0.42) -> kit.Explorer:
    """The solution of the master equation (Eq. 4): it takes a fixed shape, and then drains away."""
    island = Island(size(N, 40, 160, 20), immigration(f0, 0.4, 0.46))
    moments = np.geomspace(0.1, 2e4, 80)

    def snapshot(v: kit.Values) -> kit.Marks:  # a fast layer, so that it plays as a film
        now, shape = exact.distribution(v.model, t=[v.t]), exact.quasi_stationary(v.model)
        draining = shape.p * np.exp(-v.t / exact.mean_time(v.model))
        yield kit.Line(now.n / v.N, np.maximum(now.p[0], 1e-30), style="exact", label="exact")
        yield kit.Line(shape.n / v.N, np.maximum(draining, 1e-30), style="theory", label="π(n)·exp(−t/τ)")
        yield kit.VLine(v.model.q2, label="barrier q₂")
        yield kit.VLine(v.t, label="now", panel=1)
        if now.p.max() < _SHOWN[0]:
            yield kit.Caption("Practically every run has switched: the distribution has sunk out of view.")
        yield kit.Number("survival", now.p.sum(), label="share not yet switched")

    def leak(v: kit.Values) -> kit.Marks:
        tau = exact.mean_time(v.model)
        switched = np.maximum(exact.probability(v.model, t=moments), 1e-30)
        yield kit.Line(moments, switched, style="exact", panel=1)
        yield kit.Line(moments, -np.expm1(-moments / tau), style="theory", label="1 − exp(−t/τ)", panel=1)
        yield kit.Number("mean_time", tau, label="τ")

    def runs(v: kit.Values) -> kit.Marks:
        looks = v.t * np.geomspace(0.01, 1, 7)
        with Budget(seconds=SECONDS):
            n = simulate.paths(v.model, t=looks, runs=_RUNS, seed=v.seed).n
        width = v.N // 20
        counts, edges = np.histogram(n[:, -1], np.arange(0, v.model.threshold, width) - 0.5)
        yield shares((edges[1:] - width / 2) / v.N, counts, _RUNS, width=width)
        yield shares(looks, np.sum(n >= v.model.threshold, axis=0), _RUNS, panel=1)

    return island.explorer(
        alt="The distribution of the population has a peak at the stable point and a thin tail over the "
        "barrier. After a short delay, the probability of having switched follows an exponential law.",
        controls=[kit.Slider("t", t, "t, time", 0.1, 10000.0, log=True, play=True)],
        panels=[
            kit.Panel("q = n/N, density", "P(n, t), probability", xlim=(0, 3), ylim=_SHOWN, ylog=True),
            kit.Panel("t, time", "chance of a switch", xlim=(0.08, 2e4), ylim=_SHOWN, xlog=True, ylog=True),
        ],
        fast=snapshot,
        slow=leak,
        button=runs,
    )


def escape_phase_plane(*, f0: float = 0.4, N: int = 100, printed: bool = False) -> kit.Explorer:
    """Hamilton's flow (Eq. 7) with its escape path (Eqs. 6 and 8), over simulated escapes."""
    misprint = kit.Checkbox("printed", printed, "Eq. 8 as printed")
    island = Island(immigration(f0, 0.25, 0.48), size(N, 20, 200, 5), misprint)
    t = np.linspace(-15, 15, 121)

    def plane(v: kit.Values) -> kit.Marks:
        model = v.model
        q, p = np.meshgrid(np.linspace(0.15, 2.05, 11), np.linspace(-0.175, 0.375, 12))
        flow = theory.hamilton_equations(model, q=q, p=p)
        yield kit.Arrows(q, p, flow.q_dot, flow.p_dot, look={"alpha": 0.3})
        yield kit.HLine(0, style="deterministic", label="p = 0: no noise")
        everywhere, climb = np.linspace(0.1, 2.2, 120), np.linspace(model.q1, model.q2, 60)
        yield kit.Line(everywhere, theory.momentum(model, q=everywhere), style="theory", label="p₀(q), Eq. 6")
        yield kit.Band(climb, 0, theory.momentum(model, q=climb), style="theory", label="area S₀")
        marked = 1 + 0.15 * model.delta
        for momentum, style in (theory.momentum(model, q=marked), "theory"), (0.0, "deterministic"):
            along = theory.hamilton_equations(model, q=marked, p=momentum)
            yield kit.Arrows(marked, momentum, along.q_dot, along.p_dot, style=style, look=_BOLD_ARROW)
        for point, name, hollow in ((model.q1, "q₁", False), (model.q2, "q₂", True)):
            yield kit.Points(point, 0, hollow=hollow, style="deterministic")
            yield kit.Label(point, 0, name, offset=(4, 6) if hollow else (-5, 6), style="deterministic")
            yield kit.HLine(point, panel=1)
        path = theory.escape_path(model, t=t).q
        yield kit.Line(t, path, style="theory", label="q₀(t), Eq. 8", panel=1)
        if v.printed:
            yield kit.Line(t, path[::-1], style="theory3", label="Eq. 8 as printed", panel=1)
        yield kit.Number("action", theory.action(model), label="S₀")
        yield kit.Number("exponent", v.N * theory.action(model), label="N·S₀")

    def escapes(v: kit.Values) -> kit.Marks:
        window = 15 + 12 / v.model.delta  # the half before mid-climb, and the time from there to 3N
        runs = last_stretch(v.model, v, most=25, fewest=10, window=window, samples=400)
        shifted = runs.t + halfway(runs, v.model)[:, None]
        faint = {"lw": 0.6, "alpha": 0.45}
        yield kit.Line(shifted, runs.n / v.N, style="simulation", label="escapes", panel=1, look=faint)

    return island.explorer(
        alt="In the phase plane an arc of zero energy leads from the stable point to the barrier, and the "
        "area under it is the action. Simulated escapes gather round the same path, drawn against time.",
        panels=[
            kit.Panel("q, density", "p, momentum", xlim=(0, 2.2), ylim=(-0.2, 0.4)),
            kit.Panel("t, time from halfway up", "q, density", xlim=(-15, 15), ylim=(0, 2.2)),
        ],
        fast=plane,
        button=escapes,
    )


# Where Eq. 10 holds: for a high barrier, and a threshold well beyond it.

_RATIO = "τ divided by Eq. 10"
_SHOWN_EXPONENT = 16


def _eq_10(model: Verhulst) -> float:
    """The bare formula, for a far threshold: these pictures show the errors of which `theory` would warn."""
    return theory.mean_time(Verhulst(model.N, model.f0), check=False)


def _mean_time(N: int, f0: float, start: int, threshold: int) -> float:
    return exact.mean_time(Verhulst(N, f0, start=start, threshold=threshold))


def wkb_accuracy(*, f0: float = 0.4, N: int = 200) -> kit.Explorer:
    """Eq. 10 against the exact mean time and simulation, from no barrier at all to a high one."""
    island = Island(immigration(f0, 0.3, 0.495), size(N, 5, 1000))

    def models(v: kit.Values, exponents: Iterable[float]) -> list[Verhulst]:
        """Those of whole N for which N·S₀ takes about these values."""
        action = theory.action(Verhulst(1, v.f0))
        return [Verhulst(N, v.f0) for N in sorted({math.ceil(each / action) for each in exponents})]

    def chosen_size(v: kit.Values) -> kit.Marks:
        exponent, tau = v.N * theory.action(v.model), exact.mean_time(v.model)
        yield kit.VLine(v.N, label="this N")
        yield kit.VLine(exponent, panel=1)
        yield kit.Limits(x=(0, _SHOWN_EXPONENT / theory.action(v.model)))
        if exponent > _SHOWN_EXPONENT:
            yield kit.Caption("This N lies beyond the right edge of the left panel.")
        yield kit.Number("exponent", exponent, label="N·S₀")
        yield kit.Number("mean_time", tau, label="exact τ")
        yield kit.Number("ratio", tau / _eq_10(v.model), label="exact / Eq. 10")

    def every_size(v: kit.Values) -> kit.Marks:
        series = models(v, np.geomspace(0.05, 30, 36))
        Ns, formula = np.array([model.N for model in series]), [_eq_10(model) for model in series]
        yield kit.Line(Ns, formula, style="theory", label="Eq. 10")
        yield kit.HLine(1, style="theory", panel=1)
        taus = np.array([exact.mean_time(model) for model in series])
        yield kit.Line(Ns, taus, style="exact", label="exact")
        yield kit.Line(Ns * theory.action(series[0]), taus / formula, style="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        for model in models(v, [0.15, 0.5, 1.3, 3, 10]):
            exponent = model.N * theory.action(model)
            tau = simulated_time(model, None, 0.025 if exponent < 4 else 0.07, v.seed + int(model.N))
            yield symbol(model.N, tau)
            yield symbol(exponent, tau, over=_eq_10(model), panel=1)

    return island.explorer(
        alt="The mean time grows exponentially with N. Its ratio to Eq. 10 is near one where N times the "
        "action is above one, and falls toward zero below that.",
        panels=[
            kit.Panel("N, population scale", "τ, mean switching time", ylim=(1, 1e9), ylog=True),
            kit.Panel("N·S₀, the exponent", _RATIO, xlim=(0.05, 30), ylim=(0, 1.3), xlog=True),
        ],
        fast=chosen_size,
        slow=every_size,
        button=runs,
    )


def threshold_effect(*, threshold: float = 1.45, N: int = 200, f0: float = 0.4) -> kit.Explorer:
    """The mean time against the threshold, which is given as a density n/N."""
    island = Island(size(N, 50, 400, 10), immigration(f0, 0.38, 0.46))
    q = np.linspace(0.9, 3, 211)

    def bell(v: kit.Values) -> kit.Marks:
        width = math.sqrt(v.model.q2 / (v.model.delta * v.N))
        z = (q - v.model.q2) / width
        density = np.exp(-(z**2) / 2) / (math.sqrt(2 * math.pi) * width * v.N)
        yield kit.Line(q, density, style="theory", label="Gaussian")
        yield kit.Line(q, ndtr(z), style="theory", label="Gaussian", panel=1)
        for panel in (0, 1):
            yield kit.VLine(v.model.q2, label="barrier q₂", panel=panel)
        yield kit.Number("width", width * v.N, label="width w₂")

    def chosen_threshold(v: kit.Values) -> kit.Marks:
        yield kit.Span(q[0], v.threshold, label="steps that count")
        ratio = exact.mean_time(v.model) / _eq_10(v.model)
        yield kit.Points(v.threshold, ratio, style="exact", hollow=True, panel=1, look={"markersize": 10})
        yield kit.Number("ratio", ratio, label="exact / Eq. 10")

    def master_equation(v: kit.Values) -> kit.Marks:
        ns, formula = np.unique(np.round(v.N * q[::3])).astype(int), _eq_10(Verhulst(v.N, v.f0))
        steps = [_mean_time(v.N, v.f0, n, n + 1) / formula for n in ns]
        yield kit.Line(ns / v.N, steps, style="exact", label="exact")
        totals = [exact.mean_time(Verhulst(v.N, v.f0, threshold=n)) / formula for n in ns]
        yield kit.Line(ns / v.N, totals, style="exact", label="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        tau = simulated_time(v.model, None, 0.07, v.seed)
        yield symbol(v.threshold, tau, over=_eq_10(v.model), panel=1)

    return island.explorer(
        alt="The mean time of each step up forms a bell about the barrier. The total is half of Eq. 10 for "
        "a threshold at the barrier, and all of it for a threshold a few widths beyond.",
        controls=[kit.Slider("threshold", threshold, "threshold, as n/N", 1.0, 3.0, step=0.01)],
        panels=[
            kit.Panel("q = n/N, density", "step time Tₙ divided by Eq. 10", xlim=(0.9, 3.05), ylim=(0, None)),
            kit.Panel("threshold, as n/N", _RATIO, xlim=(0.9, 3.05), ylim=(0, 1.25)),
        ],
        model=lambda v: Verhulst(v.N, v.f0, threshold=v.threshold * v.N),
        fast=[bell, chosen_threshold],
        slow=master_equation,
        button=runs,
    )


# The exercises' checks.

_MODEL = Verhulst(200, 0.4)


@exercise(then="Each step is nearly a fair coin. It is the length of the climb that makes it rare.")
def exercise_2_1() -> Answers:
    """The next event."""
    births, deaths = 200 * _MODEL.birth(1.0), 200 * _MODEL.death(1.0)
    wait = 1 / (births + deaths)
    chance = births * wait
    yield RIGHT, (wait, chance)
    yield "The rates are Nλ and Nμ: the wait lacks an N.", (200 * wait, chance)
    yield "The second number is the chance of a death.", (wait, 1 - chance)
    yield "The first number is the total rate, not the wait.", (1 / wait, chance)
    yield "Births and deaths balance only at the fixed points.", (wait, 0.5)
    yield "A death ends the wait too: add the rates.", (1 / births, chance)


@exercise(
    cases=[(10, 0.4, 6, 12), (60, 0.42, 36, 180), (200, 0.4, 111, 290), (20, 0.3, 0, 8)],
    then="Your function adds only positive numbers, so it stays accurate however long the wait.",
)
def exercise_2_2(N: int, f0: float, start: int, threshold: int) -> Answers:
    """Your own exact solver."""
    yield RIGHT, _mean_time(N, f0, start, threshold)
    yield "One step too many: stop at threshold − 1.", _mean_time(N, f0, start, threshold + 1)
    yield "The sum begins at start, and not at 0.", _mean_time(N, f0, 0, threshold)
    yield "That is the last step alone.", _mean_time(N, f0, threshold - 1, threshold)


@exercise()
def exercise_2_3() -> Answers:
    """A safe size. The N at which Eq. 10 gives a chance of 1% to switch by t = 1000."""
    tau, action = -1000 / math.log(0.99), theory.action(_MODEL)
    N = _MODEL.N + math.log(tau / theory.mean_time(_MODEL)) / action
    yield RIGHT, N
    yield "Eq. 10 has a prefactor too.", math.log(tau) / action
    yield "That makes τ = 1000, by which time most runs have switched.", N - math.log(tau / 1000) / action
    yield "That is the exponent N·S₀; divide by S₀.", N * action


@exercise(rel=0.03, then="The same density would leave out less at a larger N, since the bell narrows in q.")
def exercise_2_4() -> Answers:
    """A part of the bell."""
    model = Verhulst(400, 0.4, threshold=612)
    yield RIGHT, exact.mean_time(model) / _eq_10(model)
    beyond = model.threshold - model.N * model.q2
    w1, w2 = (math.sqrt(model.N * q / model.delta) for q in (model.q1, model.q2))
    yield "One half belongs to a threshold on the barrier; this one lies beyond it.", 0.5
    yield "That is the part of the bell beyond the threshold.", 1 - ndtr(beyond / w2)
    yield "The bell has the width w₂ of the barrier, not w₁.", ndtr(beyond / w1)


@exercise(then="The true mean time keeps falling, so beyond its minimum Eq. 10 fails even in its trend.")
def exercise_2_5() -> Answers:
    """Break Eq. 10."""

    def model(log_gap: float, N: float = 1e7) -> Verhulst:
        """At the minimum, the gap from f₀ to ½ is of order N^(−2/3)."""
        return Verhulst(N, 0.5 - math.exp(log_gap) / N ** (2 / 3))

    least = model(minimize_scalar(lambda log_gap: _eq_10(model(log_gap)), bounds=(-4, 1)).x)
    exponent = least.N * theory.action(least)
    yield RIGHT, exponent
    yield "That is Nδ³; the action has a factor of ⅔.", 3 / 2 * exponent
    yield "Differentiating δ³ brings down a factor of 3.", 3 * exponent


@exercise(cases=[(0.05,), (0.2,), (0.4,)], rel=0.002)  # a hand-made trapezoid rule passes
def exercise_2_6(f0: float) -> Answers:
    """The action of diffusion."""
    action = theory.fokker_planck_action(Verhulst(200, f0))
    yield RIGHT, action
    yield "That is the true action; cut H off after p².", theory.action(Verhulst(200, f0))
    yield "A factor of 2 is missing: the p² term carries a ½.", action / 2
    yield "The momentum is positive on the way up.", -action
