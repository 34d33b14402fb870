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
DELTA, C, THETA = math.sqrt(0.2), math.sqrt(0.8), math.asin(math.sqrt(0.2))
both_couplings = pytest.mark.parametrize("coupling", ["additive", "multiplicative"])
both_models = pytest.mark.parametrize("model", [MODEL, TWIN], ids=["closed form", "general"])


def kick(s, coupling):
    """∂H/∂φ on the path of Eq. 8."""
    q = 1 + DELTA * np.tanh(DELTA * s / 2)
    ratio = q / (0.4 + q * q / 2)
    return ratio - 1 if coupling == "additive" else q * (1 - 1 / ratio)


@both_models
@both_couplings
def test_susceptibility_is_the_drives_term_of_the_hamiltonian(model, coupling):
    t = np.append(np.linspace(-30, 30, 61), [-1e6, 1e6])
    assert theory.susceptibility(model, t=t, coupling=coupling) == pytest.approx(kick(t, coupling), abs=1e-9)


@both_models
@pytest.mark.parametrize("omega", [1e-5, 0.4, 2])
def test_sinusoid_gives_eqs_31_and_32(model, omega):
    env, t0, x = MODEL.sinusoid(epsilon=0.1, omega=omega), np.linspace(0, 6 / omega, 5), omega / DELTA
    size = 0.1 * math.pi * C * math.sinh(x * THETA) / math.sinh(math.pi * x)
    expected = -size * np.sin(omega * t0 - x * math.atanh(DELTA))
    assert theory.linear_correction(model, env, t0=t0) == pytest.approx(expected, abs=1e-5 * size)
    assert theory.linear_correction(model, env) == pytest.approx(-size, rel=1e-5)
    assert theory.best_t0(model, env) == pytest.approx(
        math.pi / 2 / omega + math.atanh(DELTA) / DELTA, rel=1e-5
    )
    tau = 2 * math.pi * (1 + DELTA) / (DELTA * C) * math.exp(200 * (2 * DELTA - 2 * C * THETA - size))
    assert theory.linear_mean_time(model, env, check=False) == pytest.approx(tau)


WAVEFORMS = [
    ps.Sinusoid(amplitude=-0.03, omega=0.3, phase=2),
    ps.SquareWave(amplitude=0.03, omega=0.3, phase=2),
    ps.SquareWave(amplitude=0.03, omega=0.02, phase=0.1),
    ps.Pulse(amplitude=0.1, duration=0.3, onset=4),
    ps.Tabulated([1, 2, 9, 11], [0.01, 0.05, -0.04, 0.02], period=13),
    ps.Tabulated([1, 20, 90, 110], [0.01, 0.05, -0.04, 0.02], period=130),
    ps.Tabulated([1, 2, 9, 11], [0.01, 0.05, -0.04, 0.02], period=None),
]


@both_couplings
@pytest.mark.parametrize("env", WAVEFORMS)
def test_any_waveform_gives_the_convolution_and_its_minimum(env, coupling):
    env = env.replace(coupling=coupling)
    s = np.arange(-45, 45, 1e-4) + 5e-5
    for t0 in (-2, 3.7, 125):
        expected = -1e-4 * kick(s, coupling) @ env(s + t0)
        assert theory.linear_correction(MODEL, env, t0=t0) == pytest.approx(expected, abs=5e-7)
    best = theory.linear_correction(MODEL, env)
    assert best == pytest.approx(
        theory.linear_correction(MODEL, env, t0=np.arange(0, 320, 0.01)).min(), rel=1e-5
    )
    assert theory.linear_correction(MODEL, env, t0=theory.best_t0(MODEL, env)) == pytest.approx(best)


@pytest.mark.parametrize("N", [200, 5000])
@pytest.mark.parametrize("env", [env for env in WAVEFORMS if env.period])
def test_phase_average_matches_a_plain_sum(env, N):
    model = MODEL.replace(N=N)
    changes = theory.linear_correction(model, env, t0=np.linspace(0, env.period, 4000, endpoint=False))
    expected = theory.mean_time(model) / np.exp(-N * changes).mean()
    assert theory.phase_averaged_mean_time(model, env, check=False) == pytest.approx(expected)


