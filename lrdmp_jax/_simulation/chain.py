"""The Markov chain over joint states. A state's digits are its nodes' compartments, in order."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Shaped

from lrdmp_jax._simulation.process import Leg, Process

if TYPE_CHECKING:
    from scipy.sparse import csr_array

Vector = Float[np.ndarray, " states"]

_MOST_WORK = 2e12  # Multiplications, each of which takes a nanosecond or two.
_STEP_OVERHEAD = 1e4  # What a step costs however small the chain is, in multiplications.
_MOST_MEAN_STEPS = 500.0  # Beyond about 700, exp(-mean) underflows.


def by_node(
    values: Shaped[np.ndarray, " states"], node: int, n_compartments: int
) -> Shaped[np.ndarray, "before compartments after"]:
    """A view whose middle axis is one node's compartment."""
    return values.reshape(n_compartments**node, n_compartments, -1)


class Chain:
    """Evolves vectors by uniformisation: a Poisson number of steps of a chain in discrete time.

    All terms are positive, so even the tiny probability of a late survivor keeps its relative accuracy,
    which it would lose in `scipy.sparse.linalg.expm_multiply`.
    """

    def __init__(self, process: Process) -> None:
        self._process = process
        self._n_nodes, self._n_compartments = process.start.shape
        self._n_states = self._n_compartments**self._n_nodes
        self._moves = sorted(
            {(move.source, move.target) for move in process.model.induced}
            | {(move.source, move.target) for move, _ in process.spontaneous}
        )
        self._held: dict[int, tuple[csr_array, Vector, float]] = {}

    def check_work(self, legs: Sequence[Leg]) -> None:
        """Refuse to cover these legs if that would take hours."""
        process, steps = self._process, 0.0
        for period, duration, _, _ in legs:
            with np.errstate(over="ignore"):
                highest = (
                    process.highest_factor
                    * np.broadcast_to(process.beta.during(period), process.senders.shape).sum()
                    / 2
                )
                highest += sum(rate.during(period).mean() * self._n_nodes for _, rate in process.spontaneous)
                steps += highest * duration if duration else 0.0
        cost = self._n_states * self._n_nodes * len(self._moves) / self._n_compartments + _STEP_OVERHEAD
        if not steps <= _MOST_WORK / cost:
            raise ValueError(
                f"The exact chain would take about {steps:.0e} steps over {self._n_states:,} states: end ts "
                "earlier, lower the highest rates, or use simulate."
            )

    def evolve(self, vector: Vector, period: int, duration: float, *, backward: bool = False) -> Vector:
        """Carry a distribution forward in time, or the expectation of a function of the state backward."""
        if duration == 0:
            return vector
        if period not in self._held:
            self._held.clear()
            self._held[period] = self._step(period)
        jumps, stay, pace = self._held[period]
        matrix = jumps if backward else jumps.T
        n_pieces = math.ceil(pace * duration / _MOST_MEAN_STEPS)
        for _ in range(n_pieces):
            power, vector = vector, np.zeros_like(vector)
            for weight in _poisson_weights(pace * duration / n_pieces):
                vector += weight * power
                power = matrix @ power + stay * power
        return vector

    def _step(self, period: int) -> tuple["csr_array", Vector, float]:
        """One step's probabilities of each jump and of staying put, and the rate at which steps come."""
        from scipy.sparse import csr_array

        size = self._n_compartments
        states = np.arange(self._n_states, dtype=np.int32)
        counts = np.zeros(self._n_states, np.int32)
        for node in range(self._n_nodes):
            for source, _ in self._moves:
                by_node(counts, node, size)[:, source] += 1
        first = np.append(np.int32(0), counts.cumsum(dtype=np.int32))
        rates, targets, free = np.zeros(first[-1]), np.zeros(first[-1], np.int32), first[:-1].copy()
        leaving = np.zeros(self._n_states)
        for node in range(self._n_nodes):
            for source, target, rate in self._node_rates(node, period):
                slots = by_node(free, node, size)[:, source]
                rates[slots], targets[slots] = rate, by_node(states, node, size)[:, target]
                slots += 1
                by_node(leaving, node, size)[:, source] += rate
        pace = float(leaving.max())
        rates /= pace or 1.0
        jumps = csr_array((rates, targets, first), shape=(self._n_states,) * 2)
        return jumps, 1 - leaving / (pace or 1.0), pace

    def _node_rates(
        self, node: int, period: int
    ) -> Iterator[tuple[int, int, Float[np.ndarray, "before after"]]]:
        """Each of a node's moves, with its rate for every state of the other nodes."""
        process, entering = self._process, self._process.receivers == node
        betas = np.broadcast_to(process.beta.during(period), entering.shape)[entering]
        force = np.zeros(1)
        for beta in np.delete(np.bincount(process.senders[entering], betas, self._n_nodes), node)[::-1]:
            force = np.add.outer(beta * process.infectivity, force).ravel()
        for source, target in self._moves:
            rate = process.induced[source, target] * force.reshape(self._n_compartments**node, -1)
            for move, levels in process.spontaneous:
                if (move.source, move.target) == (source, target):
                    rate += np.broadcast_to(levels.during(period), self._n_nodes)[node]
            yield source, target, rate


def _poisson_weights(mean: float) -> Iterator[float]:
    weight, count = math.exp(-mean), 0
    while count <= mean or weight > 1e-18:
        yield weight
        count += 1
        weight *= mean / count
