"""Put numbers that were given by label into the order of a network's nodes or arcs.

This imports JAX, so reading a network must not import it.
"""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._models.labelled import Labelled
from lrdmp_jax._network.records import count
from lrdmp_jax._tracing.arrays import array_module

if TYPE_CHECKING:
    from lrdmp_jax._network.network import Network

_ABSENT = -1


def on_nodes(
    what: str, given: Labelled, network: "Network | None", default: float | None
) -> Float[Array, "... nodes"]:
    """A value for each node. Those that are left out get `default`, or are refused if that is None."""
    if network is None:
        return _by_position(what, given)
    if given.labels == network.labels or (given.ordered and _are_row_numbers(given.labels, network)):
        return given.values
    source = _sources(
        what, given, node_positions(what, given.labels, network, given.ordered), network.n_nodes
    )
    if default is None and (missing := np.flatnonzero(source == _ABSENT)).size:
        raise ValueError(
            f"{what} has no value for {count(missing.size, 'node')}, such as {network.labels[missing[0]]!r}: "
            "add them, or fill the gaps with network.node_values(mapping, default=...)."
        )
    return _gathered(given.values, source, default or 0.0)


def on_arcs(what: str, given: Labelled, network: "Network | None") -> Float[Array, "... arcs"]:
    """A value for each arc, from pairs of labels.

    A pair stands for both directions, unless the reverse is given too or the network's source lacks it.
    """
    if network is None:
        return _by_position(what, given)
    n_edges = network.n_edges
    if not all(isinstance(key, tuple) and len(key) == 2 for key in given.labels):
        if given.ordered and len(given.labels) == 2 * n_edges and _are_integers(given.labels):
            return given.values
        raise ValueError(
            f"{what} belongs to edges, so its labels must be pairs of nodes, as in {{('Ann', 'Bob'): 0.1}}. "
            "For one value per node, say which end it belongs to: network.node_values(values)"
            "[network.senders] for infectivity, or [network.receivers] for susceptibility."
        )
    ends: list[Any] = list(given.labels)
    tails, heads = (node_positions(what, [pair[side] for pair in ends], network) for side in (0, 1))
    arc_keys = network.senders.astype(np.int64) * network.n_nodes + network.receivers
    arc_of = dict(zip(arc_keys.tolist(), range(2 * n_edges), strict=True))
    arcs = np.array([arc_of.get(key, _ABSENT) for key in (tails * network.n_nodes + heads).tolist()], int)
    # Reading a network drops its self-loops, so their values have nowhere to go.
    if (strays := np.flatnonzero((arcs == _ABSENT) & (tails != heads))).size:
        raise ValueError(f"{what} has a value for {ends[strays[0]]!r}, which is no edge: leave it out.")
    source, listed = _sources(what, given, arcs, 2 * n_edges), network.arc_values() > 0
    source = np.where((source == _ABSENT) & listed, np.roll(source, n_edges), source)
    if (missing := np.flatnonzero((source == _ABSENT) & listed)).size:
        pair = network.labels[network.senders[missing[0]]], network.labels[network.receivers[missing[0]]]
        raise ValueError(
            f"{what} has no value for {count(np.unique(missing % n_edges).size, 'edge')}, such as {pair!r}: "
            "add them, with 0 for an edge that carries nothing."
        )
    return _gathered(given.values, source, 0.0)


def node_positions(
    what: str, labels: Sequence[Hashable], network: "Network", is_series: bool = False
) -> Int[np.ndarray, " labels"]:
    """The position of each of these nodes."""
    try:
        return np.array([network.index(label) for label in labels], np.int64)
    except ValueError as error:
        hint = " A series is read by its index: to read it by position, pass series.to_numpy()."
        raise ValueError(f"In {what}: {error}{hint * is_series}") from None


def _by_position(what: str, given: Labelled) -> Float[Array, "... labels"]:
    if not given.ordered:
        raise ValueError(
            f"{what} is given by label, but a compiled graph has no labels: pass the network itself, or "
            "convert the mapping with network.node_values(mapping, default=0)."
        )
    return given.values


def _are_integers(labels: Sequence[Hashable]) -> bool:
    return all(type(label) is int for label in labels)


def _are_row_numbers(labels: tuple[Any, ...], network: "Network") -> bool:
    """Whether an index only numbers the rows of a table, as pandas does when it is given none."""
    if len(labels) != network.n_nodes or not _are_integers(labels) or (np.diff(labels) <= 0).any():
        return False
    # These are the two ways in which `Network.index` finds a label.
    names = {*network.labels, *map(str, network.labels)}
    known = [label in names or str(label) in names for label in labels]
    return not all(known) if labels == tuple(range(len(labels))) else not any(known)


def _sources(
    what: str, given: Labelled, positions: Int[np.ndarray, " labels"], size: int
) -> Int[np.ndarray, " size"]:
    """For each node or arc, the entry that gives its value."""
    source, entries = np.full(size, _ABSENT), np.flatnonzero(positions != _ABSENT)
    source[positions[entries]] = entries
    if (repeated := entries[source[positions[entries]] != entries]).size:
        raise ValueError(f"{what} has several values for {given.labels[repeated[0]]!r}: keep one.")
    return source


def _gathered(values: Any, source: Int[np.ndarray, " size"], default: float) -> Float[Array, "... size"]:
    # The default goes last, which is where `_ABSENT` points.
    xp = array_module(values)
    return xp.concatenate([values, xp.full((*values.shape[:-1], 1), default, values.dtype)], -1)[..., source]
