"""Data frames, arrays and lists of edges. Their rows are counted from 0, as Python counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from lrdmp_jax._network.records import Records, object_array
from lrdmp_jax._readers.cells.table import POSITION, Table
from lrdmp_jax._readers.cells.text import as_text, is_whole
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.links import read_links
from lrdmp_jax._readers.tables.matrix import WIDEST_EDGE_LIST, from_matrix, is_matrix
from lrdmp_jax._readers.tables.vocabulary import named_pairs, stem


def from_frame(frame: Any, job: Job) -> Records:
    """Read a pandas frame as a matrix if it is laid out like one, and otherwise as a table of edges."""
    unnamed = list(frame.columns) == list(range(frame.shape[1])) and frame.columns.name is None
    may_be_matrix = job.format in (None, "matrix", "twomode") and job.columns is None
    if may_be_matrix and not unnamed and frame.size and (records := _labelled_matrix(frame, job)):
        return records
    if unnamed or job.format in ("matrix", "twomode"):
        return from_array(frame.to_numpy(), job)
    return read_links(frame_table(frame), job)


def _labelled_matrix(frame: Any, job: Job) -> Records | None:
    """Read a frame with the same labels on both axes, a cross-table, or one of 0 and 1 beside names."""
    tops, first = list(map(as_text, frame.columns)), frame.iloc[:, 0]
    mirrored = len(tops) == len(frame) + 1 > 2 and sorted(map(as_text, first)) == sorted(tops[1:])
    if mirrored or (job.format is not None and isinstance(first.iloc[0], str)):
        frame, tops = frame.set_index(frame.columns[0]), tops[1:]
    # `crosstab` and `pivot` name both axes, which a table of edges seldom does.
    crossed = frame.columns.name is not None and frame.index.name is not None
    if crossed and len(frame) > 1 and tops[-1] == frame.index[-1] == "All":
        frame, tops = frame.iloc[:-1, :-1], tops[:-1]
    marked = isinstance(frame.index[0], str) and (job.format or frame.isin([0, 1]).all(axis=None))
    sides = list(map(as_text, frame.index)) if crossed or marked or len(frame) == len(tops) else []
    if sorted(sides) == sorted(set(tops)) and job.format != "twomode":
        column_of = {label: k for k, label in enumerate(tops)}
        values = (frame.fillna(0) if crossed else frame).iloc[:, [column_of[label] for label in sides]]
        return replace(from_matrix(values.to_numpy()), labels=tuple(frame.index))
    has_ends = any(stem(tops[a]) != stem(tops[b]) for a, b in named_pairs(tops))
    if not (crossed or marked) or (has_ends and job.format is None):
        return None
    return from_matrix(frame.fillna(0).to_numpy(), sides, tops, _is_two_mode(frame, sides, tops, job))


def frame_table(frame: Any) -> Table:
    """Take a frame's columns, and its index too if that has a name."""
    if any(name is not None for name in frame.index.names) and frame.index.names[0] not in frame.columns:
        frame = frame.reset_index()
    columns = [
        series.to_numpy(copy=True)
        if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O"
        else np.where(series.isna(), "", series.to_numpy(object))
        for _, series in frame.items()
    ]
    return Table(columns, np.arange(len(frame)), POSITION, list(map(as_text, frame.columns)))


def _is_two_mode(frame: Any, sides: list[str], tops: list[str], job: Job) -> bool:
    """Person 1 and event 1 are two nodes, while source 1 and target 1 are one."""
    axes = [str(frame.index.name), str(frame.columns.name)]
    if job.format == "twomode" or set(sides).isdisjoint(tops):
        return job.format == "twomode" or not named_pairs(axes)
    if job.format is None and not named_pairs(axes) and all(map(is_whole, sides + tops)):
        raise ValueError(
            f"The rows ({axes[0]}) and columns ({axes[1]}) share numbers. If equal numbers are one node, "
            f"give {option('format', 'matrix')}; if they are two, {option('format', 'twomode')}."
        )
    return False


def from_rows(rows: Any, job: Job) -> Records:
    """Read a list of pairs, perhaps with a weight or a dictionary of attributes after each."""
    rows = list(rows)
    if not rows:
        raise ValueError("The network is empty: it needs at least one node.")
    for k, row in enumerate(rows):
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != len(rows[0]):
            raise ValueError(f"Position {k} holds {row!r:.50}, but the edges must be tuples of one length.")
    if not all(isinstance(row, tuple) for row in rows) and np.array(rows[:1], object).ndim == 2:
        return from_array(np.array(rows, object), job)
    columns = [object_array(list(column)) for column in zip(*rows, strict=True)]
    if len(columns) > 2 and isinstance(rows[0][-1], dict) and job.columns is None:
        job = replace(job, columns="i,j") if len(columns) == 3 else job
    return read_links(Table(columns, np.arange(len(rows)), POSITION), job)


def from_array(array: Any, job: Job) -> Records:
    """Read an adjacency matrix, or an array with one edge in each row."""
    array = np.array(array)
    if array.dtype.names is not None and array.ndim == 1:
        names = list(array.dtype.names)
        return read_links(Table([array[name] for name in names], np.arange(len(array)), POSITION, names), job)
    if array.ndim != 2:
        raise ValueError(
            f"An array must be a square matrix or have an edge in each row, not shape {array.shape}."
        )
    if array.dtype == object and all(isinstance(x, int | float | np.number) for x in array.flat):
        array = np.array(array.tolist()).reshape(array.shape)
    n_rows, width = array.shape
    if job.format in ("matrix", "twomode"):
        return from_matrix(array, two_mode=job.format == "twomode")
    if job.format is None and job.columns is None and array.dtype.kind in "biufc":
        if n_rows == width:
            if width < 2 or array.dtype.kind == "c" or is_matrix(array):
                return from_matrix(array)
            job.doubts.append(
                f"Took the square array for edges; for a matrix, give {option('format', 'matrix')}."
            )
        elif n_rows == 2 and width > WIDEST_EDGE_LIST and array.max() > 1:
            array = array.T
            job.doubts.append("Took each column of the array for an edge.")
        elif width > WIDEST_EDGE_LIST or (width > 2 and np.isin(array, (0, 1)).all()):
            raise ValueError(
                f"An adjacency matrix must be square, but this one has shape {array.shape}. If its rows are "
                "edges, give columns='i,j'; if its rows and columns are different nodes, format='twomode'."
            )
        elif n_rows == 2 < width:
            job.doubts.append(
                "Took each of the array's two rows for an edge; if its columns are, transpose it."
            )
    return read_links(Table(list(array.T), np.arange(len(array)), POSITION), job)
