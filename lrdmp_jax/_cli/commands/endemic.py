"""`lrdmp steady-state` and `lrdmp phase-diagram`."""

import math
import warnings
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from jaxtyping import Float

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.commands.threshold import (
    advice_on_immunity,
    cautions_on,
    model_at_ratio_one,
    thresholds_of,
    without_accuracy_warnings,
)
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Closure,
    Disease,
    Memory,
    MethodName,
    method_option,
    round_step,
)
from lrdmp_jax._cli.groups import check_positive, listed, panel
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report, frame
from lrdmp_jax._methods.names import METHODS
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.progress import progress_bar

if TYPE_CHECKING:
    from lrdmp_jax._methods.base import AbstractMethod
    from lrdmp_jax._models import Model

_range_option = panel("Range")
_USUAL_METHODS = ("qmf", "rdmp", "lrdmp2")
_REACH = 3  # The usual range, in thresholds.
_MOST_ROWS = 11


def steady_state(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    method: MethodName = None,
    closure: Closure = None,
    memory: Memory = 1,
) -> Report:
    """Find the state in which an epidemic settles.

    Examples:

      lrdmp steady-state karate --beta 0.1 --gamma 0.2 --plot endemic.png
    """
    from lrdmp_jax._methods.compile import resolve_method

    network = reading.read(uses_links=disease.weights)
    model = disease.build(network, beta, reading.directed)
    with terminal.working("Indexing the network"):
        chosen, graph, _ = resolve_method(
            network, model, method, closure, memory, memory_limit=reading.table_limit
        )
    with terminal.working("Solving"), without_accuracy_warnings():
        result = lr.steady_state(graph, model, chosen)
    prevalence, infected = float(result.prevalence), np.asarray(result.infected)
    text: list[terminal.Block] = [f"{reading.title(network)}\n{disease.describe(beta)}, by {chosen.name}"]
    if prevalence > 0:
        n_infected = f"{prevalence * network.n_nodes:,.1f}"
        text.append(f"The prevalence settles at {terminal.number(prevalence)}: {n_infected} nodes infected.")
        text.append(summaries.ranking(network, "infected", infected))
    else:
        text.append("The infection dies out: these rates are below the threshold.")
    facts = reading.facts(network) | disease.facts(beta) | {"method": chosen.name}
    return Report(
        facts | summaries.marginal_facts(result, network),
        text,
        lambda: summaries.marginal_table(result, network),
        [summaries.network_panel(network, "Chance of being infected", infected)],
        summaries.cautions_of(result),
    )


def phase_diagram(
    reading: Reading,
    *,
    up_to: Annotated[
        float | None,
        _range_option(metavar="X", help="The highest beta/gamma.", show_default=f"about {_REACH} thresholds"),
    ] = None,
    points: Annotated[int, _range_option(metavar="N", min=2, help="The number of values, from 0 up.")] = 51,
    disease: Disease,
    method: Annotated[
        list[str] | None,
        method_option(
            metavar="NAME",
            help=f"Any of {', '.join(METHODS)}. Repeat for more.",
            show_default=f"{', '.join(_USUAL_METHODS)}, and the best for the model",
        ),
    ] = None,
    closure: Closure = None,
    memory: Memory = 1,
) -> Report:
    """Trace the endemic prevalence against beta/gamma, with the thresholds.

    Examples:

      lrdmp phase-diagram karate --plot phase.png
    """
    from lrdmp_jax._methods.choice import as_method, has_option
    from lrdmp_jax._methods.compile import resolve_method
    from lrdmp_jax._models.stationary import check_recurrent
    from lrdmp_jax._thresholds.choice import THRESHOLD_METHODS, choose_threshold

    check_positive("--up-to", up_to)
    network = reading.read(uses_links=disease.weights)
    model = model_at_ratio_one(disease, network, reading.directed)
    check_recurrent(model)
    names = listed(method)
    if not names:
        with terminal.working("Indexing the network"):
            best = resolve_method(network, model, None, memory_limit=reading.table_limit).method.name
        names = list(dict.fromkeys([*_USUAL_METHODS, choose_threshold(None, model).name, best]))
    # `--memory` goes to the methods that have it. If none has, the first of them refuses it.
    takers = [name for name in names if has_option(name, "memory")] or names
    memories = {name: memory if name in takers else 1 for name in names}
    chosen = {name: as_method(name, closure, stages) for name, stages in memories.items()}
    # Memory moves the threshold of `pair`, and `threshold` does not follow it.
    marked = [name for name, stages in memories.items() if name in THRESHOLD_METHODS and stages == 1]
    results = thresholds_of(reading, network, model, marked, closure or "min")
    thresholds = {name: float(result.value) for name, result in results.items()}
    if up_to is None:
        up_to = _usual_range(reading, network, model, list(thresholds.values()))
    ratios = np.array([float(f"{ratio:.12g}") for ratio in np.linspace(0, up_to, points)])
    curves = {name: _curve(reading.compile(network, name), model, ratios, chosen[name]) for name in names}
    stride = math.ceil((points - 1) / (_MOST_ROWS - 1))
    rows = [
        (f"{ratios[at]:.4g}", *(f"{curve[at]:.4f}".replace("nan", "-") for curve in curves.values()))
        for at in [*range(0, points - 1, stride), points - 1]
    ]
    marks = ", ".join(f"{name} {terminal.number(value)}" for name, value in thresholds.items())
    facts = {"model": disease.model, "ratios": ratios, "prevalence": curves, "thresholds": thresholds}
    return Report(
        reading.facts(network) | facts,
        [
            f"{reading.title(network)}\nThe endemic prevalence of {disease.model}",
            terminal.Table(("beta/gamma", *curves), rows, ">" * (1 + len(curves))),
            f"Thresholds: {marks}" if marks else "",
            advice_on_immunity(model, names),
        ],
        lambda: frame({"ratio": ratios, **curves}).melt("ratio", var_name="method", value_name="prevalence"),
        [lambda axes: lr.plot_phase_diagram(ratios, curves, thresholds=thresholds, ax=axes)],
        cautions_on(network, model, names, unasked=() if method else names),
    )


def _usual_range(reading: Reading, network: Network, model: "Model", thresholds: list[float]) -> float:
    finite = [value for value in thresholds if 0 < value < math.inf]
    highest = (
        max(finite) if finite else 2 * float(thresholds_of(reading, network, model, ["qmf"])["qmf"].value)
    )
    reach = _REACH * highest if 0 < highest < math.inf else 1.0
    step = round_step(reach, 10)
    return step * math.ceil(reach / step)


def _curve(
    graph: Any, model: "Model", ratios: Float[np.ndarray, " ratios"], method: "AbstractMethod"
) -> Float[np.ndarray, " ratios"]:
    prevalence = np.empty_like(ratios)
    task = f"Solving {method.name}"
    with terminal.working(task), progress_bar(task, len(ratios)) as report, without_accuracy_warnings():
        for at, ratio in enumerate(ratios):
            scaled = model.replace(beta=ratio * np.asarray(model.beta))
            state = lr.steady_state(graph, scaled, method, throw=False)
            prevalence[at] = state.prevalence
            report(at + 1)
    if failed := [f"{ratio:g}" for ratio in ratios[np.isnan(prevalence)]]:
        message = (
            f"{method.name} did not converge at beta/gamma = {', '.join(failed)}, so it has no value there."
        )
        warnings.warn(message, RuntimeWarning, stacklevel=1)
    return prevalence
