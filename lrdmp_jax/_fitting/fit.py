"""The rates that best explain an observed epidemic."""

import dataclasses
import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from lrdmp_jax._arguments.numbers import check_count, read_seed
from lrdmp_jax._diagnosis.cautions import evident_cautions
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._fitting.cases import Cases
from lrdmp_jax._fitting.experiment import Experiment, Setting, read_setting
from lrdmp_jax._fitting.least_squares import Estimate, LeastSquares
from lrdmp_jax._fitting.matching import Spread, matching_outbreaks
from lrdmp_jax._fitting.result import Fit
from lrdmp_jax._fitting.search import doubt, search, search_with_dispersion
from lrdmp_jax._fitting.unknowns import START, read_unknowns
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import AccuracyWarning, warn
from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._results.study import Study, described
from lrdmp_jax._tracing.arrays import as_floats, is_traced

# A normal variable lies within this many standard deviations of its mean with probability 0.95.
_HALF_WIDTH = 1.96
_LEAST_RUNS = 1000


def fit(
    graph: Any,
    model: Model,
    p0: ArrayLike | Mapping[Any, float],
    ts: ArrayLike,
    observed: ArrayLike | Mapping[Any, ArrayLike] | Cases,
    method: MethodLike | None = None,
    *,
    rates: Iterable[str] | None = None,
    unknown: Iterable[str] = (),
    compartments: Sequence[str] | None = None,
    chance: bool | None = None,
    survivors: bool | None = None,
    model_error: float = 0.02,
    runs: int | None = None,
    seed: int | None = 0,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_iterations: int = 100,
    progress: bool | None = None,
) -> Fit:
    """Fit rates to counts of new cases, to a prevalence curve or to node states, by minimising `misfit`.

    That is maximum likelihood for `Cases`, and least squares otherwise. If the data leave a rate open, or
    cannot tell two apart, a `RuntimeWarning` says so and `identifiable` is False. Options not described here
    are those of `solve`.

    Args:
        graph: As in `solve`.
        model: Its rates are the first guesses, and the values of those that are not fitted.
        p0: The probability of being infectious at `ts[0]`.
        ts: The start, and then the times of the observations or the ends of their intervals. If `Cases` have
            their own dates, the start alone will do, or None to start at their first.
        observed: `Cases`; or the prevalence at each time, of shape (times,); or each node's state (0 or 1) or
            probability, of shape (times, nodes) or as a mapping from labels to series. NaN marks a gap.
        method: As in `solve`. By default, the one that is right for the model.
        rates: The names of those to fit: by default `beta`, and `gamma` too unless cases were counted. A rate
            that varies over nodes, arcs or time keeps its shape, and one factor on it is fitted.
        unknown: What else to fit: `"reporting"`, the share of infections counted, and `"start"`, a factor on
            `p0`.
        compartments: Those whose shares were observed, added up: by default the infectious ones.
        chance: Whether to allow for outbreaks that die out early. By default it does, if `solve` can for
            this model. False fits the plain equations.
        survivors: True if what was observed is an outbreak that took off, and False if it is the mean over
            all. By default True for `Cases` only.
        model_error: How wrong the equations are taken to be, as a fraction of predicted shares. It enters
            the errors only. Residuals cannot reveal it, since a change of rates absorbs much of it.
        runs: How many outbreaks to simulate for the errors of a fit to `Cases`: by default 10,000, or down to
            1,000 on large networks. With 0 the errors are the likelihood's, which are far too small for one
            outbreak from a few seeds.
        seed: That of these simulations. The estimates do not depend on it.
        max_iterations: The most steps in one descent.

    Returns:
        A `Fit`, with the estimates, their errors and intervals, and the fitted model.

    Raises:
        ValueError: For bad input, such as shares outside [0, 1].
        ConvergenceError: If no minimum was found.

    Examples:
        >>> cases = lr.Cases([3, 5, 6, 4, 2])
        >>> found = lr.fit("karate", lr.SIR(beta=0.1, gamma=0.5), {0: 1}, range(6), cases, runs=0)
        >>> round(found.rates["beta"], 1), found.method
        (0.3, 'triplet')
    """
    request = Request(method=method, closure=closure, memory=memory, chance=chance, rtol=rtol, atol=atol)
    setting = read_setting(graph, model, p0, ts, observed, compartments, initial, request, survivors)
    cases = observed if isinstance(observed, Cases) else None
    if is_traced((setting.experiment, setting.observed, cases and cases.dispersion)):
        raise ValueError(
            "fit runs on the host: call it outside jit, vmap and grad, or use its objective, misfit."
        )
    unknowns = read_unknowns(setting.experiment, rates, unknown)
    if START in unknowns.others and setting.experiment.survivors:
        # Given that an outbreak took off, it had at least one seed, so no p0 could make it late. In the plain
        # equations a small start does, and so the fitted start also takes up the luck of the first cases.
        plain = dataclasses.replace(setting.experiment, chance=False, survivors=False)
        setting = setting._replace(experiment=plain)
    if cases is not None:
        setting = setting._replace(experiment=_loosened(setting.experiment))
    check_count("max_iterations", max_iterations)
    if runs is not None and runs != 0:
        check_count("runs", runs, _LEAST_RUNS)
    generator = np.random.default_rng(read_seed(seed))
    if (bias := as_floats(model_error, "model_error")).shape != () or not 0 <= bias < np.inf:
        raise ValueError(
            f"model_error must be a fraction of at least 0, such as 0.02, not {model_error!r:.60}."
        )

    with progress_bar("Fitting", None, progress) as report:
        tick = functools.partial(report, 0)
        tick()
        values = np.asarray(setting.observed, float)
        problem = LeastSquares(setting.experiment, unknowns, values, max_iterations, float(bias), tick)
        dispersion = None if cases is None or cases.dispersion is None else float(cases.dispersion)
        if cases is not None and cases.likelihood != "poisson" and dispersion is None:
            best, dispersion = search_with_dispersion(problem)
        else:
            best = search(problem, dispersion)
        spread = Spread(best.logs, best.covariance)
        if cases is not None and runs != 0:
            spread = matching_outbreaks(setting.experiment, problem, best, dispersion, runs, generator, tick)
    found = _report(setting, problem, best, spread, dispersion)
    if found.warning:
        warn(found.warning, RuntimeWarning)
    for caution in found.cautions[bool(found.warning) :]:
        warn(caution, AccuracyWarning)
    return found


