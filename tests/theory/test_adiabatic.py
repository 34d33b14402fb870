import math

import numpy as np
import pytest
from frozen_models import frozen
from references import ROWS, own_problem, periodic_problem, row_id
from scipy.integrate import quad

import popswitch_nb as ps
from popswitch_nb import theory

MODEL = ps.Verhulst(200, 0.4)
TWIN = ps.BirthDeath(200, lambda q: 0.4 + q * q / 2, lambda q: q, threshold=600)
both_models = pytest.mark.parametrize("model", [MODEL, TWIN], ids=["closed form", "general"])


def barrier(kappa):
    return 2 * kappa - 2 * np.sqrt(1 - kappa**2) * np.arcsin(kappa)


def eq_35(phi, N=200):
    kappa = np.sqrt(0.2 - 2 * phi)
    return kappa * np.sqrt((1 - kappa) / (1 + kappa)) / (2 * math.pi) * np.exp(-N * barrier(kappa))


@both_models
@pytest.mark.parametrize("count", [9, 1000])
def test_instantaneous_rate_is_eq_35(model, count):
    env, t = MODEL.sinusoid(epsilon=0.2, omega=0.02), np.linspace(0, 300, count)
    assert theory.instantaneous_rate(model, env, t=t) == pytest.approx(eq_35(env(t)), rel=1e-6, abs=0)


@pytest.mark.parametrize("t", [2.0, 8.0])
@pytest.mark.parametrize("row", ROWS["own_models"][:4], ids=row_id)
def test_instantaneous_rate_of_any_model_is_that_of_its_frozen_rates(row, t):
    model, env = own_problem(row)
    model = model.replace(N=10 * model.N, start=10 * model.start, threshold=10 * model.threshold)
    time = theory.mean_time(frozen(model, env.coupling, env(t)))
    assert theory.instantaneous_rate(model, env, t=t) * time == pytest.approx(1)


@pytest.mark.parametrize("N", [200, 20000])
@pytest.mark.parametrize(
    "env",
    [MODEL.sinusoid(epsilon=0.2, omega=math.pi / 50), ps.Tabulated([0, 25, 70], [0, 0.08, -0.1], period=100)],
)
def test_adiabatic_mean_time_is_the_average_of_eq_34(env, N):
    total = quad(lambda t: eq_35(env(t), N), 0, 100, points=[24, 25, 26, 70], epsabs=0, limit=200)[0]
    for model in (MODEL.replace(N=N), TWIN.replace(N=N, threshold=3 * N)):
        assert theory.adiabatic_mean_time(model, env, check=False) == pytest.approx(100 / total)


@both_models
def test_saddle_point_gives_eqs_36_and_39(model):
    eps, kappa = 0.1, math.sqrt(0.12)
    eq_36 = math.sqrt(1 + eps) * kappa * (1 - kappa) ** 0.25 * math.exp(-200 * barrier(kappa))
    eq_36 /= (2 * math.pi) ** 1.5 * math.sqrt(200 * eps * math.asin(kappa)) * (1 + kappa) ** 0.75
    assert theory.saddle_point_mean_time(
        model, MODEL.sinusoid(epsilon=-eps, omega=1), check=False
    ) == pytest.approx(1 / eq_36)
    square = MODEL.square_wave(epsilon=eps, omega=1)
    assert theory.saddle_point_mean_time(model, square, check=False) == pytest.approx(2 / eq_35(0.04))
    assert theory.adiabatic_action(model, square) == pytest.approx(barrier(kappa))


@pytest.mark.parametrize("name", ["saddle_point_mean_time", "adiabatic_mean_time", "adiabatic_action"])
@pytest.mark.filterwarnings("ignore:.*outside its condition")
def test_multiplicative_closed_forms_match_the_general_method(name):
    env, function = MODEL.sinusoid(epsilon=0.2, omega=0.02, coupling="multiplicative"), getattr(theory, name)
    assert function(MODEL, env) == pytest.approx(function(TWIN, env))


@pytest.mark.parametrize(("index", "tolerance"), [(5, 0.09), (7, 0.18)])
def test_slow_drives_of_fig_7_are_near_the_master_equation(index, tolerance):
    row = ROWS["periodic"][index]
    for function in (theory.adiabatic_mean_time, theory.saddle_point_mean_time):
        assert function(*periodic_problem(row)) == pytest.approx(row["mean_time"], rel=tolerance)


