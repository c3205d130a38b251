"""Share work on long arrays between cores: NumPy lets go of the interpreter's lock while it runs."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import numpy as np

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_MOST_THREADS = 4
_CHUNK = 2**17


def side_by_side(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """Map a function over items, in threads if there are several."""
    if len(items) < 2:
        return list(map(function, items))
    with ThreadPoolExecutor(min(_MOST_THREADS, os.cpu_count() or 1)) as pool:
        return list(pool.map(function, items))


def chunks(size: int) -> list[slice]:
    """Cut `range(size)` into slices that are short enough to stay in the cache."""
    return [slice(start, min(start + _CHUNK, size)) for start in range(0, size, _CHUNK)]


def in_chunks(function: Callable[[slice], _Result], size: int) -> list[_Result]:
    """Map a function over the chunks of `range(size)`."""
    return side_by_side(function, chunks(size))


def sort_in_place(keys: np.ndarray) -> None:
    """Sort a long array as two halves."""
    if keys.size <= _CHUNK:
        keys.sort()
        return
    keys.partition(keys.size // 2)
    side_by_side(np.ndarray.sort, np.split(keys, [keys.size // 2]))
