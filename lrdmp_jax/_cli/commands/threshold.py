"""`lrdmp threshold`."""

import math
import warnings
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import numpy as np

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.epidemic import USUAL_RATES, Disease, method_option, model_option
from lrdmp_jax._cli.groups import check_positive, listed
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Panel, Report, frame
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import AccuracyWarning

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._models import Model
    from lrdmp_jax._thresholds.result import Threshold

MEANINGS = {
    "qmf": "adjacency matrix: a bound, below which every epidemic dies",
    "rdmp": "non-backtracking matrix: no echo along an edge",
    "lrdmp1": "the same matrix as rdmp",
    "lrdmp2": "triangular non-backtracking: nor around a triangle",
    "lrdmp3": "nor around a loop of four",
    "pair": "pair approximation: allows for correlation and immunity",
    "finite_size": "pair, corrected for size: estimates the simulated threshold",
    "birth_death": "a slower, closer estimate of the simulated threshold",
}
_ALWAYS_SHOWN = ("qmf", "rdmp", "lrdmp2")
_FOR_PLAIN_SIS = ("finite_size",)


def threshold(
    reading: Reading,
    *,
    method: Annotated[
        list[str] | None,
        method_option(
            metavar="NAME",
            help=f"Any of {', '.join(MEANINGS)}. Repeat for more.",
            show_default=f"{', '.join(_ALWAYS_SHOWN)}, and finite_size or pair",
        ),
    ] = None,
    closure: Annotated[
        str, method_option(metavar="NAME", help="How lrdmp2 closes 4-cliques: mean, random or min.")
    ] = "mean",
    seed: Annotated[int, method_option(metavar="N", help="For the random closure, and birth_death.")] = 0,
    beta: Annotated[
        float | None, model_option(metavar="RATE", help="Also say if this rate is above each threshold.")
    ] = None,
    disease: Disease,
) -> Report:
    """Find the beta/gamma above which an infection persists.

    Examples:

      lrdmp threshold karate
      lrdmp threshold ward.csv --method lrdmp2 --weights --json
      lrdmp threshold ward.csv --model SIR
    """
    from lrdmp_jax._thresholds.choice import choose_threshold

    network = reading.read(uses_links=disease.weights)
    model = model_at_ratio_one(disease, network, reading.directed)
    ratio = None if beta is None else disease.rates(beta)["beta"] / recovery_rate(disease)
    methods = listed(method) or usual_methods(disease, reading, model)
    results = thresholds_of(reading, network, model, methods, closure, seed)
    main = methods[0] if len(methods) == 1 else None if method else choose_threshold(None, model).name
    values = {name: float(result.value) for name, result in results.items()}

    entries: dict[str, dict[str, Any]] = {
        name: {"value": values[name], "eigenvalue": float(r.eigenvalue), "mode_size": float(r.mode_size)}
        | ({} if ratio is None else {"above": ratio > values[name]})
        for name, r in results.items()
    }
    facts = reading.facts(network) | {"model": disease.model, "closure": closure, "thresholds": entries}
    if main is not None:
        facts |= {"method": main, **entries[main]}
    if len(methods) == 1:
        facts |= {"labels": network.labels, "centrality": results[methods[0]].centrality}

    plots: list[Panel] = [lambda axes: _draw_bars(values, axes)]
    if finite := [name for name in methods if math.isfinite(values[name])]:
        centrality = np.asarray(results[finite[-1]].centrality)
        plots.append(summaries.network_panel(network, f"Risk at the threshold ({finite[-1]})", centrality))
    return Report(
        facts,
        [reading.title(network), *_explained(values, ratio), advice_on_immunity(model, methods)],
        lambda: frame([{"method": name, **entry} for name, entry in entries.items()]),
        plots,
        cautions_on(network, model, methods, unasked=() if method else methods),
    )


def cautions_on(
    network: Network, model: "Model", methods: Sequence[str], unasked: Collection[str]
) -> list[str]:
    """The network's cautions for this model, and those of the methods that the user asked for."""
    from lrdmp_jax._methods.choice import BUILT_IN

    asked = [BUILT_IN[name]() for name in methods if name in BUILT_IN and name not in unasked]
    return summaries.cautions_of(_Findings(network, model, [c for m in asked for c in m.cautions(model)]))


