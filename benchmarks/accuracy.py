"""The error of every method against simulation. Prints the tables of docs/choosing.md.

python benchmarks/accuracy.py generated
python benchmarks/accuracy.py kinds
python benchmarks/accuracy.py thresholds NETWORKS REFERENCE
python benchmarks/accuracy.py marginals NETWORKS REFERENCE

NETWORKS is a folder of network files. REFERENCE holds thresholds.tsv (columns file, pair, finite_size and
simulated) and prevalence.npz (simulated SIS marginals under keys file@beta: γ = 1, p0 = 0.3, t = 0 to 10).
"""

import csv
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import jax
import jraph
import networkx as nx
import numpy as np
import typer
from jaxtyping import Float

import lrdmp_jax as lr

THRESHOLDS = ("qmf", "lrdmp1", "pair", "lrdmp2", "finite_size", "birth_death")
SOLVERS = [
    ("qmf", 1),
    ("lrdmp1", 1),
    ("rdmp", 1),
    ("lrdmp2", 1),
    ("pair", 1),
    ("pair", 3),
    ("triplet", 1),
    ("triplet", 3),
]
TS = np.arange(11.0)
app = typer.Typer(help=__doc__, add_completion=False)


def with_hubs(n: int, seed: int) -> nx.Graph:
    graph = nx.gnm_random_graph(n // 2, n, seed=seed)
    graph.add_edges_from((int(leaf % 3 == 0), leaf) for leaf in range(n // 2, n))
    return graph


def communities(n: int, seed: int) -> nx.Graph:
    return nx.planted_partition_graph(n // 30, 30, 0.2, 0.7 / n, seed=seed)


KINDS: dict[str, Callable[[int, int], nx.Graph]] = {
    "random": lambda n, seed: nx.gnm_random_graph(n, 3 * n, seed=seed),
    "scale-free": lambda n, seed: nx.powerlaw_cluster_graph(n, 3, 0.6, seed=seed),
    "communities": communities,
    "caveman": lambda n, seed: nx.relaxed_caveman_graph(n // 8, 8, 0.15, seed=seed),
    "small-world": lambda n, seed: nx.watts_strogatz_graph(n, 4, 0.2, seed=seed),
    "geometric": lambda n, seed: nx.random_geometric_graph(n, (8 / np.pi / n) ** 0.5, seed=seed),
    "planted clique": lambda n, seed: nx.compose(
        nx.gnm_random_graph(n, 2 * n, seed=seed), nx.complete_graph(10)
    ),
    "tree": lambda n, seed: nx.barabasi_albert_graph(n, 1, seed=seed),
    "hubs": with_hubs,
}


@app.command()
def thresholds(networks: Path, reference: Path) -> None:
    """Thresholds of real networks."""
    with open(reference / "thresholds.tsv") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    graphs = [lr.read_network(networks / row["file"]).largest_component() for row in rows]
    simulated = np.array([float(row["simulated"]) for row in rows])
    errors = compare_thresholds([row["file"] for row in rows], graphs, simulated)
    for method in ("pair", "finite_size"):
        found = (1 + errors[:, THRESHOLDS.index(method)]) * simulated
        gap = np.abs(found / [float(row[method]) for row in rows] - 1).max()
        print(f"{method} is within {gap:.1e} of the reference.")


@app.command()
def generated(seed: int = 100) -> None:
    """Thresholds of generated networks, by kind."""
    sizes = (100, 200, 300, 500, 800)
    names = [f"{kind} {n}" for kind in KINDS for n in sizes]
    graphs = [
        lr.read_network(make(n, seed + n)).largest_component() for make in KINDS.values() for n in sizes
    ]
    simulated = np.array([lr.simulated_threshold(graph, effort=0.4).value for graph in graphs])
    errors = compare_thresholds(names, graphs, simulated).reshape(len(KINDS), len(sizes), -1)
    medians = np.median(errors, axis=1)
    table("median error", THRESHOLDS, KINDS, [[f"{error:+.0%}" for error in row] for row in medians])


@app.command()
def kinds(seed: int = 400) -> None:
    """Marginals of generated networks, near the threshold and from many seeds."""
    networks = [lr.read_network(make(300, seed)).largest_component() for make in KINDS.values()]
    rows = []
    for network, graph in zip(networks, padded(networks), strict=True):
        beta = 1.25 * lr.simulated_threshold(network, effort=0.1).value
        truth = lr.simulate(network, lr.SIS(beta, 1.0), 0.3, TS, runs=10_000).infected
        rows.append([f"{error:.3f}" for error in l1_errors(graph, beta, 0.3, truth)])
    table("L1 error", map(solver_name, SOLVERS), KINDS, rows)


@app.command()
def marginals(networks: Path, reference: Path) -> None:
    """Marginals of real networks, near the threshold and far above it, from many seeds."""
    truths = np.load(reference / "prevalence.npz")
    rates: dict[str, list[str]] = {}
    for key in truths:
        rates.setdefault(key.partition("@")[0], []).append(key.partition("@")[2])
    graphs = {name: lr.read_network(networks / name).largest_component() for name in rates}
    errors = []
    for small in (True, False):
        names = [name for name, network in graphs.items() if (network.n_edges < 1000) == small]
        for name, graph in zip(names, padded([graphs[name] for name in names]), strict=True):
            for beta in sorted(rates[name], key=float):
                errors.append(l1_errors(graph, float(beta), 0.3, truths[f"{name}@{beta}"]))
    means = np.exp([np.log(part).mean(axis=0) for part in (errors, errors[::2], errors[1::2])])
    rows = [[f"{mean:.4f}" for mean in row] for row in means.T]
    table("L1 error", ["both", "near", "far"], map(solver_name, SOLVERS), rows)


def compare_thresholds(
    names: Sequence[str], networks: Sequence[lr.Network], simulated: Float[np.ndarray, " networks"]
) -> Float[np.ndarray, "networks methods"]:
    """Print the relative errors and how well the cautions foretell them, and return the errors."""
    values = np.empty((len(networks), len(THRESHOLDS)))
    # Padding costs as much as real 4-cliques do, so only networks of like density share a shape.
    density = np.digitize([len(lr.compile_graph(n).globals["cliques"]) for n in networks], [2e4, 5e5])
    for group in (np.flatnonzero(density == level).tolist() for level in np.unique(density)):
        for k, graph in zip(group, padded([networks[k] for k in group]), strict=True):
            values[k] = [lr.threshold(graph, method).value for method in THRESHOLDS]
    errors = values / simulated[:, None] - 1
    rows = [
        [f"{1 - np.minimum(e, 1).mean():.3f}", f"{np.median(e):.1%}", f"{e.max():.0%}", f"{(e > 0.2).sum()}"]
        for e in np.abs(errors).T
    ]
    table(f"{len(names)} networks", ["AUC", "median", "worst", "above 20%"], THRESHOLDS, rows)
    for k in np.flatnonzero(np.abs(errors[:, -1]) > 0.2).tolist():
        print(f"{names[k]}: birth_death {errors[k, -1]:+.0%}, finite_size {errors[k, -2]:+.0%}")

    found = [lr.diagnose(network) for network in networks]
    checks = {
        "tree or hub-driven": (
            [d.tree or d.hub_driven for d in found],
            errors[:, THRESHOLDS.index("lrdmp2")] > 0.1,
        ),
        "localised": ([d.localized for d in found], np.abs(errors[:, THRESHOLDS.index("finite_size")]) > 0.2),
    }
    rows = [
        [f"{wrong[fired].sum()} of {sum(fired)}", f"{wrong[~np.array(fired)].sum()} of {fired.count(False)}"]
        for fired, wrong in checks.values()
    ]
    table("large errors", ["with the caution", "without"], checks, rows)
    return errors


def padded(networks: Sequence[lr.Network]) -> Iterator[jraph.GraphsTuple]:
    """The networks, compiled and padded to one shape, so that they share every compilation."""
    graphs = [lr.compile_graph(network) for network in networks]
    for graph in graphs:
        edges, triangles, cliques = np.max([g.globals["rows"][0] for g in graphs], axis=0).tolist()
        nodes = max(network.n_nodes for network in networks)
        yield lr.pad_graph(graph, n_node=nodes + 1, n_edge=2 * edges, n_triangle=triangles, n_clique=cliques)


def solved(
    graph: jraph.GraphsTuple, beta: float, p0: Any, solver: tuple[str, int]
) -> Float[np.ndarray, "times nodes"]:
    real = np.asarray(graph.nodes["real"])
    start = np.zeros(len(real))
    start[real] = p0
    solution = lr.solve(
        graph, lr.SIS(beta, 1.0), start, TS, solver[0], memory=solver[1], rtol=1e-4, atol=1e-6, chance=False
    )
    return np.asarray(solution.infected)[:, real]


def l1_errors(graph: jraph.GraphsTuple, beta: float, p0: Any, truth: Any) -> list[float]:
    """Each solver's mean distance from the simulated marginals, over nodes and times after the start."""
    return [np.abs(solved(graph, beta, p0, solver) - truth)[1:].mean() for solver in SOLVERS]


def solver_name(solver: tuple[str, int]) -> str:
    return solver[0] if solver[1] == 1 else f"{solver[0]}, memory {solver[1]}"


def table(title: str, columns: Iterable[str], names: Iterable[str], rows: Sequence[Sequence[str]]) -> None:
    header = [title, *columns]
    lines = [header, ["---"] * len(header), *([name, *row] for name, row in zip(names, rows, strict=True))]
    print("", *(f"| {' | '.join(line)} |" for line in lines), "", sep="\n", flush=True)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lr.NetworkWarning)
    app()
