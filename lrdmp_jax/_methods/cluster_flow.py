"""The vector field of the cluster closures: each cluster's master equation, under forces from outside.

Write <l | ...> for β_lk times the probability that l is infectious, given the states that follow the bar. The
force on a member k from outside its cluster is then

    a node:      S(x_k)            = Σ_l <l | x_k>
    an edge:     F(x_k, x_i)       = S − <i | x_k> + C_ki
    a triangle:  H(x_k, x_i, x_j)  = S + C_ki + C_kj − <j | x_k, x_i> − <i | x_k, x_j>,  but not below 0

where C_ki sums <l | x_k, x_i> − <l | x_k> over the triangles k, i, l.

Each formula below sees a single cluster. A *joint* is its distribution, with an axis of compartments for each
member. A *force* has the axis of the member that feels it first, and there only the compartments that catch.
"""

import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.cells import Cells, arc_number
from lrdmp_jax._methods.forces import ByEdge
from lrdmp_jax._methods.scheme import Rates, Scheme, infectiousness
from lrdmp_jax._native import AS_PLANES, AS_RECORDS, Index, Rows, added_to, for_each, planes, records, shared
from lrdmp_jax._native.storing import stored
from lrdmp_jax._tracing.arrays import damped_ratio, ratio

# For the nodes, the edges and any triangles: the axes of a joint, then the clusters, then the lanes.
State: TypeAlias = tuple[Float[Array, "*members count lanes"], ...]
Flow: TypeAlias = tuple[Array, Array]

# How far above 0 a force must be, as a share of its terms, for the smooth derivative to be the true one.
_RAMP = 0.01
# A triangle and its side should give about the same probability to each state of that side. In a dense group,
# late in an epidemic, they can differ by many powers of ten on states that hardly ever occur. A derivative
# divides by the one and multiplies by the other, and would grow without bound. So where they differ by more
# than the first factor, it takes the triangle's probability to be at least the second number.
_MOST_MISMATCH, _RARE = 3, 1e-5


class Coefficients(NamedTuple):
    rates: Rates
    beta: ByEdge


