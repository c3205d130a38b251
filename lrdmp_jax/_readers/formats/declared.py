"""Build a network from a format that declares its nodes, then its edges by the nodes' ids."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns, count, object_array
from lrdmp_jax._readers.cells.text import texts, typed
from lrdmp_jax._readers.labels import Numbered, number_nodes
from lrdmp_jax._readers.options import Job

_SERIAL_ID = re.compile(r"[nv]?\d+(\.0)?(::n\d+)*")


@dataclass
class Declared:
    """Nodes and edges with their attributes, as a parser meets them. Places are counted in `unit`s."""

    format: str
    job: Job
    unit: str = "Line"
    nodes: dict[str, dict[str, Any]] = field(default_factory=dict)
    links: list[tuple[int, Any, Any, bool | None, dict[str, Any]]] = field(default_factory=list)

    def add_node(self, place: int, identifier: str | None, attributes: dict[str, Any]) -> None:
        """Declare a node. Its attribute `label`, or else `name`, may become its label."""
        if identifier is None:
            raise ValueError(f"{self.unit} {place} has a node without an id: give it one.")
        if identifier in self.nodes:
            raise ValueError(
                f"{self.unit} {place} declares the node {identifier!r} a second time: remove one."
            )
        self.nodes[identifier] = attributes

    def add_edge(
        self, place: int, source: Any, target: Any, directed: bool | None, attributes: dict[str, Any]
    ) -> None:
        """Declare an edge, whose nodes may come later. `directed` is `None` if the file does not say."""
        if source is None or target is None:
            raise ValueError(f"{self.unit} {place} has an edge without a source or a target: complete it.")
        self.links.append((place, source, target, directed, attributes))

    def tell_of_others(self, n_graphs: int) -> None:
        """Warn if the file holds more than the one graph that is read."""
        self.job.doubts += [f"Read the first of the file's {n_graphs} graphs."] if n_graphs > 1 else []

    def records(self, keep_chosen_ids: bool = False) -> Records:
        """Label the nodes by their names if these tell them all apart, and otherwise by their ids.

        With `keep_chosen_ids`, ids that are not mere serial numbers are the labels in any case.
        """
        for place, source, target, *_ in self.links:
            if source not in self.nodes or target not in self.nodes:
                end = target if source in self.nodes else source
                raise ValueError(
                    f"{self.unit} {place} has an edge to {end!r}, which is not declared: add that node."
                )
        self.job.notes.append(f"Read {self.format}.")
        of_nodes = attribute_columns(list(self.nodes.values()))
        ids = object_array(list(self.nodes))
        nodes = (
            None if keep_chosen_ids and not all(map(_SERIAL_ID.fullmatch, ids)) else self._by_name(of_nodes)
        )
        if nodes is not None:
            of_nodes.setdefault("id", ids)
        elif len((nodes := number_nodes(ids)).labels) < ids.size:
            nodes = Numbered(tuple(ids), [np.arange(ids.size)])
        position = dict(zip(self.nodes, nodes.positions[0].tolist(), strict=True))
        _, sources, targets, directed, fields = zip(*self.links, strict=True) if self.links else [()] * 5
        attributes = attribute_columns(list(fields))
        if "weight" not in map(str.casefold, attributes) and "value" in attributes:
            attributes["weight"] = attributes["value"]
        tails, heads = (np.array([position[end] for end in ends], np.int32) for ends in (sources, targets))
        order = np.argsort(nodes.positions[0])
        of_nodes = {name: typed(values)[order] for name, values in of_nodes.items() if any(texts(values))}
        stated = np.array(directed, bool) if set(directed) != {None} else None
        return Records(nodes.labels, tails, heads, stated, attributes, node_attributes=of_nodes)

    def _by_name(self, attributes: dict[str, np.ndarray]) -> Numbered | None:
        keys = [key for word in ("label", "name") for key in attributes if key.casefold() == word]
        names = [
            next((str(node[key]) for key in keys if node.get(key) not in (None, "")), "")
            for node in self.nodes.values()
        ]
        n_named, nodes = sum(bool(name.strip()) for name in names), number_nodes(object_array(names))
        if n_named == len(nodes.labels) == len(names):
            self.job.notes.append("The labels are the nodes' names, not their ids.")
            return nodes
        reason = (
            "some names repeat" if n_named == len(names) else f"the file names only {count(n_named, 'node')}"
        )
        self.job.doubts += [f"The labels are the nodes' ids, because {reason}."] if n_named else []
        return None
