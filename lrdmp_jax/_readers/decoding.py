"""Bring text in any encoding, with any line ends, to UTF-8 with line feeds."""

import codecs
import re

from lrdmp_jax._readers.options import Job, option

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BINARY_FILES = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file: save it as xlsx or CSV",
    b"\x93NUMPY": "a NumPy file: pass the array that numpy.load gives",
    b"PAR1\x15": "a Parquet file: pass the frame that pandas.read_parquet gives",
    b"%PDF-": "a PDF file: export the network as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard: unpack it first",
    b"7z\xbc\xaf": "a 7-Zip archive: unpack it first",
    b"Rar!\x1a": "a RAR archive: unpack it first",
}
_DECLARED = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']([\w.-]+)")
_CONTROL = re.compile(rb"[\x01-\x08\x0e-\x19]")
_COMMENT = re.compile(rb"^[#%].*", re.M)
_STRAY = re.compile("[\udc80-\udcff]")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_PROBE = 4096


def decode(data: bytes, job: Job) -> bytes:
    """Return the text as UTF-8, or refuse a file that is not text."""
    for magic, description in _BINARY_FILES.items():
        if data.startswith(magic):
            raise ValueError(f"This is {description}.")
    encoding = job.encoding or _marked_encoding(data)
    if encoding is not None:
        data = _recode(data, encoding)
    if len(_CONTROL.findall(data, 0, _PROBE)) > min(len(data), _PROBE) / 100:
        raise ValueError("This is a binary file in no known format: export the network as CSV or GraphML.")
    if b"\r" in data:
        data = re.sub(rb"\r+\n", b"\n", data) if b"\r\r\n" in data[:_PROBE] else data
        # Deleting a byte is much faster than replacing a pair, and is right if every return is in a pair.
        paired = data.count(b"\r") == data.count(b"\r\n")
        data = data.translate(None, b"\r") if paired else data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if not data.isascii():
        # Files that were joined end to end carry a mark in the middle as well.
        data = data.replace(codecs.BOM_UTF8, b"")
        try:
            data.decode()
        except UnicodeDecodeError as error:
            data = _guess_code_page(data, data.count(b"\n", 0, error.start), job)
    # Fixed-width exports pad with NUL, and DOS ends a file with Ctrl-Z.
    return data.replace(b"\0", b"").removesuffix(b"\x1a")


def _marked_encoding(data: bytes) -> str | None:
    """The encoding, other than UTF-8, that the file itself shows."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[0:_PROBE:2], data[1:_PROBE:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if high.count(0) > len(high) / 5 and low.count(0) < len(low) / 20:
            return encoding
    declared = _DECLARED.match(data)
    if declared is None or declared[1].lower().startswith(b"utf"):
        return None
    return declared[1].decode()


def _recode(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        problem = f"The file declares the unknown encoding {encoding!r}"
    except UnicodeError as error:
        line = data[: getattr(error, "start", 0)].decode(encoding, "replace").count("\n") + 1
        problem = f"Line {line} is not valid {encoding}"
    raise ValueError(f"{problem}: give the right one, as in {option('encoding', 'cp1252')}.")


def _guess_code_page(data: bytes, line: int, job: Job) -> bytes:
    """Western text has its accents one or two at a time; other scripts fill whole words with them."""
    escaped = data.decode("utf-8", "surrogateescape")
    words = re.findall(rb"[\x80-\xff]{3,}", _COMMENT.sub(b"", data[: 2**20]))
    if not any(_STRAY.search(word.decode("utf-8", "surrogateescape")) for word in words):
        # Only the bytes that are not UTF-8 are translated, since joined files may mix the two.
        name, text = "Windows-1252", escaped.translate(_CP1252)
    elif all(re.fullmatch(rb"[\xc0-\xff\xa8][\xe0-\xff\xb8]+|[\xc0-\xdf]+", word) for word in words):
        name, text = "Windows-1251", data.decode("cp1251", "replace")
    else:
        raise ValueError(
            f"Line {line + 1} is not UTF-8, and its code page cannot be told: save the file as UTF-8, "
            f"or give its encoding, as in {option('encoding', 'cp932')}."
        )
    example = text.split("\n", line + 1)[line]
    job.doubts.append(
        f"Line {line + 1} is not UTF-8, and was read as {name}: {example[:60]!r}. "
        f"If that looks wrong, give the encoding, as in {option('encoding', 'cp1250')}."
    )
    return text.encode()
