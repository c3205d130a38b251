"""Data frames, arrays and lists of edges. Their rows are counted from 0, as Python counts."""

from dataclasses import replace
from typing import Any

import numpy as np

from lrdmp_jax._network.objects import check_square, matrix_records
from lrdmp_jax._network.records import Records, attribute_columns, object_array
from lrdmp_jax._readers.cells import POSITION, Table, as_text
from lrdmp_jax._readers.edge_list import from_table
from lrdmp_jax._readers.matrix import WIDEST_EDGE_LIST, is_matrix
from lrdmp_jax._readers.options import Options, option


def from_frame(frame: Any, options: Options) -> Records:
    """Read a pandas frame: a matrix if its index and its columns are the same labels, else edges."""
    names = [as_text(name) for name in frame.columns]
    unnamed = list(frame.columns) == list(range(len(names)))
    if options.format in (None, "matrix") and options.columns is None:
        if len(names) == len(frame) + 1 > 2 and sorted(map(as_text, frame.iloc[:, 0])) == sorted(names[1:]):
            frame, names, unnamed = frame.set_index(frame.columns[0]), names[1:], False
        rows = [as_text(label) for label in frame.index] if len(frame) == len(names) else None
        if rows and not unnamed and sorted(rows) == sorted(set(names)):
            column_of = {name: k for k, name in enumerate(names)}
            return _from_matrix(
                frame.iloc[:, [column_of[row] for row in rows]].to_numpy(), tuple(frame.index)
            )
    if unnamed or options.format == "matrix":
        return from_array(frame.to_numpy(), options)
    if any(name is not None for name in frame.index.names) and frame.index.names[0] not in frame.columns:
        frame = frame.reset_index()
    columns = [_column(frame.iloc[:, k]) for k in range(frame.shape[1])]
    return from_table(
        Table(columns, np.arange(len(frame)), POSITION), list(map(as_text, frame.columns)), options
    )


def _column(series: Any) -> np.ndarray:
    if isinstance(series.dtype, np.dtype) and series.dtype.kind != "O":
        return series.to_numpy(copy=True)
    return np.where(series.isna(), "", series.to_numpy(object))


def from_rows(rows: Any, options: Options) -> Records:
    """Read a list of pairs, perhaps with a weight or a dictionary of attributes after each."""
    rows = list(rows)
    if not rows:
        raise ValueError("The network is empty: it needs at least one node.")
    for k, row in enumerate(rows):
        if not isinstance(row, tuple | list | np.ndarray) or len(row) != len(rows[0]):
            raise ValueError(f"Position {k} holds {row!r:.50}, but the edges must be tuples of one length.")
    if not all(isinstance(row, tuple) for row in rows) and np.array(rows[:1], object).ndim == 2:
        return from_array(np.array(rows, object), options)
    columns = [object_array(list(column)) for column in zip(*rows, strict=True)]
    attributes = attribute_columns(list(columns.pop())) if rows[0] and isinstance(rows[0][-1], dict) else {}
    records = from_table(Table(columns, np.arange(len(rows)), POSITION), None, options)
    return replace(records, attributes={**records.attributes, **attributes})


def from_array(array: Any, options: Options) -> Records:
    """Read an adjacency matrix, or an array with one edge in each row."""
    array = np.array(array)
    if array.dtype.names is not None and array.ndim == 1:
        columns = [array[name] for name in array.dtype.names]
        return from_table(Table(columns, np.arange(len(array)), POSITION), list(array.dtype.names), options)
    if array.ndim != 2:
        raise ValueError(
            f"An array must be a square matrix or have an edge in each row, not shape {array.shape}."
        )
    if array.dtype == object and all(isinstance(x, int | float | np.number) for x in array.flat):
        array = np.array(array.tolist()).reshape(array.shape)
    doubts = []
    n_rows, width = array.shape
    numeric = array.dtype.kind in "biufc"
    if options.format == "matrix":
        return _from_matrix(array, tuple(range(n_rows)))
    if options.format is None and options.columns is None and numeric:
        if n_rows == width:
            if width < 2 or array.dtype.kind == "c" or is_matrix(array):
                return _from_matrix(array, tuple(range(n_rows)))
            doubts.append(
                f"Took the square array for edges; if it is a matrix, give {option('format', 'matrix')}."
            )
        elif n_rows == 2 and width > WIDEST_EDGE_LIST and array.max() > 1:
            array = array.T
            doubts.append("Took each column of the array for an edge.")
        elif width > WIDEST_EDGE_LIST or (width > 2 and np.isin(array, (0, 1)).all()):
            raise ValueError(
                f"An adjacency matrix must be square, but this one has shape {array.shape}. "
                f"If its rows are edges, give {option('columns', 'i,j')}."
            )
        elif n_rows == 2 < width:
            doubts.append("Took each of the array's two rows for an edge; if its columns are, transpose it.")
    table = Table(list(array.T), np.arange(len(array)), POSITION)
    return from_table(table, None, options).noting(doubts=tuple(doubts))


def _from_matrix(matrix: np.ndarray, labels: tuple[Any, ...]) -> Records:
    check_square(matrix.shape)
    if matrix.dtype.kind not in "biufc":
        try:
            matrix = matrix.astype(float)
        except (TypeError, ValueError):
            raise ValueError("An adjacency matrix must hold numbers only: write 0 for no edge.") from None
    tails, heads = np.nonzero(matrix)
    return matrix_records(labels, tails, heads, matrix[tails, heads])
