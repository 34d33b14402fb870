import math

import numpy as np
import pytest

import popswitch_nb as ps

MODEL = ps.Verhulst(200, 0.42)
trajectory = ps.deterministic.trajectory


def test_relaxation_follows_eq_3():
    t = np.roll(np.linspace(0, 30, 16), 5)  # in any order
    assert trajectory(MODEL, t=t, q0=1) == pytest.approx(1 - 0.4 * np.tanh(0.2 * t), rel=1e-7)
    assert trajectory(MODEL, t=1e9, q0=1) == pytest.approx(0.6)


def test_above_the_barrier_the_solution_is_a_coth_and_then_infinite():
    blow_up = 5 * math.atanh(0.4)
    t = blow_up * np.array([0, 0.5, 0.999])
    q = trajectory(MODEL, t=[*t, 1.001 * blow_up, 50], q0=2)
    assert q[:3] == pytest.approx(1 + 0.4 / np.tanh(0.2 * (blow_up - t)), rel=1e-5)
    assert list(q[3:]) == [math.inf, math.inf]


def test_a_linear_model_follows_its_closed_form_under_seasons():
    model, t = ps.BirthDeath(1, 5, lambda q: 0.1 * q, start=0), np.array([1, 2, 3])
    decay = np.exp(-0.1 * t)
    expected = 50 * (1 - decay) + 5 * (0.1 * np.sin(2 * t) - 2 * np.cos(2 * t) + 2 * decay) / 4.01
    assert trajectory(model, ps.Sinusoid(amplitude=5, omega=2), t=t) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("env", "area"),
    [
        (ps.Pulse(amplitude=1e3, duration=1e-3, onset=7), 1),
        (ps.SquareWave(amplitude=1, omega=math.pi / 3), 2),
        (ps.Tabulated([4, 4.01, 4.02], [0, 100, 0], period=None), 1),
    ],
)
def test_no_short_feature_of_a_drive_is_stepped_over(env, area):
    assert trajectory(ps.BirthDeath(1, 1, 0, start=0), env, t=[10]) == pytest.approx([10 + area])


def test_bad_times_and_starts_are_named():
    with pytest.raises(ValueError, match="before the start"):
        trajectory(MODEL, t=[2, -1])
    with pytest.raises(ValueError, match="q0 >= 0"):
        trajectory(MODEL, t=[1], q0=-1)


def test_a_network_gives_counts_with_a_last_axis_for_its_species():
    chain = ps.Network(
        [("A -> 2 B", lambda A, k: k * A), ("B -> 0", lambda B: B)],
        parameters={"k": 3},
        start={"A": 10, "B": 0},
    )
    t = np.linspace(0, 4, 9)
    expected = np.column_stack([10 * np.exp(-3 * t), 30 * (np.exp(-t) - np.exp(-3 * t))])
    assert trajectory(chain, t=t) == pytest.approx(expected, rel=1e-6)
    assert trajectory(chain, t=1, q0={"A": 0, "B": 2.5}) == pytest.approx([0, 2.5 / math.e])
    with pytest.raises(ValueError, match="Did you mean A"):
        trajectory(chain, t=1, q0={"a": 1})


def test_bursts_count_by_their_mean_and_noise_stays_at_its_own():
    source = ps.Reaction("0 -> X", lambda a: a**2, burst=lambda k: (k < 5) / 5)
    env = ps.Noise(std=1, correlation_time=1, on="a") + ps.Pulse(amplitude=1, duration=1, period=2, on="a")
    counts = trajectory(ps.Network([source], parameters={"a": 2}, start=0), env, t=[0.5, 201])
    assert counts == pytest.approx([9, 2 * (101 * 9 + 100 * 4)])


def test_a_stiff_network_follows_its_slow_manifold():
    fast = [("A -> B", lambda A: 1e7 * A), ("B -> A", lambda B: 1e7 * B), ("B -> 0", lambda B: B)]
    counts = trajectory(ps.Network(fast, start={"A": 8, "B": 0}), t=4)
    assert counts == pytest.approx([4 * math.exp(-2)] * 2, rel=1e-5)


def test_very_slow_seasons_carry_the_fixed_point_along():
    seasons, t = MODEL.sinusoid(epsilon=0.1, omega=1e-7), np.linspace(1e3, 1e8, 30)
    assert trajectory(MODEL, seasons, t=t) == pytest.approx(1 - np.sqrt(0.16 - 2 * seasons(t)), rel=1e-6)


def test_a_long_rough_table_gives_the_logistic_curve_of_its_integral():
    times, values = np.arange(4000) / 20, np.random.default_rng(1).uniform(-1, 1, 4000)
    logistic = ps.Network(
        [("0 -> A", lambda A, r: r * A * (1 - A / 100)), ("A -> 0", lambda A: A * (1 - A / 100))],
        parameters={"r": 1},
        start=50,
    )
    counts = trajectory(logistic, ps.Tabulated(times, values, period=None, on="r"), t=times[1:])
    areas = np.cumsum(values[1:] + values[:-1]) / 40
    assert counts == pytest.approx(100 / (1 + np.exp(-areas)), rel=1e-5)


