"""The compiled graph as the force functions read it: by edge, with a batch's indices made global."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jraph
from jaxtyping import Array, Bool, Int

from lrdmp_jax._graph.compile import COUNTED_TABLES, graph_size


class Layout(eqx.Module):
    """Index tables in which every edge has a tail and a head, and cliques list their nodes in that order.

    Columns are separate arrays, because XLA gathers fastest from those.

    Attributes:
        ends: Each edge's tail and head.
        arcs: Each edge's arcs, from the tail and from the head, by their public numbers.
        sides: The edges ab, ac and bc of each triangle.
        cliques: The triangles abc, abd, acd and bcd of each 4-clique.
        in_core: Whether each edge lies in the 2-core.
        real_nodes: False on padding.
        real_edges: False on padding, where `beta` is made 0. None for a single graph.
        graph_sizes: The number of nodes in each graph of a batch.
    """

    ends: tuple[Int[Array, " edges"], ...]
    arcs: tuple[Int[Array, " edges"], ...]
    sides: tuple[Int[Array, " triangles"], ...]
    cliques: Int[Array, "cliques 4"]
    in_core: Bool[Array, " edges"]
    real_nodes: Bool[Array, " nodes"]
    real_edges: Bool[Array, " edges"] | None
    graph_sizes: Int[Array, " graphs"]
    n_arcs: int = eqx.field(static=True)

    @property
    def n_nodes(self) -> int:
        return self.real_nodes.shape[0]

    @property
    def n_triangles(self) -> int:
        return self.sides[0].shape[0]

    @property
    def corners(self) -> tuple[Int[Array, " triangles"], ...]:
        """The nodes a, b and c of each triangle."""
        (tails, heads), (ab, _, bc) = self.ends, self.sides
        return take(tails, ab), take(tails, bc), take(heads, bc)

    def sum_at_nodes(self, at_tails: Array, at_heads: Array) -> Array:
        """Sum, for each node, the values at its end of its edges."""
        totals = jnp.zeros((self.n_nodes, *at_tails.shape[1:]), at_tails.dtype)
        return add_at(add_at(totals, self.ends[0], at_tails), self.ends[1], at_heads)


def lay_out(graph: jraph.GraphsTuple) -> Layout:
    """Arrange a compiled graph for the force functions. Tables that it lacks come out empty."""
    tables = {
        name: jnp.asarray(graph.globals.get(name, jnp.zeros((0, width), jnp.int32)))
        for name, width in zip(COUNTED_TABLES, (2, 3, 4), strict=True)
    }
    n_arcs = graph_size(graph)[1]
    real_edges = None
    if graph.n_node.shape[0] > 1:
        tables, real_edges = _offset(graph, tables)
    arcs, triangles, cliques = tables.values()
    # A graph without arcs can still have rows of padding.
    senders = jnp.asarray(graph.senders, jnp.int32) if n_arcs else jnp.zeros(1, jnp.int32)
    return Layout(
        ends=tuple(take(senders, column) for column in arcs.T),
        arcs=tuple(arcs.T),
        sides=tuple(triangles.T),
        cliques=cliques,
        in_core=jnp.asarray(graph.globals["in_core"]),
        real_nodes=jnp.asarray(graph.nodes["real"]),
        real_edges=real_edges,
        graph_sizes=jnp.asarray(graph.n_node, jnp.int32),
        n_arcs=n_arcs,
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
    if index.size == 0:
        return jnp.zeros(index.shape + values.shape[1:], values.dtype)
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def add_at(totals: Array, index: Int[Array, "..."], values: Array) -> Array:
    """`totals.at[index].add(values)`, likewise."""
    if index.size == 0:
        return totals
    return totals.at[index].add(values, mode="promise_in_bounds", wrap_negative_indices=False)
