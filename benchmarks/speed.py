"""The whole speed table, as ratios to peers in the same run.

    python benchmarks/speed.py [--networks FOLDER] [ROW ...]

FOLDER holds out.arenas-email (KONECT), socfb-Caltech36 (Network Repository), and CA-GrQc, Email-Enron and
facebook_combined (SNAP); without it they are left out. `force.py` times a single force,
and `members.py` the members of a batch.
"""

import argparse
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
import peers
import startup
from graphs import network, network_file, one_seed
from timing import Timed, in_turns, once, timed

import lrdmp_jax as lr

TS = np.linspace(0, 35, 36)
GAMMA = 0.15


class Row(NamedTuple):
    case: str
    peer: float
    ours: Timed
    note: str = ""


def present(folder: Path | None, *names: str) -> Iterator[tuple[str, lr.Network]]:
    return ((name, found) for name in names if (found := network(name, folder)) is not None)


def at_equal_error(
    source: lr.Network,
    method: str,
    beta: float,
    p0: np.ndarray,
    ts: np.ndarray,
    peer: Callable[[], np.ndarray],
) -> tuple[float, Timed, str]:
    """The peer's time, and our loosest float64 solve whose largest error is below the peer's and 1e-3."""
    theirs, their_time = once(peer)
    graph, model = lr.compile_graph(source, method=method), lr.SIS(beta, GAMMA)
    tight = 3e-6 if graph.globals["rows"].sum() < 200_000 else 5e-5
    truth = np.asarray(lr.solve(graph, model, p0, ts, method, rtol=tight).infected)
    their_error, first = np.abs(theirs - truth).max(), None
    for rtol in 10.0 ** np.arange(-2, -6.1, -0.25):
        solution, seconds = once(
            lambda rtol=rtol: lr.solve(graph, model, p0, ts, method, rtol=rtol, atol=rtol / 100)
        )
        first, error = first or seconds, np.abs(np.asarray(solution.infected) - truth).max()
        if error <= max(min(their_error, 1e-3), 2e-6):
            break
    jobs = [lambda: lr.solve(graph, model, p0, ts, method, rtol=rtol, atol=rtol / 100), peer]
    ours, *others = in_turns(*jobs[: 1 + (their_time < 3)])
    note = f"errors {their_error:.0e} and {error:.0e}; {solution.n_steps} steps"
    return others[0].best if others else their_time, ours._replace(first=first), note


def _against_rk45(name: str, source: lr.Network, beta: float, ts: np.ndarray, compiled: bool = True) -> Row:
    # From one seed, these networks' cliques blow the peer's rounding up to errors of 0.5.
    p0 = (
        np.full(source.n_nodes, 0.01)
        if name in ("CA-GrQc", "Caltech36", "Enron")
        else one_seed(source.n_nodes)
    )
    tables = peers.Tables.of(lr.compile_graph(source))
    slope = (
        (lambda y: peers.numba_field(y, tables, beta, GAMMA))
        if compiled
        else peers.numpy_field(tables, beta, GAMMA)
    )
    slope(p0[tables.owners])
    times = at_equal_error(source, "lrdmp2", beta, p0, ts, lambda: peers.under_rk45(slope, tables, p0, ts))
    return Row(f"{name}, β = {beta}, until {ts[-1]:g}", *times)


def hubs(folder: Path | None) -> Iterator[Row]:
    """An `lrdmp2` solve on networks with hubs, against numba under RK45."""
    for name, source in present(
        folder, "karate", "arenas-email", "CA-GrQc", "power-law 2,000", "power-law 20,000"
    ):
        yield _against_rk45(name, source, 0.1, TS)
    for name, source in present(folder, "power-law 2,000"):
        yield _against_rk45(name, source, 0.5, TS)


def enron(folder: Path | None) -> Iterator[Row]:
    """The same on Enron, where the peer takes minutes."""
    for name, source in present(folder, "Enron"):
        yield _against_rk45(name, source, 0.05, TS[:9])


def no_hubs(folder: Path | None) -> Iterator[Row]:
    """An `lrdmp2` solve on networks without hubs, against numba under RK45."""
    for name, source in present(folder, "small-world 1,000", "small-world 20,000", "small-world 100,000"):
        yield _against_rk45(name, source, 0.1, TS)


def cliques(folder: Path | None) -> Iterator[Row]:
    """An `lrdmp2` solve where 4-cliques dominate, against numba under RK45."""
    for name, source in present(folder, "Caltech36"):
        yield _against_rk45(name, source, 0.004, TS)
        yield _against_rk45(name, source, 0.02, TS)


def numpy(folder: Path | None) -> Iterator[Row]:
    """An `lrdmp2` solve, against vectorised NumPy under RK45."""
    for name, source in present(folder, "power-law 2,000"):
        yield _against_rk45(name, source, 0.1, TS, compiled=False)


def eon(folder: Path | None) -> Iterator[Row]:
    """`qmf` and `pair`, against EoN's individual-based and pair-based models."""
    import EoN

    for method, peer, name in [
        ("qmf", EoN.SIS_individual_based, "small-world 1,000"),
        ("pair", EoN.SIS_pair_based, "karate"),
    ]:
        source = network(name, folder)
        graph, p0 = source.to_networkx(), one_seed(source.n_nodes)
        options = {"Y0": p0, "nodelist": list(graph), "tmax": 35, "tcount": 36, "return_full_data": True}

        def theirs(
            peer: Any = peer, graph: Any = graph, options: Any = options, method: str = method
        ) -> np.ndarray:
            return peer(graph, 0.1, GAMMA, **options)[2 if method == "qmf" else 4].T

        yield Row(f"{method}, {name}", *at_equal_error(source, method, 0.1, p0, TS, theirs))


