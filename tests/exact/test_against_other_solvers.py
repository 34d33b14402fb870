"""Small problems, solved again by general methods that are given all the time and digits they need."""

import decimal
import math

import numpy as np
import pytest
from scipy.integrate import odeint, solve_ivp
from scipy.linalg import expm

import popswitch_nb as ps

MODEL = ps.Verhulst(25, 0.35)
ENVIRONMENTS = {
    "none": None,
    "sinusoid": ps.Sinusoid(amplitude=0.2, omega=0.7, phase=2),
    "square": ps.SquareWave(amplitude=0.15, omega=1.3, phase=1, coupling="multiplicative"),
    "pulse": ps.Pulse(amplitude=0.5, duration=1.5, onset=2),
    "negative pulse": ps.Pulse(amplitude=-0.3, duration=4, onset=1),
    "once": ps.Tabulated([1, 2, 4, 7], [0.1, 0.4, -0.2, 0.1], period=None),
    "season": ps.Tabulated([1, 2, 4, 5], [0.1, 0.3, -0.2, 0], period=6, coupling="multiplicative"),
}


def generator(model, phi=0.0, coupling="additive"):
    """The matrix of the master equation on 0 ... threshold."""
    q = np.arange(model.threshold) / model.N
    births = model.N * (model.birth(q) + (phi if coupling == "additive" else 0))
    deaths = model.N * model.death(q) * (1 if coupling == "additive" else 1 - phi)
    matrix = np.diag(births, -1) + np.diag(np.append(deaths[1:], 0), 1)
    return matrix - np.diag(matrix.sum(axis=0))


def integrate(model, env, t, p=None):
    base = generator(model)
    gain = generator(model, 1.0, getattr(env, "coupling", "additive")) - base

    def matrix(_, s):
        return base + (env(s) if env else 0) * gain

    p = np.eye(len(base))[model.start] if p is None else p
    options = {"rtol": 1e-9, "atol": 1e-45, "hmax": 0.2, "mxstep": 10**6}
    return odeint(lambda p, s: matrix(p, s) @ p, p, [0, *t], Dfun=matrix, **options)[1:]


@pytest.mark.parametrize("env", ENVIRONMENTS.values(), ids=ENVIRONMENTS)
def test_the_course_in_time_agrees_with_lsoda_far_into_the_tail(env):
    t = np.array([0.3, 1.1, 2.5, 3.6, 9.2, 20.0])
    p = integrate(MODEL, env, t)
    assert p[0, -1] < 1e-20
    np.testing.assert_allclose(ps.exact.probability(MODEL, env, t=t), p[:, -1], rtol=1e-4)
    np.testing.assert_allclose(ps.exact.distribution(MODEL, env, t=t).p, p[:, :-1], rtol=1e-4, atol=2e-34)
    coupling = getattr(env, "coupling", "additive")
    flux = [generator(MODEL, env(s) if env else 0, coupling)[-1] @ row for s, row in zip(t, p, strict=True)]
    np.testing.assert_allclose(ps.exact.switching_density(MODEL, env, t=t), flux, rtol=1e-4)


@pytest.mark.parametrize("name", ["pulse", "negative pulse", "once"])
def test_added_probability_is_the_late_ratio_of_survivals(name):
    rates, vectors = np.linalg.eig(generator(MODEL)[:-1, :-1])
    slowest = np.argmax(rates.real)
    start = np.append(vectors[:, slowest].real / vectors[:, slowest].real.sum(), 0)
    p = expm(60 * generator(MODEL)) @ integrate(MODEL, ENVIRONMENTS[name], [8], start)[0]
    expected = 1 - p[:-1].sum() / math.exp(68 * rates[slowest].real)
    assert (expected < 0) == (name == "negative pulse")
    assert ps.exact.added_probability(MODEL, ENVIRONMENTS[name]) == pytest.approx(expected, rel=1e-4)
    np.testing.assert_allclose(ps.exact.quasi_stationary(MODEL).p, start[:-1], rtol=1e-6, atol=1e-14)
    assert ps.exact.rate(MODEL) == pytest.approx(-rates[slowest].real, rel=1e-7)


@pytest.mark.parametrize("name", ["pulse", "negative pulse", "once"])
def test_mean_time_under_a_passing_change_is_the_integral_of_survival(name):
    t = np.linspace(0, 8, 401)
    p = integrate(MODEL, ENVIRONMENTS[name], t)[:, :-1]
    rest = np.linalg.solve(-generator(MODEL)[:-1, :-1], p[-1]).sum()
    expected = np.trapezoid(p.sum(axis=1), t) + rest
    assert ps.exact.mean_time(MODEL, ENVIRONMENTS[name]) == pytest.approx(expected, rel=1e-4)


