"""`lrdmp maximize-influence`, `lrdmp immunize` and `lrdmp cut-edges`."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.choices import Counting, EdgeChoice, NodeChoice, choice_option
from lrdmp_jax._cli.commands.threshold import model_at_ratio_one
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Chance,
    Closure,
    Contacts,
    Disease,
    Memory,
    MethodName,
    Start,
    equations_for,
    method_option,
    model_option,
)
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report
from lrdmp_jax._cli.times import read_length
from lrdmp_jax._network import Network

if TYPE_CHECKING:
    import jraph
    from matplotlib.axes import Axes

Shortlist = Annotated[
    int, choice_option(metavar="N", help="How many are tried at each step of raising a threshold.")
]
Tolerance = Annotated[float | None, method_option(metavar="X", help="The relative tolerance of each step.")]


def maximize_influence(
    reading: Reading,
    *,
    choice: NodeChoice,
    horizon: Annotated[
        str, choice_option("--horizon", "--until", metavar="TIME", help="The last time.")
    ] = "10",
    counting: Counting,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    initial: Annotated[
        list[str] | None,
        model_option(metavar="NAME=P", help="The chance that a node starts in another compartment: R=0.2."),
    ] = None,
    method: MethodName = None,
    chance: Chance = None,
    closure: Closure = None,
    memory: Memory = 1,
    rtol: Tolerance = None,
) -> Report:
    """Choose the seeds from which an epidemic spreads furthest, allowing for chance.

    Examples:

      lrdmp maximize-influence karate -k 3 --beta 0.3 --gamma 1 --horizon 3
      lrdmp maximize-influence karate -k 1 --model SIR --objective final --compartments I,R --horizon 200
    """
    end = read_length("--horizon", horizon)
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    options = choice.options(network) | counting.options(network)
    options |= {"chance": chance, "closure": closure, "memory": memory, "rtol": rtol}
    options["initial"] = Start(p0=0.0, initial=initial).shares(network)[1]
    method, graph = equations_for(reading, network, model, method, memory)
    with terminal.working("Choosing seeds"):
        seeds = _labelled(lr.maximize_influence(graph, model, horizon=end, method=method, **options), network)
    facts = (
        {"horizon": end if isinstance(end, float) else horizon} | counting.facts() | _facts(seeds, "nodes")
    )
    rows = _with_costs(("rank", "seed"), list(enumerate(seeds.nodes, start=1)), "><", seeds.costs)
    return Report(
        reading.facts(network) | disease.facts(beta) | facts,
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, until {horizon}, {_manner(seeds)}",
            rows,
            f"From these seeds, the expected {counting.meaning} is {terminal.number(seeds.size)} in all.",
            _spending(seeds, choice.budget),
        ],
        seeds.to_frame,
        [summaries.chosen_panel(network, "Seeds", seeds.nodes)],
    )


def immunize(
    reading: Reading,
    *,
    choice: NodeChoice,
    shortlist: Shortlist = 3,
    rounds: Annotated[
        int, choice_option(metavar="N", help="How often each node is put back, in raising a threshold.")
    ] = 3,
    horizon: Annotated[
        str | None,
        choice_option("--horizon", "--until", metavar="TIME", help="Shrink one outbreak, up to this time."),
    ] = None,
    counting: Counting,
    beta: Annotated[
        float | None, model_option(metavar="RATE", help="The outbreak's rate of infection along one edge.")
    ] = None,
    disease: Disease,
    contacts: Contacts,
    start: Start,
    method: MethodName = None,
    chance: Chance = None,
    closure: Closure = None,
    memory: Memory = 1,
    rtol: Tolerance = None,
) -> Report:
    """Choose the nodes to remove, to raise the threshold or to shrink an outbreak.

    Examples:

      lrdmp immunize karate -k 3
      lrdmp immunize karate --budget 4 --cost 0=3 --cost 33=3
      lrdmp immunize karate -k 3 --source 0 --beta 0.1 --gamma 0.05 --horizon 10
    """
    end = None if horizon is None else read_length("--horizon", horizon)
    of_outbreak = (start, counting, contacts, beta, chance, memory, rtol)
    if end is None and of_outbreak != (Start(), Counting(), Contacts(), None, None, 1, None):
        raise ValueError("These options describe one outbreak, so it needs a last time: add --horizon.")
    network = reading.read(uses_links=disease.weights or contacts.followed)
    options: dict[str, Any] = choice.options(network) | {
        "closure": closure,
        "shortlist": shortlist,
        "rounds": rounds,
    }
    if end is None:
        model = model_at_ratio_one(disease, network, reading.directed)
        options["method"], graph = _threshold_equations(reading, network, model, method, closure)
    else:
        beta = USUAL_RATES["beta"] if beta is None else beta
        model = disease.build(network, beta, reading.directed, contacts)
        options |= dict(zip(("p0", "initial"), start.shares(network), strict=True)) | counting.options(
            network
        )
        options |= {"horizon": end, "chance": chance, "memory": memory, "rtol": rtol}
        options["method"], graph = equations_for(reading, network, model, method, memory)
    with terminal.working("Immunizing"):
        found = _labelled(lr.immunize(graph, model=model, **options), network)
    if beta is None:
        heading = f"Raising the threshold of {found.method}"
        meaning, values = "threshold", [found.threshold_before, *found.thresholds]
    else:
        heading = f"{disease.describe(beta)}, {start.describe(network)}, until {horizon}, {_manner(found)}"
        meaning, values = counting.meaning, [found.size_before, *found.sizes]
    return Report(
        reading.facts(network) | _facts(found, "nodes"),
        [
            f"{reading.title(network)}\n{heading}",
            _steps("node", found.nodes, meaning, values, found.costs),
            _spending(found, choice.budget),
        ],
        found.to_frame,
        [
            lambda axes: _draw_steps("Nodes removed", meaning, values, axes),
            summaries.chosen_panel(network, "Immunized", found.nodes),
        ],
    )


def cut_edges(
    reading: Reading,
    *,
    choice: EdgeChoice,
    shortlist: Shortlist = 3,
    disease: Disease,
    method: MethodName = None,
    closure: Closure = None,
) -> Report:
    """Choose the edges to cut, to raise the threshold.

    Examples:

      lrdmp cut-edges karate -k 5 --output cuts.csv
    """
    network = reading.read(uses_links=disease.weights)
    model = model_at_ratio_one(disease, network, reading.directed)
    options: dict[str, Any] = choice.options(network) | {"closure": closure, "shortlist": shortlist}
    options["method"], graph = _threshold_equations(reading, network, model, method, closure)
    with terminal.working("Cutting edges"):
        found = lr.cut_edges(graph, model=model, **options)
    labels: Any = network.labels
    found = dataclasses.replace(found, edges=[(labels[i], labels[j]) for i, j in found.edges])
    values, names = [found.threshold_before, *found.thresholds], [f"{i} -- {j}" for i, j in found.edges]
    return Report(
        reading.facts(network) | _facts(found, "edges"),
        [
            f"{reading.title(network)}\nRaising the threshold of {found.method}",
            _steps("edge", names, "threshold", values, found.costs),
            _spending(found, choice.budget),
        ],
        found.to_frame,
        [lambda axes: _draw_steps("Edges cut", "threshold", values, axes)],
    )


def _threshold_equations(
    reading: Reading, network: Network, model: "lr.Model", method: str | None, closure: str | None
) -> tuple[Any, "jraph.GraphsTuple"]:
    """The threshold's method, and the graph for it within --memory-limit."""
    from lrdmp_jax._thresholds.choice import choose_threshold

    chosen = choose_threshold(method, model, closure)
    return chosen, reading.compile(network, chosen.equations.name)


