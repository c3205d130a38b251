"""The leading eigenpair of a non-negative operator: power iteration, accelerated by restarted Arnoldi."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.storing import stored

Vector: TypeAlias = Float[Array, " entries"]
Operator: TypeAlias = Callable[[Vector], Vector]

# Power steps per Arnoldi step. They cost less than the orthogonalisations that they replace.
_POWER = 4
# Arnoldi stalls where eigenvalues crowd the Perron root, as on long cycles. Higher powers spread them out,
# so a round that uses up its steps doubles the power of the next.
_STEPS_PER_ROUND, _MOST_POWER = 40, 4096
# A fraction of the eigenvalue. It sets the Perron root apart from the others of its size on periodic graphs.
_SHIFT = 0.15
_BASIS, _KEPT = 12, 4


class Eigenpair(NamedTuple):
    """`vector` has length 1, unless `value` is 0. `products` counts uses of the operator."""

    value: Float[Array, ""]
    vector: Vector
    converged: Bool[Array, ""]
    products: Int[Array, ""]


class Support(NamedTuple):
    """Masks over an operator's entries: 1 where a cycle leads to the entry, or the entry to a cycle.

    They cover the `candidates` only, outside which there is no cycle.
    """

    downstream: Vector
    upstream: Vector
    candidates: Vector

    @property
    def recurrent(self) -> Vector:
        """The rest adds only zeros to the spectrum, but in chains that an iteration mistakes for growth."""
        return self.downstream * self.upstream

    def transposed(self) -> "Support":
        return Support(self.upstream, self.downstream, self.candidates)


def leading_eigenpair(
    apply: Operator, start: Vector, tol: Float[Array, ""], budget: Int[Array, ""], linear: bool = True
) -> Eigenpair:
    """Iterate until |Mx − Λx| ≤ tol·Λ.

    An operator that is only piecewise linear is frozen on its present piece, round after round.
    """

    def measured(vector: Vector) -> tuple[Vector, Array, Array, Array]:
        vector = _unit(vector)
        image = apply(vector)
        value, growth = jnp.vdot(vector, image), _length(image)
        return vector, value, growth, ratio(_length(image - value * vector), growth)

    def unfinished(state: tuple) -> Bool[Array, ""]:
        (*_, residual), products, _, setbacks, _ = state
        return (residual > tol) & (products < budget) & (setbacks < 30)

    def improve(state: tuple) -> tuple:
        (vector, _, growth, residual), products, best, setbacks, exponent = state

        def power(x: Vector) -> Vector:
            def shifted(_: int, x: Vector) -> Vector:
                image = apply(x) if linear else jax.jvp(apply, (vector,), (x,))[1]
                return (image / growth + _SHIFT * x) / (1 + _SHIFT)

            return jax.lax.fori_loop(jnp.int32(0), exponent, shifted, x)

        goal = tol / 2 if linear else jnp.maximum(tol / 2, residual / 100)
        most_steps = jnp.minimum((budget - products) // exponent + 1, _STEPS_PER_ROUND)
        vector, steps = _arnoldi(power, vector, goal, most_steps)
        new = measured(jnp.abs(vector))
        # Rounding sets a floor under the residual, and no budget gets past it.
        setbacks = jnp.where(new[-1] < 0.9 * best, 0, setbacks + 1)
        raised = jnp.where(steps == _STEPS_PER_ROUND, jnp.minimum(2 * exponent, _MOST_POWER), exponent)
        return new, products + exponent * steps + 1, jnp.minimum(best, new[-1]), setbacks, raised

    first = measured(start)
    state = (first, jnp.int32(1), first[-1], jnp.int32(0), jnp.int32(_POWER))
    (vector, value, _, residual), products, *_ = jax.lax.while_loop(unfinished, improve, state)
    return Eigenpair(value, vector, residual <= tol, products)


def find_support(pattern: Operator, candidates: Vector) -> Support:
    """Of an operator with entries of 0 or at least 1/3, all of whose cycles lie among the candidates."""

    def pruned(step: Operator, alive: Vector) -> Vector:
        def prune(state: tuple[Vector, Array]) -> tuple[Vector, Array]:
            lost = stored(jnp.where(step(state[0]) > 0.1, 0, state[0]))
            return state[0] - lost, jnp.vdot(lost, lost) > 0

        return jax.lax.while_loop(lambda state: state[1], prune, (alive, jnp.bool_(True)))[0]

    fed = pruned(pattern, candidates)
    return Support(fed, pruned(lambda alive: jax.vjp(pattern, fed)[1](alive)[0], candidates), candidates)


def extended(
    apply: Operator, pair: Eigenpair, support: Support, tol: Float[Array, ""], budget: Int[Array, ""]
) -> tuple[Vector, Bool[Array, ""]]:
    """Carry an eigenvector of the recurrent entries on to those downstream, and say whether it settled."""

    def spread(state: tuple) -> tuple:
        old, _, count = state
        # Where no cycle leads, rounding errors could grow along a chain faster than the mode does.
        carried = (1 - support.candidates + support.downstream) * ratio(apply(old), pair.value)
        vector = _unit(stored(jnp.where(support.recurrent > 0, old, carried)))
        return vector, _length(vector - old) > tol, count + 1

    first = (pair.vector, pair.value > 0, jnp.int32(0))
    vector, moving, _ = jax.lax.while_loop(lambda state: state[1] & (state[2] < budget), spread, first)
    return vector, ~moving


def _arnoldi(apply: Operator, start: Vector, goal: Array, most_steps: Array) -> tuple[Vector, Int[Array, ""]]:
    """The rightmost Ritz vector. A full basis restarts from its best few, which rescues small gaps."""
    rows = jnp.arange(_BASIS + 1, dtype=jnp.int32)

    def expand(state: tuple) -> tuple:
        basis, projected, size, steps, _, _ = state
        image, overlaps = apply(basis[size]), jnp.zeros(_BASIS + 1, start.dtype)
        for _ in range(2):
            overlap = jnp.where(rows <= size, basis @ image, 0)
            image, overlaps = stored(image - overlap @ basis), overlaps + overlap
        length = _length(image)
        basis = basis.at[size + 1].set(ratio(image, length))
        projected = projected.at[:, size].set(overlaps.at[size + 1].set(length))
        values, vectors = _ritz_pairs(projected, size + 1)
        error = length * jnp.abs(vectors[size, 0]) > goal * jnp.abs(values[0])
        return basis, projected, size + 1, steps + 1, vectors[:, 0].real, error

    def unfinished(state: tuple) -> Bool[Array, ""]:
        return state[-1] & (state[3] < most_steps)

    def restart(basis: Array, projected: Array) -> tuple[Array, Array, Array]:
        values, vectors = _ritz_pairs(projected, _BASIS)
        # A complex pair spans a real plane, and is kept whole or not at all.
        size = _KEPT + (jnp.sign(values[:_KEPT].imag).sum() != 0).astype(jnp.int32)
        real = jnp.where(values.imag[None] < 0, vectors.imag, vectors.real)[:, : _KEPT + 1]
        keep = jnp.where(rows[None, : _KEPT + 1] < size, jnp.linalg.qr(real)[0], 0)
        change = jnp.zeros((_BASIS + 1, _KEPT + 2), start.dtype).at[:-1, :-1].set(keep).at[-1, size].set(1)
        shrunk = jnp.zeros_like(projected).at[: _KEPT + 2, : _KEPT + 1].set(change.T @ projected @ keep)
        return basis.at[: _KEPT + 2].set(change.T @ basis), shrunk, size

    def cycle(state: tuple) -> tuple:
        state = jax.lax.while_loop(lambda state: unfinished(state) & (state[2] < _BASIS), expand, state)
        # A loop that runs at most once updates the basis in place, where a conditional would copy it.
        return jax.lax.while_loop(
            lambda state: unfinished(state) & (state[2] == _BASIS),
            lambda s: (*restart(*s[:2]), *s[3:]),
            state,
        )

    basis = jnp.zeros((_BASIS + 1, len(start)), start.dtype).at[0].set(start)
    projected = jnp.zeros((_BASIS + 1, _BASIS), start.dtype)
    state = (basis, projected, jnp.int32(0), jnp.int32(0), projected[0].at[0].set(1), jnp.bool_(True))
    basis, _, _, steps, weights, _ = jax.lax.while_loop(unfinished, cycle, state)
    return jnp.append(weights, jnp.zeros(1, start.dtype)) @ basis, steps


def _ritz_pairs(projected: Float[Array, "basis+1 basis"], size: Int[Array, ""] | int) -> tuple[Array, Array]:
    """The eigenpairs of the leading block, from right to left."""
    used = jnp.arange(_BASIS, dtype=jnp.int32) < size
    block = jnp.where(used[:, None] & used[None], projected[:-1], -jnp.eye(_BASIS, dtype=projected.dtype))
    values, vectors = jnp.linalg.eig(block)
    order = jnp.argsort(-values.real)
    return values[order], vectors[:, order]


def _length(vector: Vector) -> Float[Array, ""]:
    return jnp.sqrt(jnp.vdot(vector, vector))


def _unit(vector: Vector) -> Vector:
    return stored(ratio(vector, _length(vector)))
