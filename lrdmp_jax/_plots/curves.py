"""Curves against time and against β/γ."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from lrdmp_jax._plots.style import axes_or_new, colours_of, finish, legend_label

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._comparison.compare import Comparison
    from lrdmp_jax._simulation import SimulatedThreshold

_MOST_MARKERS = 40
_WIDE_RANGE = 30  # A curve over more than this factor in β gets a logarithmic axis.


def plot_prevalence(results: Any, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the prevalence against time.

    A solution is a line, and a sweep a line for each member. A simulation is dots in a band of two
    standard errors.

    Args:
        results: What `solve`, `sweep`, `simulate`, `solve_exact` or `compare` returned, or a mapping from
            names to any of the first four.
        ax: The axes to draw on; by default, new ones.
    """
    if hasattr(results, "solutions"):
        results = {**results.solutions, "simulation": results.simulation}
    elif not isinstance(results, Mapping):
        results = {"simulation" if hasattr(results, "prevalence_error") else None: results}
    for result in results.values():
        if not hasattr(result, "ts"):
            raise ValueError(
                "plot_prevalence takes the result of solve, sweep, simulate or compare, or a mapping from "
                f"names to results, not {type(result).__name__}."
            )
    ax = axes_or_new(ax)
    for name, colour in colours_of(results, len(ax.lines)).items():
        result = results[name]
        n_times = np.shape(result.ts)[-1]
        ts, curves = np.reshape(result.ts, (-1, n_times))[0], np.reshape(result.prevalence, (-1, n_times))
        if hasattr(result, "prevalence_error"):
            spread = 2 * result.prevalence_error
            ax.fill_between(ts, curves[0] - spread, curves[0] + spread, color=colour, alpha=0.2, linewidth=0)
            dots = math.ceil(n_times / _MOST_MARKERS)
            lines = ax.plot(ts, curves[0], "o:", color=colour, markersize=3.5, linewidth=0.6, markevery=dots)
        else:
            lines = ax.plot(ts, curves.T, color=colour, alpha=max(0.15, len(curves) ** -0.5))
        lines[0].set_label(legend_label(name))
    return finish(ax, "Time", "Prevalence")


def plot_errors(comparison: "Comparison", *, ax: "Axes | None" = None) -> "Axes":
    """Draw each method's L1 error against time, above the simulation's own noise.

    Args:
        comparison: What `compare` returned.
        ax: The axes to draw on; by default, new ones.
    """
    if not hasattr(comparison, "errors_by_time"):
        raise ValueError(f"plot_errors takes the result of compare, not {type(comparison).__name__}.")
    ax, ts = axes_or_new(ax), np.asarray(comparison.simulation.ts)
    for name, colour in colours_of(comparison.solutions).items():
        ax.plot(ts, comparison.errors_by_time[name], color=colour, label=name)
    ax.fill_between(ts, comparison.noise_by_time, color="0.8", linewidth=0, label="simulation's noise")
    return finish(ax, "Time", "L1 error")


def plot_phase_diagram(
    ratios: Float[ArrayLike, " ratios"],
    prevalence: Any,
    *,
    thresholds: Mapping[str, Any] | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the endemic prevalence against β/γ, with the thresholds marked.

    Args:
        ratios: The values of β/γ.
        prevalence: A value for each, or a list or batch of steady states; or a mapping from names to these.
            A `SimulatedThreshold` in the mapping is drawn as dots, at its own values of β/γ.
        thresholds: Numbers, or results of `threshold` or `simulated_threshold`, by name. Each is a dashed
            line, in the colour of the curve of that name.
        ax: The axes to draw on; by default, new ones.
    """
    ratios = np.asarray(ratios, float)
    named = prevalence if isinstance(prevalence, Mapping) else {None: prevalence}
    curves = {name: _prevalences(c, ratios) for name, c in named.items() if not hasattr(c, "betas")}
    marks = _values_of(thresholds)
    ax = axes_or_new(ax)
    colours = colours_of([*named, *marks], len(ax.lines))
    order = np.argsort(ratios)
    for name, curve in named.items():
        look: dict[str, Any] = {"color": colours[name], "label": legend_label(name)}
        if name in curves:
            ax.plot(ratios[order], curves[name][order], **look)
        else:
            shown = curve.betas <= ratios.max()
            ax.plot(curve.betas[shown], curve.prevalence[shown], "o", markersize=3, **look)
    _mark(ax, marks, colours)
    return finish(ax, "β/γ", "Endemic prevalence")


def plot_susceptibility(
    simulated: "SimulatedThreshold", *, thresholds: Mapping[str, Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the simulated χ against β/γ, with its standard errors, its peaks and any predicted thresholds.

    Args:
        simulated: What `simulated_threshold` returned.
        thresholds: Numbers, or results of `threshold`, by name.
        ax: The axes to draw on; by default, new ones.
    """
    if not hasattr(simulated, "susceptibility"):
        raise ValueError(
            f"plot_susceptibility takes the result of simulated_threshold, not {type(simulated).__name__}."
        )
    marks, ax = _values_of(thresholds), axes_or_new(ax)
    curve = simulated.betas, simulated.susceptibility, simulated.susceptibility_error
    ax.errorbar(*curve, fmt="o-", color="0.25", markersize=3, linewidth=0.8)
    for name, value, error, line in [
        ("simulated", simulated.value, simulated.error, "-"),
        ("second peak", simulated.second_peak, simulated.second_peak_error, ":"),
    ]:
        if value is not None and error is not None:
            ax.axvspan(value - error, value + error, color="black", alpha=0.12, linewidth=0)
            ax.axvline(value, color="black", linestyle=line, linewidth=1, label=f"{name}: {value:#.3g}")
    _mark(ax, marks, colours_of(marks))
    if simulated.betas[-1] > _WIDE_RANGE * simulated.betas[0]:
        ax.set_xscale("log")
    return finish(ax, "β/γ", "Susceptibility χ")


def _prevalences(curve: Any, ratios: Float[np.ndarray, " ratios"]) -> Float[np.ndarray, " ratios"]:
    if isinstance(curve, list | tuple):
        curve = [getattr(state, "prevalence", state) for state in curve]
    values = np.asarray(getattr(curve, "prevalence", curve), float)
    if ratios.ndim != 1 or values.shape != ratios.shape:
        raise ValueError(
            f"Each ratio needs one prevalence, but their shapes are {ratios.shape} and {values.shape}."
        )
    return values


def _values_of(thresholds: Mapping[str, Any] | None) -> dict[str, float]:
    if not isinstance(thresholds, Mapping | None):
        raise ValueError("thresholds must map names to values, as in {'lrdmp2': threshold(graph)}.")
    return {name: float(t.value if hasattr(t, "value") else t) for name, t in (thresholds or {}).items()}


def _mark(ax: "Axes", thresholds: Mapping[str, float], colours: Mapping[Any, str]) -> None:
    for name, value in thresholds.items():
        look: dict[str, Any] = {"color": colours[name], "linestyle": "--", "linewidth": 1.2}
        if math.isfinite(value):
            ax.axvline(value, label=legend_label(f"{name} threshold: {value:#.3g}"), **look)
        else:
            ax.plot([], [], label=legend_label(f"{name}: no threshold"), **look)
