"""Split plain text into rows, minding its delimiter, its comments and its quotes."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice

from lrdmp_jax._readers.cells.scanner import scan
from lrdmp_jax._readers.cells.table import SAMPLE, Grid, Row, Table, make_row
from lrdmp_jax._readers.cells.text import NUMBER, SPREADSHEET_ERROR, is_quantity, shorten
from lrdmp_jax._readers.options import SPACES, Job, option

_QUOTED = re.compile(r'"[^"]*"|\{.*\}')
_DECIMAL_COMMA = re.compile(r"(?<=\s)[-+]?\d+,\d+(?!\S)")
# A comment, or the fence or rule of a table that was pasted from Markdown.
_MARKED = re.compile(rf"[ \t]*(?!{SPREADSHEET_ERROR})(?:[#%]|//|```|[|:+ ]*---[-|:+ ]*(?![^\n]))")
_MARKED_LINE = re.compile(rf"\n({_MARKED.pattern}[^\n]*)".encode())
# Whole lines in quotes, as Excel saves a CSV file that it did not split, and lines that are Python tuples.
_WRAPPERS = (
    re.compile(rb'^"((?:[^",;\t\n]|"")*[,;\t](?:[^"\n]|"")*)"$', re.M),
    re.compile(rb"^ *\(([^()\n]*,[^()\n]*)\),? *$", re.M),
)
_WORD = re.compile(r""""((?:[^"]|"")*)"(?!\S)|'([^']*)'(?!\S)|(\{.*\})|(#\s.*|#$)|(\S+)""")
_AFTER_NUMBERS = re.compile(r"^(\s*\d+\s+\d[\d\s.eE+-]*?)\s*#.*")
_NEEDS_SPLIT_WORDS = re.compile(rb"(?<!\S)(?:[{']|#(?!\S))|\d\s*#")
_WIDE_SPACES = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")


def split_text(data: bytes, job: Job) -> Grid:
    """Make a grid of UTF-8 text with line feeds."""
    delimiter = job.delimiter
    if hint := re.match(rb'"?sep=([ -~\t])"?[,;]*(?=\n)', data, re.I):
        delimiter, data = delimiter or hint[1].decode(), data[hint.end() :]
    plain = _sample(data)
    for wrapper in _WRAPPERS:
        if plain and all(wrapper.match(line.encode()) for line in plain):
            data = wrapper.sub(lambda match: match[1].replace(b'""', b'"'), data)
            plain = _sample(data)
    delimiter = delimiter or _find_delimiter(plain or data.decode().splitlines()[:SAMPLE], job)
    if delimiter == SPACES and not data.isascii():
        data = _WIDE_SPACES.sub(" ", data.decode()).encode()
    if delimiter == SPACES and _is_aligned(plain):
        data, delimiter = re.sub(rb"(?<=\S)  +", b"\t", data), "\t"
        plain = _sample(data)
    has_gaps = b'"' in data[:SAMPLE] and b"NA" in data and _quotes_every_word(plain, delimiter)
    if has_gaps:
        data = re.sub(rb'("[^"]*")|\bNA\b', lambda match: match[1] or b'""', data)
    comments, data, start = _without_comments(data, plain, delimiter, job)
    stream = io.BytesIO(data)
    stream.seek(start)
    rest = _rows(map(bytes.decode, stream), data.count(b"\n", 0, start) + 1, delimiter)
    rows = list(islice(rest, SAMPLE))
    blocks = _scanned(data, stream.tell(), delimiter) if len(rows) == SAMPLE else None
    widths = {_QUOTED.sub("", line).count(delimiter) for line in plain if line.count('"') % 2 == 0}
    spaced = delimiter == SPACES
    rows += rest if blocks is None else []
    return Grid(rows, blocks or [], spaced, len(widths) == 1 and not spaced, "Line", comments, has_gaps)


def _sample(data: bytes) -> list[str]:
    """The first lines that are neither blank nor marked as comments."""
    lines = map(bytes.decode, io.BytesIO(data))
    return list(islice((line for line in lines if line.strip() and not _MARKED.match(line)), SAMPLE))


def _find_delimiter(lines: list[str], job: Job) -> str:
    """Choose the character that cuts the most lines into the same number of cells."""
    lines = [_QUOTED.sub("q", line).partition(" # ")[0] for line in lines]
    lines = [_DECIMAL_COMMA.sub("0", line) if len(line.split()) > 2 else line for line in lines]
    scores = {}
    for mark in "\t;,|":
        counts = [line.count(mark) for line in lines if mark in line.strip()]
        below_title = len(lines) - next((k for k, line in enumerate(lines) if mark in line), 0)
        if counts and 2 * len(counts) > below_title and len(counts) >= min(len(lines) / 4, 3):
            scores[mark] = len(counts) + Counter(counts).most_common(1)[0][1]
    best = max(scores, key=scores.__getitem__, default=SPACES)
    if best == ";" and scores.get(",") == scores[";"] and not re.search(r"\d,\d|, ", lines[-1]):
        job.doubts.append(f"Split the lines at semicolons; for commas, give {option('delimiter', ',')}.")
    if best != "\t":
        return best
    # Tabs may be mere padding, after another delimiter or beside spaces.
    for mark in scores:
        if mark != "\t" and all(line.count("\t") == line.count(f"{mark}\t") for line in lines):
            return mark
    numeric = all(map(NUMBER.fullmatch, lines[-1].split()))
    if numeric and (" " in lines[-1].strip() or all("\t\t" in line for line in lines)):
        return SPACES
    body = lines[next(k for k, line in enumerate(lines) if "\t" in line) :]
    ragged = len({line.strip().count("\t") for line in body}) > 1
    return SPACES if ragged and len({len(line.split()) for line in body}) == 1 else "\t"


