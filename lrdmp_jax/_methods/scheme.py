"""A model as the methods see it: numbered moves, and the value of every rate at one moment.

From here on, arrays end in an axis of *lanes*: epidemics that run side by side, and so share each look-up in
the index tables. An axis of length 1 holds a value that all nodes, or all lanes, have in common.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._models import Model

Lanes: TypeAlias = Float[Array, "count lanes"]
Step: TypeAlias = tuple[int, int]

# All compartments return to the first at this rate, to keep `occupancy` finite. Its square fits float32.
LEAK = 1e-18


class Scheme(NamedTuple):
    """A model's structure. Moves are (source, target), in the order of the values in `Rates`."""

    n_compartments: int
    induced: tuple[Step, ...]
    spontaneous: tuple[Step, ...]
    infectious: tuple[int, ...]

    @staticmethod
    def of(model: Model) -> "Scheme":
        induced, spontaneous = (
            tuple((move.source, move.target) for move in moves)
            for moves in (model.induced, model.spontaneous)
        )
        return Scheme(len(model.compartments), induced, spontaneous, model.infectious)


SIS_SCHEME = Scheme(2, ((0, 1),), ((1, 0),), (1,))


class Rates(NamedTuple):
    """`beta` by public arc and `spontaneous` by node, with the model's factors."""

    beta: Lanes
    spontaneous: tuple[Lanes, ...]
    susceptibility: tuple[Float[Array, ""], ...]
    infectivity: tuple[Float[Array, ""], ...]

    @staticmethod
    def of(model: Model, values: Mapping[str, Lanes]) -> "Rates":
        return Rates(
            values["beta"],
            tuple(move.multiple * values[move.name] for move in model.spontaneous),
            tuple(model.susceptibility[move.name] for move in model.induced),
            tuple(model.infectivity[model.compartments[position]] for position in model.infectious),
        )


def as_lanes(values: Float[Array, "..."]) -> Lanes:
    """A scalar or a vector as one lane."""
    return values.reshape(-1, 1)


def spread(rate: Lanes, index: Int[Array, " count"] | None) -> Lanes:
    """`rate[index]`, unless all share one value."""
    return rate if index is None or rate.shape[0] == 1 else take(rate, index)


def arc_rates(layout: Layout, beta: Lanes) -> Lanes:
    """`beta` in the layout's order of arcs. The padding of a batch has the rate 0."""
    if len(beta) == 1 and layout.real_rows is not None:  # The forces stop before a size class's padding.
        return beta
    beta = spread(beta, layout.public_arcs)
    return beta if layout.real_arcs is None else jnp.where(layout.real_arcs[:, None], beta, 0)


def infectiousness(scheme: Scheme, rates: Rates, shares: Sequence[Array] | Array) -> Array:
    """The infectious shares, weighted by their infectivity."""
    first, *others = (f * shares[c] for c, f in zip(scheme.infectious, rates.infectivity, strict=True))
    return sum(others, first)


def occupancy(n_compartments: int, moves: Sequence[tuple[Step, Lanes]]) -> list[Lanes]:
    """The stationary weight of compartments 1, 2, ... when compartment 0 has weight 1.

    This is the state reduction of Grassmann, Taksar and Heyman, which never subtracts.
    """
    nothing = jnp.zeros(jnp.broadcast_shapes(*(rate.shape for _, rate in moves)), moves[0][1].dtype)
    flow: dict[Step, Lanes] = {
        (c, 0): jnp.full((1, 1), LEAK, nothing.dtype) for c in range(1, n_compartments)
    }
    for step, rate in moves:
        flow[step] = flow.get(step, 0) + rate
    for last in range(n_compartments - 1, 0, -1):
        exits = {target: flow[last, target] for target in range(last) if (last, target) in flow}
        for source in range(last):
            if (source, last) in flow:
                flow[source, last] /= sum(exits.values())
                for target in exits.keys() - {source}:
                    flow[source, target] = flow.get((source, target), 0) + flow[source, last] * exits[target]
    weights = [jnp.ones_like(nothing)]
    for target in range(1, n_compartments):
        arrivals = (weights[s] * flow[s, target] for s in range(target) if (s, target) in flow)
        weights.append(sum(arrivals, nothing))
    return weights[1:]
