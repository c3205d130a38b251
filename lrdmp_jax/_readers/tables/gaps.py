"""Rows of an edge list in which one node is missing: they are no links, but their other node exists."""

import numpy as np
from jaxtyping import Bool

from lrdmp_jax._network.records import count
from lrdmp_jax._readers.cells.table import POSITION, Table
from lrdmp_jax._readers.cells.text import MISSING, as_text
from lrdmp_jax._readers.labels import Numbered, number_nodes
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.vocabulary import INFECTOR, plain

_MOST_MARKERS = 3


def given_markers(job: Job) -> set[str]:
    """The `missing` option as text: one value, several, or several in one text with commas between."""
    given = job.missing.split(",") if isinstance(job.missing, str) else job.missing
    return set(map(as_text, given if np.iterable(given) else [given]))


def find_markers(nodes: Numbered, table: Table, source: int, job: Job) -> list[int]:
    """The positions of the labels that stand for no node. `source` is the column of the first nodes."""
    marks = {""} if table.has_gaps else set()
    if job.missing is not None:
        marks |= given_markers(job)
    elif table.names and INFECTOR.fullmatch(plain(table.names[source])):
        # Nobody infected the first case, so its infector is left empty or marked as unknown.
        never_cases = {str(nodes.labels[k]) for k in np.setdiff1d(nodes.positions[0], nodes.positions[1])}
        marks |= {label for label in never_cases if MISSING.fullmatch(label) or label == "-1"}
        if "0" in never_cases:
            job.doubts.append(f"The infector 0 was read as a node; for none, give {option('missing', '0')}.")
    elif nodes.labels and not isinstance(nodes.labels[0], str):
        _refuse_negative_ids(nodes, table)
    return [k for k, label in enumerate(nodes.labels) if str(label) in marks] if marks else []


def without_markers(
    nodes: Numbered, table: Table, markers: list[int], job: Job
) -> tuple[Numbered, Table, Bool[np.ndarray, " rows"]]:
    """Return the true nodes, the rows that have one, and which of these rows are links."""
    ends = np.array(nodes.positions)
    gaps = np.isin(ends, markers)
    kept, lone = ~(gaps[0] & gaps[1]), gaps[0] | gaps[1]
    listed = " or ".join(repr(nodes.labels[k]) for k in markers)
    told = f"Read {listed} as no node, so {count(int(lone.sum()), 'row')} gave no link."
    (job.doubts if job.missing is None else job.notes).append(told)
    # The row's other node takes the marker's place. The labels are numbered again, since they may now
    # all be integers.
    labels = np.array(list(nodes.labels), object)[np.where(gaps, ends[::-1], ends)[:, kept]]
    return number_nodes(*labels), table.take(kept), ~lone[kept]


def _refuse_negative_ids(nodes: Numbered, table: Table) -> None:
    """Scanners log -1 when they see nobody. Such an id is in one column only, but so may a true node be."""
    negative = [str(label) for label in nodes.labels[: _MOST_MARKERS + 1] if str(label).startswith("-")]
    few = 0 < len(negative) <= min(_MOST_MARKERS, len(nodes.labels) / 2)
    if not few or (table.unit == POSITION and not table.names):
        return
    first, second = (np.count_nonzero(end < len(negative)) for end in nodes.positions)
    if not first or (not second and (first > len(negative) or table.names)):
        place, listed = table.place(nodes.first_row(len(negative) - 1)), ",".join(reversed(negative))
        raise ValueError(
            f"{place} has the node {negative[-1]}, and negative ids are in one column only. If they mark no "
            f"contact, give {option('missing', listed)}; if they are nodes, {option('missing', 'none')}."
        )
