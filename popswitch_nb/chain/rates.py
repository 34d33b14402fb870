"""A reaction's rate under a drive, as a short sum of fixed tables with weights that change in time.

A *column* is a state, or a state and a burst's size. The sum must give each column's rate to a small share of
that rate itself, at each value that φ takes, since the smallest rates can decide a rare switch.

Unless the rate is base + gain·φ, the weights are the user's own rates in a few *pivot* columns, which a
pivoted QR picks (the interpolative decomposition). Columns that swing little form one *family*, whose terms
add to the rate at φ = 0. The others are sorted into families within which they keep in proportion to a few
decades, so that nothing cancels, and they are 0 together. A single column is always such a family.

The sum is fitted at some values of φ, and compared with the user's function at others: at a few in every
column, and at thousands in some. Where it fails, it is fitted at more.
"""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr, solve_triangular

from .._support import Bools, Floats, Ints, Refusal, checkpoint
from ..environment.forcing import Forcing
from .drive import Crossings, along_path, at_levels, levels_of, swept
from .states import TooManyStates

_TOLERANCE = 3e-8  # an error in a rate is multiplied by the answer's exponent, some hundreds at most
_MILD, _EVEN = 1e-3, 1e-4  # the least share of its largest rate, in a mild column and across a family
_UNDERFLOW = 1e-280
_VALUES_TO_FIT = (64, 512, 4096)  # of φ; after those, all of the scan
_SHALLOW = 4096  # values of φ in the scan of a rate with many terms, each of which costs a call
_COLUMNS_TO_PIVOT, _COLUMNS_TO_SCAN = 400, 8
_RATES_AT_ONCE, _RATES_TO_CHECK, _MOST_RATES = 2_000_000, 2**15, 300_000_000

Evaluate = Callable[[Floats, Ints], Floats]
"""rates[sample, column] from φ[influence, sample] and some of the columns."""


class Terms(NamedTuple):
    """One reaction's rates, as the sum of weights × `table` over the terms."""

    table: Floats
    """table[term, column]. Term 0 has the weight 1."""
    size: Floats
    """The largest rate in each column."""
    bad: Ints
    """The first of the `samples` at which the column's rate is negative or undefined, or else −1."""
    samples: Floats
    linear: tuple[int, ...] = ()
    """The influence whose φ is each further term's weight, if the rate is linear in them."""
    pivots: tuple[int, ...] = ()
    """Otherwise the column that each one's weight follows."""
    weights: Callable[..., Floats] | None = None
    """And those weights[sample, term] from φ[influence, sample], for all of them or for a list of `terms`."""
    crossings: Crossings | None = None


def linear_terms(base: Floats, gains: dict[int, Floats], samples: Floats) -> Terms:
    """Of a rate that is known to be linear. `samples[influence, sample]` has φ = 0, and its extremes."""
    table = np.array([base, *gains.values()])
    with np.errstate(invalid="ignore"):
        values = base + samples[list(gains)].T @ table[1:]
    values[0] = base  # even where a gain is undefined
    size, bad = _judged(values)
    return Terms(np.where(bad < 0, table, 0.0), size, bad, samples, tuple(gains))


