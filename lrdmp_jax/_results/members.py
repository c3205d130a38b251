"""The members of a sweep, described by what sets them apart."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._results.study import Study

_MOST_SEEDS_NAMED = 5


class Axis(NamedTuple):
    """A leading axis of a result.

    Attributes:
        counter: The column that counts along it: `member`, `member1` and so on.
        name: The rate, if the axis is one of a grid. Otherwise it is the same as `counter`.
        size: Its length.
        varied: What changes along it: rates by name, and `start`.
    """

    counter: str
    name: str
    size: int
    varied: dict[str, np.ndarray]


def member_axes(study: Study, shape: Sequence[int], labels: Sequence[Hashable] | None) -> list[Axis]:
    """Describe the leading axes of a result, whose lengths are `shape`."""
    axes = [Axis(f"member{k or ''}", f"member{k or ''}", size, {}) for k, size in enumerate(shape)]
    if axes and study.start is not None and np.ndim(study.start) == 2:
        axes[0].varied["start"] = _start_names(np.asarray(study.start), labels)
    for name, (at, values, crossed) in study.swept.items():
        # A rate that differs between nodes or arcs is no one number, so its mean stands for it.
        is_even = np.all((values == values[:, :1]) | np.isnan(values))
        column = name if is_even else f"mean_{name}"
        axes[at].varied[column] = values[:, 0] if is_even else values.mean(axis=1)
        if crossed:
            axes[at] = axes[at]._replace(name=column)
    return axes


def _start_names(starts: Float[np.ndarray, "members nodes"], labels: Sequence[Hashable] | None) -> np.ndarray:
    """The seed's label if each start is one sure seed, the probability if each is even, and else words."""
    names = range(starts.shape[1]) if labels is None else labels
    if np.all(np.count_nonzero(starts, axis=1) == 1) and np.all(starts.max(axis=1) == 1):
        return node_names(names, len(names))[starts.argmax(axis=1)]
    if np.all(starts == starts[:, :1]):
        return starts[:, 0]
    return np.array([_in_words(start, names) for start in starts], object)


def _in_words(start: Float[np.ndarray, " nodes"], names: Sequence[Hashable]) -> str:
    if np.all(start == start[0]):
        return f"p0 = {start[0]:g}"
    seeds = np.flatnonzero(start).tolist()
    if len(seeds) > _MOST_SEEDS_NAMED:
        return f"{start.sum():g} infected among {len(seeds):,} nodes"
    return ", ".join(f"{names[at]}" + ("" if start[at] == 1 else f" ({start[at]:g})") for at in seeds)


def node_names(labels: Sequence[Hashable] | None, n_nodes: int) -> np.ndarray:
    """Labels as a one-dimensional array (tuples stay whole), or positions where there are no labels."""
    if labels is None:
        return np.arange(n_nodes)
    if all(type(label) is int for label in labels):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=n_nodes)
