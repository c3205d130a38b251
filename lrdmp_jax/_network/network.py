"""The `Network` class."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from lrdmp_jax._network import contacts
from lrdmp_jax._network.attributes import find_name, mapped_values, plain_values
from lrdmp_jax._network.parts import connected_parts
from lrdmp_jax._network.records import Records, count
from lrdmp_jax._network.values import arc_totals, as_number, link_arcs
from lrdmp_jax._reporting.errors import suggestion

if TYPE_CHECKING:
    import networkx

_MOST_LABELS_SEARCHED = 50_000


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    """A simple undirected graph with labelled nodes, as returned by `read_network`.

    Every edge is a pair of arcs. With `E` edges, arc `a < E` runs from `edges[a, 0]` to
    `edges[a, 1]` and arc `a + E` runs back. Directions and weights in the source are kept aside,
    and become rates per arc through `arc_values`.

    Attributes:
        edges: Pairs of node positions, the lower first, sorted.
        notes: Sentences that say what was read, inferred, dropped and merged.
    """

    edges: Int[np.ndarray, "edges 2"]
    notes: tuple[str, ...]
    _records: Records

    def __repr__(self) -> str:
        return f"Network({count(self.n_nodes, 'node')}, {count(self.n_edges, 'edge')})"

    @cached_property
    def labels(self) -> tuple[Hashable, ...]:
        """The nodes' labels, in the order of every array over nodes."""
        return tuple(self._records.labels)

    @property
    def n_nodes(self) -> int:
        """The number of nodes, isolated ones included."""
        return len(self._records.labels)

    @property
    def n_edges(self) -> int:
        """The number of edges, which is half the number of arcs."""
        return len(self.edges)

    @property
    def senders(self) -> Int[np.ndarray, " arcs"]:
        """The position of the node that each arc leaves."""
        return np.concatenate([self.edges[:, 0], self.edges[:, 1]])

    @property
    def receivers(self) -> Int[np.ndarray, " arcs"]:
        """The position of the node that each arc enters."""
        return np.concatenate([self.edges[:, 1], self.edges[:, 0]])

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return dict(zip(self.labels, range(self.n_nodes), strict=True))

    @cached_property
    def _positions_by_text(self) -> dict[str, int]:
        return dict(zip(map(str, self.labels), range(self.n_nodes), strict=True))

    def index(self, label: Hashable) -> int:
        """Return a node's position. The text `"0"` finds the label `0`, and the reverse.

        Returns:
            The node's place in `labels`, and so in every array over nodes.

        Raises:
            ValueError: If no node has this label.

        Examples:
            >>> lr.read_network([("Ann", "Bob"), ("Bob", "Cy")]).index("Cy")
            2
        """
        if isinstance(label, Hashable) and label in self._positions:
            return self._positions[label]
        if str(label) in self._positions_by_text:
            return self._positions_by_text[str(label)]
        examples = ", ".join(map(repr, self.labels[:3])) + (", ..." if self.n_nodes > 3 else "")
        hint = suggestion(label, self.labels[:_MOST_LABELS_SEARCHED])
        raise ValueError(
            f"Unknown node label {label!r}: the labels are {examples}.{hint}".replace("....", "...")
        )

    @property
    def attributes(self) -> Mapping[str, np.ndarray]:
        """The nodes' attributes by name, each as `node_attribute` returns it."""
        return MappingProxyType({name: self.node_attribute(name) for name in self._records.node_attributes})

    def node_attribute(self, name: str) -> np.ndarray:
        """Return one attribute of every node, from the graph, the file or the table of nodes.

        Returns:
            One value per node, in the order of `labels`: numbers with NaN in the gaps if all values are
            numbers, and otherwise objects with `None` in the gaps.

        Raises:
            ValueError: If the nodes have no such attribute. The message lists those that they have.

        Examples:
            >>> lr.read_network("karate").node_attribute("club")[[0, 33]].tolist()
            ['Mr. Hi', 'Officer']
        """
        known = self._records.node_attributes
        return plain_values(known[find_name(name, known, "node")])

    def node_values(
        self, mapping: Mapping[Any, float] | str, values: Any = None, *, default: float | None = None
    ) -> Float[np.ndarray, " nodes"]:
        """Make an array over the nodes, of numbers given by label or by the value of an attribute.

        Args:
            mapping: A number for each label (a pandas series will do), or the name of a node attribute.
            values: After an attribute's name, a mapping or a function from its values to numbers; leave it
                out if the attribute holds the numbers themselves. A number here stands for `default`.
            default: The number for nodes left out. Without it, none may be left out.

        Returns:
            One number per node, in the order of `labels`.

        Examples:
            >>> karate = lr.read_network("karate")
            >>> karate.node_values({0: 1.0}, default=0.0)[:3].tolist()
            [1.0, 0.0, 0.0]
            >>> karate.node_values("club", {"Mr. Hi": 0.2, "Officer": 0.5})[[0, 33]].tolist()
            [0.2, 0.5]
        """
        if default is None and np.isfinite(as_number(values)):
            values, default = None, values
        if isinstance(mapping, str):
            return mapped_values(mapping, self.node_attribute(mapping), values, default, self.labels)
        if not hasattr(mapping, "items") or values is not None:
            raise ValueError(
                "node_values takes a mapping from labels to numbers, or an attribute's name and a mapping "
                f"from its values, not {mapping!r:.60}."
            )
        values = np.full(self.n_nodes, np.nan if default is None else default, float)
        for label, value in mapping.items():
            number = as_number(value)
            if np.isnan(number):
                raise ValueError(f"The value for node {label!r} is {value!r}, which is not a number.")
            values[self.index(label)] = number
        missing = np.flatnonzero(np.isnan(values))
        if missing.size:
            raise ValueError(
                f"There is no value for {count(missing.size, 'node')}, such as {self.labels[missing[0]]!r}: "
                "add them, or give a default."
            )
        return values

    def arc_values(self, attribute: str | None = None) -> Float[np.ndarray, " arcs"]:
        """Return a number per arc, ready to scale into rates.

        An undirected link gives its value to both arcs, a direction that a directed source lacks
        gets 0, and repeated links add up.

        Args:
            attribute: An edge attribute or a column, such as `"weight"`; the weight of timed contacts
                is their count. Without one, each arc that the source has gets 1, so that
                `beta=0.1 * network.arc_values()` is an epidemic that follows the directions.

        Returns:
            One number per arc, in the order of `senders` and `receivers`.

        Examples:
            >>> lr.read_network("karate").arc_values("weight")[:3].tolist()
            [4.0, 5.0, 3.0]
        """
        if attribute is not None:
            return arc_totals(self._records, self.edges, attribute)
        _, arcs = link_arcs(self._records, self.edges)
        return (np.bincount(arcs, minlength=2 * self.n_edges) > 0).astype(float)

    contact_schedule = contacts.contact_schedule

    def to_networkx(self) -> "networkx.Graph":
        """Convert to networkx.

        Returns:
            An undirected graph of the nodes, in order and with their attributes, and of the bare edges.

        Examples:
            >>> lr.read_network("karate").to_networkx().nodes[0]
            {'club': 'Mr. Hi'}
        """
        import networkx

        graph = networkx.Graph()
        graph.add_nodes_from(self.labels)
        for name, column in self._records.node_attributes.items():
            values = zip(self.labels, column.tolist(), strict=True)
            networkx.set_node_attributes(graph, {node: x for node, x in values if x is not None}, name)
        graph.add_edges_from((self.labels[i], self.labels[j]) for i, j in self.edges.tolist())
        return graph

    def largest_component(self) -> "Network":
        """Keep the connected component with most nodes.

        Returns:
            A network of those nodes, in their order and with their attributes, weights and contacts.

        Examples:
            >>> lr.read_network([("a", "b"), ("c", "d"), ("d", "e")]).largest_component().labels
            ('c', 'd', 'e')
        """
        component = connected_parts(self.n_nodes, *self.edges.T)
        n_components = int(component.max(initial=0)) + 1
        if n_components == 1:
            return self
        kept = component == np.bincount(component).argmax()
        records = self._records.among(kept)
        edges = (np.cumsum(kept, dtype=np.int32) - 1)[self.edges[kept[self.edges[:, 0]]]]
        edges.flags.writeable = False
        note = f"Kept the largest of {n_components:,} components: {kept.sum():,} of {self.n_nodes:,} nodes."
        return Network(edges, (*self.notes, note), records)
