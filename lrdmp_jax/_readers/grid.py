"""Rows of cells from any source, before anything is known of what they mean."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np

from lrdmp_jax._readers.cells import SAMPLE, Row, Table


@dataclass
class Grid:
    """The rows that are not blank.

    Attributes:
        rows: Starts a fresh pass over them.
        scan: Reads from a line on, much faster, or gives `None` if the lines are irregular.
        spaced: Whether white space parts the cells, so that an empty cell leaves no trace.
        padded: Whether all rows were saved at one width, so that no stray delimiter made an extra cell.
        comments: The comments above the first row, without their marks.
    """

    rows: Callable[[], Iterator[Row]]
    scan: Callable[[int], Table | None] | None = None
    spaced: bool = False
    padded: bool = False
    unit: str = "Line"
    comments: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    @cached_property
    def head(self) -> list[Row]:
        """The first rows, from which the layout is judged."""
        return list(islice(self.rows(), SAMPLE))

    def place(self, row: Row) -> str:
        """Say where a row is and what it holds."""
        return f"{self.unit} {row.line} ({row})"

    def scanned(self, start: int) -> Table | None:
        """The rows from `start` on as columns, if there are many and they are regular."""
        if self.scan is None or len(self.head) < SAMPLE:
            return None
        return self.scan(self.head[start].line)

    def table(self, rows: list[Row], width: int) -> Table:
        """Turn rows into columns, filling the short ones with empty cells."""
        columns = [
            np.array([cells[k] if k < len(cells) else "" for _, cells in rows], object) for k in range(width)
        ]
        return Table(columns, np.array([row.line for row in rows], int), self.unit)


def usual_width(rows: Iterable[Row]) -> int:
    """The commonest number of cells, if that is at least two; of equally common ones, the last."""
    widths = Counter(len(row.cells) for row in reversed(list(rows)) if len(row.cells) > 1)
    return max(widths, key=widths.__getitem__, default=2)
