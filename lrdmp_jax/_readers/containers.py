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
from pathlib import PurePosixPath
from typing import Any, NamedTuple

from lrdmp_jax._network.builtin import BUILTIN_NAMES
from lrdmp_jax._network.threads import side_by_side
from lrdmp_jax._readers.options import Options
from lrdmp_jax._reporting.errors import suggestion

_DEEPEST_NESTING = 4
_BLOCK = 2**22
_COMPRESSIONS: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY|\x17rE)": bz2, rb"\xfd7zXZ": lzma}
DAMAGE = (EOFError, OSError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)

_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./])")
_PAPERWORK = re.compile(r"readme|licen[cs]e|citation|meta\.|ent\.|.*\.(md|pdf|html?|png|jpe?g|bib)$", re.I)
_NETWORK_NAMES = (
    re.compile(r"out\.", re.I),
    re.compile(r".*\.(gml|graphml|gexf|net|paj|mtx|edges|edgelist|adjlist)(\.gz)?$", re.I),
    re.compile(r".*(edge|link)", re.I),
)


class Content(NamedTuple):
    """An unpacked file. The name only ever breaks ties: formats are told by content."""

    name: str
    data: bytes
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()


def load(source: Any, options: Options) -> Content:
    """Read a path, a path that goes on into an archive, or an open file, and unpack it."""
    if hasattr(source, "read"):
        data = _read(source, options)
        return _unpack(Content(str(getattr(source, "name", "")), data), None, options)
    path, member = _locate(os.path.expanduser(os.fsdecode(source)))
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        options.check_bytes(size)
        data = _read_large(path, size) if size > _BLOCK else _read(file, options)
    return _unpack(Content(os.path.basename(path), data), member, options)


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


def _read(stream: Any, options: Options) -> bytes:
    """Read to the end, counting: the size that a compressed file declares may be false."""
    blocks, size = [], 0
    while block := stream.read(int(min(_BLOCK, options.max_bytes + 1))):
        blocks.append(block.encode("utf-8", "surrogateescape") if isinstance(block, str) else block)
        size += len(blocks[-1])
        options.check_bytes(size)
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


def _unpack(content: Content, member: str | None, options: Options) -> Content:
    for _ in range(_DEEPEST_NESTING + 1):
        data = content.data
        module = next((module for magic, module in _COMPRESSIONS.items() if re.match(magic, data)), None)
        try:
            if module is not None:
                with module.open(io.BytesIO(data)) as stream:
                    name = re.sub(r"(?i)\.(gz|bz2|xz)$", "", content.name)
                    content = content._replace(name=name, data=_read(stream, options))
            elif data.startswith((b"PK\x03\x04", b"PK\x05\x06")) and not is_workbook(data):
                content, member = _from_zip(data, member, options), None
            elif data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:257]:
                content, member = _from_tar(data, member, options), None
            elif member is not None:
                raise ValueError(f"{content.name!r} is not an archive, so it has no member {member!r}.")
            else:
                return content
        except DAMAGE as error:
            reason = "it needs a password" if "password" in str(error) else str(error).partition("\n")[0]
            raise ValueError(
                f"The file cannot be unpacked ({reason}): if it is damaged or cut short, get it again."
            ) from None
    raise ValueError(f"The file is packed more than {_DEEPEST_NESTING} layers deep: unpack it first.")


def _from_zip(data: bytes, member: str | None, options: Options) -> Content:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        files = {info.filename: info for info in archive.infolist() if not info.is_dir()}
        if "mimetype" in files and "content.xml" in files:
            raise ValueError("This is an OpenDocument file: save it as xlsx or CSV.")
        chosen = _choose(list(files), member)
        options.check_bytes(files[chosen.name].file_size)
        with archive.open(files[chosen.name]) as stream:
            return chosen._replace(data=_read(stream, options))


def _from_tar(data: bytes, member: str | None, options: Options) -> Content:
    with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as archive:
        files = {info.name: info for info in archive if info.isfile()}
        chosen = _choose(list(files), member)
        options.check_bytes(files[chosen.name].size)
        return chosen._replace(data=_read(archive.extractfile(files[chosen.name]), options))


def _choose(names: list[str], member: str | None) -> Content:
    """Find the one member that holds the network; its data is left to the caller."""
    names = [name for name in names if not _HIDDEN.search(name)]
    if member is not None:
        found = [name for name in names if name == member] or [n for n in names if n.endswith(f"/{member}")]
        if len(found) != 1:
            raise ValueError(f"The archive has no single member {member!r}.{suggestion(member, names)}")
        return Content(found[0], b"", (f"Read {found[0]!r} from the archive.",))
    base = {name: PurePosixPath(name).name for name in names}
    candidates = [name for name in names if not _PAPERWORK.match(base[name])]
    if not candidates:
        raise ValueError("The archive holds no file that could be a network.")
    matches = ([name for name in candidates if pattern.match(base[name])] for pattern in _NETWORK_NAMES)
    found = next(filter(None, matches), candidates)
    # SuiteSparse keeps name_coord.mtx and the like beside name.mtx.
    stem = min(found, key=len).removesuffix(".mtx")
    found = [name for name in found if not (name.endswith(".mtx") and name.startswith(f"{stem}_"))]
    if len(found) > 1:
        raise ValueError(
            f"The archive holds several files ({', '.join(map(repr, found[:6]))}): "
            f"name one after the archive's path, as in {'ARCHIVE/' + found[0]!r}."
        )
    others = [name for name in candidates if name != found[0]]
    if others:
        doubt = f"Read {found[0]!r} from the archive, and not {', '.join(map(repr, others[:6]))}."
        return Content(found[0], b"", doubts=(doubt,))
    return Content(found[0], b"", (f"Read {found[0]!r} from the archive.",))
