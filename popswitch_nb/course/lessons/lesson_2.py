"""Notebook 2, "Escape by chance": how a population waits, the path by which it leaves, and Eq. 10."""

import math

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import ndtr

from ... import Verhulst, exact, simulate, theory
from ..._support import Floats, Ints
from ...simulate.sampler import budget
from ...views import kit
from ..answers import Exercise, FunctionAnswer, NumberAnswer, times
from . import symbols

__all__ = ["escape_phase_plane", "metastable_state", "threshold_effect", "wkb_accuracy"]


# How a population waits, and the path by which it leaves.

_RUNS, _ESCAPES = 2000, 25
_SHOWN = (1e-8, 2.0)  # the range of probabilities in view
_BOLD_ARROW = {"width": 0.03, "scale": 5.5, "headlength": 6, "headaxislength": 5.5}


@kit.explorer
def metastable_state(*, t: float = 100.0, N: int = 80, f0: float = 0.42) -> kit.Explorer:
    """The solution of the master equation (Eq. 4): it takes a fixed shape, and then drains away."""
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
        with budget(seconds=symbols.SECONDS):
            n = simulate.paths(v.model, t=looks, runs=_RUNS, seed=v.seed).n
        width = v.N // 20
        counts, edges = np.histogram(n[:, -1], np.arange(0, v.model.threshold, width) - 0.5)
        yield symbols.shares((edges[1:] - width / 2) / v.N, counts, _RUNS, width=width)
        yield symbols.shares(looks, np.sum(n >= v.model.threshold, axis=0), _RUNS, panel=1)

    return kit.Explorer(
        alt="The distribution of the population has a peak at the stable point and a thin tail over the "
        "barrier. After a short delay, the probability of having switched follows an exponential law.",
        controls=[
            kit.Slider("t", t, "t, time", 0.1, 10000.0, log=True, play=True),
            kit.Slider("N", N, "N, population scale", 40, 160, step=20),
            kit.Slider("f0", f0, "f₀, immigration rate", 0.4, 0.46, step=0.005),
        ],
        panels=[
            kit.Panel("q = n/N, density", "P(n, t), probability", xlim=(0, 3), ylim=_SHOWN, ylog=True),
            kit.Panel("t, time", "chance of a switch", xlim=(0.08, 2e4), ylim=_SHOWN, xlog=True, ylog=True),
        ],
        model=lambda v: Verhulst(v.N, v.f0),
        fast=snapshot,
        slow=leak,
        button=runs,
        pressed=True,
    )


def _halfway_time(t: Floats, q: Floats, model: Verhulst) -> float:
    """When the final climb passes q = 1: its start, plus the time that it spends below 1.

    A noisy run crosses many times, and its first or last crossing would put a kink into the picture.
    """
    start = np.max(np.flatnonzero(q <= model.q1), initial=0)
    return float(t[start] + (t[1] - t[0]) * np.count_nonzero(q[start:] < 1))


