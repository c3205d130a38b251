"""How the two ends of each edge fluctuate together, when the number infected is held fixed.

Around a steady state, the standardised fluctuations are taken as Gaussian, with the linearised equations
I − W as their precision matrix. Its inverse is dense, so the entries on edges are estimated from samples.
"""

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from lrdmp_jax._diagnosis.modes import Nodes
from lrdmp_jax._reporting.errors import ConvergenceError

Edges = Float[np.ndarray, " edges"]
Columns = Float[np.ndarray, "nodes columns"]

_SAMPLES = 64
_RESIDUAL = 0.01
_MOST_STEPS = 10_000
_EDGES_AT_ONCE = 2048


class Fluctuations:
    """Samples that reuse their random numbers, so that the estimates change smoothly with the state."""

    def __init__(self, n_nodes: int, ends: Int[np.ndarray, "2 edges"], seed: int) -> None:
        self.ends = ends
        signs = np.random.default_rng(seed).integers(0, 2, (ends.shape[1] + n_nodes, _SAMPLES), np.int8)
        self.noise = (2 * signs - 1).astype(np.float32)
        self.solved = np.zeros((n_nodes, _SAMPLES + 1), np.float32)

    def indirect_correlation(self, infected: Nodes, rate: Edges, seeding: Nodes) -> Edges:
        """The correlation of each edge's ends, less the part that the pair equations already hold.

        Args:
            infected: The steady state.
            rate: β/γ on each edge.
            seeding: The force on each node that comes from no neighbour.
        """
        (i, j), n_nodes = self.ends, len(infected)
        passed = rate * (2 + rate) / (2 + 2 * rate)
        force = np.bincount(i, passed * infected[j], n_nodes) + np.bincount(j, passed * infected[i], n_nodes)
        spread = np.sqrt(infected * (1 - infected))
        scale = spread / np.sqrt(force + seeding)
        coupling = passed * scale[i] * scale[j]
        matrix = _sparse([coupling, coupling], [i, j], [j, i], (n_nodes, n_nodes))

        # Solving I − W against noise of covariance I − W gives samples whose covariance is its inverse.
        # That noise is cheap, as I − W = root · rootᵀ with one column for each edge and each node.
        height = infected / scale
        tilt, edge, node = height[j] / height[i], np.arange(len(i)), np.arange(n_nodes)
        root = _sparse(
            [
                np.sqrt(coupling * tilt),
                -np.sqrt(coupling / tilt),
                np.sqrt(1 - (1 - infected) * force / (force + seeding)),
            ],
            [i, j, node],
            [edge, edge, len(i) + node],
            (n_nodes, len(self.noise)),
        )
        total = (spread / np.linalg.norm(spread)).astype(np.float32)
        pull = matrix @ total
        self.solved = _solve_across(matrix, total, np.column_stack([root @ self.noise, pull]), self.solved)
        # How the nodes follow a change of the total, and the precision of that change.
        follow = total + self.solved[:, -1]
        precision = 1 - float(pull @ follow)

        own_i, own_j, shared = _field_moments(self.solved[:, :-1], matrix, self.ends, coupling)
        # Only the fields that reach an edge from outside are sampled. Given those, its covariance is known
        # exactly, which leaves far less sampling error than sampling the two ends would.
        gain = 1 / (1 - coupling**2)
        at_i, at_j = gain * (total[i] + coupling * total[j]), gain * (total[j] + coupling * total[i])
        variance_i = gain + gain**2 * (own_i + 2 * coupling * shared + coupling**2 * own_j)
        variance_j = gain + gain**2 * (own_j + 2 * coupling * shared + coupling**2 * own_i)
        covariance = gain * coupling + gain**2 * (coupling * (own_i + own_j) + (1 + coupling**2) * shared)
        variance_i += precision * at_i**2 - 2 * follow[i] * at_i
        variance_j += precision * at_j**2 - 2 * follow[j] * at_j
        covariance += precision * at_i * at_j - follow[i] * at_j - follow[j] * at_i
        size = np.sqrt(np.maximum(variance_i, 1e-6) * np.maximum(variance_j, 1e-6))
        correlation = np.clip(covariance / size, -1, 0.99)
        # The edge causes `coupling` by itself, and `echoed` with the help of its ends' other neighbours. An
        # echo counts only if the middle node of its three is the first to recover: one time in three.
        echoed = coupling * size * (1 - correlation**2)
        return np.maximum(correlation - echoed + (echoed - coupling) / 3, -1)


def _sparse(values: list, rows: list, columns: list, shape: tuple[int, int]) -> sparse.csr_array:
    entries = np.concatenate(values, dtype=np.float32)
    return sparse.csr_array((entries, (np.concatenate(rows), np.concatenate(columns))), shape=shape)


def _solve_across(matrix: sparse.csr_array, held: Nodes, targets: Columns, start: Columns) -> Columns:
    """Solve (I − matrix) x = targets at right angles to `held`: conjugate gradients, all columns at once."""

    def across(x: Columns) -> Columns:
        return x - np.outer(held, held @ x)

    def dots(x: Columns, y: Columns) -> Float[np.ndarray, " columns"]:
        return np.einsum("ij,ij->j", x, y) + np.float32(1e-20)

    solution = across(start)
    residual = direction = across(targets - solution + matrix @ solution)
    goal, left = _RESIDUAL**2 * dots(targets, targets), dots(residual, residual)
    for _ in range(_MOST_STEPS):
        if (left <= goal).all():
            return solution
        image = across(direction - matrix @ direction)
        step = (left > goal) * left / dots(direction, image)
        solution, residual = solution + step * direction, residual - step * image
        before, left = left, dots(residual, residual)
        direction = residual + left / before * direction
    raise ConvergenceError("The fluctuations did not converge.")


def _field_moments(
    samples: Columns, matrix: sparse.csr_array, ends: Int[np.ndarray, "2 edges"], coupling: Edges
) -> Float[np.ndarray, "3 edges"]:
    """The two variances and the covariance of the fields that reach an edge's ends from elsewhere."""
    fields, moments = matrix @ samples, np.empty((3, len(coupling)))
    for first in range(0, len(coupling), _EDGES_AT_ONCE):
        part = slice(first, first + _EDGES_AT_ONCE)
        (i, j), weight = ends[:, part], coupling[part, None].astype(np.float32)
        on_i, on_j = fields[i] - weight * samples[j], fields[j] - weight * samples[i]
        moments[:, part] = [np.einsum("ij,ij->i", *two) for two in ((on_i, on_i), (on_j, on_j), (on_i, on_j))]
    return moments / samples.shape[1]