class _Findings(NamedTuple):
    network: Network
    model: "Model"
    of_methods: list[str]

    @property
    def cautions(self) -> list[str]:
        from lrdmp_jax._diagnosis.diagnose import network_cautions
        from lrdmp_jax._models.immunity import course_of

        course = course_of(self.model)
        found = network_cautions(lr.diagnose(self.network), course) if course.reinfects else {}
        return [*self.of_methods, *found.values()]


def advice_on_immunity(model: "Model", methods: Sequence[str]) -> str:
    """Which of the methods that are shown side by side should be believed."""
    from lrdmp_jax._methods.choice import BUILT_IN
    from lrdmp_jax._models.immunity import has_immunity

    right = [name for name in methods if name in BUILT_IN and BUILT_IN[name].transmits_once]
    if not has_immunity(model) or len(right) in (0, len(methods)):
        return ""
    return f"This model has immunity, so go by {' and '.join(right)}: the others ignore it."


def without_accuracy_warnings() -> "warnings.catch_warnings[None]":
    """A report states its cautions itself, and only those that concern what the user asked for."""
    return warnings.catch_warnings(action="ignore", category=AccuracyWarning)


def recovery_rate(disease: Disease) -> float:
    """gamma, which must be there to divide by."""
    rates = disease.rates(USUAL_RATES["beta"])
    if "gamma" not in rates:
        raise ValueError("Nobody recovers in SI, so any beta infects all: choose a --model with recovery.")
    check_positive("--gamma", rates["gamma"])
    return rates["gamma"]


def model_at_ratio_one(disease: Disease, network: Network, directed: bool) -> "Model":
    """The model whose beta is its gamma, so that a factor on its beta is a value of beta/gamma."""
    return disease.build(network, recovery_rate(disease), directed)


def usual_methods(disease: Disease, reading: Reading, model: "Model") -> list[str]:
    is_plain_sis = (
        disease.model == "SIS" and max(model.stages) == 1 and not (disease.weights or reading.directed)
    )
    return [*_ALWAYS_SHOWN, *(_FOR_PLAIN_SIS if is_plain_sis else ("pair",))]


def thresholds_of(
    reading: Reading,
    network: Network,
    model: "Model | None",
    methods: Sequence[str],
    closure: str = "mean",
    seed: int = 0,
) -> dict[str, "Threshold"]:
    """Each method's threshold. A wrong name, or a table that does not fit, is refused before any is found."""
    from lrdmp_jax._thresholds.choice import choose_threshold

    with without_accuracy_warnings():
        chosen = {name: choose_threshold(name, model, closure) for name in methods}
    graphs = {name: reading.compile(network, way.equations.name) for name, way in chosen.items()}
    results = {}
    for name, way in chosen.items():
        with terminal.working(f"Finding the {name} threshold"):
            results[name] = lr.threshold(graphs.pop(name), way, model=model, seed=seed)
    return results


def _explained(values: dict[str, float], ratio: float | None) -> list[terminal.Block]:
    header = ["method", "beta/gamma", "meaning"]
    rows = [[name, terminal.number(value), MEANINGS.get(name, "")] for name, value in values.items()]
    lines = ["Above its threshold, a method predicts that an infection takes hold."]
    if "finite_size" in values and "birth_death" not in values:
        lines.append(f"--method birth_death gives {MEANINGS['birth_death']}.")
    if math.inf in values.values():
        lines.append("inf: by that method, no rate sustains an infection on this network.")
    if ratio is not None:
        header.insert(2, f"{ratio:.4g} is")
        for row, value in zip(rows, values.values(), strict=True):
            row.insert(2, "above" if ratio > value else "below")
    return [terminal.Table(header, rows, "<>".ljust(len(header), "<")), "\n".join(lines)]


def _draw_bars(values: dict[str, float], axes: "Axes") -> None:
    from lrdmp_jax._plots.style import colours_of

    lengths = [value if math.isfinite(value) else 0 for value in values.values()]
    bars = axes.barh(list(values), lengths, height=0.6, color=list(colours_of(values).values()))
    axes.bar_label(bars, [f"{v:.4g}" if math.isfinite(v) else "none" for v in values.values()], padding=4)
    axes.set(
        xlabel="Threshold β/γ", xlim=(0, 1.2 * max(lengths) or 1), ylim=(max(len(values), 4) - 0.4, -0.6)
    )
    axes.spines[["top", "right"]].set_visible(False)
