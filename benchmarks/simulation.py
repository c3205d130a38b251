"""Runs per second of `simulate`, beside EoN.fast_SIS and dynSIS on the same epidemics.

    python benchmarks/simulation.py [--seconds 2] [--json]

Every epidemic is SIS with γ = 1, from all nodes infected until t = 10. Each program's prevalence at t = 9 is
shown, as evidence that they do the same work. Single-core figures use CPU time, and the all-core figure wall
time. Ours include setting up and the marginals of every node, where the peers give only the prevalence.
"all events" is `sample_outbreaks` on one core, with every event and its infector listed.
dynSIS is timed with the faster of its two samplers, less its start-up. It has a fixed cost for each run, so
the largest network is the fairest to it. Absent peers are skipped (`pip install EoN dynsis`; dynSIS needs
libgfortran).
"""

import argparse
import importlib.util
import json
import os
import subprocess
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

import lrdmp_jax as lr

UNTIL = 10
TS = np.arange(UNTIL + 1.0)
EPIDEMICS: dict[str, tuple[Callable[[], nx.Graph], float]] = {
    "karate club": (nx.karate_club_graph, 0.5),
    "3-regular, 1,000 nodes": (lambda: nx.random_regular_graph(3, 1000, seed=1), 1.0),
    "small world, 1,000 nodes": (lambda: nx.watts_strogatz_graph(1000, 4, 0.2, seed=1), 0.6),
    "scale-free, 10,000 nodes": (lambda: nx.barabasi_albert_graph(10_000, 3, seed=1), 0.2),
}

Runner = Callable[[int], float]  # From a number of runs to a mean over them.


