"""Larger steps, bursts and parameters, against closed forms and the master equation."""

import math

import networks
import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

import popswitch_nb as ps
from popswitch_nb import theory
from popswitch_nb._support.refusal import Refusal

GENE, PAIRS = networks.problem("bursty gene, on")[0], networks.problem("pair annihilation")[0]
PAPERS = ps.Verhulst(200, 0.4)
WRITTEN_OUT = networks.problem("ramp and hold")[0]


def gene(N):
    return GENE.replace(N=N, K=0.55 * N, start=round(0.155 * N), threshold=round(0.7 * N))


def groups(N):
    """Immigrants in fives beside single births, so that the mix of jumps changes along the path."""
    reactions = [("0 -> 5 A", 0.05 * N), ("A -> 2 A", lambda A: A * A / 2 / N), ("A -> 0", lambda A: A)]
    return ps.Network(reactions, start=round(0.3 * N), threshold=3 * N)


def both_ways(N):
    reactions = [("0 -> 3 A", 0.1 * N), ("2 A -> 4 A", lambda A: A * A / 4 / N)]
    reactions += [("2 A -> 0", lambda A: A * (A > 1) / 4), ("A -> 0", lambda A: A / 2)]
    return ps.Network(reactions, start=round(0.37 * N), threshold=3 * N)


def litters(N):
    births = ps.Reaction("A -> 2 A", lambda A: A * np.exp(-A / N), burst=lambda k: (2 / 3) ** k / 3)
    return ps.Network([births, ("A -> 0", lambda A: A)], start=round(0.7 * N), threshold=0)


def only_pairs(N):
    reactions = [("A -> 3 A", lambda A: A / 2), ("2 A -> 0", lambda A: A * (A - 1) / 2 / N)]
    return ps.Network(reactions, start=N, threshold=0)


def triples(N):
    reactions = [("A -> 2 A", lambda A: A), ("3 A -> 0", lambda A: A * (A - 1) * (A - 2) / 3 / N**2)]
    return ps.Network(reactions, start=N, threshold=0)


def fixation(N):
    reactions = [("A -> 3 A", lambda A: np.maximum(N - A, 0) * 0.2), ("A -> 0", lambda A: (N - A) * A / N)]
    return ps.Network(reactions, start=round(0.4 * N), threshold=N)


FAMILIES = [
    (gene, 300),
    (groups, 100),
    (both_ways, 150),
    (lambda N: PAIRS.replace(N=N, start=N), 40),
    (litters, 150),
    (only_pairs, 40),
    (fixation, 100),
    (triples, 40),
    (lambda N: ps.BirthDeath(N, lambda q: q, lambda q: q * q), 20),
    (lambda N: ps.BirthDeath(N, lambda q: q, lambda q: q * np.log(1 + 1.718 * q)), 30),
    (lambda N: ps.BirthDeath(N, lambda q: q, lambda q: q * (q + 1e-4)), 20),
    (lambda N: ps.BirthDeath(1, lambda n: n, lambda n: n * (n - 1) / N, threshold=1), 50),
]


@pytest.mark.parametrize(("family", "N"), FAMILIES)
def test_the_error_of_the_log_mean_time_falls_as_one_over_the_size(family, N):
    small, large = (theory.log_mean_time(m) - ps.exact.log_mean_time(m) for m in (family(N), family(8 * N)))
    assert abs(small) < 0.1 and abs(large) < 0.012


@pytest.mark.parametrize(("family", "N"), FAMILIES[:3])
def test_the_action_is_the_slope_of_the_exact_log_time_in_the_size(family, N):
    slope = (ps.exact.log_mean_time(family(8 * N)) - ps.exact.log_mean_time(family(4 * N))) / (4 * N)
    assert theory.action(family(N)) / N == pytest.approx(slope, rel=3e-4)


@pytest.mark.parametrize("name", [n for n, row in networks.ROWS.items() if not row["environment"]][:5])
def test_mean_time_is_near_the_independent_value(name):
    time = theory.mean_time(networks.problem(name)[0])
    assert time == pytest.approx(networks.ROWS[name]["mean_time"], rel=0.07)