@both_models
def test_eq_37_is_the_first_order_of_the_lowest_barrier(model):
    expected = barrier(math.sqrt(0.2)) - 0.1 * math.sqrt(0.8) * math.asin(math.sqrt(0.2))
    assert theory.weak_adiabatic_action(model, MODEL.sinusoid(epsilon=0.1, omega=1)) == pytest.approx(
        expected
    )


def test_barrier_near_the_critical_amplitude_needs_the_square_root_and_not_its_inverse():
    env, kappa = MODEL.sinusoid(epsilon=0.2499, omega=0.02), math.sqrt(0.8e-4)
    assert theory.adiabatic_action(MODEL, env) == pytest.approx(2 / 3 * kappa**3, rel=1e-4)
    assert 2 * (kappa - math.asin(kappa) / math.sqrt(1 - kappa**2)) < 0  # as printed before Eq. 38
    assert theory.adiabatic_margin(MODEL, env) == pytest.approx(1e-4 * 200 ** (2 / 3))


def test_eq_36_peaks_before_the_critical_amplitude():
    epsilons = np.arange(0.2, 0.2495, 0.001)
    times = [
        theory.saddle_point_mean_time(MODEL, MODEL.sinusoid(epsilon=e, omega=0.02), check=False)
        for e in epsilons
    ]
    assert epsilons[np.argmin(times)] == pytest.approx(0.237)


@both_models
@pytest.mark.parametrize("name", ["saddle_point_mean_time", "adiabatic_mean_time", "adiabatic_action"])
def test_beyond_the_critical_amplitude_there_is_an_error_and_no_imaginary_action(model, name):
    with pytest.raises(ValueError, match=r"critical amplitude 0\.1\b"):
        getattr(theory, name)(model, MODEL.sinusoid(epsilon=0.2501, omega=0.02))


def test_a_season_without_immigration_adds_no_rate():
    model = ps.Verhulst(30, 0.1)
    env = model.square_wave(epsilon=1, omega=0.01)
    for form in (model, ps.BirthDeath(30, model.birth, model.death)):
        assert theory.adiabatic_mean_time(form, env, check=False) == pytest.approx(
            2 * theory.mean_time(model.replace(f0=0.2))
        )


def test_between_spells_that_only_hinder_the_barrier_is_the_undriven_one():
    first = ps.Pulse(amplitude=-0.02, duration=5, period=50)
    spells = first + first.replace(onset=20)
    assert theory.adiabatic_action(MODEL, spells) == pytest.approx(barrier(math.sqrt(0.2)))
    assert theory.saddle_point_mean_time(MODEL, spells, check=False) == pytest.approx(1 / (0.8 * eq_35(0)))


def test_a_rate_with_a_step_in_the_drive_has_the_frozen_rate_of_each_side():
    model = ps.Network(
        [("0 -> X", "3000 * (0.15 + 0.85 * X^4 / (X^4 + (1650 - 150 * (s > 1))^4))"), ("X -> 0", "d * X")],
        parameters={"s": 0, "d": 1},
        start=460,
        threshold=2300,
    )
    env, t = ps.Sinusoid(amplitude=2, omega=1e-3, on="s"), np.linspace(0, 6000, 2000)
    low, high = (1 / theory.mean_time(model.replace(s=s)) for s in (0, 2))
    expected = np.where(env(t) > 1, high, low)
    assert theory.instantaneous_rate(model, env, t=t) == pytest.approx(expected, rel=0.02, abs=0)
    # With a second, slight drive, ln(rate) is interpolated in time as well. The step is on for a third of it.
    both = env + ps.Sinusoid(amplitude=1e-9, omega=1e-3, on="d")
    assert theory.adiabatic_mean_time(model, both, check=False) == pytest.approx(3 / high, rel=0.1)


def test_the_barrier_to_extinction_lasts_until_the_critical_amplitude():
    logistic = ps.BirthDeath(60, lambda q: 2 * q, lambda q: q + q * q, threshold=0, start=60)
    env = ps.Sinusoid(amplitude=0.999, omega=0.05, coupling="multiplicative")
    death = 1.999  # the factor on the deaths at the worst time
    expected = quad(lambda q: math.log(2 / (death * (1 + q))), 0, 2 / death - 1)[0]
    assert theory.adiabatic_action(logistic, env) == pytest.approx(expected, rel=1e-6)


@both_models
def test_no_times_give_no_rates(model):
    assert theory.instantaneous_rate(model, ps.Sinusoid(amplitude=0.02, omega=0.1), t=[]).shape == (0,)
