"""The seeds from which an epidemic spreads furthest."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._interventions.budget import read_budget
from lrdmp_jax._interventions.candidates import allowed_nodes, check_on_host, named, node_costs
from lrdmp_jax._interventions.outbreak import Measure, describe_outbreak
from lrdmp_jax._interventions.results import Seeds
from lrdmp_jax._interventions.search import Search
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.progress import progress_bar


def maximize_influence(
    graph: Any,
    model: Model,
    k: int | None = None,
    horizon: Any = None,
    method: MethodLike | None = None,
    *,
    budget: float | None = None,
    costs: ArrayLike | Mapping[Any, float] | str | None = None,
    chance: bool | None = None,
    objective: str = "integral",
    candidates: Iterable[Hashable] | None = None,
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    progress: bool | None = None,
) -> Seeds:
    """Choose the nodes to infect at time 0 that give the largest `outbreak_size`.

    It maximises that size over the sets A with |A| = k, or else with Σ_{i∈A} cost_i ≤ budget. Where there are
    few sets it tries them all. Elsewhere the search is local, so the best set is not guaranteed, but by this
    objective the result is never worse than choosing by degree or by degree discount. Options not described
    here are those of `outbreak_size`.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        model: Any model.
        k: The number of seeds.
        horizon: The last time. It must be given.
        method: As in `solve`: by default the one that suits the model.
        budget: In place of `k`, the most that the seeds may cost together.
        costs: One value per node, a mapping from labels, or the name of a node attribute. By default, and
            where a mapping leaves a node out, 1.
        chance: Whether to allow for outbreaks that die out early. By default it does, if `solve` can
            for this model. Without it every outbreak takes off, so the weakest seed can look the best.
        objective: `"integral"`, of the number infected over time, or `"final"`, the number at the horizon.
        candidates: The nodes that may be seeds, as a list or a boolean mask. By default all.
        weights: How much each infected node counts: one value per node, or a mapping from labels, in which
            absent nodes count 0. By default 1.
        compartments: Those that count as infected: by default the infectious ones.
        initial: As in `solve`. A seed takes only as far as its node starts susceptible.
        progress: Whether to show a progress bar; by default, for long runs on a terminal.

    Returns:
        The seeds as `nodes`, with their `size` and `cost`, and the `method` that judged them.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If a solve failed.

    Examples:
        >>> ever = {"objective": "final", "compartments": ("I", "R")}
        >>> seeds = lr.maximize_influence("karate", lr.SIR(0.5, 1.0), k=1, horizon=30.0, **ever)
        >>> seeds.nodes, round(seeds.size), seeds.method
        ([0], 16, 'triplet')
    """
    check_on_host(
        "maximize_influence", "outbreak_size", graph, model, horizon, weights, initial, costs, budget
    )
    if horizon is None:
        raise ValueError("horizon is missing: give the time up to which the outbreak counts.")
    request = Request(method=method, closure=closure, memory=memory, chance=chance, rtol=rtol)
    measure = Measure(objective, weights, compartments)
    outbreak, network = describe_outbreak(graph, model, 0.0, initial, horizon, measure, request)
    allowed = allowed_nodes(candidates, outbreak.graph, network)
    means = read_budget(k, budget, node_costs(costs, outbreak.graph, network), allowed, "nodes")
    if not np.any(outbreak.weights):
        raise ValueError("All weights are 0, so no seeds are better than others: give some node a weight.")
    search = Search(outbreak, True, means)
    with progress_bar("Choosing seeds", 1.0, progress) as report:
        chosen = search.best(report)
        report(1.0)
    return Seeds(
        named(chosen, network),
        search.merit(chosen),
        method=outbreak.method.name,
        chance=outbreak.chance,
        **means.bill(chosen),
    )
