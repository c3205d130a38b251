"""Units of time, and the reading of dates and time spans."""

import datetime
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._reporting.errors import check_choice

SECONDS_IN = {
    "millisecond": 1e-3,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3600.0,
    "day": 86_400.0,
    "week": 7 * 86_400.0,
    "year": 365.25 * 86_400.0,
}
_SHORT_NAMES = {"ms": "millisecond", "s": "second", "min": "minute", "h": "hour", "d": "day", "w": "week"}


def unit_name(unit: Any) -> str:
    """The name in `SECONDS_IN` of a unit that may be abbreviated or plural."""
    if isinstance(unit, str):
        unit = _SHORT_NAMES.get(unit.lower(), unit.lower().removesuffix("s"))
    check_choice("unit of time", unit, SECONDS_IN)
    return str(unit)


class Moments(NamedTuple):
    """Dates or time spans.

    Attributes:
        index: A pandas `DatetimeIndex` or `TimedeltaIndex`.
        seconds: For spans, their lengths. For dates, the time since the first.
        origin: The first date in seconds since 1970, or None for spans.
        zoned: Whether the dates have a time zone.
    """

    index: Any
    seconds: Float[np.ndarray, " times"]
    origin: float | None = None
    zoned: bool = False


def read_moments(values: Any, what: str) -> Moments | None:
    """Read one or more dates or time spans. Return None for anything else, such as plain numbers."""
    cells = values if isinstance(values, list | tuple) else _cells(values)
    is_time = [_is_date(cell) or _is_span(cell) for cell in cells]
    if not any(is_time):
        return None
    import pandas as pd

    listed = values if np.ndim(values) else [values]
    try:
        if not all(is_time) or len({_is_span(cell) for cell in cells}) > 1:
            raise ValueError("they are of several kinds")
        if _is_span(cells[0]):
            index = pd.TimedeltaIndex(listed)
        elif isinstance(cells[0], pd.Period):
            index = pd.PeriodIndex(listed).to_timestamp()
        else:
            index = pd.DatetimeIndex(pd.to_datetime(listed, format="ISO8601"))
        if index.hasnans:
            raise ValueError("one is missing")
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{what} must be all numbers, all dates in one time zone, or all time spans of a fixed length, "
            f"but {values!r:.60} cannot be read so ({str(error).splitlines()[0]:.100})."
        ) from None
    second = pd.Timedelta(seconds=1)
    if _is_span(cells[0]):
        return Moments(index, np.asarray(index / second, float))
    return Moments(index, np.asarray((index - index[0]) / second), index[0].timestamp(), index.tz is not None)


def check_zones(what: str, zoned: bool, start_is_zoned: bool) -> None:
    """Refuse to compare dates that have a time zone with dates that have none."""
    if zoned != start_is_zoned:
        has, start_has = ("a", "none") if zoned else ("no", "one")
        raise ValueError(
            f"{what} has {has} time zone, but the output times have {start_has}: give both a zone or "
            "neither, with tz_localize."
        )


def _cells(values: Any) -> list[Any]:
    """Enough of an array's entries to tell what it holds."""
    if not hasattr(values, "dtype"):
        return [values]
    if getattr(values.dtype, "kind", "f") not in "mMOU":
        return []
    cells = np.ravel(values)
    return list(cells[:1] if cells.dtype.kind in "mM" else cells)


def _is_span(cell: Any) -> bool:
    return isinstance(cell, datetime.timedelta | np.timedelta64)


def _is_date(cell: Any) -> bool:
    if isinstance(cell, str):
        # Only text with the year first is a date, since 01/02/2024 could be either of two days.
        return cell[:4].isdigit() and cell[4:5] == "-"
    return isinstance(cell, datetime.date | np.datetime64) or type(cell).__name__ == "Period"
