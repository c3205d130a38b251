"""The time course of an epidemic."""

import contextlib
import dataclasses
import functools
from collections import OrderedDict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._arguments.times import as_times
from lrdmp_jax._diagnosis.diagnose import cautions_for
from lrdmp_jax._dynamics.footprint import check_output_fits, check_state_fits
from lrdmp_jax._dynamics.prepare import make_problem, step_budget
from lrdmp_jax._dynamics.problem import Options, Problem, with_hoisted_constants
from lrdmp_jax._graph.compile import graph_size, resolve_graph
from lrdmp_jax._methods import Method
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import check_model
from lrdmp_jax._reporting.progress import listening, progress_wanted
from lrdmp_jax._results.marginals import Trajectory
from lrdmp_jax._results.study import Study, described
from lrdmp_jax._tracing.arrays import clipped_to_unit, is_traced, working_dtype
from lrdmp_jax._tracing.status import blanked, explain, raise_on_failure

if TYPE_CHECKING:
    import diffrax

# Smaller graphs are solved before a progress bar could show.
_LEAST_ROWS_FOR_PROGRESS = 50_000


class Solution(Trajectory):
    """What `solve` and `sweep` return.

    Attributes:
        status: 0 where the solve succeeded. Elsewhere the marginals are NaN, and `failures` says why.
        n_steps: The number of steps tried.
    """

    status: Int[Array, "..."]
    n_steps: Int[Array, "..."]

    @property
    def converged(self) -> Bool[Array, "..."]:
        """Whether the solve, or each member of a batch, succeeded."""
        return self.status == 0

    @property
    def failures(self) -> dict[tuple[int, ...], str]:
        """The reason for each failure, by the member's index."""
        return {index: explain(code) for index, code in np.ndenumerate(np.asarray(self.status)) if code}


def solve(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    method: str = "lrdmp2",
    *,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    checkpoints: int | None = None,
    prevalence_only: bool = False,
    throw: bool = True,
    progress: bool | None = None,
) -> Solution:
    """Each node's probability of each compartment, at the times `ts`.

    It works under `jit`, `vmap`, `grad` and `jvp`. The precision is JAX's default, or float32 if `p0` is.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        model: Such as `SIS(beta=0.1, gamma=0.05)`.
        p0: The probability of being infectious at `ts[0]`: a scalar, one value per node, or a mapping from
            labels.
        ts: The times, in order.
        method: `"qmf"`, `"rdmp"`, `"lrdmp1"`, `"lrdmp2"`, `"pair"` or `"triplet"`.
        closure: How `lrdmp2` closes 4-cliques: `"min"`, or the smooth `"mean"`.
        memory: The number of susceptible stages, for `pair` and `triplet`.
        initial: Starting probabilities of other compartments, such as `{"R": 0.2}`, each given like `p0`.
        rtol: The relative tolerance of each step: by default 5e-4 in float32 and 1e-5 in float64.
        atol: The absolute tolerance: by default 1e-8 times the largest value in `p0`.
        max_step: The longest step. If a rate is a function, it is by default a hundredth of the duration;
            lower it for a function with briefer features.
        max_steps: The most steps to try.
        solver: Any diffrax solver, in place of the exponential stepper.
        checkpoints: The number of states that reverse mode stores: by default up to 64, within 1 GiB.
        prevalence_only: Save no values per node.
        throw: If False, a solve that fails gives NaN and `converged=False` in place of an error.
        progress: Whether to show a progress bar; by default, for long solves on a terminal.

    Raises:
        ValueError: For bad input. Under `jit` and `vmap`, values are checked when the program runs.
        ConvergenceError: If the last time was not reached.
    """
    chosen = Method.checked(method, closure, memory)
    compiled, network = resolve_graph(graph, method)
    n_nodes, n_arcs = graph_size(compiled)
    check_model(model, n_nodes, n_arcs)
    shares = start_shares(model, p0, initial, n_nodes, network)
    times, dtype = as_times(ts), working_dtype(shares[model.infectious[0]])
    check_state_fits(compiled, model, chosen, dtype)
    if not prevalence_only:
        check_output_fits(len(times) * n_nodes * len(model.compartments), dtype)
    if checkpoints is not None:
        check_count("checkpoints", checkpoints)
    shares = {position: share[:, None] for position, share in shares.items()}
    problem = make_problem(compiled, model, shares, times, dtype, rtol, atol, max_step)

    traced = is_traced(problem)
    large = sum(len(table) for table in compiled.globals.values()) >= _LEAST_ROWS_FOR_PROGRESS
    shows_progress = not traced and progress_wanted(progress) and (large or bool(progress))
    options = Options(
        chosen, step_budget(max_steps, model), prevalence_only, checkpoints, solver, shows_progress
    )
    with listening("Solving", progress) if shows_progress else contextlib.nullcontext():
        solution = solve_one(problem, options)
        if throw:
            solution = raise_on_failure(solution, solution.status)
    labels = None if network is None or is_traced(solution.prevalence) else network.labels
    solution = dataclasses.replace(solution, ts=times, labels=labels)
    cautions = cautions_for(compiled, network, model, method, lasting=False)
    return described(solution, Study(network, model, cautions=cautions))


@functools.partial(jax.jit, static_argnames="options")
def solve_one(problem: Problem, options: Options) -> Solution:
    """Solve a problem of one lane."""
    return jax.tree.map(lambda x: x[0], solve_lanes(problem, options))


def solve_lanes(problem: Problem, options: Options) -> Solution:
    """Solve a problem, and put its lanes first. They share their steps, and so their status."""
    # diffrax is slow to import, and a cached program does not need it.
    from lrdmp_jax._dynamics.derivatives import differentiable_run

    model = with_hoisted_constants(problem.model, problem.graph, problem.origin)
    run = differentiable_run(dataclasses.replace(problem, model=model), options)
    saved = [clipped_to_unit(jnp.moveaxis(values, -1, 0)) for values in blanked(run.saved, run.status)]
    n_lanes = len(saved[0])
    names = model.compartments
    # JAX would sort a plain dictionary by name.
    compartments: dict[str, Float[Array, "lanes times nodes"]] = OrderedDict()
    if options.prevalence_only:
        prevalence = saved[0][..., 0]
    else:
        compartments.update(zip(names, [clipped_to_unit(1 - sum(saved[1:], saved[0])), *saved], strict=True))
        infected = sum(saved[position - 1] for position in model.infectious)
        prevalence = jnp.mean(infected, -1, where=problem.graph.nodes["real"][None, None])
    return Solution(
        compartments=compartments,
        prevalence=prevalence,
        infectious=tuple(names[position] for position in model.infectious),
        labels=None,
        ts=None,  # type: ignore[arg-type]
        status=jnp.full(n_lanes, run.status),
        n_steps=jnp.full(n_lanes, run.n_steps),
    )
