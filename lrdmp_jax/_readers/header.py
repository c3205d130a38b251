"""Find where a table begins: below its titles, with or without a header."""

from collections.abc import Mapping
from typing import NamedTuple

from lrdmp_jax._readers.cells import MISSING, NUMBER, Row, is_quantity, tidy
from lrdmp_jax._readers.grid import Grid, usual_width
from lrdmp_jax._readers.options import NO_HEADER, Options
from lrdmp_jax._readers.vocabulary import named_pairs, names_nodes, role_of, stem

_MOST_TITLES = 25


class Top(NamedTuple):
    """The top of a table.

    Attributes:
        start: How many rows come before the data.
        names: The header's cells, if there is one.
        unsure: Whether the first row of data may yet prove to be a header.
    """

    start: int
    names: list[str] | None
    notes: list[str]
    doubts: list[str]
    unsure: bool = False


def find_top(grid: Grid, options: Options) -> Top:
    """Judge from the first rows."""
    rows = grid.head
    start = count_titles(rows, grid.spaced, seek_header=options.header is not False)
    doubts = skipped_titles(grid, start)
    first, below = rows[start], rows[start + 1 :]
    verdict = options.header
    if verdict is None:
        verdict = _names_the_columns(first, options) or _is_header(first.cells, below)
    if not verdict:
        names = None if options.header is False else _commented_header(grid, len(first.cells))
        return Top(start, names, [], doubts, unsure=verdict is None and names is None)
    notes = [f"{grid.place(first)} is the header."]
    if options.header is None and options.columns is None and not _is_evident(first.cells, below):
        doubts.append(f"{notes.pop()} If it is an edge, give {NO_HEADER}.")
    names = first.cells
    # R leaves out the name of its column of row numbers.
    if below and all(len(row.cells) == len(names) + 1 for row in below):
        numbers = [row.cells[0] for row in below]
        if all(map(str.isdigit, numbers)) and len(set(numbers)) == len(numbers):
            names = ["", *names]
    if len(below) > 1 and _is_units(below[0].cells, below[1:]):
        doubts.append(f"{grid.place(below[0])} was skipped as part of the header.")
        start += 1
    return Top(start + 1, names, notes, doubts)


def skipped_titles(grid: Grid, n_titles: int) -> list[str]:
    """Tell the user of the rows above the table."""
    if not n_titles:
        return []
    more = f", and so were {n_titles - 1} more above the table" if n_titles > 1 else ""
    return [f"{grid.place(grid.head[0])} was skipped as a title{more}."]


