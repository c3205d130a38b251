"""Timing, and the graphs that the benchmarks share."""

import functools
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import networkx as nx
import numpy as np

import lrdmp_jax as lr

FILES = {
    "arenas-email": "out.arenas-email",
    "CA-GrQc": "CA-GrQc*",
    "Enron": "Email-Enron*",
    "facebook": "facebook_combined*",
}
GENERATORS = {
    "karate": lambda _: nx.karate_club_graph(),
    "small-world": lambda n: nx.watts_strogatz_graph(n, 4, 0.2, seed=1),
    "power-law": lambda n: nx.powerlaw_cluster_graph(n, 5, 0.6, seed=1),
}


class Timed(NamedTuple):
    """`first` includes compilation. `best` is the shortest later call."""

    result: Any
    first: float
    best: float


def timed(job: Callable[[], Any], patience: float = 1.5) -> Timed:
    """Call once, and then again until `patience` seconds have passed."""
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds[1:]) < patience:
        result, elapsed = once(job)
        seconds.append(elapsed)
    return Timed(result, seconds[0], min(seconds[1:]))


def once(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(job())
    return result, time.perf_counter() - start


@functools.cache
def network(name: str, folder: Path | None) -> lr.Network | None:
    """The largest component of a generated graph or of a file under `folder`; None if it is not there."""
    source = network_file(name, folder)
    if source is None:
        return None
    with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
        return lr.read_network(source).largest_component()


def network_file(name: str, folder: Path | None) -> Path | None:
    """Generated graphs are kept on disk, since networkx takes minutes over the largest."""
    if name in FILES:
        return next(folder.rglob(FILES[name]), None) if folder else None
    kind, _, size = name.replace(",", "").partition(" ")
    path = Path(__file__).with_name(".graphs") / f"{kind}{size}.txt"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        nx.write_edgelist(GENERATORS[kind](int(size or 0)), path.with_suffix(".part"), data=False)
        path.with_suffix(".part").replace(path)
    return path


def one_seed(n_nodes: int, dtype: type = np.float64) -> np.ndarray:
    return np.eye(1, n_nodes, dtype=dtype)[0]
