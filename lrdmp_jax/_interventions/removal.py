"""The nodes to immunize and the edges to cut."""

import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._interventions.candidates import (
    allowed_edges,
    allowed_nodes,
    check_budget,
    check_on_host,
    named,
)
from lrdmp_jax._interventions.descent import Descent
from lrdmp_jax._interventions.objectives import Outbreak, describe_outbreak, equations_behind
from lrdmp_jax._interventions.results import EdgeCut, Immunization
from lrdmp_jax._interventions.search import SEARCH_STEPS, Search
from lrdmp_jax._interventions.spectrum import Spectrum
from lrdmp_jax._methods.choice import as_method
from lrdmp_jax._methods.compile import resolve_graph
from lrdmp_jax._models import SIS, Model
from lrdmp_jax._network import Network
from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.progress import progress_bar


def immunize(
    graph: Any,
    k: int,
    method: str = "lrdmp2",
    *,
    candidates: Iterable[Hashable] | None = None,
    model: Model | None = None,
    closure: str | None = None,
    shortlist: int = 3,
    rounds: int = 3,
    p0: ArrayLike | Mapping[Any, float] | None = None,
    horizon: float | None = None,
    objective: str = "integral",
    weights: ArrayLike | Mapping[Any, float] | None = None,
    compartments: Sequence[str] | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    progress: bool | None = None,
) -> Immunization:
    """Choose `k` nodes to remove, so as to raise the threshold or to shrink a given outbreak.

    If fewer nodes make the threshold infinite, it stops there with a warning. With `model`, `p0` and
    `horizon`, it minimises `outbreak_size` instead, whose options are those from `objective` to `rtol`.
    Neither search guarantees the best set.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        k: The number of nodes.
        method: `"qmf"` (the adjacency matrix), `"rdmp"` or `"lrdmp1"` (non-backtracking), `"lrdmp2"`
            (triangular non-backtracking) or `"pair"`. For an outbreak, any method of `solve`.
        candidates: The nodes that may be removed, as a list or a boolean mask. By default all, except for
            those that are certainly infectious at the start of an outbreak.
        model: As in `threshold`, or the model of the outbreak.
        closure: By default that of `threshold` or, for an outbreak, of `solve`.
        shortlist: How many of the nodes with the steepest gradient are tried at each step.
        rounds: The most times that each chosen node is put back to look for a better one. With 0 the search
            is greedy and quicker, and the result for a smaller `k` is the start of that for a larger.
        p0: The start of the outbreak, at time 0.
        horizon: Its last time.
        progress: Whether to show a progress bar; by default, for long runs on a terminal.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If an eigenvalue or a solve did not converge.
    """
    check_on_host("immunize", "remaining_eigenvalue or outbreak_size", graph, model, p0, horizon)
    if p0 is not None and horizon is not None and model is not None:
        chosen = as_method(method, "min" if closure is None else closure, memory)
        outbreak, network = describe_outbreak(
            graph, model, p0, horizon, chosen, objective, weights, compartments, initial, rtol
        )
        return _shrink(outbreak, network, k, candidates, progress)
    given = [p0, horizon, weights, compartments, initial, rtol]
    if any(option is not None for option in given) or (objective, memory) != ("integral", 1):
        raise ValueError(
            "To shrink an outbreak, give all of model, p0 and horizon. To raise the threshold, leave out p0, "
            "horizon and the other options of an outbreak."
        )

    compiled, network = resolve_graph(graph, equations_behind(method))
    allowed = allowed_nodes(candidates, compiled, network)
    check_budget(k, allowed, "nodes")
    spectrum = Spectrum(
        compiled, SIS(1.0, 1.0) if model is None else model, method, "mean" if closure is None else closure
    )
    descent = Descent(spectrum, True, shortlist, rounds)
    removed, thresholds = descent.run(allowed, k, "Immunizing", progress)
    stopped = _stopped_early(len(removed), k, "node")
    return Immunization(
        named(removed, network), np.array(thresholds[1:]), thresholds[0], stopped_early=stopped
    )


def cut_edges(
    graph: Any,
    k: int,
    method: str = "lrdmp2",
    *,
    candidates: Iterable[tuple[Hashable, Hashable]] | None = None,
    model: Model | None = None,
    closure: str = "mean",
    shortlist: int = 3,
    progress: bool | None = None,
) -> EdgeCut:
    """Cut `k` edges, one at a time, each to raise the threshold as far as possible.

    If fewer make it infinite, it stops there with a warning. The best set is not guaranteed.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case nodes are labels.
        k: The number of edges. Each is cut in both directions.
        method: As in `immunize`.
        candidates: The edges that may be cut, as pairs of nodes in either order. By default all.
        model: As in `threshold`.
        closure: As in `threshold`.
        shortlist: As in `immunize`.
        progress: Whether to show a progress bar; by default, for long runs on a terminal.

    Raises:
        ValueError: For bad input, such as a `k` above the number of candidates.
        ConvergenceError: If an eigenvalue did not converge.
    """
    check_on_host("cut_edges", "remaining_eigenvalue", graph, model)
    compiled, network = resolve_graph(graph, equations_behind(method))
    spectrum = Spectrum(compiled, SIS(1.0, 1.0) if model is None else model, method, closure)
    edges = spectrum.edges
    allowed = allowed_edges(candidates, edges, compiled, network)
    check_budget(k, allowed, "edges")
    # One edge changes the eigenvector so little that exchanges find next to nothing.
    cut, thresholds = Descent(spectrum, False, shortlist, rounds=0).run(allowed, k, "Cutting edges", progress)
    pairs = list(zip(named(edges[cut, 0], network), named(edges[cut, 1], network), strict=True))
    return EdgeCut(pairs, np.array(thresholds[1:]), thresholds[0], _stopped_early(len(cut), k, "edge"))


def _shrink(
    outbreak: Outbreak, network: Network | None, k: int, candidates: Any, progress: bool | None
) -> Immunization:
    allowed = allowed_nodes(candidates, outbreak.graph, network)
    if candidates is None:
        allowed = allowed & (np.asarray(outbreak.p0) < 1)
    check_budget(k, allowed, "nodes" if candidates is not None else "nodes (those with p0 below 1)")
    search = Search(outbreak, False, allowed)
    with progress_bar("Immunizing", SEARCH_STEPS + k, progress) as report:
        before = -search.merit(np.arange(0))
        if before == 0:
            raise ValueError("This outbreak has size 0 with no node removed: check p0 and weights.")
        chosen, sizes = search.best(k, report), np.empty(k)
        for step in range(k):
            sizes[step] = -search.merit(chosen[: step + 1])
            report(SEARCH_STEPS + step + 1)
    return Immunization(named(chosen, network), sizes=sizes, size_before=before)


def _stopped_early(n_removed: int, k: int, noun: str) -> bool:
    if n_removed < k:
        warnings.warn(
            f"Stopped early, after {count(n_removed, noun)} of {k}: the threshold is infinite, so by this "
            "method no rate sustains an epidemic on what is left.",
            RuntimeWarning,
            stacklevel=3,
        )
    return n_removed < k
