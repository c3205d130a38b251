"""The report of an epidemic over time, as `solve` and `simulate` give it.

Each function takes `curves`: one result by name, or two to show side by side, of which the last is the one
to trust. This module imports JAX, so a command imports it only when it runs.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries
from lrdmp_jax._cli.report import Panel
from lrdmp_jax._cli.terminal import Block, Table, bar, number
from lrdmp_jax._cli.times import round_step
from lrdmp_jax._network import Network
from lrdmp_jax._plots.clock import TimeAxis, time_axis
from lrdmp_jax._plots.course import MOST_GROUPS
from lrdmp_jax._plots.network import GROUP_MARKERS
from lrdmp_jax._results.groups import Grouping, grouping
from lrdmp_jax._results.outcomes import ever_infected, final_risk
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from lrdmp_jax._results.marginals import Trajectory

Curves: TypeAlias = Mapping[str, "Trajectory"]

_MOST_TIME_ROWS = 13
_MOST_GROUP_ROWS = 30


def groups_of(network: Network, by: str | None) -> Grouping | None:
    """The groups that --by names. Calling this first reports a wrong name before the long work."""
    return None if by is None else grouping(by, network, network.n_nodes)


def text(curves: Curves, network: Network, groups: Grouping | None) -> list[Block]:
    """The prevalence at a few times, the totals, and the groups and nodes that are most at risk."""
    *_, result = curves.values()
    times = _times(result)
    blocks: list[Block] = [
        _over_time(curves, times, network.n_nodes),
        _totals(result, times, network.n_nodes),
    ]
    if result.compartments:
        state, risk = final_risk(result)
        if groups is not None:
            blocks += _by_group(result, groups, f"{state} {times.end}")
        blocks.append(summaries.ranking(network, f"{state} {times.end}", risk))
    return blocks


def time_facts(result: "Trajectory") -> dict[str, Any]:
    dates = {} if result.dates is None else {"dates": [date.isoformat() for date in result.dates]}
    return {"ts": result.ts} | dates


def facts(result: "Trajectory", network: Network, groups: Grouping | None) -> dict[str, Any]:
    """A result's values for JSON, under the names that they have in Python."""
    found = summaries.marginal_facts(result, network)
    found["time_infected"] = _time_infected(result, network.n_nodes)
    if (reached := ever_infected(result)) is not None:
        found["ever_infected"] = reached[-1].sum()
    if getattr(result, "survival", None) is not None:
        found["survival"] = result.survival  # type: ignore[attr-defined]
    if result.incidence is not None:
        found["total_incidence"] = result.total_incidence
        found |= {"incidence": result.incidence} if result.compartments else {}
    if groups is not None:
        columns = {"nodes": groups.sizes, "prevalence": groups.means(result.infected).T}
        columns |= {} if result.incidence is None else {"incidence": groups.sums(result.incidence).T}
        found["groups"] = {
            group: {name: column[at] for name, column in columns.items()}
            for at, group in enumerate(groups.names)
        }
    return found


def panels(curves: Curves, network: Network, groups: Grouping | None) -> list[Panel]:
    """The prevalence, the incidence if it was counted, and the network."""
    *_, result = curves.values()

    def by(most_groups: int) -> list[str] | None:
        return None if groups is None or len(groups.sizes) > most_groups else list(groups.keys)

    drawn: list[Panel] = [lambda axes: lr.plot_prevalence(curves, by=by(MOST_GROUPS), ax=axes)]
    if result.incidence is not None:
        drawn.append(lambda axes: lr.plot_incidence(curves, by=by(MOST_GROUPS), ax=axes))
    if result.compartments:
        state, risk = final_risk(result)
        meaning = f"Chance of being {state} {_times(result).end}"
        drawn.append(summaries.network_panel(network, meaning, risk, result, by(len(GROUP_MARKERS))))
    return drawn


def _times(result: "Trajectory") -> TimeAxis:
    return time_axis(study_of(result), result.ts)


def _over_time(curves: Curves, times: TimeAxis, n_nodes: int) -> Table:
    *others, (name, result) = curves.items()
    prevalence, last = np.asarray(result.prevalence), len(times.values) - 1
    shown = [*range(0, last, int(max(1, round_step(last, _MOST_TIME_ROWS - 1)))), last]
    errors = getattr(result, "prevalence_error", None)
    # A unit that was only assumed for a picture must not pass for a fact in a table.
    digits = 6 if np.max(result.ts) < 1e4 else 12
    moments = times.names if times.is_dated else [f"{time:.{digits}g}" for time in np.asarray(result.ts)]
    columns = {"date" if times.is_dated else "time": [moments[at] for at in shown]}
    for other_name, other in others:
        columns[other_name] = [f"{value:.4f}" for value in np.asarray(other.prevalence)[shown]]
    columns[name if others else "prevalence"] = [
        f"{prevalence[at]:.4f}" + ("" if errors is None else f" ± {errors[at]:.4f}") for at in shown
    ]
    columns["infected"] = [f"{prevalence[at] * n_nodes:,.1f}" for at in shown]
    if result.incidence is not None:
        so_far = np.append(0, np.cumsum(np.asarray(result.total_incidence)))[shown]
        columns["new since the row above"] = ["", *(f"{count:,.1f}" for count in np.diff(so_far))]
    columns[""] = [bar(prevalence[at] / (prevalence.max() or 1)) for at in shown]
    return Table(list(columns), list(zip(*columns.values(), strict=True)), ">" * (len(columns) - 1) + "<")


def _totals(result: "Trajectory", times: TimeAxis, n_nodes: int) -> str:
    prevalence, lines = np.asarray(result.prevalence), []
    peak = int(prevalence.argmax())
    if peak > 0 and prevalence[-1] < 0.95 * prevalence[peak]:
        lines.append(f"The prevalence peaks near {times.name(peak)}, at {prevalence[peak]:.4f}.")
    if (reached := ever_infected(result)) is not None:
        lines.append(f"The expected number ever infected is {number(reached[-1].sum())}, with the seeds.")
    if result.incidence is not None:
        lines.append(f"The expected number of new infections is {number(np.sum(result.total_incidence))}.")
    lines.append(f"The time spent infected is about {number(_time_infected(result, n_nodes))} in all.")
    return "\n".join(lines)


def _time_infected(result: "Trajectory", n_nodes: int) -> float:
    """What the optimisers' `integral` measures, by the trapezoid rule on the reported times."""
    return float(n_nodes * np.trapezoid(np.asarray(result.prevalence), np.asarray(result.ts)))


def _by_group(result: "Trajectory", groups: Grouping, meaning: str) -> list[Block]:
    risks = groups.means(final_risk(result)[1])
    columns = {
        ", ".join(groups.keys): groups.names,
        "size": [f"{size:,}" for size in groups.sizes],
        "peak prevalence": [f"{peak:.4f}" for peak in groups.means(result.infected).max(axis=0)],
        f"share {meaning}": [f"{risk:.4f}" for risk in risks],
    }
    if result.incidence is not None:
        columns["new infections"] = [f"{count:,.1f}" for count in groups.sums(result.incidence).sum(axis=0)]
    rows = list(zip(*columns.values(), strict=True))
    highest = np.sort(np.argsort(-risks, kind="stable")[:_MOST_GROUP_ROWS])
    return [
        Table(list(columns), [rows[at] for at in highest], "<".ljust(len(columns), ">")),
        f"These are the riskiest of {len(rows):,} groups: --output saves all." * (len(rows) > len(highest)),
    ]
