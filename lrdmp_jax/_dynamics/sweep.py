"""Many solves at once: starts, lists of rates and grids of rates."""

import math
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._dynamics.members import Members, solve_members
from lrdmp_jax._dynamics.prepare import Posed, pose
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._dynamics.swept import Varied, check_axes, read_starts, read_varied
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._results.study import Swept
from lrdmp_jax._tracing.arrays import is_traced, with_dtype
from lrdmp_jax._tracing.status import raise_on_failure

if TYPE_CHECKING:
    import diffrax

# Checking every member's start would cost a noticeable part of the sweep.
_MOST_CHECKED = 8


def sweep(
    graph: Any,
    model: Model,
    p0s: Any,
    ts: Any,
    method: MethodLike | None = None,
    *,
    rates: Mapping[str, Any] | None = None,
    grid: Mapping[str, Any] | None = None,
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
    checkpoints: int | None = None,
    prevalence_only: bool = False,
    throw: bool = False,
    chunk_size: int | None = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
) -> Solution:
    """`solve` for many members, in chunks of bounded memory, on all devices and hosts.

    Options not described here are those of `solve`.

    Args:
        graph: As in `solve`.
        model: Gives the rates that are not swept.
        p0s: B starts: an array or data frame of shape (B, nodes), or a list of mappings or of sets of
            labels. Or one start for all, as in `solve`.
        ts: As in `solve`.
        method: As in `solve`.
        rates: B values for each named rate, such as `{"beta": [0.1, 0.2]}`. Each is a scalar, or one value
            per node or arc. They replace the model's rate, which is refused if its weights or its schedule
            would be lost. A name such as `"beta_factor"` multiplies the model's own rate instead.
        grid: Values for each named rate or factor, of which every combination is solved.
        throw: If True, a member that fails raises an error. By default it is NaN and has `converged`
            False; a warning counts such members, and `failures` says why.
        chunk_size: How many members a device solves side by side, with shared steps. By default 8, and fewer
            on a large graph.
        devices: By default `jax.devices()`. Under `jax.distributed` every process must make the same call,
            and each gets the whole result.

    Returns:
        A `Solution` with leading axes: one of length B if `p0s` or `rates` list B members, and then one for
        each entry of `grid`. Its `to_frame`, `to_xarray` and plots name each member's rates and start.

    Examples:
        >>> grid = {"beta": [0.05, 0.1, 0.2], "gamma": [0.1, 0.5]}
        >>> swept = lr.sweep("karate", lr.SIS(0.1, 0.05), 0.2, [0, 5], grid=grid, chance=False)
        >>> swept.infected.shape
        (3, 2, 2, 34)
        >>> list(swept.to_frame())
        ['member', 'member1', 'beta', 'gamma', 'time', 'node', 'S', 'I']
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
        checkpoints=checkpoints,
    )
    posed = pose(graph, model, ts, request)
    model, network, (n_nodes, n_arcs) = posed.model, posed.network, graph_size(posed.graph)
    if chunk_size is not None:
        check_count("chunk_size", chunk_size)
    listed = read_varied("rates", rates, model, n_nodes, n_arcs, network)
    crossed = read_varied("grid", grid, model, n_nodes, n_arcs, network)
    own_starts = read_starts(p0s, n_nodes, network)
    lengths = {name: len(entry.values) for name, entry in listed.items()}
    lengths |= {} if own_starts is None else {"p0s": len(own_starts)}
    check_axes(lengths, listed, crossed)
    shape = (*set(lengths.values()), *(len(entry.values) for entry in crossed.values()))
    axis_of = dict.fromkeys(listed, 0) | {name: axis for axis, name in enumerate(crossed, bool(lengths))}
    varied = listed | crossed

    seeded = model.infectious[0]
    common = start_shares(model, p0s if own_starts is None else 0.0, initial, n_nodes, network)
    starts = common[seeded][None] if own_starts is None else own_starts
    # The default tolerance looks at every start, and the members then take their own.
    shares = {at: share[:, None] for at, share in common.items()} | {seeded: starts.T}
    # The solver multiplies the model's rate by the member's value, so a rate that is replaced becomes 1.
    ones = {entry.rate: np.ones(()) for entry in varied.values() if entry.replaces}
    problem, options = posed._replace(model=with_rates(model, ones)).problem(shares, math.prod(shape))

    dtype, positions = problem.ts.dtype, np.indices(shape).reshape(len(shape), -1)
    members = Members(
        starts=(with_dtype(starts, dtype), positions[0] * (own_starts is not None)),
        rates={v.rate: (with_dtype(v.values, dtype), positions[axis_of[name]]) for name, v in varied.items()},
    )
    flat = solve_members(problem, members, options, chunk_size, devices, progress)
    solution = jax.tree.map(lambda values: values.reshape(shape + values.shape[1:]), flat)
    if throw:
        solution = raise_on_failure(solution, solution.status.max())
    if is_traced(solution):
        return posed.finished(solution, starts)
    if failures := solution.failures:
        index, reason = next(iter(failures.items()))
        summary = f"{len(failures)} of {math.prod(shape)} members failed, and are NaN."
        warnings.warn(f"{summary} Member {list(index)}: {reason}", RuntimeWarning, stacklevel=2)
    swept = {name: Swept(axis_of[name], np.array(v.values), name in crossed) for name, v in varied.items()}
    cautions = _start_cautions(posed, common, members, varied, np.asarray(solution.status))
    return posed.finished(solution, starts[0] if own_starts is None else starts, cautions, swept=swept)


def _start_cautions(
    posed: Posed, shares: dict[int, Any], members: Members, varied: Mapping[str, Varied], status: np.ndarray
) -> list[str]:
    """What `solve` would warn of, such as early extinction, for the first of a few members that has cause."""
    solved = np.flatnonzero(status == 0)
    for number in np.unique(
        solved[np.linspace(0, len(solved) - 1, min(len(solved), _MOST_CHECKED), dtype=int)]
    ):
        rates = {}
        for entry in varied.values():
            table, rows = members.rates[entry.rate]
            value = np.asarray(table)[rows[number]]
            value = value.reshape(()) if value.size == 1 else value
            rates[entry.rate] = value if entry.replaces else scaled(posed.model.rates[entry.rate], value)
        start = {posed.model.infectious[0]: np.asarray(members.starts[0])[members.starts[1][number]]}
        if cautions := posed._replace(model=with_rates(posed.model, rates)).start_cautions(shares | start):
            index = [int(at) for at in np.unravel_index(number, status.shape)]
            return [f"Member {index}, for one: {caution}" for caution in cautions]
    return []
