"""List a network's loops of three and four on the host, and the paths of two arcs that lie on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Int

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._reporting.errors import MemoryLimitError
from lrdmp_jax._reporting.memory import check_fits

_PATHS_AT_ONCE = 2**21
# For each arc of each loop, either way round: the bytes that sorting takes, and the least that a solve does.
_BYTES_TO_LIST, _BYTES_TO_SOLVE = 40, 96
_MOST_MESSAGES = 2**30  # They are numbered in int32, along with the wedges.


def loop_tables(layout: Layout, memory_limit: float) -> dict[str, np.ndarray]:
    """The tables of `lrdmp3`. A *wedge* is a path k → j → i that lies on a loop of three or four.

    Returns:
        `"first"` and `"second"`: each wedge's two arcs. `"triangles"` and `"squares"`: a row for each
        loop and each way round it, with the wedge that starts at each of its nodes in turn.

    Raises:
        MemoryLimitError: As soon as the count of loops passes what fits, before any table is built.
    """
    host: Any = layout
    real = np.ones(layout.n_arcs, bool) if layout.real_arcs is None else host.real_arcs
    triangles = host.outward[0].reshape(3, -1)
    triangles = triangles[:, real[triangles[0]]]
    n_squares, fans = 0, []
    _check_room(triangles.shape[1], n_squares, memory_limit)
    for paths, later in _fans(host.senders, host.receivers, np.flatnonzero(real), layout.n_nodes):
        n_squares += int(later.sum())
        _check_room(triangles.shape[1], n_squares, memory_limit)
        fans.append((paths, later))

    squares = [np.zeros((4, 0), np.int32)]
    for paths, later in fans:
        one, other = _ranges(np.arange(len(later)) + 1, later)
        squares.append(np.concatenate([paths[:, one], host.opposite[paths[::-1, other]]]))
    loops = [np.hstack([arcs, host.opposite[arcs[::-1]]]) for arcs in (triangles, np.hstack(squares))]
    keys = [(arcs.astype(np.int64) * layout.n_arcs + np.roll(arcs, -1, axis=0)).ravel() for arcs in loops]
    wedges, numbers = np.unique(np.concatenate(keys), return_inverse=True)
    first, second = np.divmod(wedges, max(layout.n_arcs, 1))
    on_triangles, on_squares = np.split(numbers, [loops[0].size])
    tables = {
        "first": first,
        "second": second,
        "triangles": on_triangles.reshape(3, -1).T,
        "squares": on_squares.reshape(4, -1).T,
    }
    return {name: table.astype(np.int32, order="C") for name, table in tables.items()}


def _fans(
    senders: Int[np.ndarray, " arcs"],
    receivers: Int[np.ndarray, " arcs"],
    arcs: Int[np.ndarray, " real_arcs"],
    n_nodes: int,
) -> Iterator[tuple[Int[np.ndarray, "2 paths"], Int[np.ndarray, " paths"]]]:
    """Paths of two arcs, sorted by their ends, and for each the number of later ones with the same ends.

    Any two paths with the same ends make a loop of four. Paths start only at the node of highest degree in
    their loop (Chiba and Nishizeki), so each loop is met once, and no hub costs the square of its degree.
    """
    rank = np.argsort(np.argsort(np.bincount(senders[arcs], minlength=n_nodes), kind="stable"))
    keys = rank[senders[arcs]] * n_nodes + rank[receivers[arcs]]
    order = np.argsort(keys)
    arcs, keys = arcs[order].astype(np.int32), keys[order]
    tails, heads = np.divmod(keys, n_nodes)
    downhill = np.flatnonzero(heads < tails)
    # From the middle node, a path goes on to any neighbour that ranks below its start.
    begins = np.searchsorted(keys, heads[downhill] * n_nodes)
    counts = np.searchsorted(keys, heads[downhill] * n_nodes + tails[downhill]) - begins

    # All paths from one node must be in one batch.
    before = (np.cumsum(counts) - counts)[np.searchsorted(tails[downhill], tails[downhill])]
    for batch in np.split(np.arange(len(downhill)), np.flatnonzero(np.diff(before // _PATHS_AT_ONCE)) + 1):
        which, second = _ranges(begins[batch], counts[batch])
        first = downhill[batch][which]
        ends = tails[first] * n_nodes + heads[second]
        order = np.argsort(ends, kind="stable")
        sizes = np.unique(ends[order], return_counts=True)[1]
        later = np.repeat(np.cumsum(sizes), sizes) - np.arange(len(ends)) - 1
        shared = np.repeat(sizes > 1, sizes)
        yield arcs[np.stack([first[order[shared]], second[order[shared]]])], later[shared]


def _ranges(
    begins: Int[np.ndarray, " ranges"], counts: Int[np.ndarray, " ranges"]
) -> tuple[Int[np.ndarray, " members"], Int[np.ndarray, " members"]]:
    """For every member of the ranges `begin` to `begin + count`: the number of its range, and itself."""
    which = np.repeat(np.arange(len(counts)), counts)
    return which, np.arange(len(which)) + (begins - np.cumsum(counts) + counts)[which]


def _check_room(n_triangles: int, n_squares: int, memory_limit: float) -> None:
    n_messages = 6 * n_triangles + 8 * n_squares
    loops = f"at least {n_triangles + n_squares:,} loops of three and four"
    remedy = "use lrdmp2 or triplet, or pair, which needs no tables"
    if n_messages > min(memory_limit / _BYTES_TO_LIST, _MOST_MESSAGES):
        raise MemoryLimitError(
            f"This network has {loops}, and listing them for lrdmp3 would pass the memory limit of "
            f"{memory_limit / 2**30:.3g} GiB: {remedy}, or raise `memory_limit` in compile_graph."
        )
    check_fits(_BYTES_TO_SOLVE * n_messages, f"With {loops}, lrdmp3", remedy)
