"""Find the character that parts the cells of plain text."""

import re
from collections import Counter

from lrdmp_jax._readers.cells import NUMBER
from lrdmp_jax._readers.options import SPACES, option

_DELIMITERS = "\t;,|"
QUOTED = re.compile(r'"[^"]*"|\{.*\}')
_DECIMAL_COMMA = re.compile(r"(?<=\s)[-+]?\d+,\d+(?!\S)")


def find_delimiter(lines: list[str], doubts: list[str]) -> str:
    """Choose the character that cuts the most lines into the same number of cells."""
    lines = [QUOTED.sub("q", line).partition(" # ")[0] for line in lines]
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


def is_aligned(lines: list[str]) -> bool:
    """Whether runs of spaces part the columns, while single ones are inside names."""
    rows = [re.split("  +", line.strip()) for line in lines]
    if len({len(cells) for cells in rows}) != 1 or len(rows[0]) < 2:
        return False
    return any(re.search(r"[^\W\d] [^\W\d]", cell) for cells in rows for cell in cells)