@kit.explorer
def escape_phase_plane(*, f0: float = 0.4, N: int = 100, printed: bool = False) -> kit.Explorer:
    """Hamilton's flow (Eq. 7) with its escape path (Eqs. 6 and 8), over simulated escapes."""
    t = np.linspace(-15, 15, 121)

    def plane(v: kit.Values) -> kit.Marks:
        model = Verhulst(100, v.f0)  # the plane is the same for every N
        q, p = np.meshgrid(np.linspace(0.15, 2.05, 11), np.linspace(-0.175, 0.375, 12))
        flow = theory.hamilton_equations(model, q=q, p=p)
        yield kit.Arrows(q, p, flow.q_dot, flow.p_dot, look={"alpha": 0.3})
        yield kit.HLine(0, style="deterministic", label="p = 0: no noise")
        everywhere, climb = np.linspace(0.1, 2.2, 120), np.linspace(model.q1, model.q2, 60)
        yield kit.Line(everywhere, theory.momentum(model, q=everywhere), style="theory", label="p₀(q), Eq. 6")
        yield kit.Band(climb, 0, theory.momentum(model, q=climb), style="theory", label="area S₀")
        marked = 1 + model.delta * np.array([0.15])
        for height, style in ((theory.momentum(model, q=marked), "theory"), (0 * marked, "deterministic")):
            along = theory.hamilton_equations(model, q=marked, p=height)
            yield kit.Arrows(marked, height, along.q_dot, along.p_dot, style=style, look=_BOLD_ARROW)
        for point, name, hollow in ((model.q1, "q₁", False), (model.q2, "q₂", True)):
            yield kit.Points(point, 0, hollow=hollow, style="deterministic")
            yield kit.Label(point, 0, name, offset=(4, 6) if hollow else (-5, 6), style="deterministic")
            yield kit.HLine(point, panel=1)
        path = theory.escape_path(model, t=t).q
        yield kit.Line(t, path, style="theory", label="q₀(t), Eq. 8", panel=1)
        if v.printed:
            yield kit.Line(t, path[::-1], style="theory3", label="Eq. 8 as printed", panel=1)
        yield kit.Number("action", theory.action(model), label="S₀")

    def exponent(v: kit.Values) -> kit.Marks:
        yield kit.Number("exponent", v.N * theory.action(v.model), label="N·S₀")

    def escapes(v: kit.Values) -> kit.Marks:
        window = 15 + 12 / v.model.delta  # the half before mid-climb, and the time from there to 3N
        with budget(seconds=symbols.SECONDS):
            runs = simulate.switching_paths(v.model, runs=_ESCAPES, window=window, samples=400, seed=v.seed)
        q = runs.n / v.N
        shifted = [runs.t - _halfway_time(runs.t, run, v.model) for run in q]
        faint = {"lw": 0.6, "alpha": 0.45}
        yield kit.Line(shifted, q, style="simulation", label=f"{_ESCAPES} escapes", panel=1, look=faint)

    return kit.Explorer(
        alt="In the phase plane an arc of zero energy leads from the stable point to the barrier, and the "
        "area under it is the action. Simulated escapes gather round the same path, drawn against time.",
        controls=[
            kit.Slider("f0", f0, "f₀, immigration rate", 0.25, 0.48, step=0.005),
            kit.Slider("N", N, "N, population scale", 20, 200, step=5),
            kit.Checkbox("printed", printed, "Eq. 8 as printed"),
        ],
        panels=[
            kit.Panel("q, density", "p, momentum", xlim=(0, 2.2), ylim=(-0.2, 0.4)),
            kit.Panel("t, time from halfway up", "q, density", xlim=(-15, 15), ylim=(0, 2.2)),
        ],
        model=lambda v: Verhulst(v.N, v.f0),
        fast=[plane, exponent],
        button=escapes,
        pressed=True,
    )


# Where Eq. 10 holds: for a high barrier, and a threshold well beyond it.

_RATIO = "τ divided by Eq. 10"
_SHOWN_EXPONENT = 16


def _eq_10(N: float, f0: float) -> float:
    """The bare formula: these pictures show the errors of which `theory` would warn."""
    return theory.mean_time(Verhulst(N, f0), check=False)


