"""What may be chosen, and at what price. A count `k` is a budget of `k` in which every item costs 1."""

import functools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import jraph
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.optimize import brentq

from lrdmp_jax._arguments.numbers import check_count, positive_number
from lrdmp_jax._tracing.arrays import as_floats

Scores: TypeAlias = Float[np.ndarray, " items"]
Positions: TypeAlias = Int[np.ndarray, " chosen"]

# Three costs of 0.1 add up to a little over 0.3 in binary, and must still fit a budget of 0.3.
_ROUNDING = 1 + 1e-14
# A free item is ranked as if it cost this share of the budget, since a gain cannot be divided by 0.
_NEARLY_FREE = 1e-9
# Listing every choice is given up after this many partial choices for each full one that was allowed.
_DETOURS = 100
# The edges and triangles of all spare trials together, and the fewest and most such trials.
_SPARE_ROWS, _TRIALS = 100_000, (16, 256)


@dataclass(frozen=True)
class Budget:
    """The items are nodes or edges, by position. A choice is *full* when no other item fits beside it.

    Attributes:
        allowed: The candidates that the budget can pay for, each on its own.
        costs: Each item's cost.
        total: The most that a choice may cost.
        is_count: Whether the user gave `k`, and so knows of no costs.
    """

    allowed: Bool[np.ndarray, " items"]
    costs: Scores
    total: float
    is_count: bool = False

    @property
    def most_items(self) -> int:
        """The size of the largest choice."""
        return len(self.filled(self.ranked(-self.costs)))

    @functools.cached_property
    def prices(self) -> list[Scores]:
        """What to divide gains by to rank the items: their costs and, if those differ, also 1.

        Ranking by gain for the money alone can miss one dear item that beats all the cheap ones together.
        """
        ones = np.ones(len(self.costs))
        if np.ptp(self.costs[self.allowed]) == 0:
            return [ones]
        return [np.maximum(self.costs, _NEARLY_FREE * self.total), ones]

    def spent(self, chosen: Iterable[int]) -> float:
        """The cost of a choice that fits."""
        return min(math.fsum(self.costs[list(chosen)]), self.total)

    def bill(self, chosen: Iterable[int]) -> dict[str, Any]:
        """The fields of a result that say what it costs."""
        return {"cost": self.spent(chosen), "costs": None if self.is_count else self.costs[list(chosen)]}

    def affordable(self, chosen: Iterable[int]) -> Positions:
        """The items that fit beside those chosen."""
        taken = list(chosen)
        fits = self.allowed & (math.fsum(self.costs[taken]) + self.costs <= self.total * _ROUNDING)
        fits[taken] = False
        return np.flatnonzero(fits)

    def ranked(self, scores: Scores, among: Positions | None = None) -> Positions:
        """The candidates, from the highest score."""
        items = np.flatnonzero(self.allowed) if among is None else among
        return items[np.argsort(-scores[items], kind="stable")]

    def filled(self, *preferences: Iterable[int] | Positions) -> Positions:
        """Go through the items in order, and take each that still fits."""
        chosen: dict[int, None] = {}
        left, cheapest = self.total * _ROUNDING, self.costs[self.allowed].min()
        for item in (int(item) for items in preferences for item in items):
            if left < cheapest:
                break
            if item not in chosen and self.costs[item] <= left:
                chosen[item] = None
                left -= self.costs[item]
        return np.array(list(chosen), int)

    def exchanges(self, kept: Positions, leaving: int, gains: Scores, n_rivals: int) -> list[Positions]:
        """Full choices in which one of the best outsiders enters in place of `leaving`.

        If the newcomer is dearer, the members that gain least for their cost make room. If it is cheaper, the
        best other outsiders take up the change.
        """
        worth = gains / self.prices[0]
        outsiders = np.setdiff1d(np.flatnonzero(self.allowed), [*kept, leaving])
        rivals = [self.ranked(gains / prices, outsiders)[:n_rivals] for prices in self.prices]
        members, others = self.ranked(worth, kept), self.ranked(worth, outsiders)
        entering = dict.fromkeys(np.concatenate(rivals).tolist())
        return [self.filled([rival], members, others, [leaving]) for rival in entering]

    def spread(self, chosen: Positions) -> Scores:
        """Shares of 1 for those chosen, with what is left of the budget spread evenly over the others."""
        others = self.allowed.copy()
        others[chosen] = False
        needed = self.costs[others].sum()
        shares = others * (min((self.total - self.spent(chosen)) / needed, 1.0) if needed else 1.0)
        shares[chosen] = 1
        return shares

    def projected(self, values: Scores) -> Scores:
        """Shares in [0, 1] that cost the whole budget, made by lowering all values by one amount."""

        def shares(level: float) -> Scores:
            return self.allowed * np.clip(values - level, 0, 1)

        low, high = values.min() - 2, values.max()
        if self._buys_all:
            return shares(low)
        return shares(brentq(lambda level: self.costs @ shares(level) - self.total, low, high))

    def every_choice(self, most: int) -> list[Positions] | None:
        """All full choices, or None if there are more than `most`."""
        if self._buys_all and most:
            return [np.flatnonzero(self.allowed)]
        choices = []
        for visits, chosen in enumerate(self._partial_choices()):
            if chosen is not None:
                choices.append(np.array(sorted(chosen), int))
            if len(choices) > most or visits > _DETOURS * most:
                return None
        return sorted(choices, key=np.ndarray.tolist)

    @property
    def _buys_all(self) -> bool:
        return bool(self.costs[self.allowed].sum() <= self.total * _ROUNDING)

    def _partial_choices(self) -> Iterator[tuple[int, ...] | None]:
        """Decide on each item in turn, from the dearest. Yield a full choice, or None for any other step."""
        items = self.ranked(self.costs)
        costs = self.costs[items]
        still_to_come = np.append(np.cumsum(costs[::-1])[::-1], 0)
        stack: list[tuple[int, tuple[int, ...], float, float]] = [(0, (), self.total * _ROUNDING, np.inf)]
        while stack:
            at, chosen, left, cheapest_skipped = stack.pop()
            if left - still_to_come[at] >= cheapest_skipped:
                # An item that was skipped would fit even beside all the rest, so no full choice lies ahead.
                yield None
            elif at == len(items) or left < costs[-1]:
                yield chosen
            else:
                stack.append((at + 1, chosen, left, costs[at]))
                if costs[at] <= left:
                    stack.append((at + 1, (*chosen, items[at]), left - costs[at], cheapest_skipped))
                yield None


