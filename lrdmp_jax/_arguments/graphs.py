"""The arcs of whatever graph a user passed, on the host."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import jraph
import numpy as np
from jaxtyping import Int

from lrdmp_jax._graph.compile import check_compiled
from lrdmp_jax._network import Network
from lrdmp_jax._readers import as_network
from lrdmp_jax._tracing.arrays import is_traced


class HostGraph(NamedTuple):
    """The arcs of a graph on the host. `network` is None for a compiled graph, which has no labels."""

    n_nodes: int
    senders: Int[np.ndarray, " arcs"]
    receivers: Int[np.ndarray, " arcs"]
    network: Network | None

    @property
    def labels(self) -> tuple[Hashable, ...] | None:
        return None if self.network is None else self.network.labels


def host_graph(graph: Any, *, allow_padding: bool = False) -> HostGraph:
    """The arcs of a compiled graph or of anything that `read_network` takes, in their public order."""
    if not isinstance(graph, jraph.GraphsTuple):
        network = as_network(graph)
        return HostGraph(network.n_nodes, network.senders, network.receivers, network)
    check_compiled(graph)
    if is_traced(graph):
        raise ValueError("This function runs on the host: call it outside jit, vmap and grad.")
    if not allow_padding and not np.all(graph.nodes["real"]):
        raise ValueError("Padding would be simulated as if it were real: pass the graph before pad_graph.")
    return HostGraph(int(np.sum(graph.n_node)), np.asarray(graph.senders), np.asarray(graph.receivers), None)
