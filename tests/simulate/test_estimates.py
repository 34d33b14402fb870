import math
import pickle

import coverage_cases
import numpy as np
import pytest
import references

import popswitch_nb as ps
from popswitch_nb.simulate import EventLimitError, added_probability, mean_time

MODEL = ps.Verhulst(100, 0.38)
SEASONS = MODEL.sinusoid(epsilon=0.1, omega=0.4)
PULSE = ps.Pulse(amplitude=0.25, duration=1.5)


def assert_agrees(estimate, expected, rel_error):
    assert 0 < estimate.stderr <= rel_error * abs(estimate.value)
    assert abs(estimate.value - expected) < 3.5 * estimate.stderr


def test_error_bars_are_honest_in_every_regime():
    scores, ratios, methods = zip(
        *(
            coverage_cases.sample(*case, seeds=range(10 * i, 10 * i + 7), rel_error=0.1)
            for i, case in enumerate(coverage_cases.CASES)
        ),
        strict=True,
    )
    assert set.union(*methods) == {"plain", "weighted ensemble"}
    assert np.mean(np.abs(scores) < 2) >= 0.9
    assert 0.8 < np.std(scores) < 1.25
    assert np.mean(ratios) == pytest.approx(1, abs=0.02)


def test_the_ensemble_has_no_bias_at_one_percent():
    row = references.ROWS["periodic"][2]
    estimate = mean_time(*references.periodic_problem(row), rel_error=0.01, seed=1)
    assert estimate.method == "weighted ensemble"
    assert_agrees(estimate, row["mean_time"], 0.01)
    row = references.ROWS["pulse"][2]
    estimate = added_probability(*references.pulse_problem(row), rel_error=0.01, seed=1)
    assert estimate.method == "weighted ensemble"
    assert_agrees(estimate, row["added_probability"], 0.01)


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
    ],
    ids=repr,
)
def test_unusual_mean_times_match_the_master_equation(model, env):
    assert_agrees(mean_time(model, env, seed=3), ps.exact.mean_time(model, env), 0.05)


@pytest.mark.parametrize(
    "env",
    [
        PULSE.replace(onset=1e6),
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


def test_an_estimate_does_not_depend_on_the_workers():
    assert mean_time(MODEL, SEASONS, seed=5, workers=1) == mean_time(MODEL, SEASONS, seed=5, workers=3)


def test_no_pulse_adds_nothing():
    for pulse in (PULSE.replace(amplitude=0), PULSE.replace(duration=0)):
        estimate = added_probability(MODEL, pulse)
        assert (estimate.value, estimate.stderr) == (0, 0)


@pytest.mark.parametrize("model", [MODEL, MODEL.replace(N=20)])
def test_past_max_events_the_error_carries_the_estimate_so_far(model):
    with pytest.raises(EventLimitError, match="max_events=1e") as caught:
        mean_time(model, SEASONS, rel_error=0.001, max_events=1e8, seed=6)
    estimate = pickle.loads(pickle.dumps(caught.value)).estimate
    assert estimate.events <= 1e8
    assert_agrees(estimate, ps.exact.mean_time(model, SEASONS), 0.2)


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
        (lambda: mean_time(MODEL.replace(N=300), SEASONS.replace(omega=1e-8)), "size limit"),
    ],
)
def test_questions_without_an_answer_name_the_way_out(call, message):
    with pytest.raises(ValueError, match=message):
        call()
