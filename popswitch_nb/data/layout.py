"""Which cells of a file are its header and its rows: `split` makes rows, and a `Layout` sorts them.

Every line is accounted for. Above the header it is a title. Below it, it is a row, unless it is a comment, a
ruled line or a line of units, or is named in a warning. A row is never left out because its cells are
strange: it goes on to `columns.py`, which says what is wrong with them.
"""

import contextlib
import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterator
from typing import NamedTuple

import pandas as pd

from .._support import warn_caller
from ..environment.spelling import NEARLY_A_NUMBER, is_date, is_missing, is_value

_SPACES, _NONE = " ", ""
_SEPARATORS = ("\t", ";", "|", ",", _SPACES, _NONE)  # the less likely within a cell, the earlier
_WORD, _PHRASE = re.compile(r'"[^"]*"|\S+'), re.compile(r'"[^"]*"|\S+(?: [^\s"]+)*')
# Not comments: a spreadsheet's errors such as #N/A, a label such as #7, and a column that is named #.
_COMMENT = re.compile(r'\s*(?:#+(?!n/a|nv\b|\w+[/!]|\d*[\t;|,])|//|```|%(?=\s))|"#\s.*"[\t;|,]*$', re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|\w{0,2} ?[°%‰µμ²³].{0,7}|\w{1,5}/\w{1,5}|[ymdh]{2,4}([-/.: ]+[ymdhs]{2,4})*|deg ?\w*|"
    r"[mckn]?[mgslV]|[CFKhd]|min|hrs?|sec|seconds|minutes|hours|days|years|[hk]?pa|mbar|ppm|psu|utc|a\.?u\.?|"
    r"cells|counts|units?|TS|RN|Smp|Avg|Tot|Volts",
    re.I,
)
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|summe|gesamt):?", re.I)
_SAMPLE = 500  # lines that decide the separator and the table's shape; all lines are then held to those


class Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool = False
    like_prose: bool = False
    """Whether it is spaced as a sentence is, and not as a program writes a row."""

    @property
    def filled(self) -> int:
        """Its width without the empty cells at its end."""
        return max((k + 1 for k, cell in enumerate(self.cells) if cell), default=0)

    @property
    def words(self) -> list[str]:
        return " ".join(self.cells).split()

    def has_value(self) -> bool:
        return not self.comment and any(map(is_value, self.cells))

    def is_rule(self) -> bool:
        return bool(re.fullmatch(r"[-=_:+ ]{4,}", "".join(self.cells)))


def _is_text(cell: str) -> bool:
    return not is_value(cell) and not is_missing(cell)


def _usual_width(rows: list[Row]) -> int:
    """A tie goes to the later rows, since titles come first."""
    return Counter(row.filled for row in reversed(rows)).most_common(1)[0][0]


