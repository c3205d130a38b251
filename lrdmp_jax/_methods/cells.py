"""The edges, triangles and 4-cliques as rows of a loop, and how each row finds its parts.

A cell's nodes are a, b, c and d, or 0 to 3. Its edges come in the order ab, ac, (ad,) bc, (bd, cd), and each
edge has its arc from the earlier node first.
"""

import itertools
from typing import NamedTuple

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._native import ROW, Index, Rows


def arc_number(n_nodes: int, sender: int, receiver: int) -> int:
    """An arc's place among those of a cell."""
    edges = list(itertools.combinations(range(n_nodes), 2))
    return 2 * edges.index((min(sender, receiver), max(sender, receiver))) + (sender > receiver)


class Cells(NamedTuple):
    layout: Layout

    @property
    def edges(self) -> Rows:
        return self._rows(0, len(self.layout.ends))

    @property
    def triangles(self) -> Rows:
        return self._rows(1, len(self.layout.triangles))

    @property
    def cliques(self) -> Rows:
        return self._rows(2, len(self.layout.cliques))._replace(far=tuple(self.clique_faces[2:]))

    @property
    def edge_ends(self) -> list[Index]:
        return ROW.look_up(self.layout.ends)

    @property
    def triangle_sides(self) -> list[Index]:
        return ROW.look_up(self.layout.triangles)

    @property
    def triangle_corners(self) -> list[Index]:
        ab, ac, _ = (side.look_up(self.layout.ends) for side in self.triangle_sides)
        return [*ab, ac[1]]

    @property
    def clique_faces(self) -> list[Index]:
        """The triangles abc, abd, acd and bcd."""
        return ROW.look_up(self.layout.cliques)

    @property
    def clique_edges(self) -> list[Index]:
        # The faces that contain a lie close together in memory, so the edges are read from those.
        (ab, ac, bc), (_, ad, bd), (_, _, cd) = (
            f.look_up(self.layout.triangles) for f in self.clique_faces[:3]
        )
        return [ab, ac, ad, bc, bd, cd]

    def _rows(self, kind: int, total: int) -> Rows:
        real_rows = self.layout.real_rows
        return Rows(total, None if real_rows is None else real_rows[kind])
