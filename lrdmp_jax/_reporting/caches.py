"""Where compiled code is kept between runs."""

import os
import sys
from pathlib import Path

SWITCHED_OFF = ("0", "off", "no", "false")


def cache_folder(name: str) -> Path | None:
    """A folder of the package's cache, or None if `LRDMP_CACHE` switches that off."""
    chosen = os.environ.get("LRDMP_CACHE", "")
    if chosen.lower() in SWITCHED_OFF:
        return None
    if chosen and chosen.lower() not in ("1", "on", "yes", "true"):
        return Path(chosen).expanduser() / name
    usual = {"win32": os.environ.get("LOCALAPPDATA"), "darwin": "~/Library/Caches"}.get(sys.platform)
    return Path(os.environ.get("XDG_CACHE_HOME") or usual or "~/.cache").expanduser() / "lrdmp-jax" / name


def private_cache_folder(name: str) -> Path | None:
    """The same folder, made if need be. It holds machine code, so None if others can write to it."""
    try:
        folder = cache_folder(name)
        if folder is None:
            return None
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        stat = folder.stat()
    except (OSError, RuntimeError):  # RuntimeError: the user has no home folder.
        return None
    is_shared = sys.platform != "win32" and (stat.st_uid != os.getuid() or stat.st_mode & 0o022)
    return None if is_shared else folder
