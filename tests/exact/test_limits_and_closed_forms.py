import math

import numpy as np
import pytest
from scipy.stats import binom, gamma, nbinom, poisson

import popswitch_nb as ps
from popswitch_nb import exact

MODEL = ps.Verhulst(200, 0.4)
SEASONS = MODEL.sinusoid(epsilon=0.1, omega=0.4)
SEASONS_RATE = 5.488825541542808e-07  # the reference value


def gene(N, **where):
    return ps.BirthDeath(N, lambda q: 0.15 + 0.85 * q**4 / (q**4 + 0.55**4), lambda q: q, **where)


def test_driven_immigration_and_death_stay_poisson():
    model = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0, threshold=math.inf)
    t = np.array([1.0, 2.0, 3.0, 50.0])
    means = (
        50 * -np.expm1(-t / 10) + 5 * (np.sin(2 * t) / 10 - 2 * np.cos(2 * t) + 2 * np.exp(-t / 10)) / 4.01
    )
    found = exact.distribution(model, ps.Sinusoid(amplitude=5, omega=2), t=t)
    np.testing.assert_allclose(found.p, poisson.pmf(found.n, means[:, None]), rtol=1e-4, atol=2e-34)
    assert found.p[:, -1].max() < 1e-30


def test_the_ceiling_rises_for_a_pulse_that_throws_the_population_far_up():
    model = ps.BirthDeath(10, 1, lambda q: q, start=0, threshold=math.inf)
    found = exact.distribution(model, ps.Pulse(amplitude=49, duration=1), t=1)
    np.testing.assert_allclose(found.p[0], poisson.pmf(found.n, 500 * -math.expm1(-1)), rtol=1e-4, atol=2e-34)
    assert found.p.sum() == pytest.approx(1)


def test_pure_death_is_binomial_and_ends_after_a_harmonic_time():
    model = ps.BirthDeath(30, 0, lambda q: q, start=30, threshold=0)
    found = exact.distribution(model, t=[0, 0.7])
    assert found.n.tolist() == list(range(1, 31))
    assert found.p[0, -1] == 1
    np.testing.assert_allclose(found.p[1], binom.pmf(found.n, 30, math.exp(-0.7)), rtol=1e-4)
    assert exact.mean_time(model) == pytest.approx(sum(1 / n for n in range(1, 31)))
    assert exact.probability(model, t=0.01) == pytest.approx((-math.expm1(-0.01)) ** 30, rel=1e-4, abs=0)
    assert exact.rate(model) == pytest.approx(1)
    assert exact.quasi_stationary(model).p[0] == pytest.approx(1)


@pytest.mark.parametrize("threshold", [1, 2, 7])
def test_pure_immigration_switches_after_a_gamma_time(threshold):
    model, t = ps.BirthDeath(1, 2, 0, start=0, threshold=threshold), np.array([0.01, 1, 30])
    law = gamma(threshold, scale=0.5)
    np.testing.assert_allclose(exact.probability(model, t=t), law.cdf(t), rtol=1e-4)
    np.testing.assert_allclose(exact.switching_density(model, t=t), law.pdf(t), rtol=1e-4)
    assert exact.rate(model) == pytest.approx(2)


def test_a_growing_population_dies_out_with_the_probability_of_a_branching_process():
    model = ps.BirthDeath(1, lambda q: 1.2 * q, lambda q: q, start=3, threshold=0)
    t = np.array([0.5, 10, 1e40])
    expected = (np.expm1(-0.2 * t) / (np.exp(-0.2 * t) - 1.2)) ** 3
    np.testing.assert_allclose(exact.probability(model, t=t), expected, rtol=1e-4)


def test_a_run_that_can_die_out_first_switches_with_the_gamblers_odds():
    model = ps.BirthDeath(1, lambda q: q, lambda q: q, start=3, threshold=10)
    both = ps.Coupling(birth_gain=lambda q: q, death_gain=lambda q: q)
    for env in (None, ps.Sinusoid(amplitude=0.5, omega=1, coupling=both)):
        assert exact.probability(model, env, t=1e40) == pytest.approx(0.3, rel=1e-4)


def test_a_deeply_bimodal_stationary_distribution_obeys_detailed_balance():
    model = gene(3000, threshold=math.inf)
    found = exact.quasi_stationary(model)
    q = found.n / model.N
    assert found.p.sum() == pytest.approx(1)
    assert found.p[round(0.508 * model.N)] < 1e-30
    up, down = found.p[:-1] * model.birth(q[:-1]), found.p[1:] * model.death(q[1:])
    np.testing.assert_allclose(up, down, rtol=1e-8, atol=1e-300)


