"""Cells by row (`Grid`) and by column (`Table`)."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from lrdmp_jax._network.records import object_array
from lrdmp_jax._network.threads import side_by_side
from lrdmp_jax._readers.cells.text import as_text, shorten, texts

# This many rows at the top are the evidence for a table's delimiter, header and shape.
SAMPLE = 1000
# What messages call the rows of data in memory.
POSITION = "Position"


class Row(NamedTuple):
    """The cells of one line, trimmed, without the empty ones at its end."""

    line: int
    cells: list[str]

    def __str__(self) -> str:
        return repr(shorten(" ".join(filter(None, self.cells))))


def make_row(line: int, cells: Sequence[str]) -> Row:
    """Trim the cells."""
    trimmed = list(map(str.strip, cells))
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return Row(line, trimmed)


@dataclass(frozen=True)
class Table:
    """Columns of equal length, with the line that each row came from, and the header if there is one."""

    columns: list[np.ndarray]
    lines: Int[np.ndarray, " rows"]
    unit: str = "Line"
    names: list[str] | None = None
    has_gaps: bool = False

    def place(self, row: int | np.integer) -> str:
        """Say where a row is, as in "Line 7"."""
        return f"{self.unit} {self.lines[row]}"

    def take(self, rows: slice | np.ndarray) -> "Table":
        """Keep some rows."""
        return replace(self, columns=[column[rows] for column in self.columns], lines=self.lines[rows])

    def row(self, row: int | np.integer) -> Row:
        """One row as text."""
        return make_row(int(self.lines[row]), [as_text(column[row]) for column in self.columns])


@dataclass
class Grid:
    """The rows that are not blank, titles and header included.

    Attributes:
        rows: All of them or, if the rest are regular, the first `SAMPLE`.
        blocks: The rest, which the scanner has split into columns without making a string of each cell.
        spaced: Whether white space parts the cells, so that an empty cell leaves no trace.
        padded: Whether all rows were saved at one width, so that no stray delimiter made an extra cell.
        comments: The comments above the first row, without their marks.
        has_gaps: Whether the file itself marked its empty cells as missing values, as R does.
    """

    rows: list[Row]
    blocks: list[Table] = field(default_factory=list)
    spaced: bool = False
    padded: bool = False
    unit: str = "Line"
    comments: list[str] = field(default_factory=list)
    has_gaps: bool = False

    def place(self, row: Row) -> str:
        """Say where a row is and what it holds."""
        return f"{self.unit} {row.line} ({row})"

    def all_rows(self) -> list[Row]:
        """Every row as text, which is slow for a long table."""
        return self.rows + [
            make_row(line, cells)
            for block in self.blocks
            for line, *cells in zip(block.lines.tolist(), *map(texts, block.columns), strict=True)
        ]

    def table(self, start: int, width: int) -> tuple[Table, list[Row]]:
        """Return the rows from `start` on, cut or padded to a width, and those that had another length."""
        # A delimiter at the end of every line makes a spare column of empty text.
        spare = (column for block in self.blocks for column in block.columns[width:])
        regular = bool(self.blocks) and len(self.blocks[0].columns) >= width
        regular &= all(column.dtype.kind == "S" and not column.view(np.uint8).any() for column in spare)
        rows = (self.rows if regular else self.all_rows())[start:]
        columns = [
            object_array([cells[k] if k < len(cells) else "" for _, cells in rows]) for k in range(width)
        ]
        lines = np.array([row.line for row in rows], np.int32)
        odd = [row for row in rows if len(row.cells) != width]
        if regular:
            pieces = [[_packed(columns[k]), *(b.columns[k] for b in self.blocks)] for k in range(width)]
            *columns, lines = side_by_side(_join, [*pieces, [lines, *(b.lines for b in self.blocks)]])
        return Table(columns, lines, self.unit, None, self.has_gaps), odd


def usual_width(rows: list[Row]) -> int:
    """The commonest number of cells, if that is at least two; of equally common ones, the last."""
    widths = Counter(len(row.cells) for row in reversed(rows) if len(row.cells) > 1)
    return max(widths, key=widths.__getitem__, default=2)


def _packed(column: np.ndarray) -> np.ndarray:
    """Store strings as the scanner would: as integers if that loses nothing, or else in whole words."""
    cells = np.array([cell.encode() for cell in column.tolist()], "S")
    if cells.itemsize <= 16 and np.strings.isdigit(cells).all():
        numbers = cells.astype(np.int32 if cells.itemsize <= 8 else np.int64)
        if (numbers.astype("S") == cells).all():
            return numbers
    return cells.astype(f"S{-(-cells.itemsize // 8) * 8}")


def _join(pieces: list[np.ndarray]) -> np.ndarray:
    if any(piece.dtype.kind == "S" for piece in pieces):
        pieces = [piece if piece.dtype.kind == "S" else piece.astype("S16") for piece in pieces]
    return np.concatenate(pieces)
