"""How the process starts and ends: exit codes, errors in one line, Ctrl-C and closed pipes."""

import atexit
import contextlib
import gc
import io
import os
import sys
import threading
from collections.abc import Sequence
from typing import NoReturn

from lrdmp_jax._cli import files, terminal

FAILED, INTERRUPTED, PIPE_CLOSED = 1, 130, 141


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # equinox's run-time checks call back into Python, and JAX caches no such program. Failures still
    # surface, as the package checks each result's status on the host.
    os.environ.setdefault("EQX_ON_ERROR", "nan")
    # Imports and tracing make many lasting objects. Searching them for garbage, now or on the way out, is a
    # good part of a short command's time.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    words = sys.argv[1:] if arguments is None else arguments
    codes: list[int] = []
    # Python handles Ctrl-C only on the main thread, and only between its own instructions. If that thread
    # ran the command, Ctrl-C would be ignored for as long as XLA compiles or runs.
    worker = threading.Thread(target=lambda: codes.append(run(words)), daemon=True)
    try:
        worker.start()
        while worker.is_alive():
            worker.join(0.1)
    except KeyboardInterrupt:
        _stop_at_once()
    if codes == [PIPE_CLOSED]:
        # Python flushes the output once more as it exits, and would print an error about the closed pipe.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    sys.exit(codes[0] if codes else FAILED)


def run(arguments: Sequence[str]) -> int:
    """Run a command in this process, and return its exit code."""
    from lrdmp_jax._cli.app import application

    try:
        code = application(arguments)(list(arguments) or ["--help"], prog_name="lrdmp", standalone_mode=False)
        sys.stdout.flush()
        return code or 0
    except BrokenPipeError:
        return PIPE_CLOSED
    except SystemExit as stop:  # typer and rich both exit by themselves when a pipe closes.
        return PIPE_CLOSED if isinstance(stop.__context__, BrokenPipeError) else int(stop.code or 0)
    except Exception as error:
        if os.environ.get("LRDMP_TRACEBACK"):
            raise
        terminal.tell(f"Error: {_describe(error)}")
        return getattr(error, "exit_code", FAILED)


def _describe(error: Exception) -> str:
    from lrdmp_jax._reporting.errors import ConvergenceError

    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "lrdmp")
        message = error.format_message().rstrip()
        return f"{message}{'' if message.endswith(('.', '?', '?)')) else '.'} See '{command} --help'."
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    if isinstance(error, ValueError | OSError | ConvergenceError):
        return str(error)
    if isinstance(error, MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return "The machine ran out of memory: choose a lighter --method, or ask for less output."
    return f"Unexpected {type(error).__name__}: {error!s:.300} (set LRDMP_TRACEBACK=1 to see where)"


def _stop_at_once() -> NoReturn:
    """An orderly exit would wait for the threads that are still computing."""
    sys.stderr = sys.__stderr__  # A progress bar wraps the stream, and would redraw itself.
    with contextlib.suppress(OSError, KeyboardInterrupt):
        files.discard_unfinished()
        terminal.restore()
        terminal.tell("Interrupted.")
    os._exit(INTERRUPTED)
