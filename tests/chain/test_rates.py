"""Driven rates are what the user wrote. The reference calls the user's function at each time."""

import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import popswitch_nb as ps
from popswitch_nb.chain import build_chain

DEATH = ("X -> 0", "X")


def source(rate, start=5, threshold=20, **parameters):
    return ps.Network([("0 -> X", rate), DEATH], parameters=parameters, start=start, threshold=threshold)


def wave(omega=1, phase=0, amplitude=5, on="T"):
    return ps.Sinusoid(amplitude=amplitude, omega=omega, phase=phase, on=on)


def switched_by(births, start, top, times):
    """P(top reached by times[-1]) under births(n, t) and deaths at n, restarting at each of the times."""
    n = np.arange(top)

    def flow(t, p, begin, end):
        up, down = births(n, min(max(t, begin + 1e-12), end - 1e-12)) * p[:-1], n * p[:-1]
        return np.append(0, up) + np.append(down[1:], [0, 0]) - np.append(up + down, 0)

    p = np.eye(top + 1)[start]
    for span in zip([0, *times], times, strict=False):
        p = solve_ivp(flow, span, p, "DOP853", args=span, rtol=1e-9, atol=1e-16).y[:, -1]
    return p[-1]


@pytest.mark.parametrize(
    ("rate", "env", "expected"),
    [
        (lambda T: 15 if 23 < T < 23.1 else 5, wave(), 200_631),
        ("15 if T > 23 else 5", wave(10, 0.1), 498.49),
        ("5 + 5*max(0, T - 23)", wave(10, 0.1), 2596.5),
    ],
)
def test_a_window_a_step_and_a_kink_in_a_driven_parameter(rate, env, expected):
    assert ps.exact.mean_time(source(rate, T=20), env) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("low", "high"), [(23, 23.0008), (24.9999, 26), (15.0001, 15.0002)])
def test_the_times_in_a_narrow_window_are_breaks(low, high):
    chain = build_chain(source(f"15 if {low} < T < {high} else 5", T=20), wave())
    rising = np.arcsin([(level - 20) / 5 for level in (low, high) if level < 25])
    expected = np.sort(np.append(rising, math.pi - rising) % math.tau)
    breaks = chain.drive.forcing.breaks(math.tau)
    assert breaks[1:-1] == pytest.approx(expected, abs=1e-10)
    sides = chain.drive.weights([breaks[:-1], breaks[1:]], (breaks[1:] + breaks[:-1]) / 2)
    assert (sides[0] == sides[1]).all() and np.diff(sides[0, :, 1]).all()


def test_a_narrow_smooth_peak_is_stepped_over_with_care():
    model, peak = source("5 + 3000*exp(-((T - 23)/0.002)^2)", T=20), math.asin(0.6)
    times = [peak - 0.003, peak, peak + 0.003, 2]
    expected = switched_by(
        lambda n, t: 5 + 3000 * math.exp(-(((5 * math.sin(t) - 3) / 0.002) ** 2)), 5, 20, times
    )
    assert ps.exact.probability(model, wave(), t=2) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("amplitude", [1e-2, 1e-3, 1e-4])
def test_rounding_in_a_small_swing_is_not_taken_for_steps(amplitude):
    model = source("10 + 80*X^2/(K^2 + X^2)", start=14, threshold=60, K=60)
    assert build_chain(model, wave(amplitude=amplitude, on="K")).drive.forcing.smooth


def test_a_tiny_leak_is_no_rounding_error():
    model = source("1e-14 + 0.9*X", start=1)
    assert ps.exact.probability(model, t=1e16) == pytest.approx(0.78845, rel=1e-4)


def test_a_rate_keeps_its_digits_far_below_its_largest_value():
    model = source("5/(exp(-s*(1 + X/20)) + 0.25)", start=3, threshold=12, s=0)
    env = ps.Tabulated([0, 10, 20], [-15, -15, 15], period=None, on="s")
    at_once = ps.exact.probability(model.replace(s=-15), t=5)
    assert at_once == pytest.approx(6.92e-81, rel=1e-3, abs=0)
    assert ps.exact.probability(model, env, t=5) == pytest.approx(at_once, rel=1e-4, abs=0)


def test_a_wide_swing_of_a_hill_constant_is_answered():
    model = source("6 + 34*X^4/(X^4 + K^4)", start=6, threshold=60, K=25)
    expected = switched_by(lambda n, t: 6 + 34 * n**4 / (n**4 + (25 + 20 * math.sin(t)) ** 4), 6, 60, [8])
    assert ps.exact.probability(model, wave(amplitude=20, on="K"), t=8) == pytest.approx(expected, rel=1e-4)


def test_a_kink_whose_place_depends_on_the_state():
    model = source("2*max(0, K - X)", threshold=16, K=14)
    times = np.sort([x for k in (0, 1, 2, 3, 4) for x in (math.asin(k / 5), math.pi - math.asin(k / 5))])[1:]
    expected = switched_by(lambda n, t: 2 * np.maximum(0, 14 + 5 * math.sin(t) - n), 5, 16, times)
    assert ps.exact.probability(model, wave(on="K"), t=math.pi) == pytest.approx(expected, rel=1e-4)


