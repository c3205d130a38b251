"""The network, coloured by risk."""

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from lrdmp_jax._network import Network
from lrdmp_jax._plots.style import AS_TEXT, axes_or_new
from lrdmp_jax._readers import as_network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES_ALL_NAMED = 40
_RISKIEST_NAMED = 5
_MOST_EDGES_DRAWN = 100_000
_MOST_VECTOR_MARKS = 5000
_LONGEST_NAME = 24


def plot_network(
    network: Any,
    risk: Any,
    *,
    label: str | None = None,
    colorbar: bool = True,
    names: Iterable[Hashable] | None = None,
    positions: Any = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the network, with each node coloured by its risk.

    Args:
        network: A network, or anything that `read_network` takes.
        risk: One value per node, or a mapping from labels (absent ones get 0). Or a result: a solution or
            simulation gives `infected` at its last time, a steady state `infected`, a threshold `centrality`.
        label: The words beside the colour bar.
        colorbar: Whether to draw that bar.
        names: The labels of the nodes to name. By default all of up to 40 nodes, or else the riskiest few.
        positions: An array of shape (nodes, 2), or a mapping from labels as networkx's layouts give. By
            default, distances follow those in the graph.
        ax: The axes to draw on; by default, new ones.
    """
    from matplotlib.collections import LineCollection

    network = as_network(network)
    values, meaning = _risks(network, risk)
    places = _places(network, positions)
    named = None if names is None else [network.index(name) for name in names]
    ax = axes_or_new(ax)

    edges = network.edges[:: max(1, -(-network.n_edges // _MOST_EDGES_DRAWN))]
    crowded = network.n_nodes + len(edges) > _MOST_VECTOR_MARKS
    opacity = float(np.clip(8 / np.sqrt(len(edges) + 1), 0.04, 0.6))
    lines = LineCollection(list(places[edges]), color="0.45", linewidth=0.6, alpha=opacity, zorder=1)
    lines.set_rasterized(crowded)
    ax.add_collection(lines)
    rising = np.argsort(values, kind="stable")  # So the riskiest lie on top.
    area = float(np.clip(6000 / network.n_nodes, 2, 180))
    # Nearly equal risks are shown from 0, or the colours would magnify their noise.
    lowest = values.min() if values.min() < 0.8 * values.max() else min(0, values.min())
    dots = ax.scatter(
        places[rising, 0],
        places[rising, 1],
        c=values[rising],
        s=area,
        cmap="YlOrRd",
        vmin=lowest,
        vmax=values.max() if values.max() > lowest else lowest + 1,
        edgecolors="0.3",
        linewidths=min(0.5, area / 40),
        zorder=2,
        rasterized=crowded,
    )
    if colorbar:
        ax.figure.colorbar(dots, ax=ax, shrink=0.8).set_label(meaning if label is None else label, **AS_TEXT)
    if named is None:
        named = (
            list(rising) if network.n_nodes <= _MOST_NODES_ALL_NAMED else _riskiest(network, places, rising)
        )
    is_dark = np.asarray(dots.norm(values)) > 0.6
    _write_names(ax, {node: _shortened(network.labels[node]) for node in named}, places, is_dark, area)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.07)
    ax.set_axis_off()
    return ax


def _risks(network: Network, risk: Any) -> tuple[Float[np.ndarray, " nodes"], str]:
    meaning = "Risk"
    if hasattr(risk, "items"):
        risk = network.node_values(risk, default=0.0)
    elif hasattr(risk, "centrality"):
        risk, meaning = risk.centrality, "Centrality"
    elif hasattr(risk, "ts") and np.ndim(risk.prevalence) == 1:
        risk, meaning = np.asarray(risk.infected)[-1], f"Chance of being infected at t = {risk.ts[-1]:g}"
    elif hasattr(risk, "compartments"):
        risk, meaning = risk.infected, "Chance of being infected"
    values = np.asarray(risk, float)
    if values.shape != (network.n_nodes,):
        raise ValueError(
            f"risk has shape {values.shape}, but it must be one value per node (length {network.n_nodes}): "
            "choose one time or member, as in solution.infected[-1]."
        )
    if not np.isfinite(values).all():
        raise ValueError("risk holds NaN or infinity: every node needs a finite value.")
    return values, meaning


def _places(network: Network, positions: Any) -> Float[np.ndarray, "nodes 2"]:
    if positions is None:
        from lrdmp_jax._plots.layout import node_positions

        return node_positions(network.n_nodes, network.edges)
    if isinstance(positions, Mapping):
        if missing := [label for label in network.labels if label not in positions]:
            raise ValueError(f"positions has no place for node {missing[0]!r}: give one for every node.")
        positions = [positions[label] for label in network.labels]
    places = np.asarray(positions, float)
    if places.shape != (network.n_nodes, 2):
        raise ValueError(f"positions has shape {places.shape}, but it must be ({network.n_nodes}, 2).")
    return places


def _write_names(
    ax: "Axes",
    texts: Mapping[int, str],
    places: Float[np.ndarray, "nodes 2"],
    is_dark: Bool[np.ndarray, " nodes"],
    area: float,
) -> None:
    """Inside the dots if all fit, and otherwise above them."""
    fit_inside = area >= 120 and all(len(text) <= 2 for text in texts.values())
    for node, text in texts.items():
        look: dict[str, Any] = {
            "xytext": (0, 0),
            "va": "center_baseline",
            "color": "w" if is_dark[node] else "k",
        }
        if not fit_inside:
            backing = {"facecolor": "white", "edgecolor": "none", "alpha": 0.7, "pad": 0.5}
            look = {"xytext": (0, area**0.5 / 2 + 1.5), "va": "bottom", "bbox": backing}
        place = tuple(places[node])
        ax.annotate(text, place, textcoords="offset points", ha="center", fontsize=7, **look, **AS_TEXT)


def _riskiest(network: Network, places: Float[np.ndarray, "nodes 2"], rising: np.ndarray) -> list[int]:
    """The riskiest nodes, less those whose names would cover a riskier one's."""
    riskiest = rising[::-1][:_RISKIEST_NAMED]
    longest = max(len(_shortened(network.labels[node])) for node in riskiest)
    room = np.ptp(places, axis=0).max() * np.array([0.02 * (longest + 1), 0.04])
    chosen: list[int] = []
    for node in riskiest:
        if not any((np.abs(places[node] - places[other]) < room).all() for other in chosen):
            chosen.append(node)
    return chosen


def _shortened(label: Hashable) -> str:
    """Control characters have no glyph, and would make an SVG file invalid."""
    text = "".join(character if character.isprintable() else " " for character in str(label))
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
