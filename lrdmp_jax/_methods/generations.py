"""The equations linearised at the healthy state: how one generation of infections makes the next."""

import abc
import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeAlias

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, UInt

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods import closures
from lrdmp_jax._methods.forces import Weights, message_forces
from lrdmp_jax._methods.scheme import LEAK, Lanes, Rates, Scheme, arc_rates, infectiousness, occupancy, spread

if TYPE_CHECKING:
    from lrdmp_jax._methods.messages import AbstractMessageMethod

Scalar: TypeAlias = Float[Array, ""]
Vector: TypeAlias = Float[Array, " entries"]
Operator: TypeAlias = Callable[[Vector], Vector]


class AbstractGeneration(eqx.Module):
    """A non-negative operator that takes one generation of infections to the next.

    The threshold is the factor on `beta` at which its spectral radius is 1. A subclass holds the layout and
    the rates as fields, so that derivatives reach them, and gives `at`, `start` and `force_on_nodes`. What
    the other members say only saves time.
    """

    @abc.abstractmethod
    def at(self, factor: Scalar | float) -> Operator:
        """The operator when every `beta` is multiplied by `factor`. It must grow with the factor."""

    @abc.abstractmethod
    def start(self) -> Vector:
        """A vector with 1 for each of the operator's entries. Those on padding may be 0."""

    @abc.abstractmethod
    def force_on_nodes(self, vector: Vector) -> Float[Array, " nodes"]:
        """The force that each node feels in an eigenvector, up to a common factor."""

    @property
    def linear(self) -> bool:
        """Whether the operator is a matrix. If not, it must be piecewise linear, as a minimum is."""
        return False

    @property
    def proportional(self) -> bool:
        """Whether the operator is proportional to the factor, so that one eigenvalue gives the threshold."""
        return False

    def pattern(self) -> Operator:
        """An operator that is zero just where this one is, and whose other entries are near 1."""
        return self.at(1.0)

    def candidates(self) -> Vector:
        """Like `start`, but entries that are known to lie on no cycle may be 0."""
        return self.start()

    def passing_growth(self, factor: Scalar) -> Scalar | None:
        """A bound on the growth per step along entries that lie on no cycle, if one is known.

        An eigenvalue well above it cannot be an artefact of those entries, so they need not be sought out.
        """
        return None


def infectious_time(scheme: Scheme, rates: Rates) -> tuple[Lanes, Bool[Array, "count lanes"]]:
    """The time that a unit of force makes each node spend infectious (1/γ in SIS), and where it is endless.

    The time is weighted by infectivity. An endless one is given as 1.
    """
    caught = [
        (step, f[None, None])
        for step, f in zip(scheme.induced, rates.susceptibility, strict=True)
        if step[0] == 0
    ]
    moves = [*caught, *zip(scheme.spontaneous, rates.spontaneous, strict=True)]
    times = occupancy(scheme.n_compartments, moves)
    time = infectiousness(scheme, rates, [0 * times[0], *times])
    endless = time > 1e-3 / LEAK
    return jnp.where(endless, 1, time), endless


class Forces(AbstractGeneration):
    """A message method's own force as the operator. Each entry is the force on one of its variables.

    With equal rates, this is β/γ times the adjacency matrix for `qmf`, the non-backtracking matrix for
    `lrdmp1`, and the triangular non-backtracking matrix for `lrdmp2`.

    Attributes:
        beta: By public arc, or one for all.
        time: The `infectious_time` by node, or one for all.
        is_linear: Whether the force is known to be linear in the messages.
        is_proportional: Whether it is known to be proportional to `beta`.
        most_passing_growth: The `passing_growth` where `beta` and `time` are 1.
        on_cycles: The `candidates`.
    """

    method: "AbstractMessageMethod" = eqx.field(static=True)
    layout: Layout
    beta: Lanes
    time: Lanes
    is_linear: bool = eqx.field(static=True, default=False)
    is_proportional: bool = eqx.field(static=True, default=False)
    most_passing_growth: float | None = eqx.field(static=True, default=None)
    on_cycles: Bool[Array, " entries"] | None = None

    @staticmethod
    def of(method: "AbstractMessageMethod", layout: Layout, scheme: Scheme, rates: Rates) -> "Forces":
        return Forces(method, layout, rates.beta, infectious_time(scheme, rates)[0])

    def knowing(
        self,
        *,
        linear: bool = True,
        passing_growth: float | None = None,
        on_cycles: Bool[Array, " entries"] | None = None,
    ) -> "Forces":
        """The same operator, known to be proportional to `beta`, with what else is known of it."""
        return Forces(self.method, self.layout, self.beta, self.time, linear, True, passing_growth, on_cycles)

    @property
    def linear(self) -> bool:
        return self.is_linear

    @property
    def proportional(self) -> bool:
        return self.is_proportional

    def at(self, factor: Scalar | float) -> Operator:
        weights = self.method.weights(self.layout, arc_rates(self.layout, factor * self.beta))
        time = spread(self.time, self.method.owners(self.layout))
        return lambda x: self._force(weights, time * x[:, None])[:, 0]

    def start(self) -> Vector:
        return take(self.layout.real_nodes, self.method.owners(self.layout)).astype(self.beta.dtype)

    def force_on_nodes(self, vector: Vector) -> Float[Array, " nodes"]:
        return vector[: self.layout.n_nodes]

    def pattern(self) -> Operator:
        beta, time = ((values > 0).astype(values.dtype) for values in (self.beta, self.time))
        return dataclasses.replace(self, beta=beta, time=time).at(1.0)

    def candidates(self) -> Vector:
        return self.start() if self.on_cycles is None else jnp.where(self.on_cycles, self.start(), 0)

    def passing_growth(self, factor: Scalar) -> Scalar | None:
        if self.most_passing_growth is None or len(self.beta) != 1 or len(self.time) != 1:
            return None
        return self.most_passing_growth * factor * self.beta[0, 0] * self.time[0, 0]

    def _force(self, weights: Weights, infectious: Lanes) -> Lanes:
        return self.method.force(self.layout, weights, infectious)


class DrawnForces(Forces):
    """The paper's matrix for `lrdmp2`: each term of a 4-clique takes one of its three messages at random."""

    seed: UInt[Array, ""] = eqx.field(kw_only=True)

    @staticmethod
    def like(mean: Forces, seed: UInt[Array, ""]) -> "DrawnForces":
        return DrawnForces(
            mean.method, mean.layout, mean.beta, mean.time, True, True, None, mean.on_cycles, seed=seed
        )

    def _force(self, weights: Weights, infectious: Lanes) -> Lanes:
        messages = infectious[self.layout.n_nodes :]
        return jnp.concatenate(message_forces(self.layout, weights, messages, closures.at_random(self.seed)))
