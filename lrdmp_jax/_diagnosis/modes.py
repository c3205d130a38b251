"""The linearised equations of SIS with equal rates, in SciPy, where nothing need be compiled."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import linalg, sparse
from scipy.sparse import linalg as sparse_linalg

from lrdmp_jax._reporting.errors import ConvergenceError

Nodes = Float[np.ndarray, " nodes"]
_MOST_NODES_DENSE = 200


class Mode(NamedTuple):
    """A critical β/γ, and how much each node is infected just above it, scaled to unit length."""

    value: float
    centrality: Nodes

    @property
    def size(self) -> float:
        return float(np.sum(self.centrality**3) ** -2) if self.centrality.any() else 0.0


def adjacency_of(
    n_nodes: int, senders: Int[np.ndarray, " arcs"], receivers: Int[np.ndarray, " arcs"]
) -> sparse.csr_array:
    """The adjacency matrix, without the self-loops that padding adds."""
    real = senders != receivers
    return sparse.csr_array((np.ones(real.sum()), (senders[real], receivers[real])), shape=(n_nodes,) * 2)


def top_eigenpair(matrix: sparse.csr_array, start: Nodes, tol: float) -> tuple[float, Nodes]:
    """The highest eigenvalue of a symmetric matrix that is not negative off its diagonal, and its vector."""
    last = len(start) - 1
    if last < _MOST_NODES_DENSE:
        values, vectors = linalg.eigh(matrix.toarray(), subset_by_index=(last, last))
        return float(values[0]), np.abs(vectors[:, 0])
    try:
        # The tolerance is relative, and the eigenvalues sought are near 0, so they are moved to 1.
        values, vectors = sparse_linalg.eigsh(
            matrix + sparse.eye_array(last + 1), 1, which="LA", v0=start + 0.01 * start.mean(), tol=tol
        )
    except sparse_linalg.ArpackNoConvergence:
        raise ConvergenceError("The network's leading mode was not found: use `threshold` for it.") from None
    return float(values[0] - 1), np.abs(vectors[:, 0])


def pair_mode(adjacency: sparse.csr_array, tol: float = 1e-4) -> Mode:
    """Where the top eigenvalue of λ(2 + λ)A − λ²D − (2 + 2λ) is 0, with D the degrees."""
    degree = adjacency.sum(axis=1)
    if degree.max(initial=0) < 2:
        return Mode(np.inf, 0 * degree)
    vector = np.sqrt(degree / degree.sum())
    value = np.inf
    # For any vector, the λ at which its quadratic form vanishes is at or above the threshold. The top
    # eigenvector at that λ gives a lower one, so alternating the two descends to the threshold.
    while True:
        links, echo = vector @ (adjacency @ vector), vector @ (degree * vector)
        # The lower root of (links − echo)λ² + 2(links − 1)λ − 2. For the starting vector it is real.
        root = 2 / (links - 1 + np.sqrt(max((links - 1) ** 2 + 2 * (links - echo), 0)))
        if root > value * (1 - tol):
            return Mode(float(min(root, value)), vector)
        value = root
        matrix = value * (2 + value) * adjacency - sparse.diags_array(value**2 * degree + 2 + 2 * value)
        _, vector = top_eigenpair(matrix / (2 + 2 * value), vector, tol)


def message_growth(adjacency: sparse.csr_array, rate: float, start: Nodes, tol: float = 1e-4) -> float:
    """The growth of a generation of messages, summed on nodes (Ihara and Bass), at a β/γ of at most 1.

    It exceeds 1 just where `rate` exceeds the non-backtracking threshold.
    """
    degree = np.maximum(adjacency.sum(axis=1), 1)
    scale = sparse.diags_array(np.sqrt(rate / (1 + rate**2 * (degree - 1))))
    return top_eigenpair(scale @ adjacency @ scale, start, tol)[0]
