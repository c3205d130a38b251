"""How far a model's predictions lie from the observations."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._fitting.cases import Cases
from lrdmp_jax._fitting.experiment import read_setting
from lrdmp_jax._fitting.likelihood import negative_log_likelihood
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._tracing.arrays import as_floats, is_traced
from lrdmp_jax._tracing.status import raise_on_failure


def misfit(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    observed: ArrayLike | Mapping[Any, ArrayLike] | Cases,
    method: MethodLike | None = None,
    *,
    compartments: Sequence[str] | None = None,
    chance: bool | None = None,
    survivors: bool | None = None,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_steps: int | None = None,
    throw: bool = True,
) -> Float[Array, ""]:
    """What `fit` minimises. It works under `jit`, `vmap` and `grad`, and `fit` describes its arguments.

        shares:  mean (predicted − observed)²          Cases:  −Σ log P(count | its predicted mean)

    Gaps are left out. The `reporting` and `dispersion` of `Cases` may be traced too.

    Args:
        max_steps: The most steps of a solve. A low limit makes wild rates fail quickly.
        throw: If False, a solve that fails gives infinity in place of an error, so that a sampler or a line
            search rejects the step. The gradient there is NaN.

    Returns:
        The mean squared difference for shares, and the negative log-likelihood for `Cases`.

    Examples:
        >>> cases = lr.Cases([3, 5, 6, 4, 2])
        >>> near, far = (lr.misfit("karate", lr.SIR(b, 0.5), {0: 1}, range(6), cases) for b in (0.3, 3.0))
        >>> bool(near < far)
        True
    """
    request = Request(
        method=method,
        closure=closure,
        memory=memory,
        chance=chance,
        rtol=rtol,
        atol=atol,
        max_steps=max_steps,
    )
    counted, dispersion = isinstance(observed, Cases), None
    if isinstance(observed, Cases) and observed.likelihood != "poisson":
        if observed.dispersion is None:
            raise ValueError(
                "misfit fits nothing, so the negative binomial needs Cases(..., dispersion=...)."
            )
        dispersion = as_floats(observed.dispersion, "dispersion")
    setting = read_setting(graph, model, p0, ts, observed, compartments, initial, request, survivors)
    predicted, status = setting.experiment.predict()
    if throw:
        predicted = raise_on_failure(predicted, status)
    distance, is_valid = _distance(
        predicted, status, setting.observed, setting.experiment.reporting, dispersion, counted
    )
    if throw and is_traced((setting.observed, setting.experiment.reporting, dispersion)):
        rule = (
            "Counts must be finite, at least 0 and not all gaps, reporting in (0, 1] and dispersion above 0."
            if counted
            else "observed must lie in [0, 1], and not be all gaps."
        )
        distance = eqx.error_if(distance, ~is_valid, rule)
    return distance


@functools.partial(jax.jit, static_argnames="counted")
def _distance(
    predicted: Float[Array, "rows ..."],
    status: Int[Array, ""],
    observed: Float[Array, "rows ..."],
    reporting: Float[Array, ""] | None,
    dispersion: Float[Array, ""] | None,
    counted: bool,
) -> tuple[Float[Array, ""], Bool[Array, ""]]:
    """The misfit, which is infinite unless all went well, and whether the observations were valid."""
    seen = ~jnp.isnan(observed)
    # A NaN that is only masked afterwards would still reach the gradient.
    observed = jnp.where(seen, observed, 0).astype(predicted.dtype)
    is_valid = seen.any() & jnp.all((observed >= 0) & (observed < jnp.inf if counted else observed <= 1))
    if reporting is None:
        distance = jnp.mean((predicted - observed) ** 2, where=seen)
    else:
        is_valid &= (reporting > 0) & (reporting <= 1)
        if dispersion is not None:
            is_valid &= (dispersion > 0) & (dispersion < jnp.inf)
            dispersion = dispersion.astype(predicted.dtype)
        distance = jnp.sum(negative_log_likelihood(observed, predicted, dispersion), where=seen)
    return jnp.where(is_valid & (status == 0), distance, jnp.inf), is_valid
