"""How three triangle messages of one node stand in for the message of a 4-clique."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from jaxtyping import Array, UInt

# Takes the three messages and a number that is unique to the term. Any arrays of its own are in a `Partial`.
Closure: TypeAlias = Callable[[Array, Array, Array, UInt[Array, "..."]], Array]


def mean(x: Array, y: Array, z: Array, term: UInt[Array, "..."]) -> Array:
    return (x + y + z) * (1 / 3)


def minimum(x: Array, y: Array, z: Array, term: UInt[Array, "..."]) -> Array:
    return _least(x, y, z)


def minimum_with_mean_slope(x: Array, y: Array, z: Array, term: UInt[Array, "..."]) -> Array:
    """The minimum, with a derivative that never jumps. It only ever serves to choose step sizes."""
    smooth = mean(x, y, z, term)
    return jax.lax.stop_gradient(_least(x, y, z)) + (smooth - jax.lax.stop_gradient(smooth))


def at_random(seed: UInt[Array, ""]) -> Closure:
    """One of the three. A hash of the term's number draws the same one each time, with nothing stored."""
    return Partial(_drawn, _scramble(seed + jnp.uint32(1)))


def _drawn(key: UInt[Array, ""], x: Array, y: Array, z: Array, term: UInt[Array, "..."]) -> Array:
    draw = jax.lax.rem(_scramble(term ^ key), np.uint32(3))
    return jnp.where(draw == 0, x, jnp.where(draw == 1, y, z))


def _scramble(word: UInt[Array, "..."]) -> UInt[Array, "..."]:
    """The finaliser of MurmurHash3."""
    word = (word ^ (word >> 16)) * jnp.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * jnp.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


@jax.custom_jvp
def _least(x: Array, y: Array, z: Array) -> Array:
    return jnp.minimum(jnp.minimum(x, y), z)


@_least.defjvp
def _least_jvp(values: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # Messages that are equal by symmetry differ by rounding, which must not decide the derivative.
    least = _least(*values)
    bound = least + 16 * jnp.finfo(least.dtype).eps * jnp.abs(least)
    tied = [(value <= bound).astype(least.dtype) for value in values]
    share = 1 / jnp.maximum(tied[0] + tied[1] + tied[2], 1)
    return least, share * sum(weight * tangent for weight, tangent in zip(tied, tangents, strict=True))
