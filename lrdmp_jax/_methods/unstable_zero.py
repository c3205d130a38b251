"""Find where the `min` closure holds a message at a zero that the slightest infection would upset."""

import jraph
import numpy as np
from jaxtyping import Bool

from lrdmp_jax._network.parts import connected_parts


def has_unstable_zero(graph: jraph.GraphsTuple, seeded: Bool[np.ndarray, " nodes"], strength: float) -> bool:
    """Whether a healthy, dense group can be entered only through one node, which touches all its members.

    The messages that leave that node out then stay exactly 0, although the group could sustain an epidemic
    without it. Any second way in, however faint, changes the answer.

    Args:
        graph: A single compiled graph, with triangles and 4-cliques.
        seeded: The nodes that may start infected.
        strength: The number of infections that a node causes along one arc: beta/gamma in SIS.
    """
    if not len(graph.globals["cliques"]) or seeded.all() or len(graph.n_node) > 1:
        return False
    edge_arcs, triangles, in_core = (
        np.asarray(graph.globals[name]) for name in ("edge_arcs", "triangles", "in_core")
    )
    # Entry [edge, side] stands for one end of an edge, the member, and the other end as its way in.
    members = np.asarray(graph.senders)[edge_arcs]
    degree = np.bincount(members[in_core].ravel(), minlength=len(seeded))[members]
    shared = np.bincount(triangles.ravel(), minlength=len(edge_arcs))[:, None]
    if not np.any((shared == degree - 1) & (strength * (degree - 2) > 1)):
        return False
    if seeded[members[~in_core]].any():
        # A tree that hangs off a node is no way in, unless it holds a seed.
        trees = connected_parts(len(seeded), *members[~in_core].T)
        seeded = np.isin(trees, trees[seeded])
    enclosed = ((shared == degree - 1) & ~seeded[members]).ravel()
    triangles = triangles[enclosed.reshape(-1, 2).any(1)[triangles].any(1)]
    ab, ac, bc = 2 * triangles.T
    # In the triangle abc, b and c may share the way in a, and so on.
    one, other = np.concatenate([ab + 1, ab, ac]), np.concatenate([ac + 1, bc + 1, bc])
    while (leaking := enclosed[one] != enclosed[other]).any():
        enclosed[one[leaking]] = enclosed[other[leaking]] = False
    # A triangle's message is fed by all its owner's neighbours but two.
    feeding = np.minimum(degree.ravel()[one], degree.ravel()[other])[enclosed[one]] - 2
    return bool(strength * feeding.max(initial=0) > 1)
