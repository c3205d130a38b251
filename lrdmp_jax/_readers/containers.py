"""Get the bytes of a network out of files and archives, in memory and within a limit."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Collection
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from lrdmp_jax._network.builtin import BUILTIN_NAMES
from lrdmp_jax._network.threads import side_by_side
from lrdmp_jax._readers.options import Job
from lrdmp_jax._reporting.errors import suggestion

_DEEPEST_NESTING = 4
_BLOCK = 2**22
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./])")
_PAPERWORK = re.compile(r"readme|licen[cs]e|citation|meta\.|ent\.|.*\.(md|pdf|html?|png|jpe?g|bib)$", re.I)
_NETWORK_NAMES = (
    re.compile(r"out\.", re.I),
    re.compile(r".*\.(gml|graphml|gexf|net|paj|mtx|sif|dl|edges|edgelist|adjlist)(\.gz)?$", re.I),
    re.compile(r".*(edge|link)", re.I),
)
_EDGE_WORD = re.compile(r"(edge|link)s?(_?list)?", re.I)
_NODE_WORD = re.compile(r"(nodes?|vertices|vertex)(_?list)?", re.I)


class Content(NamedTuple):
    """An unpacked file, and the table of nodes that lay beside it in an archive."""

    name: str
    data: bytes
    nodes: "Content | None" = None


def load(source: Any, job: Job) -> Content:
    """Read a path, a path that goes on into an archive, or an open file, and unpack it."""
    if hasattr(source, "read"):
        data = _read(source, job)
        return _unpack(Content(str(getattr(source, "name", "")), data), None, job)
    path, member = _locate(os.path.expanduser(os.fsdecode(source)))
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        job.check_bytes(size)
        data = _read_large(path, size) if size > _BLOCK else _read(file, job)
    return _unpack(Content(os.path.basename(path), data), member, job)


def is_workbook(data: bytes) -> bool:
    """Whether these bytes are an xlsx file, which is a zip archive too."""
    return (
        data.startswith(b"PK")
        and b"xl/workbook." in data
        and b"[Content_Types].xml" in data
        and ("[Content_Types].xml" in zipfile.ZipFile(io.BytesIO(data)).namelist())
    )


def _locate(path: str) -> tuple[str, str | None]:
    """Split `archive.zip/member.csv` into the file and the member."""
    if os.path.exists(path):
        return path, None
    archive = path
    while archive != os.path.dirname(archive):
        archive = os.path.dirname(archive)
        if os.path.isfile(archive):
            return archive, os.path.relpath(path, archive).replace(os.sep, "/")
    hint = ""
    if "://" in path:
        hint = " (addresses are not fetched: download the file first)"
    elif re.fullmatch(r"[\w-]+", path):
        hint = f" or built-in network ({', '.join(BUILTIN_NAMES)})"
    raise FileNotFoundError(errno.ENOENT, f"No such file{hint}", path)


def _read(stream: Any, job: Job) -> bytes:
    """Read to the end, counting: the size that a compressed file declares may be false."""
    blocks, size = [], 0
    while block := stream.read(int(min(_BLOCK, job.max_bytes + 1))):
        blocks.append(block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block)
        size += len(blocks[-1])
        job.check_bytes(size)
    return b"".join(blocks)


def _read_large(path: str, size: int) -> bytes:
    """Fill one buffer from several threads: touching fresh memory is most of the cost of reading."""
    buffer = io.BytesIO(bytes(size))

    def fill(start: int) -> None:
        with open(path, "rb") as file, view[start : start + _BLOCK] as part:
            file.seek(start)
            if file.readinto(part) < len(part):
                raise OSError(errno.EIO, "The file changed while it was being read", path)

    with buffer.getbuffer() as view:
        side_by_side(fill, range(0, size, _BLOCK))
    return buffer.getvalue()


def _unpack(content: Content, member: str | None, job: Job, depth: int = 0) -> Content:
    if depth > _DEEPEST_NESTING:
        raise ValueError(f"The file is packed more than {_DEEPEST_NESTING} layers deep: unpack it first.")
    name, data, _ = content
    module = next((module for magic, module in _COMPRESSIONS.items() if re.match(magic, data)), None)
    try:
        if module is not None:
            name, data = re.sub(r"(?i)\.(gz|bz2|xz)$", "", name), _read(module.open(io.BytesIO(data)), job)
            return _unpack(Content(name, data), member, job, depth + 1)
        if data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(data):
            archive = zipfile.ZipFile(io.BytesIO(data))
            files = [info.filename for info in archive.infolist() if not info.is_dir()]
            return _from_archive(files, archive.open, member, job, depth)
        if data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
            with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tar:
                files = [info.name for info in tar if info.isfile()]
                return _from_archive(files, tar.extractfile, member, job, depth)
    except DAMAGE as error:
        reason = "it needs a password" if "password" in str(error) else str(error).partition("\n")[0]
        raise ValueError(
            f"The file cannot be unpacked ({reason}): if it is damaged or cut short, get it again."
        ) from None
    if member is not None:
        raise ValueError(f"{name!r} is not an archive, so it has no member {member!r}.")
    return content


def _from_archive(
    files: list[str], opener: Callable[[str], Any], member: str | None, job: Job, depth: int
) -> Content:
    """Take out the network, and a `nodes.csv` that lies beside an `edges.csv`."""
    if "mimetype" in files and "content.xml" in files:
        raise ValueError("This is an OpenDocument file: save it as xlsx or CSV.")
    base = {name: PurePosixPath(name).name for name in files if not _HIDDEN.search(name)}
    candidates = {name: base[name] for name in base if not _PAPERWORK.match(base[name])}
    chosen = _likeliest(candidates) if member is None else _named(base, member)
    pattern = _EDGE_WORD.sub("*", chosen)
    nodes = [name for name in candidates if name != chosen and _NODE_WORD.sub("*", name) == pattern][:1]
    others = ", ".join([repr(name) for name in candidates if name not in (chosen, *nodes)][:6])
    if others and member is None:
        job.doubts.append(f"Read {chosen!r} from the archive, and not {others}.")
    else:
        job.notes.append(f"Read {chosen!r} from the archive.")
    content, *beside = (
        _unpack(Content(name, _read(opener(name), job)), None, job, depth + 1) for name in (chosen, *nodes)
    )
    return content._replace(nodes=beside[0]) if beside else content


def _named(names: Collection[str], member: str) -> str:
    found = [member] if member in names else [name for name in names if name.endswith(f"/{member}")]
    if len(found) != 1:
        raise ValueError(f"The archive has no single member {member!r}.{suggestion(member, names)}")
    return found[0]


def _likeliest(base_names: dict[str, str]) -> str:
    if not base_names:
        raise ValueError("The archive holds no file that could be a network.")
    matches = ([name for name, base in base_names.items() if sign.match(base)] for sign in _NETWORK_NAMES)
    found = next(filter(None, matches), list(base_names))
    # SuiteSparse keeps name_coord.mtx and the like beside name.mtx.
    stem = min(found, key=len).removesuffix(".mtx")
    found = [name for name in found if not (name.endswith(".mtx") and name.startswith(f"{stem}_"))]
    if len(found) > 1:
        raise ValueError(
            f"The archive holds several files ({', '.join(map(repr, found[:6]))}): "
            f"name one after the archive's path, as in {'ARCHIVE/' + found[0]!r}."
        )
    return found[0]
