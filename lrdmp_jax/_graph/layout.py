"""The compiled graph as the force functions read it: by edge, with a batch's indices made global."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jraph
from jaxtyping import Array, Bool, Int

from lrdmp_jax._graph.compile import COUNTED_TABLES, OWN_TABLE_MARK
from lrdmp_jax._graph.integrity import is_in_size_class


class Layout(eqx.Module):
    """Index tables over arcs and over corners, the places of nodes in triangles.

    Arcs are in an order of their own, which keeps a triangle's arcs close in memory: the second half
    reverses the first. Corner `k * T + t` is node k of triangle t. Its two *ways* lead to the next corner
    and to the one after that.

    Attributes:
        senders: The node that each arc leaves.
        receivers: The node that each arc enters.
        public_arcs: Each arc's number in the compiled graph.
        ends: The sender and the receiver of each edge's first arc.
        triangles: The edges ab, ac and bc of each triangle.
        outward: The arc from each corner, each way.
        opposite: Each arc's reverse.
        cliques: The triangles abc, abd, acd and bcd of each 4-clique.
        in_core: Whether each arc lies in the 2-core.
        real_nodes: False on padding.
        real_arcs: False on padding, where `beta` is made 0. None for a single graph without padding.
        graph_sizes: The number of nodes in each graph of a batch. Padding counts as one more graph.
        real_rows: For a graph in its size class, the numbers of true edges, triangles and 4-cliques. These
            come first, and the others refer only to each other, so a loop may stop there. Otherwise None.
        own: The tables that the method built for itself.
    """

    senders: Int[Array, " arcs"]
    receivers: Int[Array, " arcs"]
    public_arcs: Int[Array, " arcs"]
    ends: Int[Array, "edges 2"]
    triangles: Int[Array, "triangles 3"]
    outward: Int[Array, "2 corners"]
    opposite: Int[Array, " arcs"]
    cliques: Int[Array, "cliques 4"]
    in_core: Bool[Array, " arcs"]
    real_nodes: Bool[Array, " nodes"]
    real_arcs: Bool[Array, " arcs"] | None
    graph_sizes: Int[Array, " graphs"]
    real_rows: Int[Array, " 3"] | None = None
    own: dict[str, Array] = eqx.field(default_factory=dict)

    @property
    def n_nodes(self) -> int:
        return self.real_nodes.shape[0]

    @property
    def n_arcs(self) -> int:
        return self.senders.shape[0]

    @property
    def n_triangles(self) -> int:
        return self.outward.shape[1] // 3

    @property
    def corner_nodes(self) -> Int[Array, " corners"]:
        return take(self.senders, self.outward[0])

    def core_size(self, dtype: Any) -> Array:
        """The number of nodes in the 2-core: those that are left when hanging trees are cut off."""
        return jnp.sum(self.sum_received(self.in_core.astype(dtype)) > 0, dtype=dtype)

    def sum_received(self, by_arc: Array) -> Array:
        """Sum, for each node, the values on the arcs that enter it."""
        return add_at(jnp.zeros((self.n_nodes, *by_arc.shape[1:]), by_arc.dtype), self.receivers, by_arc)


def lay_out(graph: jraph.GraphsTuple) -> Layout:
    """Arrange a compiled graph for the force functions. Tables that it lacks come out empty."""
    tables = {
        name: jnp.asarray(graph.globals.get(name, jnp.zeros((0, width), jnp.int32)))
        for name, width in zip(COUNTED_TABLES, (2, 3, 4), strict=True)
    }
    real_edges, real_rows, graph_sizes = None, None, jnp.asarray(graph.n_node, jnp.int32)
    if is_in_size_class(graph):
        real_rows = jnp.asarray(graph.globals["rows"])[0]
        real_edges = jnp.arange(len(tables["edge_arcs"]), dtype=jnp.int32) < real_rows[0]
        n_real = jnp.sum(graph.nodes["real"], dtype=jnp.int32)
        graph_sizes = jnp.stack([n_real, graph_sizes[0] - n_real])
    elif graph.n_node.shape[0] > 1:
        tables, real_edges = _offset(graph, tables)
    edge_arcs, triangles, cliques = tables.values()
    public_arcs = edge_arcs.T.ravel()
    senders = take(jnp.asarray(graph.senders, jnp.int32), public_arcs)
    ab, ac, bc = triangles.T
    ba, ca, cb = triangles.T + len(edge_arcs)
    opposite = jnp.roll(jnp.arange(len(senders), dtype=jnp.int32), len(edge_arcs))
    return Layout(
        senders=senders,
        receivers=take(senders, opposite),
        public_arcs=public_arcs,
        ends=senders.reshape(2, -1).T,
        triangles=triangles,
        outward=jnp.concatenate([ab, bc, ca, ac, ba, cb]).reshape(2, -1),
        opposite=opposite,
        cliques=cliques,
        in_core=jnp.tile(jnp.asarray(graph.globals["in_core"]), 2),
        real_nodes=jnp.asarray(graph.nodes["real"]),
        real_arcs=None if real_edges is None else jnp.tile(real_edges, 2),
        graph_sizes=graph_sizes,
        real_rows=real_rows,
        own={
            name.rpartition(OWN_TABLE_MARK)[2]: jnp.asarray(table)
            for name, table in graph.globals.items()
            if OWN_TABLE_MARK in name
        },
    )


def _offset(
    graph: jraph.GraphsTuple, tables: dict[str, Array]
) -> tuple[dict[str, Array], Bool[Array, " edges"]]:
    """Shift each graph's rows past the graphs before it. Padding then points at padding."""
    real = jnp.asarray(graph.globals["real"])
    # jraph gives each padding graph one row of zeros in every table, and so a count of zero.
    rows = graph.globals["rows"] + (~real).astype(jnp.int32)[:, None]
    pointed_at = [jnp.asarray(graph.n_edge, jnp.int32), rows[:, 0], rows[:, 1]]
    shifted = {}
    for column, (name, table) in enumerate(tables.items()):
        first = jnp.cumsum(pointed_at[column], dtype=jnp.int32) - pointed_at[column]
        shifted[name] = table + jnp.repeat(first, rows[:, column], total_repeat_length=len(table))[:, None]
    real_edges = jnp.repeat(real, rows[:, 0], total_repeat_length=len(tables["edge_arcs"]))
    shifted["edge_arcs"] = jnp.where(real_edges[:, None], shifted["edge_arcs"], 0)
    return shifted, real_edges


def take(values: Any, index: Int[Array, "..."]) -> Array:
    """`values[index]`, without the bounds checks that the tables make needless."""
    if index.size == 0 or len(values) == 0:  # A graph without arcs can still have rows of padding.
        return jnp.zeros(index.shape + values.shape[1:], values.dtype)
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: Array, index: Int[Array, "..."], values: Array) -> Array:
    """`totals.at[index].add(values)`, likewise."""
    if index.size == 0:
        return totals
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)
