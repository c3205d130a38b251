"""Notice a compiled graph whose tables are not its own.

`jraph.unbatch` and `jraph.unpad_with_graphs` take every table in `globals` to have one row for each graph.
They cut ours in the wrong places, and what they return would solve without an error, to wrong numbers.
"""

from typing import Any

import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Bool, Int

from lrdmp_jax._tracing.arrays import is_traced
from lrdmp_jax._tracing.status import Status, explain

# The tables whose rows `globals["rows"]` counts, in its order.
COUNTED_TABLES = ("edge_arcs", "triangles", "cliques")


def checksums(tables: dict[str, np.ndarray]) -> Int[np.ndarray, "1 3"]:
    """A number for each counted table. Those of a batch add up, and rows of zeros add nothing."""
    return np.array([[_checksum(tables[name]) if name in tables else 0 for name in COUNTED_TABLES]], np.int32)


def check_compiled(graph: Any) -> None:
    """Refuse what `compile_graph` did not make, or has been damaged since, as far as its values are known."""
    if not (isinstance(getattr(graph, "globals", None), dict) and "edge_arcs" in graph.globals):
        raise ValueError("This graph lacks the solvers' index tables: make it with compile_graph(network).")
    if is_in_size_class(graph):
        return
    if np.ndim(graph.n_node) != 1:
        raise ValueError("These graphs are stacked, not batched: map over them with jax.vmap, or pick one.")
    n_edges = len(graph.globals["edge_arcs"])
    fits = len(graph.globals["in_core"]) == n_edges and (
        len(graph.n_node) > 1 or 2 * n_edges == len(graph.senders)
    )
    if fits and not is_traced(graph):
        graph = jax.tree.map(np.asarray, graph)
        fits = not _differs(graph, np) and _is_in_range(graph)
    if not fits:
        raise ValueError(explain(Status.BAD_GRAPH))


def is_damaged(graph: jraph.GraphsTuple) -> Bool[Array, ""]:
    """The check that a traced graph escaped on the host."""
    if is_in_size_class(graph):
        return jnp.bool_(False)
    # Without the barrier, XLA would add up the tables of a constant graph while it compiles, slowly.
    return _differs(jax.lax.optimization_barrier(graph), jnp)


def is_in_size_class(graph: jraph.GraphsTuple) -> bool:
    """Whether `to_size_class` has padded this graph, after it was checked. It is known under `jit` too."""
    return "real" in graph.edges


def _differs(graph: jraph.GraphsTuple, xp: Any) -> Any:
    """Whether a table's length or checksum is not the one that was noted when it was made."""
    tables, differs = graph.globals, []
    for column, name in enumerate(COUNTED_TABLES):
        if name in tables:
            differs.append(row_counts(graph)[:, column].sum() != len(tables[name]))
        if name in tables and "checksums" in tables:
            differs.append(tables["checksums"][:, column].sum(dtype=np.int32) != _checksum(tables[name]))
    return xp.stack(differs).any()


def row_counts(graph: jraph.GraphsTuple) -> Any:
    """The rows that each graph has in each counted table. jraph gives a padding graph one, unnoted."""
    return graph.globals["rows"] + (~graph.globals["real"]).astype(graph.globals["rows"].dtype)[:, None]


def _checksum(table: Any) -> Any:
    """The sum of the squares, which wraps around in int32."""
    if isinstance(table, jax.Array):
        return jnp.sum(table.astype(np.int32) ** 2, dtype=np.int32)
    entries = np.ascontiguousarray(table, np.int32).ravel()
    return np.einsum("i,i->", entries, entries)


def _is_in_range(graph: jraph.GraphsTuple) -> bool:
    """XLA would read and write outside its arrays, or clamp the index, without a word."""
    n_nodes, n_arcs = len(graph.nodes["real"]), len(graph.senders)
    bounds = [(graph.senders, n_nodes), (graph.receivers, n_nodes), (graph.edges["reverse"], n_arcs)]
    for name in COUNTED_TABLES:
        if name in graph.globals:
            # Each table points at the rows of the one before, and the first at the arcs.
            pointed_at = n_arcs if name == "edge_arcs" else len(bounds[-1][0])
            bounds.append((graph.globals[name], max(pointed_at, 1)))
    return all(index.size == 0 or (index.min() >= 0 and index.max() < bound) for index, bound in bounds)