def test_extinction_with_rates_that_are_not_linear_has_a_prefactor():
    model = ps.BirthDeath(20, lambda q: q, lambda q: q * q)
    assert theory.mean_time(model) == pytest.approx(2.705e7, rel=0.07)
    slow = ps.Sinusoid(amplitude=0.1, omega=1e-3, coupling="multiplicative")
    assert theory.adiabatic_mean_time(model, slow, check=False) == pytest.approx(
        ps.exact.mean_time(model, slow), rel=0.08
    )
    model = ps.BirthDeath(30, lambda q: q, lambda q: q * np.log(1 + 1.718 * q))
    assert theory.mean_time(model) == pytest.approx(5.98e8, rel=0.05)


def test_pair_annihilation_has_its_known_action():
    assert theory.action(PAIRS) == pytest.approx(60 * (1 - math.log(2)), rel=1e-8)


def test_geometric_bursts_have_their_closed_forms():
    n, p = np.array([40.0, 70.0, 100.0]), 0.3
    made = 200 * (0.15 + 0.85 * n**4 / (n**4 + 110**4))
    expected = made * (1 / (2 - math.exp(p)) - 1) + n * math.expm1(-p)
    assert theory.hamiltonian(GENE, q=n, p=p) == pytest.approx(expected, rel=1e-12)
    assert theory.momentum(GENE, q=n) == pytest.approx(np.log(2 * n / (made + n)), rel=1e-12)
    with pytest.raises(Refusal, match="diverges"):
        theory.hamiltonian(GENE, q=50, p=0.75)


def test_the_escape_path_solves_hamiltons_equations_and_is_not_the_way_down():
    path = theory.escape_path(model := groups(100), t=np.linspace(-2, 2, 5))

    def flow(t, y):
        return theory.hamilton_equations(model, q=y[0], p=y[1])

    solved = solve_ivp(flow, (-2, 2), [path.q[0], path.p[0]], t_eval=path.t, rtol=1e-9, atol=1e-11)
    assert solved.y == pytest.approx(np.array([path.q, path.p]), rel=1e-5)


@pytest.mark.parametrize(("model", "on"), [(GENE, "K"), (GENE, "b"), (PAIRS, "b"), (PAIRS, "N")])
def test_the_area_of_the_susceptibility_is_the_slope_of_the_action(model, on):
    value = model.parameters[on]
    low, high = (theory.action(model.replace(**{on: value * factor})) for factor in (0.9999, 1.0001))
    t = np.linspace(-50, 50, 2001)
    area = np.trapezoid(theory.susceptibility(model, t=t, on=on), t)
    assert -area == pytest.approx((high - low) / (2e-4 * value), rel=1e-4)


@pytest.mark.filterwarnings("ignore:.*outside its condition")
def test_a_network_of_the_papers_model_has_its_closed_forms():
    seasons, on_f0 = PAPERS.sinusoid(epsilon=0.1, omega=0.4), ps.Sinusoid(amplitude=0.04, omega=0.4, on="f0")
    for name, scale in [
        ("linear_correction", 200),
        ("fast_correction", 200),
        ("adiabatic_action", 200),
        ("weak_adiabatic_action", 200),
        ("phase_averaged_mean_time", 1),
        ("adiabatic_mean_time", 1),
        ("saddle_point_mean_time", 1),
        ("best_t0", 1),
    ]:
        formula = getattr(theory, name)
        assert formula(WRITTEN_OUT, on_f0) == pytest.approx(scale * formula(PAPERS, seasons), rel=1e-5), name
    assert theory.critical_amplitude(WRITTEN_OUT, on="f0") == pytest.approx(0.1, rel=1e-8)
    expected = theory.critical_duration(PAPERS, amplitude=0.2)
    assert theory.critical_duration(WRITTEN_OUT, amplitude=0.2, on="f0") == pytest.approx(expected, rel=1e-6)


def test_the_barrier_vanishes_at_the_critical_amplitude_of_a_hill_constant():
    critical = theory.critical_amplitude(GENE, on="K")
    assert theory.action(GENE.replace(K=110 + 0.9999 * critical)) < 1e-4
    with pytest.raises(Refusal, match="No barrier"):
        theory.action(GENE.replace(K=110 + 1.0001 * critical))


