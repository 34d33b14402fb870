"""From dates and spans of time to the model's time."""

import contextlib
import datetime
import re
import warnings
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._support import Floats, warn_caller
from .samples import flat_column, row_name
from .spelling import dates_of, is_date, is_missing, is_number, plain

_DAYS_IN = {"year": 365.25, "yr": 365.25, "month": 365.25 / 12, "week": 7.0}
_LONG_SPAN = re.compile(rf"(\d*\.?\d*) *({'|'.join(_DAYS_IN)})s?", re.I)


class Calendar(NamedTuple):
    """What t = 0 and t = 1 mean. There is no origin if the times were given as spans."""

    origin: pd.Timestamp | None
    unit: pd.Timedelta
    chosen: bool
    """Whether the user gave the origin. If not, it gives way to another table's in a sum."""

    def shared_with(self, others: list["Calendar"]) -> "Calendar":
        """The calendar of this table in a sum: runs start at the chosen origin, or else at the first date."""
        for other in (other for other in others if other.unit != self.unit):
            raise ValueError(
                f"These tables disagree on the model's unit of time ({self} and {other}); give them one unit."
            )
        if self.origin is None:
            return self
        dated = [other for other in others if other.origin is not None]
        first = min(dated, key=lambda other: (not other.chosen, self.time_of(other.origin)))
        if not self.chosen:
            return first
        if self.time_of(first.origin):
            warn_caller(
                f"These tables were given different origins ({first} and {self}), so their dates do not line "
                "up: each origin is t = 0. To line them up, give one origin, or none."
            )
        return self

    def times(self, name: str, moments: "pd.Series[Any]") -> Floats:
        if moments.dtype.kind == "M":
            if self.origin is None:
                raise ValueError(f"{name} is a date, and this table has none; give a span such as '30 days'.")
            if self.origin.tz is None or moments.dt.tz is None:
                moments = moments.dt.tz_localize(self.origin.tz)
            moments = moments - self.origin
        return np.asarray(moments.dt.total_seconds() / self.unit.total_seconds(), np.float64)

    def time_of(self, when: Any) -> Any:
        single = np.ndim(when) == 0
        times = self.times("when", moments_in("when", [when] if single else when))
        return float(times[0]) if single else times

    def span(self, duration: float) -> datetime.timedelta:
        return datetime.timedelta(seconds=duration * self.unit.total_seconds())

    def moments(self, times: Any) -> list[Any]:
        spans = [self.span(time) for time in np.ravel(times).tolist()]
        return spans if self.origin is None else [self.origin + span for span in spans]

    def __str__(self) -> str:
        unit = str(self.unit).removesuffix(" 00:00:00").removeprefix("0 days ")
        origin = "" if self.origin is None else f", origin='{self.origin}'".replace(" 00:00:00'", "'")
        return f"unit='{unit}'{origin}"


def on_calendar(times: Any, period: Any, unit: Any, origin: Any) -> tuple[Floats, Any, Calendar]:
    """A table's times and period as numbers."""
    if unit is None:
        raise ValueError(
            "Dates and spans of time need unit=, the real length of the model's unit of time, as in "
            'unit="20 days"; or else give the times and the period as numbers, with no origin.'
        )
    moments = moments_in("times", times)
    first = moments.min() if moments.dtype.kind == "M" else None
    if origin is not None:
        given = moments_in("origin", [origin]).iloc[0]
        if first is None or not isinstance(given, pd.Timestamp):
            raise ValueError(f"origin={origin!r} is for times that are dates, and must be a date itself.")
        first = given.tz_localize(first.tz) if given.tz is None or first.tz is None else given
    calendar = Calendar(first, span("unit", unit), chosen=origin is not None)
    numbers = calendar.times("times", moments)
    for i in np.flatnonzero(np.diff(numbers) < 0)[:1] + 1:
        order = "The table is newest first" if numbers[0] == numbers.max() else "Its rows are out of order"
        raise ValueError(
            f"{row_name('times', times, i)}={moments[i]} is out of order, after {moments[i - 1]}. {order}; "
            "sort it by time, as with table.sort_values(...)."
        )
    if period is None and origin is not None:
        if numbers.min() < 0:
            raise ValueError(
                f"origin={origin!r} is after the first date, {moments.min()}; runs start at the origin, so "
                "leave out the rows before it."
            )
        if numbers.min() > 2 * np.ptp(numbers) and (moments.min() - first) > pd.Timedelta(days=366):
            warnings.warn(
                f"The table begins {numbers.min():.4g} units of time after origin={origin!r}, and φ is 0 "
                "until then. Leave origin out to start the runs at the first date.",
                stacklevel=3,
            )
    if isinstance(period, str | datetime.timedelta | np.timedelta64):
        period = span("period", period) / calendar.unit
    return numbers, period, calendar


