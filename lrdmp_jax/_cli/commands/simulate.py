"""`lrdmp simulate` and `lrdmp simulated-threshold`."""

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Annotated

import lrdmp_jax as lr
from lrdmp_jax._cli import terminal
from lrdmp_jax._cli.commands.threshold import thresholds_of
from lrdmp_jax._cli.epidemic import USUAL_RATES, Beta, By, Contacts, Disease, Incidence, Start, Times
from lrdmp_jax._cli.groups import listed, panel
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report
from lrdmp_jax._network.records import count

if TYPE_CHECKING:
    import pandas as pd

_option = panel("Simulation")
Seed = Annotated[int, _option(metavar="N", help="The same seed gives the same result.")]
Threads = Annotated[int | None, _option(metavar="N", help="How many to use.", show_default="all cores")]
Effort = Annotated[float, _option(metavar="X", help="A factor on the simulations' length: 0.05 is quick.")]


@dataclass
class Runs:
    """How to simulate."""

    runs: Annotated[int, _option(metavar="N", help="The number of epidemics.")] = 10_000
    survivors: Annotated[
        bool, _option("--survivors", help="Average only over the runs that have not died out at the end.")
    ] = False
    seed: Seed = 0
    threads: Threads = None

    def describe(self, alive: float) -> str:
        averaged = "only those are averaged" if self.survivors else "all are averaged"
        return f"Of {count(self.runs, 'run')}, {alive:.1%} are alive at the end; {averaged}."


def simulate(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    start: Start,
    times: Times,
    runs: Runs,
    incidence: Incidence = False,
    by: By = None,
) -> Report:
    """Average many exact, random runs of the epidemic.

    Examples:

      lrdmp simulate karate --beta 0.1 --gamma 0.05 --source 0 --runs 10000
      lrdmp simulate karate --model SIR --beta 0.3 --gamma 1 --source 0,33 --by club
    """
    from lrdmp_jax._cli import course

    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    p0, initial = start.shares(network)
    groups, ts = course.groups_of(network, by), times.ts(model)
    with terminal.working("Simulating"):
        result = lr.simulate(network, model, p0, ts, initial=initial, incidence=incidence, **asdict(runs))
    curves = {"simulation": result}

    def table() -> "pd.DataFrame":
        return result.to_frame(by) if by else result.to_frame().assign(infected_error=errors.ravel())

    errors = result.infected_error
    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    facts |= {"runs": result.runs, "runs_averaged": result.runs_averaged, "seed": runs.seed}
    facts |= {"alive": result.alive, "prevalence_error": result.prevalence_error}
    return Report(
        facts
        | course.time_facts(result)
        | course.facts(result, network, groups)
        | {"infected_error": errors},
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, {start.describe(network)}",
            runs.describe(result.alive[-1]),
            *course.text(curves, network, groups),
        ],
        table,
        course.panels(curves, network, groups),
    )


def simulated_threshold(
    reading: Reading,
    *,
    effort: Effort = 1.0,
    seed: Seed = 0,
    threads: Threads = None,
    method: Annotated[
        list[str] | None,
        _option(metavar="NAME", help="Show this method of 'lrdmp threshold' beside it. Repeat for more."),
    ] = None,
) -> Report:
    """Find the SIS threshold by simulation, where the prevalence fluctuates most.

    Examples:

      lrdmp simulated-threshold karate --method lrdmp2,finite_size --plot chi.png
    """
    if reading.directed:
        raise ValueError("The simulated threshold is for undirected networks: leave --directed out.")
    network = reading.read()
    results = thresholds_of(reading, network, None, listed(method))
    predicted = {name: float(result.value) for name, result in results.items()}
    with terminal.working("Simulating"):
        found = lr.simulated_threshold(network, seed=seed, effort=effort, threads=threads)
    lines = [f"The simulated threshold is beta/gamma = {found.value:#.4g} ± {found.error:.2g}."]
    if found.second_peak is not None:
        lines.append(
            f"There is a second peak at {found.second_peak:#.4g} ± {found.second_peak_error:.2g}: "
            "one part of the network sustains an epidemic before the rest does."
        )
    rows = [(name, terminal.number(v), f"{v / found.value - 1:+.1%}") for name, v in predicted.items()]
    return Report(
        reading.facts(network) | asdict(found) | {"seed": seed, "predicted": predicted},
        [
            reading.title(network),
            "\n".join(lines),
            terminal.Table(("method", "beta/gamma", "error"), rows, "<>>") if rows else "",
        ],
        found.to_frame,
        [lambda axes: lr.plot_susceptibility(found, thresholds=predicted, ax=axes)],
    )
