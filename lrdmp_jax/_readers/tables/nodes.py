"""Join a table of nodes to the links: it gives attributes, isolated nodes and, in an archive, names."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, count, object_array
from lrdmp_jax._readers.cells.table import Table
from lrdmp_jax._readers.cells.text import texts, tidy, typed
from lrdmp_jax._readers.labels import number_nodes
from lrdmp_jax._readers.options import Job
from lrdmp_jax._readers.tables.links import joined
from lrdmp_jax._readers.tables.requested import positions
from lrdmp_jax._readers.tables.rules import MOST_COMPARED
from lrdmp_jax._readers.tables.vocabulary import meaning, names_nodes

_ADVICE = "name the column of ids with node_id (--node-id)"


def with_nodes(records: Records, table: Table, key: Any, job: Job, rename: bool = False) -> Records:
    """Add the table's other columns as attributes. With `rename`, names replace numbers as the labels."""
    known = {str(label): k for k, label in enumerate(records.labels)}
    names = [name or f"column {k + 1}" for k, name in enumerate(table.names or [""] * len(table.columns))]
    used = (
        _id_columns(table, names, known, rename or not table.names) if key is None else positions(key, names)
    )
    ids, [node_of_row] = number_nodes(joined(table, used))
    if "" in ids:
        raise ValueError(
            f"{table.place(node_of_row.tolist().index(ids.index('')))} has no id: complete or remove it."
        )
    row_of_id = np.unique(node_of_row, return_index=True)[1]
    for row in np.flatnonzero(row_of_id[node_of_row] != np.arange(node_of_row.size)).tolist():
        if table.row(row).cells != table.row(row_of_id[node_of_row[row]]).cells:
            raise ValueError(
                f"{table.place(row)} describes {ids[node_of_row[row]]!r} a second time: keep one row."
            )
    new = [label for label in ids if str(label) not in known]
    if len(new) == len(ids):
        raise ValueError(f"No id in it is a label of the network, such as {records.labels[0]!r}: {_ADVICE}.")
    labels: list[Any] = [*records.labels, *(map(str, new) if isinstance(records.labels[0], str) else new)]
    rows = dict(zip(map(str, ids), row_of_id.tolist(), strict=True))
    row_of_node = np.array([rows.get(str(label), -1) for label in labels])
    # The gap after each column is what a node gets that the table lacks.
    attributes = {
        name: np.append(values, [None] * len(new)) for name, values in records.node_attributes.items()
    }
    for k, name in enumerate(names):
        if (k,) != used and not (k == 0 and table.names and table.names[0] in ("index", "")):
            attributes[name] = np.append(typed(table.columns[k]), [None])[row_of_node]
    job.notes.append(
        f"Read a table of {count(len(ids), 'node')}, by {'+'.join(repr(names[k]) for k in used)}."
    )
    job.doubts += [
        f"The table of nodes adds {count(len(new), 'isolated node')}, such as {x!r}." for x in new[:1]
    ]
    absent = [labels[k] for k in np.flatnonzero(row_of_node < 0)]
    job.doubts += [
        f"The table of nodes lacks {count(len(absent), 'node')}, such as {x!r}." for x in absent[:1]
    ]
    records = replace(records, labels=tuple(labels), node_attributes=attributes)
    if not all(type(label) is int for label in labels):
        return records
    if labels[: len(known)] == sorted(labels[: len(known)]):
        records = records.reordered(np.argsort(object_array(labels)))
    for name in (name for name in attributes if rename and name.casefold() in ("label", "name")):
        titles = records.node_attributes[name].tolist()
        if len(set(titles) - {None}) == len(titles):
            job.notes.append(f"The labels are the nodes' {name!r}, and their ids are the attribute 'id'.")
            attributes = {**records.node_attributes, "id": object_array(list(records.labels))}
            return replace(records, labels=tuple(titles), node_attributes=attributes)
    return records


def _id_columns(table: Table, names: list[str], known: dict[str, int], first_wins: bool) -> tuple[int, ...]:
    """Find the column, or the two for labels such as `A/1`, that holds the network's labels."""
    width = min(len(names), MOST_COMPARED)
    keys: list[tuple[int, ...]] = [(k,) for k in range(width)]
    keys += combinations(range(width), 2) if all("/" in label for label in known) else ()
    cells = {key: list(map(tidy, texts(joined(table, key)))) for key in keys}
    n_found = {key: len(known.keys() & cells[key]) for key in keys}
    best = max(keys, key=n_found.__getitem__)
    rivals = [key for key in keys if n_found[key] > n_found[best] / 2]
    if first_wins or not rivals:
        return best
    # Row numbers, ages and the like match integer labels by chance. Ids are named so, and do not repeat.
    titles = table.names or names
    merits = {
        key: (
            names_nodes(names[key[0]]),
            len(set(cells[key])) == len(cells[key]),
            not meaning(titles[key[0]]),
        )
        for key in rivals
    }
    chosen = max(rivals, key=lambda key: (merits[key], n_found[key]))
    for key in rivals:
        fuller = n_found[key] > n_found[chosen] and titles[key[0]] not in ("index", "") and merits[key][1]
        if fuller or (merits[key] == merits[chosen] and cells[key] != cells[chosen]):
            both = f"{names[chosen[0]]!r} and {names[key[0]]!r}"
            raise ValueError(f"Both {both} hold labels of the network: {_ADVICE}.")
    return chosen
