"""Run a benchmark's job in a new Python process, with the caches of our choosing."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any


def with_caches(folder: Path | str, jax_cache: bool = True) -> dict[str, str]:
    """An environment that keeps all compiled code under `folder`. It is cold if the folder is empty."""
    # An installed package has bytecode, as diffrax does, so a checkout must be allowed to write it.
    unwanted = (
        "PYTHONDONTWRITEBYTECODE",
        "JAX_COMPILATION_CACHE_DIR",
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS",
    )
    environment = {name: value for name, value in os.environ.items() if name not in unwanted}
    environment |= {"LRDMP_CACHE": str(folder), "NUMBA_CACHE_DIR": str(Path(folder, "numba"))}
    environment |= {"JAX_ENABLE_X64": "1", "PYTHONWARNINGS": "ignore"}
    return environment | ({"JAX_COMPILATION_CACHE_DIR": str(Path(folder, "jax"))} if jax_cache else {})


def process(arguments: list[str], environment: Mapping[str, str]) -> tuple[str, dict[str, float]]:
    """What a Python process prints, and its wall and CPU time. Windows reports no CPU time."""
    before, began = os.times(), time.perf_counter()
    printed = subprocess.check_output([sys.executable, *arguments], env=environment, text=True)
    seconds, after = time.perf_counter() - began, os.times()
    spent = after.children_user + after.children_system - before.children_user - before.children_system
    return printed, {"seconds": seconds, "cpu_seconds": spent}


def job(function: Callable[..., Any], environment: Mapping[str, str], *arguments: Any) -> dict[str, Any]:
    """The figures that a script's function returns in a new process, and that whole process's times."""
    script = Path(function.__code__.co_filename).resolve()
    call = f"__import__({script.stem!r}).{function.__name__}(*{arguments!r})"
    code = f"import json, sys; sys.path.insert(0, {str(script.parent)!r}); print(json.dumps({call}))"
    printed, whole = process(["-c", code], environment)
    return json.loads(printed.splitlines()[-1]) | {"process": whole}


def clocked(action: Callable[[], Any]) -> dict[str, float]:
    """The wall and CPU time of an action, which must wait for its result."""
    began, spent = time.perf_counter(), time.process_time()
    action()
    return {"seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - spent}


def show(name: str, times: Mapping[str, float]) -> None:
    print(f"{name:62}{times['seconds']:8.3f} s ({times['cpu_seconds']:.3f} s of CPU)", flush=True)
