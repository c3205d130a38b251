"""The cluster closures `pair` and `triplet`: a joint distribution on each node, edge and triangle."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.memory import staged_rates, staged_scheme
from lrdmp_jax._methods.messages import infectiousness
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, arc_rates, spread
from lrdmp_jax._tracing.arrays import negligible, ratio
from lrdmp_jax._tracing.storing import stored

# One axis of compartments for each member, then the clusters and the lanes.
Joint: TypeAlias = Float[Array, "*members count lanes"]
State: TypeAlias = tuple[Joint, ...]
# Like a joint, but the axis of the member that feels it covers only the compartments that catch.
Force: TypeAlias = Float[Array, "*members count lanes"]

# The (sender, receiver) of an edge's arcs and of a triangle's, in the layout's order.
_ARCS = ((0, 1), (1, 0))
_WAYS = ((0, 1), (1, 2), (2, 0), (0, 2), (1, 0), (2, 1))


class Coefficients(NamedTuple):
    """The rates: `beta` by level and (sender, receiver), and the spontaneous ones by level and member."""

    rates: Rates
    beta: tuple[dict[tuple[int, int], Lanes], ...]
    spontaneous: tuple[tuple[tuple[Lanes, ...], ...], ...]


class Clusters(eqx.Module):
    """Each cluster follows its own master equation, under forces from outside that the others imply."""

    layout: Layout
    plain: Scheme = eqx.field(static=True)
    memory: int = eqx.field(static=True)

    @property
    def scheme(self) -> Scheme:
        return staged_scheme(self.plain, self.memory)

    def coefficients(self, rates: Rates) -> Coefficients:
        on_arcs = arc_rates(self.layout, rates.beta)
        rates = staged_rates(self.plain, self.layout, rates, on_arcs, self.memory)
        halves = [on_arcs] * 2 if len(on_arcs) == 1 else jnp.split(on_arcs, 2)
        beta = [{}, dict(zip(_ARCS, halves, strict=True))]
        if self.layout.n_triangles:
            outward = self.layout.outward.reshape(6, -1)
            beta.append({pair: spread(on_arcs, arcs) for pair, arcs in zip(_WAYS, outward, strict=True)})
        spontaneous = tuple(
            tuple(tuple(spread(rate, nodes) for rate in rates.spontaneous) for nodes in members)
            for members in self._members()
        )
        return Coefficients(rates, tuple(beta), spontaneous)

    def start(self, rates: Rates, shares: Sequence[Lanes]) -> State:
        """Products of the nodes' distributions."""
        # A seed keeps a trace of health: its forces are then the limit of 0/0, as its derivatives need.
        healthy = shares[0] + negligible(shares[0].dtype)
        own = [healthy, *shares[1:], *[jnp.zeros_like(healthy)] * (self.memory - 1)]
        state = []
        for members in self._members():
            first, *others = (jnp.stack([s if m is None else take(s, m) for s in own]) for m in members)
            for other in others:
                first = first[..., None, :, :] * jnp.expand_dims(other, range(first.ndim - 2))
            state.append(first)
        return tuple(state)

    def node_part(self, state: State) -> State:
        return state[:1]

    def marginals(self, rates: Rates, nodes: State) -> list[Lanes]:
        """Every compartment's probability, from `node_part`."""
        # Only ratios within a cluster enter the equations, so a drift in its sum does no harm.
        shares, n_plain = list(nodes[0] / sum(nodes[0][1:], nodes[0][0])[None]), self.plain.n_compartments
        return [sum(shares[n_plain:], shares[0]), *shares[1:n_plain]]

    def flow(self, coefficients: Coefficients, state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        outside = self._outside_forces(coefficients, state, smooth)
        flows = [
            self._master(coefficients, level, *both)
            for level, both in enumerate(zip(state, outside, strict=True))
        ]
        return tuple(slope for slope, _ in flows), tuple(decay for _, decay in flows)

    def settle(self, coefficients: Coefficients, state: State) -> State:
        """A damped Jacobi sweep, which keeps every entry positive. Steady states are left in place."""
        damping = sum(jnp.mean(rate) for rate in coefficients.rates.spontaneous) / len(
            self.scheme.spontaneous
        )
        settled = []
        for joint, slope, decay in zip(state, *self.flow(coefficients, state), strict=True):
            moved = joint + slope / (decay + 0.5 * damping)
            settled.append(moved / jnp.sum(moved, range(moved.ndim - 2), keepdims=True))
        return tuple(settled)

    def _members(self) -> list[Sequence[Int[Array, " count"] | None]]:
        corners = [jnp.split(self.layout.corner_nodes, 3)] if self.layout.n_triangles else []
        return [[None], jnp.split(self.layout.senders, 2), *corners]

    @property
    def _catching(self) -> list[int]:
        return sorted({source for source, _ in self.scheme.induced})

    def _expected(self, coefficients: Coefficients, joint: Joint, order: tuple[int, ...]) -> Force:
        """The force on member `order[0]` from `order[-1]`, given the states of all but the latter."""
        arranged = jnp.moveaxis(joint, (order[-1], *order[:-1]), range(len(order)))
        arranged = jnp.stack([arranged[:, c] for c in self._catching], axis=1)
        # The stages of a step can leave small probabilities negative, and their ratio anywhere.
        arranged = jnp.where(arranged < 0, -arranged, arranged)
        infectious = infectiousness(self.scheme, coefficients.rates, arranged)
        beta = coefficients.beta[len(order) - 1][order[-1], order[0]]
        return _times(beta, ratio(infectious, sum(arranged[1:], arranged[0])))

    def _outside_forces(self, coefficients: Coefficients, state: State, smooth: bool) -> list[list[Force]]:
        """By level and member. The member's own axis comes first, and the others follow in order."""
        layout = self.layout

        def by_row(joint: Joint, orders: Sequence[tuple[int, ...]]) -> Float[Array, "count *members lanes"]:
            forces = [jnp.moveaxis(self._expected(coefficients, joint, order), -2, 0) for order in orders]
            return stored(jnp.concatenate(stored(forces)))

        def by_member(rows: Float[Array, "count *members lanes"], n_parts: int) -> list[Force]:
            return [jnp.moveaxis(part, 0, -2) for part in jnp.split(rows, n_parts)]

        # What each arc's receiver feels from its sender.
        sent = by_row(state[1], [(receiver, sender) for sender, receiver in _ARCS])
        total = layout.sum_received(sent)
        at_sender = take(total, layout.senders)[:, :, None]
        on_arcs = at_sender - take(sent, layout.opposite)[:, :, None]
        if len(state) == 2:
            return [by_member(total, 1), by_member(on_arcs, 2)]

        # As in `message_forces`, the correction on each arc carries half of its sender's total.
        from_corner = by_row(state[2], [(to, 3 - corner - to, corner) for corner, to in _WAYS])
        half = jnp.broadcast_to(0.5 * at_sender, (layout.n_arcs, *from_corner.shape[1:]))
        half = add_at(
            half, layout.onward.ravel(), from_corner - take(sent, layout.outward.ravel())[:, :, None]
        )
        inside = dict(zip(_WAYS, by_member(from_corner, 6), strict=True))
        along = dict(zip(_WAYS, by_member(take(half, layout.outward.ravel()), 6), strict=True))
        on_corners = []
        for k, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)]):
            force = (along[k, i] - inside[j, k])[:, :, None] + (along[k, j] - inside[i, k])[:, None, :]
            deficit = jnp.where(force < 0, force, 0)
            on_corners.append(force - (jax.lax.stop_gradient(deficit) if smooth else deficit))
        return [by_member(total, 1), by_member(on_arcs + half - 0.5 * at_sender, 2), on_corners]

    def _master(
        self, coefficients: Coefficients, level: int, joint: Joint, outside: Sequence[Force]
    ) -> tuple[Joint, Joint]:
        """The slope and the rate of leaving, for each state of the clusters of one size."""
        scheme, rates = self.scheme, coefficients.rates
        unit = np.eye(scheme.n_compartments, dtype=joint.dtype)
        infectivity = infectiousness(scheme, rates, jnp.asarray(unit))
        slope, decay = jnp.zeros_like(joint), jnp.zeros_like(joint)

        def along(vector: Array | np.ndarray, axis: int, ndim: int) -> Array:
            return jnp.reshape(vector, [-1 if other == axis else 1 for other in range(ndim)])

        for member, force in enumerate(outside):
            others = [other for other in range(level + 1) if other != member]
            for axis, other in enumerate(others, 1):
                force += _times(coefficients.beta[level][other, member], along(infectivity, axis, joint.ndim))
            induced = [
                factor * jnp.expand_dims(force[self._catching.index(source)], member)
                for (source, _), factor in zip(scheme.induced, rates.susceptibility, strict=True)
            ]
            spontaneous = [
                _times(r, jnp.ones([1] * joint.ndim, r.dtype))
                for r in coefficients.spontaneous[level][member]
            ]
            for (source, target), rate in zip(
                scheme.induced + scheme.spontaneous, induced + spontaneous, strict=True
            ):
                flux = rate * jax.lax.index_in_dim(joint, source, member)
                slope += along(unit[target] - unit[source], member, joint.ndim) * flux
                decay += along(unit[source], member, joint.ndim) * rate
        return slope, decay


def _times(rate: Lanes, tensor: Joint) -> Joint:
    return jnp.expand_dims(rate, range(tensor.ndim - 2)) * tensor
