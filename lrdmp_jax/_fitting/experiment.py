"""Check what `fit` and `misfit` were given, and predict what would have been observed."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jraph
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._arguments.models import bind_model, counted_compartments
from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.times import Clock, read_clock
from lrdmp_jax._dynamics.chance import serves_chance
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._dynamics.solve import solve
from lrdmp_jax._fitting.cases import Cases, interval_edges, read_counts
from lrdmp_jax._fitting.shares import read_shares
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.compile import resolve_method
from lrdmp_jax._models import Model
from lrdmp_jax._network import Network
from lrdmp_jax._results.groups import Grouping, grouping
from lrdmp_jax._tracing.arrays import array_module


class Experiment(eqx.Module):
    """An epidemic and a way of observing it. Its labels and dates are resolved into positions and numbers.

    Attributes:
        reporting: The share of infections that are counted, or None if shares were observed.
        groups: The group of each node, if cases were counted by group.
        n_series: The number of columns in a prediction, or None if it is a single curve.
    """

    graph: jraph.GraphsTuple
    model: Model
    p0: Float[Array, " nodes"]
    initial: dict[str, Float[Array, " nodes"]]
    ts: Float[Array, " times"]
    tolerances: dict[str, Any]
    reporting: Float[Array, ""] | None
    groups: Int[np.ndarray, " nodes"] | None
    n_series: int | None = eqx.field(static=True)
    compartments: tuple[str, ...] = eqx.field(static=True)
    method: AbstractMethod = eqx.field(static=True)
    chance: bool = eqx.field(static=True)
    survivors: bool = eqx.field(static=True)
    max_steps: int | None = eqx.field(static=True)

    def predict(self) -> tuple[Float[Array, "rows ..."], Int[Array, ""]]:
        """The mean of what would be observed, and the status of the solve."""
        totals_suffice = self.n_series is None and self.compartments == counted_compartments(self.model, None)
        solution = solve(
            self.graph,
            self.model,
            self.p0,
            self.ts,
            self.method,
            chance=self.chance,
            survivors=self.survivors,
            incidence=self.reporting is not None,
            initial=self.initial,
            max_steps=self.max_steps,
            prevalence_only=totals_suffice,
            throw=False,
            progress=False,
            **self.tolerances,
        )
        # NumPy does the sums on the host, where JAX would compile them again for every shape.
        xp = array_module((solution.status, solution.prevalence, self.reporting))
        if self.reporting is not None:
            counts = xp.asarray(solution.incidence)
            if self.groups is not None and xp is np:
                counts = np.stack([np.bincount(self.groups, row) for row in counts]).astype(counts.dtype)
            elif self.groups is not None:
                counts = jax.ops.segment_sum(counts.T, self.groups, self.n_series).T
            return xp.asarray(self.reporting, counts.dtype) * counts, solution.status
        if totals_suffice:
            return solution.prevalence, solution.status
        shares = xp.stack([xp.asarray(solution[name]) for name in self.compartments]).sum(0)
        if self.n_series is None:
            shares = shares.mean(1, where=xp.asarray(self.graph.nodes["real"])[None])
        return shares, solution.status


class Setting(NamedTuple):
    """An experiment, its observations, and what is needed to report them in the user's terms.

    Attributes:
        model: The model with its schedules on the user's clock, where the experiment's has plain numbers.
    """

    experiment: Experiment
    observed: Float[Array, "rows ..."]
    model: Model
    network: Network | None
    clock: Clock
    groups: Grouping | None


def read_setting(
    graph: Any,
    model: Model,
    p0: Any,
    ts: Any,
    observed: Any,
    compartments: Sequence[str] | None,
    initial: Mapping[str, Any] | None,
    request: Request,
    survivors: bool | None,
) -> Setting:
    """Check the arguments, resolve their labels and dates, and settle the defaults."""
    cases = observed if isinstance(observed, Cases) else None
    if cases is not None and compartments is not None:
        raise ValueError("Cases counts new infections, whatever their compartment: leave compartments out.")
    chance = request.chance
    if chance is None:
        chance = bool(survivors) or serves_chance(model, graph)
    if survivors is None:
        # Cases are counted in an outbreak that took off.
        survivors = cases is not None and bool(chance)
    request = dataclasses.replace(request, chance=chance, survivors=survivors)

    method, compiled, network = resolve_method(
        graph, model, request.method, request.closure, request.memory, smooth=bool(chance)
    )
    n_nodes, n_arcs = graph_size(compiled)
    model = bind_model(model, n_nodes, n_arcs, network)
    clock = read_clock(model, ts if cases is None else interval_edges(cases, ts))
    shares = start_shares(clock.model, p0, initial, n_nodes, network)
    groups = None if cases is None or cases.by is None else grouping(cases.by, network, n_nodes)
    if cases is None:
        values = read_shares(observed, clock, n_nodes, network)
    else:
        values = read_counts(cases, clock, groups)
    tolerances = {"rtol": request.rtol, "atol": request.atol}
    experiment = Experiment(
        graph=compiled,
        model=clock.model,
        p0=shares.pop(model.infectious[0]),
        initial={model.compartments[position]: share for position, share in shares.items()},
        ts=clock.times,
        tolerances={name: positive_number(name, x) for name, x in tolerances.items() if x is not None},
        reporting=None if cases is None else positive_number("reporting", cases.reporting),
        groups=None if groups is None else groups.codes.astype(np.int32),
        n_series=values.shape[1] if values.ndim == 2 else None,
        compartments=counted_compartments(model, compartments),
        method=method,
        chance=bool(chance),
        survivors=bool(survivors),
        max_steps=request.max_steps,
    )
    return Setting(experiment, values, model, network, clock, groups)
