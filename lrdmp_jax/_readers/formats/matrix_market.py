"""Matrix Market, including the files of Network Repository, whose banners and size lines SciPy refuses."""

from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import Records, count
from lrdmp_jax._network.values import as_numbers
from lrdmp_jax._readers.cells.splitting import split_text
from lrdmp_jax._readers.cells.table import Grid
from lrdmp_jax._readers.options import SPACES, Job, option


def read_matrix_market(data: bytes, job: Job) -> Records:
    """Read a square matrix. The labels are the row numbers, from 1 as in the file."""
    grid = split_text(data, replace(job, delimiter=SPACES))
    banner = "".join(grid.comments[:1]).lower().split()
    if "complex" in banner:
        raise ValueError("The matrix is complex: save its pattern or its magnitudes instead.")
    dense, skew = "array" in banner, "skew-symmetric" in banner
    half = skew or "symmetric" in banner or "hermitian" in banner
    (size, n_columns, *n_entries), start = _sizes(grid, 2 if dense else 3)
    job.check_nodes(size)
    if size != n_columns:
        raise ValueError(f"An adjacency matrix must be square, but this one is {size:,} by {n_columns:,}.")
    width = max([1 if dense else 2, *(len(row.cells) for row in grid.rows[start : start + 1])])
    table, odd = grid.table(start, width)
    for row in odd:
        raise ValueError(f"{grid.place(row)} does not have {width} numbers: correct it.")
    expected = n_entries[0] if n_entries else size * (size + 1) // 2 - skew * size if half else size**2
    if table.lines.size != expected:
        raise ValueError(
            f"The size line declares {expected:,} entries, but there are {table.lines.size:,}: "
            "correct it or, if the file is cut short, get it again."
        )
    numbers = [*map(as_numbers, table.columns), np.ones(expected)]
    if dense:  # The entries go down each column in turn.
        heads, tails = np.triu_indices(size, int(skew)) if half else np.divmod(np.arange(expected), size)
        numbers = [tails + 1, heads + 1, *numbers]
    ends, weights = np.array(numbers[:2]), numbers[2]
    usable = np.isfinite(weights) & ((ends >= 1) & (ends <= size) & (ends == np.rint(ends))).all(axis=0)
    for bad in np.flatnonzero(~usable):
        problem = f"an index outside 1 to {size:,}, or no finite value"
        raise ValueError(f"{table.place(bad)} ({table.row(bad)}) has {problem}: correct it.")
    job.notes.append("Read Matrix Market.")
    if not dense and not weights.all():
        job.notes.append(f"Made no edge of {count(int(np.sum(weights == 0)), 'listed zero')}.")
    ends, weights = ends[:, weights != 0].astype(np.int32) - 1, weights[weights != 0]
    if skew:  # The triangle that is left out has the opposite signs.
        ends, weights = np.hstack([ends, ends[::-1]]), np.concatenate([weights, -weights])
    return Records(tuple(range(1, size + 1)), ends[0], ends[1], skew or not half, {"weight": weights})


def _sizes(grid: Grid, length: int) -> tuple[list[int], int]:
    """Return the numbers on the size line, which may be a comment, and the rows that it takes up."""
    lines = [(row.cells, 1) for row in grid.rows[:1]] + [(text.split(), 0) for text in grid.comments[-1:]]
    found = [
        ([int(cell) for cell in cells], start)
        for cells, start in lines
        if len(cells) == length and all(cell.isdecimal() and len(cell) < 100 for cell in cells)
    ]
    if not found:
        advice = f"add it, or give {option('format', 'edgelist')}"
        raise ValueError(f"The Matrix Market size line (rows, columns, entries) is missing: {advice}.")
    return max(found, key=lambda line: (line[0][0] == line[0][1], line[0][0]))
