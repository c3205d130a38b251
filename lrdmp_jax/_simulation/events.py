"""The state of one run, and how its next event is drawn and applied."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, UInt

from lrdmp_jax._simulation.compiled import inlined, uniform
from lrdmp_jax._simulation.tables import IDLE, PUSH, Tables

PHANTOM = -1  # The target of a proposal that changes nothing.
_CACHE_LINES = 128


class State(NamedTuple):
    """Each node's compartment, and each group's members, which fill `members` from `first_member` on."""

    compartment: UInt[np.ndarray, " nodes"]
    members: UInt[np.ndarray, " slots"]
    slot: UInt[np.ndarray, " nodes"]
    size: UInt[np.ndarray, " groups"]
    rate_sums: Float[np.ndarray, " groups"]
    stream: UInt[np.ndarray, " 4"]


def private_zeros(shape: int | tuple[int, ...], dtype: Any) -> np.ndarray:
    """Zeros that share no cache line with another array, so that threads do not slow each other."""
    margin = _CACHE_LINES // np.dtype(dtype).itemsize
    return np.zeros(int(np.prod(shape)) + 2 * margin, dtype)[margin:-margin].reshape(shape)


def new_state(tables: Tables) -> State:
    """A state with every node in the first compartment and every group empty."""
    n_nodes, n_groups = tables.group.shape[1], tables.bound.shape[2]
    return State(
        compartment=private_zeros(n_nodes, np.uint16),
        members=private_zeros(int(tables.first_member.max()), np.uint32),
        slot=private_zeros(n_nodes, np.uint32),
        size=private_zeros(n_groups, np.uint32),
        rate_sums=private_zeros(n_groups, float),
        stream=private_zeros(4, np.uint64),
    )


@inlined
def empty_groups(state: State) -> None:
    for group in range(len(state.size)):
        state.size[group] = 0


@inlined
def place(tables: Tables, state: State, side: int, node: int, compartment: int) -> None:
    """Put a node that is in no group into a compartment, and into the group that goes with it."""
    state.compartment[node] = compartment
    group = tables.group[side, node, compartment]
    if group != IDLE:
        slot = tables.first_member[side, group] + state.size[group]
        state.members[slot] = node
        state.slot[node] = slot
        state.size[group] += 1


@inlined
def lift(tables: Tables, state: State, side: int, node: int) -> None:
    """Take a node out of its group."""
    group = tables.group[side, node, state.compartment[node]]
    if group != IDLE:
        state.size[group] -= 1
        last = state.members[tables.first_member[side, group] + state.size[group]]
        state.members[state.slot[node]] = last
        state.slot[last] = state.slot[node]


@inlined
def sum_rates(tables: Tables, state: State, period: int, side: int) -> float:
    """The total rate of proposals. Summing afresh from whole counts lets no rounding error build up."""
    total = 0.0
    for group in range(1, tables.n_groups[side]):
        total += state.size[group] * tables.bound[period, side, group]
        state.rate_sums[group] = total
    return total


@inlined
def propose(tables: Tables, state: State, period: int, side: int, total: float) -> tuple[int, int]:
    """Draw a node and its new compartment, or PHANTOM.

    One random point in the total rate picks a group, a member, a move or an arc, and the outcome: each
    choice hands on the point's position within the interval that it fell into.
    """
    point = uniform(state.stream) * total
    group = np.uint64(1)
    for other in range(1, tables.n_groups[side] - 1):
        group += np.uint64(point >= state.rate_sums[other])
    bound = tables.bound[period, side, group]
    point -= state.rate_sums[group - np.uint64(1)]
    rank = np.uint32(point / bound)
    if rank >= state.size[group]:
        return np.uint32(0), PHANTOM
    point = max(point - rank * bound, 0.0)
    node = state.members[tables.first_member[side, group] + rank]
    own = state.compartment[node]

    for move in range(tables.first_move[own], tables.first_move[own + np.uint16(1)]):
        rate = tables.rates[tables.rate_at[period, move] + tables.per_node[move] * node]
        if point < rate:
            return node, np.int64(tables.move_target[move])
        point -= rate

    eagerness = tables.eagerness[side, own]
    arc, fraction = _pick_arc(tables, period, side, node, point / eagerness)
    if fraction < 0:
        return node, PHANTOM
    neighbour = tables.neighbour[side, arc]
    sender, receiver = (node, neighbour) if side == PUSH else (neighbour, node)
    infectivity, source = tables.infectivity[state.compartment[sender]], state.compartment[receiver]
    for target in range(len(tables.infectivity)):
        if fraction * eagerness < infectivity * tables.induced_sums[source, target]:
            return receiver, target
    return node, PHANTOM


@inlined
def _pick_arc(tables: Tables, period: int, side: int, node: int, point: float) -> tuple[int, float]:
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


@inlined
def cheaper_side(tables: Tables, state: State, period: int, side: int, total: float) -> int:
    """Change sides if the other would propose clearly less often. This visits every node."""
    other, other_total = side ^ np.uint64(1), 0.0
    for node in range(len(state.compartment)):
        other_total += tables.bound[period, other, tables.group[other, node, state.compartment[node]]]
    if other_total > 0.8 * total:
        return side
    empty_groups(state)
    for node in range(len(state.compartment)):
        place(tables, state, other, np.uint32(node), state.compartment[node])
    return other


@inlined
def survey(tables: Tables, state: State, period: int) -> tuple[float, int, int]:
    """The total rate of real events, and one drawn from them. This visits every node and arc."""
    total, chosen, chosen_target = 0.0, 0, PHANTOM
    for node in range(len(state.compartment)):
        own = state.compartment[node]
        force, before = 0.0, 0.0
        for arc in range(tables.first_arc[1, node], tables.first_arc[1, node + 1]):
            beta = tables.beta[period]
            if len(tables.beta_sums):
                beta = tables.beta_sums[tables.beta_row[period], 1, arc] - before
                before = tables.beta_sums[tables.beta_row[period], 1, arc]
            force += beta * tables.infectivity[state.compartment[tables.neighbour[1, arc]]]
        before = 0.0
        for target in range(len(tables.infectivity)):
            rate = force * (tables.induced_sums[own, target] - before)
            before = tables.induced_sums[own, target]
            for move in range(tables.first_move[own], tables.first_move[own + 1]):
                if tables.move_target[move] == target:
                    rate += tables.rates[
                        tables.rate_at[period, move] + tables.per_node[move] * np.uint32(node)
                    ]
            total += rate
            if rate > 0 and uniform(state.stream) * total <= rate:
                chosen, chosen_target = node, target
    return total, np.uint32(chosen), chosen_target
