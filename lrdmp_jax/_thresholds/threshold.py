"""The epidemic threshold of a network."""

import contextlib
import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float, UInt

from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.numbers import check_count, positive_number
from lrdmp_jax._diagnosis.cautions import cautions_for, evident_cautions, warn
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.size_classes import Padding
from lrdmp_jax._methods.choice import MethodLike
from lrdmp_jax._methods.compile import padding_for, resolve_graph
from lrdmp_jax._methods.scheme import SIS_SCHEME, Rates, Scheme, as_lanes
from lrdmp_jax._models import SIS, Feedback, Model
from lrdmp_jax._models.stages import with_stages
from lrdmp_jax._models.stationary import check_autonomous
from lrdmp_jax._results.method_name import MethodTag
from lrdmp_jax._results.study import Study, described
from lrdmp_jax._thresholds.choice import THRESHOLD_METHODS, ThresholdMethod, choose_threshold
from lrdmp_jax._thresholds.program import instability
from lrdmp_jax._thresholds.result import Found, Threshold
from lrdmp_jax._tracing.arrays import is_staged, is_traced, with_dtype, working_dtype
from lrdmp_jax._tracing.status import raise_on_failure

__all__ = ["THRESHOLD_METHODS", "threshold"]


def threshold(
    graph: Any,
    method: MethodLike | ThresholdMethod | None = None,
    *,
    closure: str | None = None,
    model: Model | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iterations: int = 1_000_000,
    throw: bool = True,
) -> Threshold:
    """The rate above which an infection takes hold.

    Near the healthy state, one generation of infections makes the next through a matrix. For SIS and a
    message method, that is β/γ times a matrix of the network alone, with the leading eigenvalue Λ. In SIR
    an arc transmits at most once, with the chance β/(β + γ). So the thresholds are

        SIS:  β/γ = 1/Λ          SIR, by `pair`:  β/γ = 1/(Λ − 1), with Λ of the non-backtracking matrix

    It works under `jit` and `vmap`, and has first derivatives with respect to the model's rates. Outside
    these it always works in float64 on a CPU.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        method: By default `"lrdmp2"` for SIS, and `"pair"` for other models, since it respects immunity.
            `"qmf"` has the adjacency matrix, `"rdmp"` and `"lrdmp1"` the non-backtracking one, `"lrdmp2"`
            the triangular non-backtracking one, and `"lrdmp3"` also leaves out loops of four. An
            `AbstractMethod` works if it has a `generation`, as every `AbstractMessageMethod` does.
            Two more names estimate the simulated threshold of SIS: `"finite_size"` (`pair`, corrected for
            the size of the mode) and the slower, closer `"birth_death"`. Like the simulation, that looks
            at the largest component only. It runs on the host, to about 1%, whatever `tol` and
            `max_iterations` are.
        closure: How `lrdmp2` closes 4-cliques: `"mean"` (the default), `"random"` or `"min"`.
        model: A model with rates that do not change in time. The result is then the factor on its `beta` at
            which the healthy state turns unstable: below 1, the model's epidemic grows.
        seed: For the `"random"` closure, and the samples of `"birth_death"`.
        tol: The relative residual of the eigenvector: by default 1e-10 in float64 and 2e-5 in float32.
        max_iterations: The most matrix-vector products.
        throw: If False, a failure gives NaN and `converged=False` in place of an error.

    Returns:
        A `Threshold`, with the critical `value`, and each node's `centrality` in the first mode to grow.

    Raises:
        ConvergenceError: If the iteration did not converge.

    Warns:
        AccuracyWarning: If a named method ignores the model's immunity, or cannot see an epidemic on a tree.

    Examples:
        >>> round(float(lr.threshold("karate").value), 3)
        0.221
        >>> found = lr.threshold("karate", model=lr.SIR(beta=0.5, gamma=1.0))
        >>> found.method, round(0.5 * float(found.value), 3)
        ('pair', 0.233)
    """
    if not is_traced(seed):
        check_count("seed", seed, least=0)
    check_count("max_iterations", max_iterations)
    in_use = SIS(1.0, 1.0) if model is None else model
    chosen = choose_threshold(method, in_use, closure)
    compiled, network = resolve_graph(graph, chosen.equations)
    bound = bind_model(in_use, *graph_size(compiled), network)
    staged = with_stages(bound)[0]
    scheme, rates = Scheme.of(staged), _healthy_rates(staged, *graph_size(compiled))
    if chosen.estimate and (scheme != SIS_SCHEME or len(rates.beta) > 1 or len(rates.spontaneous[0]) > 1):
        raise ValueError(f"{chosen.name!r} holds for SIS with equal rates only: use 'pair' for this model.")
    if chosen is not method:
        warn(evident_cautions(compiled, bound, chosen.equations))

    shown_dtype = working_dtype(bound.rates["beta"])
    # Inside the user's `jit` the precision cannot change.
    eager = not (is_staged() or is_traced((compiled, rates, seed, tol)))
    widened = eager and jax.default_backend() == "cpu"
    dtype = np.dtype(np.float64) if widened else shown_dtype
    goal = positive_number("tol", (2e-5 if dtype == np.float32 else 1e-10) if tol is None else tol)
    word = seed if is_traced(seed) else np.uint32(seed % 2**32)
    padding = padding_for(compiled, chosen.equations)
    with jax.enable_x64(True) if widened else contextlib.nullcontext():
        rates, goal = with_dtype((rates, goal), dtype)
        find = functools.partial(_find, padding, rates, goal, max_iterations, word, scheme, chosen, eager)
        found = chosen.estimate(find, compiled, rates, word, throw) if chosen.estimate else find()
        found = with_dtype(jax.device_get(found) if eager else found, shown_dtype)

    values = (*found[:4], found.status == 0, found.products)
    values = raise_on_failure(values, found.status) if throw else values
    if not eager:
        return Threshold(*values, _tag=MethodTag(chosen.name))
    labels = None if network is None else network.labels
    result = dataclasses.replace(Threshold(*jax.device_put(values)), labels=labels)
    cautions = cautions_for(compiled, bound, chosen.equations, lasting=True)
    return described(
        result, Study(network, None if model is None else bound, cautions=cautions, method=chosen.name)
    )


