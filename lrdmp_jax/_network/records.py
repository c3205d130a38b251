"""A source's links as it lists them, before they are reduced to a simple graph."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Int


@dataclass(frozen=True, eq=False)
class IntegerLabels(Sequence[Hashable]):
    """Ids that stay in their array, since a million Python integers are slow to make."""

    ids: Int[np.ndarray, " nodes"]

    def __len__(self) -> int:
        return self.ids.size

    def __getitem__(self, index: Any) -> Any:
        return self.ids[index].tolist()

    def __iter__(self) -> Iterator[int]:
        return iter(self.ids.tolist())


@dataclass(frozen=True, eq=False)
class Records:
    """Links between labelled nodes; self-loops, repeats and both directions may all occur.

    Attributes:
        labels: The nodes, in order.
        tails: The position of each link's first node.
        heads: The position of each link's second node.
        directed: For all links or for each; `None` where the source does not say.
        attributes: One value per link, unchecked until it is asked for.
        times: When each link was seen, unchecked too; `None` unless they are timed contacts.
        ends: When each contact ended, if it has a length; `times` are then the starts.
        shares: Where one edge is cut into several timed links, each one's share of the edge's mean value.
        node_attributes: One value per node, with `None` or NaN in the gaps.
        notes: What was read.
        doubts: What was guessed or skipped, which the user is warned of.
        lines: Where in the source each link is, counted in `unit`s.
    """

    labels: Sequence[Hashable]
    tails: Int[np.ndarray, " links"]
    heads: Int[np.ndarray, " links"]
    directed: bool | Bool[np.ndarray, " links"] | None = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    times: Any = None
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()
    lines: Int[np.ndarray, " links"] | None = None
    unit: str = "Line"
    ends: Any = None
    shares: Any = None
    node_attributes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def noting(self, *notes: str, doubts: tuple[str, ...] = ()) -> "Records":
        """Return the same links with remarks put before the existing ones."""
        return replace(self, notes=(*notes, *self.notes), doubts=(*doubts, *self.doubts))

    def only(self, links: np.ndarray) -> "Records":
        """Return the same nodes with some of the links, chosen by a mask or by their positions."""
        per_link = ("tails", "heads", "directed", "times", "ends", "shares", "lines")
        arrays = {name: getattr(self, name) for name in per_link}
        chosen: dict[str, Any] = {name: x[links] for name, x in arrays.items() if isinstance(x, np.ndarray)}
        return replace(self, attributes={name: x[links] for name, x in self.attributes.items()}, **chosen)

    def reordered(self, nodes: Int[np.ndarray, " kept"]) -> "Records":
        """Return these nodes, in this order, with the links between them."""
        position = np.full(len(self.labels), -1, np.int32)
        position[nodes] = np.arange(nodes.size)
        labels, tails, heads = list(self.labels), position[self.tails], position[self.heads]
        return replace(
            self,
            labels=tuple(labels[node] for node in nodes.tolist()),
            tails=tails,
            heads=heads,
            node_attributes={name: values[nodes] for name, values in self.node_attributes.items()},
        ).only((tails >= 0) & (heads >= 0))

    def among(self, kept: Bool[np.ndarray, " nodes"]) -> "Records":
        """Return the links between the kept nodes, renumbered."""
        return self.reordered(np.flatnonzero(kept))


def object_array(values: list[Any]) -> np.ndarray:
    """Hold any values, even sequences, one to a cell."""
    return np.fromiter(values, dtype=object, count=len(values))


def attribute_columns(rows: Sequence[Mapping[Any, Any]]) -> dict[str, np.ndarray]:
    """Turn one mapping per link into one array per attribute, with `None` in the gaps."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {str(name): object_array([row.get(name) for row in rows]) for name in names}


def count(number: int, noun: str) -> str:
    """Write "1 edge" or "2,000 edges"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
