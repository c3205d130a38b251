"""The cluster closures `pair` and `triplet`: a joint distribution on each node, edge and triangle."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._arrays import negligible, ratio
from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.memory import staged_rates, staged_scheme
from lrdmp_jax._methods.messages import infectiousness
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, edge_rates, spread

# One axis of compartments for each member, then the clusters and the lanes.
Joint: TypeAlias = Float[Array, "*members count lanes"]
State: TypeAlias = tuple[Joint, ...]
# Like a joint, but the axis of the member that feels it covers only the compartments that catch.
Force: TypeAlias = Float[Array, "*members count lanes"]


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
        on_edges = edge_rates(self.layout, rates.beta)
        rates = staged_rates(self.plain, self.layout, rates, on_edges, self.memory)
        beta = [{}, {(0, 1): on_edges[0], (1, 0): on_edges[1]}]
        if self.layout.n_triangles:
            beta.append({pair: spread(on_edges[way], edge) for pair, (edge, way) in self._sides().items()})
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

    def marginals(self, rates: Rates, nodes: Joint) -> list[Lanes]:
        """Every compartment's probability, from the first element of a state."""
        # Only ratios within a cluster enter the equations, so a drift in its sum does no harm.
        shares, n_plain = list(nodes / _total(nodes, 0)), self.plain.n_compartments
        return [sum(shares[n_plain:], shares[0]), *shares[1:n_plain]]

    def flow(self, coefficients: Coefficients, state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        outside = self._outside_forces(coefficients, state, smooth)
        flows = [self._master(coefficients, level, *both) for level, both in enumerate(zip(state, outside, strict=True))]
        return tuple(slope for slope, _ in flows), tuple(decay for _, decay in flows)

    def settle(self, coefficients: Coefficients, state: State) -> State:
        """A damped Jacobi sweep, which keeps every entry positive. Steady states are left in place."""
        damping = sum(jnp.mean(rate) for rate in coefficients.rates.spontaneous) / len(self.scheme.spontaneous)
        settled = []
        for joint, slope, decay in zip(state, *self.flow(coefficients, state), strict=True):
            moved = joint + slope / (decay + 0.5 * damping)
            settled.append(moved / jnp.sum(moved, range(moved.ndim - 2), keepdims=True))
        return tuple(settled)

    def _members(self) -> list[Sequence[Int[Array, " count"] | None]]:
        return [[None], self.layout.ends, *([self.layout.corners] if self.layout.n_triangles else [])]

    def _sides(self) -> dict[tuple[int, int], tuple[Int[Array, " triangles"], int]]:
        """For two corners in order: their edge, and which end of it the first one is."""
        pairs = itertools.permutations(range(3), 2)
        return {(k, i): (self.layout.sides[k + i - 1], int(i < k)) for k, i in pairs}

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
        from_partner = [self._expected(coefficients, state[1], order) for order in [(0, 1), (1, 0)]]
        total = jnp.moveaxis(layout.sum_at_nodes(*map(_by_row, from_partner)), 0, -2)
        at_end = [_pick(total, nodes) for nodes in layout.ends]
        on_ends = [(at_end[end] - from_partner[end])[:, None] for end in range(2)]
        if len(state) == 2:
            return [[total], on_ends]

        # As in `message_forces`, the correction on each edge carries half of its node's total.
        sides = self._sides()
        from_third = {(k, i): self._expected(coefficients, state[2], (k, i, 3 - k - i)) for k, i in sides}
        shape = (total.shape[0], *state[1].shape[1:])
        rows = [_by_row(jnp.broadcast_to(0.5 * force[:, None], shape)) for force in at_end]
        for (k, i), (edge, end) in sides.items():
            third_edge, third_end = sides[k, 3 - k - i]
            correction = from_third[k, i] - _pick(from_partner[third_end], third_edge)[:, None]
            rows[end] = add_at(rows[end], edge, _by_row(correction))
        on_ends = [on_ends[e] + jnp.moveaxis(rows[e], 0, -2) - 0.5 * at_end[e][:, None] for e in range(2)]

        on_corners = []
        for k, others in enumerate([(1, 2), (0, 2), (0, 1)]):
            first, second = (
                jnp.moveaxis(take(rows[sides[k, i][1]], sides[k, i][0]), 0, -2) - from_third[k, i] for i in others
            )
            force = first[:, :, None] + second[:, None, :]
            deficit = jnp.where(force < 0, force, 0)
            on_corners.append(force - (jax.lax.stop_gradient(deficit) if smooth else deficit))
        return [[total], on_ends, on_corners]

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
            spontaneous = [_times(r, jnp.ones([1] * joint.ndim, r.dtype)) for r in coefficients.spontaneous[level][member]]
            for (source, target), rate in zip(scheme.induced + scheme.spontaneous, induced + spontaneous, strict=True):
                flux = rate * jax.lax.index_in_dim(joint, source, member)
                slope += along(unit[target] - unit[source], member, joint.ndim) * flux
                decay += along(unit[source], member, joint.ndim) * rate
        return slope, decay


def _total(joint: Joint, axis: int) -> Joint:
    """A sum written out, which XLA fuses with its neighbours as it would not a reduction."""
    first, *others = jnp.split(joint, joint.shape[axis], axis)
    return sum(others, first)


def _times(rate: Lanes, tensor: Joint) -> Joint:
    return jnp.expand_dims(rate, range(tensor.ndim - 2)) * tensor


def _by_row(force: Force) -> Float[Array, "count *members lanes"]:
    return jnp.moveaxis(force, -2, 0)


def _pick(force: Force, index: Int[Array, " count"]) -> Force:
    return jnp.stack([take(part, index) for part in force])
