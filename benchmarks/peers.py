"""What an expert would write without this package: the `lrdmp2` field in numba and in NumPy, under SciPy.

Both borrow the package's index tables, so they enjoy the same order in memory.
"""

from collections.abc import Callable
from typing import NamedTuple

import jraph
import numba
import numpy as np
from jaxtyping import Float, Int
from scipy.integrate import RK45
from scipy.sparse.linalg import LinearOperator, eigs

Vector = Float[np.ndarray, " entries"]


class Tables(NamedTuple):
    """A state holds the nodes, then two messages for each edge, then three for each triangle."""

    n_nodes: int
    ends: Int[np.ndarray, "edges 2"]
    triangles: Int[np.ndarray, "triangles 3"]
    cliques: Int[np.ndarray, "cliques 4"]

    @staticmethod
    def of(graph: jraph.GraphsTuple) -> "Tables":
        arcs, triangles, cliques = (np.array(graph.globals[n]) for n in ("edge_arcs", "triangles", "cliques"))
        return Tables(int(graph.n_node[0]), np.asarray(graph.senders)[arcs], triangles, cliques)

    @property
    def owners(self) -> Int[np.ndarray, " entries"]:
        ab, _, bc = self.triangles.T
        corners = np.column_stack([self.ends[ab], self.ends[bc, 1]])
        return np.concatenate([np.arange(self.n_nodes), self.ends.ravel(), corners.ravel()])


@numba.njit(fastmath=True, inline="always")
def _closed(x: float, y: float, z: float, least: bool) -> float:
    return min(x, y, z) if least else (x + y + z) / 3


@numba.njit(fastmath=True, cache=True)
def numba_forces(state: Vector, tables: Tables, least: bool) -> Vector:
    """The forces at β = 1."""
    n, ends, triangles, cliques = tables
    split = n + ends.size
    m, t = state[n:split].reshape(-1, 2), state[split:].reshape(-1, 3)
    forces = np.empty_like(state)
    s, f, h = forces[:n], forces[n:split].reshape(-1, 2), forces[split:].reshape(-1, 3)
    s[:] = 0
    for e in range(len(m)):
        s[ends[e, 1]] += m[e, 0]
        s[ends[e, 0]] += m[e, 1]
    for e in range(len(m)):
        f[e, 0], f[e, 1] = s[ends[e, 0]] - m[e, 1], s[ends[e, 1]] - m[e, 0]
    for k in range(len(t)):
        ab, ac, bc = triangles[k, 0], triangles[k, 1], triangles[k, 2]
        f[ab, 0] += t[k, 2] - m[ac, 1]
        f[ab, 1] += t[k, 2] - m[bc, 1]
        f[ac, 0] += t[k, 1] - m[ab, 1]
        f[ac, 1] += t[k, 1] - m[bc, 0]
        f[bc, 0] += t[k, 0] - m[ab, 0]
        f[bc, 1] += t[k, 0] - m[ac, 0]
    for k in range(len(t)):
        ab, ac, bc = triangles[k, 0], triangles[k, 1], triangles[k, 2]
        h[k, 0] = f[ab, 0] + f[ac, 0] - s[ends[ab, 0]] + m[ab, 1] + m[ac, 1] - t[k, 1] - t[k, 2]
        h[k, 1] = f[ab, 1] + f[bc, 0] - s[ends[ab, 1]] + m[ab, 0] + m[bc, 1] - t[k, 0] - t[k, 2]
        h[k, 2] = f[ac, 1] + f[bc, 1] - s[ends[ac, 1]] + m[ac, 0] + m[bc, 0] - t[k, 0] - t[k, 1]
    for k in range(len(cliques)):
        abc, abd, acd, bcd = cliques[k, 0], cliques[k, 1], cliques[k, 2], cliques[k, 3]
        ab, ac, bc = triangles[abc, 0], triangles[abc, 1], triangles[abc, 2]
        ad, bd, cd = triangles[abd, 1], triangles[abd, 2], triangles[acd, 2]
        _send(h, bcd, t[acd, 0], t[abd, 0], t[abc, 0], m[ab, 0], m[ac, 0], m[ad, 0], least)
        _send(h, acd, t[bcd, 0], t[abd, 1], t[abc, 1], m[ab, 1], m[bc, 0], m[bd, 0], least)
        _send(h, abd, t[bcd, 1], t[acd, 1], t[abc, 2], m[ac, 1], m[bc, 1], m[cd, 0], least)
        _send(h, abc, t[bcd, 2], t[acd, 2], t[abd, 2], m[ad, 1], m[bd, 1], m[cd, 1], least)
    return forces


