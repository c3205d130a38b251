"""The uncertainty of a fit to one outbreak, from simulated outbreaks that look like it.

A likelihood treats counts as independent, but one lucky early infection raises all that follow. Its errors
are then several times too small. So outbreaks are simulated at many values of the unknowns, and those are
kept whose counts resemble the observed ones in total, in mean time and in spread. The values behind them
show what else could have produced the data. This is approximate Bayesian computation, with an adaptive
proposal and a regression adjustment. It uses the simulator alone, so it also covers the equations' own error.
"""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from lrdmp_jax._fitting.experiment import Experiment
from lrdmp_jax._fitting.least_squares import Estimate, LeastSquares
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._models import Schedule
from lrdmp_jax._models.model import with_fields, with_rates
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._simulation import sample_outbreaks

# Each round draws values of the unknowns around what the rounds before it found: this many for each unknown.
_ROUNDS, _DRAWS = 4, 30
_MOST_RUNS, _LEAST_RUNS = 10_000, 1000
# By default, the runs times the arcs stay below this, which takes some seconds.
_MOST_WORK = 2e8
_LEAST_WORK_FOR_THREADS = 500_000
_MOST_KEPT = 300
# Standard deviations of logarithms: of the prior, and the least of the first round's draws.
_PRIOR_WIDTH, _FIRST_WIDTH = 1.5, 0.3
# The observed outbreak is unlike those kept if it lies more standard deviations than this from their middle.
_FURTHEST = 4.0
_TOO_SMALL = "The errors are the likelihood's, which are far too small for one outbreak from a few seeds"


class Spread(NamedTuple):
    """A normal distribution of the unknowns' logarithms, and any reason to distrust it."""

    centre: Float[np.ndarray, " unknowns"]
    covariance: Float[np.ndarray, "unknowns unknowns"]
    caution: str = ""

    def density(self, logs: Float[np.ndarray, "draws unknowns"]) -> Float[np.ndarray, " draws"]:
        """The density, up to a factor that is the same for every `Spread` of this size."""
        root = np.linalg.cholesky(self.covariance)
        standard = np.linalg.solve(root, (logs - self.centre).T)
        return np.exp(-0.5 * (standard**2).sum(0)) / np.diag(root).prod()


