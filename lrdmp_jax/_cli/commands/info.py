"""`lrdmp info`."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report, frame
from lrdmp_jax._graph.tables import list_tables
from lrdmp_jax._methods.names import METHODS, TABLES_OF
from lrdmp_jax._network import Network
from lrdmp_jax._network.parts import connected_parts
from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.errors import MemoryLimitError, NetworkWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LABELS_SHOWN = 5


def info(reading: Reading) -> Report:
    """Say what was read and dropped, and what kind of network it is.

    Examples:

      lrdmp info karate
      lrdmp info contacts.txt --columns t,i,j --json
      lrdmp info edges.csv --nodes people.csv
    """
    with warnings.catch_warnings(action="ignore", category=NetworkWarning):  # The notes say it all.
        network = reading.read()
    degrees = np.bincount(network.edges.ravel(), minlength=network.n_nodes)
    with terminal.working("Counting"):
        counts, components = (
            _clique_counts(network, reading.table_limit),
            connected_parts(network.n_nodes, *network.edges.T),
        )
    sizes = np.bincount(components)
    wedges = float(np.sum(degrees * (degrees - 1.0))) / 2
    triangles = counts.get("triangles")
    notes = [terminal.reworded(note) for note in network.notes]
    facts = reading.facts(network) | {
        "triangles": triangles,
        "four_cliques": counts.get("cliques"),
        "clustering": None if triangles is None else 3 * triangles / max(wedges, 1),
        "components": len(sizes),
        "largest_component": int(sizes.max()),
        "isolated_nodes": int(np.sum(degrees == 0)),
        "mean_degree": float(degrees.mean()),
        "max_degree": int(degrees.max()),
        "methods": [method for method in METHODS if set(TABLES_OF[method]) <= counts.keys()],
        "node_attributes": list(network.attributes),
        "notes": notes,
    }
    columns: dict[str, Any] = {"node": network.labels, "degree": degrees, "component": components}
    return Report(
        facts,
        [
            "\n".join([reading.title(network), *map(terminal.printable, notes)]),
            _overview(network, facts, hub=int(degrees.argmax())),
        ],
        lambda: frame(columns | {name: x for name, x in network.attributes.items() if name not in columns}),
        [lambda axes: _draw_degrees(degrees, axes), summaries.network_panel(network, "Degree", degrees)],
        summaries.cautions_of(network),
    )


def _clique_counts(network: Network, memory_limit: int) -> dict[str, int]:
    """The number of rows in each table that fits."""
    for method in ("lrdmp2", "triplet"):
        try:
            tables = list_tables(network, TABLES_OF[method], memory_limit)
        except MemoryLimitError:
            continue
        return {name: len(tables[name]) for name in TABLES_OF[method]}
    return {}


def _overview(network: Network, facts: dict[str, Any], hub: int) -> terminal.Table:
    def counted(key: str) -> str:
        return "too many for --memory-limit" if facts[key] is None else f"{facts[key]:,}"

    labels = ", ".join(map(str, network.labels[:_LABELS_SHOWN])) + ", ..." * (network.n_nodes > _LABELS_SHOWN)
    parts = counted("components")
    if facts["components"] > 1:
        parts += f": the largest has {count(facts['largest_component'], 'node')}"
        parts += f"; {count(facts['isolated_nodes'], 'isolated node')}"
    highest = f"highest {counted('max_degree')} (node {network.labels[hub]})"
    rows = [
        ("labels", labels),
        ("components", parts),
        ("degree", f"mean {facts['mean_degree']:.2f}, {highest}"),
        ("triangles", counted("triangles")),
        ("4-cliques", counted("four_cliques")),
    ]
    if facts["node_attributes"]:
        rows.insert(1, ("attributes", ", ".join(facts["node_attributes"])))
    if facts["clustering"] is not None:
        rows.append(("clustering", f"{facts['clustering']:.3f}"))
    if len(facts["methods"]) < len(METHODS):
        rows.append(("methods that fit", ", ".join(facts["methods"])))
    return terminal.Table(None, rows, "<<")


def _draw_degrees(degrees: Int[np.ndarray, " nodes"], axes: "Axes") -> None:
    values, counts = np.unique(degrees, return_counts=True)
    axes.plot(values, counts, "o", markersize=4)
    if values[-1] > 100:
        axes.set(xscale="symlog" if values[0] == 0 else "log", yscale="log")
    else:
        axes.set_ylim(bottom=0)
        axes.locator_params(integer=True)
    axes.set(xlabel="Degree", ylabel="Nodes")
    axes.spines[["top", "right"]].set_visible(False)