@numba.njit(fastmath=True, inline="always")
def _send(
    h: np.ndarray, face: int, x: float, y: float, z: float, u: float, v: float, w: float, least: bool
) -> None:
    closed = _closed(x, y, z, least)
    h[face, 0] += closed - y - z + u
    h[face, 1] += closed - x - z + v
    h[face, 2] += closed - x - y + w


@numba.njit(fastmath=True, cache=True)
def numba_field(state: Vector, tables: Tables, beta: float, gamma: float) -> Vector:
    slope = numba_forces(state, tables, True)
    for k in range(len(state)):
        slope[k] = beta * slope[k] * (1 - state[k]) - gamma * state[k]
    return slope


def numpy_field(tables: Tables, beta: float, gamma: float) -> Callable[[Vector], Vector]:
    """Gathers and `bincount`, with every index worked out beforehand."""
    n, ends, triangles, cliques = tables
    senders, receivers, split = ends.ravel(), ends[:, ::-1].ravel(), n + ends.size
    reverse = np.arange(ends.size) ^ 1
    ab, ac, bc = 2 * triangles.T.astype(np.intp)
    to_next, to_last = (np.column_stack(arcs).ravel() for arcs in ([ab, bc, ac + 1], [ac, ab + 1, bc + 1]))
    following, last = (np.roll(np.arange(triangles.size).reshape(-1, 3), -k, 1).ravel() for k in (1, 2))
    corner_nodes = senders[to_next]
    others = np.array([[1, 2, 3], [0, 2, 3], [0, 1, 3], [0, 1, 2]])
    own = 3 * cliques[:, 3 - others] + (np.arange(4)[:, None] - (others < np.arange(4)[:, None]))[None]
    targets = (3 * cliques[:, ::-1, None] + np.arange(3)[None, None]).ravel()
    beside = np.roll(own, -1, axis=2).ravel()
    clique_arcs = np.where(
        receivers[to_next[beside]] == corner_nodes[targets], to_next[beside], to_last[beside]
    )

    def field(state: Vector) -> Vector:
        m, t = state[n:split], state[split:]
        s = np.bincount(receivers, m, n)
        by_next, by_last = t[following] - m[reverse[to_next]], t[last] - m[reverse[to_last]]
        f = (
            s[senders]
            - m[reverse]
            + np.bincount(to_next, by_last, len(m))
            + np.bincount(to_last, by_next, len(m))
        )
        three = t[own]
        terms = (three + (three.min(2) - three.sum(2))[..., None]).ravel() + m[clique_arcs]
        h = (
            f[to_next]
            + f[to_last]
            - s[corner_nodes]
            - by_next
            - by_last
            + np.bincount(targets, terms, len(t))
        )
        return beta * np.concatenate([s, f, h]) * (1 - state) - gamma * state

    return field


def under_rk45(
    field: Callable[[Vector], Vector], tables: Tables, p0: Vector, ts: Vector
) -> Float[np.ndarray, "times nodes"]:
    """`solve_ivp` at rtol 1e-4, but keeping only the nodes at each time."""
    stepper, saved = RK45(lambda _, y: field(y), ts[0], p0[tables.owners], ts[-1], rtol=1e-4, atol=1e-6), [p0]
    while stepper.status == "running":
        stepper.step()
        saved += [stepper.dense_output()(t)[: len(p0)].copy() for t in ts[len(saved) :] if t <= stepper.t]
    return np.array(saved)


def under_arpack(tables: Tables) -> float:
    """The leading eigenvalue of the triangular non-backtracking matrix, to the package's tolerance."""
    size, nodes = tables.ends.size + tables.triangles.size, np.zeros(tables.n_nodes)

    def product(x: Vector) -> Vector:
        return numba_forces(np.concatenate([nodes, x]), tables, False)[tables.n_nodes :]

    return eigs(
        LinearOperator((size, size), product, dtype=float), 1, which="LR", v0=np.ones(size), tol=1e-10
    )[0][0].real
