"""How kernels are compiled, and the random numbers that they draw."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from jaxtyping import UInt

Function = TypeVar("Function", bound=Callable[..., Any])
# An integer in a kernel. Its width and sign are numba's concern, and mix in ways that mypy cannot follow.
Index: TypeAlias = Any

# Kernels allocate nothing, so they can do without numba's runtime. With it, every call that passes a record
# would update a reference count for each of its arrays.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python threads call. It is cached on disk wherever numba can write."""
    # numba renews its cache only when the kernel's own file changes. With a checksum of this folder in the
    # name, a change to a function that the kernel calls cannot leave stale code in use.
    sources = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    function.__qualname__ += f"_{zlib.crc32(sources):08x}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return cast(Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options: dict[str, Any] = _OPTIONS | {"forceinline": True, "no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def called(function: Function) -> Function:
    """Like `inlined`, for optional work, which would crowd the registers of the loop that calls it."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
    return cast(Function, numba.njit(**options)(function))


def spliced(function: Function) -> Function:
    """Like `inlined`, for a long function with one caller, which this saves from being optimised twice."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def stream_key(seed: int) -> UInt[np.ndarray, " 3"]:
    """Spread a seed over the words from which all its streams derive."""
    return np.random.SeedSequence(int(seed)).generate_state(3, np.uint64)


@inlined
def open_stream(stream: UInt[np.ndarray, " 4"], key: UInt[np.ndarray, " 3"], number: int) -> None:
    """Start the stream with this number. NumPy's generators cannot be reseeded inside a kernel."""
    stream[0] = key[0] + np.uint64(number) * np.uint64(0x9E3779B97F4A7C15)
    stream[1], stream[2], stream[3] = key[1], key[2], np.uint64(1)
    for _ in range(12):
        uniform(stream)


@inlined
def uniform(stream: UInt[np.ndarray, " 4"]) -> float:
    """A number strictly between 0 and 1, from the SFC64 generator."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    word = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + word
    stream[3] = counter + np.uint64(1)
    return float(np.int64(word >> np.uint64(11)) | 1) * 2.0**-53
