import math

import pytest

import popswitch_nb as ps
from popswitch_nb.chain import build_chain
from popswitch_nb.theory.formulas import rates_and_forcing

MODEL = ps.Verhulst(10, 0.4)


def test_the_couplings_give_the_rates_of_eqs_11_and_12():
    for coupling, expected in (("additive", (4 + 1 + 3.2, 8)), ("multiplicative", (4 + 3.2, 7.2))):
        up, down = build_chain(MODEL, ps.Pulse(amplitude=0.1, duration=1, coupling=coupling)).at(0.1)
        assert (up[8], down[8]) == pytest.approx(expected)


def test_a_downward_switch_is_mirrored():
    chain = build_chain(ps.BirthDeath(10, lambda q: 2 * q * (1 - q / 0.7), lambda q: q, start=4, threshold=1))
    assert list(chain.counts[:, 0]) == [7, 6, 5, 4, 3, 2, 1]
    assert chain.counts[chain.first.argmax()] == 4 and chain.absorbing and not chain.at_ceiling.size
    assert chain.at(0)[:, chain.first.argmax()] == pytest.approx((4, 8 * 3 / 7))


def test_an_artificial_ceiling_lies_far_out_in_the_tail():
    mean = 5
    top = build_chain(ps.BirthDeath(1, mean, lambda q: q)).counts.max()
    assert top * math.log(mean) - mean - math.lgamma(top + 1) < -60


def test_a_first_ceiling_allows_for_a_tail_that_is_far_longer_than_poissons():
    """The stationary law is geometric, with the ratio 0.9."""
    top = build_chain(ps.Network([("0 -> X", "0.9*(X + 1)"), ("X -> 0", "X")], start=9)).counts.max()
    assert top * math.log(0.9) < -60


@pytest.mark.parametrize("build", [build_chain, rates_and_forcing])
def test_a_drive_may_take_a_rate_to_zero_but_not_below(build):
    build(MODEL, MODEL.sinusoid(epsilon=1, omega=1))
    build(MODEL, ps.Pulse(amplitude=1, duration=1, coupling="multiplicative"))
    with pytest.raises(ValueError, match=r"birth is -0.004 at n=0.*keeps -0.4 <= φ"):
        build(MODEL, MODEL.square_wave(epsilon=1.001, omega=1))
    with pytest.raises(ValueError, match=r"death is -0.*φ <= 1 "):
        build(MODEL, ps.Pulse(amplitude=1.001, duration=1, coupling="multiplicative"))


def test_a_rate_that_turns_negative_within_reach_is_refused():
    with pytest.raises(ValueError, match=r"birth is -0.5 at n=6"):
        build_chain(ps.BirthDeath(10, lambda q: 0.55 - q, lambda q: q))


def test_too_many_states_are_refused_at_once():
    with pytest.raises(ValueError, match="limit is 4,000,000"):
        build_chain(ps.Verhulst(10**9, 0.4))


def test_swapped_arguments_are_named():
    pulse = ps.Pulse(amplitude=0.1, duration=1)
    with pytest.raises(TypeError, match="not a model"):
        build_chain(pulse, MODEL)
    with pytest.raises(TypeError, match="not an environment"):
        build_chain(MODEL, math.sin)


@pytest.mark.parametrize("build", [build_chain, rates_and_forcing])
def test_deaths_at_zero_are_refused_where_a_run_can_meet_them(build):
    culled = ps.BirthDeath(10, 1, lambda q: q + 0.2, threshold=20)
    with pytest.raises(ValueError, match=r"death\(0\) is not 0, which means deaths at n=0"):
        build(culled, None)
    with pytest.raises(ValueError, match=r"death_gain\(0\) is not 0, which means deaths at n=0"):
        build(MODEL, ps.Pulse(amplitude=0.1, duration=1, coupling=ps.Coupling(death_gain=1)))
    build(culled.replace(threshold=0), None)
    build(culled.replace(death=lambda q: (q + 0.1) ** 2 - 0.01), None)  # 2e-18 at 0, by rounding


@pytest.mark.parametrize(
    "other",
    [
        ps.Pulse(amplitude=0.1, duration=1, onset=20),
        ps.Sinusoid(amplitude=0.1, omega=1, coupling="multiplicative"),
    ],
)
def test_the_lowest_value_of_a_sum_is_not_overlooked(other):
    with pytest.raises(ValueError, match=r"birth is -0.1 at n=0"):
        build_chain(MODEL, ps.Tabulated([0, 5, 10], [-0.41, 1.3, 0], period=15) + other)
