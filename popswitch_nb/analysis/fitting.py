"""`fit`, and what it returns. The search is in `landscape`, and its check in `profiles`."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from .._support import Floats, Refusal, finite_array, number, require_among, warn_caller
from ..data.observed import Observed, experiments_in
from ..environment import Environment
from ..model import Model
from .differences import NOT_ALLOWED
from .goodness import Goodness, goodness_of_fit
from .landscape import Landscape, Point
from .likelihood import Likelihood, hazard_slopes
from .parameters import Names, Setting, Unknowns, with_known, with_parameters
from .profiles import HIGHER, Profile, Summit
from .table import Pictured, Table, error_tables

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Interval(NamedTuple):
    low: float
    high: float

    def __repr__(self) -> str:
        return f"Interval(low={self.low:.6g}, high={self.high:.6g})"


class Fit(Pictured):
    """The parameters that make the data most likely, with their errors.

    Attributes
    ----------
    values, stderr
        Dictionaries by name, in which "K[2]" is the third experiment's own K. The standard error is infinite
        for a parameter that the data do not determine, whose value is then one of many that fit. It is NaN if
        the search met a limit or found no maximum.
    covariance
        A table by name. Its diagonal is the square of `stderr`.
    model
        The model with the fitted values that all experiments share.
    models, envs
        Each experiment's model and environment, with all that is known or fitted for it.
    log_likelihood
        Its greatest value.
    data
        The experiments, as a tuple.
    converged
        Whether a maximum was verified: the slope is 0, the curvature is negative, and the likelihood falls on
        both sides of each parameter. A limit, a saddle, a ridge or a plateau is no maximum.
    notes
        What is wrong with the fit, in sentences. Each was also given as a warning.
    evaluations
        The number of likelihoods that the search took, most of them quick ones for slopes.
    """

    def __init__(self, landscape: Landscape) -> None:
        self._unknowns = unknowns = landscape.unknowns
        with landscape.searching("fit", 8 * len(unknowns.labels) + 12):
            start = Point(landscape, np.clip(unknowns.start, unknowns.low, unknowns.high))
            try:
                self._summit = summit = Summit(start)
            except NOT_ALLOWED as error:
                names = _listed(unknowns.labels)
                raise Refusal(f"The model allows no small change of {names}. {error}") from None
        self.data, self.evaluations = tuple(landscape.likelihood.experiments), landscape.evaluations
        self.values = dict(zip(unknowns.labels, summit.theta.tolist(), strict=True))
        self.log_likelihood = summit.value
        self.model = with_parameters(unknowns.model, unknowns.shared(summit.theta))
        self.models, self.envs = zip(*unknowns.settings(summit.theta), strict=True)
        undetermined = [i for ridge in summit.ridges for i in ridge]
        self.covariance, self.stderr = error_tables(unknowns.labels, summit.covariance, undetermined)
        self.notes = tuple(self._notes())
        self.converged = not self.notes
        for note in self.notes:
            warn_caller(note)

    def _notes(self) -> Iterator[str]:
        labels, summit = self._unknowns.labels, self._summit
        for reason in dict.fromkeys(summit.point.limits.values()):
            held = [i for i, own in summit.point.limits.items() if own == reason]
            names, values = [labels[i] for i in held], [f"{summit.theta[i]:.4g}" for i in held]
            yield (
                f"{_listed(names)} {'have' if held[1:] else 'has'} met a limit at {_listed(values)}, so "
                f"there are no standard errors; .interval() still holds. Just beyond it: {reason}"
            )
        if not np.isfinite(summit.covariance).all() and not summit.point.limits:
            yield (
                f"The fit has not converged after {self.evaluations} likelihoods, so there are no standard "
                "errors. Go on from its .model, start elsewhere, or free fewer parameters. If a rate jumps "
                "as a parameter changes, look at .profile()."
            )
        together = sorted({i for ridge in summit.ridges if len(ridge) > 1 for i in ridge})
        if alone := [labels[ridge[0]] for ridge in summit.ridges if ridge[0] not in together]:
            yield f"The data do not determine {_listed(alone)}: very different values fit them as well."
        if together:
            count = len(together) - len(summit.ridges) + len(alone)
            fixed = f"{count} combinations of them" if count > 1 else self._combination(together)
            yield (
                f"The data cannot tell {_listed([labels[i] for i in together])} apart. They fix only "
                f"{fixed}. Free fewer parameters, or add an experiment in another environment."
            )

    def _combination(self, together: list[int]) -> str:
        """The product of powers on which the data hold the most information."""
        point = self._summit.point
        values, names = point.theta[together], [self._unknowns.labels[i] for i in together]
        if (values <= 0).any():
            return "one combination of them"
        on_logs = point.information[np.ix_(together, together)] * np.outer(values, values)
        powers = np.linalg.eigh(on_logs)[1][:, -1]
        first, *rest = np.argsort(-np.abs(powers).round(3), kind="stable")
        factors = [f"{names[i]}^{powers[i] / powers[first]:.2g}" for i in rest if abs(powers[i]) > 1e-3]
        return f"one combination of them, which here is about {' · '.join([names[first], *factors])}"

    @property
    def table(self) -> pd.DataFrame:
        """A row for each free parameter: its `value` (missing if undetermined), `stderr` and a `note`."""
        table = Table({"value": self.values, "stderr": self.stderr}, index=self.covariance.index)
        places, undetermined = np.arange(len(table)), np.isinf(table["stderr"])
        notes: dict[str, Any] = {
            "at a limit": np.isin(places, list(self._summit.point.limits)),
            "undetermined": undetermined,
            "not converged": table["stderr"].isna(),
            "skewed: use .interval()": np.isin(places, self._summit.skewed),
        }
        table["note"] = np.select(list(notes.values()), list(notes), "")
        table.loc[undetermined, "value"] = math.nan
        return table.described("maximum-likelihood estimates", log_likelihood=self.log_likelihood)

    def interval(self, name: str, level: float = 0.95) -> Interval:
        """The profile-likelihood interval: the values of `name` that the data do not reject at this level.

        An end that the data do not bound is infinite, and comes with a warning, as does one at a limit.
        """
        fall = _standard_errors(level) ** 2 / 2
        with self._profile(name) as profile:
            return Interval(*(profile.end(side, self.log_likelihood, fall) for side in (-1, 1)))

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """The greatest log-likelihood with `name` held at each of the values, and the other parameters there.

        By default there are 13 values, out to three standard errors, or to a factor of two if there is no
        standard error. Where the model is not allowed, the row is empty.
        """
        with self._profile(name) as profile:
            centre, error, even = self.values[name], self.stderr[name], np.linspace(-1, 1, 13)
            if values is None and math.isfinite(error):
                values = centre + 3 * error * even
            elif values is None:
                values = centre * 2**even if centre else 3 * profile.spread * even
            grid = finite_array("values", values).ravel()
            rows = [{name: value} for value in grid.tolist()]
            for k in np.argsort(np.abs(grid - centre)):
                if point := profile.at(grid[k]):
                    rows[k] = dict(zip(self.values, point.theta.tolist(), strict=True))
                    rows[k]["log_likelihood"] = profile.height(point)
        columns = [name, *(other for other in self.values if other != name), "log_likelihood"]
        return Table(rows, columns=columns).described(f"profile likelihood of {name}")

    @contextmanager
    def _profile(self, name: str) -> Iterator[Profile]:
        require_among(name, self.values, f"{name!r} was not fitted")
        top, labels = self._summit.point, self._unknowns.labels
        with top.landscape.searching(f"profile of {name}", 20 * len(labels)):
            profile = Profile(top, labels.index(name), list(range(len(labels))))
            yield profile
        if (gain := max(point.value for point in profile.points) - self.log_likelihood) > HIGHER:
            warn_caller(
                f"The profile rose {gain:.2g} above the fit, which is therefore not the best; fit again from "
                "the profile's highest point."
            )

    def predict(
        self, env: Environment | Observed | None = None, *, t: ArrayLike, level: float = 0.95
    ) -> pd.DataFrame:
        """The fitted model's `survival` at the times t, in a band from `low` to `high`.

        The band holds the true survival at each time with the probability `level`; it is the fit's error,
        and not the scatter of new runs. `env` is any environment, or an experiment, whose `parameters` and
        `start` then count too. One of this fit's own comes with all that was fitted for it.
        """
        width, times = _standard_errors(level), finite_array("t", t).ravel()
        log_total, slopes = hazard_slopes(self._setting(env), self._summit.theta, times, lambda logs: logs[1])
        spread = np.sqrt(np.sum(slopes @ self._summit.covariance * slopes, axis=1)) * width
        if not self.converged:
            spread[:] = math.nan
            warn_caller("This fit has no verified maximum, so its prediction has no band; see its .notes.")
        shifts = {"survival": 0, "low": spread, "high": -spread}
        table = Table({"t": times} | {name: np.exp(-np.exp(log_total + x)) for name, x in shifts.items()})
        return table.described(f"predicted survival, with a {100 * level:g}% band")

    def _setting(self, env: Environment | Observed | None) -> Callable[[Floats], Setting]:
        """The model and the environment that a prediction is about, at any θ."""
        unknowns, new = self._unknowns, env if isinstance(env, Observed) else Observed(1, env=env)
        for k in (k for k, data in enumerate(self.data) if data is new):
            return lambda theta: unknowns.settings(theta)[k]
        users = [k for k, data in enumerate(self.data) if new.env is data.env or new.env is self.envs[k]]
        unshared = set(unknowns.separate).intersection(unknowns.model.parameters).difference(new.parameters)
        if unshared or any(self.envs[k] != self.envs[users[0]] for k in users):
            raise ValueError("Each experiment has values of its own; say which one is meant, as in .data[0].")
        model = with_known(unknowns.model, new)

        def setting(theta: Floats) -> Setting:
            fitted = {name: x for name, x in unknowns.shared(theta).items() if name not in new.parameters}
            return with_parameters(model, fitted), unknowns.settings(theta)[users[0]][1] if users else new.env

        return setting

    def check(self) -> Goodness:
        """Whether the data could have come from the fitted model: a `p_value`, and a `table` of the misfit.

        Each experiment is cut into stretches of time with about equally many switches. The likelihood-ratio
        test asks whether a factor of its own on the hazard of each stretch would fit better.
        """
        return goodness_of_fit(self._summit.point, self._unknowns.settings(self._summit.theta))

    @functools.cached_property
    def figure(self) -> "Figure":
        """For each experiment, the data's survival curve under the fitted one."""
        from ..views.pictures import fit_figure

        return fit_figure(self.data, self.models, self.envs)

    def _summary(self) -> list[str]:
        runs = sum(each.counts.sum() for each in self.data)
        switches = self._summit.point.likelihood.counts.sum()
        experiments = f" in {len(self.data)} experiments" * (len(self.data) > 1)
        counted = f"{runs:,.0f} runs{experiments}, {switches:,.0f} switched"
        return [f"{counted}; log-likelihood {self.log_likelihood:.2f}.", *self.notes]


