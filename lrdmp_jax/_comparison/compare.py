"""Every method beside the simulation."""

import functools
import time
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.times import read_clock
from lrdmp_jax._comparison.comparison import Comparison
from lrdmp_jax._dynamics.chance import check_serves_chance
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._dynamics.solve import solve
from lrdmp_jax._graph.tables import DEFAULT_MEMORY_LIMIT
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import MethodLike, as_method, has_option
from lrdmp_jax._methods.compile import compile_graph
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import AccuracyWarning, ConvergenceError
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._results.study import restudied
from lrdmp_jax._simulation import simulate

# `lrdmp3` is left out: on a network with hubs it would cost more than all of these together.
USUAL_METHODS = ("qmf", "rdmp", "lrdmp1", "lrdmp2", "pair", "triplet")

Result = TypeVar("Result")


def compare(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    *,
    methods: MethodLike | Iterable[MethodLike] = USUAL_METHODS,
    chance: bool = False,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    runs: int = 10_000,
    seed: int | None = 0,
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
        methods: Names, or objects with distinct names. By default, all but `"lrdmp3"`.
        chance: Whether the methods allow for outbreaks that die out early, as in `solve`.
        closure: As in `solve`.
        memory: As in `solve`, for those of the methods that have it.
        initial: As in `solve`.
        runs: As in `simulate`. The noise falls as its square root.
        seed: As in `simulate`.
        survivors: Judge by only the runs that last until `ts[-1]`. With `chance`, the methods then describe
            the outbreaks that are alive at each time, so the two differ at early times.
        threads: As in `simulate`.
        memory_limit: As in `compile_graph`.
        progress: Whether to show progress bars. By default, only for long jobs on a terminal.

    Returns:
        A `Comparison`, with each method's solution, error and run time.

    Examples:
        >>> found = lr.compare("karate", lr.SIS(0.1, 0.1), 0.2, [0, 5], methods=["qmf", "lrdmp2"], runs=2000)
        >>> found.errors["lrdmp2"] < found.errors["qmf"]
        True
    """
    chosen, host = _by_name(methods, closure, memory, chance), host_graph(graph)
    stated = bind_model(model, host.n_nodes, len(host.senders), host.network)
    clock = read_clock(stated, ts)
    model, times, dates = clock.model, np.asarray(clock.times), clock.dates
    if len(times) < 2:
        raise ValueError("ts needs a time after the start at which to compare, as in [0, 5, 10].")
    if chance:
        check_serves_chance(model)
    source = graph if host.network is None else host.network
    shares = start_shares(model, p0, initial, host.n_nodes, host.network)
    start = shares.pop(model.infectious[0])
    others = {model.compartments[position]: share for position, share in shares.items()}
    known = {"network": host.network, "model": stated, "dates": dates}

    seconds: dict[str, float] = {}
    compile_seconds: dict[str, float] = {}
    simulate_at = functools.partial(
        simulate, source, model, start, initial=others, seed=seed, threads=threads
    )
    _, compile_seconds["simulation"] = _timed(lambda: simulate_at(times[:1], runs=1, progress=False))
    simulation, seconds["simulation"] = _timed(
        lambda: simulate_at(times, runs=runs, survivors=survivors, progress=progress)
    )

    def solved(method: AbstractMethod) -> tuple[Solution, float, float]:
        compiled, indexing = _timed(lambda: compile_graph(source, method=method, memory_limit=memory_limit))
        options: dict[str, Any] = {"chance": chance, "survivors": chance and survivors, "initial": others}
        solve_at = functools.partial(solve, compiled, model, start, method=method, progress=False, **options)
        with warnings.catch_warnings():
            # The comparison measures what these warnings only suspect.
            warnings.simplefilter("ignore", AccuracyWarning)
            # As many times, all at the start: the same program, with nothing to integrate.
            _, compiling = _timed(lambda: solve_at(ts=np.full_like(times, times[0]), throw=False))
            solution, running = _timed(lambda: solve_at(ts=times))
        return restudied(solution, **known), running, indexing + compiling

    solutions, failures = {}, {}
    with progress_bar("Solving with each method", len(chosen), progress) as report:
        for done, method in enumerate(chosen, start=1):
            try:
                solutions[method], seconds[method], compile_seconds[method] = solved(chosen[method])
            except (MemoryError, ConvergenceError, jax.errors.JaxRuntimeError) as error:
                if (
                    isinstance(error, jax.errors.JaxRuntimeError)
                    and "out of memory" not in str(error).lower()
                ):
                    raise
                failures[method] = str(error) or "The machine ran out of memory."
            report(done)
    return Comparison(solutions, restudied(simulation, **known), seconds, compile_seconds, failures)


def _by_name(
    methods: MethodLike | Iterable[MethodLike], closure: str | None, memory: int, chance: bool
) -> dict[str, AbstractMethod]:
    """Check several methods at once, and give `closure` and `memory` to the named ones that have them."""
    given = [methods] if isinstance(methods, str | AbstractMethod) else list(methods)
    if not given:
        raise ValueError(f"There is no method to compare: choose from {', '.join(USUAL_METHODS)}.")
    # If no method takes the memory, the first one is left to refuse it.
    is_used = any(has_option(method, "memory") for method in given)
    chosen: dict[str, AbstractMethod] = {}
    for method in given:
        stages = memory if has_option(method, "memory") or not is_used else 1
        made = as_method(method, closure if isinstance(method, str) else None, stages, smooth=chance)
        if chosen.setdefault(made.name, made) != made or made.name == "simulation":
            raise ValueError(
                f"Results are listed by name, and {made.name!r} is taken: give each method its own."
            )
    return chosen


def _timed(job: Callable[[], Result]) -> tuple[Result, float]:
    began = time.perf_counter()
    result = jax.block_until_ready(job())
    return result, time.perf_counter() - began