@kit.explorer
def wkb_accuracy(*, f0: float = 0.4, N: int = 200) -> kit.Explorer:
    """Eq. 10 against the exact mean time and simulation, from no barrier at all to a high one."""
    exponents = np.geomspace(0.05, 30, 36)

    def sizes(f0: float, exponents: list[float]) -> Ints:
        """The N at which N·S₀ takes about these values."""
        return np.unique(np.ceil(np.array(exponents) / theory.action(Verhulst(100, f0)))).astype(np.int64)

    def formula(v: kit.Values) -> kit.Marks:
        Ns = sizes(v.f0, [0.05, 30])
        yield kit.Limits(x=(0, _SHOWN_EXPONENT / theory.action(Verhulst(100, v.f0))))
        yield kit.Line(Ns, [_eq_10(int(N), v.f0) for N in Ns], style="theory", label="Eq. 10")
        yield kit.HLine(1, style="theory", panel=1)

    def chosen_size(v: kit.Values) -> kit.Marks:
        exponent, tau = v.N * theory.action(v.model), exact.mean_time(v.model)
        yield kit.VLine(v.N, label="this N")
        yield kit.VLine(exponent, panel=1)
        if exponent > _SHOWN_EXPONENT:
            yield kit.Caption("This N lies beyond the right edge of the left panel.")
        yield kit.Number("exponent", exponent, label="N·S₀")
        yield kit.Number("mean_time", tau, label="exact τ")
        yield kit.Number("ratio", tau / _eq_10(v.N, v.f0), label="exact / Eq. 10")

    def master_equation(v: kit.Values) -> kit.Marks:
        Ns, action = sizes(v.f0, exponents.tolist()), theory.action(Verhulst(100, v.f0))
        taus = np.array([exact.mean_time(Verhulst(N, v.f0)) for N in Ns])
        yield kit.Line(Ns, taus, style="exact", label="exact")
        yield kit.Line(Ns * action, taus / [_eq_10(int(N), v.f0) for N in Ns], style="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        for N in sizes(v.f0, [0.15, 0.5, 1.3, 3, 10]).tolist():
            model = Verhulst(N, v.f0)
            exponent = N * theory.action(model)
            tau = symbols.mean_time(model, None, 0.025 if exponent < 4 else 0.07, v.seed + N)
            yield symbols.estimate(N, tau)
            yield symbols.estimate(exponent, tau, over=_eq_10(N, v.f0), panel=1)

    return kit.Explorer(
        alt="The mean time grows exponentially with N. Its ratio to Eq. 10 is near one where N times the "
        "action is above one, and falls toward zero below that.",
        controls=[
            kit.Slider("f0", f0, "f₀, immigration rate", 0.3, 0.495, step=0.005),
            kit.Slider("N", N, "N, population scale", 5, 1000, log=True),
        ],
        panels=[
            kit.Panel("N, population scale", "τ, mean switching time", ylim=(1, 1e9), ylog=True),
            kit.Panel("N·S₀, the exponent", _RATIO, xlim=(0.05, 30), ylim=(0, 1.3), xlog=True),
        ],
        model=lambda v: Verhulst(v.N, v.f0),
        fast=[formula, chosen_size],
        slow=master_equation,
        button=runs,
        pressed=True,
    )


@kit.explorer
def threshold_effect(*, threshold: float = 1.45, N: int = 200, f0: float = 0.4) -> kit.Explorer:
    """The mean time against the threshold, which is given as a density n/N."""
    q = np.linspace(0.9, 3, 211)

    def bell(v: kit.Values) -> kit.Marks:
        model = Verhulst(v.N, v.f0)
        width = math.sqrt(model.q2 / (model.delta * v.N))
        z = (q - model.q2) / width
        density = np.exp(-(z**2) / 2) / (math.sqrt(2 * math.pi) * width * v.N)
        yield kit.Line(q, density, style="theory", label="Gaussian")
        yield kit.Line(q, ndtr(z), style="theory", label="Gaussian", panel=1)
        for panel in (0, 1):
            yield kit.VLine(model.q2, label="barrier q₂", panel=panel)
        yield kit.Number("width", width * v.N, label="width w₂")

    def chosen_threshold(v: kit.Values) -> kit.Marks:
        yield kit.Span(q[0], v.threshold, label="steps that count")
        ratio = exact.mean_time(v.model) / _eq_10(v.N, v.f0)
        yield kit.Points(v.threshold, ratio, style="exact", hollow=True, panel=1, look={"markersize": 10})
        yield kit.Number("ratio", ratio, label="exact / Eq. 10")

    def master_equation(v: kit.Values) -> kit.Marks:
        ns, formula = np.unique(np.round(v.N * q[::3])).astype(int), _eq_10(v.N, v.f0)
        steps = [exact.mean_time(Verhulst(v.N, v.f0, start=n, threshold=n + 1)) / formula for n in ns]
        yield kit.Line(ns / v.N, steps, style="exact", label="exact")
        totals = [exact.mean_time(Verhulst(v.N, v.f0, threshold=n)) / formula for n in ns]
        yield kit.Line(ns / v.N, totals, style="exact", label="exact", panel=1)

    def runs(v: kit.Values) -> kit.Marks:
        tau = symbols.mean_time(v.model, None, 0.07, v.seed)
        yield symbols.estimate(v.threshold, tau, over=_eq_10(v.N, v.f0), panel=1)

    return kit.Explorer(
        alt="The mean time of each step up forms a bell about the barrier. The total is half of Eq. 10 for "
        "a threshold at the barrier, and all of it for a threshold a few widths beyond.",
        controls=[
            kit.Slider("threshold", threshold, "threshold, as n/N", 1.0, 3.0, step=0.01),
            kit.Slider("N", N, "N, population scale", 50, 400, step=10),
            kit.Slider("f0", f0, "f₀, immigration rate", 0.38, 0.46, step=0.005),
        ],
        panels=[
            kit.Panel("q = n/N, density", "step time Tₙ divided by Eq. 10", xlim=(0.9, 3.05), ylim=(0, None)),
            kit.Panel("threshold, as n/N", _RATIO, xlim=(0.9, 3.05), ylim=(0, 1.25)),
        ],
        model=lambda v: Verhulst(v.N, v.f0, threshold=v.threshold * v.N),
        fast=[bell, chosen_threshold],
        slow=master_equation,
        button=runs,
        pressed=True,
    )


# The exercises' checks.

_MODEL = Verhulst(200, 0.4)
_BIRTHS, _DEATHS = 200 * float(_MODEL.birth(1.0)), 200 * float(_MODEL.death(1.0))
_EVENTS = _BIRTHS + _DEATHS
_SAFE_TIME = -1000 / math.log(0.99)
_LARGE, _COUNTED_AT = Verhulst(400, 0.4), 612


def _mean_time(N: int, f0: float, start: int, threshold: int) -> float:
    return exact.mean_time(Verhulst(N, f0, start=start, threshold=threshold))


def _size_for(tau: float) -> float:
    """The N at which Eq. 10 gives this mean time."""
    return _MODEL.N + math.log(tau / theory.mean_time(_MODEL)) / theory.action(_MODEL)


def _exponent_at_minimum(N: float = 1e7) -> float:
    """NS₀ where Eq. 10 is least. The gap from f₀ to ½ is then of order N^(−2/3)."""
    found = minimize_scalar(lambda log_gap: _eq_10(N, 0.5 - math.exp(log_gap) / N ** (2 / 3)), bounds=(-4, 1))
    return N * theory.action(Verhulst(N, 0.5 - math.exp(found.x) / N ** (2 / 3)))


def _diffusion_action(f0: float) -> float:
    return theory.fokker_planck_action(Verhulst(200, f0))


def _bell_share(q: float) -> float:
    """The share below the threshold of a Gaussian on the barrier, with the width of the fixed point q."""
    width = math.sqrt(_LARGE.N * q / _LARGE.delta)
    return float(ndtr((_COUNTED_AT - _LARGE.N * _LARGE.q2) / width))


EXERCISES: dict[str, Exercise] = {
    "2.1": NumberAnswer(
        right=lambda: (1 / _EVENTS, _BIRTHS / _EVENTS),
        mistakes={
            "The rates are Nλ and Nμ: the wait lacks an N.": lambda: (200 / _EVENTS, _BIRTHS / _EVENTS),
            "The second number is the chance of a death.": lambda: (1 / _EVENTS, _DEATHS / _EVENTS),
            "The first number is the total rate, not the wait.": lambda: (_EVENTS, _BIRTHS / _EVENTS),
            "Births and deaths balance only at the fixed points.": lambda: (1 / _EVENTS, 0.5),
            "A death ends the wait too: add the rates.": lambda: (1 / _BIRTHS, _BIRTHS / _EVENTS),
        },
        then="Each step is nearly a fair coin. It is the length of the climb that makes it rare.",
    ),
    "2.2": FunctionAnswer(
        right=_mean_time,
        cases=[(10, 0.4, 6, 12), (60, 0.42, 36, 180), (200, 0.4, 111, 290), (20, 0.3, 0, 8)],
        mistakes={
            "One step too many: stop at threshold − 1.": lambda N, f0, n, top: _mean_time(N, f0, n, top + 1),
            "The sum begins at start, and not at 0.": lambda N, f0, n, top: _mean_time(N, f0, 0, top),
            "That is the last step alone.": lambda N, f0, n, top: _mean_time(N, f0, top - 1, top),
        },
        then="Your function adds only positive numbers, so it stays accurate however long the wait.",
    ),
    "2.3": NumberAnswer(
        right=lambda: _size_for(_SAFE_TIME),
        mistakes={
            "Eq. 10 has a prefactor too.": lambda: math.log(_SAFE_TIME) / theory.action(_MODEL),
            "That makes τ = 1000, by which time most runs have switched.": lambda: _size_for(1000),
            "That is the exponent N·S₀; divide by S₀.": lambda: _size_for(_SAFE_TIME) * theory.action(_MODEL),
        },
    ),
    "2.4": NumberAnswer(
        right=lambda: exact.mean_time(_LARGE.replace(threshold=_COUNTED_AT)) / theory.mean_time(_LARGE),
        rel=0.03,
        mistakes={
            "One half belongs to a threshold on the barrier; this one lies beyond it.": lambda: 0.5,
            "That is the part of the bell beyond the threshold.": lambda: 1 - _bell_share(_LARGE.q2),
            "The bell has the width w₂ of the barrier, not w₁.": lambda: _bell_share(_LARGE.q1),
        },
        then="The same density would leave out less at a larger N, since the bell narrows in q.",
    ),
    "2.5": NumberAnswer(
        right=_exponent_at_minimum,
        mistakes={
            "That is Nδ³; the action has a factor of ⅔.": times(3 / 2, _exponent_at_minimum),
            "Differentiating δ³ brings down a factor of 3.": times(3, _exponent_at_minimum),
        },
        then="The true mean time keeps falling, so beyond its minimum Eq. 10 fails even in its trend.",
    ),
    "2.6": FunctionAnswer(
        right=_diffusion_action,
        rel=0.002,  # a hand-made trapezoid rule passes
        cases=[(0.05,), (0.2,), (0.4,)],
        mistakes={
            "That is the true action; cut H off after p².": lambda f0: theory.action(Verhulst(200, f0)),
            "A factor of 2 is missing: the p² term carries a ½.": times(1 / 2, _diffusion_action),
            "The momentum is positive on the way up.": times(-1, _diffusion_action),
        },
    ),
}
