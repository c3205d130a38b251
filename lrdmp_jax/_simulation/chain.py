"""The Markov chain over joint states. A state's digits are its nodes' compartments, in order."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Shaped

from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._simulation.compiled import kernel
from lrdmp_jax._simulation.process import Leg, Process

Vector = Float[np.ndarray, " states"]

_MOST_WORK = 2e12  # Multiplications, each of which takes a nanosecond or two.
_STEP_OVERHEAD = 1e4  # What a step costs however small the chain is, in multiplications.
_VECTORS_HELD = 8
_MOST_MEAN_STEPS = 500.0  # Beyond about 700, exp(-mean) underflows.


def by_node(
    values: Shaped[np.ndarray, " states"], node: int, n_compartments: int
) -> Shaped[np.ndarray, "before compartments after"]:
    """A view whose middle axis is one node's compartment."""
    return values.reshape(n_compartments**node, n_compartments, -1)


class _Step(NamedTuple):
    """One step's probability of each jump, for every state of the other nodes, and of staying put."""

    moves: Int[np.ndarray, "moves 2"]
    jump: Float[np.ndarray, "nodes moves others"]
    stay: Vector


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
        check_fits(
            8 * self._n_states * (self._n_nodes * len(self._moves) / self._n_compartments + _VECTORS_HELD),
            f"The exact chain over {self._n_states:,} states",
            "use simulate",
        )
        self._held: dict[int, tuple[_Step, float]] = {}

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

    def evolve(
        self,
        vector: Vector,
        period: int,
        duration: float,
        *,
        backward: bool = False,
        infections: Float[np.ndarray, " nodes"] | None = None,
    ) -> Vector:
        """Carry a distribution forward in time, or the expectation of a function of the state backward.

        Each node's expected number of infections on the way is added to `infections`, if that is given.
        """
        if duration == 0:
            return vector
        if period not in self._held:
            self._held.clear()
            self._held[period] = self._step(period)
        step, pace = self._held[period]
        if backward:
            step = step._replace(moves=step.moves[:, ::-1].copy())
        n_pieces = math.ceil(pace * duration / _MOST_MEAN_STEPS)
        # The expected number of steps that are taken from each state.
        visits = np.zeros_like(vector)
        for _ in range(n_pieces):
            power, vector = vector, np.zeros_like(vector)
            weights = np.array(list(_poisson_weights(pace * duration / n_pieces)))
            for weight, another_step in zip(
                weights, np.append(weights[:0:-1].cumsum()[::-1], 0), strict=True
            ):
                vector += weight * power
                if infections is not None:
                    visits += another_step * power
                power, before = step.stay * power, power
                _add_jumps(step, before, power)
        if infections is not None:
            infections += self._infections(step, visits)
        return vector

    def _infections(self, step: _Step, visits: Vector) -> Float[np.ndarray, " nodes"]:
        infections = np.zeros(self._n_nodes)
        for move in np.flatnonzero(self._process.infects[tuple(step.moves.T)]):
            for node in range(self._n_nodes):
                at_risk = by_node(visits, node, self._n_compartments)[:, step.moves[move, 0]]
                infections[node] += step.jump[node, move] @ at_risk.ravel()
        return infections

    def _step(self, period: int) -> tuple[_Step, float]:
        """The step of this period, and the rate at which steps come."""
        size = self._n_compartments
        rates = np.zeros((self._n_nodes, len(self._moves), self._n_states // size))
        leaving = np.zeros(self._n_states)
        for node in range(self._n_nodes):
            for move, rate in enumerate(self._node_rates(node, period)):
                rates[node, move] = rate.ravel()
                by_node(leaving, node, size)[:, self._moves[move][0]] += rate
        pace = float(leaving.max())
        rates /= pace or 1.0
        return _Step(np.array(self._moves), rates, 1 - leaving / (pace or 1.0)), pace

    def _node_rates(self, node: int, period: int) -> Iterator[Float[np.ndarray, "before after"]]:
        """The rate of each of a node's moves, for every state of the other nodes."""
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
            yield rate


@kernel
def _add_jumps(step: _Step, before: Vector, after: Vector) -> None:
    """Sweeping node by node is several times faster than a sparse matrix, whose rows defeat the cache."""
    n_nodes, n_moves, n_others = step.jump.shape
    size = len(before) // n_others
    for node in range(n_nodes):
        stride = size ** (n_nodes - 1 - node)
        for move in range(n_moves):
            jump = step.jump[node, move]
            for block in range(n_others // stride):
                first = np.uint64(block * stride)
                source = np.uint64((block * size + step.moves[move, 0]) * stride)
                target = np.uint64((block * size + step.moves[move, 1]) * stride)
                for offset in range(np.uint64(stride)):
                    after[target + offset] += jump[first + offset] * before[source + offset]


def _poisson_weights(mean: float) -> Iterator[float]:
    weight, count = math.exp(-mean), 0
    while count <= mean or weight > 1e-16:
        yield weight
        count += 1
        weight *= mean / count
