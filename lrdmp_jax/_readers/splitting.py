"""Split plain text into rows, minding its comments and its quotes."""

import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import chain, islice

from lrdmp_jax._readers.cells import NUMBER, SAMPLE, SPREADSHEET_ERROR, Row, Table, make_row, shorten
from lrdmp_jax._readers.delimiters import QUOTED, find_delimiter, is_aligned
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.options import SPACES
from lrdmp_jax._readers.scanner import scan
from lrdmp_jax._readers.vocabulary import named_pairs

_MARKED = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})(?:[#%]|//|```|[|:+ ]*---[-|:+ ]*(?![^\n]))")
_TOP = 2**16
# Whole lines in quotes, as Excel saves a CSV file that it did not split, and lines that are Python tuples.
_WRAPPERS = (
    re.compile(rb'^"((?:[^",;\t\n]|"")*[,;\t](?:[^"\n]|"")*)"$', re.M),
    re.compile(rb"^ *\(([^()\n]*,[^()\n]*)\),? *$", re.M),
)
_MARKED_LINE = re.compile(rf"\n({_MARKED.pattern}[^\n]*)".encode())
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\{.*\})|(#\s.*|#$)|(\S+)""")
_AFTER_NUMBERS = re.compile(r"^(\s*\d+\s+\d[\d\s.eE+-]*?)\s*#.*")
_NEEDS_SPLIT_WORDS = re.compile(rb"(?<!\S)(?:[{']|#(?!\S))|\d\s*#")
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def split_text(data: bytes, delimiter: str | None) -> Grid:
    """Make a grid of UTF-8 text with line feeds."""
    doubts: list[str] = []
    if hint := re.match(rb'"?sep=([ -~\t])"?[,;]*(?=\n)', data, re.I):
        delimiter, data = delimiter or hint[1].decode(), data[hint.end() :]
    lines = _sample(data)
    if lines and (
        wrapper := next((w for w in _WRAPPERS if all(w.match(line.encode()) for line in lines)), None)
    ):
        data = wrapper.sub(lambda match: match[1].replace(b'""', b'"'), data)
        lines = _sample(data)
    plain = [line for line in lines if not _MARKED.match(line)]
    delimiter = delimiter or find_delimiter(plain or lines, doubts)
    if delimiter == SPACES and not data.isascii():
        data = _WIDE_SPACES.sub(" ", data.decode()).encode()
    if delimiter == SPACES and is_aligned(plain):
        data, delimiter = re.sub(rb"(?<=\S)  +", b"\t", data), "\t"
        plain = [line for line in _sample(data) if not _MARKED.match(line)]
    comments, start, first_line = _leading_comments(data)
    hashtags = not all(NUMBER.match(line.lstrip()) for line in plain[-1:] or [""])
    if (hashtags and start) or _has_marks(data, start):
        data = _without_comments(data, plain, delimiter, doubts)
        start, first_line = 0, 1
    return Grid(
        partial(_rows, data, start, first_line, delimiter),
        partial(_scan_from, data, start, first_line, delimiter),
        spaced=delimiter == SPACES,
        padded=delimiter != SPACES
        and len({QUOTED.sub("", line).count(delimiter) for line in plain if line.count('"') % 2 == 0}) == 1,
        comments=comments,
        doubts=doubts,
    )


def split_words(line: str) -> list[str]:
    """Split at white space, but keep quoted text and `{...}` whole, and drop a comment at the end."""
    if '"' not in line and "#" not in line and "{" not in line and "'" not in line:
        return line.split()
    found = _WORD.findall(_AFTER_NUMBERS.sub(r"\1", line))
    return [quoted.replace('""', '"') + a + b + c for quoted, a, b, comment, c in found if not comment]


def _sample(data: bytes) -> list[str]:
    return list(islice(filter(str.strip, _lines(data)), SAMPLE))


def _has_marks(data: bytes, start: int) -> bool:
    """Whether there may be comments below the top. Fences and rules come with ones near the top."""
    if data.find(b"#", start) >= 0 or data.find(b"%", start) >= 0:
        return True
    return any(mark in data[:_TOP] for mark in (b"//", b"```", b"---"))


def _lines(data: bytes, start: int = 0) -> Iterator[str]:
    stream = io.BytesIO(data)
    stream.seek(start)
    return map(bytes.decode, stream)


def _split(line: str, delimiter: str) -> list[str]:
    cells = split_words(line) if delimiter == SPACES else QUOTED.sub("q", line).split(delimiter)
    return make_row(0, cells).cells


def _leading_comments(data: bytes) -> tuple[list[str], int, int]:
    """Return the comments at the top, and the offset and number of the line after them."""
    comments, start, number = [], 0, 1
    for line in _lines(data):
        if _MARKED.match(line):
            comments.append(line.strip().lstrip("#%/").strip())
        elif line.strip():
            break
        start, number = start + len(line.encode()), number + 1
    return comments, start, number


def _could_be_row(line: str, delimiter: str) -> bool:
    cells = _split(line, delimiter)
    return len(cells) > 1 and (
        bool(re.match(r"\s*[#%]\w", line)) or (cells[0] == "#" and delimiter != SPACES)
    )


def _without_comments(data: bytes, plain: list[str], delimiter: str, doubts: list[str]) -> bytes:
    """Empty the lines that are comments, and keep those that begin with a label such as a hashtag."""
    rows = [cells for line in plain if (cells := _split(line, delimiter))]
    numbered = bool(rows) and all(NUMBER.fullmatch(cells[0]) for cells in rows[len(rows) > 1 :])
    widths = {len(cells) for cells in rows}
    data = b"\n" + data
    top = _leading_comments(data)[1]
    marked = {
        match.start(1): match[1].decode()
        for match in _MARKED_LINE.finditer(data)
        # A line that closes a quoted cell is part of that cell.
        if delimiter == SPACES or not (match[1].count(b'"') % 2 and data.count(b'"', top, match.start()) % 2)
    }
    rowlike = {
        offset: line
        for offset, line in marked.items()
        if not numbered
        and _could_be_row(line, delimiter)
        and (not rows or len(_split(line, delimiter)) in widths)
    }
    seconds = (
        cells[1] for cells in rows + [_split(line, delimiter) for line in rowlike.values()] if cells[1:]
    )
    if any(re.match(r"[#%]\w", cell) for cell in seconds):
        kept = set(rowlike)
    else:
        # Spreadsheets write no comments, least of all below the header.
        kept = {offset for offset in rowlike if offset > top and delimiter != SPACES}
        for offset, line in rowlike.items():
            if offset in kept:
                doubts.append(f"Read lines such as {shorten(line)!r} as rows, not as comments.")
            elif offset > top or not named_pairs(_split(line, delimiter)):
                doubts.append(
                    f"Skipped lines such as {shorten(line)!r} as comments; quote such labels to keep them."
                )
            else:
                continue
            break

    blanked = marked.keys() - kept
    return _MARKED_LINE.sub(lambda match: b"\n" if match.start(1) in blanked else match[0], data)[1:]


def _rows(data: bytes, start: int, first_line: int, delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(_lines(data, start), first_line):
            if (row := make_row(number, split_words(line))).cells:
                yield row
        return
    # The empty row at the end shows up a quote that the last line leaves open.
    lines = chain(_lines(data, start), ["\n", delimiter])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first_line
    unclosed = "opens a quote that is not closed where its cell ends: close or remove it."
    try:
        for cells in reader:
            following = first_line + reader.line_num
            # An unclosed quote swallows the rows below it, delimiters and all.
            if following > number + 1 and any(_holds_rows(cell, delimiter, cells) for cell in cells):
                raise ValueError(f"Line {number} {unclosed}")
            row, number = make_row(number, cells), following
            if row.cells:
                yield row
    except csv.Error:
        raise ValueError(f"Line {number} {unclosed}") from None


def _holds_rows(cell: str, delimiter: str, cells: list[str]) -> bool:
    below = list(filter(None, cell.split("\n")[1:]))
    whole_rows = all(line.count(delimiter) >= len(cells) - 1 for line in below[:-1])
    return bool(below) and whole_rows and bool(re.search(f"{re.escape(delimiter)}(?! )", "\n".join(below)))


def _scan_from(data: bytes, start: int, first_line: int, delimiter: str, line: int) -> Table | None:
    for _ in range(line - first_line):
        start = data.index(b"\n", start) + 1
    first = next(_lines(data, start))
    width = len(first.split()) if delimiter == SPACES else first.count(delimiter) + 1
    table = scan(data, start, line, delimiter, width)
    if table is None or delimiter != SPACES or all(column.dtype.kind == "i" for column in table.columns):
        return table
    has_marks = any(data.find(mark, start) >= 0 for mark in (b"{", b"'", b"#"))
    return None if has_marks and _NEEDS_SPLIT_WORDS.search(data, start) else table
