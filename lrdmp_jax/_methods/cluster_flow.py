"""The vector field of the cluster closures: each cluster's master equation, under forces from outside."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, infectiousness
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.storing import stored

# One axis of compartments for each member, then the clusters and the lanes.
Joint: TypeAlias = Float[Array, "*members count lanes"]
State: TypeAlias = tuple[Joint, ...]
# Like a joint, but the axis of the member that feels it covers only the compartments that catch.
Force: TypeAlias = Float[Array, "*members count lanes"]

# The (sender, receiver) of an edge's arcs and of a triangle's, in the layout's order.
ARCS = ((0, 1), (1, 0))
WAYS = ((0, 1), (1, 2), (2, 0), (0, 2), (1, 0), (2, 1))


class Coefficients(NamedTuple):
    """The rates: `beta` by level and (sender, receiver), and the spontaneous ones by level and member."""

    rates: Rates
    beta: tuple[dict[tuple[int, int], Lanes], ...]
    spontaneous: tuple[tuple[tuple[Lanes, ...], ...], ...]


def cluster_flow(
    layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State, smooth: bool
) -> tuple[State, State]:
    """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
    outside = _outside_forces(layout, scheme, coefficients, state, smooth)
    flows = [
        _master(scheme, coefficients, level, *both)
        for level, both in enumerate(zip(state, outside, strict=True))
    ]
    return tuple(slope for slope, _ in flows), tuple(decay for _, decay in flows)


def _catching(scheme: Scheme) -> list[int]:
    """The compartments that an induced move leaves."""
    return sorted({source for source, _ in scheme.induced})


def _expected(scheme: Scheme, coefficients: Coefficients, joint: Joint, order: tuple[int, ...]) -> Force:
    """The force on member `order[0]` from `order[-1]`, given the states of all but the latter."""
    arranged = jnp.moveaxis(joint, (order[-1], *order[:-1]), range(len(order)))
    arranged = jnp.stack([arranged[:, c] for c in _catching(scheme)], axis=1)
    # The stages of a step can leave small probabilities negative, and their ratio anywhere.
    arranged = jnp.where(arranged < 0, -arranged, arranged)
    infectious = infectiousness(scheme, coefficients.rates, arranged)
    beta = coefficients.beta[len(order) - 1][order[-1], order[0]]
    return _times(beta, ratio(infectious, sum(arranged[1:], arranged[0])))


def _outside_forces(
    layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State, smooth: bool
) -> list[list[Force]]:
    """By level and member. The member's own axis comes first, and the others follow in order."""

    def by_row(joint: Joint, orders: Sequence[tuple[int, ...]]) -> Float[Array, "count *members lanes"]:
        forces = [jnp.moveaxis(_expected(scheme, coefficients, joint, order), -2, 0) for order in orders]
        return stored(jnp.concatenate(stored(forces)))

    def by_member(rows: Float[Array, "count *members lanes"], n_parts: int) -> list[Force]:
        return [jnp.moveaxis(part, 0, -2) for part in jnp.split(rows, n_parts)]

    # What each arc's receiver feels from its sender.
    sent = by_row(state[1], [(receiver, sender) for sender, receiver in ARCS])
    total = layout.sum_received(sent)
    at_sender = take(total, layout.senders)[:, :, None]
    on_arcs = at_sender - take(sent, layout.opposite)[:, :, None]
    if len(state) == 2:
        return [by_member(total, 1), by_member(on_arcs, 2)]

    # As in `message_forces`, the correction on each arc carries half of its sender's total.
    from_corner = by_row(state[2], [(to, 3 - corner - to, corner) for corner, to in WAYS])
    half = jnp.broadcast_to(0.5 * at_sender, (layout.n_arcs, *from_corner.shape[1:]))
    half = add_at(half, layout.onward.ravel(), from_corner - take(sent, layout.outward.ravel())[:, :, None])
    inside = dict(zip(WAYS, by_member(from_corner, 6), strict=True))
    along = dict(zip(WAYS, by_member(take(half, layout.outward.ravel()), 6), strict=True))
    on_corners = []
    for k, (i, j) in enumerate([(1, 2), (0, 2), (0, 1)]):
        force = (along[k, i] - inside[j, k])[:, :, None] + (along[k, j] - inside[i, k])[:, None, :]
        deficit = jnp.where(force < 0, force, 0)
        on_corners.append(force - (jax.lax.stop_gradient(deficit) if smooth else deficit))
    return [by_member(total, 1), by_member(on_arcs + half - 0.5 * at_sender, 2), on_corners]


def _master(
    scheme: Scheme, coefficients: Coefficients, level: int, joint: Joint, outside: Sequence[Force]
) -> tuple[Joint, Joint]:
    """The slope and the rate of leaving, for each state of the clusters of one size."""
    rates = coefficients.rates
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
            factor * jnp.expand_dims(force[_catching(scheme).index(source)], member)
            for (source, _), factor in zip(scheme.induced, rates.susceptibility, strict=True)
        ]
        spontaneous = [
            _times(r, jnp.ones([1] * joint.ndim, r.dtype)) for r in coefficients.spontaneous[level][member]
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
