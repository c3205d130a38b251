"""Run a problem as one compiled program."""

import functools

import jax

from lrdmp_jax._dynamics.lanes import solve_lanes
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.solution import Solution


def launch(problem: Problem, options: Options) -> Solution:
    """Solve a problem of one lane, concrete or traced. A failure shows in the status, and raises nothing."""
    return _solve_one(problem, options)


@functools.partial(jax.jit, static_argnames="options")
def _solve_one(problem: Problem, options: Options) -> Solution:
    return jax.tree.map(lambda x: x[0], solve_lanes(problem, options))
