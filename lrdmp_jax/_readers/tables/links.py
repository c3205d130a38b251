"""Make a link of each row of an edge list or a contact list."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from lrdmp_jax._network.records import Records, attribute_columns, count, object_array
from lrdmp_jax._network.values import as_numbers
from lrdmp_jax._readers.cells.table import POSITION, Table
from lrdmp_jax._readers.cells.text import as_text, is_quantity, texts, typed
from lrdmp_jax._readers.labels import Numbered, number_nodes
from lrdmp_jax._readers.options import NO_HEADER, Job
from lrdmp_jax._readers.tables.gaps import find_markers, without_markers
from lrdmp_jax._readers.tables.requested import Roles
from lrdmp_jax._readers.tables.roles import find_roles
from lrdmp_jax._readers.tables.slips import check_labels
from lrdmp_jax._readers.tables.vocabulary import named_pairs, shared_name

_DICT_ITEM = re.compile(r"""['"]([^'"]+)['"]: (?:np\.\w+\()?['"]?([^,})'"]*)""")


def read_links(table: Table, job: Job) -> Records:
    """Read a table with one link to a row."""
    if len(table.columns) < 2:
        raise ValueError("An edge list needs two columns of nodes, but this table has fewer.")
    if table.unit != POSITION and table.names is None and job.header is None and table.lines.size > 2:
        table = _without_size_line(table, job)
    roles = find_roles(table, job)
    kind = "a timed contact" if "time" in roles else "an edge"
    job.notes.append(f"Read {kind} list of {count(table.lines.size, 'row')}.")
    nodes = number_nodes(joined(table, roles["source"]), joined(table, roles["target"]))
    linked: slice | np.ndarray = slice(None)
    if markers := find_markers(nodes, table, roles["source"][0], job):
        nodes, table, linked = without_markers(nodes, table, markers, job)
    job.doubts += check_labels(nodes, table.place) + _appendix(table, nodes)
    table, (tails, heads) = table.take(linked), (end[linked] for end in nodes.positions)
    times, ends = (joined(table, roles[role], " ") if role in roles else None for role in ("time", "end"))
    if times is not None and "duration" in roles:
        ends = as_numbers(times) + as_numbers(table.columns[roles["duration"][0]])
        for row in np.flatnonzero(np.isnan(ends))[:1]:
            raise ValueError(f"{table.place(row)} has a time or duration that is no number: give an end.")
    attributes = _attributes(table, roles)
    records = Records(nodes.labels, tails, heads, _directions(attributes), attributes, times, ends=ends)
    of_nodes = _node_attributes(records, table, roles) if tails.size else {}
    return replace(records, lines=table.lines, unit=table.unit, node_attributes=of_nodes)


def joined(table: Table, used: Iterable[int], mark: str = "/") -> np.ndarray:
    """Make one column of several: household `A` and member `1` are the node `A/1`."""
    first, *others = (table.columns[k] for k in used)
    if not others:
        return first
    rows = zip(texts(first), *map(texts, others), strict=True)
    # Doubling a slash within a part keeps `a/b` and `c` apart from `a` and `b/c`.
    escaped = ([part.replace("/", "//") for part in parts] if mark == "/" else parts for parts in rows)
    return object_array([mark.join(parts) if all(parts) else "" for parts in escaped])


def _without_size_line(table: Table, job: Job) -> Table:
    """Drop a first line `nodes edges` that agrees with the rest, if it could not well be an edge."""
    first, n_edges = table.row(0), table.lines.size - 1
    if first.cells[1:] != [str(n_edges)] or not first.cells[0].isdecimal():
        return table
    rest, n_nodes = table.take(slice(1, None)), int(first.cells[0])
    ids = list(number_nodes(*rest.columns[:2]).labels)
    if n_nodes != len(ids) and ids[-1] not in (n_nodes, n_nodes - 1):
        return table
    place = f"{table.place(0)} ({first})"
    if n_edges in ids and n_nodes in ids:
        job.doubts.append(f"{place} was read as an edge; if it counts the nodes and edges, remove it.")
        return table
    job.doubts.append(f"{place} was taken to count the nodes and edges; if it is an edge, give {NO_HEADER}.")
    return rest


def _appendix(table: Table, nodes: Numbered) -> list[str]:
    """Notes, or a second table, stand below a blank line and share no node with the edges above."""
    if not nodes.labels or not isinstance(nodes.labels[0], str):
        return []
    gaps = np.flatnonzero(np.diff(table.lines) > 1) + 1
    for row in gaps[-1:].tolist() if gaps.size <= table.lines.size / 3 else ():
        # Labels are numbered as they appear, so new ones are higher than all before.
        if min(end[row] for end in nodes.positions) > max(end[:row].max() for end in nodes.positions):
            return [f"{table.place(row)} ({table.row(row)}) was read as an edge; remove any notes there."]
    return []


def _attributes(table: Table, roles: Roles) -> dict[str, np.ndarray]:
    attributes: dict[str, np.ndarray] = {}
    names = table.names or [""] * len(table.columns)
    for k, column in enumerate(table.columns):
        if k in roles["source"] + roles["target"]:
            continue
        if names[k]:
            attributes.setdefault(names[k], column)
        elif column.size and as_text(column[0]).startswith("{"):
            # networkx writes each edge's attributes as a Python dictionary.
            cells = [x if isinstance(x, dict) else dict(_DICT_ITEM.findall(as_text(x))) for x in column]
            attributes.update(attribute_columns(cells))
        elif not any(k in used for used in roles.values()):
            attributes[f"column {k + 1}"] = column
    if "weight" in roles and names[roles["weight"][0]].casefold() != "weight":
        attributes["weight"] = table.columns[roles["weight"][0]]
    return attributes


def _node_attributes(records: Records, table: Table, roles: Roles) -> dict[str, np.ndarray]:
    """Columns such as `age1, age2` describe the two nodes, if each node always has the same value."""
    # The parts of an id, such as its household, are attributes too.
    taken = [used[-1] for role, used in roles.items() if len(used) == 1 or role in ("time", "end")]
    names = table.names or []
    pairs = {shared_name(names[a], names[b]): (a, b) for a, b in named_pairs(names)}
    # SocioPatterns' lists have no header, and end with the group of each of the two people.
    last = range(roles["target"][0] + 1, len(table.columns))[-2:]
    if not names and len(last) == 2 and not any(is_quantity(as_text(table.columns[k][0])) for k in last):
        pairs["group"] = last[0], last[1]
    found = {}
    for name, (a, b) in pairs.items():
        if a in taken or b in taken or isinstance(table.columns[b][0], dict):
            continue
        values, (firsts, seconds) = number_nodes(table.columns[a], table.columns[b])
        code = np.full(len(records.labels), len(values))
        code[records.tails], code[records.heads] = firsts, seconds
        if (code[records.tails] == firsts).all() and (code[records.heads] == seconds).all():
            found[name] = typed(object_array([*values, ""]))[code]
    return found


def _directions(attributes: dict[str, np.ndarray]) -> np.ndarray | None:
    """Gephi's `Type` column says of each edge whether it is directed."""
    for name, column in attributes.items():
        if name.casefold() == "type" and column.size and as_text(column[0]).casefold().endswith("directed"):
            return np.array([cell.casefold() == "directed" for cell in texts(column)])
    return None
