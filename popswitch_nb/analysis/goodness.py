"""Goodness of fit, for any mixture of exact times, intervals and runs that still wait.

Each experiment is cut into stretches of time, and the fitted hazard gets a factor exp(β) of its own on each.
Twice the gain in log-likelihood is then χ², if the model is right. For counts at looks, with a stretch for
each, this is the G-test. A fitted parameter takes away a degree of freedom in so far as the stretches' counts
are what fixed it: wholly for counts, and partly for exact times.
"""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, optimize, stats

from .._support import Floats
from ..data.observed import Observed
from ..exact.in_time import log_hazards
from .landscape import Point
from .likelihood import one_switch
from .parameters import Setting
from .table import Table, Tabled

_FEWEST_SWITCHES, _MOST_STRETCHES = 5, 12  # the usual rule for a χ²; more stretches would dilute a misfit


@dataclass(frozen=True, repr=False, eq=False)
class Goodness(Tabled):
    """A small `p_value`, such as one under 0.01, says that the model does not describe the data.

    The `table` shows where: the switches in each stretch of time, and the number that the model expects of
    the runs that were waiting in it. If the fit has used up all the degrees of freedom, `p_value` is NaN.
    """

    p_value: float
    statistic: float
    degrees_of_freedom: float
    table: pd.DataFrame

    def _summary(self) -> list[str]:
        if math.isnan(self.p_value):
            return ["The fit has used all that these data say, so nothing is left to test it with."]
        verdict = "does not describe the data" if self.p_value < 0.01 else "is not rejected at the 1% level"
        test = f"χ² = {self.statistic:.1f} on {self.degrees_of_freedom:.2g} degrees of freedom"
        return [f"{test}, p = {self.p_value:.2g}: the model {verdict}."]


def goodness_of_fit(point: Point, settings: list[Setting]) -> Goodness:
    likelihood = point.likelihood
    edges, insides, waits = zip(*map(_stretches, likelihood.experiments, settings), strict=True)
    shares, waited, counts = linalg.block_diag(*insides), np.concatenate(waits), likelihood.counts

    def loss(beta: Floats) -> tuple[float, Floats]:
        factors = np.exp(beta)
        mixed = shares @ factors
        logs, slopes, _ = one_switch(point.terms[: len(counts)] + np.log(mixed), likelihood.between)
        return waited @ factors - counts @ logs, (waited - counts * slopes / mixed @ shares) * factors

    at_fit, excess = loss(np.zeros(len(waited)))
    minimize: Any = optimize.minimize
    bounds, options = [(-30, 30)] * len(waited), {"ftol": 1e-14}
    best = minimize(loss, np.zeros(len(waited)), jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    # The cosines between what the parameters can do to the terms, and what the factors can.
    root = np.sqrt(point.weights)[:, None]
    free = [i for i in range(len(point.theta)) if i not in point.limits]
    slopes = root * (point.slopes * point.sizes)[: len(counts), free]
    by_fit, by_factors = linalg.orth(slopes, rcond=1e-4), linalg.orth(root * shares)
    freedom = float(by_factors.shape[1] + np.sum(~shares.any(axis=0)) - np.sum((by_fit.T @ by_factors) ** 2))

    statistic, seen = 2 * max(at_fit - float(best.fun), 0), counts @ shares
    rows = [(k, *stretch) for k, own in enumerate(edges) for stretch in itertools.pairwise(own)]
    table = Table(rows, columns=["experiment", "from", "to"]).assign(switches=seen, expected=seen + excess)
    p_value = float(stats.chi2.sf(statistic, freedom)) if freedom > 0.5 else math.nan
    return Goodness(p_value, statistic, freedom, table.described("goodness of fit", p_value=p_value))


def _stretches(data: Observed, setting: Setting) -> tuple[list[float], Floats, Floats]:
    """Their edges; each switch's share in each; and the H that runs were known to wait through in each."""
    rows = data._switches
    so_far = pd.Series(data.counts[rows]).groupby(data.times[rows]).sum().cumsum()
    edges, taken, switches = [0.0], 0.0, data.counts[rows].sum()
    enough = max(_FEWEST_SWITCHES, switches / _MOST_STRETCHES)
    for time, count in zip(so_far.index, so_far, strict=True):
        if taken + enough <= count <= switches - _FEWEST_SWITCHES:
            edges, taken = [*edges, time], count
    edges.append(data.times.max())
    totals = np.exp(log_hazards(*setting, np.concatenate([data.times, data.after, edges]))[1])
    at_end, at_begin, at_edges = np.split(totals, [len(data.times), 2 * len(data.times)])
    until_end, until_begin = np.clip(np.array([at_end, at_begin])[..., None], at_edges[:-1], at_edges[1:])
    inside = np.maximum(until_end - until_begin, 0)[rows]
    sharp = ~inside.any(axis=1)
    inside[sharp, np.searchsorted(edges[1:], data.times[rows][sharp])] = 1
    return edges, inside / inside.sum(axis=1, keepdims=True), data.counts @ (until_begin - at_edges[:-1])
