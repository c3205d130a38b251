"""The kernel that simulates runs and adds them to whole-number tallies."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from lrdmp_jax._simulation.compiled import inlined, kernel, open_stream, uniform
from lrdmp_jax._simulation.events import (
    PHANTOM,
    State,
    cheaper_side,
    empty_groups,
    lift,
    place,
    private_zeros,
    propose,
    sum_rates,
    survey,
)
from lrdmp_jax._simulation.process import Process
from lrdmp_jax._simulation.tables import IDLE, PUSH, Tables

# Rows of `Tally.sums`. The squared number of infectious nodes takes two, so that it cannot overflow.
ALIVE, SQUARES_HIGH, SQUARES_LOW = range(3)
LOW_BITS = 31


class Plan(NamedTuple):
    """How every run starts and when it is looked at. Times count from the start.

    The `starters` are the nodes that may start outside the first compartment, or leave it by themselves.
    No other node costs anything until the epidemic reaches it.
    """

    starters: UInt[np.ndarray, " starters"]
    start_sums: Float[np.ndarray, "starters compartments"]
    ts: Float[np.ndarray, " times"]
    ends: Float[np.ndarray, " periods"]
    infectious: Bool[np.ndarray, " compartments"]
    carrying: Bool[np.ndarray, " compartments"]
    key: UInt[np.ndarray, " 3"]
    survivors: bool


class Tally(NamedTuple):
    """One thread's sums over its runs, and its scratch space.

    `changes[k]` holds the net arrivals in each compartment between times `k - 1` and `k`, so that looking
    at a run costs nothing per node.
    """

    changes: Int[np.ndarray, "times nodes compartments"]
    sums: Int[np.ndarray, "3 times"]
    events: Int[np.ndarray, " 1"]
    progress: Float[np.ndarray, " 1"]
    population: Int[np.ndarray, " compartments"]
    moved: UInt[np.ndarray, " nodes+1"]


def make_plan(process: Process, tables: Tables, key: UInt[np.ndarray, " 3"], survivors: bool) -> Plan:
    starters = np.flatnonzero(process.start[:, 1:].any(axis=1) | (tables.group[PUSH, :, 0] != IDLE))
    start_sums = process.start[starters].cumsum(axis=1)
    return Plan(
        starters=starters.astype(np.uint32),
        start_sums=start_sums / start_sums[:, -1:],
        ts=process.ts - process.ts[0],
        ends=process.ends - process.ts[0],
        infectious=np.isin(np.arange(len(process.carrying)), process.model.infectious),
        carrying=process.carrying,
        key=key,
        survivors=bool(survivors),
    )


def new_tally(process: Process) -> Tally:
    n_nodes, n_compartments = process.start.shape
    return Tally(
        changes=private_zeros((len(process.ts), n_nodes, n_compartments), np.int32),
        sums=private_zeros((3, len(process.ts)), np.int64),
        events=private_zeros(1, np.int64),
        progress=private_zeros(1, float),
        population=private_zeros(n_compartments, np.int64),
        moved=private_zeros(n_nodes + 1, np.uint32),
    )


@kernel
def add_runs(
    tables: Tables, plan: Plan, state: State, tally: Tally, first: int, end: int, stop: Int[np.ndarray, " 1"]
) -> None:
    """Add the runs numbered from `first` up to `end`. Another thread can abandon them by setting `stop`."""
    run, weight = first, np.int64(1)
    while run < end and not stop[0]:
        done = tally.progress[0]
        open_stream(state.stream, plan.key, run)
        _start(tables, plan, state, tally, weight)
        n_events = _advance(tables, plan, state, tally, weight, stop)
        _clear(state, tally, n_events)
        if plan.survivors and weight > 0 and _count(tally, plan.carrying) == 0:
            # Replaying a run that died, to subtract it, saves keeping a record of every run.
            weight, tally.progress[0] = -1, done
        else:
            run, weight, tally.progress[0] = run + 1, 1, done + 1
            tally.events[0] += n_events


@inlined
def _start(tables: Tables, plan: Plan, state: State, tally: Tally, weight: int) -> None:
    empty_groups(state)
    for compartment in range(len(tally.population)):
        tally.population[compartment] = 0 if compartment else len(state.compartment)
    for position in range(len(plan.starters)):
        node, point, drawn = plan.starters[position], uniform(state.stream), 0
        for compartment in range(len(tally.population) - 1):
            drawn += point >= plan.start_sums[position, compartment]
        _note(tally, np.uint64(0), node, np.uint16(0), np.uint16(drawn), weight)
        place(tables, state, np.uint64(PUSH), node, np.uint16(drawn))


@inlined
def _advance(
    tables: Tables, plan: Plan, state: State, tally: Tally, weight: int, stop: Int[np.ndarray, " 1"]
) -> int:
    """Take a run to the last time, and return its number of real events."""
    n_nodes, n_times = len(state.compartment), len(plan.ts)
    # Each remedy for phantom events waits until they have cost more than it does.
    review_after, survey_after = 4 * n_nodes + 64, 8 * n_nodes + tables.neighbour.shape[1] + 256
    side, now, look, done = np.uint64(PUSH), 0.0, 0, tally.progress[0]
    n_events, phantoms, phantoms_in_a_row = 0, 0, 0
    for index in range(len(plan.ends)):
        period, end = np.uint64(index), plan.ends[index]
        total, pause = sum_rates(tables, state, period, side), now
        while not stop[0]:
            if phantoms_in_a_row < survey_after:
                rate = total
                node, target = (
                    propose(tables, state, period, side, total) if total else (np.uint32(0), PHANTOM)
                )
            else:
                rate, node, target = survey(tables, state, period)
            now -= math.log(uniform(state.stream)) / rate
            if now >= pause:
                while look < n_times and plan.ts[look] <= min(now, end):
                    _look(plan, tally, look, weight)
                    look += 1
                    tally.progress[0] = done + look / n_times
                if now >= end:
                    now = end
                    break
                pause = min(end, plan.ts[look])
            if target == PHANTOM:
                phantoms, phantoms_in_a_row = phantoms + 1, phantoms_in_a_row + 1
                if phantoms < review_after:
                    continue
                phantoms, side = 0, cheaper_side(tables, state, period, side, total)
            else:
                _note(tally, np.uint64(look), node, state.compartment[node], np.uint16(target), weight)
                lift(tables, state, side, node)
                place(tables, state, side, node, np.uint16(target))
                tally.moved[np.uint64(min(n_events, n_nodes))] = node
                n_events, phantoms_in_a_row = n_events + 1, 0
            total = sum_rates(tables, state, period, side)
    return n_events


@inlined
def _note(tally: Tally, look: int, node: int, source: int, target: int, weight: int) -> None:
    tally.changes[look, node, source] -= weight
    tally.changes[look, node, target] += weight
    tally.population[source] -= 1
    tally.population[target] += 1


@inlined
def _look(plan: Plan, tally: Tally, look: int, weight: int) -> None:
    square = _count(tally, plan.infectious) ** 2
    tally.sums[SQUARES_HIGH, look] += weight * (square >> LOW_BITS)
    tally.sums[SQUARES_LOW, look] += weight * (square & (2**LOW_BITS - 1))
    tally.sums[ALIVE, look] += weight > 0 and _count(tally, plan.carrying) > 0


@inlined
def _count(tally: Tally, chosen: Bool[np.ndarray, " compartments"]) -> int:
    count = 0
    for compartment in range(len(chosen)):
        count += chosen[compartment] * tally.population[compartment]
    return count


@inlined
def _clear(state: State, tally: Tally, n_events: int) -> None:
    """Return to the first compartment the nodes that a run moved. The next run sets the starters."""
    n_nodes = len(state.compartment)
    for position in range(min(n_events, n_nodes)):
        state.compartment[tally.moved[position] if n_events < n_nodes else position] = 0
