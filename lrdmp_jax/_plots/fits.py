"""A fit beside the observations that it was made from."""

from typing import TYPE_CHECKING

import numpy as np

from lrdmp_jax._fitting import Fit
from lrdmp_jax._plots.clock import time_axis
from lrdmp_jax._plots.style import axes_or_new, finish, legend_label, palette
from lrdmp_jax._plots.titles import caption, entitle
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more groups than this the curves would hide each other, so their total is drawn.
_MOST_GROUPS = 6


def plot_fit(found: Fit, *, title: str | None = None, ax: "Axes | None" = None) -> "Axes":
    """Draw the observations as dots, and the fitted model's predictions as a line.

    Cases are drawn in the middle of their interval. Those of up to six groups are drawn as running totals,
    since small counts would hide each other. Node states are averaged over the nodes observed at each time.

    Args:
        found: What `fit` returned.
        title: By default it names the model, the fitted rates, the start and the method.
        ax: The axes to draw on. By default, those of a new figure.

    Returns:
        The axes.

    Examples:
        >>> found = lr.fit("karate", lr.SIR(0.1, 0.5), {0: 1}, range(6), lr.Cases([3, 5, 6, 4, 2]), runs=0)
        >>> lr.plot_fit(found).get_ylabel()
        'New cases'
    """
    if not isinstance(found, Fit) or found.ts is None or found.observed is None:
        raise ValueError(f"plot_fit draws what fit returns, not {found!r:.60}.")
    ax, study, groups = axes_or_new(ax), study_of(found), found._groups
    axis = time_axis(study, found.ts)
    counted = len(found.observed) < len(found.ts)
    times = axis.values[:-1] + (axis.values[1:] - axis.values[:-1]) / 2 if counted else axis.values
    observed, predicted = found.observed, found.predicted
    meaning = "New cases" if counted else "Prevalence"

    if groups is not None and len(groups.names) <= _MOST_GROUPS:
        gaps, times, meaning = np.isnan(observed), axis.values[1:], "Cases so far"
        observed, predicted = (np.where(gaps, 0, values).cumsum(0) for values in (observed, predicted))
        observed[gaps] = np.nan
        for at, (name, colour) in enumerate(zip(groups.names, palette(len(groups.names)), strict=True)):
            ax.plot(times, predicted[:, at], color=colour, label=legend_label(name))
            ax.plot(times, observed[:, at], "o", color=colour, markersize=3.5)
        legend_title = f"{', '.join(groups.keys)} (dots are observed)"
    else:
        if observed.ndim > 1:
            meaning = meaning if counted else "Share of the observed nodes infected"
            combine = np.ma.sum if counted else np.ma.mean
            observed, predicted = (
                combine(np.ma.array(values, mask=np.isnan(observed)), 1) for values in (observed, predicted)
            )
        ax.plot(times, predicted, label="fitted")
        ax.plot(times, observed, "o", color="black", markersize=3.5, label="observed")
        legend_title = None
    entitle(ax, [caption(study)], title)
    axis.mark(ax)
    return finish(ax, axis.label, meaning, legend_title)
