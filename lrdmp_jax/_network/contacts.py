"""Turn timed contacts into levels that are constant over windows of time."""

import datetime
import math
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from lrdmp_jax._network.records import Records
from lrdmp_jax._network.values import as_number, as_numbers, attribute_values, check_finite, link_arcs
from lrdmp_jax._reporting.errors import MemoryLimitError

if TYPE_CHECKING:
    from jaxtyping import ArrayLike

    from lrdmp_jax._models import Schedule
    from lrdmp_jax._network.network import Network

_MOST_BYTES = 2**31


def contact_schedule(
    self: "Network", beta: "ArrayLike", *, window: float | datetime.timedelta, attribute: str | None = None
) -> "Schedule":
    """Return arc rates that follow a timed contact list, to use as a model's `beta`.

    Time is counted from the first contact, in the list's own unit (seconds, for dates), and cut
    into windows. An arc has the rate `beta` throughout each window in which its nodes meet, and 0
    at all other times.

    Args:
        beta: The rate during contact, per unit of the list's time: a scalar or one value per arc.
        window: The length of a window.
        attribute: Multiplies the rate by this column's total over the window. `"weight"` is the
            number of contacts, where the list has no weights of its own.
    """
    from lrdmp_jax._models.rates import Schedule, check_shape, check_values
    from lrdmp_jax._tracing.arrays import as_floats

    rate = as_floats(beta, "beta")
    check_shape("beta", rate.shape, self.n_nodes, 2 * self.n_edges)
    check_values("beta", rate)
    times, levels = contact_levels(self._records, self.edges, window, attribute)
    return Schedule(times, rate.reshape(1, -1) * levels.astype(rate.dtype, copy=False))


def contact_levels(
    records: Records, edges: Int[np.ndarray, "edges 2"], window: Any, attribute: str | None
) -> tuple[Float[np.ndarray, " jumps"], Float[np.ndarray, "levels arcs"]]:
    """Return the times of the jumps and the levels around them. A quiet spell is one level."""
    if records.times is None:
        raise ValueError(
            "The network has no contact times: read a list with a column of times, "
            "and if need be say which it is, as in columns='t,i,j'."
        )
    width = _seconds(window)
    if not 0 < width < math.inf:
        raise ValueError(f"window must be a positive length of time, not {window!r}.")
    links, arcs = link_arcs(records, edges)
    if not links.size:
        return np.zeros(1), np.zeros((2, 0))
    times = _times(records, records.times)[links]
    # Rounding keeps a contact at 0.3 out of the window that ends at 3 * 0.1.
    slots = np.floor(np.round((times - times.min()) / width, 9))
    jumps = np.union1d(slots, slots + 1)
    shape = jumps.size + 1, 2 * len(edges)
    if 8 * math.prod(shape) > _MOST_BYTES:
        raise MemoryLimitError(
            f"A schedule of {shape[0]:,} levels for {shape[1]:,} arcs would take "
            f"{8 * math.prod(shape) / 2**30:.1f} GiB, over the limit of 2 GiB: choose a longer window."
        )
    levels = np.zeros(shape)
    cells = np.searchsorted(jumps, slots) + 1, arcs
    if attribute is None:
        levels[cells] = 1
    else:
        np.add.at(levels, cells, attribute_values(records, attribute)[links])
    return jumps * width, levels


def _seconds(window: Any) -> float:
    if isinstance(window, np.timedelta64 | datetime.timedelta):
        return float(np.timedelta64(window) / np.timedelta64(1, "s"))
    return as_number(window)


def _times(records: Records, column: np.ndarray) -> Float[np.ndarray, " links"]:
    if column.dtype.kind in "mM":
        times = (column - np.zeros((), column.dtype)) / np.timedelta64(1, "s")
    else:
        times = as_numbers(column)
        dates = np.flatnonzero(np.isnan(times))
        times[dates] = [_timestamp(value) for value in column[dates].tolist()]
    check_finite(records, column, times, "time", "a number or a date such as 2024-01-31 14:05")
    return times


def _timestamp(value: Any) -> float:
    """Only dates with the year first are read, since 01/02/2024 is two different days."""
    text = value.decode() if isinstance(value, bytes) else str(value)
    text = text.strip().replace("/", "-")
    if text[1:2] == ":" or text[2:3] == ":":
        text = f"1970-01-01 {'0' * (text[1] == ':')}{text}"
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return math.nan
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()
