"""Adjacency lists and adjacency matrices."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from lrdmp_jax._network.records import Records, count, object_array
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers.cells import MISSING, NUMBER, SAMPLE, Row, is_whole, tidy
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.header import count_titles, find_top, skipped_titles
from lrdmp_jax._readers.labels import check_labels, number_nodes
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.vocabulary import named_pairs, names_nodes

# An edge list with a weight and a time is this wide, so a square no larger could be either.
WIDEST_EDGE_LIST = 4


class Square(NamedTuple):
    """The rows of a matrix without their labels, and the labels of its rows and columns, if any."""

    rows: list[Row]
    row_labels: list[str] | None
    column_labels: list[str] | None
    n_titles: int


def looks_like_lists(grid: Grid) -> bool:
    """Whether each row is a different node followed by its neighbours."""
    if len(grid.head) > 1 and all(row.cells[0].endswith(":") for row in grid.head):
        return True
    widths = {len(row.cells) for row in grid.head}
    if widths <= {2} or len({row.cells[0] for row in grid.head}) < len(grid.head):
        return False
    lists = {cells[0]: cells[1:] for _, cells in grid.head}
    if any(len(set(others)) < len(others) or "" in others for others in lists.values()):
        return False
    if len(grid.head) == SAMPLE:
        if len(widths) == 1 and any(
            a not in lists.get(b, [a]) for a, others in lists.items() for b in others
        ):
            return False
        rows = list(grid.rows())
        lists = {cells[0]: cells[1:] for _, cells in rows}
        if len(lists) < len(rows):
            return False
    neighbours = set().union(*lists.values())
    if len(widths) == 1:
        return bool(neighbours) and all(a in lists.get(b, ()) for a, others in lists.items() for b in others)
    many_lengths = len(widths - {1}) > 2 and all(map(str.isdigit, neighbours | set(lists)))
    return many_lengths or neighbours <= set(lists)


def read_lists(grid: Grid, options: Options) -> Records:
    """Read an adjacency list, such as `1 2 3` or `Ann: Bob, Cy`."""
    start, doubts = 0, []
    if options.header or (options.header is None and _has_list_header(grid)):
        top = find_top(grid, options)
        start, doubts = top.start, top.doubts + top.notes
    rows = list(grid.rows())[start:]
    if rows and all(":" in row.cells[0] or row.cells[1:2] == [":"] for row in rows):
        rows = [Row(line, [*map(str.strip, cells[0].split(":", 1)), *cells[1:]]) for line, cells in rows]
    rows = [
        Row(line, cells[:1] + [cell for cell in cells[1:] if cell not in ("", ":")]) for line, cells in rows
    ]
    widths = np.array([len(row.cells) for row in rows], int)
    row_of = np.repeat(np.arange(len(rows)), widths)
    nodes = number_nodes(object_array([cell for row in rows for cell in row.cells]))
    doubts += check_labels(nodes, lambda cell: f"{grid.unit} {rows[row_of[cell]].line}")
    owner = (np.cumsum(widths) - widths)[row_of]
    listed = owner != np.arange(owner.size)
    [positions] = nodes.positions
    note = f"Read an adjacency list of {count(len(rows), 'row')}."
    return Records(
        nodes.labels, positions[owner[listed]], positions[listed], notes=(note,), doubts=tuple(doubts)
    )


def _has_list_header(grid: Grid) -> bool:
    start = count_titles(grid.head, grid.spaced) if not grid.spaced else 0
    first, below = grid.head[start].cells, grid.head[start + 1 :]
    if len(first) < 2 or not set(first).isdisjoint(cell for row in below for cell in row.cells):
        return False
    return bool(named_pairs(first)) or sum(map(names_nodes, first)) > 1


def find_square(grid: Grid, options: Options) -> Square | None:
    """Return the matrix, if the rows have the shape of one."""
    rows = grid.head
    if len(rows) == SAMPLE:
        if max(len(row.cells) for row in rows) < SAMPLE - 30:
            return None
        rows = list(grid.rows())
    for n_titles in range(min(len(rows), 10)):
        square = _as_square(rows[n_titles:], n_titles, options)
        if square is not None:
            return square
        title = list(filter(None, rows[n_titles].cells))
        if len(title) > 1 and (not grid.spaced or all(map(NUMBER.fullmatch, title))):
            break
    return None


def _as_square(rows: list[Row], n_titles: int, options: Options) -> Square | None:
    top, below = rows[0].cells, rows[1:]
    indent = min(next(k for k, cell in enumerate(row.cells) if cell) for row in below or rows)
    sides = [tidy(row.cells[indent]) for row in below]
    tops = [tidy(cell) for cell in top[-len(below) :]]
    if options.header is not False and len(below) > 1 and 0 <= len(top) - len(below) <= indent + 1:
        corner = top[indent] if len(top) > len(below) + indent else ""
        plain_numbers = NUMBER.fullmatch(corner) and len(below) <= WIDEST_EDGE_LIST
        if len(set(sides)) == len(sides) and not plain_numbers and _same_labels(sides, tops):
            body = [Row(line, cells[indent + 1 :]) for line, cells in below]
            if _mostly_numbers(body) and (
                len(top) > len(below) or max(len(r.cells) for r in body) == len(body)
            ):
                return Square(body, sides, sides if set(tops) != set(sides) else tops, n_titles)
    if _is_full(rows):
        return Square(rows, None, None, n_titles)
    if _is_full(below) and len(top) == len(below) and len(set(top)) == len(top):
        return Square(below, top, top, n_titles) if options.header is not False else None
    body = [Row(line, cells[1:]) for line, cells in rows]
    sides = [row.cells[0] for row in rows]
    if _is_full(body) and len(set(sides)) == len(sides) > 2 and not any(map(NUMBER.fullmatch, sides)):
        return Square(body, sides, sides, n_titles)
    return None


def _same_labels(sides: list[str], tops: list[str]) -> bool:
    """R heads the column of row `1` with `V1` or `X1`."""
    return set(sides) == set(tops) or any(tops == [mark + side for side in sides] for mark in "VX")


def _is_full(rows: list[Row]) -> bool:
    return bool(rows) and all(len(row.cells) == len(rows) for row in rows) and _mostly_numbers(rows)


def _mostly_numbers(rows: list[Row]) -> bool:
    cells = [cell for row in rows[:30] for cell in row.cells[:30]]
    return (
        sum(not (NUMBER.fullmatch(c) or MISSING.fullmatch(c) or c in "xX") for c in cells) <= len(cells) / 9
    )


def is_matrix(values: np.ndarray) -> bool:
    """Whether a small square of numbers is likelier a matrix than a list of edges."""
    if len(values) > WIDEST_EDGE_LIST or np.isin(values, (0, 1)).all() or (values[:, :2] % 1 != 0).any():
        return True
    return not np.diagonal(values).any() and (len(values) > 2 or bool((values == values.T).all()))


def read_square(square: Square, grid: Grid, options: Options) -> Records | None:
    """Read a matrix; `None` if it is small and likelier to be an edge list."""
    size = len(square.rows)
    doubts = skipped_titles(grid, square.n_titles)
    if options.format is None and size <= WIDEST_EDGE_LIST and square.rows[0] in grid.head:
        cells = [row.cells for row in square.rows]
        values = np.array([[as_number(cell) for cell in row] for row in cells])
        named = square.column_labels is not None and named_pairs(square.column_labels)
        pairs = size <= 2 and all(is_whole(cell) for row in cells for cell in row)
        if pairs or size == 1 or np.isnan(values[:, :2]).any() or not is_matrix(values):
            return None
        if named and not {"a", "b"} <= {label.casefold() for label in square.column_labels or ()}:
            return None
        doubts.append(f"Took the table for a matrix; if it lists edges, give {option('format', 'edgelist')}.")
    labels: tuple[Hashable, ...] = tuple(range(size))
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


def matrix_records(
    labels: tuple[Hashable, ...], tails: np.ndarray, heads: np.ndarray, weights: np.ndarray
) -> Records:
    """The links of a matrix's entries that are not zero."""
    note = f"Read an adjacency matrix of {count(len(labels), 'row')}."
    records = Records(labels, tails, heads, True, {"weight": weights}, notes=(note,))
    if tails.size and ((tails <= heads).all() or (tails >= heads).all()):
        return Records(
            labels, tails, heads, None, records.attributes, notes=(note, "One triangle of it is empty.")
        )
    return records
