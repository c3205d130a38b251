"""The options for following a list of timed contacts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from lrdmp_jax._cli.groups import panel
from lrdmp_jax._cli.times import read_length

if TYPE_CHECKING:
    from lrdmp_jax._models import Schedule
    from lrdmp_jax._network import Network

_option = panel("Timed contacts")


@dataclass
class Contacts:
    """How to turn a list of timed contacts into rates."""

    window: Annotated[
        str | None,
        _option(metavar="TIME", help="Follow the contacts' times, in windows this long: 20, 1h."),
    ] = None
    keep_exposure: Annotated[
        bool | None,
        _option(
            "--keep-exposure/--no-keep-exposure", help="Scale a window's rate with the time spent in contact."
        ),
    ] = None
    contact_duration: Annotated[
        str | None,
        _option(metavar="TIME", help="How long a listed contact lasts.", show_default="one time step"),
    ] = None
    repeat: Annotated[bool, _option("--repeat", help="Start the record again at its end.")] = False
    repeat_every: Annotated[
        str | None, _option(metavar="TIME", help="Start the record again with this period: 7d.")
    ] = None
    clock: Annotated[
        str | None,
        _option(metavar="NAME", help="elapsed, from the first contact, or file, for the list's times."),
    ] = None
    contact_unit: Annotated[
        str | None, _option(metavar="UNIT", help="What the list's times count, such as second.")
    ] = None
    origin: Annotated[str | None, _option(metavar="DATE", help="The date of the list's time 0.")] = None

    def __post_init__(self) -> None:
        given = [name for name, value in vars(self).items() if value != getattr(Contacts, name)]
        if given and not self.followed:
            raise ValueError(f"--{given[0].replace('_', '-')} applies to timed contacts: add --window.")

    @property
    def followed(self) -> bool:
        return self.window is not None

    def schedule(self, network: "Network", beta: float, attribute: str | None) -> "Schedule":
        def length(option: str, text: str | None) -> Any:
            return None if text is None else read_length(option, text)

        options: dict[str, Any] = {"clock": self.clock, "unit": self.contact_unit, "origin": self.origin}
        return network.contact_schedule(
            beta,
            window=length("--window", self.window),
            attribute=attribute,
            keep_exposure=self.keep_exposure,
            duration=length("--contact-duration", self.contact_duration),
            repeat=length("--repeat-every", self.repeat_every) or self.repeat,
            **options,
        )
