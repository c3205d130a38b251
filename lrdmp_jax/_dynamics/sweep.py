"""Many solves at once: starts, lists of rates and grids of rates."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from lrdmp_jax._arguments.nodes import node_array, start_shares
from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._dynamics.members import Members, solve_members
from lrdmp_jax._dynamics.prepare import pose
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.rates import check_shape
from lrdmp_jax._network import Network
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._tracing.arrays import array_module, as_floats, is_traced, with_dtype

if TYPE_CHECKING:
    import diffrax


def sweep(
    graph: Any,
    model: Model,
    p0s: ArrayLike | Mapping[Any, float] | Sequence[Mapping[Any, float]],
    ts: ArrayLike,
    method: MethodLike | None = None,
    *,
    rates: Mapping[str, ArrayLike] | None = None,
    grid: Mapping[str, ArrayLike] | None = None,
    chance: bool | None = None,
    survivors: bool = False,
    incidence: bool = False,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: "diffrax.AbstractSolver | None" = None,
    prevalence_only: bool = False,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Solution:
    """`solve` for many members, in chunks of bounded memory, on all devices and hosts.

    Results gain leading axes: one of length B if `p0s` or `rates` list B members, and then one for each rate
    in `grid`. A member that fails, or whose values are out of range, is NaN and has `converged` False; a
    warning counts them, and `failures` says why. Options not described here are those of `solve`.

    Args:
        graph: As in `solve`.
        model: Gives the rates that are not swept.
        p0s: B starts, as an array of shape (B, nodes) or a list of mappings; or one start for all.
        ts: As in `solve`.
        method: As in `solve`.
        rates: B values for each named rate, such as `{"beta": [0.1, 0.2]}`. Each is a scalar, or one value
            per node or arc.
        grid: Values for each named rate, of which every combination is solved.
        chunk_size: How many members a device solves side by side, with shared steps. By default 8, and fewer
            on a large graph.
        devices: By default `jax.devices()`. Under `jax.distributed` every process must make the same call,
            and each gets the whole result.
    """
    request = Request(
        method=method,
        closure=closure,
        memory=memory,
        chance=chance,
        survivors=survivors,
        incidence=incidence,
        prevalence_only=prevalence_only,
        rtol=rtol,
        atol=atol,
        max_step=max_step,
        max_steps=max_steps,
        solver=solver,
    )
    posed = pose(graph, model, ts, request)
    model, network, (n_nodes, n_arcs) = posed.model, posed.network, graph_size(posed.graph)
    if chunk_size is not None:
        check_count("chunk_size", chunk_size)
    listed = {
        name: _rate_list(model, name, values, n_nodes, n_arcs) for name, values in (rates or {}).items()
    }
    crossed = {
        name: _rate_list(model, name, values, n_nodes, n_arcs) for name, values in (grid or {}).items()
    }
    starts, many_starts = _start_list(p0s, n_nodes, network)
    lengths = {name: len(values) for name, values in listed.items()} | (
        {"p0s": len(starts)} if many_starts else {}
    )
    _check_axes(lengths, listed, crossed)
    shape = (*set(lengths.values()), *(len(values) for values in crossed.values()))

    shares = {at: share[:, None] for at, share in start_shares(model, 0.0, initial, n_nodes, network).items()}
    # The default tolerance looks at every start, and the members then take their own.
    shares[model.infectious[0]] = starts.T
    unswept = with_rates(model, dict.fromkeys(listed | crossed, np.ones(())))
    problem, options = posed._replace(model=unswept).problem(shares, math.prod(shape))
    dtype = problem.ts.dtype

    positions = np.indices(shape).reshape(len(shape), -1)
    axis_of = dict.fromkeys(listed, 0) | {name: axis for axis, name in enumerate(crossed, bool(lengths))}
    members = Members(
        starts=(with_dtype(starts, dtype), positions[0] * many_starts),
        rates={
            name: (with_dtype(values, dtype), positions[axis_of[name]])
            for name, values in (listed | crossed).items()
        },
    )
    flat = solve_members(problem, members, options, chunk_size, devices, progress)
    solution = jax.tree.map(lambda values: values.reshape(shape + values.shape[1:]), flat)
    if not is_traced(solution) and (failures := solution.failures):
        index, reason = next(iter(failures.items()))
        summary = f"{len(failures)} of {math.prod(shape)} members failed, and are NaN."
        warnings.warn(f"{summary} Member {list(index)}: {reason}", RuntimeWarning, stacklevel=2)
    return posed.finished(solution, starts if many_starts else starts[0])


def _rate_list(
    model: Model, name: str, values: Any, n_nodes: int, n_arcs: int
) -> Float[Array, "members count"]:
    check_choice("rate", name, model.rates)
    array = as_floats(values, name)
    if array.ndim == 0 or len(array) == 0:
        raise ValueError(f"Give a list of values to sweep {name} over, or set one value in the model.")
    check_shape(name, array.shape[1:], n_nodes, n_arcs)
    return array.reshape(len(array), -1)


def _start_list(
    p0s: Any, n_nodes: int, network: Network | None
) -> tuple[Float[Array, "members nodes"], bool]:
    """The starts, and whether they are a list of them."""
    if isinstance(p0s, list | tuple) and any(isinstance(start, Mapping) for start in p0s):
        starts = [node_array("p0s", start, n_nodes, network) for start in p0s]
        return array_module(starts).stack(starts), True
    if not isinstance(p0s, Mapping):
        p0s = as_floats(p0s, "p0s")
        if p0s.shape[1:] == (n_nodes,) and len(p0s):
            return p0s, True
        if p0s.shape not in ((), (n_nodes,)):
            raise ValueError(
                f"p0s has shape {p0s.shape}, but it must be (members, {n_nodes}), or one start for all."
            )
    return node_array("p0s", p0s, n_nodes, network)[None], False


def _check_axes(lengths: dict[str, int], listed: Mapping[str, Any], crossed: Mapping[str, Any]) -> None:
    if len(set(lengths.values())) > 1:
        counts = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(
            f"The lists pair up member by member, but {counts}: use grid= for every combination."
        )
    if both := listed.keys() & crossed.keys():
        raise ValueError(f"{min(both)} is in both rates and grid: keep one.")
    if not lengths and not crossed:
        raise ValueError(
            "There is nothing to sweep: give p0s of shape (members, nodes), rates or grid, or use solve."
        )