def test_a_drive_that_makes_a_rate_negative_is_refused():
    with pytest.raises(ValueError, match="negative"):
        trajectory(MODEL, ps.Sinusoid(amplitude=1, omega=1), t=1)


@pytest.mark.parametrize(("duration", "t", "expected"), [(35, 105, 1), (35, 70, 1 / 3), (3500, 7000, 1 / 3)])
def test_a_population_that_all_but_vanishes_comes_back(duration, t, expected):
    """1/q grows as 2eᵗ − 1 during the pulse, and then relaxes to 1."""
    logistic = ps.BirthDeath(100, lambda q: 2 * q, lambda q: q + q * q)
    pulse = ps.Pulse(amplitude=-2, duration=duration, coupling=ps.Coupling(birth_gain=lambda q: q))
    assert trajectory(logistic, pulse, t=t) == pytest.approx(expected, rel=1e-6)


LINEAR = ps.Network(
    [("X -> 2 X", "b * X"), ("X -> 0", "X"), ("0 -> X", "a")], parameters={"b": 1, "a": 0}, start=100
)


@pytest.mark.parametrize("samples", [3, 366])
def test_a_year_of_decline_and_recovery_keeps_its_relative_accuracy(samples):
    t, omega = np.linspace(0, 365, samples), 2 * math.pi / 365
    counts = trajectory(LINEAR, ps.Sinusoid(amplitude=-0.5, omega=omega, on="b"), t=t)
    assert np.log(counts / 100) == pytest.approx(0.5 / omega * (np.cos(omega * t) - 1), abs=1e-6)


def test_two_types_that_vanish_together_keep_their_ratio():
    reactions = [("A -> 2 A", "b * A"), ("A -> 0", "2 * A"), ("A -> D", "A"), ("D -> A", "3 * D")]
    model = ps.Network(reactions, parameters={"b": 4}, start={"A": 10, "D": 0})
    rates, modes = zip(*(np.linalg.eig([[b - 3, 3], [1, -3]]) for b in (0, 4)), strict=True)
    # Only the leading mode of each spell is left. The recovery lasts as long as undoes the decline.
    (fall, down), (rise, up) = (
        (r.max().real, np.outer(m[:, r.argmax()], np.linalg.inv(m)[r.argmax()]).real)
        for r, m in zip(rates, modes, strict=True)
    )
    counts = trajectory(model, ps.Pulse(amplitude=-4, duration=280, on="b"), t=280 * (1 - fall / rise))
    assert counts == pytest.approx(up @ down @ [10, 0], rel=1e-5)


def test_a_source_revives_what_has_decayed_and_a_faint_one_seeds_growth():
    arrivals = ps.Pulse(amplitude=5, duration=10, onset=2000, on="a")
    assert trajectory(LINEAR.replace(b=0), arrivals, t=2001) == pytest.approx(-5 * math.expm1(-1))
    ramp = ps.Tabulated([2000, 2001], [0, 5], period=None, on="a")
    assert trajectory(LINEAR.replace(b=0), ramp, t=2001) == pytest.approx(5 / math.e)
    assert trajectory(LINEAR.replace(b=2, a=1e-30, start=0), t=70) == pytest.approx(1e-30 * math.exp(70))


@pytest.mark.parametrize(("rate", "left"), [("1.0 * (X > 0)", 3), ("sqrt(X)", 2.25)])
def test_a_count_that_reaches_zero_stays_there(rate, left):
    assert trajectory(ps.Network([("X -> 0", rate)], start=4), t=[1, 50]) == pytest.approx([left, 0])


def test_a_queue_that_is_served_faster_than_it_fills_stays_empty():
    queue = ps.Network([("0 -> X", 0.5), ("X -> 0", "1.0 * (X > 0)")], start=3)
    assert trajectory(queue, t=[2, 10]) == pytest.approx([2, 0])


def test_each_passage_through_a_narrow_window_of_a_driven_rate_counts():
    model = ps.Network([("0 -> X", "15*(23 < T < 23.1)")], parameters={"T": 20}, start=0)
    passage = math.asin(0.62) - math.asin(0.6)
    counts = trajectory(model, ps.Sinusoid(amplitude=5, omega=1, on="T"), t=10)
    assert counts == pytest.approx(4 * 15 * passage, rel=1e-6)


PREY = ps.Network([("A -> 2 A", "A"), ("A + B -> 2 B", "A*B/50"), ("B -> 0", "B")], start={"A": 100, "B": 20})


def test_predators_and_prey_keep_their_constant_of_motion():
    counts = trajectory(PREY, t=[0, 30])
    first, last = (counts / 50 - np.log(counts)).sum(axis=1)
    assert last == pytest.approx(first, abs=1e-8)


def test_an_absent_species_stays_absent_however_fast_it_would_grow():
    assert trajectory(PREY, t=100, q0={"B": 0}) == pytest.approx([100 * math.exp(100), 0], rel=1e-7)
