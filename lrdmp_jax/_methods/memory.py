"""Memory as a change of model: the first compartment becomes a chain of stages that all catch alike.

The last stage keeps position 0, where nodes start. The earlier stages follow the model's own compartments.
"""

import itertools
import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp

from lrdmp_jax._graph.layout import Layout
from lrdmp_jax._methods.scheme import Lanes, Rates, Scheme, Step
from lrdmp_jax._tracing.arrays import ratio


def staged_scheme(scheme: Scheme, memory: int) -> Scheme:
    """The moves of the model with stages."""
    stages = [*range(scheme.n_compartments, scheme.n_compartments + memory - 1), 0]

    def staged(steps: Sequence[Step]) -> tuple[Step, ...]:
        return tuple(
            (s, target or stages[0]) for source, target in steps for s in ([source] if source else stages)
        )

    spontaneous = staged(scheme.spontaneous) + tuple(itertools.pairwise(stages))
    return Scheme(scheme.n_compartments + memory - 1, staged(scheme.induced), spontaneous, scheme.infectious)


def staged_rates(scheme: Scheme, layout: Layout, rates: Rates, beta: Lanes, memory: int) -> Rates:
    """The rates of `staged_scheme`'s moves."""
    if memory == 1:
        return rates

    def repeated(steps: Sequence[Step], values: Sequence[Lanes]) -> tuple[Lanes, ...]:
        pairs = zip(steps, values, strict=True)
        return tuple(value for (source, _), value in pairs for _ in range(1 if source else memory))

    ageing = _typical_force(layout, beta) * math.sqrt(memory - 1)
    return rates._replace(
        spontaneous=repeated(scheme.spontaneous, rates.spontaneous) + (ageing,) * (memory - 1),
        susceptibility=repeated(scheme.induced, rates.susceptibility),
    )


def _typical_force(layout: Layout, beta: Lanes) -> Lanes:
    """mean β · max(mean degree − 1, 1), within each graph of a batch."""
    sizes, dtype = layout.graph_sizes, beta.dtype
    graph_of_node = jnp.repeat(jnp.arange(len(sizes)), sizes, total_repeat_length=layout.n_nodes)
    real = jnp.ones(layout.n_arcs, bool) if layout.real_arcs is None else layout.real_arcs
    each_arc = real.astype(dtype)[:, None]

    def by_graph(by_arc: Lanes) -> Lanes:
        if layout.real_arcs is None:
            return by_arc.sum(0, keepdims=True)
        return jax.ops.segment_sum(by_arc, graph_of_node[layout.senders], len(sizes))

    n_arcs = by_graph(each_arc)
    mean_degree = ratio(n_arcs, sizes.astype(dtype)[:, None])
    force = ratio(by_graph(each_arc * beta), n_arcs) * jnp.maximum(mean_degree - 1, 1)
    return force if layout.real_arcs is None else force[graph_of_node]
