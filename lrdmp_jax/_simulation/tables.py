"""The read-only tables from which events are drawn.

Contacts are proposed along arcs, from one of two sides: infectious nodes PUSH along the arcs that leave
them, or susceptible nodes PULL along those that enter them. Either way a node's rate of proposals depends
on its own compartment alone, so an event touches no neighbour. Nodes whose rates are within a factor of
two share a group, in which all propose at the group's highest rate and the excess is discarded.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt

from lrdmp_jax._simulation.process import Process

PUSH, PULL = 0, 1
IDLE = 0  # The group of nodes that never propose anything.
_MOST_GROUPS = 48  # Schedules split groups only up to here, because each event scans them all.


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
    group: UInt[np.ndarray, "sides nodes compartments"]
    n_groups: Int[np.ndarray, " sides"]
    first_member: UInt[np.ndarray, "sides groups+1"]
    bound: Float[np.ndarray, "periods sides groups"]


def build_tables(process: Process) -> Tables:
    """Lay out a process for the kernels."""
    n_nodes, n_compartments = process.start.shape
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
    groups, bounds = zip(*(_group(process, owners[s], eagerness[s]) for s in (PUSH, PULL)), strict=True)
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
        group=np.stack(groups).astype(np.uint16),
        n_groups=n_groups,
        first_member=np.stack([_offsets(capacity) for capacity in capacities]),
        bound=np.stack([np.pad(bound, ((0, 0), (0, width - bound.shape[1]))) for bound in bounds], axis=1),
    )


def _offsets(sizes: Int[np.ndarray, " parts"] | list[int]) -> UInt[np.ndarray, " parts+1"]:
    return np.append(0, np.cumsum(sizes)).astype(np.uint32)


def _running_sums(
    values: Float[np.ndarray, "levels arcs"], first_arc: UInt[np.ndarray, " nodes+1"]
) -> Float[np.ndarray, "levels arcs"]:
    """Sum within each node: differences of one long sum would lose small rates that follow large ones."""
    degrees = np.diff(first_arc)
    for degree in np.unique(degrees):
        arcs = first_arc[:-1][degrees == degree, None] + np.arange(int(degree))
        values[:, arcs] = values[:, arcs].cumsum(axis=-1)
    return values


def _proposal_rates(
    process: Process, owners: Int[np.ndarray, " arcs"], eagerness: Float[np.ndarray, " compartments"]
) -> Iterator[Float[np.ndarray, " nodes*compartments"]]:
    """For each period, the rate at which each node would propose events in each compartment."""
    n_nodes = len(process.start)
    degrees = np.bincount(owners, minlength=n_nodes)
    for period in range(len(process.ends)):
        beta = process.beta.during(period)
        with np.errstate(over="ignore", invalid="ignore"):
            strengths = beta * degrees if len(beta) == 1 else np.bincount(owners, beta, n_nodes)
            rates = np.outer(strengths, eagerness)
            for move, rate in process.spontaneous:
                rates[:, move.source] += rate.during(period)
            if not np.isfinite(2 * rates.sum()):
                raise ValueError("The rates are so large that their sum overflows: use a shorter time unit.")
        yield rates.ravel()


def _group(
    process: Process, owners: Int[np.ndarray, " arcs"], eagerness: Float[np.ndarray, " compartments"]
) -> tuple[Int[np.ndarray, "nodes compartments"], Float[np.ndarray, "periods groups"]]:
    """Put each node, in each compartment, into a group, and find each group's highest rate in each period."""
    highest = np.zeros(process.start.size)
    for rates in _proposal_rates(process, owners, eagerness):
        np.maximum(highest, rates, out=highest)
    group = _split(np.zeros(len(highest), int), highest)
    if len(process.ends) > 1:
        for rates in _proposal_rates(process, owners, eagerness):
            if (finer := _split(group, rates)).max() < _MOST_GROUPS:
                group = finer
    bound = np.zeros((len(process.ends), group.max() + 1))
    for period, rates in enumerate(_proposal_rates(process, owners, eagerness)):
        np.maximum.at(bound[period], group, rates)
    return group.reshape(process.start.shape), bound


def _split(group: Int[np.ndarray, " items"], rates: Float[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """Split groups by octave of rate. Idle items whose rate is zero stay idle."""
    octave, positive = np.zeros_like(group), rates > 0
    if positive.any():
        logarithms = np.log2(rates[positive])
        octave[positive] = 1 + (logarithms - logarithms.min()).astype(int)
    key = group * (octave.max() + 1) + octave
    taken = np.bincount(key) > 0
    taken[IDLE] = True
    return (np.cumsum(taken) - 1)[key]