class Layout:
    """The table in some rows, of which at least one holds a number or a date. `codes` mean "missing"."""

    def __init__(self, rows: list[Row], codes: Collection[object]) -> None:
        self._codes, self.rows = codes, [row for row in rows if not row.comment]
        with_values = list(itertools.islice(filter(Row.has_value, rows), _SAMPLE))
        self.width = _usual_width(with_values)
        self.sample = [row for row in with_values if row.filled == self.width]
        columns = enumerate(zip(*(row.cells for row in self.sample), strict=False))
        self._valued = [k for k, cells in columns if self._are_mostly_values(cells)]
        clean = (row for row in self.sample if not any(map(self._is_text, self._in_valued(row))))
        self.first = next(clean, self.sample[0])
        above = [row for row in rows if row.line < self.first.line]
        comments = [row for row in above[-2:] if row.comment and row.filled == self.width]
        self.header = self._header_in([row for row in above if not row.comment]) or self._header_in(comments)

    def table(self) -> tuple[list[str], list[Row]]:
        """The columns' names, empty where there are none, and the rows, of which none is shorter."""
        if self.header is None:
            names = [""] * max(len(row.cells) for row in self.sample)
            body = list(itertools.dropwhile(lambda row: not self._is_like_a_row(row), self.rows))
            warn_caller(f"The file has no header that fits its rows, which begin at line {body[0].line}.")
        else:
            names, body = self.header.cells, [row for row in self.rows if row.line > self.header.line]
            heading = [names, *(row.cells for row in itertools.takewhile(self._is_units, body))]
            body = body[len(heading) - 1 :]
            if repeats := [row.line for row in body if row.cells == names]:
                warn_caller(f"Left out repeats of the header, from line {repeats[0]} on.")
                body = [row for row in body if row.cells not in heading]
        if 0 in self._valued:  # then #7 is a row that was turned into a comment, and not a label
            body = [row for row in body if not re.fullmatch(r"#\d+", row.cells[0])]
        body = [row for row in body if row.filled >= self.width or not row.is_rule()]
        while len(body) > 1 and self._is_remark(body[-1], len(names)):
            row = body.pop()
            warn_caller(f"Left out line {row.line}, {' '.join(row.words)[:60]!r}, as a summary or a remark.")
        for line, cells, *_ in body:
            if len(cells) < len(names) or any(cells[len(names) :]):
                raise ValueError(
                    f"Line {line} has {len(cells)} cell{'s' * (len(cells) != 1)}, {cells[:12]}, and the "
                    f"table has {len(names)}. Write NA in each gap, put quotes around a cell that holds the "
                    "separator, begin the line with # to leave it out, or give another separator=."
                )
        return names, body

    def merits(self) -> tuple[bool, bool]:
        """Signs of the right separator: a header with nothing odd under it, and no cell of two numbers."""
        header = self.header
        between = (row for row in self.rows if header and header.line < row.line < self.first.line)
        fits = all(len(row.cells) >= self.width or row.has_value() or self._is_units(row) for row in between)
        return bool(header and fits), not any(_runs_together(x) for row in self.sample for x in row.cells)

    def digits(self) -> int:
        """How many of the sample's digits end up in numbers and dates."""
        return sum(x.isdigit() for row in self.sample for cell in filter(is_value, row.cells) for x in cell)

    def _is_text(self, cell: str) -> bool:
        return _is_text(cell) and cell.lower() not in self._codes

    def _are_mostly_values(self, cells: tuple[str, ...]) -> bool:
        return sum(map(is_value, cells)) >= max(1, sum(map(self._is_text, cells)))

    def _in_valued(self, row: Row) -> list[str]:
        """What it has in the columns of numbers and dates. A dash is nothing."""
        return [row.cells[k] for k in self._valued if k < len(row.cells) and row.cells[k].strip("-")]

    def _is_like_a_row(self, row: Row) -> bool:
        """Whether it has a number or a missing value where rows do, or a label that another row has."""
        labelled = (k for k in range(self.width) if k not in self._valued and row.cells[k])
        return len(row.cells) >= self.width and (
            any(NEARLY_A_NUMBER.fullmatch(cell) or not self._is_text(cell) for cell in self._in_valued(row))
            or any(row.cells[k] == other.cells[k] for k in labelled for other in self.sample)
        )

    def _is_units(self, row: Row) -> bool:
        if row.is_rule() or not "".join(row.cells).strip("-"):
            return True
        cells = self._in_valued(row) if len(row.cells) >= self.width else row.cells
        unlabelled = self.first.cells[0] and not row.cells[0]
        known = 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= len(cells)
        return bool(cells and (known or unlabelled)) and not self._is_like_a_row(row)

    def _header_in(self, above: list[Row]) -> Row | None:
        """The first line of names that is no title. Names may be numbers only if no other line has names."""
        fitting = [row for row in above if self._has_names(row)]
        fitting = [row for row in fitting if not any(map(is_value, self._in_valued(row)))] or fitting
        for line, following in itertools.pairwise(fitting):
            if self._is_like_a_row(following) or not self._is_title(line, following):
                return line
        return fitting[-1] if fitting else None

    def _has_names(self, row: Row) -> bool:
        names = [cell for cell in self._in_valued(row) if self._is_text(cell) and cell[0] not in "<>"]
        is_padded_title = row.filled == 1 < self.width
        return bool(names) and len(row.cells) >= self.width and not is_padded_title and not row.is_rule()

    def _is_title(self, line: Row, following: Row) -> bool:
        """Without a sign of that, the following line is held to be a row, and so is refused if it is none."""
        if line.like_prose > following.like_prose or len(line.cells) > len(following.cells):
            return True
        apart = following.line > line.line + 1 and len(line.words) > 1
        signs = apart or line.filled < following.filled or any(map(is_value, line.words))
        return (signs or len(set(self._in_valued(following))) > 1) and not self._is_units(following)

    def _is_remark(self, row: Row, width: int) -> bool:
        """Words alone are not enough, since "did not switch" may be a row."""
        first = next(filter(None, row.cells))
        if _SUMMARY.fullmatch(first) or row.words[0].endswith(":"):
            return 0 in self._valued or not row.words[0].endswith(":") or not row.has_value()
        out_of_shape = len(row.cells) != width or (row.filled == 1 < width and 0 in self._valued)
        words = self._is_text(first) and not NEARLY_A_NUMBER.fullmatch(first) and len(row.words) > 1
        return words and out_of_shape and (0 in self._valued or not row.has_value())


def _runs_together(cell: str) -> bool:
    neighbours = itertools.pairwise(re.split(r"[\s;|]+", cell))
    return ' "' in cell or (not is_value(cell) and any(is_value(a) and is_value(b) for a, b in neighbours))


# From lines to rows, by a separator that is given, or that is the only sensible one.


