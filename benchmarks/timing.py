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
    """A generated graph, or a file found under `folder`; None if it is not there."""
    kind, _, size = name.partition(" ")
    if kind == "small-world":
        source: Any = nx.watts_strogatz_graph(int(size.replace(",", "")), 4, 0.2, seed=1)
    elif kind == "power-law":
        source = nx.powerlaw_cluster_graph(int(size.replace(",", "")), 5, 0.6, seed=1)
    else:
        source = next(folder.rglob(FILES[name]), None) if folder and name in FILES else name
    if name in FILES and not isinstance(source, Path):
        return None
    with warnings.catch_warnings(action="ignore", category=lr.NetworkWarning):
        return lr.read_network(source)


def one_seed(n_nodes: int, dtype: type = np.float64) -> np.ndarray:
    return np.eye(1, n_nodes, dtype=dtype)[0]
