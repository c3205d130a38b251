"""The factor on `beta` at which a generation just replaces itself, and its implicit derivative."""

from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._thresholds.operators import Generation, Matrix, Scalar
from lrdmp_jax._thresholds.perron import Eigenpair, Operator, Support, Vector, extended, leading_eigenpair
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.status import Status, raise_on_failure

_MOST_SECANT_STEPS = 100


class Critical(NamedTuple):
    """`reproduction` is one over the critical factor, and `force` the mode's force on each node."""

    reproduction: Scalar
    force: Float[Array, "nodes 1"]
    converged: Bool[Array, ""]
    products: Int[Array, ""]


def critical_point(
    generation: Generation, low_factor: Scalar, tol: Scalar, budget: Int[Array, ""]
) -> Critical:
    """`low_factor` is one at which no epidemic grows."""
    frozen, low_factor, tol = jax.lax.stop_gradient((generation, low_factor, tol))
    support = frozen.support()
    alive = support.recurrent
    if alive.size == 0:
        return Critical(0 * tol, frozen.force_on_nodes(alive), jnp.bool_(True), jnp.int32(0))
    if isinstance(frozen, Matrix):
        factor = low_factor
        pair = leading_eigenpair(_within(frozen.at(factor), alive), alive, tol, budget, frozen.linear)
        reproduction = pair.value / factor
    else:
        factor, pair = _secant(frozen, alive, low_factor, tol, budget)
        reproduction = jnp.where(pair.value > 0, 1 / factor, 0)
    mode, settled = extended(frozen.at(factor), pair, support, tol, budget)
    force = frozen.force_on_nodes(mode)
    return Critical(
        _differentiable(generation, reproduction, mode, support, tol, budget),
        jnp.where(reproduction > 0, jnp.abs(force), 0),
        pair.converged & settled,
        pair.products,
    )


def _within(apply: Operator, alive: Vector) -> Operator:
    return lambda x: alive * apply(x)


def _secant(
    generation: Generation, alive: Vector, low: Scalar, tol: Scalar, budget: Array
) -> tuple[Scalar, Eigenpair]:
    """Solve log(radius) = 0 in log(factor), from below. The curve is concave, so no step overshoots far."""
    # Past this, a radius that only tends to 1 cannot be told from one that reaches it.
    highest = jnp.log(low) - 0.75 * jnp.log(tol) + 5

    def step(state: tuple) -> tuple:
        at, before, log_before, pair, count, _ = state
        # A part of the network that led at one factor may not lead at the next, so none is left at 0.
        start = pair.vector + jnp.sqrt(tol) * alive
        new = leading_eigenpair(
            _within(generation.at(jnp.exp(at)), alive), start, tol, budget - pair.products
        )
        log_radius = jnp.log(new.value)
        slope = jnp.where(count == 0, 1, jnp.clip((log_radius - log_before) / (at - before), 1e-6, 1))
        move = jnp.clip(-log_radius / slope, -2, 2)
        endless = (new.value <= 0) | (at > highest)
        found = (jnp.abs(log_radius) <= 3 * tol) & (jnp.abs(move) < 0.01)
        new = new._replace(value=jnp.where(endless, 0, new.value), products=pair.products + new.products)
        return at + move, at, log_radius, new, count + 1, found | endless

    def unfinished(state: tuple) -> Bool[Array, ""]:
        *_, pair, count, done = state
        return ~done & pair.converged & (count < _MOST_SECANT_STEPS)

    first = Eigenpair(0 * low, alive, jnp.bool_(True), jnp.int32(0))
    state = (jnp.log(low), 0 * low, 0 * low, first, jnp.int32(0), jnp.bool_(False))
    at, _, _, pair, _, done = jax.lax.while_loop(unfinished, step, state)
    return jnp.exp(at), pair._replace(converged=pair.converged & done)


@eqx.filter_custom_jvp
def _differentiable(
    generation: Generation, reproduction: Scalar, right: Vector, support: Support, tol: Scalar, budget: Array
) -> Scalar:
    return reproduction


@_differentiable.def_jvp
def _first_order(primals: tuple, tangents: tuple) -> tuple[Scalar, Scalar]:
    """Perturbation theory: only the left and right eigenvectors matter, not how they were found."""
    generation, reproduction, right, support, tol, budget = primals
    # A second derivative would need the change of the eigenvectors, so it is refused.
    fixed = eqxi.nondifferentiable(generation, msg="A threshold has first derivatives only.")
    factor = 1 / jnp.where(reproduction > 0, reproduction, 1)
    pull, alive = jax.vjp(fixed.at(factor), right)[1], support.recurrent
    left = leading_eigenpair(_within(lambda x: pull(x)[0], alive), alive, tol, budget)
    # A rate of 0 that starts to rise joins entries outside the cycles to them.
    vector, settled = extended(lambda x: pull(x)[0], left, support.transposed(), tol, budget)
    vector = raise_on_failure(vector, jnp.where(left.converged & settled, 0, int(Status.OUT_OF_ITERATIONS)))

    def overlap(generation: Any, factor: Scalar) -> Scalar:
        return jnp.vdot(vector, generation.at(factor)(right))

    per_log_factor = jax.jvp(lambda factor: overlap(fixed, factor), (factor,), (factor,))[1]
    change = eqx.filter_jvp(lambda moved: overlap(moved, factor), (fixed,), (tangents[0],))[1]
    return reproduction, change * ratio(reproduction, per_log_factor)
