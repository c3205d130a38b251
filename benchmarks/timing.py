"""Timing, with compilation apart."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax


class Timed(NamedTuple):
    """`first` includes compilation. `best` is the shortest later call."""

    result: Any
    first: float
    best: float


def timed(job: Callable[[], Any], patience: float = 1.5) -> Timed:
    """Call once, and then again until `patience` seconds have passed."""
    seconds: list[float] = []
    while len(seconds) < 2 or sum(seconds[1:]) < patience:
        result, elapsed = once(job)
        seconds.append(elapsed)
    return Timed(result, seconds[0], min(seconds[1:]))


def once(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(job())
    return result, time.perf_counter() - start
