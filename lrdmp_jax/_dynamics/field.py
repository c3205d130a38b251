"""A method's equations, bound to one graph and to rates that may change in time."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.base import AbstractMethod, State
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, as_lanes
from lrdmp_jax._models import Feedback, Model, Schedule
from lrdmp_jax._models.stages import with_stages
from lrdmp_jax._tracing.arrays import clipped_to_unit


class Field(eqx.Module):
    """The vector field: a state's slope at any time. Time counts from `origin`, in `unit`s.

    Attributes:
        model: The user's model, with a compartment for each of its stages.
        parents: The user's compartment that each of those belongs to.
        lane_rates: Factors on the model's rates, which differ between lanes.
        fixed: The method's coefficients, if no rate changes in time.
        by_start: Whether a derivative by the starting probabilities is being taken.
    """

    layout: Layout
    model: Model
    lane_rates: dict[str, Lanes]
    origin: Float[Array, ""]
    unit: Float[Array, ""]
    fixed: Any
    method: AbstractMethod = eqx.field(static=True)
    parents: tuple[int, ...] = eqx.field(static=True)
    by_start: bool = eqx.field(static=True)

    def __init__(
        self,
        layout: Layout,
        model: Model,
        method: AbstractMethod,
        origin: Float[Array, ""],
        unit: Float[Array, ""],
        lane_rates: dict[str, Lanes] | None = None,
        by_start: bool = False,
    ) -> None:
        self.layout, self.lane_rates, self.origin, self.unit = layout, lane_rates or {}, origin, unit
        self.method, self.by_start = method.differentiated(by_start=by_start, smooth=False), by_start
        self.model, self.parents = with_stages(model)
        self.fixed = self.arranged(self.rates(origin)) if is_constant(model) else None

    @property
    def scheme(self) -> Scheme:
        return Scheme.of(self.model)

    def start(self, shares: list[Lanes]) -> State:
        """The state for the user's compartments' probabilities. Nodes start in a first stage."""
        later_stages = [jnp.zeros_like(shares[0])] * (len(self.parents) - len(shares))
        return self.method.start(self.layout, self.scheme, self._factors, [*shares, *later_stages])

    def node_part(self, state: State) -> State:
        """The entries of a state, or of anything shaped like one, that belong to nodes."""
        return self.method.node_part(self.layout, state)

    def marginals(self, nodes: State) -> list[Lanes]:
        """The probability of every stage of every compartment."""
        return self.method.marginals(self.layout, self.scheme, self._factors, nodes)

    def merged(self, stages: list[Lanes]) -> list[Lanes]:
        """The probability of each of the user's compartments."""
        shares = stages[: max(self.parents) + 1]
        for parent, share in list(zip(self.parents, stages, strict=True))[len(shares) :]:
            shares[parent] = shares[parent] + share
        return shares

    def infected(self, stages: list[Lanes]) -> Lanes:
        first, *others = (stages[position] for position in self.model.infectious)
        return sum(others, first)

    def drift(self, rates: Rates, stages: list[Lanes]) -> list[Lanes]:
        """The slope that the spontaneous moves give to each stage's probability."""
        slope = [jnp.zeros_like(share) for share in stages]
        for move, rate in zip(self.model.spontaneous, rates.spontaneous, strict=True):
            flux = rate * stages[move.source]
            slope[move.source], slope[move.target] = slope[move.source] - flux, slope[move.target] + flux
        return slope

    def flow_with(self, coefficients: Any, state: State, smooth: bool) -> tuple[State, State]:
        """Each entry's slope, and the rate at which it relaxes. `smooth` takes jumps out of derivatives."""
        method = self.method.differentiated(by_start=self.by_start, smooth=smooth)
        return method.flow(self.layout, self.scheme, coefficients, state)

    def coefficients(self, t: Float[Array, ""], state: State) -> Any:
        return self.arranged(self.rates(t, state)) if self.fixed is None else self.fixed

    def arranged(self, rates: Rates) -> Any:
        return self.method.coefficients(self.layout, self.scheme, rates)

    def rates(self, t: Float[Array, ""], state: State = None) -> Rates:
        """The rates per `unit` of time. Only a `Feedback` needs the state."""
        values = {name: self.unit * self._value(rate, t, state) for name, rate in self.model.rates.items()}
        by_lane = {name: factor * values[name] for name, factor in self.lane_rates.items()}
        return Rates.of(self.model, values | by_lane)

    def _value(self, rate: Any, t: Float[Array, ""], state: State) -> Lanes:
        if not callable(rate):
            return as_lanes(rate)
        if isinstance(rate, Schedule):
            return as_lanes(rate(t))
        if isinstance(rate, Feedback):
            by_lane = jax.vmap(
                lambda infected: jnp.atleast_1d(rate(self.origin + self.unit * t, infected)), 1, 1
            )
            value = by_lane(clipped_to_unit(self.infected(self.marginals(self.node_part(state)))))
        else:
            value = as_lanes(rate(self.origin + self.unit * t))
        # NaN stops the solve, which is the only way to refuse a value that is computed inside it.
        return jnp.where(value >= 0, value, jnp.nan).astype(self.origin.dtype)

    @property
    def _factors(self) -> Rates:
        """The model's factors, for the uses that need no rate."""
        return Rates.of(self.model, dict.fromkeys(self.model.rates, as_lanes(self.origin)))


def is_constant(model: Model) -> bool:
    """Whether no rate is a schedule or a function."""
    return not any(callable(rate) for rate in model.rates.values())
