"""The connected parts of a graph, on the host."""

import numpy as np
from jaxtyping import Int


def connected_parts(
    n_nodes: int, senders: Int[np.ndarray, " arcs"], receivers: Int[np.ndarray, " arcs"]
) -> Int[np.ndarray, " nodes"]:
    """The number of the part that each node lies in."""
    # SciPy is slow to import, and most calls of the package never get here.
    from scipy.sparse import coo_array, csgraph

    adjacency = coo_array((np.ones(len(senders), bool), (senders, receivers)), shape=(n_nodes, n_nodes))
    return csgraph.connected_components(adjacency, directed=False)[1]
