"""Random streams, and the functions of them that a step needs, on vectors.

The generator is xoshiro256++ (Blackman & Vigna). The polynomials replace library calls, which take one
number at a time; they are good to 1e-9.
"""

import math
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from .._support import Ints, whole
from .._support.jit import lean
from .vector import Vector, load, multiply_add, reinterpret, store

Stream = tuple[Vector, Vector, Vector, Vector]
Seed = int | np.random.Generator | None


def _bits(x: float) -> int:
    return int(np.float64(x).view(np.int64))


def _coefficients(function: Any, degree: int, end: float) -> tuple[float, ...]:
    """The polynomial that interpolates a function on [0, end] at Chebyshev points, highest power first."""
    fit = Chebyshev.interpolate(function, degree, domain=[0, end]).convert(kind=Polynomial)
    return tuple(float(c) for c in fit.coef[::-1])


_ONE, _ROOT_HALF, _TWO_TO_52 = _bits(1.0), _bits(math.sqrt(0.5)), _bits(2.0**52)
_MANTISSA = 2**52 - 1
_LN2 = math.log(2)
_LOG = _coefficients(lambda z: -2 * np.arctanh(np.sqrt(z)) / np.sqrt(z), 3, (3 - 2 * math.sqrt(2)) ** 2)
_COS = _coefficients(lambda z: np.cos(2 * np.pi * np.sqrt(z)), 7, 0.25)
_COS_HIGH, _COS_LOW = _COS[:4], _COS[4:]
ROUNDER = 1.5 * 2.0**52
"""Adding this rounds a float to a whole number, which then stands in the low bits of the sum."""
ROUNDER_BITS = _bits(ROUNDER)


def checked_seed(seed: Seed) -> int:
    """The integer that repeats this simulation: the given one, or a fresh one."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    if isinstance(seed, int | np.integer) and seed >= 0:
        return int(seed)
    return whole("seed", seed)


def stream_key(seed: int, *purpose: int) -> Ints:
    """Four words that name a family of streams; each purpose gets a family of its own."""
    return np.random.SeedSequence(seed, spawn_key=purpose).generate_state(4, np.uint64).view(np.int64)


def derived_key(key: Ints, *purpose: int) -> Ints:
    """The name of another family, for a further use within the same runs."""
    return stream_key(int.from_bytes(key.tobytes(), "little"), *purpose)


@lean
def open_stream(streams: Ints, lane: int, key: Ints, index: int) -> None:
    """Give a lane stream number `index`. The mix (SplitMix64) is one to one, so no two streams are alike."""
    for word in range(4):
        z = np.uint64(key[word]) + np.uint64(index) * np.uint64(0x9E3779B97F4A7C15)
        z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        streams[word, lane] = np.int64(z ^ (z >> np.uint64(31)))


@lean
def load_streams(streams: Ints) -> Stream:
    return load(streams, 0), load(streams, 1), load(streams, 2), load(streams, 3)


@lean
def store_streams(streams: Ints, stream: Stream) -> None:
    for word in range(4):
        store(streams, word, stream[word])


@lean
def _rotate(x: Vector, by: Any, rest: Any) -> Vector:
    return (x << by) | (x >> rest)


@lean
def next_bits(stream: Stream) -> tuple[Vector, Stream]:
    """64 random bits, and the stream after them. The words may be vectors or unsigned numbers."""
    a, b, c, d = stream
    bits = _rotate(a + d, np.uint64(23), np.uint64(41)) + a
    c, d = c ^ a, d ^ b
    return bits, (a ^ d, b ^ c, c ^ (b << np.uint64(17)), _rotate(d, np.uint64(45), np.uint64(19)))


@lean
def next_uniform(words: Ints) -> float:
    """One number in (0, 1) from the lone stream in the first column of `words`, which moves on."""
    stream = np.uint64(words[0, 0]), np.uint64(words[1, 0]), np.uint64(words[2, 0]), np.uint64(words[3, 0])
    bits, stream = next_bits(stream)
    for word in range(4):
        words[word, 0] = np.int64(stream[word])
    return float(np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@lean
def draw(stream: Stream) -> tuple[Vector, Vector, Stream]:
    """An exponential and a uniform number in every lane, from one output of the generator.

    The exponential is led by the upper 32 bits and the uniform by the lower 32. Each is filled up with the
    other's bits, so that both have 52; they depend on each other only at the level of 2^-32. A caller
    that drops the exponential does not pay for it.
    """
    bits, stream = next_bits(stream)
    return minus_log(_unit_interval(bits)), _unit_interval(_rotate(bits, 32, 32)), stream


@lean
def _unit_interval(bits: Vector) -> Vector:
    return reinterpret((bits >> 12) | _ONE) - (1 - 2.0**-53)


@lean
def _cubic(c: tuple[float, ...], z: Vector) -> Vector:
    return multiply_add(z, multiply_add(z, multiply_add(z, c[0], c[1]), c[2]), c[3])


@lean
def minus_log(x: Vector) -> Vector:
    """−ln x. With x = 2^k·m and √½ <= m < √2, ln m = 2 artanh s, where s = (m − 1)/(m + 1) is small."""
    bits = reinterpret(x) + (_ONE - _ROOT_HALF)
    k = reinterpret((bits >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    m = reinterpret((bits & _MANTISSA) + _ROOT_HALF)
    s = (m - 1.0) / (m + 1.0)
    return multiply_add(s, _cubic(_LOG, s * s), k * -_LN2)


@lean
def cos_of_turns(turns: Vector) -> Vector:
    """cos(2π·turns)."""
    rest = turns - ((turns + ROUNDER) - ROUNDER)
    z = rest * rest
    # The next step waits for this value, and two halves side by side are ready sooner than one long chain.
    return multiply_add(_cubic(_COS_HIGH, z), (z * z) * (z * z), _cubic(_COS_LOW, z))
