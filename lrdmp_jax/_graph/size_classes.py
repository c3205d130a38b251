"""Pad graphs to a few standard sizes, so that networks of about one size share a compiled program.

JAX compiles again for every new shape, which takes far longer than solving a small network. A *size class*
is a standard number of nodes, edges, triangles and 4-cliques. The rows that fill a graph up to its class
come after the true ones, and refer only to each other. `beta` is 0 on them, so they change no result.
"""

import itertools
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jraph
import numpy as np
from jaxtyping import Array, Float

from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.integrity import COUNTED_TABLES, is_in_size_class
from lrdmp_jax._models import Feedback, Model, Schedule, TimeFunction
from lrdmp_jax._models.model import with_rates
from lrdmp_jax._models.rates import Rate, check_shape
from lrdmp_jax._tracing.arrays import array_module, is_traced

# The work that a row of each table adds to a solve, where a node adds 1.
_WORK = {"edge_arcs": 2, "triangles": 3, "cliques": 1}
# A larger graph takes longer to solve than to compile, and a padded copy would only cost memory.
_MOST_WORK = 2**21
_LEAST_NODES, _LEAST_ROWS = 96, 192
# Toy graphs have a class of their own, since they are often solved many times over and very accurately.
_TOY_NODES, _TOY_ROWS = 12, {"edge_arcs": 24, "triangles": 12, "cliques": 6}


class Padding(NamedTuple):
    """A graph in its size class, and the ways to take values there and back.

    True nodes and arcs keep their numbers. The methods accept traced values, and compile nothing for others.

    Attributes:
        graph: The padded graph. `graph.nodes["real"]` and `graph.edges["real"]` are False on the padding.
        n_nodes: The number of nodes before padding.
        n_arcs: The number of arcs before padding.
    """

    graph: jraph.GraphsTuple
    n_nodes: int
    n_arcs: int

    def nodes(self, values: Any, axis: int = -1, fill: Any = 0) -> Any:
        """Extend an axis that runs over the nodes with `fill`, or with its last value if that is None."""
        return extended(values, graph_size(self.graph)[0], axis, fill)

    def arcs(self, values: Any, axis: int = -1, fill: Any = 0) -> Any:
        """Likewise for an axis that runs over the arcs."""
        return extended(values, graph_size(self.graph)[1], axis, fill)

    def true_nodes(self, values: Any, axis: int = -1) -> Any:
        """Cut an axis that runs over the nodes back to its true length."""
        return cut(values, {axis: self.n_nodes})

    def true_arcs(self, values: Any, axis: int = -1) -> Any:
        """Likewise for an axis that runs over the arcs."""
        return cut(values, {axis: self.n_arcs})

    def model(self, model: Model) -> Model:
        """A checked model for the padded graph. Its rate functions still see and return true sizes."""
        if graph_size(self.graph)[0] == self.n_nodes:
            return model
        rates = {name: self._any_rate(model, name, rate) for name, rate in model.rates.items()}
        changed = {name: rate for name, rate in rates.items() if rate is not model.rates[name]}
        return with_rates(model, changed) if changed else model

    def rate(self, model: Model, name: str, values: Any, axis: int = -1) -> Any:
        """Extend values of a model's rate along an axis. Length 1 there means one value for all."""
        is_padded = graph_size(self.graph)[0] > self.n_nodes
        return self._filler(model, name)(values, axis) if is_padded else values

    def _filler(self, model: Model, name: str) -> "_Filler":
        leaves_health = any(move.name == name and move.source == 0 for move in model.spontaneous)
        on_arcs = name == "beta"
        true_size = self.n_arcs if on_arcs else self.n_nodes
        return _Filler(true_size, graph_size(self.graph)[on_arcs], leaves_health)

    def _any_rate(self, model: Model, name: str, rate: Rate) -> Rate:
        filler = self._filler(model, name)
        if isinstance(rate, Feedback | TimeFunction):
            now = jax.ShapeDtypeStruct((), jax.dtypes.canonicalize_dtype(float))
            infected = [jax.ShapeDtypeStruct((self.n_nodes,), now.dtype)] * isinstance(rate, Feedback)
            shape = jax.eval_shape(lambda *arguments: rate(*arguments), now, *infected).shape
            check_shape(name, shape, self.n_nodes, self.n_arcs)
            if not (shape or infected or filler.leaves_health):
                return rate
            return type(rate)(_AtTrueSize(rate, filler, self.n_nodes))
        values = rate.values if isinstance(rate, Schedule) else rate
        is_scalar = np.ndim(values) == isinstance(rate, Schedule)
        if is_scalar and not filler.leaves_health:
            return rate
        values = filler(array_module(values).asarray(values)[..., None] if is_scalar else values, -1)
        return eqx.tree_at(lambda s: s.values, rate, values) if isinstance(rate, Schedule) else values


class _Filler(NamedTuple):
    """Extends one rate over the padding.

    Padding must stay healthy, or its errors would steer the step sizes, so a move out of the first
    compartment gets rate 0 there. Other rates repeat a true value, since 0 would mean that nobody recovers.
    """

    true_size: int
    size: int
    leaves_health: bool

    def __call__(self, values: Any, axis: int) -> Any:
        if self.leaves_health:
            return extended(extended(values, self.true_size, axis, None), self.size, axis, 0)
        is_shared = np.shape(values)[axis] == 1
        if is_shared and self.true_size != 1:
            return values
        return extended(values, self.size, axis, None if self.true_size else 0)


