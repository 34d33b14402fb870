"""Burst laws keep their tails. The reference is a dense generator, from the law's own closed forms."""

import math

import numpy as np
import pytest
from scipy import special, stats
from scipy.integrate import solve_ivp

import popswitch_nb as ps
from popswitch_nb.chain import build_chain
from popswitch_nb.model.kinetics import Kinetics


def bursty(law, top, **parameters):
    return ps.Network([("0 -> X", 2, law), ("X -> 0", "X")], parameters=parameters, start=2, threshold=top)


def mean_time(chance, at_least, top):
    """From 2, by state reduction, which subtracts nothing (Grassmann, Taksar and Heyman)."""
    n = np.arange(top)
    rates = np.triu(2.0 * chance(np.abs(n - n[:, None])), 1) + np.diag(n[1:], -1)
    leaving, time = 2.0 * at_least(top - n), np.ones(top)
    for i in [0, 1, *range(top - 1, 2, -1)]:
        rates[i, i] = 0
        share = rates[:, i] / (rates[i].sum() + leaving[i])
        rows = np.flatnonzero(share)
        rates[rows] += np.outer(share[rows], rates[i])
        leaving, time = leaving + share * leaving[i], time + share * time[i]
        rates[i], rates[:, i] = 0, 0
    return time[2] / leaving[2]


@pytest.mark.parametrize(
    ("law", "mean", "top"),
    [
        (lambda k: 10**k / 11 ** (k + 1), 10, 400),
        ("10^k / 11^(k + 1)", 10, 400),
        (lambda k: 10**k / 11 ** (k + 1) if k >= 0 else 0, 10, 400),
        (lambda k, b: b**k / (1 + b) ** (k + 1), 15, 800),
        ("0.01^k * 90^k / 10", 9, 400),
    ],
)
def test_a_geometric_law_does_not_overflow(law, mean, top):
    ratio = mean / (1 + mean)
    expected = mean_time(lambda k: ratio**k / (1 + mean), lambda k: ratio**k, top)
    assert ps.exact.mean_time(bursty(law, top, b=mean)) == pytest.approx(expected, rel=1e-6)


def test_factorials_in_text_do_not_overflow():
    law = stats.poisson(150)
    expected = mean_time(law.pmf, lambda k: law.sf(k - 1), 300)
    model = bursty("exp(-150) * 150^k / factorial(k)", 300)
    assert ps.exact.mean_time(model) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("factorial", [math.factorial, special.factorial])
def test_an_overflow_that_matters_and_cannot_be_avoided_is_an_error(factorial):
    with pytest.raises(ValueError, match=r'"0 -> X" overflows from k=171 on'):
        ps.exact.mean_time(bursty(lambda k: math.exp(-40) * 40**k / factorial(k), 300))


@pytest.mark.parametrize(("rare", "size"), [(1e-7, 500), (1e-20, 500), (1e-7, 100_000)])
def test_a_rare_burst_beyond_a_gap_decides_the_switch(rare, size):
    model = bursty(lambda k: (1 - rare) * (k == 1) + rare * (k == size), 60)
    assert ps.exact.mean_time(model) == pytest.approx(0.5 / rare, rel=1e-6)


def test_what_is_missing_from_the_sum_is_a_burst_past_the_threshold():
    with pytest.warns(UserWarning, match="The rest is taken as a burst past any threshold"):
        model = bursty("(1 - 1e-7)*(k == 1) + 1e-7*(k == 1e9)", 60)
    assert ps.exact.mean_time(model) == pytest.approx(5e6, rel=1e-6)


@pytest.mark.parametrize(("power", "share"), [(1.5, 1), (2, 1), (4, 1), (2, 1e-13)])
def test_a_heavy_tail_is_summed_to_its_end(power, share):
    def law(k):
        return (1 - share) * (k == 1) + share * (k + 1.0) ** -power / special.zeta(power)

    def at_least(k):
        return (1 - share) * (k <= 1) + share * special.zeta(power, k + 1) / special.zeta(power)

    assert ps.exact.mean_time(bursty(law, 60)) == pytest.approx(mean_time(law, at_least, 60), rel=1e-5)


