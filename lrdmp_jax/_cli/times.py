"""The options that say when to report, as numbers, spans or dates."""

import datetime
import math
import re
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np

from lrdmp_jax._cli.groups import check_positive, panel

if TYPE_CHECKING:
    from lrdmp_jax._models import Model

Time: TypeAlias = float | datetime.timedelta | datetime.datetime

start_option = panel("Start and times")
_USUAL_DURATION = 35.0
_MOST_INTERVALS = 50
_MOST_TIMES = 10**7
_SPAN = re.compile(r"(\d+\.?\d*|\.\d+)\s*([a-z]+)", re.IGNORECASE)
# Steps that fall on the hands of a clock, in seconds: up to a minute, an hour, a day, and then weeks.
_CLOCK_STEPS = (
    *(1, 2, 5, 10, 20, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 20, 30)),
    *(3600 * hours for hours in (1, 2, 3, 6, 12)),
    *(86_400 * days for days in (1, 2, 7, 14, 28)),
)

Since = Annotated[
    str | None,
    start_option("--from", metavar="TIME", help="The time or date of the start.", show_default="0"),
]


def read_time(option: str, text: str | float) -> Time:
    """Read a number, a span such as 14d or 1.5h, or a date with the year first."""
    from lrdmp_jax._models.units import SECONDS_IN, unit_name

    for read in (float, datetime.datetime.fromisoformat):
        try:
            return read(text)  # type: ignore[arg-type]
        except ValueError:
            continue
    try:
        if span := _SPAN.fullmatch(str(text).strip()):
            return datetime.timedelta(seconds=float(span[1]) * SECONDS_IN[unit_name(span[2])])
    except (ValueError, OverflowError):
        pass
    raise ValueError(
        f"{option} must be a number, a span such as 20s, 30min, 6h, 14d or 2w, or a date such as 2024-03-01, "
        f"not {text!r}."
    )


def read_length(option: str, text: str | float) -> float | datetime.timedelta:
    """Read a number or a span, above 0."""
    length = read_time(option, text)
    if isinstance(length, datetime.datetime):
        raise ValueError(f"{option} is a length of time, such as 20 or 6h, not a date.")
    check_positive(option, length.total_seconds() if isinstance(length, datetime.timedelta) else length)
    return length


@dataclass
class Times:
    """When to report."""

    until: Annotated[
        str | None,
        start_option(
            metavar="TIME",
            help="The last time: a number, a span such as 14d, a date, or end for the last timed contact.",
            show_default=f"{_USUAL_DURATION:g}",
        ),
    ] = None
    step: Annotated[
        str | None,
        start_option(metavar="TIME", help="The time between reported values.", show_default="up to 50 steps"),
    ] = None
    since: Since = None

    def __post_init__(self) -> None:
        # A mistake is reported before a large network is read.
        if self.step is not None:
            read_length("--step", self.step)
        for option, text in (("--from", self.since), ("--until", self.until)):
            time = None if text in (None, "end") else read_time(option, str(text))
            if isinstance(time, float) and not math.isfinite(time):
                raise ValueError(f"{option} must be finite, not {time:g}.")

    def ts(self, model: "Model | None" = None) -> Any:
        """The times: dates if the start is one, and otherwise numbers in the unit of the model's rates."""
        clock = _Clock(model)
        until = None if self.until in (None, "end") else read_time("--until", str(self.until))
        since = clock.first(until) if self.since is None else read_time("--from", self.since)
        if isinstance(since, datetime.timedelta):
            since = clock.number("--from", since)
        duration = clock.until_end(since) if self.until == "end" else clock.between(since, until)
        if not duration > 0:
            raise ValueError("--until must come after the start, which is time 0 unless --from moves it.")
        if self.until is None and clock.record is not None and (whole := clock.until_end(since)) > duration:
            message = (
                f"This stops after {duration:g}, and the contacts last {whole:.6g}: --until end follows all."
            )
            warnings.warn(message, UserWarning, stacklevel=1)
        if self.step is None:
            step = clock.round_step(duration, isinstance(since, datetime.datetime))
        else:
            step = clock.number("--step", read_length("--step", self.step))
        if duration / step > _MOST_TIMES:
            raise ValueError(f"--step {self.step} gives over {_MOST_TIMES:,} times: choose a longer one.")
        # Twelve digits turn 3 * 0.1 back into 0.3.
        before_last = (float(f"{k * step:.12g}") for k in range(max(1, math.ceil(duration / step - 1e-9))))
        elapsed = np.array([*before_last, duration])
        if not isinstance(since, datetime.datetime):
            return since + elapsed
        import pandas as pd

        return pd.Timestamp(since) + pd.to_timedelta(np.round(elapsed * clock.seconds("--from"), 3), unit="s")


