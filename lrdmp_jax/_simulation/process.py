"""The Markov process that a graph, a model and a start define, as checked NumPy arrays."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from lrdmp_jax._arguments.graphs import HostGraph
from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.times import as_times
from lrdmp_jax._models import Feedback, Model, Move, Rate, Schedule, TimeFunction
from lrdmp_jax._models.model import check_model
from lrdmp_jax._results.marginals import Labels
from lrdmp_jax._tracing.arrays import is_traced


class Levels(NamedTuple):
    """A rate's values (one column if it is a scalar), and the row that holds in each period."""

    values: Float[np.ndarray, "levels width"]
    row: Int[np.ndarray, " periods"]

    def during(self, period: int) -> Float[np.ndarray, " width"]:
        return self.values[self.row[period]]


class Leg(NamedTuple):
    """A stretch of time in which no rate changes. It leads up to output time `look`, and may reach it."""

    period: int
    duration: float
    look: int
    arrives: bool


class Process(NamedTuple):
    """An epidemic over periods in which no rate changes. Period `p` lasts until `ends[p]`.

    `induced[c, d]` is the factor on the force for the move from compartment `c` to `d`. A run is alive
    while a node is in a compartment that is `carrying`.
    """

    model: Model
    labels: Labels
    senders: Int[np.ndarray, " arcs"]
    receivers: Int[np.ndarray, " arcs"]
    start: Float[np.ndarray, "nodes compartments"]
    ts: Float[np.ndarray, " times"]
    ends: Float[np.ndarray, " periods"]
    beta: Levels
    spontaneous: list[tuple[Move, Levels]]
    induced: Float[np.ndarray, "compartments compartments"]
    infectivity: Float[np.ndarray, " compartments"]
    carrying: Bool[np.ndarray, " compartments"]

    @property
    def highest_factor(self) -> float:
        """The most by which compartments multiply an arc's beta."""
        return float(self.infectivity.max() * self.induced.sum(axis=1).max())

    def legs(self) -> list[Leg]:
        """Cut time at every jump and every output time."""
        legs, now, period = [], self.ts[0], 0
        for look, time in enumerate(self.ts):
            while self.ends[period] < time:
                legs.append(Leg(period, self.ends[period] - now, look, False))
                now, period = self.ends[period], period + 1
            legs.append(Leg(period, time - now, look, True))
            now = time
        return legs

    def along(self, arcs: Bool[np.ndarray, " arcs"]) -> "Process":
        """The same process on some of the arcs."""
        beta = self.beta
        if beta.values.shape[1] != 1:
            beta = beta._replace(values=beta.values[:, arcs])
        return self._replace(senders=self.senders[arcs], receivers=self.receivers[arcs], beta=beta)

    def trajectory_fields(self, marginals: Float[np.ndarray, "compartments times nodes"]) -> dict[str, Any]:
        """The fields of the `Trajectory` that holds these marginals."""
        names, infectious = self.model.compartments, self.model.infectious
        return {
            "compartments": dict(zip(names, marginals, strict=True)),
            "prevalence": sum(marginals[position].mean(axis=-1) for position in infectious),
            "infectious": tuple(names[position] for position in infectious),
            "labels": self.labels,
            "ts": self.ts,
        }


def describe_process(
    host: HostGraph, model: Model, p0: Any, ts: Any, initial: Mapping[str, Any] | None
) -> Process:
    """Check the inputs, and put them in the form that the simulator and the exact chain read."""
    check_model(model, host.n_nodes, len(host.senders))
    if is_traced((model, list(p0.values()) if isinstance(p0, Mapping) else p0, ts, initial)):
        raise ValueError("This function runs on the host: call it outside jit, vmap and grad.")
    for name, rate in model.rates.items():
        _check_piecewise_constant(name, rate)

    times = np.array(as_times(ts), float)
    schedules = [np.asarray(rate.times) for rate in model.rates.values() if isinstance(rate, Schedule)]
    jumps = np.unique(np.concatenate([times[:1], *schedules]))
    jumps = jumps[(jumps > times[0]) & (jumps < times[-1])]
    levels = {name: _levels(rate, np.append(times[0], jumps)) for name, rate in model.rates.items()}

    size = len(model.compartments)
    start = np.zeros((host.n_nodes, size))
    for position, share in start_shares(model, p0, initial, host.n_nodes, host.network).items():
        start[:, position] = share
    start[:, 0] = np.maximum(1 - start.sum(axis=1), 0)

    induced, infectivity = np.zeros((size, size)), np.zeros(size)
    for move in model.induced:
        induced[move.source, move.target] += float(model.susceptibility[move.name])
    for name, factor in model.infectivity.items():
        infectivity[model.compartments.index(name)] = float(factor)
    spontaneous = [(move, levels[move.name]) for move in model.spontaneous]
    return Process(
        model=model,
        labels=host.labels,
        senders=host.senders,
        receivers=host.receivers,
        start=start / start.sum(axis=1, keepdims=True),
        ts=times,
        ends=np.append(jumps, times[-1]),
        beta=levels["beta"],
        spontaneous=spontaneous,
        induced=induced,
        infectivity=infectivity,
        carrying=_carrying(model, [move for move, rate in spontaneous if rate.values.any()]),
    )


def _check_piecewise_constant(name: str, rate: Rate) -> None:
    if isinstance(rate, Feedback):
        raise ValueError(
            "A Feedback cannot be simulated exactly: it depends on probabilities, which a single run does "
            "not have. Give beta as a constant or as a Schedule(times, values)."
        )
    if isinstance(rate, TimeFunction):
        raise ValueError(
            f"{name} is a function of time, which cannot be simulated exactly. Give it as a "
            "Schedule(times, values), with steps as fine as you need."
        )


def _levels(rate: Any, beginnings: Float[np.ndarray, " periods"]) -> Levels:
    if not isinstance(rate, Schedule):
        return Levels(np.array(rate, float).reshape(1, -1), np.zeros(len(beginnings), int))
    passed = np.searchsorted(np.asarray(rate.times, float), beginnings, side="right")
    used, row = np.unique(passed, return_inverse=True)
    return Levels(np.asarray(rate.values, float)[used].reshape(len(used), -1), row)


def _carrying(model: Model, moves: list[Move]) -> Bool[np.ndarray, " compartments"]:
    """The infectious compartments, and those from which spontaneous moves lead to one."""
    carrying = np.isin(np.arange(len(model.compartments)), model.infectious)
    for _ in model.compartments:
        for move in moves:
            carrying[move.source] |= carrying[move.target]
    return carrying
