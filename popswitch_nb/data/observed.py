"""Switching times as an experiment gives them, and their survival curve with no model."""

import datetime
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pandas.api.types import is_list_like
from scipy import optimize

from .._support import Bools, Floats, Ints, Record, finite_array, number
from ..environment import Environment, forcing_of
from ..environment.calendar import moments_in, span
from ..environment.spelling import common_length, flat_column, numbers_in, row_name

_TRUTH = dict.fromkeys(["true", "yes", "y", "t", "1", "1.0"], True)
_TRUTH |= dict.fromkeys(["false", "no", "n", "f", "0", "0.0"], False)
_GAP = 1e-7  # of Turnbull's log-likelihood per run from its maximum


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Observed(Record):
    """One experiment: runs that began at t = 0 from one start, all in the same environment.

    `times`, `switched`, `after` and `counts` are each a column, or one value for all rows. A row says that
    `counts` runs switched at `times`, or between `after` and `times`, or were still waiting at `times`.

    Parameters
    ----------
    times
        Numbers in the model's unit of time; or spans of time, with `unit`; or the result of
        `simulate.first_passage`, whose unswitched runs were still waiting at its `t_max`.
    switched
        False where the runs had not switched when they were last seen (right censoring).
    after
        The last look at which the runs had not yet switched (interval censoring). It is 0 before the first
        look, equal to `times` for a switch that was seen exactly, and ignored where `switched` is false.
    counts
        The number of runs in the row.
    parameters
        Values that are known to differ from the model's in this experiment, such as `{"dose": 2}`.
    start
        The counts at t = 0, if they differ from the model's.
    unit
        The real length of the model's unit of time, such as "1 h", if `times` and `after` are spans of time.

    Examples
    --------
    Of 100 cells, 12 had switched by a look at t = 10, 30 more by t = 20, and the others never did:

    >>> Observed([10, 20, 20], switched=[True, True, False], after=[0, 10, 20], counts=[12, 30, 58])
    Observed(100 runs: 42 switched between looks, 58 still waiting; up to t=20, env=None)
    """

    times: Floats
    switched: Bools
    after: Floats
    counts: Floats
    env: Environment | None
    parameters: dict[str, float]
    start: int | Mapping[str, int] | None

    def __init__(
        self,
        times: Any,
        *,
        switched: ArrayLike = True,
        after: ArrayLike | None = None,
        counts: ArrayLike = 1,
        env: Environment | None = None,
        parameters: Mapping[str, float] | None = None,
        start: int | Mapping[str, int] | None = None,
        unit: str | datetime.timedelta | None = None,
    ) -> None:
        forcing_of(env)
        if hasattr(times, "t_max"):  # a FirstPassage
            if switched is not True or after is not None:
                raise TypeError("Simulated runs know which have switched; leave out switched and after.")
            times, switched = np.minimum(times.times, times.t_max), times.switched
        given = {"times": times, "switched": switched, "after": after, "counts": counts}
        columns = _side_by_side({name: column for name, column in given.items() if column is not None})
        flags = _flags(columns["switched"])
        begins = ends = _times("times", columns["times"], unit)
        if after is not None:  # a row that has not switched may hold anything there
            labels = after.index if isinstance(after, pd.Series) else None
            looks = pd.Series(flat_column("after", columns["after"]), labels).astype(object).where(flags, 0)
            begins = np.where(flags, _times("after", looks.infer_objects(), unit), ends)
        weights = numbers_in("counts", columns["counts"])
        for name, values, bad, cause in [
            ("times", ends, ends < 0, "is negative; count time from the start of the runs"),
            ("after", begins, begins < 0, "is negative; it is 0 for a switch before the first look"),
            ("after", begins, begins > ends, "is later than its row's time; give the look before the switch"),
            ("counts", weights, (weights < 0) | (weights % 1 != 0), "is not a whole number of runs, >= 0"),
        ]:
            for i in np.flatnonzero(bad)[:1]:
                raise ValueError(f"{row_name(name, columns[name], i)}={values[i]:.10g} {cause}.")
        if not weights.any():
            raise ValueError("There are no runs in these data; give at least one row with a count above 0.")
        if parameters is not None and not hasattr(parameters, "items"):
            raise TypeError(f'parameters={parameters!r} has no names; write it as in {{"dose": 2}}.')
        named = dict({} if parameters is None else parameters)
        self.__setstate__({"times": ends, "switched": flags, "after": begins, "counts": weights, "env": env})
        vars(self).update(
            parameters={name: number(name, x) for name, x in named.items()},
            start=dict(start) if isinstance(start, Mapping) else start,
            _labelled=times.copy() if isinstance(times, pd.Series) else None,
        )

    def survival(self, t: ArrayLike) -> Any:
        """The share of the runs that had not switched by the times t, estimated with no model.

        This is the Kaplan–Meier estimate, or Turnbull's where intervals overlap. A switch between two looks
        shows at the later one.
        """
        times = finite_array("t", t)
        steps, left = self._curve
        shares = left[np.searchsorted(steps, times, side="right")]
        return shares if times.ndim else float(shares)

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        seen = self.counts > 0
        return _turnbull(self.times[seen], self.after[seen], self.switched[seen], self.counts[seen])

    @cached_property
    def _switches(self) -> Ints:
        """The rows in which some runs switched."""
        return np.flatnonzero(self.switched & (self.counts > 0))

    def _row(self, i: int) -> str:
        """How an error names a row."""
        return f"{row_name('times', vars(self)['_labelled'], i)}={self.times[i]:.10g}"

    def __repr__(self) -> str:
        between = self.after < self.times
        kinds = {
            "seen to switch": self.switched & ~between,
            "switched between looks": between,
            "still waiting": ~self.switched,
        }
        parts = [f"{self.counts[rows].sum():,.0f} {kind}" for kind, rows in kinds.items() if rows.any()]
        runs = f"{self.counts.sum():,.0f} runs: {', '.join(parts)}"
        known = f", parameters={self.parameters}" if self.parameters else ""
        known += "" if self.start is None else f", start={self.start}"
        return f"Observed({runs}; up to t={self.times.max():.6g}, env={self.env!r}{known})"


