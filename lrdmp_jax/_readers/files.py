"""Tell a file's format from its content, and hand it to its reader."""

import re
from dataclasses import replace
from typing import Any

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.containers import Content, is_workbook, load
from lrdmp_jax._readers.decoding import decode
from lrdmp_jax._readers.gml import read_gml
from lrdmp_jax._readers.markup import read_markup
from lrdmp_jax._readers.matrix_market import read_matrix_market
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.pajek import read_pajek
from lrdmp_jax._readers.splitting import split_text
from lrdmp_jax._readers.tables import read_grid
from lrdmp_jax._readers.workbook import read_workbook

_PROBE = 2**16
_READERS = {
    "gml": read_gml,
    "graphml": read_markup,
    "gexf": read_markup,
    "pajek": read_pajek,
    "mtx": read_matrix_market,
}
_SIGNATURES = {
    "graphml": re.compile(rb"\A\s*<(\?xml|!--|!doctype|(\w+:)?(graphml|gexf)\b|html\b)", re.I),
    "mtx": re.compile(rb"\A\s*%+ ?MatrixMarket", re.I),
    "pajek": re.compile(rb"^[ \t]*\*vertices\b", re.I | re.M),
    "gml": re.compile(rb'(^|")[ \t]*graph\s*\[', re.I | re.M),
}
_FOREIGN = {
    "JSON": re.compile(rb'\s*(\{\s*"|\[\s*[\[{"])'),
    "Graphviz DOT": re.compile(rb"\s*(strict\s+)?(di)?graph\b[^\n,]*\s*\{", re.I),
    "UCINET DL": re.compile(rb"\s*dl[\s,]+n[rcm]?\s*=", re.I),
    "GUESS GDF": re.compile(rb"\s*nodedef>", re.I),
    "a Git LFS pointer": re.compile(rb"version https://git-lfs"),
}


def read_file(source: Any, options: Options) -> Records:
    """Read a path or an open file."""
    content = load(source, options)
    if options.format == "xlsx" or is_workbook(content.data):
        layout = None if options.format == "xlsx" else options.format
        records = read_workbook(content.data, replace(options, format=layout))
    else:
        options.refuse("a file that is not a workbook", "sheet")
        data, doubts = decode(content.data, options.encoding)
        records = _read_text(content._replace(data=data), options).noting(doubts=doubts)
    return records.noting(*content.notes, doubts=content.doubts)


def _read_text(content: Content, options: Options) -> Records:
    top = content.data[:_PROBE]
    kind = options.format or next((name for name, sign in _SIGNATURES.items() if sign.search(top)), None)
    if kind in _READERS:
        options.refuse("a file in this format", "columns", "header", "delimiter")
        return _READERS[kind](content.data, options)
    if kind is None:
        for name, sign in _FOREIGN.items():
            if sign.match(top):
                raise ValueError(
                    f"This looks like {name}, which is not read: get the network as CSV, GraphML or GML. "
                    f"If it is an edge list after all, give {option('format', 'edgelist')}."
                )
        if content.name.lower().endswith(".adjlist") and options.columns is None:
            options = replace(options, format="adjlist")
        elif _has_lost_banner(content.name, top) and options.columns is None:
            return read_matrix_market(content.data, options)
    return read_grid(split_text(content.data, options.delimiter), options)


def _has_lost_banner(name: str, top: bytes) -> bool:
    """Matrix Market's size line, `n n entries`, stands out above pairs, but not above weighted edges."""
    sizes = re.match(rb"\s*+(?:%.*\n\s*+)*+(\d+) +\1 +\d+ *\n(\d+ +\d+ *\n)?", top)
    return sizes is not None and (sizes[2] is not None or name.lower().endswith(".mtx"))
