"""Run the members of a sweep: side by side in lanes, and chunk by chunk over cores, devices and hosts."""

import dataclasses
import functools
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Float, Int

from lrdmp_jax._arguments.nodes import beside_seeds
from lrdmp_jax._dynamics.lane_limits import members_in_flight, most_lanes
from lrdmp_jax._dynamics.lanes import solve_lanes
from lrdmp_jax._dynamics.launch import launch, padded
from lrdmp_jax._dynamics.problem import Options, Problem
from lrdmp_jax._dynamics.solution import Solution
from lrdmp_jax._graph.size_classes import Padding
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._tracing.arrays import is_staged, is_traced
from lrdmp_jax._tracing.programs import quick_compilation
from lrdmp_jax._tracing.sharding import unsharded

# Distinct values, and the row that each member takes.
Table: TypeAlias = tuple[Float[Array, "rows count"], Int[np.ndarray, " members"]]
Chunks: TypeAlias = tuple[Float[Array, "chunks nodes lanes"], dict[str, Float[Array, "chunks count lanes"]]]


class Members(NamedTuple):
    """What differs between members: the infectious share of the start, and factors on the model's rates."""

    starts: Table
    rates: dict[str, Table]

    def padded(self, padding: Padding, model: Model) -> "Members":
        """The members on a graph in its size class, held on the host."""
        rates = {
            name: (padding.rate(model, name, np.asarray(values)), rows)
            for name, (values, rows) in self.rates.items()
        }
        return Members((padding.nodes(np.asarray(self.starts[0])), self.starts[1]), rates)

    def chunks(self, numbers: Int[np.ndarray, "chunks lanes"]) -> Chunks:
        def pick(table: Table) -> Float[Array, "chunks count lanes"]:
            return table[0][table[1][numbers]].swapaxes(1, 2)

        return pick(self.starts), {name: pick(table) for name, table in self.rates.items()}


def solve_members(
    problem: Problem,
    members: Members,
    options: Options,
    chunk_size: int | None,
    devices: Sequence[Any] | None,
    progress: bool | None,
) -> Solution:
    """A solution whose first axis runs over the members."""
    others = {at: share for at, share in problem.shares.items() if at != problem.model.infectious[0]}
    problem = dataclasses.replace(problem, shares=others)
    if is_traced((problem, members)) or is_staged():
        each = unsharded(members).chunks(np.arange(len(members.starts[1]))[:, None])
        return jax.vmap(lambda chunk: launch(_of_chunk(problem, chunk), options))(each)

    # The members go to the devices of our own mesh, whatever mesh the caller has set.
    with jax.set_mesh(None):
        standard = padded(jax.tree.map(np.asarray, problem), options)
        members = members.padded(standard.padding, problem.model)
        mesh = Mesh(np.array(jax.devices() if devices is None else devices), ("members",))
        return standard.trimmed(_solve_on(mesh, standard.problem, members, options, chunk_size, progress))


