"""`sample_outbreaks`: single runs of the stochastic epidemic, with who infected whom."""

import dataclasses
import graphlib
import math
import numbers
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from lrdmp_jax._arguments.graphs import host_graph
from lrdmp_jax._arguments.numbers import check_count, read_seed
from lrdmp_jax._arguments.schedules import contact_records
from lrdmp_jax._arguments.times import Clock, read_horizon
from lrdmp_jax._models import Model
from lrdmp_jax._models.units import SECONDS_IN
from lrdmp_jax._network.records import count
from lrdmp_jax._reporting.memory import check_fits
from lrdmp_jax._results.marginals import Labels, node_names
from lrdmp_jax._results.study import Described
from lrdmp_jax._simulation.histories import NOBODY, Script, make_script, play
from lrdmp_jax._simulation.process import describe_process
from lrdmp_jax._simulation.threads import thread_count

if TYPE_CHECKING:
    import networkx
    import pandas as pd

_BYTES_PER_RUN, _BYTES_PER_EVENT, _BYTES_PER_FRAME_ROW = 32, 72, 150
_FOREVER = 1e200


class Events(NamedTuple):
    """Events as arrays, in order of run and time. Nodes and compartments are positions, and −1 is none.

    Attributes:
        infection: Whether the event counts as incidence. One from outside the network has no infector.
    """

    run: Int[np.ndarray, " events"]
    time: Float[np.ndarray, " events"]
    node: Int[np.ndarray, " events"]
    source: Int[np.ndarray, " events"]
    target: Int[np.ndarray, " events"]
    infector: Int[np.ndarray, " events"]
    infection: Bool[np.ndarray, " events"]


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Outbreaks(Described):
    """Single runs of an epidemic.

    Only a few numbers are kept for each run. Its events are played again from the seed when they are asked
    for, so a million runs take little memory, and any of them can be looked at.

    Attributes:
        sizes: Each run's number of nodes ever infected, the seeds included.
        durations: The time at which each run died out. It is infinite for one that was alive at `until`.
        until: The time at which the runs were stopped, which is infinite if they all ran their course.
        seed: The seed that gives these runs again.
        compartments: The names of the compartments, in order.
        labels: The nodes' labels, or None if the graph was passed compiled.
    """

    sizes: Int[np.ndarray, " runs"]
    durations: Float[np.ndarray, " runs"]
    until: float
    seed: int
    n_nodes: int
    compartments: tuple[str, ...]
    labels: Labels
    _rows: Int[np.ndarray, " runs"]
    _script: Script
    _threads: int

    def __len__(self) -> int:
        return len(self.sizes)

    def __repr__(self) -> str:
        low, median, high = np.quantile(self.sizes, [0.05, 0.5, 0.95], method="inverted_cdf")
        alive = np.isinf(self.durations).mean()
        lines = [
            f"Outbreaks: {count(len(self), 'run')} on {count(self.n_nodes, 'node')}",
            self._study.describe(),
            f"Size: mean {self.sizes.mean():.4g}, median {median:,}, 90% from {low:,} to {high:,}",
            f"Still alive at t = {self.until:.10g}: {alive:.1%}" if self.until < math.inf else "",
        ]
        return "\n  ".join(filter(None, lines))

    def size_distribution(self) -> "pd.Series":
        """The share of the runs that had each size, from 0 to the largest."""
        import pandas as pd

        return pd.Series(np.bincount(self.sizes) / len(self), name="share").rename_axis("size")

    def events(self, runs: Any = None, *, starts: bool = False) -> Events:
        """The events of `to_frame`, as plain arrays."""
        chosen = self._chosen(runs, _BYTES_PER_EVENT)
        _, log = play(self._script, chosen, self._rows[chosen], self._threads, None)
        kept: Any = slice(None) if starts else log.source != NOBODY
        run, time, node, source, target, infector = (
            column[kept] for column in (np.repeat(chosen, self._rows[chosen]), *log)
        )
        infected = self._script.infected
        infection = infected[target] & ~infected[source] & (source != NOBODY)
        return Events(run, time, node, source, target, infector, infection)

    def to_frame(self, runs: Any = None, *, starts: bool = False) -> "pd.DataFrame":
        """A row for each change of compartment, in order of run and time.

        Args:
            runs: A run's number, several of them, or a mask such as `outbreaks.sizes > 10`. By default, all.
            starts: Add a row, with `from` missing, for each node that starts outside the first compartment.

        Returns:
            The columns `run`, `time`, `node`, `from`, `to` and `infector`. The last is missing unless the
            event is an infection by a neighbour.

        Raises:
            MemoryLimitError: If the table would not fit in memory.
        """
        import pandas as pd

        events = self.events(self._chosen(runs, _BYTES_PER_FRAME_ROW), starts=starts)
        names, compartments = node_names(self.labels, self.n_nodes), np.array([*self.compartments, None])
        # The nullable type keeps whole-number labels whole beside the missing ones.
        infectors = pd.array(names, dtype="Int64" if names.dtype.kind == "i" else object)
        return pd.DataFrame(
            {
                "run": events.run,
                "time": self._moments(events.time),
                "node": names[events.node],
                "from": compartments[events.source],
                "to": compartments[events.target],
                "infector": infectors.take(events.infector, allow_fill=True),
            }
        )

    def transmission_tree(self, run: int) -> "networkx.MultiDiGraph":
        """Who infected whom in one run: the nodes ever infected, and an arc for each infection.

        Each arc has a `time`. The graph is a forest unless nodes can be infected again.
        """
        import networkx

        check_count("run", run, least=0)
        events, names = self.events(run, starts=True), node_names(self.labels, self.n_nodes)
        caught = events.infector != NOBODY
        tree: Any = networkx.MultiDiGraph()
        tree.add_nodes_from(names[events.node[self._script.infected[events.target]]].tolist())
        ends = names[events.infector[caught]].tolist(), names[events.node[caught]].tolist()
        tree.add_weighted_edges_from(
            zip(*ends, self._moments(events.time[caught]).tolist(), strict=True), "time"
        )
        return tree

    def _chosen(self, runs: Any, bytes_per_row: int) -> Int[np.ndarray, " chosen"]:
        """The numbers of the runs asked for, if their events fit in memory."""
        picked = slice(None) if runs is None else runs
        try:
            if not isinstance(picked, slice):
                picked = np.ravel(picked) if np.size(picked) else np.zeros(0, int)
            chosen = np.ascontiguousarray(np.arange(len(self), dtype=np.int64)[picked])
        except IndexError:
            raise ValueError(
                f"runs must be numbers from 0 to {len(self) - 1:,}, or a mask, not {runs!r:.60}."
            ) from None
        n_rows = int(self._rows[chosen].sum())
        check_fits(
            n_rows * bytes_per_row,
            f"A table of {n_rows:,} events",
            "take some runs at a time, as in runs=range(100)",
        )
        return chosen

    def _moments(self, times: Float[np.ndarray, " events"]) -> Any:
        """Times in the form in which `until` was given."""
        dates, unit = self._study.dates, getattr(self._study.model, "time_unit", None)
        if dates is None or unit is None:
            return times
        import pandas as pd

        return dates[0] + pd.to_timedelta(times * SECONDS_IN[unit], unit="s")


