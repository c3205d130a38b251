"""Titles that let a picture stand alone: the model, its rates, the start and the method."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from lrdmp_jax._plots.style import AS_TEXT, drawable, shortened

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from lrdmp_jax._models import Model
    from lrdmp_jax._results.study import Study

_LETTERS = {"beta": "β", "gamma": "γ", "sigma": "σ", "rho": "ρ"}
_MOST_SEEDS_NAMED = 3
_TITLE_WIDTH = 64
# This marks a title as made here, so that a later picture on the same axes leaves a user's own title alone.
_OWN_TITLE = "lrdmp-title"


def symbol(name: str) -> str:
    """What a picture calls a rate, or a column of a sweep's table."""
    if name.startswith("mean_"):
        return f"mean {symbol(name.removeprefix('mean_'))}"
    if name.endswith("_factor"):
        return f"factor on {symbol(name.removesuffix('_factor'))}"
    return _LETTERS.get(name, drawable(name))


def model_name(model: "Model") -> str:
    from lrdmp_jax._models.model import standard_name

    return standard_name(model) or drawable(f"Model of {', '.join(model.compartments)}")


def caption(study: "Study") -> list[str]:
    """The parts of a title: the model with its rates, the start, the method, and any word on chance."""
    return [
        "" if study.model is None else _model_text(study, study.model),
        _start_text(study),
        *study.manner().split(", "),
    ]


def entitle(ax: "Axes", captions: Sequence[Sequence[str]], title: str | None = None) -> None:
    """Give the axes `title`, or else the parts that are true of everything drawn on them.

    The first part has a line to itself.
    """
    if title is not None:
        ax.set_title(title, fontsize="medium", gid=None, **AS_TEXT)
        return
    is_own = ax.title.get_gid() == _OWN_TITLE and ax.get_title() == vars(ax.title)["_lrdmp"][0]
    if ax.get_title() and not is_own:
        return
    # A result that knows nothing of itself says nothing against what the others know.
    captions = [parts for parts in captions if any(parts)]
    if not captions:
        return
    captions = [*captions, *(vars(ax.title)["_lrdmp"][1] if is_own else [])]
    first, *rest = (part if all(part in other for other in captions) else "" for part in captions[0])
    lines = [first, ", ".join(filter(None, rest))]
    text = "\n".join(_wrapped(line) for line in lines if line)
    ax.set_title(text, fontsize="medium", gid=_OWN_TITLE, **AS_TEXT)
    vars(ax.title)["_lrdmp"] = text, captions


def _wrapped(text: str) -> str:
    """Break a long line at its commas, so that no rate is parted from its value."""
    first, *parts = text.split(", ")
    lines = [first]
    for part in parts:
        if len(f"{lines[-1]}, {part}") > _TITLE_WIDTH:
            lines[-1:] = [f"{lines[-1]},", part]
        else:
            lines[-1] += f", {part}"
    return "\n".join(lines)


def seeds_of(study: "Study") -> Int[np.ndarray, " seeds"]:
    """The nodes that were likelier than all others to start infected, if they are the smaller part."""
    if study.start is None or np.ndim(study.start) != 1:
        return np.zeros(0, int)
    start = np.asarray(study.start)
    seeds = np.flatnonzero(start > start.min())
    return seeds if 2 * len(seeds) <= len(start) else np.flatnonzero((start == 1) & (start.min() < 1))


def _model_text(study: "Study", model: "Model") -> str:
    names = dict.fromkeys(["beta", *(move.name for move in model.spontaneous)])
    parts = [_rate_text(symbol(name), model.rates[name]) for name in names if name not in study.swept]
    if parts and model.time_unit:
        parts[-1] += f" (per {model.time_unit})"
    staged = zip(model.compartments, model.stages, strict=True)
    parts += [f"{count} stages of {name}" for name, count in staged if count > 1]
    return ", ".join([model_name(model), *parts])


def _rate_text(name: str, rate: Any) -> str:
    from lrdmp_jax._models.rates import stored_values

    stored = stored_values(rate)
    if stored is None:
        return f"{name} a function"
    values = np.asarray(stored)
    # Arcs and times without contact have the rate 0, which says nothing about the disease.
    used = values[values > 0] if values.ndim > 1 or not callable(rate) else values
    ends = dict.fromkeys(f"{end:.3g}" for end in (used.min(), used.max())) if used.size else ["0"]
    if getattr(getattr(rate, "timing", None), "record", None) is not None:
        return f"{name} {'up to' if len(ends) > 1 else '='} {list(ends)[-1]} during contacts"
    return f"{name} = {' to '.join(ends)}" + (" on a schedule" if callable(rate) else "")


def _start_text(study: "Study") -> str:
    if study.start is None or np.ndim(study.start) != 1:
        return ""
    start = np.asarray(study.start)
    seeds = np.flatnonzero(start)
    if np.all(start == start[0]):
        return f"from p0 = {start[0]:.3g}"
    if np.any(start[seeds] < 1):
        return f"from {start.sum():.3g} infected on average"
    if len(seeds) > _MOST_SEEDS_NAMED:
        return f"from {len(seeds):,} seeds"
    names = [str(at) if study.network is None else shortened(study.network.labels[at]) for at in seeds]
    return f"from node{'s' * (len(seeds) > 1)} {', '.join(names)}"
