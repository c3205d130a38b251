"""Krogstad's fourth-order exponential Runge-Kutta method, as a diffrax solver.

A hub relaxes hundreds of times faster than the epidemic moves, but that stiffness lies on the diagonal. Each
step takes the rates of relaxation at its start as a linear part, and integrates that part exactly.
"""

import math
from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_map = jax.tree.map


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


def _advance(span: Array, h: Array, y: Array, decay: Array, slope: Array, middle: Array, end: Array) -> Array:
    """The solution after `span`, when the nonlinear part is the parabola through its three samples."""
    phi1, phi2, phi3 = phi_functions(-span * decay)
    part = span / h
    return y + span * (phi1 * slope + part * (phi2 * (4 * middle - end) + 4 * part * phi3 * (end - 2 * middle)))


class _NodeInterpolation(diffrax.AbstractLocalInterpolation):
    """Dense output for the first element of the state, the nodes, which is all that is ever saved."""

    t0: Any
    t1: Any
    samples: tuple[Any, ...]

    def evaluate(self, t0: Any, t1: Any = None, left: bool = True) -> Any:
        if t1 is not None:
            return _map(jnp.subtract, self.evaluate(t1), self.evaluate(t0))
        h = jnp.where(self.t1 > self.t0, self.t1 - self.t0, 1)
        return (_map(lambda *leaves: _advance(t0 - self.t0, h, *leaves), *self.samples),)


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

    def step(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any) -> Any:
        if solver_state is None:
            solver_state = args.flow(t0, y0)
        elif made_jump is not False:
            solver_state = jax.lax.cond(made_jump, lambda: args.flow(t0, y0), lambda: solver_state)
        # The method is consistent for any linear part, so derivatives need not follow it.
        slope, decay = solver_state[0], jax.lax.stop_gradient(solver_state[1])
        h = t1 - t0

        def excess(stage_slope: Any, stage: Any) -> Any:
            """How much the nonlinear part has changed since the start of the step."""
            return _map(lambda f, y, f0, start, d: f - f0 + d * (y - start), stage_slope, stage, slope, y0, decay)

        def phi(k: int, span: Array) -> Any:
            return _map(lambda d: span * phi_functions(-span * d)[k - 1], decay)

        def plus(y: Any, weight: Any, x: Any, factor: float = 1) -> Any:
            return _map(lambda y, weight, x: y + factor * weight * x, y, weight, x)

        halfway = t0 + h / 2
        y2 = plus(y0, phi(1, h / 2), slope)
        excess2 = excess(args.flow(halfway, y2)[0], y2)
        y3 = plus(y2, phi(2, h / 2), excess2, 2)
        excess3 = excess(args.flow(halfway, y3)[0], y3)
        y4 = plus(plus(y0, phi(1, h), slope), phi(2, h), excess3, 2)
        excess4 = excess(args.flow(t1, y4)[0], y4)
        samples = (y0, decay, slope, _map(lambda a, b: (a + b) / 2, excess2, excess3), excess4)
        y1 = _map(lambda *leaves: _advance(h, h, *leaves), *samples)
        dense_info = {"samples": tuple(sample[0] for sample in samples)}
        if not self.estimates_error:
            return y1, None, dense_info, None, diffrax.RESULTS.successful

        next_state = args.flow(t1, y1)
        weight = _map(lambda second, third: 4 * third - second, phi(2, h), phi(3, h))
        error = _map(lambda w, new, old: w * (new - old), weight, excess(next_state[0], y1), excess4)
        if self.checks_defect:
            inside = _map(lambda *leaves: _advance(h / 4, h, *leaves), *samples)
            found = excess(args.flow(t0 + h / 4, inside)[0], inside)
            defect = _map(lambda x, middle, end: x - 0.75 * middle + 0.125 * end, found, *samples[3:])
            error = _map(lambda e, w, d: jnp.abs(e) + w * jnp.abs(d) / 4, error, phi(1, h), defect)
        return y1, error, dense_info, next_state, diffrax.RESULTS.successful
