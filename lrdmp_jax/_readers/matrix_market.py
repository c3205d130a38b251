"""Matrix Market, including the files of Network Repository, whose banners and size lines SciPy refuses."""

from itertools import islice

import numpy as np

from lrdmp_jax._network.records import Records
from lrdmp_jax._network.values import as_numbers
from lrdmp_jax._readers.cells import Table
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.options import SPACES, Options, option
from lrdmp_jax._readers.splitting import split_text


def read_matrix_market(data: bytes, options: Options) -> Records:
    """Read a square matrix. The labels are the row numbers, from 1 as in the file."""
    grid = split_text(data, SPACES)
    banner = grid.comments[0].lower().split() if grid.comments else []
    dense = "array" in banner
    symmetric = not {"symmetric", "skew-symmetric", "hermitian"}.isdisjoint(banner)
    if "complex" in banner:
        raise ValueError("The matrix is complex: save its pattern or its magnitudes instead.")
    sizes, start = _sizes(grid, 2 if dense else 3)
    size = sizes[0]
    options.check_nodes(size)
    if size != sizes[1]:
        raise ValueError(f"An adjacency matrix must be square, but this one is {size:,} by {sizes[1]:,}.")
    table = _entries(grid, start, 1 if dense else 2)
    skew = "skew-symmetric" in banner
    expected = sizes[2] if not dense else size * (size + 1) // 2 - skew * size if symmetric else size**2
    if table.lines.size != expected:
        raise ValueError(
            f"The size line declares {expected:,} entries, but there are {table.lines.size:,}: "
            "correct it or, if the file is cut short, get it again."
        )
    if dense:
        heads, tails = np.triu_indices(size, int(skew)) if symmetric else np.divmod(np.arange(expected), size)
    else:
        tails, heads = (_indices(table, column, size) for column in table.columns[:2])
    weights = np.ones(expected)
    if dense or len(table.columns) > 2:
        weights = as_numbers(table.columns[0 if dense else 2])
        for bad in np.flatnonzero(~np.isfinite(weights))[:1]:
            raise ValueError(f"{table.place(bad)} ({table.row(bad)}) has no finite value: correct it.")
    kept = weights != 0
    labels, attributes = tuple(range(1, size + 1)), {"weight": weights[kept]}
    return Records(
        labels, tails[kept], heads[kept], not symmetric, attributes, notes=("Read Matrix Market.",)
    )


def _sizes(grid: Grid, length: int) -> tuple[list[int], int]:
    """Return the numbers on the size line, which may be a comment, and the rows that it takes up."""
    candidates = [(row.cells, 1) for row in grid.head[:1]] + [
        (text.split(), 0) for text in grid.comments[-1:]
    ]
    found = [
        ([int(cell) for cell in cells], start)
        for cells, start in candidates
        if len(cells) == length and all(cell.isdecimal() and len(cell) < 100 for cell in cells)
    ]
    if not found:
        raise ValueError(
            "The Matrix Market size line (rows, columns, entries) is missing: add it, "
            f"or give {option('format', 'edgelist')}."
        )
    return max(found, key=lambda candidate: (candidate[0][0] == candidate[0][1], candidate[0][0]))


def _entries(grid: Grid, start: int, fewest: int) -> Table:
    table = grid.scanned(start)
    if table is not None and len(table.columns) >= fewest:
        return table
    rows = list(islice(grid.rows(), start, None))
    width = max(len(rows[0].cells) if rows else 0, fewest)
    for row in rows:
        if len(row.cells) != width:
            raise ValueError(f"{grid.place(row)} does not have {width} numbers: correct it.")
    return grid.table(rows, width)


def _indices(table: Table, column: np.ndarray, size: int) -> np.ndarray:
    numbers = as_numbers(column)
    for bad in np.flatnonzero(~((numbers >= 1) & (numbers <= size) & (numbers == np.rint(numbers))))[:1]:
        raise ValueError(
            f"{table.place(bad)} ({table.row(bad)}) has an index outside 1 to {size:,}: correct it."
        )
    return numbers.astype(np.int32) - 1
