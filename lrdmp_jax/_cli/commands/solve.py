"""`lrdmp solve`."""

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    By,
    Chance,
    Closure,
    Contacts,
    Disease,
    Incidence,
    Memory,
    MethodName,
    Start,
    Survivors,
    Times,
    equations_for,
    method_option,
)
from lrdmp_jax._cli.groups import panel
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report

if TYPE_CHECKING:
    from lrdmp_jax._dynamics.solution import Solution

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
    contacts: Contacts,
    start: Start,
    times: Times,
    method: MethodName = None,
    chance: Chance = None,
    survivors: Survivors = False,
    closure: Closure = None,
    memory: Memory = 1,
    accuracy: Accuracy,
    incidence: Incidence = False,
    by: By = None,
    prevalence_only: PrevalenceOnly = False,
) -> Report:
    """Predict each node's chance of being infected, over time.

    If many outbreaks would die out early by chance, the mean over all outbreaks is shown beside the plain
    equations, which always take off. --chance or --no-chance gives just one of the two.

    Examples:

      lrdmp solve karate --beta 0.1 --gamma 0.05 --source 0 --until 35
      lrdmp solve karate --model SEIR --sigma 0.5 --chance --incidence --by club
      lrdmp solve ward.csv --model SIR --weights --source Ann -o risk.csv
    """
    from lrdmp_jax._cli import course
    from lrdmp_jax._results.study import study_of

    if by is not None and prevalence_only:
        raise ValueError("--by needs each node's values: leave out --prevalence-only.")
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    p0, initial = start.shares(network)
    groups, ts = course.groups_of(network, by), times.ts(model)
    method, graph = equations_for(reading, network, model, method, memory)
    if accuracy.rtol is None and graph.globals["rows"].sum() > _MANY_ROWS:
        accuracy = replace(accuracy, rtol=_LOOSE_RTOL)
    options: dict[str, Any] = {"closure": closure, "memory": memory, "initial": initial, **asdict(accuracy)}
    options |= {"survivors": survivors, "incidence": incidence, "prevalence_only": prevalence_only}

    def solved(chance: bool | None) -> "Solution":
        with terminal.working("Allowing for chance" if chance else "Solving"):
            found = lr.solve(graph, model, p0, ts, method, chance=chance, **options)
        return summaries.labelled(found, network, model=model)

    solution = solved(chance)
    curves = {method: solution}
    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    facts |= {"method": method, "closure": closure or ("mean" if chance or survivors else "min")}
    facts |= {"memory": memory, "chance": bool(chance or survivors), "survivors": survivors}
    manner = study_of(solution).manner()
    return Report(
        facts | course.time_facts(solution) | course.facts(solution, network, groups),
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, {start.describe(network)}, {manner}",
            *course.text(curves, network, groups),
        ],
        lambda: solution.to_frame(by),
        course.panels(curves, network, groups),
        summaries.cautions_of(solution),
    )
