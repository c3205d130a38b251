"""The SIS epidemic that is not allowed to die: it restarts from a state drawn from its own history."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt

from lrdmp_jax._arguments.graphs import HostGraph
from lrdmp_jax._models import SIS
from lrdmp_jax._simulation.compiled import inlined, kernel, open_stream, uniform
from lrdmp_jax._simulation.events import (
    PHANTOM,
    State,
    lift,
    new_state,
    place,
    propose,
    sum_rates,
)
from lrdmp_jax._simulation.process import describe_process
from lrdmp_jax._simulation.tables import PUSH, Tables, build_tables
from lrdmp_jax._simulation.threads import Stop

_BLOCKS = 16
_RELAXING_BLOCKS = 4
_HISTORY_STATES = 1024
_HISTORY_NODES = 2**25
# The history reaches back over about this share of the time so far. It thus forgets the start, and yet
# grows long beside any time over which the epidemic is correlated.
_HISTORY_SPAN = 0.2
_FIRST_MEMORY = 5.0  # In recovery times. No earlier state enters the history.
_SHORTEST_GAP = 0.25


class Measurement(NamedTuple):
    """The integrals over time of 1, n and n², with n the number infected, in successive blocks."""

    beta: float
    blocks: Float[np.ndarray, "blocks 3"]

    @property
    def mean_infected(self) -> float:
        time, infected, _ = self.blocks.sum(axis=0)
        return float(infected / time)

    @property
    def susceptibility(self) -> float:
        return float(_susceptibility(self.blocks.sum(axis=0)))

    @property
    def error(self) -> float:
        """The standard error of `susceptibility`, from leaving out one block at a time."""
        others = _susceptibility(self.blocks.sum(axis=0) - self.blocks)
        return float(np.sqrt((len(others) - 1) * others.var()))


def _susceptibility(integrals: Float[np.ndarray, "... 3"]) -> Float[np.ndarray, "..."]:
    time, infected, squares = np.moveaxis(integrals, -1, 0)
    return squares / infected - infected / time


class History(NamedTuple):
    """Earlier states, each as the first `length` entries of a row of `infected`."""

    infected: UInt[np.ndarray, "states nodes"]
    length: Int[np.ndarray, " states"]


def measure(
    graph: HostGraph, beta: float, events: int, key: UInt[np.ndarray, " 3"], stream: int, stop: Stop
) -> Measurement:
    """Relax from all infected, and then average, for this many events in all."""
    tables = build_tables(describe_process(graph, SIS(beta, 1.0), 1.0, [0.0], None))
    n_states = int(np.clip(_HISTORY_NODES // graph.n_nodes, 64, _HISTORY_STATES))
    history = History(np.empty((n_states, graph.n_nodes), np.uint32), np.zeros(n_states, np.int64))
    blocks = np.zeros((_RELAXING_BLOCKS + _BLOCKS, 3))
    _integrate(tables, new_state(tables), history, blocks, events // len(blocks), key, stream, stop)
    return Measurement(beta, blocks[_RELAXING_BLOCKS:])


@kernel
def _integrate(
    tables: Tables,
    state: State,
    history: History,
    blocks: Float[np.ndarray, "blocks 3"],
    events_per_block: int,
    key: UInt[np.ndarray, " 3"],
    stream: int,
    stop: Stop,
) -> None:
    period, side = np.uint64(0), np.uint64(PUSH)
    open_stream(state.stream, key, stream)
    n_infected, n_states, n_stored = len(state.compartment), len(history.length), 0
    for node in range(n_infected):
        place(tables, state, side, np.uint32(node), np.uint16(1))
    now, next_memory = 0.0, _FIRST_MEMORY
    for block in range(len(blocks)):
        began, infected, squares = now, 0.0, 0.0
        for _ in range(events_per_block):
            if stop[0]:
                return
            total = sum_rates(tables, state, period, side)
            # The mean wait serves for an average over time, with less noise than a random one.
            wait = 1 / total
            node, target, _ = propose(tables, state, period, side, total)
            waits = 1
            while target == PHANTOM:
                node, target, _ = propose(tables, state, period, side, total)
                waits += 1
            wait *= waits
            now += wait
            infected += wait * n_infected
            squares += wait * n_infected * n_infected
            while now >= next_memory:
                row = n_stored if n_stored < n_states else int(uniform(state.stream) * n_states)
                _remember(tables, state, history, row)
                n_stored = min(n_stored + 1, n_states)
                next_memory += max(_SHORTEST_GAP, next_memory * _HISTORY_SPAN / n_states)
            if target == 0 and n_infected == 1:
                if n_stored:
                    lift(tables, state, side, node)
                    state.compartment[node] = 0
                    n_infected = _recall(tables, state, history, int(uniform(state.stream) * n_stored))
            else:
                lift(tables, state, side, node)
                place(tables, state, side, node, np.uint16(target))
                n_infected += 2 * target - 1
        blocks[block, 0], blocks[block, 1], blocks[block, 2] = now - began, infected, squares


@inlined
def _remember(tables: Tables, state: State, history: History, row: int) -> None:
    length = 0
    for group in range(np.uint64(1), tables.n_groups[PUSH]):
        for rank in range(state.size[group]):
            history.infected[row, length] = state.members[tables.first_member[PUSH, group] + rank]
            length += 1
    history.length[row] = length


@inlined
def _recall(tables: Tables, state: State, history: History, row: int) -> int:
    for position in range(history.length[row]):
        place(tables, state, np.uint64(PUSH), history.infected[row, position], np.uint16(1))
    return history.length[row]
