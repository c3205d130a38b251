"""The forces of infection in the mean-field and message-passing equations, in O(E + T + K).

They are linear in the messages (but for the `min` closure), so the same functions are the products with the
adjacency, non-backtracking and triangular non-backtracking matrices.

Summed as they are defined, the forces would cost each node its degree squared. So each starts from its node's
total, S, and is then corrected. With m for the messages on arcs and t for those on corners:

    S_j      = Σ_k β_kj m_{k→j}
    F_{j→i}  = S_j − β_ij m_{i→j} + C_{j→i},  where  C_{j→i} = Σ_{triangles ijk} β_kj (t_{k→ij} − m_{k→j})
    H_{k→ij} = S_k + C_{k→i} + C_{k→j} − β_ik t_{i→jk} − β_jk t_{j→ik}
               + Σ_{4-cliques ijkl} β_lk (closure − t_{l→ik} − t_{l→jk} + m_{l→k})

Each sum is one loop, whose formula sees a single edge, triangle or 4-clique.
"""

import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, Float, Int

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.cells import Cells, arc_number
from lrdmp_jax._methods.closures import Closure
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._native import AS_PLANES, AS_RECORDS, ROW, added_to, for_each, planes, records, shared
from lrdmp_jax._tracing.arrays import ratio

# A value for each of an edge's two arcs, side by side. Rates that all arcs share have one row and one column.
ByEdge = Float[Array, "edges 2 lanes"]


class Weights(NamedTuple):
    """`beta` on each arc, and what else the forces need that does not depend on the messages.

    Attributes:
        on_arcs: `beta` in the layout's order.
        by_edge: The same, with each edge's two arcs side by side.
        degrees: Each node's number of neighbours.
        has_closed_arc: Whether any arc has the rate 0.
        keeps_slope: None, or else rounding is dropped from the forces on corners (see `_without_rounding`).
    """

    on_arcs: Lanes
    by_edge: ByEdge
    degrees: Lanes
    has_closed_arc: Array
    keeps_slope: Array | None = None

    @staticmethod
    def of(layout: Layout, beta: Lanes) -> "Weights":
        closed = beta == 0
        if layout.real_arcs is not None and len(beta) > 1:
            closed &= layout.real_arcs[:, None]
        cells, ones = Cells(layout), shared(np.ones(2, beta.dtype))
        degrees = for_each(cells.edges, lambda x: x, (ones,), added_to(layout.n_nodes, *cells.edge_ends))
        return Weights(beta, side_by_side(beta), degrees, closed.any())

    def dropping_rounding(self, by_start: bool) -> "Weights":
        """For the `min` closure in a solver. `by_start` says that derivatives by the start are wanted."""
        return self._replace(keeps_slope=(self.has_closed_arc | by_start).astype(self.on_arcs.dtype))


def side_by_side(on_arcs: Lanes) -> ByEdge:
    return on_arcs[None] if len(on_arcs) == 1 else jnp.stack(jnp.split(on_arcs, 2), axis=1)


def mean_field_force(layout: Layout, beta: Weights, infectious: Lanes) -> Lanes:
    """The force on each node from its neighbours' marginals."""
    cells = Cells(layout)
    a, b = cells.edge_ends
    reads = (records(beta.by_edge), records(infectious, a, b))
    return for_each(cells.edges, jnp.multiply, reads, added_to(layout.n_nodes, b, a))


