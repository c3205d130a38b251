"""The fastest way to advance a widespread epidemic: fire channels without looking at the state.

A channel is one move of one node, caused by one neighbour in one compartment or by nobody. Each fires at a
constant rate, and does nothing unless its nodes are in the right compartments. Most firings are in vain, but
they need no waiting time, no lists and no branch, and so cost a small part of a proposal from the groups.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt

from lrdmp_jax._simulation.compiled import Index, called, inlined, kernel, uniform
from lrdmp_jax._simulation.events import State
from lrdmp_jax._simulation.process import Process
from lrdmp_jax._simulation.tallies import Tally

_MOST_CELLS = 2**22  # Over all periods, at 24 bytes each. Larger processes use the groups alone.
# A channel is one word: the node that moves, the node that causes it, and the three compartments involved.
_NODE_BITS, _COMPARTMENT_BITS = 23, 6
_SHIFTS = (0, _NODE_BITS, *(2 * _NODE_BITS + k * _COMPARTMENT_BITS for k in range(3)))
_NODE, _CAUSE, _NEEDS, _SOURCE, _TARGET = map(np.uint64, _SHIFTS)
_ONE_NODE, _ONE_COMPARTMENT = np.uint64(2**_NODE_BITS - 1), np.uint64(2**_COMPARTMENT_BITS - 1)


class Channels(NamedTuple):
    """Walker's alias table. A cell holds the bits of a cut-off point, and the channels below and above it."""

    rate: Float[np.ndarray, " periods"]
    cells: UInt[np.ndarray, "periods cells 3"]
    infects: Bool[np.ndarray, "compartments compartments"]


def build_channels(process: Process) -> Channels:
    """List the channels. Their total rate is infinite if there are too many to list."""
    (n_nodes, n_compartments), n_periods = process.start.shape, len(process.ends)
    nodes, arcs = np.arange(n_nodes), (process.receivers, process.senders)
    kinds: list[tuple[Any, ...]]  # The five fields of a channel, the rate, and a factor on it.
    kinds = [(nodes, nodes, m.source, m.source, m.target, rate, 1.0) for m, rate in process.spontaneous]
    factors = np.multiply.outer(process.infectivity, process.induced)
    kinds += [(*arcs, *kind, process.beta, factors[kind]) for kind in zip(*np.nonzero(factors), strict=True)]
    ends = np.cumsum([0, *(len(kind[0]) for kind in kinds)])
    n_cells = int(ends[-1])
    if not 0 < n_cells * n_periods <= _MOST_CELLS or n_nodes > _ONE_NODE or n_compartments > _ONE_COMPARTMENT:
        return Channels(np.full(n_periods, np.inf), np.zeros((0, 0, 3), np.uint64), process.infects)

    channels, rates = np.zeros(n_cells, np.uint64), np.zeros((n_periods, n_cells))
    for first, end, (*fields, levels, factor) in zip(ends, ends[1:], kinds, strict=False):
        rates[:, first:end] = factor * levels.values[levels.row]
        for field, shift in zip(fields, _SHIFTS, strict=True):
            channels[first:end] |= np.asarray(field, np.uint64) << np.uint64(shift)
    totals = rates.sum(axis=1)
    cells = np.zeros((n_periods, n_cells, 3), np.uint64)
    for period, total in enumerate(totals):
        kept, alias = rates[period] / (total or 1.0) * n_cells, np.arange(n_cells)
        _pair_up(kept, alias, np.argsort(kept >= 1, kind="stable"))
        cells[period, :, 0] = (np.arange(n_cells) + kept).view(np.uint64)
        cells[period, :, 1], cells[period, :, 2] = channels, channels[alias]
    return Channels(totals, cells, process.infects)


@kernel
def _pair_up(
    kept: Float[np.ndarray, " cells"], alias: Int[np.ndarray, " cells"], order: Int[np.ndarray, " cells"]
) -> None:
    """Fill each cell that is short of 1 from one that has more. `order` lists the short ones first."""
    short, giver = 0, len(order) - 1
    while short < giver:
        if kept[order[giver]] < 1:
            taker, giver = order[giver], giver - 1
        else:
            taker, short = order[short], short + 1
        alias[taker] = order[giver]
        kept[order[giver]] -= 1 - kept[taker]


@inlined
def fire_blindly(
    channels: Channels, state: State, period: Index, duration: float, tally: Tally, look: Index, weight: Index
) -> Index:
    """Let this much time pass, tally any wanted infections, and return the number of real events."""
    compartment, stream, batch = state.compartment, state.stream, state.batch
    n_events, n_cells = np.int64(0), channels.cells.shape[1]
    for left in range(_poisson(stream, channels.rate[period] * duration), 0, -len(batch)):
        # Drawing a batch before applying it lets the processor wait for many cells at once.
        size = min(left, len(batch))
        for position in range(size):
            point = np.float64(uniform(stream) * n_cells)
            cell = np.uint32(point)
            above = point.view(np.uint64) >= channels.cells[period, cell, 0]
            batch[position] = channels.cells[period, cell, np.uint64(1 + above)]
        if len(tally.infections):
            n_events += _fire_counting(
                compartment, batch[:size], channels.infects, tally.infections[look], weight
            )
            continue
        for position in range(size):
            n_events -= _fire(compartment, batch[position])
    return n_events


@called
def _fire_counting(
    compartment: UInt[np.ndarray, " proposers"],
    batch: UInt[np.ndarray, " firings"],
    infects: Bool[np.ndarray, "compartments compartments"],
    infections: Int[np.ndarray, " nodes"],
    weight: Index,
) -> Index:
    n_events = np.int64(0)
    for channel in batch:
        fires = _fire(compartment, channel)
        counted = infects[channel >> _SOURCE & _ONE_COMPARTMENT, channel >> _TARGET]
        infections[channel >> _NODE & _ONE_NODE] += fires & (weight * counted)
        n_events -= fires
    return n_events


@inlined
def _fire(compartment: UInt[np.ndarray, " proposers"], channel: Index) -> Index:
    """Make a channel's move if its nodes allow it. Return −1, which has every bit set, if so, and else 0."""
    node, source = channel >> _NODE & _ONE_NODE, channel >> _SOURCE & _ONE_COMPARTMENT
    cause, needs = channel >> _CAUSE & _ONE_NODE, channel >> _NEEDS & _ONE_COMPARTMENT
    mismatch = (compartment[cause] ^ needs) | (compartment[node] ^ source)
    fires = (np.int64(mismatch) - 1) >> 63
    compartment[node] ^= np.uint64(fires) & (source ^ (channel >> _TARGET))
    return fires


@inlined
def _poisson(stream: UInt[np.ndarray, " 4"], mean: float) -> int:
    """Draw by inversion, searching outwards from the mode."""
    if mean == 0:
        return 0
    low = high = int(mean)
    below = above = math.exp(high * math.log(mean) - mean - math.lgamma(high + 1.0))
    point = uniform(stream) - above
    while point > 0:
        if above < 1e-30:  # Rounding has left the point beyond the sum of all the probabilities.
            return int(mean)
        below, low = below * (low / mean), low - 1
        point -= below
        if point <= 0:
            return low
        high += 1
        above *= mean / high
        point -= above
    return high
