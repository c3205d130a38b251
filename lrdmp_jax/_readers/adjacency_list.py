"""Adjacency lists: each row is a node and its neighbours."""

import re

import numpy as np

from lrdmp_jax._network.records import Records, count, object_array
from lrdmp_jax._readers.cells import SAMPLE, Row
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.header import count_titles, find_top
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Options
from lrdmp_jax._readers.slips import check_labels
from lrdmp_jax._readers.vocabulary import named_pairs, names_nodes


def looks_like_lists(grid: Grid) -> bool:
    """Whether each row is a different node followed by its neighbours."""
    if len(grid.head) > 1 and all(re.search(r":( |$)", row.cells[0]) for row in grid.head):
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
        if grid.spaced:
            rows = [Row(line, ",".join(cells).split(",")) for line, cells in rows]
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
