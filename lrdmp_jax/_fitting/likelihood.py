"""The Poisson and negative binomial likelihoods of counts. A `dispersion` of None means Poisson."""

from typing import Any

import jax.scipy.special
import numpy as np
import scipy.special
from jaxtyping import Float
from scipy.optimize import minimize_scalar

from lrdmp_jax._tracing.arrays import array_module

# Every expected count is raised by this much. Otherwise one case that the model rules out, or that it
# expects as rarely as its own rounding error, would make all rates infinitely unlikely.
LEAST_MEAN = 1e-6
_DISPERSIONS = (1e-2, 1e6)


def negative_log_likelihood(counts: Any, means: Any, dispersion: Any) -> Any:
    """That of each count. It takes traced values too, and counts need not be whole."""
    xp = array_module((counts, means, dispersion))
    special: Any = scipy.special if xp is np else jax.scipy.special
    means = means + LEAST_MEAN
    if dispersion is None:
        return means - counts * xp.log(means) + special.gammaln(counts + 1)
    # As a difference of log-gammas, the binomial coefficient would lose its digits at a large dispersion.
    log_choices = -xp.log(counts + dispersion) - special.betaln(dispersion, counts + 1)
    return dispersion * xp.log1p(means / dispersion) + counts * xp.log1p(dispersion / means) - log_choices


def variance(means: Float[np.ndarray, " counts"], dispersion: float | None) -> Float[np.ndarray, " counts"]:
    """The variance of counts that have these means."""
    means = means + LEAST_MEAN
    return means if dispersion is None else means + means**2 / dispersion


def deviance_residuals(
    counts: Float[np.ndarray, " counts"], means: Float[np.ndarray, " counts"], dispersion: float | None
) -> tuple[Float[np.ndarray, " counts"], Float[np.ndarray, " counts"]]:
    """Residuals whose squares add up to −2 log-likelihood plus a constant, and their slopes by the means.

    With these, a least-squares solver maximises the likelihood.
    """
    raised = means + LEAST_MEAN
    half_squares = scipy.special.kl_div(counts, raised)
    if dispersion is not None:
        half_squares -= scipy.special.kl_div(counts + dispersion, raised + dispersion)
    residuals = np.sign(raised - counts) * np.sqrt(2 * np.maximum(half_squares, 0))
    spread = variance(means, dispersion)
    # Where a mean meets its count the slope is 0/0, so its limit is used.
    is_clear = np.abs(residuals) > 1e-3
    slopes = (raised - counts) / (spread * np.where(is_clear, residuals, 1))
    return residuals, np.where(is_clear, slopes, spread**-0.5)


def best_dispersion(counts: Float[np.ndarray, " counts"], means: Float[np.ndarray, " counts"]) -> float:
    """The negative binomial's most likely dispersion. It is about a million for Poisson counts."""
    found = minimize_scalar(
        lambda log: negative_log_likelihood(counts, means, np.exp(log)).sum(), bounds=np.log(_DISPERSIONS)
    )
    return float(np.exp(found.x))
