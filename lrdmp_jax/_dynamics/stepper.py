"""Krogstad's fourth-order exponential Runge-Kutta method, as a diffrax solver.

A hub relaxes hundreds of times faster than the epidemic moves, but that stiffness lies on the diagonal. Each
step takes the rates of relaxation at its start as a linear part, and integrates that part exactly.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._native.storing import stored

_map = jax.tree.map

# Both are a rate of relaxation times the step's length. If no entry's exceeds the first, then the second is
# taken out of the linear part and left to the explicit stages, where it partly cancels the epidemic's growth
# and so lowers the error. Around hubs, which relax faster, the same shift would only add error.
_MILD_RELAXATION, _EXPLICIT_RELAXATION = 3.0, 0.5


def phi_functions(z: Float[Array, "..."]) -> tuple[Float[Array, "..."], ...]:
    """φ1, φ2 and φ3, where φ0 = exp and φ(k+1) = (φk − 1/k!)/z."""
    single = z.dtype == jnp.float32
    near_zero = jnp.abs(z) < (0.5 if single else 0.25)
    small, large = jnp.where(near_zero, z, 0), jnp.where(near_zero, -1, z)
    series = jnp.zeros_like(z)
    for power in reversed(range(6 if single else 10)):
        series = series * small + 1 / math.factorial(power + 3)
    inverse = 1 / large
    first = (jnp.exp(large) - 1) * inverse
    second = (first - 1) * inverse
    return (
        jnp.where(near_zero, 1 + small * (0.5 + small * series), first),
        jnp.where(near_zero, 0.5 + small * series, second),
        jnp.where(near_zero, series, (second - 0.5) * inverse),
    )


def _advance(
    phis: Sequence[Array], span: Array, part: Any, y: Array, slope: Array, middle: Array, end: Array
) -> Array:
    """The solution after `span`, a `part` of the step, with a parabola through the nonlinear samples."""
    bend = phis[1] * (4 * middle - end) + 4 * part * phis[2] * (end - 2 * middle)
    return y + span * (phis[0] * slope + part * bend)


def _dense(span: Array, h: Array, decay: Array, *samples: Array) -> Array:
    return _advance(phi_functions(-span * decay), span, span / h, *samples)


class _LinearPart(eqx.Module):
    """The diagonal of one step, and its φ functions, from one exponential and one division per entry."""

    decay: Array
    growth: Array
    inverse: Array

    def __init__(self, decay: Array, h: Array) -> None:
        # The method is consistent for any linear part. So derivatives need not follow it, and it can be
        # left out where it is so small that the φ functions would need their series.
        decay, span = jax.lax.stop_gradient((decay, jnp.where(h > 0, h, 1)))
        mild = span * jnp.max(decay.ravel(), initial=0) < _MILD_RELAXATION
        decay -= jnp.where(mild, _EXPLICIT_RELAXATION / span, 0)
        stiff = h * decay > (0.2 if decay.dtype == jnp.float32 else 0.02)
        z = jnp.where(stiff, -0.5 * h * decay, -1)
        parts = (jnp.where(stiff, decay, 0), jnp.exp(z), jnp.where(stiff, 1 / z, 0))
        self.decay, self.growth, self.inverse = stored(parts)

    def phis(self, whole_step: bool) -> list[Array]:
        growth, inverse = (self.growth**2, self.inverse / 2) if whole_step else (self.growth, self.inverse)
        first = (growth - 1) * inverse
        second = (first - 1) * inverse
        phis = [(first, 1), (second, 1 / 2), ((second - 0.5) * inverse, 1 / 6)]
        return [jnp.where(inverse < 0, phi, at_zero) for phi, at_zero in phis]


class _NodeInterpolation(diffrax.AbstractLocalInterpolation):
    """Dense output for the nodes' part of the state, which is all that is ever saved."""

    t0: Any  # type: ignore[misc]
    t1: Any  # type: ignore[misc]
    samples: tuple[Any, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return _map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        h = jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1)
        # Fused with the write into the array of all outputs, this would get no vector instructions.
        return stored(_map(lambda *leaves: _dense(t0 - self.t0, h, *leaves), *self.samples))


