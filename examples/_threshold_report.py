"""The tables and figures of thresholds.py."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from _common import COLOURS, panels, save
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, PercentFormatter

Results = dict[str, dict[str, Any]]

NAMES = {"qmf": "qmf (adjacency)", "lrdmp1": "lrdmp1 (NB)", "lrdmp2": "lrdmp2 (TNB)"}
BINS = {
    "simulated": ("Simulated threshold", 8),
    "mean_degree": ("Mean degree", 8),
    "clustering": ("Mean clustering coefficient", 7),
}


def report(results: Results, out: Path) -> None:
    records = pd.DataFrame(list(results.values()), index=pd.Index(results, name="network"))
    predicted = 1 / pd.DataFrame(list(records["eigenvalues"]), index=records.index)
    table = records[["nodes", "cliques", *BINS, "simulated_error", "second_peak"]].join(predicted)
    table["random_spread"] = [
        np.ptp(1 / np.array(draws)) if draws else np.nan for draws in records["random_eigenvalues"]
    ]
    table.to_csv(out / "thresholds.csv")

    # The cap gives an infinite threshold, such as a tree's, an error of 100%.
    errors = (predicted.div(table["simulated"], axis=0) - 1).abs().clip(upper=1)
    summary = pd.DataFrame({"auc": 1 - errors.mean(), "median_error": errors.median()})
    summary.to_csv(out / "auc.csv", index_label="method")
    print(summary.round(3))
    if drawn := table["random_spread"].count():
        print(f"The random closure's widest range, in {drawn} networks: {table['random_spread'].max():.1e}")

    save(plot_errors(table, errors), out / "threshold_errors.png")
    save(plot_bins(table, errors), out / "threshold_bins.png")
    save(plot_curves(results, predicted), out / "susceptibility.png")


def style(method: str) -> dict[str, Any]:
    return {"color": COLOURS[method], "label": NAMES.get(method, method)}


def plot_errors(table: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure, (scatter, cumulative, spread) = panels(1, 3, (10, 3.7))
    for method, marker in zip(errors, "vso^+", strict=False):
        scatter.loglog(table["simulated"], table[method], marker, markersize=3.5, color=COLOURS[method])
        auc = 1 - errors[method].mean()
        steps = [0, *np.sort(errors[method]), 1]
        shares = [*np.linspace(0, 1, len(errors) + 1), 1]
        label = f"{NAMES.get(method, method)}: {auc:.3f}"
        cumulative.step(steps, shares, where="post", color=COLOURS[method], label=label)
    scatter.axline((0.1, 0.1), (0.2, 0.2), color="black", linewidth=0.6, zorder=0)
    scatter.set(xlabel="Simulated threshold", ylabel="Predicted threshold, where finite")
    cumulative.set(xlabel="Relative error", ylabel="Share of networks within it", xlim=(0, 1), ylim=(0, 1.01))
    cumulative.xaxis.set_major_formatter(PercentFormatter(1))
    cumulative.legend(title="Area under the curve", frameon=False, fontsize=9, loc="lower right")

    varied = table[table["random_spread"] > 0]
    spread.plot(varied["cliques"], varied["random_spread"], "o", markersize=4, color=COLOURS["lrdmp2"])
    spread.axhline(4e-4, color="black", linestyle="--", linewidth=0.8, label="the paper's bound")
    spread.set(xlabel="4-cliques", ylabel="Range of the random closure's threshold")
    spread.set(xscale="log", yscale="log", xlim=(0.7, 2e5))
    spread.legend(frameon=False, fontsize=9, loc="lower left")
    return figure


def plot_bins(table: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    """The mean error in bins that hold equal numbers of networks."""
    figure, axes = panels(1, 3, (10, 3.5), sharey=True)
    for ax, (column, (label, n_bins)) in zip(axes, BINS.items(), strict=True):
        bins = (table[column].rank(method="first") - 1) * n_bins // len(table)
        centres, means = table[column].groupby(bins).mean(), errors.groupby(bins).mean()
        for method in errors:
            ax.plot(centres, means[method], "o-", markersize=4, **style(method))
        ax.set_xlabel(label)
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes[0].set(ylabel="Mean relative error", ylim=(0, None))
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False)
    return figure


def plot_curves(results: Results, predicted: pd.DataFrame) -> Figure:
    """χ against β for eight networks, evenly spaced in the order of size."""
    by_size = sorted(results, key=lambda name: results[name]["nodes"])
    chosen = [by_size[k] for k in np.unique(np.linspace(0, len(by_size) - 1, 8).round().astype(int))]
    figure, axes = panels(2, 4, (10, 5.2))
    for ax, name in zip(axes, chosen, strict=False):
        curve = results[name]["curve"]
        ax.semilogx(curve["beta"], curve["susceptibility"], "k.-", markersize=3, linewidth=0.7)
        for method, value in predicted.loc[name].items():
            ax.axvline(value, linewidth=1.2, linestyle="-" if method in NAMES else "--", **style(method))
        ax.axvline(results[name]["simulated"], color="black", linestyle=":", label="simulated peak")
        ax.set_title(f"{name.removeprefix('out.').split('.')[0]}\n{results[name]['nodes']:,} nodes", size=9)
        ax.xaxis.set(major_locator=LogLocator(subs=(1, 2, 5)), minor_formatter=NullFormatter())
        ax.xaxis.set_major_formatter("{x:g}")
        ax.set_ylim(bottom=0)
    for ax in axes[len(chosen) :]:
        ax.remove()
    figure.supxlabel("β/γ", size=10)
    figure.supylabel("Susceptibility χ", size=10)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False)
    return figure
