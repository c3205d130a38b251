"""Messages with triangles but no 4-cliques, for the backward equations of the cluster methods."""

from typing import ClassVar

import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.lrdmp import LrDMP1
from lrdmp_jax._methods.messages import AbstractMessageMethod
from lrdmp_jax._methods.scheme import Lanes, spread
from lrdmp_jax._native.storing import joined, stored
from lrdmp_jax._tracing.arrays import ratio


class TriangleRatio(AbstractMessageMethod):
    """The variables of `lrdmp2`, with a force on the corners that needs no table of 4-cliques.

    Leaving out one of a corner's two partners shrinks the force from its other neighbours by some factor.
    Leaving out both is taken to shrink it by the product of the two factors. Adding the two changes
    instead, as `lrdmp2` does outside 4-cliques, would make dense groups unstable below their threshold.
    """

    name: ClassVar[str] = "triangle_ratio"

    def owners(self, layout: Layout) -> Int[Array, " variables"]:
        return LrDMP1().owners(layout)

    def force(self, layout: Layout, beta: Lanes, infectious: Lanes) -> Lanes:
        _, on_arcs, on_corners = jnp.split(infectious, [layout.n_nodes, layout.n_nodes + layout.n_arcs])
        sent = beta * on_arcs
        total = stored(layout.sum_received(sent))
        sent_outward = stored(take(sent, layout.outward.ravel()))
        from_corner = stored(spread(beta, layout.outward.ravel()) * jnp.concatenate([on_corners] * 2))
        without_one = take(total, layout.senders) - take(sent, layout.opposite)
        without_one = stored(add_at(without_one, layout.onward.ravel(), from_corner - sent_outward))
        # The force on a corner from outside its triangle: with both partners in the graph, and with one.
        whole = take(total, layout.corner_nodes) - sum(take(sent_outward, way) for way in layout.inward)
        first, second = (
            take(without_one, layout.outward[way]) - take(from_corner, layout.inward[way]) for way in (0, 1)
        )
        # Where there is no such force, all three are rounding errors, and their ratio must stay bounded.
        without_both = first * jnp.clip(ratio(second, whole), 0, 2)
        return joined([total, without_one, without_both])
