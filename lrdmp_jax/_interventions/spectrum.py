"""The leading eigenvalue of what is left of a network.

Each remainder is compiled afresh and padded to one shape. Setting `beta` to 0 would keep the triangles of
whatever was removed, and the triangular non-backtracking matrix would then be that of another network.
"""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._graph.compile import graph_size, pad_graph
from lrdmp_jax._interventions.objectives import equations_behind
from lrdmp_jax._methods.compile import compile_graph
from lrdmp_jax._models import Feedback, Model
from lrdmp_jax._models.model import check_model, with_rates
from lrdmp_jax._models.stationary import check_autonomous
from lrdmp_jax._network import Network
from lrdmp_jax._network.records import Records
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._thresholds.threshold import threshold
from lrdmp_jax._tracing.arrays import with_dtype, working_dtype

# Networks within these sizes share one compilation, which costs far more than their padding.
_LEAST_SIZES = {"n_node": 512, "n_edge": 2048, "n_triangle": 1024, "n_clique": 1024}


class Remainder(NamedTuple):
    """`sensitivity` is the eigenvalue's derivative by the logarithm of `beta`, on each edge's two arcs."""

    kept: Bool[np.ndarray, " edges"]
    eigenvalue: float
    sensitivity: Float[np.ndarray, "edges 2"]


class Spectrum:
    """A network's eigenvalue with any of its edges left out."""

    def __init__(self, graph: jraph.GraphsTuple, model: Model, method: str, closure: str) -> None:
        check_choice("closure", closure, ("mean", "random", "min"))
        self.n_nodes, n_arcs = graph_size(graph)
        check_model(model, self.n_nodes, n_arcs)
        check_autonomous(model, self.n_nodes, n_arcs, "A threshold")
        self.method, self.closure = method, closure
        self.edges, arcs = _edges_and_arcs(np.asarray(graph.senders), np.asarray(graph.receivers))
        needed = {
            "n_node": self.n_nodes + 1,
            "n_edge": n_arcs,
            "n_triangle": len(graph.globals.get("triangles", ())),
            "n_clique": len(graph.globals.get("cliques", ())),
        }
        self._sizes = {name: max(size, _LEAST_SIZES[name]) for name, size in needed.items()}

        rates: dict[str, Any] = dict(model.rates)
        beta = rates.pop("beta")
        healthy = beta(0.0, jnp.zeros(self.n_nodes)) if isinstance(beta, Feedback) else beta
        self._beta = np.broadcast_to(np.asarray(healthy, float), n_arcs)[arcs]
        padding = (0, self._sizes["n_node"] - self.n_nodes)
        padded = {
            name: np.pad(np.broadcast_to(r, self.n_nodes), padding, "edge") for name, r in rates.items()
        }
        self._model = jax.tree.map(np.asarray, with_rates(model, padded | {"beta": np.zeros(())}))

    def of(self, kept: Bool[np.ndarray, " edges"]) -> Remainder:
        edges, rates = self.edges[kept], self._beta[kept].T.ravel()
        network = Network(edges, (), Records(range(self.n_nodes), edges[:, 0], edges[:, 1]))
        graph = compile_graph(network, method=equations_behind(self.method), memory_limit=np.inf)
        beta = np.pad(rates, (0, self._sizes["n_edge"] - len(rates)))
        # As in `threshold`, a CPU works in float64 whatever the default.
        with jax.enable_x64(True) if jax.default_backend() == "cpu" else contextlib.nullcontext():
            arguments = with_dtype((beta, self._model), working_dtype(beta))
            padded = pad_graph(graph, **self._sizes)
            try:
                eigenvalue, slope = jax.device_get(
                    _eigenvalue_and_slope(*arguments, padded, self.method, self.closure)
                )
            except (jax.errors.JaxRuntimeError, ValueError):
                # Outside jit, `threshold` names its own failures. If it has none, only the gradient failed,
                # as it can at a defective eigenvalue. The centralities then rank the candidates instead.
                model = with_rates(arguments[1], {"beta": beta})
                found = jax.device_get(threshold(padded, self.method, closure=self.closure, model=model))
                eigenvalue = found.eigenvalue
                slope = found.centrality[network.senders] * found.centrality[network.receivers]
        if np.isinf(eigenvalue):
            raise ValueError(
                "No node recovers in this model, so its threshold is 0 whatever is removed: leave the model "
                "out, or give immunize an outbreak to shrink, with p0 and horizon."
            )
        sensitivity = np.zeros(self.edges.shape)
        sensitivity[kept] = (rates * slope[: len(rates)]).reshape(2, -1).T
        return Remainder(kept, float(eigenvalue), sensitivity)


def _edges_and_arcs(
    senders: Int[np.ndarray, " arcs"], receivers: Int[np.ndarray, " arcs"]
) -> tuple[Int[np.ndarray, "edges 2"], Int[np.ndarray, "edges 2"]]:
    """The edges, sorted as a `Network` has them, and each one's arcs. Padding is made of self-loops."""
    order = np.lexsort((senders > receivers, np.maximum(senders, receivers), np.minimum(senders, receivers)))
    arcs = order[senders[order] != receivers[order]].reshape(-1, 2)
    return senders[arcs], arcs


@functools.partial(jax.jit, static_argnames=("method", "closure"))
@jax.value_and_grad
def _eigenvalue_and_slope(
    beta: Float[Array, " arcs"], model: Model, graph: jraph.GraphsTuple, method: str, closure: str
) -> Float[Array, ""]:
    return threshold(graph, method, closure=closure, model=with_rates(model, {"beta": beta})).eigenvalue
