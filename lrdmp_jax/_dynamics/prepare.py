"""Check the arguments that `solve` and `sweep` share, on the host, and pack them."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jraph
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.numbers import check_count, positive_number
from lrdmp_jax._dynamics.problem import Problem
from lrdmp_jax._methods.scheme import Lanes
from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._tracing.arrays import array_module, is_traced, with_dtype

# rtol and atol. Both precisions give marginals to about 1e-4 and 1e-6. atol is so small because a dense
# group far from the seed amplifies the faintest probabilities.
_DEFAULT_TOLERANCES = {np.dtype(np.float32): (5e-4, 1e-8), np.dtype(np.float64): (1e-5, 1e-8)}
_STEPS_OVER_A_FUNCTION = 100


def make_problem(
    graph: jraph.GraphsTuple,
    model: Model,
    shares: Mapping[int, Lanes],
    times: Float[Array, " times"],
    dtype: np.dtype,
    rtol: Any,
    atol: Any,
    max_step: Any,
) -> Problem:
    """Fill in the defaults, count time from the start, and give all arrays one precision."""
    default_rtol, default_atol = _DEFAULT_TOLERANCES[dtype]
    if atol is None:
        # An outbreak that starts from 1e-9 must not start below the tolerance.
        seeds = shares[model.infectious[0]]
        xp = array_module(seeds)
        largest = xp.max(seeds, axis=0)
        atol = default_atol * xp.min(xp.where(largest > 1e-20, largest, 1))
    origin = times[0]
    ts = times - origin
    if max_step is None:
        has_functions = any(stored_values(rate) is None for rate in model.rates.values())
        max_step = np.inf
        if has_functions:
            max_step = array_module(ts).where(ts[-1] > 0, ts[-1] / _STEPS_OVER_A_FUNCTION, np.inf)
    controls = {"rtol": default_rtol if rtol is None else rtol, "atol": atol, "max_step": max_step}
    controls = {name: positive_number(name, value) for name, value in controls.items()}
    shifted = {
        name: _shifted(rate, origin, dtype)
        for name, rate in model.rates.items()
        if isinstance(rate, Schedule)
    }
    if shifted:
        model = eqx.tree_at(lambda m: m.rates, model, model.rates | shifted)
    model, shares, origin, ts, controls = with_dtype((model, dict(shares), origin, ts, controls), dtype)
    return Problem(graph, model, dict(shares), {}, origin, ts, **controls)


def step_budget(max_steps: int | None, model: Model) -> int:
    """The given limit, or one that leaves room for every jump."""
    if max_steps is None:
        return 100_000 + 20 * sum(np.size(r.times) for r in model.rates.values() if isinstance(r, Schedule))
    check_count("max_steps", max_steps)
    return int(max_steps)


def _shifted(schedule: Schedule, origin: Float[Array, ""], dtype: np.dtype) -> Schedule:
    if is_traced((schedule.times, origin)):
        times = with_dtype(schedule.times, dtype) - with_dtype(origin, dtype)
    else:
        times = np.asarray(schedule.times, np.float64) - float(origin)
        ahead = times[times > 0]
        if (np.diff(ahead) < 256 * np.finfo(dtype).eps * ahead[1:]).any():
            raise ValueError(
                f"A schedule has a window too short for {dtype} to place so far from the start: enable "
                "float64 with jax.config.update('jax_enable_x64', True), or widen the window."
            )
    return eqx.tree_at(lambda s: s.times, schedule, times)
