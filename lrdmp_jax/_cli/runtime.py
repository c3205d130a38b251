"""Set JAX up for the command line: float64, and a cache of compiled programs that cannot get in the way."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from lrdmp_jax._reporting.caches import private_cache_folder

_MOST_CACHE_BYTES = 256 * 2**20
_CACHE_TROUBLE = re.compile(r"Error (reading|writing) persistent compilation cache entry for '([\w<>.-]+)'")


@contextlib.contextmanager
def jax_ready(caught: list[warnings.WarningMessage]) -> Iterator[None]:
    """Run a command in float64, with the cache. JAX's complaints about it are taken out of `caught`."""
    import jax

    jax.config.update("jax_enable_x64", True)
    folder = None if jax.config.values["jax_compilation_cache_dir"] else private_cache_folder("programs")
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
                # JAX never overwrites an entry, so a damaged one would cause a compilation on every run.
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
