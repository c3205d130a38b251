"""Set JAX up for the command line: float64, and a cache of compiled programs that cannot get in the way."""

import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

_MOST_CACHE_BYTES = 256 * 2**20
_CACHE_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w<>.-]+)'")


def cache_folder() -> Path | None:
    """Where compiled programs are kept, or None if `LRDMP_CACHE` switches that off."""
    chosen = os.environ.get("LRDMP_CACHE", "")
    if chosen.lower() in ("0", "off", "no", "false"):
        return None
    if chosen and chosen.lower() not in ("1", "on", "yes", "true"):
        return Path(chosen).expanduser() / "programs"
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    return Path(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache").expanduser() / "lrdmp-jax/programs"


@contextlib.contextmanager
def jax_ready(caught: list[warnings.WarningMessage]) -> Iterator[None]:
    """Run a command in float64, with the cache. JAX's complaints about it are taken out of `caught`."""
    import jax

    jax.config.update("jax_enable_x64", True)
    folder = None if jax.config.values["jax_compilation_cache_dir"] else _private_cache_folder()
    if folder is not None:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    try:
        yield
    finally:
        troubles = {warning: _CACHE_TROUBLE.match(str(warning.message)) for warning in caught}
        caught[:] = [warning for warning, trouble in troubles.items() if trouble is None]
        if folder is not None:
            with contextlib.suppress(OSError):
                # JAX never overwrites an entry, so a damaged one would be compiled anew for ever.
                for program in {trouble[2] for trouble in troubles.values() if trouble}:
                    for entry in folder.glob(f"{program}-*-cache"):
                        entry.unlink(missing_ok=True)
                prune(folder, _MOST_CACHE_BYTES)


def prune(folder: Path, most_bytes: int) -> None:
    """Remove the entries that were used longest ago, until the rest fit."""
    entries = [(entry, entry.stat()) for entry in folder.glob("*-cache")]
    total = 0
    for entry, stat in sorted(entries, key=lambda item: -max(item[1].st_atime, item[1].st_mtime)):
        total += stat.st_size
        if total > most_bytes:
            entry.unlink(missing_ok=True)


def _private_cache_folder() -> Path | None:
    """The cache holds machine code, so a folder to which others can write is not used."""
    try:
        folder = cache_folder()
        if folder is None:
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stat = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    is_shared = sys.platform != "win32" and (stat.st_uid != os.getuid() or stat.st_mode & 0o022)
    return None if is_shared else folder
