"""The choice of step sizes: by their errors, or as an earlier solve chose them."""

import functools
from collections import defaultdict
from typing import Any

import diffrax
import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._dynamics.clock import duration, jump_times
from lrdmp_jax._dynamics.probe import Probed
from lrdmp_jax._dynamics.problem import Problem
from lrdmp_jax._native.storing import stored
from lrdmp_jax._tracing.arrays import negligible


def by_errors(problem: Problem) -> diffrax.AbstractStepSizeController:
    """Steps that meet the problem's tolerances, and end at each jump of a schedule."""
    controller = _Adaptive(
        problem.rtol,
        problem.atol,
        norm=largest,
        dtmin=negligible(problem.ts.dtype),
        dtmax=problem.max_step / duration(problem),
        force_dtmin=False,
        factormax=5.0,
    )
    jumps = jump_times(problem)
    return diffrax.ClipStepSizeController(controller, jump_ts=jumps) if jumps.size else controller


def as_recorded(problem: Problem, ends: Float[Array, " max_steps"]) -> "Recorded":
    """Steps that end where those of an earlier solve did."""
    return Recorded(problem.rtol, problem.atol, largest, ends, jump_times(problem))


def largest(tree: Any) -> Float[Array, ""]:
    """The maximum norm. A root mean square would hide one seed among a million healthy nodes."""
    # Each reduction compiles to several loops, so arrays of one shape share theirs.
    by_shape = defaultdict(list)
    for leaf in jax.tree.leaves(tree):
        by_shape[leaf.shape].append(jnp.abs(leaf))
    merged = [stored(functools.reduce(jnp.maximum, leaves).ravel()) for leaves in by_shape.values()]
    return functools.reduce(jnp.maximum, [jnp.max(values, initial=0) for values in merged])


class _Adaptive(diffrax.PIDController):
    """Holds the nodes to `atol`, and the other entries to no less than their rounding.

    The force on a node is a plain sum, so it is accurate however small. The other forces are differences,
    and to demand more of them than rounding leaves would shrink the steps for nothing.
    """

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, dt0: Any, system: Any, *rest: Any) -> Any:
        """The first step is a fraction of the time in which the fastest entry relaxes."""
        length = jnp.minimum(self.rtol**0.25 / largest(system.flow(t0, y0)[1]), 1)
        length = jax.lax.stop_gradient(jnp.where(length > 0, length, 1))
        return super().init(terms, t0, t1, y0, length, system, *rest)

    def adapt_step_size(self, t0: Any, t1: Any, y0: Any, y1: Any, system: Any, error: Any, *rest: Any) -> Any:
        def scaled(size: Array, new: Array, error: Array) -> Array:
            return error / (self.atol + self.rtol * jnp.fmax(size, jnp.abs(new)))

        on_nodes = system.magnitudes(system.node_part(y0)), system.node_part(y1), system.node_part(error)
        everywhere = jax.tree.map(scaled, self._sizes(y0, system), y1, error)
        worst = largest((everywhere, jax.tree.map(scaled, *on_nodes)))
        # diffrax gets only the worst entry, as the error of a state of 0. Given all entries, it would search
        # each array for NaN, which it has turned into an infinite error already.
        zero = jnp.zeros_like(worst)
        return super().adapt_step_size(t0, t1, zero, zero, system, self.atol * worst, *rest)

    def _sizes(self, state: Any, system: Any) -> Any:
        if isinstance(system, Probed):
            # The probe is held to its largest entry. Following each small one would double the steps.
            level = largest(state[1])
            return self._sizes(state[0], system.system), jax.tree.map(
                lambda y: jnp.full_like(y, level), state[1]
            )
        on_nodes = largest(system.node_part(state))
        rounding = 25 * jnp.finfo(on_nodes.dtype).eps * on_nodes
        floor = jnp.maximum(rounding - self.atol, 0) / self.rtol
        return jax.tree.map(lambda size: size + floor, system.magnitudes(state))


class Recorded(diffrax.AbstractAdaptiveStepSizeController):
    """An end that lies at a jump moves with the jump, so that derivatives by the jumps' times are right."""

    # Implicit solvers take their tolerances from here.
    rtol: Any
    atol: Any
    norm: Any = eqx.field(static=True)
    ends: Float[Array, " max_steps"]
    jumps: Float[Array, " jumps"]

    def wrap(self, direction: Any) -> "Recorded":
        return self

    def init(self, terms: Any, t0: Any, t1: Any, *unused: Any) -> tuple[Array, Array]:
        return self._end(jnp.int32(0), t0)[0], jnp.int32(0)

    def adapt_step_size(self, t0: Any, t1: Any, *unused_then_step: Any) -> Any:
        step = unused_then_step[-1]
        at_jump = self._end(step, t0)[1]
        begin = t1 + jax.lax.stop_gradient(self.ends[step] - t1)
        return True, begin, self._end(step + 1, begin)[0], at_jump, step + 1, diffrax.RESULTS.successful

    def span(self, step: Int[Array, ""]) -> tuple[Array, Array]:
        """When a step begins and ends, as the two methods above would arrive at it."""

        def held_begin(step: Int[Array, ""]) -> Array:
            return jnp.where(step > 0, self.ends[step - 1], 0)

        begin = held_begin(step)
        before = self._end(step - 1, held_begin(step - 1))[0]
        shift = jnp.where(step > 0, before - jax.lax.stop_gradient(before), 0)
        return begin + shift, self._end(step, begin)[0]

    def _end(self, step: Int[Array, ""], begin: Float[Array, ""]) -> tuple[Array, Bool[Array, ""] | bool]:
        end = self.ends[step]
        if not self.jumps.size:
            return end, False
        ahead = jnp.append(self.jumps, jnp.inf)
        jump = ahead[jnp.searchsorted(self.jumps, jax.lax.stop_gradient(begin), side="right")]
        at_jump, held = (jump <= end) & (jump < jnp.inf), jax.lax.stop_gradient(jump)
        return jnp.where(at_jump, eqxi.prevbefore(held) + (jump - held), end), at_jump
