"""The chance of being alive at given horizons, for rates that may change in time.

Backward equations run from the horizon to the start. All horizons share one such solve, each in lanes of its
own that stand still until the reversed clock reaches their horizon.
"""

import dataclasses
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.backward import Backward, backward_equations
from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.problem import Problem
from lrdmp_jax._methods.scheme import Lanes, as_lanes
from lrdmp_jax._models import Schedule, TimeFunction
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.stages import infected_compartments

N_KNOTS = 12


class HorizonSystem(eqx.Module):
    """The backward equations of a problem from `reversed_problem`. It saves each compartment's q."""

    field: Field
    backward: Backward
    running: Schedule
    fixed: Any
    saved: tuple[int, ...] = eqx.field(static=True)

    @jax.jit(static_argnames="smooth")
    def flow(self, t: Float[Array, ""], state: Any, smooth: bool = False) -> tuple[Any, Any]:
        coefficients = self.backward.arranged(self.field.rates(t)) if self.fixed is None else self.fixed
        slope, decay = self.backward.flow(coefficients, state, smooth)
        return self.backward.held(slope, self.running(t)), self.backward.held(decay, self.running(t))

    def node_part(self, state: Any) -> Any:
        return self.backward.node_part(state)

    def magnitudes(self, state: Any) -> Any:
        return jax.tree.map(jnp.abs, state)

    def output(self, state: Any) -> list[Lanes]:
        chances = self.backward.chances(self.node_part(state))
        return [chances[c] for c in self.saved]


def horizon_system(problem: Problem, field: Field, running: Schedule) -> tuple[HorizonSystem, Any]:
    backward, rates = backward_equations(field, problem.start_shares()), field.rates(0 * field.origin)
    fixed = None if field.fixed is None else backward.arranged(rates)
    system = HorizonSystem(
        field, backward, running, fixed, tuple(sorted(infected_compartments(problem.model)))
    )
    return system, backward.start(rates, running.values.shape[1])


def reversed_problem(problem: Problem, horizons: Float[Array, " horizons"]) -> Problem:
    """The problem on a clock that runs back from the last of the rising `horizons`, and saves at its end.

    Lane `k * n_lanes + l` belongs to horizon k and to the problem's lane l.
    """
    end, n_horizons = horizons[-1], len(horizons)
    n_lanes = problem.start_shares()[0].shape[1]
    rates = {name: _reversed(rate, problem.origin, end) for name, rate in problem.model.rates.items()}
    # Each jump of this schedule sets the lanes of the next earlier horizon running.
    levels = jnp.repeat(jnp.tri(n_horizons, dtype=end.dtype)[:, ::-1], n_lanes, axis=1)
    running = eqx.tree_at(
        lambda s: (s.times, s.values), Schedule([], [0.0]), (end - horizons[:-1][::-1], levels)
    )
    shares, lane_rates = jax.tree.map(
        lambda x: x if x.shape[1] == 1 else jnp.tile(x, (1, n_horizons)), (problem.shares, problem.lane_rates)
    )
    return dataclasses.replace(
        problem,
        model=with_rates(problem.model, rates),
        shares=shares,
        lane_rates=lane_rates,
        origin=jnp.zeros_like(end),
        ts=jnp.stack([0 * end, end]),
        running=running,
    )


def knots_for(problem: Problem) -> Float[Array, " knots"]:
    """Horizons that lie close at first, where most outbreaks die, and ever further apart after that."""
    now, end = problem.origin, problem.ts[-1]
    infected, fastest = infected_compartments(problem.model), jnp.zeros_like(end)
    for move in problem.model.spontaneous:
        if move.source in infected:
            rate = problem.model.rates[move.name]
            value = rate.values if isinstance(rate, Schedule) else rate(now) if callable(rate) else rate
            value = as_lanes(value).max() * problem.lane_rates.get(move.name, jnp.ones_like(end)).max()
            fastest = jnp.maximum(fastest, value.astype(end.dtype))
    # The knots are evenly spaced in log(1 + t * fastest). They move with the inputs, so that derivatives
    # agree with finite differences.
    span = jnp.log1p(end * fastest + 1e-3)
    steps = jnp.arange(1, N_KNOTS, dtype=end.dtype) / N_KNOTS
    return jnp.append(end * jnp.expm1(span * steps) / jnp.expm1(span), end)


class _Reversed(eqx.Module):
    function: TimeFunction
    end: Float[Array, ""]

    def __call__(self, t: Float[Array, ""]) -> Array:
        return self.function(self.end - t)


def _reversed(rate: Any, origin: Float[Array, ""], end: Float[Array, ""]) -> Any:
    if isinstance(rate, Schedule):
        return eqx.tree_at(lambda s: (s.times, s.values), rate, (end - rate.times[::-1], rate.values[::-1]))
    return TimeFunction(_Reversed(rate, origin + end)) if isinstance(rate, TimeFunction) else rate
