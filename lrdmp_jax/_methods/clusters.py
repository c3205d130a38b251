"""The cluster closures `pair` and `triplet`: a joint distribution on each node, edge and triangle."""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import ClassVar, Self

import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.cluster_flow import Coefficients, State, cluster_flow
from lrdmp_jax._methods.forces import side_by_side
from lrdmp_jax._methods.generations import AbstractGeneration
from lrdmp_jax._methods.memory import staged_rates, staged_scheme
from lrdmp_jax._methods.pair_generations import pair_generation
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, arc_rates
from lrdmp_jax._native.storing import stored
from lrdmp_jax._tracing.arrays import negligible

# Most entries of a joint distribution are products of small chances, and hardly matter beside the chance of
# an infection. To hold each of them to its own size would take half as many steps again.
_LEAST_SHARE = 0.03


class AbstractClusterMethod(AbstractMethod):
    """Each cluster follows its own master equation, under forces from outside that the others imply.

    The state has one joint distribution for each *level*: the nodes, the edges, and any triangles.

    Attributes:
        memory: The number of stages into which the first compartment is split.
        by_start: See `differentiated`.
        smooth: See `differentiated`.
    """

    memory: int = 1
    by_start: bool = False
    smooth: bool = False

    allows_padding: ClassVar[bool] = True
    transmits_once: ClassVar[bool] = True

    def coefficients(self, layout: Layout, scheme: Scheme, rates: Rates) -> Coefficients:
        on_arcs = arc_rates(layout, rates.beta)
        rates = staged_rates(scheme, layout, rates, on_arcs, self.memory)
        return Coefficients(rates, side_by_side(on_arcs))

    def start(self, layout: Layout, scheme: Scheme, rates: Rates, shares: Sequence[Lanes]) -> State:
        # The forces are conditional probabilities, which are 0/0 where the condition cannot happen. A trace
        # of probability turns them into their limits, which derivatives need. A seed always needs a trace
        # of health. In a triangle, a derivative by the start needs a trace of everything else too.
        trace = negligible(shares[0].dtype)
        others = [share + trace if self.by_start and layout.n_triangles else share for share in shares[1:]]
        own = [shares[0] + trace, *others, *[jnp.zeros_like(shares[0])] * (self.memory - 1)]
        state = []
        for members in _members(layout):
            first, *rest = (jnp.stack([s if m is None else take(s, m) for s in own]) for m in members)
            for other in rest:
                first = first[..., None, :, :] * jnp.expand_dims(other, range(first.ndim - 2))
            state.append(first)
        return tuple(state)

    def flow(
        self, layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State
    ) -> tuple[State, State]:
        return cluster_flow(layout, staged_scheme(scheme, self.memory), coefficients, state, self.smooth)

    def node_part(self, layout: Layout, state: State) -> State:
        return state[:1]

    def marginals(self, layout: Layout, scheme: Scheme, rates: Rates, nodes: State) -> list[Lanes]:
        # Only ratios within a cluster enter the equations, so a drift in its sum does no harm.
        shares, n_plain = list(nodes[0] / sum(nodes[0][1:], nodes[0][0])[None]), scheme.n_compartments
        return [sum(shares[n_plain:], shares[0]), *shares[1:n_plain]]

    def settle(self, layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State) -> State:
        """A damped Jacobi sweep, which keeps every entry positive."""
        spontaneous = coefficients.rates.spontaneous
        damping = sum(jnp.mean(rate) for rate in spontaneous) / len(spontaneous)
        settled = []
        for joint, slope, decay in zip(state, *self.flow(layout, scheme, coefficients, state), strict=True):
            moved = joint + slope / (decay + 0.5 * damping)
            settled.append(moved / jnp.sum(moved, range(moved.ndim - 2), keepdims=True))
        return tuple(settled)

    def state_size(self, layout: Layout, scheme: Scheme) -> int:
        width = scheme.n_compartments + self.memory - 1
        return layout.n_nodes * width + layout.n_arcs // 2 * width**2 + layout.n_triangles * width**3

    def differentiated(self, *, by_start: bool, smooth: bool) -> Self:
        return dataclasses.replace(self, by_start=by_start, smooth=smooth)

    def _magnitudes(self, infected: Sequence[int], state: State) -> State:
        """No entry counts as smaller than a share of the chance that anyone in its cluster is infected."""

        def of_level(joint: Array) -> Array:
            states = itertools.product(range(len(joint)), repeat=joint.ndim - 2)
            level = sum(jnp.abs(joint[at]) for at in states if set(at) & set(infected))
            return jnp.maximum(jnp.abs(joint), jnp.broadcast_to(stored(_LEAST_SHARE * level), joint.shape))

        return tuple(map(of_level, state))


class Pair(AbstractClusterMethod):
    """The pair approximation: joint distributions on the edges."""

    name: ClassVar[str] = "pair"

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> AbstractGeneration | None:
        # With memory, a node that has just recovered feels a force that does not vanish with the epidemic.
        return pair_generation(layout, scheme, rates) if self.memory == 1 else None


class Triplet(AbstractClusterMethod):
    """Joint distributions on the triangles too."""

    name: ClassVar[str] = "triplet"
    tables: ClassVar[tuple[str, ...]] = ("triangles",)


def _members(layout: Layout) -> list[Sequence[Int[Array, " count"] | None]]:
    """For each level and each place in its clusters, the node that stands there. None means every node."""
    corners = [jnp.split(layout.corner_nodes, 3)] if layout.n_triangles else []
    return [[None], jnp.split(layout.senders, 2), *corners]
