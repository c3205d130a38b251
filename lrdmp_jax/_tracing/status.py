"""How a computation ended, and how a failure reaches the user inside and outside `jit`."""

import enum
from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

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
    return _checked(result, status)


@jax.custom_jvp
def _checked(result: Any, status: Int[Array, ""]) -> Any:
    return eqx.branched_error_if(result, status != 0, status, [explain(code) for code in Status])


@_checked.defjvp
def _checked_jvp(values: tuple[Any, Any], tangents: tuple[Any, Any]) -> tuple[Any, Any]:
    # An unused check is dropped, and `jax.grad` may use no output. So the derivatives use it too.
    one = _checked(jnp.ones((), jnp.int32), values[1])
    scaled = jax.tree.map(
        lambda x: x if x.dtype == jax.dtypes.float0 else x * one.astype(x.dtype), tangents[0]
    )
    return _checked(*values), scaled
