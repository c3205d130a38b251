"""How often the 95% intervals of `fit` hold the true rates, on simulated single outbreaks in a school.

    python benchmarks/fitting.py [--outbreaks N] [--only NAME ...] [--method NAME]

Only outbreaks with at least 15 reported cases are fitted, since nobody would study the others. The default
of 4 outbreaks for each design only shows that it works; the manual's figures use 40.
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

import lrdmp_jax as lr

TRUTH = {"beta": 0.1, "gamma": 0.25, "reporting": 0.6, "start": 2.0}
CLASSES, CLASS_SIZE, LEAST_CASES = 8, 25, 15


class Design(NamedTuple):
    """What is observed and fitted. `erratic` is the dispersion of a random factor on each count."""

    days: int = 14
    by_class: bool = False
    rates: tuple[str, ...] = ("beta",)
    unknown: tuple[str, ...] = ()
    likelihood: str = "poisson"
    erratic: float | None = None


DESIGNS = {
    "total": Design(),
    "by-class": Design(by_class=True),
    "erratic-poisson": Design(erratic=3.0),
    "erratic": Design(erratic=3.0, likelihood="negative_binomial"),
    "start": Design(unknown=("start",)),
    "reporting": Design(days=28, unknown=("reporting",)),
    "gamma": Design(days=28, rates=("beta", "gamma")),
}


def reported(network: lr.Network, design: Design, p0: Any) -> Iterator[np.ndarray]:
    """The counts of one outbreak after another."""
    generator, model = np.random.default_rng(1), lr.SIR(TRUTH["beta"], TRUTH["gamma"])
    for seed in itertools.count(1):
        events = lr.sample_outbreaks(network, model, p0, design.days, runs=1, seed=seed).events()
        days, classes = events.time[events.infection], events.node[events.infection] // CLASS_SIZE
        infections = np.histogram2d(days, classes, [range(design.days + 1), range(CLASSES + 1)])[0]
        means = TRUTH["reporting"] * (infections if design.by_class else infections.sum(1))
        if design.erratic is None:
            counts = generator.binomial(np.round(means / TRUTH["reporting"]).astype(int), TRUTH["reporting"])
        else:
            counts = generator.poisson(
                means * generator.gamma(design.erratic, 1 / design.erratic, means.shape)
            )
        if counts.sum() >= LEAST_CASES:
            yield counts


def fits(
    network: lr.Network, design: Design, n_outbreaks: int, method: str | None
) -> Iterator[dict[str, Any]]:
    """A row for each outbreak and estimate. Every first guess is off by a factor of 1.5 or 2."""
    p0: Any = TRUTH["start"] / network.n_nodes if "start" in design.unknown else {0: 1.0}
    guess = lr.SIR(2 * TRUTH["beta"], TRUTH["gamma"] * (2 if "gamma" in design.rates else 1))
    for seed, counts in enumerate(itertools.islice(reported(network, design, p0), n_outbreaks)):
        cases = lr.Cases(
            counts,
            np.arange(network.n_nodes) // CLASS_SIZE if design.by_class else None,
            reporting=TRUTH["reporting"] / (1.5 if "reporting" in design.unknown else 1),
            likelihood=design.likelihood,
        )
        arguments = network, guess, 2 * p0 if "start" in design.unknown else p0, range(design.days + 1), cases
        options = {"method": method, "rates": design.rates, "unknown": design.unknown, "seed": seed}
        began = time.process_time()
        try:
            found = lr.fit(*arguments, **options)
        except lr.ConvergenceError:
            yield {"estimate": "(failed)"}
            continue
        seconds = time.process_time() - began
        # Starting from the estimate makes this second fit cheap.
        textbook = lr.fit(network, found.model, found.p0, *arguments[3:], **options, runs=0)
        for name, value in found.estimates.items():
            (low, high), truth = found.intervals[name], TRUTH[name]
            yield {
                "estimate": name,
                "off": abs(value / truth - 1),
                "holds": low <= truth <= high,
                "holds, runs=0": textbook.intervals[name][0] <= truth <= textbook.intervals[name][1],
                "width": high / low,
                "warned": not found.identifiable,
                "unmatched": found.warning.startswith("No simulated"),
                "seconds": seconds,
            }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--outbreaks", type=int, default=4)
    parser.add_argument("--only", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--method")
    args = parser.parse_args()
    warnings.simplefilter("ignore", RuntimeWarning)
    network = lr.read_network(nx.planted_partition_graph(CLASSES, CLASS_SIZE, 0.3, 0.015, seed=1))
    for name in args.only:
        rows = pd.DataFrame(fits(network, DESIGNS[name], args.outbreaks, args.method)).groupby("estimate")
        shares = rows[["holds", "holds, runs=0", "warned", "unmatched"]].mean()
        table = pd.concat(
            [rows.size().rename("fits"), shares, rows[["off", "width", "seconds"]].median()], axis=1
        )
        print(f"{name}\n{table.astype(float).round(2).to_string()}\n", flush=True)


if __name__ == "__main__":
    main()
