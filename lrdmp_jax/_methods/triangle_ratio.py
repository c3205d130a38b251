"""Messages with triangles but no 4-cliques, for the backward equations of the cluster methods."""

from typing import ClassVar

from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.forces import Weights, message_forces
from lrdmp_jax._methods.lrdmp import LrDMP1
from lrdmp_jax._methods.messages import AbstractMessageMethod
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._native.storing import joined


class TriangleRatio(AbstractMessageMethod):
    """The variables of `lrdmp2`, with a force on the corners that needs no table of 4-cliques.

    Leaving out one of a corner's two partners shrinks the force from its other neighbours by some factor.
    Leaving out both is taken to shrink it by the product of the two factors. Adding the two changes
    instead, as `lrdmp2` does outside 4-cliques, would make dense groups unstable below their threshold.
    """

    name: ClassVar[str] = "triangle_ratio"

    def owners(self, layout: Layout) -> Int[Array, " variables"]:
        return LrDMP1().owners(layout)

    def weights(self, layout: Layout, beta: Lanes) -> Weights:
        return Weights.of(layout, beta)

    def force(self, layout: Layout, beta: Weights, infectious: Lanes) -> Lanes:
        return joined(message_forces(layout, beta, infectious[layout.n_nodes :], None))
