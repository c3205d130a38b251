"""Choose the cheapest way to go on with a run. All are exact, so the choice may depend on the state."""

import numpy as np

from lrdmp_jax._simulation.compiled import Index, inlined
from lrdmp_jax._simulation.events import State, can_transmit, empty_groups, place
from lrdmp_jax._simulation.tables import PULL, PUSH, Tables

BLIND = 2  # The third way, beside PUSH and PULL. It keeps no groups.
_FIRINGS_PER_PROPOSAL = 12.0  # Blind firings that take as long as one proposal from the groups.
_FIRINGS_PER_REVIEW = 2.0  # The same for a review and a count of the changes, per proposer.
INERTIA = 1.25  # How much cheaper another method must be for a run to leave its side.
# Proposals in a row that must come too fast before a review. One fast event makes only a brief burst.
LONGEST_BURST = 12


@inlined
def break_even(state: State, blind_rate: float, duration: float) -> float:
    """The rate of proposals above which it is cheaper to spend this time firing blindly."""
    return (blind_rate + _FIRINGS_PER_REVIEW * len(state.compartment) / duration) / _FIRINGS_PER_PROPOSAL


@inlined
def review(tables: Tables, state: State, period: Index, method: Index, ceiling: float) -> Index:
    """Return the method to use, with the groups ready for it. This visits every proposer."""
    n_nodes = len(tables.first_fast) - 1
    for arc in range(len(tables.fast_ends)):
        state.compartment[n_nodes + arc] = can_transmit(tables, state, arc)
    pushes, pulls = 0.0, 0.0
    for proposer in range(len(state.compartment)):
        own = state.compartment[proposer]
        pushes += tables.bound[period, PUSH, tables.group[PUSH, proposer, own]]
        pulls += tables.bound[period, PULL, tables.group[PULL, proposer, own]]
    pulling = pulls < INERTIA * pushes if method == PULL else INERTIA * pulls < pushes
    if (pulls if pulling else pushes) > ceiling:
        return np.uint64(BLIND)
    side = np.uint64(PULL if pulling else PUSH)
    if side != method:
        empty_groups(state)
        for proposer in range(len(state.compartment)):
            place(tables, state, side, np.uint32(proposer), state.compartment[proposer])
    return side
