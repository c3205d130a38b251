"""`lrdmp outbreak-probability` and `lrdmp sample-outbreaks`."""

import math
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from jaxtyping import Int

import lrdmp_jax as lr
from lrdmp_jax._cli import summaries, terminal
from lrdmp_jax._cli.commands.simulate import Seed, Threads
from lrdmp_jax._cli.epidemic import (
    USUAL_RATES,
    Beta,
    By,
    Closure,
    Contacts,
    Disease,
    Memory,
    MethodName,
    Start,
    equations_for,
)
from lrdmp_jax._cli.groups import panel
from lrdmp_jax._cli.reading import Reading
from lrdmp_jax._cli.report import Report, frame
from lrdmp_jax._cli.times import Since, horizon_of, round_step, start_option
from lrdmp_jax._network.records import count

if TYPE_CHECKING:
    import pandas as pd

_MOST_SIZE_ROWS = 12


def sample_outbreaks(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    start: Start,
    until: Annotated[
        str | None,
        start_option(
            metavar="TIME", help="When to stop.", show_default="when over, or 35 if it may never be"
        ),
    ] = None,
    since: Since = None,
    runs: Annotated[int, panel("Simulation")(metavar="N", help="The number of outbreaks.")] = 1000,
    seed: Seed = 0,
    threads: Threads = None,
    sizes: Annotated[
        bool, panel("Output")("--sizes", help="Make the table a row for each run, not for each event.")
    ] = False,
) -> Report:
    """Simulate single outbreaks: their sizes, and who infected whom.

    Examples:

      lrdmp sample-outbreaks karate --model SIR --beta 0.5 --gamma 1 --source 0 -o events.csv
    """
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    p0, initial = start.shares(network)
    # In the standard models, only those whose names end in S make a node susceptible again.
    if until is None and (disease.model.endswith("S") or contacts.repeat or contacts.repeat_every):
        until = "35"
    options: dict[str, Any] = {"runs": runs, "seed": seed, "initial": initial, "threads": threads}
    with terminal.working("Simulating"):
        found = lr.sample_outbreaks(network, model, p0, horizon_of(model, until, since), **options)

    mean, alive = found.sizes.mean(), np.isinf(found.durations).mean()
    error = found.sizes.std(ddof=1) / math.sqrt(runs) if runs > 1 else math.inf
    low, median, high = np.quantile(found.sizes, [0.05, 0.5, 0.95], method="inverted_cdf")
    lines = [
        f"The mean number ever infected is {terminal.number(mean)} ± {error:.2g}, with the seeds, in "
        f"{count(runs, 'run')}.",
        f"The median is {median:,}, and 90% of the runs lie from {low:,} to {high:,}.",
        *([f"At the last time, {alive:.1%} are still alive."] if until is not None else []),
    ]

    def table() -> "pd.DataFrame":
        if sizes:
            return frame({"run": np.arange(runs), "size": found.sizes, "duration": found.durations})
        return found.to_frame()

    facts = reading.facts(network) | disease.facts(beta) | start.facts(network)
    facts |= {"runs": runs, "seed": seed, "until": found.until, "mean_size": mean, "mean_size_error": error}
    heading = f"{disease.describe(beta)}, {start.describe(network)}{f', until {until}' if until else ''}"
    return Report(
        facts | {"sizes": found.sizes, "durations": found.durations},
        [f"{reading.title(network)}\n{heading}", _distribution(found.sizes), "\n".join(lines)],
        table,
        [lambda axes: lr.plot_outbreak_sizes(found, ax=axes)],
    )


def _distribution(sizes: Int[np.ndarray, " runs"]) -> terminal.Table:
    least = sizes.min()
    width = max(1, int(round_step(sizes.max() - least + 1, _MOST_SIZE_ROWS)))
    shares = np.bincount((sizes - least) // width) / len(sizes)
    rows = [
        (
            f"{low:,}" + (f" to {low + width - 1:,}" if width > 1 else ""),
            f"{share:.1%}",
            terminal.bar(share / shares.max()),
        )
        for low, share in zip(least + width * np.arange(len(shares)), shares, strict=True)
    ]
    return terminal.Table(("ever infected", "runs", ""), rows, ">><")


def outbreak_probability(
    reading: Reading,
    *,
    beta: Beta = USUAL_RATES["beta"],
    disease: Disease,
    contacts: Contacts,
    horizon: Annotated[
        str | None,
        start_option(
            "--horizon",
            "--until",
            metavar="TIME",
            help="The time at which an outbreak must be alive.",
            show_default="the chance of a large outbreak",
        ),
    ] = None,
    since: Since = None,
    method: MethodName = None,
    closure: Closure = None,
    memory: Memory = 1,
    by: By = None,
) -> Report:
    """Find each node's chance of starting an outbreak that does not die out.

    Examples:

      lrdmp outbreak-probability karate --model SIR --beta 0.5 --gamma 1 --plot seeds.png
    """
    from lrdmp_jax._cli import course
    from lrdmp_jax._plots.network import GROUP_MARKERS

    if contacts.followed and horizon is None:
        raise ValueError(
            "Timed contacts come to an end, so say how long an outbreak must last: add --horizon."
        )
    network = reading.read(uses_links=disease.weights or contacts.followed)
    model = disease.build(network, beta, reading.directed, contacts)
    groups, end = course.groups_of(network, by), horizon_of(model, horizon, since)
    method, graph = equations_for(reading, network, model, method, memory)
    with terminal.working("Solving"):
        found = lr.outbreak_probability(graph, model, method, horizon=end, closure=closure, memory=memory)
    found = summaries.labelled(found, network)
    chances = np.asarray(found.probability)

    what = "a large outbreak" if horizon is None else f"an outbreak that lasts until {horizon}"
    facts = reading.facts(network) | disease.facts(beta) | {"method": method, "horizon": end}
    facts |= {"labels": network.labels, "probability": chances, "mean": chances.mean()}
    text: list[terminal.Block] = [
        f"{reading.title(network)}\n{disease.describe(beta)}, by {method}",
        f"From one node, the chance of {what} is {terminal.number(chances.mean())} on average. It ranges "
        f"from {terminal.number(chances.min())} to {terminal.number(chances.max())}.",
    ]
    if groups is not None:
        facts["groups"] = means = dict(zip(groups.names, groups.means(chances).tolist(), strict=True))
        rows = [(group, terminal.number(mean)) for group, mean in means.items()]
        text.append(terminal.Table((str(by), "mean chance"), rows, "<>"))
    shapes = by if groups is not None and len(groups.sizes) <= len(GROUP_MARKERS) else None
    return Report(
        facts,
        [*text, summaries.ranking(network, "chance", chances, "likeliest seeds")],
        lambda: (
            found.to_frame()
            if groups is None
            else frame(groups.keys | {"probability": groups.means(chances)})
        ),
        [summaries.network_panel(network, f"Chance of starting {what}", chances, found, shapes)],
        summaries.cautions_of(found),
    )