class _AtTrueSize(eqx.Module):
    """A rate function that is called on a padded graph, and never notices."""

    function: Callable[..., Array]
    filler: _Filler = eqx.field(static=True)
    n_nodes: int = eqx.field(static=True)

    def __call__(self, t: Float[Array, ""], *infected: Float[Array, " nodes"]) -> Float[Array, "..."]:
        value = self.function(t, *(values[: self.n_nodes] for values in infected))
        return self.filler(value.reshape(-1), 0) if value.ndim or self.filler.leaves_health else value


def to_size_class(graph: jraph.GraphsTuple) -> Padding:
    """Pad a compiled graph. One that is padded already, a batch, very large or traced is left as it is."""
    n_nodes, n_arcs = graph_size(graph)
    rows = {name: len(table) for name, table in graph.globals.items() if name in _WORK}
    has_other_tables = graph.globals.keys() - {*rows, "in_core", "rows", "checksums", "real"}
    if is_in_size_class(graph) or len(graph.n_node) > 1 or has_other_tables or is_traced(graph):
        return Padding(graph, n_nodes, n_arcs)
    if (sizes := size_class(n_nodes, rows)) is None:
        return Padding(graph, n_nodes, n_arcs)
    return Padding(_padded(jax.tree.map(np.asarray, graph), *sizes), n_nodes, n_arcs)


def size_class(n_nodes: int, rows: dict[str, int]) -> tuple[int, dict[str, int]] | None:
    """The nodes and the rows of each table after padding, or None for a graph too large to pad.

    All tables are rounded to one grain, which follows the whole graph's work. So a table that is small, and
    varies much between random networks, has room to spare. Each gets at least one row of padding.
    """
    work = n_nodes + sum(_WORK[name] * count for name, count in rows.items())
    if work > _MOST_WORK:
        return None
    if n_nodes < _TOY_NODES and all(count < _TOY_ROWS[name] for name, count in rows.items()):
        return _TOY_NODES, {name: _TOY_ROWS[name] for name in rows}
    node_grain = max(_grain(min(work, 4 * n_nodes)), _LEAST_NODES)
    grains = {name: max(_grain(work) // (1 if name == "cliques" else 2), _LEAST_ROWS) for name in rows}
    return _next_multiple(n_nodes, node_grain), {
        name: _next_multiple(rows[name], grains[name]) for name in rows
    }


def pad_times(ts: Float[Array, " times"], n_saved: int) -> Float[Array, " more_times"]:
    """Repeat the last output time up to a standard count. `n_saved` values are saved at each time."""
    grain = _power_of_two(max(min(2**16 / n_saved, 128), len(ts) / 8))
    return ts if len(ts) * n_saved > _MOST_WORK else extended(ts, _next_multiple(len(ts) - 1, grain), 0, None)


def extended(values: Any, length: int, axis: int, fill: Any) -> Any:
    """Lengthen one axis with `fill`, or with its last value if that is None."""
    shape = list(np.shape(values))
    shape[axis] = length - shape[axis]
    if shape[axis] == 0:
        return values
    xp = array_module(values)
    values = xp.asarray(values)
    more = xp.take(values, np.array([-1]), axis) if fill is None else np.asarray(fill, values.dtype)
    return xp.concatenate([values, xp.broadcast_to(more, shape)], axis)


def cut(values: Any, lengths: dict[int, int]) -> Any:
    """Shorten axes to these lengths. A JAX array is cut on the host, since JAX would compile each cut."""
    if all(values.shape[axis] == length for axis, length in lengths.items()):
        return values
    index = [slice(None)] * values.ndim
    for axis, length in lengths.items():
        index[axis] = slice(length)
    if is_traced(values) or not isinstance(values, jax.Array):
        return values[tuple(index)]
    return jax.device_put(np.asarray(values)[tuple(index)], values.sharding if values.committed else None)


def _padded(graph: jraph.GraphsTuple, n_nodes: int, rows: dict[str, int]) -> jraph.GraphsTuple:
    """The extra edges are loops on the last node, and each extra clique is made of the last smaller one."""
    n_arcs = 2 * rows["edge_arcs"]
    new_edges = np.arange(len(graph.senders), n_arcs, dtype=np.int32).reshape(-1, 2)
    tables = dict(graph.globals)
    tables["edge_arcs"] = np.concatenate([tables["edge_arcs"], new_edges])
    tables["in_core"] = extended(tables["in_core"], rows["edge_arcs"], 0, False)
    for parts, name in itertools.pairwise(COUNTED_TABLES):
        if name in rows:
            tables[name] = extended(tables[name], rows[name], 0, rows[parts] - 1)
    return jraph.GraphsTuple(
        nodes={"real": extended(graph.nodes["real"], n_nodes, 0, False)},
        edges={
            "reverse": np.concatenate([graph.edges["reverse"], new_edges[:, ::-1].ravel()]),
            "real": np.arange(n_arcs) < len(graph.senders),
        },
        senders=extended(graph.senders, n_arcs, 0, n_nodes - 1),
        receivers=extended(graph.receivers, n_arcs, 0, n_nodes - 1),
        globals=tables,
        n_node=np.array([n_nodes], np.int32),
        n_edge=np.array([n_arcs], np.int32),
    )


def _grain(work: int) -> int:
    """A third of a small graph's work, and a few percent of a large one's.

    Grains are three times a power of two, so that classes seldom end at the round sizes that people choose.
    """
    return 3 * _power_of_two(min(work / 3, 6144 + work / 100) / 3)


def _power_of_two(bound: float) -> int:
    """The largest one within the bound, and at least 1."""
    return 1 << max(int(bound), 1).bit_length() - 1


def _next_multiple(count: int, grain: int) -> int:
    return (count // grain + 1) * grain
