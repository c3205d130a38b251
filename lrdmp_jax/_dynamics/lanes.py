"""The body of the compiled program: solve a problem, and arrange what was saved as a `Solution`."""

import dataclasses
from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lrdmp_jax._dynamics.field import is_constant
from lrdmp_jax._dynamics.horizons import knots_for, reversed_problem
from lrdmp_jax._dynamics.problem import Options, Problem, with_hoisted_constants
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._dynamics.survival import RAREST, Curve, survival_from
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit
from lrdmp_jax._tracing.status import Status, blanked, first_failure


def solve_lanes(problem: Problem, options: Options) -> Solution:
    """Solve a problem, and put its lanes first. They share their steps, and so their status."""
    model = with_hoisted_constants(problem.model, problem.graph, problem.origin)
    problem = dataclasses.replace(problem, model=model)
    checks: list[Any] = []
    if options.chance and len(real := problem.graph.globals["real"]) > 1:
        checks.append((jnp.count_nonzero(real) > 1, Status.CHANCE_IN_A_BATCH))
    if options.chance and not is_constant(model):
        curve, status = _survival_curve(problem, options)
        bad_input = problem.input_status()
        checks += [(bad_input != 0, bad_input), (status != 0, status)]
        problem = dataclasses.replace(problem, curve=curve)
    run = _run(problem, options)
    checks.append((run.status != 0, run.status))
    if options.survivors:
        survival = run.saved[-1]
        checks.append((jnp.any(survival[-1] <= 100 * RAREST * survival[0]), Status.NO_SURVIVORS))
    status = first_failure(checks)

    saved = [jnp.moveaxis(values, -1, 0) for values in blanked(run.saved, status)]
    survival = clipped_to_unit(saved.pop()[..., 0]) if options.chance else None
    incidence = None
    if options.incidence:
        new = jnp.diff(saved.pop(), axis=1)
        # Where nothing happens, the solver's error could make the difference negative.
        new -= jax.lax.stop_gradient(jnp.minimum(new, 0))
        incidence = new[..., 0] if options.prevalence_only else new
    saved, names = [clipped_to_unit(values) for values in saved], model.compartments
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
        status=jnp.full(len(prevalence), status),
        n_steps=jnp.full(len(prevalence), run.n_steps),
        survival=survival,
        incidence=incidence,
    )


def chances_at(
    problem: Problem, options: Options, horizons: Float[Array, " horizons"]
) -> tuple[dict[int, Lanes], Int[Array, ""]]:
    """q by infected compartment, with the lanes of `reversed_problem`, and the status of its solve."""
    run = _run(reversed_problem(problem, horizons), options._replace(reports_progress=False))
    infected = sorted(infected_compartments(problem.model))
    return {c: values[-1] for c, values in zip(infected, run.saved, strict=True)}, run.status


def _survival_curve(problem: Problem, options: Options) -> tuple[Curve, Int[Array, ""]]:
    horizons = knots_for(problem)
    chances, status = chances_at(problem, options, horizons)
    seeds = {c: jnp.tile(share, (1, len(horizons) + 1)) for c, share in problem.seeds().items()}
    n_lanes = problem.start_shares()[0].shape[1]
    # Every outbreak that has a seed is alive at the start. A failed solve leaves values that must not spread.
    chances = {
        c: jnp.pad(jnp.where(status == 0, q, 1), ((0, 0), (n_lanes, 0)), constant_values=1)
        for c, q in chances.items()
    }
    return Curve(jnp.pad(horizons, (1, 0)), survival_from(seeds, chances).reshape(-1, n_lanes)), status


def _run(problem: Problem, options: Options) -> Any:
    # diffrax is slow to import, and a cached program does not need it.
    from lrdmp_jax._dynamics.derivatives import differentiable_run

    return differentiable_run(problem, options)
