"""Choose how a loop enters a compiled program: as a call to machine code, or as plain JAX."""

import functools
import math
import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.interpreters import mlir
from jaxtyping import Array

from lrdmp_jax._native.code import UnsupportedError
from lrdmp_jax._native.kernel import Kernel, write_kernel
from lrdmp_jax._native.loop import OWN_ROW, SHARED, Access, Loop
from lrdmp_jax._native.plain import run_plainly
from lrdmp_jax._native.switch import may_call_native

# A part must take at least this many instructions, or waking a thread for it costs more than it saves.
_LEAST_PART = 400_000
# Clearing and adding up a part's copy costs about this many instructions for each element.
_COPY_COST = 4

# Plain JAX takes so many rows at a time: enough to fill an accelerator, or few enough for a CPU's cache.
_BLOCK, _BLOCK_ON_CPU = 2**18, 2**12


def lower_plainly(context: Any, *operands: Any, loop: Loop, most_rows: int = _BLOCK) -> Any:
    lower = mlir.lower_fun(run_plainly, multiple_results=True)
    return lower(context, *operands, loop=loop, most_rows=most_rows)


def lower_for_cpu(context: Any, *operands: Any, loop: Loop) -> Any:
    if not may_call_native(context):
        return lower_plainly(context, *operands, loop=loop, most_rows=_BLOCK_ON_CPU)
    try:
        kernel = write_kernel(loop, context.avals_in)
    except UnsupportedError:
        return lower_plainly(context, *operands, loop=loop, most_rows=_BLOCK_ON_CPU)
    return mlir.lower_fun(functools.partial(_call, kernel, loop), multiple_results=True)(context, *operands)


def _call(kernel: Kernel, loop: Loop, *operands: Array) -> list[Array]:
    from lrdmp_jax._native.library import register

    # One running sum over all rows would lose float32's digits, so a shared write gets many partial sums.
    n_sums = 1 << (loop.n_rows // 256).bit_length()
    writes = [replace(access, count=n_sums) if access.paths == SHARED else access for access in loop.writes]
    sums = [access for access in writes if access.paths != OWN_ROW]
    n_parts, n_threads = _share_out(kernel, loop, sums)
    counts = [len(table) for table in loop.split(operands)[1]] + [a.count for a in loop.reads + writes]
    sizes = np.array([n_parts, n_threads - 1, loop.n_rows, *counts], np.int32)
    shapes = [access.shape(loop.n_lanes) for access in writes]
    # Callers join the first two axes. If the call has done so, XLA copies its results without fusing them.
    types = [jax.ShapeDtypeStruct((a.count * a.width, loop.n_lanes), a.dtype) for a in writes]
    types += [jax.ShapeDtypeStruct((n_parts - 1, *a.shape(loop.n_lanes)), a.dtype) for a in sums]
    results = jax.ffi.ffi_call(register(kernel.source), types)(sizes, *operands)
    return [
        result.sum(int(access.planar), keepdims=True) if access.paths == SHARED else result
        for result, access in zip(map(jnp.reshape, results, shapes), writes, strict=True)
    ]


def _share_out(kernel: Kernel, loop: Loop, sums: Sequence[Access]) -> tuple[int, int]:
    """The numbers of parts and of threads."""
    n_cores = _count_cores()
    work = kernel.row_cost * loop.n_rows
    most = max(int(work / _LEAST_PART), 1)
    if not sums:  # Smaller parts let a thread that starts late take fewer of them.
        return 4 * min(n_cores, most), min(n_cores, most)
    # The time is about work / parts + copy * parts.
    copy = _COPY_COST * sum(math.prod(access.shape(loop.n_lanes)) for access in sums)
    n_parts = min(n_cores, most, max(int(math.sqrt(work / copy)), 1))
    return n_parts, n_parts


def _count_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
