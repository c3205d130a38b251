"""Read what a sweep varies: its starts, its rates, and its factors on the model's rates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.labelled import arc_array
from lrdmp_jax._arguments.nodes import is_by_label, node_array
from lrdmp_jax._models import Model
from lrdmp_jax._models.rates import Rate, check_shape
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import array_module, as_floats, is_traced

_FACTOR = "_factor"


class Varied(NamedTuple):
    """The values of one entry of `rates` or `grid`, which replace a rate of the model or multiply it."""

    rate: str
    values: Float[Array, "members count"]
    replaces: bool


def read_varied(
    what: str, given: Any, model: Model, n_nodes: int, n_arcs: int, network: Network | None
) -> dict[str, Varied]:
    """Check `rates` or `grid`, and put values that were given by label in the graph's order."""
    if given is not None and not hasattr(given, "items"):
        raise ValueError(f"{what} must map rates to lists, as in {{'beta': [0.1, 0.2]}}, not {given!r:.60}.")
    rate_of = {name: name for name in model.rates} | {
        name + _FACTOR: name for name in model.rates if name + _FACTOR not in model.rates
    }
    varied = {}
    for name, values in () if given is None else given.items():
        check_choice("rate", name, rate_of)
        rate = rate_of[name]

        def by_label(entry: Any, name: str = name, rate: str = rate) -> Any:
            if rate == "beta":
                return arc_array(name, entry, n_arcs, network)
            return node_array(name, entry, n_nodes, network, default=None)

        rows = _rows(values)
        if rows is not None and any(is_by_label(row) for row in rows):
            values = array_module(rows).stack([by_label(row) for row in rows])
        array = as_floats(values, name)
        if array.ndim == 0 or len(array) == 0:
            raise ValueError(f"Give a list of values to sweep {name} over, or set one value in the model.")
        check_shape(rate, array.shape[1:], n_nodes, n_arcs)
        if name == rate:
            _check_nothing_is_lost(what, name, model.rates[name], is_scalar=array.ndim == 1)
        varied[name] = Varied(rate, array.reshape(len(array), -1), name == rate)
    return varied


def read_starts(p0s: Any, n_nodes: int, network: Network | None) -> Float[Array, "members nodes"] | None:
    """The starts, or None if `p0s` is one start for all members."""
    if is_by_label(p0s, network):
        return None
    rows = _rows(p0s)
    if rows is not None and any(is_by_label(row, network) for row in rows):
        starts = [node_array("p0s", row, n_nodes, network) for row in rows]
        return array_module(starts).stack(starts)
    array = as_floats(p0s, "p0s")
    if array.shape[1:] == (n_nodes,) and len(array):
        return array
    if array.shape not in ((), (n_nodes,)):
        raise ValueError(
            f"p0s has shape {array.shape}, but it must be (members, {n_nodes}), or one start for all. "
            "To start each member from a node of its own, list them as sets: [{0}, {33}]."
        )
    return None


def _rows(values: Any) -> list[Any] | None:
    """A list's entries, or a data frame's rows, which its columns label. None for anything else."""
    if hasattr(values, "iterrows"):
        return [row for _, row in values.iterrows()]
    return list(values) if isinstance(values, list | tuple) else None


def _check_nothing_is_lost(what: str, name: str, own: Rate, is_scalar: bool) -> None:
    """Swept values replace a rate, so the weights or the schedule that it holds would vanish unseen."""
    if callable(own):
        lost = "changes in time"
    elif is_scalar and np.ndim(own) and (is_traced(own) or np.unique(np.asarray(own)).size > 1):
        lost = f"differs between {'arcs' if name == 'beta' else 'nodes'}"
    else:
        return
    raise ValueError(
        f"The model's {name} {lost}, and sweeping {name} would drop that. To keep it, sweep a factor on it: "
        f"{what}={{{name + _FACTOR!r}: [0.5, 1, 2]}}. To drop it, give the model a plain number for {name}."
    )


def check_axes(
    lengths: Mapping[str, int], listed: Mapping[str, Varied], crossed: Mapping[str, Varied]
) -> None:
    """`lengths` holds the length of each list: of the starts, if there are several, and of the rates."""
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(
            f"The lists pair up member by member, but {counts}: use grid= for every combination."
        )
    if both := listed.keys() & crossed.keys():
        raise ValueError(f"{min(both)} is in both rates and grid: keep one.")
    rates = [entry.rate for entry in (*listed.values(), *crossed.values())]
    if twice := {rate for rate in rates if rates.count(rate) > 1}:
        raise ValueError(f"Both {min(twice)} and a factor on it are swept: keep one.")
    if not lengths and not crossed:
        raise ValueError(
            "There is nothing to sweep: give p0s of shape (members, nodes), rates or grid, or use solve."
        )
