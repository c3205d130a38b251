"""Compare the optimisers with the usual rules, judged by simulation and by recomputed eigenvalues.

    python benchmarks/interventions.py FOLDER [--only seeds|shielding|removal|fit] [--networks NAME ...]

FOLDER holds the networks, as KONECT names them. Times are CPU seconds, without compilation. The rules and the
greedy search are written here afresh, and share no code with the optimisers.
"""

import argparse
import functools
import heapq
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jax
import networkx as nx
import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse
from scipy.integrate import simpson
from scipy.sparse.linalg import eigs

import lrdmp_jax as lr

FILES = {
    "taro": "out.moreno_taro_taro",
    "karate": "out.ucidata-zachary",
    "contiguous-usa": "out.contiguous-usa",
    "dolphins": "out.dolphins",
    "terrorist": "terrorist.pairs",
    "lesmiserables": "lesmiserables*",
    "highschool": "out.moreno_highschool_highschool",
    "polbooks": "polbooks*",
    "adjnoun": "out.adjnoun_adjacency_adjacency",
    "football": "football*",
    "pdzbase": "out.maayan-pdzbase",
    "netscience": "netscience*",
    "sociopatterns-infectious": "out.sociopatterns-infectious",
    "arenas-email": "out.arenas-email",
}
# What each model's outbreaks are measured by.
MEASURES: dict[str, dict[str, Any]] = {
    "SIS": {"horizon": 5.0},
    "SIR": {"horizon": 30.0, "objective": "final", "compartments": ("I", "R")},
}

Row = dict[str, Any]


def load(folder: Path, name: str) -> nx.Graph:
    """The largest component, with its nodes numbered from 0."""
    path = next(folder.rglob(FILES.get(name, name)), None)
    if path is None:
        raise SystemExit(f"There is no file {FILES.get(name, name)} under {folder}.")
    with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
        return nx.convert_node_labels_to_integers(lr.read_network(path).largest_component().to_networkx())


def sizes_of(networks: Iterable[nx.Graph]) -> dict[str, int]:
    """Sizes to which all these networks can be padded."""
    needed = []
    for network in networks:
        graph = lr.compile_graph(network)
        rows = [len(graph.globals[name]) for name in ("triangles", "cliques")]
        needed.append([len(network) + 1, len(graph.senders), *rows])
    return dict(zip(("n_node", "n_edge", "n_triangle", "n_clique"), np.max(needed, 0).tolist(), strict=True))


def cpu_timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def start_from(seeds: list[int], n_nodes: int) -> Float[np.ndarray, " nodes"]:
    return np.isin(np.arange(n_nodes), seeds).astype(float)


def non_backtracking_radius(network: nx.Graph) -> float:
    """By the formula of Ihara and Bass."""
    adjacency, one = nx.to_scipy_sparse_array(network, dtype=float), sparse.eye_array(len(network))
    matrix = sparse.block_array([[adjacency, one - sparse.diags_array(adjacency.sum(1))], [one, None]])
    return float(eigs(matrix, 1, which="LR", v0=np.arange(2.0 * len(network)))[0][0].real)


@dataclass
class Case:
    """A network and a model with γ = 1, whose β is `factor` times its non-backtracking threshold."""

    graph: nx.Graph
    name: str
    factor: float

    def __post_init__(self) -> None:
        self.network = lr.read_network(self.graph)
        self.beta = self.factor / (non_backtracking_radius(self.graph) - (self.name == "SIR"))
        self.model = getattr(lr, self.name)(self.beta, 1.0)
        self.by_degree = sorted(self.graph, key=self.graph.degree, reverse=True)

    def simulated(self, seeds: list[int], removed: list[int], runs: int, seed: int = 0) -> float:
        """The mean size of the outbreak."""
        ends = np.isin(self.network.senders, removed) | np.isin(self.network.receivers, removed)
        model = self.model.replace(beta=self.beta * ~ends) if removed else self.model
        ts = np.linspace(0, MEASURES[self.name]["horizon"], 21 if self.name == "SIS" else 2)
        start = start_from(seeds, len(self.graph))
        found = lr.simulate(self.network, model, start, ts, runs=runs, seed=seed, threads=1, progress=False)
        if self.name == "SIS":
            return len(self.graph) * float(simpson(found.prevalence, x=ts))
        return float(np.sum(1 - found["S"][-1]))

    def degree_discount(self, k: int, barred: list[int]) -> list[int]:
        """Chen, Wang and Yang (2009)."""
        chosen: list[int] = []

        def discounted(node: int) -> float:
            degree, taken = self.graph.degree[node], sum(other in self.graph[node] for other in chosen)
            return degree - 2 * taken - (degree - taken) * taken * self.beta / (self.beta + 1)

        for _ in range(k):
            chosen.append(max((n for n in self.graph if n not in chosen + barred), key=discounted))
        return chosen


