"""Numbers that were given by label, and wait for a network to put them in order."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._tracing.arrays import array_module, as_floats, is_traced


class Labelled(eqx.Module):
    """A mapping or a pandas series, as a pytree. Models hold these until they meet a network.

    Attributes:
        values: The numbers, with the labels along the last axis.
        labels: Nodes' labels, or pairs of them for edges.
        ordered: Whether they came as a series, which is read by position where there are no labels to match.
    """

    values: Float[Array, "... labels"]
    labels: tuple[Hashable, ...] = eqx.field(static=True)
    ordered: bool = eqx.field(static=True)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)

    # Without this, a NumPy number on the left of `*` would make a bare array and lose the labels.
    __array_ufunc__ = None

    def __mul__(self, factor: Any) -> "Labelled":
        return Labelled(self.values * factor, self.labels, self.ordered)

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "Labelled":
        return self * (1 / divisor)


def as_labelled(what: str, given: Any) -> Labelled | None:
    """Read a mapping, a series, or a frame with a column for each label. Return None for anything else."""
    if isinstance(given, Labelled):
        return given
    if hasattr(given, "to_pandas") and hasattr(given, "dims") and given.ndim:  # An xarray.
        given = given.to_pandas()
    if hasattr(given, "iloc"):
        labels, values = tuple(given.axes[-1].tolist()), given.to_numpy(na_value=np.nan, dtype=object)
    elif isinstance(given, Mapping):
        labels, values = tuple(given), list(given.values())
    else:
        return None
    single = getattr(given, "dtype", None) == np.float32
    try:
        numbers = as_floats(np.asarray(given) if single else values, what)
    except ValueError:
        raise ValueError(f"{what} must hold a number for each label, not {given!r:.60}.") from None
    if isinstance(given, Mapping) and not is_traced(numbers):
        # A float32 start makes a whole solve float32, which the type of a few entries should not decide.
        numbers = np.asarray(numbers, np.float64)
    if isinstance(given, Mapping) and numbers.ndim != 1:
        raise ValueError(f"{what} must hold one number for each label, not {given!r:.60}.")
    if not is_traced(numbers) and np.isnan(numbers).any():
        label = labels[np.argwhere(np.isnan(numbers))[0, -1]]
        raise ValueError(f"{what} is missing or NaN for {label!r}: give it a number.")
    return Labelled(numbers, labels, not isinstance(given, Mapping))


def stacked(what: str, levels: Sequence[Any]) -> Any:
    """One array with a row for each level. It is `Labelled` if the levels are; scalars fit any labels."""
    read = [as_labelled(what, level) or as_floats(level, what) for level in levels]
    first = next((level for level in read if isinstance(level, Labelled)), None)
    rows: list[Any] = read if first is None else [_in_order_of(first, level, what) for level in read]
    if len({row.shape for row in rows} - {()}) > 1:
        raise ValueError(f"{what} must be scalars or arrays of one common length.")
    xp = array_module(rows)
    values = xp.stack(xp.broadcast_arrays(*rows))
    return values if first is None else Labelled(values, first.labels, first.ordered)


def _in_order_of(first: Labelled, level: Any, what: str) -> Float[Array, "..."]:
    if isinstance(level, Labelled):
        if level.labels == first.labels:
            return level.values
        position = {label: at for at, label in enumerate(level.labels)}
        if len(level.labels) == len(first.labels) and position.keys() == set(first.labels):
            return level.values[np.array([position[label] for label in first.labels])]
    elif level.ndim == 0 or first.labels == tuple(range(len(level))):
        return level
    raise ValueError(
        f"{what} must all have the same labels, or be scalars. To mix labels with arrays, convert them with "
        "network.node_values(mapping)."
    )