def find_separator(lines: list[str], codes: Collection[object]) -> str:
    """The first separator that splits the header and the rows alike. Two sensible readings are an error."""
    sample = lines[: _SAMPLE // 2] + lines[_SAMPLE // 2 :: 2 * len(lines) // _SAMPLE + 1]
    layouts = {each: layout for each in _SEPARATORS if (layout := _tried(sample, each, codes))}
    if not layouts:
        return next(each for each in _SEPARATORS if any(each in line for line in sample))
    separator, best = max(layouts.items(), key=lambda item: item[1].merits())
    if _is_doubtful(separator, best):
        for other, rival in layouts.items():
            if other != separator and rival.merits()[1] and rival.digits() >= best.digits():
                raise ValueError(
                    f"A row here may be {best.first.cells} or {rival.first.cells}, which is ambiguous. Give "
                    f"separator={separator!r} for the first, or {other!r} if not."
                )
    return separator


def _tried(sample: list[str], separator: str, codes: Collection[object]) -> Layout | None:
    """The table that a separator makes, if it has several columns, and half of its rows have them all."""
    rows: list[Row] = []
    with contextlib.suppress(ValueError):  # a quote that the sample cuts, or that needs another separator
        rows.extend(split(sample, separator))
    if not any(map(Row.has_value, rows)):
        return None
    layout = Layout(rows, codes)
    whole = [len(row.cells) >= layout.width for row in layout.rows if row.line >= layout.first.line]
    return layout if (layout.width > 1 or separator == _NONE) and 2 * sum(whole) >= len(whole) else None


def _is_doubtful(separator: str, layout: Layout) -> bool:
    """Commas and spaces also stand inside numbers, so only a clear header shows that they split them."""
    header = layout.header
    if header is None or not all(layout.merits()):
        return separator in (",", _SPACES, _NONE)
    # "Plate 7" may be a title over two columns, and "Time, h" the name of one.
    like_a_title = any(map(is_value, header.words))
    if separator == "," and header.like_prose:
        return like_a_title or bool(_UNIT.fullmatch(header.cells[-1]))
    return separator == _NONE and like_a_title


def split(lines: list[str], separator: str) -> Iterator[Row]:
    """The rows that are not empty. A comment keeps its cells, since it may be the header."""
    return iter(_aligned(lines)) if separator == _SPACES else _delimited(lines, separator or "\x1f")


def _uncommented(line: str) -> tuple[str, bool]:
    mark = _COMMENT.match(line)
    return (line[mark.end() :].replace('"', ""), True) if mark else (line, False)


def _delimited(lines: list[str], separator: str) -> Iterator[Row]:
    numbered = enumerate(lines, start=1)
    for number, whole in numbered:
        line, comment = _uncommented(whole)
        if '"' in line:
            cells = _quoted_cells(number, itertools.chain([line], (x for _, x in numbered)), separator)
        else:
            cells = line.split(separator)
        if any(cells := [cell.strip() for cell in cells]):
            yield Row(number, cells, comment, like_prose=separator + " " in line and '"' not in line)


def _quoted_cells(number: int, lines: Iterator[str], separator: str) -> list[str]:
    """A quoted cell may take in later lines, but none that looks like a row, as after a ditto mark."""
    with contextlib.suppress(csv.Error):
        cells = next(csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True))
        taken_in = (part for cell in cells for line in cell.split("\n")[1:] for part in line.split(separator))
        if not any(is_value(part.strip()) for part in taken_in):
            return cells
    raise ValueError(f"A quote in line {number} runs on over other rows; close it, or remove it.")


def _aligned(lines: list[str]) -> list[Row]:
    """Where wide gaps set the columns, a cell may hold a space, and an empty cell shows only by its place."""
    rows = []
    for number, (line, comment) in enumerate(map(_uncommented, lines), start=1):
        phrases = _PHRASE.findall(line)
        spaced = [each for each in phrases if " " in each]
        are_labels = all(is_date(each) or any(map(_is_text, each.split())) for each in spaced)
        gapped = len(phrases) > 1 and "  " in line and are_labels
        if cells := [cell.strip('"') for cell in (phrases if gapped else _WORD.findall(line))]:
            rows.append(Row(number, cells, comment, like_prose="  " not in line))
    data = [row for row in rows if row.has_value() and 2 * sum(map(is_value, row.cells)) >= len(row.cells)]
    if len({len(row.cells) for row in data}) > 1:
        text = io.StringIO("\n".join(lines[row.line - 1].expandtabs() for row in data))
        placed = pd.read_fwf(text, header=None, dtype=str, na_filter=False, infer_nrows=len(data))
        for row, cells in zip(data, placed.to_numpy().tolist(), strict=True):
            if list(filter(None, cells)) == row.cells:
                row.cells[:] = cells
    width = _usual_width(data[:_SAMPLE]) if data else 0
    for row in rows:
        words = _WORD.findall(_uncommented(lines[row.line - 1])[0]) if len(row.cells) < width else []
        if words and len(words) == width:
            row.cells[:] = words
    return rows
