"""Edge lists and timed contact lists: one link to a row."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns, count
from lrdmp_jax._readers.cells import NUMBER, POSITION, TOTAL, Row, Table, as_text, texts
from lrdmp_jax._readers.conventions import apply_comments, is_konect, konect_roles, without_size_line
from lrdmp_jax._readers.grid import Grid, usual_width
from lrdmp_jax._readers.header import Top, find_top
from lrdmp_jax._readers.inference import find_roles
from lrdmp_jax._readers.labels import Numbered, number_nodes
from lrdmp_jax._readers.options import HEADER, NO_HEADER, Options, option
from lrdmp_jax._readers.roles import Roles
from lrdmp_jax._readers.slips import check_labels

_DICT_ITEM = re.compile(r"""['"]([^'"]+)['"]: (?:np\.\w+\()?['"]?([^,})'"]*)""")
_FEWEST_TO_JUDGE = 10


def read_edge_list(grid: Grid, options: Options) -> Records:
    """Read the rows below the titles and the header."""
    top = find_top(grid, options)
    table, doubts = _body(grid, top, options)
    names = top.names and top.names + [""] * (len(table.columns) - len(top.names))
    if names is None and options.header is None:
        table = without_size_line(table, doubts)
    konect = is_konect(grid.comments) and names is None and options.columns is None
    records = from_table(table, names, options, konect_roles(table) if konect else None)
    if top.unsure and (n_apart := _edges_apart(records)):
        first = grid.place(grid.head[top.start])
        if n_apart == 1 and records.tails.size > _FEWEST_TO_JUDGE:
            doubt = f"{first} joins no other edge, so it is taken for a header; if not, give {NO_HEADER}."
            return read_edge_list(grid, replace(options, header=True)).noting(doubts=(doubt,))
        doubts.append(f"{first} was read as an edge; if it is a header, give {HEADER}.")
    records = apply_comments(records, grid.comments)
    return records.noting(*top.notes, doubts=(*top.doubts, *doubts))


def from_table(
    table: Table, names: list[str] | None, options: Options, roles: Roles | None = None
) -> Records:
    """Make a link of each row."""
    if len(table.columns) < 2:
        raise ValueError("An edge list needs two columns of nodes, but this table has fewer.")
    roles = roles or find_roles(table, names, options)
    doubts: list[str] = []
    table = _without_other_rows(table, names, roles, doubts)
    nodes = number_nodes(table.columns[roles.source], table.columns[roles.target])
    doubts += check_labels(nodes, table.place) + _appendix(table, nodes)
    kind = "an edge list" if roles.time is None else "a timed contact list"
    notes = [f"Read {kind} of {count(table.lines.size, 'row')}."]
    if len(table.columns) > 2:
        (doubts if roles.guessed else notes).append(roles.describe(names))
    attributes = _attributes(table, names, roles)
    return Records(
        nodes.labels,
        nodes.positions[0],
        nodes.positions[1],
        _directions(attributes),
        attributes,
        None if roles.time is None else table.columns[roles.time],
        tuple(notes),
        tuple(doubts),
        table.lines,
        table.unit,
    )


def _body(grid: Grid, top: Top, options: Options) -> tuple[Table, list[str]]:
    """Gather the data into columns, and account for every row of another length."""
    sample = grid.head[top.start :]
    width = max(len(top.names), 2) if top.names else usual_width(sample)
    if not top.names and not grid.spaced:
        width = _widest_plausible(sample, width)
    table = grid.scanned(top.start)
    if table is not None and len(table.columns) >= width:
        spare = table.columns[width:]
        if all(column.dtype.kind == "S" and not column.view(np.uint8).any() for column in spare):
            return replace(table, columns=table.columns[:width]), []
    rows = list(islice(grid.rows(), top.start, None))
    if rows and not top.names and all(len(row.cells) < 2 for row in rows):
        raise ValueError(
            f"{grid.place(rows[0])} has one cell, but an edge needs two nodes. If a character parts them, "
            f"give it, as in {option('delimiter', ':')}."
        )
    odd = [row for row in rows if len(row.cells) != width and not TOTAL.fullmatch(row.cells[0])]
    full = next((row.cells for row in sample if len(row.cells) == width), [])
    labels = {cell for row in sample for cell in row.cells[:2] if cell}
    for row in odd:
        remark = grid.padded and top.names and labels.isdisjoint(row.cells[width:])
        if len(row.cells) > width and options.columns is None and not remark:
            raise ValueError(_wrong_length(grid, row, width))
        lacks_weight = len(row.cells) >= 2 and all(map(NUMBER.fullmatch, full[len(row.cells) :]))
        if grid.spaced and len(row.cells) < width and not lacks_weight:
            raise ValueError(_wrong_length(grid, row, width))
    odd = [row for row in odd if not grid.padded or len(row.cells) > width]
    doubts = [
        f"{grid.place(row)} has {count(len(row.cells), 'cell')}, not {width} ({len(odd):,} such)."
        for row in odd[:1]
    ]
    return grid.table(rows, width), doubts


def _widest_plausible(rows: list[Row], width: int) -> int:
    """Without a header, weights that most rows leave out still make a column."""
    extra = [row.cells[width:] for row in rows if len(row.cells) > width]
    fractions = all(len(cells) == 1 and NUMBER.fullmatch(cells[0]) and "." in cells[0] for cells in extra)
    return width + 1 if extra and fractions else width


def _wrong_length(grid: Grid, row: Row, width: int) -> str:
    mark = "a space" if grid.spaced else "the delimiter"
    return (
        f"{grid.place(row)} has {count(len(row.cells), 'cell')} where {width} are expected: correct it, or "
        f"put quotes round a cell that holds {mark}. If each row is a node and its neighbours, "
        f"give {option('format', 'adjlist')}; to ignore extra cells, {option('columns', 'i,j')}."
    )


def _without_other_rows(table: Table, names: list[str] | None, roles: Roles, doubts: list[str]) -> Table:
    """Drop a last row of totals, empty rows, and the headers of files that were joined together."""
    ends = table.columns[roles.source], table.columns[roles.target]
    if not table.lines.size or all(column.dtype.kind in "iu" for column in ends):
        return table
    last, labels = table.row(-1), [as_text(column[-1]) for column in ends]
    word = next(filter(None, last.cells), "")
    totals = TOTAL.fullmatch(word) and all(not x or x == word or NUMBER.fullmatch(x) for x in labels)
    dropped = np.zeros(table.lines.size, bool)
    if totals and sum(int(_equals(column, word).sum()) for column in ends) <= 1:
        doubts.append(f"{table.place(-1)} ({last}) was skipped as a row of totals.")
        dropped[-1] = True
    if names:
        repeats = _equals(ends[0], names[roles.source]) & _equals(ends[1], names[roles.target])
        for row in np.flatnonzero(repeats).tolist():
            repeats[row] = not any(map(NUMBER.fullmatch, table.row(row).cells))
        if repeats.any() and table.unit != POSITION:
            doubts.append(
                f"{table.place(repeats.argmax())} repeats the header and was skipped ({repeats.sum()} such)."
            )
            dropped |= repeats
    for row in np.flatnonzero(_equals(ends[0], "") & _equals(ends[1], "")).tolist():
        dropped[row] |= not table.row(row).cells
    return table.take(~dropped) if dropped.any() else table


def _appendix(table: Table, nodes: Numbered) -> list[str]:
    """Notes, or a second table, stand below a blank line and share no node with the edges above."""
    if not nodes.labels or not isinstance(nodes.labels[0], str):
        return []
    gaps = np.flatnonzero(np.diff(table.lines) > 1) + 1
    if not gaps.size or gaps.size > table.lines.size / 3:
        return []
    # Labels are numbered as they appear, so new ones are higher than all before.
    above = max(column[: gaps[-1]].max() for column in nodes.positions)
    if min(column[gaps[-1]] for column in nodes.positions) <= above:
        return []
    row = gaps[-1]
    return [f"{table.place(row)} ({table.row(row)}) was read as an edge; if it begins notes, remove them."]


def _equals(column: np.ndarray, text: str) -> np.ndarray:
    if column.dtype.kind == "f":
        return np.isnan(column) & (not text)
    if column.dtype.kind not in "OS":
        return np.zeros(column.size, bool)
    return column == (text.encode() if column.dtype.kind == "S" else text)


def _attributes(table: Table, names: list[str] | None, roles: Roles) -> dict[str, np.ndarray]:
    attributes = {}
    for k, column in enumerate(table.columns):
        if k in (roles.source, roles.target):
            continue
        if not names and column.size and as_text(column[0]).startswith("{"):
            # networkx writes each edge's attributes as a Python dictionary.
            attributes.update(attribute_columns([dict(_DICT_ITEM.findall(cell)) for cell in texts(column)]))
        elif names and names[k]:
            attributes.setdefault(names[k], column)
        elif k not in (roles.weight, roles.time):
            attributes[f"column {k + 1}"] = column
    if roles.weight is not None and not (names and names[roles.weight].casefold() == "weight"):
        attributes["weight"] = table.columns[roles.weight]
    return attributes


def _directions(attributes: dict[str, np.ndarray]) -> np.ndarray | None:
    """Gephi's `Type` column says of each edge whether it is directed."""
    for name, column in attributes.items():
        if name.casefold() == "type" and column.size and as_text(column[0]).casefold().endswith("directed"):
            return np.array([cell.casefold() == "directed" for cell in texts(column)])
    return None


def _edges_apart(records: Records) -> int:
    """How many links share no node with another, provided that the first is one of them."""
    degree = np.bincount(np.concatenate([records.tails, records.heads]))
    if not degree.size or degree[records.tails[0]] > 1 or degree[records.heads[0]] > 1:
        return 0
    apart = int(np.count_nonzero((degree[records.tails] == 1) & (degree[records.heads] == 1)))
    # Labels of one pattern, such as P17 and P4, are no header.
    shapes = [re.sub(r"\d+", "0", str(label)) for label in records.labels[:1000]]
    return 0 if "0" in shapes[0] and shapes[0] in shapes[2:] else apart
