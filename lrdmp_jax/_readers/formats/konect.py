"""What KONECT and SNAP declare in the comments above an edge list."""

import re
from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import IntegerLabels, Records, count
from lrdmp_jax._network.values import as_numbers, attribute_values
from lrdmp_jax._readers.options import Job, option

_KONECT = re.compile(r"(sym|asym|bip)(\s+[a-z]+)?")
_KONECT_SIZES = re.compile(r"(?P<edges>\d{1,18})\s+(\d{1,18})\s+(\d{1,18})")
_SNAP_SIZES = re.compile(r"Nodes: \d+\s+Edges: (?P<edges>\d{1,18})")


def is_konect(comments: list[str]) -> bool:
    """Whether the first comment is like `sym unweighted`. The columns are then `i, j, w, t`."""
    return bool(comments and _KONECT.fullmatch(comments[0]))


def apply_comments(records: Records, comments: list[str], job: Job) -> Records:
    """Take the direction, the isolated nodes and the removals from the comments, and check their count."""
    first, konect = "".join(comments[:1]), is_konect(comments)
    sizes = next(filter(None, map(_KONECT_SIZES.fullmatch if konect else _SNAP_SIZES.match, comments)), None)
    if sizes and int(sizes["edges"]) > records.tails.size:
        job.doubts.append(
            f"The file declares {int(sizes['edges']):,} edges but has {records.tails.size:,}: is it whole?"
        )
    if konect or first.startswith(("Directed graph", "Undirected graph")):
        records = replace(records, directed=first.startswith(("asym", "Directed")))
    if not konect or not records.labels:
        return records
    ids = np.array(list(records.labels))
    n_left, n_right = (int(sizes[2]), int(sizes[3])) if sizes else (0, 0)
    job.check_nodes(n_left + n_right * first.startswith("bip"))
    if first.startswith("bip"):
        # Each side is numbered from 1, so equal ids are different nodes.
        (left, tails), (right, heads) = (
            _with_declared(ids, records.tails, n_left),
            _with_declared(ids, records.heads, n_right),
        )
        labels = (*(f"L{label}" for label in left), *(f"R{label}" for label in right))
        job.doubts.append(
            "The network is bipartite, so the first column's ids became L1, ... and the second's R1, ..."
        )
        mode = {"mode": np.repeat([1, 2], [left.size, right.size])}
        records = replace(records, labels=labels, tails=tails, heads=heads + left.size, node_attributes=mode)
    elif n_left > ids.size and ids.dtype.kind == "i":
        every, position = _with_declared(ids, np.arange(ids.size), n_left)
        job.notes.append(f"Added {count(every.size - ids.size, 'declared node')} without an edge.")
        tails, heads = position[records.tails], position[records.heads]
        records = replace(records, labels=IntegerLabels(every), tails=tails, heads=heads, node_attributes={})
    return (
        _after_removals(records, job)
        if first.endswith("dynamic") and "weight" in records.attributes
        else records
    )


def _with_declared(ids: np.ndarray, nodes: np.ndarray, n_declared: int) -> tuple[np.ndarray, np.ndarray]:
    """Return one side's ids, which are 1 to the declared count if they fit that, and the nodes among them."""
    used, position = np.unique(nodes, return_inverse=True)
    if ids.dtype.kind == "i" and ids[used].min() >= 1 and ids[used].max() <= n_declared:
        return np.arange(1, n_declared + 1), (ids[nodes] - 1).astype(np.int32)
    return ids[used], position.astype(np.int32)


def _after_removals(records: Records, job: Job) -> Records:
    """In a dynamic network, the weight 1 adds an edge and -1 removes it."""
    added = attribute_values(records, "weight") > 0
    times = np.arange(added.size) if records.times is None else as_numbers(records.times)
    ends = np.array([records.tails, records.heads])
    ends = ends if records.directed else np.sort(ends, axis=0)
    order = np.lexsort((times, *ends))
    # In this order, an event is followed by the next event of the same edge, unless it is that edge's last.
    is_last = np.append((ends[:, order[1:]] != ends[:, order[:-1]]).any(axis=0), True)
    if job.format == "contacts":
        stops = np.empty_like(times)
        stops[order] = np.where(is_last, times.max(), np.roll(times[order], -1))
        return replace(records, ends=stops).only(added)
    job.doubts.append(
        f"Applied {count(int((~added).sum()), 'removal')}, so these are the edges left at the end. "
        f"For every edge with the time that it lasted, give {option('format', 'contacts')}."
    )
    return records.only(np.sort(order[is_last & added[order]]))
