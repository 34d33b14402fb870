"""The parts of guided runs: what a guide may and may not do to an estimate."""

import doctest
import functools
import math
import threading
from pathlib import Path

import coverage_cases
import networks
import numpy as np
import pytest
import references
from scipy.integrate import simpson
from scipy.linalg import expm

import popswitch_nb as ps
from popswitch_nb._support.refusal import Refusal
from popswitch_nb._support.threads import Stopped, stoppable
from popswitch_nb.chain import build_chain
from popswitch_nb.environment.forcing import forcing_of
from popswitch_nb.master.wells import Wells, find_wells
from popswitch_nb.simulate.guided import guide as guides
from popswitch_nb.simulate.guided import strategy
from popswitch_nb.simulate.guided.forecast import Forecast
from popswitch_nb.simulate.guided.guide import Guide, Payoff
from popswitch_nb.simulate.guided.kernel import Stage
from popswitch_nb.simulate.guided.probabilities import plan_probability
from popswitch_nb.simulate.sampler import Sampler
from popswitch_nb.simulate.signals import CHANGE, HIGH, LOW, MEAN, packed, summarise

MODEL, SEASONS, END = ps.Verhulst(30, 0.2), ps.Sinusoid(amplitude=0.1, omega=1), 10.0


def sampler():
    return Sampler(seed=1, workers=1, rel_error=0.05, max_events=1e9, value=0.0)


def guided_payoffs(guide, count, sampler):
    runs = guide.start(count, sampler.new_key())
    strategy.simulate([(guide, runs)], sampler)
    return guide.payoff.weighted(runs)


def chance_to_switch(model):
    return plan_probability(build_chain(model, SEASONS), 0.05, END).payoffs[0]


def misled(f0, tolerance=0.3):
    """Runs of MODEL, with the guide of a model that has another f0."""
    right = Guide(chance_to_switch(MODEL), tolerance)
    wrong = Guide(chance_to_switch(ps.Verhulst(30, f0, start=MODEL.start)), tolerance)
    wrong.kept = [wrong.kept[0]._replace(table=right.kept[0].table)]
    return wrong


def test_the_guide_of_a_wrong_model_gives_the_right_mean_with_a_wider_error():
    exact, errors = ps.exact.probability(MODEL, SEASONS, t=END), []
    for guide in (misled(0.2), misled(0.21)):
        payoffs = guided_payoffs(guide, 4000, sampler())
        errors.append(payoffs.std() / math.sqrt(4000))
        assert abs(payoffs.mean() - exact) < 3.5 * errors[-1] < 0.03 * exact
    assert guide.value > 1.5 * exact
    assert errors[1] > 2 * errors[0]


DRIVES = [
    SEASONS,
    ps.Sinusoid(amplitude=0.3, omega=300, coupling="multiplicative"),  # a period is shorter than a wait
    ps.SquareWave(amplitude=0.1, omega=2),
    ps.SquareWave(amplitude=0.2, omega=500),
    ps.Tabulated([0, 1, 1.5, 3], [0, 0.1, -0.2, 0.05], period=4),
]


@pytest.mark.parametrize("on_ladder", [True, False], ids=["ladder", "any chain"])
@pytest.mark.parametrize("env", DRIVES, ids=repr)
def test_both_kernels_give_the_exact_chance_and_time_survived(env, on_ladder):
    model, t = ps.Verhulst(12, 0.35), np.linspace(0, END, 401)
    chain, survival = build_chain(model, env), ps.exact.survival(model, env, t=t)
    forecast = Forecast(chain, Wells(chain, chain.drive.mean))
    later = Payoff(forecast, [0, 4, 4 + 1e-9, END], leaving=[0, 0, 1, 1])  # a payoff that all but jumps
    survived = Payoff(forecast, [0, END], running=1.0)
    for asked, exact in (later, survival[160] - survival[-1]), (survived, simpson(survival, x=t)):
        guide = Guide(asked, 0.6)
        assert all(stage.on_ladder for stage in guide.kept)
        guide.kept = [stage._replace(on_ladder=on_ladder) for stage in guide.kept]
        payoffs = guided_payoffs(guide, 2000, sampler())
        assert abs(payoffs.mean() - exact) < 3.5 * payoffs.std() / math.sqrt(2000) < 0.015 * exact


def test_shorter_steps_keep_the_mean_and_more_than_halve_the_scatter():
    model = ps.Verhulst(200, 0.35)
    asked, exact = chance_to_switch(model), ps.exact.probability(model, SEASONS, t=END)
    before, after = (guided_payoffs(Guide(asked, step), 1000, sampler()) / exact for step in (0.6, 0.15))
    assert abs(after.mean() - 1) < 3.5 * after.std() / math.sqrt(1000) + 1e-4
    assert after.std() < before.std() / 2


