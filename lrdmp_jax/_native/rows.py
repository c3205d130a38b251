"""How to write a loop: `for_each`, and the words for where each row reads and writes.

Every array ends in an axis of lanes, which the formula never sees. Before it come an axis of *entries* (one for
each node, say) and any axes of fields. *Planes* have the fields first, which suits entries that are read in
order. *Records* have the entries first, which keeps each entry's fields together for a look-up.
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


@dataclasses.dataclass(frozen=True, eq=False)
class Write:
    planar: bool
    count: int | None = None
    at: tuple[Index, ...] = ()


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
        writes: A pytree like its result, of `AS_PLANES`, `AS_RECORDS` and `added_to`. None drops a result.

    Returns:
        An array for each of the writes.
    """
    leaves, structure = jax.tree.flatten(reads)
    sources = [leaf for leaf in leaves if leaf is not ROW]
    targets, result_structure = jax.tree.flatten(writes, is_leaf=lambda write: write is None)
    tables = {id(table): table for x in sources + targets if x for index in x.at for table, _ in index.steps}

    def paths(at: tuple[Index, ...]) -> tuple[Path, ...]:
        numbers = list(tables)
        return tuple(tuple((numbers.index(id(table)), column) for table, column in i.steps) for i in at)

    def read_access(read: Read) -> Access:
        if not read.at and read.count not in (1, rows.total):
            raise ValueError(f"A loop over {rows.total} rows was given an array with {read.count} entries.")
        met = SHARED if read.count == 1 else paths(read.at or (ROW,))
        return Access(met, read.planar, read.count, math.prod(read.fields), read.array.dtype)

    def as_argument(read: Read, block: Array) -> Array:
        if not read.at:
            return block.reshape(read.fields)
        return jnp.broadcast_to(block.reshape(len(block), *read.fields), (len(read.at), *read.fields))

    result_fields: list[tuple[int, ...]] = []

    def on_blocks(row: Int[Array, ""], *blocks: Array) -> list[Array]:
        given = map(as_argument, sources, blocks)
        arguments = structure.unflatten([row if leaf is ROW else next(given) for leaf in leaves])
        results = result_structure.flatten_up_to(formula(*arguments))
        kept = [(write, result) for write, result in zip(targets, results, strict=True) if write]
        result_fields.extend(result.shape[1:] if write.at else result.shape for write, result in kept)
        return [result.reshape(len(write.at) or 1, -1) for write, result in kept]

    accesses = tuple(map(read_access, sources))
    traced = trace_formula(on_blocks, accesses)
    made = tuple(
        Access(paths(w.at or (ROW,)), w.planar, rows.total if w.count is None else w.count, aval.shape[1], aval.dtype)
        for w, aval in zip(filter(None, targets), traced.out_avals, strict=True)
    )
    arrays = [s.array.reshape(a.shape(s.array.shape[-1])) for s, a in zip(sources, accesses, strict=True)]
    used = np.int32(rows.total) if rows.used is None else rows.used
    (n_lanes,) = np.broadcast_shapes(*(array.shape[2:] for array in arrays))
    loop = Loop(traced, rows.total, n_lanes, len(tables), accesses, made, paths(rows.far))
    results = run_loop(loop, [used, *tables.values(), *arrays])
    shaped = (
        array.reshape(*fields, *array.shape[1:])
        if a.planar
        else array.reshape(a.count, *fields, array.shape[2])
        for array, a, fields in zip(results, made, result_fields, strict=True)
    )
    return result_structure.unflatten([write and next(shaped) for write in targets])
