"""GraphML and GEXF, of any version. Entities are refused, and nothing that a file points to is opened."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from math import inf
from typing import Any
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

import numpy as np

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.formats.declared import Declared
from lrdmp_jax._readers.options import Job

# No XML attribute can have this name, so it can carry an element's line, which ElementTree does not keep.
_LINE = " line"

_Span = tuple[float, float]


def read_markup(data: bytes, job: Job) -> Records:
    """Read the first graph of a GraphML or GEXF document."""
    root = _parse(data)
    if root.tag not in ("graphml", "gexf"):
        raise ValueError(
            f"This is a <{root.tag}> document, not GraphML or GEXF: export one of those, or CSV."
        )
    graphs = root.findall("graph")
    if not graphs:
        raise ValueError("The network is empty: the document has no <graph>.")
    network = Declared("GraphML" if root.tag == "graphml" else "GEXF", job)
    network.tell_of_others(len(graphs))
    return _graphml(root, graphs[0], network) if root.tag == "graphml" else _gexf(graphs[0], network)


def _parse(data: bytes) -> Element:
    """Build a tree without namespaces, since files in the wild get them wrong."""
    parser, builder = expat.ParserCreate("utf-8"), TreeBuilder()
    stripped = data.lstrip()
    n_blank = data.count(b"\n", 0, len(data) - len(stripped))

    def start(tag: str, attributes: dict[str, Any]) -> None:
        attributes[_LINE] = parser.CurrentLineNumber + n_blank
        builder.start(tag.rpartition(":")[2], attributes)

    def refuse_entity(name: str, *_: Any) -> None:
        raise ValueError(
            f"Line {parser.CurrentLineNumber + n_blank} uses the XML entity {name!r}, and entities are not "
            "expanded: write its text in its place."
        )

    parser.StartElementHandler, parser.CharacterDataHandler = start, builder.data
    parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
    parser.EntityDeclHandler = parser.SkippedEntityHandler = refuse_entity
    try:
        parser.Parse(stripped, True)
    except expat.ExpatError as error:
        raise ValueError(
            f"Line {error.lineno + n_blank} is not valid XML ({expat.ErrorString(error.code)}): "
            "correct it or, if the file is cut short, get it again."
        ) from None
    return builder.close()


def _line(element: Element) -> int:
    return int(element.attrib[_LINE])


def _graphml(root: Element, graph: Element, network: Declared) -> Records:
    for hyperedge in graph.iter("hyperedge"):
        raise ValueError(f"Line {_line(hyperedge)} has a hyperedge: replace it by edges between two nodes.")
    titles = {key.get("id"): key.get("attr.name", key.get("id", "")) for key in root.findall("key")}
    defaults = [
        (key.get("for", "all"), titles[key.get("id")], key.findtext("default"))
        for key in root.findall("key[default]")
    ]

    def values(element: Element) -> dict[str, Any]:
        fields = {title: text for owner, title, text in defaults if owner in (element.tag, "all")}
        data = (data for data in element.findall("data") if not len(data))
        return fields | {
            titles.get(datum.get("key"), datum.get("key", "")): datum.text or "" for datum in data
        }

    parents = {child: node.get("id") for node in graph.iter("node") for child in node.findall("graph/node")}
    for node in graph.iter("node"):
        fields = values(node) | ({"parent": parents[node]} if node in parents else {})
        # yEd keeps a node's name only in its drawing.
        if (drawn := node.findtext("data//NodeLabel")) and not {"label", "name"} & set(
            map(str.casefold, fields)
        ):
            fields["label"] = drawn
        network.add_node(_line(node), node.get("id"), fields)
    # A nested graph has its own default direction, for the edges that are declared within it.
    for inner in graph.iter("graph"):
        usual = str(inner.get("edgedefault", graph.get("edgedefault")) == "directed")
        for edge in inner.findall("edge"):
            directed = edge.get("directed", usual).lower() in ("true", "1")
            network.add_edge(_line(edge), edge.get("source"), edge.get("target"), directed, values(edge))
    if parents:
        network.job.doubts.append(
            "The nodes that hold nested graphs are nodes too, and are their members' 'parent'."
        )
    return network.records(keep_chosen_ids=True)


def _gexf(graph: Element, network: Declared) -> Records:
    """An edge becomes one timed link for each stretch of its life over which its attributes are constant."""
    titles: dict[tuple[str, str], str] = {}
    defaults: dict[str, dict[str, Any]] = {"node": {}, "edge": {"weight": "1"}}
    for owner, fields in defaults.items():
        for attribute in graph.findall(f"attributes[@class='{owner}']/attribute"):
            title = attribute.get("title", attribute.get("id", ""))
            titles[owner, attribute.get("id", "")] = title = (
                "weight" if title.casefold() == "weight" else title
            )
            if (default := attribute.findtext("default")) is not None:
                fields[title] = default

    def values(element: Element) -> list[tuple[str, str, Element]]:
        found = [(v.get("for", v.get("id", "")), v) for v in element.findall("attvalues/attvalue")]
        return [(titles.get((element.tag, key), key), value.get("value", ""), value) for key, value in found]

    for node in graph.iter("node"):
        fields = {title: text for title, text, _ in values(node)} | {"label": node.get("label")}
        network.add_node(_line(node), node.get("id"), defaults["node"] | fields)
    spans, shares = [], []
    for edge in graph.iter("edge"):
        directed = edge.get("type", graph.get("defaultedgetype")) == "directed"
        timed = [(title, text, _spans(value)) for title, text, value in values(edge)]
        fields = defaults["edge"] | {title: text for title, text, when in timed if not when}
        fields["weight"] = edge.get("weight", fields["weight"])
        life = [span for spell in edge.findall("*/spell") + edge.findall("*/slice") for span in _spans(spell)]
        pieces = _pieces(life or _spans(edge) or [(-inf, inf)], [span for *_, when in timed for span in when])
        for start, end in pieces:
            now = {
                title: text for title, text, when in timed if any(a <= start and end <= b for a, b in when)
            }
            network.add_edge(_line(edge), edge.get("source"), edge.get("target"), directed, fields | now)
        lengths = [end - start for start, end in pieces]
        spans += pieces
        shares += [x / sum(lengths) if 0 < sum(lengths) < inf else 1 / len(pieces) for x in lengths]
    records, times = network.records(), np.array(spans).reshape(-1, 2)
    if not np.isfinite(times).any():
        return records
    network.job.doubts.append(
        "The graph is dynamic: the network has every node and edge that it ever has, and arc_values() gives "
        "an attribute's mean over an edge's life. contact_schedule() follows the changes."
    )
    # An open end reaches to the graph's own or, failing that, to the first or last time in the file.
    known = np.append(times, _spans(graph))
    times = times.clip(known[np.isfinite(known)].min(), known[np.isfinite(known)].max())
    if graph.get("timeformat", "").lower().startswith("date"):
        times = (times * 1000).round().astype("datetime64[ms]")
    starts, ends = times.T
    return replace(
        records, times=starts, ends=None if (starts == ends).all() else ends, shares=np.array(shares)
    )


def _pieces(life: list[_Span], changes: list[_Span]) -> list[_Span]:
    """Cut an edge's life where an attribute changes. Values given at moments make it those moments."""
    cuts = sorted({time for span in changes for time in span})
    if cuts and all(start == end for start, end in changes) and all(start < end for start, end in life):
        return [(time, time) for time in cuts]
    pieces = [piece for a, b in life for piece in pairwise([a, *(t for t in cuts if a < t < b), b])]
    # An edge with no stated bounds lives only as long as its values are given.
    return [
        (a, b) for a, b in pieces if not cuts or b - a < inf or any(c <= a and b <= d for c, d in changes)
    ]


def _spans(element: Element) -> list[_Span]:
    """The times at which an element exists, in any of the versions' spellings; none if it does not say."""
    get = element.get
    pairs = re.findall(r"[\[(]([^,;]+),([^,;\])]+)", get("intervals", ""))
    pairs += [(time, time) for time in re.findall(r"[^\s,;<>\[\]]+", get("timestamps", get("timestamp", "")))]
    start, end = get("start", get("startopen", "")), get("end", get("endopen", ""))
    pairs += [(start or "-inf", end or "inf")] if start or end else []
    return [(_seconds(start, element), _seconds(end, element)) for start, end in pairs]


def _seconds(text: str, element: Element) -> float:
    try:
        if not re.match(r"\s*\d{4}-\d", text):
            return float(text)
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        raise ValueError(f"Line {_line(element)} has {text!r} where a time is needed: correct it.") from None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