def span(name: str, given: Any) -> pd.Timedelta:
    """A positive length of time. A year is 365.25 days, and a month a twelfth of that."""
    length = _span_or_none(given)
    if length is None or length <= pd.Timedelta(0):
        raise ValueError(
            f'{name}={given!r} is no length of time; write it as in "20 days", "90 min" or "1 year".'
        )
    return length


def _span_or_none(given: Any) -> pd.Timedelta | None:
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(given, str) and (long := _LONG_SPAN.fullmatch(given.strip())):
            return pd.Timedelta(seconds=round(float(long[1] or 1) * _DAYS_IN[long[2].lower()] * 86400))
        # pandas would take a bare number for nanoseconds, and "1,5 h" for 15 hours.
        spelled = isinstance(given, str) and not is_number(given.strip()) and not re.search(r"\d,\d", given)
        if (spelled or isinstance(given, datetime.timedelta | np.timedelta64)) and not pd.isna(
            length := pd.Timedelta(given)
        ):
            return cast(pd.Timedelta, length)
    return None


def moments_in(name: str, given: Any) -> "pd.Series[Any]":
    """A column of dates, or one of spans."""
    column = flat_column(name, given)
    if column.dtype.kind in "Mm" and not np.isnat(column).any():
        return pd.Series(column)
    entries = column if column.dtype.kind in "Mm" else column.tolist()
    found: dict[int, Any] = {}
    spelled = {}
    for i, entry in enumerate(entries):
        if pd.isna(entry) or (isinstance(entry, str) and is_missing(entry.strip())):
            raise ValueError(f"{row_name(name, given, i)} is missing; drop its row, as with table.dropna().")
        if isinstance(entry, str) and is_date(plain(entry.strip())):
            spelled[i] = plain(entry.strip())
        elif isinstance(entry, datetime.date | np.datetime64 | pd.Period):
            found[i] = entry.start_time if isinstance(entry, pd.Period) else pd.Timestamp(entry)
        elif (length := _span_or_none(entry)) is not None:
            found[i] = length
        else:
            raise ValueError(
                f"{row_name(name, given, i)}={entry!r} is neither a date nor a span of time. Numbers are in "
                "the "
                'model\'s unit and need no unit=; for counts of days, give pd.to_timedelta(column, unit="D").'
            )
    if spelled:
        notes: list[str] = []
        try:
            dates = dates_of(spelled, None, lambda i: f"{spelled[i]!r} in {name}, row {i}", notes)
        except ValueError as error:  # its last sentence may advise an argument that only read_table has
            advice = 'Write it as in "2019-02-28", or convert it with pd.to_datetime(..., dayfirst=...).'
            raise ValueError(re.sub(r"Give .*(dayfirst|read_table).*", advice, str(error))) from None
        found |= dict(zip(spelled, dates, strict=True))
        for note in set(notes):
            warnings.warn(note, stacklevel=4)
    moments = pd.Series([found[i] for i in range(len(entries))])
    if moments.dtype.kind not in "Mm":
        raise ValueError(f"{name} is empty, or mixes dates, spans of time or time zones; give one kind.")
    return moments
