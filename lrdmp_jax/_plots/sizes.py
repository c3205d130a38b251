"""The distribution of outbreak sizes."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from lrdmp_jax._plots.style import axes_or_new, colours_of, finish, legend_label
from lrdmp_jax._plots.titles import caption, entitle
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 60
# Outbreaks that die at once fill the first bar. If it is this much taller than the typical one, a linear
# axis would hide the large outbreaks, which matter most.
_TOWERING = 30


def plot_outbreak_sizes(
    outbreaks: Any, *, log: bool | None = None, title: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the share of runs that reached each number of nodes, with the mean marked.

    Args:
        outbreaks: What `sample_outbreaks` returned, or a mapping from names to such results.
        log: Whether the shares have a logarithmic axis. By default, if one bar would dwarf the others.
        title: By default it names the model, the rates and the start.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> runs = lr.sample_outbreaks("karate", lr.SIR(0.5, 1.0), {0: 1.0}, until=30.0, runs=200)
        >>> lr.plot_outbreak_sizes(runs).get_xlabel()
        'Nodes ever infected'
    """
    named = outbreaks if isinstance(outbreaks, Mapping) and outbreaks else {None: outbreaks}
    for result in named.values():
        if not hasattr(result, "sizes") or np.ndim(result.sizes) != 1:
            raise ValueError(
                "plot_outbreak_sizes takes the result of sample_outbreaks, or a mapping from names to such "
                f"results, not {type(result).__name__}."
            )
    sizes = {name: np.asarray(result.sizes) for name, result in named.items()}
    least, most = min(s.min() for s in sizes.values()), max(s.max() for s in sizes.values())
    # Bars of a whole width each hold as many possible sizes. Other widths would give a false comb.
    width = math.ceil((most - least + 1) / _MOST_BARS)
    borders = np.arange(least, most + width + 1, width) - 0.5
    shares = {name: np.histogram(values, borders)[0] / len(values) for name, values in sizes.items()}

    ax = axes_or_new(ax)
    for name, colour in colours_of(named, len(ax.lines)).items():
        ax.stairs(shares[name], borders, fill=True, color=colour, alpha=0.75 / len(named), linewidth=0)
        ax.stairs(shares[name], borders, color=colour)
        words = f"mean of {len(sizes[name]):,} runs: {sizes[name].mean():,.1f}"
        label = legend_label(words if name is None else f"{name}, {words}")
        ax.axvline(sizes[name].mean(), color=colour, linestyle="--", linewidth=1.2, label=label)
    if log is None:
        log = any(bars.max() > _TOWERING * np.median(bars[bars > 0]) for bars in shares.values())
    ax.set_yscale("log" if log else "linear")
    ax.locator_params(axis="x", integer=True)
    entitle(ax, [caption(study_of(result)) for result in named.values()], title)
    return finish(
        ax, "Nodes ever infected", "Share of runs" + (f", in bars of {width:,}" if width > 1 else "")
    )
