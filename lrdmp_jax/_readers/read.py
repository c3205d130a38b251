"""Take a source through the steps of reading."""

import os
import sys
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from lrdmp_jax._network.attributes import plain_values
from lrdmp_jax._network.builtin import BUILTIN_NAMES, builtin
from lrdmp_jax._network.network import Network
from lrdmp_jax._network.objects import from_igraph, from_networkx, from_sparse
from lrdmp_jax._network.records import Records
from lrdmp_jax._network.simplify import simplify
from lrdmp_jax._readers.options import MAX_BYTES, MAX_NODES, Columns, Job

if TYPE_CHECKING:
    import pandas

_FILE_OPTIONS = ("header", "delimiter", "encoding", "sheet")


def read_network(
    source: Any,
    *,
    nodes: Any = None,
    node_id: Any = None,
    format: str | None = None,
    columns: Columns | None = None,
    header: bool | None = None,
    directed: bool | None = None,
    missing: Any = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    max_nodes: int = MAX_NODES,
    max_bytes: int = MAX_BYTES,
) -> Network:
    r"""Read a network from a file, a table, a matrix or another library's graph.

    Options that are left out are settled from the content. Whatever was guessed, skipped, dropped or
    merged is told in one `NetworkWarning`, and kept in the network's `notes`.

    Args:
        source: A path or an open file, perhaps compressed or an archive; a networkx or igraph graph; a
            SciPy sparse matrix, a pandas frame, an array or a list of pairs; or one of the names
            `"karate"`, `"les_miserables"`, `"florentine"` and `"southern_women"`.
        nodes: A file or a frame with one row per node. Its columns become node attributes, and the
            nodes that no edge has are added.
        node_id: The column of `nodes` that holds the labels, or two as in `"household+member"`.
        format: `"edgelist"`, `"contacts"`, `"adjlist"`, `"sif"`, `"matrix"`, `"twomode"`, `"gml"`,
            `"graphml"`, `"gexf"`, `"pajek"`, `"mtx"`, `"json"`, `"dl"` or `"xlsx"`.
        columns: The header's names for the source, target, weight and time, in that order or as a mapping
            from those words, `"end"` and `"duration"`; `"h1+m1,h2+m2"` makes each id of two columns. Or
            the role of each column in turn, as in `"t,i,j"`: `i` and `j` are the nodes, `w` is the weight,
            `t` the time, `e` the end, `d` the duration, and `_` is skipped.
        header: Whether the table's first row names its columns.
        directed: Whether a link runs only from its first node to its second. The network is undirected
            either way; this decides what `arc_values` and `contact_schedule` give.
        missing: What stands for no node in an edge list, such as `""`, `"NA"` or `(-1, -2)`. Such a row is
            no link, but its other node is kept.
        delimiter: The character between cells; `" "` stands for any run of white space.
        encoding: The file's text encoding, such as `"cp1250"`.
        sheet: The name of a workbook's sheet.
        max_nodes: More nodes than this are refused.
        max_bytes: A file that unpacks to more than this is refused.

    Returns:
        The simple undirected network, with its labels, attributes and notes.

    Raises:
        ValueError: If the source is faulty, ambiguous or over a limit. The message names the line and
            the option that settles it.
        OSError: If the file cannot be opened.

    Examples:
        >>> import io
        >>> edges = io.StringIO("from,to\nAnn,Bob\nBob,Cy")
        >>> people = io.StringIO("name,age\nCy,9\nBob,40\nAnn,71")
        >>> network = lr.read_network(edges, nodes=people)
        >>> network.labels, network.node_attribute("age").tolist()
        (('Ann', 'Bob', 'Cy'), [71, 40, 9])
    """
    job = Job(format, columns, header, directed, delimiter, encoding, sheet, missing, max_nodes, max_bytes)
    if nodes is None and node_id is not None:
        raise ValueError(
            "node_id (--node-id) names a column of the table of nodes: give nodes (--nodes) too."
        )
    if isinstance(source, Network):
        job.refuse(
            "a network that is already read", "format", "columns", "directed", "missing", *_FILE_OPTIONS
        )
        if nodes is None:
            return source
    records = source._records if isinstance(source, Network) else _records(source, job, nodes is None)
    if nodes is not None and records.labels:
        from lrdmp_jax._readers.files import join_nodes

        records = join_nodes(records, nodes, node_id, job)
    job.check_nodes(len(records.labels))
    records = records.noting(*job.notes, doubts=tuple(job.doubts))
    return simplify(records if directed is None else replace(records, directed=bool(directed)))


