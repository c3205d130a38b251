"""`lrdmp compare`."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import lrdmp_jax as lr
from lrdmp_jax._cli import terminal
from lrdmp_jax._cli.commands.simulate import Runs
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Chance,
    Closure,
    Contacts,
    Disease,
    Memory,
    Start,
    Times,
    method_option,
)
from lrdmp_jax._cli.groups import listed
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report
from lrdmp_jax._methods.names import METHODS

if TYPE_CHECKING:
    from lrdmp_jax._comparison.comparison import Comparison

_NOTABLE_EXTINCTION = 0.01


def compare(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    start: Start,
    times: Times,
    method: Annotated[
        list[str] | None,
        method_option(
            metavar="NAME",
            help=f"Any of {', '.join(METHODS)}. Repeat for more.",
            show_default="all but lrdmp3",
        ),
    ] = None,
    chance: Chance = None,
    closure: Closure = None,
    memory: Memory = 1,
    runs: Runs,
) -> Report:
    """Measure every method's error and run time against a simulation.

    Examples:

      lrdmp compare karate --source 0 --chance --plot compare.png
    """
    from lrdmp_jax._cli import course

    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    p0, initial = start.shares(network)
    chosen: dict[str, Any] = {"methods": listed(method)} if method else {}
    chosen |= {} if chance is None else {"chance": chance}
    with terminal.working("Comparing"):
        result = lr.compare(
            network,
            model,
            p0,
            times.ts(model),
            closure=closure,
            memory=memory,
            initial=initial,
            memory_limit=reading.table_limit,
            **asdict(runs),
            **chosen,
        )
    alive = result.simulation.alive[-1]
    notes = [
        "L1 error: how far a node's chance of infection is from the simulated one, on average.",
        "The simulation's own is its noise: a method near that is as good as these runs can tell.",
        runs.describe(alive),
    ]
    if alive < 1 - _NOTABLE_EXTINCTION and chance is None and not runs.survivors:
        notes.append("The equations never die out by chance, as runs do: --chance allows for that.")
    notes += [f"{name} was left out. {terminal.reworded(why)}" for name, why in result.failures.items()]
    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    return Report(
        facts | course.time_facts(result.simulation) | _facts(result),
        [
            f"{reading.title(network)}\n{disease.describe(beta)}, {start.describe(network)}",
            _table(result),
            "\n".join(notes),
        ],
        result.to_frame,
        [lambda axes: lr.plot_prevalence(result, ax=axes), lambda axes: lr.plot_errors(result, ax=axes)],
    )


def _facts(result: "Comparison") -> dict[str, Any]:
    def timing(name: str) -> dict[str, float]:
        return {"seconds": result.seconds[name], "compile_seconds": result.compile_seconds[name]}

    simulation = result.simulation
    return {
        "methods": {
            name: {"error": result.errors[name], **timing(name), "prevalence": solution.prevalence}
            for name, solution in result.solutions.items()
        },
        "simulation": {"noise": result.noise, **timing("simulation")}
        | {key: getattr(simulation, key) for key in ("runs", "runs_averaged", "alive", "prevalence")},
        "failures": {name: terminal.reworded(why) for name, why in result.failures.items()},
    }


def _table(result: "Comparison") -> terminal.Table:
    errors = result.errors | {"simulation": result.noise}
    rows = [
        (
            name,
            f"{errors[name]:.4f}",
            f"{float(outcome.prevalence[-1]):.4f}",
            f"{result.seconds[name]:,.3f}",
            f"{result.compile_seconds[name]:,.1f}",
        )
        for name, outcome in {**result.solutions, "simulation": result.simulation}.items()
    ]
    return terminal.Table(("method", "L1 error", "final prevalence", "run (s)", "compile (s)"), rows, "<>>>>")
