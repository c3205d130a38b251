"""Sort whatever proposes events into groups of similar rate.

The proposers are the nodes, followed by the fast arcs. A fast arc counts as being in compartment 1 while it
can transmit, and in compartment 0 otherwise.
"""

from collections.abc import Iterator

import numpy as np
from jaxtyping import Bool, Float, Int

from lrdmp_jax._simulation.process import Process

IDLE = 0  # The group that never proposes anything.
_MOST_GROUPS = 48  # Schedules split groups only up to here, because each event scans them all.
_MOST_CONTACTS = 8


def fast_arcs(process: Process) -> Bool[np.ndarray, " arcs"]:
    """The arcs that would make many contacts, nearly all in vain, while their sender is infectious once."""
    fast, span = np.zeros(len(process.senders), bool), process.ts[-1] - process.ts[0]
    if span == 0:
        return fast
    for period in range(len(process.ends)):
        exits = np.zeros(process.start.shape[::-1])
        with np.errstate(over="ignore", invalid="ignore"):
            for move, rate in process.spontaneous:
                exits[move.source] += rate.during(period)
            slowest = exits[list(process.model.infectious)].min(axis=0) + 1 / span
            contacts = process.beta.during(period) * process.highest_factor
            fast |= contacts > _MOST_CONTACTS * slowest[process.senders]
    return fast


def group_proposers(
    slow: Process,
    fast: Process,
    owners: Int[np.ndarray, " arcs"],
    eagerness: Float[np.ndarray, " compartments"],
) -> tuple[Int[np.ndarray, "proposers compartments"], Float[np.ndarray, "periods groups"]]:
    """Each proposer's group in each compartment, and each group's highest rate in each period."""
    highest = np.zeros((len(slow.start) + len(fast.senders)) * len(eagerness))
    for rates in _proposal_rates(slow, fast, owners, eagerness):
        np.maximum(highest, rates, out=highest)
    group = _split(np.zeros(len(highest), int), highest)
    if len(slow.ends) > 1:
        for rates in _proposal_rates(slow, fast, owners, eagerness):
            if (finer := _split(group, rates)).max() < _MOST_GROUPS:
                group = finer
    bound = np.zeros((len(slow.ends), group.max() + 1))
    for period, rates in enumerate(_proposal_rates(slow, fast, owners, eagerness)):
        np.maximum.at(bound[period], group, rates)
    return group.reshape(-1, len(eagerness)), bound


def _proposal_rates(
    slow: Process,
    fast: Process,
    owners: Int[np.ndarray, " arcs"],
    eagerness: Float[np.ndarray, " compartments"],
) -> Iterator[Float[np.ndarray, " proposers*compartments"]]:
    """For each period, the rate at which each would propose events in each compartment."""
    n_nodes = len(slow.start)
    degrees = np.bincount(owners, minlength=n_nodes)
    for period in range(len(slow.ends)):
        beta, rates = slow.beta.during(period), np.zeros((n_nodes + len(fast.senders), len(eagerness)))
        with np.errstate(over="ignore", invalid="ignore"):
            strengths = beta * degrees if len(beta) == 1 else np.bincount(owners, beta, n_nodes)
            rates[:n_nodes] = np.outer(strengths, eagerness)
            rates[n_nodes:, 1] = fast.beta.during(period) * fast.highest_factor
            for move, rate in slow.spontaneous:
                rates[:n_nodes, move.source] += rate.during(period)
            if not np.isfinite(2 * rates.sum()):
                raise ValueError("The rates are so large that their sum overflows: use a shorter time unit.")
        yield rates.ravel()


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
