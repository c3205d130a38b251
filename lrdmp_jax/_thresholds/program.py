"""The compiled program that finds where a method's equations turn unstable."""

import jax
import jax.numpy as jnp
import jraph
from jaxtyping import Array, Bool, Int, UInt

from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.generations import DrawnForces, Forces, Scalar, infectious_time
from lrdmp_jax._methods.scheme import Rates, Scheme, arc_rates, spread
from lrdmp_jax._thresholds.critical import critical_point
from lrdmp_jax._thresholds.perron import unit
from lrdmp_jax._thresholds.result import Found
from lrdmp_jax._tracing.arrays import ratio
from lrdmp_jax._tracing.programs import program
from lrdmp_jax._tracing.status import Status, any_bad_rate, first_failure


@program("scheme", "method", "shortcut")
def instability(
    graph: jraph.GraphsTuple,
    rates: Rates,
    tol: Scalar,
    budget: Int[Array, ""],
    seed: UInt[Array, ""] | None,
    scheme: Scheme,
    method: AbstractMethod,
    shortcut: bool,
) -> tuple[Found, Bool[Array, ""]]:
    """The threshold, and whether it must be found again without the `shortcut` of `critical_point`.

    A `seed` draws the closure of each 4-clique at random.
    """
    layout = lay_out(graph)
    generation = method.generation(layout, scheme, rates)
    if generation is None:
        raise ValueError(f"{method.name!r} has no threshold with these options: use 'pair' or 'lrdmp2'.")
    if seed is not None and isinstance(generation, Forces):
        generation = DrawnForces.like(generation, seed.astype(jnp.uint32))

    bad_rate = any_bad_rate(jax.tree.leaves(rates))
    time, never_ends = infectious_time(scheme, rates)
    real = layout.real_nodes[:, None]
    endless = jnp.all(never_ends | ~real)
    # The largest row sum of the mean-field matrix bounds its eigenvalue, so nothing grows below this factor.
    weights = arc_rates(layout, rates.beta) * spread(time, layout.senders)
    strongest = jnp.where(real, layout.sum_received(jnp.broadcast_to(weights, (layout.n_arcs, 1))), 0).max()
    low_factor = 1 / jnp.where(strongest > 0, strongest, 1)
    point = critical_point(generation, low_factor, tol, jnp.where(bad_rate, 0, budget), shortcut)

    status = first_failure(
        [
            (bad_rate, Status.BAD_RATE),
            (jnp.any(never_ends & real) & ~endless, Status.NO_RECOVERY),
            (~point.converged, Status.OUT_OF_ITERATIONS),
        ]
    )
    grows = point.reproduction > 0
    value = jnp.where(grows, jnp.where(endless, 0, 1 / jnp.where(grows, point.reproduction, 1)), jnp.inf)
    eigenvalue = jnp.where(grows & endless, jnp.inf, point.reproduction)
    mode = jax.lax.stop_gradient(time[:, 0] * point.force)
    found = Found.of(value, eigenvalue, unit(ratio(mode, mode.max())), status, point.products)
    return found, point.doubtful & ~bad_rate