def test_without_a_good_guide_there_is_no_number(monkeypatch):
    hopeless = misled(0.4)
    monkeypatch.setattr(strategy, "Guide", lambda *_: hopeless)
    with pytest.raises(Refusal, match="No guide is good enough"):
        ps.simulate.probability(MODEL, SEASONS, t=END, seed=1)


@pytest.mark.parametrize("rel_error", [0.05, 2e-4])
def test_a_guide_too_long_to_keep_is_worked_out_again(monkeypatch, rel_error):
    monkeypatch.setattr(guides, "_STAGE_ENTRIES", 1000)
    estimate = functools.partial(ps.simulate.probability, MODEL, SEASONS, t=END, rel_error=rel_error, seed=1)
    kept = estimate()
    monkeypatch.setattr(guides, "_KEPT_ENTRIES", 2000)
    stages = Guide(chance_to_switch(MODEL), 0.6).kept
    sizes = [each.h.size if isinstance(each, Stage) else np.size(each[1]) for each in stages]
    assert sum(sizes) < 2000 + 91 * len(stages) < 5000
    assert estimate() == kept
    assert abs(kept.value - ps.exact.probability(MODEL, SEASONS, t=END)) < 3.5 * kept.stderr


def test_the_manuals_example_runs():
    page = Path(__file__).parents[2] / "docs" / "simulation.md"
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert tried and not failed


def test_long_work_can_be_stopped():
    row, stop = references.ROWS["periodic"][2], threading.Event()
    threading.Timer(0.3, stop.set).start()
    with stoppable(stop), pytest.raises(Stopped):
        ps.simulate.mean_time(*references.periodic_problem(row), rel_error=1e-5, workers=1)


@pytest.mark.parametrize(
    ("model", "length"),
    [
        (ps.Verhulst(10, 0.3), 0.02),
        (networks.problem("pair annihilation, seasons")[0], 0.05),
        (networks.problem("pair annihilation, seasons")[0], 0.0005),
    ],
    ids=["ladder", "implicit", "explicit"],
)
def test_backward_steps_match_the_matrix_exponential(model, length):
    chain, end = build_chain(model), 40 * length
    alive, size = chain.alive, chain.size
    # One more state holds the constant 1, which feeds the reward and the growing payoff of a switch.
    matrix = np.zeros((size + 1, size + 1))
    np.add.at(matrix, (np.arange(size)[None, :], chain.target), chain.rates(chain.drive.mean))
    matrix -= np.diag(matrix.sum(axis=1))
    matrix[:alive, -1], matrix[alive:size, -1] = 0.7, 3.0
    expected = expm(end * matrix) @ np.append(np.full(size, 0.5), 1.0)
    forecast, knots = Forecast(chain, Wells(chain, chain.drive.mean)), np.linspace(0, end, 41)
    payoff = Payoff(forecast, knots, running=0.7, leaving=0.5 + 3 * (end - knots), surviving=0.5)
    assert Guide(payoff, 1.0).h == pytest.approx(expected[:alive], rel=1e-5)


@pytest.mark.parametrize(
    "env",
    [
        ps.Sinusoid(amplitude=-0.1, omega=1.3, phase=1),
        ps.SquareWave(amplitude=0.1, omega=2),
        ps.Tabulated([0, 1, 1.5, 3], [0, 0.1, -0.1, 0.05], period=4),
        ps.Tabulated([1, 2, 9], [0.1, -0.1, 0.05], period=None),
    ],
    ids=repr,
)
def test_a_summary_has_the_mean_and_the_bounds_of_the_drive(env):
    weights = packed([forcing_of(env).signal(0)])
    for begin, width in np.random.default_rng(0).random((30, 2)) ** [1, 3] * 12:
        phi = env(begin + width * (np.arange(20000) + 0.5) / 20000)
        summary = summarise(weights, begin, begin + width)[:, 1]
        assert summary[MEAN] == pytest.approx(phi.mean(), abs=2e-4)
        slack = 2e-4 + isinstance(env, ps.Sinusoid) * 0.1 * (1.3 * width) ** 2 / 8
        assert -1e-12 < phi.min() - summary[LOW] < slack and -1e-12 < summary[HIGH] - phi.max() < slack
        if np.abs(np.diff(phi, 2)).max() < 1e-10 and width < 0.2:
            assert summary[CHANGE] == pytest.approx(phi[-1] - phi[0], abs=1e-4)


