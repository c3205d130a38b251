"""One outcome of a sweep, over two of its rates."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._plots.clock import time_axis
from lrdmp_jax._plots.lines import is_geometric
from lrdmp_jax._plots.style import AS_TEXT, axes_or_new
from lrdmp_jax._plots.titles import caption, entitle, symbol
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._results.members import Axis, member_axes
from lrdmp_jax._results.outcomes import burns_out, ever_infected
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_TICKS = 8


def plot_heat_map(
    swept: Any,
    value: Any = None,
    *,
    x: str | None = None,
    y: str | None = None,
    label: str | None = None,
    title: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw an outcome of a sweep as colours, over two rates. A member that failed is grey.

    Args:
        swept: What `sweep` returned, for a `grid` of two rates. Any other axis is averaged over.
        value: `"prevalence"` or a compartment's name, at the last time; `"peak"`, the highest prevalence;
            `"infections"`, the total incidence; or an array with a number for each member. By default, the
            share ever infected if immunity lasts, and otherwise the last prevalence.
        x: The rate to draw across; by default the first.
        y: The rate to draw upwards; by default the second.
        label: The words beside the colour bar.
        title: By default it names the model, its other rates, the start and the method.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> grid = {"beta": [0.05, 0.1, 0.2], "gamma": [0.1, 0.5]}
        >>> swept = lr.sweep("karate", lr.SIS(0.1, 0.05), 0.2, [0, 5], grid=grid, chance=False)
        >>> ax = lr.plot_heat_map(swept)
        >>> ax.get_xlabel(), ax.get_ylabel()
        ('β', 'γ')
    """
    from matplotlib import colormaps

    study, shape = study_of(swept), getattr(swept, "_member_shape", ())
    members = member_axes(study, shape, getattr(swept, "labels", None))
    (x, across), (y, upwards) = _two_rates(members, x, y)
    outcomes, meaning = _outcomes(swept, value, shape)
    outcomes = np.moveaxis(outcomes, (upwards, across), (0, 1)).reshape(shape[upwards], shape[across], -1)
    if outcomes.shape[-1] > 1:
        meaning += f", mean of {outcomes.shape[-1]:,} members"
    xs, columns = np.unique(members[across].varied[x], return_index=True)
    ys, rows = np.unique(members[upwards].varied[y], return_index=True)
    cells = outcomes.mean(axis=-1)[np.ix_(rows, columns)][np.ix_(np.isfinite(ys), np.isfinite(xs))]
    xs, ys = xs[np.isfinite(xs)], ys[np.isfinite(ys)]

    ax = axes_or_new(ax)
    known = cells[np.isfinite(cells)]
    scale: dict[str, Any] = {
        "vmin": known.min(initial=0),
        "vmax": known.max(initial=0) or float(not known.any()),
    }
    colours = colormaps["YlOrRd"].with_extremes(bad="0.7")
    mesh = ax.pcolormesh(_borders(xs), _borders(ys), cells, cmap=colours, rasterized=True, **scale)
    ax.figure.colorbar(mesh, ax=ax).set_label(meaning if label is None else label, **AS_TEXT)
    ax.set(xscale="log" if is_geometric(xs) else "linear", yscale="log" if is_geometric(ys) else "linear")
    for axis, name, values in [(ax.xaxis, x, xs), (ax.yaxis, y, ys)]:
        axis.set_label_text(symbol(name), **AS_TEXT)
        if len(values) <= _MOST_TICKS:
            axis.set_ticks(values, [f"{tick:.3g}" for tick in values])
            axis.set_ticks([], minor=True)
    entitle(ax, [caption(study)], title)
    return ax


def _two_rates(members: list[Axis], x: str | None, y: str | None) -> list[tuple[str, int]]:
    """The rates to draw across and upwards, each with its axis in the result."""
    axis_of = {name: at for at, axis in enumerate(members) for name in axis.varied if name != "start"}
    if len(set(axis_of.values())) < 2:
        raise ValueError(
            "plot_heat_map takes a sweep over two rates, made outside jit, as from "
            "sweep(..., grid={'beta': [0.1, 0.2], 'gamma': [0.5, 1.0]})."
        )
    for name in filter(None, (x, y)):
        check_choice("swept rate", name, axis_of)
    x = x or next(name for name in axis_of if y is None or axis_of[name] != axis_of[y])
    y = y or next(name for name in axis_of if axis_of[name] != axis_of[x])
    if axis_of[x] == axis_of[y]:
        raise ValueError(
            f"{x} and {y} change together in this sweep: choose two different rates of its grid."
        )
    return [(x, axis_of[x]), (y, axis_of[y])]


def _outcomes(swept: Any, value: Any, shape: tuple[int, ...]) -> tuple[Float[np.ndarray, "..."], str]:
    study = study_of(swept)
    end = time_axis(study, swept.ts).end
    if value is None:
        if (reached := ever_infected(swept)) is not None:
            return reached[..., -1, :].mean(axis=-1), f"Share infected by {end}"
        value = "peak" if burns_out(study.model) else "prevalence"
    if not isinstance(value, str):
        if np.shape(value) != shape:
            raise ValueError(
                f"value has shape {np.shape(value)}, but the sweep's members have shape {shape}."
            )
        return np.asarray(value, float), ""
    check_choice("value", value, ["prevalence", "peak", "infections", *swept.compartments])
    if value == "prevalence":
        return np.asarray(swept.prevalence)[..., -1], f"Prevalence at {end}"
    if value == "peak":
        return np.max(np.asarray(swept.prevalence), axis=-1), "Peak prevalence"
    if value == "infections":
        return np.sum(np.asarray(swept.total_incidence), axis=-1), f"New infections by {end}"
    return np.asarray(swept[value])[..., -1, :].mean(axis=-1), f"Share in {value} at {end}"


def _borders(centres: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " borders"]:
    """The cells' borders, halfway between their centres on the axis that they are drawn on."""
    if is_geometric(centres):
        return np.exp(_halfway(np.log(centres)))
    return _halfway(centres) if len(centres) > 1 else centres + np.array([-0.5, 0.5]) * (centres[0] or 1)


def _halfway(centres: Float[np.ndarray, " cells"]) -> Float[np.ndarray, " borders"]:
    extended = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    return (extended[1:] + extended[:-1]) / 2
