"""Turn what a source says of its links into numbers per arc."""

import math
import re
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from lrdmp_jax._network.records import Records
from lrdmp_jax._network.threads import in_chunks
from lrdmp_jax._reporting.errors import suggestion

_WITH_COMMA = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(\.\d{3})+)(,\d+)?([eE][-+]?\d+)?")
_WITH_POINT = re.compile(r"[-+]?(\d*|[1-9]\d{0,2}(,\d{3})+)(\.\d+)?([eE][-+]?\d+)?")
_GROUPING_SPACE = re.compile(r"(?<=\d)[ \xa0\u202f'](?=\d{3}(?!\d))")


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


def arc_totals(
    records: Records, edges: Int[np.ndarray, "edges 2"], attribute: str
) -> Float[np.ndarray, " arcs"]:
    """Add up an attribute over the links of each arc."""
    links, arcs = link_arcs(records, edges)
    values = (attribute_values(records, attribute) * (1 if records.shares is None else records.shares))[links]
    if records.times is None and not np.any(records.directed):
        # An undirected source that mirrors every link, as a symmetric matrix does, means each once.
        half = links.size // 2
        as_listed = np.bincount(arcs[:half], values[:half], minlength=2 * len(edges))
        if np.array_equal(*as_listed.reshape(2, -1)):
            return as_listed.astype(float)
    return np.bincount(arcs, values, minlength=2 * len(edges)).astype(float)


def attribute_values(records: Records, attribute: str) -> Float[np.ndarray, " links"]:
    """Return an attribute as finite numbers, or say which link spoils it."""
    names = list(records.attributes)
    alike = [name for name in names if name.casefold() == str(attribute).casefold()]
    if attribute in names or len(alike) == 1:
        column = records.attributes[attribute if attribute in names else alike[0]]
        numbers = as_numbers(column)
        check_finite(records, column, numbers, attribute, "plainly a finite number")
        return numbers
    if not records.tails.size:
        return np.zeros(0)
    if attribute == "weight" and records.times is not None:
        return np.ones(records.tails.size)
    known = f"it has {', '.join(map(repr, names))}" if names else "it has none"
    raise ValueError(
        f"The network has no edge attribute {attribute!r}: {known}.{suggestion(attribute, names)}"
    )


def count_zero_weights(records: Records) -> int:
    """Count the links of weight 0, without parsing every weight of a long list."""
    column = next((x for name, x in records.attributes.items() if name.casefold() == "weight"), None)
    if column is None or records.shares is not None:
        return 0
    if column.dtype.kind == "S" and column.itemsize % 8 == 0 and column.flags.c_contiguous:
        # Only a cell with no digit from 1 to 9 among its first eight bytes can be zero.
        def suspects(part: slice) -> np.ndarray:
            digits = column[part].view(np.uint8) - ord("1") < 9
            return part.start + np.flatnonzero(digits.view(np.uint64)[:: column.itemsize // 8] == 0)

        rows = np.concatenate([np.zeros(0, int), *in_chunks(suspects, column.size)])
        zero = rows[as_numbers(column[rows]) == 0]
    else:
        zero = np.flatnonzero((column if column.dtype.kind in "iuf" else as_numbers(column)) == 0)
    return int(np.count_nonzero(records.tails[zero] != records.heads[zero]))


def check_finite(
    records: Records, column: np.ndarray, numbers: Float[np.ndarray, " links"], name: str, expected: str
) -> None:
    """Name the first link whose value is unusable. Self-loops are dropped, so theirs may be anything."""
    bad = np.flatnonzero(~np.isfinite(numbers) & (records.tails != records.heads))
    if bad.size:
        ends = records.labels[records.tails[bad[0]]], records.labels[records.heads[bad[0]]]
        value = column[bad[:1]].tolist()[0]
        value = value.decode() if isinstance(value, bytes) else value
        found = "missing" if value is None or value == "" else f"{value!r}, not {expected}"
        place = "" if records.lines is None else f" ({records.unit.lower()} {records.lines[bad[0]]})"
        raise ValueError(
            f"The {name!r} of the edge from {ends[0]!r} to {ends[1]!r}{place} is {found}; "
            f"{bad.size:,} of {column.size:,} are unusable. Correct it in the source."
        )


def as_numbers(column: np.ndarray) -> Float[np.ndarray, " cells"]:
    """Read a column of numbers, written with decimal points or commas; NaN where a cell holds none."""
    if column.dtype.kind in "cmM":
        return np.full(column.size, np.nan)
    try:
        return column.astype(float)
    except (TypeError, ValueError, OverflowError):
        cells = [cell.decode() if isinstance(cell, bytes) else cell for cell in column.tolist()]
    written = [_GROUPING_SPACE.sub("", cell.strip()) for cell in cells if isinstance(cell, str)]
    # `1,200` is 1.2 or 1200: the other cells must show which mark is the decimal one.
    commas = any(_WITH_COMMA.fullmatch(cell) and not _WITH_POINT.fullmatch(cell) for cell in written)
    points = any(_WITH_POINT.fullmatch(cell) and not _WITH_COMMA.fullmatch(cell) for cell in written)
    mark = None if commas == points else "," if commas else "."
    return np.array([as_number(cell, mark) for cell in cells], float)


def as_number(value: Any, decimal_mark: str | None = None) -> float:
    """Read one number; NaN if it is none, or if it depends on a decimal mark that is not known."""
    if isinstance(value, str):
        value = _GROUPING_SPACE.sub("", value.strip()).replace("−", "-")
        with_comma, with_point = _WITH_COMMA.fullmatch(value), _WITH_POINT.fullmatch(value)
        if with_comma and (decimal_mark == "," or not with_point):
            value = value.replace(".", "").replace(",", ".")
        elif with_point and (decimal_mark == "." or not with_comma):
            value = value.replace(",", "")
    try:
        return math.nan if isinstance(value, complex) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
