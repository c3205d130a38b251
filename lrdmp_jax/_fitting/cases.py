"""Counts of new cases, and how they are lined up with the times and the groups of a network."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.numbers import positive_number
from lrdmp_jax._arguments.times import Clock
from lrdmp_jax._fitting.rows import TIME_NAMES, as_index, has_own_times, rows_at, time_text, with_gaps
from lrdmp_jax._reporting.errors import check_choice
from lrdmp_jax._results.groups import Grouping
from lrdmp_jax._tracing.arrays import first_offender, is_traced

if TYPE_CHECKING:
    import pandas as pd

_MOST_ADDED = 200
COUNT_NAMES = ("cases", "new cases", "new_cases")
# A table made by counting has no row where there was no case, and one kept by hand has none where nobody
# looked. The two cannot be told apart, so whatever is left out is refused with this remedy.
_FILL_IN = "write 0 if there were no cases, or NaN (an empty cell) if none were counted"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Cases:
    """Counts of new cases in one outbreak, to pass as `observed` to `fit` or `misfit`.

    A count has the mean μ = `reporting` × the expected infections in its interval and group. Its variance
    is μ if it is Poisson, and μ + μ²/`dispersion` if it is negative binomial. Those who are infectious at the
    start are not counted. NaN marks a count that is missing.

    Args:
        counts: A series indexed by date or time, where a row counts the cases from its own time until the
            next row's. By group, a frame with a column for each, or with the columns `date`, `cases` and the
            attribute's name. Or a plain array, with a row for each interval of `ts` and the groups sorted.
        by: The node attribute that forms the groups, or a group for each node.
        reporting: The share of infections that are counted. If it is fitted, this is the first guess.
        likelihood: `"poisson"`, or `"negative_binomial"` if the counting itself is erratic.
        dispersion: That of the negative binomial. `fit` estimates it if it is left out.

    Examples:
        >>> lr.Cases([1, 3, 4, 2], reporting=0.5)
        Cases(10 in 4 rows, reporting=0.5, poisson)
    """

    counts: Any
    by: Any = None
    _: dataclasses.KW_ONLY
    reporting: Any = 1.0
    likelihood: str = "poisson"
    dispersion: Any = None

    def __post_init__(self) -> None:
        check_choice("likelihood", self.likelihood, ("poisson", "negative_binomial"))
        share = positive_number("reporting", self.reporting)
        if not is_traced(share) and share > 1:
            raise ValueError(f"reporting is a share, so it must be at most 1, not {self.reporting!r}.")
        if self.dispersion is not None:
            positive_number("dispersion", self.dispersion)
            if self.likelihood == "poisson":
                raise ValueError("Poisson counts have no dispersion: add likelihood='negative_binomial'.")
        object.__setattr__(self, "counts", _by_time(self.counts, self.by))

    def __repr__(self) -> str:
        if is_traced((self.counts, self.reporting)):
            return f"Cases(traced, {self.likelihood})"
        groups = f", by {self.by}" if isinstance(self.by, str) else ""
        total = np.nansum(with_gaps(self.counts, "counts"))
        rows = f"{total:,.0f} in {len(self.counts):,} rows{groups}"
        return f"Cases({rows}, reporting={float(self.reporting):.3g}, {self.likelihood})"


def interval_edges(cases: Cases, ts: Any) -> Any:
    """`ts` if it lists the intervals' edges. If it is only the start, or None, they come from the counts."""
    if ts is not None and np.size(ts) > 1:
        return ts
    if not hasattr(cases.counts, "iloc") or len(cases.counts) < 2:
        raise ValueError(
            "ts must list the start and then the end of each interval, unless the counts are a series or a "
            "frame of several dates or times."
        )
    index = as_index(cases.counts.index).sort_values()
    # A day is a day on the wall clock, also when summer time makes it 23 hours long.
    zone = getattr(index, "tz", None)
    by_day = zone is not None and (index == index.normalize()).all()
    plain = index.tz_localize(None) if by_day else index
    steps = plain[1:] - plain[:-1]
    if (steps == 0 * steps[0]).any():
        raise ValueError(f"The counts have two rows for {time_text(index[steps.argmin()])}: add them up.")
    if (uneven := np.asarray(steps / steps.min()) > 1 + 1e-6).any():
        raise ValueError(
            f"The counts jump from {time_text(index[uneven.argmax()])} to "
            f"{time_text(index[uneven.argmax() + 1])}. For the rows between, {_FILL_IN}. If the intervals "
            "differ in length, list their edges in ts."
        )
    # The rows are continued back to the start as gaps, so that the predictions have even intervals too.
    before = plain[:1].repeat(_MOST_ADDED) - steps[:1].repeat(_MOST_ADDED) * np.arange(_MOST_ADDED, 0, -1)
    edges = before.append([plain, plain[-1:] + steps[0]])
    edges = edges.tz_localize(zone, nonexistent="shift_forward", ambiguous=False) if by_day else edges
    start = index[:1] if ts is None else as_index(np.ravel(np.asarray(ts, object)))
    try:
        is_late = start[0] > index[0]
    except TypeError:
        raise ValueError(
            f"The start is {ts!r:.40}, but the counts begin at {time_text(index[0])}: give both as dates, "
            "in one time zone, or both as numbers."
        ) from None
    if is_late:
        raise ValueError(
            f"The counts begin at {time_text(index[0])}, before the start at {time_text(start[0])}: start "
            "earlier, or drop those rows."
        )
    return edges[edges - start[0] > steps[0] / 1000].insert(0, start[0])


