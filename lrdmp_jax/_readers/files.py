"""The steps from a file's bytes to its links, in their order."""

import os
import re
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, object_array
from lrdmp_jax._readers.cells.splitting import split_text
from lrdmp_jax._readers.cells.table import Grid, Table, usual_width
from lrdmp_jax._readers.cells.text import is_quantity
from lrdmp_jax._readers.cells.workbook import split_workbook
from lrdmp_jax._readers.containers import Content, is_workbook, load
from lrdmp_jax._readers.decoding import decode
from lrdmp_jax._readers.formats import read_declared
from lrdmp_jax._readers.formats.konect import apply_comments, is_konect
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.header import body, without_titles
from lrdmp_jax._readers.tables.links import read_links
from lrdmp_jax._readers.tables.lists import list_shape, read_lists
from lrdmp_jax._readers.tables.matrix import read_matrix
from lrdmp_jax._readers.tables.memory import frame_table
from lrdmp_jax._readers.tables.nodes import with_nodes
from lrdmp_jax._readers.tables.vocabulary import named_pairs, names_nodes
from lrdmp_jax._reporting.errors import suggestion

_EDGE_SHEET = re.compile(r"edge|link|contact|\bties?\b|relation|connection|adjacency|matrix", re.I)


def read_file(source: Any, job: Job, wants_nodes: bool) -> Records:
    """Read a path or an open file and, if wanted, the table of nodes beside it in an archive."""
    content = load(source, job)
    if job.format == "xlsx" or is_workbook(content.data):
        return _read_workbook(content.data, replace(job, format=None) if job.format == "xlsx" else job)
    job.refuse("a file that is not a workbook", "sheet")
    text = decode(content.data, job)
    if records := read_declared(content.name, text, job):
        return records
    suffix = content.name.lower().rpartition(".")[2]
    if job.format is None and job.columns is None and suffix in ("adjlist", "sif"):
        job = replace(job, format=suffix)
    if job.format == "sif" and job.delimiter is None:
        job = replace(job, delimiter="\t" if b"\t" in text else " ")
    records = _read_grid(split_text(text, job), job)
    if content.nodes is None or not wants_nodes or not records.labels:
        return records
    try:
        return join_nodes(records, content.nodes, None, job)
    except ValueError as error:
        job.doubts.append(f"{content.nodes.name!r} was not read. {error}")
        return records


def _read_grid(grid: Grid, job: Job) -> Records:
    """Tell the table's shape: a matrix, a list of neighbours for each node, or a list of links."""
    if not grid.rows:
        raise ValueError("The network is empty: the file has no rows of data.")
    if is_konect(grid.comments) and job.columns is None and job.format in (None, "edgelist", "contacts"):
        job = replace(job, columns=list("ijwt"[: usual_width(grid.rows)]))
    undecided = job.format is None and job.columns is None
    shape = list_shape(grid, job) if undecided and not job.header else job.format
    if shape in ("adjlist", "sif"):
        return read_lists(grid, replace(job, format=shape))
    grid = without_titles(grid, job)
    if (undecided or shape in ("matrix", "twomode")) and (records := read_matrix(grid, job)):
        return records
    return apply_comments(read_links(body(grid, job), job), grid.comments, job)


def _read_workbook(data: bytes, job: Job) -> Records:
    """Read the sheet that was asked for, or else the one most like a network."""

    def promise(title: str) -> tuple[bool, bool, bool, int]:
        n_wide = sum(len(row.cells) > 1 for row in sheets[title].rows)
        headed = any(named_pairs(row.cells) for row in sheets[title].rows[:10])
        return n_wide > 0, headed, bool(_EDGE_SHEET.search(title)), n_wide

    sheets = _sheets(data, job)
    title = max(sheets, key=promise)
    others = ", ".join(repr(other) for other in sheets if other != title)
    if others:
        job.doubts.append(
            f"Read the sheet {title!r} and not {others}; to choose, change {option('sheet', title)}."
        )
    else:
        job.notes.append(f"Read the sheet {title!r}.")
    try:
        return _read_grid(sheets[title], job)
    except ValueError as error:
        advice = f" For another sheet ({others}), give sheet (--sheet)." if others else ""
        raise type(error)(f"Sheet {title!r}: {error}{advice}") from None


def _sheets(data: bytes, job: Job) -> dict[str, Grid]:
    """The sheet that was asked for, or else all that have values."""
    sheets = split_workbook(data, job)
    if job.sheet is None:
        return {title: grid for title, grid in sheets.items() if grid.rows} or dict([*sheets.items()][:1])
    for title in sorted(sheets, key=lambda title: title != job.sheet):
        if title.casefold() == str(job.sheet).casefold():
            return {title: sheets[title]}
    listed = ", ".join(map(repr, sheets))
    raise ValueError(f"There is no sheet {job.sheet!r}: choose from {listed}.{suggestion(job.sheet, sheets)}")


def load_table(source: Any, job: Job, labels: Collection[str] = ()) -> Table:
    """Read a table that is not a network. Its first row is the header unless it holds a number or a label."""
    data = (source if isinstance(source, Content) else load(source, job)).data
    if is_workbook(data):
        sheets = _sheets(data, job)
        grid = sheets[
            max(sheets, key=lambda title: bool(labels and re.search("(?i)node|vertic|people", title)))
        ]
    else:
        grid = split_text(decode(data, job), job)
    if not grid.rows:
        raise ValueError("The file has no rows of data.")
    # A plain list of nodes has one column, even if there are spaces in its names.
    whole = [" ".join(cells) for _, cells in grid.all_rows()] if labels and grid.spaced else []
    if sum(text in labels for text in whole) > len(labels) / 2:
        start = whole[0] not in labels and names_nodes(whole[0])
        lines = np.array([row.line for row in grid.all_rows()])
        return Table([object_array(whole)], lines, grid.unit).take(slice(start, None))
    grid = without_titles(grid, job)
    first = grid.rows[0].cells
    if job.header is None and not any(cell in labels for cell in first) and not is_quantity(first[0]):
        job = replace(job, header=True)
    return body(grid, job)


def join_nodes(records: Records, source: Any, key: Any, job: Job) -> Records:
    """Add a table of nodes, from a file, a frame or an archive's member."""
    try:
        if hasattr(source, "iloc"):
            frame = source.to_frame() if source.ndim == 1 else source
            # An index without a name may hold the labels, or only count the rows.
            table = frame_table(frame if frame.index.names[0] else frame.rename_axis("index"))
        elif isinstance(source, str | os.PathLike | Content) or hasattr(source, "read"):
            own = Job(encoding=job.encoding, max_bytes=job.max_bytes, doubts=job.doubts)
            table = load_table(source, own, set(map(str, records.labels)))
        else:
            raise ValueError(f"It must be a file or a pandas frame, not {source!r:.50}.")
        return with_nodes(records, table, key, job, rename=isinstance(source, Content))
    except ValueError as error:
        raise type(error)(f"The table of nodes: {error}") from None
