"""The nodes or edges that hold up the leading eigenvalue most: remove greedily, then exchange."""

import dataclasses
from collections.abc import Callable, Iterable

import numpy as np

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._interventions.budget import Budget, Positions, Scores
from lrdmp_jax._interventions.rules import Rule, choices_by
from lrdmp_jax._interventions.spectrum import Remainder, Spectrum

# An item's rivals have at least this share of its first-order effect. Weaker ones are not worth trying.
_RIVAL_SHARE = 0.9
# Relative differences below this may be rounding, which must not decide between items that are alike.
_RESOLUTION = 1e-7


@dataclasses.dataclass
class Descent:
    """The gradient proposes items, which are nodes or else edges, and their true eigenvalues decide.

    Attributes:
        shortlist: How many items are tried at each step.
        rounds: The most times that each chosen item is put back to look for a better one.
    """

    spectrum: Spectrum
    of_nodes: bool
    budget: Budget
    shortlist: int
    rounds: int
    _eigenvalues: dict[frozenset[int], float] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        check_count("shortlist", self.shortlist)
        check_count("rounds", self.rounds, least=0)

    def run(
        self, rules: Iterable[Rule] | None, trials: int, report: Callable[[float], None]
    ) -> tuple[list[int], list[float]]:
        """The items in order, and the thresholds, of which the first is the whole network's.

        Args:
            rules: Their choices compete with the greedy one. With None, the greedy one stands.
            trials: If there are no more choices than this, all of them compete.
            report: Hears what share of the work is done.
        """
        budget, whole = self.budget, self._without([])
        n_steps = budget.most_items * (len(budget.prices) + self.rounds + 1)
        steps = iter(range(n_steps))

        def tick() -> None:
            report(next(steps, n_steps) / n_steps)

        greedy = [self._greedy(whole, budget, prices, self.shortlist, tick) for prices in budget.prices]
        removed = self._least(greedy)
        if rules is not None and self._eigenvalue(removed) > 0:
            every_choice = budget.every_choice(trials)
            removed = self._least([removed, *(every_choice or choices_by(rules, budget))])
            if every_choice is None:
                removed = self._exchanged(removed, tick)
        if removed not in greedy:
            only_these = dataclasses.replace(budget, allowed=np.isin(np.arange(len(budget.costs)), removed))
            removed = self._greedy(whole, only_these, budget.prices[-1], 1, tick)
        eigenvalues = [self._eigenvalue(removed[:n]) for n in range(len(removed) + 1)]
        return removed, [1 / value if value > 0 else np.inf for value in eigenvalues]

    def _greedy(
        self, remainder: Remainder, budget: Budget, prices: Scores, width: int, tick: Callable[[], None]
    ) -> list[int]:
        """Take the item that lowers the eigenvalue most for its price, until none fits or none is needed."""
        removed: list[int] = []
        while remainder.eigenvalue > 0 and (items := budget.affordable(removed)).size:
            items = budget.ranked(self._effect(remainder) / prices, items)[:width]
            trials = [self._without([*removed, item]) for item in items]
            drops = remainder.eigenvalue - np.array([trial.eigenvalue for trial in trials])
            best = np.argmax(
                (drops + _RESOLUTION * remainder.eigenvalue) / prices[items] >= (drops / prices[items]).max()
            )
            removed, remainder = [*removed, int(items[best])], trials[best]
            tick()
        return removed

    def _exchanged(self, removed: list[int], tick: Callable[[], None]) -> list[int]:
        """Put each item back in turn, and spend its cost on better ones if there are any."""
        budget, settled = self.budget, 0
        for _ in range(self.rounds * len(removed)):
            if settled >= len(removed) or self._eigenvalue(removed) == 0:
                break
            item, *others = removed
            effect = self._effect(self._without(others))
            choices = budget.exchanges(np.array(others, int), item, effect, self.shortlist)
            # The gradient is 0 for items that are gone, so it is the outsiders' effect that is summed.
            promising = [choice for choice in choices if effect[choice].sum() >= _RIVAL_SHARE * effect[item]]
            better = self._least([removed, *promising])
            if better == removed:
                removed, settled = [*others, item], settled + 1
            else:
                removed = [x for x in others if x in better] + [x for x in better if x not in others]
                settled = 1
            tick()
        return removed

    def _least(self, choices: Iterable[list[int] | Positions]) -> list[int]:
        """The first of the choices that leave the least eigenvalue."""
        listed = [[int(item) for item in choice] for choice in choices]
        least = min(map(self._eigenvalue, listed))
        return next(choice for choice in listed if self._eigenvalue(choice) <= (1 + _RESOLUTION) * least)

    def _effect(self, remainder: Remainder) -> Scores:
        """How far each removal lowers the eigenvalue, to first order, on a scale on which the most is 1.

        Items that are alike up to rounding are told apart by degree, or by the product of the ends' degrees.
        """
        edges, n_nodes = self.spectrum.edges, self.spectrum.n_nodes
        size = np.bincount(edges[remainder.kept].ravel(), minlength=n_nodes)
        if self.of_nodes:
            effect = np.bincount(edges.ravel(), remainder.sensitivity.ravel(), n_nodes)
        else:
            effect, size = remainder.sensitivity.sum(1), size[edges].prod(1) * remainder.kept
        largest = np.abs(effect[self.budget.allowed]).max() or 1
        return _RESOLUTION * (np.round(effect / (_RESOLUTION * largest)) + size / (size.max() + 1))

    def _eigenvalue(self, items: list[int]) -> float:
        if frozenset(items) not in self._eigenvalues:
            self._without(items)
        return self._eigenvalues[frozenset(items)]

    def _without(self, items: list[int]) -> Remainder:
        edges = self.spectrum.edges
        gone = np.isin(edges, items).any(1) if self.of_nodes else np.isin(np.arange(len(edges)), items)
        remainder = self.spectrum.of(~np.asarray(gone))
        self._eigenvalues[frozenset(items)] = remainder.eigenvalue
        return remainder
