"""The options of `read_network`, checked once."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from lrdmp_jax._reporting.errors import MemoryLimitError, check_choice

FORMATS = ("edgelist", "contacts", "adjlist", "matrix", "gml", "graphml", "gexf", "pajek", "mtx", "xlsx")
MAX_NODES = 20_000_000
MAX_BYTES = 2**30
SPACES = " "

Columns: TypeAlias = str | Sequence[Any] | Mapping[str, Any]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


@dataclass
class Options:
    """What the user settled; `None` leaves it to the evidence. See `read_network`."""

    format: str | None
    columns: Columns | None
    header: bool | None
    directed: bool | None
    delimiter: str | None
    encoding: str | None
    sheet: str | None
    max_nodes: int
    max_bytes: int

    def __post_init__(self) -> None:
        if self.format is not None:
            check_choice("format", self.format, FORMATS)
        for name in ("header", "directed"):
            if not isinstance(getattr(self, name), bool | np.bool_ | None):
                raise ValueError(f"{name} must be True, False or None, not {getattr(self, name)!r}.")
        for name in ("max_nodes", "max_bytes"):
            if not isinstance(getattr(self, name), Real) or not getattr(self, name) >= 1:
                raise ValueError(f"{name} must be a positive number, not {getattr(self, name)!r}.")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(str(self.delimiter), str(self.delimiter))
            if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n':
                raise ValueError(
                    f"delimiter must be one ASCII character, 'tab' or 'space', not {self.delimiter!r}."
                )
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)
            except (LookupError, TypeError):
                raise ValueError(
                    f"Unknown encoding {self.encoding!r}: give one such as 'utf-8' or 'cp1252'."
                ) from None

    def refuse(self, source: str, *names: str) -> None:
        """Raise if any of these options was given, since it would have no effect."""
        for name in names:
            if getattr(self, name) is not None:
                raise ValueError(f"{name} (--{name}) does not apply to {source}: leave it out.")

    def check_nodes(self, n_nodes: int) -> None:
        """Refuse a node count before anything is allocated for it."""
        limit = min(self.max_nodes, 2**31 - 1)
        if n_nodes > limit:
            raise MemoryLimitError(
                f"The network has {n_nodes:,} nodes, over the limit of {int(limit):,}. "
                "If that is right, raise max_nodes (--max-nodes)."
            )

    def check_bytes(self, n_bytes: int) -> None:
        """Refuse an unpacked size."""
        if n_bytes > self.max_bytes:
            raise MemoryLimitError(
                f"The data's unpacked size is over the limit of {int(self.max_bytes):,} bytes. "
                "If that is right, raise max_bytes (--max-bytes)."
            )


def option(name: str, value: str) -> str:
    """Spell an option for both Python and the command line."""
    return f"{name}={value!r} (--{name} {value})"


HEADER = "header=True (--header)"
NO_HEADER = "header=False (--no-header)"
