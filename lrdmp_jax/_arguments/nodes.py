"""Values for each node, and the start of an epidemic."""

import contextlib
from collections.abc import Hashable, Mapping, Set
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._models import Model
from lrdmp_jax._models.labelled import as_labelled
from lrdmp_jax._network import Network
from lrdmp_jax._network.by_label import node_positions, on_nodes
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import array_module, as_floats, first_offender, is_traced

# Shares that were rounded to float32 may add up to a little over 1.
SHARE_SLACK = 1e-6


def node_array(
    what: str, values: Any, n_nodes: int, network: Network | None, default: float | None = 0.0
) -> Float[Array, " nodes"]:
    """One value per node.

    Args:
        values: A scalar, an array, or a mapping or series by label. A label, or a list or set of labels,
            gives those nodes 1 and the others 0. A list of numbers is an array, never labels.
        default: The value of the nodes that a mapping or series leaves out. None refuses to leave any out.
    """
    if (chosen := _chosen_labels(values, network)) is not None:
        if network is None:
            raise ValueError(
                f"{what} names nodes, but a compiled graph has no labels: pass the network itself, or give "
                "one number per node."
            )
        array: Any = np.zeros(n_nodes)
        array[node_positions(what, chosen, network)] = 1
        return array
    if hasattr(values, "columns"):
        raise ValueError(f"{what} is a table: pass one of its columns, with the nodes' labels as its index.")
    labelled = as_labelled(what, values)
    array = as_floats(values, what) if labelled is None else on_nodes(what, labelled, network, default)
    if array.shape not in ((), (n_nodes,)):
        hint = " To name nodes whose labels are numbers, use a set, such as {0, 33}."
        raise ValueError(
            f"{what} has shape {array.shape}, but it must be a scalar or one value per node "
            f"(length {n_nodes}).{hint * (array.ndim == 1 and array.size < n_nodes)}"
        )
    return array_module(array).broadcast_to(array, (n_nodes,))


def is_by_label(values: Any, network: Network | None = None) -> bool:
    """Whether `node_array` reads this as one mapping, series or choice of nodes, and not as an array."""
    is_series = hasattr(values, "iloc") and values.ndim == 1
    return is_series or isinstance(values, Mapping) or _chosen_labels(values, network) is not None


def start_shares(
    model: Model, p0: Any, initial: Mapping[str, Any] | None, n_nodes: int, network: Network | None
) -> dict[int, Float[Array, " nodes"]]:
    """The starting probability of each compartment that is given one, by position.

    `p0` fills the first infectious compartment and `initial` any others. A node that is singled out to
    start surely in one of them, as a seed is, takes no part in the other shares. The rest of each node's
    probability belongs to compartment 0.
    """
    seeded = model.infectious[0]
    given = {seeded: ("p0", p0)}
    if initial is not None and not isinstance(initial, Mapping):
        raise ValueError("initial must map compartments to probabilities, as in {'R': 0.2}.")
    for name, values in (initial or {}).items():
        check_choice("compartment", name, model.compartments)
        position = model.compartments.index(name)
        if position in (0, seeded):
            reason = "p0 fills it" if position else "it takes whatever probability is left"
            raise ValueError(f"Leave {name!r} out of initial: {reason}.")
        given[position] = f"initial[{name!r}]", values
    shares = {at: _probabilities(what, values, n_nodes, network) for at, (what, values) in given.items()}
    if len(shares) == 1:
        return shares

    # A scalar singles nobody out. Two compartments that both single a node out contradict each other.
    singling = [at for at, (_, values) in given.items() if not _is_scalar(values)]
    for sure in singling:
        for other in shares.keys() - {sure}:
            shares[other] = beside_seeds(shares[other], shares[sure], keep_sure=other in singling)
    if not is_traced(shares):
        total = np.sum([np.asarray(share) for share in shares.values()], axis=0)
        if not (allowed := total <= 1 + SHARE_SLACK).all():
            node = int(np.argmin(allowed))
            raise ValueError(
                f"p0 and initial must add up to at most 1 on each node, but they add up to {total[node]:g} "
                f"on node {node if network is None else network.labels[node]!r}."
            )
    return shares


def beside_seeds(share: Any, seeds: Any, *, keep_sure: bool = False) -> Float[Array, "..."]:
    """A share, set to 0 wherever `seeds` is 1. With `keep_sure`, a share of 1 stays, to be refused later."""
    yields = (seeds >= 1) & (share < 1) if keep_sure else seeds >= 1
    return array_module((share, seeds)).where(yields, 0 * share, share)


def _is_scalar(values: Any) -> bool:
    return isinstance(values, int | float) or getattr(values, "shape", None) == ()


def _chosen_labels(values: Any, network: Network | None) -> list[Hashable] | None:
    """The labels that `values` lists, or None if it holds numbers."""
    if isinstance(values, Set):
        return list(values)
    if isinstance(values, str):
        return [values]
    holds_objects = getattr(getattr(values, "dtype", None), "kind", "f") in "OU" and values.ndim == 1
    if not (holds_objects or isinstance(values, list | tuple)):
        return None
    cells = values.tolist() if holds_objects else list(values)
    if not cells or all(isinstance(cell, tuple) for cell in cells):
        # Tuples label the nodes of grids, but could as well be the rows of an array.
        is_grid = network is not None and any(isinstance(label, tuple) for label in network.labels)
        return cells if is_grid or not cells else None
    texts = [cell for cell in cells if isinstance(cell, str)]
    if not texts:
        return None
    # Probabilities that were read from a file as text repeat themselves, or are not labels.
    if network is None or (len(cells) == network.n_nodes and set(texts) != set(map(str, network.labels))):
        with contextlib.suppress(TypeError, ValueError):
            np.array(cells, float)
            return None
    return cells


def _probabilities(what: str, values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    array = node_array(what, values, n_nodes, network)
    if not is_traced(array):
        shares = np.asarray(array)
        if not (allowed := (shares >= 0) & (shares <= 1)).all():
            found = first_offender(shares, allowed)
            if isinstance(values, int | np.integer):
                found = f"{values}. To start from the node with this label, give the set {{{values}}}"
            raise ValueError(f"{what} must lie in [0, 1], but it is {found}.")
    return array
