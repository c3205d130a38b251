"""Text for people. Labels are printed as they are: never as markup, never as control codes."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

from lrdmp_jax._reporting.progress import progress_wanted

_CONTROL_CODES = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_ERASE_LINE, _SHOW_CURSOR = "\r\x1b[K", "\x1b[?25h"
_PIPED_WIDTH = 10_000

# The package's messages name Python's arguments. These are their names here.
_REWORDINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"\b\w+(=(\w+|'[^']*'))? \((--[a-z-]+( [^()]+)?)\)": r"\3",
    r"pass one as `method`": "pass one as --method",
    r"`memory_limit` in compile_graph": "--memory-limit, as in --memory-limit 8GiB",
    r"ask for fewer times, or pass prevalence_only=True": "raise --step, or pass --prevalence-only",
    r"raise max_steps, or loosen rtol and atol": "raise --max-steps, or loosen --rtol and --atol",
    r"end ts earlier, add runs, or pass survivors=False": "lower --until, raise --runs or drop --survivors",
    r"rates made with arc_values\(\) keep the directions": "--directed makes infection follow them",
    r"Pass network\.largest_component\(\)": "Pass --largest-component",
    r"as in columns='t,i,j'": "as in --columns t,i,j",
    r"as in SIR\(beta, gamma, time_unit='day'\)": "as in --time-unit day",
    r"give the model time_unit='(\w+)'": r"pass --time-unit \1",
    r"contact_schedule\(\.\.\., ([^()]*)\)": r"\1",
    r"\b(clock|closure)='(\w+)'": r"--\1 \2",
    r"\bunit='(\w+)'": r"--contact-unit \1",
    r"\borigin='([^']+)'": r"--origin \1",
    r"leave out (unit|origin)\b": lambda match: f"leave out --{match[1].replace('unit', 'contact-unit')}",
    r"\bduration=(\d*)": lambda match: f"--contact-duration {match[1]}".strip(),
    r"\b(keep_exposure|repeat|chance|survivors|incidence)=(True|False)": lambda match: (
        f"--{'no-' * (match[2] == 'False')}{match[1].replace('_', '-')}"
    ),
    r"^ts starts at": "--from is",
    r"^ts is given as dates or time spans": "The times are dates",
    r"take some runs at a time, as in runs=range\(100\)": "lower --runs, or pass --sizes",
    r"raise effort": "raise --effort",
    r"fixed with `rates`": "fixed, by naming the others with --rate",
}


class Table(NamedTuple):
    """Rows of text. `align` has a `<` or a `>` for each column."""

    header: Sequence[str] | None
    rows: Sequence[Sequence[object]]
    align: str


Block: TypeAlias = str | Table


def show(blocks: Sequence[Block]) -> None:
    """Print paragraphs and tables to standard output, with an empty line between them."""
    import rich.table
    from rich.console import Console
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH, highlight=False)
    parts = []
    for block in filter(None, blocks):
        with console.capture() as capture:
            if isinstance(block, str):
                console.print(Text("\n".join(map(printable, block.split("\n")))))
            else:
                table = rich.table.Table(box=None, show_header=block.header is not None, pad_edge=False)
                for name, side in zip(block.header or [""] * len(block.align), block.align, strict=True):
                    table.add_column(Text(name), justify="left" if side == "<" else "right", overflow="fold")
                for row in block.rows:
                    table.add_row(*(Text(printable(cell)) for cell in row))
                console.print(table)
        parts.append("\n".join(line.rstrip() for line in capture.get().splitlines()))
    print("\n\n".join(parts))


def tell(message: str) -> None:
    """Print one line to standard error."""
    print(printable(reworded(re.sub(r"\s*\n\s*", " ", message))), file=sys.stderr, flush=True)


def reworded(message: str) -> str:
    """Name options as the command line spells them."""
    for pattern, replacement in _REWORDINGS.items():
        message = re.sub(pattern, replacement, message)
    return message


def printable(value: object) -> str:
    """Spell out the characters that would move the cursor or change the terminal."""
    return _CONTROL_CODES.sub(lambda match: ascii(match[0])[1:-1], str(value))


def number(value: float) -> str:
    """Four significant figures, without an exponent for large counts."""
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e15 else f"{value:#.4g}" if value else "0"


def bar(share: float, width: int = 30) -> str:
    """A bar of `share` times the full width."""
    mark = "█" if "utf" in (sys.stdout.encoding or "").lower() else "#"
    return mark * round(width * share)


@contextlib.contextmanager
def working(description: str) -> Iterator[None]:
    """Say on a terminal what is going on. A progress bar may take over the line."""
    _to_terminal(f"{_ERASE_LINE}{description}...\r")
    try:
        yield
    finally:
        _to_terminal(_ERASE_LINE)


def restore() -> None:
    """Clear up after a progress bar that had no time to."""
    _to_terminal(_ERASE_LINE + _SHOW_CURSOR)


def _to_terminal(text: str) -> None:
    if progress_wanted(None):
        print(text, end="", file=sys.stderr, flush=True)
