"""Time and peak memory on large networks, and the speed-up of `sweep` over devices and processes.

    python benchmarks/scale.py [--networks FOLDER] [ROW ...]

FOLDER holds Email-Enron and facebook_combined (SNAP); without it they are left out. Each job is a process
of its own, under a cap of time and memory, so this needs Linux.
"""

import argparse
import json
import os
import resource
import socket
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np
from graphs import network, network_file, one_seed
from loopback import join_on_loopback
from timing import once, timed

import lrdmp_jax as lr

MOST_SECONDS, MOST_BYTES = 1800, 16 * 2**30


def solve_job(path: str, method: str, beta: str, until: str) -> dict[str, Any]:
    """One seed, γ = 0.15 and 36 output times, at JAX's default precision."""
    graph = lr.compile_graph(path, method=method)
    n_nodes, model = int(graph.n_node[0]), lr.SIS(float(beta), 0.15)
    _, compiling = once(lambda: lr.solve(graph, model, one_seed(n_nodes), np.zeros(36), method))
    ts = np.linspace(0, float(until), 36)
    solution, seconds = once(lambda: lr.solve(graph, model, one_seed(n_nodes), ts, method))
    counts = dict(zip("NETK", [n_nodes, *graph.globals["rows"][0].tolist()], strict=True))
    steps = int(solution.n_steps)
    return counts | {"first call": compiling, "steps": steps, "seconds per step": seconds / steps}


def threshold_job(path: str) -> dict[str, Any]:
    found = lr.threshold(path)
    return {"eigenvalue": float(found.eigenvalue), "products": int(found.iterations)}


def refusal_job() -> dict[str, Any]:
    complete = lr.read_network(np.column_stack(np.triu_indices(2000, 1)))
    start = time.perf_counter()
    try:
        lr.compile_graph(complete)
    except lr.MemoryLimitError:
        return {"seconds to refuse": time.perf_counter() - start}
    raise RuntimeError("The complete graph was not refused.")


def sweep_job(cores: str, n_devices: str, port: str, number: str, n_processes: str) -> dict[str, Any]:
    os.sched_setaffinity(0, json.loads(cores))
    jax.config.update("jax_num_cpu_devices", int(n_devices))
    if int(n_processes) > 1:
        join_on_loopback(int(port), int(number), int(n_processes))
    graph = lr.compile_graph(network("power-law 2,000", None))
    starts, ts = np.eye(128, 2000), np.linspace(0, 35, 36)
    return {"sweep seconds": timed(lambda: lr.sweep(graph, lr.SIS(0.1, 0.15), starts, ts), 6).best}


JOBS = {job.__name__: job for job in (solve_job, threshold_job, refusal_job, sweep_job)}


def _cap() -> None:
    resource.setrlimit(resource.RLIMIT_CPU, (MOST_SECONDS, MOST_SECONDS))
    resource.setrlimit(resource.RLIMIT_DATA, (MOST_BYTES, MOST_BYTES))


def run(title: str, *commands: Sequence[Any]) -> None:
    """Run processes side by side, and print the first one's figures."""
    local = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    start = time.perf_counter()
    processes = [
        subprocess.Popen([sys.executable, *map(str, c)], stdout=subprocess.PIPE, preexec_fn=_cap, env=local)
        for c in commands
    ]
    printed = [process.stdout.read() for process in processes]
    (_, status, usage), *_ = [os.wait4(process.pid, 0) for process in processes]
    if status:
        raise RuntimeError(f"{title} failed.")
    figures = {"whole process": time.perf_counter() - start, "peak GB": usage.ru_maxrss * 1024 / 1e9}
    if commands[0][0] == __file__:
        figures |= json.loads(printed[0].splitlines()[-1])
    shown = (f"{k} {v:,}" if isinstance(v, int) else f"{k} {v:.4g}" for k, v in figures.items())
    print(f"{title}: {', '.join(shown)}", flush=True)


def job(function: Any, *arguments: Any) -> list[Any]:
    return [__file__, "--job", function.__name__, *arguments]


def million(folder: Path | None) -> None:
    for name in ("power-law 100,000", "power-law 1,000,000"):
        run(f"{name}, lrdmp2", job(solve_job, network_file(name, folder), "lrdmp2", 0.05, 35))
        run(f"{name}, threshold", job(threshold_job, network_file(name, folder)))


def facebook(folder: Path | None) -> None:
    if path := network_file("facebook", folder):
        for method in ("lrdmp2", "triplet"):
            run(f"facebook, {method}", job(solve_job, path, method, 0.002, 10))
        run("facebook, threshold", job(threshold_job, path))


def enron(folder: Path | None) -> None:
    if path := network_file("Enron", folder):
        epidemic = ["--beta", 0.05, "--gamma", 0.15, "--source", 0, "--until", 35]
        run("Enron, lrdmp solve", ["-m", "lrdmp_jax", "solve", path, *epidemic])
        run("Enron, lrdmp threshold", ["-m", "lrdmp_jax", "threshold", path])


def refusal(folder: Path | None) -> None:
    run("complete graph on 2,000 nodes", job(refusal_job))


def devices(folder: Path | None) -> None:
    first, second, *_ = os.sched_getaffinity(0)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    network_file("power-law 2,000", folder)
    run("one core", job(sweep_job, [first], 1, 0, 0, 1))
    run("two cores, one device", job(sweep_job, [first, second], 1, 0, 0, 1))
    run("two cores, two devices", job(sweep_job, [first, second], 2, 0, 0, 1))
    run("two processes", *(job(sweep_job, [core], 1, port, k, 2) for k, core in enumerate([first, second])))


ROWS = {row.__name__: row for row in (million, facebook, enron, refusal, devices)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=", ".join(ROWS))
    parser.add_argument("--networks", type=Path)
    parser.add_argument("--job", nargs="+", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.job:
        print(json.dumps(JOBS[arguments.job[0]](*arguments.job[1:])))
    elif unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"unknown row {min(unknown)!r}")
    else:
        for name in arguments.rows or ROWS:
            ROWS[name](arguments.networks)


if __name__ == "__main__":
    main()
