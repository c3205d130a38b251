"""Luck in timing: some survivors take off early and some late, so their mean is flatter than either.

The survivors are solved as two halves, side by side in lanes: the lucky half first, and then the unlucky.
While an outbreak is small, the lucky half gains the infections that the unlucky half loses. Their mean is
then unchanged for as long as the epidemic grows exponentially, but one half saturates before the other.
"""

import math
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import ratio

# The size of a surviving birth-death process is exponentially distributed. The means of its upper and lower
# halves lie this share above and below its mean, so our halves are driven no further apart.
_WIDEST_GAP = math.log(2)
# The cluster methods hold the joint distribution of this many nodes, and so know their luck already.
_CLUSTER = 3
# With fewer infected than this, an outbreak is over and what is left is the solver's error. Adding it to both
# sides of a ratio keeps that ratio, and above all its derivative, from following the error.
OVER = 1e-4


class Luck(eqx.Module):
    """What the luck depends on besides the state.

    Attributes:
        n_seeds: The expected number of seeds. The luck of n seeds is 1/sqrt(n) times that of one.
        n_immune: The expected number of nodes that start neither infected nor in the first compartment.
        room: The share of the network that is left for an outbreak to grow in. Without any, timing does not
            matter.
    """

    n_seeds: Float[Array, "1 lanes"]
    n_immune: Float[Array, "1 lanes"]
    room: Float[Array, "1 lanes"]

    @staticmethod
    def of(field: Field, shares: list[Lanes]) -> "Luck":
        n_seeds, n_immune = _counts(field, shares)
        size = field.layout.core_size(n_seeds.dtype)
        return Luck(n_seeds, n_immune, jnp.maximum(ratio(size - n_seeds - (_CLUSTER - 1), size), 0))

    def factors(self, field: Field, stages: list[Lanes]) -> Float[Array, "1 two_lanes"]:
        """The factor on `beta` in each half, given the marginals of both."""
        infected, others = _counts(field, [mean_of_halves(share) for share in stages])
        reached = infected + jnp.maximum(others - self.n_immune, 0)
        infectious = jnp.maximum(field.infected(stages).sum(0, keepdims=True), 0) + OVER
        lucky, unlucky = jnp.split(infectious, 2, axis=1)
        gap = ratio(lucky - unlucky, lucky + unlucky)
        # One infection more or less matters in inverse proportion to the number that there have been.
        lost = ratio(jnp.sqrt(self.n_seeds + 1e-12), jnp.maximum(reached, jnp.sqrt(self.n_seeds + 1e-12)))
        lost *= self.room * jnp.maximum(1 - (gap / _WIDEST_GAP) ** 2, 0)
        return jnp.concatenate([1 + lost * ratio(unlucky, lucky), 1 - lost], axis=1)


def in_both_halves(tree: Any) -> Any:
    """Repeat the lanes of every array that has more than one."""
    return jax.tree.map(lambda x: x if x.ndim == 0 or x.shape[-1] == 1 else jnp.tile(x, (1, 2)), tree)


def mean_of_halves(values: Float[Array, "count two_lanes"]) -> Lanes:
    lucky, unlucky = jnp.split(values, 2, axis=1)
    return (lucky + unlucky) / 2


def _counts(field: Field, shares: list[Lanes]) -> tuple[Array, Array]:
    """The expected numbers of nodes that are infected, and that are in another compartment but the first."""
    infected, nothing = infected_compartments(field.model), jnp.zeros_like(shares[0])
    first, second = (
        sum((shares[c] for c in range(1, len(shares)) if (c in infected) == wanted), nothing).sum(
            0, where=field.layout.real_nodes[:, None], keepdims=True
        )
        for wanted in (True, False)
    )
    return first, second
