import math

import numpy as np
import pytest
from references import ROWS, own_problem, periodic_problem, pulse_problem, row_id
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import popswitch_nb as ps
from popswitch_nb import theory
from popswitch_nb.theory import least_action, optimal

MODEL = ps.Verhulst(200, 0.42)
S0 = theory.action(MODEL)
both_couplings = pytest.mark.parametrize("coupling", ["additive", "multiplicative"])
both_waves = pytest.mark.parametrize("wave", [MODEL.sinusoid, MODEL.square_wave], ids=["sine", "square"])
own_models = pytest.mark.parametrize("row", ROWS["own_models"], ids=row_id)


def least(env, model=MODEL):
    return theory.optimal_path(model, env).action


@pytest.mark.parametrize("row", ROWS["optimal_path"], ids=row_id)
def test_periodic_action_matches_the_reference(row):
    assert theory.optimal_path(*periodic_problem(row)).action == pytest.approx(row["action"], rel=1e-4)


@pytest.mark.parametrize("row", ROWS["pulse"], ids=row_id)
def test_pulse_action_matches_the_reference(row):
    assert theory.optimal_path(*pulse_problem(row)).action == pytest.approx(row["action"], rel=1e-4)


@both_couplings
@pytest.mark.parametrize(
    ("strength", "T"), [(1, 100), (0.5, 1e9), (0.5, 1e200), (3, 4), (1.01, 60), (2, 1e-9)]
)
def test_long_critical_and_brief_pulses_give_eq_21(coupling, strength, T):
    F = strength * theory.critical_amplitude(MODEL, coupling=coupling)
    pulse = ps.Pulse(amplitude=F, duration=T, onset=3, coupling=coupling)
    assert least(pulse) == pytest.approx(theory.pulse_path(MODEL, pulse).action, rel=1e-4)


def test_a_pulse_that_stops_all_deaths_gives_eq_21():
    pulse = ps.Pulse(amplitude=1, duration=0.5, coupling="multiplicative")
    assert least(pulse) == pytest.approx(theory.pulse_path(MODEL, pulse).action, rel=1e-4)


@pytest.mark.parametrize(
    "env", [None, MODEL.sinusoid(epsilon=0, omega=1), ps.Pulse(amplitude=-0.4, duration=30)]
)
def test_without_help_the_action_is_the_unperturbed_one(env):
    path = theory.optimal_path(MODEL, env)
    assert path.action == pytest.approx(S0, rel=1e-5)
    assert np.trapezoid(path.p, path.q) == pytest.approx(S0, rel=1e-3)


@both_waves
@both_couplings
@pytest.mark.parametrize(("epsilon", "omega"), [(0.1, 1e-3), (0.1, 1e-8), (0.19, 1e-6)])
def test_slow_drive_tends_to_the_lowest_barrier(wave, coupling, epsilon, omega):
    env = wave(epsilon=epsilon, omega=omega, phase=1, coupling=coupling)
    assert least(env) == pytest.approx(theory.adiabatic_action(MODEL, env), rel=1e-4)


@both_waves
@both_couplings
@pytest.mark.parametrize("omega", [8, 30, 1e6])
def test_fast_drive_tends_to_the_averaged_theory(wave, coupling, omega):
    env = wave(epsilon=1, omega=omega, coupling=coupling)
    assert least(env) - S0 == pytest.approx(theory.fast_correction(MODEL, env), rel=0.01, abs=1e-15)


@own_models
def test_weak_drive_gives_linear_theory_for_any_model(row):
    model, env = own_problem(row)
    env = ps.SquareWave(amplitude=1e-3, omega=0.3, phase=2, coupling=env.coupling)
    change = least(env, model) - theory.action(model)
    assert change == pytest.approx(theory.linear_correction(model, env), rel=0.02)


@pytest.mark.parametrize("row", [ROWS["own_models"][i] for i in (0, 3, 4)], ids=row_id)
def test_action_is_the_slope_in_size_of_the_exact_log_rate(row):
    model, env = own_problem(row)
    if "amplitude" in row:
        env = env.replace(amplitude=3 * env.amplitude)

    def log_time(k):
        scaled = model.replace(N=k * model.N, start=k * model.start, threshold=k * model.threshold)
        return -math.log(ps.exact.rate(scaled, env))

    # The second difference over N, 2N and 4N is free of any power of N in the prefactor.
    slope = (log_time(8) - 2 * log_time(4) + log_time(2)) / (2 * model.N)
    assert least(env, model) == pytest.approx(slope, rel=3e-3)


def test_the_threshold_sets_the_action_once_the_drive_has_removed_the_state_beyond_it():
    model, env = own_problem(ROWS["own_models"][0])
    env = env.replace(amplitude=0.3)
    sizes = [model.replace(N=100 * k, start=15 * k, threshold=85 * k) for k in (2, 4, 8)]
    slope = -np.log([ps.exact.rate(scaled, env) for scaled in sizes]) @ [1, -2, 1] / 200
    assert least(env, sizes[0]) == pytest.approx(slope, rel=3e-3)
    assert least(env, model) < 0.85 * slope


