"""The backward equations, which give the chance q that an outbreak from one node is still alive.

They run on the graph with every arc reversed: a node's outbreak lives on through those whom it infects.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.field import Field, is_constant
from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods.lrdmp import LrDMP1
from lrdmp_jax._methods.messages import AbstractMessageMethod
from lrdmp_jax._methods.scheme import Lanes, Rates, arc_rates, spread
from lrdmp_jax._methods.triangle_ratio import TriangleRatio
from lrdmp_jax._models import Model
from lrdmp_jax._models.immunity import has_immunity
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit, ratio

# In a network of fewer nodes than about this, the loops that messages miss lower the chance of survival by
# about as much as the divisor 1 - T * q raises it. So there the divisor is faded out, except where T is near
# 1. The size was chosen by comparing with simulations on real networks of 50 to 1,200 nodes.
_LOOPY_SIZE = 400


class Dual(eqx.Module):
    """For SIS, q is exactly the chance of being infectious if everyone starts so, with the arcs reversed.

    So the method's own equations give it.
    """

    field: Field

    def arranged(self, rates: Rates) -> Any:
        return self.field.arranged(rates)

    def start(self, rates: Rates, n_lanes: int) -> Any:
        everyone = _on_real_nodes(self.field.layout, rates, n_lanes)
        return self.field.start([1 - everyone, everyone])

    def flow(self, coefficients: Any, state: Any, smooth: bool) -> tuple[Any, Any]:
        return self.field.flow_with(coefficients, state, smooth)

    def held(self, changes: Any, running: Float[Array, " lanes"]) -> Any:
        """A slope or decay, with the lanes that are not `running` at rest."""
        return jax.tree.map(lambda x: x * jnp.broadcast_to(running, x.shape), changes)

    def settle(self, coefficients: Any, state: Any) -> Any:
        return self.field.method.settle(self.field.layout, self.field.scheme, coefficients, state)

    def node_part(self, state: Any) -> Any:
        return self.field.node_part(state)

    def chances(self, nodes: Any) -> dict[int, Lanes]:
        """q for a node that starts in each infected compartment."""
        return {1: self.field.marginals(nodes)[1]}


class _Coefficients(NamedTuple):
    """The rates, `beta` by reversed arc, and the spontaneous rates by variable and by arc.

    `weights` are those of the force from each infectious compartment, unless they depend on the state.
    """

    rates: Rates
    beta: Lanes
    by_variable: tuple[Lanes, ...]
    by_arc: tuple[Lanes, ...]
    weights: dict[int, Any] | None


class _Branches(NamedTuple):
    """By infected compartment: q on each variable, and the chance T that an arc has fired, on each arc."""

    alive: dict[int, Lanes]
    fired: dict[int, Lanes]


class Branching(eqx.Module):
    """For any other model, q comes from the branching process of infections, on a message method's variables.

    A node in compartment c has a living outbreak if it moves to an infected compartment d that has one, or
    if it infects a neighbour who has one:

        dq_c/dt = (1 - q_c) * infectivity_c * force(q of the newly infected) + Σ_d rate(c→d) * (q_d - q_c)

    Where recovery brings immunity, only an arc's first transmission counts. With T the chance that it fires,
    it then passes on beta * q * (1 - T) / (1 - T * q) in place of beta * q. That is exact for one neighbour,
    and at the threshold, where in SIR it makes beta into beta * gamma / (beta + gamma). If rates change, T is
    solved beside q, since that formula would all but erase a brief, intense contact.

    Attributes:
        catching: By variable, its owner's starting probability of each compartment that can be infected.
    """

    layout: Layout
    model: Model
    catching: dict[int, Lanes]
    method: AbstractMessageMethod = eqx.field(static=True)

    def arranged(self, rates: Rates) -> _Coefficients:
        layout, owners = self.layout, self.method.owners(self.layout)
        beta = arc_rates(layout, rates.beta)
        by_variable = tuple(spread(rate, owners) for rate in rates.spontaneous)
        # The arcs are reversed, so the node that infects is the receiver.
        by_arc = tuple(spread(rate, layout.receivers) for rate in rates.spontaneous)
        coefficients = _Coefficients(rates, beta, by_variable, by_arc, None)
        if self._follows_firing:
            return coefficients
        return coefficients._replace(weights=self._weights(coefficients, self._fired_at_rest(coefficients)))

    def start(self, rates: Rates, n_lanes: int) -> _Branches:
        everyone = take(_on_real_nodes(self.layout, rates, n_lanes), self.method.owners(self.layout))
        fired = self._fired_at_rest(self.arranged(rates)) if self._follows_firing else {}
        return _Branches(dict.fromkeys(self._infected, everyone), fired)

    def flow(
        self, coefficients: _Coefficients, state: _Branches, smooth: bool
    ) -> tuple[_Branches, _Branches]:
        rates, method = coefficients.rates, self.method.differentiated(by_start=False, smooth=smooth)
        offspring = self.offspring(rates, {c: clipped_to_unit(q) for c, q in state.alive.items()})
        weights = coefficients.weights or self._weights(coefficients, state.fired)
        # Without immunity all compartments have the same weights, and XLA computes their force once.
        gains = {
            c: factor * method.force(self.layout, weights[c][0], offspring / (1 - weights[c][1] * offspring))
            for c, factor in zip(self.model.infectious, rates.infectivity, strict=True)
        }
        slope, decay = self._relaxation(state.alive, gains, coefficients.by_variable)
        fired = self._firing(coefficients, state.fired)
        return _Branches(slope, fired[0]), _Branches(decay, fired[1])

    def held(self, changes: _Branches, running: Float[Array, " lanes"]) -> _Branches:
        """A slope or decay with q at rest in the lanes that are not `running`. T does not depend on q."""
        return changes._replace(alive={c: x * running[None] for c, x in changes.alive.items()})

    def settle(self, coefficients: _Coefficients, state: _Branches) -> _Branches:
        """Where each entry would come to rest if the others stayed as they are."""
        return jax.tree.map(lambda y, *flow: y + ratio(*flow), state, *self.flow(coefficients, state, False))

    def offspring(self, rates: Rates, alive: dict[int, Lanes]) -> Lanes:
        """By variable, the rate at which a unit of force starts a living outbreak there."""
        starts = (
            factor * self.catching[move.source] * alive[move.target]
            for move, factor in zip(self.model.induced, rates.susceptibility, strict=True)
            if move.source in self.catching and move.target in alive
        )
        return sum(starts, jnp.zeros_like(alive[self.model.infectious[0]]))

    def reach(self, rates: Rates) -> Float[Array, ""]:
        """The factor on `beta` at which an arc fires: that for a receiver in the first compartment."""
        moves = zip(self.model.induced, rates.susceptibility, strict=True)
        return sum((factor for move, factor in moves if move.source == 0), 0 * rates.susceptibility[0])

    def node_part(self, state: _Branches) -> _Branches:
        return _Branches({c: q[: self.layout.n_nodes] for c, q in state.alive.items()}, {})

    def chances(self, nodes: _Branches) -> dict[int, Lanes]:
        """q for a node that starts in each infected compartment."""
        return nodes.alive

    @property
    def _infected(self) -> list[int]:
        return sorted(infected_compartments(self.model))

    @property
    def _follows_firing(self) -> bool:
        return has_immunity(self.model) and not is_constant(self.model)

    def _weights(self, coefficients: _Coefficients, fired: dict[int, Lanes]) -> dict[int, tuple[Any, Any]]:
        """By infectious compartment: the force's weights, and the T in 1 - T * q, by variable."""
        if not fired:
            return dict.fromkeys(
                self.model.infectious, (self.method.weights(self.layout, coefficients.beta), 0)
            )
        # Kept just below 1, where a node that never recovers would give 0/0.
        below_one = 1 - jnp.finfo(coefficients.beta.dtype).eps ** 0.5
        spent = {c: below_one * clipped_to_unit(fired[c]) for c in self.model.infectious}
        fade = 1 / (1 + (self.layout.core_size(coefficients.beta.dtype) / _LOOPY_SIZE) ** 2)
        weights = {}
        for c, chance in spent.items():
            typical = self.by_variable(chance)
            # `offspring` holds these factors, and 1 - T * q must not.
            boost = ratio(typical * (1 - fade * (1 - typical**2)), sum(coefficients.rates.susceptibility))
            weights[c] = self.method.weights(self.layout, coefficients.beta * (1 - chance)), boost
        return weights

    def by_variable(self, fired: Lanes) -> Lanes:
        """One chance of firing for all the arcs that a variable feeds: their mean, weighted by itself.

        The weights keep an arc that never fires from having a say.
        """
        if len(fired) == 1:
            return fired
        layout = self.layout
        sums = (layout.sum_received(take(x, layout.opposite)) for x in (fired**2, fired))
        return take(ratio(*sums), self.method.owners(layout))

    def _firing(
        self, coefficients: _Coefficients, fired: dict[int, Lanes]
    ) -> tuple[dict[int, Lanes], dict[int, Lanes]]:
        rates = coefficients.rates
        infectivity = zip(self.model.infectious, rates.infectivity, strict=True)
        gains = {c: factor * self.reach(rates) * coefficients.beta for c, factor in infectivity}
        return self._relaxation(fired, gains, coefficients.by_arc)

    def _fired_at_rest(self, coefficients: _Coefficients) -> dict[int, Lanes]:
        """T if the rates stayed as they are. Each pass carries it one compartment back from recovery."""
        if not has_immunity(self.model):
            return {}
        shape = jnp.broadcast_shapes(*(rate.shape for rate in (coefficients.beta, *coefficients.by_arc)))
        fired = dict.fromkeys(self._infected, jnp.zeros(shape, coefficients.beta.dtype))
        for _ in self._infected:
            fired = jax.tree.map(lambda x, *flow: x + ratio(*flow), fired, *self._firing(coefficients, fired))
        return fired

    def _relaxation(
        self, chances: dict[int, Lanes], gains: dict[int, Lanes], spontaneous: tuple[Lanes, ...]
    ) -> tuple[dict[int, Lanes], dict[int, Lanes]]:
        """The slope and decay of the chances that an event of rate `gains` comes before recovery."""
        decay = {c: jnp.zeros_like(x) + gains.get(c, 0) for c, x in chances.items()}
        slope = {c: decay[c] * (1 - x) for c, x in chances.items()}
        for move, rate in zip(self.model.spontaneous, spontaneous, strict=True):
            if move.source in chances:
                slope[move.source] += rate * (chances.get(move.target, 0) - chances[move.source])
                decay[move.source] += rate
        return slope, decay


