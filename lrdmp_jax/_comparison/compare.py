"""Every method beside the simulation."""

import dataclasses
import functools
import math
import time
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike, Float

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._arguments.nodes import node_array
from lrdmp_jax._arguments.times import as_times
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._dynamics.solve import solve
from lrdmp_jax._graph.tables import DEFAULT_MEMORY_LIMIT
from lrdmp_jax._methods.choice import as_method, has_option
from lrdmp_jax._methods.compile import compile_graph
from lrdmp_jax._methods.names import METHODS
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._simulation import Simulation, simulate

if TYPE_CHECKING:
    import pandas as pd

Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare` returns. Printing it gives a table; `plot_prevalence` and `plot_errors` draw it.

    Attributes:
        solutions: Each method's solution, by name.
        simulation: The simulation that they are judged by.
        seconds: The run time of each method and of `"simulation"`, without compilation.
        compile_seconds: The time that each took to index the graph and to compile.
        failures: The reason why a method has no solution: it did not fit in memory, or did not converge.
    """

    solutions: dict[str, Solution]
    simulation: Simulation
    seconds: dict[str, float]
    compile_seconds: dict[str, float]
    failures: dict[str, str]

    @functools.cached_property
    def errors_by_time(self) -> dict[str, Float[np.ndarray, " times"]]:
        """Each method's L1 error: the mean over nodes of its distance from the simulated `infected`."""
        simulated = np.asarray(self.simulation.infected)
        return {
            name: np.abs(np.asarray(solution.infected, np.float64) - simulated).mean(axis=1)
            for name, solution in self.solutions.items()
        }

    @functools.cached_property
    def noise_by_time(self) -> Float[np.ndarray, " times"]:
        """The L1 error that an exact method would show, on average, because the runs are finite."""
        return math.sqrt(2 / math.pi) * self.simulation.infected_error.mean(axis=1)

    @property
    def errors(self) -> dict[str, float]:
        """Each method's L1 error, averaged over the times after the start."""
        return {name: float(errors[1:].mean()) for name, errors in self.errors_by_time.items()}

    @property
    def noise(self) -> float:
        """The simulation's own L1 error, averaged likewise. Errors near it cannot be told apart."""
        return float(self.noise_by_time[1:].mean())

    def to_frame(self) -> "pd.DataFrame":
        """A row for each method, and one for the simulation, whose error is its noise."""
        import pandas as pd

        rows = [
            (name, error, self.seconds[name], self.compile_seconds[name], "")
            for name, error in (self.errors | {"simulation": self.noise}).items()
        ]
        rows += [(name, math.nan, math.nan, math.nan, reason) for name, reason in self.failures.items()]
        return pd.DataFrame(rows, columns=["method", "error", "seconds", "compile_seconds", "failure"])

    def __repr__(self) -> str:
        lines = [f"{'method':10}{'L1 error':>10}{'run (s)':>10}{'compile (s)':>13}"]
        for name, error in (self.errors | {"simulation": self.noise}).items():
            lines.append(
                f"{name:10}{error:10.4f}{self.seconds[name]:10.3f}{self.compile_seconds[name]:13.1f}"
            )
        return "\n".join(lines + [f"{name} was left out. {why}" for name, why in self.failures.items()])


def compare(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    *,
    methods: Iterable[str] = METHODS,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    runs: int = 10_000,
    seed: int = 0,
    survivors: bool = False,
    threads: int | None = None,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
    progress: bool | None = None,
) -> Comparison:
    """Solve an epidemic with each method, simulate it, and measure the errors and run times.

    A method that does not fit in memory, or does not converge, is left out and named in `failures`.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
        model: Any model whose rates are constants or schedules.
        p0: As in `solve`.
        ts: As in `solve`. Errors are averaged over all but the first.
        methods: The names of the methods: by default all.
        closure: As in `solve`.
        memory: As in `solve`, for those of the methods that have it.
        initial: As in `solve`.
        runs: As in `simulate`. The noise falls as its square root.
        seed: As in `simulate`.
        survivors: Judge by only the runs that last until `ts[-1]`. No method describes dying out by chance,
            so set this for an endemic infection that starts from a few nodes.
        threads: As in `simulate`.
        memory_limit: As in `compile_graph`.
        progress: Whether to show progress bars. By default, only for long jobs on a terminal.
    """
    memories = memory_by_method(methods, closure, memory)
    times, host = np.asarray(as_times(ts)), host_graph(graph)
    if len(times) < 2:
        raise ValueError("ts needs a time after the start at which to compare, as in [0, 5, 10].")
    source = graph if host.network is None else host.network
    start = node_array("p0", p0, host.n_nodes, host.network)
    others = initial
    if isinstance(initial, Mapping):
        others = {c: node_array(f"initial[{c!r}]", v, host.n_nodes, host.network) for c, v in initial.items()}

    seconds: dict[str, float] = {}
    compile_seconds: dict[str, float] = {}
    simulate_at = functools.partial(
        simulate, source, model, start, initial=others, seed=seed, threads=threads
    )
    _, compile_seconds["simulation"] = _timed(lambda: simulate_at(times[:1], runs=1, progress=False))
    simulation, seconds["simulation"] = _timed(
        lambda: simulate_at(times, runs=runs, survivors=survivors, progress=progress)
    )

    def solved(method: str) -> tuple[Solution, float, float]:
        compiled, indexing = _timed(lambda: compile_graph(source, method=method, memory_limit=memory_limit))
        options: dict[str, Any] = {"closure": closure, "memory": memories[method], "initial": others}
        solve_at = functools.partial(solve, compiled, model, start, method=method, progress=False, **options)
        # As many times, all at the start: the same program, with nothing to integrate.
        _, compiling = _timed(lambda: solve_at(ts=np.full_like(times, times[0]), throw=False))
        solution, running = _timed(lambda: solve_at(ts=times))
        return dataclasses.replace(solution, labels=host.labels), running, indexing + compiling

    solutions, failures = {}, {}
    with progress_bar("Solving with each method", len(memories), progress) as report:
        for done, method in enumerate(memories, start=1):
            try:
                solutions[method], seconds[method], compile_seconds[method] = solved(method)
            except (MemoryError, ConvergenceError, jax.errors.JaxRuntimeError) as error:
                if (
                    isinstance(error, jax.errors.JaxRuntimeError)
                    and "out of memory" not in str(error).lower()
                ):
                    raise
                failures[method] = str(error) or "The machine ran out of memory."
            report(done)
    return Comparison(solutions, simulation, seconds, compile_seconds, failures)


def memory_by_method(methods: Iterable[str], closure: str, memory: int) -> dict[str, int]:
    """Check several methods at once, and give `memory` to those that have it."""
    names = [methods] if isinstance(methods, str) else list(methods)
    if not names:
        raise ValueError(f"There is no method to compare: choose from {', '.join(METHODS)}.")
    is_used = any(has_option(name, "memory") for name in names)
    memories = {name: memory if has_option(name, "memory") or not is_used else 1 for name in names}
    for name, stages in memories.items():
        as_method(name, closure, stages)
    return memories


def _timed(job: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(job())
    return result, time.perf_counter() - began
