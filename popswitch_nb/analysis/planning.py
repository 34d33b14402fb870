"""The errors to expect from an experiment, before it is done.

Between two looks, each run that still waits switches with the probability 1 − exp(−ΔH). These binomial counts
give the Fisher information Σ switches · (ΔH/2 / sinh(ΔH/2))² · ∇ln ΔH ∇ln ΔHᵀ, whose inverse is the
covariance of a fit to many runs.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._support import Floats, finite_array, number
from ..data.observed import Observed
from ..environment import Environment
from ..model import Model
from .likelihood import hazard_slopes, log_rises, one_switch
from .parameters import Names, Unknowns
from .table import Table, Tabled, error_tables

_DEPENDENT = 1e-5  # slopes that are dependent to this accuracy, which is about their own, tell nothing apart


@dataclass(frozen=True, repr=False, eq=False)
class Information(Tabled):
    """`stderr` is a dictionary by name, and `covariance` a table. `switches` is the number to be expected.

    The error is infinite for a parameter that the experiment cannot tell from the others.
    """

    stderr: dict[str, float]
    covariance: pd.DataFrame
    switches: float
    table: pd.DataFrame

    def _summary(self) -> list[str]:
        return [f"About {self.switches:.4g} runs will have switched."]


def information(
    model: Model,
    env: Environment | Sequence[Environment | None] | None = None,
    *,
    free: Names,
    looks: ArrayLike,
    runs: float | Sequence[float],
    start: Any = None,
    parameters: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
) -> Information:
    """The standard errors and the covariance that `fit` will give, if the model's present values are true.

    Parameters
    ----------
    env
        The experiment's environment; or a list, for one experiment in each, all fitted together.
    free
        The names to be fitted, as for `fit`.
    looks
        The times at which the runs that have switched are counted. Many looks stand for exact times.
        A list of such lists gives each experiment its own.
    runs
        The number of runs in each experiment, or a list with one for each.
    start, parameters
        What is known to differ from the model, as for `Observed`; or a list, with one for each experiment.
    """
    plans = _plans(env=env, looks=looks, runs=runs, start=start, parameters=parameters)
    known = [Observed(1, env=x["env"], start=x["start"], parameters=x["parameters"]) for x in plans]
    unknowns = Unknowns(model, known, free)

    def weighted_slopes(k: int) -> tuple[Floats, float]:
        times = np.union1d(finite_array("looks", own := plans[k]["looks"]), [0.0])
        if times[0] < 0 or len(times) < 2:
            raise ValueError(f"looks={own!r} must be times after the start, such as [10, 20, 40].")

        def rises(logs: Floats) -> Floats:
            return log_rises(logs[:, :-1], logs[:, 1:], np.diff(times))

        terms, slopes = hazard_slopes(lambda theta: unknowns.settings(theta)[k], unknowns.start, times, rises)
        rise, count = np.exp(terms), number("runs", plans[k]["runs"], above=0)
        switches = count * np.exp(-np.append(0, rise[:-1]).cumsum()) * -np.expm1(-rise)
        *_, weights = one_switch(terms, between=True)
        return np.sqrt(switches * weights)[:, None] * slopes, float(switches.sum())

    slopes, switches = zip(*map(weighted_slopes, range(len(plans))), strict=True)
    covariance, stderr = error_tables(unknowns.labels, *_inverse(np.vstack(slopes)))
    table = Table({"value": unknowns.start, "stderr": stderr}, index=covariance.index)
    return Information(stderr, covariance, sum(switches), table.described("standard errors to expect"))


def _plans(**design: Any) -> list[dict[str, Any]]:
    """One for each experiment. What is not a list, or for the looks a list of lists, holds for them all."""
    lists = {name: list(x) for name, x in design.items() if np.iterable(x) and not isinstance(x, Mapping)}
    lists = {name: x for name, x in lists.items() if name != "looks" or any(map(np.iterable, x))}
    if len(set(map(len, lists.values()))) > 1:
        counts = " and ".join(f"{name} for {len(x)}" for name, x in lists.items())
        raise ValueError(f"The lists are for different numbers of experiments: {counts}.")
    rows = zip(*lists.values(), strict=True)
    return [design | dict(zip(lists, row, strict=True)) for row in rows] or [design]


def _inverse(slopes: Floats) -> tuple[Floats, list[int]]:
    """The inverse of slopesᵀ·slopes, and the parameters for which it has none."""
    sizes = np.linalg.norm(slopes, axis=0)
    sizes[sizes == 0] = 1
    scaled = slopes / sizes
    amounts, directions = np.linalg.eigh(scaled.T @ scaled)
    known = amounts > _DEPENDENT**2
    lost = np.linalg.norm(directions[:, ~known], axis=1) > 100 * _DEPENDENT
    inverse = directions[:, known] / amounts[known] @ directions[:, known].T
    return inverse / np.outer(sizes, sizes), np.flatnonzero(lost).tolist()
