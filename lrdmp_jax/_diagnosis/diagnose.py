"""When to distrust a result, judged from the network alone."""

import functools
import math
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import jraph
import numpy as np
from jaxtyping import ArrayLike, Int

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._models import Model
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import is_traced

_MESSAGE_METHODS = ("rdmp", "lrdmp1", "lrdmp2")
# A ring's growth is exactly 1, and rounding must not make it hub-driven.
_GROWTH_SLACK = 1e-3


@dataclass(frozen=True)
class Diagnosis:
    """What `diagnose` returns. The measures are those of SIS with equal rates.

    Attributes:
        tree: Whether the network has edges but no cycle.
        hub_driven: Whether it has cycles, and yet `message_growth` is below 1.
        localized: Whether `mode_size` is below the square root of `component_size`.
        message_growth: The factor by which a generation of messages grows, at the `finite_size` threshold.
            Below 1, message passing sees no epidemic where reinfection around hubs already sustains one.
        mode_size: The number of nodes, in effect, on which the epidemic first takes hold.
        component_size: The number of nodes in the largest component.
    """

    tree: bool
    hub_driven: bool
    localized: bool
    message_growth: float
    mode_size: float
    component_size: int

    @property
    def cautions(self) -> tuple[str, ...]:
        """A plain sentence for each reason to distrust a result. Empty if none was found."""
        return tuple(_sentences(self).values())


def diagnose(graph: Any) -> Diagnosis:
    """Check a network for the structures on which the approximations are known to fail.

    It runs on the host, compiles nothing, and costs a few sparse eigenvectors.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
    """
    host = host_graph(graph, allow_padding=True)
    return _diagnosis(host.n_nodes, host.senders, host.receivers)


def _diagnosis(
    n_nodes: int, senders: Int[ArrayLike, " arcs"], receivers: Int[ArrayLike, " arcs"]
) -> Diagnosis:
    from scipy.sparse import csgraph

    from lrdmp_jax._diagnosis.finite_size import finite_size_factor
    from lrdmp_jax._diagnosis.modes import adjacency_of, message_growth, pair_mode

    adjacency = adjacency_of(n_nodes, np.asarray(senders), np.asarray(receivers))
    n_components, component = csgraph.connected_components(adjacency, directed=False)
    largest = int(np.bincount(component).max(initial=0))
    tree = 0 < adjacency.nnz == 2 * (n_nodes - n_components)
    mode = pair_mode(adjacency)
    if mode.size == 0:
        return Diagnosis(tree, False, False, 0.0, 0.0, largest)
    # On a handful of nodes the correction lowers the threshold, for a reason other than hubs.
    rate = min(mode.value * max(finite_size_factor(mode.size), 1), 1)
    growth = message_growth(adjacency, rate, mode.centrality)
    hub_driven = not tree and growth < 1 - _GROWTH_SLACK
    return Diagnosis(tree, hub_driven, mode.size < math.sqrt(largest), growth, mode.size, largest)


def _sentences(diagnosis: Diagnosis) -> dict[str, str]:
    """The cautions, by what they concern."""
    found = {}
    remedy = "so rdmp, lrdmp1 and lrdmp2 predict too little infection: use pair, or simulate."
    if diagnosis.tree:
        found["messages"] = (
            "The network has no cycles. Only reinfection along the same edge sustains an epidemic on it, "
            f"which message passing leaves out, {remedy}"
        )
    elif diagnosis.hub_driven:
        found["messages"] = (
            "The network is hub-driven. Hubs and their neighbours reinfect each other, which message "
            f"passing leaves out, {remedy}"
        )
    if diagnosis.localized:
        found["mode"] = (
            f"The epidemic first takes hold on about {diagnosis.mode_size:,.0f} of "
            f"{diagnosis.component_size:,} nodes, and reaches the rest only at higher rates, so any one "
            "threshold means little: look at the prevalence over a range of rates, or simulate."
        )
    return found


def cautions_for(
    graph: jraph.GraphsTuple, network: Network | None, model: Model, method: str, *, lasting: bool
) -> Callable[[], tuple[str, ...]]:
    """What gives a result's `cautions`. `lasting` marks a threshold or a steady state."""
    recurrent = any(move.target == 0 for move in model.spontaneous)
    topics = {"messages"} if recurrent and method in _MESSAGE_METHODS else set()
    if recurrent and lasting:
        topics.add("mode")
    arcs = (graph.senders, graph.receivers)
    if not topics or is_traced(arcs):
        return tuple
    return functools.partial(_cautions_on, topics, len(graph.nodes["real"]), *arcs)


def _cautions_on(topics: Collection[str], *graph: Any) -> tuple[str, ...]:
    return tuple(text for topic, text in _sentences(_diagnosis(*graph)).items() if topic in topics)
