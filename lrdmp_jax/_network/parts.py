"""The connected parts of a graph, on the host."""

import numpy as np
from jaxtyping import Int

# Importing SciPy takes longer than a whole cached solve, so small graphs do without it.
_FEW_ARCS = 5000


def connected_parts(
    n_nodes: int, senders: Int[np.ndarray, " arcs"], receivers: Int[np.ndarray, " arcs"]
) -> Int[np.ndarray, " nodes"]:
    """The number of the part that each node lies in, counted in the order of their first nodes."""
    if len(senders) > _FEW_ARCS:
        from scipy.sparse import coo_array, csgraph

        adjacency = coo_array((np.ones(len(senders), bool), (senders, receivers)), shape=(n_nodes, n_nodes))
        return csgraph.connected_components(adjacency, directed=False)[1]
    # Each node points at the lowest node known in its part. An arc between two parts joins them.
    lowest = np.arange(n_nodes)
    while (lowest[senders] != lowest[receivers]).any():
        ends = np.sort([lowest[senders], lowest[receivers]], axis=0)
        np.minimum.at(lowest, ends[1], ends[0])
        while (lowest[lowest] != lowest).any():
            lowest = lowest[lowest]
    return np.unique(lowest, return_inverse=True)[1]
