"""The nodes to immunize and the edges to cut."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._interventions.budget import Budget, read_budget, spare_trials
from lrdmp_jax._interventions.candidates import (
    allowed_edges,
    allowed_nodes,
    check_on_host,
    edge_costs,
    named,
    node_costs,
)
from lrdmp_jax._interventions.descent import Descent
from lrdmp_jax._interventions.outbreak import Measure, Outbreak, describe_outbreak
from lrdmp_jax._interventions.results import EdgeCut, Immunization
from lrdmp_jax._interventions.rules import Rule, edge_rules, threshold_rules
from lrdmp_jax._interventions.search import Search
from lrdmp_jax._interventions.spectrum import Spectrum, describe_threshold
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._network import Network
from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.progress import progress_bar


def immunize(
    graph: Any,
    k: int | None = None,
    method: MethodLike | None = None,
    *,
    budget: float | None = None,
    costs: ArrayLike | Mapping[Any, float] | str | None = None,
    candidates: Iterable[Hashable] | None = None,
    model: Model | None = None,
    closure: str | None = None,
    shortlist: int = 3,
    rounds: int = 3,
    p0: ArrayLike | Mapping[Any, float] | None = None,
    horizon: Any = None,
    chance: bool | None = None,
    objective: str = "integral",
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    progress: bool | None = None,
) -> Immunization:
    """Choose nodes to remove, so as to raise the threshold or to shrink a given outbreak.

    It chooses a set A with |A| = k, or else with Σ_{i∈A} cost_i ≤ budget. If fewer nodes make the threshold
    infinite, it stops there with a warning. With `model`, `p0` and `horizon`, it minimises `outbreak_size`
    instead, whose options are those from `chance` to `rtol`. Where there are few sets it tries them all.
    Elsewhere the best is not guaranteed, but by its own objective the result is never worse than choosing by
    degree, by degree discount or, for an outbreak, the sources' neighbours.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        k: The number of nodes.
        method: As in `threshold`, but for the two estimates; or, for an outbreak, as in `solve`. By default
            the one that suits the model, so that immunity is respected.
        budget: In place of `k`, the most that the nodes may cost together.
        costs: One value per node, a mapping from labels, or the name of a node attribute. By default, and
            where a mapping leaves a node out, 1.
        candidates: The nodes that may be removed, as a list or a boolean mask. By default all, except for
            those that are certainly infectious at the start of an outbreak.
        model: As in `threshold`, or the model of the outbreak.
        closure: How `lrdmp2` closes 4-cliques: by default `"mean"`.
        shortlist: For a threshold, how many of the nodes with the steepest gradient are tried at each step.
        rounds: For a threshold, the most times that each chosen node is put back to look for a better one.
            With 0 the search is only greedy: it is quicker, the result for a smaller `k` is the start of that
            for a larger, and a simple rule may beat it.
        p0: The start of the outbreak, at time 0.
        horizon: Its last time.
        progress: Whether to show a progress bar; by default, for long runs on a terminal.

    Returns:
        The `nodes`, with the `thresholds` or `sizes` after each removal, their `cost`, and the `method`.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If an eigenvalue or a solve did not converge.

    Examples:
        >>> found = lr.immunize("karate", costs={0: 5.0, 33: 5.0}, budget=2)
        >>> sorted(found.nodes), found.cost, round(float(found.thresholds[-1]), 2)
        ([2, 32], 2.0, 0.32)
    """
    check_on_host(
        "immunize", "remaining_eigenvalue or outbreak_size", graph, model, p0, horizon, costs, budget
    )
    measure = Measure(objective, weights, compartments)
    if p0 is not None and horizon is not None and model is not None:
        request = Request(method=method, closure=closure, memory=memory, chance=chance, rtol=rtol)
        outbreak, network = describe_outbreak(graph, model, p0, initial, horizon, measure, request)
        allowed, kind = allowed_nodes(candidates, outbreak.graph, network), "nodes"
        if candidates is None:
            allowed, kind = allowed & (np.asarray(outbreak.p0) < 1), "nodes (those with p0 below 1)"
        means = read_budget(k, budget, node_costs(costs, outbreak.graph, network), allowed, kind)
        return _shrink(outbreak, network, means, progress)
    given = [p0, horizon, chance, weights, compartments, initial, rtol]
    if any(option is not None for option in given) or (objective, memory) != ("integral", 1):
        raise ValueError(
            "To shrink an outbreak, give all of model, p0 and horizon. To raise the threshold, leave out p0, "
            "horizon and the other options of an outbreak."
        )

    chosen, compiled, checked, network = describe_threshold(graph, model, method, closure)
    allowed = allowed_nodes(candidates, compiled, network)
    means = read_budget(k, budget, node_costs(costs, compiled, network), allowed, "nodes")
    descent = Descent(Spectrum(chosen, compiled, checked), True, means, shortlist, rounds)
    removed, facts = _descend(descent, threshold_rules(compiled) if rounds else None, progress)
    return Immunization(named(removed, network), _threshold_name=_threshold_name(model), **facts)


def cut_edges(
    graph: Any,
    k: int | None = None,
    method: MethodLike | None = None,
    *,
    budget: float | None = None,
    costs: ArrayLike | Mapping[Any, float] | str | None = None,
    candidates: Iterable[tuple[Hashable, Hashable]] | None = None,
    model: Model | None = None,
    closure: str | None = None,
    shortlist: int = 3,
    progress: bool | None = None,
) -> EdgeCut:
    """Choose edges to cut, so as to raise the threshold as far as possible.

    It chooses a set A with |A| = k, or else with Σ_{e∈A} cost_e ≤ budget. If fewer edges make the threshold
    infinite, it stops there with a warning. Where there are few sets it tries them all. Elsewhere the best is
    not guaranteed, but the result is never worse than choosing by the product of the ends' degrees.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        k: The number of edges. Each is cut in both directions.
        method: As in `immunize`.
        budget: In place of `k`, the most that the cuts may cost together.
        costs: One value per edge, in the order of `network.edges`, a mapping from pairs of nodes, or the name
            of an edge attribute. By default, and where a mapping leaves an edge out, 1.
        candidates: The edges that may be cut, as pairs of nodes in either order. By default all.
        model: As in `threshold`.
        closure: As in `threshold`.
        shortlist: As in `immunize`.
        progress: Whether to show a progress bar; by default, for long runs on a terminal.

    Returns:
        The `edges`, with the `thresholds` after each cut, their `cost`, and the `method`.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If an eigenvalue did not converge.

    Examples:
        >>> cut = lr.cut_edges("karate", 3)
        >>> len(cut.edges), round(cut.threshold_before, 2), round(float(cut.thresholds[-1]), 2)
        (3, 0.22, 0.25)
    """
    check_on_host("cut_edges", "remaining_eigenvalue", graph, model, costs, budget)
    chosen, compiled, checked, network = describe_threshold(graph, model, method, closure)
    spectrum = Spectrum(chosen, compiled, checked)
    edges = spectrum.edges
    allowed = allowed_edges(candidates, edges, compiled, network)
    means = read_budget(k, budget, edge_costs(costs, edges, compiled, network), allowed, "edges")
    # One edge changes the eigenvector so little that exchanges pay only where they spend a budget better.
    descent = Descent(spectrum, False, means, shortlist, rounds=len(means.prices) - 1)
    cut, facts = _descend(descent, edge_rules(edges), progress)
    pairs = list(zip(named(edges[cut, 0], network), named(edges[cut, 1], network), strict=True))
    return EdgeCut(pairs, _threshold_name=_threshold_name(model), **facts)


def _threshold_name(model: Model | None) -> str:
    return "critical beta/gamma" if model is None else "critical factor on beta"


def _shrink(
    outbreak: Outbreak, network: Network | None, budget: Budget, progress: bool | None
) -> Immunization:
    search = Search(outbreak, False, budget)
    with progress_bar("Immunizing", 1.0, progress) as report:
        before = -search.merit(np.arange(0))
        if before == 0:
            raise ValueError("This outbreak has size 0 with no node removed: check p0 and weights.")
        chosen = search.best(lambda done: report(0.9 * done))
        sizes = np.empty(len(chosen))
        for step in range(len(chosen)):
            sizes[step] = -search.merit(chosen[: step + 1])
            report(0.9 + 0.1 * (step + 1) / len(chosen))
    facts: dict[str, Any] = {"method": outbreak.method.name, "chance": outbreak.chance} | budget.bill(chosen)
    return Immunization(named(chosen, network), sizes=sizes, size_before=before, **facts)


def _descend(
    descent: Descent, rules: list[Rule] | None, progress: bool | None
) -> tuple[list[int], dict[str, Any]]:
    """The items removed, and the fields that both kinds of result have."""
    budget = descent.budget
    # The gradient ranks items of one price nearly without fault, so trying every choice then seldom pays.
    trials = spare_trials(descent.spectrum.graph) // (2 if len(budget.prices) > 1 else 16)
    with progress_bar("Immunizing" if descent.of_nodes else "Cutting edges", 1.0, progress) as report:
        removed, thresholds = descent.run(rules, trials, report)
        report(1.0)
    stopped_early = bool(budget.affordable(removed).size) and np.isinf(thresholds[-1])
    if stopped_early:
        items = count(len(removed), "node" if descent.of_nodes else "edge")
        spent = "" if budget.is_count else f" for {budget.spent(removed):g}"
        warnings.warn(
            f"Stopped early, after {items}{spent} of {budget.total:g}: the threshold is infinite, so by this "
            "method no rate sustains an epidemic on what is left.",
            RuntimeWarning,
            stacklevel=3,
        )
    facts = {"thresholds": np.array(thresholds[1:]), "threshold_before": thresholds[0]}
    method = descent.spectrum.method.name
    return removed, facts | {"stopped_early": bool(stopped_early), "method": method} | budget.bill(removed)
