"""Read any saved table to a pandas frame, through the same steps as a network."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any

import numpy as np

from lrdmp_jax._network.values import as_numbers
from lrdmp_jax._readers import workbook
from lrdmp_jax._readers.cells import INTEGER, MISSING
from lrdmp_jax._readers.containers import is_workbook, load
from lrdmp_jax._readers.decoding import decode
from lrdmp_jax._readers.header import find_top
from lrdmp_jax._readers.options import MAX_BYTES, MAX_NODES, Options
from lrdmp_jax._readers.splitting import split_text

if TYPE_CHECKING:
    import pandas


def read_table(
    source: Any,
    *,
    text: Collection[str] | bool = (),
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> "pandas.DataFrame":
    """Read a table with a header. The frame's index is each row's line in the file."""
    import pandas

    options = Options(None, None, True, None, delimiter, encoding, sheet, MAX_NODES, MAX_BYTES)
    data = load(source, options).data
    if is_workbook(data):
        sheets = {title: rows for title, rows in workbook._load(data, options).items() if rows}
        title = workbook._requested(list(sheets), sheet) if sheet else next(iter(sheets), "")
        grid = workbook._grid(sheets.get(title, []), options)
    else:
        grid = split_text(decode(data, encoding)[0], options.delimiter)
    if not grid.head:
        raise ValueError("The file has no rows of data.")
    top = find_top(grid, options)
    names, rows = top.names or [], list(grid.rows())[top.start :]
    for row in rows:
        if len(row.cells) > len(names):
            raise ValueError(f"{grid.place(row)} has more cells than the header has names.")
    table = grid.table(rows, len(names))
    kept = names if text is True else text or ()
    columns = [
        column if name.casefold() in map(str.casefold, kept) else _typed(column)
        for name, column in zip(names, table.columns, strict=True)
    ]
    frame = pandas.DataFrame(dict(enumerate(columns)), index=pandas.Index(table.lines, name="line"))
    return frame.set_axis(names, axis=1)


def _typed(column: np.ndarray) -> np.ndarray:
    if all(map(INTEGER.fullmatch, column)):
        return np.array(list(map(int, column)))
    numbers = as_numbers(column)
    padded = any(cell.isdigit() and not INTEGER.fullmatch(cell) for cell in column)
    return numbers if all(map(MISSING.fullmatch, column[np.isnan(numbers)])) and not padded else column
