"""A formula for a time refuses where it has no meaning, and otherwise names the condition that it breaks."""

import math
import warnings

import numpy as np
import pytest

import popswitch_nb as ps
from popswitch_nb import theory
from popswitch_nb._support.refusal import Refusal

MODEL = ps.Verhulst(200, 0.4)
EPIDEMIC = ps.BirthDeath(150, lambda q: 1.6 * q * (1 - q), lambda q: q)


@pytest.mark.parametrize("formula", [theory.linear_mean_time, theory.phase_averaged_mean_time])
@pytest.mark.parametrize(
    "env", [ps.Noise(std=0.05, correlation_time=50), MODEL.sinusoid(epsilon=0.8, omega=0.1)]
)
def test_a_correction_that_uses_up_the_barrier_is_refused(formula, env):
    with pytest.raises(Refusal, match="used up the barrier"):
        formula(MODEL, env)
    assert formula(MODEL, env, check=False) < 1e-14


@pytest.mark.parametrize(
    "call",
    [
        lambda: theory.mean_time(MODEL.replace(threshold=200)),
        lambda: theory.log_mean_time(EPIDEMIC.replace(threshold=5)),
        lambda: theory.adiabatic_mean_time(
            MODEL.replace(threshold=200), MODEL.sinusoid(epsilon=0.1, omega=0.01)
        ),
        lambda: theory.added_probability(MODEL.replace(threshold=200), ps.Pulse(amplitude=0.2, duration=1)),
    ],
)
def test_a_threshold_before_the_barrier_is_refused(call):
    with pytest.raises(Refusal, match="short of the barrier"):
        call()


@pytest.mark.parametrize(
    ("formula", "env", "condition"),
    [
        (theory.adiabatic_mean_time, MODEL.sinusoid(epsilon=0.2, omega=5), r"ω/δ = 11.2 \(needs ≤ 0.3\)"),
        (theory.saddle_point_mean_time, MODEL.sinusoid(epsilon=0.2, omega=5), "ω/δ = 11.2"),
        (theory.linear_mean_time, MODEL.sinusoid(epsilon=0.1, omega=0.4), r"N·\|ΔS\| = 2\.9 "),
        (theory.phase_averaged_mean_time, MODEL.sinusoid(epsilon=1, omega=1), "second order"),
        (theory.added_probability, ps.Pulse(amplitude=0.03, duration=1e5), "factor left out"),
    ],
)
def test_a_formula_outside_its_condition_names_it_unless_told_not_to(formula, env, condition):
    with pytest.warns(UserWarning, match=condition) as caught:
        value = formula(MODEL, env)
    assert len(caught) == 1 and caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert formula(MODEL, env, check=False) == value


@pytest.mark.parametrize(
    ("formula", "epsilon", "omega"),
    [
        (theory.linear_mean_time, 0.005, 0.4),
        (theory.phase_averaged_mean_time, 0.1, 0.4),
        (theory.adiabatic_mean_time, 0.1, 0.02),
        (theory.saddle_point_mean_time, 0.1, 0.02),
    ],
)
def test_a_formula_that_says_nothing_is_near_the_exact_time(formula, epsilon, omega):
    env = MODEL.sinusoid(epsilon=epsilon, omega=omega)
    with warnings.catch_warnings(action="error"):
        assert abs(math.log(formula(MODEL, env) / ps.exact.mean_time(MODEL, env))) < math.log(2)


def test_a_loop_is_told_of_each_failed_condition_once():
    with pytest.warns(UserWarning) as caught:
        for epsilon in np.linspace(0.18, 0.2499999, 41):
            theory.saddle_point_mean_time(MODEL, MODEL.sinusoid(epsilon=epsilon, omega=0.02))
    text = " ".join(str(warning.message) for warning in caught)
    assert len(caught) < 10 and text.count("N·S* = ") == text.count("escape's duration") == 1


def test_a_loop_that_fails_at_one_value_alone_is_told():
    with pytest.warns(UserWarning, match="N·S₀"):
        for N in [200] * 33 + [10]:
            theory.mean_time(MODEL.replace(N=N))
