"""Columns of cells, and what a cell's text looks like.

A column is a NumPy array: integers or fixed-width UTF-8 from the scanner, strings from rows, or
whatever a data frame held.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
WHOLE = re.compile(r"-?(0|[1-9][0-9]{0,15})(\.0+)?|-?[0-9](\.[0-9]+)?(e\+[01][0-9]|E\+(0[0-9]|10))")
NUMBER = re.compile(r"[-+−]?(\d+([.,]\d*)?|\.\d+)([eE][-+]?\d+)?")
DATE = re.compile(
    r"(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2}|\d\d?[ -][A-Za-z]{3,9}[ -]\d{4})([ T].*)?"
    r"|\d\d?:\d\d(:\d\d(\.\d+)?)?"
)
SPREADSHEET_ERROR = r"#(?:N/A|REF!|VALUE!|NAME\?|DIV/0!|NULL!|NUM!|SPILL!)"
MISSING = re.compile(rf"|-+|\?|na|n/a|nan|none|null|-?inf(inity)?|{SPREADSHEET_ERROR}", re.I)
TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt|total général):?", re.I)

SAMPLE = 1000
# What the rows of data in memory are called in messages.
POSITION = "Position"
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


class Row(NamedTuple):
    """The cells of one line, trimmed, without the empty ones at its end."""

    line: int
    cells: list[str]

    def __str__(self) -> str:
        return repr(shorten(" ".join(filter(None, self.cells))))


@dataclass(frozen=True)
class Table:
    """Columns of equal length, with the line or row that each entry came from."""

    columns: list[np.ndarray]
    lines: Int[np.ndarray, " rows"]
    unit: str = "Line"

    def place(self, row: int | np.integer) -> str:
        """Say where a row is, as in "Line 7"."""
        return f"{self.unit} {self.lines[row]}"

    def take(self, rows: slice | np.ndarray) -> "Table":
        """Keep some rows."""
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])

    def row(self, row: int) -> Row:
        """One row as text."""
        return make_row(int(self.lines[row]), [as_text(column[row]) for column in self.columns])


def make_row(line: int, cells: list[str]) -> Row:
    """Trim the cells."""
    cells = list(map(str.strip, cells))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def as_text(value: Any) -> str:
    """Write a cell as its user would have typed it; a gap is the empty string."""
    if isinstance(value, bytes):
        return value.decode(errors="replace").strip()
    if isinstance(value, float | np.floating):
        return "" if value != value else str(int(value)) if float(value).is_integer() else str(value)
    return "" if value is None else str(value).strip()


def texts(column: np.ndarray) -> list[str]:
    """Every cell of a column as text."""
    if column.dtype.kind in "iu":
        return list(map(str, column.tolist()))
    if column.dtype.kind == "S" and column.size:
        return list(map(str.strip, b"\0".join(column.tolist()).decode(errors="replace").split("\0")))
    return list(map(as_text, column if column.dtype.kind in "mM" else column.tolist()))


def tidy(text: str) -> str:
    """Remove differences that no one can see: composed accents, no-break and zero-width spaces."""
    if text.isascii():
        return text
    return _INVISIBLE.sub("", unicodedata.normalize("NFC", text)).replace("\xa0", " ").strip()


def is_quantity(text: str) -> bool:
    """Whether a cell is a number or a date."""
    return bool(NUMBER.fullmatch(text) or DATE.fullmatch(text))


def is_whole(text: str) -> bool:
    """Whether a cell is an integer, perhaps written as `12.0` or `1.2e+01`."""
    return bool(INTEGER.fullmatch(text) or (WHOLE.fullmatch(text) and float(text).is_integer()))


def shorten(text: str) -> str:
    """Cut a quotation to fit a message."""
    return text if len(text) <= 50 else text[:47] + "..."
