"""Drop unused code where JAX would not."""

from collections.abc import Callable
from typing import Any

import jax
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.interpreters.partial_eval import dce_jaxpr


def pruned(function: Callable[..., Any], *arguments: Any) -> Any:
    """`function(*arguments)`, without the operations whose results are never used.

    JAX does this for a whole program, but not inside a while loop, nor for a function that is traced only
    as the program is lowered. A callback left there, though it never runs, bars the disk cache and `export`.
    """
    traced, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    used, _ = dce_jaxpr(traced.jaxpr, [True] * len(traced.out_avals), instantiate=True)
    outputs = jaxpr_as_fun(ClosedJaxpr(used, traced.consts))(*jax.tree.leaves(arguments))
    return jax.tree.unflatten(jax.tree.structure(shapes), outputs)
