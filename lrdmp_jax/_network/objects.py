"""Links from the graph and matrix objects of other libraries, none of which is imported here."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns, count, object_array


def from_networkx(graph: Any) -> Records:
    """Read any networkx graph, in the order of its nodes."""
    labels = tuple(graph)
    position = {label: index for index, label in enumerate(labels)}
    links = list(graph.edges(data=True))
    return Records(
        labels,
        np.array([position[link[0]] for link in links], np.int32),
        np.array([position[link[1]] for link in links], np.int32),
        directed=graph.is_directed(),
        attributes=attribute_columns([link[2] for link in links]),
        node_attributes=attribute_columns([data for _, data in graph.nodes(data=True)]),
    )


def from_igraph(graph: Any) -> Records:
    """Read an igraph graph; its vertices' names are the labels if they tell them apart."""
    labels: Sequence[Hashable] = tuple(range(graph.vcount()))
    doubts: tuple[str, ...] = ()
    if "name" in graph.vs.attributes():
        names = tuple(graph.vs["name"])
        if None not in names and len(set(names)) == len(names):
            labels = names
        else:
            doubts = ("Some vertex names are missing or repeated, so the labels are the vertex numbers.",)
    ends = np.array(graph.get_edgelist(), np.int32).reshape(-1, 2)
    attributes = {name: object_array(graph.es[name]) for name in graph.es.attributes()}
    of_nodes = {name: object_array(graph.vs[name]) for name in graph.vs.attributes()}
    return Records(
        labels,
        ends[:, 0],
        ends[:, 1],
        graph.is_directed(),
        attributes,
        doubts=doubts,
        node_attributes=of_nodes,
    )


def from_sparse(matrix: Any) -> Records:
    """Read a SciPy sparse matrix, whose entry [i, j] is the arc from i to j."""
    check_square(matrix.shape)
    rows = matrix.tocsr(copy=True)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    entries = rows.tocoo()
    return matrix_records(tuple(range(matrix.shape[0])), entries.row, entries.col, entries.data)


def check_square(shape: tuple[int, ...]) -> None:
    """Raise unless this is the shape of an adjacency matrix."""
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"An adjacency matrix must be square, but this one has shape {shape}.")


def matrix_records(
    labels: Sequence[Hashable], rows: np.ndarray, columns: np.ndarray, values: np.ndarray
) -> Records:
    """Make links of the entries of a matrix that are not zero."""
    for bad in np.flatnonzero(~np.isfinite(values) & (rows != columns))[:1]:
        raise ValueError(
            f"Entry [{rows[bad]}, {columns[bad]}] of the matrix is {values[bad]}: write 0 for no edge."
        )
    notes = [f"Read an adjacency matrix of {count(len(labels), 'row')}."]
    triangular = (rows < columns).any() != (rows > columns).any()
    if triangular:
        notes.append("One triangle is empty, so it is undirected unless directed=True (--directed) is given.")
    return Records(
        labels, rows, columns, None if triangular else True, {"weight": values}, notes=tuple(notes)
    )
