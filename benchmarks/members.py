"""The cost of one member of a `sweep` and of a `jax.vmap`, in single solves. All are warm.

    python benchmarks/members.py [--networks FOLDER] [NETWORK ...]

The last column is how many cores a single solve keeps busy. Whatever it uses already, a batch cannot gain.
"""

import argparse
from pathlib import Path
from typing import Any

import jax
import numpy as np
from fresh import clocked
from graphs import network
from timing import in_turns

import lrdmp_jax as lr

N_MEMBERS = 16
NETWORKS = ("karate", "small-world 1,000", "power-law 2,000")


def costs(source: lr.Network, dtype: type) -> list[str]:
    graph, model = lr.compile_graph(source), lr.SIS(0.1, 0.15)
    starts, ts = np.eye(N_MEMBERS, source.n_nodes, dtype=dtype), np.linspace(0, 35, 36)

    def single(p0: Any) -> Any:
        return lr.solve(graph, model, p0, ts, chance=False).infected

    def loop() -> Any:
        return jax.block_until_ready([single(p0) for p0 in starts])

    mapped = jax.jit(jax.vmap(single))
    alone, *batches = in_turns(
        loop,
        lambda: lr.sweep(graph, model, starts, ts, chance=False).infected,
        lambda: mapped(starts),
        rounds=3,
    )
    clocks = clocked(loop)
    shares = [f"{batch.best / alone.best:.2f}" for batch in batches]
    return [
        f"{1e3 * alone.best / N_MEMBERS:.1f} ms",
        *shares,
        f"{clocks['cpu_seconds'] / clocks['seconds']:.1f}",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=NETWORKS, metavar="NETWORK")
    parser.add_argument("--networks", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("| network | precision | a solve | sweep | vmap | cores |\n" + "| --- " * 6 + "|")
    for name in arguments.names:
        for kind in (np.float32, np.float64):
            cells = [name, kind.__name__, *costs(network(name, arguments.networks), kind)]
            print(f"| {' | '.join(cells)} |", flush=True)
