"""Options that several commands share. A group is a dataclass, and each field is one option."""

import dataclasses
import functools
import inspect
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import typer

_SIZE = re.compile(r"\s*(\d+\.?\d*(?:e\d+)?)\s*(?:([kmgt])(i?))?b?\s*", re.IGNORECASE)


def panel(title: str) -> Callable[..., Any]:
    """`typer.Option`, for the options under one title in the help. A flag needs no `metavar`."""
    return functools.partial(typer.Option, rich_help_panel=title, metavar="")


def flattened(parameters: Iterable[inspect.Parameter]) -> list[inspect.Parameter]:
    """Put each group's fields in its place, which is what typer understands."""
    flat = []
    for parameter in parameters:
        if dataclasses.is_dataclass(parameter.annotation):
            flat += flattened(inspect.signature(parameter.annotation).parameters.values())  # type: ignore[arg-type]
        else:
            flat.append(parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY))
    return flat


def call_with(function: Callable[..., Any], values: Mapping[str, Any]) -> Any:
    """Call a function, or make a group, from flat values."""
    arguments = {
        name: call_with(p.annotation, values) if dataclasses.is_dataclass(p.annotation) else values[name]  # type: ignore[arg-type]
        for name, p in inspect.signature(function).parameters.items()
    }
    return function(**arguments)


def size_in_bytes(option: str, text: str) -> int:
    """Read a size such as 500MB, 8GiB or 1000000."""
    match = _SIZE.fullmatch(text)
    if match is None or not math.isfinite(float(match[1])):
        raise ValueError(f"{option} must be a size such as 500MB or 8GiB, not {text!r}.")
    power = " kmgt".index((match[2] or " ").lower())
    return int(float(match[1]) * (1024 if match[3] else 1000) ** power)


def check_positive(option: str, value: float | None) -> None:
    """Refuse a value, if there is one, unless it is finite and above 0."""
    if value is not None and not 0 < value < math.inf:
        raise ValueError(f"{option} must be a finite number above 0, not {value:g}.")


def listed(values: Iterable[str] | None) -> list[str]:
    """The names of an option that may be repeated, or given once with commas, in lower case."""
    return list(dict.fromkeys(name.strip().lower() for value in values or () for name in value.split(",")))