def message_forces(layout: Layout, beta: Weights, messages: Lanes, closure: Closure | None) -> list[Lanes]:
    """The force on each node, arc and corner, from the messages on the arcs and then on the corners.

    Without a `closure`, the corners' force is the one that `TriangleRatio` describes.
    """
    cells, n_edges, n_triangles = Cells(layout), layout.n_arcs // 2, layout.n_triangles
    (a, b), sides, corners = cells.edge_ends, cells.triangle_sides, cells.triangle_corners
    on_arcs = messages[: layout.n_arcs].reshape(2, n_edges, messages.shape[1])
    own_arcs = (records(beta.by_edge), planes(on_arcs))
    total = for_each(cells.edges, jnp.multiply, own_arcs, added_to(layout.n_nodes, b, a))
    if n_triangles == 0:
        forces = for_each(cells.edges, _force_on_arcs, (*own_arcs, records(total, a, b)), AS_PLANES)
        return [total, jax.lax.collapse(forces, 0, 2)]

    on_corners = messages[layout.n_arcs :].reshape(3, n_triangles, messages.shape[1])
    own_corners = (records(beta.by_edge, *sides), planes(on_corners))
    writes = (added_to(n_edges, *sides), AS_RECORDS if len(layout.cliques) else None)
    corrections, faces = for_each(
        cells.triangles, _corrections, (*own_corners, planes(on_arcs, *sides)), writes
    )
    arc_reads = (*own_arcs, records(total, a, b), records(corrections))
    arc_forces = for_each(cells.edges, _force_on_arcs, arc_reads, AS_PLANES)
    reads: Any = (*own_corners, records(total, *corners), records(corrections, *sides))
    if closure is None:
        corner_forces = for_each(
            cells.triangles, _force_by_ratio, (*reads, planes(on_arcs, *sides)), AS_PLANES
        )
    else:
        reads += (
            faces and records(_from_cliques(cells, beta, closure, *faces)),
            None if beta.keeps_slope is None else (records(beta.degrees, *corners), shared(beta.keeps_slope)),
        )
        corner_forces = for_each(cells.triangles, _force_on_corners, reads, AS_PLANES)
    return [total, jax.lax.collapse(arc_forces, 0, 2), jax.lax.collapse(corner_forces, 0, 2)]


def _from_cliques(cells: Cells, beta: Weights, closure: Closure, corners: Array, sent: Array) -> Array:
    """The last sum in H, from each triangle's messages and what its arcs send."""
    faces = cells.clique_faces
    reads = (records(beta.by_edge, *cells.clique_edges), records(corners, *faces), records(sent, *faces[:3]))
    closing = shared(closure if isinstance(closure, Partial) else Partial(closure))
    return for_each(cells.cliques, _clique_terms, (*reads, closing, ROW), added_to(len(corners), *faces))


def _force_on_arcs(beta: Array, arcs: Float[Array, " 2"], totals: Array, corrections: Any = 0) -> Array:
    """F on an edge's two arcs."""
    return totals - (beta * arcs)[::-1] + corrections


# A triangle's arcs j → i in their order, each with the third node k. Its nodes are 0, 1 and 2.
_TRIANGLE_ARCS = [
    (j, i, 3 - i - j) for side in itertools.combinations(range(3), 2) for j, i in (side, side[::-1])
]
_THIRD = np.array([k for _, _, k in _TRIANGLE_ARCS])
_FROM_THIRD = np.array([arc_number(3, k, j) for j, _, k in _TRIANGLE_ARCS])
# For each corner: the two other nodes, the arcs from them and the arcs to them.
_OTHERS = np.array([[1, 2], [0, 2], [0, 1]])
_INWARD = np.array([[arc_number(3, i, k) for i in _OTHERS[k]] for k in range(3)])
_OUTWARD = np.array([[arc_number(3, k, i) for i in _OTHERS[k]] for k in range(3)])


def _corrections(beta: Array, corners: Float[Array, " 3"], arcs: Float[Array, "3 2"]) -> tuple[Array, Any]:
    """The triangle's term of C on each of its arcs, and the records that the 4-cliques look up."""
    sent = beta * arcs
    terms = _pick_rates(beta, _FROM_THIRD) * _pick(corners, _THIRD) - _pick(sent, _FROM_THIRD)
    return terms.reshape(3, 2), (corners, sent)


def _force_on_corners(
    beta: Array,
    corners: Float[Array, " 3"],
    totals: Float[Array, " 3"],
    corrections: Float[Array, "3 2"],
    from_cliques: Float[Array, " 3"] | None,
    rounding: tuple[Array, Array] | None,
) -> Float[Array, " 3"]:
    """H on a triangle's three corners."""
    by_arc = _pick(corrections, _OUTWARD) - _pick_rates(beta, _INWARD) * _pick(corners, _OTHERS)
    force = totals + by_arc.sum(axis=1)
    force = force if from_cliques is None else force + from_cliques
    return force if rounding is None else _without_rounding(force, totals, *rounding)


