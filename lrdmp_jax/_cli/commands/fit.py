"""`lrdmp fit`."""

import functools
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import lrdmp_jax as lr
from lrdmp_jax._cli import terminal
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
    start_option,
)
from lrdmp_jax._cli.groups import listed, panel
from lrdmp_jax._cli.observations import Counts, Shares, read_observations
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import ConvergenceError, MemoryLimitError

if TYPE_CHECKING:
    from lrdmp_jax._fitting import Cases, Fit

_counting_option = panel("Counted cases")
# A table came from the plain equations if they miss it by less than this share, which is a solver's error.
_SOLVER_ERROR = 1e-3
# With fewer observations to spare, other equations might come as close by accident.
_LEAST_SPARE_OBSERVATIONS = 2


@dataclass
class Counting:
    """How cases were counted."""

    by: Annotated[
        str | None,
        _counting_option(
            metavar="ATTRIBUTE", help="What groups the cases.", show_default="a column named after one"
        ),
    ] = None
    reporting: Annotated[
        float | None,
        _counting_option(metavar="SHARE", help="The share of infections counted.", show_default="1"),
    ] = None
    likelihood: Annotated[
        str | None, _counting_option(metavar="NAME", help="poisson (the default) or negative-binomial.")
    ] = None
    dispersion: Annotated[
        float | None, _counting_option(metavar="K", help="The negative binomial's.", show_default="fitted")
    ] = None
    runs: Annotated[
        int | None,
        _counting_option(
            metavar="N", help="Outbreaks to simulate for the errors.", show_default="up to 10000"
        ),
    ] = None
    seed: Annotated[int, _counting_option(metavar="N", help="The seed of these simulations.")] = 0

    def cases(self, counts: Counts, network: Network) -> "Cases":
        return lr.Cases(
            counts.values,
            None if counts.by is None else network.node_attribute(counts.by),
            reporting=1.0 if self.reporting is None else self.reporting,
            likelihood=(self.likelihood or "poisson").lower().replace("-", "_"),
            dispersion=self.dispersion,
        )

    def refuse_for_shares(self) -> None:
        for name in ("reporting", "likelihood", "dispersion", "runs"):
            if getattr(self, name) is not None:
                raise ValueError(f"--{name} is for counts of new cases, but the table has no column 'cases'.")


def fit(
    reading: Reading,
    *,
    observations: Annotated[
        str,
        typer.Argument(
            metavar="OBSERVATIONS",
            help="A table with the columns date,cases or time,prevalence or time,node,infected.",
        ),
    ],
    rate: Annotated[
        list[str] | None,
        model_option(
            metavar="NAME",
            help="A rate to fit. Repeat for more.",
            show_default="beta, and gamma unless cases were counted",
        ),
    ] = None,
    unknown: Annotated[
        list[str] | None, model_option(metavar="NAME", help="Fit this too: reporting, or start.")
    ] = None,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    start: Start,
    since: Annotated[
        str | None,
        start_option("--from", metavar="TIME", help="When it started.", show_default="0, or the first date"),
    ] = None,
    counting: Counting,
    method: MethodName = None,
    chance: Chance = None,
    survivors: Annotated[
        bool | None,
        method_option(
            "--survivors/--all-outbreaks",
            help="Whether the table shows an outbreak that took off, or the mean over all.",
            show_default="--survivors for cases",
        ),
    ] = None,
    closure: Closure = None,
    memory: Memory = 1,
) -> Report:
    """Find the rates that explain an observed epidemic.

    The rates given are first guesses. Without --source or --p0, the start is what was observed at time 0.
    A row of cases counts those from its own date until the next.

    Examples:

      lrdmp fit ward.csv states.csv --source Ann --plot fit.png
      lrdmp fit school.csv cases.csv --model SIR --gamma 0.25 --time-unit day --unknown start
    """
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    others = [name for at, name in enumerate(model.compartments) if at not in (0, *model.infectious)]
    table = read_observations(observations, network, others, counting.by, since)
    p0, initial, origin = _start(start, table, network, "start" in listed(unknown))
    if isinstance(table, Shares):
        counting.refuse_for_shares()
    observed = table.values if isinstance(table, Shares) else counting.cases(table, network)
    options: dict[str, Any] = {"rates": listed(rate) or None, "unknown": listed(unknown), "initial": initial}
    options |= {"closure": closure, "memory": memory, "runs": counting.runs, "seed": counting.seed}

    def fit_by(name: str | None, **manner: Any) -> "Fit":
        name, graph = equations_for(reading, network, model, name, memory)
        with terminal.working("Fitting"), warnings.catch_warnings(record=True) as caught:
            found = lr.fit(graph, model, p0, table.ts, observed, name, **options, **manner)
        # Cautions are shown with the report, and only those of the fit that is reported.
        for warning in caught:
            if str(warning.message) not in found.cautions:
                warnings.warn(warning.message, stacklevel=1)
        return found

    plain = None
    if isinstance(table, Shares) and table.is_computed and chance is None and not survivors:
        plain = _plain_fit(functools.partial(fit_by, chance=False), method, memory, disease.model)
    found = plain or fit_by(method, chance=chance, survivors=survivors)
    # Of a rate that differs between arcs, `fit` gives the factor on the guess.
    beta_unit = beta if disease.weights or reading.directed or contacts.followed else 1.0
    heading = f"{reading.title(network)}\n{disease.model}, {origin}"
    facts = reading.facts(network) | {"model": disease.model}
    return _report(found, beta_unit, heading, facts, is_recognised=plain is not None)


