"""`lrdmp solve`."""

import warnings
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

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
from lrdmp_jax._reporting.errors import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd

    from lrdmp_jax._dynamics.solution import Solution
    from lrdmp_jax._models import Model

PrevalenceOnly = Annotated[
    bool, panel("Output")("--prevalence-only", help="Keep no values per node, to save memory.")
]

# Past this many edges, triangles and 4-cliques, the usual tolerance would triple a long wait, for digits
# that lie far below the method's own error.
_MANY_ROWS, _LOOSE_RTOL = 200_000, 1e-3
# A program that drives a progress bar cannot be cached. Below this size, compiling it on every run would be
# a large part of the wait that the bar shows.
_LEAST_ROWS_FOR_A_BAR = 10**7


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
    from lrdmp_jax._diagnosis.extinction import EXTINCTION_THAT_MATTERS
    from lrdmp_jax._results.study import study_of

    if by is not None and prevalence_only:
        raise ValueError("--by needs each node's values: leave out --prevalence-only.")
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    p0, initial = start.shares(network)
    groups, ts = course.groups_of(network, by), times.ts(model)
    method, graph = equations_for(reading, network, model, method, memory)
    n_rows = int(np.sum(graph.globals["rows"]))
    if accuracy.rtol is None and n_rows > _MANY_ROWS:
        accuracy = replace(accuracy, rtol=_LOOSE_RTOL)
    options: dict[str, Any] = {"closure": closure, "memory": memory, "initial": initial, **asdict(accuracy)}
    options |= {"survivors": survivors, "incidence": incidence, "prevalence_only": prevalence_only}
    options["progress"] = None if n_rows >= _LEAST_ROWS_FOR_A_BAR else False

    def solved(chance: bool) -> "Solution":
        with terminal.working("Allowing for chance" if chance else "Solving"):
            found = lr.solve(graph, model, p0, ts, method, chance=chance, **options)
        return summaries.labelled(found, network)

    # The report gives the chance of extinction itself, so the plain solve need not warn of it.
    solution = solved(survivors if chance is None else chance)
    curves, extinction = {method: solution}, None
    if chance is None and not survivors:
        extinction = _early_extinction(graph, model, p0, initial, ts)
        if extinction is not None and extinction > EXTINCTION_THAT_MATTERS:
            try:
                curves = {"plain equations": solution, "with chance": solved(True)}
            except (ConvergenceError, MemoryError) as error:
                warnings.warn(f"Chance could not be allowed for. {error}", RuntimeWarning, stacklevel=1)
    *_, best = curves.values()
    if best.survival is not None:
        extinction = 1 - float(best.survival[-1])

    def table() -> "pd.DataFrame":
        rows = solution.to_frame(by)
        if solution.survival is not None:
            return rows.assign(survival=np.repeat(solution.survival, len(rows) // len(ts)))
        if best is solution:
            return rows
        name = "prevalence" if prevalence_only else "infected"
        values = getattr(best, name) if groups is None else groups.means(best.infected)
        return rows.assign(**{f"{name}_with_chance": np.ravel(values)})

    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    allowed = solution.survival is not None
    facts |= {"method": method, "closure": closure or ("mean" if allowed else "min"), "memory": memory}
    facts |= {"chance": allowed, "survivors": survivors, "extinction": extinction}
    facts |= course.time_facts(solution) | course.facts(solution, network, groups)
    if best is not solution:
        facts["with_chance"] = course.facts(best, network, groups)
    manner = study_of(solution).manner()
    return Report(
        facts,
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, {start.describe(network)}, {manner}",
            _about_chance(extinction, best.survival is not None, best is not solution),
            *course.text(curves, network, groups),
        ],
        table,
        course.panels(curves, network, groups),
        summaries.cautions_of(solution),
    )


def _early_extinction(graph: Any, model: "Model", p0: Any, initial: Any, ts: Any) -> float | None:
    """The quick estimate by which `solve` decides whether to warn."""
    from lrdmp_jax._arguments.nodes import start_shares
    from lrdmp_jax._arguments.times import read_clock
    from lrdmp_jax._diagnosis.extinction import early_extinction, early_spread

    model, times, _ = read_clock(model, ts)
    shares = start_shares(model, p0, initial, len(p0), None)
    return early_extinction(graph, model, shares, early_spread(graph, model, np.asarray(times)))


def _about_chance(extinction: float | None, is_solved: bool, shows_both: bool) -> str:
    if extinction is None:
        return ""
    if not is_solved:
        share = "Under 1%" if extinction < 0.01 else f"About {extinction:.0%}"
        return f"{share} of outbreaks die out early by chance, which these equations leave out."
    both = "\nThe plain equations always take off. The totals and risks below are means over all outbreaks."
    return f"By the last time, {extinction:.1%} of outbreaks have died out by chance.{both * shows_both}"
