"""Check the arguments that `solve` and `sweep` share, on the host, and pack them."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jraph
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.times import read_clock, read_horizon
from lrdmp_jax._diagnosis.cautions import cautions_for, evident_cautions, warn
from lrdmp_jax._dynamics.chance import check_one_population, check_serves_chance, start_cautions
from lrdmp_jax._dynamics.incidence import tally_for
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.compile import resolve_method
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._models.stages import with_stages
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._results.method_name import MethodTag
from lrdmp_jax._results.study import Study, described
from lrdmp_jax._tracing.arrays import array_module, is_traced, with_dtype, working_dtype

# rtol and atol. Both precisions give marginals to about 1e-4 and 1e-6. atol is so small because a dense
# group far from the seed amplifies the faintest probabilities.
_DEFAULT_TOLERANCES = {np.dtype(np.float32): (5e-4, 1e-8), np.dtype(np.float64): (1e-5, 1e-8)}
_STEPS_OVER_A_FUNCTION = 100


class Posed(NamedTuple):
    """All of an epidemic but its start, checked and positional.

    `model` is on the clock of `times`. `stated_model` keeps what its schedules say of dates and units.
    """

    request: Request
    method: AbstractMethod
    graph: jraph.GraphsTuple
    network: Network | None
    model: Model
    times: Float[Array, " times"]
    dates: Any
    stated_model: Model

    @property
    def n_nodes(self) -> int:
        return graph_size(self.graph)[0]

    def problem(self, shares: Mapping[int, Lanes], n_members: int = 1) -> tuple[Problem, Options]:
        """The arrays and the static choices for these starting probabilities, whose precision they take."""
        request, dtype = self.request, working_dtype(shares[self.model.infectious[0]])
        per_node = len(self.model.compartments) + request.incidence
        n_saved = n_members * len(self.times) * (1 if request.prevalence_only else self.n_nodes * per_node)
        # The result is copied once on its way out.
        remedy = "ask for fewer times, or pass prevalence_only=True"
        check_fits(2 * n_saved * dtype.itemsize, "The output", remedy)
        options = Options(
            self.method,
            int(request.max_steps or _step_budget(self.model)),
            bool(request.prevalence_only),
            request.checkpoints,
            request.solver,
            chance=request.allows_for_chance,
            survivors=bool(request.survivors),
            incidence=bool(request.incidence),
        )
        # Among the outbreaks that are alive, someone is surely infected, however faint the seeds are.
        atol = _DEFAULT_TOLERANCES[dtype][1] if request.atol is None and options.chance else request.atol
        controls = request.rtol, atol, request.max_step
        return _make_problem(self.graph, self.model, shares, self.times, dtype, *controls), options

    def start_cautions(self, shares: Mapping[int, Any]) -> list[str]:
        """The reasons to distrust a solve from one start, such as early extinction. None, if it is traced."""
        if is_traced((self.graph, self.model, self.times, shares)):
            return []
        chance = self.request.survivors or self.request.chance
        return start_cautions(self.graph, self.model, self.method, dict(shares), self.times, chance)

    def study(self, found: Sequence[str] = (), **fields: Any) -> Study:
        """What a result was made from, with these `fields` changed. It warns of the cautions known so far."""
        warn(
            [
                *self.method.cautions(self.model),
                *evident_cautions(self.graph, self.model, self.method),
                *found,
            ]
        )
        known = cautions_for(self.graph, self.model, self.method, lasting=False)
        study = Study(
            self.network,
            self.stated_model,
            dates=self.dates,
            cautions=functools.partial(_joined, known, tuple(found)),
            method=self.method.name,
            chance=self.request.allows_for_chance,
            survivors=bool(self.request.survivors),
        )
        return dataclasses.replace(study, **fields)

    def finished(
        self, solution: Solution, start: Float[Array, "... nodes"], found: Sequence[str] = (), **more: Any
    ) -> Solution:
        """A solution with its times, labels and `study`."""
        if is_traced(solution):
            warn(self.method.cautions(self.model))
            return dataclasses.replace(solution, ts=self.times, _tag=MethodTag(self.method.name))
        labels = None if self.network is None else self.network.labels
        solution = dataclasses.replace(solution, ts=self.times, labels=labels)
        return described(solution, self.study(found, start=np.asarray(start), **more))


def pose(graph: Any, model: Model, ts: Any, request: Request, *, horizon: Any = None) -> Posed:
    """Choose the method, compile the graph for it, and put the model on the graph and on the clock.

    The clock has the times `ts`, or else runs from 0 to the `horizon`.
    """
    method, compiled, network = resolve_method(
        graph, model, request.method, request.closure, request.memory, smooth=request.allows_for_chance
    )
    if request.allows_for_chance:
        check_serves_chance(model)
        # Each node's own chance, up to a horizon, is as right in a batch as in one graph.
        if horizon is None:
            check_one_population(compiled)
    if request.incidence:
        tally_for(with_stages(model)[0])
    model = bind_model(model, *graph_size(compiled), network)
    clock = read_clock(model, ts) if horizon is None else read_horizon(model, horizon)
    return Posed(request, method, compiled, network, clock.model, clock.times, clock.dates, model)


def _joined(known: Callable[[], tuple[str, ...]], found: tuple[str, ...]) -> tuple[str, ...]:
    return (*known(), *found)


def _make_problem(
    graph: jraph.GraphsTuple,
    model: Model,
    shares: Mapping[int, Lanes],
    times: Float[Array, " times"],
    dtype: np.dtype,
    rtol: Any,
    atol: Any,
    max_step: Any,
) -> Problem:
    """Fill in the defaults, count time from the start, and give all arrays one precision."""
    default_rtol, default_atol = _DEFAULT_TOLERANCES[dtype]
    if atol is None:
        # An outbreak that starts from 1e-9 must not start below the tolerance.
        seeds = shares[model.infectious[0]]
        xp = array_module(seeds)
        largest = xp.max(seeds, axis=0)
        atol = default_atol * xp.min(xp.where(largest > 1e-20, largest, 1))
    origin = times[0]
    ts = times - origin
    if max_step is None:
        has_functions = any(stored_values(rate) is None for rate in model.rates.values())
        max_step = np.inf
        if has_functions:
            max_step = array_module(ts).where(ts[-1] > 0, ts[-1] / _STEPS_OVER_A_FUNCTION, np.inf)
    controls = {"rtol": default_rtol if rtol is None else rtol, "atol": atol, "max_step": max_step}
    controls = {name: positive_number(name, value) for name, value in controls.items()}
    shifted = {
        name: _shifted(rate, origin, dtype)
        for name, rate in model.rates.items()
        if isinstance(rate, Schedule)
    }
    if shifted:
        model = eqx.tree_at(lambda m: m.rates, model, model.rates | shifted)
    model, shares, origin, ts, controls = with_dtype((model, dict(shares), origin, ts, controls), dtype)
    return Problem(graph, model, dict(shares), {}, origin, ts, **controls)


def _step_budget(model: Model) -> int:
    """A limit that leaves room for every jump."""
    return 100_000 + 20 * sum(np.size(r.times) for r in model.rates.values() if isinstance(r, Schedule))


def _shifted(schedule: Schedule, origin: Float[Array, ""], dtype: np.dtype) -> Schedule:
    if is_traced((schedule.times, origin)):
        times = with_dtype(schedule.times, dtype) - with_dtype(origin, dtype)
    else:
        times = np.asarray(schedule.times, np.float64) - float(origin)
        ahead = times[times > 0]
        if (np.diff(ahead) < 256 * np.finfo(dtype).eps * ahead[1:]).any():
            raise ValueError(
                f"A schedule has a window too short for {dtype} to place so far from the start: enable "
                "float64 with jax.config.update('jax_enable_x64', True), or widen the window."
            )
    return eqx.tree_at(lambda s: s.times, schedule, times)