def read_budget(
    k: int | None, budget: Any, costs: Scores | None, allowed: Bool[np.ndarray, " items"], kind: str
) -> Budget:
    """Check a count, or a budget and its costs. `kind` names the items in an error."""
    if (k is None) == (budget is None):
        advice = "not both" if k is not None else "to say how much may be chosen"
        raise ValueError(f"Give either k or budget, {advice}.")
    if k is not None:
        if costs is not None:
            raise ValueError("costs need a budget: give budget in place of k.")
        check_count("k", k)
        if k > allowed.sum():
            raise ValueError(
                f"k is {k}, which is more than the number of candidate {kind}, {allowed.sum()}: lower k, or "
                "allow more candidates."
            )
        return Budget(allowed, np.ones(len(allowed)), float(k), is_count=True)

    positive_number("budget", as_floats(budget, "budget"))
    total = float(budget)
    if math.isinf(total):
        raise ValueError("budget must be finite.")
    if not allowed.any():
        raise ValueError(f"There are no candidate {kind}: allow some.")
    costs = np.ones(len(allowed)) if costs is None else costs
    within_reach = allowed & (costs <= total * _ROUNDING)
    if not within_reach.any():
        raise ValueError(
            f"The budget, {total:g}, buys nothing: the cheapest candidate costs {costs[allowed].min():g}."
        )
    # An infinite cost would turn the sums over all items into NaN, though its item is never chosen.
    return Budget(within_reach, np.where(within_reach, costs, total), total)


def spare_trials(graph: jraph.GraphsTuple) -> int:
    """How many choices can be judged in the time that a search would take anyway.

    It goes by the size of the network and not by the clock, so that a result is the same on every machine.
    """
    rows = np.asarray(graph.globals["rows"])[np.asarray(graph.globals["real"])]
    return int(np.clip(_SPARE_ROWS // max(rows[:, :2].sum(), 1), *_TRIALS))
