"""The kernel's own generator and polynomials, against NumPy, SciPy and plain integers."""

import numba
import numpy as np
import pytest
from scipy import stats

import popswitch_nb as ps
from popswitch_nb.environment.forcing import forcing_of
from popswitch_nb.simulate.signals import look_up, packed
from popswitch_nb.simulate.streams import (
    cos_of_turns,
    draw,
    load_streams,
    minus_log,
    next_bits,
    open_stream,
    stream_key,
)
from popswitch_nb.simulate.vector import LANES, load, store


@numba.njit
def on_rows(function, x):
    out = np.empty_like(x)
    for row in range(len(x)):
        store(out, row, function(load(x, row)))
    return out


@numba.njit
def looked_up(signals, t):
    out = np.empty_like(t)
    for row in range(len(t)):
        store(out, row, look_up(signals, 0, load(t, row))[0])
    return out


@numba.njit
def outputs(key, rows):
    streams, bits = np.empty((4, LANES), np.int64), np.empty((rows, LANES), np.int64)
    waits, chances = np.empty((rows, LANES)), np.empty((rows, LANES))
    for lane in range(LANES):
        open_stream(streams, lane, key, lane)
    stream = load_streams(streams)
    for row in range(rows):
        store(bits, row, next_bits(stream)[0])
        wait, chance, stream = draw(stream)
        store(waits, row, wait)
        store(chances, row, chance)
    return streams, bits, waits, chances


def xoshiro(s):
    def rotate(x, k):
        return (x << k | x >> 64 - k) % 2**64

    while True:
        yield (rotate((s[0] + s[3]) % 2**64, 23) + s[0]) % 2**64
        shifted = (s[1] << 17) % 2**64
        for target, source in ((2, 0), (3, 1), (1, 2), (0, 3)):
            s[target] ^= s[source]
        s[2], s[3] = s[2] ^ shifted, rotate(s[3], 45)


def test_the_generator_is_xoshiro256_plus_plus():
    streams, bits, _, _ = outputs(stream_key(1), 50)
    for lane in (0, LANES - 1):
        plain = xoshiro(streams[:, lane].view(np.uint64).tolist())
        assert bits[:, lane].view(np.uint64).tolist() == [next(plain) for _ in range(50)]


def test_draws_are_exponential_uniform_and_independent():
    _, _, waits, chances = outputs(stream_key(2), 30_000)
    assert stats.kstest(waits.ravel(), "expon").pvalue > 0.01
    assert stats.kstest(chances.ravel(), "uniform").pvalue > 0.01
    for other in (chances, np.roll(waits, 1, axis=0), np.roll(waits, 1, axis=1)):
        cells = np.histogram2d(np.exp(-waits).ravel(), other.ravel() % 1, bins=20)[0]
        assert stats.chi2_contingency(cells).pvalue > 0.001


def test_the_logarithm_matches_numpy():
    x = np.concatenate([np.geomspace(2.0**-53, 0.5, 3200), 1 - np.geomspace(2.0**-53, 0.5, 3200)])
    assert on_rows(minus_log, x.reshape(-1, LANES)).ravel() == pytest.approx(-np.log(x), rel=1e-9, abs=0)


def test_the_cosine_matches_numpy():
    x = np.linspace(-3, 1e4, 6400)
    assert on_rows(cos_of_turns, x.reshape(-1, LANES)).ravel() == pytest.approx(
        np.cos(2 * np.pi * x), abs=1e-9
    )


@pytest.mark.parametrize("period", [None, 7.0])
def test_the_look_up_matches_interpolation_even_where_samples_crowd(period):
    rng = np.random.default_rng(3)
    times = np.sort(np.concatenate([1 + 5 * rng.random(300), 2 + 1e-6 * rng.random(20)]))
    env = ps.Tabulated(times, 0.1 * rng.random(320), period=period)
    t = np.concatenate([20 * rng.random(3200), 2 + 1e-6 * rng.random(320)])
    signals = packed([forcing_of(env).signal(0)])
    assert looked_up(signals, t.reshape(-1, LANES)).ravel() == pytest.approx(env(t), abs=1e-7)
