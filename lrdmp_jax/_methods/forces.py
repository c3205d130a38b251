"""The forces of infection in the mean-field and message-passing equations, in O(E + T + K).

They are linear in the messages (but for the `min` closure), so the same functions are the products with the
adjacency, non-backtracking and triangular non-backtracking matrices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.closures import Closure
from lrdmp_jax._methods.scheme import Lanes, spread
from lrdmp_jax._tracing.storing import stored

_LEAST_BLOCK = 2**14

# A 4-clique has a term for each sender among its nodes 0 to 3 and each receiver among the three others.
# Each of those others, left out, also names a face in which the sender has a corner.
_SENDER = np.arange(4, dtype=np.int32)[:, None, None]
_PLACE = np.arange(3, dtype=np.int32)[None, :, None]
_OTHER = _PLACE + (_PLACE >= _SENDER)
_CORNER = _SENDER - (_OTHER < _SENDER)
# The arc to a receiver is read in the face without the next of the others.
_NEXT, _NEXT_CORNER = np.roll(_OTHER, -1, axis=1), np.roll(_CORNER, -1, axis=1)
_WAY = (_OTHER - (_NEXT < _OTHER) - _NEXT_CORNER - 1) % 3


class Weights(NamedTuple):
    """`beta` on each arc, and on `Layout.outward` (flattened)."""

    on_arcs: Lanes
    outward: Lanes

    @staticmethod
    def of(layout: Layout, beta: Lanes) -> "Weights":
        return Weights(beta, spread(beta, layout.outward.ravel()))


def mean_field_force(layout: Layout, beta: Weights, infectious: Lanes) -> Lanes:
    """The force on each node from its neighbours' marginals."""
    return layout.sum_received(beta.on_arcs * take(infectious, layout.senders))


def message_forces(layout: Layout, beta: Weights, messages: Lanes, closure: Closure) -> list[Lanes]:
    """The force on each node, arc and corner, from the messages on the arcs and then on the corners."""
    sent = beta.on_arcs * messages[: layout.n_arcs]
    total = layout.sum_received(sent)
    at_sender = take(total, layout.senders)
    if layout.n_triangles == 0:
        return [total, at_sender - take(sent, layout.opposite)]

    # Each triangle on an arc corrects its force. A corner's force needs its node's total and the
    # corrections on its two arcs, so each arc carries half of the total along.
    corners = messages[layout.n_arcs :]
    sent_outward = take(sent, layout.outward.ravel())
    from_corner = beta.outward * stored(jnp.concatenate([corners, corners]))
    half = add_at(0.5 * at_sender, layout.onward.ravel(), from_corner - sent_outward)
    first, second = (
        take(half, layout.outward[way]) - take(from_corner, layout.inward[way]) for way in (0, 1)
    )
    on_corners = _add_cliques(layout, beta, sent_outward, corners, closure, first + second)
    return [total, half + 0.5 * at_sender - take(sent, layout.opposite), on_corners]


def _add_cliques(
    layout: Layout, beta: Weights, sent_outward: Lanes, corners: Lanes, closure: Closure, forces: Lanes
) -> Lanes:
    """Add the 12 terms of every 4-clique, a block at a time, so that memory does not grow with K."""
    n_cliques, n_triangles = len(layout.cliques), layout.n_triangles
    if n_cliques == 0:
        return forces
    # In reverse mode each block costs O(T) of its own, so blocks grow with T.
    n_blocks = -(-n_cliques // max(_LEAST_BLOCK, n_triangles // 8))
    size = -(-n_cliques // n_blocks)

    def add_block(forces: Lanes, begin: Int[Array, ""]) -> tuple[Lanes, None]:
        # The last block is moved back to fit, and sends what the one before has added out of bounds.
        first = jnp.minimum(begin, n_cliques - size)
        numbers = first + jnp.arange(size, dtype=jnp.int32)
        face_without = stored(jax.lax.dynamic_slice_in_dim(layout.cliques, first, size).T[::-1])

        def entries(left_out: np.ndarray, part: np.ndarray) -> Int[Array, "4 3 cliques"]:
            faces = [face[None, None] for face in face_without]
            chosen = jax.lax.select_n(
                jnp.broadcast_to(left_out, (4, 3, size)),
                *(jnp.broadcast_to(face, (4, 3, size)) for face in faces),
            )
            return stored(chosen + n_triangles * part)

        own = stored(take(corners, entries(_OTHER, _CORNER)))
        arcs = entries(_NEXT, _NEXT_CORNER + 3 * _WAY)
        x, y, z = own[:, :1], own[:, 1:2], own[:, 2:]
        term_numbers = (12 * numbers[None, None] + 3 * _SENDER + _PLACE).astype(jnp.uint32)
        excess = closure(x, y, z, term_numbers[..., None]) - (x + y + z) + own
        arcs = arcs.ravel()
        terms = spread(beta.outward, arcs) * stored(excess).reshape(12 * size, -1) + take(sent_outward, arcs)
        receivers = (
            jnp.where((numbers >= begin)[None], face_without, 3 * n_triangles)[:, None] + n_triangles * _PLACE
        )
        return forces.at[stored(receivers).ravel()].add(terms, mode="drop", wrap_negative_indices=False), None

    if n_blocks == 1:
        return add_block(forces, jnp.int32(0))[0]
    begins = size * jnp.arange(n_blocks, dtype=jnp.int32)
    return jax.lax.scan(jax.checkpoint(add_block, prevent_cse=False), forces, begins)[0]
