"""Split a batch of compiled graphs, and what was computed on it."""

import dataclasses
from typing import Any

import jax
import jraph
import numpy as np

from lrdmp_jax._graph.compile import OWN_TABLE_MARK, graph_size
from lrdmp_jax._graph.integrity import COUNTED_TABLES, check_compiled, row_counts
from lrdmp_jax._tracing.arrays import is_traced

# The fields of a result that hold for each graph as they do for the whole batch.
_SHARED_FIELDS = {"ts", "status", "n_steps", "converged", "iterations", "infectious", "labels", "_tag"}
# Those with nodes on their last axis.
_NODE_FIELDS = {"compartments", "incidence"}


def unbatch(batch: jraph.GraphsTuple, result: Any = None) -> list[Any]:
    """Split a batch into its graphs, or a result into one for each graph. Padding is left out.

    Use this in place of `jraph.unbatch` and `jraph.unpad_with_graphs`. Those take a table of `globals` to
    have one row for each graph, so they cut the triangles and 4-cliques in the wrong places.

    Args:
        batch: A `jraph.batch` of compiled graphs, padded or not. It must not be traced.
        result: What `solve`, `sweep` or `steady_state` returned for the batch, or any array with the
            batch's nodes on its last axis. It may be traced.

    Returns:
        A list with an entry for each graph: the compiled graph, or its part of `result`, with a prevalence
        of its own.

    Examples:
        >>> import jraph
        >>> batch = jraph.batch([lr.compile_graph("karate"), lr.compile_graph([(0, 1), (1, 2)])])
        >>> [int(graph.n_node[0]) for graph in lr.unbatch(batch)]
        [34, 3]
        >>> [part.shape for part in lr.unbatch(batch, np.zeros((5, 37)))]
        [(5, 34), (5, 3)]
    """
    check_compiled(batch)
    if is_traced(batch):
        raise ValueError("The sizes of a traced batch are unknown: call unbatch outside jit and vmap.")
    batch = jax.tree.map(np.asarray, batch)
    real = np.flatnonzero(batch.globals["real"]).tolist()
    if result is None:
        return [jax.device_put(_graph_at(batch, position)) for position in real]
    return [_part_of(result, _span(batch.n_node, position), graph_size(batch)[0]) for position in real]


def _span(counts: np.ndarray, position: int) -> slice:
    first = int(counts[:position].sum())
    return slice(first, first + int(counts[position]))


def _graph_at(batch: jraph.GraphsTuple, position: int) -> jraph.GraphsTuple:
    nodes, arcs = _span(batch.n_node, position), _span(batch.n_edge, position)
    itself = slice(position, position + 1)
    rows = row_counts(batch)
    spans = {name: _span(rows[:, column], position) for column, name in enumerate(COUNTED_TABLES)}
    spans["in_core"] = spans["edge_arcs"]
    # Only a method knows where its own tables divide, so they are left out, and it builds them again.
    tables = {name: table for name, table in batch.globals.items() if OWN_TABLE_MARK not in name}
    return jraph.GraphsTuple(
        nodes=jax.tree.map(lambda values: values[nodes], batch.nodes),
        edges=jax.tree.map(lambda values: values[arcs], batch.edges),
        senders=batch.senders[arcs] - nodes.start,
        receivers=batch.receivers[arcs] - nodes.start,
        globals={name: table[spans.get(name, itself)] for name, table in tables.items()},
        n_node=batch.n_node[itself],
        n_edge=batch.n_edge[itself],
    )


def _part_of(result: Any, nodes: slice, n_nodes: int) -> Any:
    def own(values: Any) -> Any:
        if np.shape(values)[-1:] != (n_nodes,):
            raise ValueError(
                f"The batch has {n_nodes} nodes, which must be the last axis of what is split, but its shape "
                f"is {np.shape(values)}."
            )
        return (values if isinstance(values, jax.Array) else np.asarray(values))[..., nodes]

    if not dataclasses.is_dataclass(result) or isinstance(result, type):
        return own(result)
    fields = {field.name: getattr(result, field.name) for field in dataclasses.fields(result)}
    given = {name for name, value in fields.items() if value is not None}
    if whole := given - _SHARED_FIELDS - _NODE_FIELDS - {"prevalence"}:
        raise ValueError(
            f"This result's {min(whole)!r} describes the batch as one network, and cannot be split: compute "
            "it for each graph of unbatch(batch), or split one of its arrays."
        )
    if not fields.get("compartments"):
        raise ValueError("This result holds no values by node: solve again without prevalence_only.")
    parts = {name: jax.tree.map(own, fields[name]) for name in given & _NODE_FIELDS}
    infected: Any = sum(parts["compartments"][name] for name in fields["infectious"])
    part = dataclasses.replace(result, **parts, prevalence=infected.mean(-1))
    # What a result was made from is kept beside its fields. Its dates and method hold for each part.
    if (study := getattr(result, "_made_from", None)) is not None:
        object.__setattr__(
            part, "_made_from", dataclasses.replace(study, start=jax.tree.map(own, study.start))
        )
    return part
