"""From a column of text to numbers, dates or spans of time. Each distinct spelling is looked at once."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._support import warn_caller
from ..environment.calendar import dates_of
from ..environment.spelling import NEARLY_A_NUMBER, NUMBER, SPAN, date_parts, is_missing, is_number, plain

_NINES = re.compile(r"-?9+(\.9+)?")
_DATE_NAME = re.compile(r"date\w*|datum|fecha|when|timestamp", re.I)
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DIGITS = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_SAY_THE_ORDER = "Give read_table dayfirst=True, dayfirst=False or yearfirst=True, or write it as 2019-02-28."


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark that most numbers show to be theirs, if any does."""
    votes = Counter[str]()
    for cell in map(plain, cells):
        if ("." in cell or "," in cell) and not (_AMBIGUOUS.fullmatch(cell) or _NINES.fullmatch(cell)):
            votes.update(mark for mark, number in NUMBER.items() if number.fullmatch(cell))
    return max(votes, key=votes.__getitem__, default=None)


@dataclass
class Column:
    """The cells under one name, their lines in the file, and what is known of how the file writes values."""

    name: str
    cells: Sequence[str]
    lines: list[int]
    decimal: str
    doubt: str
    """Where 1,200 may not be what `decimal` makes of it: "anywhere", "alone" in a column, or "nowhere"."""
    order: str
    """Of day, month and year; see `dates_of`."""
    missing: Collection[str | float]
    keep: Collection[str | float]

    def converted(self) -> "pd.Series[Any]":
        """A cell that gets no value is missing, and unless it is empty a warning counts it."""
        values = self._values(Counter(filter(None, self.cells)))
        if lost := [row for row, cell in enumerate(self.cells) if cell and cell not in values]:
            places = ", ".join(f"{self.cells[row]} in row {row} (line {self.lines[row]})" for row in lost[:3])
            count, more = f"{len(lost)} missing value{'s' * (len(lost) > 1)}", ", …" * (len(lost) > 3)
            warn_caller(
                f"Column {self.name!r} has {count}: {places}{more}. Fill in, or drop the rows with "
                f"table.dropna(subset=[{self.name!r}])."
            )
        return pd.Series(self.cells, dtype=object, name=self.name).map(values)

    def _where(self, cell: str) -> str:
        """A cell as its owner would look it up."""
        return f"{cell!r} in column {self.name!r}, line {self.lines[self.cells.index(cell)]}"

    def _values(self, counts: Counter[str]) -> dict[str, Any]:
        """Numbers or dates, if half of the cells or most of the distinct ones are such; and else text."""
        uncoded = [cell for cell in counts if {cell.lower(), plain(cell).lower()}.isdisjoint(self.missing)]
        present = {cell: plain(cell) for cell in uncoded if not is_missing(cell)}
        spans = [SPAN.fullmatch(text) for text in present.values()]
        if all(spans) and any(span and span["days"] for span in spans):
            return {cell: pd.Timedelta(text.replace(",", "")) for cell, text in present.items()}

        numbers, dates = {}, []
        for cell, text in present.items():
            if NUMBER[self.decimal].fullmatch(text):
                numbers[cell] = float(text.translate(_DIGITS[self.decimal]))
            elif _NINES.fullmatch(text):  # a code such as -99.99 keeps its point among decimal commas
                numbers[cell] = float(text)
            elif not is_number(text) and date_parts(text):
                dates.append(cell)
        if not _holds_values(present, {*numbers, *dates}, counts) or _are_labels(numbers):
            if {cell.lower() for cell in self.cells} <= {"true", "false"}:
                return {cell: cell.lower() == "true" for cell in counts}
            return {cell: cell for cell in uncoded}  # here "none" and "-" are words like any other

        for cell in self._codes(numbers, counts):
            del numbers[cell], present[cell]
        compact = [cell for cell in numbers if not _NINES.fullmatch(cell)]  # 99999999 is then a stray cell
        if len(compact) > 1 and all(cell.isdigit() and date_parts(cell) for cell in compact):
            numbers, dates = {}, [*dates, *compact]
        kind, alike = ("date", set(dates)) if len(dates) > len(numbers) else ("number", set(numbers))
        for cell in (cell for cell in present if cell not in alike):
            where = self._where(cell)
            if kind == "number" and is_number(present[cell]):
                raise ValueError(f"The decimal mark is {self.decimal!r}, but not in {where}; use only one.")
            raise ValueError(
                f"The cell {where}, is not a {kind} like the others. Correct it, or give missing=[{cell!r}] "
                "if it means that there is no value. To leave out a row or a title, begin it with #."
            )
        if kind == "number":
            return self._checked(numbers)
        return dates_of(present, self.order, self._where, _SAY_THE_ORDER)

    def _codes(self, numbers: dict[str, float], counts: Counter[str]) -> list[str]:
        """The cells whose number means "missing".

        A number made of nines, such as −999, is a code only if it is negative, has three digits or more, and
        is ten times as low as any other. It is a value if it lies among the others. In between, the user must
        say.
        """
        codes = [cell for cell, x in numbers.items() if x in self.missing]
        unsaid = {cell: x for cell, x in numbers.items() if x not in self.missing}
        nines = {cell: x for cell, x in unsaid.items() if abs(x) > 9 and _NINES.fullmatch(f"{x:.12g}")}
        others = [x for cell, x in unsaid.items() if cell not in nines]
        low, high = min(others, default=0.0), max(others, default=0.0)
        for cell, x in nines.items():
            if x in self.keep:
                continue
            if x < -99 and x < 10 * low:
                codes.append(cell)
            elif x < min(low, 0) and (counts[cell] > 1 or low - x > (high - low) / 2):
                raise ValueError(
                    f"The number {self._where(cell)}, is ambiguous: it may be a code for a missing value, or "
                    f"a true one. Give missing=[{x:.12g}] for the first, or keep=[{x:.12g}] for the second."
                )
            elif x in (-99.99, -999, -9999) or (x >= 99 and len(others) > 2 and x - high > high - low):
                warn_caller(f"Kept {self._where(cell)}, as a number. For a code, give missing=[{x:.12g}].")
        return codes

    def _checked(self, numbers: dict[str, float]) -> dict[str, Any]:
        """The numbers, as integers if they were all written so."""
        grouped = [cell for cell in numbers if _AMBIGUOUS.fullmatch(plain(cell)) and self.decimal not in cell]
        # Beside 1.200, a 1 shows nothing, while 950 or 1.200,5 shows that the point marks thousands.
        alone = all(len(cell) == 1 for cell in numbers.keys() - grouped)
        if grouped and (self.doubt == "anywhere" or (self.doubt == "alone" and alone)):
            mark = plain(grouped[0])[-4]
            raise ValueError(
                f"The number {self._where(grouped[0])}, is ambiguous: its {mark!r} may mark thousands or "
                f'decimals. Give decimal="{self.decimal}" for the first. For the second give '
                f'decimal="{mark}", and use that mark throughout.'
            )
        if _DATE_NAME.fullmatch(self.name) and all(10_000 <= x <= 60_000 for x in numbers.values()):
            warn_caller(
                f"Column {self.name!r} looks like a spreadsheet's day numbers, and was left so. "
                "For dates, format it as dates there, and save again."
            )
        written_whole = not re.search(rf"[{self.decimal}e]", "".join(numbers), re.I)
        if written_whole and all(abs(x) < 2**53 and x.is_integer() for x in numbers.values()):
            return {cell: np.int64(x) for cell, x in numbers.items()}
        return numbers


def _holds_values(present: dict[str, str], values: set[str], counts: Counter[str]) -> bool:
    """Three times among 97 runs that are all ">100" are still a column of times."""
    alike = values | {cell for cell in present.keys() - values if is_number(present[cell])}
    if alike:
        alike |= {cell for cell in present.keys() - alike if NEARLY_A_NUMBER.fullmatch(present[cell])}
    half_of_cells = 2 * sum(counts[cell] for cell in alike) >= sum(counts[cell] for cell in present)
    return half_of_cells or 2 * len(alike) > len(present)


def _are_labels(numbers: dict[str, float]) -> bool:
    """Digits that would lose their difference as numbers, as 001017 and 1017 would."""
    merge = len(set(numbers.values())) < len(numbers)
    return merge and all(map(str.isdigit, numbers)) and max(map(len, numbers)) > 2
