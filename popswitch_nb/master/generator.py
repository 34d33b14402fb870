"""What every layout of the generator A is made from: its moves and exits, and its innermost loops."""

from functools import cached_property, partial
from typing import Any, NamedTuple, cast

import numba
import numpy as np

from .._support import Floats, Ints
from .._support.jit import INLINED, Function
from ..chain import Chain

TRACE = 1e-280
"""Added to every state at every stage, since arithmetic on numbers near underflow is many times slower."""


def inner(function: Function, fastmath: tuple[str, ...] = ("contract",)) -> Function:
    """As `jit.lean`, but free to fuse a product with a sum. Python cannot call it, which saves compiling."""
    return cast(Function, numba.njit(function, fastmath=set(fastmath), no_cfunc_wrapper=True, **INLINED))


class Losses(NamedTuple):
    """From `states[e]` a run ends, in the way `endings[e]`, at the rate `rates[e] @ weights`."""

    states: Ints
    endings: Ints
    rates: Floats


class Generator:
    """A chain's rates. Move k, between living states, leads from `source[k]` to `source[k] + offset[k]`.

    It goes along `channel[k]`. The endings are the model's outcomes, in order, and one more for a run that
    ends with no switch, as at an absorbing ceiling.
    """

    def __init__(self, chain: Chain) -> None:
        self.chain, self.size = chain, chain.alive
        target = chain.target[:, : self.size]
        inside = (target < self.size) & (target != np.arange(self.size))
        self.channel, self.source = np.nonzero(inside)
        self.offset: Ints = target[inside] - self.source
        self.below, self.above = int(-self.offset.min(initial=0)), int(self.offset.max(initial=0))
        self.band_width = self.below + self.above + 1
        self.endings = len(chain.kinetics.goals) + 1

    @cached_property
    def exits(self) -> Losses:
        outcome = self.chain.outcome[self.size :]
        return self.exits_paying(np.ones(len(outcome)), np.where(outcome < 0, self.endings - 1, outcome))

    def exits_paying(self, pays: Floats, endings: Ints) -> Losses:
        """The exits, times what their targets pay. Both arguments count from the first dead state."""
        chain = self.chain
        channel, state = np.nonzero(chain.target[:, : self.size] >= self.size)
        end = chain.target[channel, state] - self.size
        keys, which = np.unique(endings[end] * self.size + state, return_inverse=True)
        rates = np.zeros((len(keys), len(chain.table)))
        np.add.at(rates, which, (chain.table[:, channel, state] * pays[end]).T)
        return Losses(keys % self.size, keys // self.size, rates)

    def loss_rates(self, weights: Floats) -> Floats:
        """[ending, state]: the rate at which a run ends so."""
        losses = np.zeros((self.endings, self.size))
        losses[self.exits.endings, self.exits.states] = np.maximum(self.exits.rates @ weights, 0)
        return losses


# The innermost loops. Unsigned indices spare numba's test for negative ones.

_summing = partial(inner, fastmath=("contract", "reassoc"))  # in any order, so several sums run side by side


@inner
def add_multiple(y: Floats, at: Any, factor: float, x: Floats, first: Any, count: Any) -> None:
    """y[at:] += factor·x[first:]."""
    start, source = np.uint64(at), np.uint64(first)
    for i in range(np.uint64(count)):
        y[start + i] += factor * x[source + i]


@_summing
def dot(x: Floats, at: Any, y: Floats, first: Any, count: Any) -> float:
    """x[at:]·y[first:]."""
    start, source, total = np.uint64(at), np.uint64(first), 0.0
    for i in range(np.uint64(count)):
        total += x[start + i] * y[source + i]
    return total


@_summing
def partial_sum(x: Floats, at: Any, count: Any) -> float:
    start, total = np.uint64(at), 0.0
    for i in range(np.uint64(count)):
        total += x[start + i]
    return total
