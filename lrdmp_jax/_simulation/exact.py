"""`solve_exact`: the master equation, over every joint state of a small graph."""

import math
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import MemoryLimitError
from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._results.marginals import Trajectory
from lrdmp_jax._simulation.chain import Chain, by_node
from lrdmp_jax._simulation.process import Leg, Process, describe_process

_MOST_STATES = 2**21
_BYTES_PER_LEG = 200
_MOST_STORED = 2**28  # Numbers kept for `survivors`: 2 GiB.


class ExactSolution(Trajectory):
    """The marginals of the master equation, as NumPy arrays.

    Attributes:
        alive: The probability that the epidemic has not died out, at each time.
    """

    alive: Float[np.ndarray, " times"]


def solve_exact(
    graph: Any,
    model: Model,
    p0: Any,
    ts: Any,
    *,
    initial: Mapping[str, Any] | None = None,
    survivors: bool = False,
    incidence: bool = False,
) -> ExactSolution:
    """Solve the master equation of a small graph: what `simulate` gives in the limit of many runs.

    There is a state for every assignment of compartments to nodes, and at most 2²¹ are allowed: 21 nodes
    for two compartments, 13 for three and 10 for four. Each stage counts as a compartment.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
        model: Any model whose rates are constants or schedules.
        p0: Each node's probability of starting infectious, independently of the others: a scalar, an
            array, a mapping or series by label, or a set of seeds.
        ts: The times at which to report. The start holds at the first. Dates and time spans need a model
            with a `time_unit`.
        initial: Starting probabilities of other compartments, such as `{"R": 0.2}`.
        survivors: Condition, at every time, on the epidemic being alive at `ts[-1]`.
        incidence: Whether to give each node's expected infections between one time and the next. It
            cannot be combined with `survivors`.

    Returns:
        An `ExactSolution`: marginals of shape (times, nodes).

    Raises:
        MemoryLimitError: If there are too many states.
        ValueError: If a rate is a function of time or a `Feedback`, or if `survivors` is set and the
            epidemic cannot survive.

    Examples:
        >>> exact = lr.solve_exact([("Ann", "Bob")], lr.SI(1.0), ["Ann"], [0, 1])
        >>> exact.infected[-1].round(3).tolist()
        [1.0, 0.632]
    """
    if incidence and survivors:
        raise ValueError(
            "The exact chain gives the incidence over all outbreaks only: for survivors, use simulate."
        )
    process = describe_process(host_graph(graph), model, p0, ts, initial)
    _check_size(process, survivors)
    n_nodes, n_compartments = process.start.shape
    chain, legs = Chain(process), process.legs()
    chain.check_work(legs)
    is_alive = reduce(np.logical_or.outer, [process.carrying] * n_nodes).ravel()
    outlooks = _outlooks(chain, legs, is_alive) if survivors else None

    distribution = reduce(np.multiply.outer, process.start).ravel()
    marginals, alive = np.zeros((n_compartments, len(process.ts), n_nodes)), np.zeros(len(process.ts))
    infections = np.zeros((len(process.ts) if incidence else 0, n_nodes))
    for leg in legs:
        counted = infections[leg.look] if incidence else None
        distribution = chain.evolve(distribution, leg.period, leg.duration, infections=counted)
        if not leg.arrives:
            continue
        weights = distribution if outlooks is None else distribution * outlooks[leg.look]
        if not weights.sum() > np.finfo(float).tiny:
            raise ValueError(
                f"There are no survivors at t = {process.ts[-1]:g}: end ts earlier, start with someone "
                "infected, or pass survivors=False."
            )
        alive[leg.look] = distribution[is_alive].sum() / distribution.sum()
        for node in range(n_nodes):
            shares = np.einsum("acb->c", by_node(weights, node, n_compartments))
            marginals[:, leg.look, node] = shares / shares.sum()
    fields = process.trajectory_fields(process.merge_stages(marginals))
    fields["incidence"] = infections[1:] if incidence else None
    solution = ExactSolution(**fields, alive=alive)
    return process.finished(solution, "exact", survivors)


def _check_size(process: Process, survivors: bool) -> None:
    n_nodes, n_compartments = process.start.shape
    most_nodes = int(math.log2(_MOST_STATES) / math.log2(n_compartments))
    if n_nodes > most_nodes:
        kind = "compartments and stages" if n_compartments > len(process.names) else "compartments"
        raise MemoryLimitError(
            f"The exact chain has {n_compartments}^{n_nodes} states here. With {n_compartments} {kind} "
            f"it takes at most {most_nodes} nodes: use simulate for larger networks."
        )
    most_times = _MOST_STORED // n_compartments**n_nodes
    if survivors and len(process.ts) > most_times:
        raise MemoryLimitError(
            f"survivors=True keeps all {n_compartments}^{n_nodes} states at each time: ask for at most "
            f"{most_times:,} times."
        )
    per_time = 8 * (n_nodes * (n_compartments + 1) + survivors * n_compartments**n_nodes) + _BYTES_PER_LEG
    check_fits(
        len(process.ts) * per_time, f"The exact chain at {len(process.ts):,} times", "ask for fewer times"
    )


def _outlooks(
    chain: Chain, legs: list[Leg], is_alive: Bool[np.ndarray, " states"]
) -> dict[int, Float[np.ndarray, " states"]]:
    """For each output time, the probability of being alive at the last, from each state."""
    outlooks, outlook = {}, is_alive.astype(float)
    for leg in reversed(legs):
        if leg.arrives:
            outlooks[leg.look] = outlook
        outlook = chain.evolve(outlook, leg.period, leg.duration, backward=True)
    return outlooks
