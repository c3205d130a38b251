"""GML. The parser in networkx refuses repeated edges, nodes without labels and text beyond ASCII."""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.cells.text import shorten
from lrdmp_jax._readers.formats.declared import Declared
from lrdmp_jax._readers.options import Job

_TOKEN = re.compile(r'\n|#[^\n]*|"(?:[^"\\]|\\"(?![ \t]*[\n\]])|\\)*+"|[\[\]]|[^\s\[\]]+')
_KEY = re.compile(r"[^\W\d][\w.:-]*")
_OWN_KEYS = ("graph", "node", "edge", "id", "label", "source", "target", "directed")
_ENTITY = re.compile(r"&#?\w+;")


class _Entry(NamedTuple):
    line: int
    key: str
    value: "str | list[_Entry]"


def read_gml(data: bytes, job: Job) -> Records:
    """Read the first graph."""
    graphs = [value for _, key, value in _parse(data.decode()) if key == "graph" and isinstance(value, list)]
    if not graphs:
        raise ValueError(
            "There is no `graph [ ... ]` in this file, so it is not GML: check format (--format)."
        )
    network = Declared("GML", job)
    network.tell_of_others(len(graphs))
    usual = _fields(graphs[0]).get("directed", "0")
    for line, key, value in graphs[0]:
        fields = _fields(value) if isinstance(value, list) else {}
        if key == "node":
            network.add_node(line, fields.pop("id", None), fields)
        elif key == "edge":
            directed = fields.pop("directed", usual).lower() in ("1", "true")
            network.add_edge(line, fields.pop("source", None), fields.pop("target", None), directed, fields)
    return network.records()


def _fields(entries: list[_Entry]) -> dict[str, str]:
    return {key: value for _, key, value in entries if isinstance(value, str)}


def _tokens(text: str) -> Iterator[tuple[int, str]]:
    line = 1
    for token in _TOKEN.findall(text):
        if token[0] not in "\n#":
            yield line, token
        line += token.count("\n")


def _parse(text: str) -> list[_Entry]:
    lists: list[list[_Entry]] = [[]]
    tokens = _tokens(text)
    for line, key in tokens:
        if key == "]" and len(lists) > 1:
            lists.pop()
            continue
        value = next(tokens, (line, "]"))[1]
        if not _KEY.fullmatch(key) or value == "]":
            raise ValueError(
                f"Line {line} has {shorten(key)!r} where GML needs a key and a value: correct it."
            )
        key = key.lower() if key.lower() in _OWN_KEYS else key
        if value == "[":
            inner: list[_Entry] = []
            lists[-1].append(_Entry(line, key, inner))
            lists.append(inner)
        else:
            value = value[1:-1].replace('\\"', '"') if value[0] == value[-1] == '"' else value
            lists[-1].append(_Entry(line, key, _ENTITY.sub(lambda found: html.unescape(found[0]), value)))
    if len(lists) > 1:
        raise ValueError(
            f"Line {lists[-2][-1].line} opens a bracket that is never closed: is the file whole?"
        )
    return lists[0]
