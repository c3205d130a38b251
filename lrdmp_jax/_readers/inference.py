"""Decide which columns hold the two ends of an edge, its weight and its time."""

from itertools import combinations

from lrdmp_jax._readers.cells import Table
from lrdmp_jax._readers.evidence import Column, beats, overlap, sample_columns
from lrdmp_jax._readers.options import Options, option
from lrdmp_jax._readers.roles import Roles, requested_roles
from lrdmp_jax._readers.vocabulary import (
    are_placeholders,
    named_pairs,
    names_acquaintances,
    names_nodes,
    role_of,
    stem,
)

_MOST_CANDIDATES = 12


def find_roles(table: Table, names: list[str] | None, options: Options) -> Roles:
    """Go by the user's word, else by the header, else by the values."""
    width = len(table.columns)
    columns = sample_columns(table)
    if options.columns is not None:
        roles = requested_roles(options.columns, names, width)
        return roles if names is None else _with_named_extras(roles, names)
    if names is None or are_placeholders(names):
        roles = _with_likely_extras(_likely_ends(columns, list(range(width)), options), columns)
        _refuse_split_names(columns, roles)
    else:
        roles = _with_named_extras(_named_ends(columns, names, options), names)
    if options.format == "contacts" and roles.time is None:
        spare = [k for k in range(width) if k not in roles[:2] and columns[k].kind != "text"]
        if len(spare) != 1:
            raise ValueError(
                f"It is not clear which column holds the times: give {option('columns', 't,i,j')}."
            )
        roles = roles._replace(time=spare[0], weight=None)
    return roles


def _named_ends(columns: list[Column], names: list[str], options: Options) -> Roles:
    pairs = [(a, b) for a, b in named_pairs(names) if columns[a].could_be_nodes or len(names) == 2]
    if pairs:
        a, b = pairs[0]
        _refuse_wide_form(columns, names, a, b)
        if len(pairs) == 1 or "source" in names[a].casefold() or names[a] == "i":
            return Roles(a, b, guessed=names.count(names[a]) > 1)
        # `age1, age2` are named like `id1, id2`, but tell fewer rows apart.
        a, b = max(pairs, key=lambda pair: columns[pair[0]].n_links(columns[pair[1]]))
        return Roles(a, b, guessed=True)
    if [name.casefold() for name in names[:2]] == ["id", "label"]:
        raise ValueError("This is a table of nodes (Id, Label): give the table of edges instead.")
    roles = [role_of(name) for name in names]
    counters = [k for k, role in enumerate(roles) if role == "row number" and columns[k].is_distinct]
    candidates = [k for k, role in enumerate(roles) if role in (None, "row number")]
    if len(candidates) - len(counters) >= 2 or "" in (names[k] for k in counters):
        candidates = [k for k in candidates if k not in counters]
    if len(candidates) < 2 and columns[0].cells:
        raise ValueError(
            f"The header ({', '.join(map(repr, names[:12]))}) does not show two columns of nodes: "
            f"name them, as in {option('columns', 'from,to')}."
        )
    people = [k for k in candidates if names_nodes(names[k]) and columns[k].could_be_nodes]
    if len(people) == 2 < len(candidates) and overlap(columns[people[0]], columns[people[1]]):
        ends = Roles(people[0], people[1], guessed=True)
    else:
        ends = _likely_ends(columns, candidates if len(candidates) > 1 else [0, 1], options)
    _refuse_wide_form(columns, names, ends.source, ends.target)
    # A column called `id` may number the rows, or be the nodes themselves.
    passed_over = [k for k in counters if k not in candidates and names_nodes(names[k])]
    doubtful = any(overlap(columns[k], columns[end]) for k in passed_over for end in ends[:2])
    return ends._replace(guessed=ends.guessed or doubtful)


