"""Matrices, bare or labelled. In a two-mode matrix, the rows and the columns are different nodes."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lrdmp_jax._network.objects import check_square, matrix_records
from lrdmp_jax._network.records import Records, object_array
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers.cells.table import Grid, Row
from lrdmp_jax._readers.cells.text import MISSING, NUMBER, TOTAL, tidy
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.vocabulary import named_pairs, stem

# An edge list with a weight and a time is this wide, so a square no larger could be either.
WIDEST_EDGE_LIST = 4
_MOST_REMARKS = 5
_ROWS_JUDGED = 30
_MARKS = {"": 0.0, "-": 0.0, "x": 1.0, "X": 1.0}


class _Matrix(NamedTuple):
    """Where the entries are, and the labels down the side and along the top, if there are any."""

    rows: list[Row]
    columns: Sequence[int]
    sides: list[str] | None = None
    tops: list[str] | None = None


def read_matrix(grid: Grid, job: Job) -> Records | None:
    """Read the grid as a matrix; `None` if it is likelier a list of edges."""
    rows = _without_totals(grid.rows)
    top, below, width = rows[0].cells, rows[1:], max(len(row.cells) for row in rows)
    # R, and people who type, leave out the corner above the rows' labels.
    one_short = len(top) == width - 1 and not grid.padded
    if one_short and (len(top) == len(below) or all(len(cells) == width for _, cells in below)):
        top = ["", *top]
    top = top + [""] * (width - len(top))
    matrix = None
    if not grid.blocks and abs(len(rows) - width) <= _MOST_REMARKS and job.format != "twomode":
        matrix = _labelled_square(top, below, job) or _bare_square(rows, width, job)
    if matrix is None:
        resembles = job.format is not None or _resembles_matrix(top, below)
        return _read_oblong(top, grid, job) if resembles else None
    if job.format is None and len(matrix.rows) <= WIDEST_EDGE_LIST and _lists_edges(matrix, job):
        return None
    job.refuse("a matrix", "missing")
    n_used = len(matrix.columns) + 1
    if rows != grid.rows or sum(any(_column(rows, k)) for k in range(width) if width > n_used) > n_used:
        job.doubts.append("Read only the matrix and its labels, and no totals or remarks beside it.")
    return from_matrix(_values(matrix, grid.unit), matrix.sides, matrix.tops)


def from_matrix(
    values: np.ndarray, sides: list[str] | None = None, tops: list[str] | None = None, two_mode: bool = False
) -> Records:
    """Make a link of each entry that is not zero. The same label on a row and a column is one node."""
    try:
        values = values if values.dtype.kind in "biufc" else values.astype(float)
    except (TypeError, ValueError):
        raise ValueError("An adjacency matrix must hold numbers only: write 0 for no edge.") from None
    rows, columns = np.nonzero(values)
    if two_mode:
        sides = sides or list(map(str, range(values.shape[0])))
        tops = tops or list(map(str, range(values.shape[1])))
        if not set(sides).isdisjoint(tops):
            sides, tops = [f"L{label}" for label in sides], [f"R{label}" for label in tops]
    if sides is None or tops is None:
        check_square(values.shape)
        return matrix_records(tuple(range(len(values))), rows, columns, values[rows, columns])
    labels, [nodes] = number_nodes(object_array(sides + tops))
    records = matrix_records(labels, nodes[rows], nodes[len(sides) + columns], values[rows, columns])
    if not two_mode:
        return records
    mode = np.ones(len(labels), int)
    mode[nodes[len(sides) :]] = 2
    note = f"Read a two-mode matrix: its {len(sides):,} rows and {len(tops):,} columns are all nodes."
    return replace(records, directed=False, notes=(note,), node_attributes={"mode": mode})


def is_matrix(values: np.ndarray) -> bool:
    """Whether a square of numbers is likelier a matrix than a list of edges."""
    has_fractions = (values != np.rint(values))[:, :2].any()
    if len(values) > WIDEST_EDGE_LIST or np.isin(values, (0, 1)).all() or has_fractions:
        return True
    return not np.diagonal(values).any() and (len(values) > 2 or bool((values == values.T).all()))


def _labelled_square(top: list[str], below: list[Row], job: Job) -> _Matrix | None:
    """Find a column, near either edge, that holds the same labels as the top row."""
    for side in range(len(top)) if job.header is not False and len(below) > 1 else ():
        sides = list(map(tidy, _column(below, side))) if min(side, len(top) - side) < _MOST_REMARKS else []
        if len(set(sides) - {""}) < len(below):
            continue
        # R heads the column of row `1` with `V1` or `X1`, and puts dots for spaces.
        spellings = {mark + re.sub(r"\W", ".", x).casefold(): x for mark in ("v", "x", "") for x in sides}
        spellings |= {x.casefold(): x for x in sides} | {x: x for x in sides}
        found = [spellings.get(tidy(cell)) or spellings.get(tidy(cell).casefold()) for cell in top]
        tops = {k: label for k, label in enumerate(found) if label and k != side}
        # Numbers match by chance, so they are labels only at the edge of a table that holds nothing else.
        by_chance = NUMBER.fullmatch(sides[0]) and (any(top[:side]) or len(top) > side + 1 + len(below))
        by_chance = by_chance or (NUMBER.fullmatch(top[side]) and len(below) <= WIDEST_EDGE_LIST)
        if sorted(tops.values()) == sorted(sides) and not by_chance and _numeric(below, list(tops)):
            return _Matrix(below, list(tops), sides, list(tops.values()))
    return None


def _bare_square(rows: list[Row], width: int, job: Job) -> _Matrix | None:
    """Find a full square of entries, with no labels, or with labels along one side only."""
    top, sides, matrix = rows[0].cells, _column(rows, 0), None
    if len(rows) == width:
        matrix = _Matrix(rows, range(width))
    elif len(rows) - 1 == width == len(set(top)) and job.header is not False:
        matrix = _Matrix(rows[1:], range(width), top, top)
    elif len(set(sides)) == len(rows) == width - 1 > 2 and not any(map(NUMBER.fullmatch, sides)):
        matrix = _Matrix(rows, range(1, width), sides, sides)
    full = all(len(cells) == width for _, cells in rows)
    return matrix if matrix and full and _numeric(matrix.rows, matrix.columns) else None


def _lists_edges(square: _Matrix, job: Job) -> bool:
    """Judge a small square by its values, and tell the user. Labels down its side settle it at once."""
    size, tops = len(square.rows), square.tops or []
    has_sides = square.columns[0] > 0 or len(square.rows[0].cells) > size
    if has_sides and tops != list(map(str, range(size))):  # pandas gives these numbers to any table.
        return False
    values = np.array([[as_number(cell or 0) for cell in _column(square.rows, k)] for k in square.columns]).T
    named = named_pairs(tops) and not {"a", "b"} <= set(map(str.casefold, tops))
    pairs = size == 1 or (size == 2 and (values == np.rint(values)).all())
    edges = bool(named or pairs or np.isnan(values[:, :2]).any() or not is_matrix(values))
    if not edges or (size > 2 and not tops):
        taken, other = ("an edge list", "matrix") if edges else ("a matrix", "edgelist")
        job.doubts.append(f"Took the square table for {taken}; if it is not, give {option('format', other)}.")
    return edges


def _resembles_matrix(top: list[str], below: list[Row]) -> bool:
    """Numbers under the rows' own labels, or among which zeros abound, are no list of edges."""
    # `E1, E2, E3` are not the names of an edge's two ends.
    named = named_pairs(top) and len(set(map(stem, top[1:]))) > 1
    if len(below) < 2 or len(top) < 3 or not _numeric(below, range(1, len(top))) or named:
        return False
    rows = [(cells + [""] * len(top))[: min(len(top), 50)] for _, cells in below[:50]]
    labelled = not any(NUMBER.fullmatch(cells[0]) for cells in rows)
    entries = [cell for cells in rows for cell in cells[labelled or not top[0] :]]
    n_zeros = sum(not cell.strip("0.e+-") for cell in entries)
    if labelled and len({cells[0] for cells in rows}) == len(rows):
        n_shared = len({cells[0].casefold() for cells in rows}.intersection(map(str.casefold, top)))
        sparse = n_zeros >= len(entries) / 5 and not top[0]
        if n_shared > len(rows) / 2 or sparse or set(entries) <= {"0", "1", *_MARKS}:
            return True
    if len(top) <= WIDEST_EDGE_LIST:
        return {cell for _, cells in below for cell in cells[not top[0] :]} == {"0", "1"}
    few_seconds = len({cells[1] for cells in rows}) <= 2
    return n_zeros > len(entries) / 3 and (labelled or few_seconds or len(top) > 4 * WIDEST_EDGE_LIST)


