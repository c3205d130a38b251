"""Prevalence and L1 error of each method, on the karate club, a random regular graph and a small world.

    python examples/prevalence.py

Every epidemic is SIS from node 0, and the methods are judged by the simulated runs that last to the end.
`--quick` runs two methods on the karate club only.
"""

from typing import NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
from _common import panels, parser_for, save
from matplotlib.figure import Figure

import lrdmp_jax as lr


class Case(NamedTuple):
    graph: nx.Graph
    beta: float
    gamma: float
    until: float
    runs: int


CASES = {
    "Karate club, γ = 0.05": Case(nx.karate_club_graph(), 0.1, 0.05, 35, 100_000),
    "Karate club, γ = 0.1": Case(nx.karate_club_graph(), 0.1, 0.1, 35, 100_000),
    "Random 3-regular": Case(nx.random_regular_graph(3, 1000, seed=0), 0.11, 0.1, 200, 10_000),
    "Small world": Case(nx.watts_strogatz_graph(1000, 4, 0.2, seed=0), 0.1, 0.15, 200, 10_000),
}
METHODS: tuple[str, ...] = ("qmf", "rdmp", "lrdmp1", "lrdmp2", "pair", "triplet")


def plot_cases(comparisons: dict[str, lr.Comparison]) -> Figure:
    n_cases = len(comparisons)
    figure, axes = panels(2, n_cases, (max(2.6 * n_cases, 8), 5.4), sharex="col")
    for column, (name, comparison) in enumerate(comparisons.items()):
        above = lr.plot_prevalence(comparison, ax=axes[column])
        below = lr.plot_errors(comparison, ax=axes[n_cases + column])
        above.set(title=name, xlabel="")
    for number, ax in enumerate(axes):
        ax.legend().remove()
        if number % n_cases:
            ax.set_ylabel("")
    handles = [*above.get_legend_handles_labels()[0], below.get_legend_handles_labels()[0][-1]]
    figure.legend(handles=handles, loc="outside upper center", ncols=8, frameon=False, columnspacing=1.2)
    return figure


def plot_karate(comparison: lr.Comparison) -> Figure:
    figure, (left, right) = panels(1, 2, (9, 3.7), width_ratios=(3, 2))
    lr.plot_prevalence(comparison, ax=left)
    left.set_title("SIS on the karate club, from one infected member", loc="left", size=11)
    errors = dict(sorted(comparison.errors.items(), key=lambda item: item[1]))
    colours = {line.get_label(): line.get_color() for line in left.lines}
    bars = right.barh(list(errors), list(errors.values()), 0.6, color=[colours[name] for name in errors])
    right.bar_label(bars, fmt="%.3f", padding=3)
    right.set_title("Mean error of a member's risk", loc="left", size=11)
    right.set(xlabel="L1 error against the surviving runs", xlim=(0, 1.2 * max(errors.values())))
    return figure


def main() -> None:
    args = parser_for(__doc__).parse_args()
    cases, methods = CASES, METHODS
    if args.quick:
        cases = {name: case._replace(runs=5000) for name, case in CASES.items() if len(case.graph) < 100}
        methods = ("lrdmp2", "pair")

    comparisons = {}
    for name, (graph, beta, gamma, until, runs) in cases.items():
        model, ts = lr.SIS(beta, gamma), np.linspace(0, until, 71)
        comparisons[name] = lr.compare(graph, model, {0: 1.0}, ts, methods=methods, runs=runs, survivors=True)

    rows = {
        name: found.errors | {"noise": found.noise, "survived": found.simulation.alive[-1]}
        for name, found in comparisons.items()
    }
    table = pd.DataFrame(rows).T
    print(f"L1 errors, averaged over time:\n{table.round(4).to_string()}")
    save(plot_cases(comparisons), args.out / "prevalence.png")
    save(plot_karate(comparisons["Karate club, γ = 0.05"]), args.out / "karate.png")
    table.to_csv(args.out / "prevalence.csv", index_label="case")


if __name__ == "__main__":
    main()
