"""A measured environment."""

import datetime
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._support import Floats, Keyed, Record, number, require_among, warn_caller
from .base import Coupling, Environment, checked_influence
from .signal import Signal, piecewise
from .spelling import common_length, numbers_in, row_name

if TYPE_CHECKING:  # it needs pandas, which is loaded only for dates
    from .calendar import Calendar

Span = str | datetime.timedelta | np.timedelta64
_ROUNDING = 1e-9  # a table whose span is within this share of its period covers the period exactly


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Tabulated(Record, Environment, Keyed):
    """A measured φ, linear between its samples.

    With a `period`, the series repeats, and its last sample is joined to the first of the next period.
    With `period=None` it happens once, and φ is 0 before and after. `times` and `values` are lists, arrays
    or pandas columns; the times must increase, but need not be evenly spaced.

    Parameters
    ----------
    times
        Numbers in the model's unit of time; or, with `unit`, dates or spans of time.
    period
        A number in the model's unit; or, with `unit`, a span such as "365 days".
    unit
        The real length of the model's unit of time, such as "20 days", "90 min" or a Timedelta. A year is
        365.25 days, and a month a twelfth of that.
    origin
        The date at which the runs start. By default, the first date; in a sum, the first of all its tables.
    interpolation
        "linear", or "previous" for steps: each value holds until the next sample.
    after
        For a table that happens once: "zero", or "hold" to keep its last value for ever.
    """

    times: Floats
    values: Floats
    period: float | None
    coupling: str | Coupling
    on: str | None
    interpolation: str
    after: str
    _calendar: "Calendar | None" = field(init=False, repr=False)

    def __init__(
        self,
        times: ArrayLike,
        values: ArrayLike,
        *,
        period: float | Span | None,
        coupling: str | Coupling = "additive",
        on: str | None = None,
        interpolation: str = "linear",
        after: str = "zero",
        unit: Span | None = None,
        origin: str | datetime.date | np.datetime64 | None = None,
    ) -> None:
        given, calendar = times, None
        if unit is not None or origin is not None or isinstance(period, Span):
            from .calendar import on_calendar

            times, period, calendar = on_calendar(times, period, unit, origin)
        period = None if period is None else number("period", period, above=0)
        interpolation, after = (str(word).strip().lower() for word in (interpolation, after))
        require_among(interpolation, ["linear", "previous"], f"interpolation={interpolation!r} is unknown")
        require_among(after, ["zero", "hold"], f"after={after!r} is unknown")
        if after == "hold" and period is not None:
            raise ValueError('after="hold" is for a table that happens once; give period=None, or omit it.')
        times, values = numbers_in("times", times), numbers_in("values", values)
        coupling, on = checked_influence(coupling, on)
        state = {"times": times, "values": values, "period": period, "coupling": coupling, "on": on}
        self.__setstate__(state | {"interpolation": interpolation, "after": after, "_calendar": calendar})
        self._check_samples(given)
        if period is not None:
            self._check_period(given, period)

    def _check_samples(self, given: ArrayLike) -> None:
        """That they describe one function of time. `given` is the column of times as the user knows it."""
        t, rows = self.times, common_length({"times": len(self.times), "values": len(self.values)})
        if rows < 2:
            raise ValueError(f"times has {rows} row{'s' * (rows != 1)}; give at least 2 samples.")
        for i in np.flatnonzero(np.diff(t) <= 0) + 1:
            pair = t[i - 1 : i + 1]
            before, here = self._calendar.moments(pair) if self._calendar else (f"{x:.10g}" for x in pair)
            if t[i] == t[i - 1]:
                raise ValueError(
                    f"{row_name('times', given, i)}={here} repeats the time before it. For a step, keep only "
                    'the row with the new value and give interpolation="previous", which holds each value '
                    "until the next; if the others are to be joined by lines, move the first of the two a "
                    "little earlier. Average only what are repeated measurements."
                )
            order = "The table is newest first; sort" if t[0] == t.max() else "Sort"
            raise ValueError(
                f"{row_name('times', given, i)}={here} is out of order, after {before}. {order} the rows by "
                "time, as with table.sort_values(...)."
            )
        if self.period is None and t[0] < 0:
            raise ValueError(f"times[0]={t[0]:g} is before the runs start; shift the table to times >= 0.")

    def _check_period(self, given: ArrayLike, period: float) -> None:
        t, phi, length = self.times, self.values, np.ptp(self.times)
        for i in np.flatnonzero(t - t[0] > period * (1 + _ROUNDING)):
            raise ValueError(
                f"The times span {length:.10g}, more than period={period:.10g}, from "
                f"{row_name('times', given, i)}={t[i]:.10g} on; give one period of samples, in its unit."
            )
        if length >= period - 1e-14 * np.abs(t).max() and not self._repeats_first_sample(period):
            earlier = t[0] + period - min(1e-6 * period, (t[0] + period - t[-2]) / 2)
            raise ValueError(
                f"{row_name('times', given, len(t) - 1)}={t[-1]:.10g} is one period after the first time, "
                f"but its value {phi[-1]:g} is not the first value, {phi[0]:g}; drop that row, or for a "
                f"jump, move it to {earlier:.15g}."
            )
        few_steps = self.interpolation == "previous" and len(t) < 5  # as in a dose, and then a long rest
        if (share := length / period) < 0.25 and not few_steps:
            warn_caller(
                f"The samples cover only {100 * share:.2g}% of period={period:.6g}. Are the times and the "
                "period in the same unit? If so, add a sample late in the period to say what φ does there."
            )

    def _repeats_first_sample(self, period: float) -> bool:
        same_value = abs(self.values[-1] - self.values[0]) <= 1e-6 * np.abs(self.values).max()
        return bool(same_value and np.ptp(self.times) >= period * (1 - _ROUNDING))

    def time_of(self, when: Any) -> Any:
        """The model's time at a date, or in a span such as "1 year"; or an array for a column of either."""
        if self._calendar is None:
            raise ValueError("This table's times were given as numbers, so it knows no dates; give it unit=.")
        return self._calendar.time_of(when)

    def replace(self, **changes: Any) -> Self:
        """A copy with some arguments changed. A table of dates keeps its `unit` and `origin`, unless told."""
        if (calendar := self._calendar) is None:
            return super().replace(**changes)
        given = {"times": self.times, "period": self.period} | changes
        numeric = np.asarray(given["times"]).dtype.kind in "iuf"
        if numeric and not isinstance(given["period"], Span) and not changes.keys() & {"unit", "origin"}:
            copy = super().replace(**changes)
            vars(copy).update(_calendar=calendar)
            return copy
        if numeric:
            given["times"] = calendar.moments(given["times"])
        if "period" not in changes and self.period is not None:
            given["period"] = calendar.span(self.period)
        return super().replace(**{"unit": calendar.unit, "origin": calendar.origin} | given)

    def _lined_up(self, parts: tuple[Environment, ...]) -> Environment:
        if (own := self._calendar) is None:
            return self
        shared = own.shared_with([x._calendar for x in parts if isinstance(x, Tabulated) and x._calendar])
        if shared is own:
            return self
        times = self.times + shared.time_of(own.origin)
        if self.period is None and times[0] < 0:
            raise ValueError(
                f"Runs start at another table's origin ({shared}), which is after this one's first date, "
                f"{own.moments(self.times[:1])[0]}; leave out the rows before it."
            )
        moved = self.replace(times=times)
        vars(moved).update(_calendar=shared._replace(chosen=False))
        return moved

    @cached_property
    def mean(self) -> float:
        """The average of φ over a period, or over the table if it happens once.

        A periodic φ with a non-zero mean shifts the barrier, which is easily taken for a seasonal effect.
        """
        return float(self._signal.areas[-1] / (self.period or np.ptp(self.times)))

    @cached_property
    def _signal(self) -> Signal:
        times, values = self.times, self.values
        if self.period is not None and not self._repeats_first_sample(self.period):  # close the cycle
            times, values = np.append(times, times[0] + self.period), np.append(values, values[0])
        slopes = np.diff(values) / np.diff(times) * (self.interpolation == "linear")
        if self.period is None:
            held = values[-1] if self.after == "hold" else 0.0
            return piecewise([0, *times, math.inf], [0, *values[:-1], held], [0, *slopes, 0])
        starts = times[:-1] % self.period
        order = np.argsort(starts, kind="stable")
        last = order[-1]  # the piece that runs over the period's end, and so also begins it
        at_zero = values[last] + slopes[last] * (self.period - starts[last])
        edges = [0, *starts[order], self.period]
        return piecewise(edges, [at_zero, *values[order]], [slopes[last], *slopes[order]])

    def _phi(self, t: Floats) -> Floats:
        """With the last sample, at which the signal has already dropped to 0."""
        is_last = (t == self.times[-1]) & (self.period is None) & (self.interpolation == "linear")
        return np.where(is_last, self.values[-1], self._signal.at(t))

    def _key(self) -> tuple[object, ...]:
        options = self.period, self._influence, self.interpolation, self.after
        return self.times.tobytes(), self.values.tobytes(), *options

    def __repr__(self) -> str:
        largest, end, last = np.abs(self.values).max(), self.times[-1], self.values[-1]
        text = super().__repr__().removesuffix(")")
        unused = ", coupling='additive'" if self.on else ", on=None"
        for default in (unused, ", interpolation='linear'", ", after='zero'"):
            text = text.replace(default, "")
        if self._calendar:
            text += f", {self._calendar}"
        text += f", mean={0 if abs(self.mean) < 1e-14 * largest else self.mean:.4g}"
        if self.period is None and self.after == "zero" and abs(last) > 1e-9 * largest:
            text += f'; φ is 0 after t={end:.6g}, and after="hold" would keep it at {last:.4g}'
        return text + ")"


def warn_if_unseen(env: Environment | None, last: float) -> None:
    """Warn of a table whose times are probably mistaken: `last` is the latest that is asked about."""
    for part in getattr(env, "_parts", ()):
        if isinstance(part, Tabulated) and part.period is None and 0 < last <= part.times[0]:
            warn_caller(
                f"The table begins at t={part.times[0]:.6g}, after the last time asked for, t={last:.6g}, "
                "so it has no effect. Check the origin and the unit of its times."
            )
