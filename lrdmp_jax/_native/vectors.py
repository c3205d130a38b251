"""Move a row's values between arrays and vector registers.

With several lanes, a vector holds one row's value in neighbouring lanes, which lie side by side in memory.
With one lane, it holds the values of a few rows, whose records are loaded whole and then transposed.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

from lrdmp_jax._native.code import Code, Value, spelled, vector_type
from lrdmp_jax._native.loop import OWN_ROW, SHARED, Access, Path
from lrdmp_jax._native.pointers import Buffer


class Step(NamedTuple):
    """One pass through a loop's body: the rows from `first_row`, in the lanes from `first_lane`."""

    code: Code
    tables: Sequence[Buffer]
    first_row: str
    n_rows: int
    first_lane: Value
    n_lanes: int

    @property
    def length(self) -> int:
        return self.n_rows * self.n_lanes

    def row_numbers(self) -> str:
        offsets = ", ".join(f"i32 {k % self.n_rows}" for k in range(self.length))
        return self.code.value(f"add <{self.length} x i32> {self.everywhere(self.first_row)}, <{offsets}>")

    def everywhere(self, index: str) -> str:
        """A vector of int32 that all hold the index."""
        narrow = self.code.value(f"trunc i64 {index} to i32")
        return self._filled(self.code.value(f"bitcast i32 {narrow} to <1 x i32>"), "int32")

    def _filled(self, single: str, dtype: Any) -> str:
        return self._shuffle(dtype, 1, single, "poison", [0] * self.length)

    def read(self, array: Buffer, access: Access) -> list[list[str]]:
        """A vector for each path and field."""
        n_lanes, fields = array.entry_size // access.width, range(access.width)

        def side_by_side(entry: Value, field: int, is_shared: bool) -> str:
            place = self._place(array, access, entry, field)
            if n_lanes > 1 or (self.n_rows > 1 and not is_shared):
                return array.load(*place, self.length)
            return self._filled(array.load(*place, 1), access.dtype)

        if access.paths == SHARED:
            return [[side_by_side(0, field, True) for field in fields]]
        blocks = []
        for path in access.paths:
            entries = self._entries(array, path)
            if self.n_rows == 1 or (not path and (access.planar or access.width == 1)):
                blocks.append([side_by_side(entries[0], field, False) for field in fields])
                continue
            vectors = []
            for field, length in _pieces(access):
                pieces = [array.load(*self._place(array, access, entry, field), length) for entry in entries]
                vectors += self._transposed(access.dtype, pieces, length)
            blocks.append(vectors)
        return blocks

    def write(self, array: Buffer, access: Access, block: Sequence[Sequence[Value]]) -> None:
        put = array.store if access.paths == OWN_ROW else array.add
        for path, values in zip(access.paths or [None], block, strict=True):
            vectors = [spelled(value, access.dtype) for value in values]
            entries = self._entries(array, path)
            if self.n_rows == 1 or (path == () and (access.planar or access.width == 1)):
                for field, vector in enumerate(vectors):
                    put(*self._place(array, access, entries[0], field), self.length, vector)
                continue
            pieces = {
                (field, length): self._transposed(access.dtype, vectors[field : field + length], self.n_rows)
                for field, length in _pieces(access)
            }
            for row, entry in enumerate(entries):
                for (field, length), by_row in pieces.items():
                    put(*self._place(array, access, entry, field), length, by_row[row])

    def prefetch(self, array: Buffer, access: Access, paths: Sequence[Path]) -> None:
        """Ask for the records on these paths, which are one look-up long, to be cached."""
        for ((number, column),) in (path for path in paths if path in access.paths and not access.planar):
            table, fields_apart = self.tables[number], access.width if self.n_lanes == 1 else 1
            for row in self._entries(table, ()):
                entry = table.load_index(self.code.integer("mul", row, table.entry_size), column)
                for field in range(0, access.width, fields_apart):
                    array.prefetch(*self._place(array, access, entry, field))

    def _entries(self, array: Buffer, path: Path | None) -> list[str]:
        """Each row's entry. A sum over all rows (no path) goes to a power of two of partial sums."""
        code = self.code
        if not path:
            rows = [code.integer("add", self.first_row, row) for row in range(self.n_rows)]
            return (
                rows
                if path == ()
                else [code.integer("and", r, code.integer("sub", array.count, 1)) for r in rows]
            )
        table, column = self.tables[path[-1][0]], path[-1][1]
        places = [code.integer("mul", entry, table.entry_size) for entry in self._entries(table, path[:-1])]
        return [array.checked(table.load_index(place, column)) for place in places]

    def _place(self, array: Buffer, access: Access, entry: Value, field: int) -> tuple[str, int]:
        """Where a field of an entry starts: a position, and a fixed shift from it."""
        code, n_lanes = self.code, array.entry_size // access.width
        lane = self.first_lane if n_lanes > 1 else 0
        if not access.planar:
            return code.integer("add", code.integer("mul", entry, array.entry_size), lane), field * n_lanes
        entry = code.integer("add", code.integer("mul", array.count, field), entry)
        return code.integer("add", code.integer("mul", entry, n_lanes), lane), 0

    def _transposed(self, dtype: Any, vectors: Sequence[str], length: int) -> list[str]:
        """`length` vectors of `len(vectors)` elements. Both are powers of two."""
        if len(vectors) == 1:
            return [self._shuffle(dtype, length, vectors[0], "poison", [k]) for k in range(length)]
        # Pairing the even vectors with the odd ones gives the shuffles that processors do best.
        even, odd = (self._joined(dtype, vectors[parity::2], length) for parity in (0, 1))
        half = len(vectors) // 2 * length
        pick = functools.partial(self._shuffle, dtype, half, even, odd)
        return [
            pick([v % 2 * half + v // 2 * length + k for v in range(len(vectors))]) for k in range(length)
        ]

    def _joined(self, dtype: Any, vectors: Sequence[str], length: int) -> str:
        if len(vectors) == 1:
            return vectors[0]
        return self._shuffle(dtype, length, vectors[0], vectors[1], range(2 * length))

    def _shuffle(self, dtype: Any, length: int, first: str, second: str, picks: Sequence[int]) -> str:
        kind, mask = vector_type(dtype, length), ", ".join(f"i32 {pick}" for pick in picks)
        return self.code.value(
            f"shufflevector {kind} {first}, {kind} {second}, <{len(picks)} x i32> <{mask}>"
        )


def _pieces(access: Access) -> list[tuple[int, int]]:
    """Cut an entry into runs of fields that one 16-byte load reaches: (first field, length)."""
    pieces, field = [], 0
    while field < access.width:
        most = 1 if access.planar else min(16 // access.dtype.itemsize, access.width - field)
        pieces.append((field, 1 << most.bit_length() - 1))
        field += pieces[-1][1]
    return pieces
