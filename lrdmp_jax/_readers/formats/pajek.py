"""Pajek networks and projects. The parser in networkx misreads their lists of neighbours."""

import math
import re
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lrdmp_jax._network.records import Records, object_array
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers.cells.table import Row
from lrdmp_jax._readers.cells.text import tidy, typed
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Job

_WORD = re.compile(r'"(.*?)"(?!\S)|(\S+)')
_LINKS = ("arcs", "edges", "arcslist", "edgeslist", "matrix")
_OTHER_OBJECTS = ("partition", "vector", "permutation", "cluster", "hierarchy")


class _Section(NamedTuple):
    name: str
    heading: Row
    rows: list[Row]


def read_pajek(data: bytes, job: Job) -> Records:
    """Read the first network, with all its relations. Partitions and vectors become node attributes."""
    networks, vectors = _sections(data.decode())
    if not networks:
        raise ValueError(
            "There is no *Vertices line for a network, so this is not Pajek: check format (--format)."
        )
    job.notes.append("Read Pajek.")
    job.doubts += [f"Read the first of the file's {len(networks)} networks."] if len(networks) > 1 else []
    vertices, *sections = networks[0]
    sizes = [int(word) for word in vertices.heading.cells[1:3] if word.isdecimal()]
    if not sizes:
        raise ValueError(f"Line {vertices.heading.line} lacks the number of vertices: add it.")
    job.check_nodes(sizes[0])
    # Some programs number the vertices from 0, against the format.
    lowest = 0 if vertices.rows and vertices.rows[0].cells[0] == "0" else 1
    ids = range(lowest, lowest + sizes[0])
    labels, position = _labels(vertices.rows, ids, job.doubts)
    links = [
        # A two-mode matrix has no entries for the way back, so it cannot mean that there is none.
        (*link, section.name.startswith("arcs") or (section.name == "matrix" and len(sizes) == 1))
        for section in sections
        for link in (_matrix(section, sizes) if section.name == "matrix" else _links(section, ids))
    ]
    tails, heads, weights, directed = np.array(links, float).reshape(-1, 4).T
    job.doubts += [] if sections else ["The file has no *Edges or *Arcs: is it cut short?"]
    columns = {name: typed(object_array([row.cells[0] for row in rows])) for name, rows in vectors.items()}
    if len(sizes) > 1:
        columns["mode"] = 1 + (np.arange(len(ids)) >= sizes[1])
    of_nodes = {
        name: column[np.argsort(position)] for name, column in columns.items() if column.size == len(ids)
    }
    ends = position[tails.astype(int)], position[heads.astype(int)]
    return Records(labels, *ends, directed.astype(bool), {"weight": weights}, node_attributes=of_nodes)


def _sections(text: str) -> tuple[list[list[_Section]], dict[str, list[Row]]]:
    """Group the sections into networks. Partitions and vectors have *Vertices lines too."""
    networks: list[list[_Section]] = []
    vectors: dict[str, list[Row]] = {}
    rows: list[Row] = []
    kind, title = "network", ""
    for number, line in enumerate(text.split("\n"), 1):
        words = [a + b for a, b in _WORD.findall(line)] if '"' in line else line.split()
        if not words or words[0].startswith(("%", "#")):
            continue
        if not words[0].startswith("*"):
            rows.append(Row(number, words))
            continue
        name, rows = words[0][1:].lower().partition(":")[0], []
        if name == "network" or name in _OTHER_OBJECTS:
            kind, title = name, " ".join(words[1:]) or name
        elif name == "vertices":
            networks += [[_Section(name, Row(number, words), rows)]] if kind == "network" else []
            vectors |= {title: rows} if kind in ("partition", "vector") else {}
        elif name in _LINKS and networks:
            networks[-1].append(_Section(name, Row(number, words), rows))
        elif name not in ("description", "end"):
            raise ValueError(f"Line {number} has {words[0]!r}, which is unknown or comes before *Vertices.")
    return networks, vectors


def _vertex(word: str, row: Row, ids: range) -> int:
    if not word.isdecimal() or len(word) > 18 or int(word) not in ids:
        raise ValueError(
            f"Line {row.line} ({row}) has {word!r} where a vertex from {ids.start} to {ids.stop - 1} "
            "is needed: correct it, or the count after *Vertices."
        )
    return int(word) - ids.start


def _labels(rows: list[Row], ids: range, doubts: list[str]) -> tuple[Sequence[Hashable], np.ndarray]:
    names = {_vertex(row.cells[0], row, ids): tidy("".join(row.cells[1:2]).strip()) for row in rows}
    if any(names.values()):
        # Pajek itself calls a vertex without a name by its number.
        nodes = number_nodes(object_array([names.get(k) or str(number) for k, number in enumerate(ids)]))
        if len(nodes.labels) == len(ids):
            return nodes.labels, nodes.positions[0]
        doubts.append("The labels are the vertex numbers, because some names repeat.")
    return tuple(ids), np.arange(len(ids))


def _links(section: _Section, ids: range) -> Iterator[tuple[int, int, float]]:
    for row in section.rows:
        words = row.cells[1:] if row.cells[0].endswith(":") else row.cells
        if section.name.endswith("list"):
            tail, *heads = (_vertex(word.removeprefix("-"), row, ids) for word in words)
            yield from ((tail, head, 1.0) for head in heads)
        elif len(words) < 2:
            raise ValueError(f"Line {row.line} ({row}) lacks one of its two vertices: complete or remove it.")
        else:
            # Drawing options, such as `c Blue`, may stand where the weight would.
            weighted = len(words) > 2 and not re.match(r"[A-Za-z]{1,3}\d?$|\[", words[2])
            tail, head = _vertex(words[0], row, ids), _vertex(words[1], row, ids)
            yield tail, head, as_number(words[2]) if weighted else 1.0


def _matrix(section: _Section, sizes: list[int]) -> Iterator[tuple[int, int, float]]:
    """In a two-mode network, the rows are the first mode and the columns the second."""
    offset = sizes[1] if len(sizes) > 1 else 0
    n_rows, n_columns = offset or sizes[0], sizes[0] - offset
    entries = [(row.line, word) for row in section.rows for word in row.cells]
    if len(entries) != n_rows * n_columns:
        raise ValueError(
            f"Line {section.heading.line} begins a matrix of {len(entries):,} entries, "
            f"but {n_rows:,} by {n_columns:,} are needed: correct it."
        )
    for k, (line, word) in enumerate(entries):
        weight = as_number(word)
        if not math.isfinite(weight):
            raise ValueError(f"Line {line} has {word!r} for an entry: write 0 for no edge.")
        if weight:
            yield k // n_columns, offset + k % n_columns, weight
