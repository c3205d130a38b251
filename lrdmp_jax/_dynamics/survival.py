"""The chance S(t) that an outbreak has not died out, and the hazard -S'/S of dying out."""

from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.backward import Backward
from lrdmp_jax._methods.scheme import Lanes, Rates
from lrdmp_jax._tracing.arrays import clipped_to_unit, negligible, ratio

# Once all but this share of the outbreaks have died, the solver's error in q is no longer small beside q,
# and the hazard would be noise. So this share is treated as if it never died. The mean over all outbreaks
# hardly notices, but a mean over the survivors is refused near it.
RAREST = 1e-7


def any_alive(each: Lanes) -> Float[Array, "1 lanes"]:
    """1 - prod(1 - each) over the nodes: accurate for tiny values, and differentiable where one is 1."""
    rows = jnp.arange(len(each), dtype=jnp.int32)[:, None]
    is_largest = rows == jnp.argmax(each, 0, keepdims=True).astype(jnp.int32)
    largest = jnp.sum(jnp.where(is_largest, each, 0), 0, keepdims=True)
    # If a second value is 1 as well, the result is 1 whatever it is moved to.
    others = jnp.where(is_largest, 0, each - jnp.finfo(each.dtype).eps ** 0.5 * each**2)
    return largest - (1 - largest) * jnp.expm1(jnp.sum(jnp.log1p(-others), 0, keepdims=True))


def survival_from(seeds: dict[int, Lanes], chances: dict[int, Lanes]) -> Float[Array, "1 lanes"]:
    """S, from each node's probability of starting in each infected compartment, and its q there."""
    first, *others = (share * clipped_to_unit(chances[c]) for c, share in seeds.items())
    return any_alive(clipped_to_unit(sum(others, first)))


def floored(survival: Array, at_start: Array) -> Array:
    """S with the rarest survivors added. It is unchanged at the start, and never 0."""
    return survival + RAREST * (at_start - survival) + negligible(survival.dtype)


class SolvedSurvival(eqx.Module):
    """For constant rates, one backward solve gives S at every time, so it runs beside the forward one."""

    backward: Backward
    rates: Rates
    coefficients: Any
    seeds: dict[int, Lanes]
    at_start: Float[Array, "1 lanes"]

    def start(self) -> Any:
        return self.backward.start(self.rates, self.at_start.shape[1])

    def node_part(self, state: Any) -> Any:
        return self.backward.node_part(state)

    def value(self, nodes: Any) -> Float[Array, "1 lanes"]:
        return survival_from(self.seeds, self.backward.chances(nodes))

    def flow(self, state: Any, smooth: bool) -> tuple[Any, Any, Array, Array]:
        """The state's slope and decay, then S (floored) and the hazard."""
        slope, decay = self.backward.flow(self.coefficients, state, smooth)
        survival, change = jax.jvp(
            lambda nodes: floored(self.value(nodes), self.at_start),
            (self.node_part(state),),
            (self.node_part(slope),),
        )
        return slope, decay, survival, ratio(-change, survival)


class Curve(NamedTuple):
    """S at some times, the *knots*. The first knot is the start."""

    knots: Float[Array, " knots"]
    survival: Float[Array, "knots lanes"]


class InterpolatedSurvival(eqx.Module):
    """For rates that change, each time needs a backward solve of its own, so S is interpolated between a few.

    The interpolation is a monotone cubic through log S (Fritsch and Butland), so the hazard is continuous
    and never negative. The state is just the time.
    """

    knots: Float[Array, " knots"]
    logs: Float[Array, "knots lanes"]
    slopes: Float[Array, "knots lanes"]

    def __init__(self, curve: Curve, unit: Float[Array, ""]) -> None:
        self.knots = curve.knots / unit
        self.logs = jnp.log(floored(curve.survival, curve.survival[:1]))
        secants = ratio(jnp.diff(self.logs, axis=0), jnp.diff(self.knots)[:, None])
        falls = jnp.where(secants < 0, -secants, 0)
        inner = 2 * ratio(falls[:-1], falls[:-1] + falls[1:]) * falls[1:]
        ends = [(3 * falls[at] - inner[at]) / 2 for at in (0, -1)]
        self.slopes = -jnp.concatenate([ends[0][None], inner, ends[1][None]])

    def start(self) -> Float[Array, "1 lanes"]:
        return jnp.zeros_like(self.logs[:1])

    def node_part(self, state: Any) -> Any:
        return state

    def value(self, time: Float[Array, "1 lanes"]) -> Float[Array, "1 lanes"]:
        at_start = jnp.exp(self.logs[:1])
        return (jnp.exp(self._log(time[0, 0])) - RAREST * at_start) / (1 - RAREST)

    def flow(self, time: Float[Array, "1 lanes"], smooth: bool) -> tuple[Any, Any, Array, Array]:
        """The state's slope and decay, then S (floored) and the hazard."""
        log, change = jax.jvp(self._log, (time[0, 0],), (jnp.ones_like(time[0, 0]),))
        return jnp.ones_like(time), jnp.zeros_like(time), jnp.exp(log), -change

    def _log(self, t: Float[Array, ""]) -> Float[Array, "1 lanes"]:
        left = jnp.sum(self.knots[1:-1] <= t)
        width = self.knots[left + 1] - self.knots[left]
        x, rise = ratio(t - self.knots[left], width), self.logs[left + 1] - self.logs[left]
        bend = (1 - x) * (width * self.slopes[left] - rise) - x * (width * self.slopes[left + 1] - rise)
        return (self.logs[left] + x * (rise + (1 - x) * bend))[None]


Survival = SolvedSurvival | InterpolatedSurvival
