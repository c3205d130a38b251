"""The endemic branch of SIS: the β/γ that keeps a given number of nodes infected."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import sparse

from lrdmp_jax._diagnosis.modes import Mode, Nodes
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._thresholds.correlations import Edges, Fluctuations

# The force along each arc, followed by β.
State = Float[np.ndarray, " arcs+1"]

# The branch is sampled at these steps in the logarithm of the number infected, up to this share of nodes.
_SPACING = 0.35
_LAST_SHARE = 0.6
_SETTLED = 1e-3
_MOST_ROUNDS = 200
_RESIDUAL = 1e-4
_DEPTH = 8
_MOST_CYCLES = 2000
# This share of all infections is spread evenly over the network. Without it, a cluster that lies far from
# the first mode would start from almost nothing, and take thousands of steps to grow once it could.
_SEEDING = 1e-3


class Point(NamedTuple):
    """At `rate`, `total` nodes are infected, each with the probability `infected`."""

    total: float
    rate: float
    infected: Nodes


def endemic_branch(adjacency: sparse.csr_array, mode: Mode, seed: int) -> Iterator[Point]:
    """Steady states of the pair equations, in which each edge's rate is lowered by its indirect correlation.

    Args:
        adjacency: Of a connected network.
        mode: Its pair threshold, from which the branch starts.
        seed: For the samples of the fluctuations.
    """
    n_nodes = adjacency.shape[0]
    ends = np.stack(sparse.triu(adjacency).tocoo().coords).astype(np.intp)
    senders, receivers, n_edges = ends.ravel(), ends[::-1].ravel(), ends.shape[1]
    seeding = _SEEDING * np.bincount(receivers) / len(receivers)
    fluctuations = Fluctuations(n_nodes, ends, seed)

    def settle(state: State, count: float, correlation: Edges) -> State:
        share = np.tile(1 - correlation, 2)

        def update(state: State) -> State:
            force, rate = state[:-1], state[-1] * share
            on_receiver = np.bincount(receivers, force, n_nodes)[receivers] - force
            on_sender = np.roll(on_receiver, n_edges)
            both = on_receiver + on_sender
            # The odds that the sender is infected when the receiver is not, in the edge's own steady state.
            odds = (on_sender * (2 + both) + rate * both) / (2 + 2 * rate + both)
            new = rate * odds / (1 + odds) + _SEEDING * count / len(force)
            factor = _factor_for(count, np.bincount(receivers, new, n_nodes))
            # A part of the old force stays, or a bipartite network would oscillate.
            return np.append(0.75 * factor * new + 0.25 * force, state[-1] * factor**0.7)

        return _fixed_point(update, state)

    last = _LAST_SHARE * n_nodes
    counts = np.geomspace(1, last, max(math.ceil(math.log(last) / _SPACING) + 1, 6))
    state = np.append(mode.value * mode.centrality[senders] / mode.centrality.sum(), mode.value)
    correlation = np.zeros(n_edges)
    for count, growth in zip(counts, counts / np.append(1, counts[:-1]), strict=True):
        state = settle(np.append(growth * state[:-1], state[-1]), count, correlation)
        for done in range(_MOST_ROUNDS):
            force, before = np.bincount(receivers, state[:-1], n_nodes), state[-1]
            infected = force / (1 + force)
            found = fluctuations.indirect_correlation(infected, before * (1 - correlation), count * seeding)
            # The steps shrink. At a fixed size, two clusters could take the infection from each other in
            # turn, and never settle.
            step = 1 / (1 + done / 2)
            correlation = correlation + step * (found - correlation)
            state = settle(state, count, correlation)
            if abs(state[-1] / before - 1) < _SETTLED:
                break
        else:
            raise ConvergenceError("The correlations did not settle.")
        yield Point(float(count), float(state[-1]), infected)


def _factor_for(count: float, force: Nodes) -> float:
    """Roughly, the factor on all forces at which `count` nodes are infected."""
    infected = force / (1 + force)
    total = infected.sum()
    return math.exp(min(max(math.log(count / total) * total / (infected @ (1 - infected)), -1), 1))


def _fixed_point(update: Callable[[State], State], state: State) -> State:
    """Iterate, and extrapolate every few steps (Anderson), but never out of the positive states."""
    images, residuals = np.empty((2, _DEPTH, len(state)))
    for _ in range(_MOST_CYCLES):
        for row in range(_DEPTH):
            images[row] = image = update(state)
            residuals[row], state = image - state, image
            if np.abs(residuals[row]).sum() < _RESIDUAL * state.sum():
                return state
        changes = np.diff(residuals, axis=0)
        weights = np.linalg.lstsq(changes @ changes.T, changes @ residuals[-1], rcond=1e-12)[0]
        leap = weights @ np.diff(images, axis=0)
        # If a mode is still growing, the extrapolation points back to the unstable state that it is
        # leaving. So the leap is always taken in the direction of the last step.
        state = np.clip(state + np.copysign(1, leap @ residuals[-1]) * leap, state / 2, state * 2)
    raise ConvergenceError("The steady state did not converge.")
