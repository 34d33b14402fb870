"""From dates and spans of time, as objects or as text, to the model's time."""

import contextlib
import datetime
import re
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from .._support import Floats, warn_caller
from .spelling import MONTHS, date_parts, flat_column, is_date, is_missing, is_number, plain, row_name

_DAYS_IN = {"year": 365.25, "yr": 365.25, "month": 365.25 / 12, "week": 7.0}
_LONG_SPAN = re.compile(rf"(\d*\.?\d*) *({'|'.join(_DAYS_IN)})s?", re.I)
_MIDNIGHT = re.compile(r"^24:00(:00)?(?![\d:])")  # the end of a day, as loggers write it
_ORDERS = {
    "dayfirst=True": ("day", "month", "year"),
    "dayfirst=False": ("month", "day", "year"),
    "yearfirst=True": ("year", "month", "day"),
}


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

    def time_of(self, when: Any) -> Any:
        single = np.ndim(when) == 0
        times = self.times(moments_in("when", [when] if single else when))
        return float(times[0]) if single else times

    def times(self, moments: "pd.Series[Any]") -> Floats:
        if moments.dtype.kind == "M":
            if self.origin is None:
                raise ValueError("when is a date, and this table has none; give a span such as '30 days'.")
            if self.origin.tz is None or moments.dt.tz is None:
                moments = moments.dt.tz_localize(self.origin.tz)
            moments = moments - self.origin
        return np.asarray(moments.dt.total_seconds() / self.unit.total_seconds(), np.float64)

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
    numbers = calendar.times(moments)
    if period is None and origin is not None:
        if numbers.min() < 0:
            raise ValueError(
                f"origin={origin!r} is after the first date, {moments.min()}; runs start at the origin, so "
                "leave out the rows before it."
            )
        if numbers.min() > 2 * np.ptp(numbers) and (moments.min() - first) > pd.Timedelta(days=366):
            warn_caller(
                f"The table begins {numbers.min():.4g} units of time after origin={origin!r}, and φ is 0 "
                "until then. Leave origin out to start the runs at the first date."
            )
    if isinstance(period, str | datetime.timedelta | np.timedelta64):
        period = span("period", period) / calendar.unit
    return numbers, period, calendar


def span(name: str, given: Any) -> pd.Timedelta:
    """A positive length of time. A year is 365.25 days, and a month a twelfth of that."""
    length = _span_or_none(given)
    if length is None or not length > pd.Timedelta(0):
        raise ValueError(f'{name}={given!r} is no length of time; write it as in "90 min" or "1 year".')
    return length


def _span_or_none(given: Any) -> pd.Timedelta | None:
    with contextlib.suppress(ValueError, OverflowError):
        if isinstance(given, str) and (long := _LONG_SPAN.fullmatch(given.strip())):
            return pd.Timedelta(seconds=round(float(long[1] or 1) * _DAYS_IN[long[2].lower()] * 86400))
        # pandas would take a bare number for nanoseconds, and "1,5 h" for 15 hours.
        spelled = isinstance(given, str) and not is_number(given.strip()) and not re.search(r"\d,\d", given)
        if spelled or isinstance(given, datetime.timedelta | np.timedelta64):
            return cast(pd.Timedelta, pd.Timedelta(given))
    return None


def moments_in(name: str, given: Any) -> "pd.Series[Any]":
    """A column of dates, or one of spans."""
    column = flat_column(name, given)
    if column.dtype.kind in "Mm" and not np.isnat(column).any():
        return pd.Series(column)
    found: dict[int, Any] = {}
    texts = {}
    for i, entry in enumerate(column):
        text = plain(str(entry).strip())
        if is_missing(text):
            raise ValueError(f"{row_name(name, given, i)} is missing; drop its row, as with table.dropna().")
        if isinstance(entry, datetime.date | np.datetime64 | pd.Period):
            found[i] = entry.start_time if isinstance(entry, pd.Period) else pd.Timestamp(entry)
        elif is_date(text):
            texts[i] = text
        elif (length := _span_or_none(entry)) is not None:
            found[i] = length
        else:
            raise ValueError(
                f"{row_name(name, given, i)}={text} is neither a date nor a span of time. Numbers are in the "
                "model's unit and need no unit=; for counts of days, give pd.to_timedelta(column, unit='D')."
            )
    if texts:
        advice = 'Write it as in "2019-02-28", or convert it with pd.to_datetime(..., dayfirst=...).'
        found |= dates_of(texts, "", lambda i: f"{texts[i]!r} in {name}, row {i}", advice)
    moments = pd.Series([found[i] for i in range(len(column))])
    if moments.dtype.kind not in "Mm":
        raise ValueError(f"{name} is empty, or mixes dates, spans of time or time zones; give one kind.")
    return moments


