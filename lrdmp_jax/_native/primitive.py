"""A loop as a JAX primitive.

The derivative of a loop is a loop over the derivative of its formula. Its transpose is a loop that reads
where the first one wrote, and writes where it read. So derivatives of any order run as fast as the loop
itself.
"""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir, partial_eval
from jax.sharding import NamedSharding, PartitionSpec
from jaxtyping import Array

from lrdmp_jax._native.loop import Access, Loop
from lrdmp_jax._native.lowering import lower_for_cpu, lower_plainly

_loop = Primitive("lrdmp_loop")
_loop.multiple_results = True


def trace_formula(formula: Callable[..., Sequence[Array]], reads: Sequence[Access]) -> Any:
    """The closed jaxpr of `formula(row, *blocks)`."""
    blocks = (jax.ShapeDtypeStruct(access.block, access.dtype) for access in reads)
    traced = jax.make_jaxpr(formula)(jax.ShapeDtypeStruct((), np.int32), *blocks)
    if any(isinstance(constant, jax.core.Tracer) for constant in traced.consts):
        raise TypeError("A loop's formula closed over a traced array: pass it among the reads, as `shared`.")
    return traced


def run_loop(loop: Loop, operands: Sequence[Any]) -> list[Array]:
    """The loop's results. Arrays that they do not depend on are left out, so no gradient stores them."""
    loop, needed = _pruned(loop, [True] * len(loop.writes))
    return _loop.bind(*_alike_on_devices(list(itertools.compress(operands, needed))), loop=loop)


def _pruned(loop: Loop, wanted: Sequence[bool]) -> tuple[Loop, list[bool]]:
    """The loop with only the `wanted` writes, and which of its operands that loop needs."""
    flags = iter(wanted)
    writes = tuple(access if access and next(flags) else None for access in loop.all_writes)
    _, live = partial_eval.dce_jaxpr(loop.formula.jaxpr, [access is not None for access in writes])
    live = list(live[len(live) - len(loop.all_reads) :])
    reads = tuple(access if is_live else None for access, is_live in zip(loop.all_reads, live, strict=True))
    needed = [new is not None for old, new in zip(loop.all_reads, reads, strict=True) if old]
    return loop._replace(all_reads=reads, all_writes=writes), [True] * (1 + loop.n_tables) + needed


def _alike_on_devices(operands: list[Any]) -> list[Any]:
    """A row may look up any entry, so a device needs whole arrays. In a `shard_map`, each has its own."""
    types = [jax.typeof(operand) for operand in operands]
    varying = frozenset().union(*(aval.manual_axis_type.varying for aval in types))
    for position, aval in enumerate(types):
        if any(aval.sharding.spec):
            whole = NamedSharding(aval.sharding.mesh, PartitionSpec())
            operands[position] = jax.sharding.reshard(operands[position], whole)
        if missing := varying - aval.manual_axis_type.varying:
            operands[position] = jax.lax.pcast(operands[position], tuple(missing), to="varying")
    return operands


def _result_types(*operands: Any, loop: Loop) -> list[Any]:
    like = max(operands, key=lambda aval: not aval.sharding.mesh.empty)
    whole = like.sharding.update(spec=PartitionSpec())
    return [
        like.update(shape=access.shape(loop.n_lanes), dtype=access.dtype, weak_type=False, sharding=whole)
        for access in loop.writes
    ]


def _with_formula(loop: Loop, formula: Any, reads: Sequence[Access], writes: Sequence[Access]) -> Loop:
    return loop._replace(
        formula=trace_formula(formula, reads), all_reads=tuple(reads), all_writes=tuple(writes)
    )


def _merged(flags: Sequence[bool], where_true: Sequence[Any], where_false: Sequence[Any]) -> list[Any]:
    sources = (iter(where_false), iter(where_true))
    return [next(sources[flag]) for flag in flags]


