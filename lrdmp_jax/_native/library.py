"""Compile kernels with LLVM, keep their machine code on disk, and hand them to XLA."""

import contextlib
import ctypes
import functools
import hashlib
import os
import tempfile
import threading
from importlib import resources
from pathlib import Path
from typing import Any

import jax
from llvmlite import binding as llvm

from lrdmp_jax._reporting.caches import private_cache_folder
from lrdmp_jax._tracing.programs import provide

_MOST_FILES = 2000
_lock = threading.Lock()
_registered: set[str] = set()


def register(source: str) -> str:
    """Make a kernel's `ENTRY` a target of XLA's custom calls, and return the target's name.

    The name is a hash of the source. It is the same in every process, which JAX's own disk cache needs.
    """
    name = "lrdmp_" + hashlib.sha256(source.encode()).hexdigest()[:32]
    with _lock:
        if name not in _registered:
            address = _engine().load(source.replace("@ENTRY", f"@{name}"), name)
            handler = ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)(address)
            jax.ffi.register_ffi_target(name, jax.ffi.pycapsule(handler), platform="cpu")
            provide(name, functools.partial(register, source))
            _registered.add(name)
    return name


class _Engine:
    """Holds the loaded code for the life of the process."""

    def __init__(self) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        processor = {"cpu": llvm.get_host_cpu_name(), "features": llvm.get_host_cpu_features().flatten()}
        target = llvm.Target.from_triple(llvm.get_process_triple())
        self._machine = target.create_target_machine(**processor, opt=2, jit=True)
        self._description = f"{llvm.llvm_version_info} {target.triple} {processor}"
        self._linker = llvm.create_mcjit_compiler(llvm.parse_assembly(""), self._machine)
        # XLA may still be running a loop while Python shuts down, so the code is never unloaded.
        ctypes.pythonapi.Py_IncRef(ctypes.py_object(self))
        self.load(resources.files(__package__).joinpath("handler.ll").read_text("utf-8"), "lrdmp_handle")

    def load(self, source: str, function: str) -> int:
        """The address of a function in the module."""
        self._linker.add_object_file(llvm.ObjectFileRef.from_data(self._machine_code(source)))
        self._linker.finalize_object()
        return self._linker.get_function_address(function)

    def _machine_code(self, source: str) -> bytes:
        # The file's name covers all that its code depends on, so an entry can never be out of date.
        key = hashlib.sha256(f"{self._description}\n{source}".encode()).digest()
        folder = private_cache_folder("native")
        if folder and (code := _read(folder, key)):
            return code
        module: Any = llvm.parse_assembly(source, llvm.create_context())
        module.verify()
        code = self._machine.emit_object(module)
        if folder:
            with contextlib.suppress(OSError):
                _write(folder, key, code)
        return code


_engine = functools.cache(_Engine)


def _read(folder: Path, key: bytes) -> bytes | None:
    """An entry's code, unless the entry is missing or damaged."""
    try:
        content = (folder / f"{key.hex()}.code").read_bytes()
    except OSError:
        return None
    checksum, code = content[:32], content[32:]
    return code if hashlib.sha256(key + code).digest() == checksum else None


def _write(folder: Path, key: bytes, code: bytes) -> None:
    # Renaming is atomic, so another process never reads half an entry.
    with tempfile.NamedTemporaryFile(dir=folder, suffix=".code", delete=False) as file:
        file.write(hashlib.sha256(key + code).digest() + code)
    os.replace(file.name, folder / f"{key.hex()}.code")
    if len(entries := list(folder.glob("*.code"))) > _MOST_FILES:
        for entry in sorted(entries, key=lambda entry: entry.stat().st_mtime)[: _MOST_FILES // 2]:
            entry.unlink(missing_ok=True)