@pytest.mark.parametrize("env", [None, ps.Sinusoid(amplitude=1e-9, omega=1)])
def test_two_wells_fill_to_their_stationary_weights_in_the_end(env):
    model = gene(120, threshold=math.inf)
    found, limit = exact.distribution(model, env, t=[3, 1e40]), exact.quasi_stationary(model)
    upper = found.n > 60
    assert found.p[0, upper].sum() < 0.01 * found.p[1, upper].sum()
    np.testing.assert_allclose(found.p[1, :200], limit.p[:200], rtol=1e-4)


def test_a_model_that_cannot_switch_has_probability_zero():
    assert exact.probability(gene(50, threshold=math.inf), t=[1, 1e9]).tolist() == [0, 0]
    assert exact.switching_density(gene(50, threshold=math.inf), t=3) == 0


def test_late_probability_is_exponential_at_the_reference_rate():
    t = np.array([1e7, 3e7, 1e40])
    np.testing.assert_allclose(
        exact.probability(MODEL, SEASONS, t=t), -np.expm1(-SEASONS_RATE * t), rtol=1e-4
    )
    left = exact.distribution(MODEL, SEASONS, t=t).p.sum(axis=1)
    np.testing.assert_allclose(left, np.exp(-SEASONS_RATE * t), rtol=2e-4)


def test_a_rare_switch_has_its_tiny_probability_at_a_huge_time():
    expected = 1e40 * math.exp(-133.18325822052637)
    assert exact.probability(ps.Verhulst(2000, 0.4), t=1e40) == pytest.approx(expected, rel=1e-4, abs=0)


def test_a_slow_square_wave_beyond_floats_switches_in_its_favourable_half():
    model = ps.Verhulst(1000, 0.1)
    found = exact.log_mean_time(model, model.square_wave(epsilon=0.05, omega=1e-7))
    assert found > math.log(1e308)
    assert found == pytest.approx(exact.log_mean_time(model.replace(f0=0.105)) + math.log(2), abs=1e-4)


def test_a_drive_that_only_changes_the_clock_leaves_a_rate_beyond_floats_alone():
    model = ps.Verhulst(1000, 0.1)
    clock = ps.Coupling(birth_gain=model.birth, death_gain=model.death)
    found = exact.log_mean_time(model, ps.Sinusoid(amplitude=0.9, omega=1, coupling=clock))
    assert found == pytest.approx(exact.log_mean_time(model), abs=1e-4)


def test_rescaling_changes_nothing_where_floats_would_have_done(monkeypatch):
    monkeypatch.setattr("popswitch_nb.exact.equation._DEEPEST_UNSCALED", -1.0)
    assert exact.rate(MODEL, SEASONS) == pytest.approx(SEASONS_RATE, rel=1e-4, abs=0)
    found = exact.added_probability(ps.Verhulst(400, 0.42), ps.Pulse(amplitude=0.25, duration=1.5))
    assert found == pytest.approx(0.000251467129673023, rel=1e-4)


@pytest.mark.parametrize("omega", [1e3, 1e9])
def test_a_very_fast_drive_averages_out(omega):
    model = ps.Verhulst(50, 0.4)
    found = exact.mean_time(model, model.sinusoid(epsilon=0.01, omega=omega))
    assert found == pytest.approx(exact.mean_time(model), rel=1e-4)


@pytest.mark.parametrize("amplitude", [1e-6, -1e-12, 1e-40])
def test_a_faint_pulse_adds_the_change_of_the_rate_times_its_duration(amplitude):
    slope = (exact.rate(MODEL.replace(f0=0.400001)) - exact.rate(MODEL.replace(f0=0.399999))) / 2e-6
    found = exact.added_probability(MODEL, ps.Pulse(amplitude=amplitude, duration=0.1))
    assert found == pytest.approx(slope * amplitude * 0.1, rel=1e-4, abs=0)


def test_a_late_pulse_acts_on_the_quasi_stationary_distribution():
    model, pulse = ps.Verhulst(2000, 0.42), ps.Pulse(amplitude=0.25, duration=1, onset=1e10)
    expected = pytest.approx(4.464600050130231e-23, rel=1e-4, abs=0)
    assert exact.added_probability(model, pulse.replace(onset=1e30)) == expected
    assert exact.probability(model, pulse, t=2e10) == expected


