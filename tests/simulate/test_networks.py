"""Plain runs on chains that are not ladders, against closed forms."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

import popswitch_nb as ps
from popswitch_nb.chain.ceilings import build_chain, grown, small_chain
from popswitch_nb.simulate import first_passage, paths, switching_paths


def geometric(k, b):
    return (b / (1 + b)) ** k / (1 + b)


def toggle(S):
    return ps.Network(
        [
            ("0 -> A", lambda B, S: S * (0.05 + 3 / (1 + (B / S) ** 3))),
            ("0 -> B", lambda A, S: S * (0.05 + 3 / (1 + (A / S) ** 3))),
            ("A -> 0", lambda A, g: g * A),
            ("B -> 0", lambda B: B),
        ],
        parameters={"S": S, "g": 1.0},
        start={"A": 3 * S, "B": S // 5},
        threshold=lambda A, B, S: B - A >= 2 * S,
    )


PAIRS = ps.Network(
    [("0 -> 2 A", lambda a, c: a + 8 * c**4 / (1 + c**4))], parameters={"a": 1, "c": 0}, start=0
)
OUTBREAK = ps.Network(
    [ps.Reaction("0 -> V", lambda V, a: a * V, burst=lambda k: (k < 9) / 9), ("V -> 0", lambda V: 0.5 * V)],
    parameters={"a": 0.5},
    start=12,
)


def assert_mean(samples, mean):
    assert abs(samples.mean() - mean) < 4 * samples.std() / math.sqrt(len(samples))


@pytest.mark.parametrize(
    ("on_a", "on_c"),
    [
        (ps.Sinusoid(amplitude=1, omega=2, on="a"), None),
        (ps.Pulse(amplitude=3000, duration=0.002, onset=3, period=7, on="a"), None),
        (None, ps.Waveform(lambda t: 3 * np.exp(-t), period=13, on="c")),
        (ps.Sinusoid(amplitude=1, omega=9, on="a"), ps.Sinusoid(amplitude=1, omega=2**0.5, on="c")),
        (ps.SquareWave(amplitude=1, omega=1, on="a"), ps.Pulse(amplitude=2, duration=1, onset=9, on="c")),
        (ps.Tabulated([2, 5], [0, -1], period=None, after="hold", on="a"), None),
    ],
    ids=["sine", "spikes", "nonlinear", "unrelated periods", "seasons and a pulse", "held"],
)
def test_arrivals_in_pairs_are_poisson_under_any_drive(on_a, on_c):
    env, t = on_a + on_c if on_a and on_c else on_a or on_c, np.array([1.5, 9.5, 24])
    result = paths(PAIRS, env, t=t, runs=20_000, seed=1)
    grid = (np.arange(240_000) + 0.5) / 1e4
    a, c = (part(grid) if part else 0 * grid for part in (on_a, on_c))
    means = np.cumsum(1 + a + 8 * c**4 / (1 + c**4))[(1e4 * t).astype(int) - 1] / 1e4
    for arrivals, mean in zip(result.n.T / 2, means, strict=True):
        assert_mean(arrivals, mean)
        assert_mean((arrivals - mean) ** 2, mean)
    assert result.events == result.n[:, -1].sum() / 2


@pytest.mark.parametrize(
    ("env", "area"),
    [
        (ps.Pulse(amplitude=40, duration=0.1, onset=1, period=2, on="a"), 12),
        (ps.Sinusoid(amplitude=1, omega=20 * math.pi, on="a") + ps.Pulse(amplitude=2, duration=4, on="a"), 8),
        (
            ps.Sinusoid(amplitude=0.5, omega=20 * math.pi, on="a")
            + ps.Sinusoid(amplitude=0.5, omega=1, on="a"),
            0.5 * (1 - math.cos(6)),
        ),
    ],
    ids=["spikes", "seasons and a pulse", "unrelated periods"],
)
def test_a_rate_that_cannot_be_compiled_runs_under_any_drive_and_past_any_ceiling(env, area):
    """Bursts with the mean 3 arrive at the rate 1 + φ."""
    model = ps.Network(
        [("0 -> X", lambda X, a: a * stats.norm.cdf(X + 40), geometric)], parameters={"a": 1, "b": 3}, start=0
    )
    n = paths(model, env, t=[2, 6], runs=2000, seed=11).n
    assert_mean(n[:, 1], 3 * (6 + area))
    assert_mean((n[:, 1] - 3 * (6 + area)) ** 2, (6 + area) * 3 * 7)
    assert np.array_equal(paths(model, env, t=2, runs=5, seed=11).n[:, 0], n[:5, 0])


def test_runs_that_have_ended_take_no_part_in_a_larger_table():
    """Most runs end within the first table, and its states have other numbers in the next."""
    reactions = [("X -> 2 X", lambda X: X * stats.norm.cdf(X + 40)), ("0 -> Y", 1), ("Y -> 0", "Y")]
    model = ps.Network(reactions, start={"X": 1, "Y": 0})
    found = paths(model, t=[3, 3 + 1e-12], runs=4000, seed=12)
    assert found["X"].max() > small_chain(model).counts.max() > np.median(found["X"])
    assert np.array_equal(found.n[:, 0], found.n[:, 1])
    assert_mean(found["X"][:, 1], math.exp(3))
    assert_mean(found["Y"][:, 1], 1 - math.exp(-3))


def test_a_rate_of_many_terms_follows_the_master_equation():
    """Six sites fill at a rate whose Hill constant is driven, which takes several terms."""
    rates = lambda X, K: (6 - X) * 2 / (1 + (K / (X + 1)) ** 4)  # noqa: E731
    model = ps.Network([("0 -> X", rates)], parameters={"K": 3.0}, start=0)
    env, x = ps.Sinusoid(amplitude=2.2, omega=3, on="K"), np.arange(7)

    def master(t, p):
        flow = rates(x, 3 + 2.2 * math.sin(3 * t)) * p
        return np.roll(flow, 1) - flow

    p = integrate.solve_ivp(master, (0, 1.6), 1.0 * (x == 0), rtol=1e-9, atol=1e-12).y[:, -1]
    n = paths(model, env, t=1.6, runs=200_000, seed=2).n[:, 0]
    assert stats.chisquare(np.bincount(n), p / p.sum() * len(n)).pvalue > 1e-3


def test_bursts_that_leap_over_the_ceilings_keep_their_size():
    model = ps.Network([ps.Reaction("0 -> X", 1.0, burst=geometric)], parameters={"b": 20}, start=0)
    n = paths(model, t=[1, 6], runs=30_000, seed=3).n
    assert_mean(n[:, 0], 20)
    assert_mean(n[:, 1], 120)
    assert_mean((n[:, 1] - 120) ** 2, 6 * 20 * 41)


def test_a_run_that_overshoots_the_next_table_too_waits_for_one_that_holds_it():
    ones = np.ones(10**5)  # a count as an index cannot be compiled
    arrivals = ps.Reaction(
        "0 -> X", lambda X: ones[np.asarray(X, int)], burst=lambda k: 0.8 * (k == 1) + 0.2 * (k == 301)
    )
    model = ps.Network([arrivals], start=0)
    n = paths(model, t=[0.2, 0.5], runs=5000, seed=3).n
    assert_mean(n[:, 0], 0.2 * 61)
    assert_mean(n[:, 1], 0.5 * 61)
    assert (paths(model, t=0.2, runs=40, seed=3).n[:, 0] == n[:40, 0]).all()


def test_noise_starts_from_its_law_and_keeps_its_correlation():
    """Arrivals at the rate a + φ have the variance a·t + ∬⟨φφ⟩."""
    model = ps.Network([("0 -> A", lambda a: a)], parameters={"a": 6}, start=0)
    n = paths(model, ps.Noise(std=3, correlation_time=2, levels=4, on="a"), t=3, runs=100_000, seed=4).n[:, 0]
    assert_mean(n, 18)
    assert_mean((n - 18) ** 2, 18 + 2 * 9 * 2 * (3 - 2 * (1 - math.exp(-1.5))))


def test_the_driven_toggle_switch_has_its_reference_mean_time():
    runs = first_passage(toggle(10), ps.Sinusoid(amplitude=0.3, omega=0.8, on="g"), runs=2000, seed=5)
    assert_mean(runs.times, 551.7818)


def test_a_run_stays_in_whichever_switched_state_it_reached():
    rate = lambda A: A * (20 - A) / 400  # noqa: E731
    moran = ps.Network(
        [("A -> 2 A", rate), ("A -> 0", rate)], start=5, threshold=lambda A: (A <= 0) | (A >= 20)
    )
    ends = paths(moran, t=1e9, runs=20_000, seed=6).n[:, 0]
    assert set(ends) == {0, 20}
    assert_mean(ends, 5)
    assert_mean(first_passage(moran, runs=20_000, seed=6).times, 215.2938)


@pytest.mark.parametrize(
    "env",
    [
        None,
        ps.Noise(std=0.1, correlation_time=1, on="a")
        + ps.Pulse(amplitude=0.2, duration=1, onset=0.5, on="a"),
        ps.Sinusoid(amplitude=0.1, omega=80, on="a") + ps.Sinusoid(amplitude=0.1, omega=2**0.5, on="a"),
    ],
    ids=["constant", "eras", "unrelated periods"],
)
def test_a_run_depends_on_the_seed_and_its_number_alone_though_ceilings_rise(env):
    dense = paths(OUTBREAK, env, t=np.arange(21) / 10, runs=70, seed=7, workers=3)
    assert dense.n[:40, 15].max() > grown(build_chain(OUTBREAK, env, lazily=True)).counts.max()
    few = paths(OUTBREAK, env, t=[0.3, 1.5], runs=40, seed=7, workers=1)
    assert np.array_equal(few.n, dense.n[:40, [3, 15]])


def test_a_species_that_only_grows_does_not_make_the_wait_look_endless():
    reactions = [("I -> 2 I", lambda I: 0.5 * I), ("I -> R", lambda I: I)]  # noqa: E741
    outbreak = ps.Network(reactions, start={"I": 1, "R": 0}, threshold={"I": 0})
    assert_mean(first_passage(outbreak, runs=20_000, seed=10).times, 2 * math.log(2))


def test_species_are_on_the_last_axis_and_can_be_named():
    last = switching_paths(toggle(5), runs=40, window=5, samples=11, seed=8)
    assert last.n.shape == (40, 11, 2) and np.array_equal(last["B"], last.n[..., 1])
    lead = last["B"] - last["A"]
    assert set(lead[:, -1]) == {10} and lead[:, :-1].max() < 10
    whole = paths(toggle(5), t=(last.times[3] + last.t).clip(0), runs=4, seed=8)
    assert np.array_equal(whole.n[3], last.n[3])
    with pytest.raises(KeyError, match="Did you mean A"):
        whole["a"]


def test_a_ladder_gives_the_same_runs_whichever_class_describes_it():
    network = ps.Network([("0 -> A", lambda a: a), ("A -> 0", lambda A: A)], parameters={"a": 4}, start=3)
    written, built = (
        paths(model, ps.Pulse(amplitude=2, duration=3, **where), t=np.arange(9), runs=5, seed=9)
        for model, where in ((network, {"on": "a"}), (ps.BirthDeath(1, 4, lambda q: q, start=3), {}))
    )
    assert np.array_equal(written["A"], built.n)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: paths(PAIRS, t=1, method="hazard"), "thinning"),
        (lambda: first_passage(toggle(30), runs=10**4), "reasonable time"),
        (
            lambda: first_passage(toggle(20), ps.Sinusoid(amplitude=0.01, omega=1, on="g"), runs=10**7),
            "reasonable",
        ),
    ],
)
def test_what_cannot_be_done_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