def simulator(folder: Path | None) -> Iterator[Row]:
    """An `lrdmp2` solve at the default tolerances, against 10,000 runs of our simulator on all cores."""
    graph, model = lr.compile_graph(network("small-world 1,000", folder)), lr.SIS(0.1, GAMMA)
    for start, p0 in [("one seed", one_seed(1000, np.float32)), ("p0 = 0.3", np.full(1000, 0.3, np.float32))]:
        theirs = timed(lambda p0=p0: lr.simulate(graph, model, p0, TS))
        yield Row(
            f"small-world 1,000, {start}", theirs.best, timed(lambda p0=p0: lr.solve(graph, model, p0, TS))
        )


def threshold(folder: Path | None) -> Iterator[Row]:
    """The TNB threshold of a compiled graph, against numba under ARPACK."""
    names = ("arenas-email", "CA-GrQc", "Caltech36", "power-law 20,000", "small-world 20,000", "Enron")
    for name, source in present(folder, *names):
        graph = lr.compile_graph(source)
        tables = peers.Tables.of(graph)
        theirs, ours = in_turns(partial(peers.under_arpack, tables), partial(lr.threshold, graph), rounds=4)
        np.testing.assert_allclose(ours.result.eigenvalue, theirs.result, rtol=1e-7)
        yield Row(name, theirs.best, ours)


def gradient(folder: Path | None) -> Iterator[Row]:
    """A gradient with respect to all of `p0`, against one solve."""
    for name, source in present(folder, "small-world 20,000", "power-law 2,000"):
        graph, p0 = lr.compile_graph(source), one_seed(source.n_nodes, np.float32)

        def size(p0: np.ndarray, graph: object) -> jax.Array:
            return lr.solve(graph, lr.SIS(0.1, GAMMA), p0, TS).prevalence.sum()

        value, slope = jax.jit(size), jax.jit(jax.grad(size))
        ours = timed(lambda slope=slope, p0=p0, graph=graph: slope(p0, graph))
        # The program's buffers are fixed when it is compiled, and the tolerance sets the steps only later.
        megabytes = slope.lower(p0, graph).compile().memory_analysis().temp_size_in_bytes / 1e6
        theirs = timed(lambda value=value, p0=p0, graph=graph: value(p0, graph))
        yield Row(name, theirs.best, ours, f"{megabytes:.0f} MB at any number of steps")


def triangles(folder: Path | None) -> Iterator[Row]:
    """Listing the triangles of 5 million edges, against igraph."""
    import igraph

    for name, source in present(folder, "power-law 1,000,000"):
        graph = igraph.Graph(source.n_nodes, source.edges)
        theirs, ours = (
            timed(graph.list_triangles),
            timed(lambda source=source: lr.compile_graph(source, method="triplet")),
        )
        assert len(theirs.result) == len(ours.result.globals["triangles"])
        yield Row(name, theirs.best, ours)


def command(folder: Path | None) -> Iterator[Row]:
    """A whole second run of `lrdmp solve karate`, against `python -c "import diffrax"`."""
    figures = startup.measure()
    theirs, ours = (figures["best"][name]["seconds"] for name in ("import diffrax", "lrdmp solve karate"))
    yield Row("karate", theirs, Timed(None, figures["first_run"]["seconds"], ours))


def largest(folder: Path | None) -> Iterator[Row]:
    """Facebook's TNB threshold, against numba under ARPACK, and whole runs of `lrdmp solve` on Enron."""
    for name, source in present(folder, "facebook"):
        graph = lr.compile_graph(source)
        tables = peers.Tables.of(graph)
        theirs, seconds = once(lambda tables=tables: peers.under_arpack(tables))
        ours = timed(lambda graph=graph: lr.threshold(graph))
        np.testing.assert_allclose(ours.result.eigenvalue, theirs, rtol=1e-7)
        yield Row(f"threshold, {name}", seconds, ours)
    if path := network_file("Enron", folder):
        words = [sys.executable, "-m", "lrdmp_jax", "solve", str(path), "--no-chance"]
        yield Row(
            "lrdmp solve --no-chance, Enron",
            np.nan,
            timed(lambda: subprocess.check_output(words, stderr=subprocess.STDOUT)),
        )


ROWS: list[Callable[[Path | None], Iterator[Row]]] = [
    hubs,
    enron,
    no_hubs,
    cliques,
    numpy,
    eon,
    simulator,
    threshold,
    gradient,
    triangles,
    command,
    largest,
]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("rows", nargs="*", help=", ".join(row.__name__ for row in ROWS))
    parser.add_argument("--networks", type=Path)
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - {row.__name__ for row in ROWS}:
        parser.error(f"unknown row {min(unknown)!r}")
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore", lr.AccuracyWarning)
    for measure in ROWS:
        if measure.__name__ in arguments.rows or not arguments.rows:
            print(
                f"\n{measure.__doc__}\n\n| case | peer | ours | peer / ours | first call | |\n"
                + "| --- " * 6
                + "|"
            )
            for case, peer, ours, note in measure(arguments.networks):
                times = f"{peer * 1e3:,.1f} ms | {ours.best * 1e3:,.1f} ms | {peer / ours.best:.3g}"
                print(f"| {case} | {times} | {ours.first:.1f} s | {note} |", flush=True)


if __name__ == "__main__":
    main()
