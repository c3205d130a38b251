"""The one number per node by which an epidemic is judged."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from lrdmp_jax._models import Model, infected_compartments, infections
from lrdmp_jax._results.study import study_of

if TYPE_CHECKING:
    from lrdmp_jax._results.marginals import Trajectory


def burns_out(model: Model | None) -> bool:
    """Whether a node is infected at most once and then recovers, so that the prevalence ends at 0."""
    if model is None:
        return False
    infected = infected_compartments(model)
    recovers = any(move.source in infected and move.target not in infected for move in model.spontaneous)
    # If infection is the only way out of the first compartment and none leads back, its loss counts them.
    only_infection = all(move.source == 0 and move in infections(model) for move in model.induced)
    return recovers and only_infection and all(0 not in (m.source, m.target) for m in model.spontaneous)


def ever_infected(result: "Trajectory") -> Float[np.ndarray, "... times nodes"] | None:
    """The chance of having been infected by each time, seeds included. None if the marginals cannot tell."""
    model = study_of(result).model
    if model is None or not burns_out(model) or not result.compartments:
        return None
    shares = [np.asarray(result[name]) for name in model.compartments]
    seeded = sum(shares[position][..., :1, :] for position in infected_compartments(model))
    return np.clip(seeded + shares[0][..., :1, :] - shares[0], 0, 1)


def final_risk(result: "Trajectory") -> tuple[str, Float[np.ndarray, "... nodes"]]:
    """Each node's risk at the last time, and the words that go before that time to say what it is."""
    reached = ever_infected(result)
    if reached is None:
        return "infected at", np.asarray(result.infected)[..., -1, :]
    return "infected by", reached[..., -1, :]
