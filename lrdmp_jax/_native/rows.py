"""How to write a loop: `for_each`, and the words for where each row reads and writes.

Every array ends in an axis of lanes, which the formula never sees. Before it come an axis of *entries* (one
for each node, say) and any axes of fields. *Planes* have the fields first, which suits entries that are read
in order. *Records* have the entries first, which keeps each entry's fields together for a look-up.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from lrdmp_jax._native.loop import SHARED, Access, Loop, Path
from lrdmp_jax._native.primitive import run_loop, trace_formula


class Rows(NamedTuple):
    """The rows of a loop.

    Attributes:
        total: Their number.
        used: The rows from here on are padding. They add nothing, and their own results are 0.
        far: Columns of the rows' own table that jump about in memory. This hint changes only the speed.
    """

    total: int
    used: Int[Array, ""] | None = None
    far: tuple["Index", ...] = ()


@dataclasses.dataclass(frozen=True, eq=False)
class Index:
    """A number that each row finds by look-ups in tables, starting from its own number."""

    steps: tuple[tuple[Int[Array, "rows columns"], int], ...] = ()

    def look_up(self, table: Int[Array, "rows columns"]) -> list["Index"]:
        """The columns of `table[self]`."""
        return [Index((*self.steps, (table, column))) for column in range(table.shape[1])]


# The row's own number. Among the reads, it gives the formula that number.
ROW = Index()


@dataclasses.dataclass(frozen=True, eq=False)
class Read:
    array: Array
    planar: bool
    at: tuple[Index, ...]

    @property
    def count(self) -> int:
        return self.array.shape[-2 if self.planar else 0]

    @property
    def fields(self) -> tuple[int, ...]:
        return self.array.shape[:-2] if self.planar else self.array.shape[1:-1]

    def as_argument(self, block: Array) -> Array:
        if not self.at:
            return block.reshape(self.fields)
        return jnp.broadcast_to(block.reshape(len(block), *self.fields), (len(self.at), *self.fields))


@dataclasses.dataclass(frozen=True, eq=False)
class Write:
    planar: bool
    count: int | None = None
    at: tuple[Index, ...] = ()
    fields: tuple[int, ...] = ()
    dtype: Any = None

    def holding(self, result: Array) -> "Write":
        return dataclasses.replace(self, fields=result.shape[bool(self.at) :], dtype=result.dtype)

    def as_result(self, array: Array) -> Array:
        if self.planar:
            return array.reshape(*self.fields, *array.shape[1:])
        return array.reshape(len(array), *self.fields, array.shape[2])


def planes(array: Array, *at: Index) -> Read:
    """Read the row's own entry of `(*fields, entries, lanes)`, or else a stack of the entries `at`.

    An array with a single entry gives it to every row.
    """
    return Read(array, True, at)


def records(array: Array, *at: Index) -> Read:
    """Likewise, for `(entries, *fields, lanes)`."""
    return Read(array, False, at)


def shared(tree: Any) -> Any:
    """Give every row and lane the same arrays. A formula cannot close over traced ones."""
    return jax.tree.map(lambda array: records(jnp.asarray(array)[None, ..., None]), tree)


def added_to(count: int, *at: Index) -> Write:
    """Add a stack of results to the entries `at`, among `count` records that start at 0."""
    return Write(False, count, at)


# Make a result the row's own entry.
AS_PLANES, AS_RECORDS = Write(True), Write(False)


def for_each(rows: Rows, formula: Callable[..., Any], reads: tuple[Any, ...], writes: Any) -> Any:
    """Run `formula(*reads)` for each row and lane, and collect its results as `writes` says.

    Args:
        rows: The rows.
        formula: A JAX function of small arrays.
        reads: Its arguments, as pytrees of `planes`, `records`, `shared` and `ROW`.
        writes: `AS_PLANES`, `AS_RECORDS`, `added_to`, or None to drop it: for its result, or for each part.

    Returns:
        Its result, with an array over all entries in place of each part.
    """
    sources = [read for read in jax.tree.leaves(reads) if read is not ROW]
    indices = [index for side in sources + jax.tree.leaves(writes) for index in side.at]
    tables = {id(table): table for index in indices for table, _ in index.steps}

    def paths(at: tuple[Index, ...]) -> tuple[Path, ...]:
        numbers = list(tables)
        return tuple(tuple((numbers.index(id(table)), column) for table, column in i.steps) for i in at)

    def read_access(read: Read) -> Access:
        if not read.at and read.count not in (1, rows.total):
            raise ValueError(f"A loop over {rows.total} rows was given an array with {read.count} entries.")
        met = SHARED if read.count == 1 else paths(read.at or (ROW,))
        return Access(met, read.planar, read.count, math.prod(read.fields), read.array.dtype)

    def write_access(write: Write) -> Access:
        count = rows.total if write.count is None else write.count
        return Access(paths(write.at or (ROW,)), write.planar, count, math.prod(write.fields), write.dtype)

    # Tracing shows what each write receives.
    filled: list[Any] = []

    def on_blocks(row: Int[Array, ""], *blocks: Array) -> list[Array]:
        given = map(Read.as_argument, sources, blocks)
        results = formula(*jax.tree.map(lambda read: row if read is ROW else next(given), reads))
        kept = jax.tree.map(lambda write, part: write and part, writes, results, is_leaf=lambda x: x is None)
        filled.append(jax.tree.map(lambda write, part: jax.tree.map(write.holding, part), writes, kept))
        pairs = zip(jax.tree.leaves(filled), jax.tree.leaves(kept), strict=True)
        return [result.reshape(len(write.at) or 1, -1) for write, result in pairs]

    read_accesses = tuple(map(read_access, sources))
    traced = trace_formula(on_blocks, read_accesses)
    arrays = [
        s.array.reshape(a.shape(s.array.shape[-1])) for s, a in zip(sources, read_accesses, strict=True)
    ]
    (n_lanes,) = np.broadcast_shapes(*(array.shape[2:] for array in arrays))
    write_accesses = tuple(map(write_access, jax.tree.leaves(filled)))
    loop = Loop(traced, rows.total, n_lanes, len(tables), read_accesses, write_accesses, paths(rows.far))
    used = np.int32(rows.total) if rows.used is None else rows.used
    results = iter(run_loop(loop, [used, *tables.values(), *arrays]))
    return jax.tree.map(lambda write: write.as_result(next(results)), filled[0])
