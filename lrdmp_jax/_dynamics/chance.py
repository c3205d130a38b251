"""Which models chance can be allowed for, and the warnings of a solve that does not allow for it."""

from typing import Any

import jraph
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._diagnosis.extinction import EXTINCTION_THAT_MATTERS, Spread, early_extinction, early_spread
from lrdmp_jax._graph.integrity import check_compiled
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._models import Feedback, Model
from lrdmp_jax._models.stages import importations, infected_compartments
from lrdmp_jax._network.parts import connected_parts
from lrdmp_jax._tracing.arrays import is_traced
from lrdmp_jax._tracing.status import Status, explain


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


def serves_chance(model: Any, graph: Any) -> bool:
    """Whether a function that allows for chance by default can do so for the user's model and graph."""
    return isinstance(model, Model) and obstacle_to_chance(model) is None and not _is_batch(graph)


def _is_batch(graph: Any) -> bool:
    if not isinstance(graph, jraph.GraphsTuple):
        return False
    check_compiled(graph)
    real = graph.globals["real"]
    # A traced graph hides which of its graphs are padding. `pad_graph` adds one, and the solve checks that.
    return (len(real) - 1 if is_traced(real) else int(np.count_nonzero(real))) > 1


def check_one_population(graph: jraph.GraphsTuple) -> None:
    """Refuse a batch. Its graphs would share one chance of survival, and each needs its own."""
    if _is_batch(graph):
        raise ValueError(explain(Status.CHANCE_IN_A_BATCH))


def start_cautions(
    graph: jraph.GraphsTuple,
    model: Model,
    method: AbstractMethod,
    shares: dict[int, Any],
    times: Float[Array, " times"],
    chance: bool | None,
) -> list[str]:
    """The reasons to distrust a solve from this start. Nothing here may be traced."""
    if np.ptp(np.asarray(times)) == 0 or obstacle_to_chance(model):
        return []
    spread, infected = early_spread(graph, model, np.asarray(times)), infected_compartments(model)
    seeded = np.any([np.asarray(share) > 0 for c, share in shares.items() if c in infected], axis=0)
    strength = float(spread.strength.mean()) if spread.strength.size else 0.0
    cautions = list(method.start_cautions(graph, seeded, strength))
    if chance and _has_separate_risks(graph, model, shares, seeded, spread):
        cautions.append(
            "The seeds lie in parts of the network that do not touch. Chance is allowed for in the outbreak "
            "as a whole, but each part can die out alone, so this predicts too much: solve them one by one."
        )
    extinction = early_extinction(graph, model, shares, spread) if chance is None else None
    if extinction is not None and extinction > EXTINCTION_THAT_MATTERS:
        share = "over 99%" if extinction > 0.99 else f"about {extinction:.0%}"
        cautions.append(
            f"From this start, {share} of outbreaks die out early by chance, but these equations always "
            "take off. Pass chance=True for the mean over all outbreaks, survivors=True for the mean over "
            "those that survive, or chance=False to keep the equations as they are."
        )
    return cautions


def _has_separate_risks(
    graph: jraph.GraphsTuple, model: Model, shares: dict[int, Any], seeded: np.ndarray, spread: Spread
) -> bool:
    """Whether the outbreak can take off in one connected part, and yet die out in another where it could."""
    if np.count_nonzero(seeded) < 2:
        return False
    parts = connected_parts(len(seeded), np.asarray(graph.senders), np.asarray(graph.receivers))
    with_seeds = np.unique(parts[seeded])
    if len(with_seeds) < 2:
        return False
    # The two largest parts decide the result.
    risks = [
        early_extinction(
            graph, model, {c: np.asarray(x) * (parts == part) for c, x in shares.items()}, spread
        )
        for part in with_seeds[np.argsort(np.bincount(parts)[with_seeds])[-2:]]
    ]
    return None not in risks and max(risk or 0 for risk in risks) > EXTINCTION_THAT_MATTERS
