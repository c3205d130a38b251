"""Output files: checked before the work, and replaced whole or not at all."""

import contextlib
import json
import math
import os
import re
import shutil
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

if TYPE_CHECKING:
    import pandas as pd

TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".json")
PLOT_SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")

_FORMULA = re.compile(r"(?![-+]\d+(\.\d+)?\Z)(\s*[-+=@]|[\t\r])")
_MOST_SHEET_ROWS = 2**20 - 1
_ROWS_AT_ONCE = 2**18
_unfinished: set[Path] = set()


def check_target(option: str, path: Path, suffixes: Collection[str], inputs: Collection[str]) -> None:
    """Refuse a path that could not be written, or that the command reads."""
    target = _resolved(path)
    if target.exists() and not target.is_file():
        raise ValueError(f"{option} {path} is a folder or a device: name a file.")
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"{option} {path} must end in one of {', '.join(suffixes)}.")
    if not target.parent.is_dir():
        raise ValueError(f"{option} {path} lies in a folder that does not exist: create {path.parent} first.")
    if target.exists():
        sources = [_resolved(Path(name)) for name in inputs]
        if any(source.exists() and target.samefile(source) for source in sources):
            raise ValueError(f"{option} {path} would overwrite the input: choose another name.")
        if not os.access(target, os.W_OK):
            raise ValueError(f"{option} {path} is read-only: choose another name.")
    try:
        with _draft_beside(target) as draft:
            draft.touch()
    except OSError as error:
        raise ValueError(f"{option} {path} cannot be written ({error.strerror}): choose another.") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` once it is complete."""
    target = _resolved(path)
    try:
        with _draft_beside(target) as draft:
            with draft.open("xb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), str(path)) from None


def discard_unfinished() -> None:
    """Remove the drafts of files that are being written."""
    for draft in list(_unfinished):
        draft.unlink(missing_ok=True)


def json_pieces(value: Any) -> Iterator[str]:
    """Strict JSON, a row at a time. JSON has no infinity, so that is `null`."""
    if isinstance(value, Mapping):
        yield "{"
        for position, (key, item) in enumerate(value.items()):
            yield f"{', ' if position else ''}{json.dumps(str(key))}: "
            yield from json_pieces(item)
        yield "}"
    elif getattr(value, "ndim", 0) > 1:
        yield "["
        for position, row in enumerate(value.__array__()):
            yield ", " if position else ""
            yield from json_pieces(row)
        yield "]"
    else:
        plain = value.tolist() if hasattr(value, "tolist") else value
        try:
            yield json.dumps(plain, allow_nan=False)
        except (TypeError, ValueError):
            yield json.dumps(_finite(plain), default=str)


def write_table(frame: "pd.DataFrame", file: BinaryIO, suffix: str) -> None:
    """Write a table in which no spreadsheet takes a label for a formula."""
    if suffix == ".xlsx":
        _write_workbook(frame, file)
        return
    # pandas' own writer formats every cell anew, and takes twice as long over a large network's table.
    separator = "\t" if suffix == ".tsv" else ","
    file.write(f"{separator.join(_cell(name, separator) for name in frame.columns)}\r\n".encode())
    for name in frame.select_dtypes(["datetime", "datetimetz"]):
        # pandas leaves out the time of day if all dates lack one, so it must see the whole column at once.
        codes, dates = frame[name].factorize()
        frame = frame.assign(**{name: dates.astype(str).take(codes, fill_value=math.nan)})
    for first in range(0, len(frame), _ROWS_AT_ONCE):
        columns = [
            _cells(column, separator) for _, column in frame.iloc[first : first + _ROWS_AT_ONCE].items()
        ]
        lines = "\r\n".join(map(separator.join, zip(*columns, strict=True)))
        file.write(f"{lines}\r\n".encode())


def _cells(column: "pd.Series", separator: str) -> list[str]:
    """A column as text. Each distinct value is formatted once, and a missing one is left empty."""
    import numpy as np

    codes, distinct = column.factorize()
    if column.dtype == np.float64 or column.dtype.kind in "iub":
        texts = list(map(repr, distinct.tolist()))
    else:
        texts = [_cell(value, separator) for value in distinct]
    # A missing value has the code -1, which picks the last text.
    return np.array([*texts, ""], object)[codes].tolist()


def _cell(value: Any, separator: str) -> str:
    text = f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else str(value)
    needs_quotes = any(mark in text for mark in (separator, '"', "\r", "\n"))
    return '"{}"'.format(text.replace('"', '""')) if needs_quotes else text


def _write_workbook(frame: "pd.DataFrame", file: BinaryIO) -> None:
    import pandas as pd
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) > _MOST_SHEET_ROWS:
        raise ValueError(
            f"The table has {len(frame):,} rows, more than a worksheet holds: write a .csv file."
        )
    book = Workbook(write_only=True)
    sheet = book.create_sheet("lrdmp")

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return value if math.isfinite(value) else None if math.isnan(value) else str(value)
        if value is None or value is pd.NA or value is pd.NaT:
            return None
        # Excel rounds longer numbers and knows no time zones, so those are written as text.
        if (isinstance(value, int) and abs(value) < 10**15) or (
            isinstance(value, pd.Timestamp) and not value.tz
        ):
            return value
        text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", str(value)))
        text.data_type = "s"
        return text

    sheet.append([cell(name) for name in frame.columns])
    for row in frame.itertuples(index=False):
        sheet.append([cell(value) for value in row])
    book.save(file)


def _finite(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _resolved(path: Path) -> Path:
    return Path(os.path.realpath(os.path.expanduser(path)))


@contextlib.contextmanager
def _draft_beside(target: Path) -> Iterator[Path]:
    draft = target.with_name(f".lrdmp-{os.urandom(6).hex()}.part")
    _unfinished.add(draft)
    try:
        yield draft
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
        _unfinished.discard(draft)
