"""Observed shares: a prevalence at each time, or the state of each node."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._arguments.times import Clock
from lrdmp_jax._fitting.rows import has_own_times, rows_at, with_gaps
from lrdmp_jax._network import Network
from lrdmp_jax._tracing.arrays import first_offender, is_traced


def read_shares(
    observed: Any, clock: Clock, n_nodes: int, network: Network | None
) -> Float[Array, "times ..."]:
    """The observations, with a row for each time and, if they are of nodes, a column for each node."""
    n_times = len(clock.times)
    if isinstance(observed, Mapping) or (network is not None and hasattr(observed, "columns")):
        values: Any = _by_label(observed, clock, network)
    else:
        values = _by_time(observed, clock)
    if values.shape not in ((n_times,), (n_times, n_nodes)):
        raise ValueError(
            f"observed has shape {values.shape}, but it must be ({n_times},) for a prevalence at each time "
            f"in ts, or ({n_times}, {n_nodes}) for node states. Write NaN for a gap, and pass counts of new "
            "cases as Cases(counts)."
        )
    if not is_traced(values):
        known = np.asarray(values)
        if not (allowed := ~((known < 0) | (known > 1))).all():
            raise ValueError(
                f"observed must lie in [0, 1], but it is {first_offender(known, allowed)}: divide numbers "
                "infected by the number of nodes, or pass counts of new cases as Cases(counts)."
            )
        if np.isnan(known).all():
            raise ValueError("observed holds only gaps (NaN): there is nothing to compare with.")
    return values


def _by_label(observed: Any, clock: Clock, network: Network | None) -> Float[np.ndarray, "times nodes"]:
    if network is None:
        raise ValueError(
            "observed is a mapping, but a compiled graph has no labels: pass the network itself."
        )
    n_times = len(clock.times)
    values = np.full((n_times, network.n_nodes), np.nan)
    for label, states in observed.items():
        position, column = network.index(label), _by_time(states, clock)
        if column.shape != (n_times,):
            raise ValueError(
                f"Node {label!r} has observations of shape {column.shape}, but ts has {n_times} times: "
                "give one for each, with NaN for a gap."
            )
        values[:, position] = column
    return values


def _by_time(table: Any, clock: Clock) -> Float[Array, "times ..."]:
    """Put each row of a series or frame at the time in its index. Times that have no row are gaps."""
    given, n_times = with_gaps(table, "observed"), len(clock.times)
    if not has_own_times(table, n_times):
        return given
    if len(given) == n_times and clock.dates is None and not _lists_the_times(table.index, clock):
        # Such an index is often what filtering a larger table left behind, and says nothing of time.
        return given
    values: Any = np.full((n_times, *given.shape[1:]), np.nan)
    values[rows_at(table.index, clock, clock.times, "is not among the times ts")] = given
    return values


def _lists_the_times(index: Any, clock: Clock) -> bool:
    if is_traced(clock.times) or index.dtype.kind not in "iuf" or index.has_duplicates:
        return False
    return bool(np.array_equal(np.sort(index), clock.times))