def _force_by_ratio(
    beta: Array,
    corners: Float[Array, " 3"],
    totals: Float[Array, " 3"],
    corrections: Float[Array, "3 2"],
    arcs: Float[Array, "3 2"],
) -> Float[Array, " 3"]:
    """The force on each corner from outside its triangle, once both of its partners are left out."""
    rates = _pick_rates(beta, _INWARD)
    sent = rates * _pick(arcs, _INWARD)
    with_both = totals - sent.sum(axis=1)
    on_arcs = totals[:, None] - sent + _pick(corrections, _OUTWARD)
    first, second = jnp.unstack(on_arcs - (rates * _pick(corners, _OTHERS))[:, ::-1], axis=1)
    # Where there is no such force, all three are rounding errors, and their ratio must stay bounded.
    share = ratio(second, with_both)
    return first * jnp.where(share < 0, 0, jnp.where(share > 2, 2, share))


def _without_rounding(force: Array, total: Array, degree: Array, keeps_slope: Array) -> Array:
    """Zero where a force is no larger than the rounding error of the total from which it was taken.

    Suppose that infection enters a dense group through one node. Under `min`, the messages that leave that
    node out stay exactly zero. But they are computed as differences of large totals, and the group is above
    its threshold, so their rounding error would grow until it changed the answer.

    The derivative of such a zero is rounding too, and goes with it. That is wrong only if the change can open
    a second way in, by infecting a healthy node or by giving a closed arc a rate: then `keeps_slope` is 1.
    """
    error = jnp.where(force < total * (degree + 4) * jnp.finfo(force.dtype).eps, force, 0)
    return force - jnp.where(keeps_slope > 0, jax.lax.stop_gradient(error), error)


# A 4-clique has a term for each sender l among its nodes 0 to 3, and each receiver k among the three others.
# The face without node k is face 3 - k. There l's message is t_{l→ij}, where i and j are the two nodes left.
_TERMS = [[(sender, k) for k in range(4) if k != sender] for sender in range(4)]
_TERM_ARCS = np.array([[arc_number(4, *pair) for pair in pairs] for pairs in _TERMS])
_TERM_CORNERS = np.array([[3 * (3 - k) + sender - (k < sender) for sender, k in pairs] for pairs in _TERMS])
# Where those arcs stand among the sides of the first three faces: ab, ac, bc, ab, ad, bd, ac, ad, cd.
_TERM_SIDES = 2 * np.array([0, 1, 4, 2, 5, 8])[_TERM_ARCS // 2] + _TERM_ARCS % 2


def _clique_terms(
    beta: Array,
    corners: Float[Array, "4 3"],
    sent: Float[Array, "3 3 2"],
    closure: Closure,
    row: Int[Array, ""],
) -> Float[Array, "4 3"]:
    """The 4-clique's term of H on each corner of each face. The sender is the node that the face lacks."""
    own = _pick(corners, _TERM_CORNERS)
    x, y, z = jnp.split(own, 3, axis=1)
    numbers = 12 * row.astype(jnp.uint32) + np.arange(12, dtype=np.uint32).reshape(4, 3)
    excess = closure(x, y, z, numbers) - (x + y + z) + own
    return (_pick_rates(beta, _TERM_ARCS) * excess + _pick(sent, _TERM_SIDES))[::-1]


def _pick(values: Array, positions: np.ndarray) -> Array:
    """`values.ravel()[positions]`, without the index arithmetic that JAX would trace for it."""
    axes = jax.lax.GatherDimensionNumbers(offset_dims=(), collapsed_slice_dims=(0,), start_index_map=(0,))
    indices = positions.astype(np.int32)[..., None]
    return jax.lax.gather(values.ravel(), indices, axes, (1,), mode="promise_in_bounds")


def _pick_rates(beta: Float[Array, "edges arcs"], arcs: np.ndarray) -> Array:
    return _pick(beta, arcs if beta.shape[1] == 2 else arcs // 2)