def matching_outbreaks(
    experiment: Experiment,
    problem: LeastSquares,
    best: Estimate,
    dispersion: float | None,
    runs: int | None,
    generator: np.random.Generator,
    tick: Callable[[], None],
) -> Spread:
    """The distribution of the unknowns behind simulated outbreaks that match the observed one."""
    if obstacle := _obstacle(experiment):
        return Spread(best.logs, best.covariance, f"{_TOO_SMALL}, because {obstacle}.")
    if runs is None:
        runs = int(np.clip(_MOST_WORK / (1 + sum(graph_size(experiment.graph))), _LEAST_RUNS, _MOST_RUNS))
    runs_each = -(-runs // (_ROUNDS * _DRAWS * len(best.logs)))
    experiment, unknowns = _from_zero(experiment), problem.unknowns
    ceilings = unknowns.ceilings(experiment)
    target = _summaries(problem.observed[None], problem.seen, experiment)

    # The estimate of an unknown that the data hardly feel can be far off, so the prior spans the guess too.
    prior = Spread(best.logs / 2, np.diag(_PRIOR_WIDTH**2 + (best.logs / 2) ** 2))
    first = Spread(best.logs, 4 * best.covariance + _FIRST_WIDTH**2 * np.eye(len(ceilings)))
    proposals, drawn, offsets = [_product(first, prior)], [], []
    for _ in range(_ROUNDS):
        for logs in _draws(proposals[-1], ceilings, generator):
            tick()
            counts = _simulated_counts(unknowns.moved(experiment, logs), dispersion, runs_each, generator)
            drawn.append(np.tile(logs, (runs_each, 1)))
            offsets.append(_summaries(counts, problem.seen, experiment) - target)
        kept = _nearest(np.concatenate(offsets))
        kept_logs, kept_offsets = np.concatenate(drawn)[kept], np.concatenate(offsets)[kept]
        # These weights undo the choice of where to draw, which would otherwise act as a second prior.
        weights = prior.density(kept_logs) / sum(proposal.density(kept_logs) for proposal in proposals)
        found = _adjusted(kept_logs, kept_offsets, weights / weights.sum())
        widened = 3 * found.covariance + proposals[-1].covariance / 100
        proposals.append(_product(Spread(found.centre, widened), prior))

    if _distance_from_cloud(kept_offsets) > _FURTHEST:
        caution = (
            "No simulated outbreak matches the counts in size, timing and spread: check the model, the rates "
            f"that are held fixed, the start and the reporting share. {_TOO_SMALL}."
        )
        return Spread(best.logs, best.covariance, caution)
    return found


def _obstacle(experiment: Experiment) -> str:
    if any(stored_values(rate) is None for rate in experiment.model.rates.values()):
        return "a rate that is a function cannot be simulated: make it a Schedule"
    if not np.asarray(experiment.graph.nodes["real"]).all():
        return "a padded graph cannot be simulated: pass the graph before padding"
    return ""


def _from_zero(experiment: Experiment) -> Experiment:
    """The same epidemic on a clock that starts at 0, as that of `sample_outbreaks` does."""
    ts, model = np.asarray(experiment.ts, float), experiment.model
    shifted = {
        name: with_fields(rate, times=np.asarray(rate.times, float) - ts[0])
        for name, rate in model.rates.items()
        if isinstance(rate, Schedule)
    }
    return dataclasses.replace(experiment, ts=ts - ts[0], model=with_rates(model, shifted))


def _product(first: Spread, second: Spread) -> Spread:
    """The normal distribution whose density is proportional to the product of two others."""
    precisions = [np.linalg.inv(spread.covariance) for spread in (first, second)]
    covariance = np.linalg.inv(sum(precisions))
    centre = covariance @ (precisions[0] @ first.centre + precisions[1] @ second.centre)
    return Spread(centre, (covariance + covariance.T) / 2)


def _draws(
    proposal: Spread, ceilings: Float[np.ndarray, " unknowns"], generator: np.random.Generator
) -> Float[np.ndarray, "draws unknowns"]:
    """Draws in which no probability passes 1. Those that would are put last, and then on the ceiling."""
    count = _DRAWS * len(ceilings)
    logs = generator.multivariate_normal(proposal.centre, proposal.covariance, 20 * count)
    order = np.argsort((logs > ceilings).any(1), kind="stable")
    return np.minimum(logs[order[:count]], ceilings)


def _simulated_counts(
    experiment: Experiment, dispersion: float | None, runs: int, generator: np.random.Generator
) -> Float[np.ndarray, "runs intervals series"]:
    """What would be reported of some outbreaks. Those that die out stay, and simply match no data."""
    ts = np.asarray(experiment.ts)
    outbreaks = sample_outbreaks(
        experiment.graph,
        experiment.model,
        experiment.p0,
        until=ts[-1],
        runs=runs,
        seed=int(generator.integers(2**62)),
        initial=experiment.initial,
        # Starting threads would take longer than a few runs on a small network.
        threads=1 if runs * len(experiment.graph.senders) < _LEAST_WORK_FOR_THREADS else None,
        progress=False,
    )
    events = outbreaks.events()
    run, time, node = (column[events.infection] for column in (events.run, events.time, events.node))
    shape = (runs, len(ts) - 1, experiment.n_series or 1)
    interval = np.clip(np.searchsorted(ts, time) - 1, 0, len(ts) - 2)
    series = 0 * node if experiment.groups is None else np.asarray(experiment.groups)[node]
    cells = np.ravel_multi_index((run, interval, series), shape)
    infections = np.bincount(cells, minlength=np.prod(shape)).reshape(shape)
    counts = generator.binomial(infections, float(experiment.reporting))  # type: ignore[arg-type]
    return counts if dispersion is None else counts * generator.gamma(dispersion, 1 / dispersion, shape)


def _summaries(
    counts: Float[np.ndarray, "runs intervals series"],
    seen: Bool[np.ndarray, "intervals series"],
    experiment: Experiment,
) -> Float[np.ndarray, "runs 3"]:
    """The root of the total count, and the mean and the standard deviation of the cases' times."""
    ts = np.asarray(experiment.ts)
    middles = (ts[1:] + ts[:-1]) / (2 * ts[-1])
    curves = np.where(seen, counts, 0).sum(2)
    totals = curves.sum(1)
    shares = curves / np.maximum(totals, 1e-9)[:, None]
    mean = shares @ middles
    return np.column_stack([totals**0.5, mean, np.maximum(shares @ middles**2 - mean**2, 0) ** 0.5])


def _nearest(offsets: Float[np.ndarray, "runs 3"]) -> np.ndarray:
    """The runs that come closest. The scales are set again once far ones, such as duds, have dropped out."""
    kept = np.arange(len(offsets))
    for share in (0.5, 0.2):
        distances = (offsets**2 / (offsets[kept].var(0) + 1e-12)).sum(1)
        kept = np.argsort(distances, kind="stable")[: int(share * len(offsets))]
    return kept[:_MOST_KEPT]


def _adjusted(
    logs: Float[np.ndarray, "kept unknowns"],
    offsets: Float[np.ndarray, "kept 3"],
    weights: Float[np.ndarray, " kept"],
) -> Spread:
    """No run matches exactly, so regress the unknowns on the mismatch, and read them off where it is 0."""
    design, root = np.column_stack([np.ones(len(logs)), offsets]), np.sqrt(weights)[:, None]
    coefficients = np.linalg.lstsq(design * root, logs * root, rcond=None)[0]
    left = (logs - design @ coefficients) * root
    return Spread(coefficients[0], left.T @ left + 1e-12 * np.eye(logs.shape[1]))


def _distance_from_cloud(offsets: Float[np.ndarray, "kept 3"]) -> float:
    """The Mahalanobis distance of the observed summaries, at offset 0, from the kept runs."""
    middle = offsets.mean(0)
    return float(np.sqrt(middle @ np.linalg.solve(np.cov(offsets.T) + 1e-9 * np.eye(3), middle)))
