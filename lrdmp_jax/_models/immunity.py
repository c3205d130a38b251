"""What a model does with a node after its infection."""

from typing import NamedTuple

from lrdmp_jax._models.model import Model
from lrdmp_jax._models.stages import infected_compartments


class Course(NamedTuple):
    """SIS only `reinfects`, SIR only `immunizes`, SIRS does both, and SI does neither."""

    immunizes: bool
    reinfects: bool


def course_of(model: Model) -> Course:
    return Course(has_immunity(model), has_reinfection(model))


def has_immunity(model: Model) -> bool:
    """Whether an infection can end anywhere but in the first compartment, for a while or for good."""
    infected = infected_compartments(model)
    return any(move.source in infected and move.target not in {0, *infected} for move in model.spontaneous)


def has_reinfection(model: Model) -> bool:
    """Whether a node that was infected can come to be infected again."""
    infected = infected_compartments(model)
    after = {move.target for move in model.spontaneous if move.source in infected} - infected
    for _ in model.compartments:
        after |= {move.target for move in model.spontaneous if move.source in after}
    return any(move.source in after - infected for move in model.induced)
