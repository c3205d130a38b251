"""Read the table of observations that `lrdmp fit` takes."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float

from lrdmp_jax._network import Network
from lrdmp_jax._network.values import as_number
from lrdmp_jax._readers import read_table

if TYPE_CHECKING:
    import pandas as pd

_STATE_NAMES = ("infected", "i", "state")
_GAPS = ("", "na", "n/a", "nan", "null")


class Shares(NamedTuple):
    """A prevalence curve or node states. NaN marks a gap.

    Attributes:
        ts: The start, and the times of the observations: numbers, or dates.
        others: Each node's share of the model's other compartments at the start, where the table has them.
        is_computed: Whether the values look like the plain equations', and not counted or simulated.
    """

    ts: Any
    values: Float[np.ndarray, "times ..."]
    others: dict[str, Float[np.ndarray, " nodes"]]
    is_computed: bool


class Counts(NamedTuple):
    """New cases, indexed by the time at which their interval begins, and by group if `by` names one."""

    ts: Any
    values: "pd.Series"
    by: str | None


class _Table:
    """A table of text whose columns are found whatever their case, and whose errors name the line."""

    def __init__(self, path: str) -> None:
        self.path = path
        try:
            self.cells = read_table(Path(path).expanduser(), text=True)
        except ValueError as error:
            raise ValueError(str(error) if path in str(error) else f"{path}: {error}") from None

    def find(self, names: Sequence[str]) -> str | None:
        for name in names:
            found = [column for column in self.cells if column.casefold() == name.casefold()]
            if len(found) > 1:
                raise ValueError(f"{self.path} has two columns called {name}: keep one.")
            if found:
                return found[0]
        return None

    def read(self, column: str, convert: Callable[[str], Any]) -> list[Any]:
        converted = {}
        for line, cell in self.cells[column].drop_duplicates().items():
            try:
                converted[cell] = convert(cell)
            except ValueError as error:
                raise ValueError(f"{self.path}, line {line}: {error}") from None
        return [converted[cell] for cell in self.cells[column]]

    def refuse_repeats(self, keys: "pd.Index", remedy: str) -> None:
        if keys.has_duplicates:
            line = self.cells.index[keys.duplicated().argmax()]
            raise ValueError(f"{self.path}, line {line}: This observation is given twice: {remedy}.")


def read_observations(
    path: str, network: Network, compartments: Sequence[str], by: str | None, since: str | None
) -> Shares | Counts:
    """Read a table of cases, of prevalences or of node states.

    Args:
        path: The table.
        network: The network whose nodes or groups it names.
        compartments: Those whose share at the start is wanted too.
        by: The attribute that groups the cases. By default it is the one that a column is named after.
        since: When the epidemic started. By default that is time 0, or the first date.
    """
    from lrdmp_jax._fitting.cases import COUNT_NAMES
    from lrdmp_jax._fitting.rows import TIME_NAMES

    table = _Table(path)
    time, node = table.find(TIME_NAMES), table.find(["node"])
    share = table.find(("prevalence",) if node is None else _STATE_NAMES)
    count = None if share and by is None else table.find((*COUNT_NAMES, "incidence"))
    if time is None or not (share or count) or table.cells.empty:
        raise ValueError(
            f"{path} must have the header 'time,prevalence', 'time,node,infected' or 'date,cases', and "
            f"values below it. Its columns are {', '.join(table.cells)[:80]}."
        )
    times, start = _times(table, time, since)
    if count is not None:
        return _counts(table, count, times, start, network, by)
    if by is not None:
        raise ValueError(f"--by groups counts of new cases, but {path} has no column called cases.")
    assert share is not None
    return _shares(table, share, node, times, start, network, compartments)


def _times(table: _Table, column: str, since: str | None) -> tuple["pd.Index", Any]:
    from lrdmp_jax._fitting.rows import as_index, time_text

    moments = table.read(column, _time)
    is_dated = isinstance(moments[0], str)
    if any(isinstance(moment, str) != is_dated for moment in moments):
        raise ValueError(f"{table.path} has both dates and numbers under {column}: use one kind.")
    times = as_index(np.array(moments))
    start = times.min() if is_dated else 0.0
    if since is not None:
        if isinstance(given := _time(since), str) != is_dated:
            raise ValueError(f"--from must be a {'date' if is_dated else 'number'}, like the table's times.")
        start = as_index([given])[0]
        if is_dated and start.tz is None:
            start = start.tz_localize(times.tz)
    if times.min() < start:
        raise ValueError(
            f"{table.path}, line {table.cells.index[times.argmin()]}: The time is {time_text(times.min())}, "
            f"before the start at {time_text(start)}. Say when the epidemic started with --from."
        )
    return times, start


def _shares(
    table: _Table,
    column: str,
    node: str | None,
    times: "pd.Index",
    start: Any,
    network: Network,
    compartments: Sequence[str],
) -> Shares:
    import pandas as pd

    positions = (
        [0] * len(times) if node is None else table.read(node, lambda label: _position(network, label))
    )
    table.refuse_repeats(pd.MultiIndex.from_arrays([times, positions]), "keep one")
    ts = times.insert(0, start).unique().sort_values()

    def grid(name: str) -> Float[np.ndarray, "times series"]:
        values = np.full((len(ts), 1 if node is None else network.n_nodes), np.nan)
        values[ts.get_indexer(times), positions] = table.read(name, _share)
        return values

    values = grid(column)
    starts = {name: grid(found)[0] for name in compartments if node and (found := table.find([name]))}
    others = {name: shares for name, shares in starts.items() if not np.isnan(shares).any() and shares.any()}
    # `lrdmp solve` writes all the digits of its numbers. With --chance it adds the column `survival`, and
    # `lrdmp simulate` adds one of errors.
    scaled = values[1:][~np.isnan(values[1:])] * network.n_nodes * 1e6
    is_computed = (np.abs(scaled - scaled.round()) > 1e-3).any() and not table.find(
        ["infected_error", "survival"]
    )
    ts = ts.to_numpy() if ts.dtype.kind == "f" else ts
    return Shares(ts, values[:, 0] if node is None else values, others, bool(is_computed))


def _counts(
    table: _Table, column: str, times: "pd.Index", start: Any, network: Network, by: str | None
) -> Counts:
    import pandas as pd

    named = [by] if by is not None else [name for name in network.attributes if table.find([name])]
    if len(named) > 1:
        raise ValueError(f"{table.path} could be grouped by {' or '.join(named)}: choose one with --by.")
    keys = [times]
    if named:
        if (group := table.find(named)) is None:
            raise ValueError(f"{table.path} has no column called {by}, which --by names.")
        # `--output` puts an apostrophe before text that looks like a formula.
        keys.append(table.read(group, lambda cell: cell.removeprefix("'")))
    index = pd.MultiIndex.from_arrays(keys)
    table.refuse_repeats(index, "add them up, or give the nodes their groups with --nodes and --by")
    values, ts = np.array(table.read(column, _count)), [start]
    if column.casefold() == "incidence":
        # The package's own tables count the interval that ends at a row's time, so each moves one row back.
        ts = times.insert(0, start).unique().sort_values()
        ends = ts.get_indexer(times)
        index, values = pd.MultiIndex.from_arrays([ts[ends - 1], *keys[1:]])[ends > 0], values[ends > 0]
    series = pd.Series(values, index if named else index.get_level_values(0))
    return Counts(ts, series, named[0] if named else None)


def _position(network: Network, label: str) -> int:
    try:
        return network.index(label)
    except ValueError:
        # `--output` puts an apostrophe before a label that looks like a formula.
        return network.index(label.removeprefix("'"))


def _time(cell: str) -> float | str:
    """A number, or the text of a date."""
    if math.isfinite(number := as_number(cell)):
        return number
    if cell[:4].isdigit() and cell[4:5] == "-":
        return cell
    raise ValueError(
        f"The time is {cell!r}, but it must be a number, or a date with the year first, such as 2024-03-01."
    )


def _share(cell: str) -> float:
    if cell.casefold() in _GAPS:
        return math.nan
    # No share reaches a thousand, so a comma or a point can only be the decimal mark.
    share = as_number(cell.removesuffix("%"), "," if "," in cell else ".") / (100 if "%" in cell else 1)
    if not 0 <= share <= 1:
        raise ValueError(f"The value is {cell!r}, but it must lie in [0, 1], or be empty for a gap.")
    return share


def _count(cell: str) -> float:
    if cell.casefold() in _GAPS:
        return math.nan
    if len(cell) <= 7 and cell[-4:-3] in (",", ".") and cell[0] != "0":
        raise ValueError(f"The count {cell!r} could be thousands or a decimal: write it without the mark.")
    if not 0 <= (count := as_number(cell, ",")) < math.inf:
        raise ValueError(f"The count is {cell!r}, but it must be a number of at least 0, or empty for a gap.")
    return count
