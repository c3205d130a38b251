"""Build a network from a format that declares its nodes, then its edges by the nodes' ids."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns, count, object_array
from lrdmp_jax._readers.labels import number_nodes


@dataclass
class Declared:
    """Nodes and edges, gathered as a parser meets them."""

    format: str
    names: dict[str, str | None] = field(default_factory=dict)
    links: list[tuple[int, str, str, bool, dict[str, Any]]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def add_node(self, line: int, identifier: str | None, name: str | None) -> None:
        """Declare a node."""
        if identifier is None:
            raise ValueError(f"Line {line} has a node without an id: give it one.")
        if identifier in self.names:
            raise ValueError(f"Line {line} declares the node {identifier!r} a second time: remove one.")
        self.names[identifier] = name

    def add_edge(
        self, line: int, source: str | None, target: str | None, directed: bool, attributes: dict[str, Any]
    ) -> None:
        """Declare an edge, whose nodes may come later."""
        if source is None or target is None:
            raise ValueError(f"Line {line} has an edge without a source or a target: complete it.")
        self.links.append((line, source, target, directed, attributes))

    def records(self) -> Records:
        """Label the nodes by their names if these tell them all apart, and otherwise by their ids."""
        for line, source, target, *_ in self.links:
            for end in (source, target):
                if end not in self.names:
                    raise ValueError(
                        f"Line {line} has an edge to the node {end!r}, which is not declared: add it."
                    )
        notes = [f"Read {self.format}."]
        n_named = sum(bool(name and name.strip()) for name in self.names.values())
        nodes = number_nodes(object_array(list(self.names.values())))
        if n_named == len(nodes.labels) == len(self.names):
            notes.append("The labels are the nodes' names, not their ids.")
        else:
            nodes = number_nodes(object_array(list(self.names)))
            if len(nodes.labels) < len(self.names):
                nodes = nodes._replace(labels=tuple(self.names), positions=[np.arange(len(self.names))])
            if n_named:
                reason = (
                    "some names repeat"
                    if n_named == len(self.names)
                    else f"the file names only {count(n_named, 'node')}"
                )
                self.doubts.append(f"The labels are the nodes' ids, because {reason}.")
        position = dict(zip(self.names, nodes.positions[0].tolist(), strict=True))
        attributes = attribute_columns([link[4] for link in self.links])
        if "weight" not in map(str.casefold, attributes) and "value" in attributes:
            attributes["weight"] = attributes["value"]
        return Records(
            nodes.labels,
            np.array([position[link[1]] for link in self.links], np.int32),
            np.array([position[link[2]] for link in self.links], np.int32),
            np.array([link[3] for link in self.links], bool),
            attributes,
            notes=tuple(notes),
            doubts=tuple(self.doubts),
        )
