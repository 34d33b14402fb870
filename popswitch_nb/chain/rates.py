"""A reaction's rate under a drive, as a short sum of fixed tables with weights that change in time.

A *column* is a state, or a state and a burst's size. The sum must give each column's rate to a small share of
that rate itself, at each value that φ takes, since the smallest rates can decide a rare switch.

Unless the rate is base + gain·φ, the weights are the user's own rates in a few *pivot* columns, which a
pivoted QR picks (the interpolative decomposition). The columns are first split into *families*, within which
they keep in proportion to a few decades, so that nothing cancels, and they are 0 together. A single column is
always such a family.

The sum is fitted at some values of φ, and compared with the user's function at others: at a few in every
column, and at thousands in some. Where it fails, it is fitted at more.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._support import Bools, Floats, Ints, Refusal, checkpoint
from ..environment import Forcing
from .drive import Crossings, Weight, along_path, at_levels, levels_of, swept
from .states import TooManyStates

_TOLERANCE = 3e-8  # an error in a rate is multiplied by the answer's exponent, some hundreds at most
_EVEN = 1e-4  # the least share that a column has of the largest in its family, at any φ
_MILD = 1e-3  # a family whose rates never fall below this share of their largest keeps those at φ = 0 apart
_UNDERFLOW = 1e-280
_VALUES_TO_FIT = (64, 512, 4096)  # of φ; after those, all of the scan
_SHALLOW = 4096  # values of φ in the scan of a rate with many terms, each of which costs a call
_COLUMNS_TO_PIVOT, _COLUMNS_TO_SCAN = 400, 8
_RATES_AT_ONCE, _RATES_TO_CHECK, _RATES_TO_FIT = 2_000_000, 2**15, 50_000_000  # the last take 400 MB

Evaluate = Callable[[Floats, Ints], Floats]
"""rates[sample, column] from φ[influence, sample] and some of the columns."""


class Terms(NamedTuple):
    """One reaction's rates, as the sum of weights × `table` over the terms."""

    table: Floats
    """table[term, ..., column]. Term 0 has the weight 1."""
    size: Floats
    """The largest rate in each column."""
    bad: Ints
    """The first of the `samples` at which the column's rate is negative or undefined, or else −1."""
    samples: Floats
    linear: tuple[int, ...] = ()
    """The influence whose φ is each further term's weight, if the rate is linear in them."""
    weights: tuple[Weight, ...] = ()
    """Otherwise the weight of each further term."""
    crossings: tuple[Crossings, ...] = ()

    def picked(self, columns: Ints) -> "Terms":
        return self._replace(table=self.table[..., columns], size=self.size[columns], bad=self.bad[columns])


def linear_terms(base: Floats, gains: dict[int, Floats], samples: Floats) -> Terms:
    """Of a rate that is taken to be linear. `samples[influence, sample]` has φ = 0, and its extremes."""
    table = np.array([base, *gains.values()])
    with np.errstate(invalid="ignore"):
        values = base + samples[list(gains)].T @ table[1:]
    values[0] = base  # even where a gain is undefined
    return Terms(table, *_judged(values), samples, tuple(gains))


