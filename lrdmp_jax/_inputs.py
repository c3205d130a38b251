"""Turn what users pass (graphs, starts, times) into checked arrays. Solvers and simulator share this."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import jraph
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._arrays import array_module, as_floats, first_offender, is_traced
from lrdmp_jax._errors import check_choice
from lrdmp_jax._graph.compile import check_compiled
from lrdmp_jax._models import Model
from lrdmp_jax._network import Network, as_network

# Shares that were rounded to float32 may add up to a little over 1.
SHARE_SLACK = 1e-6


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


def node_array(what: str, values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    """One value per node, from a scalar, an array, or a mapping from labels (absent labels get 0)."""
    if isinstance(values, Mapping):
        if network is None:
            raise ValueError(
                f"{what} is a mapping, but a compiled graph has no labels: pass the network itself, or "
                "convert the mapping with network.node_values(mapping, default=0)."
            )
        if not is_traced(list(values.values())):
            return as_floats(network.node_values(values, default=0.0), what)
        shares = as_floats(list(values.values()), what)
        positions = np.array([network.index(label) for label in values])
        return array_module(shares).zeros(n_nodes, shares.dtype).at[positions].set(shares)
    array = as_floats(values, what)
    if array.shape not in ((), (n_nodes,)):
        raise ValueError(
            f"{what} has shape {array.shape}, but it must be a scalar or one value per node "
            f"(length {n_nodes})."
        )
    return array_module(array).broadcast_to(array, (n_nodes,))


def start_shares(
    model: Model, p0: Any, initial: Mapping[str, Any] | None, n_nodes: int, network: Network | None
) -> dict[int, Float[Array, " nodes"]]:
    """The starting probability of each compartment that is given one, by position.

    `p0` fills the first infectious compartment and `initial` any others. The rest of each node's
    probability belongs to compartment 0.
    """
    seeded = model.infectious[0]
    shares = {seeded: _probabilities("p0", p0, n_nodes, network)}
    if initial is not None and not isinstance(initial, Mapping):
        raise ValueError("initial must map compartments to probabilities, as in {'R': 0.2}.")
    for name, values in (initial or {}).items():
        check_choice("compartment", name, model.compartments)
        position = model.compartments.index(name)
        if position in (0, seeded):
            reason = "p0 fills it" if position else "it takes whatever probability is left"
            raise ValueError(f"Leave {name!r} out of initial: {reason}.")
        shares[position] = _probabilities(f"initial[{name!r}]", values, n_nodes, network)
    if len(shares) > 1 and not is_traced(shares):
        total = np.sum([np.asarray(share) for share in shares.values()], axis=0)
        if not (allowed := total <= 1 + SHARE_SLACK).all():
            raise ValueError(
                f"p0 and initial must add up to at most 1 on each node, not {first_offender(total, allowed)}."
            )
    return shares


def as_times(ts: Any) -> Float[Array, " times"]:
    """Output times: finite and in order. The start holds at the first."""
    times = as_floats(ts, "ts")
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"ts must be a list of times that begins with the start, such as [0, 5, 10], "
            f"not shape {times.shape}."
        )
    if not is_traced(times):
        values = np.asarray(times)
        if not (allowed := np.isfinite(values)).all():
            raise ValueError(f"The times ts must be finite, but they hold {first_offender(values, allowed)}.")
        if not (allowed := np.append(True, values[1:] >= values[:-1])).all():
            raise ValueError(
                f"The times ts are out of order ({first_offender(values, allowed)}): sort them, increasing."
            )
    return times


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def positive_number(name: str, value: Any) -> Float[Array, ""]:
    """Refuse anything but one number above 0."""
    number = as_floats(value, name)
    if number.shape != () or not (is_traced(number) or np.asarray(number) > 0):
        raise ValueError(f"{name} must be one positive number, not {value!r:.60}.")
    return number


def _probabilities(what: str, values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    array = node_array(what, values, n_nodes, network)
    if not is_traced(array):
        shares = np.asarray(array)
        if not (allowed := (shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"{what} must lie in [0, 1], but it is {first_offender(shares, allowed)}.")
    return array
