"""How much memory is free, and the refusal of a request that needs more."""

import contextlib
import ctypes
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

from lrdmp_jax._reporting.errors import MemoryLimitError

_GIB = 2**30
# Where the system does not say what is free, an unchecked request could freeze the machine.
_ASSUMED_BYTES = 4 * _GIB
# A request this small is not worth the system calls, which would otherwise slow every small solve.
_ALWAYS_FITS = _GIB // 4
_PROC, _GROUPS = Path("/proc"), Path("/sys/fs/cgroup")


def available_memory() -> int:
    """The bytes that this process can still allocate without swapping, or 4 GiB if they cannot be read."""
    own = _sizes(_PROC / "self/status")
    free = _sizes(_PROC / "meminfo").get("MemAvailable") or _installed_memory() or _ASSUMED_BYTES
    in_groups = [limit - own.get("VmRSS", 0) for limit in _group_limits()]
    return max(0, min([free, *in_groups, *_left_under_ulimit(own)]))


def _sizes(file: Path) -> dict[str, int]:
    """The lines such as "MemAvailable: 1024 kB" in one of Linux's reports, as bytes by name."""
    try:
        report = file.read_text(errors="replace")
    except OSError:
        return {}
    return {name: 1024 * int(size) for name, size in re.findall(r"(\w+):\s+(\d+) kB", report)}


def _installed_memory() -> int:
    """What macOS and Windows can tell without a further library, or 0."""
    with contextlib.suppress(AttributeError, OSError, ValueError):
        return max(0, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong(0)
        with contextlib.suppress(AttributeError, OSError):
            ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return 1024 * kilobytes.value
    return 0


def _group_limits() -> Iterator[int]:
    """The limits of this process's control group, and of those above it.

    A container or a cluster's job sees the whole machine's memory, but is killed at one of these limits.
    """
    groups = {Path()}
    with contextlib.suppress(OSError):
        for line in (_PROC / "self/cgroup").read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        for file in (_GROUPS / group / "memory.max", _GROUPS / "memory" / group / "memory.limit_in_bytes"):
            with contextlib.suppress(OSError, ValueError):
                yield int(file.read_text())


def _left_under_ulimit(own: dict[str, int]) -> Iterator[int]:
    with contextlib.suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) > 0:
                yield limit - own.get(used, 0)


def check_fits(n_bytes: float, what: str, remedy: str) -> None:
    """Raise `MemoryLimitError` unless this many bytes are free.

    Args:
        n_bytes: The need. Work it out in Python's numbers, since NumPy's integers overflow silently.
        what: The subject of the message, such as "The output".
        remedy: What to do instead, such as "ask for fewer times".
    """
    if n_bytes > _ALWAYS_FITS and n_bytes > (available := available_memory()):
        needed = f"{n_bytes / _GIB:,.1f}" if n_bytes < 1e21 else "over a trillion"
        raise MemoryLimitError(
            f"{what} needs {needed} GiB of memory, but {available / _GIB:,.1f} GiB is available: "
            f"{remedy.rstrip('.')}."
        )
