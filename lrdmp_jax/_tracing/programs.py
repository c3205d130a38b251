"""`jax.jit` for entry points, whose programs a later process can run without tracing them.

JAX's disk cache finds a program by its lowered text, so a new process must still import diffrax and trace,
which takes far longer than a small solve. Where the user has set that cache, a program is therefore also
kept under a name that is known before tracing: a hash of its arguments' types and of all the code behind it.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import sys
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from types import FunctionType
from typing import Any

import jax
import numpy as np

from lrdmp_jax._tracing import program_files
from lrdmp_jax._tracing.arrays import is_staged, is_traced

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
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_threefry_partitionable",
)
# Under these, JAX must see the call itself.
_OVERRIDES = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_default_device")
_VARIABLES = ("XLA_FLAGS", "LRDMP_NATIVE", "EQX_ON_ERROR")

_loaders: dict[str, Callable[[], Any]] = {}


def provide(target: str, load: Callable[[], Any]) -> None:
    """Say how a later process can register one of our custom calls. `load` must be fit to pickle."""
    _loaders[target] = load


def program(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like `jax.jit(function, static_argnames=static)`. Pass the static arguments by keyword."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnames=static)
        name = f"{function.__module__}.{function.__qualname__}"

        @functools.lru_cache(maxsize=256)
        def kept(folder: Path, structure: Any, types: Any, choices: Any, settings: Any) -> Any:
            try:
                path = folder / _fingerprint(name, structure, types, choices, settings)
            except (pickle.PicklingError, AttributeError, TypeError):
                return None
            if (found := _loaded(path)) is not None:
                return found
            shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]
            arguments, keywords = structure.unflatten(shapes)
            return _compiled(jitted.lower(*arguments, **keywords, **dict(choices)), path)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            choices = tuple((key, keywords.pop(key)) for key in static if key in keywords)
            leaves, structure = jax.tree.flatten((arguments, keywords))
            if len(choices) == len(static) and (folder := _folder()) and _runs_plainly(leaves):
                types = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(jax.typeof, leaves))
                settings = (
                    *(getattr(jax.config, key) for key in _SETTINGS),
                    *map(os.environ.get, _VARIABLES),
                )
                if (compiled := kept(folder, structure, types, choices, settings)) is not None:
                    return compiled(*arguments, **keywords)
            return jitted(*arguments, **keywords, **dict(choices))

        return call

    return decorate


def _folder() -> Path | None:
    """Our part of JAX's cache, if the user has set one on a local disk."""
    values = jax.config.values
    folder = str(values["jax_compilation_cache_dir"] or "")
    usable = folder and "://" not in folder and values["jax_enable_compilation_cache"]
    return Path(folder, "lrdmp-jax") if usable and not any(values[key] for key in _OVERRIDES) else None


def _runs_plainly(leaves: list[Any]) -> bool:
    """Whether the call runs now, on the first CPU device, as the program that was kept will."""
    if is_traced(leaves) or is_staged() or not jax.sharding.get_abstract_mesh().empty:
        return False
    first = {jax.local_devices()[0]}
    on_first = all(leaf.devices() == first for leaf in leaves if isinstance(leaf, jax.Array))
    return on_first and jax.default_backend() == "cpu" and jax.process_count() == 1


def _compiled(lowered: Any, path: Path) -> Any:
    """Compile a program, and keep it unless it calls something that a later process would lack."""
    from jax.experimental.serialize_executable import serialize

    targets = set(re.findall(r"custom_call @([\w.]+)", lowered.as_text()))
    if targets - _loaders.keys():
        return None
    compiled = lowered.compile()
    with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
        program_files.write(
            path, pickle.dumps(([_loaders[target] for target in targets], serialize(compiled)))
        )
    return compiled


def _loaded(path: Path) -> Any:
    from jax.experimental.serialize_executable import deserialize_and_load

    if (content := program_files.read(path)) is None:
        return None
    try:
        loaders, parts = pickle.loads(content)
        for load in loaders:
            load()
        return deserialize_and_load(*parts, execution_devices=jax.local_devices()[:1])
    except Exception:  # Whatever is wrong with an entry, compiling again puts it right.
        return None


def _fingerprint(*parts: Any) -> str:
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
def _installation() -> tuple[Any, ...]:
    """All that decides a program's machine code, but for the call itself."""
    source = hashlib.sha256()
    for file in sorted([*_PACKAGE.rglob("*.py"), *_PACKAGE.rglob("*.ll")]):
        source.update(file.read_bytes())
    # A library's first file is written anew whenever it is installed. Asking for versions is much slower.
    origins = [spec.origin for name in _LIBRARIES if (spec := find_spec(name)) and spec.origin]
    libraries = [(origin, os.stat(origin).st_mtime_ns) for origin in origins]
    # A cache may be shared between machines, whose processors know different instructions.
    features = np._core._multiarray_umath.__cpu_features__  # type: ignore[attr-defined]
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return source.digest(), jax.__version__, libraries, sys.version, platform.machine(), features, n_cores
