"""Adjacency lists: each row is a node and its neighbours. In Cytoscape's SIF, a relation stands between."""

import re
from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import Records, count, object_array
from lrdmp_jax._readers.cells.table import Grid, Row
from lrdmp_jax._readers.cells.text import is_quantity
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.gaps import given_markers
from lrdmp_jax._readers.tables.header import without_titles
from lrdmp_jax._readers.tables.requested import names_in, requested_roles
from lrdmp_jax._readers.tables.slips import check_labels
from lrdmp_jax._readers.tables.vocabulary import named_pairs, names_nodes


def list_shape(grid: Grid, job: Job) -> str | None:
    """Return "adjlist" or "sif" if the rows look like one of these, and tell the user so."""
    if (
        _are_lists(grid.rows)
        and _are_lists(rows := grid.all_rows())
        and _is_closed([cells for _, cells in rows])
    ):
        shape, row = "adjlist", "a node and its neighbours"
    elif len(grid.rows) > 1 and all(re.search(r":( |$)", row.cells[0]) for row in grid.rows):
        shape, row = "adjlist", "a node, a colon and its neighbours"
    elif _are_relations(grid):
        shape, row = "sif", "a node, a relation and its neighbours"
    else:
        return None
    job.doubts.append(f"Took each row for {row}; if not, give {option('format', 'edgelist')}.")
    return shape


def _are_lists(rows: list[Row]) -> bool:
    """Whether each row is of a different node. Rows of one length must list every edge both ways."""
    widths, lists = {len(cells) for _, cells in rows}, {cells[0]: cells[1:] for _, cells in rows}
    if widths == {2} or len(lists) < len(rows) or any(len(set(x) - {""}) < len(x) for x in lists.values()):
        return False
    if widths == {len(rows)} and all(cells[k] == "0" for k, (_, cells) in enumerate(rows)):
        return False  # A square with zeros down its diagonal is a matrix.
    return len(widths) > 1 or all(a in lists.get(b, [a]) for a, others in lists.items() for b in others)


def _is_closed(rows: list[list[str]]) -> bool:
    """Whether every neighbour has its own row, or else the rows are numbers of many lengths."""
    nodes, neighbours = {cells[0] for cells in rows}, {cell for cells in rows for cell in cells[1:]}
    many_lengths = len(set(map(len, rows)) - {1}) > 2 and all(map(str.isdigit, neighbours | nodes))
    return bool(neighbours) and (many_lengths or neighbours <= nodes)


def _are_relations(grid: Grid) -> bool:
    """Whether rows of uneven length all have one of a few words, which are no nodes, in second place."""
    widths = {len(row.cells) for row in grid.rows}
    if grid.padded or len(widths) < 2 or 2 in widths or 3 not in widths:
        return False
    relations = [cells[1] for _, cells in grid.rows if cells[1:]]
    firsts = {cells[0] for _, cells in grid.rows}
    others = {cell for _, cells in grid.rows for cell in cells[2:]}
    apart = (firsts | others).isdisjoint(relations) and not any(map(is_quantity, set(relations)))
    alike = len(set(map(is_quantity, firsts | others))) == 1 and not firsts.isdisjoint(others)
    return apart and alike and len(set(relations)) < len(relations)


def read_lists(grid: Grid, job: Job) -> Records:
    """Read lists such as `1 2 3` or `Ann: Bob, Cy`, or those of SIF, such as `Ann met Bob Cy`."""
    sif, names = job.format == "sif", None
    trial = replace(job, doubts=[])
    below_titles = grid if grid.spaced and not job.header else without_titles(grid, trial)
    if job.header or (job.header is None and not sif and _has_header(below_titles, job)):
        names, grid = below_titles.rows[0].cells, replace(grid, rows=below_titles.rows[1:])
        job.doubts += [*trial.doubts, f"{grid.place(below_titles.rows[0])} is the header."]
    rows = grid.all_rows()
    if rows and not sif and all(":" in row.cells[0] or row.cells[1:2] == [":"] for row in rows):
        rows = [Row(line, [*map(str.strip, cells[0].split(":", 1)), *cells[1:]]) for line, cells in rows]
        rows = [Row(line, ",".join(cells).split(",")) for line, cells in rows] if grid.spaced else rows
    for row in (row for row in rows if sif and len(row.cells) == 2):
        raise ValueError(f"{grid.place(row)} has a relation but no target: complete it.")
    width = max([len(names or ()), *(len(row.cells) for row in rows)])
    source, targets = 0, list(range(1 + sif, width))
    if job.columns is not None:
        roles = requested_roles(job.columns, names, width, lists=True)
        if len(roles) > 2:
            raise ValueError(
                "An adjacency list has no weights or times: give only i and j in columns (--columns)."
            )
        [source], targets = roles["source"], list(roles["target"])
        # Letters cannot name every column of a list of any length, so a last `j` runs to the row's end.
        if not names_in(job.columns, names or [], 0) and "".join(job.columns).endswith(("j", "target")):
            targets += range(targets[-1] + 1, width)
    wanted, skipped = set(targets), {"", ":", *given_markers(job)}
    lists = [
        [
            "".join(cells[source : source + 1]),
            *(x for k, x in enumerate(cells) if k in wanted and x not in skipped),
        ]
        for _, cells in rows
    ]
    widths = np.array(list(map(len, lists)), int)
    row_of = np.repeat(np.arange(len(rows)), widths)
    nodes = number_nodes(object_array([cell for cells in lists for cell in cells]))
    job.doubts += check_labels(nodes, lambda cell: f"{grid.unit} {rows[row_of[cell]].line}")
    job.notes.append(f"Read {'a SIF' if sif else 'an adjacency'} list of {count(len(rows), 'row')}.")
    owner = (np.cumsum(widths) - widths)[row_of]
    listed, [positions] = owner != np.arange(owner.size), nodes.positions
    relations = {"relation": object_array([rows[k].cells[1] for k in row_of[listed]])} if sif else {}
    return Records(nodes.labels, positions[owner[listed]], positions[listed], attributes=relations)


def _has_header(grid: Grid, job: Job) -> bool:
    first, below = grid.rows[0].cells, grid.rows[1:]
    apart = len(first) > 1 and set(first).isdisjoint(cell for row in below for cell in row.cells if cell)
    return names_in(job.columns, first) or (
        apart and (bool(named_pairs(first)) or sum(map(names_nodes, first)) > 1)
    )
