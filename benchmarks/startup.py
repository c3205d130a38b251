"""Time what a user waits for before the first answer, each job in a new process, in float64.

    python benchmarks/startup.py [ROW ...]

first: the first solve and the first gradient ever, with empty caches.
second: the first solve and threshold of a later process, with JAX's disk cache, beside `import diffrax`.
networks: a solve and a threshold on each of 13 random networks of about 500 nodes, beside numba and SciPy.
command: the whole process `lrdmp solve karate`.
"""

import argparse
import functools
import json
import statistics
import tempfile
import time
from typing import Any

from fresh import clocked, job, process, show, with_caches

IMPORT = ["-c", "import diffrax"]
COMMANDS = {
    "import diffrax": IMPORT,
    "lrdmp solve karate": ["-m", "lrdmp_jax", "solve", "karate"],
    "lrdmp --help": ["-m", "lrdmp_jax", "--help"],
}
CLOCKS = ("seconds", "cpu_seconds")
BETA, GAMMA = 0.1, 0.15


def first_calls(*names: str) -> dict[str, Any]:
    """JAX is imported beforehand, as any script that uses it must. The rest of this package is not."""
    import jax
    import numpy as np

    import lrdmp_jax as lr

    def burden(beta: float) -> Any:
        ts = np.linspace(0, 35, 36)
        return lr.solve("karate", lr.SIS(beta, GAMMA), np.eye(34)[0], ts, chance=False).prevalence.mean()

    calls = {
        "solve": lambda: float(burden(BETA)),
        "threshold": lambda: float(lr.threshold("karate").value),
        "gradient": lambda: float(jax.grad(burden)(BETA)),
    }
    return {name: clocked(calls[name]) for name in names}


def many_networks() -> dict[str, Any]:
    import jax
    import networkx as nx
    import numpy as np
    import peers

    import lrdmp_jax as lr

    compilations = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **details: compilations.append(event) if "backend_compile" in event else None
    )
    ts = np.linspace(0, 35, 36)

    def ours(graph: nx.Graph, p0: np.ndarray, **tolerances: float) -> np.ndarray:
        compiled = lr.compile_graph(graph)
        float(lr.threshold(compiled).value)
        return np.asarray(
            lr.solve(compiled, lr.SIS(BETA, GAMMA), p0, ts, chance=False, **tolerances).infected
        )

    def theirs(graph: nx.Graph, p0: np.ndarray) -> np.ndarray:
        tables = peers.Tables.of(lr.compile_graph(graph))
        peers.under_arpack(tables)
        return peers.under_rk45(lambda state: peers.numba_field(state, tables, BETA, GAMMA), tables, p0, ts)

    ways = {
        "ours": ours,
        "ours, at rtol 1e-3": functools.partial(ours, rtol=1e-3, atol=1e-5),
        "the peer": theirs,
    }
    figures: dict[str, Any] = {"times": {name: [] for name in ways}, "compiled": []}
    for seed in range(13):
        graph = nx.powerlaw_cluster_graph(488 + 2 * seed, 3, 0.5, seed)
        given = graph, np.eye(1, len(graph))[0]
        compilations.clear()
        for name, way in ways.items():
            # ARPACK's threads keep spinning for a moment, and would take a core from the next in turn.
            time.sleep(0.15)
            figures["times"][name].append(clocked(functools.partial(way, *given)))
        figures["compiled"].append(bool(compilations))
    truth = ours(*given, rtol=1e-8, atol=1e-12)
    return figures | {
        "errors": {name: float(np.abs(way(*given) - truth).max()) for name, way in ways.items()}
    }


def best(runs: list[dict[str, float]]) -> dict[str, float]:
    return {clock: min(run[clock] for run in runs) for clock in CLOCKS}


def first() -> None:
    for name in ("solve", "gradient"):
        with tempfile.TemporaryDirectory() as folder:
            show(f"the first {name} ever", job(first_calls, with_caches(folder, jax_cache=False), name)[name])


def second() -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = with_caches(folder)
        runs = [job(first_calls, environment, "solve", "threshold") for _ in range(4)][1:]
        for name in ("solve", "threshold", "process"):
            show(
                f"a later process: the {'whole' if name == 'process' else 'first'} {name}",
                best([r[name] for r in runs]),
            )
        show("a whole process that imports diffrax", best([process(IMPORT, environment)[1] for _ in runs]))


def networks() -> None:
    with tempfile.TemporaryDirectory() as folder:
        figures = job(many_networks, with_caches(folder, jax_cache=False))
    print(f"{sum(figures['compiled'][1:])} of the 12 later networks compiled.")
    for name, (first_network, *later) in figures["times"].items():
        show(f"{name}: the first network", first_network)
        median = {clock: statistics.median(times[clock] for times in later) for clock in CLOCKS}
        show(f"{name}: the median later one (error {figures['errors'][name]:.0e})", median)


def measure(repeats: int = 3) -> dict[str, Any]:
    """The command line's first run, and each command's best times after it."""
    with tempfile.TemporaryDirectory() as folder:
        environment = with_caches(folder, jax_cache=False)
        first_run = process(COMMANDS["lrdmp solve karate"], environment)[1]
        rounds = [
            {name: process(words, environment)[1] for name, words in COMMANDS.items()} for _ in range(repeats)
        ]
    return {"first_run": first_run, "best": {name: best([r[name] for r in rounds]) for name in COMMANDS}}


def command() -> None:
    figures = measure()
    for name, times in {"lrdmp solve karate, first run": figures["first_run"], **figures["best"]}.items():
        show(name, times)


ROWS = {row.__name__: row for row in (first, second, networks, command)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--repeats", type=int, default=3, help="how often --json times each command")
    parser.add_argument("--json", action="store_true", help="print only the command line's figures, as JSON")
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"unknown row {min(unknown)!r}")
    if arguments.json:
        print(json.dumps(measure(arguments.repeats)))
    for chosen in () if arguments.json else arguments.rows or ROWS:
        ROWS[chosen]()
