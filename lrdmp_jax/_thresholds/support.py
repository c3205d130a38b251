"""The entries of an operator that take part in its cycles, and so can make its eigenvalue.

The other entries form chains, such as a row of triangles, along which a vector may grow for many steps
before it falls off the end. An iteration mistakes that for lasting growth, so it runs without them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from lrdmp_jax._methods.generations import AbstractGeneration, Operator, Scalar, Vector
from lrdmp_jax._native.storing import stored
from lrdmp_jax._thresholds.perron import Eigenpair, length, unit
from lrdmp_jax._tracing.arrays import ratio


class Support(NamedTuple):
    """Masks over an operator's entries: 1 where a cycle leads to the entry, or the entry to a cycle.

    They cover the `candidates` only, outside which there is no cycle.
    """

    downstream: Vector
    upstream: Vector
    candidates: Vector

    @property
    def recurrent(self) -> Vector:
        """The entries that lie on a cycle, or between two."""
        return self.downstream * self.upstream

    def transposed(self) -> "Support":
        return Support(self.upstream, self.downstream, self.candidates)


def find_support(generation: AbstractGeneration) -> Support:
    """Drop the entries that nothing feeds until none is left, and likewise those that feed nothing."""
    pattern, candidates = generation.pattern(), generation.candidates()
    # Forces are differences of totals, so a zero comes out as a rounding error.
    zero = 0.1 if candidates.dtype == jnp.float32 else 1e-7

    def pruned(step: Operator) -> Vector:
        def prune(state: tuple[Vector, Array]) -> tuple[Vector, Array]:
            lost = stored(jnp.where(step(state[0]) > zero, 0, state[0]))
            return state[0] - lost, jnp.any(lost > 0)

        return jax.lax.while_loop(lambda state: state[1], prune, (candidates, jnp.bool_(True)))[0]

    fed = pruned(pattern)
    return Support(fed, pruned(lambda alive: jax.vjp(pattern, fed)[1](alive)[0]), candidates)


def extended(
    apply: Operator, pair: Eigenpair, support: Support, tol: Scalar, budget: Int[Array, ""]
) -> tuple[Vector, Bool[Array, ""]]:
    """Carry an eigenvector of the recurrent entries on to those downstream, and say whether it settled."""

    def spread(state: tuple) -> tuple:
        old, _, count = state
        # Where no cycle leads, rounding errors could grow along a chain faster than the mode does.
        carried = (1 - support.candidates + support.downstream) * ratio(apply(old), pair.value)
        vector = unit(stored(jnp.where(support.recurrent > 0, old, carried)))
        return vector, length(vector - old) > tol, count + 1

    first = (pair.vector, pair.value > 0, jnp.int32(0))
    vector, moving, _ = jax.lax.while_loop(lambda state: state[1] & (state[2] < budget), spread, first)
    return vector, ~moving
