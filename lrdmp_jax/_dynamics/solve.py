"""The time course of an epidemic."""

import contextlib
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from jaxtyping import ArrayLike

from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._dynamics.launch import launch
from lrdmp_jax._dynamics.prepare import pose
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.progress import listening, progress_wanted
from lrdmp_jax._tracing.arrays import is_traced
from lrdmp_jax._tracing.status import raise_on_failure

if TYPE_CHECKING:
    import diffrax

# Smaller graphs are solved before a progress bar could show.
_LEAST_ROWS_FOR_PROGRESS = 50_000


def solve(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    method: MethodLike | None = None,
    *,
    chance: bool | None = None,
    survivors: bool = False,
    incidence: bool = False,
    closure: str | None = None,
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

    For SIS, the message methods give each of their variables y, the marginals among them, the equation

        dy/dt = -gamma * y + (1 - y) * force

    and differ in the force. It works under `jit`, `vmap`, `grad` and `jvp`. The precision is JAX's default,
    or float32 if `p0` is.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        model: Such as `SIS(beta=0.1, gamma=0.05)`.
        p0: The probability of being infectious at `ts[0]`: a scalar, one value per node, a mapping or a
            Series by label, or a set of the seeds' labels.
        ts: The times, in order. Dates and time spans need a model with a `time_unit`.
        method: `"qmf"`, `"rdmp"`, `"lrdmp1"`, `"lrdmp2"`, `"lrdmp3"`, `"pair"`, `"triplet"`, or an
            `AbstractMethod`. By default SIS gets `"lrdmp2"`, and any other model `"triplet"`, or `"pair"`
            where that does not fit in memory.
        chance: If True, the mean over all outbreaks, counting those that die out early. Otherwise the
            equations as published, which always take off. Left out, it warns where that matters.
        survivors: The mean over the outbreaks that are still alive at each time. It implies `chance`.
        incidence: Whether to count each node's expected infections between one time and the next.
        closure: How `lrdmp2` closes 4-cliques: `"min"`, or the smooth `"mean"`, the default with chance.
        memory: The number of susceptible stages, for `pair` and `triplet`.
        initial: Starting probabilities of other compartments, such as `{"R": 0.2}`, each given like `p0`.
        rtol: The relative tolerance of each step: by default 5e-4 in float32 and 1e-5 in float64.
        atol: The absolute tolerance: by default 1e-8 times the largest value in `p0`, or with
            chance 1e-8.
        max_step: The longest step. If a rate is a function, it is by default a hundredth of the duration;
            lower it for a function with briefer features.
        max_steps: The most steps to try.
        solver: Any diffrax solver, in place of the exponential stepper.
        checkpoints: The number of states that reverse mode stores: by default up to 64, within 1 GiB.
        prevalence_only: Save no values per node.
        throw: If False, a solve that fails gives NaN and `converged=False` in place of an error.
        progress: Whether to show a progress bar; by default, for long solves on a terminal.

    Returns:
        A `Solution`. `solution.infected` and `solution["R"]` have the shape (times, nodes), `prevalence`
        and `survival` (times,), and `incidence` (times - 1, nodes).

    Raises:
        ValueError: For bad input. Under `jit` and `vmap`, values are checked when the program runs.
        ConvergenceError: If the last time was not reached.

    Examples:
        >>> solution = lr.solve("karate", lr.SIS(0.6, 1.0), {11: 1.0}, [0, 4, 8], chance=True)
        >>> round(float(solution.survival[-1]), 1), solution.method
        (0.3, 'lrdmp2')
    """
    request = Request(
        method=method,
        closure=closure,
        memory=memory,
        chance=chance,
        survivors=survivors,
        incidence=incidence,
        prevalence_only=prevalence_only,
        rtol=rtol,
        atol=atol,
        max_step=max_step,
        max_steps=max_steps,
        solver=solver,
        checkpoints=checkpoints,
    )
    posed = pose(graph, model, ts, request)
    shares = start_shares(posed.model, p0, initial, posed.n_nodes, posed.network)
    problem, options = posed.problem({position: share[:, None] for position, share in shares.items()})

    large = sum(len(table) for table in posed.graph.globals.values()) >= _LEAST_ROWS_FOR_PROGRESS
    shows_progress = not is_traced(problem) and progress_wanted(progress) and (large or bool(progress))
    with listening("Solving", progress) if shows_progress else contextlib.nullcontext():
        solution = launch(problem, options._replace(reports_progress=shows_progress))
        if throw:
            solution = raise_on_failure(solution, solution.status)
    return posed.finished(solution, shares[posed.model.infectious[0]], posed.start_cautions(shares))
