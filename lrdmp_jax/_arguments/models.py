"""A model, made positional for one graph, and the compartments of it that a user counts."""

from collections.abc import Sequence
from typing import Any

from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.labelled import Labelled
from lrdmp_jax._models.model import check_is_model, check_model, with_fields
from lrdmp_jax._network import Network
from lrdmp_jax._network.by_label import on_arcs, on_nodes
from lrdmp_jax._reporting.errors import check_choice


def bind_model(model: Model, n_nodes: int, n_arcs: int, network: Network | None) -> Model:
    """Check a model against a graph, and put rates that were given by label in the graph's order."""
    check_is_model(model)
    rates = {name: _positional(name, rate, network) for name, rate in model.rates.items()}
    if any(rates[name] is not rate for name, rate in model.rates.items()):
        model = with_fields(model, rates=rates)
    check_model(model, n_nodes, n_arcs)
    return model


def counted_compartments(model: Model, compartments: Sequence[str] | None) -> tuple[str, ...]:
    """The distinct compartments named, or else the infectious ones."""
    if compartments is None:
        return tuple(model.compartments[position] for position in model.infectious)
    names = (compartments,) if isinstance(compartments, str) else tuple(compartments)
    if not names:
        raise ValueError("compartments is empty: name at least one, or leave it out.")
    for name in names:
        check_choice("compartment", name, model.compartments)
    return tuple(dict.fromkeys(names))


def _positional(name: str, rate: Any, network: Network | None) -> Any:
    if isinstance(rate, Schedule) and isinstance(rate.values, Labelled):
        return with_fields(rate, values=_positional(name, rate.values, network))
    if not isinstance(rate, Labelled):
        return rate
    return on_arcs(name, rate, network) if name == "beta" else on_nodes(name, rate, network, None)
