"""One descent to the best fit: SciPy's trust-region method on the host, which calls `solve`."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int
from scipy.optimize import least_squares

from lrdmp_jax._fitting.experiment import Experiment
from lrdmp_jax._fitting.likelihood import deviance_residuals, variance
from lrdmp_jax._fitting.uncertainty import covariance, inverse_curvature
from lrdmp_jax._fitting.unknowns import Unknowns
from lrdmp_jax._reporting.errors import AccuracyWarning, ConvergenceError
from lrdmp_jax._tracing.arrays import working_dtype
from lrdmp_jax._tracing.status import raise_on_failure

# No unknown moves further than this factor from its guess.
_REACH = 1e5
# SciPy's first trust region is as small as the distance to a bound that it starts on, so start this far off.
_OFF_THE_BOUND = 0.1
# The step of a finite difference. It is far above a solve's error in float32, and yet good to about 0.1%.
_STEP = 0.01


class Estimate(NamedTuple):
    """Where a descent ended.

    Attributes:
        loss: The mean of the squared residuals.
        failure: Why this is no answer. It is empty if it is one.
    """

    logs: Float[np.ndarray, " unknowns"]
    covariance: Float[np.ndarray, "unknowns unknowns"]
    predicted: Float[np.ndarray, "rows series"]
    loss: float
    failure: str


class LeastSquares:
    """The problem of matching some observations by varying some unknowns.

    Attributes:
        observed: The observations, in which a single curve is one series.
        seen: Which of them take part.
    """

    def __init__(
        self,
        experiment: Experiment,
        unknowns: Unknowns,
        observed: Float[np.ndarray, "rows ..."],
        max_iterations: int,
        model_error: float,
        tick: Callable[[], None],
    ) -> None:
        self.unknowns, self.observed = unknowns, observed.reshape(len(observed), -1)
        self._max_iterations, self._model_error, self._tick = max_iterations, model_error, tick
        self._counted = experiment.reporting is not None
        ts = np.asarray(experiment.ts, float)
        self._elapsed = ts - ts[0]
        # No rate changes the start, or what happens in no time at all, so observations of these say nothing.
        informative = np.diff(ts) > 0 if self._counted else self._elapsed > 0
        self.seen = ~np.isnan(self.observed) & informative[:, None]
        if observed.ndim == 2 and not self._counted:
            self.seen &= np.asarray(experiment.graph.nodes["real"])[None]
        if self.seen.sum() <= len(unknowns.names):
            raise ValueError(
                f"Fitting {' and '.join(unknowns.names)} needs at least {len(unknowns.names) + 1} "
                f"observations after the start, ts[0], but there are {self.seen.sum()}: observe more, or fit "
                "fewer rates."
            )
        if self._counted and not self.observed[self.seen].any():
            raise ValueError("Every count is 0, so there is no outbreak to fit.")
        self._experiment, self._ceilings = experiment, unknowns.ceilings(experiment)
        self._solve = functools.lru_cache(maxsize=4 * len(unknowns.names) + 2)(self._predict)
        self._check_guess()

    def descend(self, start: Float[np.ndarray, " unknowns"], dispersion: float | None) -> Estimate | None:
        """Descend from these logarithms. None if the equations cannot be solved there."""
        start = np.minimum(start, self._ceilings - _OFF_THE_BOUND)

        def residuals(move: Float[np.ndarray, " unknowns"]) -> Float[np.ndarray, " observations"]:
            # The trust region shrinks on NaN, which is also what a failed solve gives.
            if np.abs(start + move).max() > np.log(_REACH):
                return np.full(self.seen.sum(), np.nan)
            return self._residuals(start + move, dispersion)[0]

        def slopes(move: Float[np.ndarray, " unknowns"]) -> Float[np.ndarray, "observations unknowns"]:
            return (
                self._residuals(start + move, dispersion)[1][:, None]
                * self._jacobian(start + move)[self.seen]
            )

        if not np.isfinite(residuals(0 * start)).all():
            return None
        found = least_squares(
            residuals,
            0 * start,
            slopes,
            bounds=(-np.inf, self._ceilings - start),
            x_scale=1.0,
            ftol=1e-7,
            xtol=1e-4 if self._counted else 1e-5,
            gtol=1e-13,
            max_nfev=self._max_iterations,
        )
        logs = start + found.x
        predicted, jacobian, errors = self._solve(*logs)[0], self._jacobian(logs), found.fun
        if self._counted:
            weighted = jacobian[self.seen] / np.sqrt(variance(predicted[self.seen], dispersion))[:, None]
            # Counts that scatter more than their likelihood allows widen the errors in proportion.
            spread = inverse_curvature(weighted) * max(1, errors @ errors / (len(errors) - len(logs)))
        else:
            differences = predicted - self.observed
            spread = covariance(self._elapsed, self.seen, predicted, differences, jacobian, self._model_error)
        failure = self._failure(logs, errors, found.jac, spread, ran_out=found.status == 0)
        return Estimate(logs, spread, predicted, float(np.mean(errors**2)), failure)

    def _residuals(
        self, logs: Float[np.ndarray, " unknowns"], dispersion: float | None
    ) -> tuple[Float[np.ndarray, " observations"], Float[np.ndarray, " observations"]]:
        """The residuals, and the slope of each by its own prediction."""
        predicted, target = self._solve(*logs)[0][self.seen], self.observed[self.seen]
        if self._counted:
            return deviance_residuals(target, predicted, dispersion)
        scale = np.linalg.norm(target) or 1
        return (predicted - target) / scale, np.full(len(target), 1 / scale)

    def _failure(
        self, logs: np.ndarray, residuals: np.ndarray, jacobian: np.ndarray, spread: np.ndarray, ran_out: bool
    ) -> str:
        if ran_out:
            return (
                f"The fit did not converge in {self._max_iterations} steps: raise max_iterations, or guess "
                "better."
            )
        if (np.abs(logs) > np.log(_REACH / 2)).any():
            furthest = np.abs(logs).argmax()
            return (
                f"The fit did not converge: {self.unknowns.names[furthest]} runs off to "
                f"{'infinity' if logs[furthest] > 0 else 'zero'}. Check the model, p0 and the unit of time, "
                "or hold it fixed by leaving it out of those to fit."
            )
        # An unknown that has reached its ceiling is at its best, though the slope there is not 0.
        if (free := logs < self._ceilings - 1e-3).any():
            step_left = inverse_curvature(jacobian[:, free]) @ jacobian[:, free].T @ residuals
            if not (np.abs(step_left) <= 1e-3 + np.sqrt(np.diag(spread))[free]).all():
                return (
                    "The fit did not converge: it stalled short of a minimum. Check the model and p0, guess "
                    "better, tighten rtol, or fit fewer rates."
                )
        return ""

    def _check_guess(self) -> None:
        guess = np.zeros(len(self.unknowns.names))
        raise_on_failure(None, self._solve(*guess)[1])
        if not self._jacobian(guess)[self.seen].any():
            raise ValueError(
                "With this start and these guesses, no rate changes what was observed: check that p0 infects "
                "some node, and that the guesses suit the unit of time."
            )

    def _jacobian(self, logs: Float[np.ndarray, " unknowns"]) -> Float[np.ndarray, "rows series unknowns"]:
        """Central differences. Exact derivatives would take three times as long to compile as the solve."""
        columns = []
        for step, room in zip(_STEP * np.eye(len(logs)), self._ceilings - logs, strict=True):
            above = logs + step * min(1, room / _STEP)
            columns.append((self._solve(*above)[0] - self._solve(*above - 2 * step)[0]) / (2 * _STEP))
        if not np.isfinite(columns).all():
            raise ConvergenceError("The fit reached rates at which the equations fail: guess better.")
        return np.stack(columns, -1)

    def _predict(self, *logs: float) -> tuple[Float[np.ndarray, "rows series"], Int[Array, ""]]:
        self._tick()
        moved = self.unknowns.moved(self._experiment, np.array(logs, working_dtype(self._experiment.p0)))
        with warnings.catch_warnings():
            # `fit` gives the method's cautions once, and not for each solve.
            warnings.simplefilter("ignore", AccuracyWarning)
            predicted, status = moved.predict()
        return np.maximum(np.asarray(predicted, float).reshape(self.observed.shape), 0), status
