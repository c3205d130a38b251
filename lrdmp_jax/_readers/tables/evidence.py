"""What the values in a table's columns say about which two of them are the nodes."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lrdmp_jax._readers.cells.table import Table
from lrdmp_jax._readers.cells.text import DATE, MISSING, NUMBER, is_whole, texts
from lrdmp_jax._readers.tables.vocabulary import PLACEHOLDER, meaning, named_pairs, names_nodes, plain, stem

_ROWS_JUDGED = 10_000
_ROWS_TYPED = 500
# Seconds since 1970 passed this in 1973, and weights seldom do.
_EARLIEST_UNIX_TIME = 10**8
# Sensors log every 20 seconds or so, while ids go up in ones.
_SHORTEST_TICK = 5


@dataclass(eq=False)
class Column:
    """A column's name and rows from all over it. Each fact about them is worked out when first needed."""

    index: int
    name: str
    values: np.ndarray

    def __post_init__(self) -> None:
        self.words, self.stem = plain(self.name), stem(self.name)
        self.meaning, self.names_nodes = meaning(self.name), names_nodes(self.name)

    def __str__(self) -> str:
        return repr(self.name) if self.name else f"column {self.index + 1}"

    @cached_property
    def cells(self) -> list[str]:
        """The cells as text."""
        return texts(self.values)

    @cached_property
    def distinct(self) -> set[str]:
        """The different values."""
        return set(self.cells) - {""}

    @cached_property
    def kind(self) -> str:
        """One of "empty", "integer", "fraction", "date" and "text"."""
        some = texts(self.values[:: self.values.size // _ROWS_TYPED + 1])
        if not any(some) and not self.distinct:
            return "empty"
        cells = [cell for cell in some if not MISSING.fullmatch(cell)]
        if not cells:
            return "text"
        if sum(cell.isdigit() or is_whole(cell) for cell in cells) > 0.95 * len(cells):
            return "integer"
        if sum(bool(NUMBER.fullmatch(cell)) for cell in cells) >= 0.8 * len(cells):
            return "fraction" if any(NUMBER.fullmatch(c) and not is_whole(c) for c in cells) else "integer"
        return "date" if sum(bool(DATE.fullmatch(cell)) for cell in cells) >= 0.8 * len(cells) else "text"

    @cached_property
    def _integers(self) -> list[int]:
        return [int(cell) for cell in self.cells if cell.isdecimal() and len(cell) < 20]

    @property
    def could_be_nodes(self) -> bool:
        """Whether the values are integers or words, if there are any."""
        return self.kind not in ("fraction", "date")

    @property
    def is_distinct(self) -> bool:
        """Whether no value repeats."""
        return len(self.distinct) == len(self.cells)

    @property
    def is_rising(self) -> bool:
        """Whether these are integers that never fall."""
        return self.kind == "integer" and self._integers == sorted(self._integers)

    @property
    def is_clock(self) -> bool:
        """Whether these are dates or Unix times."""
        if self.kind in ("integer", "fraction"):
            first = self.cells[0].partition(".")[0]
            return first.isdecimal() and min(self._integers, default=int(first[:20])) >= _EARLIEST_UNIX_TIME
        return self.kind == "date"

    @property
    def is_time_of_day(self) -> bool:
        """Whether these are times such as 9:30, without a date."""
        return self.kind == "date" and ":" in self.cells[0][:3]

    @property
    def ticks(self) -> bool:
        """Whether the values are those of a clock, or are spaced like its ticks."""
        spaced = self.kind == "integer" and len(self.distinct) > 1
        return self.is_clock or (spaced and math.gcd(*self._integers) >= _SHORTEST_TICK)

    def loops(self, other: "Column") -> float:
        """The share of rows that would be self-loops."""
        return sum(map(str.__eq__, self.cells, other.cells)) / max(len(self.cells), 1)


Pair = tuple[Column, Column]


def sample_columns(table: Table) -> list[Column]:
    """Thin a long table evenly, since its top alone may be one node's edges."""
    thinned = table.take(slice(None, None, table.lines.size // _ROWS_JUDGED + 1))
    names = table.names or [""] * len(table.columns)
    # Names that a program made up, as R does `V1, V2, V3`, say nothing.
    if len(names) > 2 and all(PLACEHOLDER.fullmatch(plain(name)) for name in names):
        names = [""] * len(names)
    return [Column(k, names[k], values) for k, values in enumerate(thinned.columns)]


def pairs_by_name(columns: list[Column]) -> list[Pair]:
    """The pairs of columns that are named like an edge's two ends, the plainest first."""
    return [(columns[a], columns[b]) for a, b in named_pairs([column.name for column in columns])]


def determines(ends: Pair, others: Pair) -> bool:
    """Whether each label in one pair of columns always stands with the same value in another pair."""
    labels, values = ends[0].cells + ends[1].cells, others[0].cells + others[1].cells
    return len(set(zip(labels, values, strict=True))) == len(set(labels))


def overlap(first: Column, second: Column) -> float:
    """The share of all their values that two columns have in common."""
    return len(first.distinct & second.distinct) / max(len(first.distinct | second.distinct), 1)


def beats(rival: Pair, holder: Pair) -> bool:
    """Whether the rival pair is clearly the likelier to be the nodes.

    The two ends of edges draw on the same labels, and are seldom equal in a row. Times and row
    numbers share few values with the nodes or, where they share many, make self-loops by chance.
    """
    rival_overlap, held_overlap = overlap(*rival), overlap(*holder)
    rival_loops = rival[0].loops(rival[1])
    if rival_loops > 0.02 or (rival[0].kind != rival[1].kind and not rival_overlap):
        return False
    first = holder[0]
    if holder[0].kind != holder[1].kind and not held_overlap:
        return len(rival[1].distinct) > 1 and (rival_overlap > 0 or rival[0] is holder[1])
    if first.ticks and not any(column.ticks for column in rival) and rival[0] is holder[1]:
        return rival_overlap >= held_overlap and len(rival[1].distinct) > 1
    if first.is_rising and not rival_loops and first.loops(holder[1]) and rival_overlap >= 0.8 * held_overlap:
        return rival_overlap > 0
    # A first column of one integer is the hub of a star, and shares nothing with the leaves.
    star = len(first.distinct) == 1 and first.kind == "integer"
    return not star and rival_overlap >= 0.2 and held_overlap <= rival_overlap / 8
