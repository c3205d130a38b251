"""Number the nodes: turn columns of labels into positions."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from lrdmp_jax._network.records import IntegerLabels
from lrdmp_jax._network.threads import in_chunks, sort_in_place
from lrdmp_jax._readers.cells.text import INTEGER, is_whole, texts, tidy


class Numbered(NamedTuple):
    """The distinct labels, and the position among them of each cell of each column."""

    labels: Sequence[Hashable]
    positions: list[Int[np.ndarray, " cells"]]

    def first_row(self, node: int) -> int:
        """The first row in which a node occurs."""
        return min(int(np.argmax(found)) for column in self.positions if (found := column == node).any())


def number_nodes(*columns: np.ndarray) -> Numbered:
    """Integer ids are put in rising order; other labels are text, in order of appearance by row."""
    if not columns[0].size:
        return Numbered((), [np.zeros(0, np.int32) for _ in columns])
    if all(_fits_int64(column) for column in columns):
        return _number_integers([c if c.dtype == np.int32 else np.asarray(c, np.int64) for c in columns])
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
    size = columns[0].size
    # A look-up table is much faster than a sort, but one huge id must not decide its size.
    if lowest < 0 or highest > 8 * size + 2**16:
        ids, codes = _sorted_ids(np.concatenate(columns, dtype=np.int64), lowest, highest)
        return Numbered(IntegerLabels(ids), np.split(codes, len(columns)))
    seen = np.zeros(highest + 1, bool)

    def mark(part: slice) -> None:
        for column in columns:
            seen[column[part].astype(np.intp)] = True

    in_chunks(mark, size)
    position = np.cumsum(seen, dtype=np.int32) - 1
    codes = np.empty((len(columns), size), np.int32)

    def look_up(part: slice) -> None:
        for column, out in zip(columns, codes, strict=True):
            position.take(column[part], out=out[part], mode="clip")

    in_chunks(look_up, size)
    return Numbered(IntegerLabels(np.flatnonzero(seen)), list(codes))


def _sorted_ids(cells: np.ndarray, lowest: int, highest: int) -> tuple[np.ndarray, Int[np.ndarray, " cells"]]:
    """Do as `numpy.unique`, but sort each id with its index in one word, which is several times as fast."""
    index_bits = cells.size.bit_length()
    if (highest - lowest).bit_length() + index_bits > 63:
        ids, codes = np.unique(cells, return_inverse=True)
        return ids, codes.astype(np.int32)
    keys = np.empty_like(cells)

    def pack(part: slice) -> None:
        keys[part] = (cells[part] - lowest) << index_bits | np.arange(part.start, part.stop)

    in_chunks(pack, keys.size)
    sort_in_place(keys)
    rising = np.right_shift(keys, index_bits, out=cells)
    first = np.concatenate([[True], rising[1:] != rising[:-1]])
    ranks, codes = np.cumsum(first, dtype=np.int32), np.empty(keys.size, np.int32)

    def unpack(part: slice) -> None:
        codes[keys[part] & 2**index_bits - 1] = ranks[part] - 1

    in_chunks(unpack, keys.size)
    return rising[first] + lowest, codes


def _interleave(columns: tuple[np.ndarray, ...]) -> np.ndarray:
    if any(column.dtype.kind == "S" for column in columns) and all(c.dtype != object for c in columns):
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
    if not "".join(spellings).isascii():
        spellings = list(map(tidy, spellings))
    # Python's quotes, or the formula with which exports keep a spreadsheet from dropping zeros.
    for opening, closing in (("'", "'"), ('="', '"')):
        if all(text.startswith(opening) and text[len(opening) + 1 :].endswith(closing) for text in spellings):
            spellings = [text[len(opening) : -1] for text in spellings]
    names: list[Hashable] = list(spellings)
    if all(map(is_whole, spellings)):
        numbers = [int(text) if INTEGER.fullmatch(text) else int(float(text)) for text in spellings]
        names, labels = list(numbers), tuple[Hashable, ...](sorted(set(numbers)))
    else:
        labels = tuple(dict.fromkeys(names))
        if len(labels) == len(names):
            return labels, np.arange(len(labels), dtype=np.int32)
    position = dict(zip(labels, range(len(labels)), strict=True))
    return labels, np.fromiter(map(position.__getitem__, names), np.int32, len(names))
