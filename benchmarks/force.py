"""One evaluation of each force, beside the memory bandwidth of this machine.

    python benchmarks/force.py [--networks FOLDER] [--cpu-time] [NETWORK ...]

"Least traffic" is what any implementation must move: the index tables and the state read once, and the result
written once. "Bandwidth" is that of adding two arrays into a third, on all cores, with arrays of the same
total size, so both figures gain alike from the caches. FOLDER is searched for the real networks.
"""

import argparse
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import jax
import numpy as np
import peers
from graphs import network

import lrdmp_jax as lr
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.clusters import Triplet
from lrdmp_jax._methods.forces import Weights, message_forces
from lrdmp_jax._methods.scheme import Rates, Scheme

NETWORKS = ("small-world 20,000", "CA-GrQc", "Caltech36", "Enron", "facebook")
N_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
LANES = 8
clock: Callable[[], float] = time.perf_counter


def shortest(job: Callable[[], Any]) -> float:
    """The seconds of the quickest call in half a second, after one that may compile."""
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds[1:]) < 0.5:
        start = clock()
        jax.block_until_ready(job())
        seconds.append(clock() - start)
    return min(seconds[1:])


def bandwidth(n_bytes: int) -> float:
    """Bytes per second."""
    arrays, repeats = np.ones((N_CORES, 3, n_bytes // (24 * N_CORES))), max(2**27 // n_bytes, 1)

    def add(own: np.ndarray) -> None:
        for _ in range(repeats):
            np.add(own[0], own[1], out=own[2])

    with ThreadPoolExecutor(N_CORES) as pool:
        return repeats * arrays.nbytes / shortest(lambda: list(pool.map(add, arrays)))


def per_call(function: Callable[..., Any], fixed: Any, state: Any, native: bool = True) -> float:
    """The seconds of one `function(fixed, state)` inside a loop, where a solver has it."""
    repeats = int(np.clip(2e8 // size_in_bytes(state), 4, 20))  # These share the cost of fresh memory.

    def repeated(fixed: Any, state: Any) -> Any:
        def again(_: Any, carried: Any) -> Any:
            # A call that did not depend on the one before would be moved out of the loop.
            nothing = sum(0 * leaf.ravel()[0] for leaf in jax.tree.leaves(function(fixed, carried)))
            return jax.tree.map(lambda x: x.at[(0,) * x.ndim].add(nothing), carried)

        return jax.lax.fori_loop(0, repeats, again, state)

    os.environ["LRDMP_NATIVE"] = str(int(native))
    held, program = [jax.device_put(state)], jax.jit(repeated, donate_argnums=1)

    def job() -> Any:
        held[0] = program(fixed, held[0])
        return held

    return shortest(job) / repeats


def size_in_bytes(tree: Any) -> int:
    return sum(leaf.nbytes for leaf in jax.tree.leaves(tree))


def message_row(source: lr.Network) -> list[str]:
    graph, random = lr.compile_graph(source), np.random.default_rng(0)
    layout, tables = jax.jit(lay_out)(graph), peers.Tables.of(graph)
    fixed = (layout, jax.jit(Weights.of)(layout, np.ones((1, 1))))
    state = random.random(len(tables.owners))
    messages = state[source.n_nodes :, None]

    def force(fixed: Any, messages: Any) -> Any:
        return message_forces(*fixed, messages, closures.minimum)

    ours, theirs = per_call(force, fixed, messages), shortest(lambda: peers.numba_forces(state, tables, True))
    others = ["", ""]
    if len(tables.cliques) < 10**7:
        lanes = per_call(force, fixed, messages.repeat(LANES, 1)) / LANES
        others = [f"{1e3 * seconds:.3g}" for seconds in (lanes, per_call(force, fixed, messages, False))]
    return [
        f"{1e3 * ours:.3g}",
        *others,
        f"{1e3 * theirs:.3g}",
        *traffic(size_in_bytes(tables[1:]) + 2 * state.nbytes, ours),
    ]


def triplet_row(source: lr.Network) -> list[str]:
    layout = jax.jit(lay_out)(lr.compile_graph(source, method="triplet"))
    method, model, one = Triplet(), lr.SIR(1, 1), np.ones((1, 1))
    scheme, rates = Scheme.of(model), Rates.of(model, dict.fromkeys(model.rates, one))
    counts = enumerate((layout.n_nodes, len(layout.ends), layout.n_triangles), 1)
    state = tuple(np.random.default_rng(0).random((*[3] * size, count, 1)) for size, count in counts)

    def flow(fixed: Any, state: Any) -> Any:
        return method.flow(fixed[0], scheme, fixed[1], state)[0]

    fixed = jax.device_put((layout, method.coefficients(layout, scheme, rates)))
    ours = per_call(flow, fixed, state)
    plain = f"{1e3 * per_call(flow, fixed, state, False):.3g}" if layout.n_triangles < 500_000 else ""
    least = size_in_bytes((layout.ends, layout.triangles)) + 2 * size_in_bytes(state)
    return [f"{1e3 * ours:.3g}", plain, *traffic(least, ours)]


def traffic(n_bytes: int, seconds: float) -> list[str]:
    return [f"{n_bytes / 1e6:,.1f}", f"{n_bytes / seconds / 1e9:.1f}", f"{bandwidth(n_bytes) / 1e9:.1f}"]


def main() -> None:
    global clock
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", default=NETWORKS, metavar="NETWORK", help="; ".join(NETWORKS))
    parser.add_argument("--networks", type=Path, metavar="FOLDER")
    parser.add_argument(
        "--cpu-time", action="store_true", help="add up all threads' time, for a busy machine"
    )
    arguments = parser.parse_args()
    clock = time.process_time if arguments.cpu_time else clock
    jax.config.update("jax_enable_x64", True)
    sources = {name: found for name in arguments.names if (found := network(name, arguments.networks))}
    for title, columns, row in [
        ("The `lrdmp2` force", ["native", f"each of {LANES} lanes", "plain JAX", "numba"], message_row),
        ("The `triplet` slope of SIR", ["native", "plain JAX"], triplet_row),
    ]:
        columns = ["network", *columns, "least traffic (MB)", "that, in GB/s", "bandwidth (GB/s)"]
        print(f"\n{title} in float64, in ms:\n\n| {' | '.join(columns)} |\n{'| --- ' * len(columns)}|")
        for name, source in sources.items():
            print(f"| {' | '.join([name, *row(source)])} |", flush=True)


if __name__ == "__main__":
    main()
