"""How new infections are counted from the marginals, so that a method need not report its fluxes.

Give each compartment a weight, such that an infection adds 1 to its node's weight and any other induced
move adds 0. The infections up to a time are then the gain in expected weight, less what the spontaneous
moves have added. In SIS, I weighs 1 and recoveries are added back. In SIR, I and R both weigh 1, and there
is nothing to add.
"""

from typing import NamedTuple

import numpy as np

from lrdmp_jax._models import Model
from lrdmp_jax._models.stages import importations, infections


class Tally(NamedTuple):
    """Each compartment's weight, and whether any spontaneous move changes it."""

    weights: tuple[float, ...]
    leaks: bool


def tally_for(staged: Model) -> Tally:
    """The weights for a model whose stages are compartments. The first compartment weighs 0."""
    unit, counted = np.eye(len(staged.compartments))[:, 1:], infections(staged)
    for moves, leaks in ((staged.induced + staged.spontaneous, False), (staged.induced, True)):
        changes = np.array([unit[move.target] - unit[move.source] for move in moves])
        gains = np.array([k < len(staged.induced) and move in counted for k, move in enumerate(moves)], float)
        weights = np.linalg.lstsq(changes, gains, rcond=None)[0]
        if np.allclose(changes @ weights, gains):
            return Tally((0.0, *weights.round(12).tolist()), leaks or bool(importations(staged)))
    raise ValueError(
        "The induced moves of this model can undo an infection, so the equations cannot tell how many there "
        "were: count them with simulate(..., incidence=True)."
    )
