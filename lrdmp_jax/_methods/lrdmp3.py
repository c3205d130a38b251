"""`lrdmp3`: message passing that leaves out the echoes round loops of three and of four."""

from typing import ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.generations import Forces
from lrdmp_jax._methods.messages import AbstractMessageMethod
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, spread
from lrdmp_jax._methods.short_loops import loop_tables
from lrdmp_jax._native.storing import joined, stored


class PathWeights(NamedTuple):
    """`beta` on the first arc of each message's path."""

    arcs: Lanes
    wedges: Lanes
    squares: Lanes


class LrDMP3(AbstractMessageMethod):
    """A message (k | j, i, h) is the state of k in the graph without the path k → j → i → h ahead of it.

    It remembers a node of that path only while a loop of at most four can lead from there back to k. So
    there is a message for each arc (k | j), for each *wedge* (k | j, i) that lies on such a loop, and for
    each way round a *square* (k | j, i, h). The force on it is

        Σ β_lk · (l | k, j, i), over the neighbours l of k that are not on its path

    with each input shortened by the same rule. No closure is needed.
    """

    name: ClassVar[str] = "lrdmp3"
    tables: ClassVar[tuple[str, ...]] = ("triangles",)
    forbids_reinfection: ClassVar[bool] = True

    def own_tables(self, layout: Layout, memory_limit: float) -> dict[str, np.ndarray]:
        return loop_tables(layout, memory_limit)

    def owners(self, layout: Layout) -> Int[Array, " variables"]:
        of_wedges = take(layout.senders, layout.own["first"])
        of_squares = take(of_wedges, layout.own["squares"].ravel())
        return jnp.concatenate(
            [jnp.arange(layout.n_nodes, dtype=jnp.int32), layout.senders, of_wedges, of_squares]
        )

    def weights(self, layout: Layout, beta: Lanes) -> PathWeights:
        on_wedges = spread(beta, layout.own["first"])
        return PathWeights(beta, on_wedges, spread(on_wedges, layout.own["squares"].ravel()))

    def force(self, layout: Layout, beta: PathWeights, infectious: Lanes) -> Lanes:
        """Each message takes the force on the one whose path is a node shorter, and corrects it twice.

        The added node no longer sends. And a sender that can reach that node now sends the longer message
        that leaves it out. So the cost is one step for each message, however large the degrees are.
        """
        first, second, triangles, squares = (
            layout.own[n] for n in ("first", "second", "triangles", "squares")
        )
        bounds = np.cumsum([layout.n_nodes, layout.n_arcs, len(first)])
        by_arc, by_wedge, by_square = (
            stored(weight * messages)
            for weight, messages in zip(beta, jnp.split(infectious, bounds)[1:], strict=True)
        )

        on_nodes = layout.sum_received(by_arc)
        on_arcs = take(on_nodes, layout.senders) - take(by_arc, layout.opposite)
        on_arcs = add_at(on_arcs, second, by_wedge - take(by_arc, first))

        # Round a loop, each path feeds the one that starts a node later. So the added node's own message,
        # if that node is a neighbour at all, stands one place earlier in the loop's row.
        later_in_triangle, later_in_square = (
            jnp.roll(loops, -1, axis=1).ravel() for loops in (triangles, squares)
        )
        on_wedges = add_at(take(on_arcs, first), later_in_triangle, -take(by_wedge, triangles.ravel()))
        on_wedges = add_at(on_wedges, later_in_square, by_square - take(by_wedge, squares.ravel()))
        earlier = jnp.roll(by_square.reshape(-1, 4, by_square.shape[1]), 1, axis=1).reshape(by_square.shape)
        on_squares = take(on_wedges, squares.ravel()) - earlier
        return joined(stored([on_nodes, on_arcs, on_wedges, on_squares]))

    def generation(self, layout: Layout, scheme: Scheme, rates: Rates) -> Forces:
        n_longer = len(layout.own["first"]) + layout.own["squares"].size
        on_cycles = jnp.concatenate(
            [jnp.zeros(layout.n_nodes, bool), layout.in_core, jnp.ones(n_longer, bool)]
        )
        return super().generation(layout, scheme, rates).knowing(on_cycles=on_cycles)
