"""Where to draw each node: every component by itself, then all packed in rows."""

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import coo_array, csgraph, csr_array

_PIVOTS = 40
_MOST_NODES_RELAXED = 1500  # Refining a layout takes time and memory in the square of the nodes.
_RELAXATIONS = 100


def node_positions(n_nodes: int, edges: Int[np.ndarray, "edges 2"]) -> Float[np.ndarray, "nodes 2"]:
    """Positions in which distances follow those in the graph. The same graph gives the same picture."""
    adjacency = coo_array((np.ones(len(edges)), tuple(edges.T)), shape=(n_nodes, n_nodes)).tocsr()
    _, component = csgraph.connected_components(adjacency, directed=False)
    order, sizes = np.argsort(component, kind="stable"), np.bincount(component)
    grouped, ends = (adjacency + adjacency.T)[order][:, order], np.cumsum(sizes)
    sides = np.sqrt(sizes)
    # Small components go in rows, below the largest.
    width = max(sides.max() + 1, np.sqrt(np.sum((sides + 1) ** 2)))
    positions = np.empty((n_nodes, 2))
    left = top = row_height = 0.0
    for part in np.argsort(-sizes, kind="stable"):
        members, side = slice(ends[part] - sizes[part], ends[part]), sides[part]
        if left + side > width:
            left, top, row_height = 0.0, top - row_height, 0.0
        shape = _on_a_circle(sizes[part]) if sizes[part] <= 3 else _by_distances(grouped[members, members])
        shape -= (shape.max(axis=0) + shape.min(axis=0)) / 2
        shape *= side / (np.ptp(shape, axis=0).max() or 1)
        height = np.ptp(shape[:, 1])
        positions[order[members]] = shape + np.array([left + side / 2, top - height / 2])
        left, row_height = left + side + 1, max(row_height, height + 1)
    return positions


def _on_a_circle(n_nodes: int) -> Float[np.ndarray, "nodes 2"]:
    angles = np.linspace(0, 2 * np.pi, n_nodes, endpoint=False)
    return np.stack([np.cos(angles), np.sin(angles)], axis=1)


def _by_distances(adjacency: csr_array) -> Float[np.ndarray, "nodes 2"]:
    """Pivot MDS (Brandes and Pich 2007), which takes linear time, then stress majorisation if it is small."""
    n_nodes, random = adjacency.shape[0], np.random.default_rng(0)
    pivots = random.choice(n_nodes, min(_PIVOTS, n_nodes), replace=False)
    squares = csgraph.shortest_path(adjacency, unweighted=True, indices=pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, strengths, _ = np.linalg.svd(squares, full_matrices=False)
    shape = vectors[:, :2] * np.sqrt(strengths[:2])
    # Without this noise, nodes with the same neighbours would get the same place and hide each other.
    shape += random.normal(scale=0.03 * shape.std(), size=shape.shape)
    if n_nodes > _MOST_NODES_RELAXED:
        return shape
    return _relaxed(shape, csgraph.shortest_path(adjacency, unweighted=True))


def _relaxed(
    shape: Float[np.ndarray, "nodes 2"], distances: Float[np.ndarray, "nodes nodes"]
) -> Float[np.ndarray, "nodes 2"]:
    """Stress majorisation (Gansner, Koren and North 2005), many times faster than networkx's Kamada-Kawai."""
    from scipy.spatial.distance import cdist

    closeness = np.divide(1, distances, out=np.zeros_like(distances), where=distances > 0)
    laplacian = np.diag(np.sum(closeness**2, axis=1)) - closeness**2
    inverse = np.linalg.inv(laplacian + 1 / len(shape))
    for _ in range(_RELAXATIONS):
        pulls = closeness / np.maximum(cdist(shape, shape), 1e-9)
        shape = inverse @ (pulls.sum(axis=1, keepdims=True) * shape - pulls @ shape)
    return shape
