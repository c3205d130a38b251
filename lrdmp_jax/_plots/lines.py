"""How to tell apart the lines of one result: its groups of nodes, or the members of a sweep."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._plots.style import AS_TEXT, legend_label, palette, shortened
from lrdmp_jax._plots.titles import symbol
from lrdmp_jax._results.members import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

DASHES = ("-", "--", ":", "-.")
_MOST_MEMBERS_NAMED = 12
_RANKS = ("highest mean", "second", "third", "lowest")
_HIGHEST_NAMED = len(_RANKS) - 1


def label_members(
    ax: "Axes", lines: Sequence["Line2D"], members: Sequence[Axis], heights: Float[np.ndarray, " members"]
) -> None:
    """Name each member of a small sweep. A large one gets a colour bar, or names for its extremes."""
    from matplotlib import colormaps

    positions = np.indices([axis.size for axis in members]).reshape(len(members), -1)
    varied = {
        name: values[at]
        for axis, at in zip(members, positions, strict=True)
        for name, values in axis.varied.items()
    }
    names = [
        ", ".join(_setting(name, values[k]) for name, values in varied.items()) for k in range(len(lines))
    ]
    rates = [name for name, values in varied.items() if name != "start" and len(np.unique(values)) > 1]
    if len(lines) <= _MOST_MEMBERS_NAMED:
        colours, dashes = palette(len(lines)), np.zeros(len(lines), int)
        if len(members) == 2 and min(axis.size for axis in members) > 1:
            shorter = int(members[1].size <= members[0].size)
            few = palette(members[1 - shorter].size)
            colours, dashes = [few[at] for at in positions[1 - shorter]], positions[shorter]
        if len(varied) == len(rates) == 1:
            ranks = np.argsort(np.argsort(varied[rates[0]]))
            colours = list(colormaps["viridis"](0.9 * ranks / (len(lines) - 1)))
        for line, colour, dash, name in zip(lines, colours, dashes, names, strict=True):
            line.set(color=colour, linestyle=DASHES[dash], alpha=1, label=legend_label(name))
    elif rates:
        _colour_by_rate(ax, lines, {name: varied[name] for name in rates})
    else:
        falling = np.argsort(-heights, kind="stable")[: np.isfinite(heights).sum()]
        named = [*falling[:_HIGHEST_NAMED], *falling[_HIGHEST_NAMED:][-1:]]
        for line in lines:
            line.set(color="0.75", alpha=1, linewidth=0.7)
        for at, colour, rank in zip(named, palette(len(named)), _RANKS, strict=False):
            lines[at].set(color=colour, linewidth=1.6, zorder=3)
            # A legend follows the order of drawing, and these should stand in order of rank.
            ax.plot([], [], color=colour, linewidth=1.6, label=f"{rank}: {names[at]}")
        ax.plot([], [], color="0.75", linewidth=0.7, label=f"{len(lines) - len(named):,} others")


def _colour_by_rate(ax: "Axes", lines: Sequence["Line2D"], rates: dict[str, np.ndarray]) -> None:
    """The rate with most values gives the colour, and the next the dashes if it has few enough."""
    from matplotlib import cm, colors

    coloured, *others = sorted(rates, key=lambda name: -len(np.unique(rates[name])))
    values = rates[coloured]
    norm = colors.LogNorm if is_geometric(np.unique(values)) else colors.Normalize
    scale = cm.ScalarMappable(norm(np.nanmin(values), np.nanmax(values)), "viridis")
    ax.figure.colorbar(scale, ax=ax).set_label(symbol(coloured), **AS_TEXT)
    for line, colour in zip(lines, scale.to_rgba(values), strict=True):
        line.set(color=colour, alpha=0.9, linewidth=1)
    if others and len(levels := np.unique(rates[others[0]])) <= len(DASHES):
        for level, dashes in zip(levels, DASHES, strict=False):
            for at in np.flatnonzero(rates[others[0]] == level).tolist():
                lines[at].set(linestyle=dashes)
            ax.plot([], [], color="0.3", linestyle=dashes, label=_setting(others[0], level))


def is_geometric(rising: Float[np.ndarray, " values"]) -> bool:
    """Whether values are spaced more evenly on a logarithmic axis, and span at least a factor of ten."""
    if len(rising) < 3 or not 0 < 10 * rising[0] <= rising[-1]:
        return False
    steps, log_steps = np.diff(rising), np.diff(np.log(rising))
    return bool(log_steps.std() / log_steps.mean() < steps.std() / steps.mean())


def _setting(name: str, value: Any) -> str:
    if name != "start":
        return f"{symbol(name)} = {value:.4g}"
    return f"p0 = {value:.3g}" if isinstance(value, np.floating) else f"from {shortened(value)}"
