"""The record that describes any compartmental model."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import equinox as eqx
from jaxtyping import Array, ArrayLike, Float

from lrdmp_jax._models.rates import (
    Rate,
    RateLike,
    Schedule,
    as_rate,
    check_shape,
    check_values,
    stored_values,
)
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import as_floats


class Move(NamedTuple):
    """A move between two compartments, given by position, and the name under which its rate is kept."""

    source: int
    target: int
    name: str


class Model(eqx.Module):
    """A compartmental model: moves that happen by themselves, and moves that infectious neighbours induce.

    The force on a node is the sum, over its neighbours, of the arc's `beta` times the infectivity of the
    neighbour's compartment. A model is a pytree, so `jax.grad` can differentiate with respect to all of it.
    Its rates are in the dictionary `model.rates`, and are attributes too (`model.beta`).

    Args:
        compartments: Their names. Nodes start in the first unless the start says otherwise.
        beta: The transmission rate: a scalar or one value per arc, a `Schedule`, a function of time, or a
            `Feedback`.
        induced: Moves such as `{"S->I": 1.0}`. Each happens at this multiple of the force.
        infectivity: The infectious compartments, such as `{"I": 1.0}`, each with its factor on `beta`.
            `p0` fills the first of them.
        spontaneous: Moves such as `{"I->R": 0.1}`. A rate is a scalar or one value per node, a `Schedule`,
            or a function of time. It is named after its move, unless written as `"gamma: I->R"`.
    """

    rates: dict[str, Rate]
    susceptibility: dict[str, Float[Array, ""]]
    infectivity: dict[str, Float[Array, ""]]
    compartments: tuple[str, ...] = eqx.field(static=True)
    induced: tuple[Move, ...] = eqx.field(static=True)
    spontaneous: tuple[Move, ...] = eqx.field(static=True)
    infectious: tuple[int, ...] = eqx.field(static=True)

    def __init__(
        self,
        compartments: Sequence[str],
        *,
        beta: RateLike,
        induced: Mapping[str, ArrayLike],
        infectivity: Mapping[str, ArrayLike],
        spontaneous: Mapping[str, RateLike] | None = None,
    ) -> None:
        spontaneous = {} if spontaneous is None else spontaneous
        for role, given in (("induced", induced), ("infectivity", infectivity), ("spontaneous", spontaneous)):
            if not isinstance(given, Mapping):
                example = "{'I': 1.0}" if role == "infectivity" else "{'S->I': 1.0}"
                raise ValueError(f"{role} must be a mapping such as {example}, not {given!r:.60}.")
        names = self.compartments = tuple(compartments)
        if len(names) < 2 or len(set(names)) < len(names) or not all(isinstance(n, str) for n in names):
            raise ValueError(f"A model needs two or more compartments with distinct names, not {names}.")
        if not induced or not infectivity:
            raise ValueError("A model needs at least one induced move and one infectious compartment.")
        for name in infectivity:
            check_choice("compartment", name, names)
        if names[0] in infectivity:
            raise ValueError(f"The first compartment, {names[0]!r}, is infectious: list a healthy one first.")

        self.infectious = tuple(names.index(name) for name in infectivity)
        self.induced = tuple(_parse_move(text, names) for text in induced)
        self.spontaneous = tuple(_parse_move(text, names) for text in spontaneous)
        for taken in (["beta", *(m.name for m in self.spontaneous)], [m.name for m in self.induced]):
            if len(set(taken)) < len(taken):
                raise ValueError(f"Each move needs a name of its own, but the names are {', '.join(taken)}.")

        self.rates = {"beta": as_rate("beta", beta)} | {
            move.name: as_rate(move.name, rate)
            for move, rate in zip(self.spontaneous, spontaneous.values(), strict=True)
        }
        self.susceptibility = {
            move.name: _as_factor(f"The factor of {move.name}", factor)
            for move, factor in zip(self.induced, induced.values(), strict=True)
        }
        self.infectivity = {
            name: _as_factor(f"The infectivity of {name}", factor) for name, factor in infectivity.items()
        }

    def __getattr__(self, name: str) -> Any:
        try:
            return self.__dict__["rates"][name]
        except KeyError:
            raise AttributeError(f"This model has no rate or attribute {name!r}.") from None

    def replace(self, **rates: RateLike) -> "Model":
        """A copy with some rates changed: `model.replace(beta=0.2)`, or `model.replace(**{"A->R": 1})`."""
        for name in rates:
            check_choice("rate", name, self.rates)
        return with_rates(self, {name: as_rate(name, rate) for name, rate in rates.items()})


def with_rates(model: Model, rates: Mapping[str, Any]) -> Model:
    """Like `Model.replace`, without any check or conversion."""
    return eqx.tree_at(lambda m: m.rates, model, model.rates | dict(rates))


def check_model(model: Model, n_nodes: int, n_arcs: int) -> None:
    """Check a model against a graph, as far as is possible without evaluating a rate function."""
    if not isinstance(model, Model):
        raise ValueError(f"Expected a model such as SIS(beta=0.1, gamma=0.05), not {model!r:.60}.")
    for name, rate in model.rates.items():
        values = stored_values(rate)
        if values is not None:
            values = as_floats(values, name)
            check_shape(name, values.shape[isinstance(rate, Schedule) :], n_nodes, n_arcs)
            check_values(name, values)


def _parse_move(text: str, compartments: tuple[str, ...]) -> Move:
    name, _, arrow = str(text).rpartition(":")
    ends = [end.strip() for end in arrow.split("->")]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"A move joins two different compartments, as in 'I->R', not {text!r}.")
    for end in ends:
        check_choice("compartment", end, compartments)
    return Move(compartments.index(ends[0]), compartments.index(ends[1]), name.strip() or "->".join(ends))


def _as_factor(what: str, factor: ArrayLike) -> Float[Array, ""]:
    value = as_floats(factor, what)
    if value.shape != ():
        raise ValueError(f"{what} must be a scalar. Put differences between nodes into beta, arc by arc.")
    check_values(what, value)
    return value
