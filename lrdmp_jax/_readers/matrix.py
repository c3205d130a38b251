"""Adjacency matrices, bare or with labels along their sides."""

import re
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from lrdmp_jax._network.objects import matrix_records
from lrdmp_jax._network.records import Records, object_array
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers.cells import MISSING, NUMBER, SAMPLE, TOTAL, Row, is_whole, make_row, tidy
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.header import skipped_titles
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.vocabulary import named_pairs

# An edge list with a weight and a time is this wide, so a square no larger could be either.
WIDEST_EDGE_LIST = 4


class Square(NamedTuple):
    """The rows of a matrix without their labels, and the labels of its rows and columns, if any."""

    rows: list[Row]
    row_labels: list[str] | None
    column_labels: list[str] | None
    doubts: list[str]


def find_square(grid: Grid, options: Options) -> Square | None:
    """Return the matrix, if the rows have the shape of one."""
    rows = grid.head
    if len(rows) == SAMPLE:
        if max(len(row.cells) for row in rows) < SAMPLE - 30:
            return None
        rows = list(grid.rows())
    for n_titles in range(min(len(rows), 10)):
        table = _without_remarks(_without_totals(rows[n_titles:]))
        square = _as_square(table, skipped_titles(grid, n_titles), options)
        if square is not None:
            if table != rows[n_titles:]:
                square.doubts.append(
                    "Read only the matrix and its labels, and no totals or remarks beside it."
                )
            return square
        title = list(filter(None, rows[n_titles].cells))
        if len(title) > 1 and (not grid.spaced or all(map(NUMBER.fullmatch, title))):
            break
    return None


def _without_totals(rows: list[Row]) -> list[Row]:
    if len(rows) > 3 and TOTAL.fullmatch(next(filter(None, rows[-1].cells))):
        rows = rows[:-1]
    top = rows[0].cells
    if len(top) > 3 and TOTAL.fullmatch(top[-1]):
        return [Row(line, cells[: len(top) - 1]) for line, cells in rows]
    return rows


def _without_remarks(rows: list[Row]) -> list[Row]:
    """Where the rows' labels are not alone in the first column, move them there and drop other text."""
    top, below = rows[0].cells, rows[1:]
    width = max(len(row.cells) for row in rows)
    if len(below) < 3 or not 0 < width - len(below) < 5:
        return rows
    top = top + [""] * (width - len(top))
    entries = [k for k, cell in enumerate(top) if cell and _mostly_numbers(_column(below[:30], k))]
    labels = {top[k] for k in entries}
    others = sorted(set(range(width)) - set(entries))[:5]
    sides = [k for k in others if {row.cells[0] for row in _column(below, k)} == labels]
    if len(entries) != len(below) or not sides or [sides[0], *entries] == list(range(sides[0], width)):
        return rows
    return [make_row(line, ["".join(cells[k : k + 1]) for k in (sides[0], *entries)]) for line, cells in rows]


def _column(rows: list[Row], k: int) -> list[Row]:
    return [Row(line, cells[k : k + 1] or [""]) for line, cells in rows]


def _as_square(rows: list[Row], doubts: list[str], options: Options) -> Square | None:
    top, below = rows[0].cells, rows[1:]
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in below or rows)
    sides = [tidy(row.cells[indent]) for row in below]
    tops = [tidy(cell) for cell in top[-len(below) :]]
    if options.header is not False and len(below) > 1 and 0 <= len(top) - len(below) <= indent + 1:
        corner = top[indent] if len(top) > len(below) + indent else ""
        plain_numbers = NUMBER.fullmatch(corner) and len(below) <= WIDEST_EDGE_LIST
        columns = _match_labels(sides, tops)
        if len(set(sides)) == len(sides) and not plain_numbers and columns is not None:
            body = [Row(line, cells[indent + 1 :]) for line, cells in below]
            if _mostly_numbers(body) and (
                len(top) > len(below) or max(len(r.cells) for r in body) == len(body)
            ):
                return Square(body, sides, columns, doubts)
    if _is_full(rows):
        return Square(rows, None, None, doubts)
    if _is_full(below) and len(top) == len(below) and len(set(top)) == len(top):
        return Square(below, top, top, doubts) if options.header is not False else None
    body = [Row(line, cells[1:]) for line, cells in rows]
    sides = [row.cells[0] for row in rows]
    if _is_full(body) and len(set(sides)) == len(sides) > 2 and not any(map(NUMBER.fullmatch, sides)):
        return Square(body, sides, sides, doubts)
    return None


