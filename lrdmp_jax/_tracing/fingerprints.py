"""Names for compiled programs, which change whenever anything that decides their machine code does."""

import functools
import hashlib
import io
import os
import pickle
import platform
import sys
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

_PACKAGE = Path(__file__).parents[1]
_LIBRARIES = (
    "jax",
    "jaxlib",
    "diffrax",
    "equinox",
    "optimistix",
    "lineax",
    "optax",
    "jraph",
    "numpy",
    "llvmlite",
)


def fingerprint(*parts: Any) -> str:
    """A hash of the parts, the libraries and the machine. A user's own code raises PicklingError."""
    written = io.BytesIO()
    pickler = _KnownCodeOnly(written)
    # Otherwise equal values would be written differently when two of them are the same object.
    pickler.fast = True
    pickler.dump((_installation(), *parts))
    return hashlib.sha256(written.getvalue()).hexdigest()


class _KnownCodeOnly(pickle.Pickler):
    """Refuses a user's rate function or method. It is pickled by name, so an edit would go unnoticed."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            package = (value.__module__ or "").partition(".")[0]
            if package not in (_PACKAGE.name, *_LIBRARIES, "builtins", "collections", "copyreg"):
                raise pickle.PicklingError(f"{value!r} may change without a trace in the fingerprint.")
        return NotImplemented


@functools.cache
def own_source() -> bytes:
    """A hash of this package's code. Its version would miss the edits to a checkout."""
    source = hashlib.sha256()
    for file in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.ll")]):
        source.update(file.read_bytes())
    return source.digest()


@functools.cache
def _installation() -> tuple[Any, ...]:
    # A library's first file is written anew whenever it is installed. Asking for versions is much slower.
    origins = [spec.origin for name in _LIBRARIES if (spec := find_spec(name)) and spec.origin]
    libraries = [(origin, os.stat(origin).st_mtime_ns) for origin in origins]
    # A cache may be shared between machines, whose processors know different instructions.
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return jax.__version__, libraries, sys.version, platform.machine(), features, n_cores
