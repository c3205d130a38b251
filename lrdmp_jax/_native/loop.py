"""The description of a loop, without its arrays.

A loop's operands are the number of rows in use, then its index tables, then the arrays that it reads. Each of
those arrays has three axes: `(width, count, lanes)` for *planes*, and `(count, width, lanes)` for *records*.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from jax.extend.core import jaxpr_as_fun

# The look-ups that lead from a row's number to an index: (table, column), one after another.
Path: TypeAlias = tuple[tuple[int, int], ...]
Item = TypeVar("Item")

OWN_ROW: tuple[Path, ...] = ((),)
SHARED: tuple[Path, ...] = ()


@dataclasses.dataclass(frozen=True)
class Access:
    """How each row of a loop meets one array.

    Attributes:
        paths: The entries that it meets. With `OWN_ROW`, that is the entry with its own number, and a write
            sets it. Any other write adds. With `SHARED`, all rows meet the array's only entry.
        planar: Whether the array is stored as planes.
        count: The number of entries.
        width: The number of values in each entry.
        dtype: Their type.
    """

    paths: tuple[Path, ...]
    planar: bool
    count: int
    width: int
    dtype: np.dtype

    @property
    def block(self) -> tuple[int, int]:
        """The shape in which the formula sees a row's values."""
        return len(self.paths) or 1, self.width

    def shape(self, n_lanes: int) -> tuple[int, int, int]:
        return (self.width, self.count, n_lanes) if self.planar else (self.count, self.width, n_lanes)


class Loop(NamedTuple):
    """A formula, and where its arguments come from and its results go.

    Attributes:
        formula: A closed jaxpr from the row's number and a block for each read to a block for each write.
        n_rows: The number of rows, padding included.
        n_lanes: The number of lanes of its results. An array that it reads has as many, or one for all.
        n_tables: The number of index tables.
        all_reads: For each block that the formula takes, its access, or None if no write depends on it.
        all_writes: For each block that it returns, its access, or None if nobody needs it.
        far: The paths whose entries are worth fetching ahead of time.
    """

    formula: Any
    n_rows: int
    n_lanes: int
    n_tables: int
    all_reads: tuple[Access | None, ...]
    all_writes: tuple[Access | None, ...]
    far: tuple[Path, ...]

    @property
    def reads(self) -> list[Access]:
        return [access for access in self.all_reads if access]

    @property
    def writes(self) -> list[Access]:
        return [access for access in self.all_writes if access]

    def split(self, operands: Sequence[Item]) -> tuple[Item, Sequence[Item], Sequence[Item]]:
        """The number of rows in use, the tables and the arrays."""
        return operands[0], operands[1 : 1 + self.n_tables], operands[1 + self.n_tables :]

    def arguments(self, blocks: Sequence[Any]) -> list[Any]:
        """The formula's arguments after the row's number: `blocks`, and zeros where nothing is read."""
        given = iter(blocks)
        avals = self.formula.in_avals[1:]
        return [
            next(given) if access else np.zeros(aval.shape, aval.dtype)
            for access, aval in zip(self.all_reads, avals, strict=True)
        ]

    def wanted(self, results: Sequence[Item]) -> list[Item]:
        """Those of the formula's results that are written."""
        return [result for result, access in zip(results, self.all_writes, strict=True) if access]

    def call(self, row: Any, blocks: Sequence[Any]) -> list[Any]:
        """A block for each write, from a block for each read."""
        return self.wanted(jaxpr_as_fun(self.formula)(row, *self.arguments(blocks)))

    def __repr__(self) -> str:
        return f"Loop({self.n_rows} rows)"