class Krogstad(diffrax.AbstractAdaptiveSolver):
    """Takes the slope and the diagonal together from `args.flow(t, y)`, since one force gives both.

    Attributes:
        estimates_error: False when the steps are known already, which saves the last evaluation's memory.
        checks_defect: Whether rates change with time. The embedded estimate compares two stages at the end
            of the step, so it cannot see such change, and one more evaluation inside the step must.
    """

    term_structure: ClassVar[Any] = diffrax.AbstractTerm
    interpolation_cls: ClassVar[Callable[..., Any]] = _NodeInterpolation

    estimates_error: bool = eqx.field(static=True)
    checks_defect: bool = eqx.field(static=True)

    def order(self, terms: Any) -> int:
        return 4

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return args.flow(t0, y0) if self.estimates_error else None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        if solver_state is None:
            solver_state = args.flow(t0, y0)
        elif made_jump is not False:
            solver_state = jax.lax.cond(made_jump, lambda: args.flow(t0, y0), lambda: solver_state)
        slope, h = solver_state[0], t1 - t0
        linear = _map(lambda decay: _LinearPart(decay, h), solver_state[1])

        def each(formula: Callable[..., Array], *trees: Any) -> Any:
            """`formula(linear part, y0, slope, *others)`, array by array."""
            return _map(lambda y, f, part, *x: formula(part, y, f, *x), y0, slope, linear, *trees)

        def excess(part: _LinearPart, y: Array, f: Array, new_y: Array, new_f: Array) -> Array:
            """How much the nonlinear part has changed since the start of the step."""
            return new_f - f + part.decay * (new_y - y)

        def sampled(t: Array, stage: Any) -> Any:
            return stored(each(excess, stage, args.flow(t, stage)[0]))

        y2 = stored(each(lambda part, y, f: y + h / 2 * part.phis(False)[0] * f))
        excess2 = sampled(t0 + h / 2, y2)
        y3 = stored(each(lambda part, y, f, y2, d: y2 + h * part.phis(False)[1] * d, y2, excess2))
        excess3 = sampled(t0 + h / 2, y3)
        y4 = each(
            lambda part, y, f, d: y + h * (part.phis(True)[0] * f + 2 * part.phis(True)[1] * d), excess3
        )
        middle, end = _map(lambda a, b: (a + b) / 2, excess2, excess3), sampled(t1, stored(y4))
        y1 = stored(each(lambda part, *samples: _advance(part.phis(True), h, 1, *samples), middle, end))
        samples = (_map(lambda y, part: part.decay, y0, linear), y0, slope, middle, end)
        dense_info = {"samples": tuple(args.node_part(sample) for sample in samples)}
        if not self.estimates_error:
            return y1, None, dense_info, None, diffrax.RESULTS.successful

        def embedded(part: _LinearPart, y: Array, f: Array, new: Array, old: Array) -> Array:
            _, second, third = part.phis(True)
            return h * (4 * third - second) * (new - old)

        def with_defect(
            part: _LinearPart, y: Array, f: Array, error: Array, found: Array, middle: Array, end: Array
        ) -> Array:
            return jnp.abs(error) + h / 4 * part.phis(True)[0] * jnp.abs(found - 0.75 * middle + 0.125 * end)

        next_state = args.flow(t1, y1)
        error = each(embedded, each(excess, y1, next_state[0]), end)
        if self.checks_defect:
            inside = _map(lambda *leaves: _dense(h / 4, h, *leaves), *samples)
            error = each(with_defect, error, sampled(t0 + h / 4, stored(inside)), middle, end)
        return y1, error, dense_info, next_state, diffrax.RESULTS.successful
