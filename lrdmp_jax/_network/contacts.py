"""`Network.contact_schedule`: arc rates that follow a list of timed contacts."""

import datetime
import math
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from lrdmp_jax._network.contact_times import ContactTimes, contact_times
from lrdmp_jax._network.exposure import window_levels
from lrdmp_jax._network.values import as_number, attribute_values, link_arcs
from lrdmp_jax._reporting.errors import check_choice

if TYPE_CHECKING:
    from jaxtyping import ArrayLike

    from lrdmp_jax._models import Schedule
    from lrdmp_jax._network.network import Network

Length: TypeAlias = float | datetime.timedelta | np.timedelta64


def contact_schedule(
    self: "Network",
    beta: "ArrayLike",
    *,
    window: Length,
    attribute: str | None = None,
    keep_exposure: bool | None = None,
    duration: Length | None = None,
    repeat: bool | Length = False,
    clock: Literal["elapsed", "file"] | None = None,
    unit: str | None = None,
    origin: Any = None,
) -> "Schedule":
    """Return arc rates that follow a timed contact list, to use as a model's `beta`.

    Time is cut into windows, from the first contact on. An arc has the rate `beta` throughout each window
    in which its nodes meet, and 0 at all other times. With `keep_exposure`, its rate in a window is

        beta · (time in contact during the window) / window

    Lengths are time spans, or numbers in the list's unit, which is the second if the list has dates.

    Args:
        beta: The rate during contact: a scalar, one value per arc, or a mapping by pairs of labels. It is
            per the model's `time_unit` or, if the model has none, per the list's unit.
        window: The length of a window.
        attribute: Multiplies the rate by this column's total over the window. `"weight"` is the
            number of contacts, where the list has no weights of its own.
        keep_exposure: Whether to scale the rate with the time in contact. By default it is scaled if that
            time is known, from the contacts' ends or from `duration`. Otherwise a warning says how much the
            windows inflate it; False silences this.
        duration: How long a contact without an end lasts. By default, the list's shortest step in time.
        repeat: True starts the record again at its end. A length, such as a week, is the period.
        clock: `"elapsed"`, the default, makes the first contact time 0. `"file"` keeps the list's own times.
        unit: What the list's times count, such as `"second"`. A model with a `time_unit` needs it.
        origin: The date of the list's time 0, which lines it up with output times that are dates.

    Returns:
        A `Schedule` with one value per arc in each level. A quiet spell is one level.

    Examples:
        >>> contacts = lr.read_network([(36000, 1, 2), (36020, 1, 2), (39600, 2, 3)], columns="t,i,j")
        >>> hourly = contacts.contact_schedule(0.9, window=3600, keep_exposure=True, clock="file")
        >>> hourly.times.tolist(), hourly.values[1].round(3).tolist()
        ([36000.0, 39600.0, 43200.0], [0.01, 0.0, 0.01, 0.0])
    """
    # Reading a network must not import JAX, which these do.
    from lrdmp_jax._models.labelled import as_labelled
    from lrdmp_jax._models.model import with_fields
    from lrdmp_jax._models.rates import Schedule, check_shape, check_values
    from lrdmp_jax._models.timing import Record, Timing
    from lrdmp_jax._models.units import SECONDS_IN
    from lrdmp_jax._network.by_label import on_arcs
    from lrdmp_jax._tracing.arrays import as_floats

    labelled = as_labelled("beta", beta)
    rate = as_floats(beta, "beta") if labelled is None else on_arcs("beta", labelled, self)
    check_shape("beta", rate.shape, self.n_nodes, 2 * self.n_edges)
    check_values("beta", rate)
    if clock is not None:
        check_choice("clock", clock, ("elapsed", "file"))
    if keep_exposure not in (None, True, False):
        raise ValueError(f"keep_exposure must be True or False, not {keep_exposure!r}.")

    records = self._records
    contacts = _with_unit(contact_times(records), unit, origin, (window, duration, repeat))
    seconds = SECONDS_IN[contacts.unit or "second"]
    width = _length("window", window, seconds)
    lasting = None if duration is None else _length("duration", duration, seconds)
    links, arcs = link_arcs(records, self.edges)
    if not links.size:
        return Schedule(np.zeros(1), np.zeros((2, 0)))
    first = float(contacts.starts[links].min())
    jumps, levels = window_levels(
        contacts.starts[links] - first,
        None if contacts.ends is None else contacts.ends[links] - first,
        arcs,
        None if attribute is None else attribute_values(records, attribute)[links],
        n_arcs=2 * self.n_edges,
        window=width,
        duration=lasting,
        keep_exposure=keep_exposure,
    )
    begins, length = first if clock == "file" else 0.0, float(jumps[-1])
    record = Record(first, begins, length, width, _period(repeat, length, seconds), clock is not None)
    date = None if contacts.date is None else contacts.date + (first - begins) * seconds
    schedule = Schedule(jumps + begins, rate.reshape(1, -1) * levels.astype(rate.dtype, copy=False))
    return with_fields(schedule, timing=Timing(contacts.unit, date, contacts.zoned, record))


def _with_unit(contacts: ContactTimes, unit: Any, origin: Any, lengths: tuple[Any, ...]) -> ContactTimes:
    """Add what the user says of the list's clock to what the list says itself."""
    from lrdmp_jax._models.units import read_moments, unit_name

    if unit is not None:
        if contacts.unit not in (None, unit_name(unit)):
            raise ValueError(
                "The contact list has dates or times of day, which are counted in seconds: leave out unit. "
                f"For rates per {unit_name(unit)}, give the model time_unit={unit_name(unit)!r}."
            )
        contacts = contacts._replace(unit=unit_name(unit))
    elif contacts.unit is None and any(isinstance(x, datetime.timedelta | np.timedelta64) for x in lengths):
        contacts = contacts._replace(unit="second")
    if origin is None:
        return contacts
    moment = read_moments(origin, "origin")
    if moment is None or moment.origin is None or len(moment.index) != 1:
        raise ValueError(f"origin must be a date such as '2024-03-01 08:00', not {origin!r:.60}.")
    if contacts.date is not None:
        raise ValueError("The contact list has dates of its own: leave out origin.")
    if contacts.unit is None:
        raise ValueError("origin needs the unit of the contact list's times too, as in unit='second'.")
    return contacts._replace(date=moment.origin, zoned=moment.zoned)


def _length(name: str, given: Any, unit_seconds: float) -> float:
    if isinstance(given, np.timedelta64 | datetime.timedelta):
        length = float(np.timedelta64(given) / np.timedelta64(1, "s")) / unit_seconds
    else:
        length = as_number(given)
    if not 0 < length < math.inf:
        raise ValueError(f"{name} must be a positive number or a datetime.timedelta, not {given!r}.")
    return length


def _period(repeat: Any, length: float, unit_seconds: float) -> float | None:
    if repeat is None or isinstance(repeat, bool | np.bool_):
        return length if repeat else None
    period = _length("repeat", repeat, unit_seconds)
    if period < length * (1 - 1e-12):
        raise ValueError(
            f"repeat is the period of the record, and {period:.10g} is shorter than the record's windows, "
            f"which cover {length:.10g}: give a longer period, or repeat=True."
        )
    return period
