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


def in_turns(*jobs: Callable[[], Any], rounds: int = 5) -> list[Timed]:
    """Time several jobs, which take turns so that a machine whose speed drifts favours none."""
    firsts = [once(job) for job in jobs]
    best = [float("inf")] * len(jobs)
    for _ in range(rounds):
        for number, job in enumerate(jobs):
            # The last job's threads keep spinning for a moment, and would take a core from this one.
            time.sleep(0.15)
            began = time.perf_counter()
            while time.perf_counter() - began < 0.3:
                best[number] = min(best[number], once(job)[1])
    return [Timed(*first, seconds) for first, seconds in zip(firsts, best, strict=True)]


def once(job: Callable[[], Any]) -> tuple[Any, float]:
    start = time.perf_counter()
    result = jax.block_until_ready(job())
    return result, time.perf_counter() - start
