"""Output times and durations, on the clock of a model's rates."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._models import Model
from lrdmp_jax._tracing.arrays import array_module, as_floats, first_offender, is_traced


class Clock(NamedTuple):
    """A model and its output times, with every time a plain number in the unit of the rates.

    Attributes:
        dates: The output times as the user gave them, if those were dates or time spans.
    """

    model: Model
    times: Float[Array, " times"]
    dates: Any


def read_clock(model: Model, ts: Any) -> Clock:
    """Check the output times, and put them and the model's schedules on one clock."""
    return Clock(model, as_times(ts), None)


def read_horizon(model: Model, horizon: Any, name: str = "horizon") -> Clock:
    """The clock of an epidemic that starts at time 0 and ends at `horizon`. It has these two times."""
    end = positive_number(name, horizon)
    if not is_traced(end) and np.isinf(end):
        raise ValueError(f"{name} must be finite: give a time by which the outbreak is over, or has settled.")
    return Clock(model, array_module(end).stack([0 * end, end]), None)


def as_times(ts: Any) -> Float[Array, " times"]:
    """Output times: finite and in order. The start holds at the first."""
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
