"""The probability of the data, from the master equation.

With the hazard h and its integral H, a switch seen at t contributes h(t)·exp(−H(t)), a run that still waits
exp(−H(t)), and a switch between a and t exp(−H(a))·(1 − exp(−ΔH)).
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy import special

from .._support import Bools, Floats, Refusal
from ..data.observed import Observed, experiments_in
from ..exact.in_time import LOG_FLOOR, nearby_log_hazards
from ..model import Model
from .differences import slopes_of
from .parameters import Setting, with_known


def log_likelihood(model: Model, data: Observed | Sequence[Observed]) -> float:
    """The natural logarithm of the probability of the data, which are one experiment or a list of them.

    A switch that was seen exactly contributes the density of its time; a switch between two looks, the
    probability of that interval; and a run that was still waiting, the survival.
    """
    likelihood = Likelihood(experiments_in(data))
    settings = [(with_known(model, each), each.env) for each in likelihood.experiments]
    return likelihood.at(Solved(likelihood, settings).terms)[0]


class Likelihood:
    """The log-likelihood as a function of *terms*, which are logarithms and so nearly linear in parameters.

    The terms are ln h for each row of exact switches, ln ΔH for each row of intervals, and for each
    experiment ln Σ counts·H, the number of switches to be expected while the runs were known to be waiting.
    """

    def __init__(self, experiments: Sequence[Observed]) -> None:
        self.experiments = experiments
        self.counts = np.concatenate([each.counts[each._switches] for each in experiments])
        """The number of runs in each row of switches. These rows' terms come first."""
        self.between = np.concatenate([(each.after < each.times)[each._switches] for each in experiments])

    def terms(self, hazards: list[Floats]) -> Floats:
        """From each experiment's ln h and ln H, at the ends of its rows and then at their beginnings."""
        events, expected = [], []
        for k, (data, logs) in enumerate(zip(self.experiments, hazards, strict=True)):
            at_end, at_begin = np.split(logs, 2, axis=1)
            terms = log_rises(at_begin, at_end, data.times - data.after)[data._switches]
            for i in data._switches[terms <= LOG_FLOOR + 1e-6]:
                where = data._row(i) + (f" of data[{k}]" if len(hazards) > 1 else "")
                raise Refusal(
                    f"The switch at {where} is impossible in this model, or less likely than 1e-200. Check "
                    "the model's start, threshold and parameters, and the unit of time. If the times were "
                    "rounded, give the interval of each with after=."
                )
            events.append(terms)
            expected.append(math.log(data.counts @ np.exp(at_begin[1])))
        return np.concatenate([*events, expected])

    def at(self, terms: Floats) -> tuple[float, Floats, Floats]:
        """The log-likelihood; its slope in each term; and each row of switches' information on its term."""
        events, expected = terms[: len(self.counts)], np.exp(terms[len(self.counts) :])
        logs, slopes, weights = self.counts * one_switch(events, self.between)
        return float(logs.sum() - expected.sum()), np.append(slopes, -expected), weights


class Solved:
    """The `terms` for one setting of each experiment. It refuses as soon as a run's H passes `most`."""

    def __init__(self, likelihood: Likelihood, settings: list[Setting], most: float = math.inf) -> None:
        self._likelihood, self._settings = likelihood, settings
        times = [np.append(data.times, data.after) for data in likelihood.experiments]
        self._solves = [nearby_log_hazards(*each, t, most) for each, t in zip(settings, times, strict=True)]
        self.terms = likelihood.terms([logs for logs, _ in self._solves])
        self.greatest = max(math.exp(logs[1].max()) for logs, _ in self._solves)
        """The largest H of any run."""

    def near(self, others: list[Setting], fine: bool) -> Floats:
        """The terms for settings close to these, on one mesh: a rough one, good to 1%, or a fine one."""
        rows = zip(self._solves, self._settings, others, strict=True)
        hazards = [logs if new == old else at(*new, fine) for (logs, at), old, new in rows]
        return self._likelihood.terms(hazards)


def hazard_slopes(
    setting: Callable[[Floats], Setting], theta: Floats, times: Floats, terms: Callable[[Floats], Floats]
) -> tuple[Floats, Floats]:
    """Some `terms` made of the rows ln h and ln H at the times, and their slopes as [term, parameter]."""
    logs, near = nearby_log_hazards(*setting(theta), times)
    here = terms(logs)
    slopes, _ = slopes_of(lambda move: terms(near(*setting(theta + move), True)) - here, theta, central=True)
    return here, slopes


def log_rises(at_begin: Floats, at_end: Floats, width: Floats) -> Floats:
    """ln ΔH over intervals, from the rows ln h and ln H at their ends; or ln h, where the width is 0."""
    share = -np.expm1(np.minimum(at_begin[1] - at_end[1], 0))
    lost = share <= 1e-12
    # Where the difference is lost to rounding, the hazard at the two ends must stand in.
    mean = np.logaddexp(at_begin[0], at_end[0]) - math.log(2)
    by_ends = mean + np.log(np.where((width > 0) & (mean > LOG_FLOOR + 1e-6), width, 1))
    return np.asarray(np.where(lost, by_ends, at_end[1] + np.log(np.where(lost, 1, share))))


def one_switch(terms: Floats, between: Bools | bool) -> Floats:
    """Three rows: what a switch adds to the log-likelihood, that one's slope, and its Fisher information.

    The first is ln h, or between two looks ln(1 − exp(−ΔH)). The last follows from the binomial law.
    """
    rise = np.exp(np.clip(terms, -700, 5))  # at ΔH = e⁵ a switch is certain, to 64 digits
    in_interval = np.log(-np.expm1(-rise)), 1 / special.exprel(rise), (rise / 2 / np.sinh(rise / 2)) ** 2
    return np.where(between, in_interval, np.broadcast_arrays(terms, 1, 1))
