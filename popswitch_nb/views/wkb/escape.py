"""How a population waits, and the path by which it leaves."""

import numpy as np

from ... import exact, simulate, theory
from ..._checks import Floats
from ...model import Verhulst
from .. import kit
from ..kit.look import pretty

_RUNS, _ESCAPES = 1000, 25
_MAX_EVENTS = 3e9  # a few seconds of simulation


def _refuse_long_runs(model: Verhulst, total_time: float, way_out: str) -> None:
    events = 2 * model.N * model.q1 * total_time
    if events > _MAX_EVENTS:
        raise ValueError(f"these runs would take about {pretty(events, 1)} events; {way_out}.")


@kit.explorer
def metastable_state(*, t: float = 1000.0, N: int = 100, f0: float = 0.42) -> kit.Explorer:
    """The solution of the master equation (Eq. 4): it takes a fixed shape, and then drains away."""
    times = np.geomspace(0.1, 2e4, 80)

    def shape(v: kit.Values) -> kit.Marks:
        yield kit.VLine(v.model.q2, label="barrier q₂")
        wkb = theory.quasi_stationary(v.model)
        yield kit.Line(wkb.n / v.N, wkb.p, style="theory", label="WKB shape")

    def snapshot(v: kit.Values) -> kit.Marks:  # a fast layer, so that it plays as a film
        now = exact.distribution(v.model, t=[v.t])
        yield kit.Line(now.n / v.N, np.maximum(now.p[0], 1e-30), style="exact", label="exact")
        yield kit.VLine(v.t, panel=1)
        yield kit.Number("survival", now.p.sum(), label="not yet switched")

    def leak(v: kit.Values) -> kit.Marks:
        tau = exact.mean_time(v.model)
        switched = np.maximum(exact.probability(v.model, t=times), 1e-30)
        yield kit.Line(times, switched, style="exact", panel=1)
        yield kit.Line(times, -np.expm1(-times / tau), style="theory2", label="1 − exp(−t/τ)", panel=1)
        yield kit.Number("mean_time", tau, label="τ")

    def runs(v: kit.Values) -> kit.Marks:
        _refuse_long_runs(v.model, _RUNS * min(v.t, exact.mean_time(v.model)), "choose an earlier t")
        final = simulate.paths(v.model, t=[v.t], runs=_RUNS, seed=v.seed).n[:, 0]
        waiting = final[final < v.model.threshold]
        edges = np.arange(0, v.model.threshold, max(v.N // 25, 1)) - 0.5
        heights = np.histogram(waiting, edges)[0] / np.diff(edges) / _RUNS
        yield kit.Histogram(edges / v.N, heights, style="simulation", label=f"{_RUNS} runs")
        if switched := 1 - len(waiting) / _RUNS:
            error = np.sqrt(switched * (1 - switched) / _RUNS)
            yield kit.Points(v.t, switched, error=error, style="simulation", panel=1)

    return kit.Explorer(
        alt="The distribution of the population has a peak at the stable point and a thin tail over the "
        "barrier. After a short delay, the probability of having switched follows an exponential law.",
        controls=[
            kit.Slider("t", t, "t, time", 0.1, 10000.0, log=True, play=True),
            kit.Slider("N", N, "N, population scale", 40, 160, step=10),
            kit.Slider("f0", f0, "f₀, immigration rate", 0.4, 0.46, step=0.005),
        ],
        panels=[
            kit.Panel("q = n/N, density", "P(n, t), probability", xlim=(0, 3), ylim=(1e-8, 1), ylog=True),
            kit.Panel(
                "t, time",
                "probability of having switched",
                xlim=(0.08, 2e4),
                ylim=(1e-8, 2),
                xlog=True,
                ylog=True,
            ),
        ],
        model=lambda v: Verhulst(v.N, v.f0),
        fast=[shape, snapshot],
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
def escape_phase_plane(*, f0: float = 0.4, N: int = 120) -> kit.Explorer:
    """Hamilton's flow (Eq. 7) with its escape path (Eqs. 6 and 8), over simulated escapes."""
    t = np.linspace(-15, 15, 121)

    def plane(v: kit.Values) -> kit.Marks:
        model = Verhulst(100, v.f0)  # the plane is the same for every N
        q, p = np.meshgrid(np.linspace(0.15, 2.05, 11), np.linspace(-0.175, 0.375, 12))
        flow = theory.hamilton_equations(model, q=q, p=p)
        yield kit.Arrows(q, p, flow.q_dot, flow.p_dot, look={"alpha": 0.45})
        yield kit.HLine(0, style="deterministic", label="p = 0: no noise")
        everywhere, climb = np.linspace(0.1, 2.2, 120), np.linspace(model.q1, model.q2, 60)
        yield kit.Line(everywhere, theory.momentum(model, q=everywhere), style="theory", label="p₀(q), Eq. 6")
        yield kit.Band(climb, 0, theory.momentum(model, q=climb), style="theory", label="area S₀")
        for point, hollow in ((model.q1, False), (model.q2, True)):
            yield kit.Points(point, 0, hollow=hollow, style="deterministic")
            yield kit.HLine(point, panel=1)
        yield kit.Line(t, theory.escape_path(model, t=t).q, style="theory", label="optimal path", panel=1)
        yield kit.Number("action", theory.action(model), label="S₀")

    def exponent(v: kit.Values) -> kit.Marks:
        yield kit.Number("exponent", v.N * theory.action(v.model), label="N·S₀")

    def escapes(v: kit.Values) -> kit.Marks:
        model = v.model
        _refuse_long_runs(model, 2 * _ESCAPES * exact.mean_time(model), "lower N or raise f₀")
        runs = simulate.switching_paths(
            model, runs=_ESCAPES, window=15 + 12 / model.delta, samples=400, seed=v.seed
        )
        q = runs.n / v.N
        shifted = [runs.t - _halfway_time(runs.t, run, model) for run in q]
        faint = {"lw": 0.6, "alpha": 0.45}
        yield kit.Line(shifted, q, style="simulation", label=f"{_ESCAPES} escapes", panel=1, look=faint)

    return kit.Explorer(
        alt="In the phase plane an arc of zero energy leads from the stable point to the barrier, and the "
        "area under it is the action. Simulated escapes gather round the same path, drawn against time.",
        controls=[
            kit.Slider("f0", f0, "f₀, immigration rate", 0.25, 0.48, step=0.005),
            kit.Slider("N", N, "N, population scale", 20, 200, step=5),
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
