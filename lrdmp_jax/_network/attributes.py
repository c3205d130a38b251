"""Look up the attributes of nodes, and turn their values into numbers."""

from collections.abc import Collection, Hashable, Sequence
from numbers import Real
from typing import Any

import numpy as np
from jaxtyping import Float

from lrdmp_jax._network.records import count
from lrdmp_jax._network.values import as_number
from lrdmp_jax._reporting.errors import suggestion

_VALUES_SHOWN = 8


def find_name(name: str, known: Collection[str], owner: str) -> str:
    """Return the attribute's name as the source spells it; case matters only if two names differ by it."""
    alike = [other for other in known if other.casefold() == str(name).casefold()]
    if name in alike or len(alike) == 1:
        return name if name in alike else alike[0]
    listed = f"it has {', '.join(map(repr, known))}." if known else "it has none."
    if not known and owner == "node":
        listed += " Give a table of nodes, as in read_network(edges, nodes=...) (--nodes)."
    raise ValueError(f"The network has no {owner} attribute {name!r}: {listed}{suggestion(name, known)}")


def plain_values(column: np.ndarray) -> np.ndarray:
    """Return a copy of a column: an array of numbers if it holds only numbers and gaps."""
    values = column.tolist()
    filled = [value for value in values if value is not None]
    if column.dtype != object or not filled or not all(isinstance(value, Real) for value in filled):
        return column.copy()
    return np.array([np.nan if value is None else value for value in values])


def mapped_values(
    name: str, column: np.ndarray, mapping: Any, default: float | None, labels: Sequence[Hashable]
) -> Float[np.ndarray, " nodes"]:
    """Turn each node's value into a number, by a mapping, by a function, or as it stands."""
    values = [None if _is_gap(value) else value for value in column.tolist()]
    if hasattr(mapping, "items"):
        table = _by_text(name, mapping, values, strict=default is not None)
        found = [table.get(_text(value)) for value in values]
    elif callable(mapping):
        found = [None if value is None else mapping(value) for value in values]
    elif mapping is None:
        found = values
    else:
        raise ValueError(f"The values of {name!r} need a mapping or a function, not {mapping!r:.60}.")
    numbers = np.array([as_number(default if number is None else number) for number in found])
    unusable = np.flatnonzero(np.isnan(numbers))
    for node in unusable[:1].tolist():
        state = "is missing" if values[node] is None else f"is {values[node]!r}"
        remedy = "give a default" if values[node] is None else "map that value to a number"
        raise ValueError(
            f"There is no number for {count(unusable.size, 'node')}, such as {labels[node]!r}, whose "
            f"{name!r} {state}: {remedy}. The values are {_listed(values)}."
        )
    return numbers


def _by_text(name: str, mapping: Any, values: list[Any], strict: bool) -> dict[str, Any]:
    """Key a mapping by text, so that `1`, `1.0` and `"1"` are one group however a file spelled it."""
    table = {_text(key): number for key, number in mapping.items()}
    present = set(map(_text, values))
    # With a default, a misspelt group would quietly get the default in place of its own number.
    for key in table if strict else ():
        if key not in present:
            raise ValueError(
                f"No node has {key!r} as its {name!r}: the values are {_listed(values)}."
                f"{suggestion(key, present)}"
            )
    return table


def _text(value: Any) -> str:
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)


def _is_gap(value: Any) -> bool:
    return value is None or (isinstance(value, float) and value != value)


def _listed(values: list[Any]) -> str:
    distinct = list(dict.fromkeys(repr(value) for value in values if value is not None))
    return ", ".join(distinct[:_VALUES_SHOWN]) + " and more" * (len(distinct) > _VALUES_SHOWN)
