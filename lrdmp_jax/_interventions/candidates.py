"""Between the user's nodes and edges, and their positions."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import jraph
import numpy as np
from jaxtyping import Bool, Int

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import is_traced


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
    real, allowed = np.asarray(graph.nodes["real"]), np.zeros(len(edges), bool)
    keys = edges[:, 0].astype(np.int64) * len(real) + edges[:, 1]
    for pair in _listed(candidates, "pairs of nodes"):
        if not isinstance(pair, tuple | list | np.ndarray) or len(pair) != 2:
            raise ValueError(f"Each candidate must be a pair of nodes, not {pair!r:.60}.")
        low, high = sorted(_position(node, real, network) for node in pair)
        at = np.searchsorted(keys, low * len(real) + high)
        if at == len(keys) or keys[at] != low * len(real) + high:
            raise ValueError(f"The candidate {tuple(pair)!r} is not an edge of the network: leave it out.")
        allowed[at] = True
    return allowed


def check_budget(k: int, allowed: Bool[np.ndarray, " items"], kind: str) -> None:
    """Refuse a `k` below 1 or above the number of candidates."""
    check_count("k", k)
    if k > allowed.sum():
        raise ValueError(
            f"k is {k}, which is more than the number of candidate {kind}, {allowed.sum()}: lower k, or "
            "allow more candidates."
        )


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
