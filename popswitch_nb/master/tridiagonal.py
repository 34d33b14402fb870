"""An implicit stage on a ladder: the tridiagonal system (1 − a·A)y = z, with A at that stage's φ.

A sweep through such a system waits for the previous state at every state. So two sweeps run at once, from
both ends to the middle, two states at a time, and the five stages of a step are factorised side by side. The
transposed system has the same pivots, so the direction of time is only in the links between the states.
"""

from typing import Any, NamedTuple

import numpy as np

from .._support import Floats
from .generator import Generator, inner


class Tridiagonal(NamedTuple):
    """The rows of `rates` and `links` are pairs of a base and a gain, which φ multiplies."""

    length: int
    """Of a vector: states with no rates fill it up to 4k + 1, with k > 0, as the sweeps need."""
    work_shape: tuple[int, int]
    rates: Floats
    """Up, and down."""
    links: Floats
    """What each state takes from the one below it, and from the one above."""

    def scaled(self, log_scale: Floats) -> "Tridiagonal":
        """For a distribution that is held as multiples of a scale."""
        links, ratios = self.links.copy(), np.exp(np.diff(log_scale))
        links[:2, 1 : len(log_scale)] /= ratios
        links[2:, : len(ratios)] *= ratios
        return self._replace(links=links)


def as_tridiagonal(generator: Generator, backward: bool) -> Tridiagonal:
    size = generator.size
    length = size + max(5 - size, (1 - size) % 4)
    rates, links = np.zeros((2, 4, length))
    rates[:, :size] = generator.chain.table[..., :size].swapaxes(0, 1).reshape(4, size)
    up, down = rates[:2, : size - 1], rates[2:, 1:size]
    links[:2, 1:size], links[2:, : size - 1] = (down, up) if backward else (up, down)
    return Tridiagonal(length, (8, length), rates, links)


@inner
def tridiagonal_stage(
    matrix: Tridiagonal, a: float, weights: Floats, j: int, new: bool, z: Floats, y: Floats, work: Floats
) -> None:
    phi, links, size = weights[j, 1], matrix.links, np.uint64(matrix.length)
    inverses, from_below, from_above, source = work[j], work[5], work[6], work[7]
    if new and j == 0:
        _factorise(matrix.rates, a, weights[:, 1], work)
    if new:
        for i in range(size):
            from_below[i] = a * (links[0, i] + phi * links[1, i]) * inverses[i]
        for i in range(size):
            from_above[i] = a * (links[2, i] + phi * links[3, i]) * inverses[i]
    for i in range(size):
        source[i] = z[i] * inverses[i]
    _sweep(source, from_below, from_above, y)


@inner
def _factorise(rates: Floats, a: float, phi: Floats, work: Floats) -> None:
    """The inverse pivots of the five stages, into the first five rows of `work`.

    A pivot is built from what its state leaks, which needs no subtraction, so it stays accurate however long
    the step. Coming in from an end, low[j] or high[j] is the share of what goes outward that never comes
    back.
    """
    last, low, high = np.uint64(rates.shape[1] - 1), work[5], work[6]
    middle = last >> np.uint64(1)
    for j in range(5):
        low[j] = high[j] = 1.0
    for i in range(middle):
        u, ug, d, dg = a * rates[0, i], a * rates[1, i], a * rates[2, i], a * rates[3, i]
        for j in range(5):
            low[j] = _eliminate(work, j, i, u + phi[j] * ug, d + phi[j] * dg, low[j])
        m = last - i
        u, ug, d, dg = a * rates[0, m], a * rates[1, m], a * rates[2, m], a * rates[3, m]
        for j in range(5):
            high[j] = _eliminate(work, j, m, d + phi[j] * dg, u + phi[j] * ug, high[j])
    for j in range(5):
        u, d = rates[0, middle] + phi[j] * rates[1, middle], rates[2, middle] + phi[j] * rates[3, middle]
        work[j, middle] = 1 / (1 + a * (d * low[j] + u * high[j]))


@inner
def _eliminate(work: Floats, j: int, i: Any, inward: float, outward: float, leak_beyond: float) -> float:
    leak = 1 + outward * leak_beyond
    inverse = work[j, i] = 1 / (leak + inward)
    return leak * inverse


@inner
def _two_states(source: Floats, link: Floats, y: Floats, i: Any, j: Any, carried: float) -> float:
    """y = source + link·(the y before), at i and then j, in a form in which j does not wait for i."""
    first, second = source[i], source[j]
    y[i] = first + link[i] * carried
    result: float = (second + link[j] * first) + (link[j] * link[i]) * carried
    y[j] = result
    return result


@inner
def _sweep(z: Floats, from_below: Floats, from_above: Floats, y: Floats) -> None:
    """Solve a factorised system: in from both ends, and out again."""
    one, two, size = np.uint64(1), np.uint64(2), np.uint64(len(z))
    middle, last = size >> one, size - one
    left = right = 0.0
    for pair in range(size >> two):
        i = two * pair
        left = _two_states(z, from_below, z, i, i + one, left)
        right = _two_states(z, from_above, z, last - i, last - i - one, right)
    left = right = y[middle] = z[middle] + from_below[middle] * left + from_above[middle] * right
    for pair in range(size >> two):
        i = two * pair + one
        left = _two_states(z, from_above, y, middle - i, middle - i - one, left)
        right = _two_states(z, from_below, y, middle + i, middle + i + one, right)
