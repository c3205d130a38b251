"""What the text of a cell looks like.

A column is a NumPy array: integers or fixed-width UTF-8 from the scanner, strings from rows, or
whatever a data frame held.
"""

import re
import unicodedata
from typing import Any

import numpy as np

from lrdmp_jax._network.records import object_array
from lrdmp_jax._network.values import as_numbers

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
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u2060\ufeff]")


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


def typed(column: np.ndarray) -> np.ndarray:
    """Make numbers of a column that holds only numbers and gaps, and else text. Gaps become `None`."""
    cells = texts(column)
    filled = [cell for cell in set(cells) if not MISSING.fullmatch(cell)]
    values: dict[str, Any] = {cell: tidy(cell) for cell in set(cells) if cell}
    if all(map(INTEGER.fullmatch, filled)):
        values = {cell: int(cell) for cell in filled}
    # A leading zero marks a code, such as 007, which a number would spoil.
    elif not any(re.fullmatch(r"0\d+", cell) for cell in filled) and re.search(r"\d", filled[0]):
        numbers = as_numbers(object_array(filled))
        values = values if np.isnan(numbers).any() else dict(zip(filled, numbers.tolist(), strict=True))
    return object_array(list(map(values.get, cells)))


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


def equals(column: np.ndarray, text: str) -> np.ndarray:
    """Mark the cells of a column of text that hold this text."""
    if column.dtype.kind not in "OS":
        return np.zeros(column.size, bool)
    return column == (text.encode() if column.dtype.kind == "S" else text)
