"""A folder of bounded size, whose files several processes can share, and which notices damage."""

import hashlib
import os
import tempfile
from pathlib import Path

_MOST_BYTES = 128 * 2**20


def read(path: Path) -> bytes | None:
    """What was written there, unless it is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:32], stored[32:]
    return content if checksum == _checksum(path, content) else None


def write(path: Path, content: bytes) -> None:
    """Store the content, and remove the files that were used longest ago if the folder is full."""
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renaming is atomic, so another process never reads half a file.
    with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
        file.write(_checksum(path, content) + content)
    os.replace(file.name, path)
    entries = [(entry.stat(), entry) for entry in path.parent.iterdir()]
    total = 0
    for stat, entry in sorted(entries, key=lambda pair: -max(pair[0].st_atime, pair[0].st_mtime)):
        total += stat.st_size
        if total > _MOST_BYTES:
            entry.unlink(missing_ok=True)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()