def count_titles(rows: list[Row], spaced: bool, seek_header: bool = True) -> int:
    """Count the rows above the table. A row that mentions a node is one only above a plain header."""
    width = usual_width(rows[len(rows) // 2 :])
    n_titles, untouched = 0, True
    for k, row in enumerate(rows[: min(_MOST_TITLES, len(rows) - 1)]):
        filled, below = list(filter(None, row.cells)), rows[k + 1 :]
        fits = len(row.cells) >= width - 1 and not (spaced and len(row.cells) > width)
        if fits and _is_plain_header(row.cells, below):
            apart = untouched or _follows_gap(rows, k) or _heads_quantities(row.cells, below)
            return k if seek_header and (apart or len(rows[0].cells) < len(row.cells)) else n_titles
        if len(filled) > 1 and all(map(NUMBER.fullmatch, filled[:2])):
            break
        untouched &= not _recurs([cell for cell in filled if not is_quantity(cell)], below)
        if not untouched or all(map(NUMBER.fullmatch, filled)):
            continue
        misfit = len(row.cells) != width and (spaced or len(row.cells) < width)
        if len(filled) > 1 and not (misfit and spaced) and not _is_plain_header(below[0].cells, below[1:]):
            if _heads_quantities(row.cells, below) and (k == n_titles or _follows_gap(rows, k)):
                if not (misfit and _heads_quantities(below[0].cells, below[1:])):
                    return k if seek_header else n_titles
            elif not misfit and _has_known_words(row.cells, below):
                return k if seek_header else n_titles
        if k == n_titles and (len(filled) == 1 or (misfit and not _could_be_short(row, below, spaced))):
            n_titles += 1
    return n_titles


def _follows_gap(rows: list[Row], k: int) -> bool:
    return rows[k].line > rows[k - 1].line + 1


def _could_be_short(row: Row, below: list[Row], spaced: bool) -> bool:
    """Whether a short row may be an edge or a header that only lacks its last cells."""
    if spaced or below[0].line > row.line + 1 or row.cells[0].endswith(":"):
        return False
    return not _heads_quantities(below[0].cells, below[1:])


def _recurs(cells: list[str], below: list[Row]) -> bool:
    """Whether any of these cells is also in another row, a repeat of this row aside."""
    wanted = set(map(tidy, filter(None, cells)))
    others = (row.cells for row in below if row.cells != cells)
    return any(not wanted.isdisjoint(map(tidy, other)) for other in others)


def _is_plain_header(cells: list[str], below: list[Row]) -> bool:
    """Whether two cells name the ends, as `node1` and `node2` do unless a `node3` follows."""
    for a, b in named_pairs(cells)[:1]:
        ends = [cells[a], cells[b]]
        labels = {
            cell
            for row in below
            if row.cells != cells
            for cell in row.cells[a : a + 1] + row.cells[b : b + 1]
        }
        if not labels.isdisjoint(ends):
            return False
        if stem(ends[0]) != stem(ends[1]):
            return True
        alike = any(stem(label) == stem(ends[0]) and not label.isdigit() for label in labels)
        numbered = bool(labels) and all(map(str.isdigit, labels))
        return not alike and (numbered or len(stem(ends[0])) > 1 or ends in (["i", "j"], ["u", "v"]))
    return False


def _heads_quantities(cells: list[str], below: list[Row]) -> bool:
    """Whether words stand above a column of numbers or dates, and no number stands beside them."""
    if any(map(is_quantity, cells)):
        return False
    for k, cell in enumerate(cells):
        column = [row.cells[k] for row in below[:100] if k < len(row.cells) and row.cells != cells]
        # In the first two columns, NA is likelier a label than a gap.
        column = [value for value in column if not MISSING.fullmatch(value) or (k < 2 and value)]
        if column and not MISSING.fullmatch(cell) and sum(map(is_quantity, column)) >= 0.8 * len(column):
            return True
    return False


def _is_header(cells: list[str], below: list[Row]) -> bool | None:
    """True or false where the first rows show it; `None` if it depends on the whole network."""
    if _is_plain_header(cells, below):
        return True
    # pandas numbers the columns of a frame that has no names.
    numbered = [str(k) for k in range(len(cells))]
    if cells == ["", *numbered[:-1]] or (cells == numbered and below and _all_words(below)):
        return True
    if _heads_quantities(cells, below) and (
        any(map(role_of, filter(None, cells[2:]))) or not _recurs(cells[:2], below)
    ):
        return True
    if _recurs(cells[:2], below):
        return False
    labels = [cell for row in below for cell in row.cells[:2]]
    if any(map(is_quantity, cells)):
        return len(labels) > 2 and cells[0].isalpha() and all(map(str.isdigit, labels))
    if named_pairs(cells[:2]) and labels and min(map(len, labels)) > len(cells[0]):
        return True
    return _has_known_words(cells, below) or None


def _has_known_words(cells: list[str], below: list[Row]) -> bool:
    """Whether two cells are words that head columns, and are not labels such as `Patient 7`."""
    known = [cell for cell in cells if cell and (names_nodes(cell) or role_of(cell))]
    if len(known) < 2:
        return False
    stems = {stem(cell) for row in below for cell in row.cells}
    return sum(stem(cell) not in stems for cell in known) >= 2


def _is_evident(cells: list[str], below: list[Row]) -> bool:
    """Whether a header is so plain that the user need not be warned."""
    if _is_plain_header(cells, below):
        return True
    familiar = any(names_nodes(cell) or role_of(cell) for cell in cells)
    return _heads_quantities(cells, below) and (familiar or _heads_quantities(cells[:2], below))


def _all_words(rows: list[Row]) -> bool:
    return not any(is_quantity(cell) for row in rows for cell in row.cells[:2])


def _is_units(cells: list[str], below: list[Row]) -> bool:
    """Whether the row below the header gives units, as `-, -, (min)` does."""
    if any(map(is_quantity, cells)) or _recurs(cells, below):
        return False
    if all(cell in ("", "-") or cell[0] + cell[-1] in ("()", "[]") for cell in cells):
        return _heads_quantities(["unit" if cell else "" for cell in cells], below)
    numbered = len(below) > 2 and all(is_quantity(cell) for row in below for cell in row.cells[:2])
    return _heads_quantities(cells, below) and (numbered or {*cells[:2]} <= {"", "-"})


def _names_the_columns(first: Row, options: Options) -> bool:
    """Whether the user asked for columns by the names in this row."""
    asked = options.columns
    if isinstance(asked, str):
        asked = asked.split(",")
    values = asked.values() if isinstance(asked, Mapping) else asked or ()
    wanted = {str(value).strip().casefold() for value in values}
    named = any(len(value) > 1 and not value.isdigit() for value in wanted)
    return named and wanted <= {cell.casefold() for cell in first.cells}


def _commented_header(grid: Grid, width: int) -> list[str] | None:
    """The header that SNAP and NumPy write as the last comment."""
    for comment in grid.comments[-1:]:
        for names in (comment.split(), *(comment.split(mark) for mark in "\t;,")):
            names = [name.strip(" ,") for name in names]
            if len(names) == width and named_pairs(names):
                return names
    return None
