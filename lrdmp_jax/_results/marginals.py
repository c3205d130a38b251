"""What the solvers and the simulator have in common: marginals by compartment, named by label."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._results.study import Described

if TYPE_CHECKING:
    import pandas as pd

Labels = tuple[Hashable, ...] | None


class Marginals(eqx.Module, Described):
    """Each node's probability of each compartment. `result["R"]` gives a compartment by name.

    Attributes:
        compartments: The probabilities by compartment name, with nodes on the last axis. Empty if only the
            prevalence was asked for.
        prevalence: The mean over nodes of `infected`.
        labels: The nodes' labels, or None if the graph was passed compiled.
    """

    compartments: dict[str, Float[Array, "... nodes"]]
    prevalence: Float[Array, "..."]
    infectious: tuple[str, ...] = eqx.field(static=True)
    labels: Labels = eqx.field(static=True, repr=False)

    def __getitem__(self, compartment: str) -> Float[Array, "... nodes"]:
        if not self.compartments:
            raise ValueError("This result holds the prevalence only: solve again without prevalence_only.")
        check_choice("compartment", compartment, self.compartments)
        return self.compartments[compartment]

    @property
    def infected(self) -> Float[Array, "... nodes"]:
        """The probability of being in any infectious compartment."""
        first, *others = (self[name] for name in self.infectious)
        return sum(others, first)

    def to_frame(self) -> "pd.DataFrame":
        """A tidy table: a row for each node (and time, and member), and a column for each compartment."""
        import pandas as pd

        own_axes = self._axes()
        shape = np.shape(self.prevalence)
        extra = shape[: len(shape) - len(own_axes)]
        axes = {f"member{k or ''}": np.arange(size) for k, size in enumerate(extra)} | own_axes
        columns: dict[str, Any] = dict(self.compartments) or {"prevalence": self.prevalence}
        if self.compartments:
            axes["node"] = node_names(self.labels, self.infected.shape[-1])
        positions = np.indices([len(axis) for axis in axes.values()]).reshape(len(axes), -1)
        keys = {name: axis[at] for (name, axis), at in zip(axes.items(), positions, strict=True)}
        return pd.DataFrame(keys | {name: np.ravel(values) for name, values in columns.items()})

    def _axes(self) -> dict[str, np.ndarray]:
        """The axes that come just before the nodes', by column name."""
        return {}


class Trajectory(Marginals):
    """Marginals over time.

    Attributes:
        ts: The times.
    """

    ts: Float[Array, " times"]

    def _axes(self) -> dict[str, np.ndarray]:
        return {"time": np.asarray(self.ts).reshape(-1, np.shape(self.ts)[-1])[0]}


def node_names(labels: Labels, n_nodes: int) -> np.ndarray:
    """Labels as a one-dimensional array (tuples stay whole), or positions where there are no labels."""
    if labels is None:
        return np.arange(n_nodes)
    if all(type(label) is int for label in labels):
        return np.array(labels)
    return np.fromiter(labels, dtype=object, count=n_nodes)
