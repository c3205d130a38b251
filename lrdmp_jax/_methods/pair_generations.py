"""The `pair` equations near the healthy state, with the states of each edge solved for.

Near that state an edge is rarely disturbed from outside, so each disturbance runs its course alone: a small
Markov chain on the states of the edge's two ends. What the chain sends on is all that a threshold needs.
"""

import itertools
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._graph.layout import Layout, take
from lrdmp_jax._methods.forces import Weights, mean_field_force
from lrdmp_jax._methods.generations import AbstractGeneration, Operator, Scalar, Vector
from lrdmp_jax._methods.scheme import LEAK, SIS_SCHEME, Lanes, Rates, Scheme, arc_rates, spread

# With unequal rates each arc has its own chain. They are solved in batches of about this many numbers.
_BATCH_ENTRIES = 2**22


def pair_generation(layout: Layout, scheme: Scheme, rates: Rates) -> AbstractGeneration:
    if scheme != SIS_SCHEME:
        return Transmissions(layout, rates, scheme)
    gamma = rates.spontaneous[0]
    beta = rates.beta * rates.susceptibility[0] * rates.infectivity[0]
    return PairSIS(layout, beta, jnp.where(gamma > 0, gamma, 1))


class Transmissions(AbstractGeneration):
    """For any model. Each entry is the force that an arc carries, j → i, and the next generation is

        passed · (the force on j, less i's part) + echoed · (the force on i, less j's part)

    In SIR, `passed` is the chance β/(β + γ) that the arc transmits, and nothing is `echoed`. Where immunity
    wanes, i can infect j, recover, and be infected by j in turn.
    """

    layout: Layout
    rates: Rates
    scheme: Scheme = eqx.field(static=True)

    @property
    def linear(self) -> bool:
        return True

    def at(self, factor: Scalar | float) -> Operator:
        return self._operator(*self._passed_and_echoed(factor))

    def start(self) -> Vector:
        real, dtype = self.layout.real_arcs, self.rates.beta.dtype
        return jnp.ones(self.layout.n_arcs, dtype) if real is None else real.astype(dtype)

    def force_on_nodes(self, vector: Vector) -> Float[Array, " nodes"]:
        return self.layout.sum_received(vector[:, None])[:, 0]

    def pattern(self) -> Operator:
        return self._operator(*((part > 0).astype(part.dtype) for part in self._passed_and_echoed(1.0)))

    def candidates(self) -> Vector:
        return self.start() if _chain(self.scheme).echoes else jnp.where(self.layout.in_core, self.start(), 0)

    def passing_growth(self, factor: Scalar) -> Scalar | None:
        if any(len(rate) != 1 for rate in (self.rates.beta, *self.rates.spontaneous)):
            return None
        passed, echoed = self._passed_and_echoed(factor)
        return (passed + echoed)[0, 0]

    def _operator(self, passed: Lanes, echoed: Lanes) -> Operator:
        layout, real, echoes = self.layout, self.start()[:, None], _chain(self.scheme).echoes

        def apply(x: Vector) -> Vector:
            sent = x[:, None]
            outside = take(layout.sum_received(sent), layout.senders) - take(sent, layout.opposite)
            image = passed * outside + echoed * take(outside, layout.opposite) if echoes else passed * outside
            return (real * image)[:, 0]

        return apply

    def _passed_and_echoed(self, factor: Scalar | float) -> tuple[Lanes, Lanes]:
        layout, rates, chain = self.layout, self.rates, _chain(self.scheme)
        along = factor * spread(rates.beta, layout.public_arcs)
        # These follow the order of the moves in `_chain`.
        values = [f[None, None] for f in rates.susceptibility] + [f * along for f in rates.infectivity]
        for ends, beta in (layout.senders, spread(along, layout.opposite)), (layout.receivers, along):
            values += [spread(rate, ends) for rate in rates.spontaneous]
            values += [s * f * beta for s in rates.susceptibility for f in rates.infectivity]
        by_arc = jnp.concatenate(jnp.broadcast_arrays(*values), axis=1)

        def solve(rates_of_arc: Float[Array, " moves"]) -> Float[Array, " 2"]:
            table = jnp.tensordot(rates_of_arc, chain.moves.astype(along.dtype), 1, precision="highest")
            return _expected_force(table)

        batch = max(_BATCH_ENTRIES // chain.moves.shape[1] ** 3, 1)
        if len(by_arc) <= batch:
            both = jax.vmap(solve)(by_arc)
        else:
            both = jax.lax.map(jax.checkpoint(solve), by_arc, batch_size=batch)
        return both[:, :1], both[:, 1:]


class _Chain(NamedTuple):
    """For each rate, a table with a 1 wherever that rate leads from one state of an edge to another.

    Only the states from which the sender may yet exert force on a susceptible receiver are listed. Two more
    rows hold the starts: the sender, or the receiver, is infected from outside. Two more columns hold the
    moves to all other states, and the force exerted.
    """

    moves: Float[np.ndarray, "moves states+2 states+2"]
    echoes: bool


def _chain(scheme: Scheme) -> _Chain:
    compartments, healthy = range(scheme.n_compartments), (0, 0)
    moves: list[list[tuple]] = [
        [("sender", (target, 0)), ("receiver", (0, target))] if source == 0 else []
        for source, target in scheme.induced
    ]
    moves += [[((ill, 0), "force")] for ill in scheme.infectious]
    for way in (1, -1):
        for source, target in scheme.spontaneous:
            moves.append([((source, other)[::way], (target, other)[::way]) for other in compartments])
        for (source, target), ill in itertools.product(scheme.induced, scheme.infectious):
            moves.append([((source, ill)[::way], (target, ill)[::way])])

    steps = [step for step in itertools.chain(*moves) if step[0] != healthy]
    reached, useful = {"sender", "receiver"}, {"force"}
    for _ in range(scheme.n_compartments**2):
        reached |= {after for before, after in steps if before in reached}
        useful |= {before for before, after in steps if after in useful}
    states = sorted(state for state in reached & useful if isinstance(state, tuple))
    rows = {state: at for at, state in enumerate([*states, "sender", "receiver"])}
    columns = {state: at for at, state in enumerate([*states, "other", "force"])}
    tables = np.zeros((len(moves), len(rows), len(columns)))
    for table, move in zip(tables, moves, strict=True):
        for before, after in move:
            if before in rows:
                table[rows[before], columns.get(after, columns["other"])] += 1
    return _Chain(tables, "receiver" in useful)


def _expected_force(table: Float[Array, "states+2 states+2"]) -> Float[Array, " 2"]:
    """The force that follows each start, summed over time.

    The states are bypassed one by one: what led to a state leads on to wherever that state led. Nothing is
    subtracted (Grassmann, Taksar and Heyman), so rates of very different sizes lose no digits.
    """
    places = jnp.arange(len(table), dtype=jnp.int32)

    def bypass(table: Array, state: Array) -> tuple[Array, None]:
        exits = jnp.where(places == state, 0, table[state])
        onward = exits / (exits[:-1].sum() + LEAK)
        return jnp.where((places == state)[None], 0, table + table[:, state, None] * onward[None]), None

    return jax.lax.scan(bypass, table, places[:-2])[0][-2:, -1]


class PairSIS(AbstractGeneration):
    """For SIS, where the arcs too can be solved for. Each entry is a node's chance of being infectious.

    With equal rates, this is the matrix of Mata and Ferreira (2013).
    """

    layout: Layout
    beta: Lanes
    gamma: Lanes

    @property
    def linear(self) -> bool:
        return True

    def at(self, factor: Scalar | float) -> Operator:
        layout, beta = self.layout, factor * self._by_arc()
        back = take(beta, layout.opposite)
        recovery = spread(self.gamma, layout.senders) + spread(self.gamma, layout.receivers)
        passed = beta / (recovery + beta + back)
        weights = Weights.of(layout, passed * (recovery + back))
        loss = self.gamma + layout.sum_received(passed * back)
        return lambda x: (mean_field_force(layout, weights, x[:, None]) / loss)[:, 0]

    def start(self) -> Vector:
        return self.layout.real_nodes.astype(self.beta.dtype)

    def force_on_nodes(self, vector: Vector) -> Float[Array, " nodes"]:
        return self.gamma[:, 0] * vector

    def pattern(self) -> Operator:
        weights = Weights.of(self.layout, (self._by_arc() > 0).astype(self.beta.dtype))
        return lambda x: mean_field_force(self.layout, weights, x[:, None])[:, 0]

    def passing_growth(self, factor: Scalar) -> Scalar | None:
        # With one `beta` for all arcs, every edge is a cycle of two steps.
        return 0 * factor if len(self.beta) == 1 else None

    def _by_arc(self) -> Lanes:
        """`beta`, but 0 between two nodes alone. They come ever closer to an epidemic and never reach one."""
        layout = self.layout
        beta = jnp.broadcast_to(arc_rates(layout, self.beta), (layout.n_arcs, 1))
        both_ways = (beta > 0) & (take(beta, layout.opposite) > 0)
        degree = layout.sum_received((beta > 0).astype(beta.dtype))
        alone = both_ways & (take(degree, layout.senders) == 1) & (take(degree, layout.receivers) == 1)
        return jnp.where(alone, 0, beta)
