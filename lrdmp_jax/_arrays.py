"""Small tools for values that are either concrete or traced."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`, so that its value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_module(tree: Any) -> ModuleType:
    """NumPy for concrete values, where it saves a compilation per operation; `jax.numpy` otherwise."""
    return jnp if is_traced(tree) else np


def as_floats(values: Any, what: str) -> Any:
    """Convert to a floating-point array. JAX arrays stay JAX arrays, and all else becomes NumPy."""
    if isinstance(values, jax.Array) or is_traced(values):
        array = jnp.asarray(values) if not isinstance(values, jax.Array) else values
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    try:
        if values is None or isinstance(values, str) or np.iscomplexobj(values):
            raise TypeError
        floats = np.asarray(values)
        return floats if floats.dtype == np.float32 else floats.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a number or an array of numbers, not {values!r:.60}.") from None


def first_offender(values: np.ndarray, allowed: np.ndarray) -> str:
    """Describe the first value that is not allowed, with its position if there are several."""
    position = np.unravel_index(np.argmin(allowed), np.shape(allowed))
    where = f" at position {', '.join(map(str, position))}" if position else ""
    return f"{values[position]:g}{where}"
