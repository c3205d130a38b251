"""The rates that best explain an observed epidemic."""

import itertools
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import ArrayLike, Float

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._fitting.least_squares import Estimate, LeastSquares
from lrdmp_jax._fitting.observations import describe_experiment
from lrdmp_jax._interventions.candidates import check_on_host
from lrdmp_jax._methods.choice import as_method
from lrdmp_jax._models import Model
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._reporting.errors import ConvergenceError, check_choice
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._tracing.arrays import as_floats

if TYPE_CHECKING:
    import pandas as pd

# A rate with a larger relative standard error counts as undetermined.
_LARGEST_ERROR = 0.2
_RESTART_FACTOR = 5.0


@dataclass(frozen=True, eq=False)
class Fit:
    """What `fit` returns.

    Attributes:
        rates: Each fitted rate. For one that is not a single number, this is the fitted factor on it.
        errors: Their standard errors, which allow for correlated residuals and for `model_error`.
        identifiable: False if any error is above a fifth of its rate.
        warning: In that case, what the data leave open. Otherwise empty.
        correlation: That of the estimates, in the order of `rates`.
        residual: The root mean square difference from the observations after the start.
        model: The model with the fitted rates.
        predicted: Its predictions, shaped like the observations, gaps included.
    """

    rates: dict[str, float]
    errors: dict[str, float]
    identifiable: bool
    warning: str
    correlation: Float[np.ndarray, "rates rates"]
    residual: float
    model: Model = field(repr=False)
    predicted: Float[np.ndarray, "times ..."] = field(repr=False)

    def to_frame(self) -> "pd.DataFrame":
        """A table with a row for each fitted rate."""
        import pandas as pd

        rows = [(name, value, self.errors[name]) for name, value in self.rates.items()]
        return pd.DataFrame(rows, columns=["rate", "value", "error"])


def fit(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    observed: ArrayLike | Mapping[Any, ArrayLike],
    method: str = "lrdmp2",
    *,
    rates: Iterable[str] | None = None,
    compartments: Sequence[str] | None = None,
    model_error: float = 0.02,
    closure: str = "min",
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_iterations: int = 100,
    progress: bool | None = None,
) -> Fit:
    """Fit rates to a prevalence curve or to node states, by minimising `misfit`.

    If the data leave a rate open, or cannot tell two apart, a `RuntimeWarning` says so and `identifiable` is
    False. Options not described here are those of `solve`.

    Args:
        graph: As in `solve`.
        model: Its rates are the first guesses, and the values of those that are not fitted.
        p0: The probability of being infectious at `ts[0]`, which is taken as known.
        ts: The start, and then the times of the observations.
        observed: The prevalence at each time, of shape (times,); or each node's state (0 or 1) or
            probability, of shape (times, nodes) or as a mapping from labels to series. NaN marks a gap.
        method: As in `solve`.
        rates: The names of those to fit: by default `beta` and, if the model has it, `gamma`. A rate that
            varies over nodes, arcs or time keeps its shape, and one factor on it is fitted.
        compartments: Those that were observed, added up: by default the infectious ones.
        model_error: How wrong the equations are taken to be, as a fraction of their predictions. It enters
            the errors only. Residuals cannot reveal it, since a change of rates absorbs much of it.
        max_iterations: The most solves in one descent.

    Raises:
        ValueError: For bad input, such as observations outside [0, 1].
        ConvergenceError: If no minimum was found.
    """
    check_on_host("fit", "misfit", graph, model, p0, ts, observed)
    chosen = as_method(method, closure, memory)
    experiment, values = describe_experiment(
        graph, model, p0, ts, observed, chosen, compartments, initial, rtol, atol
    )
    names = _fitted_names(model, rates)
    check_count("max_iterations", max_iterations)
    if (bias := as_floats(model_error, "model_error")).shape != () or not 0 <= bias < np.inf:
        raise ValueError(
            f"model_error must be a fraction of at least 0, such as 0.02, not {model_error!r:.60}."
        )

    with progress_bar("Fitting", None, progress) as report:
        report(0)
        problem = LeastSquares(experiment, model, names, np.asarray(values, float))
        best = _search(
            problem, lambda start: problem.descend(start, max_iterations, float(bias), lambda: report(0))
        )
    if best.failure:
        raise ConvergenceError(best.failure)

    factors = dict(zip(names, np.exp(best.logs), strict=True))
    fitted = {name: scaled(model.rates[name], np.asarray(factor)) for name, factor in factors.items()}
    estimates = {name: float(rate if _is_number(rate) else factors[name]) for name, rate in fitted.items()}
    relative = np.sqrt(np.diag(best.covariance))
    if warning := _doubt(estimates, best.covariance):
        warnings.warn(warning, RuntimeWarning, stacklevel=2)
    return Fit(
        rates=estimates,
        errors={name: float(estimates[name] * error) for name, error in zip(names, relative, strict=True)},
        identifiable=not warning,
        warning=warning,
        correlation=best.covariance / np.outer(relative, relative),
        residual=best.misfit**0.5,
        model=model.replace(**fitted),
        predicted=best.predicted.reshape(values.shape),
    )


