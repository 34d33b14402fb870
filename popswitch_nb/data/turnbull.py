"""The survival curve that makes censored data most likely, with no model.

Each row says that its runs switched in some range of the times at which any switch was seen, or later than
all of them. Turnbull's estimate gives those times the masses that maximise Σ counts · ln(mass of the row's
range). If no ranges of switches overlap, that is Kaplan and Meier's product. Otherwise the usual iteration
crawls as masses tend to 0, so SciPy's bounded quasi-Newton method climbs the rest of the way.
"""

from typing import Any

import numpy as np
from scipy import optimize

from .._support import Bools, Floats

_GAP = 1e-7  # of the log-likelihood per run from its maximum


def survival_steps(times: Floats, after: Floats, switched: Bools, counts: Floats) -> tuple[Floats, Floats]:
    """The times at which the survival drops, and its value before the first and after each."""
    steps = np.unique(times[switched])
    size, beyond = len(steps) + 1, np.searchsorted(steps, times, side="right")
    gone = np.bincount(beyond[switched] - 1, counts[switched], size)[:-1]
    at_risk = counts.sum() - np.bincount(beyond, counts, size).cumsum()[:-1]
    mass = -np.diff(np.cumprod([1.0, *(1 - gone / at_risk), 0.0]))
    # Each row's runs may have switched at the steps from `first` to before `last`, the last being never.
    first = np.minimum(np.searchsorted(steps, after, side="right"), beyond - switched)
    last, shares = np.where(switched, beyond, size), counts / counts.sum()

    def loss(mass: Floats) -> tuple[float, Floats]:
        """Its minimum over masses ≥ 0 has the total 1, so that no other constraint is needed."""
        total = np.append(0.0, mass.cumsum())
        held = np.maximum(total[last] - total[first], 0)
        # No row holds less than its own share at the maximum. Below that the logarithm goes on as a line.
        floor = np.maximum(held, shares / 2)
        pulls = np.bincount(first, shares / floor, size + 1) - np.bincount(last, shares / floor, size + 1)
        return total[-1] - shares @ (np.log(floor) + held / floor - 1), 1 - pulls.cumsum()[:-1]

    # The steepest slope bounds the distance from the maximum, since the log-likelihood is concave.
    if -loss(mass)[1].min() > _GAP:
        options: Any = {"ftol": 0, "gtol": _GAP / 10, "maxiter": 5000, "maxfun": 10_000, "maxcor": 20}
        bounds = optimize.Bounds(0, np.inf)
        mass = optimize.minimize(loss, mass, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x
    return steps, np.clip(np.append(1.0, 1 - mass.cumsum()[:-1] / mass.sum()), 0, 1)