def _refuse_wide_form(columns: list[Column], names: list[str], a: int, b: int) -> None:
    """A survey's `Name, Friend 1, Friend 2` has more than two columns of nodes."""
    if stem(names[a]) != stem(names[b]) and named_pairs([names[a], names[b]]):
        return
    for k, column in enumerate(columns):
        sibling = stem(names[k]) and stem(names[k]) == stem(names[b]) and names[k][-1].isdigit()
        shared = max(overlap(column, columns[a]), overlap(column, columns[b])) >= 0.25
        lists_friends = k < min(a, b) and names[k] and names_acquaintances(names[b]) and column.is_distinct
        if k not in (a, b) and (sibling or (shared and (column.kind == "text" or lists_friends))):
            raise ValueError(
                f"{names[a]!r}, {names[b]!r} and {names[k]!r} all seem to hold nodes. If each row is a node "
                f"and its neighbours, give {option('format', 'adjlist')}; otherwise name two columns, "
                f"as in {option('columns', f'{names[a]},{names[b]}')}."
            )


def _refuse_split_names(columns: list[Column], roles: Roles) -> None:
    """In `Mary Ann Bob Smith`, the first names match each other, and so do the second."""
    between, after = columns[roles.source + 1 : roles.target], columns[roles.target + 1 :]
    if any(first.kind == "text" and overlap(first, second) >= 0.25 for first in between for second in after):
        raise ValueError(
            "The labels seem to be split over several cells: put quotes round each, "
            f"or say which columns to take, as in {option('columns', roles.layout())}."
        )


def _likely_ends(columns: list[Column], candidates: list[int], options: Options) -> Roles:
    """Take the first two columns that could hold nodes, unless another two do it clearly better."""
    filled = [k for k in candidates if columns[k].kind != "empty"]
    if len(filled) <= 2:
        a, b = filled if len(filled) == 2 else candidates[:2]
        return Roles(a, b)
    able = [k for k in filled if columns[k].could_be_nodes][:_MOST_CANDIDATES]
    if len(able) < 2:
        raise ValueError(
            f"No two columns look like nodes: say which are, as in {option('columns', 'i,j,w')}."
        )
    if options.format == "contacts" and len(able) == 3 and columns[able[0]].is_rising:
        rest = overlap(columns[able[1]], columns[able[2]])
        able = able[1:] if rest >= overlap(columns[able[0]], columns[able[1]]) else able
    best = able[0], able[1]
    for a, b in list(combinations(able, 2))[1:]:
        if beats((columns[a], columns[b]), (columns[best[0]], columns[best[1]])):
            best = a, b
    a, b = best
    if columns[a].kind != columns[b].kind and not overlap(columns[a], columns[b]) and columns[a].is_distinct:
        raise ValueError(
            "This looks like a table with one row per node, and not like a list of edges or a square matrix. "
            f"If it lists edges, give their columns, as in {option('columns', 'i,j,w')}."
        )
    rivals = [k for k in able if k not in best and columns[k].kind == columns[a].kind]
    return Roles(a, b, guessed=bool(rivals) or best != (filled[0], filled[1]))


def _with_named_extras(roles: Roles, names: list[str]) -> Roles:
    free = {role_of(names[k]): k for k in reversed(range(len(names))) if k not in roles[:4]}
    return roles._replace(
        weight=free.get("weight") if roles.weight is None else roles.weight,
        time=free.get("time") if roles.time is None else roles.time,
    )


def _with_likely_extras(roles: Roles, columns: list[Column]) -> Roles:
    """A number before the nodes is a time, as is one that looks it; the next after them is a weight."""
    spare = [
        k for k, column in enumerate(columns) if k not in roles[:2] and column.kind not in ("text", "empty")
    ]
    time = next((k for k in spare if columns[k].is_clock or k < roles.source), None)
    weights = (k for k in spare if k != time and k > roles.target and columns[k].kind != "date")
    return roles._replace(weight=next(weights, None), time=time, guessed=roles.guessed or time is not None)
