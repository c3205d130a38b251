"""The record that describes any compartmental model."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import equinox as eqx
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lrdmp_jax._models.labelled import Labelled
from lrdmp_jax._models.rates import (
    Rate,
    RateLike,
    Schedule,
    as_rate,
    check_shape,
    check_values,
    rate_text,
    stored_values,
)
from lrdmp_jax._models.units import unit_name
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import as_floats, is_traced

Module = TypeVar("Module", bound=eqx.Module)

# With this many, the wait is within 7% of its mean, and more would only make the equations larger.
_MOST_STAGES = 200


class Move(NamedTuple):
    """A move between two compartments, given by position. Its rate is `multiple` times the one named."""

    source: int
    target: int
    name: str
    multiple: int = 1


class Model(eqx.Module):
    """A compartmental model: moves that happen by themselves, and moves that infectious neighbours induce.

    The force on a node is the sum, over its neighbours, of the arc's `beta` times the infectivity of the
    neighbour's compartment. A model is a pytree, so `jax.grad` can differentiate with respect to all of it.
    Its rates are in the dictionary `model.rates`, and are attributes too (`model.beta`).

    Args:
        compartments: Their names. Nodes start in the first unless the start says otherwise.
        beta: The transmission rate: a scalar, one value per arc, a mapping or series by pairs of labels, a
            `Schedule`, a function of time, or a `Feedback`.
        induced: Moves such as `{"S->I": 1.0}`. Each happens at this multiple of the force.
        infectivity: The infectious compartments, such as `{"I": 1.0}`, each with its factor on `beta`.
            `p0` fills the first of them.
        spontaneous: Moves such as `{"I->R": 0.1}`. A rate is a scalar, one value per node, a mapping or
            series by label, a `Schedule`, or a function of time. It is named after its move, unless written
            as `"gamma: I->R"`.
        stages: Such as `{"I": 3}`: the wait in a compartment becomes the sum of this many exponential
            waits (an Erlang distribution), with the same mean. Results merge the stages again.
        time_unit: The unit that the rates are per, such as `"day"`. It is needed only if times are given
            as dates or time spans.

    Examples:
        >>> model = lr.Model(
        ...     ["S", "A", "I", "R"],
        ...     beta=0.2,
        ...     induced={"S->A": 0.4, "S->I": 0.6},
        ...     infectivity={"I": 1.0, "A": 0.5},
        ...     spontaneous={"gamma: I->R": 0.1, "A->R": 0.2},
        ... )
        >>> model.replace(gamma=0.3)
        Model(S, A, I, R; beta=0.2, gamma=0.3, A->R=0.2)
    """

    rates: dict[str, Rate]
    susceptibility: dict[str, Float[Array, ""]]
    infectivity: dict[str, Float[Array, ""]]
    compartments: tuple[str, ...] = eqx.field(static=True)
    induced: tuple[Move, ...] = eqx.field(static=True)
    spontaneous: tuple[Move, ...] = eqx.field(static=True)
    infectious: tuple[int, ...] = eqx.field(static=True)
    stages: tuple[int, ...] = eqx.field(static=True)
    time_unit: str | None = eqx.field(static=True)

    def __init__(
        self,
        compartments: Sequence[str],
        *,
        beta: RateLike,
        induced: Mapping[str, ArrayLike],
        infectivity: Mapping[str, ArrayLike],
        spontaneous: Mapping[str, RateLike] | None = None,
        stages: Mapping[str, int] | None = None,
        time_unit: str | None = None,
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

        self.stages = _stage_counts({} if stages is None else stages, names, self.spontaneous)
        self.time_unit = None if time_unit is None else unit_name(time_unit)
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

    def __repr__(self) -> str:
        settings = [f"{name}={text}" for name, text in rate_texts(self).items()]
        if stages := {name: n for name, n in zip(self.compartments, self.stages, strict=True) if n > 1}:
            settings.append(f"stages={stages}")
        if self.time_unit:
            settings.append(f"time_unit={self.time_unit!r}")
        name = standard_name(self)
        opening = f"{name}(" if name else f"Model({', '.join(self.compartments)}; "
        return f"{opening}{', '.join(settings)})"

    def replace(self, **rates: RateLike) -> "Model":
        """A copy with some rates changed: `model.replace(beta=0.2)`, or `model.replace(**{"A->R": 1})`."""
        for name in rates:
            check_choice("rate", name, self.rates)
        return with_rates(self, {name: as_rate(name, rate) for name, rate in rates.items()})


def rate_texts(model: Model) -> dict[str, str]:
    """A few words for each rate, in the order in which the model was given them."""
    return {name: rate_text(model.rates[name]) for name in ("beta", *(m.name for m in model.spontaneous))}


def standard_name(model: Model) -> str | None:
    """The name of the standard model with the same moves and factors, such as "SIRS", if there is one."""
    factors = [*model.susceptibility.values(), *model.infectivity.values()]
    if not all(not is_traced(factor) and np.array_equal(factor, 1) for factor in factors):
        return None
    names = model.compartments
    if names not in [tuple(letters) for letters in ("SI", "SIR", "SEI", "SEIR")]:
        return None
    # In a standard model each move leads to the next compartment, and the last may lead back to the first.
    rate_names = {"E": "sigma", "I": "gamma", "R": "rho"}
    cycle = tuple(Move(c, (c + 1) % len(names), rate_names[names[c]]) for c in range(1, len(names)))
    moves = tuple(sorted(model.spontaneous))
    is_chain = moves in (cycle, cycle[:-1]) and model.infectious == (names.index("I"),)
    if not is_chain or [move[:2] for move in model.induced] != [(0, 1)]:
        return None
    return "".join(names) + ("S" if moves == cycle else "")


def with_rates(model: Model, rates: Mapping[str, Any]) -> Model:
    """Like `Model.replace`, without any check or conversion."""
    return eqx.tree_at(lambda m: m.rates, model, model.rates | dict(rates))


def with_fields(module: Module, **fields: Any) -> Module:
    """A copy with some fields changed. Unlike `eqx.tree_at`, it can change static ones too."""
    changed = object.__new__(type(module))
    changed.__dict__.update(module.__dict__ | fields)
    return changed


def check_is_model(model: Any) -> None:
    """Refuse anything else, such as an argument that was given in the wrong place."""
    if not isinstance(model, Model):
        raise ValueError(f"Expected a model such as SIS(beta=0.1, gamma=0.05), not {model!r:.60}.")


def check_model(model: Model, n_nodes: int, n_arcs: int) -> None:
    """Check a model against a graph, as far as is possible without evaluating a rate function."""
    check_is_model(model)
    for name, rate in model.rates.items():
        values = stored_values(rate)
        if isinstance(values, Labelled):
            raise ValueError(f"{name} is given by label here: convert it with network.node_values(mapping).")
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


def _stage_counts(stages: Any, names: tuple[str, ...], spontaneous: tuple[Move, ...]) -> tuple[int, ...]:
    if not isinstance(stages, Mapping):
        raise ValueError(f"stages must be a mapping such as {{'I': 3}}, not {stages!r:.60}.")
    for name, count in stages.items():
        check_choice("compartment", name, names)
        if isinstance(count, bool) or not isinstance(count, Integral) or not 1 <= int(count) <= _MOST_STAGES:
            raise ValueError(
                f"stages[{name!r}] must be a whole number from 1 to {_MOST_STAGES}, not {count!r}."
            )
        if int(count) > 1 and all(names[move.source] != name for move in spontaneous):
            raise ValueError(
                f"No spontaneous move leaves {name!r}, so it has no waiting time to split: "
                "leave it out of stages."
            )
    return tuple(int(stages.get(name, 1)) for name in names)


def _as_factor(what: str, factor: ArrayLike) -> Float[Array, ""]:
    value = as_floats(factor, what)
    if value.shape != ():
        raise ValueError(f"{what} must be a scalar. Put differences between nodes into beta, arc by arc.")
    check_values(what, value)
    return value
