"""An explicit stage, for a chain whose band is too wide to eliminate: the Euler step y = (1 + a·A)z.

It only adds if a is at most 1/(the largest total rate), so the tails of a distribution keep their digits.
"""

from typing import NamedTuple

import numpy as np

from .._support import Floats, Ints
from .generator import TRACE, Generator, inner

_GAP = 12  # zeros that cost less than starting another stretch


class Diagonals(NamedTuple):
    """The terms of a chain, as stretches of consecutive states that all step equally far."""

    length: int
    work_shape: tuple[int, int]
    stretches: Ints
    """A row for each: its first state, the first that it feeds, its length, and its place in `values`."""
    by_term: Ints
    """Where each term's stretches begin."""
    values: Floats
    total: Floats
    """total[term, state]: the rate of leaving."""


def as_diagonals(generator: Generator, backward: bool) -> Diagonals:
    size, table = generator.size, generator.chain.table
    keys = (generator.offset + generator.below) * size + generator.source
    keys, which = np.unique(keys, return_inverse=True)
    places, offsets = keys % size, keys // size - generator.below
    rows, values, used = [], [], 0
    for term in table:
        rates = np.bincount(which, term[generator.channel, generator.source], len(places))
        at, offset, rates = places[rates != 0], offsets[rates != 0], rates[rates != 0]
        begins = np.ones(len(at), np.bool_)
        begins[1:] = (np.diff(at) > _GAP) | (np.diff(offset) != 0)
        first, stretch = at[begins], np.cumsum(begins) - 1
        lengths = at[np.roll(begins, -1)] - first + 1
        starts = np.cumsum(lengths) - lengths
        values.append(np.zeros(lengths.sum()))
        values[-1][starts[stretch] + at - first[stretch]] = rates
        ends = [first, first + offset[begins]][:: -1 if backward else 1]
        rows.append(np.column_stack([*ends, lengths, used + starts]))
        used += len(values[-1])
    by_term, total = np.cumsum([0, *map(len, rows)]), table[..., :size].sum(axis=1)
    return Diagonals(size, (0, 0), np.vstack(rows), by_term, np.concatenate(values), total)


@inner
def euler_stage(
    matrix: Diagonals, a: float, weights: Floats, j: int, new: bool, z: Floats, y: Floats, work: Floats
) -> None:
    size, values, rows = np.uint64(matrix.length), matrix.values, matrix.stretches
    for i in range(size):
        y[i] = (1 - a * matrix.total[0, i]) * z[i] + TRACE
    for term in range(weights.shape[1]):
        factor, total = a * weights[j, term], matrix.total[term]
        if factor == 0:
            continue
        for i in range(size if term else np.uint64(0)):
            y[i] -= factor * total[i] * z[i]
        for k in range(matrix.by_term[term], matrix.by_term[term + 1]):
            source, target, place = np.uint64(rows[k, 0]), np.uint64(rows[k, 1]), np.uint64(rows[k, 3])
            for i in range(np.uint64(rows[k, 2])):
                y[target + i] += factor * values[place + i] * z[source + i]
