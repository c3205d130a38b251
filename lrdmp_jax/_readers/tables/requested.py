"""The roles of a table's columns, and the `columns` option that states them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from lrdmp_jax._readers.options import Columns, option
from lrdmp_jax._reporting.errors import check_choice, suggestion

# The columns that play each role. There are several where an id, or a date and its time, is spread out.
Roles: TypeAlias = dict[str, tuple[int, ...]]

LETTERS = {"i": "source", "j": "target", "w": "weight", "t": "time", "e": "end", "d": "duration"}
_ROLES = tuple(LETTERS.values())


def requested_roles(request: Columns, names: list[str] | None, width: int, lists: bool = False) -> Roles:
    """Read the option: names from the header, or a role for each column in turn.

    With `lists`, the table is an adjacency list, so every name after the first is a column of neighbours.
    """
    items = _items(request)
    if isinstance(request, Mapping):
        for role in request:
            check_choice("role in columns", role, _ROLES)
        roles = {role: positions(name, names) for role, name in request.items()}
    elif all(item in (*LETTERS, *_ROLES, "_") for item in items) and not names_in(items, names or [], 0):
        played = [LETTERS.get(item, item) for item in items]
        roles = {role: tuple(k for k, other in enumerate(played) if other == role) for role in played}
        roles.pop("_", None)
    elif lists:
        roles = {"source": positions(items[0], names), "target": positions(items[1:], names)}
    elif len(items) > 4:
        raise ValueError("columns (--columns) takes at most four names: source, target, weight and time.")
    else:
        roles = {role: positions(item, names) for role, item in zip(_ROLES, items, strict=False)}
    used, sizes = sum(roles.values(), ()), [len(roles.get(role, ())) for role in _ROLES]
    if (sizes[0] > 1 if lists else sizes[0] != sizes[1] and max(sizes[:2]) > 1) or sizes[2] > 1:
        raise ValueError(
            f"columns (--columns) gives a role twice, and not for both nodes alike: {request!r}."
        )
    if not all(sizes[:2]) or len(set(used)) < len(used):
        raise ValueError(f"columns (--columns) must give two different columns for the nodes: {request!r}.")
    if max(used) >= width:
        raise ValueError(f"columns (--columns) is {request!r}, but the table has only {width} columns.")
    if not roles.keys().isdisjoint(["end", "duration"]) and "time" not in roles:
        raise ValueError(f"columns (--columns) gives when contacts end, but not their time: {request!r}.")
    return roles


def spelled(roles: Roles) -> str:
    """The option that asks for these roles, such as `columns='t,i,j'`."""
    letters = {k: letter for letter, role in LETTERS.items() for k in roles.get(role, ())}
    return option("columns", ",".join(letters.get(k, "_") for k in range(max(letters) + 1)))


def names_in(request: Columns | None, cells: list[str], too_short: int = 1) -> bool:
    """Whether the user asked for columns by the names in this row. Single letters may be roles instead."""
    known = set(map(str.casefold, cells))
    wanted = [
        part.casefold() for item in _items(() if request is None else request) for part in _parts(item, cells)
    ]
    return any(len(name) > too_short and not name.isdigit() for name in wanted) and known.issuperset(wanted)


def positions(request: Any, names: list[str] | None) -> tuple[int, ...]:
    """Find the columns of one role: a name, several names, or names joined by `+`."""
    names, found = names or [], []
    for name in _parts(request, names):
        alike = [k for k, known in enumerate(names) if known.casefold() == name.casefold()]
        if not alike:
            header = f"the header has {', '.join(map(repr, names[:12]))}" if names else "no header was found"
            raise ValueError(
                f"There is no column {name!r}: {header}.{suggestion(name, names)} To go by position, give "
                "each column's role (nodes i and j, weight w, time t, _ to skip), "
                f"as in {option('columns', '_,i,j')}."
            )
        found.append(names.index(name) if name in names else alike[0])
    return tuple(found)


def _parts(item: Any, names: list[str]) -> list[str]:
    if isinstance(item, list | tuple):
        return [str(part).strip() for part in item]
    return [str(item)] if str(item) in names else [part.strip() for part in str(item).split("+")]


def _items(request: Columns) -> list[Any]:
    if isinstance(request, str):
        request = request.split(",") if "," in request else request.split()
    if not isinstance(request, Mapping | Sequence | np.ndarray):
        raise ValueError(f"columns must be text, a list or a mapping, not {request!r}.")
    values = request.values() if isinstance(request, Mapping) else request
    items = [item if isinstance(item, list | tuple) else str(item).strip() for item in values]
    return list(items[0]) if len(items) == 1 and re.fullmatch("[ijwted_]+", str(items[0])) else items
