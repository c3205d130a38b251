"""Values for each node, and the start of an epidemic."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._models import Model
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import array_module, as_floats, first_offender, is_traced

# Shares that were rounded to float32 may add up to a little over 1.
SHARE_SLACK = 1e-6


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


def _probabilities(what: str, values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    array = node_array(what, values, n_nodes, network)
    if not is_traced(array):
        shares = np.asarray(array)
        if not (allowed := (shares >= 0) & (shares <= 1)).all():
            raise ValueError(f"{what} must lie in [0, 1], but it is {first_offender(shares, allowed)}.")
    return array
