import math
import pickle

import coverage_cases
import networks
import numpy as np
import pytest
import references

import popswitch_nb as ps
from popswitch_nb.simulate import EventLimitError, added_probability, mean_time, probability
from popswitch_nb.simulate.plain import averages

MODEL = ps.Verhulst(100, 0.38)
SEASONS = MODEL.sinusoid(epsilon=0.1, omega=0.4)
PULSE = ps.Pulse(amplitude=0.25, duration=1.5)


def assert_agrees(estimate, expected, rel_error):
    assert 0 < estimate.stderr <= rel_error * abs(estimate.value)
    assert abs(estimate.value - expected) < 3.5 * estimate.stderr


def test_error_bars_are_honest_in_every_regime():
    scores, ratios, methods = [], [], []
    for i, (name, case) in enumerate(coverage_cases.PAPER.items()):
        # Guided runs are cheap, and their errors have a long tail, so a few of them understate the spread.
        seeds = range(100 * i, 100 * i + 60) if name.endswith("rare") else range(10 * i, 10 * i + 7)
        own_scores, own_ratios, (method,) = coverage_cases.scores(case, seeds, rel_error=0.1)
        scores += list(own_scores)
        ratios += list(own_ratios)
        methods += [method] * len(seeds)
    assert set(methods) == {"plain", "guided"}
    scores, ratios, guided = np.array(scores), np.array(ratios), np.array(methods) == "guided"
    assert min(np.mean(np.abs(scores[each]) < 2) for each in (guided, ~guided)) >= 0.9
    assert 0.75 < scores[~guided].std() < 1.25
    # Guided runs agree so well that the allowance for the burn-in is about half of their error bar.
    assert 0.4 < scores[guided].std() < 1.25
    assert ratios[~guided].mean() == pytest.approx(1, abs=0.02)
    assert ratios[guided].mean() == pytest.approx(1, abs=0.003)


def test_the_coverage_is_that_of_the_public_functions():
    case = coverage_cases.OTHERS["extinction"]
    assert coverage_cases.over_seeds(case, [7, 8], 0.05)[1] == case.estimate(seed=8)


@pytest.mark.parametrize(
    ("case", "expected"), list(zip(coverage_cases.SURVIVORS.values(), (9.81, 18.98, 127.4), strict=True))
)
def test_a_few_survivors_that_carry_the_mean_are_not_missed(case, expected):
    for estimate in coverage_cases.over_seeds(case, range(2), 0.05):
        assert_agrees(estimate, expected, 0.05)


@pytest.mark.parametrize(
    "name",
    [
        "pair annihilation, large",
        "pair annihilation, seasons",
        "bursty gene, off",
        "Hill constant driven",
        "seasons and a yearly campaign",
        "seasons and one good spell",
        "two unrelated periods",
        "ramp and hold",
        "nine levels of noise",
        "noise and seasons",
        "toggle switch",
        "promoter",
    ],
)
def test_networks_match_an_independent_solver(name):
    case = coverage_cases.network_case(name)
    assert_agrees(case.estimate(rel_error=0.02, seed=1), case.reference, 0.02)


@pytest.mark.parametrize(
    ("model", "env", "t"),
    [
        (MODEL, SEASONS, 10),
        (MODEL, SEASONS, 0.5),  # the runs race the clock
        (MODEL, SEASONS, 1e5),
        (MODEL.replace(N=400), None, 1e9),
        (MODEL.replace(N=300), PULSE.replace(onset=10), 11.5),
        (MODEL.replace(N=15), SEASONS, 30),
        (MODEL, None, 1e9),
        (ps.BirthDeath(1, lambda n: 2 * n, lambda n: n, start=30, threshold=0), None, 50),  # most run away
        (
            ps.BirthDeath(1, lambda n: n, lambda n: 0.1 * n, start=1, threshold=0),
            ps.Pulse(amplitude=-29, duration=3, onset=6, coupling="multiplicative"),  # growth, then a cull
            9,
        ),
    ],
    ids=repr,
)
def test_probabilities_match_the_master_equation(model, env, t):
    assert_agrees(
        probability(model, env, t=t, rel_error=0.02, seed=1), ps.exact.probability(model, env, t=t), 0.02
    )


def test_a_certain_switch_is_certain_by_guided_runs_too(monkeypatch):
    monkeypatch.setattr(averages, "_CHEAP_EVENTS", 0)
    estimate = probability(MODEL.replace(N=10), t=1e5, seed=1)
    assert (estimate.value, estimate.method) == (1, "guided")
    assert estimate.events > 0


