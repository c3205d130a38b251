"""Reduce a source's links to a simple undirected graph, and say what that changed."""

import inspect
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Int

from lrdmp_jax._errors import NetworkWarning
from lrdmp_jax._network.network import Network
from lrdmp_jax._network.records import Records, count

_PACKAGE = str(Path(__file__).parents[1])


def simplify(records: Records) -> Network:
    """Drop self-loops, merge repeats and directions, and warn once if anything changed."""
    if not records.labels:
        raise ValueError("The network is empty: it needs at least one node.")
    arcs, n_loops = _sorted_arc_keys(records)
    n_links = arcs.size
    arcs = _distinct(arcs)
    pairs = _distinct(arcs >> 1)
    edges = np.empty((pairs.size, 2), np.int32)
    edges[:, 0], edges[:, 1] = pairs >> 31, pairs & (2**31 - 1)
    edges.flags.writeable = False

    n_mutual = arcs.size - pairs.size
    timed = records.times is not None
    mirrored = n_mutual == pairs.size > 0 and not timed
    unstated = records.directed is None
    if unstated:
        records = replace(records, directed=mirrored)
    directed = bool(np.any(records.directed))
    notes, changes = list(records.notes), list(records.doubts)
    if n_loops:
        changes.append(f"Dropped {count(n_loops, 'self-loop')}.")
    if timed:
        merged = f"Merged {count(n_links, 'timed contact')} into {count(pairs.size, 'edge')}."
        (changes if n_links > pairs.size else notes).append(merged)
    elif n_links > arcs.size:
        changes.append(f"Merged {count(n_links - arcs.size, 'repeated edge')}.")
    if mirrored:
        notes.append("Every edge is listed in both directions, which were merged.")
    elif directed and n_mutual < pairs.size:
        changes.append(
            f"Merged directions: of {count(pairs.size, 'pair')}, {n_mutual:,} linked both ways; "
            "rates made with arc_values() keep the directions."
        )
    elif n_mutual and not timed:
        advice = " To keep them apart in rates per arc, give directed=True (--directed)." if unstated else ""
        changes.append(f"Merged directions: {count(n_mutual, 'edge')} repeated in reverse.{advice}")
    if changes:
        _warn(" ".join(changes))
    return Network(records.labels, edges, (*notes, *changes), records)


def _sorted_arc_keys(records: Records) -> tuple[Int[np.ndarray, " links"], int]:
    """Pack (lower node, higher node, direction) into one integer, so that one sort does it all."""
    tails, heads = records.tails, records.heads
    keys = np.minimum(tails, heads).astype(np.int64)
    keys <<= 31
    keys |= np.maximum(tails, heads)
    keys <<= 1
    keys |= tails > heads
    proper = tails != heads
    n_loops = proper.size - int(np.count_nonzero(proper))
    if n_loops:
        keys = keys[proper]
    keys.sort()
    return keys, n_loops


def _distinct(rising: Int[np.ndarray, " keys"]) -> Int[np.ndarray, " distinct"]:
    first = np.ones(rising.size, bool)
    np.not_equal(rising[1:], rising[:-1], out=first[1:])
    return rising if first.all() else rising[first]


def _warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the network was made."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NetworkWarning, stacklevel=level)