def _search(problem: LeastSquares, descend: Callable[[np.ndarray], Estimate | None]) -> Estimate:
    """Descend from the guess. A doubtful end may be a plateau, so then try from either side of it."""
    n_rates = len(problem.names)
    best = descend(np.zeros(n_rates))
    assert best is not None  # The guess was solved when the problem was set up.
    for move in np.log(_RESTART_FACTOR) * np.concatenate([np.eye(n_rates), -np.eye(n_rates)]):
        if not best.failure and np.diag(best.covariance).max() <= _LARGEST_ERROR**2:
            break
        other = descend(move)
        # Along a flat valley every end is as good, and an answer is worth more than a failure.
        if (
            other is not None
            and other.misfit < (1.01 if best.failure and not other.failure else 0.99) * best.misfit
        ):
            best = other
    return best


def _fitted_names(model: Model, rates: Iterable[str] | None) -> tuple[str, ...]:
    if rates is None:
        rates = [name for name in ("beta", "gamma") if name in model.rates]
    if isinstance(rates, Mapping):
        raise ValueError("rates takes names, such as ['beta']: put the first guesses in the model.")
    names = (rates,) if isinstance(rates, str) else tuple(dict.fromkeys(rates))
    if not names:
        raise ValueError(f"rates is empty: name those to fit, from {', '.join(model.rates)}.")
    for name in names:
        check_choice("rate", name, model.rates)
        if (guess := stored_values(model.rates[name])) is not None and not np.any(guess):
            raise ValueError(
                f"The first guess of {name} is 0, which no factor moves: give it a positive value."
            )
    return names


def _is_number(rate: Any) -> bool:
    return not callable(rate) and np.ndim(rate) == 0


def _doubt(estimates: dict[str, float], covariance: Float[np.ndarray, "rates rates"]) -> str:
    """What the data leave open, or nothing. The covariance is that of the logarithms."""
    names, errors = list(estimates), np.sqrt(np.diag(covariance))
    loose = np.flatnonzero(errors > _LARGEST_ERROR)
    if not loose.size:
        return ""
    sizes = " and ".join(f"{names[at]} ({_percent(errors[at])})" for at in loose)
    remedy = "Observe a period in which the epidemic changes more, or hold a known rate fixed with `rates`."
    for first, second in itertools.combinations(loose, 2):
        variance = covariance[first, first] + covariance[second, second] - 2 * covariance[first, second]
        if variance <= _LARGEST_ERROR**2:
            top, bottom = names[first], names[second]
            return (
                f"The data cannot tell {top} and {bottom} apart: they determine only the ratio "
                f"{top}/{bottom} = {estimates[top] / estimates[bottom]:.3g}, and not {sizes}. {remedy}"
            )
    return f"The data do not determine {sizes}. {remedy}"


def _percent(error: float) -> str:
    return f"±{error:.0%}" if error < 1 else "over ±100%"
