"""The kernel that plays single runs, and writes down their events if it is asked to.

A run is decided by the seed and its number alone. Its events therefore need not be kept: playing it again
gives the same ones, and by then their number is known, so exactly enough room can be made for them.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from lrdmp_jax._reporting.progress import progress_bar
from lrdmp_jax._simulation.compiled import Index, inlined, kernel, open_stream, spliced, stream_key, uniform
from lrdmp_jax._simulation.events import (
    PHANTOM,
    State,
    empty_groups,
    lift,
    new_state,
    place,
    private_zeros,
    propose,
    sum_rates,
    update_fast_arcs,
)
from lrdmp_jax._simulation.methods import review
from lrdmp_jax._simulation.process import Process
from lrdmp_jax._simulation.starts import Starts, clear, draw_start, list_starts
from lrdmp_jax._simulation.tables import PUSH, Tables, build_tables
from lrdmp_jax._simulation.threads import Stop, map_on_threads

NOBODY = -1  # The infector of a move that is no infection, and the compartment before the start.


class Script(NamedTuple):
    """All that decides the runs. See `Process` for the fields that come from it."""

    tables: Tables
    starts: Starts
    ends: Float[np.ndarray, " periods"]
    owners: Int[np.ndarray, " compartments"]
    infected: Bool[np.ndarray, " compartments"]
    carrying: Bool[np.ndarray, " compartments"]
    key: UInt[np.ndarray, " 3"]


class Totals(NamedTuple):
    """Each run's nodes ever infected, the time at which it died out, and its number of rows in a `Log`."""

    sizes: Int[np.ndarray, " runs"]
    durations: Float[np.ndarray, " runs"]
    rows: Int[np.ndarray, " runs"]


class Log(NamedTuple):
    """A row for each node that starts outside the first compartment, and then for each event, run by run."""

    time: Float[np.ndarray, " rows"]
    node: Int[np.ndarray, " rows"]
    source: Int[np.ndarray, " rows"]
    target: Int[np.ndarray, " rows"]
    infector: Int[np.ndarray, " rows"]


class _Scratch(NamedTuple):
    """One thread's notes on its present run. `marks` says how far each node in `moved` has got."""

    moved: UInt[np.ndarray, " nodes"]
    marks: UInt[np.ndarray, " nodes"]
    counts: Int[np.ndarray, " 5"]


_UNMOVED, _MOVED, _EVER_INFECTED = range(3)
_N_MOVED, _SIZE, _CARRIERS, _ROW, _RUNS_DONE = range(5)


def make_script(process: Process, seed: int) -> Script:
    tables = build_tables(process)
    starts, owners = list_starts(process, tables), np.array(process.owners, np.int32)
    return Script(tables, starts, process.ends, owners, process.infected, process.carrying, stream_key(seed))


