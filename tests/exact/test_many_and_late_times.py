"""Dense output, settled periodic shapes, leaps between wells, and work that is refused."""

import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.sparse import dok_array
from scipy.sparse.linalg import expm_multiply
from scipy.stats import poisson

import popswitch_nb as ps
from popswitch_nb import exact
from popswitch_nb.exact.in_time import log_hazards, nearby_log_hazards
from popswitch_nb.exact.passes import Pass
from popswitch_nb.master.steps import Propagator

DECLINE = ps.Network([("X -> 0", "d * X")], parameters={"d": 1}, start=5, threshold=0)
DRIVES = {
    "none": (None, lambda t: 0 * t),
    "sine": (ps.Sinusoid(amplitude=1, omega=2, on="d"), lambda t: (1 - np.cos(2 * t)) / 2),
    "pause": (ps.Pulse(amplitude=-1, duration=2, onset=1, on="d"), lambda t: -np.clip(t - 1, 0, 2)),
    "pauses": (
        ps.Pulse(amplitude=-1, duration=0.5, period=2, on="d"),
        lambda t: -(t // 2 * 0.5 + np.minimum(t % 2, 0.5)),
    ),
}


@pytest.mark.parametrize(("env", "area"), DRIVES.values(), ids=list(DRIVES))
def test_thousands_of_times_each_have_their_relative_accuracy(env, area):
    t = np.append([0, 1e-9], np.linspace(0.01, 60, 2000))
    clock, speed = t + area(t), 1 + (env(t) if env else 0)
    gone = -np.expm1(-clock)
    np.testing.assert_allclose(exact.probability(DECLINE, env, t=t), gone**5, rtol=1e-4)
    left = np.exp(-clock) * sum(gone**k for k in range(5))
    np.testing.assert_allclose(exact.survival(DECLINE, env, t=t), left, rtol=1e-4)
    density = 5 * gone**4 * np.exp(-clock) * speed
    np.testing.assert_allclose(exact.switching_density(DECLINE, env, t=t), density, rtol=1e-4)


def test_the_last_of_many_times_is_not_believed_when_its_passes_agree_by_chance():
    """At t = 1280, three passes seem to show order 4, and extrapolate to a density that is 2e-4 off."""
    reactions = [("0 -> X", "2.26e-5 + 1.75*X*(1 - X/51)"), ("X -> 0", "X")]
    n, t = np.arange(37.0), np.geomspace(3, 1280, 60)
    births = 2.26e-5 + 1.75 * n * (1 - n / 51)
    matrix = np.diag(births[:-1], 1) + np.diag(n[1:], -1) - np.diag(births + n)
    expected = [expm(each * matrix)[1, -1] * births[-1] for each in t]
    found = exact.switching_density(ps.Network(reactions, start=1, threshold=37), t=t)
    np.testing.assert_allclose(found, expected, rtol=2e-5)


def test_probability_and_survival_add_up_to_one():
    model = ps.Verhulst(20, 0.4)
    env = model.sinusoid(epsilon=0.3, omega=1)
    for t in (0.5, 7, 40, 300, np.linspace(0, 300, 100)):
        assert exact.probability(model, env, t=t) + exact.survival(model, env, t=t) == pytest.approx(
            1, abs=1e-6
        )


def test_nearby_problems_give_smooth_slopes():
    t, env = np.linspace(0.5, 20, 60), DRIVES["sine"][0].replace(amplitude=0.5)
    values, nearby = nearby_log_hazards(DECLINE, env, t)
    np.testing.assert_allclose(nearby(DECLINE, env), values, rtol=1e-12)
    np.testing.assert_array_equal(log_hazards(DECLINE, env, t), values)

    def log_integral(d):
        return np.log(-np.log1p(-((-np.expm1(-d * t - (1 - np.cos(2 * t)) / 4)) ** 5)))

    found = (nearby(DECLINE.replace(d=1.0001), env) - nearby(DECLINE.replace(d=0.9999), env))[1]
    np.testing.assert_allclose(found, log_integral(1.0001) - log_integral(0.9999), rtol=2e-3)


def test_driven_immigration_and_death_settle_to_a_poisson_law_that_follows_the_drive():
    model, t = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0, threshold=math.inf), np.array([2.0, 0, 1000])
    env = ps.Sinusoid(amplitude=5, omega=2)
    found = exact.quasi_stationary(model, env + ps.Pulse(amplitude=3, duration=1, onset=7), t=t)
    means = 50 + 5 * (np.sin(2 * t) / 10 - 2 * np.cos(2 * t)) / 4.01
    np.testing.assert_allclose(found.p[:, :120], poisson.pmf(found.n[:120], means[:, None]), rtol=1e-4)
    assert found.t.tolist() == t.tolist()
    with pytest.raises(ValueError, match="give the times"):
        exact.quasi_stationary(model, env)


