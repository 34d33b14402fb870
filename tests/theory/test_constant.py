import math

import numpy as np
import pytest
from references import ROWS, own_problem, row_id
from scipy.integrate import quad, solve_ivp

import popswitch_nb as ps
from popswitch_nb import theory

MODEL = ps.Verhulst(200, 0.4)
TWIN = ps.BirthDeath(200, lambda q: 0.4 + q * q / 2, lambda q: q, threshold=600)
EPIDEMIC = ps.BirthDeath(150, lambda q: 1.6 * q * (1 - q), lambda q: q)


def gene(N, **where):
    return ps.BirthDeath(N, lambda q: 0.15 + 0.85 * q**4 / (q**4 + 0.55**4), lambda q: q, **where)


@pytest.mark.parametrize("f0", [1e-6, 0.01, 0.2, 0.4, 0.4999])
def test_action_is_the_area_under_the_zero_energy_line(f0):
    model = ps.Verhulst(200, f0)
    area = quad(lambda q: math.log(q / (f0 + q * q / 2)), model.q1, model.q2, epsabs=1e-15, limit=200)[0]
    assert theory.action(model) == pytest.approx(area, rel=1e-8)
    assert theory.action(ps.BirthDeath(200, model.birth, model.death)) == pytest.approx(area, rel=1e-8)


def test_action_keeps_its_precision_at_the_bifurcation():
    model = ps.Verhulst(200, 0.5 - 1e-13)
    assert theory.action(model) == pytest.approx(2 / 3 * model.delta**3, rel=1e-10, abs=0)


def test_hamiltonian_is_eq_13_and_vanishes_on_the_momentum_line():
    q = np.linspace(0.2, 2, 7)
    assert theory.hamiltonian(MODEL, q=q, p=theory.momentum(MODEL, q=q)) == pytest.approx(0, abs=1e-15)
    env = ps.Pulse(amplitude=0.3, duration=1, coupling="multiplicative")
    expected = [(0.9 - mu * math.exp(-0.2)) * math.expm1(0.2) for mu in (0.7, 1.0)]
    assert theory.hamiltonian(MODEL, env, q=1, p=0.2, t=[0.5, 2]) == pytest.approx(expected)


def test_hamilton_equations_are_eq_7():
    q, p = np.array([0, 0.7, 1.9]), 0.3
    flow = theory.hamilton_equations(MODEL, q=q, p=p)
    assert flow.q_dot == pytest.approx((0.4 + q * q / 2) * math.exp(p) - q * math.exp(-p))
    assert flow.p_dot == pytest.approx(1 - math.exp(-p) + q - q * math.exp(p), abs=1e-8)


@pytest.mark.parametrize("model", [MODEL, TWIN])
def test_escape_path_climbs_against_the_sign_printed_in_eq_8(model):
    t = np.linspace(-200, 200, 401)
    assert theory.escape_path(model, t=t).q == pytest.approx(1 + MODEL.delta * np.tanh(MODEL.delta * t / 2))


@pytest.mark.parametrize("model", [MODEL, EPIDEMIC, gene(300, start=268, threshold=100)])
def test_escape_path_solves_hamiltons_equations(model):
    path = theory.escape_path(model, t=np.linspace(-3, 3, 7))

    def flow(t, y):
        return theory.hamilton_equations(model, q=y[0], p=y[1])

    solved = solve_ivp(flow, (-3, 3), [path.q[0], path.p[0]], t_eval=path.t, rtol=1e-9, atol=1e-11)
    assert solved.y == pytest.approx(np.array([path.q, path.p]), abs=1e-5)


@pytest.mark.parametrize("row", [r for r in ROWS["constant"] if r["threshold"] == 3 * r["N"]], ids=row_id)
def test_eq_10_is_right_up_to_terms_in_one_over_the_exponent(row):
    model = ps.Verhulst(row["N"], row["f0"])
    error = row["log_mean_time"] - theory.log_mean_time(model)
    assert 0 < error < 0.25 / (model.N * theory.action(model))


@pytest.mark.parametrize("row", ROWS["own_models"][:4], ids=row_id)
def test_prefactor_of_any_model_becomes_exact_at_large_size(row):
    model, _ = own_problem(row)
    assert theory.log_mean_time(model) == pytest.approx(row["log_mean_time_constant"], abs=0.07)
    large = model.replace(N=300 * model.N, start=300 * model.start, threshold=300 * model.threshold)
    assert theory.log_mean_time(large) == pytest.approx(ps.exact.log_mean_time(large), abs=1e-3)


