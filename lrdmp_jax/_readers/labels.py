"""Number the nodes: turn columns of labels into positions."""

import re
import unicodedata
from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from lrdmp_jax._readers.cells import INTEGER, NUMBER, SPREADSHEET_ERROR, is_whole, shorten, texts, tidy

_MOST_COMPARED = 200_000


class Numbered(NamedTuple):
    """The distinct labels, and the position among them of each cell of each column."""

    labels: tuple[Hashable, ...]
    positions: list[Int[np.ndarray, " cells"]]

    def first_row(self, node: int) -> int:
        """The first row in which a node occurs."""
        return min(int(np.argmax(found)) for column in self.positions if (found := column == node).any())


def number_nodes(*columns: np.ndarray) -> Numbered:
    """Integer ids are put in rising order; other labels are text, in order of appearance by row."""
    if not columns[0].size:
        return Numbered((), [np.zeros(0, np.int32) for _ in columns])
    if all(_fits_int64(column) for column in columns):
        return _number_integers([c if c.dtype.kind == "i" else c.astype(np.int64) for c in columns])
    codes, distinct = _factorize(_interleave(columns))
    labels, position = _merge_spellings(distinct)
    codes = position[codes].reshape(-1, len(columns))
    return Numbered(labels, [np.ascontiguousarray(column) for column in codes.T])


def _fits_int64(column: np.ndarray) -> bool:
    if column.dtype.kind == "f":
        return bool(((column == np.rint(column)) & (np.abs(column) <= 2**53)).all())
    return column.dtype.kind == "i" or (column.dtype.kind == "u" and int(column.max()) < 2**63)


def _number_integers(columns: list[np.ndarray]) -> Numbered:
    lowest, highest = min(int(c.min()) for c in columns), max(int(c.max()) for c in columns)
    # A look-up table is much faster than a sort, but one huge id must not decide its size.
    if lowest < 0 or highest > 8 * columns[0].size + 2**16:
        ids, codes = np.unique(np.concatenate(columns), return_inverse=True)
        return Numbered(tuple(ids.tolist()), np.split(codes.astype(np.int32), len(columns)))
    seen = np.zeros(highest + 1, bool)
    for column in columns:
        seen[column] = True
    if seen[lowest:].all():
        return Numbered(tuple(range(lowest, highest + 1)), [c.astype(np.int32) - lowest for c in columns])
    position = np.cumsum(seen, dtype=np.int32) - 1
    return Numbered(tuple(np.flatnonzero(seen).tolist()), [position[column] for column in columns])


def _interleave(columns: tuple[np.ndarray, ...]) -> np.ndarray:
    if any(column.dtype.kind == "S" for column in columns):
        columns = tuple(column if column.dtype.kind == "S" else column.astype("S24") for column in columns)
    else:
        columns = tuple(column.astype(object, copy=False) for column in columns)
    return np.stack(columns, axis=1).ravel()


def _factorize(cells: np.ndarray) -> tuple[Int[np.ndarray, " cells"], list[str]]:
    """Return a code per cell and the text of each code, in order of appearance."""
    if cells.dtype.kind == "S" and cells.itemsize % 8 == 0:
        import pandas

        # Hashing the bytes eight at a time spares making a Python string of each cell.
        first, *others = cells.view(np.uint64).reshape(cells.size, -1).T
        codes = pandas.factorize(first)[0]
        for word in others:
            if word.any():
                codes = pandas.factorize(codes << 32 | pandas.factorize(word)[0])[0]
        example = np.empty(codes.max() + 1, np.intp)
        example[codes] = np.arange(cells.size)
        return codes, texts(cells[example])
    values = cells.tolist()
    try:
        distinct = dict.fromkeys(values)
    except TypeError:
        raise ValueError("A node label cannot be a list or a set: give each edge its own row.") from None
    code = dict(zip(distinct, range(len(distinct)), strict=True))
    codes = np.fromiter(map(code.__getitem__, values), np.int32, cells.size)
    return codes, texts(np.fromiter(distinct, object, len(distinct)))


def _merge_spellings(spellings: list[str]) -> tuple[tuple[Hashable, ...], Int[np.ndarray, " spellings"]]:
    """Return the labels, and the position of each spelling among them."""
    names: list[Hashable] = list(spellings := list(map(tidy, spellings)))
    if all(map(is_whole, spellings)):
        numbers = [int(text) if INTEGER.fullmatch(text) else int(float(text)) for text in spellings]
        names, labels = list(numbers), tuple[Hashable, ...](sorted(set(numbers)))
    else:
        labels = tuple(dict.fromkeys(names))
        if len(labels) == len(names):
            return labels, np.arange(len(labels), dtype=np.int32)
    position = dict(zip(labels, range(len(labels)), strict=True))
    return labels, np.fromiter(map(position.__getitem__, names), np.int32, len(names))


def check_labels(nodes: Numbered, place: Callable[[int], str]) -> list[str]:
    """Refuse a label that is missing, and return doubts about those that look like slips."""
    if not nodes.labels or not isinstance(nodes.labels[0], str):
        return []
    labels = list(map(str, nodes.labels))

    def where(label: str) -> str:
        return place(nodes.first_row(labels.index(label)))

    if "" in labels:
        raise ValueError(
            f"{where('')} lacks one of its two nodes: complete or remove it. If other columns hold the "
            "nodes, give columns (--columns); if a row may list a node alone, format='adjlist'."
        )
    if failed := re.search(f"\0({SPREADSHEET_ERROR})\0", "\0" + "\0".join(labels) + "\0"):
        raise ValueError(f"{where(failed[1])} has the spreadsheet error {failed[1]} for a node: correct it.")
    if len(labels) > _MOST_COMPARED and not any(map(INTEGER.fullmatch, labels[:100])):
        return []
    return [*_strays(labels, where), *_lookalikes(labels, where), *_lists(labels, where)]


def _strays(labels: list[str], where: Callable[[str], str]) -> list[str]:
    odd = [label for label in labels if not label.isdigit() and not is_whole(label)]
    if odd and (len(odd) <= len(labels) / 3 or all(map(NUMBER.fullmatch, odd))):
        return [
            f"{where(odd[0])} has the node {shorten(odd[0])!r}, no integer, so all labels are kept as text."
        ]
    return []


def _lookalikes(labels: list[str], where: Callable[[str], str]) -> list[str]:
    seen: dict[str, str] = {}
    twins = []
    for label in labels:
        key = " ".join(unicodedata.normalize("NFKC", label).casefold().replace("’", "'").split())
        key = key.strip(".,;'\"“”")
        earlier = seen.setdefault(key.lstrip("0") if key.isdigit() else key, label)
        if earlier != label:
            twins.append((earlier, label))
    if not twins:
        return []
    (earlier, label), more = (
        twins[0],
        f", as are {len(twins) - 1:,} more such pairs" if len(twins) > 1 else "",
    )
    return [f"{where(label)} has {label!r}, which is like {earlier!r}; they are kept as two nodes{more}."]


def _lists(labels: list[str], where: Callable[[str], str]) -> list[str]:
    known = set(labels)
    for label in filter(re.compile("[,;|\n\t]").search, labels):
        if any(part.strip() in known for part in re.split("[,;|\n\t]", label)):
            return [f"{where(label)} has {shorten(label)!r}, which is read as one node and not as a list."]
    return []
