"""Nodes put into groups, by an attribute or by a value given for each."""

import contextlib
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Float, Int

from lrdmp_jax._network import Network


class Grouping(NamedTuple):
    """A partition of the nodes.

    Attributes:
        keys: For each attribute, its value in each group.
        codes: The group of each node.
    """

    keys: dict[str, np.ndarray]
    codes: Int[np.ndarray, " nodes"]

    @property
    def sizes(self) -> Int[np.ndarray, " groups"]:
        return np.bincount(self.codes)

    @property
    def names(self) -> list[str]:
        """What to call each group in a legend."""
        import pandas as pd

        rows = zip(*self.keys.values(), strict=True)
        names = [", ".join("(none)" if pd.isna(key) is True else str(key) for key in row) for row in rows]
        return names or ["all"]

    def sums(self, values: Float[ArrayLike, "... nodes"]) -> Float[np.ndarray, "... groups"]:
        starts = np.cumsum(self.sizes) - self.sizes
        in_order = np.asarray(values, np.float64)[..., np.argsort(self.codes, kind="stable")]
        return np.add.reduceat(in_order, starts, axis=-1)

    def means(self, values: Float[ArrayLike, "... nodes"]) -> Float[np.ndarray, "... groups"]:
        return self.sums(values) / self.sizes


def grouping(by: Any, network: Network | None, n_nodes: int) -> Grouping:
    """Group the nodes. Those that have no value form a group of their own, which comes last.

    Args:
        by: The name of a node attribute, or a list of names (an empty one puts all nodes in one group). Or
            the groups themselves: a value for each node, or a mapping or series from labels.
        network: The network that has the attributes and the labels, if there is one.
        n_nodes: The number of nodes.
    """
    import pandas as pd

    columns = _columns(by, network, n_nodes)
    codes = np.zeros(n_nodes, np.int64)
    for values in columns.values():
        found, distinct = pd.factorize(values)
        order = list(range(len(distinct)))
        # Values such as numbers and text cannot be sorted together, and then keep the order of the nodes.
        with contextlib.suppress(TypeError):
            order = sorted(order, key=distinct.__getitem__)
        # A missing value was found at -1, which picks the rank that is appended.
        combined = codes * (len(order) + 1) + np.append(np.argsort(order), len(order))[found]
        codes = np.unique(combined, return_inverse=True)[1]
    firsts = np.unique(codes, return_index=True)[1]
    return Grouping({name: values[firsts] for name, values in columns.items()}, codes)


def _columns(by: Any, network: Network | None, n_nodes: int) -> dict[str, np.ndarray]:
    names = [by] if isinstance(by, str) else by
    is_list_of_text = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if is_list_of_text and (isinstance(by, str) or len(names) != n_nodes):
        if names and network is None:
            raise ValueError(
                f"This result does not know its nodes' attributes, such as {names[0]!r}, because its graph "
                "was passed compiled or it was made under jit. Pass the network itself, or give the groups: "
                f"by=network.node_attribute({names[0]!r})."
            )
        return {name: _as_column(network.node_attribute(name)) for name in names if network is not None}
    title = by.name if isinstance(getattr(by, "name", None), str) else "group"
    if hasattr(by, "items"):
        if network is None:
            raise ValueError("by maps labels to groups, but this result has no labels: give a list instead.")
        groups = {network.index(label): group for label, group in by.items()}
        by = [groups.get(position) for position in range(n_nodes)]
    if not hasattr(by, "__len__") or len(by) != n_nodes or getattr(by, "ndim", 1) != 1:
        raise ValueError(
            f"by must name a node attribute, or give a group for each of the {n_nodes:,} nodes, "
            f"not {by!r:.60}."
        )
    return {title: _as_column(by)}


def _as_column(values: Any) -> np.ndarray:
    """A one-dimensional array, in which tuples stay whole and whole numbers stay whole beside gaps."""
    import pandas as pd

    if hasattr(values, "dtype") and values.dtype != object:
        return np.asarray(values)
    column = pd.Series(list(values), dtype=object)
    return np.asarray(column if column.isna().any() else column.infer_objects())
