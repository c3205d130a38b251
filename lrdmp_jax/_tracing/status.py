"""How a computation ended, and how a failure reaches the user inside and outside `jit`."""

import enum
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._tracing.arrays import is_traced


class Status(enum.IntEnum):
    """Results carry these numbers, so they never change."""

    OK = 0
    BAD_RATE = 1
    BAD_START = 2
    BAD_TIMES = 3
    OUT_OF_STEPS = 4
    STALLED = 5
    OUT_OF_ITERATIONS = 6
    NO_RECOVERY = 7
    NO_SURVIVORS = 8
    BAD_GRAPH = 9
    CHANCE_IN_A_BATCH = 10


_FAILURES: dict[int, tuple[type[Exception], str]] = {
    Status.BAD_RATE: (
        ValueError,
        "A rate is negative, infinite or NaN: every rate must be finite and at least 0.",
    ),
    Status.BAD_START: (
        ValueError,
        "p0 and initial must lie in [0, 1], and add up to at most 1 on each node.",
    ),
    Status.BAD_TIMES: (
        ValueError,
        "The times ts, or those of a schedule, are out of order or not finite: sort them, increasing.",
    ),
    Status.OUT_OF_STEPS: (
        ConvergenceError,
        "The solve ran out of steps before the last time: raise max_steps, or loosen rtol and atol.",
    ),
    Status.STALLED: (
        ConvergenceError,
        "The step size shrank to nothing. Either a rate function returned a negative or NaN value or jumped "
        "(use a Schedule), or rtol and atol are too tight for this precision, or very loose.",
    ),
    Status.OUT_OF_ITERATIONS: (
        ConvergenceError,
        "The iteration did not converge: raise max_iterations, loosen tol, or enable float64.",
    ),
    Status.NO_RECOVERY: (
        ValueError,
        "Some nodes never recover, while others do, so there is no threshold: give them a small rate.",
    ),
    Status.NO_SURVIVORS: (
        ValueError,
        "Fewer than one outbreak in 100,000 lasts until the last time, too few to describe: end earlier, or "
        "leave out survivors=True.",
    ),
    Status.BAD_GRAPH: (
        ValueError,
        "This compiled graph's index tables do not belong to it. If it came from jraph.unbatch or "
        "jraph.unpad_with_graphs, which cut them wrongly, use lrdmp_jax.unbatch instead. Otherwise make it "
        "again with compile_graph(network).",
    ),
    Status.CHANCE_IN_A_BATCH: (
        ValueError,
        "Chance is allowed for in one network at a time, but this graph is a batch: solve each of "
        "unbatch(graph), or vmap over graphs from pad_graph, or pass chance=False.",
    ),
}


def explain(status: int) -> str:
    """The reason for a failure, or an empty string."""
    return _FAILURES[status][1] if status else ""


def first_failure(checks: Iterable[tuple[Bool[Array, ""], Status | Int[Array, ""]]]) -> Int[Array, ""]:
    """The status of the first check that failed."""
    status = jnp.int32(Status.OK)
    for failed, code in checks:
        status = jnp.where((status == 0) & failed, jnp.asarray(code, jnp.int32), status)
    return status


def any_bad_rate(values: Sequence[Array]) -> Bool[Array, ""]:
    """Whether any value is negative, infinite or NaN."""
    return ~jnp.stack([jnp.all((value >= 0) & (value < jnp.inf)) for value in values]).all()


def blanked(values: Any, status: Int[Array, ""]) -> Any:
    """NaN in place of what a failed computation left, and of its derivatives."""
    return jax.tree.map(lambda x: x * jnp.where(status == 0, 1, jnp.nan).astype(x.dtype), values)


def raise_on_failure(result: Any, status: Int[Array, ""]) -> Any:
    """Raise at once if the status is known. If it is traced, return `result` with a run-time check on it."""
    if not is_traced(status):
        if code := int(np.asarray(status)):
            error, message = _FAILURES[code]
            raise error(message)
        return result
    factor = _one_or_error(status)

    def checked(value: Any) -> Any:
        # JAX drops a check that nothing uses, so every array is made to depend on it, and every derivative.
        if not eqx.is_array(value):
            return value
        if jnp.issubdtype(value.dtype, jnp.inexact):
            return value * factor.astype(value.dtype)
        # The factor is never negative, but the compiler cannot know it. Flags and counts keep their values.
        return jnp.where(factor < 0, np.zeros((), value.dtype), value)

    return jax.tree.map(checked, result)


@eqx.filter_jit
def _one_or_error(status: Int[Array, ""]) -> Float[Array, ""]:
    """1 after a success. After a failure it raises, or gives NaN if `EQX_ON_ERROR` forbids that.

    Only this number passes through Equinox's check. Under `EQX_ON_ERROR=nan`, that check would turn a
    result's `converged` into True, and spoil every member of a `vmap` for the failure of one.
    """
    failed = eqx.branched_error_if(
        jnp.float32(jnp.nan), status != 0, status, [explain(code) for code in Status]
    )
    return jnp.where(status == 0, 1, failed)