@pytest.mark.parametrize("amplitude", [1, 50])
def test_a_pulse_that_leaves_no_survivor_adds_a_chance_of_one_by_guided_runs_too(monkeypatch, amplitude):
    monkeypatch.setattr(averages, "_CHEAP_EVENTS", 0)
    estimate = added_probability(MODEL, ps.Pulse(amplitude=amplitude, duration=20), seed=1)
    assert (estimate.value, estimate.method) == (pytest.approx(1, abs=1e-3), "guided")


@pytest.mark.parametrize("rel_error", [0.05, 1e-4])
def test_a_tally_that_only_grows_does_not_trap_runs_at_its_ceiling(rel_error):
    reactions = [("A -> 2 A", lambda A: 0.4 * A), ("A -> R", lambda A: A)]
    outbreak = ps.Network(reactions, start={"A": 1, "R": 0}, threshold={"A": 0})
    assert_agrees(mean_time(outbreak, rel_error=rel_error, seed=1), -math.log(0.6) / 0.4, rel_error)


@pytest.mark.parametrize("births", [0.99, 0.9])
def test_a_ceiling_is_raised_until_the_mean_time_is_right(births):
    branching = ps.BirthDeath(1, lambda n: births * n, lambda n: n, start=1)
    assert_agrees(mean_time(branching, rel_error=0.001, seed=1), -math.log(1 - births) / births, 0.001)


def test_guided_runs_have_no_bias_at_two_in_a_thousand():
    row = references.ROWS["periodic"][2]
    estimate = mean_time(*references.periodic_problem(row), rel_error=0.002, seed=1)
    assert estimate.method == "guided"
    assert_agrees(estimate, row["mean_time"], 0.002)
    row = references.ROWS["pulse"][2]
    estimate = added_probability(*references.pulse_problem(row), rel_error=0.002, seed=1)
    assert estimate.method == "guided"
    assert_agrees(estimate, row["added_probability"], 0.002)


@pytest.mark.parametrize("row", references.ROWS["own_models"], ids=references.row_id)
def test_own_models_match_the_reference(row):
    assert_agrees(mean_time(*references.own_problem(row), seed=2), row["mean_time"], 0.05)


@pytest.mark.parametrize(
    ("model", "env"),
    [
        (ps.Verhulst(200, 0.4), None),
        (ps.Verhulst(200, 0.4), ps.Pulse(amplitude=0.25, duration=5, onset=3)),
        (ps.Verhulst(150, 0.4, start=270), None),  # the few runs that fall back set the mean
        (ps.Verhulst(200, 0.4, start=0, threshold=290), MODEL.square_wave(epsilon=0.5, omega=50)),
        (ps.Verhulst(40, 0.1), ps.Sinusoid(amplitude=0.1, omega=0.5)),
        (ps.BirthDeath(10, 1, lambda q: q, threshold=40), None),
        (ps.BirthDeath(20, 1, lambda q: q, threshold=0), ps.Sinusoid(amplitude=0.5, omega=1)),
        (coverage_cases.two_wells(60), None),
        (coverage_cases.two_wells(60), ps.Pulse(amplitude=0.4, duration=2)),
        (coverage_cases.two_wells(110), ps.Sinusoid(amplitude=0.05, omega=1)),
    ],
    ids=repr,
)
def test_unusual_mean_times_match_the_master_equation(model, env):
    assert_agrees(mean_time(model, env, seed=3), ps.exact.mean_time(model, env), 0.05)


@pytest.mark.parametrize(
    "env",
    [
        PULSE.replace(onset=1e17),
        ps.Pulse(amplitude=-0.2, duration=30),
        ps.Pulse(amplitude=1, duration=20),
        ps.Pulse(amplitude=400, duration=0.001),
        ps.Tabulated([5, 7, 9, 12], [0, 0.3, -0.1, 0], period=None, coupling="multiplicative"),
    ],
    ids=repr,
)
def test_unusual_changes_match_the_master_equation(env):
    estimate = added_probability(MODEL, env, rel_error=0.1, seed=4)
    assert_agrees(estimate, ps.exact.added_probability(MODEL, env), 0.1)


