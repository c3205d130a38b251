"""Read the table of observations that `lrdmp fit` takes."""

import csv
import io
import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float

from lrdmp_jax._network import Network
from lrdmp_jax._network.values import as_number

_TIME_NAMES = ("time", "t", "day")
_STATE_NAMES = ("infected", "i", "state")
_GAPS = ("", "na", "n/a", "nan", "null")


def read_observations(
    path: str, network: Network
) -> tuple[Float[np.ndarray, " times"], Float[np.ndarray, "times ..."]]:
    """The times, from 0, and at each the prevalence or every node's state. NaN marks a gap."""
    rows = [(line, row) for line, row in enumerate(_rows(Path(path).expanduser()), start=1) if any(row)]
    header = [name.casefold() for name in rows[0][1]] if rows else []
    time, node = _column(header, _TIME_NAMES), _column(header, ("node",))
    value = _column(header, ("prevalence",) if node is None else _STATE_NAMES)
    if time is None or value is None or len(rows) < 2:
        raise ValueError(
            f"{path} must have the header 'time,prevalence' or 'time,node,infected', and values below it."
        )
    seen: dict[tuple[float, int], float] = {}
    for line, row in rows[1:]:
        try:
            if any(row[len(header) :]):
                raise ValueError("There are more cells than the header has names.")
            cells = row + [""] * len(header)
            key = _time(cells[time]), 0 if node is None else _position(network, cells[node])
            if key in seen:
                raise ValueError("This observation is given twice: keep one.")
            seen[key] = _share(cells[value])
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from None
    times, positions = zip(*seen, strict=True)
    ts = np.unique([0.0, *times])
    observed = np.full((len(ts), 1 if node is None else network.n_nodes), np.nan)
    observed[np.searchsorted(ts, times), positions] = list(seen.values())
    return ts, observed[:, 0] if node is None else observed


def _rows(path: Path) -> list[list[str]]:
    from lrdmp_jax._readers.containers import is_workbook
    from lrdmp_jax._readers.decoding import decode

    data = path.read_bytes()
    if is_workbook(data):
        from openpyxl import load_workbook

        sheet = load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets[0]
        return [["" if cell is None else str(cell).strip() for cell in row] for row in sheet.values]
    text = decode(data, None)[0].decode()
    delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
    if delimiter not in text.lstrip().partition("\n")[0]:
        return [line.split() for line in text.splitlines()]
    return [[cell.strip() for cell in row] for row in csv.reader(io.StringIO(text), delimiter=delimiter)]


def _column(header: list[str], names: Sequence[str]) -> int | None:
    return next((header.index(name) for name in names if name in header), None)


def _position(network: Network, label: str) -> int:
    try:
        return network.index(label)
    except ValueError:
        # `--output` puts an apostrophe before a label that looks like a formula.
        return network.index(label.removeprefix("'"))


def _time(cell: str) -> float:
    time = as_number(cell)
    if not 0 <= time < math.inf:
        raise ValueError(f"The time is {cell!r}, but it must be a number, counted from the start at 0.")
    return time


def _share(cell: str) -> float:
    if cell.casefold() in _GAPS:
        return math.nan
    share = as_number(cell[:-1], ",") / 100 if cell.endswith("%") else as_number(cell, ",")
    if not 0 <= share <= 1:
        raise ValueError(f"The value is {cell!r}, but it must lie in [0, 1], or be empty for a gap.")
    return share
