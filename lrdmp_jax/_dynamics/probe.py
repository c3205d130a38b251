"""The probe: one derivative that is solved beside the solution, only so that it has a say in the steps.

Steps that suit a solution need not suit its derivatives. A healthy network stays healthy, so its solution
would allow one step over the whole time, while the derivative by a seed grows exponentially.
"""

from collections.abc import Collection
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.clock import duration, set_up
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.system import System


class Probed(eqx.Module):
    """A system with its linearisation along `tangent`. The state is a pair: the solution and the probe."""

    system: System
    tangent: System

    @jax.jit
    def flow(self, t: Float[Array, ""], pair: Any) -> tuple[Any, Any]:
        state, probe = pair
        moving, fixed = eqx.partition(self.system, eqx.is_inexact_array)
        slope, change, decay = jax.jvp(
            lambda system, y: eqx.combine(system, fixed).flow(t, y, smooth=True),
            (moving, state),
            (self.tangent, probe),
            has_aux=True,
        )
        return (slope, change), (decay, decay)

    def node_part(self, pair: Any) -> Any:
        return (self.system.node_part(pair[0]),)

    def magnitudes(self, pair: Any) -> Any:
        return (self.system.magnitudes(pair[0]),)

    def output(self, pair: Any) -> Any:
        return self.system.output(pair[0])


def set_up_probed(problem: Problem, options: Options, moving: Collection[int]) -> tuple[Probed, Any]:
    """Like `set_up`, with a probe of the problem's leaves at the `moving` positions."""
    floats, others = eqx.partition(problem, eqx.is_inexact_array)

    def parts(floats: Problem) -> tuple[Any, Any]:
        whole = set_up(eqx.combine(floats, others), options, moves_start(problem, moving))
        return eqx.partition(whole, eqx.is_inexact_array)

    values, (tangent, probe), rest = jax.jvp(parts, (floats,), (_direction(problem, moving),), has_aux=True)
    system, start = eqx.combine(values, rest)
    return Probed(system, tangent), (start, probe)


def leaf_positions(problem: Problem) -> Any:
    """The problem with each array replaced by its position among the leaves."""
    structure: Any = jax.tree.structure(problem)
    return structure.unflatten(range(structure.num_leaves))


def moves_start(problem: Problem, moving: Collection[int]) -> bool:
    return any(at in moving for at in leaf_positions(problem).shares.values())


def _direction(problem: Problem, moving: Collection[int]) -> Problem:
    """A change in every input that is being differentiated. It is uneven, so that no symmetry cancels it.

    Its size is atol/rtol, at which the two tolerances weigh alike, so the probe is held to rtol.
    """
    positions = leaf_positions(problem)
    starts = set(positions.shares.values())
    times = {positions.ts, positions.origin, *(schedule.times for schedule in positions.schedules)}
    slowest_rate = jnp.where(problem.ts[-1] > 0, 1 / duration(problem), 1)

    def change(at: int, value: Array) -> Array | None:
        if not eqx.is_inexact_array(value):
            return None
        if at not in moving or at in times:
            return jnp.zeros_like(value)
        golden_steps = jnp.arange(value.size, dtype=value.dtype).reshape(value.shape) * 0.618034 % 1
        size = 1 if at in starts else jnp.maximum(jnp.abs(value), slowest_rate.astype(value.dtype))
        return (problem.atol / problem.rtol).astype(value.dtype) * size * (1 - golden_steps / 2)

    return jax.tree.map(change, positions, problem)