@pytest.mark.parametrize(
    ("model", "env", "rel_error"),  # at the small errors, guides are refined in pieces
    [
        (MODEL, SEASONS, 0.05),
        (ps.Verhulst(600, 0.4), SEASONS, 1e-3),
        (*networks.problem("noise and seasons"), 1e-3),
    ],
    ids=["first guide", "ladder", "any chain"],
)
def test_an_estimate_does_not_depend_on_the_workers(model, env, rel_error):
    one, three = (mean_time(model, env, rel_error=rel_error, seed=5, workers=each) for each in (1, 3))
    assert one == three
    assert_agrees(one, ps.exact.mean_time(model, env), rel_error)


def test_nothing_switches_in_no_time():
    assert probability(MODEL, SEASONS, t=0).value == 0


def test_no_pulse_adds_nothing():
    for pulse in (PULSE.replace(amplitude=0), PULSE.replace(duration=0)):
        estimate = added_probability(MODEL, pulse)
        assert (estimate.value, estimate.stderr) == (0, 0)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(N=20)])
def test_past_max_events_the_error_carries_the_estimate_so_far(model):
    with pytest.raises(EventLimitError, match="max_events=3e") as caught:
        mean_time(model, SEASONS, rel_error=3e-4, max_events=3e6, seed=6)
    estimate = pickle.loads(pickle.dumps(caught.value)).estimate
    assert estimate.events <= 3e6
    assert_agrees(estimate, ps.exact.mean_time(model, SEASONS), 0.2)


def test_max_events_limits_runs_that_have_few_events_but_thousands_of_bursts():
    model = ps.Network(
        [("0 -> X", "0.258", "4/((k + 1)*(k + 2)*(k + 3))"), ("X -> 0", "d*X")],
        parameters={"d": 1.0},
        start={"X": 2},
        threshold={"X": 18},
    )
    # A run has some 8 reactions, but a hundred steps that each read 2,000 rates: this would take minutes.
    with pytest.raises(EventLimitError):
        added_probability(model, ps.Pulse(amplitude=0.68, duration=0.15, on="d"), max_events=2e6, seed=1)


def test_guided_runs_find_a_switch_that_is_all_but_certain(monkeypatch):
    monkeypatch.setattr(averages, "_CHEAP_EVENTS", 0)
    # The pulse adds ten times N in a unit of time, and the threshold is at 3N.
    estimate = probability(ps.Verhulst(5000, 0.48), ps.Pulse(amplitude=10, duration=5), t=6, seed=1)
    assert estimate.method == "guided"
    assert_agrees(estimate, 1.0, 0.05)


def test_with_too_few_events_to_see_anything_the_error_bar_is_infinite():
    with pytest.raises(EventLimitError) as caught:
        added_probability(MODEL, PULSE, max_events=10, seed=7)
    assert caught.value.estimate.stderr == math.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: added_probability(MODEL, SEASONS), "simulate.mean_time"),
        (lambda: mean_time(MODEL, rel_error=0), "exact.mean_time"),
        (lambda: mean_time(MODEL, rel_error=5), "0.05 is 5%"),
        (lambda: mean_time(MODEL, max_events=0), "max_events > 0"),
        (lambda: mean_time(MODEL.replace(threshold=math.inf)), "threshold=inf"),
        (lambda: mean_time(ps.Verhulst(20000, 0.4)), "log_mean_time"),
        (lambda: mean_time(MODEL.replace(N=300), SEASONS.replace(omega=1e-9)), "size limit"),
        (lambda: mean_time(MODEL, SEASONS + SEASONS.replace(omega=2**0.5)), "simulate.probability"),
        (lambda: mean_time(MODEL.replace(N=1000), PULSE.replace(onset=1e17)), "earlier onset"),
        (lambda: probability(MODEL, t=-1), "t >= 0"),
        (lambda: probability(MODEL.replace(N=20000), t=100), "below 1e-260"),
    ],
)
def test_questions_without_an_answer_name_the_way_out(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_runs_between_two_thresholds_forget_their_start_before_a_change():
    drift = ps.Network(
        [
            ("0 -> n", lambda n: (n + 0.027852) * (33 - n) / 33),
            ("n -> 0", lambda n, d: d * n * (33 - n) / 33),
        ],
        parameters={"d": 1.0},
        start=20,
        threshold=lambda n: (n <= 0) | (n >= 33),
    )
    estimate = added_probability(drift, ps.Pulse(amplitude=0.0992, duration=2.36, on="d"), seed=1)
    assert_agrees(estimate, 0.0102656, 0.05)  # by a dense solver
