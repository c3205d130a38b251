"""The options of `read_network`, checked once, and the remarks that its steps gather."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from lrdmp_jax._reporting.errors import MemoryLimitError, check_choice

SHAPES = ("edgelist", "contacts", "adjlist", "sif", "matrix", "twomode")
FORMATS = (*SHAPES, "gml", "graphml", "gexf", "pajek", "mtx", "json", "dl", "xlsx")
MAX_NODES = 20_000_000
MAX_BYTES = 2**30
SPACES = " "

Columns: TypeAlias = str | Sequence[Any] | Mapping[str, Any]

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}


@dataclass
class Job:
    """One call of `read_network`. An option that is `None` is left to the evidence.

    Attributes:
        notes: What the steps so far have read.
        doubts: What they guessed or skipped, which the user is warned of.
    """

    format: str | None = None
    columns: Columns | None = None
    header: bool | None = None
    directed: bool | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Any = None
    max_nodes: int = MAX_NODES
    max_bytes: int = MAX_BYTES
    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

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
                "a".encode(self.encoding)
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
    return f"{name}={value!r} (--{name} {shlex.quote(value)})"


HEADER = "header=True (--header)"
NO_HEADER = "header=False (--no-header)"
