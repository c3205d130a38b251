"""`lrdmp solve`."""

from dataclasses import asdict, dataclass, replace
from typing import Annotated

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Closure,
    Disease,
    Memory,
    MethodName,
    Start,
    Times,
    Window,
    method_option,
)
from lrdmp_jax._cli.groups import panel
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Panel, Report

PrevalenceOnly = Annotated[
    bool, panel("Output")("--prevalence-only", help="Keep no values per node, to save memory.")
]

# Past this many edges, triangles and 4-cliques, two more digits would cost minutes.
_MANY_ROWS, _LOOSE_RTOL = 200_000, 1e-3


@dataclass
class Accuracy:
    """The stepper's controls."""

    rtol: Annotated[
        float | None,
        method_option(metavar="X", help="The relative tolerance of a step: 1e-5, or 1e-3 on large networks."),
    ] = None
    atol: Annotated[float | None, method_option(metavar="X", help="The absolute tolerance of a step.")] = None
    max_steps: Annotated[int | None, method_option(metavar="N", help="The most steps to try.")] = None


def solve(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    window: Window = None,
    start: Start,
    times: Times,
    method: MethodName = "lrdmp2",
    closure: Closure = "min",
    memory: Memory = 1,
    accuracy: Accuracy,
    prevalence_only: PrevalenceOnly = False,
) -> Report:
    """Predict each node's chance of being infected, over time.

    Examples:

      lrdmp solve karate --beta 0.1 --gamma 0.05 --source 0 --until 35
      lrdmp solve ward.csv --model SIR --weights --source Ann -o risk.csv
    """
    method = method.lower()
    network = reading.read(uses_links=disease.weights or window is not None)
    model = disease.build(network, beta, reading.directed, window)
    p0, initial = start.shares(network)
    graph = reading.compile(network, method)
    if accuracy.rtol is None and graph.globals["rows"].sum() > _MANY_ROWS:
        accuracy = replace(accuracy, rtol=_LOOSE_RTOL)
    with terminal.working("Solving"):
        solution = lr.solve(
            graph,
            model,
            p0,
            times.ts(),
            method,
            closure=closure,
            memory=memory,
            initial=initial,
            prevalence_only=prevalence_only,
            **asdict(accuracy),
        )
    text = [
        f"{reading.title(network)}\n{disease.describe(beta)}, {start.describe(network)}, by {method}",
        *summaries.course(solution, network.n_nodes),
    ]
    plots: list[Panel] = [lambda axes: lr.plot_prevalence({method: solution}, ax=axes)]
    if not prevalence_only:
        meaning, risk = summaries.risk(solution, disease.model)
        text.append(summaries.ranking(network, meaning, risk))
        plots.append(summaries.network_panel(network, f"Chance of being {meaning}", risk))
    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    facts |= {"method": method, "closure": closure, "memory": memory, "ts": solution.ts}
    return Report(
        facts | summaries.marginal_facts(solution, network),
        text,
        lambda: summaries.marginal_table(solution, network),
        plots,
        summaries.cautions_of(solution),
    )
