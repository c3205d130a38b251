"""Predicted against simulated SIS thresholds, over a folder of network files.

    python examples/thresholds.py FOLDER
    python examples/thresholds.py --quick

Each network's result is saved as soon as it is known, so the same command resumes after an interruption.
"""

import hashlib
import json
import math
import warnings
from pathlib import Path
from typing import Any

import jax
import jraph
import networkx as nx
from _common import parser_for
from _threshold_report import report

import lrdmp_jax as lr

METHODS = ("qmf", "lrdmp1", "lrdmp2", "pair", "finite_size")
# Each draw of the random closure is a full eigenvalue problem, and the spread narrows as 4-cliques multiply.
MOST_CLIQUES_FOR_DRAWS = 100_000


def read_folder(folder: Path) -> dict[str, lr.Network]:
    """The largest component of each network, by file name."""
    networks = {}
    for path in sorted(path for path in folder.glob("[!.]*") if path.is_file()):
        try:
            with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
                network = lr.read_network(path).largest_component()
        except ValueError as error:
            print(f"Skipped {path.name}: {error}")
            continue
        if network.n_edges:
            networks[path.name] = network
        else:
            print(f"Skipped {path.name}: it has no edges.")
    return networks


def generated_networks() -> dict[str, lr.Network]:
    graphs = {
        "karate": nx.karate_club_graph(),
        "complete": nx.complete_graph(12),
        "tree": nx.balanced_tree(3, 3),
        "lattice": nx.grid_2d_graph(6, 6),
        "regular": nx.random_regular_graph(5, 40, seed=0),
        "random": nx.gnm_random_graph(40, 200, seed=0),
        "small-world": nx.watts_strogatz_graph(40, 8, 0.2, seed=0),
        "scale-free": nx.powerlaw_cluster_graph(50, 4, 0.6, seed=0),
    }
    return {name: lr.read_network(graph).largest_component() for name, graph in graphs.items()}


def padded_alike(graph: jraph.GraphsTuple, graphs: list[jraph.GraphsTuple]) -> jraph.GraphsTuple:
    """Pad a graph to the size of those with about as many 4-cliques, so that they share a compilation."""

    def size_class(graph: jraph.GraphsTuple) -> int:
        return int(math.log(max(len(graph.globals["cliques"]), 1000), 8))

    alike = [other for other in graphs if size_class(other) == size_class(graph)]
    return lr.pad_graph(
        graph,
        n_node=max(int(other.n_node[0]) for other in graphs) + 1,
        n_edge=max(int(other.n_edge[0]) for other in graphs),
        n_triangle=max(len(other.globals["triangles"]) for other in alike),
        n_clique=max(len(other.globals["cliques"]) for other in alike),
    )


def measure(
    network: lr.Network, graph: jraph.GraphsTuple, cliques: int, settings: dict[str, Any]
) -> dict[str, Any]:
    """One network's result. It holds eigenvalues, as their inverses, the thresholds, may be infinite."""
    simulated = lr.simulated_threshold(network, effort=settings["effort"], seed=settings["seed"])
    draws = range(settings["draws"] if 0 < cliques <= MOST_CLIQUES_FOR_DRAWS else 0)
    return {
        "nodes": network.n_nodes,
        "cliques": cliques,
        "mean_degree": 2 * network.n_edges / network.n_nodes,
        "clustering": nx.average_clustering(network.to_networkx()),
        "simulated": simulated.value,
        "simulated_error": simulated.error,
        "second_peak": simulated.second_peak,
        "curve": simulated.to_frame().to_dict("list"),
        "eigenvalues": {name: float(lr.threshold(graph, name).eigenvalue) for name in settings["methods"]},
        "random_eigenvalues": [
            float(lr.threshold(graph, closure="random", seed=k).eigenvalue) for k in draws
        ],
    }


def measure_all(
    networks: dict[str, lr.Network], settings: dict[str, Any], folder: Path
) -> dict[str, dict[str, Any]]:
    """Every network's result: from its file, if that was made from the same edges with the same settings."""
    folder.mkdir(parents=True, exist_ok=True)
    graphs = {name: lr.compile_graph(network) for name, network in networks.items()}
    results = {}
    for number, (name, network) in enumerate(networks.items(), 1):
        made_from = settings | {"edges": hashlib.sha256(network.edges.tobytes()).hexdigest()}
        path = folder / f"{name}.json"
        result = json.loads(path.read_text()) if path.exists() else {}
        if result.get("made_from") != made_from:
            print(f"Measuring {name} ({number} of {len(networks)})", flush=True)
            graph = padded_alike(graphs[name], list(graphs.values()))
            cliques = len(graphs[name].globals["cliques"])
            result = measure(network, graph, cliques, settings) | {"made_from": made_from}
            # Renaming is atomic, so an interruption never leaves half a result.
            unfinished = path.with_suffix(".part")
            unfinished.write_text(json.dumps(result))
            unfinished.replace(path)
        results[name] = result
    return results


def main() -> None:
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path, nargs="?", help="network files; --quick needs none")
    parser.add_argument("--seed", type=int, default=0, help="the seed of the simulations")
    args = parser.parse_args()
    if args.folder is None and not args.quick:
        parser.error("give a folder of network files, or --quick to use generated graphs")
    networks = generated_networks() if args.folder is None else read_folder(args.folder)
    if not networks:
        parser.error(f"found no networks in {args.folder}: give a folder with one file for each")

    jax.config.update("jax_enable_x64", True)
    settings = {
        "methods": list(METHODS[:3] if args.quick else METHODS),
        "effort": 0.03 if args.quick else 1.0,
        "draws": 3 if args.quick else 10,
        "seed": args.seed,
        "version": lr.__version__,
    }
    results = measure_all(networks, settings, args.out / "thresholds")
    report(results, args.out)


if __name__ == "__main__":
    main()
