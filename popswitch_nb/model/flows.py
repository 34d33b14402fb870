"""Where the rate equations lead, roughly, from many starts at once.

This says in which well a run ends, or that it runs away, in a bounded time and for any rates: stiff ones, and
those with steps or holes. `deterministic.py` solves the same equations to nine digits, from one start.

Each step is one of the linearly implicit Euler method, (1/h − J)·move = drift, with J the Jacobian.
"""

import math
from collections.abc import Callable

import numpy as np

from .._support import Bools, Floats, Ints, checkpoint

FAR = 1e9  # a population that gets here has run away
_MOST_STRIDES = 100  # in all the steps of a run; growth from 1 to FAR takes about 23


def linearised(drift: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    """The drift at x[point, species], and its Jacobian [point, species that moves, species that acts].

    `drift` is called once, on counts[nudge, point, species]. The nudges go up, since no count is negative.
    """
    nudges = 1e-7 * (np.abs(x) + 1e-2)
    values = drift(x + nudges * np.eye(x.shape[1] + 1, x.shape[1], k=-1)[:, None])
    return values[0], (values[1:] - values[0]).transpose(1, 2, 0) / nudges[:, None]


@np.errstate(all="ignore")
def flow(
    drift: Callable[[Floats], Floats],
    starts: Ints | Floats,
    until: float = math.inf,
    ended: Callable[[Floats], Bools] = lambda _: np.zeros((), np.bool_),
    stride: float = 0.25,
) -> tuple[Floats, Floats]:
    """The times t[step, run] and the counts[step, run, species], from starts[run, species].

    `drift` takes counts[..., run, species], so each run can have rates of its own. A run stays as it is once
    it gets to `until`, to `FAR`, to rest, or to counts that `ended` accepts. No step changes a count by more
    than the share `stride` (of the count plus 1), and the path's relative error is of that order.
    """
    x, t, step = starts.astype(np.float64), np.zeros(len(starts)), np.zeros(len(starts))
    times, path, going = [t], [x], np.ones(len(starts), np.bool_)
    while going.any() and len(path) * stride < _MOST_STRIDES:
        checkpoint()
        velocity, jacobian = linearised(lambda x: np.nan_to_num(drift(x), posinf=0, neginf=0), x)
        # Steps double, but an implicit step longer than a growth time would turn the growth round.
        first = stride / ((np.abs(velocity) / (x + 1)).max(axis=1) + 1e-100)
        growth = np.linalg.eigvals(jacobian).real.max(axis=1).clip(1e-100)
        step = np.min([np.maximum(2 * step, first), stride / growth, np.where(going, until - t, 1)], axis=0)
        matrix = np.eye(x.shape[1]) / step[:, None, None] - jacobian
        move = (np.linalg.pinv(matrix) @ velocity[..., None])[..., 0]
        share = going * np.minimum(1, stride / (np.abs(move) / (x + 1)).max(axis=1))
        step *= share
        x, t = np.maximum(x + share[:, None] * move, 0), t + step
        times.append(t)
        path.append(x)
        at_rest = (np.abs(move) < 1e-7 * (x + 1)).all(axis=1)
        going &= (t < until) & (x.max(axis=1) < FAR) & ~at_rest & ~ended(x)
    return np.array(times), np.array(path)