def test_extinction_has_its_own_prefactor():
    R, N = 1.6, 150
    expected = math.sqrt(2 * math.pi / N) * R / (R - 1) ** 2 * math.exp(N * (math.log(R) - 1 + 1 / R))
    assert theory.mean_time(EPIDEMIC) == pytest.approx(expected, rel=1e-6)
    assert theory.momentum(EPIDEMIC, q=0) == pytest.approx(-math.log(R))


def test_threshold_at_the_barrier_halves_the_time_and_warns_the_caller():
    with pytest.warns(UserWarning, match="too near the barrier") as caught:
        time = theory.mean_time(MODEL.replace(threshold=290))
    assert caught[0].filename == __file__
    assert math.exp(ROWS["constant"][1]["log_mean_time"]) / time == pytest.approx(0.5255, abs=1e-4)


def test_a_second_well_on_the_way_gets_a_warning():
    model = gene(100, start=15, threshold=170)
    with pytest.warns(UserWarning, match="Another stable state"):
        log_time = theory.log_mean_time(model)
    assert abs(log_time - ps.exact.log_mean_time(model)) > 0.3


def test_fokker_planck_exponential_is_off_far_from_the_bifurcation_only():
    def factor(model):
        return math.exp(model.N * (theory.action(model) - theory.fokker_planck_action(model)))

    assert factor(MODEL) == pytest.approx(1.01, abs=0.005)
    assert factor(MODEL.replace(f0=0.2)) == pytest.approx(2.6, abs=0.05)


@pytest.mark.parametrize(
    "model", [MODEL, EPIDEMIC, gene(300, start=268, threshold=100), gene(300, threshold=math.inf)]
)
def test_quasi_stationary_distribution_matches_the_master_equation(model):
    wkb, exact = theory.quasi_stationary(model), ps.exact.quasi_stationary(model)
    assert wkb.p.sum() == pytest.approx(1)
    order = np.argsort(exact.n)
    bulk = wkb.p > 0.05 * wkb.p.max()
    assert wkb.p[bulk] == pytest.approx(np.interp(wkb.n, exact.n[order], exact.p[order])[bulk], rel=0.02)


def test_quasi_stationary_distribution_of_immigration_and_death_is_poisson():
    wkb = theory.quasi_stationary(ps.BirthDeath(20, 1.0, lambda q: q))
    poisson = [math.exp(n * math.log(20) - 20 - math.lgamma(n + 1)) for n in range(60)]
    assert wkb.p[:60] == pytest.approx(poisson, rel=0.09, abs=0)  # Stirling's formula is 8% off at n = 1


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: theory.mean_time(MODEL.replace(N=20000)), "log_mean_time"),
        (lambda: theory.mean_time(MODEL.replace(threshold=math.inf)), "finite threshold"),
        (lambda: theory.action(MODEL.replace(start=400)), "no metastable state"),
        (lambda: theory.action(MODEL.replace(threshold=0)), "No barrier"),
        (lambda: theory.action(ps.BirthDeath(50, 0.0, lambda q: q, start=20)), "no metastable state"),
        (lambda: theory.mean_time(ps.BirthDeath(200, lambda q: 0.2 + (q > 0.5), lambda q: q)), "jumps"),
        (lambda: theory.momentum(MODEL, q=[1, 0]), "q=0"),
        (lambda: theory.hamiltonian(MODEL, q=1, p=1000), "not finite"),
        (lambda: theory.hamiltonian(MODEL, q=[1, 2], p=[1, 2, 3]), "broadcast"),
        (lambda: theory.hamiltonian(MODEL, MODEL.sinusoid(epsilon=1.1, omega=1), q=1, p=0), "negative"),
    ],
)
def test_an_undefined_question_gets_an_error_that_says_why(call, words):
    with pytest.raises(ValueError, match=words):
        call()


def test_the_stationary_distribution_reaches_a_far_stable_state():
    def birth(q):
        return 0.5 + 40 * q**8 / (1.6**8 + q**8)

    wkb = theory.quasi_stationary(ps.BirthDeath(30, birth, lambda q: q, start=15, threshold=math.inf))
    assert wkb.n @ wkb.p == pytest.approx(30 * 40.5, rel=1e-4)


def test_the_stationary_distribution_keeps_a_long_tail():
    model = ps.BirthDeath(10, lambda q: 0.3 + 0.9999 * q, lambda q: q, start=5, threshold=math.inf)
    wkb = theory.quasi_stationary(model)
    assert wkb.n @ wkb.p == pytest.approx(3 / 1e-4, rel=1e-3)  # the mean of a negative binomial
