"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.cells import Row, as_text, make_row
from lrdmp_jax._readers.containers import DAMAGE
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.splitting import split_text
from lrdmp_jax._readers.tables import read_grid
from lrdmp_jax._readers.vocabulary import named_pairs
from lrdmp_jax._reporting.errors import suggestion

_EDGE_SHEET = re.compile(r"edge|link|contact|\bties?\b|relation|connection|adjacency|matrix", re.I)
_LAST_ROW = 2**20


def read_workbook(data: bytes, options: Options) -> Records:
    """Read the sheet that was asked for, or else the one most like a network."""
    sheets = _load(data, options)
    if options.sheet is not None:
        title = _requested(list(sheets), options.sheet)
    else:
        sheets = {title: rows for title, rows in sheets.items() if rows}
        if not sheets:
            raise ValueError("The network is empty: no sheet of the workbook has any values.")
        title = max(sheets, key=lambda title: _promise(title, sheets[title]))
    others = ", ".join(repr(other) for other in sheets if other != title) if options.sheet is None else ""
    try:
        records = read_grid(_grid(sheets[title], options), options)
    except ValueError as error:
        advice = f" For another sheet ({others}), give sheet (--sheet)." if others else ""
        raise type(error)(f"Sheet {title!r}: {error}{advice}") from None
    if others:
        doubt = f"Read the sheet {title!r} and not {others}; to choose, change {option('sheet', title)}."
        return records.noting(doubts=(doubt,))
    return records.noting(f"Read the sheet {title!r}.")


def _load(data: bytes, options: Options) -> dict[str, list[Row]]:
    import openpyxl

    try:
        size = sum(info.file_size for info in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except DAMAGE:
        raise ValueError("This is not an xlsx workbook: check format (--format).") from None
    options.check_bytes(size)
    try:
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _rows(sheet) for sheet in book.worksheets}
    except (*DAMAGE, KeyError, IndexError, SyntaxError, TypeError, ValueError) as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise ValueError(f"The workbook cannot be read ({reason}): save it again as xlsx or CSV.") from None


def _rows(sheet: Any) -> list[Row]:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    sheet.reset_dimensions()
    numbered = zip(range(1, _LAST_ROW + 1), sheet.iter_rows(), strict=False)
    rows = (make_row(number, [_shown(cell) for cell in cells]) for number, cells in numbered)
    return [row for row in rows if row.cells]


def _shown(cell: Any) -> str:
    """A cell's text, with the zeros that a format such as `000` puts in front."""
    text = as_text(cell.value)
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text


def _requested(titles: list[str], sheet: str) -> str:
    for title in sorted(titles, key=lambda title: title != sheet):
        if title.casefold() == str(sheet).casefold():
            return title
    raise ValueError(
        f"There is no sheet {sheet!r}: choose from {', '.join(map(repr, titles))}.{suggestion(sheet, titles)}"
    )


def _promise(title: str, rows: list[Row]) -> tuple[bool, bool, bool, int]:
    n_wide = sum(len(row.cells) > 1 for row in rows)
    headed = any(named_pairs(row.cells) for row in rows[:10])
    return n_wide > 0, headed, bool(_EDGE_SHEET.search(title)), n_wide


def _grid(rows: list[Row], options: Options) -> Grid:
    indent = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if options.columns is None:
        rows = [Row(line, cells[indent:]) for line, cells in rows]
    if rows and all(len(row.cells) == 1 and re.search("[,;\t]", row.cells[0]) for row in rows):
        # Excel puts each line in one cell when it opens a CSV file with a foreign delimiter.
        lines = {line: cells[0].replace("\n", " ") for line, cells in rows}
        text = "\n".join(lines.get(line, "") for line in range(1, rows[-1].line + 1))
        return split_text(text.encode(), options.delimiter)
    return Grid(lambda: iter(rows), padded=True, unit="Row")
