"""An identity that makes XLA store an array.

On a CPU, XLA copies an array's whole recipe into every gather and loop that reads it, and it drops
`optimization_barrier` before doing so. That costs several times the run time, and much compilation. It never
fuses through a scatter, though, so this adds zero to one element, in place.
"""

from typing import Any

import jax
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

_store = Primitive("lrdmp_store")


def stored(tree: Any) -> Any:
    """The same arrays, each computed once. So are their derivatives, in either mode."""
    return jax.tree.map(_store.bind, tree)


def _add_nothing(array: Array) -> Array:
    if array.size <= 1 or any(jax.typeof(array).sharding.spec):  # JAX refuses the scatter on a sharded type.
        return array
    # A scatter with one index, or with known ones, would be rewritten to something that fuses.
    first = jax.lax.optimization_barrier(np.zeros(2, np.int32))
    return array.at[(first,) * array.ndim].add(0, mode="promise_in_bounds", wrap_negative_indices=False)


_store.def_impl(lambda array: array)
_store.def_abstract_eval(lambda array: array)
mlir.register_lowering(_store, lambda context, array: [array])
mlir.register_lowering(_store, mlir.lower_fun(_add_nothing, multiple_results=False), platform="cpu")
ad.deflinear2(_store, lambda cotangent, array: [_store.bind(cotangent)])
batching.defvectorized(_store)
