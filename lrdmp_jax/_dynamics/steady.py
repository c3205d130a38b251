"""The endemic state."""

import dataclasses
from collections import OrderedDict
from typing import Any

import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.numbers import check_count, positive_number
from lrdmp_jax._diagnosis.cautions import cautions_for, evident_cautions, warn
from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.fixed_point import rest_state
from lrdmp_jax._dynamics.problem import has_bad_rate, with_hoisted_constants
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.integrity import is_damaged
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.base import AbstractMethod
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._methods.compile import padding_for, resolve_method
from lrdmp_jax._models import Model
from lrdmp_jax._models.stationary import check_autonomous, check_recurrent
from lrdmp_jax._results.marginals import Marginals
from lrdmp_jax._results.method_name import MethodTag, Tagged
from lrdmp_jax._results.study import Study, described
from lrdmp_jax._tracing.arrays import clipped_to_unit, is_traced, with_dtype, working_dtype
from lrdmp_jax._tracing.programs import program
from lrdmp_jax._tracing.status import Status, blanked, first_failure, raise_on_failure


class SteadyState(Marginals, Tagged):
    """What `steady_state` returns.

    Attributes:
        converged: False, with NaN values, only after `throw=False`.
        iterations: The number of Newton steps.
    """

    converged: Bool[Array, "..."]
    iterations: Int[Array, "..."]


def steady_state(
    graph: Any,
    model: Model,
    method: MethodLike | None = None,
    *,
    closure: str | None = None,
    memory: int = 1,
    tol: float | None = None,
    max_iterations: int = 200,
    throw: bool = True,
) -> SteadyState:
    """The state that an epidemic settles in: the endemic one above the threshold, and all healthy below.

    It works under `jit` and `vmap`, and has implicit derivatives with respect to the rates. Where a model
    has several steady states, this is the one found from above, where most nodes are infected.

    For SIS and a message method, every variable y of the method then balances its force:

        y = force / (gamma + force)

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        model: A model in which nodes become susceptible again, with rates that do not change in time.
        method: As in `solve`.
        closure: As in `solve`.
        memory: As in `solve`.
        tol: The largest error in any probability: by default 1e-10 in float64 and 1e-5 in float32.
        max_iterations: The most Newton steps.
        throw: If False, a failure gives NaN and `converged=False` in place of an error.

    Returns:
        A `SteadyState`, with each node's probability of each compartment.

    Raises:
        ConvergenceError: If the iteration did not converge.

    Examples:
        >>> endemic = lr.steady_state("karate", lr.SIS(beta=0.1, gamma=0.05))
        >>> round(float(endemic.prevalence), 2)
        0.85
    """
    check_count("max_iterations", max_iterations)
    chosen, compiled, network = resolve_method(graph, model, method, closure, memory)
    model = bind_model(model, *graph_size(compiled), network)
    check_autonomous(model, *graph_size(compiled), "A steady state")
    check_recurrent(model)
    dtype = working_dtype(model.rates["beta"])
    tolerance = positive_number("tol", (1e-5 if dtype == np.float32 else 1e-10) if tol is None else tol)
    pad = padding_for(compiled, chosen)
    result, status = _steady_state(
        pad.graph, *with_dtype((pad.model(model), tolerance), dtype), np.int32(max_iterations), method=chosen
    )
    result = dataclasses.replace(result, compartments=jax.tree.map(pad.true_nodes, result.compartments))
    result = raise_on_failure(result, status) if throw else result
    warn([*chosen.cautions(model), *evident_cautions(compiled, model, chosen)])
    if is_traced(result):
        return dataclasses.replace(result, _tag=MethodTag(chosen.name))
    cautions = cautions_for(compiled, model, chosen, lasting=True)
    result = dataclasses.replace(result, labels=None if network is None else network.labels)
    return described(result, Study(network, model, cautions=cautions, method=chosen.name))


@program("method")
def _steady_state(
    graph: jraph.GraphsTuple,
    model: Model,
    tol: Float[Array, ""],
    max_iterations: Array,
    method: AbstractMethod,
) -> tuple[SteadyState, Int[Array, ""]]:
    now = jnp.zeros((), tol.dtype)
    field = Field(lay_out(graph), with_hoisted_constants(model, graph, now), method, now, now + 1)

    def uniform(share: float) -> Any:
        infected = share * field.layout.real_nodes.astype(tol.dtype)[:, None]
        shares = {0: 1 - infected, model.infectious[0]: infected}
        return field.start([shares.get(c, 0 * infected) for c in range(len(model.compartments))])

    def settle(field: Field, state: Any) -> Any:
        return method.settle(field.layout, field.scheme, field.coefficients(now, state), state)

    bad_rate = has_bad_rate(model)
    state, converged, iterations = rest_state(
        settle,
        (field,),
        uniform(0.9),
        lambda state: field.infected(field.marginals(field.node_part(state))),
        tol,
        jnp.where(bad_rate, 0, max_iterations),
        healthy=None if any(move.source == 0 for move in model.spontaneous) else uniform(0),
    )
    status = first_failure(
        [
            (is_damaged(graph), Status.BAD_GRAPH),
            (bad_rate, Status.BAD_RATE),
            (~converged, Status.OUT_OF_ITERATIONS),
        ]
    )
    shares = [
        clipped_to_unit(share[:, 0])
        for share in blanked(field.merged(field.marginals(field.node_part(state))), status)
    ]
    result = SteadyState(
        compartments=OrderedDict(zip(model.compartments, shares, strict=True)),
        prevalence=jnp.mean(
            sum(shares[position] for position in model.infectious), where=graph.nodes["real"]
        ),
        infectious=tuple(model.compartments[position] for position in model.infectious),
        labels=None,
        converged=status == 0,
        iterations=iterations,
    )
    return result, status
