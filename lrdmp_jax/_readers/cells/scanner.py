"""Split a large, regular table into columns with array operations alone.

The text is taken in blocks that fit the processor's cache. Each cell is fetched as 64-bit words, and
eight digits are turned into a number by three multiplications. Anything irregular makes the scanner
give up, and the table is then read row by row, which can say what is wrong.
"""

from itertools import pairwise

import numpy as np
from jaxtyping import Int, UInt8, UInt64

from lrdmp_jax._network.threads import side_by_side
from lrdmp_jax._readers.cells.table import Table
from lrdmp_jax._readers.options import SPACES

_BLOCK = 2**20
_MOST_COLUMNS = 64
_LONGEST_CELL = 128
_NEWLINE, _QUOTE, _SPACE, _TAB = b'\n" \t'
_ZEROS = np.uint64(0x3030303030303030)
_FIRST_BYTES = np.array([256**length - 1 for length in range(9)], np.uint64)

_Offsets = Int[np.ndarray, "..."]
_Words = UInt64[np.ndarray, " words"]


def scan(data: bytes, start: int, delimiter: str, width: int) -> list[Table] | None:
    """Read the text from `start` on as blocks of rows, if every line that is not blank has `width` cells."""
    if width > _MOST_COLUMNS:
        return None
    bounds = [start]
    while bounds[-1] < len(data):
        bounds.append(data.find(b"\n", bounds[-1] + _BLOCK) + 1 or len(data))
    tables, line = [], data.count(b"\n", 0, start) + 1
    for block in side_by_side(lambda span: _scan_block(data, span, delimiter, width), list(pairwise(bounds))):
        if block is None:
            return None
        columns, lines, n_lines = block
        lines += line
        tables += [Table(columns, lines)] if columns else []
        line += n_lines
    return tables


def _scan_block(
    data: bytes, span: tuple[int, int], delimiter: str, width: int
) -> tuple[list[np.ndarray], _Offsets, int] | None:
    """Return the columns, the line of each row, and the number of lines."""
    start, stop = span
    if stop + 8 > len(data):
        # Only the end is copied, to finish its last line and its last word.
        data = data[start:stop].removesuffix(b"\n") + b"\n" + bytes(8)
        start, stop = 0, len(data) - 8
    text = np.frombuffer(data, np.uint8)[start:stop]
    found = _cells(text, delimiter, width)
    if found is None:
        return None
    starts, lengths, rows, n_lines = found
    if (text == _QUOTE).any() and not _unquote(text, starts, lengths):
        return None
    if lengths.max(initial=0) > _LONGEST_CELL:
        return None
    words = np.frombuffer(data, "<u8", len(data) // 8)
    starts, lengths = np.add(starts.T, start, order="C"), lengths.T.copy()
    columns = [_column(words, *cells) for cells in zip(starts, lengths, strict=True)] if starts.size else []
    return columns, rows, n_lines


def _cells(
    text: UInt8[np.ndarray, " bytes"], delimiter: str, width: int
) -> tuple[_Offsets, _Offsets, _Offsets, int] | None:
    """Return the start and length of each cell, the line of each row, and the number of lines."""
    spaced = delimiter == SPACES
    ends = np.flatnonzero(text <= _SPACE if spaced else (text == ord(delimiter)) | (text == _NEWLINE))
    marks = text.take(ends, mode="clip")
    if spaced and not ((marks == _SPACE) | (marks == _NEWLINE) | (marks == _TAB)).all():
        return None
    starts = np.empty_like(ends)
    starts[0] = 0
    np.add(ends[:-1], 1, out=starts[1:])
    lengths = ends - starts
    last = marks == _NEWLINE
    n_lines = int(np.count_nonzero(last))
    if ends.size == n_lines * width and last[width - 1 :: width].all() and lengths.min() > 0:
        rows = np.arange(n_lines, dtype=np.int32)
    else:
        kept = lengths > 0
        if not spaced:
            kept |= ~(last & np.roll(last, 1))
        line = (np.cumsum(last, dtype=np.int32) - last)[kept]
        starts, lengths, rows = starts[kept], lengths[kept], line[::width]
        if line.size % width or (rows != line[width - 1 :: width]).any() or (rows[1:] == rows[:-1]).any():
            return None
    return starts.reshape(-1, width), lengths.reshape(-1, width), rows, n_lines


def _unquote(text: UInt8[np.ndarray, " bytes"], starts: _Offsets, lengths: _Offsets) -> bool:
    """Take the quotes off whole cells, in place; false if there are any others."""
    quoted = (lengths > 1) & (text[starts] == _QUOTE) & (text[starts + lengths - 1] == _QUOTE)
    starts += quoted
    lengths -= 2 * quoted
    return bool(2 * np.count_nonzero(quoted) == np.count_nonzero(text == _QUOTE))


def _column(words: _Words, starts: _Offsets, lengths: _Offsets) -> np.ndarray:
    first = _fetch(words, starts)
    numbers = _integers(words, first, starts, lengths)
    return _strings(words, first, starts, lengths) if numbers is None else numbers


def _fetch(words: _Words, starts: _Offsets) -> _Words:
    """The eight bytes from each start on. NumPy gathers two aligned words faster than one that is not."""
    index, bits = starts >> 3, starts.view(np.uint64) & 7
    bits <<= 3
    low = words.take(index, mode="clip")
    index += 1
    high = words.take(index, mode="clip")
    low >>= bits
    high <<= np.subtract(64, bits, out=bits)
    low |= high
    return low


def _integers(words: _Words, first: _Words, starts: _Offsets, lengths: _Offsets) -> np.ndarray | None:
    """Parse cells that are all digits, at most 16, and that no leading zero marks as text."""
    longest = lengths.max()
    if longest > 16 or lengths.min() == 0 or not first[:1].tobytes()[: lengths[0]].isdigit():
        return None
    if ((first.astype(np.uint8) == ord("0")) & (lengths > 1)).any():
        return None
    if longest <= 8:
        numbers = _eight_digits(first, lengths)
        return None if numbers is None else numbers.astype(np.int32)
    excess = np.maximum(lengths - 8, 0)
    high, low = _eight_digits(first, excess), _eight_digits(_fetch(words, starts + excess), lengths - excess)
    return None if high is None or low is None else (high * 10**8 + low).view(np.int64)


def _eight_digits(word: _Words, lengths: _Offsets) -> np.ndarray | None:
    """Turn the first bytes of each word into a number; `None` if they are not all digits.

    Each multiplication joins neighbours: digits into pairs, pairs into fours, and fours into the whole.
    """
    word = word ^ _ZEROS
    word <<= (64 - 8 * lengths).view(np.uint64)
    if word.view(np.uint8).max() > 9:
        return None
    pairs, fours = word.view("<u2"), word.view("<u4")
    pairs *= 10 << 8 | 1
    pairs >>= 8
    fours *= 100 << 16 | 1
    fours >>= 16
    word *= 10_000 << 32 | 1
    word >>= 32
    return word


def _strings(words: _Words, first: _Words, starts: _Offsets, lengths: _Offsets) -> np.ndarray:
    parts = [first, *(_fetch(words, starts + offset) for offset in range(8, lengths.max(), 8))]
    for k, part in enumerate(parts):
        part &= _FIRST_BYTES.take(lengths - 8 * k, mode="clip")
    return np.stack(parts, axis=1).view(f"S{8 * len(parts)}").ravel()
