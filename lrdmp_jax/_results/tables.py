"""Marginals laid out along named axes, for pandas and xarray."""

from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lrdmp_jax._results.groups import grouping
from lrdmp_jax._results.members import member_axes, node_names
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    import pandas as pd
    import xarray

    from lrdmp_jax._results.marginals import Marginals


class Cube(NamedTuple):
    """Arrays of one shape.

    Attributes:
        axes: For each axis, by name, the columns that tell its positions apart.
        values: The arrays, by name.
    """

    axes: dict[str, dict[str, Any]]
    values: dict[str, np.ndarray]


def cube_of(result: "Marginals", by: Any) -> Cube:
    """A result's values for each member, time, and node or group."""
    study, times = study_of(result), result._axes()
    values = {name: np.asarray(array) for name, array in result.compartments.items()}
    values = values or {"prevalence": np.asarray(result.prevalence)}
    if (incidence := getattr(result, "incidence", None)) is not None:
        # Nobody has been infected yet at the first time, which gives every time a row.
        widths = [(int(axis == np.ndim(result.prevalence) - 1), 0) for axis in range(np.ndim(incidence))]
        values["incidence"] = np.pad(np.asarray(incidence), widths)

    members = member_axes(study, result._member_shape, result.labels)
    axes = {axis.name: {axis.counter: np.arange(axis.size), **axis.varied} for axis in members}
    axes |= {name: {name: column} for name, column in times.items()}
    if by is not None:
        groups = grouping(by, study.network, result.infected.shape[-1])
        taken = {*values, *(name for columns in axes.values() for name in columns)}
        keys = {_unused(name, taken): column for name, column in groups.keys.items()}
        values = {
            name: (groups.sums if name == "incidence" else groups.means)(v) for name, v in values.items()
        }
        if keys:
            axes[next(iter(keys)) if len(keys) == 1 else "group"] = keys
        else:
            values = {name: array[..., 0] for name, array in values.items()}
    elif result.compartments:
        axes["node"] = {"node": node_names(result.labels, result.infected.shape[-1])}
    return Cube(axes, values)


def as_frame(cube: Cube) -> "pd.DataFrame":
    import pandas as pd

    shape = next(iter(cube.values.values())).shape
    keys: dict[str, Any] = {}
    positions: np.ndarray
    for positions, columns in zip(np.indices(shape, sparse=True), cube.axes.values(), strict=True):
        rows: Any = np.broadcast_to(positions, shape).ravel()
        keys |= {name: column[rows] for name, column in columns.items()}
    # The members' counters stand together, before the columns that say what they mean.
    keys = dict(sorted(keys.items(), key=lambda item: not item[0].startswith("member")))
    return pd.DataFrame(keys | {name: np.ravel(array) for name, array in cube.values.items()})


def as_dataset(cube: Cube) -> "xarray.Dataset":
    try:
        import xarray
    except ImportError as error:
        raise ImportError("to_xarray needs xarray: install it, or install lrdmp-jax[xarray].") from error

    coordinates = {
        name: (axis, column)
        for axis, columns in cube.axes.items()
        for name, column in columns.items()
        # An axis that is named after its rate needs no counter.
        if name == axis or not name.startswith("member")
    }
    return xarray.Dataset({name: (list(cube.axes), v) for name, v in cube.values.items()}, coordinates)


def _unused(name: str, taken: Collection[str]) -> str:
    """An attribute called "time" or "S" must not overwrite that column."""
    return _unused(f"{name}_group", taken) if name in taken else name
