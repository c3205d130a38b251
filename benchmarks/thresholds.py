"""Thresholds with immunity, the products that a threshold takes, and what `lrdmp3` gains and costs.

python benchmarks/thresholds.py immunity [FILES]
python benchmarks/thresholds.py products [FILES]
python benchmarks/thresholds.py loops [FILES]

Each runs on a few generated networks, and on the largest component of any files that are named.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import jax
import networkx as nx
import numpy as np
import peers
import typer
from scipy.sparse.linalg import LinearOperator, eigs
from timing import timed

import lrdmp_jax as lr

Files = Annotated[list[Path] | None, typer.Argument()]
app = typer.Typer(help=__doc__, add_completion=False)


def networks(generated: dict[str, Any], files: list[Path] | None) -> Iterator[tuple[str, lr.Network]]:
    for name, source in (generated | {path.name: path for path in files or ()}).items():
        yield name, lr.read_network(source).largest_component()


def show(*cells: Any) -> None:
    print(
        "|",
        " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def most_variable(network: lr.Network, around: float) -> float:
    """The β/γ at which the sizes of SIR outbreaks from about one seed vary most, relative to their mean."""
    logs, variability = np.log(around) + np.linspace(-0.3, 0.6, 10), []
    for beta in np.exp(logs):
        sizes = lr.sample_outbreaks(network, lr.SIR(beta, 1.0), 1 / network.n_nodes, runs=4000).sizes
        variability.append(sizes[sizes > 0].std() / sizes[sizes > 0].mean())
    top = np.clip(np.argmax(variability), 2, len(logs) - 3)
    curve, slope, _ = np.polyfit(logs[top - 2 : top + 3], variability[top - 2 : top + 3], 2)
    return float(np.exp(-slope / (2 * curve)))


@app.command()
def immunity(files: Files = None) -> None:
    """The SIR threshold, by default and by `lrdmp2`, against simulation."""
    generated = {
        "4-regular": nx.random_regular_graph(4, 5000, seed=0),
        "random": nx.gnm_random_graph(5000, 10_000, seed=0),
        "scale-free, clustered": nx.powerlaw_cluster_graph(5000, 3, 0.6, seed=0),
        "small-world": nx.watts_strogatz_graph(5000, 6, 0.2, seed=0),
    }
    show("network", "simulated", "default (pair)", "lrdmp2")
    for name, network in networks(generated, files):
        found = [
            float(lr.threshold(network, method, model=lr.SIR(1.0, 1.0)).value) for method in (None, "lrdmp2")
        ]
        show(name, most_variable(network, found[0]), *found)


def arpack_products(tables: peers.Tables) -> int:
    size, nodes, calls = len(tables.owners) - tables.n_nodes, np.zeros(tables.n_nodes), []

    def product(x: np.ndarray) -> np.ndarray:
        calls.append(None)
        return peers.numba_forces(np.concatenate([nodes, x]), tables, False)[tables.n_nodes :]

    eigs(LinearOperator((size, size), product, dtype=float), 1, which="LR", v0=np.ones(size), tol=1e-10)
    return len(calls)


@app.command()
def products(files: Files = None) -> None:
    """The matrix-vector products for the threshold of `lrdmp2`, ours and ARPACK's."""
    generated = {
        "karate": "karate",
        "random": nx.gnm_random_graph(500, 1500, seed=1),
        "scale-free, clustered": nx.powerlaw_cluster_graph(2000, 5, 0.6, seed=1),
        "small-world": nx.watts_strogatz_graph(2000, 6, 0.1, seed=1),
    }
    show("network", "ours", "ARPACK")
    for name, network in networks(generated, files):
        graph = lr.compile_graph(network)
        show(name, int(lr.threshold(graph).iterations), arpack_products(peers.Tables.of(graph)))


@app.command()
def loops(files: Files = None, factor: float = 1.25, runs: int = 40_000) -> None:
    """The L1 error of SIS from p0 = 0.3 until t = 10, at `factor` times the simulated threshold."""
    generated = {
        "southern women": nx.davis_southern_women_graph(),
        "15 x 15 torus": nx.convert_node_labels_to_integers(nx.grid_2d_graph(15, 15, periodic=True)),
        "two-mode, random": nx.bipartite.gnmk_random_graph(60, 30, 270, seed=0),
        "karate": "karate",
    }
    methods, ts = ("lrdmp2", "triplet", "lrdmp3"), np.arange(11.0)
    show(
        "network",
        *(f"{what}: {method}" for what in ("L1", "ms") for method in methods),
        *(f"threshold: {method}" for method in methods[::2]),
        "simulated",
    )
    for name, network in networks(generated, files):
        simulated = float(lr.simulated_threshold(network, effort=0.2).value)
        model = lr.SIS(factor * simulated, 1.0)
        truth = lr.simulate(network, model, 0.3, ts, runs=runs).infected
        graphs = {method: lr.compile_graph(network, method=method) for method in methods}
        solved = [timed(partial(lr.solve, graphs[m], model, 0.3, ts, m), patience=0.2) for m in methods]
        errors = [float(np.abs(np.asarray(run.result.infected) - truth)[1:].mean()) for run in solved]
        thresholds = [float(lr.threshold(graphs[m], m).value) for m in methods[::2]]
        show(name, *errors, *(1000 * run.best for run in solved), *thresholds, simulated)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lr.AccuracyWarning)
    warnings.simplefilter("ignore", lr.NetworkWarning)
    app()
