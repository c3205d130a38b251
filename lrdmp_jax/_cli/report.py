"""What a command found, and the options that say where it goes."""

import sys
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

from lrdmp_jax._cli import files, terminal
from lrdmp_jax._cli.groups import panel

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

Panel: TypeAlias = Callable[["Axes"], object]

_option = panel("Output")
_PANEL_INCHES = (6.0, 4.5)


@dataclass
class Report:
    """A result in each of its forms. Tables and plots are made only on request.

    Attributes:
        facts: The JSON value.
        text: What a person reads.
        table: Makes the tidy table.
        plots: Each draws one panel of the picture.
        cautions: Reasons to distrust the result.
    """

    facts: dict[str, Any]
    text: Sequence[terminal.Block]
    table: Callable[[], "pd.DataFrame"]
    plots: Sequence[Panel]
    cautions: Sequence[str] = ()


@dataclass
class Output:
    """The options that every command has."""

    json: Annotated[bool, _option("--json", help="Print one JSON value, and nothing else.")] = False
    output: Annotated[
        Path | None,
        _option("--output", "-o", metavar="FILE", help="Save the result as .csv, .tsv, .xlsx or .json."),
    ] = None
    plot: Annotated[Path | None, _option(metavar="FILE", help="Save a picture as .png, .svg or .pdf.")] = None

    def check(self, inputs: Collection[str]) -> None:
        if self.output is not None:
            files.check_target("--output", self.output, files.TABLE_SUFFIXES, inputs)
        if self.plot is not None:
            files.check_target("--plot", self.plot, files.PLOT_SUFFIXES, inputs)

    def save(self, report: Report) -> None:
        if self.output is not None:
            suffix = self.output.suffix.lower()
            with terminal.working("Saving"), files.replacing(self.output) as file:
                if suffix == ".json":
                    file.writelines(piece.encode() for piece in files.json_pieces(_json_value(report)))
                    file.write(b"\n")
                else:
                    files.write_table(report.table(), file, suffix)
        if self.plot is not None:
            with terminal.working("Drawing"), files.replacing(self.plot) as file:
                _figure(report).savefig(file, format=self.plot.suffix[1:].lower(), dpi=150)

    def print(self, report: Report) -> None:
        if self.json:
            sys.stdout.writelines(files.json_pieces(_json_value(report)))
            sys.stdout.write("\n")
            return
        saved = [terminal.printable(path) for path in (self.output, self.plot) if path is not None]
        cautions = "\n".join(f"Caution: {terminal.printable(caution)}" for caution in report.cautions)
        terminal.show([*report.text, cautions, f"Saved {' and '.join(saved)}." if saved else ""])


def frame(data: Any) -> "pd.DataFrame":
    """A table from columns or rows. pandas is slow to import, so only `--output` does."""
    import pandas as pd

    return pd.DataFrame(data)


def _json_value(report: Report) -> dict[str, Any]:
    return report.facts | {"cautions": list(report.cautions)}


def _figure(report: Report) -> Any:
    """A bare figure needs no display, whatever backend the user has set."""
    from matplotlib.figure import Figure

    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width * len(report.plots), height), layout="constrained")
    for draw, axes in zip(report.plots, figure.subplots(1, len(report.plots), squeeze=False)[0], strict=True):
        draw(axes)
    return figure
