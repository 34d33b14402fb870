"""Notebook 11, "Fitting switching times": censored runs, and what a drive tells about a population."""

import math

import numpy as np
from scipy.optimize import brentq
from scipy.special import i0e, i1e

from ... import Observed, Pulse, Sinusoid, Verhulst, exact, fit, read_table, simulate, theory
from ..._support import Floats
from ...views import kit
from ..answers import RIGHT, Answers, exercise
from ..copying import originals
from .lesson_8 import named_gene

TRUTH = Verhulst(100, 0.4)


def twin(N: float) -> Verhulst:
    """The model of this size that has the mean time of TRUTH."""
    target = exact.log_mean_time(TRUTH)
    return Verhulst(N, brentq(lambda f0: exact.log_mean_time(Verhulst(N, f0)) - target, 0.1, 0.49))


def censored_times(*, watch: float = 8000, runs: int = 100, trial: int = 1) -> kit.Explorer:
    """The mean time, estimated from runs that are watched for a limited time. N = 100 and f₀ = 0.4."""

    def truth(v: kit.Values) -> kit.Marks:
        t, tau = np.linspace(0, 64_000, 129), exact.mean_time(TRUTH)
        yield kit.Line(t / 1000, exact.survival(TRUTH, t=t), style="exact", label="true")
        yield kit.VLine(tau / 1000, style="exact", label="true", panel=1)
        yield kit.HLine(-1.92, panel=1)
        yield kit.Number("true", tau, label="true τ")

    def unseen(v: kit.Values) -> kit.Marks:
        yield kit.Span(v.watch / 1000, 64, label="not watched")

    def experiment(v: kit.Values) -> kit.Marks:
        found = simulate.first_passage(TRUTH, runs=v.runs, t_max=v.watch, seed=v.trial)
        data, t = Observed(found), np.linspace(0, v.watch, 400)
        yield kit.Line(t / 1000, data.survival(t), steps=True, style="simulation", label="data")
        switches, exposure = int(data.switched.sum()), float(data.times.sum())
        yield kit.Number("switches", switches, label="switches")
        if not switches:
            raise kit.Refusal("No run switched, so the longer τ is, the better it fits. Watch for longer.")
        best, naive = exposure / switches, float(data.times[data.switched].mean())
        taus = np.geomspace(300, 3e5, 500)
        fall = switches * (np.log(best / taus) + 1) - exposure / taus
        yield kit.Line(taus / 1000, fall, style="theory", label="likelihood", panel=1)
        yield kit.VLine(naive / 1000, style="theory3", label="mean of the switches", panel=1)
        yield kit.Number("naive", naive, label="mean of the switches")
        yield kit.Number("best", best, label="most likely τ")

    return kit.Explorer(
        alt="The likelihood peaks near the true mean time, and the mean of the switches lies far below it.",
        controls=[
            kit.Choice("watch", watch, "time watched", [1000, 2000, 4000, 8000, 16_000, 32_000, 64_000]),
            kit.Slider("runs", runs, "M, number of runs", 25, 400, step=25),
            kit.Slider("trial", trial, "i, number of the experiment", 1, 20, step=1),
        ],
        panels=[
            kit.Panel("t, time in thousands", "share not yet switched", xlim=(0, 64), ylim=(0, 1.03)),
            kit.Panel("τ, in thousands", "ℓ − greatest ℓ", xlog=True, xlim=(0.3, 300), ylim=(-8, 3)),
        ],
        model=lambda v: TRUTH,
        fast=unseen,
        slow=[truth, experiment],
    )


def twin_populations(*, N: int = 200, amplitude: float = 0.02) -> kit.Explorer:
    """Two populations with the same mean time, told apart by the phases at which they switch."""
    t, phases = np.linspace(0, 50_000, 51), np.linspace(0, 2 * math.pi, 73)

    def curves(model: Verhulst, env: Sinusoid, name: str, **look: object) -> kit.Marks:
        yield kit.Line(t / 1000, exact.survival(model, t=t), style="exact", label=name, look=look)
        density = exact.phase_density(model, env, phase=phases)
        yield kit.Line(np.degrees(phases), density, style="exact", label=name, look=look, panel=1)

    def master_equation(v: kit.Values) -> kit.Marks:
        yield kit.Span(0, 180, style="drive", label="φ > 0", panel=1)
        yield from curves(TRUTH, v.env, "N = 100")
        yield kit.Number("f0", v.model.f0, label="The twin's f₀")
        yield from curves(v.model, v.env, "twin", linewidth=5, alpha=0.3)
        ratio = exact.mean_time(v.model, v.env) / exact.mean_time(TRUTH, v.env)
        yield kit.Number("ratio", ratio, label="its driven τ over that of N = 100")

    def runs(v: kit.Values) -> kit.Marks:
        times = simulate.first_passage(TRUTH, v.env, runs=200, seed=v.seed).times
        heights, edges = np.histogram(v.env.omega * times % math.tau, 12, (0, math.tau), density=True)
        yield kit.Histogram(np.degrees(edges), heights, style="simulation", label="200 runs", panel=1)

    return kit.Explorer(
        alt="The survival curves coincide. Under a drive, the larger twin's switches are bunched more.",
        controls=[
            kit.Slider("N", N, "N, size of the twin", 25, 400, step=25),
            kit.Slider("amplitude", amplitude, "F, amplitude of the drive", 0.0, 0.04, step=0.005),
        ],
        panels=[
            kit.Panel("t, time in thousands", "share not yet switched", title="constant", ylim=(0, 1.03)),
            kit.Panel("ωt, phase in degrees", "density of switches", title="driven", ylim=(0, None)),
        ],
        model=lambda v: twin(v.N),
        env=lambda v: Sinusoid(amplitude=v.amplitude, omega=0.03),
        slow=master_equation,
        button=runs,
        pressed=True,
    )


