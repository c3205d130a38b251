"""Turn contacts into a level for each arc in each window of time.

The exposure of an arc is the integral of its level over time. It decides the chance of transmission, so
counting a brief contact for a whole window inflates that chance.
"""

from typing import TypeAlias

import numpy as np
from jaxtyping import Float, Int

from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.errors import AccuracyWarning, MemoryLimitError, NetworkWarning, warn
from lrdmp_jax._reporting.memory import check_fits

PerContact: TypeAlias = Float[np.ndarray, " contacts"]

_MOST_BYTES = 2**31
_HARMLESS_INFLATION = 1.05


def window_levels(
    starts: PerContact,
    ends: PerContact | None,
    arcs: Int[np.ndarray, " contacts"],
    weights: PerContact | None,
    *,
    n_arcs: int,
    window: float,
    duration: float | None,
    keep_exposure: bool | None,
) -> tuple[Float[np.ndarray, " jumps"], Float[np.ndarray, "levels arcs"]]:
    """Return the times of the jumps and the levels around them. The first contact starts at 0."""
    known = ends is not None or duration is not None
    if ends is None:
        lasting = duration or _time_step(starts, must_be_regular=bool(keep_exposure)) or window
        ends = starts + lasting
    else:
        ends = _with_instants_lasting(starts, ends, duration, keep_exposure is not False)
    # Times are counted in windows from here. Rounding keeps a contact at 0.3 out of the window that ends
    # at 3 * 0.1.
    starts, ends = np.round(starts / window, 9), np.round(ends / window, 9)
    true_starts = starts if weights is not None else _after_overlaps(starts, ends, arcs)
    if keep_exposure or (keep_exposure is None and known):
        jumps, levels = _spread(true_starts, ends, arcs, weights, n_arcs)
        return jumps * window, levels

    first = np.floor(starts)
    last = np.maximum(np.ceil(ends), first + 1) if known else first + 1
    jumps, levels = _spread(first, last, arcs, weights, n_arcs)
    if weights is None:
        np.minimum(levels, 1, out=levels)
    exposure = np.sum((ends - true_starts) * (1 if weights is None else weights))
    if keep_exposure is None and exposure > 0:
        inflation = levels[1:-1].sum(axis=1) @ np.diff(jumps) / exposure
        if inflation > _HARMLESS_INFLATION:
            warn(
                f"Windows of {window:g} inflate the exposure {inflation:,.{int(inflation < 10)}f} times: "
                f"each contact counts for a whole window, while the list's times step by {lasting:g}. Pass "
                "keep_exposure=True to scale the rate with the time in contact, or keep_exposure=False if "
                "this is meant.",
                AccuracyWarning,
            )
    return jumps * window, levels


def _time_step(starts: PerContact, must_be_regular: bool) -> float | None:
    """The shortest gap between two times, which is how often the sensors looked. None if there is no gap."""
    gaps = np.diff(np.unique(starts))
    steps = gaps / gaps.min(initial=np.inf)
    # Sensors that are switched on again each morning leave a few gaps that are no multiple of the step.
    if must_be_regular and not (gaps.size and np.mean(abs(steps - np.round(steps)) < 1e-3) > 0.75):
        raise ValueError(
            "The contacts are not listed at regular steps, so nothing shows how long each lasts: "
            "say so, as in duration=20."
        )
    return float(gaps.min()) if gaps.size else None


def _with_instants_lasting(
    starts: PerContact, ends: PerContact, duration: float | None, matters: bool
) -> PerContact:
    instants = ends == starts
    if duration is None and matters and instants.any():
        warn(
            f"{instants.mean():.1%} of the contacts end when they start, and so transmit nothing: give them "
            "a length with duration=.",
            NetworkWarning,
        )
    return ends + instants * (duration or 0.0)


def _after_overlaps(starts: PerContact, ends: PerContact, arcs: Int[np.ndarray, " contacts"]) -> PerContact:
    """Delay each start until the arc's earlier contacts are over, so that no time counts twice."""
    order = np.lexsort((starts, arcs))
    # Ranks, offset by arc, let one running maximum serve all arcs without any rounding.
    distinct, ranks = np.unique(ends[order], return_inverse=True)
    offsets = arcs[order].astype(np.int64) * len(distinct)
    latest = np.append(-1, np.maximum.accumulate(offsets + ranks)[:-1]) - offsets
    busy_until = np.empty_like(starts)
    busy_until[order] = np.where(latest >= 0, distinct[np.maximum(latest, 0)], 0)
    return np.clip(busy_until, starts, ends)


def _spread(
    starts: PerContact,
    ends: PerContact,
    arcs: Int[np.ndarray, " contacts"],
    weights: PerContact | None,
    n_arcs: int,
) -> tuple[Float[np.ndarray, " jumps"], Float[np.ndarray, "levels arcs"]]:
    """Give each window the share of it that each contact fills. A run of alike windows is one level."""
    first = np.floor(starts)
    last = np.maximum(np.ceil(ends), first + 1)
    jumps = np.unique([first, np.ceil(starts), np.floor(ends), last])
    n_levels = jumps.size + 1
    what = f"A schedule of {count(n_levels, 'level')} for {count(n_arcs, 'arc')}"
    if (size := 8 * n_levels * n_arcs) > _MOST_BYTES:
        raise MemoryLimitError(
            f"{what} would take {size / 2**30:.1f} GiB, over the limit of 2 GiB: choose a longer window."
        )
    low = np.searchsorted(jumps, first)
    touched = np.searchsorted(jumps, last) - low
    check_fits(2 * size + 64 * int(touched.sum()), what, "choose a longer window")

    # There is one entry for each level that a contact touches.
    contact = np.repeat(np.arange(len(starts)), touched)
    row = np.arange(len(contact)) + (low - np.cumsum(touched) + touched)[contact]
    opens, closes = jumps[row], jumps[row + 1]
    shares = (np.minimum(ends[contact], closes) - np.maximum(starts[contact], opens)) / (closes - opens)
    levels = np.zeros((n_levels, n_arcs))
    np.add.at(levels, (row + 1, arcs[contact]), shares if weights is None else shares * weights[contact])
    return jumps, levels