def experiments_in(data: Any) -> tuple[Observed, ...]:
    several = tuple(data) if isinstance(data, list | tuple) else (data,)
    if not several or not all(isinstance(each, Observed) for each in several):
        raise TypeError("data is neither an Observed nor a list of them; give ps.Observed(times, ...).")
    return several


def _side_by_side(given: dict[str, Any]) -> dict[str, Any]:
    """The columns, once it is certain which of their rows belong together."""
    lengths = {name: len(x) for name, x in given.items() if is_list_like(x) and isinstance(x, Sized)}
    rows = common_length(lengths)
    labelled = [(name, x.index) for name, x in given.items() if isinstance(x, pd.Series | pd.DataFrame)]
    for name, labels in labelled[1:]:
        if not labels.equals(labelled[0][1]):
            raise ValueError(
                f"{labelled[0][0]} and {name} have different row labels, as when only one of them was "
                "sorted or filtered. Take both from one table, or pair them by position with .to_numpy()."
            )
    return {name: x if name in lengths else np.full(rows, x) for name, x in given.items()}


def _times(name: str, column: Any, unit: str | datetime.timedelta | None) -> Floats:
    entries = pd.Series(flat_column(name, column))
    for i in np.flatnonzero(entries == np.inf)[:1]:
        raise ValueError(
            f"{row_name(name, column, i)} is infinite; for a run that never switched, give the time at "
            "which it was last seen, with switched=False in that row."
        )
    if unit is None and not any(isinstance(entry, datetime.date | datetime.timedelta) for entry in entries):
        return numbers_in(name, column)
    spans = moments_in(name, entries.astype(object).mask(entries == 0, pd.Timedelta(0)))
    if spans.dtype.kind != "m":
        raise ValueError(f"{name} holds dates; subtract the date at which the runs began, and give unit=.")
    if unit is None:
        raise ValueError(f'{name} holds spans of time; say how long one unit is, as in unit="1 h".')
    return np.asarray(spans.dt.total_seconds() / span("unit", unit).total_seconds(), np.float64)


def _flags(column: Any) -> Bools:
    entries = flat_column("switched", column).tolist()
    flags = [_TRUTH.get(str(entry).strip().lower()) for entry in entries]
    if None in flags:
        i = flags.index(None)
        raise ValueError(
            f"{row_name('switched', column, i)}={entries[i]!r} is neither true nor false; give "
            'True or False, 1 or 0, yes or no, or a test such as table["state"] == "on".'
        )
    return np.array(flags, dtype=np.bool_)


def _turnbull(times: Floats, after: Floats, switched: Bools, counts: Floats) -> tuple[Floats, Floats]:
    """The times at which the survival drops, and its value before the first and after each.

    Each row says that its runs switched in some range of the times at which any switch was seen, or later
    than all of them. Turnbull's estimate gives those times the masses that maximise Σ counts · ln(mass of the
    row's range). If no ranges of switches overlap, that is Kaplan and Meier's product. Otherwise the usual
    iteration crawls as masses tend to 0, so SciPy's bounded quasi-Newton method climbs the rest of the way.
    """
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
