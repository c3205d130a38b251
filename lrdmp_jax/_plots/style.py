"""What all the pictures share: a colour for each method, and names that are never read as mathematics."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "simulation": "#000000",
    "qmf": "#E69F00",
    "rdmp": "#56B4E9",
    "lrdmp1": "#009E73",
    "lrdmp2": "#D55E00",
    "pair": "#0072B2",
    "triplet": "#CC79A7",
    "finite_size": "#7B3294",
    "birth_death": "#8C510A",
}
_OTHER_COLOURS = ("#332288", "#117733", "#AA4499", "#999933", "#44AA99", "#882255", "#777777", "#CC6677")

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}


def axes_or_new(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def colours_of(names: Iterable[Any], n_drawn: int = 0) -> dict[Any, str]:
    """A method has the same colour in every picture. Other names take turns, after `n_drawn` earlier ones."""
    others = itertools.islice(itertools.cycle(_OTHER_COLOURS), n_drawn, None)
    return {name: _COLOURS.get(name) or next(others) for name in dict.fromkeys(names)}


def finish(ax: "Axes", xlabel: str, ylabel: str) -> "Axes":
    """Name the axes, start the values at 0, and give a legend to whatever has a name."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    if ax.get_legend_handles_labels()[0]:
        for text in ax.legend(fontsize="small", framealpha=0.9, edgecolor="none").get_texts():
            text.set(**AS_TEXT)
    return ax


def legend_label(name: Any) -> str | None:
    """matplotlib hides a label that begins with an underscore, so such a one gets a space before it."""
    if name is None:
        return None
    return f" {name}" if str(name).startswith("_") else str(name)
