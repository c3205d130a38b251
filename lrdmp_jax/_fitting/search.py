"""Descents from several starts, and the doubts that remain after them."""

import itertools

import numpy as np
from jaxtyping import Float

from lrdmp_jax._fitting.least_squares import Estimate, LeastSquares
from lrdmp_jax._fitting.likelihood import best_dispersion
from lrdmp_jax._fitting.unknowns import START, Unknowns
from lrdmp_jax._reporting.errors import ConvergenceError

# An unknown with a larger relative standard error counts as undetermined.
_LARGEST_ERROR = 0.2
_RESTART_FACTOR = 5.0
_MOST_DISPERSION_ROUNDS = 30


def search(problem: LeastSquares, dispersion: float | None) -> Estimate:
    """Descend from the guess. A doubtful end may be a plateau, so then try from either side of the guess."""
    size = len(problem.unknowns.names)
    best = problem.descend(np.zeros(size), dispersion)
    for move in np.log(_RESTART_FACTOR) * np.concatenate([np.eye(size), -np.eye(size)]):
        if best is not None and not best.failure and not _loose(problem.unknowns, best.covariance):
            break
        other = problem.descend(move, dispersion)
        if best is None or other is None:
            best = best or other
        # Along a flat valley every end is as good, and an answer is worth more than a failure.
        elif other.loss < (1.01 if best.failure and not other.failure else 0.99) * best.loss:
            best = other
    return _converged(best)


def search_with_dispersion(problem: LeastSquares) -> tuple[Estimate, float]:
    """Fit the unknowns and a negative binomial's dispersion in turn, until neither moves."""
    best, counts = search(problem, None), problem.observed[problem.seen]
    for _ in range(_MOST_DISPERSION_ROUNDS):
        dispersion, before = best_dispersion(counts, best.predicted[problem.seen]), best.logs
        best = _converged(problem.descend(before, dispersion))
        if (np.abs(best.logs - before) <= 1e-3 + 0.02 * np.sqrt(np.diag(best.covariance))).all():
            return best, dispersion
    raise ConvergenceError("The dispersion did not settle: give it a value, or use the Poisson likelihood.")


def doubt(
    unknowns: Unknowns,
    estimates: Float[np.ndarray, " unknowns"],
    covariance: Float[np.ndarray, "unknowns unknowns"],
    counted: bool,
) -> str:
    """What the data leave open, or nothing. The covariance is that of the logarithms."""
    if not (loose := _loose(unknowns, covariance)):
        return ""
    names = unknowns.names
    sizes = " and ".join(f"{names[at]} ({_percent(covariance[at, at] ** 0.5)})" for at in loose)
    remedy = "Observe a period in which the epidemic changes more"
    if counted:
        remedy = "One outbreak leaves much to luck: check a decision at both ends of the interval"
    remedy += ", or hold a known rate fixed with `rates`." if len(unknowns.rates) > 1 else "."
    for first, second in itertools.combinations(loose, 2):
        variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        if variance <= _LARGEST_ERROR**2:
            top, bottom = names[first], names[second]
            return (
                f"The data cannot tell {top} and {bottom} apart: they determine only the ratio "
                f"{top}/{bottom} = {estimates[first] / estimates[second]:.3g}, and not {sizes}. {remedy}"
            )
    return f"The data do not determine {sizes}. {remedy}"


def _loose(unknowns: Unknowns, covariance: Float[np.ndarray, "unknowns unknowns"]) -> list[int]:
    """The positions of the undetermined unknowns. A start of a few nodes always is, so it is not listed."""
    errors = np.sqrt(np.diag(covariance))
    return [
        at for at, name in enumerate(unknowns.names) if name != START and not errors[at] <= _LARGEST_ERROR
    ]


def _converged(estimate: Estimate | None) -> Estimate:
    if estimate is None:
        raise ConvergenceError("The equations could not be solved near the first guess: guess better.")
    if estimate.failure:
        raise ConvergenceError(estimate.failure)
    return estimate


def _percent(error: float) -> str:
    return f"±{error:.0%}" if error < 1 else "over ±100%"
