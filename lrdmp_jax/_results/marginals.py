"""What the solvers and the simulator have in common: marginals by compartment, named by label."""

from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._results.members import member_axes, node_names
from lrdmp_jax._results.study import Described, caution_lines, study_of
from lrdmp_jax._results.tables import as_dataset, as_frame, cube_of
from lrdmp_jax._tracing.arrays import is_traced

if TYPE_CHECKING:
    import pandas as pd
    import xarray

__all__ = ["Labels", "Marginals", "Trajectory", "node_names"]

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

    def to_frame(self, by: Any = None) -> "pd.DataFrame":
        """A tidy table, with a row for each time and node, or for each time and group.

        Args:
            by: The name of a node attribute, or a list of names; `[]` takes the whole network as one group.
                Or the groups themselves: a value for each node, or a mapping from labels.

        Returns:
            The columns `time`, `node` or the attribute, and one for each compartment, which for a group is
            the mean over its nodes. If there is an `incidence`, it is the number of infections since the
            time before, which for a group is their sum. A sweep's table begins with `member`, `member1` and
            so on, then has `start` if there are several, and each swept rate under its name (`mean_beta`
            if each value is an array).

        Examples:
            >>> solution = lr.solve("karate", lr.SIS(0.1, 0.05), 0.2, [0, 5])
            >>> solution.to_frame(by="club").round(2)
               time     club     S     I
            0   0.0   Mr. Hi  0.80  0.20
            1   0.0  Officer  0.80  0.20
            2   5.0   Mr. Hi  0.40  0.60
            3   5.0  Officer  0.41  0.59
        """
        return as_frame(cube_of(self, by))

    def to_xarray(self, by: Any = None) -> "xarray.Dataset":
        """The table of `to_frame`, as arrays with labelled axes. It needs the package xarray.

        Returns:
            A variable for each compartment, and `prevalence`. Each rate of a sweep's grid is a dimension.
            Listed members lie along `member`, with their rates and `start` as coordinates.

        Examples:
            >>> swept = lr.sweep("karate", lr.SIS(0.1, 0.05), 0.2, [0, 5], grid={"beta": [0.1, 0.2]})
            >>> swept.to_xarray()["I"].sel(beta=0.2).dims
            ('time', 'node')
        """
        dataset = as_dataset(cube_of(self, by))
        dimensions = next(iter(dataset.values())).dims[: np.ndim(self.prevalence)]
        dataset["prevalence"] = dimensions, np.asarray(self.prevalence)
        return dataset.assign_attrs(description=study_of(self).describe())

    def __repr__(self) -> str:
        holds_arrays = all(isinstance(leaf, np.ndarray | np.generic | jax.Array) for leaf in self._shown())
        if is_traced(self) or not holds_arrays:
            # JAX's transformations put tracers, shapes or axis numbers in place of the values.
            return super().__repr__()
        study = study_of(self)
        sizes = [
            count(axis.size, "member") + (f" ({', '.join(axis.varied)})" if axis.varied else "")
            for axis in member_axes(study, self._member_shape, self.labels)
        ]
        sizes += [count(len(times), "time") for times in self._axes().values()]
        sizes += [count(np.shape(values)[-1], "node") for values in list(self.compartments.values())[:1]]
        lines = [f"{type(self).__name__}: {' × '.join(sizes)}", study.describe(), *self._findings()]
        return "\n".join(["\n  ".join(filter(None, lines)), *caution_lines(self)])

    def _shown(self) -> list[Any]:
        """The arrays that the `repr` reads."""
        return [self.prevalence, *self.compartments.values()]

    def _findings(self) -> list[str]:
        """The lines of the `repr` that give results."""
        return [f"Prevalence: {_spread(self.prevalence)}"]

    def _axes(self) -> dict[str, Any]:
        """The axes that come just before the nodes', by column name."""
        return {}

    @property
    def _member_shape(self) -> tuple[int, ...]:
        """The lengths of the leading axes that `sweep` or `vmap` added."""
        shape = np.shape(self.prevalence)
        return shape[: len(shape) - len(self._axes())]


class Trajectory(Marginals):
    """Marginals over time.

    Attributes:
        ts: The times, as numbers in the unit of the rates.
        incidence: If it was asked for, each node's expected number of infections between one time and the
            next. With `prevalence_only` it is the total over the nodes.
    """

    ts: Float[Array, " times"]
    incidence: Float[Array, "... intervals nodes"] | None = eqx.field(default=None, kw_only=True)

    @property
    def total_incidence(self) -> Float[Array, "... intervals"]:
        """The expected number of infections in the whole network, between one time and the next."""
        if self.incidence is None:
            raise ValueError("This result has no incidence: make it again with incidence=True (--incidence).")
        return self.incidence.sum(axis=-1) if self.compartments else self.incidence

    @property
    def dates(self) -> Any:
        """The times as a pandas index, if they were given as dates or time spans. Otherwise None."""
        return self._study.dates

    def _axes(self) -> dict[str, Any]:
        # `vmap` repeats the times for each member.
        numbers = np.asarray(self.ts).reshape(-1, np.shape(self.ts)[-1])[0]
        return {"time": numbers if self.dates is None else self.dates}

    def _shown(self) -> list[Any]:
        return [*super()._shown(), self.ts]

    def _findings(self) -> list[str]:
        times, prevalence = self._axes()["time"], np.asarray(self.prevalence)
        shown = [len(times) - 1]
        if prevalence.ndim == 1:
            peak = int(prevalence.argmax())
            has_peaked = prevalence[peak] > 1.05 * max(prevalence[0], prevalence[-1])
            shown = sorted({0, peak * has_peaked, *shown})
        values = [f"{_spread(prevalence[..., at])} at {moment_name(times, at)}" for at in shown]
        lines = [f"Prevalence: {', '.join(values)}"]
        if self.incidence is not None:
            lines.append(f"New infections: {_spread(np.sum(self.total_incidence, axis=-1))}")
        return lines


def moment_name(times: Any, at: int) -> str:
    """One of some times in words: "t = 5" for a number, and a date without needless zeros."""
    if np.asarray(times).dtype.kind in "fiu":
        return f"t = {times[at]:.10g}"
    return str(times.astype(str)[at])


def _spread(values: Any) -> str:
    """One value, or the range over a sweep's members, of which the failed ones are NaN."""
    known = np.asarray(values)[np.isfinite(values)]
    ends = dict.fromkeys(f"{end:.4g}" for end in (known.min(), known.max())) if known.size else ["unknown"]
    n_failed = np.size(values) - known.size
    return " to ".join(ends) + (f" ({n_failed:,} failed)" if n_failed else "")
