"""The best nodes for an outbreak: relax the choice to probabilities, climb, round, and exchange."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float, Int

from lrdmp_jax._graph.size_classes import extended
from lrdmp_jax._interventions.budget import Budget, Positions, Scores, spare_trials
from lrdmp_jax._interventions.outbreak import Outbreak, size_of
from lrdmp_jax._interventions.rules import choices_by, outbreak_rules
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._tracing.programs import program
from lrdmp_jax._tracing.status import raise_on_failure

_CLIMBS, _STEP = 8, 0.5
_MOST_EXCHANGES = 40
# Gradients only rank nodes, so a loose tolerance will do. Every choice is then judged at the full one.
_GRADIENT_RTOL = 1e-2
# A smaller relative gain is within the error of a solve.
_LEAST_GAIN = 1e-4


@dataclasses.dataclass
class Search:
    """Seeds raise the outbreak and immunized nodes lower it. Either way, a higher `merit` is better."""

    outbreak: Outbreak
    seeding: bool
    budget: Budget
    _merits: dict[frozenset[int], float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self._padded = self.outbreak.padded()
        self._sign = 1 if self.seeding else -1

    def best(self, report: Callable[[float], None]) -> Positions:
        """The chosen nodes, from the one that matters most. `report` hears what share of the work is done."""
        trials = spare_trials(self.outbreak.graph)
        choices = self.budget.every_choice(trials)
        if choices is not None:
            for done, choice in enumerate(choices):
                self.merit(choice)
                report(done / len(choices))
            chosen = max(choices, key=self.merit)
            if len(chosen) <= trials:
                # Ordering by solves saves compiling the gradient, which takes longer than all of them.
                return self._by_loss(chosen)
        else:
            shares = self._climb(lambda done: report(done / 2))
            rules = outbreak_rules(self.outbreak.graph, self.outbreak.model, np.asarray(self.outbreak.p0))
            starts = [self.budget.filled(self.budget.ranked(shares)), *choices_by(rules, self.budget)]
            chosen = self._improved(max(starts, key=self.merit), trials, lambda done: report((1 + done) / 2))
        return self.budget.ranked(self._slope(self._indicator(chosen)), chosen)

    def merit(self, chosen: Positions) -> float:
        key = frozenset(chosen.tolist())
        if key not in self._merits:
            change = self._padded.seeded if self.seeding else self._padded.without
            changed = change(self._extended(self._indicator(chosen)))
            self._merits[key] = self._sign * float(raise_on_failure(*size_of(changed)))
        return self._merits[key]

    def _climb(self, report: Callable[[float], None]) -> Scores:
        """Projected gradient ascent on each node's probability of being chosen, from equal probabilities."""
        budget = self.budget
        shares = budget.spread(np.arange(0))
        for step in range(_CLIMBS):
            worth = self._slope(shares) / budget.prices[0]
            # A free node's worth is huge, and would squeeze all the others' into nothing.
            paid = worth[budget.allowed & (budget.costs > 0)]
            direction = np.clip((worth - paid.min()) / (np.ptp(paid) or 1), 0, 2)
            before, shares = shares, budget.projected(shares + _STEP * direction)
            report((step + 1) / _CLIMBS)
            if np.abs(shares - before).sum() < 1e-3 * shares.sum():
                break
        # Many shares are exactly 0 or 1, and the last slope breaks those ties.
        return shares + 1e-6 * direction

    def _improved(self, chosen: Positions, trials: int, report: Callable[[float], None]) -> Positions:
        """Give up the weakest member and spend its cost anew, until that has failed a few times in a row."""
        budget = self.budget
        patience, n_rivals = max(2, trials // 24), max(3, trials // 40)
        worth = self._slope(self._indicator(chosen)) / budget.prices[0]
        failed: list[int] = []
        for step in range(_MOST_EXCHANGES):
            untried = budget.ranked(worth, np.setdiff1d(chosen, failed))
            if len(failed) == patience or not untried.size:
                break
            leaving, kept = untried[-1], chosen[chosen != untried[-1]]
            # The slope is taken without the leaving node, so that those which could replace it stand out.
            slope = self._slope(budget.spread(kept))
            worth = slope / budget.prices[0]
            better = max(budget.exchanges(kept, leaving, slope, n_rivals), key=self.merit, default=chosen)
            if self.merit(better) > self.merit(chosen) + _LEAST_GAIN * abs(self.merit(chosen)):
                chosen, failed = better, np.setdiff1d(better, chosen).tolist()[: patience - 1]
            else:
                failed.append(leaving)
            report((step + 1) / _MOST_EXCHANGES)
        return chosen

    def _by_loss(self, chosen: Positions) -> Positions:
        """From the node without which the choice is worst."""
        if len(chosen) == 1:
            return chosen
        return np.array(sorted(chosen, key=lambda node: self.merit(chosen[chosen != node])))

    def _slope(self, shares: Scores) -> Scores:
        rough = dataclasses.replace(self._padded, rtol=np.asarray(_GRADIENT_RTOL, self._padded.p0.dtype))
        gradient = raise_on_failure(*_gradient(self._extended(shares), rough, seeding=self.seeding))
        slope = np.where(self.budget.allowed, np.asarray(gradient, float)[: len(shares)], 0)
        if not np.isfinite(slope).all():
            raise ConvergenceError(
                "The gradient of the outbreak overflowed: shorten the horizon, or enable float64."
            )
        return self._sign * slope

    def _indicator(self, chosen: Positions) -> Scores:
        return np.bincount(chosen, minlength=len(self.budget.allowed)).astype(float)

    def _extended(self, shares: Scores) -> Any:
        return extended(shares, len(self._padded.p0), 0, 0).astype(self._padded.p0.dtype)


@program("seeding")
def _gradient(
    shares: Float[Array, " nodes"], outbreak: Outbreak, seeding: bool
) -> tuple[Float[Array, " nodes"], Int[Array, ""]]:
    # A node that is only muted can still be infected, so its slope says what putting it back would do.
    change = outbreak.seeded if seeding else outbreak.muted
    return jax.grad(lambda shares: change(shares).size(), has_aux=True)(shares)
