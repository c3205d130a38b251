"""The rules that choose a table's two columns of nodes.

They are tried in turn. Each gives the two columns, passes by returning `None`, or refuses the table.
The manual prints their docstrings, and a test keeps the two alike.
"""

from itertools import combinations
from typing import NamedTuple

from lrdmp_jax._readers.options import option
from lrdmp_jax._readers.tables.evidence import Column, beats, determines, overlap, pairs_by_name
from lrdmp_jax._readers.tables.vocabulary import GROUP, INFECTOR, KEY, meaning, shared_name

# Every two columns are compared, which would take long in a wide table.
MOST_COMPARED = 12
_NOT_EDGES = (
    "This looks like a table of nodes, with one row per node: give it as nodes (--nodes), beside the edges. "
    f"If it lists edges, give their columns, as in {option('columns', 'i,j')}; if it marks who belongs "
    f"to what, {option('format', 'twomode')}."
)


class Ends(NamedTuple):
    """The columns of nodes, and whether others could have been meant, so that the user is warned."""

    source: Column
    target: Column
    guessed: bool = False


def _named_ends(columns: list[Column]) -> Ends | None:
    """The header names two ends, such as `source, target`, `from, to` or `id1, id2`. Of several such pairs,
    the one that tells the nodes apart is taken; if none does, the table is refused.
    """
    named = [pair for pair in pairs_by_name(columns) if pair[0].could_be_nodes or len(columns) == 2]
    if not named:
        return None
    a, b = named[0]
    if len(named) == 1 or a.words in ("source", "from", "i"):
        return Ends(a, b, guessed=[column.name for column in columns].count(a.name) > 1)
    pairs = [(a, b) for a, b in named if meaning(shared_name(a.name, b.name)) != "trait"] or named
    a, b = max(pairs, key=lambda pair: (pair[0].names_nodes, all(determines(pair, x) for x in pairs)))
    for c, d in pairs:
        # Member 1 of two households is two people, whom the members' numbers alone would merge.
        if (not a.names_nodes or a.loops(b) or GROUP.search(c.words)) and not determines((a, b), (c, d)):
            (a, b), (c, d) = sorted([(a, b), (c, d)], key=lambda pair: pair[0].index)
            both = option("columns", f"{a.name}+{c.name},{b.name}+{d.name}")
            raise ValueError(
                f"Neither {a.name!r} nor {c.name!r} tells the nodes apart. If a node is the two together, "
                f"give {both}; otherwise name two columns."
            )
    return Ends(a, b, guessed=True)


def _infectors(columns: list[Column]) -> Ends | None:
    """A column such as `infector` is the source, and the first other column of people is the target."""
    infectors = [column for column in columns if INFECTOR.fullmatch(column.words)]
    cases = [column for column in columns if column.names_nodes and column not in infectors]
    return Ends(infectors[0], cases[0]) if infectors and cases else None


def _table_of_nodes(columns: list[Column]) -> None:
    """A table with one row for each `id` or `name`, and no sign of a second column of nodes, is refused."""
    key = next((c for c in columns if KEY.search(c.words) and c.cells and c.is_distinct), None)
    if key is None:
        return
    others = [column for column in columns if column.name and column is not key]
    meanings = {column.meaning for column in others}
    able = [column for column in others if not column.meaning and column.could_be_nodes][:MOST_COMPARED]
    # Any small integers are among the ids 1, 2, 3, ..., so sharing those with the ids proves little.
    shared = any(overlap(key, c) and (c.kind == "text" or c.names_nodes) for c in able)
    shared |= any(overlap(a, b) > 0.05 for a, b in combinations(able, 2))
    contacts = any(c.names_nodes and not c.words.endswith(("name", "label")) for c in able)
    of_links = "trait" not in meanings and (contacts or meanings & {"weight", "time", "quantity"})
    titled = [column.words for column in columns] in (["id", "label"], ["id", "name"])
    if not (shared or of_links) and (len(others) > 1 or "trait" in meanings or titled):
        raise ValueError(_NOT_EDGES)


def _only_two(columns: list[Column]) -> Ends | None:
    """Just two columns are left beside those named as weights, times, other quantities or row numbers."""
    left = candidates(columns)
    if len(left) < 2 and columns[0].cells:
        header = ", ".join(repr(column.name) for column in columns[:MOST_COMPARED])
        advice = f"name them, as in {option('columns', 'from,to')}"
        raise ValueError(f"The header ({header}) does not show two columns of nodes: {advice}.")
    filled = [column for column in left if column.kind != "empty"]
    if len(filled) > 2:
        return None
    a, b = filled if len(filled) == 2 else [*left, *columns][:2]
    # A column called `id` may number the rows, or be the nodes themselves.
    ids = [column for column in columns if column not in left and column.names_nodes]
    return Ends(a, b, guessed=any(overlap(column, end) for column in ids for end in (a, b)))


def _named_people(columns: list[Column]) -> Ends | None:
    """Just two columns are named like people, such as `nurse` and `contact`, and they share labels."""
    people = [column for column in candidates(columns) if column.names_nodes and column.could_be_nodes]
    return Ends(people[0], people[1], guessed=True) if len(people) == 2 and overlap(*people) else None


def _likeliest_values(columns: list[Column]) -> Ends:
    """The first two columns of integers or words are taken, unless two others clearly share more labels."""
    filled = [column for column in candidates(columns) if column.kind != "empty"]
    able = [column for column in filled if column.could_be_nodes][:MOST_COMPARED]
    if len(able) < 2:
        raise ValueError(f"No two columns look like nodes: give them, as in {option('columns', 'i,j,w')}.")
    (a, b), *rivals = combinations(able, 2)
    for rival in rivals:
        a, b = rival if beats(rival, (a, b)) else (a, b)
    marks = [column for column in able if column.distinct == {"0", "1"}]
    if (a in marks and len(marks) > 2) or (a.kind != b.kind and not overlap(a, b) and a.is_distinct):
        raise ValueError(_NOT_EDGES)
    rivalled = [a, b] != filled[:2] or sum(column.kind == a.kind for column in able) > 2
    return Ends(a, b, guessed=rivalled or (a.is_distinct and not overlap(a, b)))


RULES = (_named_ends, _infectors, _table_of_nodes, _only_two, _named_people, _likeliest_values)


def candidates(columns: list[Column]) -> list[Column]:
    """The columns whose names do not rule them out. Row numbers stay if there would be too few without."""
    if not any(column.name for column in columns):
        return columns
    left = [column for column in columns if column.meaning in (None, "row number")]
    counters = [c for c in left if c.meaning and c.is_distinct]
    counters = [c for c in counters if c.is_rising or c.kind == "text" or not c.names_nodes]
    spare = len(left) - len(counters) >= 2 or not all(column.name for column in counters)
    return [column for column in left if column not in counters] if spare else left
