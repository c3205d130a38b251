"""The kernel that simulates runs and adds them to a tally."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, UInt

from lrdmp_jax._simulation.blind import Channels, build_channels, fire_blindly
from lrdmp_jax._simulation.compiled import Index, kernel, open_stream, spliced, uniform
from lrdmp_jax._simulation.events import (
    PHANTOM,
    State,
    empty_groups,
    lift,
    place,
    propose,
    sum_rates,
    update_fast_arcs,
)
from lrdmp_jax._simulation.methods import BLIND, INERTIA, LONGEST_BURST, break_even, review
from lrdmp_jax._simulation.process import Process
from lrdmp_jax._simulation.starts import Starts, clear, draw_start, list_starts
from lrdmp_jax._simulation.tables import PUSH, Tables
from lrdmp_jax._simulation.tallies import Tally, count, note_differences, note_look, note_move
from lrdmp_jax._simulation.threads import Stop


class Plan(NamedTuple):
    """How every run starts, and the legs that it covers."""

    starts: Starts
    period: UInt[np.ndarray, " legs"]
    duration: Float[np.ndarray, " legs"]
    look: UInt[np.ndarray, " legs"]
    arrives: Bool[np.ndarray, " legs"]
    infectious: Bool[np.ndarray, " compartments"]
    carrying: Bool[np.ndarray, " compartments"]
    channels: Channels
    key: UInt[np.ndarray, " 3"]
    survivors: bool


def make_plan(process: Process, tables: Tables, key: UInt[np.ndarray, " 3"], survivors: bool) -> Plan:
    period, duration, look, arrives = zip(*process.legs(), strict=True)
    return Plan(
        starts=list_starts(process, tables),
        period=np.array(period, np.uint64),
        duration=np.array(duration),
        look=np.array(look, np.uint64),
        arrives=np.array(arrives),
        infectious=np.isin(np.arange(len(process.carrying)), process.model.infectious),
        carrying=process.carrying,
        channels=build_channels(process),
        key=key,
        survivors=bool(survivors),
    )


@kernel
def add_runs(
    tables: Tables, plan: Plan, state: State, tally: Tally, first: int, end: int, stop: Stop
) -> None:
    """Add the runs numbered from `first` up to `end`. Another thread can abandon them by setting `stop`."""
    run, weight = first, np.int64(1)
    while run < end and not stop[0]:
        done = tally.progress[0]
        open_stream(state.stream, plan.key, run)
        _start(tables, plan, state, tally, weight)
        n_events = _advance(tables, plan, state, tally, weight, stop)
        clear(tables, state, tally.moved, tally.n_moved[0])
        tally.n_moved[0] = 0
        if plan.survivors and weight > 0 and count(tally, plan.carrying) == 0:
            # Only now is it known that this run must not count. It is played again with a weight of −1,
            # which takes it out of the tally. Otherwise every run's moves would have to be kept.
            weight, tally.progress[0] = -weight, done
        else:
            run, weight, tally.progress[0] = run + 1, abs(weight), done + 1
            tally.events[0] += n_events


@spliced
def _start(tables: Tables, plan: Plan, state: State, tally: Tally, weight: Index) -> None:
    empty_groups(state)
    for compartment in range(len(tally.population)):
        tally.population[compartment] = 0 if compartment else len(tally.earlier)
    for position in range(len(plan.starts.nodes)):
        node, drawn = plan.starts.nodes[position], draw_start(plan.starts, state, position)
        note_move(tally, np.uint64(0), node, np.uint16(0), np.uint16(drawn), weight)
        place(tables, state, np.uint64(PUSH), node, np.uint16(drawn))
        update_fast_arcs(tables, state, np.uint64(PUSH), node)


@spliced
def _advance(tables: Tables, plan: Plan, state: State, tally: Tally, weight: Index, stop: Stop) -> int:
    """Take a run to the last time, and return its number of real events."""
    # A review chooses the cheapest way to go on, and visits every node to do so. It is therefore put off
    # until phantom events, or blind firings, have cost much more than that.
    most_phantoms, most_firings = len(state.compartment) + 64, 32 * len(state.compartment) + 1024
    method, n_events, phantoms, done = np.uint64(PUSH), 0, 0, tally.progress[0]
    for leg in range(len(plan.duration)):
        period, left, look = plan.period[leg], plan.duration[leg], plan.look[leg]
        blind_rate = plan.channels.rate[period]
        ceiling, due = break_even(state, blind_rate, left), method == BLIND
        while left > 0 and not stop[0]:
            tally.progress[0] = done + (leg + 1 - left / plan.duration[leg]) / len(plan.duration)
            if due:
                method, phantoms = review(tables, state, period, method, ceiling), 0
            due = True
            if method == BLIND:
                duration = min(left, most_firings / blind_rate)
                for node in range(len(tally.earlier)):
                    tally.earlier[node] = state.compartment[node]
                n_events += fire_blindly(plan.channels, state, period, duration, tally, look, weight)
                note_differences(tally, look, state.compartment, weight)
                left -= duration
                continue

            total, burst = sum_rates(tables, state, period, method), 0
            while phantoms < most_phantoms and burst < LONGEST_BURST and not stop[0]:
                burst = (burst + 1) * (total > INERTIA * ceiling)
                left += math.log(uniform(state.stream)) / total
                if left <= 0:
                    break
                node, target, _ = propose(tables, state, period, method, total)
                if target == PHANTOM:
                    phantoms += 1
                    continue
                source = state.compartment[node]
                if len(tally.infections):
                    tally.infections[look, node] += weight * plan.channels.infects[source, np.uint16(target)]
                note_move(tally, look, node, source, np.uint16(target), weight)
                lift(tables, state, method, node)
                place(tables, state, method, node, np.uint16(target))
                update_fast_arcs(tables, state, method, node)
                n_events, total = n_events + 1, sum_rates(tables, state, period, method)
        if plan.arrives[leg]:
            note_look(tally, look, plan.infectious, plan.carrying, weight)
    return n_events
