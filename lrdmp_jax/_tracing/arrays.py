"""Small tools for values that are either concrete or traced."""

from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import Primitive
from jax.interpreters import mlir

# An operation that does nothing. Its result is traced just when operations are being recorded, and it tells
# us so far faster than any of JAX's own would.
_probe = Primitive("lrdmp_probe")
_probe.def_impl(lambda: np.False_)
_probe.def_abstract_eval(lambda: jax.typeof(np.False_))
mlir.register_lowering(_probe, mlir.lower_fun(lambda: np.False_, multiple_results=False))


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`, so that its value cannot be inspected."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_staged() -> bool:
    """Whether `jit` or a JAX loop is recording this code to run later, as `vmap` and `grad` do not."""
    return is_traced(_probe.bind())


def array_module(tree: Any) -> ModuleType:
    """NumPy for concrete values, where it saves a compilation per operation; `jax.numpy` otherwise."""
    return jnp if is_traced(tree) else np


def as_floats(values: Any, what: str) -> Any:
    """Convert to a floating-point array. JAX arrays stay JAX arrays, and all else becomes NumPy."""
    if isinstance(values, jax.Array) or is_traced(values):
        array = jnp.asarray(values) if not isinstance(values, jax.Array) else values
        return array if jnp.issubdtype(array.dtype, jnp.floating) else array.astype(float)
    try:
        if values is None or isinstance(values, str):
            raise TypeError
        floats = np.asarray(values)
        # NumPy would drop an imaginary part, and count dates and time spans in their inner unit.
        if floats.dtype.kind in "cmM":
            raise TypeError
        return floats if floats.dtype == np.float32 else floats.astype(np.float64, copy=False)
    except (TypeError, ValueError):
        raise ValueError(f"{what} must be a number or an array of numbers, not {values!r:.60}.") from None


def first_offender(values: np.ndarray, allowed: np.ndarray) -> str:
    """Describe the first value that is not allowed, with its position if there are several."""
    position = np.unravel_index(np.argmin(allowed), np.shape(allowed))
    where = f" at position {', '.join(map(str, position))}" if position else ""
    return f"{values[position]:g}{where}"


def working_dtype(leading: Any) -> np.dtype:
    """float32 if JAX is in 32-bit mode or the leading input is float32, and otherwise float64."""
    single = any(getattr(leaf, "dtype", None) == np.float32 for leaf in jax.tree.leaves(leading))
    return np.dtype(np.float32 if single else jax.dtypes.canonicalize_dtype(np.float64))


def with_dtype(tree: Any, dtype: np.dtype) -> Any:
    """Give every floating-point array the same type, which is not weak."""

    def cast(leaf: Any) -> Any:
        if isinstance(leaf, float):
            return np.asarray(leaf, dtype)
        if not (hasattr(leaf, "dtype") and jnp.issubdtype(leaf.dtype, jnp.floating)):
            return leaf
        if isinstance(leaf, jax.Array):
            return leaf if leaf.dtype == dtype and not leaf.weak_type else jnp.astype(leaf, dtype)
        return np.asarray(leaf, dtype)

    return jax.tree.map(cast, tree)


def negligible(dtype: Any) -> float:
    """A probability that changes no result, yet whose square is still a normal number."""
    return 1e-18 if dtype == np.float32 else 1e-100


@jax.custom_jvp
def ratio(top: Any, bottom: Any) -> Any:
    """`top / bottom`, and 0 where `bottom` is 0. Its derivative never squares a tiny `bottom`."""
    return top * _reciprocal(bottom)


@ratio.defjvp
def _ratio_jvp(values: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    quotient = ratio(*values)
    return quotient, (tangents[0] - quotient * tangents[1]) * _reciprocal(values[1])


@jax.custom_jvp
def damped_ratio(top: Any, bottom: Any, floor: Any) -> Any:
    """`ratio`, whose derivative divides by `floor` wherever `bottom` is smaller than that."""
    return ratio(top, bottom)


@damped_ratio.defjvp
def _damped_ratio_jvp(values: tuple[Any, Any, Any], tangents: tuple[Any, Any, Any]) -> tuple[Any, Any]:
    quotient, (_, bottom, floor) = damped_ratio(*values), values
    return quotient, (tangents[0] - quotient * tangents[1]) * _reciprocal(jnp.maximum(bottom, floor))


def _reciprocal(value: Any) -> Any:
    usable = value > 1e6 * jnp.finfo(value.dtype).tiny
    return jnp.where(usable, 1 / jnp.where(usable, value, 1), 0)


def clipped_to_unit(values: Any) -> Any:
    """Move rounding errors back into [0, 1], and leave derivatives whole at the bounds."""
    return values + jax.lax.stop_gradient(jnp.clip(values, 0, 1) - values)
