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
from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.horizons import HorizonSystem, horizon_system
from lrdmp_jax._dynamics.incidence import Tally, tally_for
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
from lrdmp_jax._tracing.arrays import clipped_to_unit, ratio

# The sums beside the method's state are stored with this added, times the chance of any seed. Some are
# zero but for rounding, and an error control relative to their size would chase that rounding.
_OFFSET = 0.01


class State(NamedTuple):
    """The state of a `System`. The parts that were not asked for are None.

    Attributes:
        living: The method's state.
        survival: The state from which S follows.
        dead: For each compartment but the first, each node's chance of being there in a dead outbreak.
        leaked: The weight (see `incidence`) that spontaneous moves have taken from each node.
    """

    living: Any
    survival: Any
    dead: Any
    leaked: Any


class System(eqx.Module):
    """A field, with whatever is solved beside it.

    Attributes:
        at_start: The chance that anyone is infected at the start, or 1 if chance is not allowed for.
        healthy: The method's state with nobody infected, if that is the state of every dead outbreak.
    """

    field: Field
    survival: Survival | None
    at_start: Float[Array, "1 lanes"]
    healthy: Any
    tally: Tally | None = eqx.field(static=True)
    options: Options = eqx.field(static=True)

    # `jit` lets all the stages of a step share one trace.
    @jax.jit(static_argnames="smooth")
    def flow(self, t: Float[Array, ""], state: State, smooth: bool = False) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        field, living = self.field, state.living
        rates, stages = field.rates(t, living), field.marginals(field.node_part(living))
        slope, decay = ({**dict.fromkeys(State._fields)} for _ in range(2))
        drift = _drift(field, rates, stages)
        if self.survival is None:
            slope["living"], decay["living"] = field.flow_with(field.coefficients(t, living), living, smooth)
        else:
            slope["survival"], decay["survival"], alive, hazard = self.survival.flow(state.survival, smooth)
            slope["living"], decay["living"], living_drift = self._living_flow(
                t, living, rates, hazard, smooth
            )
            if self.options.survivors:
                drift = living_drift
            elif state.dead is None:
                drift = [alive * change for change in drift]
            else:
                dead = self._dead(state.dead, alive)
                dead_drift = _drift(field, rates, dead)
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
        return State(**slope), State(**decay)

    def node_part(self, state: State) -> State:
        """The entries that `output` needs. Selecting them twice gives the same."""
        survival = self.survival and self.survival.node_part(state.survival)
        return state._replace(living=self.field.node_part(state.living), survival=survival)

    def output(self, state: State) -> list[Lanes]:
        """The prevalence or every compartment but the first; then the infections so far and S, if wanted."""
        field, state = self.field, self.node_part(state)
        stages, real = field.marginals(state.living), field.layout.real_nodes[:, None]
        survival = [] if self.survival is None else [self.survival.value(state.survival)]
        if survival and not self.options.survivors:
            alive = floored(survival[0], self.at_start)
            dead = [0] * len(stages) if state.dead is None else self._dead(state.dead, alive)
            stages = [alive * share + left for share, left in zip(stages, dead, strict=True)]
        infections = []
        if self.tally:
            leaked = 0 if state.leaked is None else state.leaked - _OFFSET * self.at_start
            infections = [_weighed(self.tally, stages) + leaked]
        if not self.options.prevalence_only:
            return [*field.merged(stages)[1:], *infections, *survival]
        prevalence = jnp.mean(clipped_to_unit(field.infected(stages)), 0, where=real, keepdims=True)
        return [prevalence, *(jnp.sum(x, 0, where=real, keepdims=True) for x in infections), *survival]

    def _living_flow(
        self, t: Float[Array, ""], living: Any, rates: Rates, hazard: Array, smooth: bool
    ) -> tuple[Any, Any, list[Lanes]]:
        """The slope and decay among the living outbreaks, and the part of the marginals' slope not induced."""
        field = self.field
        stages = field.marginals(field.node_part(living))
        if self.healthy is not None:
            # Taking away outbreaks that are all in one state pushes the mean of the others away from it.
            slope, decay = field.flow_with(field.coefficients(t, living), living, smooth)
            slope = jax.tree.map(
                lambda f, y, h: f + jnp.broadcast_to(hazard, y.shape) * (y - h), slope, living, self.healthy
            )
            drift = _drift(field, rates, stages)
            return slope, decay, [own + hazard * share for own, share in zip(drift, stages, strict=True)]
        # Dying out takes no infected node away, so among the rest their number grows faster by the hazard.
        # An outbreak dies by a recovery, so the living get that growth by recovering less.
        infected = infected_compartments(field.model)
        ends = [move.source in infected and move.target not in infected for move in field.model.spontaneous]
        moves = list(zip(field.model.spontaneous, rates.spontaneous, ends, strict=True))
        mass = {c: jnp.abs(stages[c]) for c in infected}
        recoveries = sum((rate * mass[move.source] for move, rate, end in moves if end), 0 * stages[0])
        spared = ratio(hazard * sum(mass.values()).sum(0, keepdims=True), recoveries.sum(0, keepdims=True))
        kept = 1 - jnp.where(spared > 1 + 1e-3, 1, clipped_to_unit(spared))
        slowed = rates._replace(spontaneous=tuple(kept * rate if end else rate for _, rate, end in moves))
        return *field.flow_with(field.arranged(slowed), living, smooth), _drift(field, slowed, stages)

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
    at_start, survival, healthy, dead = jnp.ones_like(shares[0][:1]), None, None, None
    if options.chance:
        seeds = problem.seeds()
        at_start = survival_from(seeds, {c: jnp.ones_like(share) for c, share in seeds.items()})
        if problem.curve is None:
            backward, rates = backward_equations(field, shares), field.rates(problem.origin)
            survival = SolvedSurvival(backward, rates, backward.arranged(rates), seeds, at_start)
        else:
            survival = InterpolatedSurvival(problem.curve, unit)
        alive = floored(at_start, at_start)
        living = _given_a_seed(shares, seeds, alive)
        leaves_nothing = len(infected_compartments(problem.model)) == len(shares) - 1
        if leaves_nothing and problem.curve is None:
            healthy = field.start(
                [jnp.ones_like(shares[0]), *[jnp.zeros_like(shares[0])] * (len(shares) - 1)]
            )
        elif not options.survivors:
            left = [whole - alive * own for whole, own in zip(shares, living, strict=True)][1:]
            left += [jnp.zeros_like(shares[0])] * (len(field.parents) - len(shares))
            dead = [share + _OFFSET * at_start for share in left]
        shares = living
    tally = tally_for(field.model) if options.incidence else None
    if tally and options.survivors:
        tally = tally._replace(leaks=tally.leaks or healthy is not None)
    leaked = jnp.zeros_like(shares[0]) + _OFFSET * at_start if tally and tally.leaks else None
    start = State(field.start(shares), survival and survival.start(), dead, leaked)
    return System(field, survival, at_start, healthy, tally, options), start


