"""What the integrator solves: a method's equations, conditioned on survival if asked, and their tallies.

With chance, the method's variables describe the outbreaks that are still alive. Those that have died leave
their marginals behind, and the mean over all outbreaks is S * (the living) + (what the dead left).
"""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.backward import backward_equations
from lrdmp_jax._dynamics.conditioned import Conditioned, given_a_seed
from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.horizons import HorizonSystem, horizon_system
from lrdmp_jax._dynamics.incidence import Tally, tally_for
from lrdmp_jax._dynamics.luck import Luck
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.survival import (
    InterpolatedSurvival,
    SolvedSurvival,
    Survival,
    floored,
    survival_from,
)
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.scheme import Lanes, Rates
from lrdmp_jax._models.stages import importations, infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit

# The sums beside the method's state are stored with this added, times the chance of any seed. Some are
# zero but for rounding, and an error control relative to their size would chase that rounding.
_OFFSET = 0.01


class State(NamedTuple):
    """The state of a `System`. The parts that were not asked for are None.

    Attributes:
        living: The method's state, `_folded`.
        survival: The state from which S follows.
        dead: For each compartment but the first, each node's chance of being there in a dead outbreak.
        leaked: The weight (see `incidence`) that spontaneous moves have taken from each node.
    """

    living: Any
    survival: Any
    dead: Any
    leaked: Any


class System(eqx.Module):
    """A field, with whatever is solved beside it. `survival` and `conditioned` are None without chance.

    Attributes:
        at_start: The chance that anyone is infected at the start, or 1 if chance is not allowed for.
    """

    field: Field
    survival: Survival | None
    conditioned: Conditioned | None
    at_start: Float[Array, "1 lanes"]
    tally: Tally | None = eqx.field(static=True)
    options: Options = eqx.field(static=True)

    # `jit` lets all the stages of a step share one trace.
    @jax.jit(static_argnames="smooth")
    def flow(self, t: Float[Array, ""], state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        field, living = self.field, self._opened(state.living)
        rates, stages = field.rates(t, living), self._marginals(living)
        slope: dict[str, Any] = dict.fromkeys(State._fields)
        decay = slope.copy()
        drift = field.drift(rates, stages)
        if self.survival is None or self.conditioned is None:
            slope["living"], decay["living"] = field.flow_with(field.coefficients(t, living), living, smooth)
        else:
            slope["survival"], decay["survival"], alive, hazard = self.survival.flow(state.survival, smooth)
            slope["living"], decay["living"], living_drift = self.conditioned.flow(
                field, living, rates, hazard, smooth
            )
            if self.options.survivors:
                drift = living_drift
            elif state.dead is None:
                drift = [alive * change for change in drift]
            else:
                dead = self._dead(state.dead, alive)
                dead_drift = field.drift(rates, dead)
                drift = [own + alive * change for own, change in zip(dead_drift, drift, strict=True)]
                # All outbreaks together make the model's own spontaneous moves. The living make fewer, and
                # lose weight at the hazard. The dead take up the difference.
                parts = zip(drift, living_drift, stages, strict=True)
                slope["dead"] = [whole + alive * (hazard * share - own) for whole, own, share in parts][1:]
                decay["dead"] = _exit_rates(field, rates, dead)[1:]
        if self.tally and self.tally.leaks:
            # Infections from outside change the weight too, but those are to be counted.
            moves = zip(field.model.spontaneous, rates.spontaneous, strict=True)
            imported = (
                rate * stages[move.source] for move, rate in moves if move in importations(field.model)
            )
            slope["leaked"] = sum(imported, -_weighed(self.tally, drift))
            decay["leaked"] = jnp.zeros_like(state.leaked)
        slope["living"], decay["living"] = _folded((slope["living"], decay["living"]))
        return State(**slope), State(**decay)

    def node_part(self, state: State) -> State:
        """The entries that `output` needs. Selecting them twice gives the same."""
        survival = self.survival and self.survival.node_part(state.survival)
        return state._replace(
            living=_folded(self.field.node_part(self._opened(state.living))), survival=survival
        )

    def magnitudes(self, state: State) -> State:
        """The size beside which each entry's error must be small."""
        living = self.field.method._magnitudes(sorted(infected_compartments(self.field.model)), state.living)
        return jax.tree.map(jnp.abs, state)._replace(living=living)

    def output(self, state: State) -> list[Lanes]:
        """The prevalence or every compartment but the first; then the infections so far and S, if wanted."""
        field, state = self.field, self.node_part(state)
        stages, real = self._marginals(self._opened(state.living)), field.layout.real_nodes[:, None]
        survival = [] if self.survival is None else [self.survival.value(state.survival)]
        if survival and not self.options.survivors:
            alive = floored(survival[0], self.at_start)
            dead: list[Any] = [0] * len(stages) if state.dead is None else self._dead(state.dead, alive)
            stages = [alive * share + left for share, left in zip(stages, dead, strict=True)]
        infections = []
        if self.tally:
            leaked = 0 if state.leaked is None else state.leaked - _OFFSET * self.at_start
            infections = [_weighed(self.tally, stages) + leaked]
        if not self.options.prevalence_only:
            return [*field.merged(stages)[1:], *infections, *survival]
        prevalence = jnp.mean(clipped_to_unit(field.infected(stages)), 0, where=real, keepdims=True)
        return [prevalence, *(jnp.sum(x, 0, where=real, keepdims=True) for x in infections), *survival]

    def _opened(self, living: Any) -> Any:
        """The method's state with its axis of lanes again."""
        n_lanes = self.at_start.shape[1] * (1 if self.conditioned is None else 2)
        return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], x.shape[-2] // n_lanes, n_lanes), living)

    def _marginals(self, living: Any) -> list[Lanes]:
        if self.conditioned is None:
            return self.field.marginals(self.field.node_part(living))
        return self.conditioned.marginals(self.field, living)

    def _dead(self, stored: list[Lanes], alive: Array) -> list[Lanes]:
        shares = [share - _OFFSET * self.at_start for share in stored]
        return [1 - alive - sum(shares), *shares]