def test_a_law_is_tried_only_where_runs_go():
    largest = []

    class Halving:
        def __reduce__(self):  # so that the model keeps this very function
            raise TypeError

        def __call__(self, k, X):
            largest.append(np.size(k))
            return stats.binom.pmf(k, X, 0.5)

    reactions = [("X -> 2 X", "2*X*max(0, 1 - X/60)"), ("X -> 0", "0.1*(X > 0)", Halving())]
    model = ps.Network(reactions, start=50, threshold=0)
    assert ps.exact.mean_time(model) == pytest.approx(2.4853e7, rel=1e-4)
    assert sum(largest) < 3e6
    means = Kinetics(model).firings(np.array([[10], [1000], [10**9]]))[:, 1]
    assert means == pytest.approx([0.5, 50, math.nan], nan_ok=True)


def test_a_driven_law_is_right_in_each_size_at_each_time():
    env, t = ps.Sinusoid(amplitude=1, omega=1, on="b"), np.random.default_rng(1).uniform(0, 7, 200)
    chain = build_chain(bursty("b^k / (1 + b)^(k + 1)", 100, b=2), env)
    b, sizes = 2 + np.sin(t)[:, None], len(chain.jumps) - 1
    expected = 2 * (b / (1 + b)) ** np.arange(1, sizes + 1) / (1 + b * (np.arange(1, sizes + 1) < sizes))
    assert sizes >= 100
    assert np.allclose(chain.drive.weights(t) @ chain.table[:, :-1, 0], expected, rtol=1e-6, atol=0)


@pytest.mark.parametrize("rate", ["X*(30 - X)/9", "b*X*(30 - X)/9"])
def test_a_driven_law_is_shared_out_over_a_rate_that_depends_on_the_state(rate):
    births = ("0 -> X", rate, "(k == 1)*b/4 + (k == 2)*(1 - b/4)")
    model = ps.Network([births, ("X -> 0", "X")], parameters={"b": 2}, start=2, threshold=25)
    chain = build_chain(model, ps.Sinusoid(amplitude=1, omega=1, on="b"))
    b, n = 2 + math.sin(1), chain.counts[: chain.alive, 0]
    expected = np.outer([b / 4, 1 - b / 4], n * (30 - n) / 9 * (b if "b" in rate else 1))
    assert chain.rates(chain.drive.weights(1.0))[:2, : chain.alive] == pytest.approx(expected, rel=1e-7)
    with pytest.raises(ValueError, match="at X=31, which a run can reach"):
        build_chain(model.replace(threshold=40), ps.Sinusoid(amplitude=1, omega=1, on="b"))


def test_a_step_in_a_driven_law_is_found():
    model = bursty("(k == 1 + 4*(23 < T < 23.1))", 12, T=20)
    n, p, edges = np.arange(13), np.eye(13)[2], [0, *np.arcsin([0.6, 0.62]), 2]
    for i, size in enumerate((1, 5, 1)):
        moves = 2 * np.eye(13)[np.minimum(n + size, 12)] + np.diag(n[1:], -1)
        generator = (moves - np.diag(moves.sum(axis=1))).T * (n < 12)
        p = solve_ivp(lambda _, p, q: q @ p, edges[i : i + 2], p, args=[generator], rtol=1e-9, atol=1e-14).y[
            :, -1
        ]
    env = ps.Sinusoid(amplitude=5, omega=1, on="T")
    assert ps.exact.probability(model, env, t=2) == pytest.approx(p[-1], rel=1e-4)


def test_a_rare_burst_past_one_outcome_reaches_the_next():
    burst = ("0 -> X", 1, "(1 - 1e-15)*(k == 10) + 1e-15*(k == 500)")
    model = ps.Network([burst], start=0, outcomes={"near": "5 < X < 100", "far": "X >= 100"})
    assert ps.exact.outcomes(model).loc["far", "probability"] == pytest.approx(1e-15, rel=1e-6, abs=0)


def test_a_light_tail_that_reaches_past_a_million_is_summed():
    q = 1e5 / (1 + 1e5)
    expected = mean_time(lambda k: (1 - q) * q**k, lambda k: q**k, 60)
    assert ps.exact.mean_time(bursty(lambda k: (1 - q) * q**k, 60)) == pytest.approx(expected, rel=1e-7)