def cluster_flow(
    layout: Layout, scheme: Scheme, coefficients: Coefficients, state: State, smooth: bool
) -> tuple[State, State]:
    """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
    cells, (rates, beta) = Cells(layout), coefficients
    (a, b), sides = cells.edge_ends, cells.triangle_sides

    def run(rows: Rows, formula: Any, level: int, members: Sequence[Index], reads: Any, writes: Any) -> Any:
        own_rates = Rates(
            None if level == 0 else records(beta) if level == 1 else records(beta, *sides),  # type: ignore[arg-type]
            tuple(records(rate, *members) for rate in rates.spontaneous),  # type: ignore[misc]
            *shared((rates.susceptibility, rates.infectivity)),
        )
        return for_each(
            rows, functools.partial(formula, scheme), (own_rates, planes(state[level]), *reads), writes
        )

    total, sent = run(cells.edges, _sent, 1, (a, b), (), (added_to(layout.n_nodes, b, a), AS_RECORDS))
    flows = [run(Rows(layout.n_nodes), _node_flow, 0, (), (records(total),), AS_PLANES)]
    reads = (records(total, a, b), records(sent))
    if len(state) == 2:
        flows.append(run(cells.edges, _edge_flow, 1, (a, b), (*reads, None), (AS_PLANES, None))[0])
    else:
        corners, by_side = cells.triangle_corners, added_to(layout.n_arcs // 2, *sides)
        pairs = planes(jax.lax.stop_gradient(state[1]), *sides)
        corrections = run(cells.triangles, _corrections, 2, corners, (pairs, records(sent, *sides)), by_side)
        on_edges, halves = run(
            cells.edges, _edge_flow, 1, (a, b), (*reads, records(corrections)), (AS_PLANES, AS_RECORDS)
        )
        formula = functools.partial(_triangle_flow, smooth=smooth)
        flows += [
            on_edges,
            run(cells.triangles, formula, 2, corners, (pairs, records(halves, *sides)), AS_PLANES),
        ]
    return tuple(slope for slope, _ in flows), tuple(decay for _, decay in flows)


def _sent(scheme: Scheme, rates: Rates, joint: Array) -> tuple[Array, Array]:
    """What each of an edge's arcs adds to its receiver's S, which the later loops need too."""
    return (_expected(scheme, rates, joint, [(0, 1), (1, 0)]),) * 2


def _node_flow(scheme: Scheme, rates: Rates, joint: Array, total: Array) -> Flow:
    return _master(
        scheme, rates._replace(spontaneous=tuple(r[None] for r in rates.spontaneous)), joint, total[None]
    )


def _edge_flow(
    scheme: Scheme, rates: Rates, joint: Array, totals: Array, sent: Array, corrections: Array | None
) -> tuple[Flow, Array | None]:
    """The flow, and S/2 + C. A corner adds up the latter over its two arcs, to get its S and both its C."""
    outside = (totals - sent[::-1])[..., None]
    if corrections is None:
        return _master(scheme, rates, joint, outside), None
    return _master(scheme, rates, joint, outside + corrections), 0.5 * totals[..., None] + corrections


# A triangle's arcs k → i in their order, each as (the third node, k, i).
_THIRD_FIRST = [
    (3 - k - i, k, i) for side in itertools.combinations(range(3), 2) for k, i in (side, side[::-1])
]


def _corrections(scheme: Scheme, rates: Rates, joint: Array, pairs: Array, sent: Array) -> Array:
    """The triangle's term of C on each of its arcs."""
    by_arc = jnp.unstack(jax.lax.collapse(sent, 0, 2))
    from_third = _stack([by_arc[arc_number(3, third, k)] for third, k, _ in _THIRD_FIRST])
    terms = _from_third(scheme, rates, joint, pairs) - from_third[..., None]
    return terms.reshape(3, 2, *terms.shape[1:])


def _triangle_flow(
    scheme: Scheme, rates: Rates, joint: Array, pairs: Array, halves: Array, smooth: bool
) -> Flow:
    parts = jnp.unstack(jax.lax.collapse(halves, 0, 2) - _from_third(scheme, rates, joint, pairs))
    first, second = (
        _stack([parts[arc_number(3, k, i)] for k, i in enumerate(others)])
        for others in ((1, 0, 0), (2, 2, 1))
    )
    outside = first[..., :, None] + second[..., None, :]
    if not smooth:
        return _master(scheme, rates, joint, jnp.where(outside < 0, 0, outside))
    # The cut at 0 makes the derivative jump, so here it fades out as the force nears 0. Below 0 it must be
    # gone: it would move probability that the solution does not, and so grow without bound.
    size = jnp.abs(first[..., :, None]) + jnp.abs(second[..., None, :])
    held, share = jax.lax.stop_gradient((outside, jnp.clip(ratio(outside, _RAMP * size), 0, 1)))
    return _master(scheme, rates, joint, jnp.maximum(held, 0) + share * (outside - held))


def _catching(scheme: Scheme) -> list[int]:
    """The compartments that an induced move leaves."""
    return sorted({source for source, _ in scheme.induced})


def _arc_rates(rates: Rates, n_members: int, arcs: Sequence[Sequence[int]], ndim: int) -> Array:
    """`beta` on each of these arcs (sender, receiver), along the first of `ndim` axes."""
    beta = jnp.unstack(jnp.broadcast_to(rates.beta, (*rates.beta.shape[:-1], 2)).ravel())
    return _along(jnp.stack([beta[arc_number(n_members, *arc[:2])] for arc in arcs]), 0, ndim)