def _healthy_rates(model: Model, n_nodes: int, n_arcs: int) -> Rates:
    """The rates while nobody is infected."""
    check_autonomous(model, n_nodes, n_arcs, "A threshold")
    if any(move.source == 0 for move in model.spontaneous):
        raise ValueError(
            f"A threshold needs a healthy state that lasts, but nodes leave {model.compartments[0]!r} by "
            "themselves: drop that move, and scale beta by the share that stays susceptible."
        )
    values: dict[str, Any] = {
        name: r(0.0, jnp.zeros(n_nodes)) if isinstance(r, Feedback) else r for name, r in model.rates.items()
    }
    # On the host, `Rates.of` compiles nothing.
    values = values if is_traced(values) else jax.device_get(values)
    return Rates.of(model, {name: as_lanes(value) for name, value in values.items()})


def _find(
    padding: Padding,
    rates: Rates,
    tol: Float[ArrayLike, ""],
    max_iterations: int,
    seed: UInt[ArrayLike, ""],
    scheme: Scheme,
    chosen: ThresholdMethod,
    eager: bool,
) -> Found:
    """Try the small program that serves most networks, and the full one if that leaves a doubt."""
    # Padding repeats a true node's rates: with 0, it would count as a node that never recovers.
    rates = rates._replace(
        beta=rates.beta if len(rates.beta) == 1 else padding.arcs(rates.beta, 0),
        spontaneous=tuple(r if len(r) == 1 else padding.nodes(r, 0, None) for r in rates.spontaneous),
    )
    budget, drawn = np.int32(min(max_iterations, 2**30)), seed if chosen.drawn else None
    run = functools.partial(instability, padding.graph, rates, tol, scheme=scheme, method=chosen.equations)
    found, doubtful = run(budget, drawn, shortcut=eager)
    if eager and doubtful:
        spent = np.asarray(found.products)
        found = jax.device_get(run(budget - spent, drawn, shortcut=False)[0])
        found = found._replace(products=found.products + spent)
    found = jax.device_get(found) if eager else found
    return found._replace(centrality=padding.true_nodes(found.centrality))
