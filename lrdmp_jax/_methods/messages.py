"""The equations of `qmf`, `rdmp`, `lrdmp1` and `lrdmp2`, for any model."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.forces import Weights, mean_field_force, message_forces
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, arc_rates, occupancy, spread
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.storing import stored

# An array for each compartment but the first. That one is what the rest leave, and storing it instead would
# round away the small probabilities from which an outbreak grows. Each runs over nodes, arcs and corners.
State: TypeAlias = tuple[Lanes, ...]


class Coefficients(NamedTuple):
    """The rates, with `beta` in the layout's order and the spontaneous ones by variable."""

    rates: Rates
    beta: Weights
    spontaneous: tuple[Lanes, ...]


class Messages(eqx.Module):
    """Each variable is a distribution over compartments that belongs to one node, and feels one force."""

    layout: Layout
    owners: Int[Array, " variables"] | None
    degrees: Int[Array, "nodes 1"] | None
    scheme: Scheme = eqx.field(static=True)
    name: str = eqx.field(static=True)
    closure: str = eqx.field(static=True)

    def __init__(self, layout: Layout, scheme: Scheme, name: str, closure: str, drops_rounding: bool) -> None:
        self.layout, self.scheme, self.name, self.closure = layout, scheme, name, closure
        nodes = jnp.arange(layout.n_nodes, dtype=jnp.int32)
        self.owners = None if name == "qmf" else jnp.concatenate([nodes, layout.senders, layout.corner_nodes])
        ones = jnp.ones((layout.n_arcs, 1), jnp.int32)
        self.degrees = layout.sum_received(ones) if drops_rounding and layout.n_triangles else None

    def coefficients(self, rates: Rates) -> Coefficients:
        beta = Weights.of(self.layout, arc_rates(self.layout, rates.beta))
        return Coefficients(rates, beta, tuple(spread(rate, self.owners) for rate in rates.spontaneous))

    def start(self, rates: Rates, shares: Sequence[Lanes]) -> State:
        """The state in which every variable has its owner's distribution."""
        return tuple(self._of_owner(share) for share in self._pack(rates, shares[1:]))

    def node_part(self, state: State) -> State:
        return tuple(entries[: self.layout.n_nodes] for entries in state)

    def marginals(self, rates: Rates, nodes: State) -> list[Lanes]:
        """Every compartment's probability, from `node_part`."""
        return self._unpack(rates, nodes)

    def flow(self, coefficients: Coefficients, state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        rates = coefficients.rates
        shares = self._unpack(rates, state)
        force = self._force(coefficients, shares, smooth)
        slope, decay = [jnp.zeros_like(force)] * len(shares), [jnp.zeros_like(force)] * len(shares)
        # An `rdmp` message catches as its owner does, so the force does not make it relax.
        borrows = self.name == "rdmp"
        relaxing = jnp.where(self._is_node, force, 0) if borrows else force
        for (source, target), factor in zip(self.scheme.induced, rates.susceptibility, strict=True):
            flux = factor * force * (self._of_owner(shares[source]) if borrows else shares[source])
            slope[source], slope[target] = slope[source] - flux, slope[target] + flux
            decay[source or self._targets[0]] += factor * relaxing
        for (source, target), rate in zip(self.scheme.spontaneous, coefficients.spontaneous, strict=True):
            flux = rate * shares[source]
            slope[source], slope[target] = slope[source] - flux, slope[target] + flux
            decay[source or target] += rate
        return self._pack(rates, slope[1:]), tuple(decay[1:])

    def settle(self, coefficients: Coefficients, state: State) -> State:
        """Where each variable would come to rest under its present force. Steady states are left in place."""
        rates = coefficients.rates
        force = self._force(coefficients, self._unpack(rates, state), False)
        steps = self.scheme.induced + self.scheme.spontaneous
        values = [*(factor * force for factor in rates.susceptibility), *coefficients.spontaneous]
        weights = occupancy(self.scheme.n_compartments, list(zip(steps, values, strict=True)))
        settled = self._pack(rates, [weight / (1 + sum(weights)) for weight in weights])
        if self.name != "rdmp":
            return settled
        # A message gains what its owner gains, in proportion to their forces.
        part = jnp.where(self._is_node, 1, ratio(force, self._of_owner(force)))
        return tuple(part * self._of_owner(share) for share in settled)

    @property
    def _is_node(self) -> Bool[Array, "variables 1"]:
        return (jnp.arange(self.layout.n_nodes + self.layout.n_arcs) < self.layout.n_nodes)[:, None]

    def _of_owner(self, values: Lanes) -> Lanes:
        return values if self.owners is None else take(values, self.owners)

    def _force(self, coefficients: Coefficients, shares: Sequence[Lanes], smooth: bool) -> Lanes:
        infectious = infectiousness(self.scheme, coefficients.rates, shares)
        # An error below 0, however small, would grow without bound in a dense part that is still healthy.
        infectious -= jax.lax.stop_gradient(jnp.minimum(infectious, 0))
        if self.name == "qmf":
            return mean_field_force(self.layout, coefficients.beta, infectious)
        least = closures.minimum_with_mean_slope if smooth else closures.minimum
        closure = closures.mean if self.closure == "mean" else least
        messages = infectious[self.layout.n_nodes :]
        forces = stored(message_forces(self.layout, coefficients.beta, messages, closure))
        if self.degrees is not None:
            forces[2] = self._without_rounding(forces[2], forces[0], self.degrees)
        return stored(jnp.concatenate(forces))

    def _without_rounding(self, on_corners: Lanes, totals: Lanes, degrees: Int[Array, "nodes 1"]) -> Lanes:
        """Zero where a corner's force is no more than the rounding of the total from which it was taken.

        In a dense group that infection enters through one node, the messages that leave that node out are
        exactly zero, but unstable: rounding would grow into an outbreak of its own.
        """
        noise = stored(totals * (degrees + 4).astype(totals.dtype) * jnp.finfo(totals.dtype).eps)
        return stored(jnp.where(on_corners < self._of_owner(noise)[-len(on_corners) :], 0, on_corners))

    # Where infection leads to several compartments, a hub's force couples them stiffly. So the first of them
    # stores their sum, and the others their excess over their part of it, which the force does not move.

    @property
    def _targets(self) -> list[int]:
        steps = self.scheme.induced
        return list(dict.fromkeys(target for source, target in steps if source == 0)) or [steps[0][1]]

    def _parts(self, rates: Rates) -> dict[int, Array]:
        moves = list(zip(self.scheme.induced, rates.susceptibility, strict=True))
        pull = {c: sum((f for step, f in moves if step == (0, c)), 0 * moves[0][1]) for c in self._targets}
        return {target: ratio(pull[target], sum(pull.values())) for target in self._targets[1:]}

    def _pack(self, rates: Rates, shares: Sequence[Lanes]) -> State:
        packed = dict(enumerate(shares, 1))
        parts, first = self._parts(rates), self._targets[0]
        packed[first] = sum((packed[target] for target in parts), packed[first])
        return tuple(x - parts[c] * packed[first] if c in parts else x for c, x in packed.items())

    def _unpack(self, rates: Rates, level: State) -> list[Lanes]:
        shares = dict(enumerate(level, 1))
        parts, first = self._parts(rates), self._targets[0]
        rest = 1 - sum((share for c, share in shares.items() if c not in parts), jnp.zeros_like(level[0]))
        for target, part in parts.items():
            shares[target] += part * level[first - 1]
            shares[first] -= shares[target]
        return [rest, *shares.values()]


def infectiousness(scheme: Scheme, rates: Rates, shares: Sequence[Array] | Array) -> Array:
    """The infectious shares, weighted by their infectivity."""
    first, *others = (f * shares[c] for c, f in zip(scheme.infectious, rates.infectivity, strict=True))
    return sum(others, first)
