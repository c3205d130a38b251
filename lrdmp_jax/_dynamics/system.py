"""What the integrator solves, and what it saves at each output time."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._tracing.arrays import clipped_to_unit


class System(eqx.Module):
    """A field, with whatever is solved beside it. Its state is a pytree of arrays that end in lanes."""

    field: Field
    prevalence_only: bool = eqx.field(static=True)

    def flow(self, t: Float[Array, ""], state: Any, smooth: bool = False) -> tuple[Any, Any]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        return self.field.flow(t, state, smooth)

    def node_part(self, state: Any) -> Any:
        """The entries that `output` needs. Selecting them twice gives the same."""
        return self.field.node_part(state)

    def output(self, state: Any) -> list[Lanes]:
        """The prevalence, or else every compartment but the first."""
        stages = self.field.marginals(self.node_part(state))
        if not self.prevalence_only:
            return self.field.merged(stages)[1:]
        real = self.field.layout.real_nodes[:, None]
        return [jnp.mean(clipped_to_unit(self.field.infected(stages)), 0, where=real, keepdims=True)]


def make_system(
    problem: Problem, options: Options, unit: Float[Array, ""], by_start: bool
) -> tuple[System, Any]:
    """The system and its start. Time is counted in `unit`s, and the schedules' times must be so already."""
    clock = problem.origin, unit
    field = Field(lay_out(problem.graph), problem.model, options.method, *clock, problem.lane_rates, by_start)
    return System(field, options.prevalence_only), field.start(problem.start_shares())
