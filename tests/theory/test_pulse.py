import math

import numpy as np
import pytest
from references import ROWS, pulse_problem, row_id
from scipy.integrate import quad, solve_ivp

import popswitch_nb as ps
from popswitch_nb import theory

MODEL = ps.Verhulst(400, 0.42)
TWIN = ps.BirthDeath(400, lambda q: 0.42 + q * q / 2, lambda q: q)
both_couplings = pytest.mark.parametrize("coupling", ["additive", "multiplicative"])


def path(F, T, coupling="additive", model=MODEL):
    return theory.pulse_path(model, ps.Pulse(amplitude=F, duration=T, coupling=coupling))


@pytest.mark.parametrize("row", ROWS["pulse"], ids=row_id)
def test_action_and_energy_match_the_reference(row):
    model, pulse = pulse_problem(row)
    found = theory.pulse_path(model, pulse)
    assert (found.action, found.energy) == pytest.approx((row["action"], row["energy"]), rel=1e-8)
    assert theory.added_probability(model, pulse, check=False) == pytest.approx(
        math.exp(-model.N * row["action"]), abs=0, rel=1e-6
    )


def test_fig_2_sits_at_the_critical_amplitude_and_its_last_energy_is_misprinted():
    model = ps.Verhulst(200, 0.35)
    assert theory.critical_amplitude(model) == pytest.approx(0.15)
    energies = [path(0.15, T, model=model).energy for T in (2, 4, 10)]
    assert energies == pytest.approx([0.020580, 0.010943, 0.002113], abs=1e-6)


@both_couplings
@pytest.mark.parametrize(
    ("f0", "F", "T"), [(0.42, 0.25, 1.5), (0.42, 0.04, 12), (0.001, 0.3, 3), (0.2, 1, 1)]
)
def test_the_arc_solves_hamiltons_equations_and_has_the_action_of_eq_14(coupling, f0, F, T):
    model, pulse = ps.Verhulst(100, f0), ps.Pulse(amplitude=F, duration=T, coupling=coupling)
    found = theory.pulse_path(model, pulse)

    def flow(t, y):
        q_dot, p_dot = theory.hamilton_equations(model, pulse, q=y[0], p=y[1])
        return q_dot, p_dot, y[1] * q_dot - theory.hamiltonian(model, pulse, q=y[0], p=y[1])

    def p0(q):
        return math.log(q / (f0 + q * q / 2))

    q, p, during = solve_ivp(
        flow, (0, T), [found.q_on, p0(found.q_on), 0], "DOP853", rtol=1e-10, atol=1e-12
    ).y[:, -1]
    assert (q, p) == pytest.approx((found.q_off, p0(found.q_off)), abs=1e-6)
    outside = quad(p0, model.q1, found.q_on)[0] + quad(p0, found.q_off, model.q2)[0]
    assert found.action == pytest.approx(during + outside, rel=1e-5)


@both_couplings
def test_curve_duration_and_momentum_agree_with_the_path(coupling):
    found, arc = path(0.25, 1.5, coupling), {"amplitude": 0.25, "coupling": coupling}
    assert theory.pulse_duration(MODEL, energy=found.energy, **arc) == pytest.approx(1.5)
    p = theory.pulse_momentum(MODEL, q=found.q, energy=found.energy, **arc)
    pulse = ps.Pulse(duration=1, **arc)
    assert theory.hamiltonian(MODEL, pulse, q=found.q, p=p) == pytest.approx(found.energy)
    assert found.p == pytest.approx(np.minimum(p, theory.momentum(MODEL, q=found.q)), abs=1e-12)
    top = theory.pulse_max_energy(MODEL, **arc)
    assert top == pytest.approx(0.25 * (1 / math.sqrt(0.84) - 1 if coupling == "additive" else 0.08))
    assert theory.pulse_duration(MODEL, energy=top, **arc) == 0


@pytest.mark.parametrize("T", [200, 1e3, 1e9, 1e300])
@pytest.mark.parametrize(("coupling", "static"), [("additive", 0.0155910), ("multiplicative", 0.0174910)])
def test_long_weak_pulse_tends_to_the_static_barrier(coupling, static, T):
    found = path(0.04, T, coupling)
    assert found.action == pytest.approx(static, abs=5e-8)
    assert 0 <= found.energy < 1e-13


def test_energy_of_a_long_pulse_falls_at_half_the_perturbed_relaxation_rate():
    energies = [path(0.04, T).energy for T in (600, 1000, 1400, 1800)]
    assert np.diff(np.log(energies)) == pytest.approx(-400 * math.sqrt(0.08) / 2, rel=1e-6)


@both_couplings
def test_exactly_critical_pulse_has_an_action_that_falls_as_the_cube_of_its_duration(coupling):
    F = theory.critical_amplitude(MODEL, coupling=coupling)
    assert path(F, 2e3, coupling).action / path(F, 4e3, coupling).action == pytest.approx(8, rel=0.02)
    assert path(F, 1e40, coupling).action == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize(("coupling", "T"), [("additive", 4.124638), ("multiplicative", 4.431165)])
