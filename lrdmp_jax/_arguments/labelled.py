"""Values for each arc, in order or by label."""

from typing import Any

from jaxtyping import Array, Float

from lrdmp_jax._models.labelled import as_labelled
from lrdmp_jax._network import Network
from lrdmp_jax._network.by_label import on_arcs
from lrdmp_jax._tracing.arrays import array_module, as_floats


def arc_array(what: str, values: Any, n_arcs: int, network: Network | None) -> Float[Array, " arcs"]:
    """One value per arc, from a scalar, an array, or a mapping or series by pairs of labels."""
    labelled = as_labelled(what, values)
    array = as_floats(values, what) if labelled is None else on_arcs(what, labelled, network)
    if array.shape not in ((), (n_arcs,)):
        raise ValueError(
            f"{what} has shape {array.shape}, but it must be a scalar or one value per arc (length {n_arcs})."
        )
    return array_module(array).broadcast_to(array, (n_arcs,))
