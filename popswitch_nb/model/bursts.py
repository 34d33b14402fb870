"""The law of a burst's size, from the user's function of it.

The chances are summed over ever more sizes, in each state for as long as something is missing there. Sizes
that are far too rare to add to the sum can still decide a rare switch, so a caller that knows how large a
burst can matter says so, and gets each chance up to there, and the sum of the rest, to relative accuracy.
"""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._support import Bools, Floats, Ints, Refusal, warn_caller
from .._support.wide import Wide
from .formula import Formula

_SLOPPY = 1e-6  # a sum that is farther from 1 is a slip in the formula
_ROUNDING = 1e-10  # a pmf that is made of logarithms has errors of up to this in its sum
_NEGLIGIBLE = 1e-100  # a tail that overflows only after it has fallen this far is left out
_GAP = 2000  # sizes that are searched for a second hump, even if the sum is complete without one
_ALWAYS = 4096  # sizes over which a law that has begun is followed, in however many states
_LONGEST, _FARTHEST = 2**17, 2**21  # sizes: in a heavy tail, and on the way to a law that lies far out
_FOR_A_MEAN, _FOR_A_TABLE = 1_000_000, 20_000_000  # chances that may be computed in one go


class BurstLaw:
    """The law for each value of its arguments. The axes that are written as ... are theirs.

    It has at least so many `sizes`. With none it is cheap, and invalid where it is very long.
    """

    def __init__(self, burst: Formula, values: Mapping[str, ArrayLike], sizes: int = 1) -> None:
        self._burst = burst
        self._shape = np.broadcast_shapes(*(np.shape(values[name]) for name in burst.names))
        self._flat = {name: np.broadcast_to(values[name], self._shape).ravel() for name in burst.names}
        self._blocks: list[tuple[int, Ints, Floats]] = []
        sums, further, self._negative = self._sum(sizes)
        self._total = sums[0] + further
        valid = (np.abs(self._total - 1) < _SLOPPY) & ~self._negative
        self._rest = np.where(1 - sums[0] > _ROUNDING, 1 - sums[0], further).reshape(self._shape)
        self.valid = valid.reshape(self._shape)
        self.moments = np.where(valid, sums[1:], np.nan).reshape(2, *self._shape)  # the means of k and k²

    @cached_property
    def chances(self) -> Floats:
        """chances[k, ...], up to the last size that has any."""
        last = max(first + np.flatnonzero(x.any(axis=1)).max(initial=-first) for first, _, x in self._blocks)
        return self._split(max(last, 1) + 1)[0]

    def lumped(self, sizes: int) -> Floats:
        """The chances of the sizes from 1 on, the last standing for all larger ones; NaN if invalid."""
        chances, beyond = self._split(sizes + 1)
        chances[-1] += beyond + self._rest
        return np.where(self.valid, chances[1:], np.nan)

    def _split(self, count: int) -> tuple[Floats, Floats]:
        """The first so many chances, and the sum of the others that were computed."""
        head, beyond = np.zeros((count, len(self._total))), np.zeros(len(self._total))
        for first, columns, chances in self._blocks:
            kept = chances[: max(count - first, 0)]
            head[first : first + len(kept), columns] = kept
            beyond[columns] += chances[len(kept) :].sum(axis=0)
        return head.reshape(count, *self._shape), beyond.reshape(self._shape)

    def _sum(self, sizes: int) -> tuple[Floats, Floats, Bools]:
        """The sums of 1, k and k² over the law; a guess of the chance beyond them; where one is negative."""
        columns = np.arange(math.prod(self._shape))
        sums, (tail, further, negative) = np.zeros((3, len(columns))), np.zeros((3, len(columns)))
        first, count, budget = 0, sizes + max(sizes, 128), _FOR_A_TABLE if sizes else _FOR_A_MEAN
        complete = False
        while columns.size or not first:
            k = np.arange(first, count, dtype=np.float64)
            chances, ended = self._block(k, columns, sums[0, columns], tail[columns], sizes * (not complete))
            self._blocks.append((first, columns, chances))
            sums[:, columns] += np.array([k**0, k, k**2]) @ chances
            tail[columns] += chances[k >= sizes].sum(axis=0)
            negative[columns] += (chances < 0).any(axis=0)
            missing, still_coming = 1 - sums[0, columns], count * chances[-16:].max(axis=0)
            done = (np.abs(missing) < 1e-13) | ((missing < _ROUNDING) & (still_coming < 1e-13))
            if sizes > 1:
                done &= still_coming <= 1e-7 * tail[columns]
                complete = bool(done.all())
                done &= count * len(columns) >= _GAP
            done |= ended | (missing < -_SLOPPY) | (negative[columns] > 0)
            # A law that has shown nothing yet may lie far out; one that has may have a heavy tail.
            shown = missing < 1 - _SLOPPY
            affordable = 3 * count * (~done).sum() < budget
            goes_on = ~done & (affordable | (shown & (count < _ALWAYS)))
            if count >= _LONGEST:  # only a table goes farther, and only if no power law explains the rest
                unexplained = np.abs(missing - _power_tail(k, chances)) >= _SLOPPY
                goes_on &= unexplained & (sizes > 0) & (count < _FARTHEST)
            cut = ~done & ~goes_on & shown
            further[columns[cut]] = _power_tail(k, chances[:, cut])
            first, count, columns = count, 4 * count, columns[goes_on]
        return sums, further, negative > 0

    def _block(
        self, k: Floats, columns: Ints, total: Floats, tail: Floats, sizes: int
    ) -> tuple[Floats, Bools]:
        """chances[k, column], and where the law has ended, as one read from a list does."""
        values = {name: x[columns] for name, x in self._flat.items()}
        chances = self._burst(values, k[:, None])
        matters = sizes > 1 or not (np.abs(total + chances.sum(axis=0) - 1) < 1e-13).all()
        if matters and _may_have_overflowed(chances):
            chances = self._burst(values, Wide(k[:, None]))
        chances = np.array(np.broadcast_to(chances, (len(k), len(columns))))
        for column in np.flatnonzero(np.isinf(chances).any(axis=0) & (sizes > 1)):
            at = int(np.isinf(chances[:, column]).argmax())
            known = tail[column] + chances[:at, column][k[:at] >= sizes].sum()
            if at and chances[at - 1, column] > max(_NEGLIGIBLE, 1e-9 * known):
                raise Refusal(
                    f"{self._burst.function.name} overflows from k={k[at]:g} on{self._at(columns[column])}, "
                    "and bursts that large matter here. Use a `pmf` of scipy.stats, or exp of a logarithm."
                )
        undefined = ~np.isfinite(chances)
        chances[undefined | (np.abs(chances) < 1e-290)] = 0
        return chances, undefined[-1]

    def _at(self, column: int) -> str:
        return "".join(f", {name}={x[column]:g}" for name, x in self._flat.items())

    def require_valid(self) -> None:
        name, count = self._burst.function.name, self._blocks[-1][0] + len(self._blocks[-1][2])
        for bad in np.flatnonzero(~self.valid)[:1]:
            cause = f"sum to {self._total[bad]:.7g} over k = 0 to {count - 1}"
            raise Refusal(
                f"{name} has probabilities that {'are negative for some k' if self._negative[bad] else cause}"
                f"{self._at(bad)}; they must be >= 0, and sum to 1 over k = 0, 1, 2, …. If a power or a "
                "factorial overflows, use a `pmf` of scipy.stats."
            )
        if (missing := 1 - self._total.min()) > 10 * _ROUNDING and not self._blocks[-1][2][-16:].any():
            warn_caller(
                f"{name} sums to 1 − {missing:.2g} over k = 0 to {count - 1}. The rest is taken as a "
                "burst past any threshold; if it is only rounding, divide the law by its sum."
            )


def chances_of(burst: Formula, values: Mapping[str, ArrayLike], k: Ints) -> Floats:
    """Single chances, of a law that is known to be valid."""
    chances = burst(values, k)
    if _may_have_overflowed(chances):
        chances = burst(values, Wide(k))
    return np.where(np.isfinite(chances), chances, 0.0)


def _may_have_overflowed(chances: Floats) -> bool:
    return not ((chances > 1e-290) & (chances < math.inf)).all()


def _power_tail(k: Floats, chances: Floats) -> Floats:
    """What lies beyond the last size, if each doubling of k goes on to hold the same share of the last."""
    before, last = (
        chances[(k >= share * k[-1]) & (k < 2 * share * k[-1])].sum(axis=0) for share in (0.25, 0.5)
    )
    return np.asarray(last**2 / np.where(before > last, before - last, math.inf))
