"""Whole-number sums over runs. Their total is the same however the runs are shared among threads."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from lrdmp_jax._simulation.compiled import Index, inlined
from lrdmp_jax._simulation.events import private_zeros
from lrdmp_jax._simulation.process import Process

# Rows of `Tally.sums`. The squared number of infectious nodes takes two, so that it cannot overflow.
ALIVE, SQUARES_HIGH, SQUARES_LOW = range(3)
LOW_BITS = 31


class Tally(NamedTuple):
    """One thread's sums over its runs, and its scratch space.

    `changes[k]` holds the net arrivals in each compartment between times `k - 1` and `k`, so that looking
    at a run costs nothing per node. `moved` lists the nodes to reset after a run, unless they are too many.
    `infections` is counted like `changes`, and is empty unless the incidence is wanted.
    """

    changes: Int[np.ndarray, "times nodes compartments"]
    infections: Int[np.ndarray, "times nodes"]
    sums: Int[np.ndarray, "3 times"]
    events: Int[np.ndarray, " 1"]
    progress: Float[np.ndarray, " 1"]
    population: Int[np.ndarray, " compartments"]
    moved: UInt[np.ndarray, " nodes+1"]
    n_moved: Int[np.ndarray, " 1"]
    earlier: UInt[np.ndarray, " nodes"]


def tally_bytes(process: Process, incidence: bool) -> int:
    n_nodes, n_compartments = process.start.shape
    return len(process.ts) * n_nodes * (4 * n_compartments + 8 * incidence)


def new_tally(process: Process, incidence: bool) -> Tally:
    n_nodes, n_compartments = process.start.shape
    return Tally(
        changes=private_zeros((len(process.ts), n_nodes, n_compartments), np.int32),
        infections=private_zeros((len(process.ts) * incidence, n_nodes), np.int64),
        sums=private_zeros((3, len(process.ts)), np.int64),
        events=private_zeros(1, np.int64),
        progress=private_zeros(1, float),
        population=private_zeros(n_compartments, np.int64),
        moved=private_zeros(n_nodes + 1, np.uint32),
        n_moved=private_zeros(1, np.int64),
        earlier=private_zeros(n_nodes, np.uint16),
    )


@inlined
def note_move(tally: Tally, look: Index, node: Index, source: Index, target: Index, weight: Index) -> None:
    tally.changes[look, node, source] -= weight
    tally.changes[look, node, target] += weight
    tally.population[source] -= 1
    tally.population[target] += 1
    tally.moved[np.uint64(tally.n_moved[0])] = node
    tally.n_moved[0] = min(tally.n_moved[0] + 1, len(tally.earlier))


@inlined
def note_differences(
    tally: Tally, look: Index, compartment: UInt[np.ndarray, " proposers"], weight: Index
) -> None:
    """Note every node's move from its `earlier` compartment, without a branch for those that stayed."""
    for node in range(len(tally.earlier)):
        tally.changes[look, node, tally.earlier[node]] -= weight
        tally.changes[look, node, compartment[node]] += weight
    for counted in range(len(tally.population)):
        members = 0
        for node in range(len(tally.earlier)):
            members += compartment[node] == counted
        tally.population[counted] = members
    tally.n_moved[0] = len(tally.earlier)


@inlined
def note_look(
    tally: Tally,
    look: Index,
    infectious: Bool[np.ndarray, " compartments"],
    carrying: Bool[np.ndarray, " compartments"],
    weight: Index,
) -> None:
    square = count(tally, infectious) ** 2
    tally.sums[SQUARES_HIGH, look] += weight * (square >> LOW_BITS)
    tally.sums[SQUARES_LOW, look] += weight * (square & (2**LOW_BITS - 1))
    tally.sums[ALIVE, look] += weight > 0 and count(tally, carrying) > 0


@inlined
def count(tally: Tally, chosen: Bool[np.ndarray, " compartments"]) -> int:
    """The number of nodes now in the chosen compartments."""
    members = 0
    for compartment in range(len(chosen)):
        members += chosen[compartment] * tally.population[compartment]
    return members
