"""What the optimisers optimise, as plain differentiable functions."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from lrdmp_jax._arguments.nodes import node_array, start_shares
from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._dynamics.solve import solve
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import as_method
from lrdmp_jax._methods.compile import resolve_graph
from lrdmp_jax._models import SIS, Model
from lrdmp_jax._models.model import check_model, with_rates
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._thresholds.threshold import PEAK_METHODS, THRESHOLD_METHODS, threshold
from lrdmp_jax._tracing.arrays import first_offender, is_traced, with_dtype, working_dtype
from lrdmp_jax._tracing.status import raise_on_failure

_QUADRATURE_POINTS = 40


def outbreak_size(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    horizon: ArrayLike,
    method: str = "lrdmp2",
    *,
    immunized: ArrayLike | Mapping[Any, float] | None = None,
    objective: str = "integral",
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
) -> Float[Array, ""]:
    """The expected number of infected nodes, integrated over time or at the horizon.

    `maximize_influence` maximises this over `p0`, and `immunize` can minimise it over `immunized`. It works
    under `jit`, `vmap` and `grad`. Options not described here are those of `solve`.

    Args:
        graph: As in `solve`.
        model: As in `solve`.
        p0: The probability of being infectious at time 0.
        horizon: The last time.
        method: As in `solve`.
        immunized: Each node's probability of having been taken out of the network, given like `p0`.
        objective: `"integral"`, from time 0 to the horizon, or `"final"`, the number at the horizon.
        weights: How much each node counts, given like `p0`. By default 1.
        compartments: Those that count as infected: by default the infectious ones. With `("I", "R")` and
            `"final"`, the result for SIR is the number ever infected.
    """
    outbreak, network = describe_outbreak(
        graph,
        model,
        p0,
        horizon,
        as_method(method, closure, memory),
        objective,
        weights,
        compartments,
        initial,
        rtol,
    )
    if immunized is not None:
        outbreak = outbreak.without(_immunized_shares(immunized, len(outbreak.p0), network))
    return raise_on_failure(*outbreak.size())


def remaining_eigenvalue(
    graph: Any,
    immunized: ArrayLike | Mapping[Any, float],
    method: str = "lrdmp2",
    *,
    closure: str = "mean",
    model: Model | None = None,
) -> Float[Array, ""]:
    """One over the threshold, when each node is taken out of the network with a given probability.

    `immunize` and `cut_edges` minimise this. It works under `jit`, `vmap` and `grad`. For edges,
    differentiate with respect to a model with one `beta` for each arc. Options not described here are those
    of `threshold`.

    Args:
        graph: As in `threshold`.
        immunized: The probabilities: a scalar, one value per node, or a mapping from labels.
        method: `"qmf"`, `"rdmp"`, `"lrdmp1"`, `"lrdmp2"` or `"pair"`. Under `"lrdmp2"` the triangles of an
            absent node stay in the matrix, so if little else is left the result can exceed that of the
            network without the node.
    """
    compiled, network = resolve_graph(graph, equations_behind(method))
    model = SIS(1.0, 1.0) if model is None else model
    n_nodes, n_arcs = graph_size(compiled)
    check_model(model, n_nodes, n_arcs)
    shares = _immunized_shares(immunized, n_nodes, network)
    present = 1 - jnp.asarray(shares, working_dtype(shares))
    return threshold(compiled, method, closure=closure, model=_silenced(model, compiled, present)).eigenvalue


def equations_behind(method: str) -> str:
    """The equations behind a threshold that allows unequal rates, as removal needs."""
    check_choice("method", method, [name for name in THRESHOLD_METHODS if name not in PEAK_METHODS])
    return THRESHOLD_METHODS[method]


class Outbreak(eqx.Module):
    """An epidemic and the way it is measured, checked, and ready to pass through `jit`."""

    graph: jraph.GraphsTuple
    model: Model
    p0: Float[Array, " nodes"]
    initial: dict[str, Float[Array, " nodes"]]
    horizon: Float[Array, ""]
    weights: Float[Array, " nodes"]
    rtol: Any
    method: AbstractMethod = eqx.field(static=True)
    objective: str = eqx.field(static=True)
    compartments: tuple[str, ...] = eqx.field(static=True)

    def seeded(self, seeds: Float[Array, " nodes"]) -> "Outbreak":
        """The outbreak from these seeds. Each takes only as far as its node starts susceptible."""
        taken = sum(self.initial.values(), jnp.zeros_like(seeds))
        return dataclasses.replace(self, p0=seeds * jnp.maximum(1 - taken, 0))

    def without(self, immunized: Float[Array, " nodes"]) -> "Outbreak":
        """The outbreak with nodes absent. Each marginal then holds given that its own node is present."""
        present = 1 - jnp.asarray(immunized, self.p0.dtype)
        model = _silenced(self.model, self.graph, present)
        return dataclasses.replace(self, model=model, weights=present * self.weights)

    def size(self) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """The objective, and the status of its solve."""
        dtype = self.p0.dtype
        fractions, shares = (rule.astype(dtype) for rule in _quadrature(self.objective))
        atol: Any = None
        if self.rtol is not None:
            largest = jnp.max(self.p0)
            atol = self.rtol / 100 * jnp.where(largest > 1e-20, largest, 1)
        solution = solve(
            self.graph,
            self.model,
            self.p0,
            self.horizon * fractions,
            self.method,
            initial=self.initial,
            rtol=self.rtol,
            atol=atol,
            throw=False,
            progress=False,
        )
        counts = jnp.stack([solution[name] @ self.weights for name in self.compartments]).sum(0)
        mean = jnp.vdot(shares, counts)
        return mean * self.horizon if self.objective == "integral" else mean, solution.status


def describe_outbreak(
    graph: Any,
    model: Model,
    p0: Any,
    horizon: Any,
    method: AbstractMethod,
    objective: str,
    weights: Any,
    compartments: Sequence[str] | None,
    initial: Mapping[str, Any] | None,
    rtol: Any,
) -> tuple[Outbreak, Network | None]:
    """Check what the user gave, and resolve its labels."""
    check_choice("objective", objective, ("integral", "final"))
    compiled, network = resolve_graph(graph, method)
    n_nodes, n_arcs = graph_size(compiled)
    check_model(model, n_nodes, n_arcs)
    shares = start_shares(model, p0, initial, n_nodes, network)
    start = shares.pop(model.infectious[0])
    others = {model.compartments[position]: share for position, share in shares.items()}
    horizon = positive_number("horizon", horizon)
    if not is_traced(horizon) and np.isinf(horizon):
        raise ValueError("horizon must be finite: give a time by which the outbreak is over, or has settled.")
    weights = node_array("weights", 1.0 if weights is None else weights, n_nodes, network)
    if not is_traced(weights) and not (allowed := np.isfinite(np.asarray(weights))).all():
        raise ValueError(f"weights must be finite, not {first_offender(np.asarray(weights), allowed)}.")
    weights = jnp.where(compiled.nodes["real"], weights, 0)
    rtol = None if rtol is None else positive_number("rtol", rtol)
    counted = counted_compartments(model, compartments)
    outbreak = Outbreak(compiled, model, start, others, horizon, weights, rtol, method, objective, counted)
    return with_dtype(outbreak, working_dtype(start)), network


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


def _immunized_shares(values: Any, n_nodes: int, network: Network | None) -> Float[Array, " nodes"]:
    shares = node_array("immunized", values, n_nodes, network)
    if is_traced(shares):
        return eqx.error_if(shares, ~((shares >= 0) & (shares <= 1)).all(), "immunized must lie in [0, 1].")
    known = np.asarray(shares)
    if not (allowed := (known >= 0) & (known <= 1)).all():
        raise ValueError(f"immunized must lie in [0, 1], but it is {first_offender(known, allowed)}.")
    return shares


def _silenced(model: Model, graph: jraph.GraphsTuple, present: Float[Array, " nodes"]) -> Model:
    return with_rates(model, {"beta": scaled(model.rates["beta"], present[graph.senders], present)})


def _quadrature(objective: str) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """Times as fractions of the horizon, and their shares in the mean."""
    if objective == "final":
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])
    # Gauss-Legendre in the cube root of time, since an outbreak may be over long before the horizon.
    roots, shares = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    roots = (roots + 1) / 2
    return np.append(0, roots**3), np.append(0, 1.5 * shares * roots**2)
