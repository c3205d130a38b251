"""What the optimisers optimise, as plain differentiable functions."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lrdmp_jax._arguments.nodes import node_array
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._interventions.outbreak import Measure, describe_outbreak, silenced, size_of
from lrdmp_jax._interventions.spectrum import describe_threshold
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._network import Network
from lrdmp_jax._thresholds.threshold import threshold
from lrdmp_jax._tracing.arrays import first_offender, is_traced, working_dtype
from lrdmp_jax._tracing.status import raise_on_failure


def outbreak_size(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    horizon: Any,
    method: MethodLike | None = None,
    *,
    chance: bool | None = None,
    immunized: ArrayLike | Mapping[Any, float] | None = None,
    objective: str = "integral",
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
) -> Float[Array, ""]:
    """The expected number of infected nodes, integrated over time or at the horizon.

    With weights w, shares x immunized, and p_i(t) the probability that node i is infected if it is present,

        n(t) = Σ_i w_i (1 − x_i) p_i(t)        "integral": ∫ n(t) dt from 0 to T        "final": n(T)

    `maximize_influence` maximises this over `p0`, and `immunize` can minimise it over `immunized`. It works
    under `jit`, `vmap` and `grad`. Options not described here are those of `solve`.

    Args:
        graph: As in `solve`.
        model: As in `solve`.
        p0: The probability of being infectious at time 0.
        horizon: The last time, T: a number, a time span, or a pair of dates.
        method: As in `solve`: by default the one that suits the model.
        chance: Whether to allow for outbreaks that die out early. By default it does, if `solve` can
            for this model. Without it every outbreak takes off, so a weak start is overrated.
        immunized: Each node's probability of having been taken out of the network, given like `p0`. With
            chance, a node at exactly 1 is cut out whole and has no derivative, so keep an optimiser below 1.
        objective: `"integral"`, from time 0 to the horizon, or `"final"`, the number at the horizon.
        weights: How much each node counts, given like `p0`. By default 1.
        compartments: Those that count as infected: by default the infectious ones. With `("I", "R")` and
            `"final"`, the result for SIR is the number ever infected.
        closure: By default the smooth `"mean"`.

    Returns:
        One number.

    Examples:
        >>> ever = {"objective": "final", "compartments": ("I", "R")}
        >>> round(float(lr.outbreak_size("karate", lr.SIR(0.5, 1.0), {0: 1.0}, 30.0, **ever)))
        16
    """
    request = Request(method=method, closure=closure, memory=memory, chance=chance, rtol=rtol)
    measure = Measure(objective, weights, compartments)
    outbreak, network = describe_outbreak(graph, model, p0, initial, horizon, measure, request)
    if immunized is not None:
        outbreak = outbreak.without(_immunized_shares(immunized, len(outbreak.p0), network))
    return raise_on_failure(*size_of(outbreak.padded()))


def remaining_eigenvalue(
    graph: Any,
    immunized: ArrayLike | Mapping[Any, float],
    method: MethodLike | None = None,
    *,
    closure: str | None = None,
    model: Model | None = None,
) -> Float[Array, ""]:
    """One over the threshold, when each node is taken out of the network with a given probability.

    It is the `eigenvalue` of `threshold` with each rate β_ji replaced by (1 − x_j) β_ji, where x is
    `immunized`. `immunize` and `cut_edges` minimise this. It works under `jit`, `vmap` and `grad`. For edges,
    differentiate with respect to a model with one `beta` for each arc. Options not described here are those
    of `threshold`.

    Args:
        graph: As in `threshold`.
        immunized: The probabilities: a scalar, one value per node, or a mapping from labels.
        method: As in `immunize`. Under `"lrdmp2"` the triangles of an absent node stay in the matrix, so if
            little else is left the result can exceed that of the network without the node.

    Returns:
        One number.

    Examples:
        >>> round(float(lr.remaining_eigenvalue("karate", {0: 1.0, 33: 1.0}, "qmf")), 2)
        4.62
    """
    chosen, compiled, model, network = describe_threshold(graph, model, method, closure)
    shares = _immunized_shares(immunized, graph_size(compiled)[0], network)
    present = 1 - jnp.asarray(shares, working_dtype(shares))
    return threshold(compiled, chosen, model=silenced(model, compiled, present)).eigenvalue


def _immunized_shares(values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    shares = node_array("immunized", values, n_nodes, network)
    if is_traced(shares):
        return eqx.error_if(shares, ~((shares >= 0) & (shares <= 1)).all(), "immunized must lie in [0, 1].")
    known = np.asarray(shares)
    if not (allowed := (known >= 0) & (known <= 1)).all():
        raise ValueError(f"immunized must lie in [0, 1], but it is {first_offender(known, allowed)}.")
    return shares
