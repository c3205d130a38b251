"""Least squares in the logarithms of factors on the rates, which keeps every rate positive."""

import dataclasses
import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from scipy.optimize import least_squares

from lrdmp_jax._fitting.observations import Experiment
from lrdmp_jax._fitting.uncertainty import covariance, inverse_curvature
from lrdmp_jax._models import Model, Schedule
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.rates import Rate, stored_values
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._tracing.arrays import with_dtype, working_dtype
from lrdmp_jax._tracing.status import raise_on_failure

# No rate moves further than this factor from its guess.
_REACH = 1e5


class Estimate(NamedTuple):
    """Where a descent ended. `failure` says why that is no answer, or is empty."""

    logs: Float[np.ndarray, " rates"]
    covariance: Float[np.ndarray, "rates rates"]
    predicted: Float[np.ndarray, "times ..."]
    misfit: float
    failure: str


class LeastSquares:
    """The problem of matching some observations with some of a model's rates."""

    def __init__(
        self,
        experiment: Experiment,
        model: Model,
        names: tuple[str, ...],
        observed: Float[np.ndarray, "times ..."],
    ) -> None:
        ts = np.asarray(experiment.ts, float)
        self.names, self._elapsed, self._observed = names, ts - ts[0], observed.reshape(len(ts), -1)
        # No rate changes the start, so observations of it say nothing.
        self._seen = ~np.isnan(self._observed) & (self._elapsed > 0)[:, None]
        if experiment.by_node:
            self._seen &= np.asarray(experiment.graph.nodes["real"])[None]
        if self._seen.sum() <= len(names):
            raise ValueError(
                f"Fitting {' and '.join(names)} needs at least {len(names) + 1} observations after the "
                f"start, ts[0], but there are {self._seen.sum()}: observe more, or fit fewer rates."
            )
        if all(stored_values(rate) is not None for rate in model.rates.values()):
            # Dates would lose their digits on the way into a float32 program.
            experiment = dataclasses.replace(experiment, ts=self._elapsed)
            model = with_rates(model, {name: _from(ts[0], rate) for name, rate in model.rates.items()})
        self._dtype = working_dtype(experiment.p0)
        self._arguments = with_dtype((experiment, model), self._dtype)
        self._evaluate = functools.lru_cache(maxsize=2)(self._solve)
        self._check_guess()

    def descend(
        self,
        start: Float[np.ndarray, " rates"],
        max_iterations: int,
        model_error: float,
        tick: Callable[[], None],
    ) -> Estimate | None:
        """Run a trust-region descent. None if the equations cannot be solved at its start."""
        seen, target = self._seen, self._observed[self._seen]
        scale = np.linalg.norm(target) or 1

        def residuals(move: Float[np.ndarray, " rates"]) -> Float[np.ndarray, " observations"]:
            tick()
            # The trust region shrinks on NaN, which is also what a failed solve gives.
            if np.abs(start + move).max() > np.log(_REACH):
                return np.full(len(target), np.nan)
            return (self._evaluate(*start + move)[0][seen] - target) / scale

        if not np.isfinite(residuals(0 * start)).all():
            return None
        found = least_squares(
            residuals,
            0 * start,
            lambda move: self._evaluate(*start + move)[1][seen] / scale,
            x_scale=1.0,
            ftol=1e-7,
            xtol=1e-5,
            gtol=1e-13,
            max_nfev=max_iterations,
        )
        logs = start + found.x
        predicted, jacobian, _ = self._evaluate(*logs)
        errors = predicted - self._observed
        spread = covariance(self._elapsed, seen, predicted, errors, jacobian, model_error)
        step_left = inverse_curvature(jacobian[seen]) @ jacobian[seen].T @ errors[seen]

        failure = ""
        if found.status == 0:
            failure = (
                f"The fit did not converge in {max_iterations} solves: raise max_iterations, or guess better."
            )
        elif (np.abs(logs) > np.log(_REACH / 2)).any():
            furthest = np.abs(logs).argmax()
            failure = (
                f"The fit did not converge: {self.names[furthest]} runs off to "
                f"{'infinity' if logs[furthest] > 0 else 'zero'}. Check the model, p0 and the unit of time, "
                "or hold that rate fixed by leaving it out of `rates`."
            )
        elif not (np.abs(step_left) <= 1e-3 + np.sqrt(np.diag(spread))).all():
            failure = (
                "The fit did not converge: it stalled short of a minimum. Check the model and p0, guess "
                "better, tighten rtol, or fit fewer rates."
            )
        return Estimate(logs, spread, predicted, float(np.mean(errors[seen] ** 2)), failure)

    def _check_guess(self) -> None:
        _, jacobian, status = self._evaluate(*np.zeros(len(self.names)))
        raise_on_failure(None, status)
        if not jacobian[self._seen].any():
            raise ValueError(
                "With this start and these guesses, no rate changes what was observed: check that p0 infects "
                "some node, and that the guesses suit the unit of time."
            )

    def _solve(self, *logs: float) -> tuple[Float[np.ndarray, "times series"], np.ndarray, Int[Array, ""]]:
        jacobian, (predicted, status) = _linearised(np.array(logs, self._dtype), *self._arguments, self.names)
        shape = self._observed.shape
        slopes = np.asarray(jacobian, float).reshape(*shape, -1)
        if status == 0 and not np.isfinite(slopes).all():
            raise ConvergenceError(
                "The derivatives of the predictions overflowed: guess better, or enable float64."
            )
        return np.asarray(predicted, float).reshape(shape), slopes, status


def _from(origin: float, rate: Rate) -> Rate:
    if not isinstance(rate, Schedule):
        return rate
    return eqx.tree_at(lambda schedule: schedule.times, rate, np.asarray(rate.times, float) - origin)


@functools.partial(jax.jit, static_argnames="names")
@functools.partial(jax.jacfwd, has_aux=True)
def _linearised(
    logs: Float[Array, " rates"], experiment: Experiment, model: Model, names: tuple[str, ...]
) -> tuple[Array, tuple[Array, Array]]:
    rates = {name: scaled(model.rates[name], jnp.exp(log)) for name, log in zip(names, logs, strict=True)}
    predicted, status = experiment.predict(with_rates(model, rates))
    return predicted, (predicted, status)