def _given_a_seed(shares: list[Lanes], seeds: dict[int, Lanes], any_seed: Array) -> list[Lanes]:
    """The start, among the outbreaks that have a seed at all."""
    seeded = sum(seeds.values())
    # A node that is no seed is in the other compartments in the same proportions as before.
    shrunk = 1 - ratio(seeded * (1 / any_seed - 1), 1 - seeded)
    others = [shares[c] / any_seed if c in seeds else shares[c] * shrunk for c in range(1, len(shares))]
    return [clipped_to_unit(1 - sum(others)), *others]


def _drift(field: Field, rates: Rates, stages: list[Lanes]) -> list[Lanes]:
    """The slope that the spontaneous moves give to each compartment's probability."""
    slope = [jnp.zeros_like(share) for share in stages]
    for move, rate in zip(field.model.spontaneous, rates.spontaneous, strict=True):
        flux = rate * stages[move.source]
        slope[move.source], slope[move.target] = slope[move.source] - flux, slope[move.target] + flux
    return slope


def _exit_rates(field: Field, rates: Rates, stages: list[Lanes]) -> list[Lanes]:
    exits = [jnp.zeros_like(share) for share in stages]
    for move, rate in zip(field.model.spontaneous, rates.spontaneous, strict=True):
        exits[move.source] += rate
    return exits


def _weighed(tally: Tally, stages: list[Lanes]) -> Lanes:
    weighed = (weight * share for weight, share in zip(tally.weights, stages, strict=True) if weight)
    return sum(weighed, jnp.zeros_like(stages[0]))
