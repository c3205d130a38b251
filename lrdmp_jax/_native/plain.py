"""A loop as ordinary JAX: gather what the rows read, map the formula over them, and scatter the results."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from lrdmp_jax._native.loop import OWN_ROW, SHARED, Access, Loop, Path
from lrdmp_jax._tracing.storing import stored



def run_plainly(*operands: Array, loop: Loop, most_rows: int) -> list[Array]:
    """The loop's results. They are all NaN if a row in use has an index out of range.

    It takes `most_rows` at a time, so that the formula's intermediate arrays do not grow with the network.
    """
    used, tables, arrays = loop.split(operands)
    size = min(loop.n_rows, most_rows)
    totals = [jnp.zeros(access.shape(loop.n_lanes), access.dtype) for access in loop.writes]

    def run_block(number: Int[Array, ""], state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
        # The last block moves back so as to fit. It sets some entries again, but must not add again.
        block = _Block(loop, tables, jnp.minimum(number * size, loop.n_rows - size), size)
        results = block.results(arrays)
        is_used, is_new = block.rows < used, block.rows >= number * size
        written = [
            block.written(access, total, result, is_used if access.paths == OWN_ROW else is_used & is_new)
            for access, total, result in zip(loop.writes, state[0], results, strict=True)
        ]
        return written, state[1] & jnp.all(block.in_range | ~is_used)

    start = (totals, jnp.bool_(True))
    if size == loop.n_rows:
        totals, in_range = run_block(jnp.int32(0), start) if size else start
    else:
        totals, in_range = jax.lax.fori_loop(jnp.int32(0), (used + size - 1) // size, run_block, start)
    return stored([jnp.where(in_range, total, jnp.nan) for total in totals])


class _Block:
    """Consecutive rows of a loop. Their values have the axes (paths, width, rows, lanes)."""

    def __init__(self, loop: Loop, tables: Sequence[Array], first: Int[Array, ""], size: int) -> None:
        self.loop, self.tables, self.first, self.size = loop, tables, first, size
        self.rows = first + jnp.arange(size, dtype=jnp.int32)
        self.in_range = jnp.ones(size, bool)
        self._entries = functools.cache(self._look_up)

    def results(self, arrays: Sequence[Array]) -> list[Array]:
        n_lanes = self.loop.n_lanes
        blocks = [jax.lax.collapse(block, 2) for block in map(self._read, self.loop.reads, arrays)]
        results = jax.vmap(self.loop.call, (0, 2), 2)(jnp.repeat(self.rows, n_lanes), blocks)
        return [result.reshape(*result.shape[:2], self.size, n_lanes) for result in stored(results)]

    def written(self, access: Access, total: Array, result: Array, counts: Bool[Array, " rows"]) -> Array:
        result, axis = jnp.where(counts[None, None, :, None], result, 0), int(access.planar)
        result = result if access.planar else result.swapaxes(1, 2)
        if access.paths == OWN_ROW:
            return jax.lax.dynamic_update_slice_in_dim(total, result[0], self.first, axis)
        if access.paths == SHARED:
            return total + result[0].sum(axis, keepdims=True)
        place = (slice(None),) * axis + (self._entries(access.paths, access.count),)
        return total.at[place].add(jnp.moveaxis(result, 0, axis), mode="drop", wrap_negative_indices=False)

    def _read(self, access: Access, array: Array) -> Array:
        if access.paths == OWN_ROW:
            array = jax.lax.dynamic_slice_in_dim(array, self.first, self.size, int(access.planar))
        by_entry = array.swapaxes(0, 1) if access.planar else array
        if access.paths in (OWN_ROW, SHARED):
            found = by_entry[None].swapaxes(1, 2)
        else:
            found = stored(_take(by_entry, self._entries(access.paths, access.count)).swapaxes(1, 2))
        return jnp.broadcast_to(found, (*access.block, self.size, self.loop.n_lanes))

    def _look_up(self, paths: tuple[Path, ...], count: int) -> Int[Array, "paths rows"]:
        return stored(jnp.stack([self._follow(path, count) for path in paths]))

    def _follow(self, path: Path, count: int) -> Int[Array, " rows"]:
        if not path:
            return self.rows
        table, column = self.tables[path[-1][0]], path[-1][1]
        index = _take(table, self._follow(path[:-1], len(table)))[:, column]
        self.in_range &= (index >= 0) & (index < count)
        return index


def _take(array: Array, index: Array) -> Array:
    if len(array) == 0:
        return jnp.zeros(index.shape + array.shape[1:], array.dtype)
    return array.at[index].get(mode="clip", wrap_negative_indices=False)
