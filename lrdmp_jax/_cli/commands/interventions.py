"""`lrdmp maximize-influence`, `lrdmp immunize` and `lrdmp cut-edges`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.commands.threshold import model_at_ratio_one
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Closure,
    Disease,
    Memory,
    MethodName,
    Start,
    method_option,
    model_option,
)
from lrdmp_jax._cli.groups import check_positive, panel
from lrdmp_jax._cli.reading import Reading, labels_named
from lrdmp_jax._cli.report import Report
from lrdmp_jax._network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_option = panel("Choice")
Budget = Annotated[int, _option("--k", "-k", metavar="N", help="How many to choose.")]
Candidates = Annotated[
    list[str] | None,
    _option(metavar="LABEL", help="A node that may be chosen. Repeat for more.", show_default="all"),
]
Objective = Annotated[
    str, _option(metavar="NAME", help="integral, of the number infected over time, or final, at the horizon.")
]
MatrixName = Annotated[str, method_option(metavar="NAME", help="One of qmf, rdmp, lrdmp1, lrdmp2, pair.")]
AnyClosure = Annotated[
    str | None, method_option(metavar="NAME", help="How lrdmp2 closes 4-cliques: mean or min.")
]
_SIZES = {"integral": "time spent infected", "final": "number infected at the horizon"}


def maximize_influence(
    reading: Reading,
    *,
    k: Budget = 5,
    horizon: Annotated[float, _option("--horizon", "--until", metavar="TIME", help="The last time.")] = 10.0,
    objective: Objective = "integral",
    candidate: Candidates = None,
    target: Annotated[
        list[str] | None,
        _option(metavar="LABEL", help="A node whose infection counts. Repeat for more.", show_default="all"),
    ] = None,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    method: MethodName = "lrdmp2",
    closure: Closure = "min",
    memory: Memory = 1,
) -> Report:
    """Choose the seeds from which an epidemic spreads furthest.

    Example:

      lrdmp maximize-influence karate -k 3 --beta 0.3 --gamma 1 --horizon 3
    """
    check_positive("--horizon", horizon)
    method = method.lower()
    network = reading.read(uses_links=disease.weights)
    model = disease.build(network, beta, reading.directed)
    targets = network.node_values(dict.fromkeys(labels_named(network, target or ()), 1), default=0)
    options: dict[str, Any] = {"objective": objective, "closure": closure, "memory": memory}
    options |= {"candidates": _positions(network, candidate), "weights": targets if target else None}
    graph = reading.compile(network, method)
    with terminal.working("Choosing seeds"):
        seeds = _labelled(lr.maximize_influence(graph, model, k, horizon, method, **options), network)
    facts = {"method": method, "horizon": horizon, "objective": objective}
    return Report(
        reading.facts(network) | disease.facts(beta) | facts | {"chosen": seeds.nodes, "size": seeds.size},
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, until {horizon:g}, by {method}",
            terminal.Table(("rank", "seed"), list(enumerate(seeds.nodes, start=1)), "><"),
            f"From these seeds, the expected {_SIZES[objective]} is {terminal.number(seeds.size)} in all.",
        ],
        seeds.to_frame,
        [summaries.chosen_panel(network, "Seeds", seeds.nodes)],
    )


def immunize(
    reading: Reading,
    *,
    k: Budget = 5,
    candidate: Candidates = None,
    horizon: Annotated[
        float | None,
        _option("--horizon", "--until", metavar="TIME", help="Shrink one outbreak, up to this time."),
    ] = None,
    objective: Objective = "integral",
    beta: Annotated[
        float | None, model_option(metavar="RATE", help="The outbreak's rate of infection along one edge.")
    ] = None,
    disease: Disease,
    start: Start,
    method: MethodName = "lrdmp2",
    closure: AnyClosure = None,
    memory: Memory = 1,
) -> Report:
    """Choose the nodes to remove, to raise the threshold or to shrink an outbreak.

    Examples:

      lrdmp immunize karate -k 3
      lrdmp immunize karate -k 3 --source 0 --beta 0.1 --gamma 0.05 --horizon 10
    """
    check_positive("--horizon", horizon)
    if horizon is None and (start != Start() or (beta, objective, memory) != (None, "integral", 1)):
        raise ValueError("These options describe one outbreak, so it needs a last time: add --horizon.")
    method = method.lower()
    network = reading.read(uses_links=disease.weights)
    options: dict[str, Any] = {"candidates": _positions(network, candidate), "closure": closure}
    heading = f"Raising the threshold of {method}"
    if horizon is None:
        model = model_at_ratio_one(disease, network, reading.directed)
    else:
        beta = USUAL_RATES["beta"] if beta is None else beta
        model = disease.build(network, beta, reading.directed)
        options |= dict(zip(("p0", "initial"), start.shares(network), strict=True))
        options |= {"horizon": horizon, "objective": objective, "memory": memory}
        heading = f"{disease.describe(beta)}, {start.describe(network)}, until {horizon:g}, by {method}"
    graph = reading.compile(network, method)
    with terminal.working("Immunizing"):
        found = _labelled(lr.immunize(graph, k, method, model=model, **options), network)
    meaning, values = "threshold", [found.threshold_before, *(() if horizon else found.thresholds)]
    if horizon is not None:
        meaning, values = _SIZES[objective], [found.size_before, *found.sizes]
    facts = {name: value for name, value in dataclasses.asdict(found).items() if value is not None}
    return Report(
        reading.facts(network) | {"method": method, "chosen": facts.pop("nodes")} | facts,
        [f"{reading.title(network)}\n{heading}", _steps("node", found.nodes, meaning, values)],
        found.to_frame,
        [
            lambda axes: _draw_steps("Nodes removed", meaning, values, axes),
            summaries.chosen_panel(network, "Immunized", found.nodes),
        ],
    )


def cut_edges(
    reading: Reading,
    *,
    k: Budget = 5,
    disease: Disease,
    method: MatrixName = "lrdmp2",
    closure: AnyClosure = None,
) -> Report:
    """Choose the edges to cut, to raise the threshold.

    Example:

      lrdmp cut-edges karate -k 5 --output cuts.csv
    """
    method = method.lower()
    network = reading.read(uses_links=disease.weights)
    model = model_at_ratio_one(disease, network, reading.directed)
    graph = reading.compile(network, "lrdmp2" if method == "lrdmp2" else "qmf")
    with terminal.working("Cutting edges"):
        found = lr.cut_edges(graph, k, method, model=model, closure=closure or "mean")
    labels: Any = network.labels
    found = dataclasses.replace(found, edges=[(labels[i], labels[j]) for i, j in found.edges])
    values, facts = [found.threshold_before, *found.thresholds], dataclasses.asdict(found)
    return Report(
        reading.facts(network) | {"method": method, "chosen": facts.pop("edges")} | facts,
        [
            f"{reading.title(network)}\nRaising the threshold of {method}",
            _steps("edge", [f"{first} -- {second}" for first, second in found.edges], "threshold", values),
        ],
        found.to_frame,
        [lambda axes: _draw_steps("Edges cut", "threshold", values, axes)],
    )


def _positions(network: Network, texts: list[str] | None) -> list[int] | None:
    return [network.index(label) for label in labels_named(network, texts)] if texts else None


def _labelled(result: Any, network: Network) -> Any:
    return dataclasses.replace(result, nodes=[network.labels[position] for position in result.nodes])


def _steps(kind: str, removed: Sequence[object], meaning: str, values: Sequence[float]) -> terminal.Table:
    pairs = enumerate(zip(["(none)", *removed], values, strict=True))
    rows = [(step, item, terminal.number(value)) for step, (item, value) in pairs]
    return terminal.Table(("step", f"{kind} removed", meaning), rows, "><>")


def _draw_steps(counted: str, meaning: str, values: Sequence[float], axes: "Axes") -> None:
    from lrdmp_jax._plots.style import finish

    axes.plot(values, "o-")
    if math.isinf(values[-1]):
        axes.axvline(len(values) - 1, color="0.4", linestyle="--", label="no threshold left")
    axes.locator_params(axis="x", integer=True)
    finish(axes, counted, meaning.capitalize())
