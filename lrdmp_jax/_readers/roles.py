"""The roles of a table's columns, and the `columns` option that states them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrdmp_jax._readers.options import Columns, option
from lrdmp_jax._reporting.errors import check_choice, suggestion

_ROLES = ("source", "target", "weight", "time")
_LETTERS = dict(zip("ijwt", _ROLES, strict=True))


class Roles(NamedTuple):
    """The column that plays each role, and whether the choice of the ends was a guess."""

    source: int
    target: int
    weight: int | None = None
    time: int | None = None
    guessed: bool = False

    def layout(self) -> str:
        """The roles in the spelling of the `columns` option, such as `t,i,j`."""
        letters = {
            column: letter for letter, column in zip(_LETTERS, self, strict=False) if column is not None
        }
        return ",".join(letters.get(column, "_") for column in range(max(letters) + 1))

    def describe(self, names: list[str] | None) -> str:
        """Say which column was read as what."""

        def called(column: int) -> str:
            return repr(names[column]) if names and names[column] else f"column {column + 1}"

        parts = [f"the nodes from {called(self.source)} and {called(self.target)}"]
        parts += [
            f"{role}s from {called(k)}" for role in _ROLES[2:] if (k := getattr(self, role)) is not None
        ]
        advice = f" If that is wrong, change {option('columns', self.layout())}." if self.guessed else ""
        return f"Took {', '.join(parts)}.{advice}"


def requested_roles(request: Columns, names: list[str] | None, width: int) -> Roles:
    """Read the option: names from the header, or a role for each column in turn."""
    if isinstance(request, Mapping):
        for role in request:
            check_choice("role in columns", role, _ROLES)
        chosen = {role: _position(name, names) for role, name in request.items()}
    else:
        items = _items(request)
        known = {name.casefold() for name in names or ()}
        by_name = all(item.casefold() in known for item in items)
        if not by_name and all(item in (*_LETTERS, *_ROLES, "_") for item in items):
            chosen = {_LETTERS.get(item, item): k for k, item in enumerate(items) if item != "_"}
            if len(chosen) + items.count("_") < len(items):
                raise ValueError(f"columns (--columns) gives a role twice: {request!r}.")
        elif len(items) > len(_ROLES):
            raise ValueError("columns (--columns) takes at most four names: source, target, weight and time.")
        else:
            chosen = {role: _position(item, names) for role, item in zip(_ROLES, items, strict=False)}
    if not {"source", "target"} <= set(chosen) or len(set(chosen.values())) < len(chosen):
        raise ValueError(
            f"columns (--columns) must give two different columns for the nodes, not {request!r}."
        )
    if max(chosen.values()) >= width:
        raise ValueError(f"columns (--columns) is {request!r}, but the table has only {width} columns.")
    return Roles(chosen["source"], chosen["target"], chosen.get("weight"), chosen.get("time"))


def _items(request: str | Sequence[Any]) -> list[str]:
    if isinstance(request, str):
        request = request.split(",") if "," in request else request.split()
    if not isinstance(request, Sequence | np.ndarray):
        raise ValueError(f"columns must be text, a list or a mapping, not {request!r}.")
    items = [str(item).strip() for item in request]
    return list(items[0]) if len(items) == 1 and re.fullmatch("[ijwt_]+", items[0]) else items


def _position(name: Any, names: list[str] | None) -> int:
    for same in (str, str.casefold):
        found = [k for k, known in enumerate(names or ()) if same(known) == same(str(name))]
        if found:
            return found[0]
    header = f"the header has {', '.join(map(repr, names[:12]))}" if names else "no header was found"
    raise ValueError(
        f"There is no column {name!r}: {header}.{suggestion(name, names or ())} To go by position, give each "
        f"column's role (nodes i and j, weight w, time t, _ to skip), as in {option('columns', '_,i,j')}."
    )
