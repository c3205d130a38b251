"""Turn a network into a static `jraph.GraphsTuple`, and pad one to fixed sizes."""

from typing import Any

import jax
import jraph
import numpy as np

from lrdmp_jax._graph.tables import DEFAULT_MEMORY_LIMIT, METHODS, TABLES_OF, list_tables
from lrdmp_jax._network import Network
from lrdmp_jax._readers import as_network
from lrdmp_jax._reporting.errors import check_choice

# The tables whose rows `globals["rows"]` counts, in its order.
COUNTED_TABLES = ("edge_arcs", "triangles", "cliques")


def compile_graph(
    source: Any, *, method: str = "lrdmp2", memory_limit: float = DEFAULT_MEMORY_LIMIT
) -> jraph.GraphsTuple:
    """Compile a network to arrays, once, for use under `jit`, `vmap` and `grad`.

    The result holds no labels: nodes are numbered in the network's order, and arc `a` runs from
    `senders[a]` to `receivers[a]`. Its int32 tables are `edges["reverse"]` (each arc's opposite) and, in
    `globals`, `"edge_arcs"` (each edge's two arcs), `"triangles"` (each triangle's three edges) and
    `"cliques"` (each 4-clique's four triangles). They count from the start of their own graph, so
    `jraph.batch` and `jraph.pad_with_graphs` keep them valid.

    Args:
        source: A `Network`, or anything that `read_network` takes.
        method: Build only the tables that this method needs. Those of `"lrdmp2"` serve every method.
        memory_limit: The most bytes for the tables: 12 for each triangle and 16 for each 4-clique.

    Raises:
        MemoryLimitError: If the tables would pass the limit.
    """
    if isinstance(source, jraph.GraphsTuple):
        return with_tables_for(source, method)
    network = as_network(source)
    tables = list_tables(network, method, memory_limit)
    n_arcs = 2 * network.n_edges
    rows = [len(tables.get(name, ())) for name in COUNTED_TABLES]
    graph = jraph.GraphsTuple(
        # `n_node` is traced under jit, so the number of nodes must also show in a shape.
        nodes={"real": np.ones(network.n_nodes, bool)},
        edges={"reverse": np.roll(np.arange(n_arcs, dtype=np.int32), network.n_edges)},
        senders=network.senders,
        receivers=network.receivers,
        globals=tables | {"rows": np.array([rows], np.int32), "real": np.ones(1, bool)},
        n_node=np.array([network.n_nodes], np.int32),
        n_edge=np.array([n_arcs], np.int32),
    )
    return jax.device_put(graph)


def resolve_graph(source: Any, method: str) -> tuple[jraph.GraphsTuple, Network | None]:
    """The compiled graph for a method, and the labelled network if that is what the user passed."""
    check_choice("method", method, METHODS)
    network = None if isinstance(source, jraph.GraphsTuple) else as_network(source)
    return compile_graph(source if network is None else network, method=method), network


def with_tables_for(graph: jraph.GraphsTuple, method: str) -> jraph.GraphsTuple:
    """Check that a compiled graph serves a method, and leave out the tables that it does not read."""
    check_choice("method", method, METHODS)
    check_compiled(graph)
    if any(name not in graph.globals for name in TABLES_OF[method]):
        raise ValueError(
            f"This graph was compiled without the tables that {method!r} needs: compile the network again "
            f"with compile_graph(network, method={method!r})."
        )
    unused = set(COUNTED_TABLES[1:]) - set(TABLES_OF[method])
    return graph._replace(globals={name: v for name, v in graph.globals.items() if name not in unused})


def graph_size(graph: jraph.GraphsTuple) -> tuple[int, int]:
    """The numbers of nodes and arcs, padding included. They are known under jit too."""
    return graph.nodes["real"].shape[0], graph.senders.shape[0]


def pad_graph(
    graph: jraph.GraphsTuple,
    *,
    n_node: int,
    n_edge: int,
    n_triangle: int = 0,
    n_clique: int = 0,
    n_graph: int | None = None,
) -> jraph.GraphsTuple:
    """Like `jraph.pad_with_graphs`, but the triangle and clique tables reach fixed sizes too.

    Graphs padded to the same sizes share one compilation, and can be stacked for `jax.vmap`.

    Args:
        graph: A compiled graph, or a `jraph.batch` of them.
        n_node: More than its number of nodes.
        n_edge: At least its number of arcs.
        n_triangle: At least its number of triangles, if it has that table.
        n_clique: At least its number of 4-cliques, if it has that table.
        n_graph: More than its number of graphs; by default one more.
    """
    check_compiled(graph)
    n_graph = len(graph.n_node) + 1 if n_graph is None else n_graph
    n_nodes, n_arcs = graph_size(graph)
    for name, given, least in [
        ("n_node", n_node, n_nodes + 1),
        ("n_edge", n_edge, n_arcs),
        ("n_graph", n_graph, len(graph.n_node) + 1),
        ("n_triangle", n_triangle, len(graph.globals.get("triangles", ()))),
        ("n_clique", n_clique, len(graph.globals.get("cliques", ()))),
    ]:
        if given < least:
            raise ValueError(f"{name} is {given}, but this graph needs at least {least}.")
    padded = jraph.pad_with_graphs(graph, n_node, n_edge, n_graph)
    tables = dict(padded.globals)
    # jraph adds a row per padding graph, so that is the allowance on top of each size.
    sizes = {"edge_arcs": n_edge // 2, "in_core": n_edge // 2, "triangles": n_triangle, "cliques": n_clique}
    for name in sizes.keys() & tables.keys():
        extra = sizes[name] + n_graph - len(tables[name])
        tables[name] = np.pad(tables[name], [(0, extra)] + [(0, 0)] * (tables[name].ndim - 1))
        if name in COUNTED_TABLES:
            tables["rows"][-1, COUNTED_TABLES.index(name)] = extra
    return jax.device_put(padded._replace(globals=tables))


def check_compiled(graph: Any) -> None:
    if not (isinstance(getattr(graph, "globals", None), dict) and "edge_arcs" in graph.globals):
        raise ValueError("This graph lacks the solvers' index tables: make it with compile_graph(network).")
