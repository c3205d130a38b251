"""The state of one run, and how its next event is drawn and applied."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, UInt

from lrdmp_jax._simulation.compiled import Index, inlined, uniform
from lrdmp_jax._simulation.grouping import IDLE
from lrdmp_jax._simulation.tables import PULL, PUSH, Tables

# A phantom event is a proposal that changes nothing, such as a contact with an immune node.
PHANTOM = -1
_CACHE_LINE_BYTES = 128


class State(NamedTuple):
    """Each proposer's compartment, and each group's members, which fill `members` from `first_member` on."""

    compartment: UInt[np.ndarray, " proposers"]
    members: UInt[np.ndarray, " slots"]
    slot: UInt[np.ndarray, " proposers"]
    size: UInt[np.ndarray, " groups"]
    rate_sums: Float[np.ndarray, " groups"]
    stream: UInt[np.ndarray, " 4"]
    batch: UInt[np.ndarray, " firings"]


def private_zeros(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that share no cache line with another array, so that threads do not slow each other."""
    margin = _CACHE_LINE_BYTES // np.dtype(dtype).itemsize
    return np.zeros(int(np.prod(shape)) + 2 * margin, dtype)[margin:-margin].reshape(shape)


def new_state(tables: Tables) -> State:
    """A state with every node in the first compartment and every group empty."""
    n_proposers, n_groups = tables.group.shape[1], tables.bound.shape[2]
    return State(
        compartment=private_zeros(n_proposers, np.uint16),
        members=private_zeros(int(tables.first_member.max()), np.uint32),
        slot=private_zeros(n_proposers, np.uint32),
        size=private_zeros(n_groups, np.uint32),
        rate_sums=private_zeros(n_groups, float),
        stream=private_zeros(4, np.uint64),
        batch=private_zeros(256, np.uint64),
    )


@inlined
def empty_groups(state: State) -> None:
    for group in range(len(state.size)):
        state.size[group] = 0


@inlined
def place(tables: Tables, state: State, side: Index, node: Index, compartment: Index) -> None:
    """Put a node that is in no group into a compartment, and into the group that goes with it."""
    state.compartment[node] = compartment
    group = tables.group[side, node, compartment]
    if group != IDLE:
        slot = tables.first_member[side, group] + state.size[group]
        state.members[slot] = node
        state.slot[node] = slot
        state.size[group] += 1


@inlined
def lift(tables: Tables, state: State, side: Index, node: Index) -> None:
    """Take a node out of its group."""
    group = tables.group[side, node, state.compartment[node]]
    if group != IDLE:
        state.size[group] -= 1
        last = state.members[tables.first_member[side, group] + state.size[group]]
        state.members[state.slot[node]] = last
        state.slot[last] = state.slot[node]


@inlined
def can_transmit(tables: Tables, state: State, arc: Index) -> Index:
    """1 if a fast arc leads from an infectious node to a susceptible one, and else 0."""
    sending, receiving = (
        state.compartment[tables.fast_ends[arc, 0]],
        state.compartment[tables.fast_ends[arc, 1]],
    )
    return np.uint16((tables.eagerness[PUSH, sending] > 0) & (tables.eagerness[PULL, receiving] > 0))


@inlined
def update_fast_arcs(tables: Tables, state: State, side: Index, node: Index) -> None:
    """Switch a node's fast arcs on or off after it has moved."""
    if len(tables.fast_arcs) == 0:
        return
    for position in range(tables.first_fast[node], tables.first_fast[node + np.uint32(1)]):
        arc = tables.fast_arcs[position]
        proposer, active = np.uint32(len(tables.first_fast) - 1 + arc), can_transmit(tables, state, arc)
        if state.compartment[proposer] != active:
            lift(tables, state, side, proposer)
            place(tables, state, side, proposer, active)


@inlined
def sum_rates(tables: Tables, state: State, period: Index, side: Index) -> float:
    """The total rate of proposals. Summing afresh from whole counts lets no rounding error build up."""
    total, bounds = 0.0, tables.bound[period, side]
    for group in range(np.uint64(1), tables.n_groups[side]):
        total += state.size[group] * bounds[group]
        state.rate_sums[group] = total
    return total


@inlined
def propose(
    tables: Tables, state: State, period: Index, side: Index, total: float
) -> tuple[Index, Index, Index]:
    """Draw a node, its new compartment or PHANTOM, and the node that causes the move, which may be itself.

    One random point in the total rate picks a group, a member, a move or an arc, and the outcome: each
    choice hands on the point's position within the interval that it fell into.
    """
    point = uniform(state.stream) * total
    group, choices = np.uint64(1), tables.n_groups[side] - np.uint64(1)
    while choices > 1:
        half = choices >> np.uint64(1)
        group += half * np.uint64(point >= state.rate_sums[group + half - np.uint64(1)])
        choices -= half
    bound = tables.bound[period, side, group]
    point -= state.rate_sums[group - np.uint64(1)]
    rank = np.uint32(point / bound)
    if rank >= state.size[group]:
        return np.uint32(0), PHANTOM, np.uint32(0)
    point = max(point - rank * bound, 0.0)
    node = state.members[tables.first_member[side, group] + rank]
    if node >= len(tables.first_fast) - 1:
        fast = np.uint64(node - len(tables.first_fast) + 1)
        point /= tables.fast_beta[tables.beta_row[period], fast]
        return _contact(tables, state, tables.fast_ends[fast, 0], tables.fast_ends[fast, 1], point)

    own = state.compartment[node]
    for move in range(tables.first_move[own], tables.first_move[own + np.uint16(1)]):
        rate = tables.rates[tables.rate_at[period, move] + tables.per_node[move] * node]
        if point < rate:
            return node, np.int64(tables.move_target[move]), node
        point -= rate

    eagerness = tables.eagerness[side, own]
    arc, fraction = _pick_arc(tables, period, side, node, point / eagerness)
    if fraction < 0:
        return node, PHANTOM, node
    neighbour = tables.neighbour[side, arc]
    sender, receiver = (node, neighbour) if side == PUSH else (neighbour, node)
    return _contact(tables, state, sender, receiver, fraction * eagerness)


@inlined
def _contact(
    tables: Tables, state: State, sender: Index, receiver: Index, point: float
) -> tuple[Index, Index, Index]:
    """The outcome of a contact, at this point of the factor on beta."""
    infectivity, source = tables.infectivity[state.compartment[sender]], state.compartment[receiver]
    for target in range(len(tables.infectivity)):
        if point < infectivity * tables.induced_sums[source, target]:
            return receiver, target, sender
    return receiver, PHANTOM, sender


@inlined
def _pick_arc(tables: Tables, period: Index, side: Index, node: Index, point: float) -> tuple[Index, float]:
    """The arc at this point of the node's summed beta and how far into it, which is -1 past the last."""
    first, end = (
        np.uint64(tables.first_arc[side, node]),
        np.uint64(tables.first_arc[side, node + np.uint32(1)]),
    )
    if len(tables.beta_sums) == 0:
        point /= tables.beta[period]
        if not point < np.int64(end - first):
            return first, -1.0
        return first + np.uint32(point), point - np.uint32(point)
    row, low, high = tables.beta_row[period], first, end
    while low < high:
        middle = (low + high) >> np.uint64(1)
        if point < tables.beta_sums[row, side, middle]:
            high = middle
        else:
            low = middle + np.uint64(1)
    if low == end:
        return first, -1.0
    before = tables.beta_sums[row, side, low - np.uint64(1)] if low > first else 0.0
    return low, (point - before) / (tables.beta_sums[row, side, low] - before)
