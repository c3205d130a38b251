"""The formats that declare their own structure, so that nothing in them is guessed."""

import re
from collections.abc import Callable

from lrdmp_jax._network.records import Records
from lrdmp_jax._readers.formats.gml import read_gml
from lrdmp_jax._readers.formats.json_graph import read_json
from lrdmp_jax._readers.formats.markup import read_markup
from lrdmp_jax._readers.formats.matrix_market import read_matrix_market
from lrdmp_jax._readers.formats.pajek import read_pajek
from lrdmp_jax._readers.formats.ucinet import read_dl
from lrdmp_jax._readers.options import Job, option

# Each format's reader, and the sign by which the top of a file shows it.
_FORMATS: dict[str, tuple[Callable[[bytes, Job], Records], bytes]] = {
    "graphml": (read_markup, rb"\A\s*<(\?xml|!--|!doctype|(\w+:)?(graphml|gexf)\b|html\b)"),
    "gexf": (read_markup, rb"\A\s*<gexf"),
    "mtx": (read_matrix_market, rb"\A\s*%+ ?MatrixMarket"),
    "json": (read_json, rb'\A\s*((//|```).*\s*)?(\{\s*"|\[\s*([\[{"]|\d+,))'),
    "dl": (read_dl, rb"\A\s*dl[\s,]+(n[rcm]?[\s=]+\d|format\b)"),
    "pajek": (read_pajek, rb"^[ \t]*\*vertices\b"),
    "gml": (read_gml, rb'(^|")[ \t]*graph\s*\['),
}
_FOREIGN = {
    "Graphviz DOT": rb"\s*(strict\s+)?(di)?graph\b[^\n,]*\s*\{",
    "GUESS GDF": rb"\s*nodedef>",
    "a Git LFS pointer": rb"version https://git-lfs",
}


def read_declared(name: str, data: bytes, job: Job) -> Records | None:
    """Read the text if it is in one of these formats; `None` if it is a table."""
    top, kind = data[: 2**16], job.format
    if kind is None:
        kind = next((kind for kind, (_, sign) in _FORMATS.items() if re.search(sign, top, re.I | re.M)), None)
        # Without its banner, Matrix Market shows by a line `n n entries` above pairs, or by its name.
        sizes = re.match(rb"\s*+(?:%.*\n\s*+)*+(\d+) +\1 +\d+ *\n(\d+ +\d+ *\n)?", top)
        kind = (
            "mtx" if sizes and job.columns is None and (sizes[2] or name.lower().endswith(".mtx")) else kind
        )
    for foreign in (
        foreign for foreign, sign in _FOREIGN.items() if kind is None and re.match(sign, top, re.I)
    ):
        raise ValueError(
            f"This looks like {foreign}, which is not read: get the network as CSV, GraphML or GML. "
            f"If it is an edge list after all, give {option('format', 'edgelist')}."
        )
    if kind not in _FORMATS:
        return None
    job.refuse("a file in this format", "header", "delimiter", *["columns", "missing"] * (kind != "json"))
    return _FORMATS[kind][0](data, job)
