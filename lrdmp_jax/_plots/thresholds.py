"""Curves against β/γ."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from lrdmp_jax._plots.style import axes_or_new, colours_of, finish, legend_label
from lrdmp_jax._plots.titles import entitle, model_name
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._simulation import SimulatedThreshold

_WIDE_RANGE = 30  # A curve over more than this factor in β gets a logarithmic axis.


def plot_phase_diagram(
    ratios: Float[ArrayLike, " ratios"],
    prevalence: Any,
    *,
    thresholds: Mapping[str, Any] | None = None,
    title: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the endemic prevalence against β/γ, with the thresholds marked.

    Args:
        ratios: The values of β/γ.
        prevalence: A value for each, or a list or batch of steady states; or a mapping from names to these.
            A `SimulatedThreshold` in the mapping is drawn as dots, at its own values of β/γ.
        thresholds: Numbers, or results of `threshold` or `simulated_threshold`, by name. Each is a dashed
            line, in the colour of the curve of that name.
        title: By default it names the model, if the steady states or thresholds know it.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> ratios = np.linspace(0, 0.6, 7)
        >>> states = [lr.steady_state("karate", lr.SIS(ratio, 1.0), "qmf") for ratio in ratios]
        >>> lr.plot_phase_diagram(ratios, states).get_title()
        'The endemic state of SIS\\nby qmf'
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
    states = [c[0] if isinstance(c, list | tuple) and c else c for c in named.values()]
    studies = [study_of(result) for result in [*states, *(thresholds or {}).values()]]
    models = {model_name(study.model) for study in studies if study.model is not None}
    heading = f"The endemic state of {models.pop()}" if len(models) == 1 else "The endemic state"
    entitle(ax, [[heading, studies[0].manner() if len(named) == 1 else ""]], title)
    return finish(ax, "β/γ", "Endemic prevalence")


def plot_susceptibility(
    simulated: "SimulatedThreshold", *, thresholds: Mapping[str, Any] | None = None, ax: "Axes | None" = None
) -> "Axes":
    """Draw the simulated χ against β/γ, with its standard errors, its peaks and any predicted thresholds.

    Args:
        simulated: What `simulated_threshold` returned.
        thresholds: Numbers, or results of `threshold`, by name.
        ax: The axes to draw on; by default, new ones.

    Returns:
        The axes.

    Examples:
        >>> simulated = lr.simulated_threshold("karate", effort=0.05)
        >>> lr.plot_susceptibility(simulated, thresholds={"qmf": 0.149}).get_ylabel()
        'Susceptibility χ'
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
    entitle(ax, [["The threshold of SIS, simulated"]])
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
