"""Reduce a source's links to a simple undirected graph, and say what that changed."""

import inspect
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from jaxtyping import Int

from lrdmp_jax._network.network import Network
from lrdmp_jax._network.records import Records, count
from lrdmp_jax._network.threads import chunks, in_chunks, side_by_side, sort_in_place
from lrdmp_jax._network.values import count_zero_weights
from lrdmp_jax._reporting.errors import NetworkWarning

_PACKAGE = str(Path(__file__).parents[1])


def simplify(records: Records) -> Network:
    """Drop self-loops, merge repeats and directions, and warn once if anything changed."""
    if not records.labels:
        raise ValueError("The network is empty: it needs at least one node.")
    edges, n_links, n_arcs = _distinct_edges(records)
    edges.flags.writeable = False
    n_loops, n_edges = records.tails.size - n_links, len(edges)
    n_mutual = n_arcs - n_edges
    timed = records.times is not None
    mirrored = n_mutual == n_edges > 0 and not timed
    unstated = records.directed is None
    if unstated:
        records = replace(records, directed=mirrored)
    directed = bool(np.any(records.directed))
    notes, changes = list(records.notes), list(records.doubts)
    if n_loops:
        changes.append(f"Dropped {count(n_loops, 'self-loop')}.")
    if timed:
        merged = f"Merged {count(n_links, 'timed contact')} into {count(n_edges, 'edge')}."
        (changes if n_links > n_edges else notes).append(merged)
    elif n_links > n_arcs:
        changes.append(f"Merged {count(n_links - n_arcs, 'repeated edge')}.")
    if mirrored:
        notes.append("Every edge is listed in both directions, which were merged.")
    elif directed and n_mutual < n_edges:
        changes.append(
            f"Merged directions: of {count(n_edges, 'pair')}, {n_mutual:,} linked both ways; "
            "rates made with arc_values() keep the directions."
        )
    elif n_mutual and not timed:
        advice = " To keep them apart in rates per arc, give directed=True (--directed)." if unstated else ""
        changes.append(f"Merged directions: {count(n_mutual, 'edge')} repeated in reverse.{advice}")
    if n_zeros := count_zero_weights(records):
        notes.append(
            f"Kept {count(n_zeros, 'listed edge')} of weight 0, which only rates made from the weights omit."
        )
    if changes:
        _warn(" ".join(changes))
    return Network(edges, (*notes, *changes), records)


def _distinct_edges(records: Records) -> tuple[Int[np.ndarray, "edges 2"], int, int]:
    """Return the edges, the number of links that are not self-loops, and how many arcs these are.

    The lower node, the higher node and the direction share one 64-bit key, so that one sort does it all.
    """
    keys = np.empty(records.tails.size, "<u8")

    def pack(part: slice) -> int:
        tails, heads, key = records.tails[part], records.heads[part], keys[part]
        key[:] = np.minimum(tails, heads)
        key <<= 32
        key |= np.maximum(tails, heads).astype(np.uint32) << 1 | (tails > heads)
        loops = np.flatnonzero(tails == heads)
        key[loops] = np.iinfo(keys.dtype).max
        return loops.size

    n_links = keys.size - sum(in_chunks(pack, keys.size))
    sort_in_place(keys)
    # The first chunk is compared with the key 0. No edge has it, so the first edge always counts as new.
    parts = [(part, keys[part.start - 1] if part.start else np.uint64(0)) for part in chunks(n_links)]
    counts = side_by_side(lambda item: _unpack(keys[item[0]], item[1]), parts)
    n_edges = 0
    for (part, _), (n_kept, _) in zip(parts, counts, strict=True):
        keys[n_edges : n_edges + n_kept] = keys[part][:n_kept]
        n_edges += n_kept
    edges = keys[:n_edges].view("<i4").reshape(-1, 2)
    return edges.copy() if n_edges < keys.size / 2 else edges, n_links, sum(n_arcs for _, n_arcs in counts)


def _unpack(keys: np.ndarray, previous: np.uint64) -> tuple[int, int]:
    """Turn sorted keys into distinct edges, and count the edges and the arcs.

    The edges overwrite the keys, because filling a new array of this size would take as long as the work.
    `previous` is the key before the first. Keys that differ only in the last bit are one edge's two arcs.
    """
    change = np.empty_like(keys)
    change[0] = keys[0] ^ previous
    np.bitwise_xor(keys[1:], keys[:-1], out=change[1:])
    distinct = keys[change > 1]
    edges = np.right_shift(distinct, 32, out=keys[: distinct.size])
    distinct &= 2**32 - 2
    distinct <<= 31
    edges |= distinct
    return distinct.size, int(np.count_nonzero(change != 0))


def _warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the network was made."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, NetworkWarning, stacklevel=level)