def play(
    script: Script,
    runs: Int[np.ndarray, " runs"],
    rows: Int[np.ndarray, " runs"] | None,
    threads: int,
    progress: bool | None,
) -> tuple[Totals, Log]:
    """Play the runs with these numbers. Their log is empty unless their numbers of `rows` are given."""
    first_rows = np.zeros(0, np.int64) if rows is None else np.cumsum(rows) - rows
    n_rows, n_nodes = 0 if rows is None else int(rows.sum()), len(script.tables.first_fast) - 1
    log = Log(np.empty(n_rows), *(np.empty(n_rows, np.int32) for _ in range(4)))
    totals = Totals(np.empty(len(runs), np.int64), np.empty(len(runs)), np.empty(len(runs), np.int64))
    threads = max(1, min(threads, len(runs)))
    scratches = [
        _Scratch(
            private_zeros(n_nodes, np.uint32), private_zeros(n_nodes, np.uint8), private_zeros(5, np.int64)
        )
        for _ in range(threads)
    ]

    def play_share(thread: int, stop: Stop) -> None:
        # Neighbouring runs go to one thread, so that the threads write to different cache lines.
        share: Any = slice(thread * len(runs) // threads, (thread + 1) * len(runs) // threads)
        own = Totals(*(column[share] for column in totals))
        _play(
            script,
            new_state(script.tables),
            scratches[thread],
            runs[share],
            own,
            first_rows[share],
            log,
            stop,
        )

    if not getattr(_play, "signatures", None):
        play_share(0, np.ones(1, np.int64))  # Compile on this thread, where Ctrl-C is heard.
    with progress_bar("Simulating", len(runs), progress) as report:
        map_on_threads(
            play_share, range(threads), threads, lambda: report(sum(s.counts[_RUNS_DONE] for s in scratches))
        )
    return totals, log


@kernel
def _play(
    script: Script,
    state: State,
    scratch: _Scratch,
    runs: Int[np.ndarray, " runs"],
    totals: Totals,
    first_rows: Int[np.ndarray, " runs"],
    log: Log,
    stop: Stop,
) -> None:
    tables, counts = script.tables, scratch.counts
    for at in range(len(runs)):
        if stop[0]:
            return
        first_row = first_rows[at] if len(first_rows) else 0
        counts[_N_MOVED], counts[_SIZE], counts[_CARRIERS], counts[_ROW] = 0, 0, 0, first_row
        open_stream(state.stream, script.key, runs[at])
        empty_groups(state)
        for position in range(len(script.starts.nodes)):
            node, drawn = script.starts.nodes[position], draw_start(script.starts, state, position)
            _note_arrival(script, scratch, node, drawn)
            if drawn:
                _write(scratch, log, 0.0, node, NOBODY, script.owners[drawn], NOBODY)
            place(tables, state, np.uint64(PUSH), node, drawn)
            update_fast_arcs(tables, state, np.uint64(PUSH), node)
        totals.durations[at] = _advance(script, state, scratch, log, stop)
        totals.sizes[at], totals.rows[at] = counts[_SIZE], counts[_ROW] - first_row
        clear(tables, state, scratch.moved, counts[_N_MOVED])
        for position in range(counts[_N_MOVED]):
            scratch.marks[scratch.moved[position]] = _UNMOVED
        counts[_RUNS_DONE] += 1


@spliced
def _advance(script: Script, state: State, scratch: _Scratch, log: Log, stop: Stop) -> float:
    """Take a run to the end, and return the time at which it died out, which is infinite if it did not."""
    tables, side, phantoms, now, last_loss = script.tables, np.uint64(PUSH), 0, 0.0, 0.0
    for period in range(np.uint64(len(script.ends))):
        total = sum_rates(tables, state, period, side)
        while total > 0 and not stop[0]:
            now -= math.log(uniform(state.stream)) / total
            if now >= script.ends[period]:
                break
            node, drawn, cause = propose(tables, state, period, side, total)
            if drawn == PHANTOM:
                phantoms += 1
                if phantoms > len(state.compartment) + 64:
                    # Blind firing keeps no times, so an infinite ceiling leaves it out of the choice.
                    side, phantoms = review(tables, state, period, side, math.inf), 0
                    total = sum_rates(tables, state, period, side)
                continue
            source, target = state.compartment[node], np.uint16(drawn)
            # A node that has not moved yet was never counted as a carrier.
            if script.carrying[source] and scratch.marks[node] != _UNMOVED:
                scratch.counts[_CARRIERS], last_loss = scratch.counts[_CARRIERS] - 1, now
            _note_arrival(script, scratch, node, target)
            if script.owners[source] != script.owners[target]:
                caught = cause != node and script.infected[target] and not script.infected[source]
                infector = np.int64(cause) if caught else NOBODY
                _write(scratch, log, now, node, script.owners[source], script.owners[target], infector)
            lift(tables, state, side, node)
            place(tables, state, side, node, target)
            update_fast_arcs(tables, state, side, node)
            total = sum_rates(tables, state, period, side)
        now = script.ends[period]
    # If infections come from outside, even the first compartment carries, and so do the unmoved nodes.
    unmoved = len(scratch.moved) - scratch.counts[_N_MOVED]
    return math.inf if scratch.counts[_CARRIERS] or (script.carrying[0] and unmoved) else last_loss


@inlined
def _note_arrival(script: Script, scratch: _Scratch, node: Index, compartment: Index) -> None:
    counts = scratch.counts
    counts[_CARRIERS] += script.carrying[compartment]
    if scratch.marks[node] == _UNMOVED:
        scratch.marks[node], scratch.moved[counts[_N_MOVED]] = _MOVED, node
        counts[_N_MOVED] += 1
    if script.infected[compartment] and scratch.marks[node] != _EVER_INFECTED:
        scratch.marks[node] = _EVER_INFECTED
        counts[_SIZE] += 1


@inlined
def _write(
    scratch: _Scratch, log: Log, time: float, node: Index, source: Index, target: Index, infector: Index
) -> None:
    row = scratch.counts[_ROW]
    if row < len(log.time):
        log.time[row], log.node[row], log.infector[row] = time, node, infector
        log.source[row], log.target[row] = source, target
    scratch.counts[_ROW] = row + 1
