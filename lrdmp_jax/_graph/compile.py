"""Turn a network into a static `jraph.GraphsTuple`, and pad one to fixed sizes."""

from collections.abc import Collection

import jax
import jraph
import numpy as np

from lrdmp_jax._graph.integrity import COUNTED_TABLES, check_compiled, checksums
from lrdmp_jax._graph.tables import list_tables
from lrdmp_jax._network import Network

# A table that belongs to one method is stored under the method's name, this mark, and its own name.
OWN_TABLE_MARK = "/"


def compile_network(network: Network, wanted: Collection[str], memory_limit: float) -> jraph.GraphsTuple:
    """The graph that `compile_graph` describes, with the `wanted` ones of the shared tables."""
    tables = list_tables(network, wanted, memory_limit)
    n_arcs = 2 * network.n_edges
    rows = [len(tables.get(name, ())) for name in COUNTED_TABLES]
    graph = jraph.GraphsTuple(
        # `n_node` is traced under jit, so the number of nodes must also show in a shape.
        nodes={"real": np.ones(network.n_nodes, bool)},
        edges={"reverse": np.roll(np.arange(n_arcs, dtype=np.int32), network.n_edges)},
        senders=network.senders,
        receivers=network.receivers,
        globals=tables
        | {"rows": np.array([rows], np.int32), "checksums": checksums(tables), "real": np.ones(1, bool)},
        n_node=np.array([network.n_nodes], np.int32),
        n_edge=np.array([n_arcs], np.int32),
    )
    return jax.device_put(graph)


def with_tables(graph: jraph.GraphsTuple, wanted: Collection[str], owner: str | None) -> jraph.GraphsTuple:
    """Leave out the shared tables that are not `wanted`, and those of every method but the `owner`."""

    def is_kept(name: str) -> bool:
        method, mark, _ = name.rpartition(OWN_TABLE_MARK)
        return method == owner if mark else name in wanted or name not in COUNTED_TABLES[1:]

    return graph._replace(globals={name: table for name, table in graph.globals.items() if is_kept(name)})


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
