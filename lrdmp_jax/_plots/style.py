"""What all the pictures share: a colour for each method, and names that are never read as mathematics."""

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = {
    "simulation": "#000000",
    "qmf": "#E69F00",
    "rdmp": "#56B4E9",
    "lrdmp1": "#009E73",
    "lrdmp2": "#D55E00",
    "lrdmp3": "#A50F15",
    "pair": "#0072B2",
    "triplet": "#CC79A7",
    "finite_size": "#7B3294",
    "birth_death": "#8C510A",
}
_OTHER_COLOURS = ("#332288", "#117733", "#AA4499", "#999933", "#44AA99", "#882255", "#777777", "#CC6677")

# A longer legend would cover the curves, so it goes beside them.
_MOST_ENTRIES_INSIDE = 8
_LONGEST_NAME = 24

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


def palette(n_colours: int) -> list[Any]:
    """Colours for things that have no order, such as groups."""
    from matplotlib import colormaps

    if n_colours <= len(_OTHER_COLOURS):
        return list(_OTHER_COLOURS[:n_colours])
    return list(colormaps["turbo"](np.linspace(0.03, 0.97, n_colours)))


def finish(ax: "Axes", xlabel: str, ylabel: str, legend_title: str | None = None) -> "Axes":
    """Name the axes, start the values at 0, and give a legend to whatever has a name."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    for label in (ax.xaxis.label, ax.yaxis.label):
        label.set(**AS_TEXT)
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_yscale() == "linear":
        ax.update_datalim([(0, 0)], updatex=False)
        ax.autoscale_view()
    if entries := ax.get_legend_handles_labels()[0]:
        look: dict[str, Any] = {"fontsize": "small", "title_fontsize": "small", "edgecolor": "none"}
        if len(entries) > _MOST_ENTRIES_INSIDE:
            look |= {"loc": "upper left", "bbox_to_anchor": (1, 1), "ncols": 1 + len(entries) // 20}
        legend = ax.legend(title=legend_title, framealpha=0.9, **look)
        for text in [*legend.get_texts(), legend.get_title()]:
            text.set(**AS_TEXT)
    return ax


def legend_label(name: Any) -> str | None:
    """matplotlib hides a label that begins with an underscore, so such a one gets a space before it."""
    if name is None:
        return None
    return f" {drawable(name)}" if str(name).startswith("_") else drawable(name)


def drawable(text: Any) -> str:
    """Control characters have no glyph, and would make an SVG file invalid, so they become spaces."""
    return "".join(character if character.isprintable() else " " for character in str(text))


def shortened(label: Any) -> str:
    text = drawable(label)
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 1]}…"
