"""The factor on `beta` at which a generation just replaces itself, and its implicit derivative."""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._methods.generations import AbstractGeneration, Operator, Scalar, Vector
from lrdmp_jax._thresholds.perron import Eigenpair, dot, leading_eigenpair
from lrdmp_jax._thresholds.support import Support, extended, find_support
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.status import Status, raise_on_failure

_MOST_SECANT_STEPS = 100
# How far an eigenvalue must lie above the generation's `passing_growth` to be trusted without pruning.
_MARGIN = 1.25

# Takes the factor, a start, the tolerance and the budget.
_Solver = Callable[[Scalar, Vector, Scalar, Array], Eigenpair]


class Critical(NamedTuple):
    """`reproduction` is one over the critical factor, and `force` the mode's force on each node.

    `doubtful` means that the shortcut was taken, and gave no answer that can be trusted.
    """

    reproduction: Scalar
    force: Float[Array, " nodes"]
    converged: Bool[Array, ""]
    doubtful: Bool[Array, ""]
    products: Int[Array, ""]


def critical_point(
    generation: AbstractGeneration, low_factor: Scalar, tol: Scalar, budget: Int[Array, ""], shortcut: bool
) -> Critical:
    """Find the critical factor, starting from a `low_factor` at which no epidemic grows.

    The `shortcut` skips the search for the entries that lie on cycles. That saves a third of the products
    and most of the program, but it has no derivative, and the caller must try again if it is `doubtful`.
    """
    frozen, low_factor, tol = jax.lax.stop_gradient((generation, low_factor, tol))
    start, no = frozen.start(), jnp.bool_(False)
    if start.size == 0:
        return Critical(0 * tol, frozen.force_on_nodes(start), ~no, no, jnp.int32(0))
    shortcut = shortcut and frozen.passing_growth(low_factor) is not None
    support = None if shortcut else find_support(frozen)
    alive = start if support is None else support.recurrent

    def solve(factor: Scalar, start: Vector, tol: Scalar, budget: Array) -> Eigenpair:
        if support is not None:
            return leading_eigenpair(_within(frozen.at(factor), alive), start, tol, budget, frozen.linear)
        passing: Any = frozen.passing_growth(factor)
        pair = leading_eigenpair(frozen.at(factor), start, tol, budget, frozen.linear, _MARGIN * passing)
        return pair._replace(converged=pair.converged & (pair.value >= _MARGIN * passing))

    if frozen.proportional:
        factor, pair = low_factor, solve(low_factor, alive, tol, budget)
        reproduction = pair.value / factor
    else:
        factor, pair = _secant(solve, alive, low_factor, tol, budget)
        reproduction = jnp.where(pair.value > 0, 1 / factor, 0)
    if support is None:
        mode, converged, doubtful = pair.vector, pair.converged, ~pair.converged
    else:
        mode, settled = extended(frozen.at(factor), pair, support, tol, budget)
        converged, doubtful = pair.converged & settled, no
        reproduction = _differentiable(generation, reproduction, mode, support, tol, budget)
    force = jnp.where(reproduction > 0, jnp.abs(frozen.force_on_nodes(mode)), 0)
    return Critical(reproduction, force, converged, doubtful, pair.products)


def _within(apply: Operator, alive: Vector) -> Operator:
    return lambda x: alive * apply(x)


class _Step(NamedTuple):
    """The next log(factor) to try, and the last one with its log(radius), slope and eigenpair."""

    at: Scalar
    before: Scalar
    log_radius: Scalar
    slope: Scalar
    pair: Eigenpair
    accuracy: Scalar
    number: Int[Array, ""]
    done: Bool[Array, ""]


def _secant(
    solve: _Solver, alive: Vector, low: Scalar, tol: Scalar, budget: Array
) -> tuple[Scalar, Eigenpair]:
    """Solve log(radius) = 0 in log(factor), from below. Early eigenvalues are found only roughly."""
    # Past this, a radius that only tends to 1 cannot be told from one that reaches it.
    highest = jnp.log(low) - 0.75 * jnp.log(tol) + 5

    def step(last: _Step) -> _Step:
        # A part of the network that led at one factor may not lead at the next, so none is left at 0.
        start = jnp.maximum(last.pair.vector, jnp.sqrt(tol) * alive)
        pair = solve(jnp.exp(last.at), start, last.accuracy, budget - last.pair.products)
        log_radius = jnp.log(pair.value)
        # The errors of two rough eigenvalues can give their slope any value. If it shows no rise, the curve
        # is too flat for the last step, so the next is made longer.
        slope = (log_radius - last.log_radius) / (last.at - last.before)
        slope = jnp.where(slope > 0, slope, last.slope / 4)
        slope = jnp.where((last.number > 0) & (slope < 10), slope, last.slope)
        move = jnp.clip(-log_radius / slope, -2, 2)
        endless = (pair.value <= 0) | (last.at > highest)
        found = (last.accuracy <= tol) & (jnp.abs(log_radius) <= 3 * tol) & (jnp.abs(move) < 0.01)
        # The secant method's next error is about the product of its last two.
        expected = jnp.minimum(jnp.abs(log_radius), 1) * jnp.minimum(jnp.abs(last.log_radius), 1)
        accuracy = jnp.maximum(jnp.minimum(1e-3 * expected, last.accuracy), tol)
        pair = pair._replace(
            value=jnp.where(endless, 0, pair.value), products=last.pair.products + pair.products
        )
        return _Step(
            last.at + move, last.at, log_radius, slope, pair, accuracy, last.number + 1, found | endless
        )

    def unfinished(last: _Step) -> Bool[Array, ""]:
        return ~last.done & last.pair.converged & (last.number < _MOST_SECANT_STEPS)

    one, none, yes = jnp.ones_like(low), jnp.int32(0), jnp.bool_(True)
    first = _Step(
        jnp.log(low), one, one, one, Eigenpair(one, alive, yes, none), jnp.maximum(tol, 1e-4), none, ~yes
    )
    last = jax.lax.while_loop(unfinished, step, first)
    return jnp.exp(last.at), last.pair._replace(converged=last.pair.converged & last.done)


@eqx.filter_custom_jvp
def _differentiable(
    generation: AbstractGeneration,
    reproduction: Scalar,
    right: Vector,
    support: Support,
    tol: Scalar,
    budget: Array,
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
    # The derivative by a rate of 0 needs the left vector outside the cycles too: as that rate starts to
    # rise, it joins those entries to them.
    vector, settled = extended(lambda x: pull(x)[0], left, support.transposed(), tol, budget)
    vector = raise_on_failure(vector, jnp.where(left.converged & settled, 0, int(Status.OUT_OF_ITERATIONS)))

    def overlap(generation: Any, factor: Scalar) -> Scalar:
        return dot(vector, generation.at(factor)(right))

    per_log_factor = jax.jvp(lambda factor: overlap(fixed, factor), (factor,), (factor,))[1]
    change = eqx.filter_jvp(lambda moved: overlap(moved, factor), (fixed,), (tangents[0],))[1]
    return reproduction, change * ratio(reproduction, per_log_factor)
