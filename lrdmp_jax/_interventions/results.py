"""What the optimisers return. Nodes are labels, or positions if the graph was passed compiled."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Seeds:
    """What `maximize_influence` returns.

    Attributes:
        nodes: The seeds, from the one that the objective is most sensitive to.
        size: Their `outbreak_size`.
    """

    nodes: list[Hashable]
    size: float

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each seed."""
        return _table("rank", node=self.nodes)


@dataclass(frozen=True, eq=False)
class Immunization:
    """What `immunize` returns. It holds thresholds or, if an outbreak was given, sizes. The rest is None.

    Attributes:
        nodes: The nodes, in the order of removal.
        thresholds: The threshold after each removal.
        threshold_before: That of the whole network.
        sizes: The `outbreak_size` after each removal.
        size_before: That with no node removed.
        stopped_early: Whether fewer than `k` nodes made the threshold infinite.
    """

    nodes: list[Hashable]
    thresholds: Float[np.ndarray, " steps"] | None = None
    threshold_before: float | None = None
    sizes: Float[np.ndarray, " steps"] | None = None
    size_before: float | None = None
    stopped_early: bool = False

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each removal."""
        return _table("step", node=self.nodes, threshold=self.thresholds, size=self.sizes)


@dataclass(frozen=True, eq=False)
class EdgeCut:
    """What `cut_edges` returns.

    Attributes:
        edges: Pairs of nodes, in the order of cutting.
        thresholds: The threshold after each cut.
        threshold_before: That of the whole network.
        stopped_early: Whether fewer than `k` cuts made the threshold infinite.
    """

    edges: list[tuple[Hashable, Hashable]]
    thresholds: Float[np.ndarray, " steps"]
    threshold_before: float
    stopped_early: bool

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each cut."""
        sources, targets = ([edge[end] for edge in self.edges] for end in range(2))
        return _table("step", source=sources, target=targets, threshold=self.thresholds)


def _table(counter: str, **columns: Any) -> "pd.DataFrame":
    import pandas as pd

    table = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
    table.insert(0, counter, np.arange(1, len(table) + 1))
    return table
