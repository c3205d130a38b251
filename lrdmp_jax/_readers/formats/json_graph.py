"""JSON, as networkx, d3, Cytoscape, graphology, vis.js, pandas and the JSON Graph Format lay it out."""

import json
import re
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns
from lrdmp_jax._readers.cells.table import POSITION, Table
from lrdmp_jax._readers.cells.text import as_text
from lrdmp_jax._readers.formats.declared import Declared
from lrdmp_jax._readers.options import Job
from lrdmp_jax._readers.tables.links import read_links
from lrdmp_jax._readers.tables.memory import from_rows
from lrdmp_jax._readers.tables.vocabulary import named_pairs

_EXAMPLE = '{"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}'
_ENDS = (("source", "from"), ("target", "to"))
_WRAPPERS = ("data", "attributes", "metadata")


def read_json(data: bytes, job: Job) -> Records:
    """Read nodes with links, a mapping from each node to its neighbours, or a table of edges."""
    # JSON Lines has a whole value on each line, with no commas between them.
    if re.match(rb"\s*[\[{].*[\]}][ \t]*\n\s*[\[{]", data):
        data = b"[" + re.sub(rb"(?<=[\]}])(?=[ \t]*\n\s*[\[{])", b",", data) + b"]"
    try:
        graph = _unwrapped(json.loads(data), network := Declared("JSON", job, "Entry"))
        if isinstance(graph, dict) and "nodes" in graph:
            return _nodes_and_links(graph, network)
        rows = graph if isinstance(graph, list) else _rows(graph, job)
        if rows is None:
            return _nodes_and_links({"nodes": list(graph), "adjacency": list(graph.values())}, network)
        if not rows or not isinstance(rows[0], dict):
            return from_rows(rows, job)
        table = attribute_columns(list(map(_flat, rows)))
    except json.JSONDecodeError as error:
        raise ValueError(f"Line {error.lineno} is not valid JSON ({error.msg}): correct it.") from None
    except (AttributeError, LookupError, TypeError, RecursionError):
        raise ValueError(f"This JSON has no known layout: write it as {_EXAMPLE}.") from None
    return read_links(Table(list(table.values()), np.arange(len(rows)), POSITION, list(table)), job)


def _unwrapped(document: Any, network: Declared) -> Any:
    """Take the graph out of the JSON Graph Format's `graph` or `graphs`, or Cytoscape's `elements`."""
    if isinstance(document, dict) and document.keys().isdisjoint(["nodes", "edges", "links"]):
        graphs = document.get("graphs") or [document.get("elements", document.get("graph", document))]
        network.tell_of_others(len(graphs))
        stated = {"directed": document["directed"]} if "directed" in document else {}
        document = stated | graphs[0] if isinstance(graphs[0], dict) else graphs[0]
    if isinstance(document, list) and all(isinstance(entry, dict) and "data" in entry for entry in document):
        edges = [entry for entry in document if "source" in entry["data"]]
        return {"nodes": [entry for entry in document if "source" not in entry["data"]], "edges": edges}
    return document


def _rows(mapping: dict[str, Any], job: Job) -> list[Any] | None:
    """The rows of a table of edges in any of pandas' layouts; `None` if the keys are nodes instead."""
    if "edges" in mapping or "links" in mapping:
        return mapping.get("edges", mapping.get("links"))
    if "data" in mapping and "schema" in mapping:
        return mapping["data"]
    if "data" in mapping and "columns" in mapping:
        return [dict(zip(mapping["columns"], row, strict=False)) for row in mapping["data"]]
    # The keys `a` and `b` could head two columns, but not if they are among each other's neighbours.
    are_nodes = any(as_text(cell) in mapping for column in mapping.values() for cell in column)
    even = len(set(map(len, mapping.values()))) == 1
    if not even or (job.columns is None and (are_nodes or not named_pairs(list(mapping)))):
        return None
    columns = [column.values() if isinstance(column, dict) else column for column in mapping.values()]
    return [dict(zip(mapping, row, strict=True)) for row in zip(*columns, strict=True)]


def _nodes_and_links(graph: dict[str, Any], network: Declared) -> Records:
    network.job.refuse("JSON that lists its nodes", "columns", "missing")
    nodes = _entries(graph["nodes"])
    if not nodes:
        raise ValueError("The network is empty: the JSON lists no nodes.")
    key = next((key for key in ("id", "key", "name", "label") if key in nodes[0]), None)
    ids = [_id(node.pop(key, None)) if key else str(k) for k, node in enumerate(nodes)]
    for place, (identifier, node) in enumerate(zip(ids, nodes, strict=True), 1):
        network.add_node(place, identifier, node)
    links = [
        _flat(link) if isinstance(link, dict) else dict(zip(("from", "to", "weight"), link, strict=False))
        for link in graph.get("links", graph.get("edges", ()))
    ]
    for source, neighbours in zip(ids, graph.get("adjacency", ()), strict=False):
        for link in _entries(neighbours):
            network.nodes.setdefault(target := str(_id(link.pop("id"))), {})
            links.append(link | {"source": source, "target": target})
    ends = [link.pop(word, link.pop(other, None)) for link in links for word, other in _ENDS]
    # Early d3 and networkx give a link's nodes by their places in the list.
    by_place = all(type(end) is int and 0 <= end < len(ids) for end in ends)
    by_place &= not all(str(end) in network.nodes for end in ends)
    ends = [ids[end] if by_place else _id(end) for end in ends]
    kind = graph.get("options", {}).get("type")
    usual = graph.get("directed", None if kind is None else kind != "undirected")
    for k, link in enumerate(links):
        directed = False if link.pop("undirected", False) else link.pop("directed", usual)
        network.add_edge(k + 1, ends[2 * k], ends[2 * k + 1], directed, link)
    return network.records(keep_chosen_ids=True)


def _entries(nodes: Any) -> list[dict[str, Any]]:
    """Spell nodes alike, whether they are bare ids, objects, or the keys of a mapping."""
    if isinstance(nodes, dict):
        nodes = [(x if isinstance(x, dict) else {"weight": x}) | {"id": key} for key, x in nodes.items()]
    if not isinstance(nodes, list):
        raise TypeError
    return [_flat(node) if isinstance(node, dict) else {"id": node} for node in nodes]


def _flat(entry: dict[str, Any]) -> dict[str, Any]:
    """Bring the attributes that a layout wraps in `data` or the like up beside the others."""
    wrapped = [key for key in _WRAPPERS if isinstance(entry.get(key), dict)]
    inner = {name: value for key in wrapped for name, value in entry[key].items()}
    return inner | {key: value for key, value in entry.items() if key not in wrapped}


def _id(value: Any) -> str | None:
    """After a layout has run, d3 holds the nodes themselves in place of their ids."""
    value = value.get("id", value.get("name")) if isinstance(value, dict) else value
    return None if value is None else as_text(tuple(value) if isinstance(value, list) else value)
