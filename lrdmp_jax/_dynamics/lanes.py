"""The body of the compiled program: solve a problem, and arrange what was saved as a `Solution`."""

import dataclasses
from collections import OrderedDict

import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.problem import Options, Problem, with_hoisted_constants
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._tracing.arrays import clipped_to_unit
from lrdmp_jax._tracing.status import blanked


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
