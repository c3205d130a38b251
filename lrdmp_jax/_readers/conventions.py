"""What KONECT, SNAP and programming contests put at the top of an edge list."""

import re
from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.cells import Table
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import NO_HEADER
from lrdmp_jax._readers.roles import Roles

_KONECT = re.compile(r"(sym|asym|bip)(\s+[a-z]+)?")
_KONECT_SIZES = re.compile(r"(\d{1,18})\s+\d+\s+\d+")
_SNAP_SIZES = re.compile(r"Nodes: \d+\s+Edges: (\d{1,18})")


def is_konect(comments: list[str]) -> bool:
    """Whether the first comment is like `sym unweighted`."""
    return bool(comments and _KONECT.fullmatch(comments[0]))


def konect_roles(table: Table) -> Roles:
    """KONECT's columns are always the two nodes, then the weight, then the time."""
    width = len(table.columns)
    return Roles(0, 1, 2 if width > 2 else None, 3 if width > 3 else None)


def apply_comments(records: Records, comments: list[str]) -> Records:
    """Take the direction from the comments, and check the count that they declare."""
    for comment in comments:
        sizes = _SNAP_SIZES.match(comment) or (is_konect(comments) and _KONECT_SIZES.fullmatch(comment))
        if sizes and int(sizes[1]) > records.tails.size:
            doubt = f"The file declares {int(sizes[1]):,} edges but has {records.tails.size:,}: is it whole?"
            records = records.noting(doubts=(doubt,))
    first = comments[0] if comments else ""
    if is_konect(comments):
        records = replace(records, directed=first.startswith("asym"))
        return _two_sided(records) if first.startswith("bip") else records
    if first.startswith(("Directed graph", "Undirected graph")):
        return replace(records, directed=first.startswith("Directed"))
    return records


def _two_sided(records: Records) -> Records:
    """Each side of a bipartite network is numbered from 1, so equal ids are different nodes."""
    left, tails = np.unique(records.tails, return_inverse=True)
    right, heads = np.unique(records.heads, return_inverse=True)
    labels = [f"{side}{records.labels[k]}" for side, ids in (("L", left), ("R", right)) for k in ids.tolist()]
    doubt = (
        "The network is bipartite, so the first column's ids became L1, L2, ... and the second's R1, R2, ..."
    )
    return replace(records, labels=tuple(labels), tails=tails, heads=heads + left.size).noting(
        doubts=(doubt,)
    )


def without_size_line(table: Table, doubts: list[str]) -> Table:
    """Drop a first line `nodes edges` that agrees with the rest, if it could not well be an edge."""
    if table.lines.size < 3:
        return table
    first = table.row(0)
    if len(first.cells) != 2 or not first.cells[0].isdecimal() or first.cells[1] != str(table.lines.size - 1):
        return table
    rest = table.take(slice(1, None))
    ids = list(number_nodes(*rest.columns[:2]).labels)
    n_nodes = int(first.cells[0])
    if n_nodes != len(ids) and ids[-1] not in (n_nodes, n_nodes - 1):
        return table
    place = f"{table.place(0)} ({first})"
    if rest.lines.size in ids and n_nodes in ids:
        doubts.append(f"{place} was read as an edge; if it counts the nodes and edges, remove it.")
        return table
    doubts.append(f"{place} was taken to count the nodes and edges; if it is an edge, give {NO_HEADER}.")
    return rest
