"""The parts of a report that several commands share."""

import dataclasses
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float

import lrdmp_jax as lr
from lrdmp_jax._cli.epidemic import round_step
from lrdmp_jax._cli.report import Panel
from lrdmp_jax._cli.terminal import Block, Table, bar, number, reworded, working
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from lrdmp_jax._results.marginals import Marginals, Trajectory

_MOST_NODES_LISTED = 5
_MOST_NODES_DRAWN = 50_000
_MOST_TIME_ROWS = 13


def course(result: "Trajectory", n_nodes: int) -> list[Block]:
    """The prevalence at a few times, and its peak if that has passed."""
    ts, prevalence = np.asarray(result.ts), np.asarray(result.prevalence)
    stride = int(max(1, round_step(len(ts) - 1, _MOST_TIME_ROWS - 1)))
    peak = int(prevalence.argmax())
    errors = getattr(result, "prevalence_error", None)
    rows = [
        (
            f"{ts[at]:g}",
            f"{prevalence[at]:.4f}" + ("" if errors is None else f" ± {errors[at]:.4f}"),
            f"{prevalence[at] * n_nodes:,.1f}",
            bar(prevalence[at] / (prevalence[peak] or 1)),
        )
        for at in [*range(0, len(ts) - 1, stride), len(ts) - 1]
    ]
    has_peaked = peak > 0 and prevalence[-1] < 0.95 * prevalence[peak]
    return [
        Table(("time", "prevalence", "infected", ""), rows, ">>><"),
        f"The prevalence peaks near t = {ts[peak]:g}, at {prevalence[peak]:.4f}." if has_peaked else "",
    ]


def risk(result: "Trajectory", model: str) -> tuple[str, Float[np.ndarray, " nodes"]]:
    """Each node's risk at the end, and what it means. An SIR epidemic is judged by those it reached."""
    infected, end = np.asarray(result.infected), f"t = {np.asarray(result.ts)[-1]:g}"
    if model != "SIR":
        return f"infected at {end}", infected[-1]
    recovered = np.asarray(result["R"])
    return f"infected by {end}", np.clip(infected[-1] + recovered[-1] - recovered[0], 0, 1)


def ranking(network: Network, meaning: str, values: Float[np.ndarray, " nodes"]) -> Table:
    """The nodes with the highest values."""
    highest = np.argsort(-np.round(values, 12), kind="stable")[:_MOST_NODES_LISTED]
    return Table(
        ("most at risk", meaning), [(network.labels[at], number(values[at])) for at in highest], "<>"
    )


def marginal_facts(result: "Marginals", network: Network) -> dict[str, Any]:
    """The values per node, if there are any, under the names that they have in Python."""
    if not result.compartments:
        return {"prevalence": result.prevalence}
    facts = {"prevalence": result.prevalence, "labels": network.labels, "infected": result.infected}
    return facts | ({"compartments": result.compartments} if len(result.compartments) > 2 else {})


def marginal_table(result: "Marginals", network: Network) -> "pd.DataFrame":
    return dataclasses.replace(result, labels=network.labels).to_frame()


def network_panel(network: Network, meaning: str, values: Float[np.ndarray, " nodes"]) -> Panel:
    """Draws the network coloured by these values, or their histogram where no drawing could be read."""

    def draw(axes: "Axes") -> None:
        if network.n_nodes <= _MOST_NODES_DRAWN:
            lr.plot_network(network, values, label=meaning, ax=axes)
        else:
            axes.hist(values, bins=50, log=True)
            axes.set(xlabel=meaning, ylabel="Nodes")

    return draw


def chosen_panel(network: Network, title: str, chosen: Sequence[Hashable]) -> Panel:
    """Draws the network with these nodes marked and named."""

    def draw(axes: "Axes") -> None:
        lr.plot_network(network, dict.fromkeys(chosen, 1), names=chosen, colorbar=False, ax=axes)
        axes.set_title(title)

    return draw


def cautions_of(subject: Any) -> list[str]:
    """The reasons to distrust a result, or any result on a network."""
    with working("Checking the network"):
        try:
            cautions = (lr.diagnose(subject) if isinstance(subject, Network) else subject).cautions
        except ConvergenceError:
            return ["The checks for hubs and localization did not converge on this network."]
    return [reworded(caution) for caution in cautions]
