"""The forces of infection in the mean-field and message-passing equations, in O(E + T + K).

They are linear in the messages (but for the `min` closure), so the same functions are the products with the
adjacency, non-backtracking and triangular non-backtracking matrices.

Messages and their forces come as flat tuples: two arrays over edges, owned by the tail and by the head, and
then three over triangles, owned by the corners a, b and c.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, UInt

from lrdmp_jax._graph.layout import Layout, add_at, take
from lrdmp_jax._methods.closures import Closure
from lrdmp_jax._methods.scheme import Lanes, spread

_LEAST_BLOCK = 2**16


def mean_field_force(layout: Layout, beta: Sequence[Lanes], infectious: Lanes) -> Lanes:
    """The force on each node from its neighbours' marginals."""
    tails, heads = layout.ends
    return layout.sum_at_nodes(beta[1] * take(infectious, heads), beta[0] * take(infectious, tails))


def message_forces(
    layout: Layout, beta: Sequence[Lanes], messages: Sequence[Lanes], closure: Closure
) -> tuple[Lanes, ...]:
    """The force on each node, and then on each of the messages."""
    tails, heads = layout.ends
    from_tail, from_head = sent = beta[0] * messages[0], beta[1] * messages[1]
    total = layout.sum_at_nodes(from_head, from_tail)
    at_tail, at_head = take(total, tails), take(total, heads)
    if len(messages) == 2:
        return total, at_tail - from_head, at_head - from_tail

    # What each corner sends to each other corner: `a_to_b` is β_ab t_{a→bc}.
    (ab, ac, bc), (a, b, c) = layout.sides, messages[2:]
    a_to_b, b_to_a = spread(beta[0], ab) * a, spread(beta[1], ab) * b
    a_to_c, c_to_a = spread(beta[0], ac) * a, spread(beta[1], ac) * c
    b_to_c, c_to_b = spread(beta[0], bc) * b, spread(beta[1], bc) * c

    # An edge message's force is corrected for each triangle on the edge. A triangle message's force needs
    # the owner's total and the corrections on two edges, so each correction carries half of the total.
    tail_half = add_at(0.5 * at_tail, ab, c_to_a - take(from_head, ac))
    tail_half = add_at(tail_half, ac, b_to_a - take(from_head, ab))
    tail_half = add_at(tail_half, bc, a_to_b - take(from_tail, ab))
    head_half = add_at(0.5 * at_head, ab, c_to_b - take(from_head, bc))
    head_half = add_at(head_half, ac, b_to_c - take(from_tail, bc))
    head_half = add_at(head_half, bc, a_to_c - take(from_tail, ac))
    on_corners = (
        take(tail_half, ab) + take(tail_half, ac) - b_to_a - c_to_a,
        take(head_half, ab) + take(tail_half, bc) - a_to_b - c_to_b,
        take(head_half, ac) + take(head_half, bc) - a_to_c - b_to_c,
    )
    return (
        total,
        tail_half + 0.5 * at_tail - from_head,
        head_half + 0.5 * at_head - from_tail,
        *_add_cliques(layout, beta, sent, messages[2:], closure, on_corners),
    )


def _add_cliques(
    layout: Layout,
    beta: Sequence[Lanes],
    sent: Sequence[Lanes],
    corners: Sequence[Lanes],
    closure: Closure,
    forces: tuple[Lanes, ...],
) -> tuple[Lanes, ...]:
    """Add the 12 terms of every 4-clique, a block at a time, so that memory does not grow with K."""
    n_cliques = len(layout.cliques)
    if n_cliques == 0:
        return forces
    # In reverse mode each block costs O(T) of its own, so blocks grow with T.
    n_blocks = -(-n_cliques // max(_LEAST_BLOCK, layout.n_triangles // 4))
    size = -(-n_cliques // n_blocks)

    def add_block(forces: tuple[Lanes, ...], begin: Int[Array, ""]) -> tuple[tuple[Lanes, ...], None]:
        # The last block is moved back to fit, and skips what the one before has added.
        first = jnp.minimum(begin, n_cliques - size)
        numbers = first + jnp.arange(size, dtype=jnp.int32)
        block = jax.lax.dynamic_slice_in_dim(layout.cliques, first, size)
        added = list(forces)
        for face, corner, term in _clique_terms(
            layout, beta, sent, corners, closure, block, numbers.astype(jnp.uint32)
        ):
            fresh = term if n_blocks * size == n_cliques else jnp.where((numbers >= begin)[:, None], term, 0)
            added[corner] = add_at(added[corner], face, fresh)
        return tuple(added), None

    if n_blocks == 1:
        return add_block(forces, jnp.int32(0))[0]
    begins = size * jnp.arange(n_blocks, dtype=jnp.int32)
    return jax.lax.scan(jax.checkpoint(add_block, prevent_cse=False), forces, begins)[0]


def _clique_terms(
    layout: Layout,
    beta: Sequence[Lanes],
    sent: Sequence[Lanes],
    corners: Sequence[Lanes],
    closure: Closure,
    block: Int[Array, "cliques 4"],
    numbers: UInt[Array, " cliques"],
) -> list[tuple[Int[Array, " cliques"], int, Lanes]]:
    """For each sender and receiver among the nodes 0 to 3: the receiving face and corner, and the term."""
    face_without = block.T[::-1]
    ab, ac, bc = layout.sides
    edges = {
        (0, 1): take(ab, face_without[3]),
        (0, 2): take(ac, face_without[3]),
        (1, 2): take(bc, face_without[3]),
        (0, 3): take(ac, face_without[2]),
        (1, 3): take(bc, face_without[2]),
        (2, 3): take(bc, face_without[1]),
    }
    terms = []
    for sender in range(4):
        others = [node for node in range(4) if node != sender]
        own = [take(corners[sender - (other < sender)], face_without[other]) for other in others]
        for corner, receiver in enumerate(others):
            edge, way = edges[min(sender, receiver), max(sender, receiver)], int(receiver < sender)
            closed = closure(own[0], own[1], own[2], 12 * numbers + 3 * sender + corner)
            counted = own[corner - 1] + own[corner - 2]
            term = spread(beta[way], edge) * (closed - counted) + take(sent[way], edge)
            terms.append((face_without[sender], corner, term))
    return terms
