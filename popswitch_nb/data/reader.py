"""A table from a file as people save it: `layout.py` finds the header and the rows, and `columns.py` the
numbers and dates."""

import datetime
import io
import numbers
import os
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import IO, Any

import charset_normalizer
import pandas as pd

from .columns import Column, decimal_mark
from .layout import Layout, Row, find_separator, split

MAX_BYTES = 20_000_000
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "cp1252"]


def read_table(
    source: str | os.PathLike[str] | IO[Any],
    *,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    missing: Iterable[str | float] | str | float = (),
    keep: Iterable[float] | float = (),
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a text file or an .xlsx workbook of up to 20 MB, with numbers as numbers and dates as dates.

    Titles, comments, lines of units and empty lines are left out, and a warning names any other line that is.
    Where the file can be read in two ways, the error names both, and the argument that chooses.

    Parameters
    ----------
    source
        A file's name, or an open file such as `io.StringIO(text)`.
    separator
        One character; or " " for columns that are set apart by spaces, or "" for a single column.
    decimal
        "." or ",".
    dayfirst
        True if 01/02/2019 is 1 February, False if it is 2 January.
    yearfirst
        True if 24/07/20 is 20 July 2024.
    missing
        Codes for a missing value, besides `NA`, `---`, −999 and the like. A warning counts them all.
    keep
        Numbers such as −99 that look like such a code, and are true values.
    sheet
        The name of a workbook's sheet, or its position from 0.
    """
    if separator is not None and len(separator) > 1:
        raise ValueError(f'separator={separator!r} is not one character; give one such as ";" or "\\t".')
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal={decimal!r} is no decimal mark; choose "." or ",".')
    if dayfirst not in (None, True, False) or yearfirst not in (True, False) or (dayfirst and yearfirst):
        raise TypeError("dayfirst and yearfirst must each be True or False, and not both True.")
    order = "yearfirst=True" if yearfirst else "" if dayfirst is None else f"dayfirst={bool(dayfirst)}"
    codes, kept = _words_and_numbers("missing", missing), _words_and_numbers("keep", keep)

    content = _content(source)
    if isinstance(content, bytes) and content.startswith(b"PK\x03\x04"):
        rows = _workbook_rows(content, sheet)
    elif sheet is not None:
        raise ValueError(f"sheet={sheet!r} is for an .xlsx workbook, and this is a text file; leave it out.")
    else:
        rows, separator = _text_rows(content, separator, codes)
    if not any(map(Row.has_value, rows)):
        raise ValueError(
            "The file is empty, or has no numbers or dates; give a table with a value in each cell, and "
            "units in the header."
        )

    header, body = Layout(rows, codes).table()
    lines, columns = [row.line for row in body], list(zip(*(row.cells for row in body), strict=False))
    shown = decimal or decimal_mark(cell for cells in columns for cell in dict.fromkeys(cells))
    mark = shown or ("," if separator == ";" else ".")  # semicolons are used where commas are taken
    # One column may have come from a program with the other mark, but not if commas split the cells.
    doubt = "anywhere" if not shown else "nowhere" if decimal or separator == "," else "alone"
    table, seen = [], Counter[str]()
    for position, (given, cells) in enumerate(zip(header, columns, strict=False), start=1):
        name = first_choice = given or f"column {position}"
        while seen[name]:
            seen[first_choice] += 1
            name = f"{first_choice} ({seen[first_choice]})"
        seen[name] += 1
        if given or any(cells):
            table.append(Column(name, cells, lines, mark, doubt, order, codes, kept).converted())
    return pd.concat(table, axis=1)


def _words_and_numbers(name: str, given: Any) -> set[str | float]:
    codes = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(code, str | numbers.Real) for code in codes):
        raise TypeError(f'{name}={given!r} must list words and numbers, as in ["lost", -1].')
    return {code.strip().lower() if isinstance(code, str) else float(code) for code in codes}


def _content(source: Any) -> Any:
    """Text or bytes."""
    if hasattr(source, "read"):
        content = source.read(MAX_BYTES + 1)
    elif not isinstance(source, str | os.PathLike):
        raise TypeError(f"source is a {type(source).__name__}; give a file's name, or an open file.")
    elif "\n" in str(source):
        raise ValueError("source has several lines, so it is no file's name; give io.StringIO(text).")
    elif not (path := Path(source).expanduser()).exists():
        raise FileNotFoundError(f"There is no file {str(source)!r}; the current folder is {Path.cwd()}.")
    else:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"The file is over the limit of {MAX_BYTES // 10**6} MB; use pandas.read_csv.")
    return content


def _text_rows(content: Any, separator: str | None, codes: Collection[object]) -> tuple[list[Row], str]:
    if isinstance(content, bytes):
        # A table of signs and digits looks like a mess to the library, hence the high threshold.
        ranked = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=10)
        # It may rank "âˆ’" above "−", though bytes do not form characters of UTF-8 by chance.
        content = max(ranked, key=lambda x: x.encoding == "utf_8" and x.multi_byte_usage > 0, default=None)
    if content is None or "\0" in str(content):
        raise ValueError(
            "The file is neither an .xlsx workbook nor text in UTF-8, UTF-16 or cp1252; save it as one of "
            "these, or give open(name, encoding=...)."
        )
    # In one normal form, a name with an accent equals the one that is typed.
    text = unicodedata.normalize("NFC", str(content)).replace("\ufeff", "").rstrip("\x1a")
    lines = re.split(r"\r+\n|\r|\n", text)
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" ")):  # Excel's hint
        separator, lines[0] = separator or declared[1], ""
    if separator is None:
        separator = find_separator(lines, codes)
    return list(split(lines, separator)), separator


def _workbook_rows(content: bytes, sheet: str | int | None) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > 10 * MAX_BYTES:
                raise ValueError(f"it unpacks to over {MAX_BYTES // 10**5} MB")
        with pd.ExcelFile(io.BytesIO(content), engine="openpyxl") as file:
            sheets = pd.read_excel(file, sheet_name=None, header=None, dtype=object, na_filter=False)
            visible = [each.title for each in file.book.worksheets if each.sheet_state == "visible"]
    except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, ValueError) as error:
        raise ValueError(f"The file cannot be read as an .xlsx workbook ({error}); save it as CSV.") from None
    names = list(sheets)
    if sheet is not None and sheet not in names and sheet not in range(len(names)):
        raise ValueError(f"sheet={sheet!r} is not in the workbook; choose from {names}.")
    chosen = visible if sheet is None else [sheet if isinstance(sheet, str) else names[sheet]]
    rows = {name: _sheet_rows(sheets[name]) for name in chosen}
    tables = [name for name in chosen if any(map(Row.has_value, rows[name]))]
    if len(tables) > 1:
        raise ValueError(f"The workbook has data in the sheets {tables}; choose one with sheet=.")
    return rows[tables[0]] if tables else []


def _sheet_rows(sheet: pd.DataFrame) -> list[Row]:
    grid = enumerate(([_as_text(cell) for cell in cells] for cells in sheet.to_numpy().tolist()), start=1)
    return [Row(line, cells, cells[0].startswith("# ")) for line, cells in grid if any(cells)]


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):  # 1.2340 cannot be taken for a thousand
        return re.sub(r"^-?\d+\.\d{3}$", r"\g<0>0", repr(cell))
    # A duration of over a day, in a cell that is formatted as a time, comes as a date early in 1900.
    if isinstance(cell, datetime.datetime) and cell < datetime.datetime(1900, 2, 28):
        cell -= datetime.datetime(1899, 12, 31)
    return str(pd.Timedelta(cell) if isinstance(cell, datetime.timedelta) else cell).strip()
