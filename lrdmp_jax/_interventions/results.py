"""What the optimisers return. Nodes are labels, or positions if the graph was passed compiled."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._results.study import Study

if TYPE_CHECKING:
    import pandas as pd

_MOST_SHOWN = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class Decision:
    """What every optimiser reports beside its choice.

    Attributes:
        method: The name of the method that judged the choices.
        chance: Whether it allowed for outbreaks that die out early. None where a threshold was raised.
        cost: What the choice costs in all. With `k` in place of a budget, it is the number chosen.
        costs: What each chosen item costs, or None if no budget was given.
    """

    method: str | None = None
    chance: bool | None = None
    cost: float | None = None
    costs: Float[np.ndarray, " chosen"] | None = None
    # A threshold means one thing with a model and another without, so the summary has to say which.
    _threshold_name: str = "threshold"

    def _summary(self, chosen: Sequence[Hashable], outcome: str) -> str:
        shown = ", ".join(map(repr, chosen[:_MOST_SHOWN]))
        more = f", and {len(chosen) - _MOST_SHOWN:,} more" if len(chosen) > _MOST_SHOWN else ""
        cost = "" if self.costs is None else f"cost {self.cost:g}"
        manner = Study(method=self.method, chance=bool(self.chance)).manner()
        return (
            f"{type(self).__name__}({', '.join(filter(None, [f'[{shown}{more}]', outcome, cost, manner]))})"
        )

    def _table(self, counter: str, **columns: Any) -> "pd.DataFrame":
        import pandas as pd

        columns["cost"] = self.costs
        table = pd.DataFrame({name: values for name, values in columns.items() if values is not None})
        table.insert(0, counter, np.arange(1, len(table) + 1))
        return table


@dataclass(frozen=True, eq=False, repr=False)
class Seeds(Decision):
    """What `maximize_influence` returns. It also has `method`, `chance`, `cost` and `costs`.

    Attributes:
        nodes: The seeds, from the one that the objective is most sensitive to.
        size: Their `outbreak_size`.
    """

    nodes: list[Hashable]
    size: float

    def __repr__(self) -> str:
        return self._summary(self.nodes, f"size {self.size:.4g}")

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each seed."""
        return self._table("rank", node=self.nodes)


@dataclass(frozen=True, eq=False, repr=False)
class Immunization(Decision):
    """What `immunize` returns. It holds thresholds or, if an outbreak was given, sizes. The rest is None.

    It also has `method`, `chance`, `cost` and `costs`.

    Attributes:
        nodes: The nodes, in the order of removal.
        thresholds: The threshold after each removal: the critical β/γ or, if a model was given, the critical
            factor on its `beta`. That model's epidemic dies out only where the factor is above 1.
        threshold_before: That of the whole network.
        sizes: The `outbreak_size` after each removal.
        size_before: That with no node removed.
        stopped_early: Whether the threshold became infinite before `k` or the budget was used up.
    """

    nodes: list[Hashable]
    thresholds: Float[np.ndarray, " steps"] | None = None
    threshold_before: float | None = None
    sizes: Float[np.ndarray, " steps"] | None = None
    size_before: float | None = None
    stopped_early: bool = False

    def __repr__(self) -> str:
        if self.sizes is not None:
            return self._summary(self.nodes, _change("size", self.size_before, self.sizes))
        return self._summary(
            self.nodes, _change(self._threshold_name, self.threshold_before, self.thresholds)
        )

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each removal."""
        return self._table("step", node=self.nodes, threshold=self.thresholds, size=self.sizes)


@dataclass(frozen=True, eq=False, repr=False)
class EdgeCut(Decision):
    """What `cut_edges` returns. It also has `method`, `chance`, `cost` and `costs`.

    Attributes:
        edges: Pairs of nodes, in the order of cutting.
        thresholds: The threshold after each cut: the critical β/γ or, if a model was given, the critical
            factor on its `beta`.
        threshold_before: That of the whole network.
        stopped_early: Whether the threshold became infinite before `k` or the budget was used up.
    """

    edges: list[tuple[Hashable, Hashable]]
    thresholds: Float[np.ndarray, " steps"]
    threshold_before: float
    stopped_early: bool

    def __repr__(self) -> str:
        return self._summary(
            self.edges, _change(self._threshold_name, self.threshold_before, self.thresholds)
        )

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each cut."""
        sources, targets = ([edge[end] for edge in self.edges] for end in range(2))
        return self._table("step", source=sources, target=targets, threshold=self.thresholds)


def _change(quantity: str, before: Any, steps: Any) -> str:
    return f"{quantity} {before:.4g} -> {steps[-1] if len(steps) else before:.4g}"