def driven_gene(N):
    return gene(N), ps.Sinusoid(amplitude=0.075 * N, omega=0.5, on="K")


def two_signals(N):
    model = WRITTEN_OUT.replace(N=N, start=round(0.55 * N), threshold=2 * N)
    campaign = ps.Pulse(amplitude=0.03, onset=1, duration=3, period=4 * math.pi, on="f0")
    return model, ps.Sinusoid(amplitude=0.15 * N, omega=0.5, on="N") + campaign


def driven_pairs(N):
    return PAIRS.replace(N=N, start=N), ps.Sinusoid(amplitude=0.5, omega=0.8, on="b")


@pytest.mark.parametrize(
    ("family", "N", "power"), [(driven_gene, 400, 0.5), (two_signals, 300, 0.5), (driven_pairs, 40, 0)]
)
def test_the_optimal_path_gives_the_slope_of_the_exact_log_time(family, N, power):
    """A drive puts √N in the prefactor, which cancels the 1/√N of extinction."""
    exact = ps.exact.log_mean_time(*family(2 * N)) - ps.exact.log_mean_time(*family(N)) - power * math.log(2)
    found = theory.optimal_path(*family(2 * N)).action - theory.optimal_path(*family(N)).action
    assert found == pytest.approx(exact, rel=0.01)


def test_pairs_that_compete_die_out_at_no_cost_if_births_fall_short_on_average():
    reactions = [("A -> 2 A", "b * A"), ("2 A -> A", "A * (A - 1) / 30"), ("A -> 0", "A")]
    model = ps.Network(reactions, parameters={"b": 2}, start=30, threshold=0)
    assert theory.optimal_path(model, ps.Pulse(amplitude=-1.8, duration=3, period=5.35, on="b")).action == 0


def test_a_fast_drive_on_a_parameter_acts_through_the_mean_of_the_rates():
    def births(X, K):
        return 200 * (0.15 + 0.85 * X**4 / (X**4 + K**4))

    def model(rate):
        return ps.Network(
            [("0 -> X", rate), ("X -> 0", lambda X: X)], start=31, threshold=140, parameters={"K": 110}
        )

    averaged = model(lambda X: (births(X, 90) + births(X, 130)) / 2)
    found = theory.optimal_path(model(births), ps.SquareWave(amplitude=20, omega=60, on="K")).action
    assert found == pytest.approx(theory.action(averaged), rel=2e-3)
    with pytest.raises(Refusal, match="linear in one"):
        theory.fast_correction(model(births), ps.SquareWave(amplitude=20, omega=60, on="K"))


def test_two_couplings_add_to_first_order_and_average_when_slow():
    first = ps.Sinusoid(amplitude=0.02, omega=0.002)
    second = ps.SquareWave(amplitude=0.02, omega=0.004, phase=1, coupling="multiplicative")
    t0 = np.linspace(0, first.period, 4001)
    parts = theory.linear_correction(PAPERS, first, t0=t0) + theory.linear_correction(PAPERS, second, t0=t0)
    assert theory.linear_correction(PAPERS, first + second, t0=t0) == pytest.approx(parts, abs=1e-7)
    assert theory.linear_correction(PAPERS, first + second) == pytest.approx(parts.min(), rel=1e-4)

    def rate(t):  # the frozen model is the paper's, in a slower time
        m = 1 - second(t)
        return m / theory.mean_time(ps.Verhulst(200 * m, (0.4 + first(t)) / m**2))

    jumps = (math.pi * np.arange(1, 5) - 1) / 0.004
    mean = quad(rate, 0, first.period, points=jumps, epsabs=0, epsrel=1e-7)[0] / first.period
    assert theory.adiabatic_mean_time(PAPERS, first + second, check=False) == pytest.approx(
        1 / mean, rel=1e-4
    )


@pytest.mark.filterwarnings("ignore:.*outside its condition")
def test_a_waveform_acts_as_the_sinusoid_that_it_is():
    sine = ps.Sinusoid(amplitude=8, omega=0.5, on="K")
    wave = ps.Waveform(lambda t: 8 * np.sin(t / 2), period=4 * math.pi, on="K")
    for formula in (theory.phase_averaged_mean_time, theory.adiabatic_mean_time):
        assert formula(GENE, wave) == pytest.approx(formula(GENE, sine), rel=1e-4)
    assert theory.optimal_path(GENE, wave).action == pytest.approx(
        theory.optimal_path(GENE, sine).action, rel=1e-3
    )


