"""The package's own exceptions and warnings. Bad input raises a plain `ValueError`."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable


class ConvergenceError(RuntimeError):
    """A solve or an iteration stopped before it reached its answer."""


class MemoryLimitError(ValueError, MemoryError):
    """A request was refused, before anything was allocated, because it would pass a memory limit."""


class NetworkWarning(UserWarning):
    """The network differs from its source: something was dropped, merged or inferred."""


class AccuracyWarning(UserWarning):
    """The result solves its equations, but for this input they are known to miss the epidemic."""


def warn(message: str, category: type[Warning]) -> None:
    """Warn in the name of the first line outside this package, however deep the call that found the fault."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith("lrdmp_jax."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def suggestion(word: object, known: Iterable[object]) -> str:
    """Return " Did you mean 'x'?" for the nearest known word, or nothing if none is near."""
    by_folded = {str(name).casefold(): name for name in known}
    nearest = difflib.get_close_matches(str(word).casefold(), by_folded, n=1, cutoff=0.5)
    return f" Did you mean {by_folded[nearest[0]]!r}?" if nearest else ""


def check_choice(kind: str, choice: object, known: Collection[str]) -> None:
    """Raise unless `choice` is one of the `known` names."""
    if not isinstance(choice, str) or choice not in known:
        raise ValueError(
            f"Unknown {kind} {choice!r}: choose from {', '.join(known)}.{suggestion(choice, known)}"
        )