def horizon_of(model: "Model", until: str | None, since: str | None = None) -> Any:
    """--until and --from as a horizon: None, a number, or the first date and the last."""
    if until is None:
        if since is not None:
            raise ValueError("--from needs a last time too: add --until.")
        return None
    ts = Times(until, since=since).ts(model)
    if not isinstance(ts, np.ndarray):
        return ts[[0, -1]]
    if ts[0] != 0:
        raise ValueError(
            "This command starts at time 0 or on a date: give --from a date, and no --clock file."
        )
    return float(ts[-1])


class _Clock:
    """What a model says about time: the unit of its rates, and the contact list that it follows."""

    def __init__(self, model: "Model | None") -> None:
        self.timing: Any = None if model is None else getattr(model.rates["beta"], "timing", None)
        self.record = getattr(self.timing, "record", None)
        self.unit = (model and model.time_unit) or getattr(self.timing, "unit", None)

    def seconds(self, option: str) -> float:
        """The length of the rates' unit, which `option` needs."""
        from lrdmp_jax._models.units import SECONDS_IN

        if self.unit is None:
            raise ValueError(
                f"{option} is a date or a span, but nothing says what unit of time the rates are per: add "
                "--time-unit, as in --time-unit day."
            )
        return SECONDS_IN[self.unit]

    def number(self, option: str, length: float | datetime.timedelta) -> float:
        if isinstance(length, datetime.timedelta):
            return length.total_seconds() / self.seconds(option)
        return length

    def first(self, until: Time | None) -> float | datetime.datetime:
        """The usual start: 0, or the first contact. It is a date if the end is one."""
        if isinstance(until, datetime.datetime):
            if self.record is None or self.timing.date is None:
                raise ValueError("--until is a date, so the start needs one too: add --from.")
            return self._date_of(self.record.begins)
        return 0.0 if self.record is None else self.record.begins * self._scale

    def between(self, since: float | datetime.datetime, until: Time | None) -> float:
        if until is None or isinstance(until, datetime.timedelta):
            return self.number("--until", _USUAL_DURATION if until is None else until)
        if not isinstance(until, datetime.datetime):
            # A date is time 0, as it is in Python.
            return until if isinstance(since, datetime.datetime) else until - since
        if not isinstance(since, datetime.datetime) or (since.tzinfo is None) != (until.tzinfo is None):
            raise ValueError(
                "--until is a date, so --from must be one too: both with a time zone, or neither."
            )
        return self.number("--until", until - since)

    def until_end(self, since: float | datetime.datetime) -> float:
        if self.record is None:
            raise ValueError("--until end means the end of a list of timed contacts: add --window.")
        end = self.record.begins + self.record.length
        if isinstance(since, datetime.datetime) and self.timing.date is not None:
            return self.between(since, self._date_of(end))
        return self.between(since, end * self._scale)

    def round_step(self, duration: float, is_dated: bool) -> float:
        if self.unit is None or not (is_dated or self.record or self.unit in ("second", "minute", "hour")):
            return round_step(duration, _MOST_INTERVALS)
        seconds = self.seconds("--from")
        # Dated cases are counted by the day, so an epidemic of weeks is not cut into half days.
        least = max(duration * seconds / _MOST_INTERVALS, 86_400 * (duration * seconds >= 10 * 86_400))
        steps = [step / seconds for step in _CLOCK_STEPS if step >= least >= _CLOCK_STEPS[0]]
        return steps[0] if steps else round_step(duration, _MOST_INTERVALS)

    @property
    def _scale(self) -> float:
        """The length of the contact list's unit, in that of the rates."""
        from lrdmp_jax._models.units import SECONDS_IN

        return 1.0 if self.timing.unit is None else SECONDS_IN[self.timing.unit] / self.seconds("--window")

    def _date_of(self, time: float) -> datetime.datetime:
        stamp = self.timing.date + time * self._scale * self.seconds("--until")
        date = datetime.datetime.fromtimestamp(stamp, datetime.UTC)
        return date if self.timing.zoned else date.replace(tzinfo=None)


def round_step(span: float, most_intervals: int) -> float:
    """The least of 1, 2, 5, 10, 20 and so on that cuts `span` into at most this many parts."""
    least = span / most_intervals
    decade = 10.0 ** math.floor(math.log10(least))
    return next(k * decade for k in (1, 2, 5, 10) if k * decade >= least * (1 - 1e-9))
