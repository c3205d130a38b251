"""A loop as ordinary JAX: gather what the rows read, map the formula over them, and scatter the results."""

import functools
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from lrdmp_jax._native.loop import OWN_ROW, SHARED, Access, Loop, Path
from lrdmp_jax._tracing.storing import stored

# A loop that only adds runs over this many rows at a time, so that memory does not grow with the 4-cliques.
_BLOCK = 2**16


def run_plainly(*operands: Array, loop: Loop) -> list[Array]:
    """The loop's results. They are all NaN if a row in use has an index out of range."""
    used, tables, arrays = loop.split(operands)
    totals = [jnp.zeros(access.shape(loop.n_lanes), access.dtype) for access in loop.writes]
    start = (totals, jnp.bool_(True))
    in_order = any(access.paths == OWN_ROW for access in loop.reads + loop.writes)
    size = loop.n_rows if in_order else min(loop.n_rows, _BLOCK)

    def run_block(block: Int[Array, ""] | int, state: tuple[list[Array], Array]) -> tuple[list[Array], Array]:
        rows = jnp.int32(block * size) + jnp.arange(size, dtype=jnp.int32)
        results, in_range = _run_rows(loop, rows, rows < used, tables, arrays, state[0])
        return results, state[1] & in_range

    if size == loop.n_rows:
        totals, in_range = run_block(0, start) if size else start
    else:
        totals, in_range = jax.lax.fori_loop(0, -(-loop.n_rows // size), run_block, start)
    return stored([jnp.where(in_range, total, jnp.nan) for total in totals])


def _run_rows(
    loop: Loop,
    rows: Int[Array, " rows"],
    is_used: Array,
    tables: Sequence[Array],
    arrays: Sequence[Array],
    totals: Sequence[Array],
) -> tuple[list[Array], Array]:
    checks = [jnp.ones_like(is_used)]

    def checked(index: Array, count: int) -> Array:
        checks.append((index >= 0) & (index < count))
        return index

    @functools.cache
    def follow(path: Path) -> Int[Array, " rows"]:
        if not path:
            return rows
        table, column = tables[path[-1][0]], path[-1][1]
        return _take(table[:, column], checked(follow(path[:-1]), len(table)))

    def entries(access: Access) -> Int[Array, "paths rows"]:
        return stored(jnp.stack([checked(follow(path), access.count) for path in access.paths]))

    def read(access: Access, array: Array) -> Array:
        """With the axes (paths, width, rows, lanes)."""
        by_entry = array.swapaxes(0, 1) if access.planar else array
        found = by_entry[None] if access.paths in (OWN_ROW, SHARED) else _take(by_entry, entries(access))
        return jnp.broadcast_to(found.swapaxes(1, 2), (*access.block, len(rows), loop.n_lanes))

    def write(access: Access, total: Array, block: Array) -> Array:
        found = stored(jnp.where(is_used[None, None, :, None], block, 0)).swapaxes(1, 2)
        by_entry = total.swapaxes(0, 1) if access.planar else total
        if access.paths == OWN_ROW:
            by_entry = found[0]
        elif access.paths == SHARED:
            by_entry += found.sum(1)
        else:
            by_entry = by_entry.at[entries(access)].add(found, mode="drop", wrap_negative_indices=False)
        return by_entry.swapaxes(0, 1) if access.planar else by_entry

    over_lanes = jax.vmap(loop.call, (None, 2), 2, axis_size=loop.n_lanes)
    blocks = jax.vmap(over_lanes, (0, 2), 2)(rows, list(map(read, loop.reads, arrays)))
    results = list(map(write, loop.writes, totals, blocks))
    return results, jnp.all(functools.reduce(jnp.logical_and, checks) | ~is_used)


def _take(array: Array, index: Array) -> Array:
    if len(array) == 0:
        return jnp.zeros(index.shape + array.shape[1:], array.dtype)
    return array.at[index].get(mode="clip", wrap_negative_indices=False)
