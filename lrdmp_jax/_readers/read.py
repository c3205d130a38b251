"""The one function that reads every kind of source."""

import os
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from lrdmp_jax._network.network import Network
from lrdmp_jax._network.records import Records
from lrdmp_jax._network.simplify import simplify
from lrdmp_jax._readers.arrays import from_array, from_frame, from_rows
from lrdmp_jax._readers.files import read_file
from lrdmp_jax._readers.options import MAX_BYTES, MAX_NODES, Columns, Options
from lrdmp_jax._readers.sources import graph_records, is_instance, is_sparse

_FILE_OPTIONS = ("header", "delimiter", "encoding", "sheet")


def read_network(
    source: Any,
    *,
    format: str | None = None,
    columns: Columns | None = None,
    header: bool | None = None,
    directed: bool | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_nodes: int = MAX_NODES,
    max_bytes: int = MAX_BYTES,
) -> Network:
    """Read a network from a file, a table, a matrix or another library's graph.

    Options that are left out are settled from the content. Whatever was guessed, skipped, dropped or
    merged is told in one `NetworkWarning`, and kept in the network's `notes`.

    Args:
        source: A path or an open file, perhaps compressed or an archive; a networkx or igraph graph; a
            SciPy sparse matrix, a pandas frame, an array or a list of pairs; or one of the names
            `"karate"`, `"les_miserables"`, `"florentine"` and `"southern_women"`.
        format: `"edgelist"`, `"contacts"`, `"adjlist"`, `"matrix"`, `"gml"`, `"graphml"`, `"gexf"`,
            `"pajek"`, `"mtx"` or `"xlsx"`.
        columns: The header's names for the source, the target and, if wanted, the weight and the time,
            in that order or as a mapping from those four words. Or the role of each column in turn,
            as in `"t,i,j"`: `i` and `j` are the nodes, `w` the weight, `t` the time, and `_` is skipped.
        header: Whether the table's first row names its columns.
        directed: Whether a link runs only from its first node to its second. The network is undirected
            either way; this decides what `arc_values` and `contact_schedule` give.
        delimiter: The character between cells; `" "` stands for any run of white space.
        encoding: The file's text encoding, such as `"cp1250"`.
        sheet: The name of a workbook's sheet.
        max_nodes: More nodes than this are refused.
        max_bytes: A file that unpacks to more than this is refused.

    Raises:
        ValueError: If the source is faulty, ambiguous or over a limit. The message names the line and
            the option that settles it.
        OSError: If the file cannot be opened.
    """
    options = Options(format, columns, header, directed, delimiter, encoding, sheet, max_nodes, max_bytes)
    if isinstance(source, Network):
        options.refuse("a network that is already read", "format", "columns", "directed", *_FILE_OPTIONS)
        return source
    records = _records(source, options)
    options.check_nodes(len(records.labels))
    return simplify(records if directed is None else replace(records, directed=bool(directed)))


def as_network(source: Any) -> Network:
    """Return a network as it is, and read anything else."""
    return source if isinstance(source, Network) else read_network(source)


def _records(source: Any, options: Options) -> Records:
    if is_sparse(source):
        options.check_nodes(source.shape[0])
    records = graph_records(source)
    if records is not None:
        options.refuse("a graph or a built-in network", "columns", *_FILE_OPTIONS)
        return records
    is_frame = is_instance(source, "pandas", "DataFrame")
    if isinstance(source, str | os.PathLike) or (hasattr(source, "read") and not is_frame):
        return read_file(source, options)
    options.refuse("data in memory", *_FILE_OPTIONS)
    if options.format not in (None, "edgelist", "contacts", "matrix"):
        raise ValueError(
            f"format={options.format!r} is for files; data in memory is an edge list or a matrix."
        )
    if is_frame:
        return from_frame(source, options)
    if hasattr(source, "__array__"):
        return from_array(source, options)
    is_edges = isinstance(source, Collection | Iterator) and not isinstance(source, dict | bytes)
    if is_edges and not is_instance(source, "jraph", "GraphsTuple"):
        return from_rows(source, options)
    advice = (
        "networkx.Graph(source)"
        if isinstance(source, Mapping)
        else "a path, a graph, a matrix or a table of edges"
    )
    raise ValueError(f"Cannot read a network from an object of type {type(source).__name__}: give {advice}.")
