"""The NETWORK argument and the options for reading it."""

import functools
import sys
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import lrdmp_jax as lr
from lrdmp_jax._cli import terminal
from lrdmp_jax._cli.groups import panel, size_in_bytes
from lrdmp_jax._network import Network
from lrdmp_jax._network.builtin import BUILTIN_NAMES
from lrdmp_jax._network.records import count

if TYPE_CHECKING:
    import jraph

_option = panel("Reading")
_PASSED_ON = (
    "nodes", "node_id", "missing", "format", "columns", "header", "delimiter", "encoding", "sheet",
    "max_nodes",
)  # fmt: skip


@dataclass
class Reading:
    """Where the network comes from."""

    network: Annotated[
        str,
        typer.Argument(
            metavar="NETWORK", help=f"A file, - for standard input, or one of {', '.join(BUILTIN_NAMES)}."
        ),
    ]
    largest_component: Annotated[
        bool, _option("--largest-component", help="Keep only the largest connected part.")
    ] = False
    directed: Annotated[
        bool, _option("--directed", help="Infection passes only from a link's first node to its second.")
    ] = False
    nodes: Annotated[
        str | None, _option(metavar="FILE", help="A table with a row for each node, and its attributes.")
    ] = None
    node_id: Annotated[
        str | None, _option(metavar="COLUMN", help="The ids' column in --nodes, or two, as in house+member.")
    ] = None
    missing: Annotated[
        str | None, _option(metavar="LIST", help="What stands for no node in an edge list, as in NA or ''.")
    ] = None
    format: Annotated[
        str | None,
        _option(
            metavar="NAME",
            help="edgelist, contacts, adjlist, sif, matrix, twomode, gml, graphml, gexf, pajek, mtx, json, "
            "dl or xlsx. Like the next five, it is told from the content if left out.",
        ),
    ] = None
    columns: Annotated[
        str | None,
        _option(metavar="LIST", help="The columns' names (who,met or h1+m1,h2+m2) or their roles (t,i,j)."),
    ] = None
    header: Annotated[
        bool | None, _option("--header/--no-header", help="Whether the first row names the columns.")
    ] = None
    delimiter: Annotated[
        str | None, _option(metavar="CHAR", help="The character between cells, or tab or space.")
    ] = None
    encoding: Annotated[str | None, _option(metavar="NAME", help="Such as utf-8 or cp1250.")] = None
    sheet: Annotated[str | None, _option(metavar="NAME", help="The sheet of a workbook.")] = None
    max_nodes: Annotated[
        int | None, _option(metavar="N", help="Refuse more nodes.", show_default="20 million")
    ] = None
    max_bytes: Annotated[
        str | None, _option(metavar="SIZE", help="Refuse a file that unpacks to more.", show_default="1GiB")
    ] = None
    memory_limit: Annotated[
        str | None,
        _option(metavar="SIZE", help="Refuse larger tables of triangles and 4-cliques.", show_default="2GiB"),
    ] = None

    def read(self, *, uses_links: bool = False) -> Network:
        """Read the network. `uses_links` says that rates will be made from its weights or times."""
        options = {name: value for name in _PASSED_ON if (value := getattr(self, name)) is not None}
        if self.max_bytes is not None:
            options["max_bytes"] = size_in_bytes("--max-bytes", self.max_bytes)
        # Weights would follow a file's own directions, but here only --directed does that.
        if self.directed or uses_links:
            options["directed"] = self.directed
        source = sys.stdin.buffer if self.network == "-" else self.network
        with terminal.working("Reading"):
            network = lr.read_network(source, **options)
        return network.largest_component() if self.largest_component else network

    @functools.cached_property
    def table_limit(self) -> int:
        from lrdmp_jax._graph.tables import DEFAULT_MEMORY_LIMIT

        if self.memory_limit is None:
            return DEFAULT_MEMORY_LIMIT
        return size_in_bytes("--memory-limit", self.memory_limit)

    def compile(self, network: Network, method: str) -> "jraph.GraphsTuple":
        with terminal.working("Indexing the network"):
            return lr.compile_graph(network, method=method, memory_limit=self.table_limit)

    def title(self, network: Network) -> str:
        name = "standard input" if self.network == "-" else terminal.printable(self.network)
        return f"{name}: {count(network.n_nodes, 'node')}, {count(network.n_edges, 'edge')}"

    def facts(self, network: Network) -> dict[str, Any]:
        return {"network": self.network, "nodes": network.n_nodes, "edges": network.n_edges}


def labels_named(network: Network, texts: Iterable[str]) -> list[Hashable]:
    """The labels that these texts name. A text that is no label may list several, with commas."""
    positions = []
    for text in texts:
        try:
            positions.append(network.index(text))
        except ValueError:
            positions += [network.index(part.strip()) for part in text.split(",")]
    return [network.labels[position] for position in dict.fromkeys(positions)]
