"""The parts of a report that several commands share."""

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from jaxtyping import Float

import lrdmp_jax as lr
from lrdmp_jax._cli.report import Panel
from lrdmp_jax._cli.terminal import Table, number, reworded, working
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import ConvergenceError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

    from lrdmp_jax._results.marginals import Marginals

Result = TypeVar("Result")

_MOST_NODES_LISTED = 5
_MOST_NODES_DRAWN = 50_000


def labelled(result: Result, network: Network, **study: Any) -> Result:
    """Give the network's labels and attributes to a result that was made from its compiled graph."""
    from lrdmp_jax._results.study import restudied

    return restudied(result, network=network, **study)


def ranking(
    network: Network, meaning: str, values: Float[np.ndarray, " nodes"], heading: str = "most at risk"
) -> Table:
    """The nodes with the highest values."""
    highest = np.argsort(-np.round(values, 12), kind="stable")[:_MOST_NODES_LISTED]
    return Table((heading, meaning), [(network.labels[at], number(values[at])) for at in highest], "<>")


def marginal_facts(result: "Marginals", network: Network) -> dict[str, Any]:
    """The values per node, if there are any, under the names that they have in Python."""
    if not result.compartments:
        return {"prevalence": result.prevalence}
    facts = {"prevalence": result.prevalence, "labels": network.labels, "infected": result.infected}
    return facts | ({"compartments": result.compartments} if len(result.compartments) > 2 else {})


def marginal_table(result: "Marginals", network: Network) -> "pd.DataFrame":
    return labelled(result, network).to_frame()


def network_panel(
    network: Network, meaning: str, values: Float[np.ndarray, " nodes"], result: Any = None, by: Any = None
) -> Panel:
    """Draws the network coloured by these values, or their histogram where no drawing could be read.

    The title and the seeds are those of `result`, which the values came from.
    """

    def draw(axes: "Axes") -> None:
        from lrdmp_jax._plots.titles import caption, entitle, seeds_of
        from lrdmp_jax._results.study import study_of

        study = study_of(result)
        if network.n_nodes <= _MOST_NODES_DRAWN:
            seeds = [network.labels[at] for at in seeds_of(study)]
            lr.plot_network(network, values, label=meaning, seeds=seeds, by=by, ax=axes)
        else:
            axes.hist(values, bins=50, log=True)
            axes.set(xlabel=meaning, ylabel="Nodes")
        entitle(axes, [caption(study)])

    return draw


def chosen_panel(network: Network, title: str, chosen: Sequence[Hashable]) -> Panel:
    """Draws the network with these nodes marked and named."""

    def draw(axes: "Axes") -> None:
        lr.plot_network(network, dict.fromkeys(chosen, 1), names=chosen, colorbar=False, title=title, ax=axes)

    return draw


def cautions_of(subject: Any) -> list[str]:
    """The reasons to distrust a result, or any result on a network."""
    with working("Checking the network"):
        try:
            cautions = (lr.diagnose(subject) if isinstance(subject, Network) else subject).cautions
        except ConvergenceError:
            return ["The checks for hubs and localization did not converge on this network."]
    return [reworded(caution) for caution in cautions]