def greedy(merit: Callable[[list[int]], float], nodes: list[int], lazy: bool) -> Iterator[list[int]]:
    """Add the node that gains most, again and again.

    The lazy search (CELF: Leskovec et al. 2007) takes an old gain as a bound on the new. That suits seeds,
    and not removals, where the last node of a fence gains most.
    """
    chosen: list[int] = []
    reached, queue = merit([]), [(-np.inf, node, -1) for node in sorted(nodes)]
    while queue:
        loss, node, age = heapq.heappop(queue)
        if age < len(chosen):
            heapq.heappush(queue, (reached - merit([*chosen, node]), node, len(chosen)))
            continue
        chosen, reached = [*chosen, node], reached - loss
        yield chosen
        if not lazy:
            queue = sorted((-np.inf, other, -1) for _, other, _ in queue)


def compare_choices(case: Case, seeding: bool, options: argparse.Namespace) -> Iterator[Row]:
    """Seeds, or nodes that shield the network from three sources of middling degree."""
    n_nodes, measure = len(case.graph), MEASURES[case.name] | {"method": options.method, "progress": False}
    sources = [] if seeding else [case.by_degree[int(share * n_nodes)] for share in (1 / 4, 1 / 2, 2 / 3)]
    others = [node for node in case.by_degree if node not in sources]
    near = {node for source in sources for node in case.graph[source]}

    def size(nodes: list[int], runs: int = options.runs, seed: int = 0) -> float:
        return case.simulated(*((nodes, []) if seeding else (sources, nodes)), runs, seed)

    judged = functools.cache(lambda nodes: size(sorted(nodes)))
    graph = lr.compile_graph(case.network)
    graph = lr.pad_graph(graph, **options.sizes) if options.pad else graph

    def ours(k: int) -> Any:
        if seeding:
            return lr.maximize_influence(graph, case.model, k, **measure)
        start = start_from(sources, len(graph.nodes["real"]))
        return lr.immunize(graph, k, model=case.model, p0=start, **measure)

    # The greedy search draws other runs than those that judge it.
    steps = greedy(
        lambda nodes: (1 if seeding else -1) * size(nodes, options.greedy_runs, 1), others, seeding
    )
    greedy_time = 0.0
    for k in sorted(options.k):
        rules = [
            others[:k],
            case.degree_discount(k, sources),
            sorted(others, key=lambda n: n not in near)[:k],
        ]
        best_rule = (max if seeding else min)(judged(frozenset(nodes)) for nodes in rules)
        found, seconds = without_compilation(functools.partial(ours, k))
        reported, simulated = found.size if seeding else found.sizes[-1], judged(frozenset(found.nodes))
        row: Row = {"model": case.name, "β/βc": case.factor, "k": k, "method": found.method}
        row |= {"reported": reported, "simulated": simulated, "best rule": best_rule, "time": seconds}
        if options.greedy_runs:
            nodes, seconds = cpu_timed(lambda k=k: next(nodes for nodes in steps if len(nodes) == k))
            greedy_time += seconds
            row |= {"greedy": judged(frozenset(nodes)), "greedy's time": greedy_time}
        yield row


def without_compilation(job: Callable[[], Any]) -> tuple[Any, float]:
    """Time a job, and time it again if it traced a program."""
    traced = []

    def listen(event: str, duration: float, **_: Any) -> None:
        traced.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    timed = cpu_timed(job)
    jax.monitoring.unregister_event_duration_listener(listen)
    return cpu_timed(job) if traced else timed


def compare_outbreaks(seeding: bool, network: nx.Graph, options: argparse.Namespace) -> Iterator[Row]:
    for name in options.models:
        for factor in options.factors:
            yield from compare_choices(Case(network, name, factor), seeding, options)


def x_degree(network: nx.Graph, node: Hashable) -> float:
    """Torres, Chan, Tong and Eliassi-Rad (2021)."""
    excess = [network.degree[other] - 1 for other in network[node]]
    return sum(excess) ** 2 - sum(value**2 for value in excess)


