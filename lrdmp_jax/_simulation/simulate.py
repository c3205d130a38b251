"""`simulate`: marginals from many independent runs of the stochastic epidemic."""

from collections.abc import Mapping
from queue import SimpleQueue
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Float

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._arguments.numbers import check_count, read_seed
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.memory import available_memory, check_fits
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._results.marginals import Trajectory
from lrdmp_jax._simulation.compiled import stream_key
from lrdmp_jax._simulation.events import State, new_state
from lrdmp_jax._simulation.process import Process, describe_process
from lrdmp_jax._simulation.runs import Plan, add_runs, make_plan
from lrdmp_jax._simulation.tables import Tables, build_tables
from lrdmp_jax._simulation.tallies import (
    ALIVE,
    LOW_BITS,
    SQUARES_HIGH,
    SQUARES_LOW,
    Tally,
    new_tally,
    tally_bytes,
)
from lrdmp_jax._simulation.threads import Stop, map_on_threads, thread_count

_MOST_RUNS = 2**31 - 1  # Tallies are 32-bit.
_MOST_TALLIED_BYTES = 2**31  # Each thread has a tally, so larger jobs use fewer threads.
_BYTES_PER_TIME = 400  # The plan and the errors are worked out with Python's objects.
_BATCHES_PER_THREAD = 16


class Simulation(Trajectory):
    """Marginals averaged over simulated runs, as NumPy arrays.

    Attributes:
        prevalence_error: The standard error of `prevalence`. Infinite if only one run was averaged.
        alive: The share of all runs that have not died out, at each time.
        runs: The number of runs simulated.
        runs_averaged: The number behind the marginals: all of them, or the survivors.
        events: The number of changes of compartment in all runs together, changes of stage included.
        seed: The seed that gives these runs again.
    """

    prevalence_error: Float[np.ndarray, " times"]
    alive: Float[np.ndarray, " times"]
    runs: int = eqx.field(static=True)
    runs_averaged: int = eqx.field(static=True)
    events: int = eqx.field(static=True)
    seed: int = eqx.field(static=True, default=0)

    @property
    def infected_error(self) -> Float[np.ndarray, "times nodes"]:
        """The standard error of `infected`."""
        return self._error_of(self.infected)

    def error(self, compartment: str) -> Float[np.ndarray, "times nodes"]:
        """The standard error of a compartment's marginals."""
        return self._error_of(self[compartment])

    def _error_of(self, shares: Any) -> Float[np.ndarray, "times nodes"]:
        return _standard_error(np.maximum(shares * (1 - shares), 0), self.runs_averaged)