def _is_aligned(lines: list[str]) -> bool:
    """Whether runs of spaces part the columns, while single ones are inside names."""
    rows = [re.split("  +", line.strip()) for line in lines]
    even = len({len(cells) for cells in rows}) == 1 and len(rows[0]) > 1
    return even and any(re.search(r"[^\W\d] [^\W\d]", cell) for cells in rows for cell in cells)


def _quotes_every_word(lines: list[str], delimiter: str) -> bool:
    """Whether R wrote the table. It quotes all text, so a bare NA is a missing value and not a name."""
    bare = {cell for line in lines[len(lines) > 2 :] for cell in _split(_QUOTED.sub("0", line), delimiter)}
    return all(map(is_quantity, bare - {"", "NA", "TRUE", "FALSE"}))


def _split(line: str, delimiter: str) -> list[str]:
    """Split one line. At white space, quotes and `{...}` hold words together, and `#` ends the line."""
    if delimiter != SPACES:
        return make_row(0, _QUOTED.sub("q", line).split(delimiter)).cells
    if '"' not in line and "#" not in line and "{" not in line and "'" not in line:
        return line.split()
    found = _WORD.findall(_AFTER_NUMBERS.sub(r"\1", line))
    return [quoted.replace('""', '"') + a + b + c for quoted, a, b, comment, c in found if not comment]


def _without_comments(
    data: bytes, plain: list[str], delimiter: str, job: Job
) -> tuple[list[str], bytes, int]:
    """Return the comments at the top, the text with its other comments blanked, and where its rows start.

    A marked line is kept if it has the shape of a row, since a label such as a hashtag may begin with `#`.
    """
    comments, top = [], 0
    for line in map(bytes.decode, io.BytesIO(data)):
        if line.strip() and not _MARKED.match(line):
            break
        comments += [line.strip().lstrip("#%/").strip()] if line.strip() else []
        top += len(line.encode())
    marks_below = data.find(b"#", top) >= 0 or data.find(b"%", top) >= 0
    marks_below |= any(mark in data[top : top + 2**16] for mark in (b"//", b"```", b"---"))
    if not marks_below and (not comments or (plain and NUMBER.match(plain[-1].lstrip()))):
        return comments, data, top
    rows = [cells for line in plain if (cells := _split(line, delimiter))]
    numbered = bool(rows) and all(NUMBER.fullmatch(cells[0]) for cells in rows[len(rows) > 1 :])
    widths, data = {len(cells) for cells in rows}, b"\n" + data
    kept, rowlike = set(), {}
    for match in _MARKED_LINE.finditer(data):
        line, offset = match[1].decode(), match.start()
        cells = _split(line, delimiter)
        labelled = re.match(r"\s*[#%]\w", line) or (cells[:1] == ["#"] and delimiter != SPACES)
        if delimiter != SPACES and line.count('"') % 2 and data.count(b'"', top, offset) % 2:
            kept.add(offset)  # The line closes a quoted cell, so it is part of that cell.
        elif labelled and not numbered and len(cells) > 1 and len(cells) in (widths or [len(cells)]):
            rowlike[offset] = cells
    if any(re.match(r"[#%]\w", cells[1]) for cells in (*rows, *rowlike.values()) if cells[1:]):
        kept |= rowlike.keys()
    elif below := [offset for offset in rowlike if offset > top]:
        # Spreadsheets write no comments, least of all below the header.
        kept.update(below if delimiter != SPACES else ())
        fate = "as comments; quote such labels to keep them" if delimiter == SPACES else "not as comments"
        verb = "Skipped" if delimiter == SPACES else "Read as rows"
        job.doubts.append(f"{verb} lines such as {shorten(delimiter.join(rowlike[below[0]]))!r}, {fate}.")
    return comments, _MARKED_LINE.sub(lambda match: match[0] if match.start() in kept else b"\n", data)[1:], 0


def _rows(lines: Iterator[str], first_line: int, delimiter: str) -> Iterator[Row]:
    if delimiter == SPACES:
        rows = (make_row(number, _split(line, SPACES)) for number, line in enumerate(lines, first_line))
        yield from (row for row in rows if row.cells)
        return
    # The empty row at the end shows up a quote that the last line leaves open.
    reader = csv.reader(chain(lines, ["\n", delimiter]), delimiter=delimiter, skipinitialspace=True)
    number = first_line
    try:
        for cells in reader:
            following = first_line + reader.line_num
            if following > number + 1 and any(_holds_rows(cell, delimiter, len(cells)) for cell in cells):
                raise csv.Error
            row, number = make_row(number, cells), following
            if row.cells:
                yield row
    except csv.Error:
        raise ValueError(f"Line {number} opens a quote that its cell does not close: correct it.") from None


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether an unclosed quote has swallowed the rows below it, delimiters and all."""
    below = list(filter(None, cell.split("\n")[1:]))
    whole_rows = all(line.count(delimiter) >= width - 1 for line in below[:-1])
    return whole_rows and bool(re.search(f"{re.escape(delimiter)}(?! )", "\n".join(below)))


def _scanned(data: bytes, start: int, delimiter: str) -> list[Table] | None:
    """Split the rows below the sample with the scanner, unless they need the rules of `_split`."""
    last = data[data.rfind(b"\n", 0, start - 1) + 1 : start]
    width = len(last.split()) if delimiter == SPACES else last.count(delimiter.encode()) + 1
    blocks = scan(data, start, delimiter, width)
    if not blocks or delimiter != SPACES or all(c.dtype.kind == "i" for b in blocks for c in b.columns):
        return blocks
    has_marks = any(data.find(mark, start) >= 0 for mark in (b"{", b"'", b"#"))
    return None if has_marks and _NEEDS_SPLIT_WORDS.search(data, start) else blocks
