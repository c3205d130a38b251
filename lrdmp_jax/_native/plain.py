"""A loop as ordinary JAX: gather what the rows read, map the formula over them, and scatter the results."""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from lrdmp_jax._native.loop import OWN_ROW, SHARED, Access, Loop, Path
from lrdmp_jax._native.storing import stored


def run_plainly(*operands: Array, loop: Loop, most_rows: int) -> list[Array]:
    """The loop's results. A row that reads at an index out of range gets NaN.

    It takes `most_rows` at a time, so that the formula's intermediate arrays do not grow with the network.
    """
    used, tables, arrays = loop.split(operands)
    size = min(loop.n_rows, most_rows)
    totals = [jnp.zeros(access.shape(loop.n_lanes), access.dtype) for access in loop.writes]

    def run_block(number: Any, totals: list[Array]) -> list[Array]:
        # The last block moves back so as to fit. It sets some entries again, but must not add again.
        block = _Block(loop, tables, jnp.minimum(number * size, loop.n_rows - size), size)
        is_used, is_new = block.rows < used, block.rows >= number * size
        return [
            block.written(access, total, result, is_used if access.paths == OWN_ROW else is_used & is_new)
            for access, total, result in zip(loop.writes, totals, block.results(arrays), strict=True)
        ]

    if size == loop.n_rows:
        return stored(run_block(np.int32(0), totals)) if size else totals
    return jax.lax.fori_loop(np.int32(0), (used + size - 1) // size, run_block, totals)


class _Block:
    """Consecutive rows of a loop. Their values have the axes (paths, width, rows, lanes)."""

    def __init__(self, loop: Loop, tables: Sequence[Array], first: Int[Array, ""], size: int) -> None:
        self.loop, self.tables, self.first, self.size = loop, tables, first, size
        self.rows = first + jnp.arange(size, dtype=jnp.int32)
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
        place = (slice(None),) * axis + (self._entries(access.paths),)
        return total.at[place].add(jnp.moveaxis(result, 0, axis), mode="drop", wrap_negative_indices=False)

    def _read(self, access: Access, array: Array) -> Array:
        if access.paths == OWN_ROW:
            array = jax.lax.dynamic_slice_in_dim(array, self.first, self.size, int(access.planar))
        by_entry = array.swapaxes(0, 1) if access.planar else array
        if access.paths in (OWN_ROW, SHARED):
            found = by_entry[None].swapaxes(1, 2)
        else:
            found = stored(_take(by_entry, self._entries(access.paths)).swapaxes(1, 2))
        return jnp.broadcast_to(found, (*access.block, self.size, self.loop.n_lanes))

    def _look_up(self, paths: tuple[Path, ...]) -> Int[Array, "paths rows"]:
        return stored(jnp.stack([self._follow(path) for path in paths]))

    def _follow(self, path: Path) -> Int[Array, " rows"]:
        if not path:
            return self.rows
        table, column = self.tables[path[-1][0]], path[-1][1]
        if len(path) == 1:
            return jax.lax.dynamic_slice_in_dim(table, self.first, self.size)[:, column]
        return _take(table, self._follow(path[:-1]))[:, column]


def _take(array: Array, index: Array) -> Array:
    """`array[index]`. An index out of range gives NaN, or from a table another index out of range."""
    if len(array) == 0:  # A graph without edges can still have rows of padding.
        return jnp.zeros(index.shape + array.shape[1:], array.dtype)
    return array.at[index].get(mode="fill", wrap_negative_indices=False)
