"""The leading eigenvalue of what is left of a network.

Each remainder is compiled afresh and padded to one shape. Setting `beta` to 0 would keep the triangles of
whatever was removed, and the triangular non-backtracking matrix would then be that of another network. Only a
method that cannot be padded gets zeros instead, since each new shape would cost it a compilation.
"""

import contextlib
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._graph.compile import COUNTED_TABLES, OWN_TABLE_MARK, graph_size, pad_graph
from lrdmp_jax._graph.size_classes import extended, size_class
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._methods.compile import compile_graph, resolve_graph
from lrdmp_jax._models import SIS, Feedback, Model
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.stationary import check_autonomous
from lrdmp_jax._network import Network
from lrdmp_jax._network.records import Records
from lrdmp_jax._thresholds.choice import ThresholdMethod, choose_threshold
from lrdmp_jax._thresholds.threshold import threshold
from lrdmp_jax._tracing.arrays import with_dtype, working_dtype

# Networks within these sizes share one compilation, which costs far more than their padding.
_LEAST_SIZES = {"n_node": 512, "n_edge": 2048, "n_triangle": 1024, "n_clique": 1024}


class Remainder(NamedTuple):
    """`sensitivity` is the eigenvalue's derivative by the logarithm of `beta`, on each edge's two arcs."""

    kept: Bool[np.ndarray, " edges"]
    eigenvalue: float
    sensitivity: Float[np.ndarray, "edges 2"]


def describe_threshold(
    graph: Any, model: Model | None, method: MethodLike | None, closure: str | None
) -> tuple[ThresholdMethod, jraph.GraphsTuple, Model, Network | None]:
    """Choose the method as `threshold` does, and make the graph and the model ready for it."""
    chosen = choose_threshold(method, model, closure)
    if chosen.estimate is not None:
        raise ValueError(
            f"{chosen.name!r} needs equal rates, and so cannot weigh one removal against another: use 'pair'."
        )
    compiled, network = resolve_graph(graph, chosen.equations)
    bound = bind_model(SIS(1.0, 1.0) if model is None else model, *graph_size(compiled), network)
    return chosen, compiled, bound, network


class Spectrum:
    """A network's eigenvalue with any of its edges left out."""

    def __init__(self, method: ThresholdMethod, graph: jraph.GraphsTuple, model: Model) -> None:
        self.n_nodes, n_arcs = graph_size(graph)
        check_autonomous(model, self.n_nodes, n_arcs, "A threshold")
        self.method, self.graph = method, graph
        self.edges, self._arcs = _edges_and_arcs(np.asarray(graph.senders), np.asarray(graph.receivers))
        has_own_tables = any(OWN_TABLE_MARK in name for name in graph.globals)
        self._sizes = _common_sizes(graph) if method.equations.allows_padding and not has_own_tables else None

        rates: dict[str, Any] = dict(model.rates)
        beta = rates.pop("beta")
        healthy = beta(0.0, jnp.zeros(self.n_nodes)) if isinstance(beta, Feedback) else beta
        self._beta = np.broadcast_to(np.asarray(healthy, float), n_arcs)[self._arcs]
        length = self._sizes["n_node"] if self._sizes else self.n_nodes
        padded = {
            name: extended(np.broadcast_to(r, self.n_nodes), length, 0, None) for name, r in rates.items()
        }
        self._model = jax.tree.map(np.asarray, with_rates(model, padded | {"beta": np.zeros(())}))

    def of(self, kept: Bool[np.ndarray, " edges"]) -> Remainder:
        # As in `threshold`, a CPU works in float64 whatever the default.
        with jax.enable_x64(True) if jax.default_backend() == "cpu" else contextlib.nullcontext():
            graph, arcs = self._remaining(kept)
            beta = np.zeros(graph_size(graph)[1])
            beta[arcs] = self._beta[kept]
            beta, model = with_dtype((beta, self._model), working_dtype(beta))
            try:
                eigenvalue, slope = jax.device_get(_eigenvalue_and_slope(beta, model, graph, self.method))
            except (jax.errors.JaxRuntimeError, ValueError):
                # Outside jit, `threshold` names its own failures. If it has none, only the gradient failed,
                # as it can at a defective eigenvalue. The centralities then rank the candidates instead.
                found = jax.device_get(threshold(graph, self.method, model=with_rates(model, {"beta": beta})))
                eigenvalue = found.eigenvalue
                slope = (
                    found.centrality[np.asarray(graph.senders)]
                    * found.centrality[np.asarray(graph.receivers)]
                )
        if np.isinf(eigenvalue):
            raise ValueError(
                "No node recovers in this model, so its threshold is 0 whatever is removed: leave the model "
                "out, or give immunize an outbreak to shrink, with p0 and horizon."
            )
        sensitivity = np.zeros(self.edges.shape)
        sensitivity[kept] = (beta * slope)[arcs]
        return Remainder(kept, float(eigenvalue), sensitivity)

    def _remaining(
        self, kept: Bool[np.ndarray, " edges"]
    ) -> tuple[jraph.GraphsTuple, Int[np.ndarray, "kept 2"]]:
        """A graph that holds the kept edges, and the numbers of their arcs in it."""
        if self._sizes is None:
            return self.graph, self._arcs[kept]
        edges = self.edges[kept]
        network = Network(edges, (), Records(range(self.n_nodes), edges[:, 0], edges[:, 1]))
        graph = compile_graph(network, method=self.method.equations, memory_limit=np.inf)
        return pad_graph(graph, **self._sizes), np.arange(2 * len(edges)).reshape(2, -1).T


def _common_sizes(graph: jraph.GraphsTuple) -> dict[str, int]:
    """Sizes for `pad_graph` that hold every part of this graph, and that similar graphs share."""
    n_nodes, rows = graph_size(graph)[0], {name: len(graph.globals.get(name, ())) for name in COUNTED_TABLES}

    def sizes(n_nodes: int, rows: dict[str, int]) -> dict[str, int]:
        n_edges, n_triangles, n_cliques = rows.values()
        return dict(zip(_LEAST_SIZES, (n_nodes + 1, 2 * n_edges, n_triangles, n_cliques), strict=True))

    if all(size <= _LEAST_SIZES[name] for name, size in sizes(n_nodes, rows).items()):
        return _LEAST_SIZES
    return sizes(*(size_class(n_nodes, rows) or (n_nodes, rows)))


def _edges_and_arcs(
    senders: Int[np.ndarray, " arcs"], receivers: Int[np.ndarray, " arcs"]
) -> tuple[Int[np.ndarray, "edges 2"], Int[np.ndarray, "edges 2"]]:
    """The edges, sorted as a `Network` has them, and each one's arcs. Padding is made of self-loops."""
    order = np.lexsort((senders > receivers, np.maximum(senders, receivers), np.minimum(senders, receivers)))
    arcs = order[senders[order] != receivers[order]].reshape(-1, 2)
    return senders[arcs], arcs


@functools.partial(jax.jit, static_argnames="method")
@jax.value_and_grad
def _eigenvalue_and_slope(
    beta: Float[Array, " arcs"], model: Model, graph: jraph.GraphsTuple, method: ThresholdMethod
) -> Float[Array, ""]:
    return threshold(graph, method, model=with_rates(model, {"beta": beta})).eigenvalue