def cpu_time() -> float:
    """Of this process and its finished children."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def timed(
    run: Runner, seconds: float, clock: Callable[[], float], start_up: float = 0.0
) -> tuple[float, float]:
    """Raise the number of runs until they take long enough. Return the runs per second, and their result."""
    runs = 2
    while True:
        began = clock()
        result = run(runs)
        spent = clock() - began - start_up
        if spent > seconds / 2:
            return runs / spent, result
        runs = int(runs * min(10, seconds / max(spent, 1e-6)))


def pace(run: Runner, seconds: float, clock: Callable[[], float], start_up: float = 0.0) -> dict[str, float]:
    speed, prevalence = timed(run, seconds, clock, start_up)
    return {"runs_per_second": speed, "prevalence": prevalence}


def run_ours(network: Any, beta: float, threads: int | None, runs: int) -> float:
    simulation = lr.simulate(network, lr.SIS(beta, 1.0), 1.0, TS, runs=runs, threads=threads, progress=False)
    return float(simulation.prevalence[-2])


def run_outbreaks(network: Any, beta: float, runs: int) -> float:
    outbreaks = lr.sample_outbreaks(
        network, lr.SIS(beta, 1.0), 1.0, UNTIL, runs=runs, threads=1, progress=False
    )
    events = outbreaks.events()
    changes = np.where(events.infection, 1, -1)[events.time <= TS[-2]]
    return float(1 + changes.sum() / runs / network.n_nodes)


def run_eon(graph: nx.Graph, beta: float, runs: int) -> float:
    import EoN

    infected = 0
    for _ in range(runs):
        times, _, counts = EoN.fast_SIS(graph, beta, 1.0, initial_infecteds=list(graph), tmax=UNTIL)
        infected += counts[np.searchsorted(times, TS[-2]) - 1]
    return float(infected / runs / len(graph))


def run_dynsis(program: Path, folder: Path, beta: float, sampler: str, until: int, runs: int) -> float:
    options = {
        "edges-file": folder / "edges",
        "edges-format": "redundant",  # Each line stands for both directions.
        "output": f"{folder}/",
        "remove-files": "true",
        "verbose": "false",
        "time-scale": "uniform",
        "sampler": sampler,
        "lambda": beta,
        "tmax": until,
        "n-samples": runs,
    }
    arguments = [word for name, value in options.items() for word in (f"--{name}", str(value))]
    subprocess.run([program, *arguments], check=True, capture_output=True)
    times, prevalence = np.loadtxt(folder / "_results.dat", ndmin=2).T[:2]
    return float(prevalence[np.abs(times - TS[-2]).argmin()])


def pace_of_dynsis(graph: nx.Graph, beta: float, seconds: float) -> dict[str, float] | None:
    package = importlib.util.find_spec("dynSIS")
    if package is None or package.origin is None:
        return None
    program = Path(package.origin).parent / "bin" / "dynSIS_sampling"
    if (trial := subprocess.run([program, "--version"], capture_output=True, text=True)).returncode:
        warnings.warn(f"dynSIS is skipped, since it does not start: {trial.stderr.strip()}", stacklevel=1)
        return None
    with tempfile.TemporaryDirectory() as name:
        folder, paces = Path(name), []
        np.savetxt(folder / "edges", np.array(graph.edges) + 1, fmt="%d")
        for sampler in ("rejection_maxheap", "btree"):
            run = partial(run_dynsis, program, folder, beta, sampler)
            began = cpu_time()
            run(1, 1)
            paces.append(pace(partial(run, UNTIL), seconds, cpu_time, start_up=cpu_time() - began))
    return max(paces, key=lambda figures: figures["runs_per_second"])


def events_per_second(graph: nx.Graph, model: Any, p0: float, seconds: float) -> float:
    """Real events only, on one core, with the time to set up included."""
    network = lr.read_network(graph)
    speed, events_per_run = timed(
        lambda runs: lr.simulate(network, model, p0, TS, runs=runs, threads=1, progress=False).events / runs,
        seconds,
        cpu_time,
    )
    return speed * events_per_run


def measure(seconds: float = 2.0) -> dict[str, Any]:
    """All the figures, each from a timing of about this length. An absent peer's are None."""
    began = time.perf_counter()
    run_ours("karate", 0.5, 1, 1)
    figures: dict[str, Any] = {"first_call_seconds": time.perf_counter() - began, "cores": os.cpu_count()}
    run_outbreaks(lr.read_network("karate"), 0.5, 1)

    figures["epidemics"] = {}
    for name, (build, beta) in EPIDEMICS.items():
        graph = build()
        network = lr.read_network(graph)
        has_eon = importlib.util.find_spec("EoN") is not None
        if has_eon:
            run_eon(nx.path_graph(2), beta, 1)
        figures["epidemics"][name] = {
            "one core": pace(partial(run_ours, network, beta, 1), seconds, cpu_time),
            "all cores": pace(partial(run_ours, network, beta, None), seconds, time.perf_counter),
            "all events": pace(partial(run_outbreaks, network, beta), seconds / 4, cpu_time),
            "EoN": pace(partial(run_eon, graph, beta), seconds, cpu_time) if has_eon else None,
            "dynSIS": pace_of_dynsis(graph, beta, seconds),
        }

    small, large = (nx.random_regular_graph(4, size, seed=1) for size in (1000, 100_000))
    star, spread = nx.star_graph(100_000), np.random.default_rng(1).lognormal
    hard_cases = {
        "4-regular, 1,000 nodes": (small, lr.SIS(0.6, 1.0)),
        "4-regular, 100,000 nodes": (large, lr.SIS(0.6, 1.0)),
        "star of 100,000, β = 0.1": (star, lr.SIS(0.1, 1.0)),
        "star of 100,000, β = 10": (star, lr.SIS(10.0, 1.0)),
        "1,000 nodes, log-normal γ (σ = 3)": (small, lr.SIS(0.6, spread(0, 3, 1000))),
        "1,000 nodes, log-normal β (σ = 3)": (small, lr.SIS(0.1 * spread(0, 3, 4000), 1.0)),
        "100,000 nodes, log-normal β (σ = 3)": (large, lr.SIS(0.1 * spread(0, 3, 400_000), 1.0)),
    }
    figures["events_per_second"] = {
        name: events_per_second(graph, model, 0.3, seconds) for name, (graph, model) in hard_cases.items()
    }
    return figures


def show(figures: dict[str, Any]) -> None:
    print(
        f"First call, with any compilation: {figures['first_call_seconds']:.1f} s. Cores: {figures['cores']}."
    )
    for name, programs in figures["epidemics"].items():
        print(f"\n{name}")
        one, every = (programs[key]["runs_per_second"] for key in ("one core", "all cores"))
        for program, result in programs.items():
            if result is None:
                print(f"  {program:10} not available")
                continue
            speed = result["runs_per_second"]
            line = f"  {program:10}{speed:12,.1f} runs/s   prevalence {result['prevalence']:.3f}"
            if program in ("EoN", "dynSIS"):
                line += f"   we are {one / speed:.1f} times as fast on one core, {every / speed:.1f} on all"
            print(line)
    print("\nMillions of real events per second, on one core")
    for name, speed in figures["events_per_second"].items():
        print(f"  {name:38}{speed / 1e6:8.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Time the simulator beside EoN and dynSIS.")
    parser.add_argument("--seconds", type=float, default=2.0, help="about how long each timing lasts")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    arguments = parser.parse_args()
    measured = measure(arguments.seconds)
    if arguments.json:
        print(json.dumps(measured))
    else:
        show(measured)