def test_a_step_between_two_driven_parameters():
    model, env = source("15 if T > K else 5", T=20, K=22), wave(3) + wave(2**0.5, 1, 2, on="K")

    def lead(t):
        return 5 * np.sin(3 * t) - 2 - 2 * np.sin(2**0.5 * t + 1)

    grid = np.linspace(0, 6, 601)
    times = [brentq(lead, *grid[i : i + 2]) for i in np.flatnonzero(np.diff(lead(grid) > 0))]
    expected = switched_by(lambda n, t: 15 if lead(t) > 0 else 5, 5, 20, [*times, 6])
    assert ps.exact.probability(model, env, t=6) == pytest.approx(expected, rel=1e-4)


NOISE = ps.Noise(std=1.3, correlation_time=1, levels=3, on="T")
STEPS = ps.Tabulated([0, 1, 2, 3], [-20, 0.3, 7, -20], period=4, interpolation="previous", on="T")


@pytest.mark.parametrize(
    ("rate", "env"),
    [
        ("exp((T - 20)*(4 + X/20))", wave()),
        ("1e-14 + T*(1 + X)", STEPS),
        ("0.3*T*(1 + X)", STEPS),
        ("5 + max(0, 5*T - X - 50)", wave()),
        ("5 + 3*(X < 3*T)", wave()),
        ("5 + 9*(abs(T - 15 - X/10) < 0.01)", wave()),
        ("15 if 23 < T < 23.1 else 5 + X/10", wave() + NOISE),
        ("K*exp(3*T - 60 - X/K)", wave() + wave(2**0.5, on="K")),
        ("1 + T*X/K", STEPS + wave(on="K")),
        ("(1 + tanh(5*(T - 21)))*(1 + X) + 1e-30", wave()),
    ],
)
def test_each_rate_is_right_relative_to_itself_at_fresh_times(rate, env):
    model = source(rate, threshold=100, T=20, K=12)
    chain, t = build_chain(model, env), np.random.default_rng(1).uniform(0, 50, 2000)
    alive, phi = slice(chain.alive), chain.drive.forcing.at(t)
    phi = phi[..., None] + chain.drive.forcing.noise_levels[0][:, None, chain.levels[alive]]
    expected = chain.kinetics.rate(0, chain.counts[alive], phi)
    assert np.allclose(chain.drive.weights(t) @ chain.table[:, 0, alive], expected, rtol=1e-6, atol=0)


def test_a_rate_that_the_drive_ends_is_exactly_zero():
    model, off = source("0.3*T*(1 + X/7)", T=0.7), ps.Pulse(amplitude=-0.7, duration=10, on="T")
    assert ps.exact.probability(model, off, t=5) == 0
    chain = build_chain(model, off)
    assert not chain.rates(chain.drive.average(5))[0].any() and chain.rates(chain.drive.average(11))[0].any()


def test_a_rate_that_is_negative_only_in_a_narrow_window_is_refused():
    with pytest.raises(ValueError, match=r"is -1 at X=.*makes T=23.0"):
        build_chain(source("-1 if 23 < T < 23.01 else 5 + X/10", T=20), wave())


def test_a_trace_of_rounding_ends_a_rate():
    model = ps.BirthDeath(30, lambda q: 2 * q * (1 - q / (3 * 0.1)), lambda q: q, start=4, threshold=0)
    assert model.birth(9 / 30) > 0 and build_chain(model).counts.max() == 9


def test_simulated_runs_feel_a_narrow_window():
    model, entry = source("5000 if 23 < T < 23.01 else 5", T=20), np.arcsin([0.6, 0.602])
    expected = switched_by(lambda n, t: 5000 if entry[0] < t < entry[1] else 5, 5, 20, [*entry, 1])
    times = ps.simulate.first_passage(model, wave(), runs=4000, t_max=1, seed=1).times
    assert np.mean(times < 1) == pytest.approx(expected, abs=4 * math.sqrt(0.25 / 4000))


def test_a_pause_in_a_rate_takes_away_as_much_as_a_near_pause():
    """The near pause is base + gain·φ, and the full one has no share in term 0."""
    model = source("0.3*T*(1 + X/7)", start=1, threshold=12, T=3)
    pauses = (ps.Pulse(amplitude=depth, duration=2, on="T") for depth in (-3, -2.99999))
    full, near = (ps.exact.added_probability(model, pause) for pause in pauses)
    assert full == pytest.approx(near, rel=1e-4)


def test_a_rate_that_is_rough_everywhere_is_refused_by_name():
    with pytest.raises(ValueError, match=r'"0 -> X" depends on the environment too sharply'):
        build_chain(source("floor(1e4*T) / 4e4", T=20), wave())


def test_a_step_is_found_along_a_sampled_curve_whose_own_pieces_are_not_taken_for_kinks():
    env = ps.Waveform(lambda t: 5 * np.sin(t), period=math.tau, on="T") + wave(amplitude=1, on="K")
    forcing = build_chain(source("T/4 + 10*(T > K)", T=20, K=22), env).drive.forcing
    assert forcing.crossings[0](forcing, math.tau) == pytest.approx([math.pi / 6, 5 * math.pi / 6], abs=1e-5)