def test_action_reaches_zero_at_the_critical_duration(coupling, T):
    for model in (MODEL, TWIN):
        assert theory.critical_duration(model, amplitude=0.25, coupling=coupling) == pytest.approx(T)
    assert 0 < path(0.25, T - 1e-3, coupling).action < 1e-8
    assert path(0.25, T + 1e-5, coupling).action == 0


@both_couplings
def test_critical_values_of_any_model_match_the_closed_forms(coupling):
    F = 0.08 if coupling == "additive" else 1 - math.sqrt(0.84)
    for model in (MODEL, TWIN):
        assert theory.critical_amplitude(model, coupling=coupling) == pytest.approx(F, rel=1e-10)
    barely = {"amplitude": F * (1 + 1e-6), "coupling": coupling}
    assert theory.critical_duration(TWIN, **barely) == pytest.approx(
        theory.critical_duration(MODEL, **barely)
    )


def test_an_epidemic_is_critical_where_its_reproduction_number_is_one():
    model = ps.BirthDeath(150, lambda q: 1.6 * q * (1 - q), lambda q: q)
    assert theory.critical_amplitude(model, coupling="multiplicative") == pytest.approx(-0.6)


@both_couplings
@pytest.mark.parametrize(("F", "T"), [(0, 2), (0.2, 0), (1e-300, 5), (1e-15, 1e3), (0.5, 1e-300), (1, 1e-13)])
def test_vanishing_pulse_leaves_the_unperturbed_action(coupling, F, T):
    found = path(F, T, coupling)
    assert found.action == pytest.approx(theory.action(MODEL), rel=1e-9)
    assert found.p == pytest.approx(theory.momentum(MODEL, q=found.q), abs=1e-9)


@both_couplings
@pytest.mark.parametrize("x", [0.3, 1, 1.7])
def test_eqs_24_and_25_are_the_limit_near_the_bifurcation(coupling, x):
    model = ps.Verhulst(200, 0.5 - 5e-7)
    pulse = ps.Pulse(amplitude=0.5, duration=2 * x * model.delta, coupling=coupling)
    full, printed = theory.pulse_path(model, pulse), 2 / 3 * 1e-9 * (1 - 3 / 4 * x * (1 - x * x / 12))
    assert theory.bifurcation_action(model, pulse) == pytest.approx(printed, rel=1e-8, abs=0)
    assert full.action == pytest.approx(printed, rel=1e-3, abs=0)
    assert theory.bifurcation_energy(model, pulse) == pytest.approx(full.energy, rel=1e-3)


def test_eq_25_stays_at_zero_where_its_polynomial_rises_again():
    assert theory.bifurcation_action(MODEL, ps.Pulse(amplitude=1, duration=3 * MODEL.delta)) == 0


def test_added_probability_of_any_model_comes_from_the_optimal_path():
    pulse = ps.Pulse(amplitude=0.25, duration=1.5)
    assert theory.added_probability(TWIN, pulse, check=False) == pytest.approx(
        math.exp(-400 * 0.016101636), rel=1e-3
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: path(-0.1, 1), "pushes away"),
        (
            lambda: theory.added_probability(TWIN, ps.Pulse(amplitude=-0.1, duration=1), check=False),
            "pushes away",
        ),
        (lambda: path(0.1, 1, model=TWIN), "optimal_path"),
        (lambda: path(0.1, 1, ps.Coupling(birth_gain=lambda q: q)), "optimal_path"),
        (lambda: path(1.1, 1, "multiplicative"), "negative"),
        (
            lambda: theory.added_probability(MODEL, MODEL.sinusoid(epsilon=0.1, omega=1), check=False),
            "happens once",
        ),
        (
            lambda: theory.added_probability(
                MODEL.replace(N=1e6), ps.Pulse(amplitude=0.1, duration=1), check=False
            ),
            "float",
        ),
        (lambda: theory.critical_duration(MODEL, amplitude=0.08), "critical 0.08"),
        (
            lambda: theory.critical_amplitude(MODEL, coupling=ps.Coupling(birth_gain=lambda q: q - 1)),
            "No amp",
        ),
        (lambda: theory.pulse_duration(MODEL, amplitude=0.25, energy=1), "energy=1"),
    ],
)
def test_an_undefined_question_gets_an_error_that_says_why(call, words):
    with pytest.raises(ValueError, match=words):
        call()


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_critical_amplitude_follows_the_unit_of_time(unit):
    model = ps.BirthDeath(100, lambda q: unit * (0.4 + q * q / 2), lambda q: unit * q, threshold=200)
    assert theory.critical_amplitude(model) == pytest.approx(0.1 * unit, rel=1e-8, abs=0)