def fitted_terms(
    evaluate: Evaluate, columns: int, forcing: Forcing, scan: int, name: str, line: Terms | None
) -> Terms:
    """Of any rate, under the signals that it feels, from a `scan` of φ.

    The `line` is tried first. Without one, all terms have pivots, as those of a factor in a product should.
    """
    moving, resting = swept(forcing, scan)
    felt = {part.influence for part in forcing.parts}
    ends = forcing.values_taken(3 if len(felt) == 1 else 32)
    everything = max(moving.shape[1], -(-resting.shape[1] // 4))

    def some(count: int, offset: float) -> tuple[Floats, Bools]:
        """So many values that φ passes through, and up to 4 times as many at which it stays."""
        passed = np.hstack([ends, moving[:, _spread(moving.shape[1], count, offset)]])
        phi = np.hstack([passed, resting[:, _spread(resting.shape[1], 4 * count, offset)]])
        return phi, np.arange(phi.shape[1]) < passed.shape[1]

    def holds(terms: Terms, good: Ints) -> bool:
        """At a few fresh values in every column, thousands in a few, and all of the scan in the largest."""
        few = good[_spread(len(good), _COLUMNS_TO_SCAN)]
        checks = [
            (few, 1 * bool(terms.linear)),  # most lines fail here, at once
            (good, max(_RATES_TO_CHECK // max(columns, 256), _VALUES_TO_FIT[0])),
            (few, _SHALLOW),
            (good[terms.size[good].argsort()[-1:]], everything if len(terms.weights) < 4 else 0),
        ]
        return all(_holds(terms, evaluate, part, *some(count, 0.5)) for part, count in checks if count)

    if line is not None and holds(line, np.flatnonzero(np.isfinite(line.table[0]))):
        return line
    for count in (*(count for count in _VALUES_TO_FIT if count < everything), everything):
        phi = some(count, 0.0)[0]
        if phi.shape[1] * columns > _RATES_TO_FIT:
            break
        terms, pivots = _fit(evaluate, columns, phi, bases=line is not None)
        if terms.table.size > _RATES_TO_FIT:
            break
        if count < everything and not holds(terms, np.flatnonzero(terms.bad < 0)):
            continue
        if not (pivots and moving.size):
            return terms
        # The pivots' whole rates are scanned: in the weights of a small swing, rounding looks like steps.
        rates = [partial(_weight, evaluate, pivot, 0.0, 1.0) for pivot in pivots]
        depth = max(scan // 4 ** (len(pivots) // 2), min(scan, _SHALLOW))
        if len(felt) > 1:
            return terms._replace(crossings=along_path(forcing, rates, depth))
        try:
            levels = levels_of(forcing, rates, depth)
        except Refusal:
            break
        # Where each column has a kink of its own, values are needed between any two of them.
        if count == everything or 8 * len(levels) <= count:
            return terms._replace(crossings=(at_levels(forcing, levels),) if levels.size else ())
    raise TooManyStates(
        f"{name} depends on the environment too sharply, or in too many ways, to be followed in all states. "
        "Smooth any step that the environment moves, and do not round it or use float32; or choose a "
        "smaller amplitude or system; or use the runs of ps.simulate, which need no table."
    )


def _spread(length: int, count: int, offset: float = 0.0) -> Ints:
    """Up to so many even places among `length`, moved on by a share of their spacing."""
    count = min(count, length)
    return ((np.arange(count) + offset) * length / count).astype(np.int64)


def _judged(values: Floats) -> tuple[Floats, Ints]:
    """`Terms.size` and `Terms.bad`. Rounding can leave a trace below 0 where a drive just ends a rate."""
    size = np.abs(values).max(axis=0)
    wrong = ~np.isfinite(values) | (values < -1e-12 * size)
    return size, np.where(wrong.any(axis=0), wrong.argmax(axis=0), -1)


@np.errstate(invalid="ignore")
def _holds(terms: Terms, evaluate: Evaluate, columns: Ints, phi: Floats, passing: Bools) -> bool:
    """Whether the terms give the user's rates at these φ[influence, sample].

    Where φ is only `passing`, base and gain·φ may cancel. Where it stays, a rounding error that is left over
    would be a lasting rate, so they may cancel only if the product is exact, as it is when φ is a power of 2.
    """
    own = phi[list(terms.linear)]
    weights = np.array([np.ones(phi.shape[1]), *own, *(weight(phi) for weight in terms.weights)]).T
    exact = np.isin(np.abs(np.frexp(own)[0]), (0, 0.5)).all(axis=0) & (len(own) == 1)
    for part in np.array_split(columns, 1 + len(columns) * phi.shape[1] // _RATES_AT_ONCE):
        checkpoint()
        values, size = evaluate(phi, part), terms.size[part]
        if terms.linear:
            rounding = np.outer(passing * 1e-14, size)
            rounding -= np.outer(~(passing | exact) * 1e-15, np.abs(terms.table[0, part]))
            allowed = np.minimum(_TOLERANCE * np.abs(values), 1e-11 * size) + rounding
        else:
            values = np.where(values < -1e-12 * size, np.nan, values.clip(0))
            allowed = 10 * _TOLERANCE * values + _UNDERFLOW
        if not (np.abs(weights @ terms.table[:, part] - values) <= allowed).all():
            return False
    return True


def _fit(evaluate: Evaluate, columns: int, phi: Floats, *, bases: bool) -> tuple[Terms, list[int]]:
    """Terms that are right at these values of φ, and their pivots. Term 0 is empty unless there are `bases`.

    A *shape* is a column's rates over its largest. Each group of columns is either split, or is a family.
    """
    values = evaluate(phi, np.arange(columns))
    size, bad = _judged(values)
    table, pivots = [np.zeros(columns)], list[int]()
    groups = [np.flatnonzero((bad < 0) & (size > _UNDERFLOW))]
    while groups and len(table) * columns <= _RATES_TO_FIT:
        checkpoint()
        if not (group := groups.pop()).size:
            continue
        shapes = np.where(values[:, group] > _UNDERFLOW, values[:, group], 0) / size[group]
        tops = shapes.max(axis=1, keepdims=True)
        faint = shapes < _EVEN * tops
        if faint.any():  # split it at the value of φ that gives the most equal parts
            side = faint[np.abs(faint.mean(axis=1) - 0.5).argmin()]
            groups += [group[side], group[~side]]
            continue
        base = shapes[0] * (bases and shapes.min() > _MILD)
        tops[tops == 0] = 1
        chosen, mix, right = _interpolation((shapes - base) / tops, _TOLERANCE * shapes / tops)
        rows = np.zeros((len(chosen), columns))
        rows[:, group[right]] = mix[:, right] * size[group[right]]
        table[0][group[right]] = values[0, group[right]] * base.any()
        table += list(rows)
        pivots += group[chosen].tolist()
        groups.append(group[~right])
    weights = tuple(partial(_weight, evaluate, pivot, table[0][pivot], size[pivot]) for pivot in pivots)
    return Terms(np.array(table), size, bad, phi, weights=weights), pivots


def _interpolation(matrix: Floats, allowed: Floats) -> tuple[Ints, Floats, Bools]:
    """Some columns, the mix of them that is nearest to each column, and whether its errors are `allowed`.

    Only some hundreds of the columns are tried as pivots. Those, at least, come out right.
    """
    tried = np.linspace(0, matrix.shape[1] - 1, min(matrix.shape[1], _COLUMNS_TO_PIVOT)).astype(np.int64)
    q, r, order = qr(matrix[:, tried], mode="economic", pivoting=True)
    rank = int((np.abs(np.diag(r)) > allowed[allowed > 0].min() / 2).sum())
    chosen, mix = tried[order[:rank]], solve_triangular(r[:rank, :rank], q[:, :rank].T @ matrix)
    right = np.asarray((np.abs(matrix[:, chosen] @ mix - matrix) <= allowed).all(axis=0))
    right[tried] = True
    return chosen, mix, right


def _weight(evaluate: Evaluate, column: int, base: float, size: float, phi: Floats) -> Floats:
    return np.asarray((evaluate(phi, np.array([column]))[:, 0].clip(0) - base) / size)
