"""A quick estimate, on the host, of the chance that an outbreak dies before it takes off.

It only decides whether to warn, so it must cost next to nothing beside a solve and compile nothing. It
follows generations of infection along non-backtracking walks, with the rates of the outbreak's first days.
"""

from typing import Any, NamedTuple

import jraph
import numpy as np
from jaxtyping import Float

from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.immunity import has_immunity
from lrdmp_jax._models.stages import infected_compartments

# A smaller chance changes a curve by less than the methods' own error.
EXTINCTION_THAT_MATTERS = 0.05
_GENERATIONS = 12
_MANY_SEEDS = 1000


class Spread(NamedTuple):
    """Each arc's rate times its sender's time of being infectious, and how that time is distributed.

    Attributes:
        strength: One value for each arc, or one for all.
        shape: The number of stages of the infectious period.
        once: Whether only an arc's first transmission counts.
    """

    strength: Float[np.ndarray, "..."]
    shape: int
    once: bool


def early_spread(graph: jraph.GraphsTuple, model: Model, times: Float[np.ndarray, " times"]) -> Spread:
    """How infection spreads over the first few infectious periods."""
    n_nodes, span = len(graph.nodes["real"]), float(times[-1] - times[0])
    rates = {name: _early(rate, times[0], span, n_nodes) for name, rate in model.rates.items()}
    time = _infectious_time(model, rates, span)
    if isinstance(model.beta, Schedule):
        rates["beta"] = _early(model.beta, times[0], min(span, 3 * float(time.mean())), n_nodes)
    strength = rates["beta"] * (time[np.asarray(graph.senders)] if time.ndim else time)
    return Spread(strength, model.stages[model.infectious[0]], has_immunity(model))


def early_extinction(
    graph: jraph.GraphsTuple, model: Model, shares: dict[int, Any], spread: Spread
) -> float | None:
    """The chance that an outbreak that could take off does not. None if it could not, or surely will."""
    infected, nothing = infected_compartments(model), np.zeros(len(graph.nodes["real"]))
    seeds = sum((np.asarray(share) for c, share in shares.items() if c in infected), nothing)
    if not 0 < seeds.sum() < _MANY_SEEDS:
        return None
    immune = np.asarray(sum((np.asarray(x) for c, x in shares.items() if c not in infected), nothing))
    senders, receivers = np.asarray(graph.senders, np.intp), np.asarray(graph.receivers, np.intp)
    reverse = np.asarray(graph.edges["reverse"], np.intp)
    if len(graph.n_node) > 1:
        # In a batch, each graph numbers its arcs from 0.
        counts = np.asarray(graph.n_edge)
        reverse = reverse + np.repeat(np.cumsum(counts) - counts, counts)
    catching = np.maximum(1 - immune, 0).astype(np.float32)[receivers] if immune.any() else np.float32(1)
    strength, seeded = spread.strength.astype(np.float32), np.flatnonzero(seeds)

    def lasting(force: np.ndarray) -> np.ndarray:
        return force / (1 + force) if spread.shape == 1 else 1 - (1 + force / spread.shape) ** -spread.shape

    # The chance that an infection along each arc has descendants in the latest generation.
    alive, survival = np.broadcast_to(catching, senders.shape), [1.0]
    for _ in range(_GENERATIONS):
        passed = strength * alive / (1 + strength * (1 - alive)) if spread.once else strength * alive
        total = np.bincount(senders, passed, len(seeds))
        each = np.minimum(seeds[seeded] * lasting(total[seeded]), 1 - 1e-12)
        survival.append(float(-np.expm1(np.log1p(-each).sum())))
        if len(survival) > 4 and survival[-1] >= 0.995 * survival[-2]:
            break
        onward = total.astype(np.float32).take(receivers) - passed.take(reverse)
        alive = catching * lasting(np.maximum(onward, 0))
    # At the threshold, survival halves as the generations double. Below it, it falls faster.
    return 1 - survival[-1] if survival[-1] > 0.6 * survival[len(survival) // 2] else None


def _early(rate: Any, start: float, span: float, n_nodes: int) -> np.ndarray:
    """A schedule's mean over a span of time, or any other rate's value at its start."""
    if isinstance(rate, Schedule):
        edges = np.clip(np.asarray(rate.times) - start, 0, span)
        return np.tensordot(np.diff(edges, prepend=0, append=span) / span, np.asarray(rate.values), 1)
    return np.asarray(rate(np.asarray(start)) if callable(rate) else rate, np.float64)


def _infectious_time(model: Model, rates: dict[str, np.ndarray], span: float) -> np.ndarray:
    """The expected infectivity, summed over time, that a unit of force on a healthy node brings about."""
    infected = sorted(infected_compartments(model))
    moves = [move for move in model.spontaneous if move.source in infected]
    shape = np.broadcast_shapes(*(rates[move.name].shape for move in moves))
    # A slight leak keeps the time finite for a node that never recovers.
    leaving = np.zeros((*shape, 1, 1)) + np.eye(len(infected)) * 1e-6 / span
    for move in moves:
        source = infected.index(move.source)
        leaving[..., source, source] += rates[move.name]
        if move.target in infected:
            leaving[..., source, infected.index(move.target)] -= rates[move.name]
    infectivity = [[float(model.infectivity.get(model.compartments[c], 0))] for c in infected]
    from_each = np.linalg.solve(leaving, np.broadcast_to(infectivity, (*shape, len(infected), 1)))[..., 0]
    entries = [move for move in model.induced if move.source == 0 and move.target in infected]
    times = (float(model.susceptibility[m.name]) * from_each[..., infected.index(m.target)] for m in entries)
    return np.asarray(sum(times, np.zeros(shape)))