def simulate(
    graph: Any,
    model: Model,
    p0: Any,
    ts: Any,
    *,
    runs: int = 10_000,
    seed: int | None = 0,
    survivors: bool = False,
    incidence: bool = False,
    initial: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Simulation:
    """Simulate the stochastic epidemic, with no approximation but the finite number of runs.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
        model: Any model whose rates are constants or schedules.
        p0: Each node's probability of starting infectious: a scalar, an array, a mapping or series by
            label, or a set of seeds. Every run draws its own start, independently for each node.
        ts: The times at which to report. The start holds at the first. Dates and time spans need a model
            with a `time_unit`.
        runs: The number of independent runs.
        seed: The same seed gives the same result, on any number of threads. None draws a fresh one.
        survivors: Average, at every time, over only the runs that are still alive at `ts[-1]`. A run is
            alive while some node is infectious or can become so by spontaneous moves, as a latent one can.
        incidence: Whether to count each node's infections between one time and the next.
        initial: Starting probabilities of other compartments, such as `{"R": 0.2}`.
        threads: How many to use. By default, one for each core.
        progress: Whether to show a bar. By default, only for long jobs on a terminal.

    Returns:
        A `Simulation`: marginals of shape (times, nodes), with their standard errors.

    Raises:
        MemoryLimitError: If the result would not fit in memory.
        ValueError: If a rate is a function of time or a `Feedback`, or if `survivors` is set and no run
            survives.

    Examples:
        >>> simulation = lr.simulate("karate", lr.SIS(0.1, 0.05), {0}, [0, 10, 20], incidence=True)
        >>> simulation.prevalence.round(1).tolist(), simulation.incidence.shape
        ([0.0, 0.6, 0.8], (2, 34))
    """
    check_count("runs", runs)
    if runs > _MOST_RUNS:
        raise ValueError(f"runs must be at most {_MOST_RUNS:,}: average several calls with different seeds.")
    runs, seed, threads = int(runs), read_seed(seed), min(thread_count(threads), runs)
    process = describe_process(host_graph(graph), model, p0, ts, initial)
    threads = _threads_that_fit(process, bool(incidence), threads)
    tables = build_tables(process)
    plan = make_plan(process, tables, stream_key(seed), survivors)
    tallies = [new_tally(process, bool(incidence)) for _ in range(threads)]
    _fill(tallies, tables, plan, runs, progress)
    return process.finished(_summarise(process, tallies, runs, seed, survivors), "simulation", survivors)


def _threads_that_fit(process: Process, incidence: bool, threads: int) -> int:
    """The most threads whose tallies fit beside the result. A result that cannot fit is refused."""
    n_times, n_nodes, tallied = len(process.ts), len(process.start), tally_bytes(process, incidence)
    result = n_times * (8 * n_nodes * (len(process.names) + incidence) + _BYTES_PER_TIME)
    check_fits(result + tallied, f"Simulating {n_nodes:,} nodes at {n_times:,} times", "ask for fewer times")
    if threads * tallied < _MOST_TALLIED_BYTES // 16:
        return threads
    return max(1, min(threads, min(_MOST_TALLIED_BYTES, available_memory() - result) // tallied))


def _fill(tallies: list[Tally], tables: Tables, plan: Plan, runs: int, progress: bool | None) -> None:
    """Share the runs among threads, one for each tally."""
    free: SimpleQueue[tuple[State, Tally]] = SimpleQueue()
    for tally in tallies:
        free.put((new_state(tables), tally))

    def add_batch(batch: range, stop: Stop) -> None:
        state, tally = free.get()
        try:
            add_runs(tables, plan, state, tally, batch.start, batch.stop, stop)
        finally:
            free.put((state, tally))

    add_batch(range(0), np.zeros(1, np.int64))  # Compile on this thread, where Ctrl-C is heard.
    size = -(-runs // (len(tallies) * _BATCHES_PER_THREAD))
    batches = [range(first, min(first + size, runs)) for first in range(0, runs, size)]
    with progress_bar("Simulating", runs, progress) as report:
        map_on_threads(add_batch, batches, len(tallies), lambda: report(sum(t.progress[0] for t in tallies)))


def _summarise(process: Process, tallies: list[Tally], runs: int, seed: int, survivors: bool) -> Simulation:
    sums = np.sum([tally.sums for tally in tallies], axis=0)
    averaged = int(sums[ALIVE, -1]) if survivors else runs
    if averaged == 0:
        lived = process.ts[sums[ALIVE] > 0]
        last_seen = f"the last was seen alive at t = {lived[-1]:g}" if lived.size else "none started infected"
        raise ValueError(
            f"There are no survivors at t = {process.ts[-1]:g} among {runs:,} runs ({last_seen}): "
            "end ts earlier, add runs, or pass survivors=False."
        )
    counts, infections = tallies[0].changes, tallies[0].infections
    for tally in tallies[1:]:
        counts += tally.changes
        infections += tally.infections
    counts[0, :, 0] += averaged
    np.cumsum(counts, axis=0, out=counts)

    # Python's integers keep the variance exact, however small it is beside the mean.
    infected = counts.sum(axis=1, dtype=np.int64)[:, process.model.infectious].sum(axis=1).astype(object)
    squares = (sums[SQUARES_HIGH].astype(object) << LOW_BITS) + sums[SQUARES_LOW].astype(object)
    variance = (squares * averaged - infected**2) / (averaged * len(process.start)) ** 2
    merged = process.merge_stages(np.moveaxis(counts, -1, 0))
    return Simulation(
        **process.trajectory_fields(np.divide(merged, averaged, order="C")),
        incidence=infections[1:] / averaged if len(infections) else None,
        seed=seed,
        prevalence_error=_standard_error(variance.astype(float), averaged),
        alive=sums[ALIVE] / runs,
        runs=runs,
        runs_averaged=averaged,
        events=sum(int(tally.events[0]) for tally in tallies),
    )


def _standard_error(variance: Float[np.ndarray, "..."], runs: int) -> Float[np.ndarray, "..."]:
    return np.sqrt(variance / (runs - 1)) if runs > 1 else np.full_like(variance, np.inf)