def fit(
    model: Model,
    data: Observed | Sequence[Observed],
    *,
    free: Names,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    separate: Names = (),
) -> Fit:
    """Find the values of the parameters named in `free` that make the data most likely.

    Parameters
    ----------
    model
        A Network, or a Verhulst with its N and f0. Its values are where the search begins; its start and its
        threshold stay as they are. A parameter may change its sign, if the model allows that.
    data
        An `Observed`, or a list of them, each with its own environment.
    free
        The names of the model's parameters to fit, and of the environments' arguments, such as "amplitude",
        "phase" or "std". The experiments that have an argument share one value, and begin at the first's.
    bounds
        The least and the greatest value of some of them, as in `{"K": (10, 40), "gain": (0, None)}`.
    separate
        The names that get a value for each experiment.

    Returns
    -------
    Fit
        It warns if the data do not determine a parameter, or if the search has met a limit or found no
        maximum. The maximum is a local one: look at the survival curves, and call `.check()`.
    """
    experiments = experiments_in(data)
    unknowns, likelihood = Unknowns(model, experiments, free, separate, bounds), Likelihood(experiments)
    if not likelihood.counts.size:
        raise Refusal("No run switched, so the slower a model the better it fits; the data have no best fit.")
    return Fit(Landscape(unknowns, likelihood))


def _standard_errors(level: float) -> float:
    """How many of them an interval of this level reaches to either side."""
    if not number("level", level, above=0) < 1:
        raise ValueError(f"level={level} is not a probability; choose 0 < level < 1, such as 0.95.")
    return float(special.ndtri((1 + level) / 2))


def _listed(names: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
