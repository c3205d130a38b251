"""Compare the optimisers with the usual rules, judged by simulation and by recomputed eigenvalues.

    python benchmarks/interventions.py FOLDER [--only seeds|removal|fit] [--networks NAME ...]

FOLDER holds the networks, as KONECT names them. Times are CPU seconds, without compilation.
"""

import argparse
import heapq
import time
import warnings
from collections.abc import Callable, Hashable, Iterable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
from jaxtyping import Float
from scipy.integrate import simpson

import lrdmp_jax as lr

FILES = {
    "karate": "out.ucidata-zachary",
    "dolphins": "out.dolphins",
    "polbooks": "polbooks*",
    "football": "football*",
    "netscience": "netscience*",
    "sociopatterns-infectious": "out.sociopatterns-infectious",
    "arenas-email": "out.arenas-email",
}
HORIZON = 3.0
TS = np.linspace(0, HORIZON, 13)
# Networks that fit are padded to these sizes, and so share their compilations.
SMALL = {"n_node": 400, "n_edge": 2000, "n_triangle": 1000, "n_clique": 1000}

Row = dict[str, Any]


def load(folder: Path, name: str) -> nx.Graph:
    """The largest component, with its nodes numbered from 0."""
    path = next(folder.rglob(FILES.get(name, name)), None)
    if path is None:
        raise SystemExit(f"There is no file {FILES.get(name, name)} under {folder}.")
    with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
        return nx.convert_node_labels_to_integers(lr.read_network(path).largest_component().to_networkx())


def sizes_of(network: nx.Graph) -> dict[str, int]:
    tables = lr.compile_graph(network).globals
    needed = [
        len(network) + 1,
        2 * network.number_of_edges(),
        len(tables["triangles"]),
        len(tables["cliques"]),
    ]
    return {name: max(SMALL[name], size) for name, size in zip(SMALL, needed, strict=True)}


def compiled(network: nx.Graph) -> Any:
    graph = lr.compile_graph(network)
    return lr.pad_graph(graph, **SMALL) if sizes_of(network) == SMALL else graph


def cpu_timed(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return job(), time.process_time() - start


def start_from(seeds: list[int], n_nodes: int) -> Float[np.ndarray, " nodes"]:
    return np.isin(np.arange(n_nodes), seeds).astype(float)


def degree_discount(network: nx.Graph, k: int, chance: float) -> list[int]:
    """Chen, Wang and Yang (2009). `chance` is that of infecting a neighbour."""
    seeds: list[int] = []

    def discounted(node: int) -> float:
        degree, taken = network.degree[node], sum(seed in network[node] for seed in seeds)
        return degree - 2 * taken - (degree - taken) * taken * chance

    for _ in range(k):
        seeds.append(max((node for node in network if node not in seeds), key=discounted))
    return seeds


def celf(graph: Any, model: lr.Model, k: int, n_candidates: int) -> list[int]:
    """Lazy greedy search (Leskovec et al. 2007) on the same equations, with its first round in one sweep."""
    n_nodes = int(np.sum(graph.n_node))
    alone = lr.sweep(graph, model, np.eye(n_candidates, n_nodes), TS, prevalence_only=True, progress=False)
    queue = [(-gain, node, 0) for node, gain in enumerate(simpson(alone.prevalence, x=TS))]
    heapq.heapify(queue)
    seeds: list[int] = []
    score = 0.0
    while len(seeds) < k:
        loss, node, age = heapq.heappop(queue)
        if age == len(seeds):
            seeds, score = [*seeds, node], score - loss
        else:
            curve = lr.solve(graph, model, start_from([*seeds, node], n_nodes), TS, prevalence_only=True)
            heapq.heappush(queue, (score - simpson(curve.prevalence, x=TS), node, len(seeds)))
    return seeds


def compare_seeds(network: nx.Graph, runs: int) -> Iterator[Row]:
    graph, n_nodes = compiled(network), len(network)
    k, beta = 10 if n_nodes > 300 else 5, 1.5 * float(lr.threshold(graph, "rdmp").value)
    model = lr.SIS(beta, 1.0)

    def score(seeds: list[Any]) -> float:
        curve = lr.simulate(network, model, start_from(seeds, n_nodes), TS, runs=runs, progress=False)
        return n_nodes * simpson(curve.prevalence, x=TS)

    lr.maximize_influence(graph, model, 1, HORIZON, candidates=[0], progress=False)
    celf(graph, model, 2, min(n_nodes, 128))
    ours, our_time = cpu_timed(lambda: lr.maximize_influence(graph, model, k, HORIZON, progress=False).nodes)
    greedy, greedy_time = cpu_timed(lambda: celf(graph, model, k, n_nodes))
    yield {
        "k": k,
        "maximize_influence": score(ours),
        "highest degree": score(sorted(network, key=network.degree, reverse=True)[:k]),
        "degree discount": score(degree_discount(network, k, beta / (beta + 1))),
        "CELF": score(greedy),
        "our time": our_time,
        "CELF's time": greedy_time,
    }


def x_degree(network: nx.Graph, node: Hashable) -> float:
    """Torres, Chan, Tong and Eliassi-Rad (2021)."""
    excess = [network.degree[other] - 1 for other in network[node]]
    return sum(excess) ** 2 - sum(value**2 for value in excess)


def compare_removal(network: nx.Graph, runs: int) -> Iterator[Row]:
    k, sizes = min(len(network) // 20, 20), sizes_of(network)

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


def compare_fit(network: nx.Graph, runs: int) -> Iterator[Row]:
    graph, ts = compiled(network), np.linspace(0, 10, 21)
    beta = round(2.22 * float(lr.threshold(graph, "rdmp").value), 3)  # 0.115 on arenas-email
    truth = lr.SIS(beta, 1.0)
    curves = {
        "solver, 0.9": (0.9, lr.solve(graph, truth, 0.9, ts)),
        "simulator, 0.9": (0.9, lr.simulate(network, truth, 0.9, ts, runs=runs // 50, progress=False)),
        "simulator, 0.3": (0.3, lr.simulate(network, truth, 0.3, ts, runs=runs // 50, progress=False)),
    }
    for name, (p0, curve) in curves.items():
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            found = lr.fit(graph, lr.SIS(2 * beta, 0.5), p0, ts, curve.prevalence, progress=False)
        row: Row = {"β": beta, "curve, p0": name}
        for rate, value in found.rates.items():
            row[f"{rate} is off by"] = f"{value / float(truth.rates[rate]) - 1:+.2%}"
            row[f"error of {rate}"] = f"{found.errors[rate] / value:.1%}"
        yield row | {"identifiable": found.identifiable}


def show(rows: Iterable[Row]) -> None:
    """Print a Markdown table, row by row."""
    for number, row in enumerate(rows):
        if number == 0:
            print("\n|", " | ".join(row), "|\n|" + " --- |" * len(row))
        cells = (f"{value:.4g}" if isinstance(value, float) else str(value) for value in row.values())
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    comparisons = {"seeds": compare_seeds, "removal": compare_removal, "fit": compare_fit}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=comparisons)
    parser.add_argument("--networks", nargs="+", default=list(FILES), help="their names, or file names")
    parser.add_argument(
        "--runs", type=int, default=100_000, help="per set of seeds; a fiftieth per fitted curve"
    )
    arguments = parser.parse_args()
    networks = {name: load(arguments.folder, name) for name in arguments.networks}
    for kind in [arguments.only] if arguments.only else comparisons:
        show(
            {"network": name} | row
            for name, network in networks.items()
            for row in comparisons[kind](network, arguments.runs)
        )
