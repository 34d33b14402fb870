"""Elimination of a chain whose steps stay near the diagonal, for constant rates and for an implicit stage.

A band is `rates[state, below + (target − state)]`, flattened. Each pivot is built from what its state leaks,
with no subtraction (the idea of Grassmann, Taksar and Heyman), so the solution keeps its relative accuracy
however rare the switch and however long the step.
"""

from typing import NamedTuple

import numpy as np

from .._support import Floats, Ints
from .._support.jit import jit
from .generator import Generator, Losses, add_multiple, dot, inner, partial_sum

MAX_BAND_ENTRIES = 100_000_000  # 800 MB


class BandMatrix(NamedTuple):
    """Row i of the band is Σ (weights @ scales[layer, :, i])·layers[layer, i]."""

    length: int
    work_shape: tuple[int, int]
    layers: Floats
    """Each is a band."""
    scales: Floats
    columns: Ints
    """For each layer, its first column that is not empty, and one past the last."""
    exits: Losses
    below: int
    above: int
    backward: bool


def banded(generator: Generator, rates: Floats) -> Floats:
    """A rate for each of the generator's moves, as a band."""
    places = generator.source * generator.band_width + generator.below + generator.offset
    return np.bincount(places, rates, generator.size * generator.band_width).astype(np.float64, copy=False)


def as_band(generator: Generator, backward: bool) -> BandMatrix:
    """Each term is a layer. But a burst's terms differ only by a factor in each state, and so share one."""
    table, size, width = generator.chain.table, generator.size, generator.band_width
    rates = table.reshape(len(table), -1).take(generator.channel * table.shape[2] + generator.source, axis=1)
    layers, scales = rates, None
    if len(rates) > 2:
        driven = np.flatnonzero(rates[1:].any(axis=0))
        own, source = rates.take(driven, axis=1), generator.source[driven]
        sums, shape = np.array([np.bincount(source, row, size) for row in own]), np.abs(own).sum(axis=0)
        factors = sums / np.maximum(np.bincount(source, shape, size), 1e-300)
        if (np.abs(factors.take(source, axis=1) * shape - own) <= 1e-12 * np.abs(own) + 1e-14 * shape).all():
            layers, scales = np.array([np.zeros(rates.shape[1]), rates[0]]), np.zeros((2, *factors.shape))
            layers[0, driven], layers[1, driven], scales[0], scales[1, 0] = shape, 0, factors, 1
    if scales is None:
        scales = np.eye(len(rates))[..., None].repeat(size, axis=2)
    used = [generator.below + generator.offset[row != 0] for row in layers]
    columns = np.array([(each.min(initial=width), each.max(initial=-1) + 1) for each in used])
    bands, reach = np.array([banded(generator, row) for row in layers]), (generator.below, generator.above)
    return BandMatrix(size, (2, size * width), bands, scales, columns, generator.exits, *reach, backward)


@inner
def band_stage(
    matrix: BandMatrix, a: float, weights: Floats, j: int, new: bool, z: Floats, y: Floats, work: Floats
) -> None:
    """Solve (1 − a·A)y = z."""
    inverses, band = work[0, : matrix.length], work[1]
    if new:
        _fill(matrix, a, weights[j], band, inverses)
        eliminate(band, inverses, matrix.below, matrix.above)
    for i in range(len(y)):
        y[i] = z[i]
    substitute(band, inverses, matrix.below, matrix.above, y, matrix.backward)


@inner
def _fill(matrix: BandMatrix, a: float, weights: Floats, band: Floats, leak: Floats) -> None:
    """The rates of 1 − a·A, and what each state leaks."""
    size, width, factors = matrix.length, matrix.below + matrix.above + 1, leak
    for layer in range(len(matrix.layers)):
        factors[:], rates = 0.0, matrix.layers[layer]
        for term in range(len(weights)):
            if weights[term] != 0:
                add_multiple(factors, 0, a * weights[term], matrix.scales[layer, term], 0, size)
        for i in range(size):
            first, last, factor = max(matrix.below - i, 0), min(width, matrix.below + size - i), factors[i]
            if layer == 0:  # it also clears what the last elimination left
                for place in range(np.uint64(i * width + first), np.uint64(i * width + last)):
                    band[place] = factor * rates[place]
            elif factor != 0:
                first, last = max(first, matrix.columns[layer, 0]), min(last, matrix.columns[layer, 1])
                add_multiple(band, i * width + first, factor, rates, i * width + first, max(last - first, 0))
    leak[:], (states, _, losses) = 1.0, matrix.exits
    for e in range(len(states)):
        leak[states[e]] += a * dot(losses[e], 0, weights, 0, len(weights))


@jit
def eliminate(band: Floats, leak: Floats, below: int, above: int) -> None:
    """Factorise diag(leak + Σ rates) − rates in place. `band` is flat, and `leak` becomes 1/pivot."""
    size, width = len(leak), below + above + 1
    for k in range(size):
        onward, count = k * width + below + 1, min(above, size - 1 - k)
        inverse = 1 / (leak[k] + partial_sum(band, onward, count))
        for d in range(1, min(below, size - 1 - k) + 1):
            back = (k + d) * width + below - d
            if band[back] != 0:
                share = band[back] = band[back] * inverse
                leak[k + d] += share * leak[k]
                add_multiple(band, back + 1, share, band, onward, count)
        leak[k] = inverse


@jit
def substitute(band: Floats, inverses: Floats, below: int, above: int, x: Floats, backward: bool) -> None:
    """Solve a factorised system in place: for a distribution, or `backward` for a payoff."""
    size, width = len(x), below + above + 1
    for k in range(size):
        centre, before, after = k * width + below, min(below, k), min(above, size - 1 - k)
        if backward:
            x[k] += dot(band, centre - before, x, k - before, before)
        else:
            x[k] *= inverses[k]
            add_multiple(x, k + 1, x[k], band, centre + 1, after)
    for k in range(size - 1, -1, -1):
        centre, before, after = k * width + below, min(below, k), min(above, size - 1 - k)
        if backward:
            x[k] = (x[k] + dot(band, centre + 1, x, k + 1, after)) * inverses[k]
        else:
            add_multiple(x, k - before, x[k], band, centre - before, before)
