"""`jax.jit` for entry points, whose programs a later process can run without tracing them.

JAX's disk cache finds a program by its lowered text, so a new process must still import diffrax and trace,
which takes far longer than a small solve. Where the user has set that cache, a program is therefore also
kept under a name that is known before tracing: a hash of its arguments' types and of all the code behind it.
"""

import contextlib
import functools
import os
import pickle
import re
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from lrdmp_jax._tracing import program_files
from lrdmp_jax._tracing.arrays import is_staged, is_traced
from lrdmp_jax._tracing.fingerprints import fingerprint, own_source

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


class _Program(NamedTuple):
    """Machine code from the arguments' leaves to the result's, and the result's structure."""

    run: Any
    structure: Any


def provide(target: str, load: Callable[[], Any]) -> None:
    """Say how a later process can register one of our custom calls. `load` must be fit to pickle."""
    _loaders[target] = load


def quick_compilation() -> dict[str, Any]:
    """XLA options that about halve a CPU's time to compile, and cost our programs no speed.

    Only the outermost `jit` may have options, so they cannot help under a user's own transformations.
    """
    options: dict[str, Any] = {"xla_backend_optimization_level": 1}
    # Later versions have lost the older code generator, and refuse the option.
    if jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = False
    return {name: value for name, value in options.items() if name not in os.environ.get("XLA_FLAGS", "")}


def program(*static: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Like `jax.jit(function, static_argnames=static)`. Pass the static arguments by keyword."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        jitted = jax.jit(function, static_argnames=static)
        quick = jax.jit(function, static_argnames=static, compiler_options=quick_compilation())
        name = f"{function.__module__}.{function.__qualname__}"

        @functools.lru_cache(maxsize=256)
        def kept(folder: Path, structure: Any, types: Any, choices: Any, settings: Any) -> _Program | None:
            try:
                entry = folder / fingerprint(own_source(), name, structure, types, choices, settings)
            except (pickle.PicklingError, AttributeError, TypeError):
                return None

            def of_leaves(leaves: Any) -> Any:
                arguments, keywords = structure.unflatten(leaves)
                return jitted(*arguments, **keywords, **dict(choices))

            return _loaded(entry) or _made(of_leaves, types, settings, entry)

        @functools.wraps(function)
        def call(*arguments: Any, **keywords: Any) -> Any:
            choices = tuple((key, keywords.pop(key)) for key in static if key in keywords)
            leaves, structure = jax.tree.flatten((arguments, keywords))
            if not _runs_plainly(leaves):
                return jitted(*arguments, **keywords, **dict(choices))
            if len(choices) == len(static) and (folder := _folder()):
                types = tuple((kind.shape, kind.dtype, kind.weak_type) for kind in map(jax.typeof, leaves))
                settings = (
                    *(getattr(jax.config, key) for key in _SETTINGS),
                    *map(os.environ.get, _VARIABLES),
                )
                if (found := kept(folder, structure, types, choices, settings)) is not None:
                    return found.structure.unflatten(found.run(*leaves))
            return quick(*arguments, **keywords, **dict(choices))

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


def _loaded(entry: Path) -> _Program | None:
    """An entry names the file of its machine code, and holds an example of the result."""
    try:
        code, loaders, example = pickle.loads(program_files.read(entry) or b"")
        for load in loaders:
            load()
    except Exception:  # Whatever is wrong with an entry, tracing again puts it right.
        return None
    run = _machine_code(entry.with_name(code))
    return None if run is None else _Program(run, jax.tree.structure(example))


def _machine_code(path: Path) -> Any:
    try:
        code, given, returned = pickle.loads(program_files.read(path) or b"")
        return deserialize_and_load(code, given, returned, execution_devices=jax.local_devices()[:1])
    except Exception:  # Likewise, compiling again does.
        return None


def _made(function: Callable[..., Any], types: Any, settings: Any, entry: Path) -> _Program | None:
    """Trace a function of arrays and keep it, unless it calls something that a later process would lack."""
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, structure = jax.tree.flatten(function(leaves))
        structures.append(structure)
        return outputs

    # XLA writes out broken code for a program that it has read from JAX's cache. A new name is never there.
    flat.__name__ = f"lrdmp_{uuid.uuid4().hex}"
    shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]
    lowered = jax.jit(flat, compiler_options=quick_compilation()).lower(*shapes)
    text = lowered.as_text().replace(flat.__name__, "")
    targets = set(re.findall(r"custom_call @([\w.]+)", text))
    if targets - _loaders.keys():
        return None
    # Machine code is named by its text, so it outlives the changes to our source that do not touch it.
    code = entry.with_name(fingerprint(text, types, settings, quick_compilation()))
    found = _machine_code(code)
    made = _Program(lowered.compile() if found is None else found, structures[0])
    with contextlib.suppress(OSError, ValueError, RuntimeError, pickle.PicklingError):
        if found is None:
            program_files.write(code, pickle.dumps(serialize(made.run)))
        # The structure of an Equinox module does not survive pickling, but an example of it does.
        example = made.structure.unflatten(range(made.structure.num_leaves))
        program_files.write(entry, pickle.dumps((code.name, [_loaders[name] for name in targets], example)))
    return made
