"""Between the user's nodes, edges and costs, and arrays by position."""

import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jraph
import numpy as np
from jaxtyping import Bool, Int

from lrdmp_jax._arguments.nodes import is_by_label, node_array
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._interventions.budget import Scores
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import as_floats, first_offender, is_traced


def check_on_host(name: str, objective: str, *arguments: Any) -> None:
    """Refuse traced arguments."""
    if is_traced(arguments):
        raise ValueError(
            f"{name} runs on the host: call it outside jit, vmap and grad, or use its objective, {objective}."
        )


def allowed_nodes(
    candidates: Any, graph: jraph.GraphsTuple, network: Network | None
) -> Bool[np.ndarray, " nodes"]:
    """The candidates as a mask, from a list of nodes or from a mask. Padding is never one."""
    real = np.asarray(graph.nodes["real"])
    if candidates is None:
        return real
    listed = _listed(candidates, "nodes")
    if listed and all(isinstance(item, bool | np.bool_) for item in listed):
        if len(listed) != len(real):
            raise ValueError(
                f"A mask of candidates needs one value per node ({len(real)}), not {len(listed)}."
            )
        return real & np.array(listed)
    allowed = np.zeros_like(real)
    allowed[[_position(node, real, network) for node in listed]] = True
    return allowed


def allowed_edges(
    candidates: Any, edges: Int[np.ndarray, "edges 2"], graph: jraph.GraphsTuple, network: Network | None
) -> Bool[np.ndarray, " edges"]:
    """The candidates as a mask over `edges`, which are sorted, from pairs of nodes in either order."""
    if candidates is None:
        return np.ones(len(edges), bool)
    listed = _edge_positions("candidate", _listed(candidates, "pairs of nodes"), edges, graph, network)
    return np.isin(np.arange(len(edges)), listed)


def node_costs(costs: Any, graph: jraph.GraphsTuple, network: Network | None) -> Scores | None:
    """A cost for each node, from numbers, a mapping from labels, or the name of an attribute."""
    if costs is None:
        return None
    if isinstance(costs, str):
        return _checked_costs(_with_attributes(network, costs).node_values(costs))
    if is_by_label(costs, network) and not hasattr(costs, "items"):
        raise ValueError("costs lists nodes but no prices: give a mapping, such as {'Ann': 2.0}.")
    return _checked_costs(node_array("costs", costs, graph_size(graph)[0], network, default=1.0))


def edge_costs(
    costs: Any, edges: Int[np.ndarray, "edges 2"], graph: jraph.GraphsTuple, network: Network | None
) -> Scores | None:
    """A cost for each of `edges`, from numbers, a mapping from pairs, or the name of an attribute."""
    if costs is None:
        return None
    if isinstance(costs, str):
        # A directed source can give an edge's two arcs different values, or leave one out.
        return _checked_costs(_with_attributes(network, costs).arc_values(costs).reshape(2, -1).max(0))
    if isinstance(costs, Mapping) or getattr(getattr(costs, "index", None), "nlevels", 1) == 2:
        pairs = dict(costs.items())
        positions = _edge_positions("key of costs", pairs, edges, graph, network)
        given, values = as_floats(list(pairs.values()), "costs"), np.ones(len(edges))
        values[positions] = given
        if not np.array_equal(values[positions], given, equal_nan=True):
            raise ValueError("costs gives one edge two prices, once in each direction: keep one.")
        return _checked_costs(values)
    values = as_floats(costs, "costs")
    if values.shape not in ((), (len(edges),)):
        raise ValueError(
            f"costs has shape {values.shape}, but it must be a scalar or one value per edge "
            f"(length {len(edges)}), in the order of network.edges."
        )
    return _checked_costs(np.broadcast_to(values, len(edges)))


def named(positions: Iterable[int], network: Network | None) -> list[Hashable]:
    """Labels, or plain positions where there are none."""
    return [int(at) if network is None else network.labels[at] for at in positions]


def _listed(candidates: Any, kind: str) -> list[Any]:
    if isinstance(candidates, str | bytes) or not isinstance(candidates, Iterable):
        raise ValueError(f"candidates must be a list of {kind}, not {candidates!r:.60}.")
    return list(candidates.tolist() if hasattr(candidates, "tolist") else candidates)


def _position(node: Any, real: Bool[np.ndarray, " nodes"], network: Network | None) -> int:
    if network is not None:
        return network.index(node)
    if not (isinstance(node, numbers.Integral) and 0 <= int(node) < len(real) and real[int(node)]):
        raise ValueError(
            f"Unknown node {node!r}: a compiled graph has no labels. Its nodes are 0 to {real.sum() - 1}. "
            "To use labels, pass the network itself."
        )
    return int(node)


def _edge_positions(
    what: str,
    pairs: Iterable[Any],
    edges: Int[np.ndarray, "edges 2"],
    graph: jraph.GraphsTuple,
    network: Network | None,
) -> list[int]:
    real, positions = np.asarray(graph.nodes["real"]), []
    keys = edges[:, 0].astype(np.int64) * len(real) + edges[:, 1]
    for pair in pairs:
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(f"Each {what} must be a pair of nodes, not {pair!r:.60}.")
        low, high = sorted(_position(node, real, network) for node in pair)
        at = int(np.searchsorted(keys, low * len(real) + high))
        if at == len(keys) or keys[at] != low * len(real) + high:
            raise ValueError(f"The {what} {tuple(pair)!r} is not an edge of the network: leave it out.")
        positions.append(at)
    return positions


def _with_attributes(network: Network | None, name: str) -> Network:
    if network is None:
        raise ValueError(
            f"costs names the attribute {name!r}, but a compiled graph has no attributes: pass the network "
            "itself, or give the costs as numbers."
        )
    return network


def _checked_costs(values: Any) -> Scores:
    costs = np.asarray(values)
    if not (allowed := costs >= 0).all():
        raise ValueError(f"costs must be at least 0, not {first_offender(costs, allowed)}.")
    # By way of its text, the float32 nearest to 0.1 becomes 0.1, so that ten of them fit a budget of 1.
    return costs.astype(str).astype(float) if costs.dtype == np.float32 else costs.astype(float)