def _read_oblong(top: list[str], grid: Grid, job: Job) -> Records:
    """Read a matrix whose rows and columns are not the same nodes, if the layout or the user says so."""
    rows, width = _without_totals(grid.all_rows()), len(top)
    sides, tops = list(map(tidy, _column(rows[1:], 0))), list(map(tidy, top[1:]))
    labelled = job.header or (job.header is None and not all(map(NUMBER.fullmatch, top)))
    if job.format == "twomode" and not labelled:
        return from_matrix(_values(_Matrix(rows, range(width)), grid.unit), two_mode=True)
    apart = set(map(str.casefold, sides)).isdisjoint(map(str.casefold, tops))
    distinct = all(labels and len(set(labels) - {""}) == len(labels) for labels in (sides, tops))
    if labelled and distinct and (job.format is not None or (apart and not top[0])):
        values = _values(_Matrix(rows[1:], range(1, width), sides, tops), grid.unit)
        return from_matrix(values, sides, tops, two_mode=apart or job.format == "twomode")
    problem = f"its {width} columns do not match its {len(rows)} rows, in number or in labels"
    if odd := [row for row in rows[1:] if len(row.cells) != width and not grid.padded]:
        problem = f"{grid.unit.lower()} {odd[0].line} has {len(odd[0].cells)} cells, not {width}"
    raise ValueError(
        f"This is not a square adjacency matrix: {problem}. Correct it, or give format (--format): edgelist "
        "for edges, twomode if the rows and columns are different nodes, or matrix to match them by label."
    )


