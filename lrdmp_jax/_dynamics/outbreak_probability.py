"""Every node's chance of starting an outbreak."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from lrdmp_jax._arguments.nodes import start_shares
from lrdmp_jax._dynamics.backward import backward_equations
from lrdmp_jax._dynamics.chance import check_serves_chance
from lrdmp_jax._dynamics.field import Field
from lrdmp_jax._dynamics.lanes import chances_at
from lrdmp_jax._dynamics.lasting import lasting_chance
from lrdmp_jax._dynamics.launch import padded
from lrdmp_jax._dynamics.prepare import pose
from lrdmp_jax._dynamics.problem import Options, Problem, with_hoisted_constants
from lrdmp_jax._dynamics.request import Request
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.integrity import is_damaged
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._models import Model
from lrdmp_jax._models.stationary import check_autonomous
from lrdmp_jax._results.marginals import Labels, node_names
from lrdmp_jax._results.method_name import MethodTag, Tagged
from lrdmp_jax._results.study import caution_lines, described, study_of
from lrdmp_jax._tracing.arrays import clipped_to_unit, is_traced
from lrdmp_jax._tracing.programs import program
from lrdmp_jax._tracing.status import Status, blanked, first_failure, raise_on_failure

if TYPE_CHECKING:
    import pandas as pd


class OutbreakProbability(Tagged):
    """What `outbreak_probability` returns. `plot_network` draws it.

    Attributes:
        probability: For each node, the chance that an outbreak from it alone does not die out by chance.
        converged: False, with NaN values, only after `throw=False`.
        labels: The nodes' labels, or None if the graph was passed compiled.
    """

    probability: Float[Array, " nodes"]
    converged: Bool[Array, ""]
    labels: Labels = eqx.field(static=True, repr=False, default=None)

    def to_frame(self) -> "pd.DataFrame":
        """A table with the columns `node` and `probability`."""
        import pandas as pd

        probability = np.asarray(self.probability)
        return pd.DataFrame({"node": node_names(self.labels, len(probability)), "probability": probability})

    def __repr__(self) -> str:
        title = ": ".join(filter(None, ["OutbreakProbability", study_of(self).describe()]))
        if is_traced(self) or np.ndim(self.probability) != 1 or not self.converged:
            return f"{title}\n  probability = {eqx.tree_pformat(self.probability)}"
        values = np.asarray(self.probability)
        top = node_names(self.labels, len(values))[values.argmax()]
        summary = (
            f"  From {values.min():.3g} to {values.max():.3g} (node {top}), with mean {values.mean():.3g}"
        )
        return "\n".join([title, summary, *caution_lines(self)])


def outbreak_probability(
    graph: Any,
    model: Model,
    method: MethodLike | None = None,
    *,
    horizon: Any = None,
    closure: str | None = None,
    memory: int = 1,
    initial: Mapping[str, Any] | None = None,
    rtol: float | None = None,
    max_steps: int | None = None,
    throw: bool = True,
) -> OutbreakProbability:
    """For every node at once, the chance that an outbreak from that node alone does not die out by chance.

    SIS is its own dual, so exactly

        q_i(t) = P(i is infectious at t), when all nodes start infected and every arc is reversed

    Other models solve the backward equations of their branching process. These know chance, but not that a
    large outbreak burns out: in SIR it counts as a survivor. It works under `jit`, `vmap` and `grad`.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        model: Any model that `solve` serves with `chance=True`.
        method: As in `solve`.
        horizon: The time, or time span, that the outbreak must last. Without one the result is the chance
            of a large outbreak, and the rates must be constant.
        closure: As in `solve`, but `"mean"` by default.
        memory: As in `solve`.
        initial: The share of each node that starts immune, such as `{"R": 0.2}`.
        rtol: As in `solve`. It applies with a horizon.
        max_steps: Likewise.
        throw: If False, a failure gives NaN and `converged=False` in place of an error.

    Returns:
        An `OutbreakProbability`, whose `probability` has one value for each node.

    Examples:
        >>> found = lr.outbreak_probability("karate", lr.SIR(beta=0.5, gamma=1.0))
        >>> [round(float(found.probability[node]), 1) for node in (0, 11)]
        [0.6, 0.2]
    """
    request = Request(
        method=method, closure=closure, memory=memory, chance=True, rtol=rtol, max_steps=max_steps
    )
    if isinstance(model, Model):
        check_serves_chance(model, "use simulate")
    posed = pose(graph, model, None, request, horizon=1.0 if horizon is None else horizon)
    if horizon is None:
        check_autonomous(posed.model, *graph_size(posed.graph), "Without a horizon, outbreak_probability")
    shares = start_shares(posed.model, 0.0, initial, posed.n_nodes, posed.network)
    problem, options = posed.problem({position: share[:, None] for position, share in shares.items()})
    if len(problem.seeds()) > 1:
        raise ValueError("Each node is tried as the only seed, so initial may hold no infected compartment.")
    standard = padded(problem, options)
    probability, status = (_for_good if horizon is None else _until_horizon)(
        standard.problem, options=options
    )
    result = OutbreakProbability(standard.padding.true_nodes(probability), status == 0)
    result = raise_on_failure(result, status) if throw else result
    if is_traced(result):
        return dataclasses.replace(result, _tag=MethodTag(posed.method.name))
    labels = None if posed.network is None else posed.network.labels
    return described(dataclasses.replace(result, labels=labels), posed.study(chance=False, dates=None))


@program("options")
def _until_horizon(problem: Problem, options: Options) -> tuple[Float[Array, " nodes"], Int[Array, ""]]:
    model = with_hoisted_constants(problem.model, problem.graph, problem.origin)
    chances, status = chances_at(dataclasses.replace(problem, model=model), options, problem.ts[-1:])
    return clipped_to_unit(blanked(chances[model.infectious[0]][:, 0], status)), status


@program("options")
def _for_good(problem: Problem, options: Options) -> tuple[Float[Array, " nodes"], Int[Array, ""]]:
    model = with_hoisted_constants(problem.model, problem.graph, problem.origin)
    field = Field(
        lay_out(problem.graph), model, options.method, problem.origin, jnp.ones_like(problem.origin)
    )
    tol = jnp.asarray(1e-5 if problem.ts.dtype == np.float32 else 1e-10, problem.ts.dtype)
    backward = backward_equations(field, problem.start_shares())
    chance, converged = lasting_chance(backward, model, field.rates(problem.origin), tol)
    bad_input = problem.input_status()
    status = first_failure(
        [
            (is_damaged(problem.graph), Status.BAD_GRAPH),
            (bad_input != 0, bad_input),
            (~converged, Status.OUT_OF_ITERATIONS),
        ]
    )
    return blanked(chance[:, 0], status), status