def make_system(
    problem: Problem, options: Options, unit: Float[Array, ""], by_start: bool
) -> tuple[System | HorizonSystem, Any]:
    """The system and its start. Time is counted in `unit`s, and the schedules' times must be so already."""
    clock = problem.origin, unit
    field = Field(lay_out(problem.graph), problem.model, options.method, *clock, problem.lane_rates, by_start)
    if problem.running is not None:
        return horizon_system(problem, field, problem.running)
    shares = problem.start_shares()
    tally = tally_for(field.model) if options.incidence else None
    if options.chance:
        system, start = _with_chance(problem, options, field, tally)
    else:
        system = System(field, None, None, jnp.ones_like(shares[0][:1]), tally, options)
        start = State(field.start(shares), None, None, None)
    if system.tally and system.tally.leaks:
        start = start._replace(leaked=jnp.zeros_like(shares[0]) + _OFFSET * system.at_start)
    return system, start._replace(living=_folded(start.living))


def _with_chance(
    problem: Problem, options: Options, field: Field, tally: Tally | None
) -> tuple[System, State]:
    shares, seeds = problem.start_shares(), problem.seeds()
    at_start = survival_from(seeds, {c: jnp.ones_like(share) for c, share in seeds.items()})
    survival: Survival
    if problem.curve is None:
        backward, rates = backward_equations(field, shares), field.rates(problem.origin)
        survival = SolvedSurvival(backward, rates, backward.arranged(rates), seeds, at_start)
    else:
        survival = InterpolatedSurvival(problem.curve, field.unit)
    alive = floored(at_start, at_start)
    living, nothing = given_a_seed(shares, seeds, alive), jnp.zeros_like(shares[0])
    healthy = dead = None
    # Conditioning on the one state of the dead is exact, but an interpolated hazard that is slightly too high
    # would push probabilities out of range. Recovering less is always safe.
    if len(infected_compartments(problem.model)) == len(shares) - 1 and problem.curve is None:
        healthy = field.start([1 + nothing[:, :1], *[nothing[:, :1]] * (len(shares) - 1)])
        tally = tally and tally._replace(leaks=tally.leaks or options.survivors)
    elif not options.survivors:
        left = [whole - alive * own for whole, own in zip(shares, living, strict=True)][1:]
        dead = [share + _OFFSET * at_start for share in left + [nothing] * (len(field.parents) - len(shares))]
    conditioned = Conditioned(Luck.of(field, living), healthy)
    start = State(conditioned.start(field, living), survival.start(), dead, None)
    return System(field, survival, conditioned, at_start, tally, options), start


def _folded(living: Any) -> Any:
    """The method's state with its lanes merged into its rows, which moves no data.

    XLA's loops use vector instructions along the last long axis only, so a short axis of lanes would make
    the stepper's arithmetic several times slower.
    """
    return jax.tree.map(lambda x: x.reshape(*x.shape[:-2], x.shape[-2] * x.shape[-1], 1), living)


def _exit_rates(field: Field, rates: Rates, stages: list[Lanes]) -> list[Lanes]:
    exits = [jnp.zeros_like(share) for share in stages]
    for move, rate in zip(field.model.spontaneous, rates.spontaneous, strict=True):
        exits[move.source] += rate
    return exits


def _weighed(tally: Tally, stages: list[Lanes]) -> Lanes:
    weighed = (weight * share for weight, share in zip(tally.weights, stages, strict=True) if weight)
    return sum(weighed, jnp.zeros_like(stages[0]))
