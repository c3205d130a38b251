"""List a network's edges, triangles and 4-cliques on the host, within a memory limit."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np
from jaxtyping import Int

from lrdmp_jax._graph import kernels
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import MemoryLimitError

DEFAULT_MEMORY_LIMIT = 2 * 2**30

_MOST_ROWS = 2**31 // 12  # Triangle messages are numbered in int32.


class TableLimitError(MemoryLimitError):
    """A table would pass the memory limit. `table` names it, so that the caller can name a remedy."""

    table: str


def list_tables(network: Network, wanted: Collection[str], memory_limit: float) -> dict[str, np.ndarray]:
    """The tables of edges, and the `wanted` ones, as `compile_graph` describes them."""
    if not memory_limit >= 0:
        raise ValueError(f"memory_limit must be a number of bytes, not {memory_limit!r}.")
    n_edges = network.n_edges
    edges = np.array(network.edges, np.int32, order="C")
    degree, first_edge, heads, edge_arcs = _oriented(network, edges)
    in_core = np.ones(n_edges, bool)
    kernels.runnable(kernels.peel_trees, n_edges)(edges, degree, in_core)
    tables = {"edge_arcs": edge_arcs, "in_core": in_core[edge_arcs.min(axis=1)]}

    if "triangles" in wanted:
        first_triangle = np.zeros(n_edges + 1, np.int32)
        kernel = kernels.runnable(kernels.list_triangles, n_edges)
        tables["triangles"] = _listed(
            lambda most, rows: kernel(first_edge, heads, most, rows, first_triangle),
            "triangles",
            n_edges,
            memory_limit,
            spent=0,
        )
    if "cliques" in wanted:
        kernel = kernels.runnable(kernels.list_cliques, n_edges)
        tables["cliques"] = _listed(
            lambda most, rows: kernel(tables["triangles"], first_triangle, most, rows),
            "cliques",
            n_edges,
            memory_limit,
            spent=tables["triangles"].nbytes,
        )
    return tables


def _oriented(network: Network, edges: Int[np.ndarray, "edges 2"]) -> tuple[np.ndarray, ...]:
    degree = np.bincount(edges.ravel(), minlength=network.n_nodes).astype(np.int32)
    first_edge = np.zeros(network.n_nodes + 1, np.int32)
    heads, edge_arcs = np.empty(len(edges), np.int32), np.empty_like(edges)
    kernels.runnable(kernels.orient, len(edges))(edges, degree, first_edge, heads, edge_arcs)
    return degree, first_edge, heads, edge_arcs


def _listed(
    run: Callable[[int, np.ndarray], Any], table: str, n_edges: int, memory_limit: float, spent: int
) -> Int[np.ndarray, "rows width"]:
    """Run a listing kernel once with room that most networks fit, and again if its count asks for more."""
    width, noun = (3, "triangles") if table == "triangles" else (4, "4-cliques")
    most = int(min((memory_limit - spent) / (4 * width), _MOST_ROWS))
    rows = np.empty((min(most, 2 * n_edges), width), np.int32)
    count = run(most, rows)
    if count > most:
        error = TableLimitError(
            f"This network has more than {most:,} {noun}, whose tables would pass the memory limit of "
            f"{memory_limit / 2**30:.3g} GiB."
        )
        error.table = table
        raise error
    if count > len(rows):
        rows = np.empty((count, width), np.int32)
        run(most, rows)
    return rows[:count]
