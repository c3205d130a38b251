"""The stable fixed point of a map, by Newton-Krylov steps that begin as damped ones, and its derivative."""

import functools
from collections.abc import Callable
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.sparse.linalg import gmres
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._native.storing import stored
from lrdmp_jax._tracing.status import Status, raise_on_failure

Vector: TypeAlias = Float[Array, " entries"]
Map: TypeAlias = Callable[[Vector], Vector]

_FIRST_SWEEPS = 30
_RESTART = 25


def rest_state(
    settle: Callable[..., Any],
    arguments: tuple[Any, ...],
    start: Any,
    infected: Callable[[Any], Array],
    tol: Float[Array, ""],
    max_iterations: Int[Array, ""],
    healthy: Any = None,
) -> tuple[Any, Bool[Array, ""], Int[Array, ""]]:
    """The state that `settle(*arguments, state)` leads to, whether it got there, and the steps that it took.

    The state has derivatives by the `arguments`. If no node is `infected` by more than the tolerance, it
    is replaced by the `healthy` one, where that is given.
    """
    flat, unravel = ravel_pytree(jax.lax.stop_gradient(start))

    def step(arguments: tuple[Any, ...], y: Vector) -> Vector:
        return stored(ravel_pytree(stored(settle(*arguments, unravel(y))))[0])

    def amounts(y: Vector) -> Array:
        return jax.lax.stop_gradient(infected(unravel(y)))

    frozen, tol = jax.lax.stop_gradient((arguments, tol))
    y, converged, iterations = _stable_fixed_point(
        functools.partial(step, frozen), lambda y: amounts(y).sum(), flat, tol, max_iterations
    )
    if healthy is not None:
        y = jnp.where(amounts(y).max() <= 3 * tol, ravel_pytree(jax.lax.stop_gradient(healthy))[0], y)
    return unravel(_with_implicit_derivative(functools.partial(step, arguments), y)), converged, iterations


def _stable_fixed_point(
    settle: Map, total: Callable[[Vector], Array], start: Vector, tol: Array, max_iterations: Array
) -> tuple[Vector, Bool[Array, ""], Int[Array, ""]]:
    """Pseudo-transient continuation from a `start` of much infection, of which `total` gives the amount.

    From above, Newton's steps stop at the endemic state, and do not reach the healthy one beneath it.
    """

    def step(state: tuple) -> tuple:
        y, span, count, _ = state
        sweeps = jnp.where(count == 0, _FIRST_SWEEPS, 2)
        y = jax.lax.fori_loop(0, sweeps, lambda _, y: settle(y), y)
        settled, linear = jax.linearize(settle, y)
        residual = settled - y
        change, misfit = _solved(lambda x: (1 + 1 / span) * x - linear(x), residual, 1e-3, 20)
        new = jnp.where(y > 0, jnp.maximum(y + change, 0.02 * y), y + change)
        # A dive while infection is still growing heads for the unstable state.
        rejected = ((total(settled) > total(y)) & (total(new) < 0.5 * total(y))) | ~(misfit < 0.9)
        noise = jnp.abs(residual) <= 4 * jnp.finfo(y.dtype).eps * jnp.abs(y)
        small = (jnp.max(jnp.abs(change)) <= tol) & (misfit < 0.1) & (span >= 1e5)
        span = jnp.where(rejected, jnp.maximum(span / 30, 1), jnp.minimum(10 * span, 1e15))
        return jnp.where(rejected, settled, new), span, count + 1, small | noise.all()

    def unfinished(state: tuple) -> Bool[Array, ""]:
        y, _, count, done = state
        return ~done & (count < max_iterations) & jnp.isfinite(y).all()

    first = (start, jnp.asarray(100, start.dtype), jnp.int32(0), jnp.bool_(False))
    y, _, count, done = jax.lax.while_loop(unfinished, step, first)
    return y, done, count


def _with_implicit_derivative(settle: Map, fixed_point: Vector) -> Vector:
    """The fixed point, moving with whatever `settle` closes over."""
    tol = 1e-4 if fixed_point.dtype == jnp.float32 else 1e-9

    def checked(apply: Map, target: Vector) -> Vector:
        solution, misfit = _solved(apply, target, tol, 400)
        return raise_on_failure(solution, jnp.where(misfit > 30 * tol, int(Status.OUT_OF_ITERATIONS), 0))

    return jax.lax.custom_root(
        lambda y: settle(y) - y,
        fixed_point,
        lambda _, known: known,
        lambda apply, target: jax.lax.custom_linear_solve(apply, target, checked, checked),
    )


def _solved(apply: Map, target: Vector, tol: float, restarts: int) -> tuple[Vector, Float[Array, ""]]:
    """A solution by GMRES, and its relative residual."""
    # GMRES treats vectors shorter than the machine's epsilon as zero.
    scale = jnp.max(jnp.abs(target))
    unit = target / jnp.where(scale > 0, scale, 1)
    solution = gmres(apply, unit, tol=tol, restart=_RESTART, maxiter=restarts, solve_method="incremental")[0]
    misfit = jnp.linalg.norm(apply(solution) - unit) / jnp.maximum(jnp.linalg.norm(unit), 1)
    return scale * solution, misfit
