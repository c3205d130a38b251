"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from typing import Any

from lrdmp_jax._readers.cells.splitting import split_text
from lrdmp_jax._readers.cells.table import Grid, Row, make_row
from lrdmp_jax._readers.cells.text import as_text
from lrdmp_jax._readers.containers import DAMAGE
from lrdmp_jax._readers.options import Job

_LAST_ROW = 2**20


def split_workbook(data: bytes, job: Job) -> dict[str, Grid]:
    """Make a grid of each sheet, by its title."""
    import openpyxl

    try:
        size = sum(info.file_size for info in zipfile.ZipFile(io.BytesIO(data)).infolist())
    except DAMAGE:
        raise ValueError("This is not an xlsx workbook: check format (--format).") from None
    job.check_bytes(size)
    try:
        # openpyxl warns of every style and extension that it does not keep.
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _grid(sheet, job) for sheet in book.worksheets}
    except (*DAMAGE, KeyError, IndexError, SyntaxError, TypeError, ValueError) as error:
        reason = str(error.__cause__ or error).partition("\n")[0]
        raise ValueError(f"The workbook cannot be read ({reason}): save it again as xlsx or CSV.") from None


def _grid(sheet: Any, job: Job) -> Grid:
    # The size that a sheet declares is often wrong, and openpyxl would stop at it.
    sheet.reset_dimensions()
    numbered = zip(range(1, _LAST_ROW + 1), sheet.iter_rows(), strict=False)
    rows = [row for number, cells in numbered if (row := make_row(number, list(map(_shown, cells)))).cells]
    indent = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if job.columns is None:
        rows = [Row(line, cells[indent:]) for line, cells in rows]
    if rows and all(len(row.cells) == 1 and re.search("[,;\t]", row.cells[0]) for row in rows):
        # Excel puts each line in one cell when it opens a CSV file with a foreign delimiter.
        lines = {line: cells[0].replace("\n", " ") for line, cells in rows}
        return split_text("\n".join(lines.get(k + 1, "") for k in range(rows[-1].line)).encode(), job)
    return Grid(rows, padded=True, unit="Row")


def _shown(cell: Any) -> str:
    """A cell's text, with the zeros that a format such as `000` puts in front."""
    text = as_text(cell.value)
    if cell.data_type == "n" and text.isdecimal() and re.fullmatch("00+", cell.number_format or ""):
        return text.zfill(len(cell.number_format))
    return text