def test_phase_density_is_the_flux_of_a_late_period():
    env = ENVIRONMENTS["sinusoid"]
    phases = 2 * np.pi * np.arange(24) / 24
    t = 6 * env.period + (phases + 2 * np.pi - env.phase) / env.omega
    p = integrate(MODEL, env, [*t, t[0] + env.period])
    flux = np.array([generator(MODEL, env(s))[-1] @ row for s, row in zip(t, p, strict=False)])
    # Survivors thin out during the period, which the density counts from t = 0 of the drive.
    kept = (1 - p[-1, -1]) / (1 - p[0, -1])
    flux[phases >= env.phase] /= kept
    found = ps.exact.phase_density(MODEL, env, phase=phases)
    np.testing.assert_allclose(found / found[0], flux / flux[0], rtol=2e-4)
    assert 2 * np.pi * found.mean() == pytest.approx(1, abs=1e-3)


def test_a_fast_sine_that_takes_a_share_of_the_runs_each_period_has_its_phase_density_and_shape():
    """The solver crosses several such periods at a time, but the answers are those of one."""
    model, env = ps.Verhulst(25, 0.49), ps.Sinusoid(amplitude=0.4, omega=20, coupling="multiplicative")
    t, base = env.period * np.arange(1, 9) / 8, generator(model)
    gain = generator(model, 1.0, "multiplicative") - base

    def slope(s, flat):
        return ((base + env(s) * gain) @ flat.reshape(base.shape)).ravel()

    flat = solve_ivp(slope, [0, t[-1]], np.eye(len(base)).ravel(), "DOP853", t, rtol=1e-9, atol=1e-14).y
    matrices = flat.T.reshape(-1, *base.shape)[..., :-1]
    factors, vectors = np.linalg.eig(matrices[-1, :-1])
    shape = vectors[:, factors.real.argmax()].real
    p = matrices @ (shape / shape.sum())
    assert p[-1, -1] > 1e-3
    flux = base[-1, -2] * p[:, -2]
    density = ps.exact.phase_density(model, env, phase=env.omega * t[:-1])
    np.testing.assert_allclose(density, flux[:-1] / p[-1, -1] / env.omega, rtol=1e-4)
    found = ps.exact.quasi_stationary(model, env, t=t + 5 * env.period)
    np.testing.assert_allclose(found.p, p[:, :-1] / (1 - p[:, -1:]), rtol=1e-4)


def two_wells(q):
    return 0.15 + 0.85 * q**4 / (q**4 + 0.55**4)


@pytest.mark.parametrize("start", [6, 20, 36])
def test_a_second_well_on_the_way_to_the_threshold_is_followed_to_the_end(start):
    model = ps.BirthDeath(40, two_wells, lambda q: q, start=start, threshold=64)
    env = ps.SquareWave(amplitude=0.1, omega=math.pi / 2)
    high, low = (generator(model, phi)[:-1, :-1] for phi in (0.1, -0.1))
    first, second, one = expm(2 * high), expm(2 * low), np.eye(64)
    dwell = np.linalg.solve(high, first - one) + np.linalg.solve(low, second - one) @ first
    expected = (dwell @ np.linalg.solve(one - second @ first, one[start])).sum()
    assert ps.exact.mean_time(model, env) == pytest.approx(expected, rel=1e-4)
    slowest = np.abs(np.linalg.eigvals(second @ first)).max()
    assert ps.exact.rate(model, env) == pytest.approx(-math.log(slowest) / 4, rel=1e-4)
    periods = [3, 200, 5000, 10**5]
    left = [(first @ np.linalg.matrix_power(second @ first, k))[:, start].sum() for k in periods]
    found = ps.exact.probability(model, env, t=4 * np.array(periods) + 2)
    np.testing.assert_allclose(found, 1 - np.array(left), rtol=1e-4, atol=1e-13)


def test_runs_that_start_on_a_barrier_end_on_the_time_scales_of_both_wells():
    """The upper well empties at once, and the lower one only after ages."""
    model, t = (
        ps.BirthDeath(400, two_wells, lambda q: q, start=203, threshold=420),
        np.array([1e4, 1e12, 1e14]),
    )
    in_lower_well = 1 - expm(1e4 * generator(model))[-1, model.start]
    expected = in_lower_well * np.exp(-t / ps.exact.mean_time(model.replace(start=60)))
    np.testing.assert_allclose(ps.exact.survival(model, t=t), expected, rtol=1e-4)


def test_a_mean_time_beyond_floats_matches_the_recurrence_in_decimal_arithmetic():
    model, step, total = ps.Verhulst(1000, 0.1), decimal.Decimal(0), 0
    for n in range(model.threshold):
        step = (1 + n * step) / (100 + decimal.Decimal(n * n) / 2000)
        total += step * (n >= model.start)
    assert total > decimal.Decimal("1e308")
    assert ps.exact.log_mean_time(model) == pytest.approx(float(total.ln()), abs=1e-8)


def test_coarse_passes_that_agree_by_chance_are_not_believed():
    # Some of these times make two coarse passes agree, though both are off.
    model = ps.Verhulst(6, 0.43, start=6, threshold=16)
    for t in np.linspace(0.2, 0.8, 300):
        expected = expm(t * generator(model))[-1, 6]
        assert ps.exact.probability(model, t=t) == pytest.approx(expected, rel=1e-4)
