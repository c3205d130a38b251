"""An identity that makes XLA store an array.

On a CPU, XLA copies an array's whole recipe into every gather and loop that reads it, and it drops
`optimization_barrier` before doing so. That costs several times the run time, and much compilation. So the
array passes, in place, through an operation that XLA never fuses: a call to machine code that does nothing,
or else a scatter that adds zero. The call is better, since XLA need not compile a loop for it.
"""

import functools
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

from lrdmp_jax._native.kernel import IDLE
from lrdmp_jax._native.switch import may_call_native

_store = Primitive("lrdmp_store")


def stored(tree: Any) -> Any:
    """The same arrays, each computed once. So are their derivatives, in either mode."""
    return jax.tree.map(functools.partial(_store.bind, by_call=True), tree)


def joined(arrays: Sequence[Array]) -> Array:
    """`stored(concatenate(arrays))`. Before a call, XLA would join them entry by entry, and not by blocks."""
    return _store.bind(jnp.concatenate(arrays), by_call=False)


def _call_idly(array: Array) -> Array:
    from lrdmp_jax._native.library import register

    call = jax.ffi.ffi_call(register(IDLE), array, input_output_aliases={1: 0})
    return call(np.zeros(2, np.int32), array)


def _add_nothing(array: Array) -> Array:
    # A scatter with one index, or with known ones, would be rewritten to something that fuses.
    first = jax.lax.optimization_barrier(np.zeros(2, np.int32))
    return array.at[(first,) * array.ndim].add(0, mode="promise_in_bounds", wrap_negative_indices=False)


def _lower_for_cpu(context: Any, array: Any, by_call: bool) -> Any:
    (kind,) = context.avals_in
    if kind.size <= 1 or any(kind.sharding.spec):  # Neither operation takes a sharded type.
        return [array]
    barrier = _call_idly if by_call and may_call_native(context) else _add_nothing
    return mlir.lower_fun(barrier, multiple_results=False)(context, array)


_store.def_impl(lambda array, by_call: array)
_store.def_abstract_eval(lambda array, by_call: array)
mlir.register_lowering(_store, lambda context, array, by_call: [array])
mlir.register_lowering(_store, _lower_for_cpu, platform="cpu")
ad.deflinear2(_store, lambda cotangent, array, by_call: [stored(cotangent)])
batching.defvectorized(_store)
