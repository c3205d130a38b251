"""The best k nodes for an outbreak: relax the choice to probabilities, climb, round, and swap."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int
from scipy.optimize import brentq

from lrdmp_jax._interventions.objectives import Outbreak
from lrdmp_jax._reporting.errors import ConvergenceError
from lrdmp_jax._tracing.status import raise_on_failure

Choice: TypeAlias = Float[np.ndarray, " nodes"]
Positions: TypeAlias = Int[np.ndarray, " k"]

_CLIMBS, _STEP = 12, 0.5
_MOST_SWAPS = 20
# Each round tries the weakest few members against the strongest few others.
_LEAVING, _ENTERING = 2, 3
# Gradients only rank nodes, and every set is then judged at the full tolerance.
_GRADIENT_RTOL = 1e-2
# A smaller relative gain is within the error of a solve.
_LEAST_GAIN = 1e-4

SEARCH_STEPS = _CLIMBS + _MOST_SWAPS


@dataclasses.dataclass
class Search:
    """Seeds raise the outbreak and immunized nodes lower it. Either way, a higher `merit` is better."""

    outbreak: Outbreak
    seeding: bool
    allowed: Bool[np.ndarray, " nodes"]
    _merits: dict[frozenset[int], float] = dataclasses.field(default_factory=dict)

    def best(self, k: int, report: Callable[[float], None]) -> Positions:
        """The chosen nodes, from the one with the steepest gradient."""
        graph = self.outbreak.graph
        degree = np.bincount(np.asarray(graph.senders), minlength=len(self.allowed))
        # Starting from the better of the two, the result is never worse than what users would do by hand.
        chosen = max(self._top(self._climb(k, report), k), self._top(degree, k), key=self.merit)
        for swap in range(_MOST_SWAPS):
            slope = self._slope(self._indicator(chosen))
            chosen = chosen[np.argsort(-slope[chosen], kind="stable")]
            better = max([chosen, *self._swaps(chosen, slope)], key=self.merit)
            report(_CLIMBS + swap + 1)
            if self.merit(better) <= self.merit(chosen) + _LEAST_GAIN * abs(self.merit(chosen)):
                break
            chosen = better
        return chosen

    def merit(self, chosen: Positions) -> float:
        key = frozenset(chosen.tolist())
        if key not in self._merits:
            self._merits[key] = float(
                raise_on_failure(*_merit(self._indicator(chosen), self.outbreak, self.seeding))
            )
        return self._merits[key]

    def _climb(self, k: int, report: Callable[[float], None]) -> Choice:
        """Projected gradient ascent from equal probabilities. The last slope breaks ties."""
        allowed = self.allowed
        choice = allowed * (k / allowed.sum())
        for step in range(_CLIMBS):
            slope = self._slope(choice)[allowed]
            direction = (slope - slope.min()) / (np.ptp(slope) or 1)
            before = choice[allowed]
            choice[allowed] = _projected(before + _STEP * direction, k)
            report(step + 1)
            if np.abs(choice[allowed] - before).sum() < 1e-3 * k:
                break
        choice[allowed] += 1e-6 * direction
        return choice

    def _swaps(self, chosen: Positions, slope: Choice) -> Iterable[Positions]:
        others = self._top(slope, len(chosen) + _ENTERING)
        entering = others[~np.isin(others, chosen)][:_ENTERING]
        for place, node in itertools.product(range(len(chosen))[-_LEAVING:], entering):
            yield np.append(np.delete(chosen, place), node)

    def _slope(self, choice: Choice) -> Choice:
        dtype = self.outbreak.p0.dtype
        rough = dataclasses.replace(self.outbreak, rtol=np.asarray(_GRADIENT_RTOL, dtype))
        slope = np.asarray(raise_on_failure(*_gradient(choice.astype(dtype), rough, self.seeding)), float)
        if not np.isfinite(slope[self.allowed]).all():
            raise ConvergenceError(
                "The gradient of the outbreak overflowed: shorten the horizon, or enable float64."
            )
        return slope

    def _top(self, scores: np.ndarray, count: int) -> Positions:
        candidates = np.flatnonzero(self.allowed)
        return candidates[np.argsort(-scores[candidates], kind="stable")[:count]]

    def _indicator(self, chosen: Positions) -> Choice:
        choice = np.zeros(len(self.allowed), self.outbreak.p0.dtype)
        choice[chosen] = 1
        return choice


def _projected(values: Float[np.ndarray, " candidates"], k: int) -> Float[np.ndarray, " candidates"]:
    """The nearest probabilities that add up to k."""
    level = brentq(lambda level: np.clip(values - level, 0, 1).sum() - k, values.min() - 2, values.max())
    return np.clip(values - level, 0, 1)


@functools.partial(jax.jit, static_argnames="seeding")
def _merit(
    choice: Float[Array, " nodes"], outbreak: Outbreak, seeding: bool
) -> tuple[Float[Array, ""], Int[Array, ""]]:
    size, status = (outbreak.seeded(choice) if seeding else outbreak.without(choice)).size()
    return size if seeding else -size, status


_gradient = jax.jit(jax.grad(_merit.__wrapped__, has_aux=True), static_argnames="seeding")  # type: ignore[attr-defined]
