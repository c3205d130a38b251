"""What the times of a schedule mean, where they are not plain numbers in the unit of the rates."""

from typing import NamedTuple


class Record(NamedTuple):
    """The stretch of time that a contact list covers, in the list's unit.

    Attributes:
        first: The time of the first contact, as the file writes it.
        begins: The same moment on the schedule's clock: 0, unless that is the file's clock.
        length: The time from then to the end of the last window.
        window: The length of a window.
        period: The time after which the record repeats, or None if it does not.
        clock_stated: Whether the user chose the clock, so that their times need not be doubted.
    """

    first: float
    begins: float
    length: float
    window: float
    period: float | None
    clock_stated: bool


class Timing(NamedTuple):
    """How a schedule's times relate to the world.

    Attributes:
        unit: The unit that they count, or None if nobody has stated it.
        date: Time 0 in seconds since 1970, or None if it has no date.
        zoned: Whether that date came with a time zone. If not, it was read as UTC.
        record: The contact list that the schedule follows, if there is one.
    """

    unit: str | None
    date: float | None = None
    zoned: bool = False
    record: Record | None = None
