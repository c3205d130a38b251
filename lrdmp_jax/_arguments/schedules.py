"""Turn schedules that have dates, units or a contact list behind them into plain ones."""

import math
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.model import with_fields
from lrdmp_jax._models.timing import Record, Timing
from lrdmp_jax._models.units import SECONDS_IN, Moments, check_zones
from lrdmp_jax._reporting.errors import AccuracyWarning, warn
from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._tracing.arrays import is_traced

# Times that went through a change of unit, or through float32, may miss the end of a record by this share.
_ROUNDING = 1e-6


def on_clock(model: Model, times: Float[Array, " times"], moments: Moments | None) -> Model:
    """The model with every schedule on the clock of `times`, which were given as `moments` if not as numbers.

    A model that has no unit of time takes that of its contact list, which its rates are then per.
    """
    timed = {name: r for name, r in model.rates.items() if isinstance(r, Schedule) and r.timing is not None}
    if not timed:
        return model
    start = moments if moments is not None and moments.origin is not None else None
    plain, unit = {}, model.time_unit
    for name, schedule in timed.items():
        timing: Any = schedule.timing
        scale, shift = _scale(name, timing, model.time_unit), _shift(name, timing, start)
        if timing.record is not None:
            unit = unit or timing.unit
            _check_precision(timing.record, schedule.times, times)
            span = None if is_traced(times) else np.asarray(times, float)[[0, -1]] / scale - shift
            if timing.record.period is not None:
                schedule = _repeated(schedule, timing.record, span)
            if span is not None:
                _check_span(timing.record, span, scale, shift, dated=start is not None)
        plain[name] = with_fields(schedule, times=(schedule.times + shift) * scale, timing=None)
    return with_fields(model, rates=model.rates | plain, time_unit=unit)


def contact_records(model: Model) -> list[Record]:
    """The contact lists that a model's rates follow."""
    timings = [rate.timing for rate in model.rates.values() if isinstance(rate, Schedule)]
    return [timing.record for timing in timings if timing and timing.record]


def _scale(name: str, timing: Timing, unit: str | None) -> float:
    """The length of the schedule's unit, in that of the rates."""
    if unit is None and timing.record is not None:
        return 1.0
    if unit is None:
        raise ValueError(
            f"The schedule of {name} has dates or time spans, but the model does not say what unit of time "
            "its rates are per: state it, as in SIR(beta, gamma, time_unit='day')."
        )
    if timing.unit is None:
        raise ValueError(
            f"The rates are per {unit}, but nothing says what the contact list's times count: state it, as "
            "in contact_schedule(..., unit='second')."
        )
    return SECONDS_IN[timing.unit] / SECONDS_IN[unit]


def _shift(name: str, timing: Timing, start: Moments | None) -> float:
    """When the schedule's time 0 comes on the epidemic's clock, in the schedule's unit."""
    if start is None:
        if timing.date is not None and timing.record is None:
            raise ValueError(
                f"The schedule of {name} has dates, but the start has none: give the times as dates too (a "
                "horizon as a pair of dates), or the schedule's as numbers or time spans."
            )
        return 0.0
    if timing.date is None:
        if timing.record is not None and timing.record.begins != 0:
            raise ValueError(
                "The times are dates, but the contact list's own clock has none: give the date of its time "
                "0, as in contact_schedule(..., origin='2024-03-01'), or origin='1970-01-01' for Unix time."
            )
        return 0.0
    check_zones(f"The schedule of {name}", timing.zoned, start.zoned)
    assert start.origin is not None and timing.unit is not None
    return (timing.date - start.origin) / SECONDS_IN[timing.unit]


def _check_precision(record: Record, *times: Float[Array, " times"]) -> None:
    """In float32, neighbouring Unix times are two minutes apart, which would merge short windows."""
    if max(np.finfo(array.dtype).eps for array in times) * abs(record.begins) > record.window / 100:
        raise ValueError(
            f"The contact file's own times, near {record.begins:.3g}, are too large for float32 to tell its "
            "windows apart: leave out clock='file', or enable float64 with "
            "jax.config.update('jax_enable_x64', True)."
        )


def _check_span(record: Record, span: Any, scale: float, shift: float, dated: bool) -> None:
    """Catch times that are on the wrong clock, or that outlast the contacts."""
    (start, stop), end = span, record.begins + record.length
    covers = f"from t = {(record.begins + shift) * scale:.10g} to {(end + shift) * scale:.10g}"
    on_file_clock = record.first <= start < record.first + record.length and start != 0 and record.first != 0
    if on_file_clock and not record.clock_stated and not dated:
        doubt = (
            f"ts starts at {start * scale:.10g}, which looks like a time on the contact file's own clock, "
            f"but the schedule counts from the first contact and so runs {covers}. Pass "
            "contact_schedule(..., clock='file') to use the file's times, or clock='elapsed' to keep this."
        )
        if start >= end or start == record.first:
            raise ValueError(doubt)
        warn(doubt, AccuracyWarning)
    if stop <= record.begins and start < stop:
        warn(
            f"The times end before the contacts begin, so nothing spreads: the record runs {covers}.",
            AccuracyWarning,
        )
    elif record.period is None and stop > end + _ROUNDING * record.length:
        warn(
            f"The times go past the end of the contact record, which runs {covers}. Nothing spreads after "
            "it: end earlier, or repeat the record with contact_schedule(..., repeat=True).",
            AccuracyWarning,
        )


def _repeated(schedule: Schedule, record: Record, span: Any) -> Schedule:
    """Write out as many periods as the span touches."""
    if span is None:
        raise ValueError(
            "A repeating schedule is written out for the times asked, so these cannot be traced: keep ts a "
            "NumPy array, and not an argument of the function that you jit or differentiate."
        )
    assert record.period is not None
    first, last = (max(0, math.floor((time - record.begins) / record.period)) for time in span)
    # Without a pause between periods, each one's last jump is the next one's first.
    jumps = len(schedule.times) - (record.period <= record.length * (1 + 1e-12))
    values = schedule.values
    check_fits(
        3 * (last - first + 1) * jumps * (values[0].size + 1) * values.dtype.itemsize,
        f"A schedule that repeats {last - first + 1:,} times",
        "choose a longer window, or end earlier",
    )
    offsets = record.period * np.arange(first, last + 1.0)
    rows = np.append(0, np.tile(np.arange(1, jumps + 1), len(offsets)))
    times = schedule.times[None, :jumps] + offsets[:, None].astype(schedule.times.dtype)
    return with_fields(schedule, times=times.ravel(), values=values[rows])