@pytest.mark.parametrize("memory", [1e-3, 0.2, 2, 500])
def test_weak_noise_is_its_spectrum_seen_through_eq_32(memory):
    def power(omega):
        response = 2 * math.pi / math.sqrt(0.8) * math.sinh(omega * math.asin(delta) / delta)
        return (response / math.sinh(math.pi * omega / delta)) ** 2 * 2 * memory / (1 + (omega * memory) ** 2)

    delta, noise = PAPERS.delta, ps.Noise(std=0.01, correlation_time=memory)
    variance = 1e-4 / math.pi * quad(power, 0, 10, points=[0.01, 0.1, 1], epsabs=0)[0]
    gain = theory.mean_time(PAPERS) / theory.linear_mean_time(PAPERS, noise, check=False)
    assert math.log(gain) == pytest.approx(200**2 / 2 * variance, rel=1e-5)


def test_both_limits_of_noise_meet_the_master_equation():
    model = gene(600)
    weak = ps.Noise(std=3, correlation_time=1, levels=6, on="K")
    slow = ps.Noise(std=15, correlation_time=3000, levels=3, on="K")
    for formula, noise in ((theory.linear_mean_time, weak), (theory.adiabatic_mean_time, slow)):
        expected = ps.exact.mean_time(model, noise) / ps.exact.mean_time(model)
        assert expected < 0.95
        assert math.log(formula(model, noise) / theory.mean_time(model)) == pytest.approx(
            math.log(expected), rel=0.07
        )


@pytest.mark.parametrize("model", [gene(600), only_pairs(100)])
def test_quasi_stationary_distribution_matches_the_master_equation(model):
    wkb, exact = theory.quasi_stationary(model), ps.exact.quasi_stationary(model)
    bulk = wkb.p > 0.01 * wkb.p.max()
    assert wkb.p[bulk] == pytest.approx(np.interp(wkb.n, exact.n, exact.p)[bulk], rel=0.02)


def test_a_start_next_to_extinction_gets_a_warning():
    with pytest.warns(UserWarning, match="cross it at once"):
        theory.mean_time(ps.BirthDeath(500, lambda q: 1.2 * q * (1 - q), lambda q: q, start=1))


def heavy_tail():
    burst = ps.Reaction(
        "0 -> X", GENE.reactions[0].rate, burst=lambda k: 18 / ((k + 1.0) * (k + 2) * (k + 3) * (k + 4))
    )
    return GENE.replace(reactions=[burst, ("X -> 0", lambda X: X / 2)])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: theory.mean_time(networks.problem("toggle switch")[0]),
            "one species.*ps.exact or ps.simulate",
        ),
        (lambda: theory.mean_time(networks.problem("loss or fixation")[0]), "one way out"),
        (
            lambda: theory.mean_time(ps.BirthDeath(1, lambda n: n, lambda n: 0.1 * n, start=10**6)),
            "ps.simulate",
        ),
        (lambda: theory.mean_time(only_pairs(40).replace(start=41)), "No run can reach"),
        (lambda: theory.mean_time(heavy_tail()), "heavy a tail"),
        (lambda: theory.optimal_path(*networks.problem("telegraph noise")), "noise is random"),
        (lambda: theory.optimal_path(*networks.problem("ramp and hold")), "lasting change"),
        (
            lambda: theory.linear_mean_time(*networks.problem("two unrelated periods"), check=False),
            "no common multiple",
        ),
        (
            lambda: theory.adiabatic_mean_time(*networks.problem("seasons and one good spell"), check=False),
            "mixes",
        ),
        (
            lambda: theory.linear_mean_time(GENE, ps.Sinusoid(amplitude=300, omega=1, on="N"), check=False),
            "smaller amplitude",
        ),
    ],
)
def test_what_the_theory_cannot_do_is_refused_with_its_cause(call, words):
    with pytest.raises(Refusal, match=words):
        call()
