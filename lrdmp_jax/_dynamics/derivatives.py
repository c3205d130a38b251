"""An adaptive solve that forward mode, reverse mode and `vmap` can all transform.

A derivative takes two passes. The first solves with a probe, and records its steps. The second takes those
steps again, now fixed, and is the one that JAX differentiates.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jaxtyping import Array

from lrdmp_jax._dynamics.integrate import Run, integrate, replay, run_shapes
from lrdmp_jax._dynamics.lane_limits import most_lanes
from lrdmp_jax._dynamics.opaque import Call, Flat, Mapped, Sparse, replaced
from lrdmp_jax._dynamics.probe import leaf_positions, moves_start
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.side_by_side import fit_in_lanes, in_groups, run_in_lanes


def differentiable_run(problem: Problem, options: Options) -> Run:
    """`integrate`. Its derivatives are those of the steps that it took."""
    structure: Any
    leaves, structure = jax.tree.flatten(problem)
    # The rules outlive this trace, so they may keep the problem's structure, but none of its arrays.
    positions = leaf_positions(problem)
    # A `vmap` cannot give each core members of its own. A few lanes make each operation worth dividing.
    n_lanes = most_lanes(problem, options, least=4)
    has_one_lane = all(share.shape[1] == 1 for share in problem.shares.values())
    recorded = run_shapes(problem, options)
    plain = recorded._replace(step_ends=None)

    def run(arguments: Flat, moving: Sequence[int] | None) -> Run:
        shapes, layout = jax.tree.flatten(plain if moving is None else recorded)

        def solve(arguments: Flat) -> Flat:
            return jax.tree.leaves(integrate(structure.unflatten(arguments), options, moving))

        def jvp(primals: Flat, tangents: Sparse) -> tuple[Flat, Sparse]:
            result, changes = differentiate(primals, tangents)
            return jax.tree.leaves(result)[: len(shapes)], [*changes, *[None] * (len(shapes) - len(changes))]

        def together(mapped: Mapped) -> Callable[[Flat], Flat] | None:
            if moving is None and has_one_lane and n_lanes > 1 and fit_in_lanes(positions, mapped):
                return functools.partial(run_in_lanes, structure, options, mapped, n_lanes)
            return None

        return jax.tree.unflatten(layout, Call(jax.jit(solve), shapes, jvp, together=together)(arguments))

    def differentiate(primals: Flat, tangents: Sparse) -> tuple[Run, Flat]:
        controls = (positions.rtol, positions.atol, positions.max_step)
        moving = [at for at, tangent in enumerate(tangents) if tangent is not None and at not in controls]
        result = run(primals, moving)

        def replayed(fixed: Flat, reverse: bool, *values: Array) -> Flat:
            *arguments, status, step_ends = fixed
            given = structure.unflatten(replaced(arguments, moving, values))
            saved = replay(given, options, status, step_ends, moves_start(positions, moving), reverse)
            return jax.tree.leaves(saved)

        def push(fixed: Flat, linear: Flat) -> Flat:
            return jax.jvp(functools.partial(replayed, fixed, False), [fixed[at] for at in moving], linear)[1]

        def pull(fixed: Flat, cotangents: Flat) -> Flat:
            return jax.vjp(functools.partial(replayed, fixed, True), *(fixed[at] for at in moving))[1](
                cotangents
            )

        fixed: Any = [*primals, result.status, jax.lax.stop_gradient(result.step_ends)]
        linear: Any = [tangents[at] for at in moving]
        shapes = jax.tree.leaves(plain.saved), [jax.ShapeDtypeStruct(x.shape, x.dtype) for x in linear]
        return result, _linear_call(push, pull, len(fixed), *shapes, n_lanes)([*fixed, *linear])

    return run(leaves, None)


def _linear_call(
    function: Callable[[Flat, Flat], Flat],
    transposed: Callable[[Flat, Flat], Flat],
    n_fixed: int,
    output_shapes: Sequence[Any],
    input_shapes: Sequence[Any],
    group_size: int,
) -> Call:
    """`function(fixed, linear)`, which is linear in its second list. Only the direction in use is traced."""

    @jax.jit
    def apply(arguments: Flat) -> Flat:
        return list(function(list(arguments[:n_fixed]), list(arguments[n_fixed:])))

    def transpose(cotangents: Flat, arguments: Sequence[Any]) -> Sparse:
        call = _linear_call(transposed, function, n_fixed, input_shapes, output_shapes, group_size)
        return [*[None] * n_fixed, *call([*arguments[:n_fixed], *cotangents])]

    def together(mapped: Mapped) -> Callable[[Flat], Flat] | None:
        """The rows or columns of a Jacobian have the same steps, so they can share one pass."""
        return functools.partial(in_groups, apply, mapped, group_size) if min(mapped) >= n_fixed else None

    return Call(apply, output_shapes, transpose=transpose, together=together)
