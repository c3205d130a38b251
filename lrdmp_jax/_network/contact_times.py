"""Read the times of a contact list: numbers, dates or times of day."""

import datetime
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._network.records import Records
from lrdmp_jax._network.values import as_numbers, check_finite

_DAY = 86_400


class ContactTimes(NamedTuple):
    """When each link starts and, if the list says so, ends.

    Attributes:
        unit: What the times count, if that is known.
        date: Time 0 in seconds since 1970, if that is known.
        zoned: Whether the dates have a time zone. Those without are read as UTC.
    """

    starts: Float[np.ndarray, " links"]
    ends: Float[np.ndarray, " links"] | None
    unit: str | None
    date: float | None
    zoned: bool


def contact_times(records: Records) -> ContactTimes:
    """The checked times of the links. Self-loops are dropped later, so theirs may be NaN."""
    if records.times is None:
        raise ValueError(
            "The network has no contact times: read a list with a column of times, "
            "and if need be say which it is, as in columns='t,i,j'."
        )
    contacts = _read_column(records, records.times, "time")
    if records.ends is None:
        return contacts
    ends = _read_column(records, records.ends, "end")
    if (ends.unit, ends.date) != (contacts.unit, contacts.date):
        raise ValueError(
            "The contacts' starts and ends must both be numbers, both dates or both times of day: "
            "correct the source, or say which columns they are, as in columns='t,e,i,j'."
        )
    in_order = np.where(ends.starts >= contacts.starts, 0, np.nan)
    check_finite(records, records.ends, in_order, "end", "a time at or after the contact's start")
    return contacts._replace(ends=ends.starts)


def _read_column(records: Records, column: np.ndarray, name: str) -> ContactTimes:
    if column.dtype.kind in "mM":
        times = (column - np.zeros((), column.dtype)) / np.timedelta64(1, "s")
        in_seconds, dated, zoned = True, column.dtype.kind == "M", False
    else:
        times = as_numbers(column)
        written = np.flatnonzero(np.isnan(times) & (records.tails != records.heads))
        moments = np.array([_timestamp(value) for value in column[written].tolist()]).reshape(-1, 2)
        times[written] = moments[:, 0]
        # A time of day is placed on the first day of 1970, so only later moments are true dates.
        dated = bool((abs(moments[:, 0]) > _DAY).any())
        in_seconds, zoned = written.size > 0, bool(moments[:, 1].any())
    check_finite(records, column, times, name, "a number or a date such as 2024-01-31 14:05")
    return ContactTimes(times, None, "second" if in_seconds else None, 0.0 if dated else None, zoned)


def _timestamp(value: Any) -> tuple[float, bool]:
    """The seconds since 1970, or NaN, and whether a zone was given.

    Only dates with the year first are read, since 01/02/2024 is two different days.
    """
    if isinstance(value, datetime.timedelta):
        return value.total_seconds(), False
    text = value.decode() if isinstance(value, bytes) else str(value)
    text = text.strip().replace("/", "-")
    if text[1:2] == ":" or text[2:3] == ":":
        text = f"1970-01-01 {'0' * (text[1] == ':')}{text}"
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return math.nan, False
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp(), moment.tzinfo is not None
