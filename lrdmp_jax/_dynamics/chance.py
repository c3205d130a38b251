"""Which models chance can be allowed for, and the warnings of a solve that does not allow for it."""

from typing import Any

import jraph
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._diagnosis.extinction import EXTINCTION_THAT_MATTERS, early_extinction, early_spread
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._models import Feedback, Model
from lrdmp_jax._models.stages import importations, infected_compartments


def obstacle_to_chance(model: Model) -> str | None:
    """Why chance cannot be allowed for in this model, or None if it can."""
    if isinstance(model.beta, Feedback):
        return "A Feedback would differ from one outbreak to the next"
    if importations(model):
        return "An outbreak that is infected from outside never dies out for good"
    infected = infected_compartments(model)
    if any(move.source in infected for move in model.induced if move.target not in infected):
        return "Where neighbours can end an infection, an outbreak is not a branching process"
    return None


def check_serves_chance(model: Model, remedy: str = "pass chance=False, or use simulate") -> None:
    if obstacle := obstacle_to_chance(model):
        raise ValueError(f"{obstacle}, so chance cannot be allowed for: {remedy}.")


def start_cautions(
    graph: jraph.GraphsTuple,
    model: Model,
    method: AbstractMethod,
    shares: dict[int, Any],
    times: Float[Array, " times"],
    checks_extinction: bool,
) -> list[str]:
    """The reasons to distrust a solve from this start. Nothing here may be traced."""
    times = np.asarray(times)
    if times[-1] == times[0] or obstacle_to_chance(model):
        return []
    spread, infected = early_spread(graph, model, times), infected_compartments(model)
    seeded = np.any([np.asarray(share) > 0 for c, share in shares.items() if c in infected], axis=0)
    strength = float(spread.strength.mean()) if spread.strength.size else 0.0
    cautions = list(method.start_cautions(graph, seeded, strength))
    extinction = early_extinction(graph, model, shares, spread) if checks_extinction else None
    if extinction is not None and extinction > EXTINCTION_THAT_MATTERS:
        chance = "over 99%" if extinction > 0.99 else f"about {extinction:.0%}"
        cautions.append(
            f"From this start, {chance} of outbreaks die out early by chance, but these equations always "
            "take off. Pass chance=True for the mean over all outbreaks, survivors=True for the mean over "
            "those that survive, or chance=False to keep the equations as they are."
        )
    return cautions