def toggle_matrix(decay, top=22):
    a, b = (x.ravel() for x in np.indices((top, top)))
    matrix = np.zeros((top * top, top * top))
    made = [(1 + 9 / (1 + (other / 3) ** 4)) * (own < top - 1) for own, other in ((a, b), (b, a))]
    for step, rate in ((top, made[0]), (1, made[1]), (-top, decay * a), (-1, b)):
        matrix[np.flatnonzero(rate), np.flatnonzero(rate) + step] = rate[rate > 0]
    return matrix - np.diag(matrix.sum(axis=1))


def test_a_driven_toggle_switch_is_followed_from_well_to_well_until_it_settles():
    made = "(1 + 9/(1 + ({}/3)^4)) * ({} < 21)"
    model = ps.Network(
        [
            ("0 -> A", made.format("B", "A")),
            ("0 -> B", made.format("A", "B")),
            ("A -> 0", "d*A"),
            ("B -> 0", "B"),
        ],
        parameters={"d": 1},
        start={"A": 10, "B": 1},
    )
    env, periods = ps.SquareWave(amplitude=0.2, omega=math.pi / 2, on="d"), np.array([2, 40, 90, 25_000])
    first, second = expm(2 * toggle_matrix(1.2)), expm(2 * toggle_matrix(0.8))
    expected = [np.linalg.matrix_power(first @ second, k)[10 * 22 + 1] @ first for k in periods]
    np.testing.assert_allclose(
        exact.distribution(model, env, t=4 * periods + 2).p, expected, rtol=1e-4, atol=1e-16
    )
    np.testing.assert_allclose(
        exact.quasi_stationary(model, env, t=2).p[0], expected[-1], rtol=1e-4, atol=1e-16
    )


def test_two_deep_wells_on_thousands_of_states_have_their_mean_time_under_a_drive():
    model = ps.BirthDeath(
        1400, lambda q: 0.15 + 0.85 * q**4 / (q**4 + 0.55**4), lambda q: q, start=210, threshold=1680
    )
    clock = ps.Coupling(birth_gain=model.birth, death_gain=model.death)
    found = exact.log_mean_time(model, ps.Sinusoid(amplitude=0.5, omega=0.4, coupling=clock))
    assert found == pytest.approx(exact.log_mean_time(model), abs=1e-4)


def test_constant_rates_are_stepped_through_time_where_a_direct_solve_would_take_too_long(monkeypatch):
    reactions = [(f"0 -> {x}", f"2 * ({x} < 9)") for x in "ABC"] + [(f"{x} -> 0", x) for x in "ABC"]
    model = ps.Network(reactions, start={"A": 2, "B": 2, "C": 2}, threshold="A + B + C >= 22")
    direct = exact.mean_time(model), exact.rate(model)
    monkeypatch.setattr("popswitch_nb.exact.equation.is_solvable", lambda _: False)
    assert (exact.mean_time(model), exact.rate(model)) == pytest.approx(direct, rel=1e-5)


