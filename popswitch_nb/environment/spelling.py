"""How numbers, dates and missing values are spelled, in a file's cell or in a column that a user gives."""

import contextlib
import datetime
import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._support import Floats


def _number(mark: str, other: str) -> re.Pattern[str]:
    """Thousands are set apart by the other mark, a space or an apostrophe; in India, as in 12,34,567."""
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|[1-9]\d?(?:{other}\d\d)+{other}\d{{3}})"
    digits = rf"(?:{whole}(?:{mark}\d+|\.(?<={mark}))?|{mark}\d+)"
    return re.compile(rf"[-+]?(?:{digits}(?:e[-+]?\d+)?|inf(?:inity)?)", re.I | re.A)


NUMBER = {".": _number(r"\.", ","), ",": _number(",", r"\.")}
"""A number, for each decimal mark."""
NEARLY_A_NUMBER = re.compile(r"[<>≤≥~≈=±]* ?[-+]?\d[\d.,]* ?[^\d.,]{0,8}")
"""Such as >100, 4.5 h or 100+."""
SPAN = re.compile(r"(?:(?P<days>\d+) days?,? )?\d+:\d\d:\d\d(?:\.\d+)?")
_MISSING = re.compile(
    r"(?-i:(?!N[ad]$))"  # sodium and neodymium
    r"(?:[-.?*]*|n\.?/?[ad]\.?|nan|nat|null|none|missing|<na>|#(?:n/a|nv|value!|div/0!|num!|ref!))",
    re.I,
)

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_MONTH = rf"(?P<month>{'|'.join(MONTHS)})(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_YEAR = r"(?<!\d)(?P<year>\d{4}|\d\d)"
_CLOCK = r"\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]m)?(?P<zone> ?(?:z|utc|gmt|[-+]\d\d(?::?\d\d)?))?"
_FORMS = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)(?:[-/.](?P<day>\d\d?)|$)",  # 2019-01-31
    rf"(?P<day>\d\d?)(?P<mark>[-/.]) ?(?P<month>\d\d?)[-/.] ?{_YEAR}",  # 31.01.19, or in another order
    r"(?P<month>\d\d?)[-/.] ?(?P<year>\d{4})",  # 01/2019
    r"(?P<year>(?:18|19|20|21)\d\d)(?P<month>0[1-9]|1[0-2])(?P<day>0[1-9]|[12]\d|3[01])$",  # 20190131
    rf"{_DAY}[- /]?{_MONTH},?[- /]?{_YEAR}",  # 31 Jan 2019
    rf"{_MONTH}(?:[- ]{_DAY},?[- /]?|[- ](?=\d{{4}})){_YEAR}",  # Jan 31, 2019; or Jan 2019
    rf"(?P<year>\d{{4}})[- ]{_MONTH}(?:[- ]{_DAY})?",  # 2019 Jan 31
)
_DATES = [re.compile(rf"{_WEEKDAY}{form}(?:(?:,? +|t)(?P<time>{_CLOCK}))?", re.I) for form in _FORMS]
_TIME = re.compile(rf"{_CLOCK}|{SPAN.pattern}", re.I)

_PLAIN = str.maketrans({"−": "-", "–": "-", "—": "-", "\xa0": " ", "\u202f": " ", "\u2009": " "})
_PLAIN |= {0xFEE0 + code: chr(code) for code in range(0x21, 0x7F)}  # the full-width forms


def plain(cell: str) -> str:
    """With the minus signs, spaces and digits as a keyboard has them."""
    return cell if cell.isascii() else cell.translate(_PLAIN)


def date_parts(cell: str) -> dict[str, str]:
    """The year and the month, and perhaps the day, time and zone; nothing if the cell is not a date.

    There is also a `mark` if day, month and year are all digits, and may really stand in another order.
    """
    for form in _DATES:
        if match := form.fullmatch(cell):
            return {part: text for part, text in match.groupdict().items() if text}
    return {}


def is_number(cell: str) -> bool:
    return bool(NUMBER["."].fullmatch(cell) or NUMBER[","].fullmatch(cell))


def is_date(cell: str) -> bool:
    return not is_number(cell) and bool(date_parts(cell))


def is_value(cell: str) -> bool:
    """Whether a cell holds a number, a date, a time of day or a span of time."""
    cell = plain(cell)
    return bool(is_number(cell) or date_parts(cell) or _TIME.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(plain(cell)))


# Columns that a user gives. Errors name the row and the cause.

_MOMENT = datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64


def flat_column(name: str, given: ArrayLike) -> NDArray[Any]:
    if np.ma.isMaskedArray(given):  # NumPy would read the fill values under the mask
        given = np.where(np.ma.getmaskarray(given), np.array(None), np.ma.getdata(given))
    # A list keeps its entries as they are: NumPy would make text of the 0 in [0, "1 h"].
    column = np.asarray(given, dtype=None if hasattr(given, "dtype") else object)
    if column.ndim == 0 or column.shape[1:] not in ((), (1,)):
        raise ValueError(f"{name} has shape {column.shape}; give one flat list, array or pandas column.")
    return column.ravel()


def numbers_in(name: str, given: ArrayLike) -> Floats:
    """A copy of a column as finite floats."""
    column = flat_column(name, given)
    if column.dtype.kind in "biuf" and np.isfinite(column).all():
        return column.astype(np.float64)
    numbers = np.full(len(column), math.nan)
    for i, entry in enumerate(column):
        text = plain(str(entry).strip())
        with contextlib.suppress(ValueError):
            numbers[i] = float(entry if isinstance(entry, bool | np.bool_ | np.floating) else text)
        if not math.isfinite(numbers[i]) or isinstance(entry, _MOMENT):
            shown = repr(str(entry)) if isinstance(entry, str) else entry
            raise ValueError(f"{row_name(name, given, i)}={shown} {_why_no_number(entry, text)}.")
    return numbers


def _why_no_number(entry: Any, text: str) -> str:
    if is_missing(text):
        return "is missing; fill it in, or drop its row, as with table.dropna()"
    if isinstance(entry, _MOMENT) or is_date(text):
        return (
            "is a date or a time span; for a table's times, give the real length of the model's unit of "
            'time, as in unit="30 days". Elsewhere, convert to numbers: dates = pd.to_datetime(column); '
            "(dates - dates.min()) / pd.Timedelta(days=30)"
        )
    if not isinstance(entry, str):
        return "is not a finite real number; correct it, or drop its row"
    if "," in text and is_number(text):
        return 'is text with a comma; read the file with ps.read_table, with decimal="," for a decimal comma'
    return "is text, not a number; remove headers, units and remarks from the column"


def common_length(lengths: dict[str, int]) -> int:
    """The number of rows in the columns of these names and lengths. With no column, there is one row."""
    first, rows = next(iter(lengths.items()), ("", 1))
    for name, length in lengths.items():
        if length != rows:
            raise ValueError(
                f"{first} has {rows} rows and {name} has {length}, so row {min(rows, length)} has no "
                "partner; give columns of the same length."
            )
    return rows


def row_name(name: str, given: Any, i: int | np.integer) -> str:
    """A row as its owner would look it up: by its label too, if pandas has another one for it."""
    label = given.index[i] if hasattr(given, "iloc") else i
    return f"{name}[{i}]" + ("" if str(label) == str(i) else f" (index {label})")
