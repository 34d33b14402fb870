import math

import pytest
from references import ROWS, own_problem, row_id

import popswitch_nb as ps
from popswitch_nb import theory

MODEL = ps.Verhulst(250, 0.42)
TWIN = ps.BirthDeath(250, lambda q: 0.42 + q * q / 2, lambda q: q)


@pytest.mark.parametrize("model", [MODEL, TWIN])
def test_sinusoid_gives_the_closed_forms_and_additive_is_the_stronger_in_fig_8(model):
    delta, c, env = 0.4, math.sqrt(0.84), MODEL.sinusoid(epsilon=0.6, omega=1)
    additive = theory.fast_correction(model, env)
    multiplicative = theory.fast_correction(model, env.replace(coupling="multiplicative"))
    assert additive == pytest.approx(-0.36 * (c * c * delta + c * math.asin(delta)) / 16)
    assert multiplicative == pytest.approx(-((0.6 * 0.42) ** 2) * delta / 2 * (1 - delta**2 / 3))
    assert additive < multiplicative


def test_other_waveforms_scale_with_the_variance_of_their_integral():
    sine = theory.fast_correction(MODEL, ps.Sinusoid(amplitude=0.1, omega=2 * math.pi))
    square = ps.SquareWave(amplitude=0.1, omega=2 * math.pi, phase=1)
    triangle = ps.Tabulated([0.1, 0.6], [0.1, -0.1], period=1)
    assert theory.fast_correction(MODEL, square) == pytest.approx(sine * math.pi**2 / 6)
    assert theory.fast_correction(MODEL, triangle) == pytest.approx(sine * math.pi**2 / 15)


def test_the_mean_of_a_very_fast_drive_shifts_the_barrier():
    env = ps.Tabulated([0, 5e-7], [0, 0.06], period=1e-6)
    shift = theory.action(MODEL.replace(f0=0.45)) - theory.action(MODEL)
    assert theory.fast_correction(MODEL, env) == pytest.approx(shift)
    with pytest.raises(ValueError, match="mean"):
        theory.fast_correction(MODEL, env.replace(values=[0, 0.2]))


@pytest.mark.parametrize("row", ROWS["own_models"][:4], ids=row_id)
def test_any_model_agrees_with_a_path_that_steps_through_the_drive(row):
    model, env = own_problem(row)
    env = env.replace(amplitude=0.4, omega=8)
    change = theory.optimal_path(model, env).action - theory.action(model)
    assert theory.fast_correction(model, env) == pytest.approx(change, rel=0.03)
    assert theory.fast_correction(model, env) != pytest.approx(change, rel=1e-6)  # two separate methods
