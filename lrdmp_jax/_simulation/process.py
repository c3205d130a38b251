"""The Markov process that a graph, a model and a start define, as checked NumPy arrays."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from lrdmp_jax._arguments.graphs import HostGraph
from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.times import Clock, read_clock
from lrdmp_jax._models import (
    Feedback,
    Model,
    Move,
    Rate,
    Schedule,
    TimeFunction,
    infected_compartments,
    with_stages,
)
from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._results.study import Result, Study, restudied
from lrdmp_jax._tracing.arrays import is_traced

# The simulator's tables hold a schedule's levels about this many times over while they are built.
_COPIES_OF_LEVELS = 8


class Levels(NamedTuple):
    """A rate's values (one column if it is a scalar), and the row that holds in each period."""

    values: Float[np.ndarray, "levels width"]
    row: Int[np.ndarray, " periods"]

    def during(self, period: int) -> Float[np.ndarray, " width"]:
        return self.values[self.row[period]]

    def times(self, factor: int) -> "Levels":
        return self if factor == 1 else Levels(factor * self.values, self.row)


class Leg(NamedTuple):
    """A stretch of time in which no rate changes. It leads up to output time `look`, and may reach it."""

    period: int
    duration: float
    look: int
    arrives: bool


class Process(NamedTuple):
    """An epidemic over periods in which no rate changes. Period `p` lasts until `ends[p]`.

    Attributes:
        model: The model with a compartment for each stage. `study` holds the user's own.
        owners: The position of the user's compartment that each stage belongs to.
        induced: The factor on the force for the move from one compartment to another.
        carrying: A run is alive while some node is in one of these compartments.
        infected: The latent and infectious compartments. A move into them from any other is an infection.
    """

    model: Model
    study: Study
    owners: tuple[int, ...]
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
    infected: Bool[np.ndarray, " compartments"]

    @property
    def names(self) -> tuple[str, ...]:
        """The user's compartments, which come before any later stages."""
        return self.model.compartments[: max(self.owners) + 1]

    @property
    def infects(self) -> Bool[np.ndarray, "compartments compartments"]:
        """Whether the move from one compartment to another is an infection."""
        return np.outer(~self.infected, self.infected)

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

    def merge_stages(
        self, values: Shaped[np.ndarray, "stages ..."]
    ) -> Shaped[np.ndarray, "compartments ..."]:
        """Add each later stage to the first of its compartment, in place."""
        for stage in range(len(self.names), len(self.owners)):
            values[self.owners[stage]] += values[stage]
        return values[: len(self.names)]

    def trajectory_fields(self, marginals: Float[np.ndarray, "compartments times nodes"]) -> dict[str, Any]:
        """The fields of the `Trajectory` that holds these marginals, whose stages are merged.

        The labels are left for `finished`, since Equinox would inspect each, which can outlast the runs.
        """
        infectious = [position for position in self.model.infectious if position < len(self.names)]
        return {
            "compartments": dict(zip(self.names, marginals, strict=True)),
            "prevalence": sum(marginals[position].mean(axis=-1) for position in infectious),
            "infectious": tuple(self.names[position] for position in infectious),
            "labels": None,
            "ts": self.ts,
        }

    def finished(self, result: Result, method: str, survivors: bool = False) -> Result:
        """The result with its labels and its study."""
        return restudied(result, **vars(self.study) | {"method": method, "survivors": bool(survivors)})


def describe_process(
    host: HostGraph,
    model: Model,
    p0: Any,
    ts: Any,
    initial: Mapping[str, Any] | None,
    read_times: Callable[[Model, Any], Clock] = read_clock,
) -> Process:
    """Check the inputs, and put them in the form that the simulator and the exact chain read."""
    given = bind_model(model, host.n_nodes, len(host.senders), host.network)
    clock = read_times(given, ts)
    shares = start_shares(clock.model, p0, initial, host.n_nodes, host.network)
    if is_traced((clock.model, clock.times, shares)):
        raise ValueError("This function runs on the host: call it outside jit, vmap and grad.")
    for name, rate in clock.model.rates.items():
        _check_piecewise_constant(name, rate)
    model, owners = with_stages(clock.model)

    times = np.array(clock.times, float)
    schedules = [np.asarray(rate.times) for rate in model.rates.values() if isinstance(rate, Schedule)]
    jumps = np.unique(np.concatenate([times[:1], *schedules]))
    jumps = jumps[(jumps > times[0]) & (jumps < times[-1])]
    levels = {name: _levels(rate, np.append(times[0], jumps)) for name, rate in model.rates.items()}

    size = len(model.compartments)
    start = np.zeros((host.n_nodes, size))
    for position, share in shares.items():
        start[:, position] = share
    start[:, 0] = np.maximum(1 - start.sum(axis=1), 0)

    induced, infectivity = np.zeros((size, size)), np.zeros(size)
    for move in model.induced:
        induced[move.source, move.target] += float(model.susceptibility[move.name])
    for name, factor in model.infectivity.items():
        infectivity[model.compartments.index(name)] = float(factor)
    spontaneous = [(move, levels[move.name].times(move.multiple)) for move in model.spontaneous]
    return Process(
        model=model,
        study=Study(host.network, given, start[:, model.infectious[0]], clock.dates),
        owners=owners,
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
        infected=np.bincount(list(infected_compartments(model)), minlength=size) > 0,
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
    check_fits(
        8 * _COPIES_OF_LEVELS * len(used) * rate.values[0].size,
        f"Simulating a schedule of {len(used):,} levels",
        "choose a longer window, or end earlier",
    )
    return Levels(np.asarray(rate.values, float)[used].reshape(len(used), -1), row)


def _carrying(model: Model, moves: list[Move]) -> Bool[np.ndarray, " compartments"]:
    """The infectious compartments, and those from which spontaneous moves lead to one."""
    carrying = np.isin(np.arange(len(model.compartments)), model.infectious)
    for _ in model.compartments:
        for move in moves:
            carrying[move.source] |= carrying[move.target]
    return carrying
