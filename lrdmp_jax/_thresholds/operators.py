"""The equations linearised at the healthy state: how one generation of infections makes the next.

Each operator takes a factor on `beta`. The healthy state turns unstable where its spectral radius is 1.
"""

import dataclasses
from typing import Any, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, UInt

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.clusters import Pair
from lrdmp_jax._methods.forces import Weights, mean_field_force, message_forces
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, arc_rates, infectiousness, occupancy, spread
from lrdmp_jax._thresholds.perron import Operator, Support, Vector, find_support
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.storing import stored

Scalar: TypeAlias = Float[Array, ""]


def infectious_time(scheme: Scheme, rates: Rates) -> Lanes:
    """The time that a unit of force makes each node spend infectious, weighted by infectivity: 1/γ in SIS."""
    caught = [
        (step, f[None, None])
        for step, f in zip(scheme.induced, rates.susceptibility, strict=True)
        if step[0] == 0
    ]
    moves = [*caught, *zip(scheme.spontaneous, rates.spontaneous, strict=True)]
    times = occupancy(scheme.n_compartments, moves)
    return infectiousness(scheme, rates, [0 * times[0], *times])


class Matrix(eqx.Module):
    """The adjacency, non-backtracking or triangular non-backtracking matrix, weighted by `beta`."""

    layout: Layout
    beta: Lanes
    seed: UInt[Array, ""]
    method: str = eqx.field(static=True)
    closure: str = eqx.field(static=True)

    @property
    def linear(self) -> bool:
        return self.closure != "min" or len(self.layout.cliques) == 0

    def at(self, factor: Scalar | float) -> Operator:
        weights = Weights.of(self.layout, factor * self.beta)
        if self.method == "qmf":
            return lambda x: mean_field_force(self.layout, weights, x[:, None])[:, 0]
        return lambda x: stored(jnp.concatenate(stored(self._forces(weights, x)[1:])))[:, 0]

    def support(self) -> Support:
        layout, dtype = self.layout, self.beta.dtype
        if self.method == "qmf":
            candidates = jnp.ones(layout.n_nodes, dtype)
        else:
            candidates = jnp.concatenate(
                [layout.in_core.astype(dtype), jnp.ones(3 * layout.n_triangles, dtype)]
            )
        if len(self.beta) == 1 and layout.n_triangles == 0:
            return Support(candidates, candidates, candidates)
        pattern = dataclasses.replace(self, beta=(self.beta > 0).astype(dtype))
        return find_support(pattern.at(1), candidates)

    def force_on_nodes(self, vector: Vector) -> Lanes:
        if self.method == "qmf":
            return vector[:, None]
        return self._forces(Weights.of(self.layout, self.beta), vector)[0]

    def _forces(self, weights: Weights, vector: Vector) -> list[Lanes]:
        closure = {"mean": closures.mean, "min": closures.minimum, "random": closures.at_random(self.seed)}
        return message_forces(self.layout, weights, vector[:, None], closure[self.closure])


class PairSIS(eqx.Module):
    """The pair equations of SIS, with the pairs solved for. At equal rates, Mata and Ferreira's matrix."""

    layout: Layout
    beta: Lanes
    gamma: Lanes
    linear = True

    def at(self, factor: Scalar | float) -> Operator:
        layout, beta = self.layout, factor * self.beta
        back = spread(beta, layout.opposite)
        recovery = spread(self.gamma, layout.senders) + spread(self.gamma, layout.receivers)
        passed = beta / (recovery + beta + back)
        weights = Weights.of(layout, passed * (recovery + back))
        echo = layout.sum_received(jnp.broadcast_to(passed * back, (layout.n_arcs, 1)))
        return lambda x: (mean_field_force(layout, weights, x[:, None]) / (self.gamma + echo))[:, 0]

    def support(self) -> Support:
        layout = self.layout
        used = jnp.broadcast_to((self.beta > 0).astype(self.beta.dtype), (layout.n_arcs, 1))
        # Two nodes alone come ever closer to an epidemic, and never reach one.
        degree = layout.sum_received(used)
        both_ways = used * take(used, layout.opposite)
        lone_pair = (degree == 1) & (layout.sum_received(both_ways * take(degree, layout.senders)) == 1)
        candidates = (~lone_pair[:, 0]).astype(used.dtype)
        return find_support(Matrix(layout, used, jnp.uint32(0), "qmf", "mean").at(1), candidates)

    def force_on_nodes(self, vector: Vector) -> Lanes:
        return self.gamma * vector[:, None]


class Pairs(eqx.Module):
    """The pair equations of any model: the flow into each state of an edge, over its rate of leaving."""

    layout: Layout
    scheme: Scheme = eqx.field(static=True)
    rates: Rates
    linear = True

    def at(self, factor: Scalar | float) -> Operator:
        rates = self.rates._replace(beta=factor * self.rates.beta)
        coefficients, (nodes, edges) = Pair().coefficients(self.layout, self.scheme, rates), self._healthy

        def apply(x: Vector) -> Vector:
            x = jnp.where(edges > 0.5, 0, x.reshape(edges.shape))
            _, slope, decay = jax.jvp(
                lambda y: self._edge_flow(coefficients, nodes, y), (edges,), (x,), has_aux=True
            )
            return jnp.where(edges > 0.5, 0, ratio(slope + decay * x, decay)).ravel()

        return apply

    def support(self) -> Support:
        # With every rate 1, an entry that is not 0 is at least one over the number of moves out of a state.
        unit_rates = jax.tree.map(lambda rate: (rate > 0).astype(rate.dtype), self.rates)
        pattern, scheme = Pairs(self.layout, self.scheme, unit_rates).at(1), self.scheme
        most_moves = 2 * (len(scheme.induced) + len(scheme.spontaneous))
        return find_support(lambda x: most_moves * pattern(x), jnp.ones_like(self._healthy[1]).ravel())

    def force_on_nodes(self, vector: Vector) -> Lanes:
        layout, joint = self.layout, vector.reshape(self._healthy[1].shape)
        by_sender = jnp.concatenate([joint[:, 0], joint[0]], axis=1)
        sent = infectiousness(self.scheme, self.rates, by_sender)
        return layout.sum_received(arc_rates(layout, self.rates.beta) * sent)

    @property
    def _healthy(self) -> tuple[Array, ...]:
        everyone = jnp.ones((self.layout.n_nodes, 1), self.rates.beta.dtype)
        return Pair().start(
            self.layout,
            self.scheme,
            self.rates,
            [everyone, *[0 * everyone] * (self.scheme.n_compartments - 1)],
        )

    def _edge_flow(self, coefficients: Any, nodes: Array, edges: Array) -> tuple[Array, Array]:
        slope, decay = Pair().flow(self.layout, self.scheme, coefficients, (nodes, edges))
        return slope[1], decay[1]


Generation: TypeAlias = Matrix | PairSIS | Pairs
