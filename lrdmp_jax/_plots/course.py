"""Curves against time."""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._plots.clock import TimeAxis, plain_axis, time_axis
from lrdmp_jax._plots.lines import DASHES, label_members
from lrdmp_jax._plots.style import axes_or_new, colours_of, finish, legend_label, palette
from lrdmp_jax._plots.titles import caption, entitle
from lrdmp_jax._results.groups import Grouping, grouping
from lrdmp_jax._results.members import member_axes
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._comparison.compare import Comparison

# Gives a result's values at each time: with a last axis for the groups, if there are any.
Measure = Callable[[Any, Grouping | None], Float[np.ndarray, "... times"]]

_MOST_MARKERS = 40
MOST_GROUPS = 40


def plot_prevalence(
    results: Any,
    *,
    by: Any = None,
    compartment: str | None = None,
    title: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the prevalence against time.

    A solution is a line, and a sweep a labelled line for each member. A simulation is dots in a band of
    two standard errors.

    Args:
        results: What `solve`, `sweep`, `simulate`, `solve_exact` or `compare` returned, or a mapping from
            names to any of the first four.
        by: Draw a line for each group of nodes: a node attribute, or anything else that `to_frame` takes.
        compartment: Draw the share of nodes in this compartment, such as `"R"`.
        title: By default it names the model, the rates, the start and the method.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> runs = lr.simulate("karate", lr.SIS(0.1, 0.05), {0: 1.0}, [0, 5, 10], runs=100)
        >>> print(lr.plot_prevalence(runs, by="club").get_title())
        SIS, β = 0.1, γ = 0.05
        from node 0, simulated
    """

    def shares(result: Any, groups: Grouping | None) -> Float[np.ndarray, "... times"]:
        if groups is None and compartment is None:
            return np.asarray(result.prevalence)
        values = np.asarray(result.infected if compartment is None else result[compartment])
        return values.mean(axis=-1) if groups is None else groups.means(values)

    label = "Prevalence" if compartment is None else f"Share in {compartment}"
    named = _by_name(results, "plot_prevalence")
    return _draw(named, shares, label, by, title, ax, with_bands=by is None and compartment is None)


def plot_incidence(
    results: Any, *, by: Any = None, title: str | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the number of new infections in each interval, as steps.

    Where intervals differ in length, each count is scaled to the usual length, so that a short interval
    does not look like a lull.

    Args:
        results: As in `plot_prevalence`, made with `incidence=True`.
        by: Draw a line for each group of nodes, as in `plot_prevalence`.
        title: By default it names the model, the rates, the start and the method.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> model = lr.SIR(0.3, 0.2, time_unit="day")
        >>> runs = lr.simulate("karate", model, {0: 1.0}, np.arange(15), runs=100, incidence=True)
        >>> lr.plot_incidence(runs, by="club").get_ylabel()
        'New infections per day'
    """
    named = _by_name(results, "plot_incidence")
    first = next(iter(named.values()))
    lengths = np.diff(plain_axis(first.ts).values)
    if not lengths.any():
        raise ValueError("Incidence is counted between times, so ts needs a time after the start.")
    usual = np.sort(lengths[lengths > 0])[np.count_nonzero(lengths) // 2]

    def counts(result: Any, groups: Grouping | None) -> Float[np.ndarray, "... times"]:
        totals, own = np.asarray(result.total_incidence), np.diff(plain_axis(result.ts).values)
        values = totals if groups is None else groups.sums(result.incidence).T
        values = values * np.divide(usual, own, out=np.zeros_like(own), where=own > 0)
        # Each step reaches back from the end of its interval, so the first time repeats the first count.
        values = np.concatenate([values[..., :1], values], axis=-1)
        return values if groups is None else values.T

    interval = time_axis(study_of(first), first.ts).span(usual / lengths.sum())
    return _draw(named, counts, f"New infections per {interval}", by, title, ax, drawstyle="steps-pre")


def plot_errors(comparison: "Comparison", *, ax: "Axes | None" = None) -> "Axes":
    """Draw each method's L1 error against time, above the simulation's own noise.

    Args:
        comparison: What `compare` returned.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> comparison = lr.compare("karate", lr.SIS(0.1, 0.05), 0.2, [0, 5], methods=["lrdmp2"], runs=100)
        >>> lr.plot_errors(comparison).get_ylabel()
        'L1 error'
    """
    if not hasattr(comparison, "errors_by_time"):
        raise ValueError(f"plot_errors takes the result of compare, not {type(comparison).__name__}.")
    study = study_of(comparison.simulation)
    ax, times = axes_or_new(ax), time_axis(study, comparison.simulation.ts)
    for name, colour in colours_of(comparison.solutions).items():
        ax.plot(times.values, comparison.errors_by_time[name], color=colour, label=name)
    ax.fill_between(
        times.values, comparison.noise_by_time, color="0.8", linewidth=0, label="simulation's noise"
    )
    times.mark(ax)
    entitle(ax, [caption(study)[:2]])
    return finish(ax, times.label, "L1 error")


def _by_name(results: Any, function: str) -> Mapping[Any, Any]:
    if hasattr(results, "solutions"):
        results = {**results.solutions, "simulation": results.simulation}
    elif not isinstance(results, Mapping) or not results:
        results = {"simulation" if hasattr(results, "prevalence_error") else None: results}
    for result in results.values():
        if not hasattr(result, "ts"):
            raise ValueError(
                f"{function} takes the result of solve, sweep, simulate or compare, or a mapping from "
                f"names to results, not {type(result).__name__}."
            )
    return results


def _draw(
    results: Mapping[Any, Any],
    measure: Measure,
    label: str,
    by: Any,
    title: str | None,
    ax: "Axes | None",
    with_bands: bool = False,
    **look: Any,
) -> "Axes":
    studies = [study_of(result) for result in results.values()]
    groups = None if by is None else _groups(results, by)
    curves = {name: measure(result, groups) for name, result in results.items()}
    clocks = _common_clock(results)
    ax = axes_or_new(ax)
    colours, dashes = colours_of(results, len(ax.lines)), itertools.cycle(DASHES)
    for (name, result), study, times in zip(results.items(), studies, clocks, strict=True):
        style, n_times = dict(look), len(times.values)
        if hasattr(result, "prevalence_error") and not look:
            style |= {"marker": "o", "linestyle": ":", "markersize": 3.5, "linewidth": 0.6}
            style["markevery"] = math.ceil(n_times / _MOST_MARKERS)
        if groups is not None:
            style = {"linestyle": next(dashes)} | style
            lines = ax.plot(times.values, curves[name], **style)
            for line, colour, group in zip(lines, palette(len(lines)), groups.names, strict=True):
                line.set(color=colour, label=legend_label(group if times is clocks[0] else None))
            if len(results) > 1:
                ax.plot([], [], color="0.3", label=legend_label(name), **style)
            continue
        if with_bands and hasattr(result, "prevalence_error"):
            band = curves[name] - 2 * result.prevalence_error, curves[name] + 2 * result.prevalence_error
            ax.fill_between(times.values, *band, color=colours[name], alpha=0.2, linewidth=0)
        rows = curves[name].reshape(-1, n_times)
        lines = ax.plot(
            times.values, rows.T, color=colours[name], alpha=max(0.15, len(rows) ** -0.5), **style
        )
        lines[0].set_label(legend_label(name))
        members = member_axes(study, curves[name].shape[:-1], getattr(result, "labels", None))
        if len(results) == 1 and any(axis.varied for axis in members):
            lines[0].set_label(None)
            label_members(ax, lines, members, rows.mean(axis=1))
    clocks[0].mark(ax)
    entitle(ax, [caption(study) for study in studies], title)
    return finish(ax, clocks[0].label, label, groups and legend_label(", ".join(groups.keys) or None))


def _groups(results: Mapping[Any, Any], by: Any) -> Grouping:
    if any(np.ndim(result.prevalence) > 1 for result in results.values()):
        raise ValueError("A line for each member and group could not be read: leave by out, or use to_frame.")
    sizes = {result.infected.shape[-1] for result in results.values()}
    networks = [network for result in results.values() if (network := study_of(result).network) is not None]
    if len(sizes) > 1 or any(network.labels != networks[0].labels for network in networks):
        raise ValueError("These results have different nodes, so they share no groups: draw each by itself.")
    groups = grouping(by, networks[0] if networks else None, sizes.pop())
    if len(groups.sizes) > MOST_GROUPS:
        raise ValueError(
            f"There are {len(groups.sizes):,} groups, too many to tell apart: give by a coarser group for "
            "each node, such as a band of ages, or use to_frame."
        )
    return groups


def _common_clock(results: Mapping[Any, Any]) -> list[TimeAxis]:
    """Each result's times. If they would be drawn in different units, all stay plain numbers."""
    clocks = [time_axis(study_of(result), result.ts) for result in results.values()]
    if len({clock.label for clock in clocks}) == 1:
        return clocks
    return [plain_axis(result.ts) for result in results.values()]
