"""A method's equations among the outbreaks that are still alive."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.luck import OVER, Luck, in_both_halves, mean_of_halves
from lrdmp_jax._methods.scheme import Lanes, Rates
from lrdmp_jax._models.stages import infected_compartments
from lrdmp_jax._tracing.arrays import clipped_to_unit, ratio


class Conditioned(eqx.Module):
    """The state has twice the problem's lanes: see `luck`. The marginals that leave here are their means.

    Attributes:
        healthy: The method's state with nobody infected, if that is the state of every dead outbreak.
    """

    luck: Luck
    healthy: Any

    def start(self, field: Field, shares: list[Lanes]) -> Any:
        return field.start([jnp.tile(share, (1, 2)) for share in shares])

    def marginals(self, field: Field, state: Any) -> list[Lanes]:
        return [mean_of_halves(share) for share in field.marginals(field.node_part(state))]

    def flow(
        self, field: Field, state: Any, rates: Rates, hazard: Float[Array, "1 lanes"], smooth: bool
    ) -> tuple[Any, Any, list[Lanes]]:
        """The state's slope and decay, and the part of the marginals' slope that the force does not cause."""
        stages, hazard = field.marginals(field.node_part(state)), jnp.tile(hazard, (1, 2))
        rates = in_both_halves(rates)
        rates = rates._replace(beta=rates.beta * self.luck.factors(field, stages))
        if self.healthy is None:
            rates = _recovering_less(field, rates, stages, hazard)
        slope, decay = field.flow_with(field.arranged(rates), state, smooth)
        drift = field.drift(rates, stages)
        if self.healthy is not None:
            # Taking away outbreaks that are all in one state pushes the mean of the others away from it.
            slope = jax.tree.map(
                lambda f, y, h: f + jnp.broadcast_to(hazard, y.shape) * (y - h), slope, state, self.healthy
            )
            drift = [own + hazard * share for own, share in zip(drift, stages, strict=True)]
        return slope, decay, [mean_of_halves(change) for change in drift]


def given_a_seed(shares: list[Lanes], seeds: dict[int, Lanes], any_seed: Array) -> list[Lanes]:
    """The start, among the outbreaks that have a seed at all."""
    seeded = sum(seeds.values())
    # A node that is no seed is in the other compartments in the same proportions as before.
    shrunk = 1 - ratio(seeded * (1 / any_seed - 1), 1 - seeded)
    others = [shares[c] / any_seed if c in seeds else shares[c] * shrunk for c in range(1, len(shares))]
    return [clipped_to_unit(1 - sum(others)), *others]


def _recovering_less(field: Field, rates: Rates, stages: list[Lanes], hazard: Array) -> Rates:
    """The rates that make the number infected grow faster by the hazard.

    It must, because an outbreak that dies takes no infected node with it. And since an outbreak dies by a
    recovery, those that survive are the ones in which fewer have recovered.
    """
    infected = infected_compartments(field.model)
    ends = [move.source in infected and move.target not in infected for move in field.model.spontaneous]
    moves = list(zip(field.model.spontaneous, rates.spontaneous, ends, strict=True))
    real = field.layout.real_nodes.astype(hazard.dtype)[:, None]
    mass = {c: stages[c] + OVER * real / real.sum() for c in infected}
    recoveries = sum((rate * mass[move.source] for move, rate, end in moves if end), 0 * stages[0])
    spared = ratio(
        hazard * sum(mass.values(), 0 * stages[0]).sum(0, keepdims=True), recoveries.sum(0, keepdims=True)
    )
    # A single seed starts with exactly 1, where rounding must not decide the derivative.
    kept = 1 - jnp.where(spared > 1.001, 1, clipped_to_unit(spared))
    return rates._replace(spontaneous=tuple(kept * rate if end else rate for _, rate, end in moves))