def _loosened(experiment: Experiment) -> Experiment:
    """Default tolerances that suit counts, which are far noisier than any solve.

    The absolute one is at most a thousandth of an infection in all, and less from a faint start. That of
    `solve` takes many times as many steps on a dense network.
    """
    p0 = np.asarray(experiment.p0)
    atol = min(1e-3 / len(p0), 1e-5) * (float(p0.max()) or 1)
    return dataclasses.replace(experiment, tolerances={"rtol": 5e-4, "atol": atol} | experiment.tolerances)


def _report(
    setting: Setting, problem: LeastSquares, best: Estimate, spread: Spread, dispersion: float | None
) -> Fit:
    """Turn logarithms of factors back into the user's quantities."""
    experiment, unknowns = setting.experiment, problem.unknowns
    names, guesses = unknowns.names, unknowns.guesses(experiment)
    estimates = guesses * np.exp(best.logs)
    half_width = _HALF_WIDTH * np.sqrt(np.diag(spread.covariance))
    # Simulation may put the truth to one side of the estimate. The interval then reaches to the estimate too,
    # and the error counts the offset.
    lows = np.minimum(spread.centre - half_width, best.logs)
    highs = np.minimum(np.maximum(spread.centre + half_width, best.logs), unknowns.ceilings(experiment))
    covariance = spread.covariance + np.outer(spread.centre - best.logs, spread.centre - best.logs)
    relative = np.sqrt(np.diag(covariance))
    with np.errstate(over="ignore"):
        intervals = (guesses * np.exp([lows, highs])).T
    warning = spread.caution or doubt(unknowns, estimates, covariance, experiment.reporting is not None)
    model = unknowns.moved_model(setting.model, best.logs)
    p0 = np.array(unknowns.moved(experiment, best.logs).p0, np.float64)
    found = Fit(
        rates=dict(zip(unknowns.rates, estimates.tolist(), strict=False)),
        errors=dict(zip(names, (estimates * relative).tolist(), strict=True)),
        identifiable=not warning,
        warning=warning,
        correlation=covariance / np.outer(relative, relative),
        residual=float(np.mean((best.predicted - problem.observed)[problem.seen] ** 2) ** 0.5),
        model=model,
        predicted=best.predicted.reshape(setting.observed.shape),
        estimates=dict(zip(names, estimates.tolist(), strict=True)),
        intervals={name: (low, high) for name, (low, high) in zip(names, intervals.tolist(), strict=True)},
        p0=p0,
        dispersion=dispersion,
        method=experiment.method.name,
        ts=np.asarray(experiment.ts, float),
        observed=problem.observed.reshape(setting.observed.shape),
        _groups=setting.groups,
    )
    method = experiment.method
    cautions = [warning, *method.cautions(model), *evident_cautions(experiment.graph, model, method)]
    study = Study(
        setting.network,
        model,
        start=p0,
        dates=setting.clock.dates,
        cautions=functools.partial(tuple, [caution for caution in cautions if caution]),
        method=found.method,
        chance=experiment.chance,
        survivors=experiment.survivors,
    )
    return described(found, study)