def test_seasons_that_never_repeat_are_refused_at_once_unless_the_runs_end_early():
    model = ps.BirthDeath(1, 1, lambda n: n, start=1, threshold=25)
    env = ps.Sinusoid(amplitude=0.3, omega=1) + ps.Sinusoid(amplitude=0.3, omega=math.sqrt(2))
    with pytest.raises(ValueError, match="limit of work"):
        exact.probability(model, env, t=1e9)
    assert exact.probability(model.replace(threshold=5), env, t=1e9) == pytest.approx(1)


def test_an_event_that_the_drive_rules_out_has_the_probability_zero():
    model = ps.Network([("0 -> X", "0.3 * T"), ("X -> 0", "X")], parameters={"T": 0.7}, start=0, threshold=3)
    pause = ps.Pulse(amplitude=-0.7, duration=5, on="T")
    assert exact.probability(model, pause, t=[1, 5, 6]).tolist()[:2] == [0, 0]
    assert exact.survival(model, pause, t=5) == 1


def test_explicit_steps_beside_implicit_ones_are_refined_less_and_lose_no_accuracy(monkeypatch):
    reactions = [("0 -> S", "3 * (S < 35)"), ("S + I -> 2 I", "3*S*I/30 * (I < 25)")]
    reactions += [("S -> 0", "0.1*S"), ("I -> 0", "1.1*I")]
    matrix = dok_array((36 * 26, 36 * 26))
    for S, sick in np.ndindex(36, 26):
        moves = {26: 3 * (S < 35), -25: 3 * S * sick / 30 * (sick < 25), -26: 0.1 * S, -1: 1.1 * sick}
        for step, rate in moves.items():
            if rate and sick:
                matrix[26 * S + sick + step, 26 * S + sick] += rate
                matrix[26 * S + sick, 26 * S + sick] -= rate
    p = expm_multiply(matrix.tocsr(), 1.0 * (np.arange(36 * 26) == 26 * 25 + 5), 0, 60, 120)
    forward, steps = Propagator.forward, []

    def counted(self, x, mesh, **rest):
        steps.append((mesh.scheme.implicit, mesh))
        return forward(self, x, mesh, **rest)

    monkeypatch.setattr(Propagator, "forward", counted)
    model = ps.Network(reactions, start={"S": 25, "I": 5}, threshold={"I": 0})
    found = exact.survival(model, t=np.linspace(0, 60, 120))
    np.testing.assert_allclose(found, p.reshape(-1, 36, 26)[..., 1:].sum(axis=(1, 2)), rtol=1e-4)
    assert {implicit for implicit, _ in steps} == {False, True}
    first = [len(mesh.h) for _, mesh in steps if mesh.t[0] == 0]
    assert first[-1] < 2 ** (len(first) - 1) * first[0]


def test_three_explicit_passes_that_show_order_4_are_enough(monkeypatch):
    """Two species that come and go independently have Poisson laws, here under a square wave."""
    reactions = [("0 -> A", "a * (A < 45)"), ("A -> 0", "A"), ("0 -> B", "4 * (B < 45)"), ("B -> 0", "B")]
    model = ps.Network(reactions, parameters={"a": 5}, start={"A": 5, "B": 4}, threshold=math.inf)
    run, passes = Pass.run, []
    monkeypatch.setattr(Pass, "run", lambda pass_, rows: passes.append(pass_.parts) or run(pass_, rows))
    found = exact.quasi_stationary(model, ps.SquareWave(amplitude=4, omega=1, on="a"), t=[0])
    expected = poisson.pmf(found.n, [5 - 4 * math.tanh(math.pi / 2), 4]).prod(axis=1)
    np.testing.assert_allclose(found.p[0], expected, rtol=1e-4, atol=2e-16)
    assert passes[-3:] == [1, 1.25, 2.5]