@pytest.mark.parametrize(
    "env",
    [
        MODEL.sinusoid(epsilon=0.8, omega=1, phase=2),
        MODEL.sinusoid(epsilon=0.6, omega=40, phase=2),
        MODEL.square_wave(epsilon=0.15, omega=0.05, phase=4, coupling="multiplicative"),
        ps.Pulse(amplitude=0.25, duration=1.5, onset=50),
        ps.Tabulated([-3, 2, 9, 11], [0.01, 0.12, -0.1, 0.02], period=17),
    ],
)
def test_path_obeys_hamiltons_equations_in_the_drives_own_time(env):
    path = theory.optimal_path(MODEL, env)
    q_dot, p_dot = theory.hamilton_equations(MODEL, env, q=path.q, p=path.p, t=path.t)
    for values, slope in ((path.q, q_dot), (path.p, p_dot)):
        mismatch = np.abs(np.gradient(values, path.t) - slope)
        assert np.trapezoid(mismatch, path.t) < 0.06 * np.trapezoid(np.abs(slope), path.t)
    lagrangian = path.p * q_dot - theory.hamiltonian(MODEL, env, q=path.q, p=path.p, t=path.t)
    assert np.trapezoid(lagrangian, path.t) == pytest.approx(path.action, rel=5e-3)


@pytest.mark.parametrize("period", [None, 300])
@pytest.mark.parametrize("kick", [0.30, 0.36])
def test_the_better_of_two_chances_wins_even_if_it_is_not_the_higher(period, kick):
    pulses = [
        ps.Pulse(amplitude=kick, duration=1, onset=20),
        ps.Pulse(amplitude=0.045, duration=19, onset=150),
    ]
    times = [t + d for p in pulses for t in (p.onset, p.onset + p.duration) for d in (-1e-7, 1e-7)]
    env = ps.Tabulated(times, [0, kick, kick, 0, 0, 0.045, 0.045, 0], period=period)
    best = min(pulses, key=lambda pulse: theory.pulse_path(MODEL, pulse).action)
    path = theory.optimal_path(MODEL, env)
    assert path.action == pytest.approx(theory.pulse_path(MODEL, best).action, rel=1e-4)
    assert best.onset - 2 < path.t[path.p.argmax()] < best.onset + best.duration + 2


@pytest.mark.parametrize("index", [2, 3])
@pytest.mark.parametrize("seed", range(4))
def test_no_longer_search_beats_the_minimum_under_a_strong_rough_drive(index, seed, monkeypatch):
    model, env = own_problem(ROWS["own_models"][index])
    rng = np.random.default_rng(seed)
    env = ps.Tabulated(
        np.sort(rng.uniform(0, 25, 20)), rng.uniform(-0.4, 0.3, 20), period=25, coupling=env.coupling
    )
    found = least(env, model)

    def from_every_guess(guesses):
        starts = (guesses.path(i)[0] for i in range(guesses.count))
        ends = [guesses.descent.minimise(s, tolerance=1e-7)[0] for s in starts]
        return [min(ends, key=lambda path: path.action)]

    monkeypatch.setattr(optimal, "_search", from_every_guess)
    assert found <= least(env, model) * (1 + 1e-3)


def test_a_dense_table_of_a_sinusoid_gives_the_sinusoids_action():
    row = ROWS["optimal_path"][1]
    model, wave = periodic_problem(row)
    t = np.linspace(5, 5 + wave.period, 2001)
    assert least(ps.Tabulated(t, wave(t), period=wave.period), model) == pytest.approx(
        row["action"], rel=2e-4
    )


def test_action_vanishes_just_where_the_rate_equation_runs_away():
    def trace(epsilon):
        """With q = 1 − 2u̇/u the rate equation is linear, and has periodic orbits while this exceeds 2."""

        def hill(t, y):
            return *y[2:], *((0.04 - 0.21 * epsilon * math.sin(0.4 * t)) * y[:2])

        end = solve_ivp(hill, (0, 2 * math.pi / 0.4), [1, 0, 0, 1], rtol=1e-10, atol=1e-12).y[:, -1]
        return end[0] + end[3]

    critical = brentq(lambda epsilon: trace(epsilon) - 2, 0.3, 0.7)
    below = [least(MODEL.sinusoid(epsilon=critical * (1 - gap), omega=0.4)) for gap in (4e-3, 1e-3)]
    assert below[0] / below[1] == pytest.approx(8, rel=0.03)  # the 3/2 power of a saddle-node bifurcation
    assert least(MODEL.sinusoid(epsilon=critical * 1.001, omega=0.4)) == 0


@pytest.mark.parametrize(
    "env",
    [
        MODEL.sinusoid(epsilon=0.3, omega=0.02),
        MODEL.square_wave(epsilon=1, omega=0.5),
        ps.Pulse(amplitude=0.25, duration=5),
    ],
)
def test_a_drive_that_carries_the_population_over_costs_nothing(env):
    path = theory.optimal_path(MODEL, env)
    assert path.action == 0
    assert not path.p.any()
    assert path.q[0] == pytest.approx(MODEL.q1)
    assert path.q[-1] > 2


def test_an_epidemic_that_shrinks_on_average_dies_out_at_no_cost():
    model, env = own_problem(ROWS["own_models"][3])
    assert least(ps.Tabulated([0, 3], [-0.9, 0], period=6, coupling=env.coupling), model) == 0


def test_a_search_that_runs_out_of_steps_is_an_error(monkeypatch):
    monkeypatch.setattr(least_action, "_MOST_STEPS", 400)
    with pytest.raises(ValueError, match="did not converge"):
        least(MODEL.sinusoid(epsilon=1, omega=1))


@pytest.mark.parametrize(
    "env", [MODEL.sinusoid(epsilon=0.1, omega=1e-15), MODEL.square_wave(epsilon=-0.1, omega=1e-15)]
)
def test_a_drive_too_slow_for_floats_is_an_error(env):
    with pytest.raises(ValueError, match="floats cannot resolve"):
        least(env)