# The exercises' checks.


@exercise(then="It is over four times the whole experiment, and over ten times the mean of the switches.")
def exercise_11_1() -> Answers:
    """Twenty cells."""
    switches = np.array([3, 11, 17, 29])  # in hours; 16 more cells wait for all 40
    tau = (switches.sum() + 16 * 40) / 4
    yield RIGHT, (tau, tau / 2)
    yield "The cells that never switched waited too.", (switches.mean(), switches.mean() / 2)
    yield "Divide by the number of switches, not of cells.", (tau / 5, tau / 5 / math.sqrt(20))
    yield "For the error, count the switches, not the cells.", (tau, tau / math.sqrt(20))
    yield "Give the error in hours, not as a share of τ.", (tau, 0.5)


_COUNTS = [
    (0.1, np.array([2.0, 4.0, 10.0]), np.array([5, 3, 8]), 14),
    (1.5, np.array([0.5, 2.0]), np.array([40, 31]), 2),
]


@exercise(cases=_COUNTS, then="It is the logarithm of a multinomial probability, less a constant.")
def exercise_11_2(r: float, looks: Floats, counts: Floats, waiting: float) -> Answers:
    """Counting once a day."""
    switched = counts @ np.log(-np.diff(np.exp(-r * looks), prepend=1))
    censored = -r * waiting * looks[-1]
    yield RIGHT, switched + censored
    yield "Add the runs that still wait at the last look.", switched
    at_the_looks = counts @ (math.log(r) - r * looks)
    yield "The runs switched somewhere between two looks, not at the look itself.", at_the_looks + censored
    since_start = counts @ np.log(-np.expm1(-r * looks))
    yield "Each count is of the switches since the look before, not since the start.", since_start + censored


@exercise(
    rel=0.001, then="Ten times the population, and no experiment in a constant environment would notice."
)
def exercise_11_3() -> Answers:
    """A twin."""
    yield RIGHT, twin(1000).f0
    action = theory.action(TRUTH) / 10
    same_exponent = brentq(lambda f0: theory.action(Verhulst(1000, f0)) - action, 0.4, 0.499)
    yield "That keeps only N·S₀ the same. The prefactor changes too.", same_exponent
    yield "That is δ; the question asks for f₀.", twin(1000).delta


def _phases(depth: float, lag: float, omega: float) -> Floats:
    """Switching times, one in each of 200 periods."""
    return (np.random.default_rng(1).vonmises(lag, depth, 200) + 2 * math.pi * np.arange(1, 201)) / omega


@exercise(
    cases=[(_phases(2.0, 2.2, 0.1), 0.1), (_phases(0.8, 4.0, 0.5), 0.5)],
    rel=0.01,
    then="This is the maximum-likelihood estimate for the von Mises distribution.",
)
def exercise_11_4(times: Floats, omega: float) -> Answers:
    """The depth from the phases."""
    R = abs(np.exp(1j * omega * times).mean())
    yield RIGHT, brentq(lambda x: i1e(x) / i0e(x) - R, 0, 500)
    yield "That is R; now solve I₁(x)/I₀(x) = R for x.", R
    yield "x = 2R holds only for a weak drive.", 2 * R


@exercise(rel=0.015, then="You have counted a population without ever seeing it.")
def exercise_11_5() -> Answers:
    """Counting the unseen.

    The N and f₀ that give τ = 2e5, and the depth 1.6 under a slow drive with F = 0.01.
    """

    def model(f0: float) -> Verhulst:
        return Verhulst(1.6 * math.sqrt(2 * f0) / (2 * 0.01 * math.asin(math.sqrt(1 - 2 * f0))), f0)

    f0 = brentq(lambda f0: theory.log_mean_time(model(f0)) - math.log(2e5), 0.25, 0.46)
    yield RIGHT, (model(f0).N, f0)
    f0 = brentq(lambda f0: model(f0).N * theory.action(model(f0)) - math.log(2e5), 0.25, 0.46)
    yield "ln τ is not the exponent alone: use all of Eq. 10.", (model(f0).N, f0)


def _leak(*, waiting: bool = True, intervals: bool = True) -> float:
    """Fitted to both plates; or with the cells that stay off, or the earlier looks, forgotten."""
    looks, plain, induced = read_table(originals() / "data" / "plates.csv").to_numpy().T
    ends, after = np.append(looks[1:], looks[-1]), looks if intervals else None
    data = []
    for off, env in [(plain, None), (induced, Pulse(amplitude=-0.1, duration=looks[-1], on="K"))]:
        counts = np.append(-np.diff(off), waiting * off[-1])
        data.append(Observed(ends, switched=ends > looks, after=after, counts=counts, env=env))
    return float(fit(named_gene(50), data, free=["K", "leak"]).values["leak"])


@exercise(then="The plates were simulated with K = 0.53 and a leak of 0.13.")
def exercise_11_6() -> Answers:
    """The leak of a gene."""
    yield RIGHT, _leak()
    yield "Say with after= that the cells switched between two looks.", _leak(intervals=False)
    yield "Add a row for the cells that were still off at the last look.", _leak(waiting=False)
