"""Draw the start of a run, and undo the run afterwards, without visiting the nodes that it never reached."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, UInt

from lrdmp_jax._simulation.compiled import Index, inlined, uniform
from lrdmp_jax._simulation.events import State
from lrdmp_jax._simulation.grouping import IDLE
from lrdmp_jax._simulation.process import Process
from lrdmp_jax._simulation.tables import PUSH, Tables


class Starts(NamedTuple):
    """The nodes that may start outside the first compartment, or leave it by themselves.

    Attributes:
        sums: The running sums of each one's starting probabilities.
    """

    nodes: UInt[np.ndarray, " starters"]
    sums: Float[np.ndarray, "starters compartments"]


def list_starts(process: Process, tables: Tables) -> Starts:
    restless = tables.group[PUSH, : len(process.start), 0] != IDLE
    nodes = np.flatnonzero(process.start[:, 1:].any(axis=1) | restless)
    sums = process.start[nodes].cumsum(axis=1)
    return Starts(nodes.astype(np.uint32), sums / sums[:, -1:])


@inlined
def draw_start(starts: Starts, state: State, position: Index) -> Index:
    """The compartment in which one of the listed nodes starts."""
    point, drawn = uniform(state.stream), 0
    for compartment in range(starts.sums.shape[1] - 1):
        drawn += point >= starts.sums[position, compartment]
    return np.uint16(drawn)


@inlined
def clear(tables: Tables, state: State, moved: UInt[np.ndarray, " nodes"], n_moved: Index) -> None:
    """Return the moved nodes and their fast arcs to compartment 0. A full list stands for every node."""
    n_nodes = len(tables.first_fast) - 1
    if n_moved == n_nodes:
        for proposer in range(len(state.compartment)):
            state.compartment[proposer] = 0
        return
    for position in range(n_moved):
        node = moved[position]
        state.compartment[node] = 0
        for index in range(tables.first_fast[node], tables.first_fast[node + 1]):
            state.compartment[n_nodes + tables.fast_arcs[index]] = 0
