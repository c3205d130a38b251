"""An initial-value problem, as arrays and as the choices that shape its program."""

from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jraph
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._arguments.nodes import SHARE_SLACK
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._models import Feedback, Model, Schedule, TimeFunction
from lrdmp_jax._models.rates import check_shape, stored_values
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit
from lrdmp_jax._tracing.status import Status, any_bad_rate, first_failure

if TYPE_CHECKING:
    import diffrax

    from lrdmp_jax._dynamics.survival import Curve


class Options(NamedTuple):
    """The choices that shape the compiled program."""

    method: AbstractMethod
    max_steps: int
    prevalence_only: bool = False
    checkpoints: int | None = None
    solver: "diffrax.AbstractSolver | None" = None
    reports_progress: bool = False
    chance: bool = False
    survivors: bool = False
    incidence: bool = False


class Problem(eqx.Module):
    """Everything that can change without a new compilation.

    Attributes:
        shares: The starting probabilities, by the compartment's position. Compartment 0 takes the rest.
        lane_rates: Factors on the model's rates, which differ between lanes.
        origin: The time of the start. `ts` and the schedules count from it, so that float32 can hold them.
        curve: The chance of survival, if an earlier solve had to find it.
        running: If given, the backward equations are solved, in the lanes where this schedule is 1.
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
    curve: "Curve | None" = None
    running: Schedule | None = None

    @property
    def schedules(self) -> list[Schedule]:
        return [rate for rate in (*self.model.rates.values(), self.running) if isinstance(rate, Schedule)]

    @property
    def has_functions(self) -> bool:
        return any(stored_values(rate) is None for rate in self.model.rates.values())

    def start_shares(self) -> list[Lanes]:
        """The starting probability of every compartment."""
        nothing = jnp.zeros_like(self.shares[self.model.infectious[0]])
        shares = [self.shares.get(position, nothing) for position in range(1, len(self.model.compartments))]
        return [clipped_to_unit(1 - sum(shares, nothing)), *shares]

    def seeds(self) -> dict[int, Lanes]:
        """The starting probability of each infected compartment that has one."""
        infected = infected_compartments(self.model)
        return {position: share for position, share in self.shares.items() if position in infected}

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
