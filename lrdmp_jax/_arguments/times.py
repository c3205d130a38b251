"""Output times and durations, on the clock of a model's rates."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.schedules import contact_records, on_clock
from lrdmp_jax._models import Model
from lrdmp_jax._models.units import SECONDS_IN, check_zones, read_moments
from lrdmp_jax._tracing.arrays import array_module, as_floats, first_offender, is_traced


class Clock(NamedTuple):
    """A model and its output times, with every time a plain number in the unit of the rates.

    Attributes:
        dates: The output times as a pandas `DatetimeIndex` or `TimedeltaIndex`, if they were given as dates
            or time spans. The first date is time 0.
    """

    model: Model
    times: Float[Array, " times"]
    dates: Any

    def place(self, values: Any, what: str) -> Any:
        """Turn dates or time spans, one or many, into numbers on this clock. Anything else is left alone."""
        moments = read_moments(values, what)
        if moments is None:
            return values
        seconds = moments.seconds
        if moments.origin is not None:
            start = read_moments(self.dates, "ts")
            if start is None or start.origin is None:
                raise ValueError(
                    f"{what} is given as dates, but the start has no date: give ts as dates too, or {what} "
                    "as numbers or time spans."
                )
            check_zones(what, moments.zoned, start.zoned)
            seconds = seconds + (moments.origin - start.origin)
        return (seconds / _unit_seconds(self.model, what)).reshape(np.shape(values))


def read_clock(model: Model, ts: Any) -> Clock:
    """Check the output times, and put them and the model's schedules on one clock."""
    moments = read_moments(ts, "ts")
    times = as_times(ts if moments is None else moments.seconds / _unit_seconds(model, "ts"))
    return Clock(on_clock(model, times, moments), times, None if moments is None else moments.index)


def read_horizon(model: Model, horizon: Any, name: str = "horizon") -> Clock:
    """The clock of an epidemic that starts at time 0 and ends at `horizon`. It has these two times.

    The horizon is a number, a time span, or the pair of the first date and the last.
    """
    moments = read_moments(horizon, name)
    if (moments is None or moments.origin is None) and any(r.begins != 0 for r in contact_records(model)):
        raise ValueError(
            f"{name} counts from time 0, but the contacts are on their file's own clock: leave "
            "clock='file' out of contact_schedule, so that the epidemic starts with the first contact."
        )
    if moments is None:
        end = positive_number(name, horizon)
        if not is_traced(end) and np.isinf(end):
            raise ValueError(
                f"{name} must be finite: give a time by which the outbreak is over, or has settled."
            )
        return read_clock(model, array_module(end).stack([0 * end, end]))
    is_span = moments.origin is None
    if len(moments.index) != (1 if is_span else 2) or not moments.seconds[-1] > 0:
        raise ValueError(
            f"{name} must be a positive number or time span, or a pair of dates (start, end), "
            f"not {horizon!r:.60}."
        )
    _unit_seconds(model, name)
    return read_clock(model, moments.index.insert(0, 0 * moments.index[0]) if is_span else moments.index)


def as_times(ts: Any) -> Float[Array, " times"]:
    """Output times as numbers: finite and in order. The start holds at the first."""
    if read_moments(ts, "ts") is not None:
        raise ValueError("ts must be plain numbers here, in the unit of the rates, not dates or time spans.")
    times = as_floats(ts, "ts")
    if times.ndim != 1 or times.size == 0:
        raise ValueError(
            f"ts must be a list of times that begins with the start, such as [0, 5, 10], "
            f"not shape {times.shape}."
        )
    if not is_traced(times):
        values = np.asarray(times)
        if not (allowed := np.isfinite(values)).all():
            raise ValueError(f"The times ts must be finite, but they hold {first_offender(values, allowed)}.")
        if not (allowed := np.append(True, values[1:] >= values[:-1])).all():
            raise ValueError(
                f"The times ts are out of order ({first_offender(values, allowed)}): sort them, increasing."
            )
    return times


def _unit_seconds(model: Model, what: str) -> float:
    if model.time_unit is None:
        raise ValueError(
            f"{what} is given as dates or time spans, but the model does not say what unit of time its rates "
            "are per: state it, as in SIR(beta, gamma, time_unit='day')."
        )
    return SECONDS_IN[model.time_unit]
