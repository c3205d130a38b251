"""The network, coloured by risk."""

import textwrap
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from lrdmp_jax._network import Network
from lrdmp_jax._plots.clock import time_axis
from lrdmp_jax._plots.style import AS_TEXT, axes_or_new, legend_label, shortened
from lrdmp_jax._plots.titles import caption, entitle, seeds_of
from lrdmp_jax._readers import as_network
from lrdmp_jax._results.groups import grouping
from lrdmp_jax._results.outcomes import final_risk
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES_ALL_NAMED = 40
_RISKIEST_NAMED = 5
_BAR_WIDTH = 45
GROUP_MARKERS = "os^DvP<X>p"
_MOST_EDGES_DRAWN = 100_000
_MOST_VECTOR_MARKS = 5000


def plot_network(
    network: Any,
    risk: Any,
    *,
    label: str | None = None,
    colorbar: bool = True,
    names: Iterable[Hashable] | None = None,
    positions: Any = None,
    seeds: Iterable[Hashable] | None = None,
    by: Any = None,
    title: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the network, with each node coloured by its risk.

    Args:
        network: A network, or anything that `read_network` takes.
        risk: One value per node, or a mapping from labels (absent ones get 0). Or a result: a solution or
            simulation gives `infected` at its last time, or the chance of having been infected by then if
            immunity lasts. A steady state gives `infected`, a threshold `centrality`, and
            `outbreak_probability` its `probability`.
        label: The words beside the colour bar.
        colorbar: Whether to draw that bar.
        names: The labels of the nodes to name. By default all of up to 40 nodes, or else the riskiest few.
        positions: An array of shape (nodes, 2), or a mapping from labels as networkx's layouts give. By
            default, distances follow those in the graph.
        seeds: The labels of the nodes to ring. By default, those from which the result started.
        by: A node attribute, as in `to_frame`. Each of its values, up to ten, gets a shape of its own.
        title: By default it names the model, the rates and the method, if `risk` is a result.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> runs = lr.simulate("karate", lr.SIR(0.3, 1.0), {0: 1.0}, [0, 10], runs=100)
        >>> ax = lr.plot_network("karate", runs, by="club")
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['Mr. Hi', 'Officer', 'seed']
    """
    from matplotlib.collections import LineCollection
    from matplotlib.colors import Normalize

    network = as_network(network)
    values, meaning = _risks(network, risk)
    places = _places(network, positions)
    named = None if names is None else [network.index(name) for name in names]
    study = study_of(risk)
    ringed = seeds_of(study) if seeds is None else [network.index(seed) for seed in seeds]
    groups = grouping([] if by is None else by, network, network.n_nodes)
    if len(groups.sizes) > len(GROUP_MARKERS):
        raise ValueError(
            f"There are {len(groups.sizes):,} groups, but only {len(GROUP_MARKERS)} shapes can be told "
            "apart: leave by out, or use plot_prevalence(result, by=...)."
        )
    ax = axes_or_new(ax)

    edges = network.edges[:: max(1, -(-network.n_edges // _MOST_EDGES_DRAWN))]
    crowded = network.n_nodes + len(edges) > _MOST_VECTOR_MARKS
    opacity = float(np.clip(8 / np.sqrt(len(edges) + 1), 0.04, 0.6))
    lines = LineCollection(list(places[edges]), color="0.45", linewidth=0.6, alpha=opacity, zorder=1)
    lines.set_rasterized(crowded)
    ax.add_collection(lines)
    rising = np.argsort(values, kind="stable")  # Drawn in this order, the riskiest lie on top.
    area = float(np.clip(6000 / network.n_nodes, 2, 180))
    # A scale that began at the lowest risk would make small differences look large.
    scale = Normalize(min(0, values.min()), max(0, values.max()) or float(not values.any()))
    look: dict[str, Any] = {"s": area, "edgecolors": "0.3", "linewidths": min(0.5, area / 40), "zorder": 2}
    for group, (name, marker) in enumerate(zip(groups.names, GROUP_MARKERS, strict=False)):
        nodes = rising[groups.codes[rising] == group]
        xs, ys = places[nodes].T
        dots = ax.scatter(xs, ys, c=values[nodes], cmap="YlOrRd", norm=scale, marker=marker, **look)
        dots.set_rasterized(crowded)
        if groups.keys:
            ax.plot([], [], marker, color="0.85", markeredgecolor="0.3", label=legend_label(name))
    if len(ringed):
        ring: dict[str, Any] = {"color": "#0072B2", "fillstyle": "none", "markeredgewidth": 1.6}
        ax.plot(*places[ringed].T, "o", markersize=area**0.5 + 6, zorder=2.5, **ring)
        ax.plot([], [], "o", markersize=8, label="seed", **ring)
    if colorbar:
        words = "\n".join(
            textwrap.fill(line, _BAR_WIDTH) for line in (meaning if label is None else label).split("\n")
        )
        ax.figure.colorbar(dots, ax=ax, shrink=0.8).set_label(words, **AS_TEXT)
    if named is None:
        named = (
            list(rising) if network.n_nodes <= _MOST_NODES_ALL_NAMED else _riskiest(network, places, rising)
        )
    is_dark = np.asarray(dots.norm(values)) > 0.6
    _write_names(ax, {node: shortened(network.labels[node]) for node in named}, places, is_dark, area)
    ax.set_aspect("equal", adjustable="datalim")
    ax.margins(0.07)
    ax.set_axis_off()
    entitle(ax, [caption(study)], title)
    if entries := ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "upper center", "bbox_to_anchor": (0.5, 0.02), "frameon": False}
        for text in ax.legend(fontsize="small", ncols=min(len(entries), 5), **place).get_texts():
            text.set(**AS_TEXT)
    return ax


def _risks(network: Network, risk: Any) -> tuple[Float[np.ndarray, " nodes"], str]:
    meaning = "Risk"
    if hasattr(risk, "items"):
        risk = network.node_values(risk, default=0.0)
    elif hasattr(risk, "centrality"):
        risk, meaning = risk.centrality, "Centrality"
    elif hasattr(risk, "ts") and np.ndim(risk.prevalence) == 1:
        when, (state, risk) = time_axis(study_of(risk), risk.ts).end, final_risk(risk)
        meaning = f"Chance of being {state} {when}"
    elif hasattr(risk, "probability"):
        risk, meaning = risk.probability, "Chance of starting an outbreak"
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
    longest = max(len(shortened(network.labels[node])) for node in riskiest)
    room = np.ptp(places, axis=0).max() * np.array([0.02 * (longest + 1), 0.04])
    chosen: list[int] = []
    for node in riskiest:
        if not any((np.abs(places[node] - places[other]) < room).all() for other in chosen):
            chosen.append(node)
    return chosen
