"""Find the body of a table: below its titles and its header, and above its totals."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import count
from lrdmp_jax._readers.cells.table import SAMPLE, Grid, Row, Table, usual_width
from lrdmp_jax._readers.cells.text import MISSING, NUMBER, TOTAL, equals, is_quantity, texts, tidy
from lrdmp_jax._readers.options import HEADER, NO_HEADER, Job, option
from lrdmp_jax._readers.tables.requested import names_in
from lrdmp_jax._readers.tables.vocabulary import meaning, named_pairs, names_nodes, stem

_MOST_TITLES = 25
_FEWEST_TO_JUDGE = 10


def without_titles(grid: Grid, job: Job) -> Grid:
    """Drop the rows above the header or, if there is none, those of another width that name no node."""
    rows = grid.rows[:SAMPLE]
    width = usual_width(rows[len(rows) // 2 :])
    top = range(min(_MOST_TITLES, len(rows)))
    first_edge = next((k for k in top if _is_edge(rows[k].cells, rows[k + 1 :])), top[-1])
    headers = []
    for k in top if job.header is not False else ():
        cells, below = rows[k].cells, rows[k + 1 :]
        if _starts_with_numbers(cells):
            break
        if len(cells) < max(width - 1, 2) or (grid.spaced and len(cells) > width) or _is_units(cells):
            continue
        if cells[0].endswith(":"):  # As in `Date: 2024-01-31`.
            continue
        # A title may mention a node, if a blank line or its length sets it apart from a plain header.
        apart = k <= first_edge or rows[k].line > rows[k - 1].line + 1 or len(rows[0].cells) < len(cells)
        if _names_ends(cells, below) and (apart or _heads_quantities(cells, below)):
            headers = [(True, True, k)]
            break
        if k < first_edge:
            headers.append((_has_known_words(cells, below), _heads_quantities(cells, below), k))
    *evidence, n_titles = max(headers, default=(False, False, 0))
    if not any(evidence):
        n_titles = next((k for k in range(first_edge) if not _is_title(grid, k, width)), first_edge)
    if n_titles:
        more = f", and so were {n_titles - 1} more above the table" if n_titles > 1 else ""
        job.doubts.append(f"{grid.place(rows[0])} was skipped as a title{more}.")
    return replace(grid, rows=grid.rows[n_titles:])


def is_header(grid: Grid, job: Job) -> bool | None:
    """Whether the first row names the columns; `None` if the rows at the top cannot show it."""
    cells, below = grid.rows[0].cells, grid.rows[1:SAMPLE]
    if job.header is not None:
        return job.header
    if names_in(job.columns, cells) or _names_ends(cells, below):
        return True
    labels = [cell for row in below for cell in row.cells[:2]]
    # pandas numbers the columns of a frame that has no names.
    numbers = [str(k) for k in range(len(cells))]
    if cells == ["", *numbers[:-1]] or (cells == numbers and labels and not any(map(is_quantity, labels))):
        return True
    recurs = _recurs(cells[:2], below)
    if _heads_quantities(cells, below) and (not recurs or any(map(meaning, filter(None, cells[2:])))):
        return True
    if recurs or any(map(is_quantity, cells)):
        return not recurs and len(labels) > 2 and cells[0].isalpha() and all(map(str.isdigit, labels))
    letters = named_pairs(cells[:2]) and labels and min(map(len, labels)) > len(cells[0])
    return bool(letters) or _has_known_words(cells, below) or None


def body(grid: Grid, job: Job) -> Table:
    """Gather the rows below the header into named columns, and account for every row that is left out."""
    first, below = grid.rows[0], grid.rows[1:SAMPLE]
    verdict = is_header(grid, job)
    names, start = (first.cells, 1) if verdict else (_commented_header(grid, job), 0)
    if verdict:
        familiar = any(names_nodes(cell) or meaning(cell) for cell in first.cells)
        sure = _names_ends(first.cells, below) or _heads_quantities(
            first.cells[: None if familiar else 2], below
        )
        if sure or job.header or job.columns is not None:
            job.notes.append(f"{grid.place(first)} is the header.")
        else:
            job.doubts.append(f"{grid.place(first)} is the header. If it is an edge, give {NO_HEADER}.")
        # R leaves out the name of its column of row numbers.
        longer = [len(cells) == len(first.cells) + 1 for _, cells in below]
        numbers = {cells[0] for _, cells in below if cells[0].isdigit()}
        if below and len(numbers) == len(below) and (any if grid.has_gaps else all)(longer):
            names = ["", *first.cells]
        if len(below) > 1 and _continues_header(below[0].cells, below[1:]):
            job.doubts.append(f"{grid.place(below[0])} was skipped as part of the header.")
            start = 2
    table = _columns(grid, start, names, job)
    if verdict is None and names is None:
        table = _with_header_if_apart(table, job)
    return _without_other_rows(table, job)


def _columns(grid: Grid, start: int, names: list[str] | None, job: Job) -> Table:
    """Refuse a row whose length puts its cells in doubt."""
    sample = grid.rows[start:SAMPLE]
    width = max(len(names), 2) if names else usual_width(sample)
    # Without a header, weights that most rows leave out still make a column.
    extra = [" ".join(cells[width:]) for _, cells in sample if len(cells) > width]
    width += bool(
        extra and not names and not grid.spaced and all(re.fullmatch(r"-?\d*\.\d+", x) for x in extra)
    )
    table, odd = grid.table(start, width)
    if not names and len(odd) == table.lines.size and all(len(row.cells) < 2 for row in odd):
        raise ValueError(
            f"{grid.place(odd[0])} has one cell, but an edge needs two nodes. If a character parts them, "
            f"give it, as in {option('delimiter', ':')}."
        )
    full = next((cells for _, cells in sample if len(cells) == width), [])
    labels = {cell for row in sample for cell in row.cells[:2] if cell}
    odd = [
        row
        for row in odd
        if not TOTAL.fullmatch(row.cells[0]) and (len(row.cells) > width or not grid.padded)
    ]
    for row in odd:
        size = len(row.cells)
        remark = job.columns is not None or (grid.padded and names and labels.isdisjoint(row.cells[width:]))
        lacks_weight = (size >= 2 and all(map(NUMBER.fullmatch, full[size:]))) or job.missing is not None
        problem = f"{grid.place(row)} has {count(size, 'cell')} where {width} are expected"
        if not (remark if size > width else lacks_weight or grid.has_gaps or not grid.spaced):
            raise ValueError(
                f"{problem}: correct it, or put quotes round a cell that holds the delimiter. If each row "
                f"is a node and its neighbours, give {option('format', 'adjlist')}; to ignore extra cells, "
                f"{option('columns', 'i,j')}."
            )
        job.doubts += [f"{problem} ({len(odd):,} such)."] if row is odd[0] else []
    return replace(table, names=names and names + [""] * (width - len(names)))


def _with_header_if_apart(table: Table, job: Job) -> Table:
    """Take a row of unknown words for the header if it is the only one that shares no node with another."""
    first, ends = table.row(0), table.columns[:2]
    # Labels of one pattern, such as P17 and P4, are no header.
    shape, *shapes = (re.sub(r"\d+", "0", label) for label in texts(ends[0][:SAMPLE]))
    if ("0" in shape and shape in shapes) or any(
        equals(end[1:], x).any() for end in ends for x in first.cells[:2]
    ):
        return table
    tails, heads = map(texts, ends)
    degree = Counter(tails + heads)
    if (
        len(tails) > _FEWEST_TO_JUDGE
        and sum(degree[i] == degree[j] == 1 for i, j in zip(tails, heads, strict=True)) == 1
    ):
        job.doubts.append(
            f"{table.place(0)} ({first}) joins no other edge, so it is the header; if not, give {NO_HEADER}."
        )
        return replace(table.take(slice(1, None)), names=[texts(column[:1])[0] for column in table.columns])
    if len(tails) > 1:
        job.doubts.append(
            f"{table.place(0)} ({first}) was read as an edge; if it is a header, give {HEADER}."
        )
    return table


def _without_other_rows(table: Table, job: Job) -> Table:
    """Drop empty rows, a last row of totals, and the headers of files that were joined together."""
    if not table.lines.size or all(column.dtype.kind == "i" for column in table.columns[:2]):
        return table
    names = table.names or []
    k = next((k for k, name in enumerate(names) if name), 0)
    dropped = np.zeros(table.lines.size, bool)
    for row in np.flatnonzero(equals(table.columns[k], "") & equals(table.columns[-1], "")).tolist():
        dropped[row] = not table.row(row).cells
    if names:
        suspects = np.flatnonzero(equals(table.columns[k], names[k])).tolist()
        repeats = [row for row in suspects if set(table.row(row).cells) - {""} == set(names) - {""}]
        dropped[repeats] = True
        job.doubts += [
            f"{table.place(row)} repeats the header; such rows were skipped." for row in repeats[:1]
        ]
    last = table.row(-1)
    word, after, *_ = [*re.sub("^\0+", "", "\0".join(last.cells)).split("\0"), ""]
    totals = TOTAL.fullmatch(word) and (not after or NUMBER.fullmatch(after))
    if totals and not any(equals(column[:-1], word).any() for column in table.columns):
        job.doubts.append(f"{table.place(-1)} ({last}) was skipped as a row of totals.")
        dropped[-1] = True
    return table.take(~dropped) if dropped.any() else table


def _commented_header(grid: Grid, job: Job) -> list[str] | None:
    """The header that SNAP, NumPy and graph-tool write as the last comment."""
    for comment in grid.comments[-1:] if job.header is not False else ():
        for names in (*(comment.split(mark) for mark in "\t;,"), comment.split()):
            names = [name.strip(" ,") for name in names]
            if len(names) == len(grid.rows[0].cells) and (named_pairs(names) or names[0] in ("index", "id")):
                return names
    return None


def _starts_with_numbers(cells: list[str]) -> bool:
    return all(map(NUMBER.fullmatch, [cell for cell in cells if cell][:2]))


def _is_edge(cells: list[str], below: list[Row]) -> bool:
    """Whether a row mentions a node, or has numbers just where the last row has."""
    pattern = list(map(is_quantity, cells))
    if _starts_with_numbers(cells) or (
        below and any(pattern) and pattern == [*map(is_quantity, below[-1].cells)]
    ):
        return True
    return _recurs([cell for cell in cells if not is_quantity(cell)], below)


def _is_title(grid: Grid, k: int, width: int) -> bool:
    """Between delimiters, a short row may be an edge that lacks its weight, unless it is set apart."""
    (line, cells), following = grid.rows[k : k + 2]
    if len(set(cells) - {""}) == 1 or cells[0].endswith(":") or (grid.spaced and len(cells) != width):
        return True
    apart = following.line > line + 1
    return len(cells) < width and (apart or _heads_quantities(following.cells, grid.rows[k + 2 : SAMPLE]))


def _recurs(cells: list[str], below: list[Row]) -> bool:
    """Whether any of these cells is also in another row, a repeat of this row aside."""
    wanted = set(map(tidy, filter(None, cells)))
    return any(not wanted.isdisjoint(map(tidy, row.cells)) for row in below if row.cells != cells)


def _names_ends(cells: list[str], below: list[Row]) -> bool:
    """Whether two cells name the ends, as `node1` and `node2` do unless a `node3` follows."""
    for a, b in named_pairs(cells)[:1]:
        labels = {row.cells[k] for row in below if row.cells != cells for k in (a, b) if k < len(row.cells)}
        if cells[a] in labels or cells[b] in labels or stem(cells[a]) != stem(cells[b]):
            return cells[a] not in labels and cells[b] not in labels
        alike = any(stem(label) == stem(cells[a]) and not label.isdigit() for label in labels)
        numbered = bool(labels) and all(map(str.isdigit, labels))
        return not alike and (numbered or len(stem(cells[a])) > 1 or cells[a] + cells[b] in ("ij", "uv"))
    return {"case", "infector"} <= set(map(str.casefold, cells))


def _heads_quantities(cells: list[str], below: list[Row]) -> bool:
    """Whether words stand above a column of numbers or dates, and no number stands beside them."""
    for k, cell in enumerate([] if any(map(is_quantity, cells)) else cells):
        column = [row.cells[k] for row in below[:100] if k < len(row.cells) and row.cells != cells]
        # In the first two columns, NA is likelier a label than a gap.
        column = [value for value in column if not MISSING.fullmatch(value) or (k < 2 and value)]
        if column and not MISSING.fullmatch(cell) and sum(map(is_quantity, column)) >= 0.8 * len(column):
            return True
    return False


def _has_known_words(cells: list[str], below: list[Row]) -> bool:
    """Whether two cells are words that head columns, and are not labels such as `Patient 7`."""
    known = [stem(cell) for cell in cells if cell and (names_nodes(cell) or meaning(cell))]
    stems = {stem(cell) for row in below for cell in row.cells} if len(known) > 1 else set()
    return sum(word not in stems for word in known) >= 2


def _is_units(cells: list[str]) -> bool:
    return all(cell in ("", "-") or cell[0] + cell[-1] in ("()", "[]") for cell in cells)


def _continues_header(cells: list[str], below: list[Row]) -> bool:
    """Whether the row below the header gives units, as `-, -, (min)` does, or more words above numbers."""
    numbered = len(below) > 2 and all(is_quantity(cell) for row in below for cell in row.cells[:2])
    wordy = ["unit" if cell else "" for cell in cells] if _is_units(cells) else cells
    return (
        (numbered or _is_units(cells[:2])) and _heads_quantities(wordy, below) and not _recurs(cells, below)
    )