def _start(start: Start, table: Shares | Counts, network: Network, is_unknown: bool) -> tuple[Any, Any, str]:
    """`p0`, `initial`, and words for them."""
    p0, initial = start.shares(network)
    if start.source or start.p0 is not None:
        return p0, initial, start.describe(network)
    if is_unknown:
        others = {name: np.full(network.n_nodes, share.max()) for name, share in initial.items()}
        room = 1 - sum(others.values(), np.zeros(network.n_nodes))
        return room / max(network.n_nodes, 2), others, "from an unknown start anywhere"
    if isinstance(table, Counts):
        raise ValueError("Counts of new cases do not give the start: add --source, --p0 or --unknown start.")
    if np.isnan(p0 := table.values[0]).any() or start.initial:
        raise ValueError("The observations do not give the whole start, at time 0: add --source or --p0.")
    origin = "from the states observed at the start" if p0.ndim else f"from p0 = {p0:g} everywhere"
    return p0, table.others, origin


def _plain_fit(
    fit_by: Callable[[str | None], "Fit"], method: str | None, memory: int, model: str
) -> "Fit | None":
    """The fit of the plain equations, if they made the table.

    `lrdmp solve` saves the plain equations unless it is told otherwise, and its tables do not say so.
    Allowing for chance would then give other rates. Older tables were made by lrdmp2 in every model.
    """
    for name in [method] if method or memory > 1 or model == "SIS" else [None, "lrdmp2"]:
        try:
            found = fit_by(name)
        except (ConvergenceError, MemoryLimitError):
            continue
        seen = (later := np.asarray(found.observed)[1:])[~np.isnan(later)]
        has_spare = len(seen) >= len(found.errors) + _LEAST_SPARE_OBSERVATIONS
        if has_spare and found.residual <= _SOLVER_ERROR * np.sqrt(np.mean(seen**2)):
            return found
    return None


def _report(
    found: "Fit", beta_unit: float, heading: str, facts: dict[str, Any], is_recognised: bool
) -> Report:
    from lrdmp_jax._results.study import study_of

    units = {name: beta_unit if name == "beta" else 1.0 for name in found.estimates}
    values = {name: unit * found.estimates[name] for name, unit in units.items()}
    errors = {name: unit * found.errors[name] for name, unit in units.items()}
    intervals = {name: [unit * end for end in found.intervals[name]] for name, unit in units.items()}
    study = study_of(found)
    facts = facts | {"method": found.method, "chance": study.chance, "survivors": study.survivors}
    facts |= {"rates": {name: values[name] for name in found.rates}, "estimates": values, "errors": errors}
    facts |= {"intervals": intervals, "dispersion": found.dispersion, "identifiable": found.identifiable}
    facts |= {"correlation": found.correlation, "residual": found.residual}
    facts |= {"ts": found.ts, "predicted": found.predicted}
    if study.dates is not None:
        facts["dates"] = [date.isoformat() for date in study.dates]
    if found._groups is not None:
        facts["groups"] = found._groups.names
    rows = [
        (name, terminal.number(value), f"{errors[name]:.2g}", "{:.3g} to {:.3g}".format(*intervals[name]))
        for name, value in values.items()
    ]
    notes = [f"The fit misses an observation by {found.residual:.2g} (root mean square)."]
    if "start" in found.estimates.keys() - found.rates.keys():
        notes.append("start is the expected number of nodes that were infectious at first.")
    if found.dispersion is not None:
        notes.append(f"The negative binomial's dispersion is {found.dispersion:.3g}.")
    if is_recognised:
        notes.append(
            "The plain equations reproduce this table, so they were fitted. --chance overrides that."
        )

    def table() -> Any:
        frame = found.to_frame().set_index("rate")
        return frame.mul(list(units.values()), axis=0).reset_index()

    return Report(
        facts,
        [
            f"{heading}, {study.manner()}",
            terminal.Table(("rate", "value", "standard error", "95% interval"), rows, "<>>>"),
            "\n".join(notes),
        ],
        table,
        [lambda axes: lr.plot_fit(found, ax=axes)],
        [terminal.reworded(caution) for caution in found.cautions],
    )
