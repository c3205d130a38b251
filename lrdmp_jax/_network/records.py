"""A source's links as it lists them, before they are reduced to a simple graph."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress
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
    node_attributes: Mapping[str, np.ndarray] = field(default_factory=dict)

    def noting(self, *notes: str, doubts: tuple[str, ...] = ()) -> "Records":
        """Return the same links with remarks put before the existing ones."""
        return replace(self, notes=(*notes, *self.notes), doubts=(*doubts, *self.doubts))

    def among(self, kept: Bool[np.ndarray, " nodes"]) -> "Records":
        """Return the links between the kept nodes, renumbered."""
        position = np.cumsum(kept, dtype=np.int32) - 1
        rows = kept[self.tails] & kept[self.heads]
        return replace(
            self,
            labels=tuple(compress(self.labels, kept.tolist())),
            tails=position[self.tails[rows]],
            heads=position[self.heads[rows]],
            directed=self.directed[rows] if isinstance(self.directed, np.ndarray) else self.directed,
            attributes={name: values[rows] for name, values in self.attributes.items()},
            times=None if self.times is None else self.times[rows],
            ends=None if self.ends is None else self.ends[rows],
            node_attributes={name: values[kept] for name, values in self.node_attributes.items()},
            lines=None if self.lines is None else self.lines[rows],
        )


def object_array(values: list[Any]) -> np.ndarray:
    """Hold any values, even sequences, one to a cell."""
    return np.fromiter(values, dtype=object, count=len(values))


def attribute_columns(rows: list[Mapping[Any, Any]]) -> dict[str, np.ndarray]:
    """Turn one mapping per link into one array per attribute, with `None` in the gaps."""
    names = dict.fromkeys(name for row in rows for name in row)
    return {str(name): object_array([row.get(name) for row in rows]) for name in names}


def count(number: int, noun: str) -> str:
    """Write "1 edge" or "2,000 edges"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
