"""What the examples have in common: their options and the look of their figures."""

import argparse
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

# The colours that the package's own plots give to the methods.
COLOURS = {
    "qmf": "#E69F00",
    "rdmp": "#56B4E9",
    "lrdmp1": "#009E73",
    "lrdmp2": "#D55E00",
    "pair": "#0072B2",
    "finite_size": "#7B3294",
}


def parser_for(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--quick", action="store_true", help="run a small version")
    parser.add_argument("--out", type=Path, default=Path("results"), help="the folder for results")
    return parser


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, list[Axes]]:
    """A figure of this size in inches, and its axes, row by row."""
    figure = Figure(figsize=size, layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    """Write a PNG. A large one gets a palette, which makes it a third of the size."""
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=140)
    if path.stat().st_size > 100_000:
        with Image.open(path) as image:
            small = image.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)
        small.save(path, optimize=True)
    print(f"Wrote {path}")
