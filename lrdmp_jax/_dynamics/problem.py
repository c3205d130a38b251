"""An initial-value problem, as arrays and as a vector field."""

import functools
from typing import TYPE_CHECKING, Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jraph
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._arguments.nodes import SHARE_SLACK
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods import Equations, Method
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, as_lanes
from lrdmp_jax._models import Feedback, Model, Schedule, TimeFunction
from lrdmp_jax._models.rates import check_shape, stored_values
from lrdmp_jax._tracing.arrays import clipped_to_unit
from lrdmp_jax._tracing.status import Status, any_bad_rate, first_failure

if TYPE_CHECKING:
    import diffrax


class Options(NamedTuple):
    """The choices that shape the compiled program."""

    method: Method
    max_steps: int
    prevalence_only: bool = False
    checkpoints: int | None = None
    solver: "diffrax.AbstractSolver | None" = None
    reports_progress: bool = False


class Problem(eqx.Module):
    """Everything that can change without a new compilation.

    Attributes:
        shares: The starting probabilities, by the compartment's position. Compartment 0 takes the rest.
        lane_rates: Rates that differ between lanes, in place of the model's.
        origin: The time of the start. `ts` and the schedules count from it, so that float32 can hold them.
    """

    graph: jraph.GraphsTuple
    model: Model
    shares: dict[int, Lanes]
    lane_rates: dict[str, Lanes]
    origin: Float[Array, ""]
    ts: Float[Array, " times"]
    rtol: Float[Array, ""]
    atol: Float[Array, ""]
    max_step: Float[Array, ""]

    @property
    def schedules(self) -> list[Schedule]:
        return [rate for rate in self.model.rates.values() if isinstance(rate, Schedule)]

    @property
    def has_functions(self) -> bool:
        return any(stored_values(rate) is None for rate in self.model.rates.values())

    def start_shares(self) -> list[Lanes]:
        """The starting probability of every compartment."""
        nothing = jnp.zeros_like(self.shares[self.model.infectious[0]])
        shares = [self.shares.get(position, nothing) for position in range(1, len(self.model.compartments))]
        return [clipped_to_unit(1 - sum(shares, nothing)), *shares]

    def input_status(self) -> Int[Array, ""]:
        """The checks that traced values escaped on the host."""
        shares = jnp.stack(list(self.shares.values()))
        good_start = jnp.all((shares >= 0) & (shares <= 1)) & jnp.all(shares.sum(0) <= 1 + SHARE_SLACK)
        good_times = jnp.isfinite(self.ts).all()
        for times in [self.ts, *(schedule.times for schedule in self.schedules)]:
            good_times &= jnp.all(times[1:] >= times[:-1]) & jnp.isfinite(times).all()
        bad_rate = has_bad_rate(self.model, *self.lane_rates.values())
        return first_failure(
            [(bad_rate, Status.BAD_RATE), (~good_start, Status.BAD_START), (~good_times, Status.BAD_TIMES)]
        )


def has_bad_rate(model: Model, *others: Array) -> Bool[Array, ""]:
    """Whether a stored rate or factor is negative, infinite or NaN."""
    stored = [values for rate in model.rates.values() if (values := stored_values(rate)) is not None]
    return any_bad_rate([*stored, *model.susceptibility.values(), *model.infectivity.values(), *others])


def with_hoisted_constants(model: Model, graph: jraph.GraphsTuple, time: Float[Array, ""]) -> Model:
    """Make leaves of the arrays that rate functions close over, so that derivatives reach them."""
    n_nodes, n_arcs = graph_size(graph)
    rates = dict(model.rates)
    for name, rate in model.rates.items():
        if isinstance(rate, TimeFunction | Feedback):
            arguments = (time, jnp.zeros(n_nodes, time.dtype)) if isinstance(rate, Feedback) else (time,)
            rates[name] = hoisted = type(rate)(eqx.filter_closure_convert(rate, *arguments))
            check_shape(name, jax.eval_shape(hoisted, *arguments).shape, n_nodes, n_arcs)
    return eqx.tree_at(lambda m: m.rates, model, rates)


class Field(eqx.Module):
    """The equations with their rates: a state's slope at any time. Time counts from `origin`, in `unit`s."""

    equations: Equations
    model: Model
    lane_rates: dict[str, Lanes]
    origin: Float[Array, ""]
    unit: Float[Array, ""]
    # Spread over the graph once, if no rate changes.
    fixed: Any

    def __init__(
        self,
        graph: jraph.GraphsTuple,
        model: Model,
        method: Method,
        origin: Float[Array, ""],
        unit: Float[Array, ""],
        lane_rates: dict[str, Lanes] | None = None,
        drops_rounding: bool = False,
    ) -> None:
        self.equations = method.equations(lay_out(graph), Scheme.of(model), drops_rounding)
        self.model, self.lane_rates, self.origin, self.unit = model, lane_rates or {}, origin, unit
        constants = {name: as_lanes(rate) for name, rate in model.rates.items() if not callable(rate)}
        self.fixed = self._spread(constants) if len(constants) == len(model.rates) else None

    def start(self, shares: list[Lanes]) -> Any:
        return self.equations.start(self._factors, shares)

    def node_part(self, state: Any) -> Any:
        """The entries of a state, or of anything shaped like one, that belong to nodes."""
        return self.equations.node_part(state)

    def marginals(self, nodes: Any) -> list[Lanes]:
        return self.equations.marginals(self._factors, nodes)

    def infected(self, nodes: Any) -> Lanes:
        shares = self.marginals(nodes)
        first, *others = (shares[position] for position in self.model.infectious)
        return sum(others, first)

    # `jit` lets all the stages of a step share one trace.
    @functools.partial(jax.jit, static_argnames="smooth")
    def flow(self, t: Float[Array, ""], state: Any, smooth: bool = False) -> tuple[Any, Any]:
        """Each entry's slope, and the rate at which it relaxes."""
        return self.equations.flow(self.coefficients(t, state), state, smooth)

    def coefficients(self, t: Float[Array, ""], state: Any) -> Any:
        if self.fixed is not None:
            return self.fixed
        values = {name: self._value(rate, t, state) for name, rate in self.model.rates.items()}
        return self._spread(values)

    def _spread(self, values: dict[str, Lanes]) -> Any:
        per_unit = {name: self.unit * value for name, value in (values | self.lane_rates).items()}
        return self.equations.coefficients(Rates.of(self.model, per_unit))

    def _value(self, rate: Any, t: Float[Array, ""], state: Any) -> Lanes:
        if not callable(rate):
            return as_lanes(rate)
        if isinstance(rate, Schedule):
            return as_lanes(rate(t))
        if isinstance(rate, Feedback):
            by_lane = jax.vmap(
                lambda infected: jnp.atleast_1d(rate(self.origin + self.unit * t, infected)), 1, 1
            )
            value = by_lane(clipped_to_unit(self.infected(self.node_part(state))))
        else:
            value = as_lanes(rate(self.origin + self.unit * t))
        # NaN stops the solve, which is the only way to refuse a value that is computed inside it.
        return jnp.where(value >= 0, value, jnp.nan).astype(self.origin.dtype)

    @property
    def _factors(self) -> Rates:
        """The model's factors, for the uses that need no rate."""
        return Rates.of(self.model, dict.fromkeys(self.model.rates, as_lanes(self.origin)))
