"""Unroll a formula's jaxpr into LLVM instructions.

Each small array becomes a NumPy array of `Value`s, so NumPy does all the slicing and reshaping beforehand.
Each value is a vector, which holds that element for several rows or lanes. No instruction may be reordered or
fused: a message that is a total less its only term must come out as exactly 0.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jax.extend.core import Literal

from lrdmp_jax._native.code import Code, UnsupportedError, Value, spelled, vector_type

# For each operation: how to work it out on numbers, and its instruction for floats, signed and unsigned.
_BINARY: dict[str, tuple[Any, ...]] = {
    "add": (np.add, "fadd", "add", "add"),
    "add_any": (np.add, "fadd", "add", "add"),
    "sub": (np.subtract, "fsub", "sub", "sub"),
    "mul": (np.multiply, "fmul", "mul", "mul"),
    "div": (np.divide, "fdiv", None, None),
    "rem": (np.fmod, None, None, "urem"),
    "and": (np.bitwise_and, None, "and", "and"),
    "or": (np.bitwise_or, None, "or", "or"),
    "xor": (np.bitwise_xor, None, "xor", "xor"),
    "shift_right_logical": (np.right_shift, None, None, "lshr"),
    "eq": (np.equal, "fcmp oeq", "icmp eq", "icmp eq"),
    "ne": (np.not_equal, "fcmp une", "icmp ne", "icmp ne"),
    "lt": (np.less, "fcmp olt", "icmp slt", "icmp ult"),
    "le": (np.less_equal, "fcmp ole", "icmp sle", "icmp ule"),
    "gt": (np.greater, "fcmp ogt", "icmp sgt", "icmp ugt"),
    "ge": (np.greater_equal, "fcmp oge", "icmp sge", "icmp uge"),
}
_CONVERSIONS = {"bf": "uitofp", "uf": "uitofp", "if": "sitofp", "bi": "zext", "bu": "zext"}
_CALLS = {"jit": "jaxpr", "closed_call": "call_jaxpr", "custom_jvp_call": "call_jaxpr"}
_IDENTITIES = ("stop_gradient", "copy", "reshard", "pvary", "lrdmp_store")


class Arithmetic:
    """Writes formulas into `code`, on vectors of one `length`."""

    def __init__(self, code: Code, length: int) -> None:
        self.code, self.length = code, length

    def evaluate(self, formula: Any, arguments: Sequence[Any]) -> list[np.ndarray]:
        """The results of a closed jaxpr."""
        jaxpr = formula.jaxpr
        given = map(_as_values, [*formula.consts, *arguments])
        known = dict(zip([*jaxpr.constvars, *jaxpr.invars], given, strict=True))

        def read(atom: Any) -> np.ndarray:
            return _as_values(atom.val) if isinstance(atom, Literal) else known[atom]

        for equation in jaxpr.eqns:
            results = self._apply(equation, [read(atom) for atom in equation.invars])
            results = results if equation.primitive.multiple_results else [results]
            known.update(zip(equation.outvars, map(_as_values, results), strict=True))
        return [read(atom) for atom in jaxpr.outvars]

    def _apply(self, equation: Any, inputs: list[np.ndarray]) -> Any:
        name, params, result = equation.primitive.name, equation.params, equation.outvars[0].aval
        dtype = equation.invars[-1].aval.dtype if inputs else result.dtype
        if name in _CALLS:
            return self.evaluate(params[_CALLS[name]], inputs)
        if name in _IDENTITIES:
            return inputs if equation.primitive.multiple_results else inputs[0]
        if name in _REARRANGEMENTS:
            return _REARRANGEMENTS[name](*inputs, **(params | {"shape": result.shape}))
        add = np.frompyfunc(functools.partial(self.binary, "add", dtype), 2, 1)
        if name == "reduce_sum":
            total: Any = inputs[0]
            for axis in sorted(params["axes"], reverse=True):
                total = add.reduce(total, axis)
            return total
        if name == "scatter-add":
            total, positions = inputs[0].copy(), _positions(inputs[0], inputs[1], inputs[2].shape)
            for position, term in zip(positions.flat, inputs[2].flat, strict=True):
                total[position] = add(total[position], term)
            return total
        return np.frompyfunc(self._elementwise(name, dtype, result.dtype), len(inputs), 1)(*inputs)

    def _elementwise(self, name: str, dtype: np.dtype, result: np.dtype) -> Callable[..., Value]:
        if name in _BINARY:
            return functools.partial(self.binary, name, dtype)
        select = functools.partial(self.select, dtype)
        # These two differ from JAX's only in that they may pass over a NaN.
        others: dict[str, Callable[..., Value]] = {
            "min": lambda x, y: select(self.binary("lt", dtype, x, y), y, x),
            "max": lambda x, y: select(self.binary("gt", dtype, x, y), y, x),
            "neg": lambda x: self.binary("sub", dtype, -0.0, x),
            "abs": lambda x: select(self.binary("lt", dtype, x, 0), x, self.binary("sub", dtype, -0.0, x)),
            "select_n": select,
            "convert_element_type": functools.partial(self._convert, dtype, result),
        }
        if name not in others:
            raise UnsupportedError(name)
        return others[name]

    def binary(self, name: str, dtype: np.dtype, x: Value, y: Value) -> Value:
        on_numbers, *instructions = _BINARY[name]
        if (instruction := instructions[{"f": 0, "i": 1, "u": 2, "b": 2}[dtype.kind]]) is None:
            raise UnsupportedError(name)
        if not isinstance(x, str) and not isinstance(y, str):
            with np.errstate(all="ignore"):
                return on_numbers(dtype.type(x), dtype.type(y)).item()
        # Formulas pick elements with masks of zeros and ones, which must cost nothing.
        if name == "mul" and 0 in (x, y):
            return 0
        if (name in ("add", "add_any") and x == 0) or (name == "mul" and x == 1):
            return y
        if (name in ("add", "add_any", "sub") and y == 0) or (name in ("mul", "div") and y == 1):
            return x
        operands = f"{spelled(x, dtype)}, {spelled(y, dtype)}"
        return self.code.value(f"{instruction} {vector_type(dtype, self.length)} {operands}")

    def select(self, dtype: np.dtype, condition: Value, if_false: Value, if_true: Value) -> Value:
        if not isinstance(condition, str) or if_false == if_true:
            return if_true if condition else if_false
        cases = (f"{vector_type(dtype, self.length)} {spelled(x, dtype)}" for x in (if_true, if_false))
        return self.code.value(f"select {vector_type(bool, self.length)} {condition}, {', '.join(cases)}")

    def _convert(self, old: np.dtype, new: np.dtype, x: Value) -> Value:
        if not isinstance(x, str):
            return np.asarray(x, old).astype(new).item()
        before, after = vector_type(old, self.length), vector_type(new, self.length)
        if before == after:
            return x
        if (instruction := _CONVERSIONS.get(old.kind + new.kind)) is None:
            raise UnsupportedError(f"{old} to {new}")
        return self.code.value(f"{instruction} {before} {x} to {after}")


def _as_values(array: Any) -> np.ndarray:
    return np.array(array, object) if isinstance(array, str) else np.asarray(array).astype(object)


def _positions(array: np.ndarray, indices: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Formulas may index only a vector, and only with numbers that are known beforehand."""
    if array.ndim != 1 or indices.shape != (*shape, 1) or any(isinstance(i, str) for i in indices.flat):
        raise UnsupportedError("indexing")
    return indices[..., 0].astype(int)