def read_counts(cases: Cases, clock: Clock, groups: Grouping | None) -> Float[Array, "intervals ..."]:
    """The counts, with a row for each interval of the clock and a column for each group, if there are any."""
    counts, n_intervals = cases.counts, len(clock.times) - 1
    if hasattr(counts, "columns") and groups is not None:
        counts = counts.iloc[:, _group_columns(counts.columns, groups)]
    values: Any = with_gaps(counts, "counts")
    if has_own_times(counts, n_intervals):
        rows = rows_at(counts.index, clock, clock.times[:-1], "begins no interval of ts")
        if len(skipped := np.setdiff1d(np.arange(rows.min(), rows.max()), rows)):
            time = (clock.times if clock.dates is None else clock.dates)[skipped[0]]
            raise ValueError(f"The counts have no row for {time_text(time)}: {_FILL_IN}.")
        given, values = values, np.full((n_intervals, *values.shape[1:]), np.nan)
        values[rows] = given
    shape = (n_intervals,) if groups is None else (n_intervals, len(groups.sizes))
    if values.shape != shape:
        columns = "With a column for each group, say what they are with `by`." if groups is None else ""
        raise ValueError(
            f"The counts have shape {values.shape}, but they must have {shape}, with a row for each interval "
            f"between the {n_intervals + 1} times of ts. {columns}".strip()
        )
    if not is_traced(values):
        known = np.asarray(values)
        if not (allowed := ~((known < 0) | np.isinf(known))).all():
            raise ValueError(
                f"Counts must be finite and at least 0, but one is {first_offender(known, allowed)}: give "
                "the new cases of each interval, and write NaN for a gap."
            )
        if np.isnan(known).all():
            raise ValueError("The counts are all gaps (NaN): there is nothing to compare with.")
    return values


def _by_time(counts: Any, by: Any) -> Any:
    """Any table as a series, or as a frame with a column for each group. Arrays stay as they are."""
    if not isinstance(counts, Mapping) and not hasattr(counts, "iloc"):
        if with_gaps(counts, "counts").ndim == 0:
            raise ValueError(f"counts must have a row for each interval, not the one number {counts!r}.")
        return counts if is_traced(counts) or hasattr(counts, "shape") else with_gaps(counts, "counts")
    import pandas as pd

    if isinstance(counts, Mapping):
        counts = pd.DataFrame(counts) if any(map(np.ndim, counts.values())) else pd.Series(counts)
    if isinstance(counts, pd.DataFrame):
        named = {str(name).casefold(): name for name in counts.columns}
        if time := next((named[name] for name in TIME_NAMES if name in named), None):
            counts = counts.set_index(time)
        if column := next((named[name] for name in COUNT_NAMES if name in named), None):
            title = by if isinstance(by, str) else "group"
            group = None if by is None else named.get(title.casefold())
            counts = (counts if group is None else counts.set_index(group, append=True))[column]
    if counts.index.has_duplicates:
        twice = counts.index[counts.index.duplicated()][0]
        raise ValueError(
            f"The counts have two rows for {', '.join(map(time_text, np.ravel(np.array(twice, object))))}: "
            "add them up, or, if they are for different groups, name the attribute in `by` (--by NAME)."
        )
    return _unstacked(counts) if counts.ndim == 1 and counts.index.nlevels == 2 else counts


def _unstacked(counts: "pd.Series") -> "pd.DataFrame":
    listed = counts.isna().map(lambda _: 1).unstack(fill_value=0).stack()
    if not listed.all():
        time, group = listed.idxmin()
        raise ValueError(f"The counts have no row for {time_text(time)} and the group {group}: {_FILL_IN}.")
    return counts.unstack()


def _group_columns(columns: "pd.Index", groups: Grouping) -> list[int]:
    """The column of each group. Names are matched as text, since a file gives the class 1 as "1"."""

    def text(name: Any) -> str:
        parts = name if isinstance(name, tuple) else (name,)
        return ", ".join(str(part).strip().removesuffix(".0") for part in parts)

    names = [text(name) for name in groups.names]
    positions = {text(column): position for position, column in enumerate(columns)}
    if len(positions) < len(columns):
        raise ValueError("The counts have two columns for one group: add them up.")
    for column in positions:
        check_choice("group", column, names)
    for name in names:
        if name not in positions:
            raise ValueError(f"The counts leave out the group {name}: {_FILL_IN}.")
    return [positions[name] for name in names]
