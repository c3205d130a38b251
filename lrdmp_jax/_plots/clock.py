"""Times as people read them: dates, or a unit that gives small numbers."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float

from lrdmp_jax._models.units import SECONDS_IN

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._results.study import Study

# Up to this many of its own unit, a span is easy to read as it is.
_MOST_UNITS = 500
_LEAST_SPANS = {"day": 10 * 86_400, "hour": 2 * 3600, "minute": 300, "second": 0}


class TimeAxis(NamedTuple):
    """Where to draw some times.

    Attributes:
        values: Numbers, or a pandas `DatetimeIndex`.
        label: The words for the axis.
        unit: The unit of the numbers, if it is known.
        given: The times as the user gave them, if that unit is only assumed. Words then quote these.
    """

    values: Any
    label: str
    unit: str | None = None
    given: Any = None

    @property
    def is_dated(self) -> bool:
        return not isinstance(self.values, np.ndarray)

    @property
    def end(self) -> str:
        """The last time, in words."""
        return self.name(-1)

    def name(self, at: int) -> str:
        if self.is_dated:
            return self.names[at]
        if self.unit is None or self.given is not None:
            return f"t = {(self.values if self.given is None else self.given)[at]:.10g}"
        return f"t = {self.values[at]:.4g} {self.unit}{'s' * int(self.values[at] != 1)}"

    @property
    def names(self) -> list[str]:
        """The dates, with as much of the time of day as tells them apart."""
        dates = self.values
        hours = " %H:%M:%S" if any(dates.second) else " %H:%M" if any(dates != dates.normalize()) else ""
        return list(dates.strftime(f"%Y-%m-%d{hours}"))

    def span(self, share: float) -> str:
        """A share of the whole axis in words, such as "day" or "6 hours"."""
        whole = self.values[-1] - self.values[0]
        if not self.is_dated and self.unit is None:
            return "unit of time" if math.isclose(share * whole, 1) else f"{share * whole:.3g} units of time"
        seconds = share * (whole.total_seconds() if self.unit is None else whole * SECONDS_IN[self.unit])
        unit = next((name for name in _LEAST_SPANS if seconds >= 0.999 * SECONDS_IN[name]), "second")
        count = f"{seconds / SECONDS_IN[unit]:.3g}"
        return unit if count == "1" else f"{count} {unit}s"

    def mark(self, ax: "Axes") -> None:
        """Give dates short ticks. In full they would overlap."""
        if self.is_dated:
            from matplotlib import dates

            locator = dates.AutoDateLocator(self.values.tz, minticks=4, maxticks=9)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, self.values.tz))


def time_axis(study: "Study", ts: Float[ArrayLike, "... times"]) -> TimeAxis:
    """How to draw the times of a result."""
    times = plain_axis(ts).values
    if study.dates is not None:
        if study.dates.dtype.kind == "M":
            return TimeAxis(study.dates, "Date")
        return _in_readable_unit(np.asarray(study.dates.total_seconds()), "second")
    if study.model is None:
        return TimeAxis(times, "Time")
    timing = getattr(study.model.rates["beta"], "timing", None)
    unit = study.model.time_unit or getattr(timing, "unit", None)
    is_from_contacts = timing is not None and timing.record is not None
    if unit is not None and timing is not None and is_from_contacts and timing.date is not None:
        import pandas as pd

        return TimeAxis(pd.to_datetime(timing.date + times * SECONDS_IN[unit], unit="s"), "Date")
    if unit is not None:
        return _in_readable_unit(times, unit)
    if is_from_contacts and np.ptp(times) >= _LEAST_SPANS["hour"]:
        # Nearly all contact lists count seconds, but this one did not say so, and the label admits it.
        hours = (times - times[0]) / SECONDS_IN["hour"]
        return TimeAxis(hours, "Hours since the start, if the contact list counts seconds", "hour", times)
    return TimeAxis(times, "Time")


def plain_axis(ts: Float[ArrayLike, "... times"]) -> TimeAxis:
    """The times as they are. `vmap` repeats them for each member, so the first row serves."""
    return TimeAxis(np.asarray(ts, float).reshape(-1, np.shape(ts)[-1])[0], "Time")


def _in_readable_unit(times: Float[np.ndarray, " times"], unit: str) -> TimeAxis:
    if np.ptp(times) > _MOST_UNITS and SECONDS_IN[unit] < SECONDS_IN["day"]:
        seconds = times * SECONDS_IN[unit]
        unit = next(name for name, least in _LEAST_SPANS.items() if np.ptp(seconds) >= least)
        times = seconds / SECONDS_IN[unit]
    if abs(times[0]) > 10 * np.ptp(times):
        # A clock that began long ago, as Unix time did, would give every tick the same leading digits.
        return TimeAxis(times - times[0], f"Time since the start ({unit}s)", unit)
    return TimeAxis(times, f"Time ({unit}s)", unit)
