"""The seeds from which an epidemic spreads furthest."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._interventions.candidates import allowed_nodes, check_budget, check_on_host, named
from lrdmp_jax._interventions.objectives import describe_outbreak
from lrdmp_jax._interventions.results import Seeds
from lrdmp_jax._interventions.search import SEARCH_STEPS, Search
from lrdmp_jax._methods.choice import as_method
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.progress import progress_bar


def maximize_influence(
    graph: Any,
    model: Model,
    k: int,
    horizon: float,
    method: str = "lrdmp2",
    *,
    objective: str = "integral",
    candidates: Iterable[Hashable] | None = None,
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    progress: bool | None = None,
) -> Seeds:
    """Choose the `k` nodes to infect at time 0 that give the largest `outbreak_size`.

    The search is local, so the best set is not guaranteed. By this objective, the result is never worse than
    the `k` candidates of highest degree. Options not described here are those of `solve`.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        model: Any model.
        k: The number of seeds.
        horizon: The last time.
        method: As in `solve`.
        objective: `"integral"`, of the number infected over time, or `"final"`, the number at the horizon.
        candidates: The nodes that may be seeds, as a list or a boolean mask. By default all.
        weights: How much each infected node counts: one value per node, or a mapping from labels, in which
            absent nodes count 0. By default 1.
        compartments: Those that count as infected: by default the infectious ones.
        initial: As in `solve`. A seed takes only as far as its node starts susceptible.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If a solve failed.
    """
    check_on_host("maximize_influence", "outbreak_size", graph, model, horizon, weights, initial)
    outbreak, network = describe_outbreak(
        graph,
        model,
        0.0,
        horizon,
        as_method(method, closure, memory),
        objective,
        weights,
        compartments,
        initial,
        rtol,
    )
    allowed = allowed_nodes(candidates, outbreak.graph, network)
    check_budget(k, allowed, "nodes")
    if not np.any(outbreak.weights):
        raise ValueError("All weights are 0, so no seeds are better than others: give some node a weight.")
    search = Search(outbreak, True, allowed)
    with progress_bar("Choosing seeds", SEARCH_STEPS, progress) as report:
        chosen = search.best(k, report)
        report(SEARCH_STEPS)
    return Seeds(named(chosen, network), search.merit(chosen))