def fitted_terms(
    evaluate: Evaluate, columns: int, forcing: Forcing, gains: dict[int, Floats], *, scan: int, name: str
) -> Terms:
    """Of any rate, under the signals that it feels. `gains` are the slopes to try first."""
    moving, resting = swept(forcing, scan)
    ends = forcing.values_taken(3 if len(gains) == 1 else 32)

    def some(count: int, offset: float) -> tuple[Floats, Bools]:
        """So many values that φ passes through, and up to 4 times as many at which it stays."""
        passed = np.hstack([ends, moving[:, _spread(moving.shape[1], count, offset)]])
        phi = np.hstack([passed, resting[:, _spread(resting.shape[1], 4 * count, offset)]])
        return phi, np.arange(phi.shape[1]) < passed.shape[1]

    everything = max(moving.shape[1], -(-resting.shape[1] // 4))
    for count in (*(count for count in _VALUES_TO_FIT if count < everything), everything):
        if count > _VALUES_TO_FIT[0] and count * columns > _MOST_RATES:
            raise _too_sharp(name)
        terms = _fit(evaluate, columns, *some(count, 0.0), gains, name)
        good = np.flatnonzero(terms.bad < 0)
        # Each term is scanned for its features, so the more terms, the shallower the scan.
        depth = max(scan // 4 ** (len(terms.pivots) // 2), min(scan, _SHALLOW))
        # A few fresh values in every column, thousands in a few, and all of the scan in the largest.
        checks = [
            (good, max(_RATES_TO_CHECK // max(columns, 256), 32)),
            (good[_spread(len(good), _COLUMNS_TO_SCAN)], _SHALLOW),
            (good[terms.size[good].argsort()[-1:]], everything * (depth > _SHALLOW)),
        ]
        if count < everything and not all(_holds(terms, evaluate, x, *some(n, 0.5)) for x, n in checks if n):
            continue
        if terms.weights is None or not moving.size:
            return terms
        # The pivots' whole rates are scanned. In the weights of a small swing, rounding looks like steps.
        weights = [functools.partial(_in_one_column, evaluate, pivot) for pivot in terms.pivots]
        if len(gains) > 1:
            return terms._replace(crossings=along_path(forcing, weights, depth))
        try:
            levels = levels_of(forcing, weights, depth)
        except Refusal:
            break
        # Where each column has a kink of its own, values are needed between any two of them.
        if count == everything or 8 * len(levels) <= count:
            return terms._replace(crossings=at_levels(min(gains), levels) if levels.size else None)
    raise _too_sharp(name)


def _in_one_column(evaluate: Evaluate, column: int, phi: Floats) -> Floats:
    return evaluate(phi, np.array([column]))[:, 0].clip(0)


def _too_sharp(name: str) -> TooManyStates:
    return TooManyStates(
        f"{name} depends on the environment too sharply, or in too many ways, to be followed in all states. "
        "Smooth any step that the environment moves, and do not round it or use float32; or choose a "
        "smaller amplitude or system; or use the runs of ps.simulate, which need no table."
    )


def _spread(length: int, count: int, offset: float = 0.0) -> Ints:
    """Up to so many even places among `length`, moved on by a share of their spacing."""
    count = min(count, length)
    return ((np.arange(count) + offset) * length / count).astype(np.int64)


def _in_parts(columns: Ints, samples: Floats) -> Iterator[Ints]:
    """Each part is spread over all columns, so the families of the first serve for most of the others."""
    parts = 1 + len(columns) * samples.shape[1] // _RATES_AT_ONCE
    for first in range(parts):
        checkpoint()
        yield columns[first::parts]


def _judged(values: Floats) -> tuple[Floats, Ints]:
    """`Terms.size` and `Terms.bad`. Rounding can leave a trace below 0 where a drive just ends a rate."""
    size = np.abs(values).max(axis=0)
    wrong = ~np.isfinite(values) | (values < -1e-12 * size)
    return size, np.where(wrong.any(axis=0), wrong.argmax(axis=0), -1)


def _holds(terms: Terms, evaluate: Evaluate, columns: Ints, phi: Floats, passing: Bools) -> bool:
    """Whether the terms give the user's rates at these φ[influence, sample]."""
    weights = None if terms.weights is None else terms.weights(phi)
    for part in _in_parts(columns, phi):
        values = evaluate(phi, part)
        if weights is None:
            right = _is_linear(terms, part, phi, passing, values)
        else:
            errors = terms.table[0, part] + weights @ terms.table[1:, part] - values.clip(0)
            right = np.abs(errors) <= 10 * _TOLERANCE * values.clip(0) + _UNDERFLOW
        if not right.all() or (values < -1e-12 * terms.size[part]).any():
            return False
    return True


def _is_linear(terms: Terms, part: Ints, phi: Floats, passing: Bools, values: Floats) -> Bools:
    """Whether base + gain·φ gives each of the values[sample, column].

    Where φ is only `passing`, the two may cancel. Where it stays, a rounding error that is left over would be
    a lasting rate, so they may cancel only if the product is exact, as it is when φ is a power of 2.
    """
    base, size, own = terms.table[0, part], terms.size[part], phi[list(terms.linear)]
    with np.errstate(invalid="ignore"):
        errors = np.abs(base + own.T @ terms.table[1:, part] - values)
        exact = np.isin(np.abs(np.frexp(own)[0]), (0, 0.5)).all(axis=0) & (len(own) == 1)
        rounding = np.outer(passing * 1e-14, size) - np.outer(~(passing | exact) * 1e-15, base)
        return np.asarray(errors <= np.minimum(_TOLERANCE * np.abs(values), 1e-11 * size) + rounding)


def _fit(
    evaluate: Evaluate, columns: int, phi: Floats, passing: Bools, gains: dict[int, Floats], name: str
) -> Terms:
    """Terms that are right at these values of φ: linear ones if those will do, and otherwise pivots."""
    table, size, bad = (
        np.array([np.empty(columns), *gains.values()]),
        np.empty(columns),
        np.empty(columns, int),
    )
    terms, base, linear = Terms(table, size, bad, phi, tuple(gains)), table[0], True
    for part in _in_parts(np.arange(columns), phi):
        values = evaluate(phi, part)
        base[part], (size[part], bad[part]) = values[0], _judged(values)
        linear = linear and bool((_is_linear(terms, part, phi, passing, values) | (bad[part] >= 0)).all())
    table[:, bad >= 0] = 0
    if linear:
        return terms
    families: list[_Family] = []
    known = values if values.shape[1] == columns else None
    for part in _in_parts(np.flatnonzero((bad < 0) & (size > _UNDERFLOW)), phi):
        values = evaluate(phi, part) if known is None else known[:, part]
        shapes = np.where(values > _UNDERFLOW, values, 0.0) / size[part]
        mild = shapes.min(axis=0) > _MILD
        base[part[~mild]] = 0
        for kind in (True, False):
            _into_families(families, shapes[:, mild == kind], part[mild == kind], size, mild=kind)
        if sum(len(family.pivots) for family in families) * columns > _MOST_RATES / 4:
            raise _too_sharp(name)
    pivots = np.concatenate([np.zeros(0, np.int64), *(family.pivots for family in families)])
    table, first = np.vstack([base, np.zeros((len(pivots), columns))]), 1
    for family in families:
        for members, mix in family.members:
            table[first : first + len(mix), members] = mix * size[members]
        first += len(family.pivots)
    offsets, scales = base[pivots], size[pivots]

    def weights(phi: Floats, terms: slice | list[int] = slice(None)) -> Floats:
        return np.asarray((evaluate(phi, pivots[terms]).clip(0) - offsets[terms]) / scales[terms])

    return Terms(table, size, bad, phi, pivots=tuple(pivots.tolist()), weights=weights)


class _Family:
    """Columns that are mixes of the same pivots. A *shape* is a column's rates over its largest."""

    def __init__(self, shapes: Floats, columns: Ints, keys: tuple[float, float], *, mild: bool) -> None:
        self.mild, self.keys = mild, keys
        self.members: list[tuple[Ints, Floats]] = []
        top = shapes.max(axis=1, keepdims=True)
        self._scale = 1.0 if mild else np.where(top > 0, top, 1.0)
        q, r, order = qr(self._changes(shapes) / self._scale, mode="economic", pivoting=True)
        least = shapes.min() if mild else _evenness(shapes)
        rank = max(1, int((np.abs(np.diag(r)) > _TOLERANCE * least / 2).sum())) * bool(r[0, 0])
        self.pivots, self._basis = columns[order[:rank]], self._changes(shapes[:, order[:rank]])
        self._q, self._r = q[:, :rank], r[:rank, :rank]

    def _changes(self, shapes: Floats) -> Floats:
        return shapes - shapes[0] if self.mild else shapes

    def take(self, shapes: Floats, columns: Ints, size: Floats) -> Bools:
        """Make members of the columns that it gives rightly, and say which those are."""
        changes = self._changes(shapes)
        with np.errstate(all="ignore"):
            mix = solve_triangular(self._r, self._q.T @ (changes / self._scale), check_finite=False)
            errors = np.abs(self._basis @ mix - changes)
        right = (errors <= _TOLERANCE * shapes + _UNDERFLOW / size[columns]).all(axis=0)
        self.members.append((columns[right], mix[:, right]))
        return np.asarray(right)


def _evenness(shapes: Floats) -> float:
    """The least share that any of these has of the largest at the same φ."""
    low, top = shapes.min(axis=1), shapes.max(axis=1)
    return float((low[top > 0] / top[top > 0]).min())


def _into_families(
    families: list[_Family], shapes: Floats, columns: Ints, size: Floats, *, mild: bool
) -> None:
    """Give each column to a family that there is, or to a new one."""
    keys = np.zeros(len(columns))
    if not mild:  # like shapes get like keys, and unlike ones hardly ever the same
        keys = (2 + np.sin(np.arange(len(shapes)))) @ np.log(shapes + 1e-300) / len(shapes)
    rest = np.argsort(keys, kind="stable")

    def left_by(family: _Family) -> Ints:
        near = np.flatnonzero((family.keys[0] - 1e-6 <= keys[rest]) & (keys[rest] <= family.keys[1] + 1e-6))
        return np.delete(rest, near[family.take(shapes[:, rest[near]], columns[rest[near]], size)])

    for family in families:
        rest = left_by(family) if family.mild == mild else rest
    while rest.size:
        # A new family takes the next columns in the order of their keys, for as long as they stay even.
        count = len(rest) if mild else 1
        while count < len(rest):
            more = rest[: count + 1 + count // 2]
            if _evenness(shapes[:, np.append(more[_spread(len(more), 16)], more[-1])]) < _EVEN:
                break
            count = len(more)
        tried = np.append(rest[_spread(count - 1, _COLUMNS_TO_PIVOT)], rest[count - 1])
        while not mild and _evenness(shapes[:, tried]) < _EVEN / 10:
            tried = tried[: len(tried) // 2]
        families.append(
            _Family(shapes[:, tried], columns[tried], (keys[tried[0]], keys[tried[-1]]), mild=mild)
        )
        before, rest = len(rest), left_by(families[-1])
        assert len(rest) < before  # a pivot is its own mix
