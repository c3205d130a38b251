"""Take the recorded steps of a solve again, in ways that forward and reverse mode can differentiate."""

import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._dynamics.checkpoints import backwards
from lrdmp_jax._dynamics.clock import Clock, Time, blank_outputs, row_of, set_up, with_row
from lrdmp_jax._dynamics.integrate import Record, choose_stepper
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.stepper import Stepper
from lrdmp_jax._dynamics.system import System

_CHECKPOINT_BYTES = 2**30


class _Course(NamedTuple):
    """Everything that a replay depends on, but for its start."""

    system: System
    clock: Clock
    stepper: Stepper
    record: Record

    # `jit` lets the two loops of reverse mode share one trace.
    @jax.jit
    def advance(self, step: Int[Array, ""], state: Any) -> tuple[Any, Any]:
        """The state after a step, and what interpolates within it."""
        (begin, _), (end, at_jump) = self._bound(step), self._bound(step + 1)
        return self.stepper.advance(self.system, begin, self.clock.last_moment(end, at_jump), state)

    def output(self, dense: Any, number: Int[Array, ""]) -> Any:
        return self.system.output(self.stepper.interpolate(self.system, dense, self.clock.outputs[number]))

    def blank_outputs(self, start: Any) -> Any:
        return blank_outputs(self.system, start, len(self.clock.outputs) - 1)

    def _bound(self, number: Int[Array, ""]) -> tuple[Time, Any]:
        """A recorded time, and whether it is a jump. If so it moves with the jump, in derivatives."""
        time = self.record.bounds[number]
        if not self.clock.has_jumps:
            return time, False
        jump = self.clock.jumps[jnp.sum(self.clock.jumps[:-1] < time)]
        at_jump = (jump == time) & (number > 0)
        return jnp.where(at_jump, jump, time), at_jump


def replay(problem: Problem, options: Options, record: Record, by_start: bool, reverse: bool) -> Any:
    """What the solve saved at each time. With `reverse`, only its derivative in reverse mode is of use."""
    system, start, clock = set_up(problem, options, by_start)
    course = _Course(system, clock, choose_stepper(problem, options), record)
    if not reverse:
        return _forwards(course, start)
    state_bytes = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(start))
    fitting = min(max(_CHECKPOINT_BYTES // max(state_bytes, 1), 8), 64)
    return _reversible((course, start), min(options.checkpoints or fitting, options.max_steps))


def _forwards(course: _Course, start: Any) -> Any:
    def take_step(step: Array, loop: Any) -> Any:
        state, next_output, saved = loop
        state, dense = course.advance(step, state)

        def save(number: Array, time: Time, saved: Any) -> Any:
            return with_row(saved, number, course.output(dense, number))

        return state, *course.clock.each_output(next_output, course.record.bounds[step + 1], save, saved)

    zero = jnp.zeros_like(course.record.count)
    saved = course.blank_outputs(start)
    return jax.lax.fori_loop(zero, course.record.count, take_step, (start, zero, saved))[2]


@eqx.filter_custom_vjp
def _reversible(inputs: tuple[_Course, Any], n_checkpoints: int) -> Any:
    """Stands for `_forwards`. The solve has given the values already, so they are not worked out again."""
    course, start = inputs
    return course.blank_outputs(start)


@_reversible.def_fwd
def _keep_nothing(perturbed: Any, inputs: tuple[_Course, Any], n_checkpoints: int) -> tuple[Any, None]:
    course, start = inputs
    return course.blank_outputs(start), None


@_reversible.def_bwd
def _pull_back(nothing: None, by_saved: Any, perturbed: Any, inputs: Any, n_checkpoints: int) -> Any:
    """Go through the steps from the last to the first. `by_x` is the derivative of the result by x."""
    course, start = inputs
    moving, fixed = eqx.partition(course, perturbed[0])
    add = functools.partial(jax.tree.map, jnp.add)
    zeros = functools.partial(jax.tree.map, jnp.zeros_like)

    def undo(step: Array, state: Any, carry: Any) -> Any:
        by_state, by_course = carry
        (_, dense), through_step = jax.vjp(lambda m, y: eqx.combine(m, fixed).advance(step, y), moving, state)

        def gather(number: Array, time: Time, totals: Any) -> Any:
            _, through_output = jax.vjp(lambda m, d: eqx.combine(m, fixed).output(d, number), moving, dense)
            return add(totals, through_output(row_of(by_saved, number)))

        begin, end = course.record.bounds[step], course.record.bounds[step + 1]
        first = jnp.sum((course.clock.outputs <= begin) & (step > 0), dtype=jnp.int32)
        _, (by_course, by_dense) = course.clock.each_output(first, end, gather, (by_course, zeros(dense)))
        more, by_state = through_step((by_state, by_dense))
        return by_state, add(by_course, more)

    by_start, by_course = backwards(
        lambda step, state: course.advance(step, state)[0],
        undo,
        start,
        zeros((start, moving)),
        course.record.count,
        n_checkpoints,
    )
    return by_course, eqx.filter(by_start, perturbed[1])
