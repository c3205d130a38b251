"""Give each column of an edge list its role: a node, the weight, the time or the end of a contact."""

from itertools import combinations

from lrdmp_jax._network.values import as_numbers
from lrdmp_jax._readers.cells.table import Table
from lrdmp_jax._readers.cells.text import is_quantity
from lrdmp_jax._readers.options import Job, option
from lrdmp_jax._readers.tables.evidence import Column, determines, overlap, pairs_by_name, sample_columns
from lrdmp_jax._readers.tables.requested import Roles, requested_roles, spelled
from lrdmp_jax._readers.tables.rules import MOST_COMPARED, RULES, candidates
from lrdmp_jax._readers.tables.vocabulary import ACQUAINTANCE, END, START


def find_roles(table: Table, job: Job) -> Roles:
    """Go by the `columns` option or else by `RULES`, then look for a weight and a time among the rest."""
    columns = sample_columns(table)
    span, headed, guessed = _span(columns), any(column.name for column in columns), False
    if job.columns is not None:
        roles = requested_roles(job.columns, table.names, len(columns))
    else:
        leading_time = job.format == "contacts" and not headed and _starts_with_times(columns)
        aside = [*span, *_descriptions(columns), *columns[:leading_time]]
        free = [column for column in columns if column not in aside]
        source, target, guessed = next(ends for rule in RULES if (ends := rule(free)))
        _refuse_more_nodes(free, source, target)
        roles = {"source": (source.index,), "target": (target.index,)}
    spare = [column for column in columns if column.index not in sum(roles.values(), ())]
    if headed:
        extras = _named_extras(spare, span if set(span) <= set(spare) else [])
        roles |= {role: used for role, used in extras.items() if role not in roles and role != "end"}
        # An end belongs to the start that was found with it, and not to a time that the user chose.
        roles |= {"end": extras["end"]} if "end" in extras and roles["time"] == extras["time"] else {}
    elif job.columns is None:
        roles |= _likely_extras(spare, roles)
        guessed |= "time" in roles
    if job.format == "contacts" and "time" not in roles:
        numbers = tuple(column.index for column in spare if column.kind != "text")
        if len(numbers) != 1:
            raise ValueError(
                f"It is unclear which column holds the times: give {option('columns', 't,i,j')}."
            )
        roles = {"source": roles["source"], "target": roles["target"], "time": numbers}
    called = {role: "+".join(str(columns[k]) for k in used) for role, used in roles.items()}
    told = f"Took the nodes from {called.pop('source')} and {called.pop('target')}"
    told += "".join(f", {role}s from {name}" for role, name in called.items())
    if guessed:
        job.doubts.append(f"{told}. If that is wrong, change {spelled(roles)}.")
    elif len(columns) > 2:
        job.notes.append(f"{told}.")
    return roles


def _span(columns: list[Column]) -> list[Column]:
    """The columns of a contact's start and end. `start, end` are the nodes only if no others could be."""
    for start, end in pairs_by_name(columns):
        others = [column for column in columns if column not in (start, end) and not column.meaning]
        timely = START.search(start.words) or (start.words == "from" and start.is_clock)
        if not timely or len(others) < 2 or start.names_nodes or not any(map(is_quantity, start.cells)):
            continue
        able = [column for column in others if column.could_be_nodes][:MOST_COMPARED]
        # `a, b` and `source, target` name nodes, while `role1, role2` only describe them.
        named = any(not a.stem or a.stem != b.stem for a, b in pairs_by_name(able))
        named |= sum(column.names_nodes for column in able) > 1
        shared = any(overlap(a, b) for a, b in combinations(able, 2) if a.kind == "integer" or not a.loops(b))
        in_order = not (as_numbers(start.values) > as_numbers(end.values)).any()
        if named or not start.could_be_nodes or (shared and in_order):
            return [start, end]
    return []


def _descriptions(columns: list[Column]) -> list[Column]:
    """Columns such as `role1, role2`, which are named like two ends but only describe two other columns."""
    pairs = [(a, b) for a, b in pairs_by_name(columns) if a.stem == b.stem != "" and not a.names_nodes]
    others = [c for c in candidates(columns) if pairs and c.could_be_nodes and c not in sum(pairs, ())]
    found: list[Column] = []
    for a, b in combinations(others[:MOST_COMPARED], 2):
        for c, d in pairs:
            # Two ends are seldom equal, but two people often have the same role.
            likelier = (a.names_nodes and b.names_nodes) or (c.loops(d) and overlap(a, b))
            found += [c, d] if likelier and determines((a, b), (c, d)) else []
    return found


def _starts_with_times(columns: list[Column]) -> bool:
    """In a list that is known to hold contacts, a rising first column of three is the time."""
    able = [column for column in columns if column.could_be_nodes and column.kind != "empty"]
    return len(able) == 3 and columns[0].is_rising and overlap(*able[1:]) >= overlap(*able[:2])


def _named_extras(spare: list[Column], span: list[Column]) -> Roles:
    """Take the weight and the time by their names. A time of day goes with the date beside it."""
    weights, times = ([column for column in spare if column.meaning == x] for x in ("weight", "time"))
    starts = [column for column in times if column.is_time_of_day][:1] or times[:1]
    clocks = span or starts + [column for column in spare if starts and END.fullmatch(column.words)]
    days = [c.index for c in times if c.kind == "date" and not c.is_time_of_day and clocks[0].is_time_of_day]
    roles = {role: (*days[:1], clock.index) for role, clock in zip(("time", "end"), clocks, strict=False)}
    return {"weight": (weights[0].index,), **roles} if weights else roles


def _likely_extras(spare: list[Column], roles: Roles) -> Roles:
    """A number before the nodes is a time, as is one that looks it; the next after them is a weight."""
    numbers = [column for column in spare if column.kind not in ("text", "empty")]
    times = [c for c in numbers if c.is_clock or c.index < roles["source"][0]][:1]
    weights = [c for c in numbers if c not in times and c.index > roles["target"][0] and c.kind != "date"]
    return {role: (found[0].index,) for role, found in (("weight", weights), ("time", times)) if found}


def _refuse_more_nodes(columns: list[Column], a: Column, b: Column) -> None:
    """Refuse names that were split at their spaces, and a survey's `Name, Friend 1, Friend 2`."""
    between, after = columns[a.index + 1 : b.index], columns[b.index + 1 :]
    if not b.name and any(c.kind == "text" and overlap(c, d) >= 0.25 for c in between for d in after):
        raise ValueError(
            "The labels seem to be split over several cells: put quotes round each, or say which columns "
            f"to take, as in {spelled({'source': (a.index,), 'target': (b.index,)})}."
        )
    if not b.name or (a.stem != b.stem and pairs_by_name([a, b])):
        return
    for c in (column for column in columns if column not in (a, b)):
        sibling = c.stem == b.stem != "" and c.name[-1].isdigit()
        owner = c.index < a.index and c.name and ACQUAINTANCE.search(b.words) and c.is_distinct
        if sibling or ((c.kind == "text" or owner) and max(overlap(c, a), overlap(c, b)) >= 0.25):
            two = option("columns", f"{a.name},{b.name}")
            raise ValueError(
                f"{a}, {b} and {c} all seem to hold nodes. If each row is a node and its neighbours, give "
                f"{option('format', 'adjlist')}; otherwise name two columns, as in {two}."
            )
