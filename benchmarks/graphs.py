"""The networks that the benchmarks of speed and scale share."""

import functools
import random
import warnings
from collections.abc import Iterator
from pathlib import Path

import networkx as nx
import numpy as np

import lrdmp_jax as lr

FILES = {
    "arenas-email": "out.arenas-email",
    "CA-GrQc": "CA-GrQc*",
    "Caltech36": "socfb-Caltech36*",
    "Enron": "Email-Enron*",
    "facebook": "facebook_combined*",
}


def power_law(n_nodes: int) -> Iterator[tuple[int, int]]:
    """`powerlaw_cluster_graph(n, 5, 0.6)`. networkx copies a hub's neighbours for each triangle that it
    closes, so large graphs come from the same rule, by rejection.
    """
    if n_nodes <= 20_000:
        yield from nx.powerlaw_cluster_graph(n_nodes, 5, 0.6, seed=1).edges
        return
    draw, ends = random.Random(1), list(range(5))
    neighbours: list[list[int]] = [[] for _ in range(n_nodes)]
    for node in range(5, n_nodes):
        chosen = [anchor := draw.choice(ends)]
        while len(chosen) < 5:
            closes = neighbours[anchor] and draw.random() < 0.6
            other = draw.choice(neighbours[anchor] if closes else ends)
            if other not in chosen:
                chosen.append(other)
                anchor = anchor if closes else other
        neighbours[node] = chosen
        ends += chosen + [node] * 5
        for other in chosen:
            neighbours[other].append(node)
            yield other, node


GENERATORS = {
    "karate": lambda _: nx.karate_club_graph().edges,
    "small-world": lambda n_nodes: nx.watts_strogatz_graph(n_nodes, 4, 0.2, seed=1).edges,
    "power-law": power_law,
}


@functools.cache
def network(name: str, folder: Path | None) -> lr.Network | None:
    """The largest component of a generated graph or of a file under `folder`; None if it is not there."""
    source = network_file(name, folder)
    if source is None:
        return None
    with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
        return lr.read_network(source).largest_component()


def network_file(name: str, folder: Path | None) -> Path | None:
    """A generated graph is written to disk once, for later runs and other processes."""
    if name in FILES:
        return next(folder.rglob(FILES[name]), None) if folder else None
    kind, _, size = name.replace(",", "").partition(" ")
    path = Path(__file__).with_name(".graphs") / f"{kind}{size}.txt"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with path.with_suffix(".part").open("w") as file:
            file.writelines(f"{i} {j}\n" for i, j in GENERATORS[kind](int(size or 0)))
        path.with_suffix(".part").replace(path)
    return path


def one_seed(n_nodes: int, dtype: type = np.float64) -> np.ndarray:
    return np.eye(1, n_nodes, dtype=dtype)[0]
