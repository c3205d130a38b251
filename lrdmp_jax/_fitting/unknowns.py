"""What a fit varies. Each unknown is the logarithm of a factor on its first guess, so it stays positive."""

import dataclasses
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._fitting.experiment import Experiment
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.rates import stored_values
from lrdmp_jax._models.scaling import scaled
from lrdmp_jax._reporting.errors import check_choice

START, REPORTING = "start", "reporting"


class Unknowns(NamedTuple):
    """The names of the fitted rates, and then those of anything else that is fitted."""

    rates: tuple[str, ...]
    others: tuple[str, ...]

    @property
    def names(self) -> tuple[str, ...]:
        return self.rates + self.others

    def moved(self, experiment: Experiment, logs: Float[np.ndarray, " unknowns"]) -> Experiment:
        """The experiment with every unknown multiplied by its factor."""
        factors = np.exp(logs)
        changes = {"model": self.moved_model(experiment.model, logs)}
        for name, factor in zip(self.others, factors[len(self.rates) :], strict=True):
            field = "p0" if name == START else name
            changes[field] = factor * getattr(experiment, field)
        return dataclasses.replace(experiment, **changes)  # type: ignore[arg-type]

    def moved_model(self, model: Model, logs: Float[np.ndarray, " unknowns"]) -> Model:
        factors = zip(self.rates, np.exp(logs), strict=False)
        return with_rates(model, {name: scaled(model.rates[name], factor) for name, factor in factors})

    def guesses(self, experiment: Experiment) -> Float[np.ndarray, " unknowns"]:
        """What a factor of 1 stands for. A rate that is not a single number is reported as its factor."""
        rates = [experiment.model.rates[name] for name in self.rates]
        others = {START: np.sum(np.asarray(experiment.p0)), REPORTING: experiment.reporting}
        sizes = [1.0 if callable(rate) or np.ndim(rate) else rate for rate in rates]
        return np.array(sizes + [others[name] for name in self.others], float)

    def ceilings(self, experiment: Experiment) -> Float[np.ndarray, " unknowns"]:
        """The largest logarithms that leave every probability at most 1."""
        most = [np.inf] * len(self.rates)
        for name in self.others:
            most.append(_room_to_grow(experiment) if name == START else 1 / float(experiment.reporting))  # type: ignore[arg-type]
        # The margin keeps rounding in float32 from passing 1.
        return np.log(most) - 1e-6


def read_unknowns(experiment: Experiment, rates: Iterable[str] | None, unknown: Iterable[str]) -> Unknowns:
    """Check the `rates` and `unknown` of `fit`."""
    model, counted = experiment.model, experiment.reporting is not None
    if rates is None:
        # New cases show how fast an outbreak grows, but hardly how long a case lasts.
        rates = ["beta"] if counted else [name for name in ("beta", "gamma") if name in model.rates]
    if isinstance(rates, Mapping):
        raise ValueError("rates takes names, such as ['beta']: put the first guesses in the model.")
    found = Unknowns(_distinct(rates), tuple(sorted(_distinct(unknown or ()), key=str)))
    if not found.names:
        raise ValueError(f"rates is empty: name those to fit, from {', '.join(model.rates)}.")
    for name in found.rates:
        if name in (START, REPORTING) and name not in model.rates:
            raise ValueError(f"{name} is not a rate: fit it with unknown=['{name}'] (--unknown {name}).")
        check_choice("rate", name, model.rates)
        if (guess := stored_values(model.rates[name])) is not None and not np.any(guess):
            raise ValueError(
                f"The first guess of {name} is 0, which no factor moves: give it a positive value."
            )
    for name in found.others:
        check_choice("unknown", name, (START, REPORTING))
        if name in found.rates:
            raise ValueError(f"The model has a rate called {name} too: rename that one.")
    if REPORTING in found.others and not counted:
        raise ValueError("Only counts of new cases have a reporting share: pass them as Cases(counts).")
    if START in found.others and not 1 + 1e-6 < _room_to_grow(experiment) < np.inf:
        raise ValueError(
            "An unknown start is a factor on p0, which must be free to rise and fall. Give a first guess "
            "between 0 and 1, such as 0.01 on every node that may have been infected, in place of sure seeds."
        )
    return found


def _distinct(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))


def _room_to_grow(experiment: Experiment) -> float:
    """The largest factor on p0 that leaves room for the other compartments."""
    p0 = np.asarray(experiment.p0, float)
    room = 1 - sum((np.asarray(share, float) for share in experiment.initial.values()), 0 * p0)
    return float(np.min(room[p0 > 0] / p0[p0 > 0], initial=np.inf))
