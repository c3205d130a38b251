"""The equations of `qmf`, `rdmp`, `lrdmp1` and `lrdmp2`, for any model."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._arrays import ratio
from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.forces import mean_field_force, message_forces
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, edge_rates, occupancy, spread

# One kind of variable, with an array for each compartment but the first. That one is what the rest leave,
# and storing it instead would round away the small probabilities from which an outbreak grows.
Level: TypeAlias = tuple[Lanes, ...]
# The nodes, and then the messages in the order of `message_forces`.
State: TypeAlias = tuple[Level, ...]


class Coefficients(NamedTuple):
    """The rates, with `beta` by edge and the spontaneous ones by level."""

    rates: Rates
    beta: tuple[Lanes, Lanes]
    spontaneous: tuple[tuple[Lanes, ...], ...]


class Messages(eqx.Module):
    """Each variable is a distribution over compartments that belongs to one node, and feels one force."""

    layout: Layout
    scheme: Scheme = eqx.field(static=True)
    name: str = eqx.field(static=True)
    closure: str = eqx.field(static=True)

    def coefficients(self, rates: Rates) -> Coefficients:
        by_level = tuple(tuple(spread(r, owners) for r in rates.spontaneous) for owners in self._owners())
        return Coefficients(rates, edge_rates(self.layout, rates.beta), by_level)

    def start(self, rates: Rates, shares: Sequence[Lanes]) -> State:
        """The state in which every variable has its owner's distribution."""
        nodes = self._pack(rates, shares[1:])
        return (nodes, *(tuple(take(share, owners) for share in nodes) for owners in self._owners()[1:]))

    def marginals(self, rates: Rates, nodes: Level) -> list[Lanes]:
        """Every compartment's probability, from the first element of a state."""
        return self._unpack(rates, nodes)

    def flow(self, coefficients: Coefficients, state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        rates = coefficients.rates
        shares = [self._unpack(rates, level) for level in state]
        forces = self._forces(coefficients, shares, smooth)
        slopes, decays = [], []
        for level, owners in enumerate(self._owners()):
            own, force = shares[level], forces[level]
            slope, decay = [jnp.zeros_like(force)] * len(own), [jnp.zeros_like(force)] * len(own)
            borrows = self.name == "rdmp" and owners is not None
            for (source, target), factor in zip(self.scheme.induced, rates.susceptibility, strict=True):
                flux = factor * force * (spread(shares[0][source], owners) if borrows else own[source])
                slope[source], slope[target] = slope[source] - flux, slope[target] + flux
                if not borrows:
                    decay[source or self._targets[0]] += factor * force
            for (source, target), rate in zip(
                self.scheme.spontaneous, coefficients.spontaneous[level], strict=True
            ):
                slope[source], slope[target] = slope[source] - rate * own[source], slope[target] + rate * own[source]
                decay[source or target] += rate
            slopes.append(self._pack(rates, slope[1:]))
            decays.append(tuple(decay[1:]))
        return tuple(slopes), tuple(decays)

    def settle(self, coefficients: Coefficients, state: State) -> State:
        """Where each variable would come to rest under its present force. Steady states are left in place."""
        rates = coefficients.rates
        forces = self._forces(coefficients, [self._unpack(rates, level) for level in state], False)
        settled: list[Level] = []
        for force, owners, spontaneous in zip(forces, self._owners(), coefficients.spontaneous, strict=True):
            if self.name == "rdmp" and owners is not None:
                # A message gains what its owner gains, in proportion to their forces.
                part = ratio(force, take(forces[0], owners))
                settled.append(tuple(part * take(share, owners) for share in settled[0]))
                continue
            steps = self.scheme.induced + self.scheme.spontaneous
            values = [*(factor * force for factor in rates.susceptibility), *spontaneous]
            weights = occupancy(self.scheme.n_compartments, list(zip(steps, values, strict=True)))
            settled.append(self._pack(rates, [weight / (1 + sum(weights)) for weight in weights]))
        return tuple(settled)

    def _owners(self) -> list[Int[Array, " count"] | None]:
        if self.name == "qmf":
            return [None]
        return [None, *self.layout.ends, *(self.layout.corners if self.layout.n_triangles else ())]

    def _forces(
        self, coefficients: Coefficients, shares: Sequence[Sequence[Lanes]], smooth: bool
    ) -> tuple[Lanes, ...]:
        infectious = [infectiousness(self.scheme, coefficients.rates, level) for level in shares]
        if self.name == "qmf":
            return (mean_field_force(self.layout, coefficients.beta, infectious[0]),)
        least = closures.minimum_with_mean_slope if smooth else closures.minimum
        closure = closures.mean if self.closure == "mean" else least
        return message_forces(self.layout, coefficients.beta, infectious[1:], closure)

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

    def _pack(self, rates: Rates, shares: Sequence[Lanes]) -> Level:
        packed = dict(enumerate(shares, 1))
        parts, first = self._parts(rates), self._targets[0]
        packed[first] = sum((packed[target] for target in parts), packed[first])
        return tuple(x - parts[c] * packed[first] if c in parts else x for c, x in packed.items())

    def _unpack(self, rates: Rates, level: Level) -> list[Lanes]:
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
