"""`solve` beside this package's own simulator, which gets just enough runs to be as accurate.

    python benchmarks/equal_error.py [NETWORK ...]

The epidemic is SIS with β = 0.1 and γ = 0.15, from 5% of the nodes, at 36 times. The error is the root mean
square over nodes and times of the probability of being infected, against a long simulation whose own noise
is taken out. Cold is the first call with empty caches, cached that of a later process, and warm a later call.
"""

import math
import sys
import tempfile
from typing import Any

import numpy as np
from fresh import clocked, job, show, with_caches
from graphs import network

import lrdmp_jax as lr

TS, P0 = np.linspace(0, 35, 36), 0.05
NODE_RUNS = 10**7


def marginals(name: str, runs: int | None, seed: int = 0) -> np.ndarray:
    """By `solve`, or by this many runs of the simulator."""
    given = network(name, None), lr.SIS(0.1, 0.15), P0, TS
    result = lr.solve(*given, chance=False) if runs is None else lr.simulate(*given, runs=runs, seed=seed)
    return np.asarray(result.infected)


def calls(name: str, runs: int | None) -> dict[str, Any]:
    network(name, None)
    times = [clocked(lambda: marginals(name, runs)) for _ in range(3)]
    return {"first": times[0], "later": min(times[1:], key=lambda clocks: clocks["seconds"])}


def compare(name: str) -> None:
    n_runs = max(NODE_RUNS // network(name, None).n_nodes, 1000)
    # Two independent references leave no noise in the mean product of the differences from them.
    one, other = (marginals(name, n_runs, seed) for seed in (1, 2))
    solved = marginals(name, None)
    squared_error = np.mean((solved - one) * (solved - other))
    variance_of_a_run = np.mean(one * (1 - other))
    if squared_error < 0.1 * variance_of_a_run / n_runs:
        print(f"{name}: the error of solve is too small to measure with {n_runs:,} runs.")
        return
    runs = math.ceil(variance_of_a_run / squared_error)
    print(f"{name}: the error of solve is {math.sqrt(squared_error):.2g}, as is that of {runs:,} runs.")
    for way, count in {"solve": None, "simulate": runs}.items():
        with tempfile.TemporaryDirectory() as folder:
            cold, cached = (job(calls, with_caches(folder), name, count) for _ in range(2))
        for state, times in {
            "cold": cold["first"],
            "cached": cached["first"],
            "warm": cached["later"],
        }.items():
            show(f"  {way}, {state}", times)


if __name__ == "__main__":
    for chosen in sys.argv[1:] or ["power-law 2,000"]:
        compare(chosen)
