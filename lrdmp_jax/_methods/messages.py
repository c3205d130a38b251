"""The equations that mean field and message passing share, for any model."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.generations import Forces
from lrdmp_jax._methods.packing import pack, targets, unpack
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, arc_rates, infectiousness, occupancy, spread

# An array for each compartment but the first (see `packing`), with a row for each variable.
State: TypeAlias = tuple[Lanes, ...]


class Coefficients(NamedTuple):
    """The rates, with `beta` as `force` wants it, and the spontaneous ones by variable."""

    rates: Rates
    beta: Any
    spontaneous: tuple[Lanes, ...]


class AbstractMessageMethod(AbstractMethod):
    """A method in which each variable is the state of one node, its *owner*, and feels one force.

    For SIS, each variable y starts at its owner's probability of being infectious, and obeys

        dy/dt = -gamma * y + (1 - y) * force

    Other models follow by themselves. A subclass gives a `name`, the `owners` and the `force`. It then
    works wherever a method's name does, with every model.

    Examples:
        >>> class Neighbours(lr.AbstractMessageMethod):
        ...     name = "neighbours"
        ...     def force(self, layout, beta, infectious):
        ...         return layout.sum_received(beta * infectious[layout.senders])
        >>> lr.solve("karate", lr.SIS(0.1, 0.1), 0.5, [0, 5], Neighbours()).method
        'neighbours'
    """

    def owners(self, layout: Layout) -> Int[Array, " variables"]:
        """The node of each variable. The first ones must be the nodes' own marginals, in order.

        By default there are no others.
        """
        return jnp.arange(layout.n_nodes, dtype=jnp.int32)

    def weights(self, layout: Layout, beta: Lanes) -> Any:
        """What `force` receives as `beta`. Look-ups that depend on the rates alone are best done here."""
        return beta

    @abc.abstractmethod
    def force(self, layout: Layout, beta: Any, infectious: Lanes) -> Lanes:
        """The force of infection on each variable, from every variable's infectious share.

        Doubling `infectious` must double the force, since thresholds and the chance of survival use this
        function as a matrix. `beta` has a row for each of the layout's arcs, or one row for them all.
        """

    def coefficients(self, layout: Layout, scheme: Scheme, rates: Rates) -> Coefficients:
        beta, owners = self.weights(layout, arc_rates(layout, rates.beta)), self.owners(layout)
        return Coefficients(rates, beta, tuple(spread(rate, owners) for rate in rates.spontaneous))

    def start(self, layout: Layout, scheme: Scheme, rates: Rates, shares: Sequence[Lanes]) -> State:
        owners = self.owners(layout)
        return tuple(take(share, owners) for share in pack(scheme, rates, shares[1:]))

    def flow(
        self, layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State
    ) -> tuple[State, State]:
        rates = coefficients.rates
        shares = unpack(scheme, rates, state)
        force = self._felt(layout, scheme, coefficients, shares)
        slope, decay = [jnp.zeros_like(force)] * len(shares), [jnp.zeros_like(force)] * len(shares)
        # The first compartment is not stored, so what drains it counts as decay of the one that it fills.
        for (source, target), factor in zip(scheme.induced, rates.susceptibility, strict=True):
            flux, relaxation = self._caught(layout, factor * force, shares[source])
            slope[source], slope[target] = slope[source] - flux, slope[target] + flux
            decay[source or targets(scheme)[0]] += relaxation
        for (source, target), rate in zip(scheme.spontaneous, coefficients.spontaneous, strict=True):
            flux = rate * shares[source]
            slope[source], slope[target] = slope[source] - flux, slope[target] + flux
            decay[source or target] += rate
        return pack(scheme, rates, slope[1:]), tuple(decay[1:])

    def node_part(self, layout: Layout, state: State) -> State:
        return tuple(entries[: layout.n_nodes] for entries in state)

    def marginals(self, layout: Layout, scheme: Scheme, rates: Rates, nodes: State) -> list[Lanes]:
        return unpack(scheme, rates, nodes)

    def settle(self, layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State) -> State:
        force = self._felt(layout, scheme, coefficients, unpack(scheme, coefficients.rates, state))
        return self._at_rest(layout, scheme, coefficients, force)

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> Forces:
        return Forces.of(self, layout, scheme, rates)

    def _felt(
        self, layout: Layout, scheme: Scheme, coefficients: Coefficients, shares: Sequence[Lanes]
    ) -> Lanes:
        """The force in a state that a solver reached, and that therefore holds small errors."""
        infectious = infectiousness(scheme, coefficients.rates, shares)
        # In a dense group that is still healthy, any error grows like an outbreak. One below zero would
        # grow without bound, so it is cut off. The derivative is kept: healthy nodes sit exactly at zero.
        infectious -= jax.lax.stop_gradient(jnp.minimum(infectious, 0))
        force = self.force(layout, coefficients.beta, infectious)
        if force.shape[:1] != infectious.shape[:1] or force.ndim != 2:
            raise ValueError(
                f"The force of {self.name!r} has shape {force.shape}, but it needs a row for each of the "
                f"{len(infectious)} owners, and then the axis of lanes."
            )
        return force

    def _caught(self, layout: Layout, force: Lanes, share: Lanes) -> tuple[Lanes, Lanes]:
        """The flux that a force draws from a compartment, and the rate at which that empties it."""
        return force * share, force

    def _at_rest(self, layout: Layout, scheme: Scheme, coefficients: Coefficients, force: Lanes) -> State:
        """Where each variable would come to rest if its force stayed as it is."""
        rates = coefficients.rates
        values = [*(factor * force for factor in rates.susceptibility), *coefficients.spontaneous]
        moves = list(zip(scheme.induced + scheme.spontaneous, values, strict=True))
        weights = occupancy(scheme.n_compartments, moves)
        return pack(scheme, rates, [weight / (1 + sum(weights)) for weight in weights])