def _column(rows: list[Row], k: int) -> list[str]:
    return [cells[k] if k < len(cells) else "" for _, cells in rows]


def _without_totals(rows: list[Row]) -> list[Row]:
    margins = rows[0].cells[-1] == rows[-1].cells[0] == "All"  # As pandas.crosstab calls them.
    if len(rows) > 3 and (margins or TOTAL.fullmatch(next(filter(None, rows[-1].cells)))):
        rows = rows[:-1]
    top = rows[0].cells
    if len(top) > 3 and (margins or TOTAL.fullmatch(top[-1])):
        return [Row(line, cells[: len(top) - 1]) for line, cells in rows]
    return rows


def _numeric(rows: list[Row], columns: Sequence[int]) -> bool:
    """Whether nearly all of these cells are entries, so that one slip is reported and not misread."""
    cells = [cell for k in columns[:_ROWS_JUDGED] for cell in _column(rows[:_ROWS_JUDGED], k)]
    others = [cell for cell in cells if not (NUMBER.fullmatch(cell) or cell in _MARKS)]
    return sum(not MISSING.fullmatch(cell) for cell in others) <= len(cells) / 9


def _values(matrix: _Matrix, unit: str) -> np.ndarray:
    """Parse the entries. An empty cell is 0 and a cross is 1. The diagonal of a square may hold anything."""
    rows, columns, sides, tops = matrix
    values = np.zeros((len(rows), len(columns)))
    for i, row in enumerate(rows):
        cells = [row.cells[k] for k in columns if k < len(row.cells)]
        try:
            values[i, : len(cells)] = cells
        except ValueError:
            values[i, : len(cells)] = [_MARKS[cell] if cell in _MARKS else as_number(cell) for cell in cells]
        for j in np.flatnonzero(~np.isfinite(values[i])).tolist():
            if not (sides[i] == tops[j] if sides and tops else i == j and len(rows) == len(columns)):
                raise ValueError(f"{unit} {row.line} has {cells[j]!r} for an entry: write 0 for no edge.")
            values[i, j] = 0
    return values
