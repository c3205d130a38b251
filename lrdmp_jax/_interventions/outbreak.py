"""An epidemic together with the way that its size is measured."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._arguments.models import bind_model, counted_compartments
from lrdmp_jax._arguments.nodes import node_array, start_shares
from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.times import read_horizon
from lrdmp_jax._diagnosis.cautions import warn
from lrdmp_jax._dynamics.chance import check_serves_chance, serves_chance
from lrdmp_jax._dynamics.launch import launch
from lrdmp_jax._dynamics.prepare import pose
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.compile import padding_for, resolve_method
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import (
    array_module,
    first_offender,
    is_traced,
    with_dtype,
    working_dtype,
)
from lrdmp_jax._tracing.programs import program

_QUADRATURE_POINTS = 40


class Measure(NamedTuple):
    """What counts as the size of an outbreak, as the user gave it. `outbreak_size` describes each field."""

    objective: str = "integral"
    weights: Any = None
    compartments: Sequence[str] | None = None


class Outbreak(eqx.Module):
    """An epidemic and its measure, checked, and ready to pass through `jit`."""

    graph: jraph.GraphsTuple
    model: Model
    p0: Float[Array, " nodes"]
    initial: dict[str, Float[Array, " nodes"]]
    horizon: Float[Array, ""]
    weights: Float[Array, " nodes"]
    rtol: Any
    method: AbstractMethod = eqx.field(static=True)
    chance: bool = eqx.field(static=True)
    objective: str = eqx.field(static=True)
    compartments: tuple[str, ...] = eqx.field(static=True)

    def seeded(self, seeds: Float[Array, " nodes"]) -> "Outbreak":
        """The outbreak from these seeds. Each takes only as far as its node starts susceptible."""
        xp = array_module((seeds, self.initial))
        taken = sum(self.initial.values(), xp.zeros_like(seeds))
        return dataclasses.replace(self, p0=seeds * xp.maximum(1 - taken, 0))

    def without(self, immunized: Float[Array, " nodes"]) -> "Outbreak":
        """The outbreak with nodes absent.

        A muted node can still be infected, and the equations for chance would count an outbreak as alive when
        only such nodes hold it, and let it take off again. So nodes that are surely absent catch nothing.
        """
        muted = self.muted(immunized)
        if not self.chance:
            return muted
        xp = array_module((immunized, self))
        catches = (xp.asarray(immunized) < 1).astype(self.p0.dtype)
        beta = scaled(muted.model.rates["beta"], catches[xp.asarray(self.graph.receivers)])
        p0, initial = jax.tree.map(lambda share: share * catches, (self.p0, self.initial))
        return dataclasses.replace(
            muted, model=with_rates(self.model, {"beta": beta}), p0=p0, initial=initial
        )

    def muted(self, immunized: Float[Array, " nodes"]) -> "Outbreak":
        """The outbreak in which nodes transmit, and count, only as far as they are present.

        Each marginal then holds given that its own node is present.
        """
        present = 1 - array_module(immunized).asarray(immunized, self.p0.dtype)
        model = silenced(self.model, self.graph, present)
        return dataclasses.replace(self, model=model, weights=present * self.weights)

    def padded(self) -> "Outbreak":
        """The same outbreak on a graph of a standard size, which shares its programs with similar ones."""
        padding = padding_for(self.graph, self.method)
        return dataclasses.replace(
            self,
            graph=padding.graph,
            model=padding.model(self.model),
            p0=padding.nodes(self.p0),
            initial={name: padding.nodes(share) for name, share in self.initial.items()},
            weights=padding.nodes(self.weights),
        )

    def size(self) -> tuple[Float[Array, ""], Int[Array, ""]]:
        """The objective, and the status of its solve."""
        fractions, widths = (rule.astype(self.p0.dtype) for rule in _quadrature(self.objective))
        atol: Any = None
        if self.rtol is not None:
            # A loose rtol would buy nothing beside the default atol, so the two are loosened together.
            largest = jnp.max(self.p0)
            atol = self.rtol / 100 * jnp.where(largest > 1e-20, largest, 1)
        # This is `solve` without its warnings, which `describe_outbreak` has given once already.
        request = Request(method=self.method, chance=self.chance, rtol=self.rtol, atol=atol)
        posed = pose(self.graph, self.model, self.horizon * fractions, request)
        shares = start_shares(posed.model, self.p0, self.initial, posed.n_nodes, None)
        solution = launch(*posed.problem({position: share[:, None] for position, share in shares.items()}))
        counts = jnp.stack([solution[name] @ self.weights for name in self.compartments]).sum(0)
        mean = jnp.vdot(widths, counts)
        return mean * self.horizon if self.objective == "integral" else mean, solution.status


# `outbreak_size` and the searches share this program.
size_of = program()(Outbreak.size)


def describe_outbreak(
    graph: Any,
    model: Model,
    p0: Any,
    initial: Mapping[str, Any] | None,
    horizon: Any,
    measure: Measure,
    request: Request,
) -> tuple[Outbreak, Network | None]:
    """Check what the user gave, resolve its labels, and choose what was left open."""
    check_choice("objective", measure.objective, ("integral", "final"))
    # The `min` closure can amplify rounding, and so decide between two choices by accident.
    method, compiled, network = resolve_method(
        graph, model, request.method, request.closure, request.memory, smooth=True
    )
    n_nodes, n_arcs = graph_size(compiled)
    model, times, _ = read_horizon(bind_model(model, n_nodes, n_arcs, network), horizon)
    warn(method.cautions(model))
    shares = start_shares(model, p0, initial, n_nodes, network)
    start = shares.pop(model.infectious[0])
    if request.chance:
        check_serves_chance(model, "leave chance out")
    outbreak = Outbreak(
        graph=compiled,
        model=model,
        p0=start,
        initial={model.compartments[position]: share for position, share in shares.items()},
        horizon=times[1],
        weights=_node_weights(measure.weights, compiled, network),
        rtol=None if request.rtol is None else positive_number("rtol", request.rtol),
        method=method,
        chance=serves_chance(model, compiled) if request.chance is None else bool(request.chance),
        objective=measure.objective,
        compartments=counted_compartments(model, measure.compartments),
    )
    return with_dtype(outbreak, working_dtype(start)), network


def silenced(model: Model, graph: jraph.GraphsTuple, present: Float[Array, " nodes"]) -> Model:
    """The model in which each node transmits only as far as it is present."""
    xp = array_module((present, graph))
    by_arc = xp.asarray(present)[xp.asarray(graph.senders)]
    return with_rates(model, {"beta": scaled(model.rates["beta"], by_arc, present)})


def _node_weights(values: Any, graph: jraph.GraphsTuple, network: Network | None) -> Float[Array, " nodes"]:
    weights = node_array("weights", 1.0 if values is None else values, graph_size(graph)[0], network)
    if is_traced((weights, graph)):
        return jnp.where(graph.nodes["real"], weights, 0)
    if not (allowed := np.isfinite(known := np.asarray(weights))).all():
        raise ValueError(f"weights must be finite, not {first_offender(known, allowed)}.")
    return known * np.asarray(graph.nodes["real"])


def _quadrature(objective: str) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, " times"]]:
    """Times as fractions of the horizon, and their shares in the mean."""
    if objective == "final":
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])
    # Gauss-Legendre in the cube root of time, since an outbreak may be over long before the horizon.
    roots, shares = np.polynomial.legendre.leggauss(_QUADRATURE_POINTS)
    roots = (roots + 1) / 2
    return np.append(0, roots**3), np.append(0, 1.5 * shares * roots**2)