@pytest.mark.parametrize("correlation_time", [1e5, 1e7])
def test_each_level_of_a_very_slow_noise_is_a_well_of_its_own(correlation_time):
    model, noise = ps.Verhulst(200, 0.4), ps.Noise(std=0.02, correlation_time=correlation_time, levels=3)
    chain = build_chain(model, noise)
    assert len(find_wells(Wells(chain, chain.drive.mean)).bottoms) == 3
    found = ps.simulate.mean_time(model, noise, seed=1)
    assert abs(found.value - ps.exact.mean_time(model, noise)) < 4 * found.stderr


def test_two_like_wells_in_a_row_are_both_found():
    wells = [("0 -> X", "6 if X < 20 else 30"), ("X -> 0", "X")]
    model = ps.Network(wells, start=6, threshold=58)
    chain = build_chain(model, None)
    bottoms = chain.counts[list(find_wells(Wells(chain, chain.drive.mean)).bottoms), 0]
    assert sorted(bottoms) == pytest.approx([6, 30], abs=1)
    found = ps.simulate.mean_time(model, seed=1)
    assert abs(found.value - ps.exact.mean_time(model)) < 4 * found.stderr + 1e-6 * found.value


# Long-lived states that few runs reach.


def washboard(edges, depths, start, threshold, N=100, lowest=0.0):
    """A ladder with a well at each whole q above `lowest`, and barriers of different heights between."""

    def birth(q):
        return q * (1 - np.interp(q, edges, depths) * np.sin(2 * np.pi * np.maximum(q, lowest))) + 0.02

    return ps.BirthDeath(N, birth, lambda q: q, start=start, threshold=threshold)


def test_a_deep_well_that_one_run_in_a_million_finds_carries_the_mean_time_under_seasons():
    model = washboard([1.4, 1.6, 1.9, 2.1], [0.95, 0.8, 0.8, 0.15], 200, 280, lowest=0.75)
    seasons = ps.Sinusoid(amplitude=0.02, omega=0.03)
    assert ps.exact.survival(model, seasons, t=1e4) < 1e-5
    found, exact = ps.simulate.mean_time(model, seasons, seed=1), ps.exact.mean_time(model, seasons)
    assert exact > 1e18 and abs(found.value - exact) < 4 * found.stderr


def test_a_rare_exit_behind_a_lesser_well_is_measured_once_that_well_has_filled():
    model = washboard([1.4, 1.6, 2.4, 2.6], [0.6, 0.12, 0.12, 0.3], 100, 380)
    seasons = ps.Sinusoid(amplitude=0.02, omega=0.05)
    found = ps.simulate.mean_time(model, seasons, seed=1)
    assert abs(found.value - ps.exact.mean_time(model, seasons)) < 3 * found.stderr < 0.09 * found.value


def sleeper(falling_asleep, waking):
    """A and B drain at the rate 0.382. If D is slower, the last survivors have slept there. k wakes them."""
    steps = [("A -> B", "k*A"), ("B -> A", "B"), ("B -> C", "B"), ("A -> D", f"{falling_asleep}*A")]
    steps.append(("D -> B", f"{waking}*(1 + k)/2*D"))
    start = {"A": 1, "B": 0, "C": 0, "D": 0}
    model = ps.Network(steps, parameters={"k": 1}, start=start, threshold="C >= 1")
    return model, ps.Pulse(amplitude=1, duration=1, on="k")


@pytest.mark.parametrize("waking", [0.1, 0.3])
def test_the_added_probability_is_that_of_a_rare_state_that_outlasts_the_rest(waking):
    found = ps.simulate.added_probability(*sleeper(1e-9, waking), seed=1)
    assert abs(found.value + math.expm1(-waking / 2)) < 4 * found.stderr


def test_the_added_probability_is_refused_if_the_slowest_mode_is_only_just_so():
    """The difference from the baseline then creeps on for hundreds of lifetimes, and looks settled."""
    with pytest.raises(Refusal, match="two slowest modes"):
        ps.simulate.added_probability(*sleeper(1e-5, 0.375), seed=1)


def test_the_error_bar_allows_for_heavy_weights_that_no_run_has_met():
    """Over a long burn-in the weights drift down together, and a rare visit to another well makes that up."""
    edges, depths = np.arange(7) / 2 + 0.25, [0.126, 0.723, 0.8, 0.819, 0.11, 0.291, 0.216]

    def birth(q):
        return q * (1 - np.interp(q, edges, depths) * np.sin(2 * np.pi * q) / np.maximum(q, 1) ** 0.5) + 0.03

    model = ps.BirthDeath(100, birth, lambda q: q, start=76, threshold=380)
    seasons = ps.SquareWave(amplitude=0.016, omega=0.424, phase=5.69)
    case = coverage_cases.Case("probability", model, seasons, t=8e13)
    assert np.abs(coverage_cases.scores(case, range(4), 0.05)[0]).max() < 2.5
