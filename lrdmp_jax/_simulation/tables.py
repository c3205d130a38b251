"""The read-only tables from which events are drawn.

Contacts are proposed along arcs, from one of two sides: infectious nodes PUSH along the arcs that leave
them, or susceptible nodes PULL along those that enter them. Either way a node's rate of proposals depends
on its own compartment alone, so an event touches no neighbour. Nodes whose rates are within a factor of
two share a group, in which all propose at the group's highest rate and the excess is discarded.

Fast arcs would swamp either side. They propose for themselves, and only while they can transmit.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt

from lrdmp_jax._simulation.grouping import IDLE, fast_arcs, group_proposers
from lrdmp_jax._simulation.process import Process

PUSH, PULL = 0, 1


class Tables(NamedTuple):
    """A `Process`, laid out for the kernels. Unsigned indices spare numba its test for negative ones."""

    first_arc: UInt[np.ndarray, "sides nodes+1"]
    neighbour: UInt[np.ndarray, "sides arcs"]
    # A scalar beta is `beta[period]`, and leaves `beta_sums` empty. Otherwise `beta_sums` holds running
    # sums over each node's arcs.
    beta: Float[np.ndarray, " periods"]
    beta_row: UInt[np.ndarray, " periods"]
    beta_sums: Float[np.ndarray, "levels sides arcs"]
    # The factor on beta at which a node proposes contacts: the most that any neighbour could accept.
    eagerness: Float[np.ndarray, "sides compartments"]
    infectivity: Float[np.ndarray, " compartments"]
    induced_sums: Float[np.ndarray, "compartments compartments"]
    # Spontaneous moves, sorted by source. A rate is `rates[rate_at[period, move] + per_node[move] * node]`.
    first_move: UInt[np.ndarray, " compartments+1"]
    move_target: UInt[np.ndarray, " moves"]
    per_node: UInt[np.ndarray, " moves"]
    rate_at: UInt[np.ndarray, "periods moves"]
    rates: Float[np.ndarray, " values"]
    # `fast_arcs` lists each node's fast arcs, both those that leave it and those that enter it.
    first_fast: UInt[np.ndarray, " nodes+1"]
    fast_arcs: UInt[np.ndarray, " 2*fast"]
    fast_ends: UInt[np.ndarray, "fast 2"]
    fast_beta: Float[np.ndarray, "levels fast"]
    group: UInt[np.ndarray, "sides proposers compartments"]
    n_groups: UInt[np.ndarray, " sides"]
    first_member: UInt[np.ndarray, "sides groups+1"]
    bound: Float[np.ndarray, "periods sides groups"]


def build_tables(process: Process) -> Tables:
    """Lay out a process for the kernels."""
    n_nodes, n_compartments = process.start.shape
    is_fast = fast_arcs(process)
    process, fast = process.along(~is_fast), process.along(is_fast)
    fast_ends = np.stack([fast.senders, fast.receivers], axis=1)
    owners = (process.senders, process.receivers)
    orders = [np.argsort(owner, kind="stable") for owner in owners]
    first_arc = np.stack([_offsets(np.bincount(owner, minlength=n_nodes)) for owner in owners])
    beta_sums = np.zeros((0, 2, 0))
    if process.beta.values.shape[1] > 1:
        sums = [_running_sums(process.beta.values[:, orders[s]], first_arc[s]) for s in (PUSH, PULL)]
        beta_sums = np.ascontiguousarray(np.stack(sums, axis=1))

    induced_sums = process.induced.cumsum(axis=1)
    susceptibility = induced_sums[:, -1]
    eagerness = np.stack(
        [process.infectivity * susceptibility.max(), susceptibility * process.infectivity.max()]
    )
    groups, bounds = zip(
        *(group_proposers(process, fast, owners[s], eagerness[s]) for s in (PUSH, PULL)), strict=True
    )
    n_groups = np.array([bound.shape[1] for bound in bounds], np.int64)
    width = n_groups.max()
    capacities = [
        np.bincount(group.ravel(), minlength=width) * (np.arange(width) != IDLE) for group in groups
    ]

    moves = sorted(process.spontaneous, key=lambda pair: pair[0].source)
    first_rate = _offsets([rate.values.size for _, rate in moves])
    rate_at = np.zeros((len(process.ends), len(moves)), np.uint64)
    for position, (_, rate) in enumerate(moves):
        rate_at[:, position] = first_rate[position] + rate.row * rate.values.shape[1]
    return Tables(
        first_arc=first_arc,
        neighbour=np.stack([process.receivers[orders[PUSH]], process.senders[orders[PULL]]]).astype(
            np.uint32
        ),
        beta=process.beta.values.max(axis=1, initial=0)[process.beta.row],
        beta_row=process.beta.row.astype(np.uint32),
        beta_sums=beta_sums,
        eagerness=eagerness,
        infectivity=process.infectivity,
        induced_sums=induced_sums,
        first_move=_offsets([sum(move.source == c for move, _ in moves) for c in range(n_compartments)]),
        move_target=np.array([move.target for move, _ in moves], np.uint32),
        per_node=np.array([rate.values.shape[1] > 1 for _, rate in moves], np.uint32),
        rate_at=rate_at,
        rates=np.concatenate([np.zeros(0), *(rate.values.ravel() for _, rate in moves)]),
        first_fast=_offsets(np.bincount(fast_ends.ravel(), minlength=n_nodes)),
        fast_arcs=(np.argsort(fast_ends.ravel(), kind="stable") // 2).astype(np.uint32),
        fast_ends=fast_ends.astype(np.uint32),
        fast_beta=np.ascontiguousarray(fast.beta.values * np.ones((1, len(fast_ends)))),
        group=np.stack(groups).astype(np.uint16),
        n_groups=n_groups.astype(np.uint64),
        first_member=np.stack([_offsets(capacity) for capacity in capacities]),
        bound=np.stack([np.pad(bound, ((0, 0), (0, width - bound.shape[1]))) for bound in bounds], axis=1),
    )


def _offsets(sizes: Int[np.ndarray, " parts"] | list[int]) -> UInt[np.ndarray, " parts+1"]:
    return np.append(0, np.cumsum(sizes)).astype(np.uint32)


def _running_sums(
    values: Float[np.ndarray, "levels arcs"], first_arc: UInt[np.ndarray, " nodes+1"]
) -> Float[np.ndarray, "levels arcs"]:
    """Running sums that start again at each node. One long sum would round small rates away."""
    degrees = np.diff(first_arc)
    for degree in np.unique(degrees):
        arcs = first_arc[:-1][degrees == degree, None] + np.arange(int(degree))
        values[:, arcs] = values[:, arcs].cumsum(axis=-1)
    return values
