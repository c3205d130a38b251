"""An adaptive solve that both forward and reverse mode can differentiate."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array

from lrdmp_jax._dynamics.integrate import Run, integrate, replay
from lrdmp_jax._dynamics.opaque import Flat, Sparse, linear_call, opaque_call, replaced
from lrdmp_jax._dynamics.problem import Options, Problem


def differentiable_run(problem: Problem, options: Options) -> Run:
    """`integrate`. Its derivatives are those of the steps that it took."""
    structure: Any
    leaves, structure = jax.tree.flatten(problem)
    positions = structure.unflatten(range(len(leaves)))

    def moves_start(moving: Sequence[int]) -> bool:
        return any(at in moving for at in positions.shares.values())

    def run(arguments: Flat, probed: Sequence[int] | None) -> Run:
        def solve(*arguments: Array) -> Run:
            given = structure.unflatten(arguments)
            if probed is None:
                return integrate(given, options)
            return integrate(given, options, _direction(given, positions, probed), moves_start(probed))

        def jvp(primals: Flat, tangents: Sparse) -> tuple[Run, Run]:
            result, changes = differentiate(primals, tangents)
            step_ends = None if probed is None else result.step_ends
            return result._replace(step_ends=step_ends), Run(changes, None, None, None)  # type: ignore[arg-type]

        return opaque_call(solve, arguments, jvp)

    def differentiate(primals: Flat, tangents: Sparse) -> tuple[Run, list[Array]]:
        controls = (positions.rtol, positions.atol, positions.max_step)
        moving = [at for at, tangent in enumerate(tangents) if tangent is not None and at not in controls]
        result = run(primals, moving)

        def replayed(fixed: Flat, values: Flat, reverse: bool) -> list[Array]:
            *arguments, status, step_ends = fixed
            given = structure.unflatten(replaced(arguments, moving, values))
            return replay(given, options, status, step_ends, moves_start(moving), reverse)

        def push(fixed: Flat, linear: Flat) -> Flat:
            values = [fixed[at] for at in moving]
            return jax.jvp(lambda x: replayed(fixed, x, False), (values,), (list(linear),))[1]

        def pull(fixed: Flat, cotangents: Flat) -> Flat:
            values = [fixed[at] for at in moving]
            return jax.vjp(lambda x: replayed(fixed, x, True), values)[1](list(cotangents))[0]

        fixed: list[Any] = [*primals, result.status, jax.lax.stop_gradient(result.step_ends)]
        linear = [tangent for at in moving if (tangent := tangents[at]) is not None]
        return result, list(linear_call(push, pull, fixed, linear, result.saved))

    return run(leaves, None)


def _direction(problem: Problem, positions: Problem, moving: Sequence[int]) -> Problem:
    """A change, with no symmetry, in every input that is being differentiated.

    Its size is atol/rtol, at which the two tolerances weigh alike, so the probe is held to rtol.
    """
    starts = set(positions.shares.values())
    times = {positions.ts, positions.origin, *(schedule.times for schedule in positions.schedules)}
    slowest_rate = 1 / jnp.where(problem.ts[-1] > 0, problem.ts[-1], 1)

    def change(at: int, value: Array) -> Array | None:
        if not eqx.is_inexact_array(value):
            return None
        if at not in moving or at in times:
            return jnp.zeros_like(value)
        golden_steps = jnp.arange(value.size, dtype=value.dtype).reshape(value.shape) * 0.618034 % 1
        size = 1 if at in starts else jnp.maximum(jnp.abs(value), slowest_rate.astype(value.dtype))
        return (problem.atol / problem.rtol).astype(value.dtype) * size * (1 - golden_steps / 2)

    return jax.tree.map(change, positions, problem)
