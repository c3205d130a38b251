"""GraphML and GEXF, of any version. Entities are refused, and nothing that a file points to is opened."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.declared import Declared
from lrdmp_jax._readers.options import Options

_SERIAL_ID = re.compile(r"[nv]?\d+(\.0)?(::n\d+)*")


@dataclass(slots=True)
class _Element:
    """An XML element without its namespace, and with its line, which ElementTree does not keep."""

    tag: str
    attributes: dict[str, str]
    line: int
    children: list["_Element"] = field(default_factory=list)
    text: str = ""

    def find(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]

    def below(self, tag: str) -> Iterator["_Element"]:
        waiting = self.children[::-1]
        while waiting:
            element = waiting.pop()
            if element.tag == tag:
                yield element
            waiting += element.children[::-1]


def read_markup(data: bytes, options: Options) -> Records:
    """Read the first graph of a GraphML or GEXF document."""
    root = _parse(data)
    if root.tag not in ("graphml", "gexf"):
        raise ValueError(
            f"This is a <{root.tag}> document, not GraphML or GEXF: export one of those, or CSV."
        )
    graphs = root.find("graph")
    if not graphs:
        raise ValueError("The network is empty: the document has no <graph>.")
    network = _graphml(root, graphs[0]) if root.tag == "graphml" else _gexf(graphs[0])
    if len(graphs) > 1:
        network.doubts.append(f"Read the first of the file's {len(graphs)} graphs.")
    return network.records()


def _parse(data: bytes) -> _Element:
    parser = expat.ParserCreate("utf-8")
    parser.buffer_text = True
    stack = [_Element("", {}, 0)]
    stripped = data.lstrip()
    n_blank = data.count(b"\n", 0, len(data) - len(stripped))

    def start(tag: str, attributes: dict[str, str]) -> None:
        element = _Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber + n_blank)
        stack[-1].children.append(element)
        stack.append(element)

    def text(characters: str) -> None:
        if not stack[-1].children:
            stack[-1].text += characters

    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(
            f"Line {parser.CurrentLineNumber + n_blank} uses the XML entity {name!r}, and entities are not "
            "expanded: write its text in its place."
        )

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda tag: stack.pop()
    parser.CharacterDataHandler = text
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise ValueError(
            f"Line {error.lineno + n_blank} is not valid XML ({expat.ErrorString(error.code)}): "
            "correct it or, if the file is cut short, get it again."
        ) from None
    return stack[0].children[0]


def _graphml(root: _Element, graph: _Element) -> Declared:
    network = Declared("GraphML")
    for hyperedge in graph.below("hyperedge"):
        raise ValueError(f"Line {hyperedge.line} has a hyperedge: replace it by edges between two nodes.")
    titles, defaults = {}, {}
    for key in root.find("key"):
        identifier = key.attributes.get("id", "")
        titles[identifier] = key.attributes.get("attr.name", identifier)
        if key.attributes.get("for", "all") in ("edge", "all"):
            for default in key.find("default"):
                defaults[titles[identifier]] = default.text

    def values(element: _Element) -> dict[str, str]:
        keys = ((data.attributes.get("key", ""), data.text) for data in element.find("data"))
        return {titles.get(key, key): text for key, text in keys}

    nodes = list(graph.below("node"))
    # Ids that someone chose are the labels already, whatever else the nodes are called.
    serial = all(_SERIAL_ID.fullmatch(node.attributes.get("id", "")) for node in nodes)
    for node in nodes:
        fields = {title.casefold(): text for title, text in values(node).items()}
        drawn = next((label.text for label in node.below("NodeLabel")), None)
        name = fields.get("label") or fields.get("name") or drawn
        network.add_node(node.line, node.attributes.get("id"), name if serial else None)
    usual = "true" if graph.attributes.get("edgedefault") == "directed" else "false"
    for edge in graph.below("edge"):
        get = edge.attributes.get
        directed = get("directed", usual).lower() in ("true", "1")
        network.add_edge(edge.line, get("source"), get("target"), directed, defaults | values(edge))
    return network


def _gexf(graph: _Element) -> Declared:
    network = Declared("GEXF")
    titles, defaults = {}, {"weight": "1"}
    for group in graph.find("attributes"):
        for attribute in group.find("attribute") if group.attributes.get("class") == "edge" else ():
            identifier = attribute.attributes.get("id", "")
            titles[identifier] = attribute.attributes.get("title", identifier)
            for default in attribute.find("default"):
                defaults[titles[identifier]] = default.text
    for node in graph.below("node"):
        network.add_node(node.line, node.attributes.get("id"), node.attributes.get("label"))
    usual = graph.attributes.get("defaultedgetype", "undirected")
    for edge in graph.below("edge"):
        get = edge.attributes.get
        fields = dict(defaults)
        for value in edge.below("attvalue"):
            key = value.attributes.get("for", value.attributes.get("id", ""))
            fields[titles.get(key, key)] = value.attributes.get("value", "")
        fields["weight"] = get("weight", fields["weight"])
        network.add_edge(edge.line, get("source"), get("target"), get("type", usual) == "directed", fields)
    if graph.attributes.get("mode") == "dynamic":
        network.doubts.append("The graph is dynamic: every node and edge that it ever has was read.")
    return network
