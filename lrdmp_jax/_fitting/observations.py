"""Observations, the predictions that match them, and the distance between the two."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.times import as_times
from lrdmp_jax._dynamics.solve import solve
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._interventions.objectives import counted_compartments
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import as_method
from lrdmp_jax._methods.compile import resolve_graph
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import check_model
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import as_floats, first_offender, is_traced
from lrdmp_jax._tracing.status import raise_on_failure


def misfit(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    observed: ArrayLike | Mapping[Any, ArrayLike],
    method: str = "lrdmp2",
    *,
    compartments: Sequence[str] | None = None,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
) -> Float[Array, ""]:
    """The mean squared difference between the model's predictions and the observations, gaps left out.

    `fit` minimises this, and describes the arguments. It works under `jit`, `vmap` and `grad`.
    """
    chosen = as_method(method, closure, memory)
    experiment, values = describe_experiment(
        graph, model, p0, ts, observed, chosen, compartments, initial, rtol, atol
    )
    predicted = raise_on_failure(*experiment.predict(model))
    values = jnp.asarray(values, predicted.dtype)
    seen = ~jnp.isnan(values)
    if is_traced(observed):
        bad = jnp.any((values < 0) | (values > 1)) | ~seen.any()
        values = eqx.error_if(values, bad, "observed must lie in [0, 1], and not be all gaps.")
    return jnp.mean((predicted - jnp.where(seen, values, 0)) ** 2, where=seen)


class Experiment(eqx.Module):
    """Everything but the model that a prediction needs, checked, and ready to pass through `jit`."""

    graph: jraph.GraphsTuple
    p0: Float[Array, " nodes"]
    initial: dict[str, Float[Array, " nodes"]]
    ts: Float[Array, " times"]
    tolerances: dict[str, Any]
    method: AbstractMethod = eqx.field(static=True)
    compartments: tuple[str, ...] = eqx.field(static=True)
    by_node: bool = eqx.field(static=True)

    def predict(self, model: Model) -> tuple[Float[Array, "times ..."], Int[Array, ""]]:
        """What would be observed, and the status of the solve."""
        prevalence_only = not self.by_node and self.compartments == counted_compartments(model, None)
        solution = solve(
            self.graph,
            model,
            self.p0,
            self.ts,
            self.method,
            initial=self.initial,
            prevalence_only=prevalence_only,
            throw=False,
            progress=False,
            **self.tolerances,
        )
        if prevalence_only:
            return solution.prevalence, solution.status
        shares = jnp.stack([solution[name] for name in self.compartments]).sum(0)
        return shares if self.by_node else shares.mean(
            1, where=self.graph.nodes["real"][None]
        ), solution.status


def describe_experiment(
    graph: Any,
    model: Model,
    p0: Any,
    ts: Any,
    observed: Any,
    method: AbstractMethod,
    compartments: Sequence[str] | None,
    initial: Mapping[str, Any] | None,
    rtol: Any,
    atol: Any,
) -> tuple[Experiment, Float[Array, "times ..."]]:
    """Check what the user gave, and resolve its labels. The observations come back as an array."""
    compiled, network = resolve_graph(graph, method)
    n_nodes, n_arcs = graph_size(compiled)
    check_model(model, n_nodes, n_arcs)
    shares = start_shares(model, p0, initial, n_nodes, network)
    start = shares.pop(model.infectious[0])
    others = {model.compartments[position]: share for position, share in shares.items()}
    times = as_times(ts)
    values = _observations(observed, len(times), n_nodes, network)
    given = {"rtol": rtol, "atol": atol}
    tolerances = {name: positive_number(name, value) for name, value in given.items() if value is not None}
    counted = counted_compartments(model, compartments)
    return Experiment(compiled, start, others, times, tolerances, method, counted, values.ndim == 2), values


def _observations(
    observed: Any, n_times: int, n_nodes: int, network: Network | None
) -> Float[Array, "times ..."]:
    if isinstance(observed, Mapping) or (network is not None and hasattr(observed, "columns")):
        observed = _by_label(observed, n_times, network)
    values = _with_gaps(observed)
    if values.shape not in ((n_times,), (n_times, n_nodes)):
        raise ValueError(
            f"observed has shape {values.shape}, but it must be ({n_times},) for a prevalence at each time "
            f"in ts, or ({n_times}, {n_nodes}) for node states. Write NaN for a gap."
        )
    if not is_traced(values):
        known = np.asarray(values)
        if not (allowed := ~((known < 0) | (known > 1))).all():
            raise ValueError(
                f"observed must lie in [0, 1], but it is {first_offender(known, allowed)}: divide counts "
                "by the number of nodes, and write NaN for a gap."
            )
        if np.isnan(known).all():
            raise ValueError("observed holds only gaps (NaN): there is nothing to compare with.")
    return values


def _by_label(observed: Any, n_times: int, network: Network | None) -> Float[np.ndarray, "times nodes"]:
    if network is None:
        raise ValueError(
            "observed is a mapping, but a compiled graph has no labels: pass the network itself."
        )
    values = np.full((n_times, network.n_nodes), np.nan)
    for label, states in observed.items():
        position, column = network.index(label), _with_gaps(states)
        if column.shape != (n_times,):
            raise ValueError(
                f"Node {label!r} has observations of shape {column.shape}, but ts has {n_times} times: "
                "give one for each, with NaN for a gap."
            )
        values[:, position] = column
    return values


def _with_gaps(values: Any) -> Float[Array, "..."]:
    return as_floats(
        np.ma.filled(values.astype(float), np.nan) if np.ma.isMaskedArray(values) else values, "observed"
    )