def _parted(flags: Sequence[bool], items: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    return list(itertools.compress(items, flags)), [
        x for x, flag in zip(items, flags, strict=True) if not flag
    ]


def _jvp(primals: Sequence[Array], tangents: Sequence[Any], *, loop: Loop) -> tuple[Any, Any]:
    changes = loop.split(tangents)[2]
    moving = [not isinstance(change, ad.Zero) for change in changes]

    def derivative(row: Array, *blocks: Array) -> list[Array]:
        moved, fixed = _parted(moving, blocks[: len(moving)])
        directions = list(blocks[len(moving) :])
        return jax.jvp(lambda x: loop.call(row, _merged(moving, x, fixed)), (moved,), (directions,))[1]

    reads = loop.reads + _parted(moving, loop.reads)[0]
    slopes = _with_formula(loop, derivative, reads, loop.writes)
    return _loop.bind(*primals, loop=loop), run_loop(slopes, [*primals, *_parted(moving, changes)[0]])


def _transpose(cotangents: Sequence[Any], *operands: Any, loop: Loop) -> list[Array | None]:
    used, tables, arrays = loop.split(operands)
    linear = [ad.is_undefined_primal(array) for array in arrays]
    pulled = [not isinstance(cotangent, ad.Zero) for cotangent in cotangents]
    if not any(pulled):
        return [None] * len(operands)
    (unknown, known), (writes, reads) = _parted(linear, arrays), _parted(linear, loop.reads)

    def transposed(row: Array, *blocks: Array) -> list[Array]:
        def formula(values: list[Array]) -> list[Array]:
            return _parted(pulled, loop.call(row, _merged(linear, values, blocks)))[0]

        # The formula is linear in these, so its derivative anywhere is the formula itself.
        zeros = [jnp.zeros(access.block, access.dtype) for access in writes]
        return jax.vjp(formula, zeros)[1](list(blocks[len(reads) :]))[0]

    backward = _with_formula(loop, transposed, reads + _parted(pulled, loop.writes)[0], writes)
    results = run_loop(backward, [used, *tables, *known, *_parted(pulled, cotangents)[0]])
    results = [
        result if result.shape == array.aval.shape else result.sum(-1, keepdims=True)
        for result, array in zip(results, unknown, strict=True)
    ]
    return [None] * (1 + loop.n_tables) + _merged(linear, results, [None] * len(known))


def _batch(operands: Sequence[Array], axes: Sequence[int | None], *, loop: Loop) -> tuple[Any, list[int]]:
    """The members of a `vmap` become lanes, unless each has its own graph or lies on its own device."""
    mapped = [axis is not None for axis in axes]
    n_fixed = 1 + loop.n_tables
    if any(any(jax.typeof(operand).sharding.spec) for operand in operands):
        return _batch_on_devices(operands, axes, loop), [0] * len(loop.writes)
    if any(mapped[:n_fixed]):
        members = [
            jnp.moveaxis(x, axis, 0) for x, axis in zip(operands, axes, strict=True) if axis is not None
        ]
        common = _parted(mapped, operands)[1]
        results = jax.lax.map(lambda own: run_loop(loop, _merged(mapped, own, common)), members)
        return results, [0] * len(results)
    size = next(x.shape[axis] for x, axis in zip(operands, axes, strict=True) if axis is not None)

    def as_lanes(array: Array, axis: int | None) -> Array:
        if axis is None and array.shape[-1] == 1:
            return array
        array = array[:, :, None] if axis is None else jnp.moveaxis(array, axis, 2)
        whole = jnp.broadcast_to(array, (*array.shape[:2], size, loop.n_lanes))
        return whole.reshape(*array.shape[:2], size * loop.n_lanes)

    arrays = map(as_lanes, operands[n_fixed:], axes[n_fixed:])
    results = run_loop(loop._replace(n_lanes=size * loop.n_lanes), [*operands[:n_fixed], *arrays])
    return [x.reshape(*x.shape[:2], size, loop.n_lanes) for x in results], [2] * len(results)


def _batch_on_devices(operands: Sequence[Array], axes: Sequence[int | None], loop: Loop) -> list[Array]:
    """Each device runs the members that it holds."""
    types = [
        (jax.typeof(x).sharding, axis) for x, axis in zip(operands, axes, strict=True) if axis is not None
    ]
    mesh, split = next((where.mesh, where.spec[axis]) for where, axis in types if where.spec[axis])
    specs = tuple(PartitionSpec() if axis is None else PartitionSpec(*[None] * axis, split) for axis in axes)
    placed = [
        jax.sharding.reshard(x, NamedSharding(mesh, spec)) for x, spec in zip(operands, specs, strict=True)
    ]
    members = jax.vmap(lambda *own: run_loop(loop, own), tuple(axes))
    return jax.shard_map(members, mesh=mesh, in_specs=specs, out_specs=PartitionSpec(split))(*placed)


def _drop_unused(wanted: list[bool], *rest: Any) -> tuple[list[bool], Any]:
    equation = rest[-1]  # Later versions of JAX pass one more argument before it.
    if not any(wanted):
        return [False] * len(equation.invars), None
    loop, needed = _pruned(equation.params["loop"], wanted)
    inputs, outputs = _parted(needed, equation.invars)[0], _parted(wanted, equation.outvars)[0]
    return needed, equation.replace(invars=inputs, outvars=outputs, params={"loop": loop})


@functools.partial(jax.jit, static_argnames="loop")
def _compiled(*operands: Array, loop: Loop) -> list[Array]:
    return _loop.bind(*operands, loop=loop)


def _evaluate(*operands: Array, loop: Loop) -> list[Array]:
    # With `jit` disabled, `_compiled` would come straight back here.
    with jax.disable_jit(False):
        return _compiled(*operands, loop=loop)


_loop.def_impl(_evaluate)
_loop.def_abstract_eval(_result_types)
ad.primitive_jvps[_loop] = _jvp
ad.primitive_transposes[_loop] = _transpose
batching.primitive_batchers[_loop] = _batch
partial_eval.dce_rules[_loop] = _drop_unused
mlir.register_lowering(_loop, lower_plainly)
mlir.register_lowering(_loop, lower_for_cpu, platform="cpu")
