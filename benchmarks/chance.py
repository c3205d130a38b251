"""The error from one and three seeds, with and without chance, and its cost. Prints docs/chance.md's tables.

python benchmarks/chance.py errors NETWORKS
python benchmarks/chance.py probabilities NETWORKS
python benchmarks/chance.py cost

NETWORKS is a folder that holds the files named below, most of them from KONECT.
"""

import functools
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import graphs
import numpy as np
import typer
from accuracy import padded, table
from timing import in_turns

import lrdmp_jax as lr

# Networks in one group are padded to one shape, and so share every compilation.
GROUPS = {
    "five small": [
        "out.dolphins",
        "polbooks.txt.gz",
        "lesmiserables.txt.gz",
        "out.contiguous-usa",
        "football.txt.gz",
    ],
    "seven others": [
        "out.adjnoun_adjacency_adjacency",
        "out.moreno_innovation_innovation",
        "out.moreno_oz_oz",
        "celegans-neural.txt.gz",
        "netscience.txt.gz",
        "out.maayan-faa",
        "out.arenas-email",
    ],
}
MODELS: dict[str, Callable[[float], lr.Model]] = {
    "SI": lambda beta: lr.SI(beta / 4),
    "SIS": lambda beta: lr.SIS(beta, 1.0),
    "SIR": lambda beta: lr.SIR(beta, 1.0),
    "SIRS": lambda beta: lr.SIRS(beta, 1.0, rho=0.5),
    "SEIS": lambda beta: lr.SEIS(beta, 1.0, sigma=2.0),
    "SEIR": lambda beta: lr.SEIR(beta, 1.0, sigma=2.0),
}
SOLVERS = [(method, chance) for method in ("lrdmp2", "pair", "triplet") for chance in (False, True)]
TS = np.arange(11.0)
app = typer.Typer(help=__doc__, add_completion=False)


@app.command()
def errors(networks: Path, runs: int = 10_000, model: list[str] | None = None) -> None:
    """The L1 error against all runs, at 2 and 4 times the non-backtracking threshold."""
    for title, files in GROUPS.items():
        read = [lr.read_network(networks / file).largest_component() for file in files]
        cases = [
            (network, graph, factor * float(lr.threshold(graph, "lrdmp1").value), start)
            for network, graph in zip(read, padded(read), strict=True)
            for factor in (2, 4)
            for start in starts(network)
        ]
        rows = []
        for name in model or MODELS:
            found = [case_errors(name, runs, *case) for case in cases]
            rows.append([f"{error:.3f}" for error in np.mean(found, axis=0)])
        columns = [f"{method}, chance" if chance else method for method, chance in SOLVERS]
        table(title, columns, model or MODELS, rows)


@app.command()
def probabilities(networks: Path, runs: int = 4000) -> None:
    """The mean error of `outbreak_probability` over 12 nodes of each network, at twice the threshold."""
    read = [lr.read_network(networks / file).largest_component() for file in GROUPS["seven others"]]
    rows = []
    for network, graph in zip(read, padded(read), strict=True):
        nodes = by_degree(network)[np.linspace(0, network.n_nodes - 1, 12, dtype=int)]
        sis, sir = (
            kind(2 * lr.threshold(graph, model=kind(1.0, 1.0)).value, 1.0) for kind in (lr.SIS, lr.SIR)
        )
        starts = np.eye(network.n_nodes)[nodes]
        alive = [lr.simulate(network, sis, start, [0, 5], runs=runs).alive[-1] for start in starts]
        sizes = np.array(
            [lr.sample_outbreaks(network, sir, start, None, runs=runs).sizes for start in starts]
        )
        # An outbreak counts as large if it reaches a quarter of the size of the largest ones.
        large = np.mean(sizes > np.quantile(sizes, 0.99) / 4, axis=1)
        found = lr.outbreak_probability(graph, sis, horizon=5.0), lr.outbreak_probability(graph, sir)
        gaps = (np.asarray(x.probability)[nodes] - y for x, y in zip(found, (alive, large), strict=True))
        rows.append([f"{np.abs(gap).mean():.3f}" for gap in gaps])
    table("mean error", ["SIS, alive at t = 5", "SIR, large"], GROUPS["seven others"], rows)


@app.command()
def cost() -> None:
    """The time of a solve with chance, in plain solves, from one seed and after compiling."""
    names, rows = ["power-law 2,000"], []
    for name in names:
        network = graphs.network(name, None)
        graph, start = lr.compile_graph(network), graphs.one_seed(network.n_nodes, np.float32)
        beta = 3 * float(lr.threshold(graph, "lrdmp1").value)
        lockdown = lr.Schedule([2.0, 4.0], [beta, beta / 4, beta])
        row = []
        for model in (lr.SIS(beta, 1.0), lr.SIR(beta, 1.0), lr.SIR(lockdown, 1.0)):
            solve = functools.partial(lr.solve, graph, model, start, 2 * TS)
            plain, allowed = in_turns(*(functools.partial(solve, chance=c) for c in (False, True)))
            row.append(f"{allowed.best / plain.best:.1f}")
        rows.append(row)
    table("cost", ["SIS", "SIR", "SIR with a schedule"], names, rows)


def by_degree(network: lr.Network) -> np.ndarray:
    return np.argsort(np.bincount(network.senders), kind="stable")


def starts(network: lr.Network) -> list[np.ndarray]:
    """One seed and three, at fixed places in the order of degree."""
    n, order = network.n_nodes, by_degree(network)
    places = [[n // 4], [n // 3, n // 2, 3 * n // 4]]
    return [np.isin(np.arange(n), order[at]).astype(float) for at in places]


def case_errors(
    name: str, runs: int, network: lr.Network, graph: Any, beta: float, start: np.ndarray
) -> list[float]:
    model, n = MODELS[name](beta), network.n_nodes

    def measure(result: Any) -> np.ndarray:
        """Who has been infected in the end, if that can happen only once. Otherwise who is infectious."""
        return np.asarray(result["S"][-1:] if name in ("SIR", "SEIR") else result.infected[1:])[:, :n]

    truth = measure(lr.simulate(network, model, start, TS, runs=runs))
    p0 = np.pad(start, (0, len(graph.nodes["real"]) - n))
    return [
        np.abs(measure(lr.solve(graph, model, p0, TS, method, chance=chance)) - truth).mean()
        for method, chance in SOLVERS
    ]


if __name__ == "__main__":
    warnings.simplefilter("ignore", lr.NetworkWarning)
    warnings.simplefilter("ignore", lr.AccuracyWarning)
    app()
