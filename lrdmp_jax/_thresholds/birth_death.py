"""The peak of χ, from a birth-death chain in the number infected.

If β'(m) is the rate that keeps m nodes infected, then m/β'(m) edges join them to the others. So at any
rate β their number rises at βm/β'(m), and falls at m.
"""

import numpy as np
from jaxtyping import Float
from scipy import optimize, sparse
from scipy.sparse import csgraph

from lrdmp_jax._diagnosis.finite_size import susceptibility
from lrdmp_jax._diagnosis.modes import Mode, pair_mode
from lrdmp_jax._thresholds.branch import endemic_branch

# States that are less likely than the likeliest by this many powers of e are left out.
_NEGLIGIBLE = 40


def birth_death_peak(adjacency: sparse.csr_array, seed: int) -> Mode:
    """The β/γ of the highest χ on the largest component, and the infection there."""
    _, component = csgraph.connected_components(adjacency, directed=False)
    kept = component == np.bincount(component).argmax()
    centrality = np.zeros(len(kept))
    adjacency = adjacency[kept][:, kept]
    mode, n_nodes = pair_mode(adjacency), adjacency.shape[0]
    if mode.size == 0:
        return Mode(np.inf, centrality)
    points = list(endemic_branch(adjacency, mode, seed))
    counts, rates = np.array([(point.total, point.rate) for point in points]).T
    infected = np.arange(1.0, n_nodes)
    exposed = infected * np.interp(infected, [*counts, n_nodes], [*(1 / rates), 0])

    # The search for the peak starts from the branch's own rates. They crowd together where χ is sharpest,
    # so an even grid could step over a narrow peak that they catch.
    between = np.interp(np.arange(0, len(rates) - 1, 0.5), np.arange(len(rates)), rates)
    trials = np.unique([0.5 * rates.min(), *between, rates.max()])
    best = int(np.argmax([_susceptibility(rate * exposed) for rate in trials]))
    value = optimize.minimize_scalar(
        lambda rate: -_susceptibility(rate * exposed),
        bounds=(trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]),
        method="bounded",
        options={"xatol": 1e-4 * trials[best]},
    ).x
    centrality[kept] = next((point for point in points if point.rate >= value), points[-1]).infected
    return Mode(float(value), centrality / np.linalg.norm(centrality))


def _susceptibility(up: Float[np.ndarray, " states-1"]) -> float:
    balance = np.cumsum(np.log(up / np.arange(2, len(up) + 2)))
    return susceptibility(up[: np.flatnonzero(balance > balance.max() - _NEGLIGIBLE)[-1] + 1])
