"""The chance that an outbreak from each node lasts for good: the limit of the backward equations."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from lrdmp_jax._dynamics.backward import Backward, Branching
from lrdmp_jax._dynamics.fixed_point import rest_state
from lrdmp_jax._methods.scheme import Lanes, Rates, arc_rates, spread
from lrdmp_jax._models import Model
from lrdmp_jax._models.immunity import has_immunity
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit, ratio

_MOST_ITERATIONS = 200


def lasting_chance(
    backward: Backward, model: Model, rates: Rates, tol: Float[Array, ""]
) -> tuple[Lanes, Bool[Array, ""]]:
    """The chance for each node, if it starts infectious, and whether the iteration converged."""
    seeded, start = model.infectious[0], backward.start(rates, 1)
    settle: Callable[..., Any]
    arguments: tuple[Any, ...]
    if isinstance(backward, Branching) and _has_one_period(model):
        n_nodes, start = backward.layout.n_nodes, start.alive[seeded]
        settle = functools.partial(_next_generation, model.stages[seeded])
        arguments = (backward, rates)

        def chance(state: Any) -> Lanes:
            return state[:n_nodes]
    else:
        settle, arguments = type(backward).settle, (backward, backward.arranged(rates))

        def chance(state: Any) -> Lanes:
            return backward.chances(backward.node_part(state))[seeded]

    state, converged, _ = rest_state(settle, arguments, start, chance, tol, jnp.int32(_MOST_ITERATIONS))
    return clipped_to_unit(chance(state)), converged


def _has_one_period(model: Model) -> bool:
    """Whether every infection leads to one infectious period, and then to immunity."""
    infected, seeded = infected_compartments(model), model.infectious[0]
    leads_on = all(
        (move.target in infected) == (move.source != seeded)
        for move in model.spontaneous
        if move.source in infected
    )
    return has_immunity(model) and len(model.infectious) == 1 and leads_on


def _next_generation(n_stages: int, branching: Branching, rates: Rates, alive: Lanes) -> Lanes:
    """One generation more. A node's arcs are independent once its infectious period is known.

    So the chance that some arc starts a lasting outbreak is found for several periods, one to a lane, and
    averaged. The backward equations miss that a long period serves all of a node's arcs at once.
    """
    layout, method, model = branching.layout, branching.method, branching.model
    periods, weights = (jnp.asarray(x, alive.dtype)[None] for x in _periods(n_stages))
    moves = zip(model.spontaneous, rates.spontaneous, strict=True)
    leaving = sum((rate for move, rate in moves if move.source == model.infectious[0]), 0 * periods[:, :1])
    recovery = spread(leaving / n_stages, layout.receivers) + jnp.finfo(alive.dtype).eps ** 2
    strength = arc_rates(layout, rates.beta) * rates.infectivity[0] * branching.reach(rates) / recovery
    fires = -jnp.expm1(-strength * periods)
    typical = branching.by_variable(fires)
    everywhere = dict.fromkeys(infected_compartments(model), clipped_to_unit(alive))
    offspring = ratio(branching.offspring(rates, everywhere), branching.reach(rates))
    # Kept off 0 and 1, where the quotient and the logarithm would not be finite.
    small = jnp.finfo(alive.dtype).eps ** 0.5
    typical = (1 - 2 * small) * typical + small
    logs = -jnp.log1p(-typical * jnp.minimum(offspring, 1)) / typical
    force = method.force(layout, method.weights(layout, fires), logs)
    return jnp.sum(-weights * jnp.expm1(-force), 1, keepdims=True)


def _periods(n_stages: int) -> tuple[np.ndarray, np.ndarray]:
    """Points and weights for a mean over an Erlang time whose mean is 1.

    The points crowd towards 0 (a double-exponential rule), since a hub fails only if its period is tiny.
    """
    steps = np.linspace(-2.2, 3.3, 16)
    logs = (steps - np.exp(-steps)) / np.sqrt(n_stages)
    weights = np.exp(n_stages * (logs - np.expm1(logs))) * (1 + np.exp(-steps))
    return np.exp(logs), weights / weights.sum()
