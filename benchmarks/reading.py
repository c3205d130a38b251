"""Time `read_network` against `pandas.read_csv` on edge lists of five million lines.

`read_network` also numbers the nodes and merges the repeats; pandas only parses. The two take turns,
and each is given its best time. Run as `python benchmarks/reading.py`.
"""

import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import lrdmp_jax as lr

KINDS = ("integers", "long ids", "weighted", "names")


def write_edge_list(path: Path, kind: str, n_lines: int) -> int:
    """Write random edges, five per node, and return how many are distinct and not self-loops."""
    rng = np.random.default_rng(0)
    n_nodes = n_lines // 5
    ends = rng.integers(n_nodes, size=(n_lines, 2))
    frame = pd.DataFrame(ends)
    if kind == "long ids":
        frame = frame * 7919 + 10**9
    if kind == "weighted":
        frame[2] = rng.random(n_lines).round(4)
    if kind == "names":
        frame = pd.DataFrame(np.array([f"user{k}" for k in range(n_nodes)], object)[ends])
    frame.to_csv(path, sep=" ", header=False, index=False)
    low, high = np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1).T
    return pd.unique(low * n_nodes + high).size


def seconds(job: Callable[[], object]) -> float:
    """The time that one call takes by the clock."""
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def measure(
    n_lines: int = 5_000_000, repeats: int = 5, kinds: tuple[str, ...] = KINDS
) -> dict[str, dict[str, float]]:
    """Return the seconds of each reader, and their ratio, for each kind of list."""
    results = {}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", lr.NetworkWarning)
        path = Path(folder) / "edges.txt"
        for kind in kinds:
            n_edges = write_edge_list(path, kind, n_lines)
            if lr.read_network(path).n_edges != n_edges:
                raise RuntimeError(f"The list of {kind} was misread.")
            jobs = partial(lr.read_network, path), partial(pd.read_csv, path, sep=" ", header=None)
            ours, theirs = np.min([[seconds(job) for job in jobs] for _ in range(repeats)], axis=0).tolist()
            results[kind] = {"read_network": ours, "pandas": theirs, "ratio": ours / theirs}
    return results


if __name__ == "__main__":
    print(pd.DataFrame(measure()).T.round(2))
