"""Match the rows of an observed table with the times of a solve."""

from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._arguments.times import Clock
from lrdmp_jax._models.units import read_moments
from lrdmp_jax._tracing.arrays import as_floats, is_traced

if TYPE_CHECKING:
    import pandas as pd

TIME_NAMES = ("time", "t", "day", "date")


def with_gaps(values: Any, what: str) -> Float[Array, "..."]:
    """Numbers, with NaN for every kind of missing value."""
    if np.ma.isMaskedArray(values):
        values = np.ma.filled(values.astype(float), np.nan)
    elif hasattr(values, "iloc"):
        values = np.where(values.isna(), np.nan, values.to_numpy(object))
    return as_floats(values, what)


def as_index(times: Any) -> "pd.Index":
    """Dates, time spans or numbers, as the pandas index of that kind."""
    import pandas as pd

    moments = read_moments(times, "The observations' times")
    return pd.Index(as_floats(times, "The observations' times")) if moments is None else moments.index


def has_own_times(table: Any, n_rows: int) -> bool:
    """Whether a table's index gives times. pandas' default of 0, 1, 2 and so on only numbers its rows."""
    if not hasattr(table, "iloc"):
        return False
    index = table.index
    return not (type(index).__name__ == "RangeIndex" and range(index.start, index.stop) == range(n_rows))


def rows_at(
    index: "pd.Index", clock: Clock, times: Float[Array, " times"], complaint: str
) -> Int[np.ndarray, " rows"]:
    """The position in `times` of each time in a table's index."""
    if is_traced(times):
        raise ValueError("ts is traced, so it cannot be matched with a table's index: pass a plain array.")
    index, known = as_index(index), np.asarray(times, float)
    wanted = np.asarray(clock.place(index, "The observations' index"), float)
    slack = 1e-6 * np.diff(np.asarray(clock.times, float)).max(initial=0)
    rows = np.minimum(np.searchsorted(known, wanted - slack), len(known) - 1)
    if not (matched := np.abs(known[rows] - wanted) <= slack).all():
        raise ValueError(
            f"The observations have a row for {time_text(index[matched.argmin()])}, which {complaint}: "
            "change ts, or pass .to_numpy() to match the rows by position."
        )
    if len(set(rows)) < len(rows):
        raise ValueError(
            f"The observations have two rows for {time_text(index[index.duplicated().argmax()])}."
        )
    return rows


def time_text(time: Any) -> str:
    """A time as a person would write it."""
    return f"{time:g}" if isinstance(time, float) else str(time).removesuffix(" 00:00:00")
