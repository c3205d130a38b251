"""Reverse mode: go through the steps that a solve took, from the last to the first.

diffrax's `RecursiveCheckpointAdjoint` gives the same derivatives, but it must place its checkpoints before
it knows the number of steps, and it differentiates all the bookkeeping of its loop. Here the steps are known,
and the program takes about half as long to trace and compile.
"""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lrdmp_jax._dynamics.checkpoints import backwards, row_of
from lrdmp_jax._dynamics.controllers import Recorded
from lrdmp_jax._dynamics.stepper import Krogstad
from lrdmp_jax._dynamics.system import System


class Course(NamedTuple):
    """All that a solve's outputs depend on, but for its start."""

    system: System
    solver: Krogstad
    steps: Recorded
    n_steps: Int[Array, ""]
    ts: Float[Array, " times"]

    # `jit` lets the loop that repeats steps and the one that undoes them share a trace.
    @jax.jit
    def advance(self, step: Int[Array, ""], state: Any) -> tuple[Any, Any]:
        """The state after a step, and its interpolation."""
        t0, t1 = self.steps.span(step)
        after, _, details, _, _ = self.solver.step(None, t0, t1, state, self.system, None, False)
        return after, self.solver.interpolation_cls(t0=t0, t1=t1, **details)

    def output(self, interpolation: Any, number: Int[Array, ""]) -> Any:
        return self.system.output(interpolation.evaluate(self.ts[number]))

    def saved_before(self, step: Int[Array, ""]) -> Int[Array, ""]:
        """The number of outputs that the earlier steps saved."""
        return jnp.sum((self.ts <= self.steps.span(step - 1)[1]) & (step > 0), dtype=jnp.int32)


@eqx.filter_custom_vjp
def reversible_outputs(inputs: tuple[Course, Any], n_checkpoints: int) -> Any:
    """Stands for the outputs of a course from a start, under `jax.vjp`.

    Only its derivative is of use. The solve has given the values already, so they are left at zero here.
    """
    return _zero_outputs(*inputs)


def _zero_outputs(course: Course, start: Any) -> Any:
    one = jax.eval_shape(lambda system, state: system.output(state), course.system, start)
    return jax.tree.map(lambda like: jnp.zeros((len(course.ts), *like.shape), like.dtype), one)


@reversible_outputs.def_fwd
def _keep_nothing(perturbed: Any, inputs: tuple[Course, Any], n_checkpoints: int) -> tuple[Any, None]:
    return _zero_outputs(*inputs), None


@reversible_outputs.def_bwd
def _pull_back(nothing: None, by_outputs: Any, perturbed: Any, inputs: Any, n_checkpoints: int) -> Any:
    """`by_x` is the derivative by x of whatever is made from the outputs."""
    course, start = inputs
    moving, fixed = eqx.partition(course, perturbed[0])
    add, zeros = (functools.partial(jax.tree.map, function) for function in (jnp.add, jnp.zeros_like))

    def undo(step: Array, state: Any, carry: Any) -> Any:
        by_state, by_course, past_output = carry
        (_, inside), through_step = jax.vjp(
            lambda m, y: eqx.combine(m, fixed).advance(step, y), moving, state
        )

        def add_output(number: Array, totals: Any) -> Any:
            _, through_output = jax.vjp(lambda m, i: eqx.combine(m, fixed).output(i, number), moving, inside)
            return add(totals, through_output(row_of(by_outputs, number)))

        first_output = course.saved_before(step)
        by_course, by_inside = jax.lax.fori_loop(
            first_output, past_output, add_output, (by_course, zeros(inside))
        )
        more, by_state = through_step((by_state, by_inside))
        return by_state, add(by_course, more), first_output

    last = zeros(start), zeros(moving), jnp.int32(len(course.ts))
    by_start, by_course, _ = backwards(
        lambda step, state: course.advance(step, state)[0], undo, start, last, course.n_steps, n_checkpoints
    )
    return by_course, eqx.filter(by_start, perturbed[1])