def _labelled(result: Any, network: Network) -> Any:
    return dataclasses.replace(result, nodes=[network.labels[position] for position in result.nodes])


def _facts(result: Any, chosen: str) -> dict[str, Any]:
    """The public fields that are set. "nodes" and "edges" count the network, so the choice is "chosen"."""
    fields = {
        name: value
        for name, value in dataclasses.asdict(result).items()
        if value is not None and not name.startswith("_")
    }
    return {"chosen": fields.pop(chosen)} | fields


def _manner(result: Any) -> str:
    return f"by {result.method}, {'allowing for' if result.chance else 'ignoring'} chance"


def _spending(result: Any, budget: float | None) -> str:
    return "" if budget is None else f"This spends {result.cost:g} of the budget of {budget:g}."


def _steps(
    kind: str, removed: Sequence[object], meaning: str, values: Sequence[float], costs: Any
) -> terminal.Table:
    pairs = enumerate(zip(["(none)", *removed], values, strict=True))
    rows = [(step, item, terminal.number(value)) for step, (item, value) in pairs]
    return _with_costs(
        ("step", f"{kind} removed", meaning), rows, "><>", None if costs is None else [0, *costs]
    )


def _with_costs(header: Sequence[str], rows: Sequence[Any], aligned: str, costs: Any) -> terminal.Table:
    if costs is None:
        return terminal.Table(header, rows, aligned)
    priced = [(*row, f"{cost:g}") for row, cost in zip(rows, costs, strict=True)]
    return terminal.Table((*header, "cost"), priced, f"{aligned}>")


def _draw_steps(counted: str, meaning: str, values: Sequence[float], axes: "Axes") -> None:
    from lrdmp_jax._plots.style import finish

    axes.plot(values, "o-")
    if math.isinf(values[-1]):
        axes.axvline(len(values) - 1, color="0.4", linestyle="--", label="no threshold left")
    axes.locator_params(axis="x", integer=True)
    finish(axes, counted, meaning[0].upper() + meaning[1:])