def _broadcast(x: np.ndarray, *, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    new_axes = [axis for axis in range(len(shape)) if axis not in broadcast_dimensions]
    return np.broadcast_to(np.expand_dims(x, new_axes), shape)


def _slice(x: np.ndarray, *, start_indices: Any, limit_indices: Any, strides: Any, **_: Any) -> np.ndarray:
    return x[tuple(map(slice, start_indices, limit_indices, strides or [1] * x.ndim))]


def _pad(x: np.ndarray, filler: np.ndarray, *, shape: Any, padding_config: Any, **_: Any) -> np.ndarray:
    if any(low < 0 or high < 0 for low, high, _ in padding_config):
        raise UnsupportedError("negative padding")
    padded = np.full(shape, filler.item(), object)
    sides = zip(shape, padding_config, strict=True)
    padded[tuple(slice(low, size - high, gap + 1) for size, (low, high, gap) in sides)] = x
    return padded


def _reshape(x: np.ndarray, *, shape: Any, dimensions: Any, **_: Any) -> np.ndarray:
    return (x if dimensions is None else x.transpose(dimensions)).reshape(shape)


_REARRANGEMENTS: dict[str, Callable[..., Any]] = {
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *xs, dimension, **_: np.concatenate(xs, dimension),
    "gather": lambda x, indices, *, shape, **_: x[_positions(x, indices, shape)],
    "pad": _pad,
    "reshape": _reshape,
    "rev": lambda x, *, dimensions, **_: np.flip(x, dimensions),
    "slice": _slice,
    "split": lambda x, *, sizes, axis, **_: np.split(x, np.cumsum(sizes)[:-1], axis),
    "squeeze": lambda x, *, shape, **_: x.reshape(shape),
    "stack": lambda *xs, axis, **_: np.stack(xs, axis),
    "transpose": lambda x, *, permutation, **_: x.transpose(permutation),
    "unstack": lambda x, *, axis, **_: list(np.moveaxis(x, axis, 0)),
}