def compare_removal(network: nx.Graph, options: argparse.Namespace) -> Iterator[Row]:
    k, sizes = min(len(network) // 20, 20), sizes_of([network])

    def eigenvalue(left: nx.Graph) -> float:
        return float(lr.threshold(lr.pad_graph(lr.compile_graph(left), **sizes)).eigenvalue)

    def without_nodes(score: Callable[[nx.Graph, Any], float]) -> nx.Graph:
        left = network.copy()
        for _ in range(k):
            left.remove_node(max(left, key=lambda node: score(left, node)))
        return left

    def products(graph: nx.Graph) -> list[tuple[int, int]]:
        return sorted(graph.edges, key=lambda edge: -graph.degree[edge[0]] * graph.degree[edge[1]])

    n_cuts, recomputed = min(network.number_of_edges() // 20, 20), network.copy()
    for _ in range(n_cuts):
        recomputed.remove_edge(*products(recomputed)[0])
    nodes, edges = (
        lr.immunize(network, k, progress=False).nodes,
        lr.cut_edges(network, n_cuts, progress=False).edges,
    )
    yield {
        "before": eigenvalue(network),
        "nodes": k,
        "immunize": eigenvalue(nx.restricted_view(network, nodes, [])),
        "recomputed degree": eigenvalue(without_nodes(lambda graph, node: graph.degree[node])),
        "X-degree": eigenvalue(without_nodes(x_degree)),
        "edges": n_cuts,
        "cut_edges": eigenvalue(nx.restricted_view(network, [], edges)),
        "degree product": eigenvalue(nx.restricted_view(network, [], products(network)[:n_cuts])),
        "recomputed product": eigenvalue(recomputed),
    }


def compare_fit(network: nx.Graph, options: argparse.Namespace) -> Iterator[Row]:
    graph, ts = lr.compile_graph(network), np.linspace(0, 10, 21)
    beta = round(2.22 * float(lr.threshold(graph, "rdmp").value), 3)  # 0.115 on arenas-email
    truth = lr.SIS(beta, 1.0)
    curves = {
        "solver, 0.9": (0.9, lr.solve(graph, truth, 0.9, ts)),
        "simulator, 0.9": (0.9, lr.simulate(network, truth, 0.9, ts, runs=2000, progress=False)),
        "simulator, 0.3": (0.3, lr.simulate(network, truth, 0.3, ts, runs=2000, progress=False)),
    }
    for name, (p0, curve) in curves.items():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = lr.fit(graph, lr.SIS(2 * beta, 0.5), p0, ts, curve.prevalence, progress=False)
        row: Row = {"β": beta, "curve, p0": name}
        for rate, value in found.rates.items():
            row[f"{rate} is off by"] = f"{value / float(truth.rates[rate]) - 1:+.2%}"
            row[f"error of {rate}"] = f"{found.errors[rate] / value:.1%}"
        yield row | {"identifiable": found.identifiable}


def show(rows: Iterable[Row]) -> list[Row]:
    """Print a Markdown table, row by row."""
    shown: list[Row] = []
    for row in rows:
        if not shown:
            print("\n|", " | ".join(row), "|\n|" + " --- |" * len(row))
        cells = (f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values())
        print("|", " | ".join(cells), "|", flush=True)
        shown.append(row)
    return shown


def summary(rows: list[Row], seeding: bool) -> Iterator[Row]:
    """For each model and rate: how the choices compare with their rivals, and how true their sizes are."""
    for (model, factor), cases in pd.DataFrame(rows).groupby(["model", "β/βc"]):
        row: Row = {"model": model, "β/βc": factor, "cases": len(cases)}
        for rival in cases.columns.intersection(["best rule", "greedy"]):
            gain = (cases["simulated"] / cases[rival]) ** (1 if seeding else -1)
            row[f"to {rival}: worst, mean"] = f"{gain.min():.2f}, {gain.mean():.2f}"
            row[f"below 0.97 of {rival}"] = int((gain < 0.97).sum())
        errors = cases["reported"] / cases["simulated"] - 1
        row["size off by over 25%"] = int((errors.abs() > 0.25).sum())
        row["worst size"] = f"{errors[errors.abs().idxmax()]:+.0%}"
        yield row | dict(cases[cases.columns.intersection(["time", "greedy's time"])].mean())


if __name__ == "__main__":
    comparisons: dict[str, Callable[..., Iterator[Row]]] = {
        "seeds": functools.partial(compare_outbreaks, True),
        "shielding": functools.partial(compare_outbreaks, False),
        "removal": compare_removal,
        "fit": compare_fit,
    }
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=comparisons, nargs="+", default=list(comparisons))
    parser.add_argument("--networks", nargs="+", default=list(FILES), help="their names, or file names")
    parser.add_argument("--models", nargs="+", choices=MEASURES, default=list(MEASURES))
    parser.add_argument("--factors", nargs="+", type=float, default=[1.5, 4.0], help="on the threshold")
    parser.add_argument("-k", nargs="+", type=int, default=[1, 5, 10])
    parser.add_argument("--method", help="by default, the one that suits the model")
    parser.add_argument("--runs", type=int, default=10_000, help="that judge each choice")
    parser.add_argument("--greedy-runs", type=int, default=0, help="for each trial of a greedy search")
    parser.add_argument("--pad", action="store_true", help="compile once for all, and search more slowly")
    arguments = parser.parse_args()
    networks = {name: load(arguments.folder, name) for name in arguments.networks}
    arguments.sizes = sizes_of(networks.values())
    for kind in arguments.only:
        rows = show(
            {"network": name} | row
            for name, network in networks.items()
            for row in comparisons[kind](network, arguments)
        )
        if kind in ("seeds", "shielding"):
            show(summary(rows, kind == "seeds"))