def test_phase_average_explains_the_factor_fitted_in_fig_5():
    drives = [MODEL.sinusoid(epsilon=epsilon, omega=0.4) for epsilon in (0.02, 0.05, 0.1, 0.2)]
    factors = [
        theory.phase_averaged_mean_time(MODEL, d, check=False)
        / theory.linear_mean_time(MODEL, d, check=False)
        for d in drives
    ]
    assert factors == pytest.approx([1.64, 2.67, 4.03, 5.89], abs=0.006)
    weak = ROWS["periodic"][0]
    assert theory.phase_averaged_mean_time(*periodic_problem(weak), check=False) == pytest.approx(
        weak["mean_time"], rel=0.01
    )


@pytest.mark.parametrize("row", ROWS["own_models"], ids=row_id)
def test_static_limit_for_any_model_is_the_shift_of_its_barrier(row):
    model, env = own_problem(row)
    shifted = frozen(model, env.coupling, phi := 1e-6)
    steady = ps.Tabulated([0, 1], [phi, phi], period=2, coupling=env.coupling)
    expected = theory.action(shifted) - theory.action(model)
    assert theory.linear_correction(model, steady) == pytest.approx(expected, rel=1e-4)
    area = quad(lambda t: theory.susceptibility(model, t=t, coupling=env.coupling), -60, 60, epsabs=1e-5)[0]
    assert -phi * area == pytest.approx(expected, rel=1e-4)


@both_couplings
def test_slow_and_fast_limits_meet_eq_32(coupling):
    slow, fast = (MODEL.sinusoid(epsilon=0.1, omega=omega, coupling=coupling) for omega in (0.005, 10))
    assert theory.slow_linear_correction(MODEL, slow) == pytest.approx(
        theory.linear_correction(MODEL, slow), rel=1e-7
    )
    assert theory.fast_linear_correction(MODEL, fast) / theory.linear_correction(
        MODEL, fast
    ) == pytest.approx(1)


def test_no_drive_and_a_pulse_that_pushes_away_change_nothing():
    for env in (None, MODEL.square_wave(epsilon=0, omega=1)):
        assert theory.phase_averaged_mean_time(MODEL, env, check=False) == pytest.approx(
            theory.mean_time(MODEL)
        )
        assert theory.linear_correction(MODEL, env) == 0
    assert theory.linear_correction(MODEL, ps.Pulse(amplitude=-0.1, duration=2)) == 0


def test_undefined_questions_get_errors_that_say_why():
    with pytest.raises(ValueError, match="added_probability"):
        theory.linear_mean_time(MODEL, ps.Pulse(amplitude=0.1, duration=1), check=False)
    with pytest.raises(ValueError, match="never helps"):
        theory.best_t0(MODEL, ps.Pulse(amplitude=-0.1, duration=1))
    with pytest.raises(ValueError, match="beyond the range of a float"):
        theory.phase_averaged_mean_time(MODEL.replace(N=1e5), WAVEFORMS[1], check=False)
    with pytest.raises(ValueError, match="absorbing"):
        theory.susceptibility(ps.BirthDeath(150, lambda q: 1.6 * q * (1 - q), lambda q: q), t=0)


CLOCKED = ps.Network(
    [("0 -> A", "k * (f + A^2 / 200)"), ("A -> 0", "k * A")],
    parameters={"k": 1, "f": 40},
    start={"A": 55},
    threshold="A >= 200",
)


@pytest.mark.parametrize(
    ("model", "env"),
    [
        (CLOCKED, ps.Sinusoid(amplitude=0.1, omega=0.3, on="k")),  # only the clock changes, so χ = 0
        (CLOCKED, ps.Pulse(amplitude=0.1, duration=1, on="k")),
        (CLOCKED, ps.Sinusoid(amplitude=1, omega=6, on="f")),  # Eq. 32 is 1e-15 of the slow limit
        (MODEL, ps.Sinusoid(amplitude=0.01, omega=200)),  # and here it underflows
    ],
)
def test_no_time_is_best_where_the_effect_is_lost_in_rounding(model, env):
    with pytest.raises(ValueError, match="no t0 is best"):
        theory.best_t0(model, env)


def test_a_slight_effect_still_has_a_best_time():
    lead = math.atanh(DELTA) / DELTA
    for model, omega in ((MODEL, 10), (TWIN, 2)):
        expected = (math.pi / 2 / omega + lead) % (math.tau / omega)
        env = ps.Sinusoid(amplitude=1e-12, omega=omega)
        assert theory.best_t0(model, env) == pytest.approx(expected, abs=1e-4)
    assert theory.best_t0(TWIN, ps.Pulse(amplitude=1, duration=1e-6)) == pytest.approx(lead, abs=1e-3)
