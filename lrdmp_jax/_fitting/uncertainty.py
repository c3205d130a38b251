"""How far noise, and the error of the equations themselves, can move a least-squares estimate.

The textbook formula takes residuals to be independent. Those of an epidemic curve are not, and the part of
an error that looks like a change of rates leaves no residual at all. So three covariances are added: errors
that all nodes share at a time, estimated with their correlation; errors of single nodes; and an assumed bias.
"""

import numpy as np
from jaxtyping import Bool, Float

# The bias of the equations is smooth: it stays alike over this fraction of the observed period.
_BIAS_MEMORY = 0.25
# The correlation times that are weighed against the residuals, as fractions of that period.
_MEMORIES = np.append(1e-12, np.geomspace(1e-3, 1, 10))


def inverse_curvature(jacobian: Float[np.ndarray, "observations rates"]) -> Float[np.ndarray, "rates rates"]:
    """(JᵀJ)⁻¹. A direction that the data do not feel comes out huge, where a pseudo-inverse would give 0."""
    _, singular, directions = np.linalg.svd(jacobian, full_matrices=False)
    return directions.T / np.maximum(singular, 1e-6 * singular[0] + 1e-30) ** 2 @ directions


def covariance(
    ts: Float[np.ndarray, " times"],
    seen: Bool[np.ndarray, "times series"],
    predicted: Float[np.ndarray, "times series"],
    residuals: Float[np.ndarray, "times series"],
    jacobian: Float[np.ndarray, "times series rates"],
    model_error: float,
) -> Float[np.ndarray, "rates rates"]:
    """The covariance of the estimates. `ts` counts from the start, and a curve is one series."""
    used = seen.any(1)
    ts, seen, predicted = ts[used] / ts[used][-1], seen[used], predicted[used]
    residuals, jacobian = np.where(seen, residuals[used], 0), jacobian[used] * seen[..., None]
    n_rates, counts = jacobian.shape[-1], seen.sum(1)
    inverse = inverse_curvature(jacobian[seen])
    # How each observation moves the estimates.
    leverage = jacobian @ inverse

    total = model_error**2 * _correlated(np.einsum("tsr,ts->tr", leverage, predicted), ts, _BIAS_MEMORY)
    if len(ts) > n_rates:
        common = leverage.sum(1)
        variances = _variances(ts, residuals.sum(1) / counts, jacobian.sum(1) / counts[:, None])
        total += sum(
            v * _correlated(common, ts, memory) for v, memory in zip(variances, _MEMORIES, strict=True)
        )
    if (n_series := seen.any(0).sum()) > 1:
        by_node = np.einsum("tsr,ts->sr", leverage, residuals)
        total += by_node.T @ by_node * n_series / max(n_series - n_rates, 1)
    # The error of a solve moves any estimate this far, which shows up a direction that nothing constrains.
    return total + inverse * (1e-5 * np.linalg.norm(predicted[seen])) ** 2


def _correlated(
    leverage: Float[np.ndarray, "times rates"], ts: Float[np.ndarray, " times"], memory: float
) -> Float[np.ndarray, "rates rates"]:
    """The estimates' covariance under errors of variance 1 and correlation exp(−|t − s| / memory)."""
    kept, fresh = _steps(ts, memory)
    ahead = leverage.copy()
    for at in reversed(range(len(ts) - 1)):
        ahead[at] += kept[at + 1] * ahead[at + 1]
    ahead *= fresh[:, None]
    return ahead.T @ ahead


def _variances(
    ts: Float[np.ndarray, " times"],
    residuals: Float[np.ndarray, " times"],
    jacobian: Float[np.ndarray, "times rates"],
) -> Float[np.ndarray, " memories"]:
    """The errors' variance under each correlation time, times that time's probability.

    The likelihood is the restricted one, which allows for what the fit has absorbed.
    """
    freedom = len(ts) - jacobian.shape[1]
    columns = np.column_stack([jacobian, residuals])
    variances, evidence = np.empty((2, len(_MEMORIES)))
    for at, memory in enumerate(_MEMORIES):
        kept, fresh = _steps(ts, memory)
        whitened = (columns - kept[:, None] * np.roll(columns, 1, axis=0)) / fresh[:, None]
        *lengths, left = np.abs(np.diag(np.linalg.qr(whitened, mode="r"))) + 1e-30
        variances[at] = left**2 / freedom
        evidence[at] = -np.log(fresh).sum() - np.log(lengths).sum() - freedom * np.log(left)
    probability = np.exp(evidence - evidence.max())
    return variances * probability / probability.sum()


def _steps(ts: Float[np.ndarray, " times"], memory: float) -> tuple[np.ndarray, np.ndarray]:
    """How much of the previous error each time keeps, and the size of what it adds."""
    kept = np.append(0, np.exp(-np.maximum(np.diff(ts), 1e-6) / memory))
    return kept, np.sqrt(1 - kept**2)