def _solve_on(
    mesh: Mesh,
    problem: Problem,
    members: Members,
    options: Options,
    chunk_size: int | None,
    progress: bool | None,
) -> Solution:
    numbers, in_flight = np.arange(len(members.starts[1])), members_in_flight(problem, options)
    # One solve leaves much of a CPU's cores idle, so each core gets members of its own. Several devices or
    # hosts take turns instead, since all hosts must make their calls in the same order.
    n_threads = min(_n_cores(), in_flight) if mesh.size == 1 and mesh.devices[0].platform == "cpu" else 1
    most = min(
        in_flight // n_threads, -(-len(numbers) // (mesh.size * n_threads)), most_lanes(problem, options)
    )
    n_lanes = chunk_size or 1 << most.bit_length() - 1
    shared = _placed(problem, NamedSharding(mesh, PartitionSpec()))

    all_chunks = _filled(numbers, n_lanes).reshape(-1, n_lanes)

    def rounds(chunks: Int[np.ndarray, "chunks lanes"]) -> Int[np.ndarray, "rounds devices lanes"]:
        return _filled(chunks, mesh.size).reshape(-1, mesh.size, n_lanes)

    def inputs(chunks: Int[np.ndarray, "devices lanes"]) -> Chunks:
        return _placed(members.chunks(chunks), NamedSharding(mesh, PartitionSpec("members")))

    # JAX's settings are local to a thread, so the program is compiled in this one.
    crowded = mesh.devices[0].platform == "cpu" and n_threads * len(mesh.local_devices) >= _n_cores()
    jitted = _ON_SINGLE_CORES if crowded else _ON_WHOLE_DEVICES
    program = jitted.lower(shared, inputs(rounds(all_chunks)[0]), options, mesh).compile()
    result = jax.tree.map(lambda x: np.empty((len(numbers), *x.shape[2:]), x.dtype), program.out_info)
    wide = jax.config.read("jax_enable_x64")

    def run(chunks: Int[np.ndarray, "devices lanes"]) -> int:
        with jax.enable_x64(wide):
            solved = program(shared, inputs(chunks))
            if mesh.is_multi_process:
                solved = multihost_utils.process_allgather(solved, tiled=True)
        for whole, part in zip(jax.tree.leaves(result), jax.tree.leaves(solved), strict=True):
            whole[chunks] = part
        return int(chunks.max()) + 1

    pool = ThreadPoolExecutor(n_threads)
    try:
        with progress_bar("Sweeping", len(numbers), progress) as report:
            for completed in pool.map(run, rounds(all_chunks)):
                report(completed)
            # Lanes fail together, so each suspect runs again with only copies of itself beside it.
            suspects = np.flatnonzero(result.status) if n_lanes > 1 else numbers[:0]
            list(pool.map(run, rounds(np.tile(suspects[:, None], n_lanes))))
    finally:
        pool.shutdown(cancel_futures=True)
    return result


def _of_chunk(problem: Problem, chunk: Any) -> Problem:
    """The problem with a lane for each member of the chunk."""
    starts, rates = chunk
    shares = {
        at: beside_seeds(jnp.broadcast_to(share, starts.shape), starts, keep_sure=True)
        for at, share in problem.shares.items()
    }
    return dataclasses.replace(
        problem, shares=shares | {problem.model.infectious[0]: starts}, lane_rates=rates
    )


def _solve_chunks(problem: Problem, chunks: Chunks, options: Options) -> Solution:
    return jax.lax.map(lambda chunk: solve_lanes(_of_chunk(problem, chunk), options), chunks)


def _solve_sharded(problem: Problem, chunks: Chunks, options: Options, mesh: Mesh) -> Solution:
    everywhere, split = PartitionSpec(), PartitionSpec("members")
    solve = functools.partial(_solve_chunks, options=options)
    return jax.shard_map(solve, mesh=mesh, in_specs=(everywhere, split), out_specs=split, check_vma=False)(
        problem, chunks
    )


_ON_WHOLE_DEVICES = jax.jit(_solve_sharded, static_argnames=("options", "mesh"))
# Where chunks share the cores already, splitting each operation over them too only adds waiting.
_ON_SINGLE_CORES = jax.jit(
    _solve_sharded,
    static_argnames=("options", "mesh"),
    compiler_options=quick_compilation() | {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
)


def _placed(tree: Any, sharding: NamedSharding) -> Any:
    """Every host holds the same values, so each fills its own devices."""
    return jax.tree.map(
        lambda x: jax.make_array_from_callback(x.shape, sharding, np.asarray(x).__getitem__), tree
    )


def _filled(rows: np.ndarray, multiple: int) -> np.ndarray:
    """Repeat the last row until the count is a multiple."""
    return rows[np.minimum(np.arange(-(-len(rows) // multiple) * multiple), len(rows) - 1)]


def _n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