def sample_outbreaks(
    graph: Any,
    model: Model,
    p0: Any,
    until: Any = None,
    *,
    runs: int = 1000,
    seed: int | None = 0,
    initial: Mapping[str, Any] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
) -> Outbreaks:
    """Simulate single outbreaks exactly, and keep them apart.

    Args:
        graph: A network, a compiled graph, or anything that `read_network` takes.
        model: Any model whose rates are constants or schedules.
        p0: The start, as in `simulate`. Every run draws its own, at time 0.
        until: When to stop: a number, a time span, or a pair of dates (start, end). Leave it out to let
            every outbreak run its course, if no node can return to an earlier compartment.
        runs: The number of independent runs.
        seed: The same seed gives the same runs, whatever their number and that of the threads. None draws
            a fresh one.
        initial: Starting probabilities of other compartments, such as `{"R": 0.2}`.
        threads: How many to use. By default, one for each core.
        progress: Whether to show a bar. By default, only for long jobs on a terminal.

    Returns:
        `Outbreaks`, with each run's size and duration, and its events on request.

    Examples:
        >>> outbreaks = lr.sample_outbreaks("karate", lr.SIR(0.1, 0.2), {0}, until=60.0, runs=1000)
        >>> round(outbreaks.sizes.mean() / 34, 1).item()
        0.5
        >>> outbreaks.to_frame().columns.tolist()
        ['run', 'time', 'node', 'from', 'to', 'infector']
    """
    check_count("runs", runs)
    check_fits(int(runs) * _BYTES_PER_RUN, f"Keeping {runs:,} runs", "ask for fewer")
    seed, threads, host = read_seed(seed), thread_count(threads), host_graph(graph)
    process = describe_process(host, model, p0, until, initial, _read_until)
    script = make_script(process, seed)
    totals, _ = play(script, np.arange(runs, dtype=np.int64), None, threads, progress)
    outbreaks = Outbreaks(
        sizes=totals.sizes,
        durations=totals.durations,
        until=float(process.ts[-1]) if process.ts[-1] < _FOREVER else math.inf,
        seed=seed,
        n_nodes=host.n_nodes,
        compartments=process.names,
        labels=host.labels,
        _rows=totals.rows,
        _script=script,
        _threads=threads,
    )
    return process.finished(outbreaks, "simulation")


def _read_until(model: Model, until: Any) -> Clock:
    if not (until is None or (isinstance(until, numbers.Real) and until == math.inf)):
        return read_horizon(model, until, "until")
    order: graphlib.TopologicalSorter[int] = graphlib.TopologicalSorter()
    for move in (*model.induced, *model.spontaneous):
        order.add(move.target, move.source)
    try:
        order.prepare()
    except graphlib.CycleError:
        raise ValueError(
            "Nodes can return to an earlier compartment in this model, so an outbreak may never end: "
            "say when to stop, as in until=100."
        ) from None
    if any(record.period for record in contact_records(model)):
        raise ValueError("A record that repeats never ends: say when to stop, with until.")
    return read_horizon(model, _FOREVER, "until")
