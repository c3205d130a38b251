"""Turn what a source says of its links into numbers per arc."""

import math
import re
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from lrdmp_jax._errors import suggestion
from lrdmp_jax._network.records import Records

_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")


def link_arcs(
    records: Records, edges: Int[np.ndarray, "edges 2"]
) -> tuple[Int[np.ndarray, " uses"], Int[np.ndarray, " uses"]]:
    """Pair links with the arcs they stand for: none for a self-loop, two if undirected."""
    links = np.flatnonzero(records.tails != records.heads)
    tails, heads = records.tails[links].astype(np.int64), records.heads[links].astype(np.int64)
    edge = np.searchsorted(
        edges[:, 0].astype(np.int64) << 31 | edges[:, 1],
        np.minimum(tails, heads) << 31 | np.maximum(tails, heads),
    )
    along, against = edge + len(edges) * (tails > heads), edge + len(edges) * (tails < heads)
    two_way = ~np.broadcast_to(np.asarray(records.directed, bool), records.tails.shape)[links]
    return np.concatenate([links, links[two_way]]), np.concatenate([along, against[two_way]])


def attribute_values(records: Records, attribute: str) -> Float[np.ndarray, " links"]:
    """Return an attribute as finite numbers, or say which link spoils it."""
    names = list(records.attributes)
    alike = [name for name in names if name.casefold() == str(attribute).casefold()]
    if attribute in names or len(alike) == 1:
        column = records.attributes[attribute if attribute in names else alike[0]]
        return checked_numbers(records, column, attribute, as_number)
    if not records.tails.size:
        return np.zeros(0)
    if attribute == "weight" and records.times is not None:
        return np.ones(records.tails.size)
    known = f"it has {', '.join(map(repr, names))}" if names else "it has none"
    raise ValueError(
        f"The network has no edge attribute {attribute!r}: {known}.{suggestion(attribute, names)}"
    )


def checked_numbers(
    records: Records, column: np.ndarray, name: str, convert: Callable[[Any], float]
) -> Float[np.ndarray, " links"]:
    """Convert a column to floats. Self-loops are dropped anyway, so theirs may be anything."""
    if column.dtype.kind in "biuf":
        numbers = column.astype(float)
    else:
        numbers = np.fromiter(map(convert, column.tolist()), float, column.size)
    bad = np.flatnonzero(~np.isfinite(numbers) & (records.tails != records.heads))
    if bad.size:
        ends = records.labels[records.tails[bad[0]]], records.labels[records.heads[bad[0]]]
        value = column[bad[:1]].tolist()[0]
        found = "missing" if value is None or value == "" else f"{value!r}, which cannot be used as a number"
        raise ValueError(
            f"The {name!r} of the edge from {ends[0]!r} to {ends[1]!r} is {found} "
            f"({bad.size:,} of {column.size:,} are unusable). Correct it in the source."
        )
    return numbers


def as_number(value: Any) -> float:
    """Read a number, with a decimal point or comma; NaN if it is none."""
    if isinstance(value, str) and _DECIMAL_COMMA.fullmatch(value.strip()):
        value = value.replace(",", ".")
    try:
        return math.nan if isinstance(value, complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
