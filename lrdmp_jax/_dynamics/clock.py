"""The solve's own time, which runs from 0 at the first output time to 1 at the last.

With an end that is known while tracing, diffrax's guard against rounding there costs nothing. With a traced
end it would take seconds to compile.
"""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.system import make_system
from lrdmp_jax._tracing.arrays import clipped_to_unit, negligible


def set_up(problem: Problem, options: Options, by_start: bool) -> tuple[Any, Any]:
    """The system in the solve's own time, and its start."""
    scaled = eqx.tree_at(
        lambda p: [schedule.times for schedule in p.schedules],
        problem,
        replace_fn=lambda times: _scaled_jumps(times, problem),
    )
    return make_system(scaled, options, duration(problem), by_start)


def duration(problem: Problem) -> Float[Array, ""]:
    """The time from the first output to the last, but never 0."""
    end = jax.lax.stop_gradient(problem.ts[-1])
    return jnp.where(end > 0, end, negligible(end.dtype))


def output_times(problem: Problem, status: Int[Array, ""]) -> Float[Array, " times"]:
    """When the state is saved. After bad input they are all 0, since they may be out of order."""
    return jnp.where(status == 0, clipped_to_unit(problem.ts / duration(problem)), 0)


def jump_times(problem: Problem) -> Float[Array, " jumps"]:
    """When any schedule changes its level, in order."""
    times = [_scaled_jumps(schedule.times, problem) for schedule in problem.schedules]
    return jnp.sort(jnp.concatenate([problem.ts[:0], *times]))


def _scaled_jumps(times: Float[Array, " jumps"], problem: Problem) -> Float[Array, " jumps"]:
    """A jump at the very end is put off, or it would reach the last stage of the last step."""
    scaled = times / duration(problem)
    return jnp.where(scaled < 1 - 200 * jnp.finfo(times.dtype).eps, scaled, jnp.inf)
