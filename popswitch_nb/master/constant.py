"""The equations of constant rates on any chain, solved with no cancellation however rare the switch.

A narrow chain is eliminated as a band, which only adds. In a wide one, a state of each well is made
absorbing, which leaves a well-conditioned sparse system; the few wells are then eliminated as a band. That
system is factorised, which is quick if the chain is flat, as with two species. A thick one fills its factors.
"""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import splu

from .._support import Floats, Refusal, checkpoint
from .band import MAX_BAND_ENTRIES, banded, eliminate, substitute
from .generator import Generator

_MOST_EVENTS = 1e9  # before a run meets an anchor: rounding errors grow by this factor
_MAX_ANCHORS = 24
_NARROW, _MAX_BANDED_WORK = 50, 1e8  # a band is used if it is no wider, or if states × width² is no more
_MAX_FRONT = 4000  # states in a cut through the chain, whose cube is the work of a sparse factorisation
_MAX_THICK_WORK = 2e11  # states × front²: three species of 41 each, which take some 15 s


def is_solvable(generator: Generator) -> bool:
    """Whether a factorisation, which no interrupt can stop, takes about a minute at most."""
    square = generator.below * generator.above
    flat = square < min(4 * generator.size, _MAX_FRONT**2)  # it has as many states as the square of a cut
    return flat or generator.size * square <= _MAX_THICK_WORK


def resolvent(generator: Generator, weights: Floats, shift: float | Floats = 0.0) -> "Resolvent":
    """`shift` is a further rate at which runs end, which may differ by state."""
    chain, size, below, above = generator.chain, generator.size, generator.below, generator.above
    rates = chain.rates(weights)[generator.channel, generator.source]
    leak = generator.loss_rates(weights).sum(axis=0) + shift
    fits = size * generator.band_width <= MAX_BAND_ENTRIES
    if not (fits and (below * above <= _NARROW**2 or size * below * above <= _MAX_BANDED_WORK)):
        if not is_solvable(generator):
            raise Refusal(
                f"The {size:,} states of this problem are too interlinked to solve for: a cut through them "
                f"meets {min(below, above):,}. Choose smaller counts or fewer species, or use "
                "simulate.first_passage."
            )
        moves = csr_array((rates, (generator.source, generator.source + generator.offset)), (size, size))
        try:
            return _Anchored(moves, leak, int(chain.first.argmax()))
        except Refusal:
            if not (fits and size * below * above <= 2e10):
                raise
    return _Banded(banded(generator, rates), leak, below, above)


class _Banded:
    def __init__(self, band: Floats, leak: Floats, below: int, above: int) -> None:
        self._factors = band, leak.copy(), below, above
        eliminate(*self._factors)

    def backward(self, source: Floats) -> Floats:
        return self._solve(source, True)

    def forward(self, source: Floats) -> Floats:
        return self._solve(source, False)

    def _solve(self, source: Floats, backward: bool) -> Floats:
        x = np.array(source, dtype=np.float64)
        substitute(*self._factors, x, backward)
        return x


class _Anchored:
    """Sparse elimination, which subtracts, made safe: one state in each well, its anchor, ends a run too.

    No run then lasts long, so the system is well conditioned. Runs between the few anchors are a small chain
    of their own, which is solved without subtraction.
    """

    def __init__(self, moves: csr_array, leak: Floats, start: int) -> None:
        """The `start` is the first anchor."""
        total = moves.sum(axis=1) + leak
        self._free = np.ones(len(leak), np.bool_)
        self._free[start] = False
        while True:
            checkpoint()
            free, anchors = np.flatnonzero(self._free), np.flatnonzero(~self._free)
            if len(anchors) > _MAX_ANCHORS:
                raise Refusal(
                    f"This problem has more than {_MAX_ANCHORS} places that hold a run for long, or rates "
                    "that differ too much in speed, to be solved accurately; choose smaller counts or milder "
                    "rates."
                )
            from_free = moves[free]
            # The last digit added to the diagonal keeps a closed set of states from making it singular.
            matrix = (diags_array(total[free] * (1 + 4e-16) + 1e-300) - from_free[:, free]).tocsc()
            # With pivots on the diagonal, the factors keep the signs of the matrix.
            self._lu = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
            events = self._lu.solve(total[free] + 1e-280)
            if events.min() > 0 and events.max() < _MOST_EVENTS:
                break
            stays = self._lu.solve(np.ones(len(free)), "T")  # type: ignore[call-overload]
            self._free[free[np.nan_to_num(np.abs(stays) * (total[free] + 1e-280)).argmax()]] = False
        self._outward = moves[anchors][:, free]
        self._homing = np.column_stack([self._lu.solve(b) for b in from_free[:, anchors].toarray().T])
        between = moves[anchors][:, anchors].toarray() + self._outward @ self._homing
        count = len(anchors)
        band, (i, j) = np.zeros((count, 2 * count - 1)), np.indices(between.shape)
        band[i, count - 1 + j - i] = between
        lost = leak[anchors] + self._outward @ self._lu.solve(leak[free])
        self._between = _Banded(band.ravel(), lost, count - 1, count - 1)

    def backward(self, source: Floats) -> Floats:
        x, on_the_way = np.empty(len(source)), self._lu.solve(source[self._free])
        x[~self._free] = at_anchors = self._between.backward(source[~self._free] + self._outward @ on_the_way)
        x[self._free] = on_the_way + self._homing @ at_anchors
        return x

    def forward(self, source: Floats) -> Floats:
        x = np.empty(len(source))
        arrivals = source[~self._free] + source[self._free] @ self._homing
        x[~self._free] = at_anchors = self._between.forward(arrivals)
        x[self._free] = self._lu.solve(source[self._free] + at_anchors @ self._outward, "T")  # type: ignore[call-overload]
        return x


Resolvent = _Banded | _Anchored
"""(shift − generator)⁻¹ on the states that have not switched. For a source >= 0 it only adds.

`backward(source)` is what a run from each state collects, at `source` per unit time, until it switches.
`forward(source)` is the time that is spent in each state by runs that start as `source`.
"""