def _match_labels(sides: list[str], tops: list[str]) -> list[str] | None:
    """Spell the columns' labels as the rows do. R heads the column of row `1` with `V1` or `X1`."""
    if set(sides) == set(tops):
        return tops
    by_key = {side.casefold(): side for side in sides}
    if sorted(by_key) == sorted(map(str.casefold, tops)):
        return [by_key[top.casefold()] for top in tops]
    dotted = [re.sub(r"\W", ".", side) for side in sides]
    return sides if any(tops == [mark + side for side in dotted] for mark in ("V", "X", "")) else None


def _is_full(rows: list[Row]) -> bool:
    return bool(rows) and all(len(row.cells) == len(rows) for row in rows) and _mostly_numbers(rows)


def _mostly_numbers(rows: list[Row]) -> bool:
    cells = [cell for row in rows[:30] for cell in row.cells[:30]]
    return (
        sum(not (NUMBER.fullmatch(c) or MISSING.fullmatch(c) or c in "xX") for c in cells) <= len(cells) / 9
    )


def is_matrix(values: np.ndarray) -> bool:
    """Whether a small square of numbers is likelier a matrix than a list of edges."""
    if (
        len(values) > WIDEST_EDGE_LIST
        or np.isin(values, (0, 1)).all()
        or (values != np.rint(values))[:, :2].any()
    ):
        return True
    return not np.diagonal(values).any() and (len(values) > 2 or bool((values == values.T).all()))


def read_square(square: Square, grid: Grid, options: Options) -> Records | None:
    """Read a matrix; `None` if it is small and likelier to be an edge list."""
    size = len(square.rows)
    doubts = square.doubts
    # Labels down the side settle it, unless they are the numbers that pandas gives to any table.
    numbered = square.row_labels == [str(k) for k in range(size)] and _is_full(square.rows)
    if options.format is None and size <= WIDEST_EDGE_LIST and (square.rows[0] in grid.head or numbered):
        cells = [row.cells for row in square.rows]
        values = np.array([[as_number(cell) for cell in row] for row in cells])
        named = square.column_labels is not None and named_pairs(square.column_labels)
        pairs = size <= 2 and all(is_whole(cell) for row in cells for cell in row)
        if pairs or size == 1 or np.isnan(values[:, :2]).any() or not is_matrix(values):
            return None
        if named and not {"a", "b"} <= {label.casefold() for label in square.column_labels or ()}:
            return None
        doubts.append(f"Took the table for a matrix; if it lists edges, give {option('format', 'edgelist')}.")
    labels: Sequence[Hashable] = tuple(range(size))
    row_node = column_node = np.arange(size)
    if square.row_labels is not None and square.column_labels is not None:
        labels, (row_node, column_node) = number_nodes(
            object_array(square.row_labels), object_array(square.column_labels)
        )
    entries = [
        _entries(row, int(node), column_node, grid) for row, node in zip(square.rows, row_node, strict=True)
    ]
    heads, weights = (np.concatenate(part) for part in zip(*entries, strict=True))
    tails = np.repeat(row_node, [columns.size for columns, _ in entries])
    return matrix_records(labels, tails, heads, weights).noting(doubts=tuple(doubts))


def _entries(row: Row, node: int, column_node: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The neighbours and weights in one row. An empty cell is 0, and a cross is 1."""
    if len(row.cells) > column_node.size:
        raise ValueError(f"{grid.place(row)} has more entries than the matrix has rows: correct it.")
    try:
        values = np.array(row.cells, float)
    except ValueError:
        marks = {"": 0.0, "-": 0.0, "x": 1.0, "X": 1.0}
        values = np.array([marks[cell] if cell in marks else as_number(cell) for cell in row.cells])
    neighbours = column_node[: values.size]
    values[(neighbours == node) & ~np.isfinite(values)] = 0
    for bad in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"{grid.unit} {row.line} has {row.cells[bad]!r} for an entry: write 0 for no edge.")
    return neighbours[values != 0], values[values != 0]
