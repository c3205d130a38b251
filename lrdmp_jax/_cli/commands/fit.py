"""`lrdmp fit`."""

import warnings
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer
from jaxtyping import Float

import lrdmp_jax as lr
from lrdmp_jax._cli import terminal
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    Closure,
    Disease,
    Memory,
    MethodName,
    Start,
    Window,
    model_option,
)
from lrdmp_jax._cli.groups import listed
from lrdmp_jax._cli.observations import read_observations
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report, frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def fit(
    reading: Reading,
    *,
    observations: Annotated[
        str,
        typer.Argument(
            metavar="OBSERVATIONS", help="A table with the columns time,prevalence or time,node,infected."
        ),
    ],
    rate: Annotated[
        list[str] | None,
        model_option(metavar="NAME", help="A rate to fit. Repeat for more.", show_default="beta and gamma"),
    ] = None,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    window: Window = None,
    start: Start,
    method: MethodName = "lrdmp2",
    closure: Closure = "min",
    memory: Memory = 1,
) -> Report:
    """Find the rates that explain an observed epidemic.

    The rates given are first guesses. Without --source or --p0, the start is what was observed at time 0.

    Example:

      lrdmp fit ward.csv cases.csv --source Ann --plot fit.png
    """
    method = method.lower()
    network = reading.read(uses_links=disease.weights or window is not None)
    model = disease.build(network, beta, reading.directed, window)
    ts, observed = read_observations(observations, network)
    p0, initial = start.shares(network)
    origin = start.describe(network)
    if not start.source and start.p0 is None:
        if np.isnan(observed[0]).any() or start.initial:
            raise ValueError("The observations do not give the whole start, at time 0: add --source or --p0.")
        p0 = observed[0]
        origin = "from the states observed at time 0" if observed.ndim > 1 else f"from p0 = {p0:g} everywhere"
    graph = reading.compile(network, method)
    with terminal.working("Fitting"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data", RuntimeWarning)  # It is shown as a caution.
        found = lr.fit(
            graph,
            model,
            p0,
            ts,
            observed,
            method,
            rates=listed(rate) or None,
            closure=closure,
            memory=memory,
            initial=initial,
        )
    rates, errors = dict(found.rates), dict(found.errors)
    if "beta" in rates and (disease.weights or reading.directed or window is not None):
        # Of a rate that differs between arcs, `fit` gives the factor on the guess.
        rates["beta"], errors["beta"] = beta * rates["beta"], beta * errors["beta"]
    facts: dict[str, Any] = {"model": disease.model, "method": method, "rates": rates, "errors": errors}
    facts |= {"identifiable": found.identifiable, "correlation": found.correlation}
    facts |= {"residual": found.residual, "ts": ts, "predicted": found.predicted}
    rows = [(name, terminal.number(value), f"{errors[name]:.2g}") for name, value in rates.items()]
    return Report(
        reading.facts(network) | facts,
        [
            f"{reading.title(network)}\n{disease.model}, {origin}, by {method}",
            terminal.Table(("rate", "value", "standard error"), rows, "<>>"),
            f"The fit misses an observation by {found.residual:.2g} (root mean square).",
        ],
        lambda: frame({"rate": list(rates), "value": list(rates.values()), "error": list(errors.values())}),
        [lambda axes: _draw(ts, observed, found.predicted, axes)],
        [terminal.reworded(found.warning)] if found.warning else [],
    )


def _draw(
    ts: Float[np.ndarray, " times"],
    observed: Float[np.ndarray, "times ..."],
    predicted: Float[np.ndarray, "times ..."],
    axes: "Axes",
) -> None:
    from lrdmp_jax._plots.style import finish

    meaning = "Prevalence"
    if observed.ndim > 1:
        meaning, gaps = "Share of the observed nodes infected", np.isnan(observed)
        observed, predicted = (
            np.ma.array(values, mask=gaps).mean(axis=1) for values in (observed, predicted)
        )
    axes.plot(ts, predicted, label="fitted")
    axes.plot(ts, observed, "o", color="black", markersize=3.5, label="observed")
    finish(axes, "Time", meaning)
