"""Branchy loops over edges, triangles and 4-cliques, written for numba.

Every edge points from its end of lower degree (the tail) to the other (the head), and edges are grouped by
tail. No node then has more than √(2E) heads, and each clique is met once, with its nodes a, b, c, d in
the order of the arrows.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

# Below this size the loops end sooner than numba loads.
_MOST_EDGES_INTERPRETED = 300


def runnable(kernel: Callable[..., Any], n_edges: int) -> Callable[..., Any]:
    """The fastest way to run a kernel on a graph of this size."""
    return kernel if n_edges <= _MOST_EDGES_INTERPRETED else _compiled(kernel)


@functools.cache
def _compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    import numba

    try:
        return numba.njit(cache=True, nogil=True)(kernel)
    except RuntimeError:  # There is nowhere to write the cache.
        return numba.njit(nogil=True)(kernel)


def orient(
    edges: Int[np.ndarray, "edges 2"],
    degree: Int[np.ndarray, " nodes"],
    first_edge: Int[np.ndarray, " nodes+1"],
    heads: Int[np.ndarray, " edges"],
    edge_arcs: Int[np.ndarray, "edges 2"],
) -> None:
    """Group the edges by tail. Fills in where each group starts, the heads, and each edge's two arcs."""
    n_edges = len(edges)
    for edge in range(n_edges):
        low, high = edges[edge, 0], edges[edge, 1]
        first_edge[(high if degree[high] < degree[low] else low) + 1] += 1
    for node in range(len(degree)):
        first_edge[node + 1] += first_edge[node]
    free = first_edge.copy()
    for edge in range(n_edges):
        tail, head, along, against = edges[edge, 0], edges[edge, 1], edge, edge + n_edges
        if degree[head] < degree[tail]:
            tail, head, along, against = head, tail, against, along
        slot = free[tail]
        free[tail] += 1
        heads[slot], edge_arcs[slot, 0], edge_arcs[slot, 1] = head, along, against


def peel_trees(
    edges: Int[np.ndarray, "edges 2"], degree: Int[np.ndarray, " nodes"], in_core: Bool[np.ndarray, " edges"]
) -> None:
    """Clear `in_core` for the edges outside the 2-core."""
    left = degree.copy()
    # Once a node has one edge left, the XOR of its edges' numbers is that edge.
    last_edge = np.zeros(len(degree), np.int32)
    for edge in range(len(edges)):
        last_edge[edges[edge, 0]] ^= edge
        last_edge[edges[edge, 1]] ^= edge
    for start in range(len(degree)):
        leaf = start
        while left[leaf] == 1:
            edge = last_edge[leaf]
            in_core[edge] = False
            left[leaf] = 0
            leaf = edges[edge, 1] if edges[edge, 0] == leaf else edges[edge, 0]
            left[leaf] -= 1
            last_edge[leaf] ^= edge


def list_triangles(
    first_edge: Int[np.ndarray, " nodes+1"],
    heads: Int[np.ndarray, " edges"],
    most: int,
    triangles: Int[np.ndarray, "room 3"],
    first_triangle: Int[np.ndarray, " edges+1"],
) -> int:
    """Count the triangles, giving up past `most`, and store the edges (ab, ac, bc) of those that fit."""
    edge_from_a = np.full(len(first_edge), -1, np.int32)
    count = 0
    for a in range(len(first_edge) - 1):
        begin, end = first_edge[a], first_edge[a + 1]
        for edge in range(begin, end):
            edge_from_a[heads[edge]] = edge
        for ab in range(begin, end):
            b = heads[ab]
            for bc in range(first_edge[b], first_edge[b + 1]):
                ac = edge_from_a[heads[bc]]
                if ac >= begin:  # Marks left by earlier nodes are all lower.
                    if count < len(triangles):
                        triangles[count, 0], triangles[count, 1], triangles[count, 2] = ab, ac, bc
                    count += 1
            if count > most:
                return count
            first_triangle[ab + 1] = count
    return count


def list_cliques(
    triangles: Int[np.ndarray, "triangles 3"],
    first_triangle: Int[np.ndarray, " edges+1"],
    most: int,
    cliques: Int[np.ndarray, "room 4"],
) -> int:
    """Count the 4-cliques, up to `most`, and store the faces (abc, abd, acd, bcd) of those that fit."""
    face_on_ab = np.full(len(first_triangle), -1, np.int32)
    count = 0
    for ab in range(len(first_triangle) - 1):
        begin, end = first_triangle[ab], first_triangle[ab + 1]
        if end - begin < 2:
            continue
        for face in range(begin, end):
            face_on_ab[triangles[face, 1]] = face
        for abc in range(begin, end):
            ac, bcd = triangles[abc, 1], first_triangle[triangles[abc, 2]]
            for acd in range(first_triangle[ac], first_triangle[ac + 1]):
                abd = face_on_ab[triangles[acd, 1]]
                if abd >= begin:
                    if count < len(cliques):
                        # The triangles on bc and on ac both come in the order of the edge cd.
                        while triangles[bcd, 2] != triangles[acd, 2]:
                            bcd += 1
                        cliques[count, 0], cliques[count, 1] = abc, abd
                        cliques[count, 2], cliques[count, 3] = acd, bcd
                    count += 1
        if count > most:
            return count
    return count
