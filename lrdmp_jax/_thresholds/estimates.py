"""Estimates of the simulated threshold, for SIS with equal rates. Both start from the `pair` equations."""

from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, ArrayLike, Float, UInt

from lrdmp_jax._diagnosis.finite_size import finite_size_factor
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.scheme import Rates
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._thresholds.result import Found
from lrdmp_jax._tracing.arrays import is_traced, ratio
from lrdmp_jax._tracing.status import Status, any_bad_rate, first_failure

# Takes a function that finds the `pair` threshold, the graph, the rates, a seed, and whether to throw.
Estimate: TypeAlias = Callable[
    [Callable[[], Found], jraph.GraphsTuple, Rates, UInt[ArrayLike, ""], bool], Found
]


def _finite_size(
    of_pair: Callable[[], Found],
    graph: jraph.GraphsTuple,
    rates: Rates,
    seed: UInt[ArrayLike, ""],
    throw: bool,
) -> Found:
    def on_host(size: Any) -> np.ndarray:
        return np.asarray(finite_size_factor(float(size)), size.dtype)

    found = of_pair()
    size = found.mode_size
    factor = (
        jax.pure_callback(on_host, size, size, vmap_method="sequential") if is_traced(size) else on_host(size)
    )
    return found._replace(value=found.value * factor, eigenvalue=found.eigenvalue / factor)


def _birth_death(
    of_pair: Callable[[], Found],
    graph: jraph.GraphsTuple,
    rates: Rates,
    seed: UInt[ArrayLike, ""],
    throw: bool,
) -> Found:
    from lrdmp_jax._diagnosis.modes import adjacency_of
    from lrdmp_jax._thresholds.birth_death import birth_death_peak

    n_nodes, dtype, inputs = graph_size(graph)[0], rates.beta.dtype, (graph.senders, graph.receivers, seed)

    def on_host(senders: Any, receivers: Any, seed: Any) -> tuple[np.ndarray, np.ndarray]:
        adjacency = adjacency_of(n_nodes, np.asarray(senders), np.asarray(receivers))
        try:
            value, centrality = birth_death_peak(adjacency, int(seed))
        except ConvergenceError as error:
            if throw:
                raise ConvergenceError(f"{error} Use 'finite_size' or simulated_threshold.") from None
            value, centrality = np.nan, np.zeros(n_nodes)
        return np.asarray(value, dtype), centrality.astype(dtype)

    if not is_traced(inputs):
        return _from_peak(rates, *on_host(*inputs))
    shapes = (jax.ShapeDtypeStruct((), dtype), jax.ShapeDtypeStruct((n_nodes,), dtype))
    return _from_peak(rates, *jax.pure_callback(on_host, shapes, *inputs, vmap_method="sequential"))


@jax.jit
def _from_peak(rates: Rates, peak: Float[Array, ""], centrality: Float[Array, " nodes"]) -> Found:
    """Turn the critical β/γ, which is NaN after a failure, into a factor on the model's `beta`."""
    bad_rate = any_bad_rate(jax.tree.leaves(rates))
    status = first_failure([(bad_rate, Status.BAD_RATE), (jnp.isnan(peak), Status.OUT_OF_ITERATIONS)])
    gamma = rates.spontaneous[0][0, 0]
    reach = ratio(rates.beta[0, 0] * rates.susceptibility[0] * rates.infectivity[0], peak)
    value = jnp.where(reach > 0, ratio(gamma, reach), jnp.inf)
    eigenvalue = jnp.where((reach > 0) & (gamma == 0), jnp.inf, ratio(reach, gamma))
    return Found.of(value, eigenvalue, jnp.where(reach > 0, centrality, 0), status, jnp.int32(0))


ESTIMATES: dict[str, Estimate] = {"finite_size": _finite_size, "birth_death": _birth_death}
