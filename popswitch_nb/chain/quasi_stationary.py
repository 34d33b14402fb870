"""Results that have a value for each state. The theory gives a `QuasiStationary` too."""

import dataclasses
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from .._support import Floats, Ints, Record, require_among


@dataclass(frozen=True, eq=False, repr=False)
class _Probabilities(Record):
    n: Ints
    p: Floats
    species: tuple[str, ...] = field(default=("n",), repr=False)

    def marginal(self, *species: str) -> Self:
        """The distribution of one species, or of some, whatever the others are."""
        for name in species or ("",):
            require_among(name, self.species, f"{name!r} is not among the species")
        counts = self.n.reshape(len(self.n), -1)[:, [self.species.index(name) for name in species]]
        n, p = by_counts(counts, self.p)
        return dataclasses.replace(self, n=n, p=p, species=species)

    def grid(self, *species: str, at: int = -1) -> tuple[Ints, Ints, Floats]:
        """The counts x and y of two species, and p[y, x], for `plt.pcolormesh(*result.grid())`.

        Name the two if there are more. `at` is the index of the time, if there are several.
        """
        pair = self.marginal(*species) if species else self
        return _grid(pair.n, pair.p[at] if pair.p.ndim > 1 else pair.p, pair.species, 0.0)


@dataclass(frozen=True, eq=False, repr=False)
class QuasiStationary(_Probabilities):
    """The probability `p[i]` of `n[i]` individuals, among the runs that have not switched; `n` ascends.

    With several species, `n[i]` has a count for each of `species`. If times were given, it is `p[k, i]` at
    `t[k]`.
    """

    t: Floats | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False, repr=False)
class Distribution(_Probabilities):
    """`p[k, i]` is the probability that a run has not switched by `t[k]`, and has `n[i]` individuals then.

    With several species, `n[i]` has a count for each of `species`.
    """

    t: Floats = field(kw_only=True)


@dataclass(frozen=True, eq=False, repr=False)
class Committor(Record):
    """The chance `p[i]` that a run from the counts `n[i]` ends in one outcome; `n` ascends.

    With several species, `n[i]` has a count for each of `species`.
    """

    n: Ints
    p: Floats
    species: tuple[str, ...] = field(repr=False)

    def grid(self) -> tuple[Ints, Ints, Floats]:
        """The counts x and y of the two species, and p[y, x], for `plt.pcolormesh(*result.grid())`.

        Counts that no run reaches have NaN, which is left blank.
        """
        return _grid(self.n, self.p, self.species, np.nan)


def by_counts(counts: Ints, p: Floats) -> tuple[Ints, Floats]:
    """The distinct counts[state, species] in ascending order, and p[..., state] summed over each."""
    order = np.lexsort(counts.T[::-1])
    firsts = np.flatnonzero(np.append(True, np.diff(counts[order], axis=0).any(axis=1)))
    n = counts[order[firsts]]
    return n[:, 0] if n.shape[1] == 1 else n, np.add.reduceat(p[..., order], firsts, axis=-1)


def _grid(n: Ints, p: Floats, species: tuple[str, ...], elsewhere: float) -> tuple[Ints, Ints, Floats]:
    if len(species) != 2:
        raise ValueError(
            f"A grid needs two species, and this has {', '.join(species)}; for a distribution of more, name "
            "two, as in .grid('A', 'B'), and otherwise plot .p against .n."
        )
    (x, column), (y, row) = (np.unique(counts, return_inverse=True) for counts in n.T)
    values = np.full((len(y), len(x)), elsewhere)
    values[row, column] = p
    return x, y, values