def dates_of(texts: dict[Any, str], order: str, where: Callable[[Any], str], advice: str) -> dict[Any, Any]:
    """The dates that these texts spell, under the same keys. Those with a time zone are given in UTC.

    `order` is the argument of `read_table` that says how to read 01/02/03, such as "dayfirst=True". If it is
    empty the texts must show it; or else an error says `where` one of them is, and gives the `advice`.
    """
    dates = {key: date_parts(text) for key, text in texts.items()}
    in_digits = {key: date for key, date in dates.items() if "mark" in date}
    if in_digits and not order:
        order = _order_shown(in_digits, where, advice)
    for date in in_digits.values():
        date.update(zip(_ORDERS[order], (date["day"], date["month"], date["year"]), strict=True))
    local = [key for key, date in dates.items() if "zone" not in date]
    if 0 < len(local) < len(dates):
        raise ValueError(f"The date {where(local[0])}, has no time zone, and others have; give all or none.")
    standard = pd.Series(map(_iso, dates.values()), index=list(dates))
    found = pd.to_datetime(standard, format="mixed", errors="coerce", utc=not local)
    for key in found.index[found.isna()]:
        how = f" with {order}" if key in in_digits else ""
        raise ValueError(f"The date {where(key)}, does not exist{how}; correct it.")
    if any(len(date["year"]) < 4 for date in dates.values()):
        warn_caller("Years of two digits were taken to lie from 1969 to 2068.")
    next_day = [1 if _MIDNIGHT.match(date.get("time", "")) else 0 for date in dates.values()]
    return (found + pd.to_timedelta(next_day, unit="D")).dt.as_unit("us").to_dict()


def _order_shown(dates: dict[Any, dict[str, str]], where: Callable[[Any], str], advice: str) -> str:
    """Day, month and year are never guessed. Until the order is known, "day" is only the first number."""
    first, second, last = np.array([[x["day"], x["month"], x["year"]] for x in dates.values()], int).T
    dots = all(date["mark"] == "." for date in dates.values())
    short = all(len(date["day"]) == len(date["year"]) == 2 for date in dates.values())
    telling = list(dates)[np.argmax(first != second)]
    # With dots the day is first, unless that makes the years change faster than the days.
    usual = dots and len(set(first)) >= len(set(last))
    if short and second.max() <= 12 and 1 <= last.min() <= last.max() <= 31 and not usual:
        raise ValueError(f"The date {where(telling)} may begin with its day, its month or its year. {advice}")
    if max(first.max(), second.max()) <= 12 and not dots and (first != second).any():
        raise ValueError(f"The date {where(telling)} is ambiguous: no other tells day from month. {advice}")
    return "dayfirst=False" if first.max() <= 12 < second.max() else "dayfirst=True"


def _iso(date: dict[str, str]) -> str:
    """In the standard form. pandas would swap the parts of an impossible date, so that one is left empty."""
    year, month, day = int(date["year"]), date["month"].lower(), int(date.get("day", 1))
    if len(date["year"]) < 4:
        year += 1900 if year >= 69 else 2000
    number = MONTHS.index(month) + 1 if month in MONTHS else int(month)
    time = _MIDNIGHT.sub("00:00", date.get("time", "")).replace(",", ".")
    return f"{year:04}-{number:02}-{day:02} {time}".strip() if number <= 12 and day <= 31 else ""