def as_network(source: Any) -> Network:
    """Return a network as it is, and read anything else."""
    return source if isinstance(source, Network) else read_network(source)


def _records(source: Any, job: Job, wants_nodes: bool) -> Records:
    is_sparse = _is_instance(source, "scipy.sparse", "sparray") or _is_instance(
        source, "scipy.sparse", "spmatrix"
    )
    job.check_nodes(source.shape[0] if is_sparse else 0)
    graph_readers = {
        builtin: isinstance(source, str) and source in BUILTIN_NAMES and not os.path.isfile(source),
        from_networkx: _is_instance(source, "networkx", "Graph"),
        from_igraph: _is_instance(source, "igraph", "Graph"),
        from_sparse: is_sparse,
    }
    for read in (read for read, applies in graph_readers.items() if applies):
        job.refuse("a graph or a built-in network", "columns", "missing", *_FILE_OPTIONS)
        return read(source)
    # The readers of files and tables load only now, which spares a first run on a graph their time.
    from lrdmp_jax._readers import files
    from lrdmp_jax._readers.tables import memory

    is_frame = _is_instance(source, "pandas", "DataFrame")
    if isinstance(source, str | os.PathLike) or (hasattr(source, "read") and not is_frame):
        return files.read_file(source, job, wants_nodes)
    job.refuse("data in memory", *_FILE_OPTIONS)
    if job.format not in (None, "edgelist", "contacts", "matrix", "twomode"):
        raise ValueError(f"format={job.format!r} is for files; data in memory is an edge list or a matrix.")
    if hasattr(source, "__array__"):
        return memory.from_frame(source, job) if is_frame else memory.from_array(source, job)
    is_edges = isinstance(source, Collection | Iterator) and not isinstance(source, dict | bytes)
    if is_edges and not _is_instance(source, "jraph", "GraphsTuple"):
        return memory.from_rows(source, job)
    advice = (
        "networkx.Graph(source)" if isinstance(source, Mapping) else "a path, a graph, a matrix or a table"
    )
    raise ValueError(f"Cannot read a network from an object of type {type(source).__name__}: give {advice}.")


def _is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a library's class without importing it: whoever holds one has done that."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def read_table(source: Any, *, text: Collection[str] | bool = (), **options: Any) -> "pandas.DataFrame":
    """Read any saved table that has a header, through the same first steps as a network.

    Args:
        source: A path or an open file.
        text: The columns to keep as typed, or `True` for all. Others become numbers if they hold only those.
        **options: `delimiter`, `encoding` and `sheet`, as for `read_network`.

    Returns:
        A frame whose index is each row's line. Gaps are NaN among numbers and empty among text.
    """
    import pandas

    from lrdmp_jax._readers.cells.text import texts, typed
    from lrdmp_jax._readers.files import load_table

    table = load_table(source, Job(header=True, **options))
    names, columns = table.names or [], []
    for name, column in zip(names, table.columns, strict=True):
        as_typed = text is True or name.casefold() in map(str.casefold, text or ())
        values = None if as_typed else plain_values(typed(column))
        columns.append(
            np.array(texts(column), object) if values is None or values.dtype == object else values
        )
    frame = pandas.DataFrame(dict(enumerate(columns)), index=pandas.Index(table.lines, name="line"))
    return frame.set_axis(names, axis=1)
