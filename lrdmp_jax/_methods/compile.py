"""Compile a network with the tables that a method reads."""

from typing import Any, NamedTuple

import jax
import jraph
import numpy as np

from lrdmp_jax._graph.compile import OWN_TABLE_MARK, check_compiled, compile_network, graph_size, with_tables
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._graph.size_classes import Padding, to_size_class
from lrdmp_jax._graph.tables import DEFAULT_MEMORY_LIMIT, TableLimitError
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import BUILT_IN, MethodLike, as_method, default_methods
from lrdmp_jax._methods.footprint import check_state_fits
from lrdmp_jax._models import Model
from lrdmp_jax._models.model import check_is_model
from lrdmp_jax._network import Network
from lrdmp_jax._readers import as_network
from lrdmp_jax._reporting.errors import MemoryLimitError
from lrdmp_jax._tracing.arrays import is_staged, is_traced


class Resolved(NamedTuple):
    """A method, a graph with just its tables, and the labelled network if that is what the user passed."""

    method: AbstractMethod
    graph: jraph.GraphsTuple
    network: Network | None


def compile_graph(
    source: Any, *, method: MethodLike = "lrdmp2", memory_limit: float = DEFAULT_MEMORY_LIMIT
) -> jraph.GraphsTuple:
    """Compile a network to arrays, once, for use under `jit`, `vmap` and `grad`.

    The result holds no labels: nodes are numbered in the network's order, and arc `a` runs from
    `senders[a]` to `receivers[a]`. Its int32 tables are `edges["reverse"]` (each arc's opposite) and, in
    `globals`, `"edge_arcs"` (each edge's two arcs), `"triangles"` (each triangle's three edges) and
    `"cliques"` (each 4-clique's four triangles). They count from the start of their own graph, so
    `jraph.batch` and `jraph.pad_with_graphs` keep them valid.

    Args:
        source: A `Network`, or anything that `read_network` takes.
        method: Build only the tables that this method needs. Those of `"lrdmp2"` serve every model's
            default, and every method that has no tables of its own.
        memory_limit: The most bytes for the tables: 12 for each triangle and 16 for each 4-clique.

    Returns:
        A `jraph.GraphsTuple`.

    Raises:
        MemoryLimitError: If the tables would pass the limit.

    Examples:
        >>> graph = lr.compile_graph("karate")
        >>> len(graph.senders), len(graph.globals["triangles"])
        (156, 45)
    """
    chosen = as_method(method)
    if isinstance(source, jraph.GraphsTuple):
        check_compiled(source)
        if any(name not in source.globals for name in chosen.tables):
            raise ValueError(_lacks_tables(chosen))
        graph = source
    else:
        graph = _compiled(as_network(source), chosen, memory_limit)
    return with_tables(_with_own_tables(graph, chosen, memory_limit), chosen.tables, chosen.name)


def resolve_graph(source: Any, method: MethodLike) -> tuple[jraph.GraphsTuple, Network | None]:
    """The compiled graph for a method, and the labelled network if that is what the user passed."""
    chosen = as_method(method)
    network = None if isinstance(source, jraph.GraphsTuple) else as_network(source)
    return compile_graph(source if network is None else network, method=chosen), network


def resolve_method(
    source: Any,
    model: Model,
    method: MethodLike | None,
    closure: str | None = None,
    memory: int = 1,
    *,
    smooth: bool = False,
    memory_limit: float = DEFAULT_MEMORY_LIMIT,
) -> Resolved:
    """The method that was named, or else the best for this model that fits, with the graph compiled for it.

    `closure`, `memory` and `smooth` are those of `as_method`.
    """
    check_is_model(model)
    wanted = default_methods(model) if method is None else (method,)
    *preferred, last = (as_method(name, closure, memory, smooth=smooth) for name in wanted)
    network = None if isinstance(source, jraph.GraphsTuple) else as_network(source)

    def resolved(chosen: AbstractMethod) -> Resolved:
        graph = compile_graph(
            source if network is None else network, method=chosen, memory_limit=memory_limit
        )
        check_state_fits(graph, model, chosen)
        return Resolved(chosen, graph, network)

    for chosen in preferred:
        if network is not None or set(chosen.tables) <= set(source.globals or ()):
            try:
                return resolved(chosen)
            except MemoryLimitError:
                continue
    return resolved(last)


def padding_for(graph: jraph.GraphsTuple, method: AbstractMethod) -> Padding:
    """The graph in its size class, if the method allows that and there is a program to share.

    Inside the user's own `jit` there is none, and padding would only add work.
    """
    return (
        to_size_class(graph)
        if method.allows_padding and not is_staged()
        else Padding(graph, *graph_size(graph))
    )


def _compiled(network: Network, method: AbstractMethod, memory_limit: float) -> jraph.GraphsTuple:
    try:
        return compile_network(network, method.tables, memory_limit)
    except TableLimitError as error:
        fitting = ", ".join(
            name for name, kind in BUILT_IN.items() if error.table not in kind.tables and not _has_own(kind)
        )
        raise MemoryLimitError(
            f"{error} The methods that still fit are {fitting}: pass one as `method`, or raise "
            "`memory_limit` in compile_graph."
        ) from None


def _with_own_tables(graph: jraph.GraphsTuple, method: AbstractMethod, limit: float) -> jraph.GraphsTuple:
    if not _has_own(type(method)):
        return graph
    prefix = method.name + OWN_TABLE_MARK
    # jraph joins a batch's tables without shifting their indices, and only the method knows what its own
    # point at. So a batch, or a padded graph, gets new ones.
    is_single = graph.n_node.shape[0] == 1
    if is_single and any(name.startswith(prefix) for name in graph.globals):
        return graph
    if is_traced(graph):
        raise ValueError(
            _lacks_tables(method)
            if is_single
            else f"{method.name!r} builds its tables on the host, so a batched or padded graph cannot be an "
            "argument of jit or vmap: let the function close over the graph instead."
        )
    graph = with_tables(graph, method.tables, None)
    with jax.ensure_compile_time_eval():
        own = method.own_tables(jax.tree.map(np.asarray, jax.jit(lay_out)(graph)), limit)
        tables = {prefix + name: jax.device_put(table) for name, table in own.items()}
    return graph._replace(globals=graph.globals | tables)


def _has_own(kind: type[AbstractMethod]) -> bool:
    return any("own_tables" in vars(base) for base in kind.__mro__ if base is not AbstractMethod)


def _lacks_tables(method: AbstractMethod) -> str:
    named = repr(method.name) if method.name in BUILT_IN else f"{type(method).__name__}(...)"
    return (
        f"This graph was compiled without the tables that {method.name!r} needs: compile the network again "
        f"with compile_graph(network, method={named})."
    )
