"""Where the rate equations lead, roughly, from many starts at once.

This says in which well a run ends, or that it runs away, in a bounded time and for any rates: stiff ones, and
those with steps or holes. `deterministic.py` solves the same equations to nine digits, from one start.

Each step is one of the linearly implicit Euler method, (1/h − J)·move = drift, with J the Jacobian.
"""

from collections.abc import Callable

import numpy as np

from .._support import Bools, Floats, Ints, checkpoint

FAR = 1e9  # a population that gets here has run away
_STRIDE = 0.25  # no step changes a count (plus 1) by a larger share, and the path errs by about as much
_MOST_STEPS = 400  # growth from 1 to FAR takes about 90


def linearised(drift: Callable[[Floats], Floats], x: Floats) -> tuple[Floats, Floats]:
    """The drift at x[point, species], and its Jacobian [point, species that moves, species that acts].

    `drift` is called once, on counts[nudge, point, species]. The nudges go up, since no count is negative.
    """
    nudges = 1e-7 * (np.abs(x) + 1e-2)
    values = drift(x + nudges * np.eye(x.shape[1] + 1, x.shape[1], k=-1)[:, None])
    return values[0], (values[1:] - values[0]).transpose(1, 2, 0) / nudges[:, None]


@np.errstate(all="ignore")
def flow(
    drift: Callable[[Floats], Floats], starts: Ints | Floats, until: float, ended: Callable[[Floats], Bools]
) -> Floats:
    """The counts[step, run, species], from starts[run, species].

    `drift` takes counts[..., run, species], so each run can have rates of its own. A run stays as it is once
    it gets to the time `until`, to `FAR`, to rest, or to counts that `ended` accepts.
    """
    x, t, step = starts.astype(np.float64), np.zeros(len(starts)), np.zeros(len(starts))
    path, going = [x], np.ones(len(starts), np.bool_)
    while going.any() and len(path) < _MOST_STEPS:
        checkpoint()
        velocity, jacobian = linearised(lambda x: np.nan_to_num(drift(x), posinf=0, neginf=0), x)
        # Steps double, but an implicit step longer than a growth time would turn the growth round.
        first = _STRIDE / ((np.abs(velocity) / (x + 1)).max(axis=1) + 1e-100)
        growth = np.linalg.eigvals(jacobian).real.max(axis=1).clip(1e-100)
        step = np.min([np.maximum(2 * step, first), _STRIDE / growth, np.where(going, until - t, 1)], axis=0)
        matrix = np.eye(x.shape[1]) / step[:, None, None] - jacobian
        move = (np.linalg.pinv(matrix) @ velocity[..., None])[..., 0]
        share = going * np.minimum(1, _STRIDE / (np.abs(move) / (x + 1)).max(axis=1))
        step *= share
        x, t = np.maximum(x + share[:, None] * move, 0), t + step
        path.append(x)
        at_rest = (np.abs(move) < 1e-7 * (x + 1)).all(axis=1)
        going &= (t < until) & (x.max(axis=1) < FAR) & ~at_rest & ~ended(x)
    return np.array(path)
