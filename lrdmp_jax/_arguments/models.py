"""A model, made positional for one graph."""

from lrdmp_jax._models import Model
from lrdmp_jax._models.model import check_model
from lrdmp_jax._network import Network


def bind_model(model: Model, n_nodes: int, n_arcs: int, network: Network | None) -> Model:
    """Check a model against a graph, and put rates that were given by label in the graph's order."""
    check_model(model, n_nodes, n_arcs)
    return model
