"""Split plain text into rows: find its delimiter, its comments and its quotes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice

from lrdmp_jax._readers.cells import NUMBER, SAMPLE, SPREADSHEET_ERROR, Row, Table, make_row, shorten
from lrdmp_jax._readers.grid import Grid
from lrdmp_jax._readers.options import SPACES, option
from lrdmp_jax._readers.scanner import scan
from lrdmp_jax._readers.vocabulary import named_pairs

_DELIMITERS = "\t;,|"
_MARKED = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})(?:[#%]|//|```)")
_MARKED_LINE = re.compile(rf"\n({_MARKED.pattern}[^\n]*)".encode())
_QUOTED = re.compile(r'"[^"]*"|\{.*\}')
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\{.*\})|(#\s.*|#$)|(\S+)""")
_DECIMAL_COMMA = re.compile(r"(?<=\s)[-+]?\d+,\d+(?!\S)")
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def split_text(data: bytes, delimiter: str | None) -> Grid:
    """Make a grid of UTF-8 text with line feeds."""
    doubts: list[str] = []
    if hint := re.match(rb'"?sep=([ -~\t])"?[,;]*(?=\n)', data, re.I):
        delimiter, data = delimiter or hint[1].decode(), data[hint.end() :]
    lines = list(islice(filter(str.strip, _lines(data)), SAMPLE))
    plain = [line for line in lines if not _MARKED.match(line)]
    delimiter = delimiter or _find_delimiter(plain or lines, doubts)
    if delimiter == SPACES and not data.isascii():
        data = _WIDE_SPACES.sub(" ", data.decode()).encode()
    comments, start, first_line = _leading_comments(data)
    if _marks_begin_labels(lines, plain, delimiter, doubts):
        data = _blank_comments(data, keep=delimiter)
        start, first_line = 0, 1
    elif any(data.find(mark, start) >= 0 for mark in (b"#", b"%", b"/", b"`")):
        data, start = _blank_comments(data[start:], keep=None), 0
    return Grid(
        partial(_rows, data, start, first_line, delimiter),
        partial(_scan_from, data, start, first_line, delimiter),
        spaced=delimiter == SPACES,
        comments=comments,
        doubts=doubts,
    )


def split_words(line: str) -> list[str]:
    """Split at white space, but keep quoted text and `{...}` whole, and drop a comment at the end."""
    if '"' not in line and "#" not in line and "{" not in line and "'" not in line:
        return line.split()
    found = _WORD.findall(line)
    return [quoted.replace('""', '"') + a + b + c for quoted, a, b, comment, c in found if not comment]


def _lines(data: bytes, start: int = 0) -> Iterator[str]:
    stream = io.BytesIO(data)
    stream.seek(start)
    return map(bytes.decode, stream)


def _split(line: str, delimiter: str) -> list[str]:
    cells = split_words(line) if delimiter == SPACES else _QUOTED.sub("q", line).split(delimiter)
    return make_row(0, cells).cells


def _find_delimiter(lines: list[str], doubts: list[str]) -> str:
    """Choose the character that cuts the most lines into the same number of cells."""
    lines = [_QUOTED.sub("q", line).partition(" # ")[0] for line in lines]
    lines = [_DECIMAL_COMMA.sub("0", line) if len(line.split()) > 2 else line for line in lines]
    scores = {}
    for mark in _DELIMITERS:
        counts = [line.count(mark) for line in lines if mark in (line.strip() if mark == "\t" else line)]
        below_title = len(lines) - next((k for k, line in enumerate(lines) if mark in line), 0)
        if counts and 2 * len(counts) > below_title and len(counts) >= min(len(lines) / 4, 3):
            scores[mark] = len(counts) + Counter(counts).most_common(1)[0][1]
    best = max(scores, key=scores.__getitem__, default=SPACES)
    if best == "\t":
        return _tabs_or_others(lines, scores)
    if best == ";" and scores.get(",") == scores[";"] and not re.search(r"\d,\d|, ", lines[-1]):
        doubts.append(f"Split the lines at semicolons; to split at commas, give {option('delimiter', ',')}.")
    return best


def _tabs_or_others(lines: list[str], scores: dict[str, int]) -> str:
    """Tabs may be mere padding, beside spaces or after another delimiter."""
    for mark in scores:
        if mark != "\t" and all(line.count("\t") == line.count(f"{mark}\t") for line in lines):
            return mark
    last = lines[-1]
    numeric = all(map(NUMBER.fullmatch, last.split()))
    if numeric and (" " in last.strip() or all("\t\t" in line for line in lines)):
        return SPACES
    body = lines[next(k for k, line in enumerate(lines) if "\t" in line) :]
    ragged = len({line.strip().count("\t") for line in body}) > 1
    return SPACES if ragged and len({len(line.split()) for line in body}) == 1 else "\t"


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
    if len(cells) < 2 or named_pairs(cells):
        return False
    return bool(re.match(r"\s*[#%]\w", line)) or (cells[0] == "#" and delimiter != SPACES)


def _marks_begin_labels(lines: list[str], plain: list[str], delimiter: str, doubts: list[str]) -> bool:
    """Tell hashtags from comments, which they resemble."""
    rows = [_split(line, delimiter) for line in plain]
    if rows and all(NUMBER.fullmatch(cells[0]) for cells in rows[len(rows) > 1 :] if cells):
        return False
    widths = {len(cells) for cells in rows}
    marked = [line for line in lines if _could_be_row(line, delimiter)]
    marked = [line for line in marked if not rows or len(_split(line, delimiter)) in widths]
    later_cells = (cell for line in plain + marked for cell in _split(line, delimiter)[1:2])
    if any(re.match(r"[#%]\w", cell) for cell in later_cells):
        return True
    if delimiter != SPACES and plain and lines[0] == plain[0]:
        if marked:
            doubts.append(f"Read lines such as {shorten(marked[0].strip())!r} as rows, not as comments.")
        return True
    if marked:
        doubts.append(
            f"Skipped lines such as {shorten(marked[0].strip())!r} as comments; "
            "if they are edges, put their labels in quotes."
        )
    return False


def _blank_comments(data: bytes, keep: str | None) -> bytes:
    """Empty the comment lines, but for those that could be rows with the delimiter `keep`."""

    def blank(match: re.Match[bytes]) -> bytes:
        return match[0] if keep is not None and _could_be_row(match[1].decode(), keep) else b"\n"

    return _MARKED_LINE.sub(blank, b"\n" + data)[1:]


def _rows(data: bytes, start: int, first_line: int, delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        for number, line in enumerate(_lines(data, start), first_line):
            if cells := split_words(line):
                yield Row(number, cells)
        return
    reader = csv.reader(_lines(data, start), delimiter=delimiter, skipinitialspace=True)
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
    if delimiter == SPACES and any(data.find(mark, start) >= 0 for mark in (b"{", b"'", b"#")):
        unusual = re.compile(rb"(?<!\S)(?:[{']|#(?!\S))")
        if unusual.search(data, start):
            return None
    first = next(_lines(data, start))
    width = len(first.split()) if delimiter == SPACES else first.count(delimiter) + 1
    return scan(data, start, line, delimiter, width)