def test_a_pulse_is_felt_even_when_its_end_rounds_to_its_onset():
    model, pulse = ps.Verhulst(1000, 0.4), ps.Pulse(amplitude=0.3, duration=4, onset=1e20)
    added = exact.added_probability(model, pulse)
    assert added > 0.01
    assert exact.probability(model, pulse, t=2e20) == pytest.approx(added, rel=1e-4)
    assert exact.mean_time(model, pulse) == pytest.approx((1 - added) * exact.mean_time(model), rel=1e-4)


def test_zero_amplitude_is_no_drive():
    still = SEASONS.replace(amplitude=0)
    assert exact.mean_time(MODEL, still) == exact.mean_time(MODEL)
    assert exact.rate(MODEL, still) == exact.rate(MODEL)
    assert exact.added_probability(MODEL, ps.Pulse(amplitude=0, duration=1)) == 0
    assert exact.added_probability(MODEL, ps.Pulse(amplitude=1, duration=0)) == 0
    assert exact.phase_density(MODEL, still, phase=1) == 1 / (2 * math.pi)


@pytest.mark.parametrize(("N", "f0"), [(300, 0.05), (6000, 0.4), (6000, 0.49)])
def test_a_faint_pulse_on_a_large_population_adds_the_change_of_the_rate(N, f0):
    model, step = ps.Verhulst(N, f0), 1e-7
    slope = (
        (exact.log_mean_time(model.replace(f0=f0 - step)) - exact.log_mean_time(model.replace(f0=f0 + step)))
        / step
        / 2
    )
    found = exact.added_probability(model, ps.Pulse(amplitude=1e-9, duration=1))
    assert found == pytest.approx(1e-9 * slope * exact.rate(model), rel=1e-3, abs=0)


@pytest.mark.parametrize("births", [0, 0.5])
def test_a_pulse_that_speeds_the_clock_of_a_declining_population_costs_its_extra_time(births):
    model = ps.BirthDeath(40, lambda q: births * q, lambda q: q, start=40, threshold=0)
    clock = ps.Coupling(birth_gain=model.birth, death_gain=model.death)
    found = exact.added_probability(model, ps.Pulse(amplitude=0.01, duration=2, coupling=clock))
    assert found == pytest.approx(-math.expm1(-0.02 * (1 - births)), rel=1e-4)


def test_a_pulse_of_births_revives_a_dying_population_as_branching_says():
    model = ps.BirthDeath(1, 0, lambda q: q, start=20, threshold=0)
    pulse = ps.Pulse(amplitude=0.5, duration=0.1, coupling=ps.Coupling(birth_gain=lambda q: q))
    assert exact.added_probability(model, pulse) == pytest.approx(-math.expm1(0.05), rel=1e-4)


def test_the_rate_ignores_a_far_threshold_that_only_stiffens_the_problem():
    near = ps.Verhulst(30, 0.3, threshold=300)
    env = near.sinusoid(epsilon=0.9, omega=8)
    assert exact.rate(near.replace(threshold=3000), env) == pytest.approx(exact.rate(near, env), rel=1e-4)


def test_the_density_stays_accurate_after_hundreds_of_mean_times():
    model = ps.Verhulst(20, 0.3)
    clock = ps.Coupling(birth_gain=model.birth, death_gain=model.death)
    env, rate = ps.Sinusoid(amplitude=0.5, omega=3, coupling=clock), exact.rate(model)
    t = env.period * np.round(np.array([1, 300]) / rate / env.period)
    early, late = exact.switching_density(model, env, t=t)
    assert late / early == pytest.approx(math.exp(-rate * (t[1] - t[0])), rel=1e-4, abs=0)


def test_a_growing_line_has_kendalls_distribution_on_a_table_of_fitting_size():
    """Long steps carry a trace of the runs to any ceiling, which is no reason to raise it."""
    line = ps.Network([("X -> 2 X", "1.2 * X"), ("X -> 0", "X")], start=5, threshold=0)
    found, growth = exact.distribution(line, t=[15]), math.exp(0.2 * 15)
    lost, ratio = (growth - 1) / (1.2 * growth - 1) * np.array([1, 1.2])
    # Each founder's line is lost, or else has a geometric size.
    lines = np.arange(1, 6)[:, None]
    sizes = nbinom.pmf(found.n - lines, lines, 1 - ratio)
    expected = binom.pmf(lines[:, 0], 5, 1 - lost) @ sizes
    assert found.p[0] == pytest.approx(expected, rel=1e-4, abs=1e-34)
    assert found.n.max() < 50_000  # the tail is under 1e-30 from 9,000 on
