"""A progress bar for long jobs: on standard error, only on a terminal, and only once the job proves long."""

import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import SupportsFloat

_QUIET_SECONDS = 1.0


def progress_wanted(progress: bool | None) -> bool:
    """Resolve a `progress` argument, where None means "if standard error is a terminal"."""
    return sys.stderr is not None and sys.stderr.isatty() if progress is None else progress


@contextlib.contextmanager
def progress_bar(
    description: str, total: float | None, progress: bool | None = None
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the amount of work completed so far."""
    if not progress_wanted(progress):
        yield lambda completed: None
        return

    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=progress is None, redirect_stdout=False)
    task = bar.add_task(description, total=total)
    show_at = time.monotonic() + (0.0 if progress else _QUIET_SECONDS)

    def report(completed: float) -> None:
        bar.update(task, completed=completed)
        if not bar.live.is_started and time.monotonic() >= show_at:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()


# Compiled code cannot hold a bar, which is new for each call, so it reports to the latest one.
_listeners: list[Callable[[float], None]] = []


@contextlib.contextmanager
def listening(description: str, progress: bool | None) -> Iterator[None]:
    """Show what compiled code sends to `report_fraction`."""
    with progress_bar(description, 1.0, progress) as report:
        _listeners.append(report)
        try:
            yield
        finally:
            _listeners.remove(report)


def report_fraction(fraction: SupportsFloat) -> None:
    """Tell the latest listener, if any, how much of a job is done."""
    for report in _listeners[-1:]:
        report(float(fraction))
