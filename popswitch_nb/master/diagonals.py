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
    """A row for each: term, first state, the first that it feeds, length, and place in `values`."""
    values: Floats
    leaving: Floats
    """The total rate of term 0. That of another term is a stretch which feeds itself, with a minus sign."""


def as_diagonals(generator: Generator, backward: bool) -> Diagonals:
    size, table, below = generator.size, generator.chain.table, generator.below
    leaving = table[..., :size].sum(axis=1)
    source, offset = np.append(generator.source, np.arange(size)), np.pad(generator.offset, (0, size))
    rates = np.hstack([table[:, generator.channel, generator.source], -leaving])
    rates[0, -size:] = 0
    # All the diagonals of all the terms are laid end to end, and that line is cut at each gap.
    term, move = np.nonzero(rates)
    shape = len(table), generator.band_width, size + _GAP
    keys = np.ravel_multi_index((term, below + offset[move], source[move]), shape)
    keys, which = np.unique(keys, return_inverse=True)
    gaps = np.diff(keys, prepend=-2 * _GAP)
    begins = gaps > _GAP
    places = np.where(begins, 1, gaps).cumsum() - 1
    values = np.bincount(places[which], rates[term, move]).astype(np.float64)
    term, diagonal, first = np.unravel_index(keys[begins], shape)
    ends = [first, first + diagonal - below][:: -1 if backward else 1]
    stretches = np.column_stack([term, *ends, np.diff(places[begins], append=len(values)), places[begins]])
    return Diagonals(size, (0, 0), stretches, values, leaving[0])


@inner
def euler_stage(
    matrix: Diagonals, a: float, weights: Floats, j: int, new: bool, z: Floats, y: Floats, work: Floats
) -> None:
    for i in range(np.uint64(matrix.length)):
        y[i] = (1 - a * matrix.leaving[i]) * z[i] + TRACE
    rows, values = matrix.stretches, matrix.values
    for k in range(len(rows)):
        factor = a * weights[j, rows[k, 0]]
        source, target, place = np.uint64(rows[k, 1]), np.uint64(rows[k, 2]), np.uint64(rows[k, 4])
        for i in range(np.uint64(rows[k, 3] if factor else 0)):
            y[target + i] += factor * values[place + i] * z[source + i]
