"""Reading a measured series as people have it, with errors that name the row and the cause."""

import contextlib
import datetime
import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import Floats

_ROUNDING = 1e-9
"""A table whose span is within this share of its period covers the period exactly."""

_DATE = re.compile(r"\d{4}[-/]\d\d?([-/]\d\d?)?([ T].*)?|\d\d?[-/.]\d\d?[-/.]\d{2,4}( .*)?")
_MISSING = {"", "-", "na", "n/a", "nan", "nat", "none", "null", "<na>", "#n/a"}


def read_samples(
    times: ArrayLike, values: ArrayLike, period: float | None, *, named_as: Any
) -> tuple[Floats, Floats]:
    """Copies of the two columns as floats, once they are known to describe one function of time.

    `named_as` is the column of times as the user gave it, whose labels name a row.
    """
    t, phi = numbers_in("times", times), numbers_in("values", values)
    if len(t) != len(phi):
        raise ValueError(
            f"times has {len(t)} rows and values has {len(phi)}, so row {min(len(t), len(phi))} has no "
            "partner; give two columns of the same length."
        )
    if len(t) < 2:
        raise ValueError(f"times has {len(t)} row{'s' * (len(t) != 1)}; give at least 2 samples.")
    for i in np.flatnonzero(np.diff(t) <= 0)[:1] + 1:
        if t[i] == t[i - 1]:
            cause = (
                "repeats the time before it. For a step, keep only the row with the new value and give "
                'interpolation="previous", which holds each value until the next; if the others are to be '
                "joined by lines, move the first of the two a little earlier. Average only what are repeated "
                "measurements"
            )
        else:
            cause = f"is out of order, after {t[i - 1]:.10g}; sort the samples by time"
        raise ValueError(f"{row_name('times', named_as, i)}={t[i]:.10g} {cause}.")
    if period is None and t[0] < 0:
        raise ValueError(f"times[0]={t[0]:g} is before the runs start; shift the table to times >= 0.")
    if period is not None:
        _check_period(named_as, t, phi, period)
    return t, phi


def closes_period(t: Floats, phi: Floats, period: float) -> bool:
    """Whether the last sample is the first one over again."""
    return bool(
        t[-1] - t[0] >= period * (1 - _ROUNDING) and abs(phi[-1] - phi[0]) <= 1e-6 * np.abs(phi).max()
    )


def _check_period(given: ArrayLike, t: Floats, phi: Floats, period: float) -> None:
    for i in np.flatnonzero(t - t[0] > period * (1 + _ROUNDING))[:1]:
        raise ValueError(
            f"The times span {t[-1] - t[0]:.10g}, more than period={period:.10g}, from "
            f"{row_name('times', given, i)}={t[i]:.10g} on; give one period of samples, in the period's unit."
        )
    if t[-1] - t[0] >= period - 1e-14 * max(abs(t[0]), abs(t[-1])) and not closes_period(t, phi, period):
        earlier = t[0] + period - min(1e-6 * period, (t[0] + period - t[-2]) / 2)
        raise ValueError(
            f"{row_name('times', given, len(t) - 1)}={t[-1]:.10g} is one period after the first time, but "
            f"its value {phi[-1]:g} is not the first value, {phi[0]:g}; drop that row, or for a jump, move "
            f"it to {earlier:.15g}."
        )


def flat_column(name: str, given: ArrayLike) -> NDArray[Any]:
    if np.ma.isMaskedArray(given):  # NumPy would read the fill values under the mask
        given = np.where(np.ma.getmaskarray(given), np.array(None), np.ma.getdata(given))
    try:
        column = np.asarray(given)
    except ValueError:  # ragged
        column = np.asarray(given, dtype=object)
    if column.ndim == 2 and column.shape[1] == 1:
        column = column[:, 0]
    if column.ndim != 1:
        raise ValueError(f"{name} has shape {column.shape}; give one flat list, array or pandas column.")
    return column


def numbers_in(name: str, given: ArrayLike, *, named_as: Any = None) -> Floats:
    """A copy of a column as finite floats. Errors name rows by the labels of `named_as`, if that is given."""
    column = flat_column(name, given)
    if column.dtype.kind in "biuf" and np.isfinite(column).all():
        return column.astype(np.float64)
    numbers = np.empty(len(column))
    for i, entry in enumerate(column):
        try:
            numbers[i] = _number(entry)
        except ValueError as error:
            shown = repr(str(entry)) if isinstance(entry, str) else entry
            raise ValueError(
                f"{row_name(name, given if named_as is None else named_as, i)}={shown} {error}."
            ) from None
    return numbers


def _number(entry: Any) -> float:
    text = str(entry).strip().replace("−", "-")
    if text.lower() in _MISSING:
        raise ValueError("is missing; fill it in, or drop its row, as with table.dropna()")
    dated = isinstance(entry, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64)
    if dated or _DATE.fullmatch(text):
        raise ValueError(
            "is a date or a time span; for a table's times, give the real length of the model's unit of "
            "time, "
            'as in unit="30 days". Elsewhere, convert to numbers: dates = pd.to_datetime(column); '
            "(dates - dates.min()) / pd.Timedelta(days=30)"
        )
    with contextlib.suppress(ValueError):
        if math.isfinite(number := float(text)):
            return number
    if not isinstance(entry, str):
        raise ValueError("is not a finite real number; correct it, or drop its row")
    if re.fullmatch(r"[-+]?[\d.]*,[\d,.]+([eE][-+]?\d+)?", text):
        raise ValueError(
            'is text with a comma; read the file with ps.read_table, with decimal="," for a decimal comma'
        )
    raise ValueError("is text, not a number; remove headers, units and remarks from the column")


def row_name(name: str, given: Any, i: int) -> str:
    """A row as its owner would look it up: by its label too, if pandas has another one for it."""
    label = given.index[i] if hasattr(given, "iloc") else i
    return f"{name}[{i}]" + ("" if str(label) == str(i) else f" (index {label})")