Backward = Dual | Branching


def backward_equations(field: Field, shares: list[Lanes]) -> Backward:
    """The equations for the field's model. `shares` is the start, which says who is immune."""
    layout, model = field.layout, field.model
    layout = dataclasses.replace(layout, public_arcs=take(layout.public_arcs, layout.opposite))
    if len(model.compartments) == 2 and model.spontaneous and all(move.source == 0 for move in model.induced):
        return Dual(eqx.tree_at(lambda f: f.layout, field, layout))
    method = field.method
    if not isinstance(method, AbstractMessageMethod):
        method = TriangleRatio() if layout.n_triangles else LrDMP1()
    infected, owners = infected_compartments(model), method.owners(layout)
    # A seed counts as one who could be infected. It makes no difference by which seed an outbreak lives on.
    others = {c: share for c, share in enumerate(shares) if c and c not in infected}
    by_compartment = others | {0: 1 - sum(others.values(), jnp.zeros((1, 1), shares[0].dtype))}
    sources = {move.source for move in model.induced}
    catching = {c: spread(share, owners) for c, share in by_compartment.items() if c in sources}
    return Branching(layout, model, catching, method)


def _on_real_nodes(layout: Layout, rates: Rates, n_lanes: int) -> Lanes:
    return jnp.broadcast_to(layout.real_nodes.astype(rates.beta.dtype)[:, None], (layout.n_nodes, n_lanes))
