"""The cost of one member of a `sweep` and of a `jax.vmap`, in single solves. All are warm, in float64.

python benchmarks/members.py [NETWORK]    # by default "power-law 2,000"
"""

import sys
from typing import Any

import jax
import numpy as np
from fresh import clocked
from graphs import network

import lrdmp_jax as lr

N_MEMBERS = 16


def main(name: str = "power-law 2,000") -> None:
    jax.config.update("jax_enable_x64", True)
    graph, model = lr.compile_graph(network(name, None)), lr.SIS(0.1, 0.15)
    starts, ts = np.eye(N_MEMBERS, int(graph.n_node[0])), np.linspace(0, 35, 36)

    def single(p0: Any) -> Any:
        return lr.solve(graph, model, p0, ts, chance=False).infected

    mapped = jax.jit(jax.vmap(single))
    ways = {
        "a loop of solves": lambda: [single(p0) for p0 in starts],
        "sweep": lambda: lr.sweep(graph, model, starts, ts, chance=False).infected,
        "vmap": lambda: mapped(starts),
    }
    # The ways take turns, so that a machine whose speed drifts favours none. The first round compiles.
    rounds = [
        {way: clocked(lambda run=run: jax.block_until_ready(run())) for way, run in ways.items()}
        for _ in range(3)
    ]
    best = {way: {c: min(r[way][c] for r in rounds[1:]) for c in ("seconds", "cpu_seconds")} for way in ways}
    for way, times in best.items():
        wall, cpu = (times[clock] / best["a loop of solves"][clock] for clock in times)
        each = 1000 * times["seconds"] / N_MEMBERS
        print(f"{way:18}{each:7.1f} ms a member: {wall:.2f} solves ({cpu:.2f} by CPU time)")


if __name__ == "__main__":
    main(*sys.argv[1:])
