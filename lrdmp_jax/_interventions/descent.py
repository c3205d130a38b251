"""The k nodes or edges that hold up the leading eigenvalue most: remove greedily, then exchange."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int

from lrdmp_jax._arguments.numbers import check_count
from lrdmp_jax._interventions.spectrum import Remainder, Spectrum
from lrdmp_jax._reporting.progress import progress_bar

# An item's rivals have at least this share of its first-order effect. Weaker ones are not worth trying.
_RIVAL_SHARE = 0.9
# Relative differences below this may be rounding, which must not decide between items that are alike.
_RESOLUTION = 1e-7


@dataclass
class Descent:
    """The gradient proposes items, which are nodes or else edges, and their true eigenvalues decide."""

    spectrum: Spectrum
    of_nodes: bool
    shortlist: int
    rounds: int

    def __post_init__(self) -> None:
        check_count("shortlist", self.shortlist)
        check_count("rounds", self.rounds, least=0)

    def run(
        self, allowed: Bool[np.ndarray, " items"], k: int, description: str, progress: bool | None
    ) -> tuple[list[int], list[float]]:
        """Up to `k` items in order, and the thresholds, of which the first is the whole network's."""
        candidates = np.flatnonzero(allowed)
        with _ticking(description, k * (self.rounds + 2 if self.rounds else 1), progress) as tick:
            whole = self._without([])
            removed, eigenvalues = self._greedy(whole, candidates, k, self.shortlist, tick)
            exchanged = self._exchanged(removed, eigenvalues[-1], candidates, tick)
            if set(exchanged) != set(removed):
                removed, eigenvalues = self._greedy(whole, np.array(exchanged), k, 1, tick)
        return removed, [1 / value if value > 0 else np.inf for value in eigenvalues]

    def _greedy(
        self,
        remainder: Remainder,
        candidates: Int[np.ndarray, " n"],
        k: int,
        width: int,
        tick: Callable[[], None],
    ) -> tuple[list[int], list[float]]:
        removed: list[int] = []
        eigenvalues = [remainder.eigenvalue]
        while len(removed) < k and remainder.eigenvalue > 0:
            ranked = self._ranked(remainder, np.setdiff1d(candidates, removed))
            item, remainder = self._best(removed, ranked[:width])
            removed.append(item)
            eigenvalues.append(remainder.eigenvalue)
            tick()
        return removed, eigenvalues

    def _exchanged(
        self,
        removed: list[int],
        eigenvalue: float,
        candidates: Int[np.ndarray, " n"],
        tick: Callable[[], None],
    ) -> list[int]:
        """Put each item back in turn, and take out a better one if there is any."""
        # The latest choice was made with all the others in place, so it needs no second look.
        settled = 1
        for _ in range(self.rounds * len(removed)):
            if settled >= len(removed) or eigenvalue == 0 or len(candidates) == len(removed):
                break
            item, *others = removed
            restored = self._without(others)
            effect = self._effect(restored)
            rivals = self._ranked(restored, np.setdiff1d(candidates, removed))[: self.shortlist]
            rivals = rivals[effect[rivals] >= _RIVAL_SHARE * effect[item]]
            settled += 1
            if rivals.size:
                rival, trial = self._best(others, rivals)
                if trial.eigenvalue < (1 - _RESOLUTION) * eigenvalue:
                    item, eigenvalue, settled = rival, trial.eigenvalue, 1
            removed = [*others, item]
            tick()
        return removed

    def _best(self, removed: list[int], items: Int[np.ndarray, " n"]) -> tuple[int, Remainder]:
        trials = [(int(item), self._without([*removed, item])) for item in items]
        least = min(trial.eigenvalue for _, trial in trials)
        return next(pair for pair in trials if pair[1].eigenvalue <= (1 + _RESOLUTION) * least)

    def _ranked(self, remainder: Remainder, items: Int[np.ndarray, " n"]) -> Int[np.ndarray, " n"]:
        """By falling effect, and then by degree, or by the product of the ends' degrees."""
        edges = self.spectrum.edges
        degrees = np.bincount(edges[remainder.kept].ravel(), minlength=self.spectrum.n_nodes)
        size = degrees[items] if self.of_nodes else degrees[edges[items]].prod(1)
        effect = self._effect(remainder)[items]
        return items[np.lexsort((-size, -np.round(effect / (_RESOLUTION * (np.abs(effect).max() or 1)))))]

    def _effect(self, remainder: Remainder) -> Float[np.ndarray, " items"]:
        """How far each removal lowers the eigenvalue, to first order."""
        if not self.of_nodes:
            return remainder.sensitivity.sum(1)
        return np.bincount(self.spectrum.edges.ravel(), remainder.sensitivity.ravel(), self.spectrum.n_nodes)

    def _without(self, items: list[int]) -> Remainder:
        edges = self.spectrum.edges
        gone = np.isin(edges, items).any(1) if self.of_nodes else np.isin(np.arange(len(edges)), items)
        return self.spectrum.of(~np.asarray(gone))


@contextlib.contextmanager
def _ticking(description: str, total: int, progress: bool | None) -> Iterator[Callable[[], None]]:
    with progress_bar(description, total, progress) as report:
        steps = iter(range(1, total + 1))
        yield lambda: report(next(steps))
        report(total)
