"""Run kernels on Python threads, while the main thread shows progress and listens for Ctrl-C."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

import numpy as np
from jaxtyping import Int

from lrdmp_jax._arguments.numbers import check_count

Job = TypeVar("Job")
Result = TypeVar("Result")
Stop = Int[np.ndarray, " 1"]

_POLL_SECONDS = 0.1


def thread_count(threads: int | None) -> int:
    """Resolve a `threads` argument, where None means one for each core that this process may use."""
    if threads is not None:
        check_count("threads", threads)
        return int(threads)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_on_threads(
    work: Callable[[Job, Stop], Result], jobs: Sequence[Job], threads: int, on_poll: Callable[[], None]
) -> list[Result]:
    """Return `work(job, stop)` for each job. The work must end soon after `stop[0]` is set."""
    stop = np.zeros(1, np.int64)
    pool = ThreadPoolExecutor(threads, thread_name_prefix="lrdmp")
    try:
        futures = [pool.submit(work, job, stop) for job in jobs]
        pending = set(futures)
        while pending:
            finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in finished:
                future.result()
            on_poll()
        return [future.result() for future in futures]
    finally:
        stop[0] = 1
        pool.shutdown(cancel_futures=True)
