"""How three triangle messages of one node stand in for the message of a 4-clique."""

from collections.abc import Callable
from typing import TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, UInt

from lrdmp_jax._methods.scheme import Lanes

# Takes the three messages and a number that is unique to the term.
Closure: TypeAlias = Callable[[Lanes, Lanes, Lanes, UInt[Array, "*terms 1"]], Lanes]


def mean(x: Lanes, y: Lanes, z: Lanes, term: UInt[Array, "*terms 1"]) -> Lanes:
    return (x + y + z) * (1 / 3)


def minimum(x: Lanes, y: Lanes, z: Lanes, term: UInt[Array, "*terms 1"]) -> Lanes:
    return _least(x, y, z)


def minimum_with_mean_slope(x: Lanes, y: Lanes, z: Lanes, term: UInt[Array, "*terms 1"]) -> Lanes:
    """The minimum, with a derivative that never jumps. It only ever serves to choose step sizes."""
    smooth = mean(x, y, z, term)
    return jax.lax.stop_gradient(_least(x, y, z)) + (smooth - jax.lax.stop_gradient(smooth))


def at_random(seed: UInt[Array, ""]) -> Closure:
    """One of the three. A hash of the term's number draws the same one each time, with nothing stored."""

    def closure(x: Lanes, y: Lanes, z: Lanes, term: UInt[Array, "*terms 1"]) -> Lanes:
        draw = _scramble(term ^ _scramble(seed + jnp.uint32(1))) % 3
        return jnp.where(draw == 0, x, jnp.where(draw == 1, y, z))

    return closure


def _scramble(word: UInt[Array, "..."]) -> UInt[Array, "..."]:
    """The finaliser of MurmurHash3."""
    word = (word ^ (word >> 16)) * jnp.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * jnp.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


@jax.custom_jvp
def _least(x: Lanes, y: Lanes, z: Lanes) -> Lanes:
    return jnp.minimum(jnp.minimum(x, y), z)


@_least.defjvp
def _least_jvp(values: tuple[Lanes, ...], tangents: tuple[Lanes, ...]) -> tuple[Lanes, Lanes]:
    # Messages that are equal by symmetry differ by rounding, which must not decide the derivative.
    least = _least(*values)
    bound = least + 16 * jnp.finfo(least.dtype).eps * jnp.abs(least)
    tied = [(value <= bound).astype(least.dtype) for value in values]
    share = 1 / jnp.maximum(tied[0] + tied[1] + tied[2], 1)
    return least, share * sum(weight * tangent for weight, tangent in zip(tied, tangents, strict=True))
