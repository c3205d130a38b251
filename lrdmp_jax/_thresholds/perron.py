"""The leading eigenpair of a non-negative operator, by restarted Arnoldi iteration.

The operator is called in one place only, so it is compiled once. Nothing but matrix products is used:
a general eigenvalue routine would not lower for a TPU.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._methods.generations import Operator, Scalar, Vector
from lrdmp_jax._tracing.arrays import ratio

# A larger basis saves products. Once it outgrows the processor's cache, it costs more time than they do.
_BASIS_ENTRIES, _FEWEST_VECTORS, _MOST_VECTORS = 3 * 2**20, 8, 20
# Arnoldi stalls where other eigenvalues crowd the leading one, as on long cycles. Powers of the operator
# spread them out, so after a round that gains less than this factor, the next uses twice the power.
_GOOD_GAIN, _MOST_POWER = 20, 4096
# A periodic graph has several eigenvalues of the largest size, which a power could make equal. Adding this
# fraction of the leading one to them all leaves it the only largest.
_SHIFT = 0.15
# Rounding sets a floor under the residual. After this many rounds without progress, we have reached it.
_MOST_SETBACKS = 30
_MOST_SQUARINGS = 30
# Where the leading eigenvalue is nearly a double one, its error is the square root of the residual. Once
# this condition number has been seen, rounds are *polishing*: they go on as far as rounding allows.
_ILL_CONDITIONED = 1e3


class Eigenpair(NamedTuple):
    """`vector` has length 1 or is zero. `products` counts uses of the operator."""

    value: Scalar
    vector: Vector
    converged: Bool[Array, ""]
    products: Int[Array, ""]


class _Ritz(NamedTuple):
    """The best vector in a basis, as `weights` on it. `growth` is |Mx|, and `residual` is relative to it."""

    weights: Float[Array, " basis"]
    value: Scalar
    growth: Scalar
    residual: Scalar
    ill_conditioned: Bool[Array, ""]


class _Search(NamedTuple):
    """What one round hands to the next. `growth` and `residual` are those of the operator, not its power."""

    pair: Eigenpair
    basis: Float[Array, "basis entries"]
    growth: Scalar
    residual: Scalar
    least_residual: Scalar
    setbacks: Int[Array, ""]
    power: Int[Array, ""]
    measuring: Bool[Array, ""]
    polishing: Bool[Array, ""]


def leading_eigenpair(
    apply: Operator,
    start: Vector,
    tol: Scalar,
    budget: Int[Array, ""],
    linear: bool = True,
    floor: Scalar | float = 0.0,
) -> Eigenpair:
    """Iterate until |Mx − Λx| ≤ tol·Λ, or give up once the growth of the vector is below `floor`.

    An operator that is only piecewise linear is replaced, in each round, by the piece that it is on.
    """

    def unfinished(search: _Search) -> Bool[Array, ""]:
        hopeful = (search.setbacks < _MOST_SETBACKS) & (search.growth >= floor)
        return ~search.pair.converged & (search.pair.products < budget) & hopeful

    def one_round(search: _Search) -> _Search:
        old = search.pair
        # A round with a higher power tells nothing exact about the operator, so a single step follows it.
        power = jnp.where(search.measuring, 1, search.power)
        plain = power == 1
        scale = jnp.where(plain, 1, ratio(jnp.ones_like(tol), (1 + _SHIFT) * search.growth))
        shift = jnp.where(plain, 0 * tol, _SHIFT / (1 + _SHIFT))

        def multiply(_: Array, x: Vector) -> Vector:
            return scale * (apply(x) if linear else jax.jvp(apply, (old.vector,), (x,))[1]) + shift * x

        goal = jnp.where(plain, jnp.where(search.polishing, jnp.finfo(tol.dtype).eps, tol), tol / 2)
        basis, ritz, steps = _arnoldi(
            lambda x: jax.lax.fori_loop(jnp.int32(0), power, multiply, x),
            old.vector,
            search.basis,
            goal if linear else jnp.maximum(goal, search.residual / 100),
            jnp.where(search.measuring, 1, jnp.clip((budget - old.products) // power, 1, n_vectors)),
        )
        vector = jnp.dot(ritz.weights, basis, precision="highest")
        # Only the leading eigenvector has no change of sign.
        one_sign = jnp.abs(dot(vector, jnp.abs(vector))) > 0.9 * dot(vector, vector)
        exact = plain if linear else search.measuring
        found = exact & (ritz.residual <= tol) & (one_sign | (ritz.growth == 0))
        converged = found & (search.polishing | ~ritz.ill_conditioned)
        slow = exact & (ritz.residual * _GOOD_GAIN > search.residual) & ~found
        progress = ritz.residual < 0.9 * search.least_residual
        return _Search(
            Eigenpair(ritz.value, unit(jnp.abs(vector)), converged, old.products + power * steps),
            basis,
            growth=jnp.where(plain, ritz.growth, search.growth),
            residual=jnp.where(exact, ritz.residual, search.residual),
            least_residual=jnp.where(exact & progress, ritz.residual, search.least_residual),
            setbacks=jnp.where(exact, jnp.where(progress, 0, search.setbacks + 1), search.setbacks),
            power=jnp.where(slow, jnp.minimum(2 * search.power, _MOST_POWER), search.power),
            measuring=~exact,
            polishing=search.polishing | (ritz.ill_conditioned & (ritz.residual < 1e-3)),
        )

    n_vectors = min(max(_BASIS_ENTRIES // len(start), _FEWEST_VECTORS), _MOST_VECTORS)
    one, none, no = jnp.ones_like(tol), jnp.int32(0), jnp.bool_(False)
    basis = jnp.zeros((n_vectors, len(start)), start.dtype)
    first = _Search(
        Eigenpair(0 * one, unit(start), no, none), basis, jnp.inf * one, one, one, none, none + 1, no, no
    )
    return jax.lax.while_loop(unfinished, one_round, first).pair


def _arnoldi(
    apply: Operator,
    start: Vector,
    basis: Float[Array, "basis entries"],
    goal: Scalar,
    most_steps: Int[Array, ""],
) -> tuple[Float[Array, "basis entries"], _Ritz, Int[Array, ""]]:
    """Grow an orthonormal basis from `start`, until it holds a vector whose residual meets the goal.

    It overwrites the rows of the `basis` that is passed, which saves clearing a new one in each round.
    """
    n_vectors, dtype = len(basis), basis.dtype

    def step(state: tuple) -> tuple:
        basis, newest, projected, _, size, _ = state
        basis = jax.lax.dynamic_update_index_in_dim(basis, newest, size, 0, allow_negative_indices=False)

        def remove_overlap(row: Array, partial: tuple[Vector, Array]) -> tuple[Vector, Array]:
            image, overlaps = partial
            overlap = dot(_row(basis, row), image)
            return image - overlap * _row(basis, row), jnp.where(rows == row, overlap, overlaps)

        first = (apply(newest), jnp.zeros(n_vectors + 1, dtype))
        image, overlaps = jax.lax.fori_loop(jnp.int32(0), size + 1, remove_overlap, first)
        rest = length(image)
        column = jnp.where(rows == size + 1, rest, overlaps)
        projected = jnp.where(rows[None, :-1] == size, column[:, None], projected)
        ritz = _rightmost(projected, size + 1)
        # When only rounding is left of the image, the basis holds all that can be found from this start.
        exhausted = rest <= 10 * jnp.finfo(dtype).eps * jnp.abs(overlaps).max()
        going = (ritz.residual > goal) & ~exhausted & (size + 1 < most_steps)
        return basis, ratio(image, rest), projected, ritz, size + 1, going

    rows, zero = jnp.arange(n_vectors + 1, dtype=jnp.int32), jnp.zeros((), dtype)
    projected = jnp.zeros((n_vectors + 1, n_vectors), dtype)
    first = (
        basis,
        start,
        projected,
        _Ritz(projected[0], zero, zero, zero, jnp.bool_(False)),
        jnp.int32(0),
        jnp.bool_(True),
    )
    basis, _, _, ritz, steps, _ = jax.lax.while_loop(lambda state: state[-1], step, first)
    return basis, ritz, steps


def _rightmost(projected: Float[Array, "basis+1 basis"], size: Int[Array, ""]) -> _Ritz:
    """The eigenvector of the leading block that lies furthest right, by squaring that block repeatedly.

    If the furthest are a complex pair, the squares never settle, and the residual shows it.
    """
    n_vectors, dtype = projected.shape[1], projected.dtype
    used = jnp.arange(n_vectors, dtype=jnp.int32) < size
    shifted = ratio(projected[:-1], jnp.abs(projected).max()) + jnp.eye(n_vectors, dtype=dtype)

    def square(state: tuple) -> tuple:
        old, _, count = state
        new = jnp.matmul(old, old, precision="highest")
        new = new / jnp.abs(new).max()
        return new, jnp.abs(new - old).max(), count + 1

    def unsettled(state: tuple) -> Bool[Array, ""]:
        return (state[1] > 100 * jnp.finfo(dtype).eps) & (state[2] < _MOST_SQUARINGS)

    first = (jnp.where(used[:, None], shifted, 0), jnp.ones((), dtype), jnp.int32(0))
    # The limit is the right eigenvector times the left one, so its trace is their overlap.
    limit = jax.lax.while_loop(unsettled, square, first)[0]
    weights, ill_conditioned = unit(limit[:, 0]), jnp.abs(jnp.trace(limit)) * _ILL_CONDITIONED < 1
    image, padded = jnp.dot(projected, weights, precision="highest"), jnp.pad(weights, (0, 1))
    value, growth = dot(padded, image), length(image)
    return _Ritz(weights, value, growth, ratio(length(image - value * padded), growth), ill_conditioned)


def _row(basis: Float[Array, "basis entries"], row: Int[Array, ""]) -> Vector:
    return jax.lax.dynamic_index_in_dim(basis, row, keepdims=False, allow_negative_indices=False)


def dot(x: Vector, y: Vector) -> Scalar:
    """The inner product, at a precision that a GPU would otherwise lower to about three digits."""
    return jnp.dot(x, y, precision="highest")


def length(vector: Vector) -> Scalar:
    return jnp.sqrt(dot(vector, vector))


def unit(vector: Vector) -> Vector:
    return ratio(vector, length(vector))