def _from_third(scheme: Scheme, rates: Rates, joint: Array, pairs: Array) -> Array:
    """<l | x_k, x_i> for each arc k → i of a triangle. `pairs` holds the joints of its three sides."""
    by_arc = [ordered for side in jnp.unstack(pairs) for ordered in (side, side.T)]
    by_receiver = jnp.unstack(_stack(by_arc), axis=1)
    on_sides = _stack([by_receiver[c] for c in _catching(scheme)], axis=1)
    return _expected(scheme, rates, joint, _THIRD_FIRST, on_sides)


def _expected(
    scheme: Scheme,
    rates: Rates,
    joint: Array,
    orders: Sequence[tuple[int, ...]],
    on_sides: Array | None = None,
) -> Array:
    """For each order of the members: the force from the first on the second, given all but the first.

    `on_sides` is the probability that a triangle's sides give to each of those conditions.
    """
    arranged = _stack([joint.transpose(order) for order in orders], axis=1)
    by_receiver = jnp.unstack(arranged, axis=2)
    arranged = _stack([by_receiver[c] for c in _catching(scheme)], axis=2)
    # The stages of a step can leave small probabilities negative, and their ratio anywhere.
    by_sender = jnp.unstack(jnp.where(arranged < 0, -arranged, arranged))
    infectious, condition = infectiousness(scheme, rates, by_sender), sum(by_sender[1:], by_sender[0])
    if on_sides is None:
        chance = ratio(infectious, condition)
    else:
        disagree = (on_sides > _MOST_MISMATCH * condition) | (_MOST_MISMATCH * on_sides < condition)
        chance = damped_ratio(infectious, condition, _RARE * disagree.astype(joint.dtype))
    return _arc_rates(rates, joint.ndim, orders, joint.ndim) * chance


def _master(scheme: Scheme, rates: Rates, joint: Array, outside: Array) -> Flow:
    """The slope and the rate of leaving of each of a cluster's states, from the force on each member.

    Every array has a first axis over the members, and sees the joint with that member's axis in front.
    """
    members, compartments = range(joint.ndim), range(scheme.n_compartments)
    others = [[other for other in members if other != member] for member in members]
    infectivity = infectiousness(scheme, rates, list(np.eye(scheme.n_compartments, dtype=joint.dtype)))
    force = outside
    for place in range(joint.ndim - 1):
        beta = _arc_rates(rates, joint.ndim, [(others[k][place], k) for k in members], force.ndim)
        force += beta * _along(infectivity, 2 + place, force.ndim)
    felt = dict(zip(_catching(scheme), jnp.unstack(force, axis=1), strict=True))
    speeds = [f * felt[source] for (source, _), f in zip(scheme.induced, rates.susceptibility, strict=True)]
    speeds += [_along(rate, 0, joint.ndim) for rate in rates.spontaneous]

    shares = jnp.unstack(_stack([joint.transpose(k, *others[k]) for k in members]), axis=1)
    slope, decay = ([jnp.zeros_like(shares[0]) for _ in compartments] for _ in range(2))
    for (source, target), speed in zip(scheme.induced + scheme.spontaneous, speeds, strict=True):
        flux = speed * shares[source]
        slope[source], slope[target] = slope[source] - flux, slope[target] + flux
        decay[source] += speed

    def over_members(by_compartment: list[Array]) -> Array:
        by_member = jnp.unstack(_stack(by_compartment, axis=1))
        first, *rest = (jnp.moveaxis(part, 0, k) for k, part in enumerate(by_member))
        return sum(rest, first)

    return over_members(slope), over_members(decay)


def _stack(arrays: Sequence[Array], axis: int = 0) -> Array:
    """Where XLA runs the formulas on a CPU, it would work out a stack's parts anew for every use of it."""
    return stored(jnp.stack(arrays, axis))


def _along(vector: Array, axis: int, ndim: int) -> Array:
    return jnp.reshape(vector, [-1 if other == axis else 1 for other in range(ndim)])
