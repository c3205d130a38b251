"""The epidemic threshold of a network."""

import contextlib
import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jraph
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt

from lrdmp_jax._arguments.numbers import check_count, positive_number
from lrdmp_jax._diagnosis.diagnose import cautions_for
from lrdmp_jax._diagnosis.finite_size import finite_size_factor
from lrdmp_jax._graph.compile import graph_size
from lrdmp_jax._graph.layout import lay_out
from lrdmp_jax._methods.compile import resolve_graph
from lrdmp_jax._methods.scheme import LEAK, Rates, Scheme, arc_rates, as_lanes, spread
from lrdmp_jax._models import SIS, Feedback, Model
from lrdmp_jax._models.model import check_model
from lrdmp_jax._models.stationary import check_autonomous
from lrdmp_jax._reporting.errors import ConvergenceError, check_choice
from lrdmp_jax._results.marginals import Labels, node_names
from lrdmp_jax._results.study import Described, Study, described
from lrdmp_jax._thresholds.critical import critical_point
from lrdmp_jax._thresholds.operators import Generation, Matrix, Pairs, PairSIS, infectious_time
from lrdmp_jax._tracing.arrays import is_traced, ratio, with_dtype, working_dtype
from lrdmp_jax._tracing.status import Status, any_bad_rate, blanked, first_failure, raise_on_failure

if TYPE_CHECKING:
    import pandas as pd

# The equations behind each threshold.
THRESHOLD_METHODS = {
    "qmf": "qmf",
    "rdmp": "lrdmp1",
    "lrdmp1": "lrdmp1",
    "lrdmp2": "lrdmp2",
    "pair": "pair",
    "finite_size": "pair",
    "birth_death": "pair",
}
# These estimate the simulated threshold, for SIS with equal rates.
PEAK_METHODS = ("finite_size", "birth_death")
_SIS = Scheme(2, ((0, 1),), ((1, 0),), (1,))


class Threshold(eqx.Module, Described):
    """What `threshold` returns.

    Attributes:
        value: The critical β/γ, or the critical factor on `beta` if a model was given. Infinite if no rate
            sustains an epidemic.
        eigenvalue: `1 / value`, which for the matrix methods is the spectral radius.
        centrality: How much each node is infected just above the threshold, scaled to unit length. Zero
            where there is no threshold. It carries no derivative.
        mode_size: The number of nodes that this mode covers, in effect: (Σ centrality³)⁻².
        converged: False, with NaN values, only after `throw=False`.
        iterations: The number of matrix-vector products; 0 for `birth_death`, which does not count them.
        labels: The nodes' labels, or None if the graph was passed compiled.
    """

    value: Float[Array, ""]
    eigenvalue: Float[Array, ""]
    centrality: Float[Array, " nodes"]
    mode_size: Float[Array, ""]
    converged: Bool[Array, ""]
    iterations: Int[Array, ""]
    labels: Labels = eqx.field(static=True, repr=False, default=None)

    def to_frame(self) -> "pd.DataFrame":
        """A table of each node's centrality."""
        import pandas as pd

        centrality = np.asarray(self.centrality)
        return pd.DataFrame({"node": node_names(self.labels, len(centrality)), "centrality": centrality})


def threshold(
    graph: Any,
    method: str = "lrdmp2",
    *,
    closure: str = "mean",
    model: Model | None = None,
    seed: int = 0,
    tol: float | None = None,
    max_iterations: int = 1_000_000,
    throw: bool = True,
) -> Threshold:
    """The rate above which an epidemic becomes endemic.

    It works under `jit` and `vmap`, and has first derivatives with respect to the model's rates. Outside
    these it always works in float64 on a CPU.

    Args:
        graph: A compiled graph, or anything that `read_network` takes, in which case results carry labels.
        method: `"qmf"` (the adjacency matrix), `"rdmp"` or `"lrdmp1"` (non-backtracking), `"lrdmp2"`
            (triangular non-backtracking) or `"pair"`. Two more estimate the simulated threshold:
            `"finite_size"` (`pair`, corrected for the size of the mode) and the slower, closer
            `"birth_death"`. Like the simulation, that looks at the largest component only. It runs on
            the host, to about 1%, whatever `tol` and `max_iterations` are.
        closure: How `lrdmp2` closes 4-cliques: `"mean"`, `"random"` or `"min"`.
        model: A model with rates that do not change in time. The result is then the factor on its `beta` at
            which the healthy state turns unstable: below 1, the model's epidemic grows.
        seed: For the `"random"` closure, and the samples of `"birth_death"`.
        tol: The relative residual of the eigenvector: by default 1e-10 in float64 and 2e-5 in float32.
        max_iterations: The most matrix-vector products.
        throw: If False, a failure gives NaN and `converged=False` in place of an error.

    Raises:
        ConvergenceError: If the iteration did not converge.
    """
    if method == "triplet":
        raise ValueError("'triplet' has no reliable threshold: use 'finite_size', 'pair' or 'lrdmp2'.")
    check_choice("method", method, THRESHOLD_METHODS)
    check_choice("closure", closure, ("mean", "random", "min"))
    if not is_traced(seed):
        check_count("seed", seed, least=0)
    check_count("max_iterations", max_iterations)
    compiled, network = resolve_graph(graph, THRESHOLD_METHODS[method])
    model = SIS(1.0, 1.0) if model is None else model
    rates = _healthy_rates(model, *graph_size(compiled))
    scheme = Scheme.of(model)
    if method in PEAK_METHODS and (scheme != _SIS or len(rates.beta) > 1 or len(rates.spontaneous[0]) > 1):
        raise ValueError(f"{method!r} holds for SIS with equal rates only: use 'pair' for this model.")

    shown_dtype = working_dtype(model.rates["beta"])
    # `device_put` is traced inside any `jit`, where the precision cannot change.
    eager = not is_traced((compiled, rates, seed, tol, jax.device_put(0)))
    widened = eager and jax.default_backend() == "cpu"
    dtype = np.dtype(np.float64) if widened else shown_dtype
    goal = positive_number("tol", (2e-5 if dtype == np.float32 else 1e-10) if tol is None else tol)
    with jax.enable_x64(True) if widened else contextlib.nullcontext():
        budget, seed_word = (
            np.int32(min(max_iterations, 2**30)),
            seed if is_traced(seed) else np.uint32(seed % 2**32),
        )
        arguments = with_dtype((rates, goal), dtype)
        if method == "birth_death":
            result, status = _from_peak(arguments[0], *_peak(compiled, seed_word, dtype, throw))
        else:
            result, status = _threshold(
                compiled, *arguments, budget, seed_word, scheme, THRESHOLD_METHODS[method], closure
            )
        if method == "finite_size":
            result = _corrected(result)
        result = with_dtype(result, shown_dtype)
    result = raise_on_failure(result, status) if throw else result
    result = dataclasses.replace(result, labels=network.labels if network is not None and eager else None)
    cautions = cautions_for(compiled, network, model, method, lasting=True)
    return described(result, Study(network, model, cautions=cautions))


def _healthy_rates(model: Model, n_nodes: int, n_arcs: int) -> Rates:
    check_model(model, n_nodes, n_arcs)
    check_autonomous(model, n_nodes, n_arcs, "A threshold")
    if any(move.source == 0 for move in model.spontaneous):
        raise ValueError(
            f"A threshold needs a healthy state that lasts, but nodes leave {model.compartments[0]!r} by "
            "themselves: drop that move, and scale beta by the share that stays susceptible."
        )
    values: dict[str, Any] = {
        name: r(0.0, jnp.zeros(n_nodes)) if isinstance(r, Feedback) else r for name, r in model.rates.items()
    }
    return Rates.of(model, {name: as_lanes(value) for name, value in values.items()})


@functools.partial(jax.jit, static_argnames=("scheme", "method", "closure"))
def _threshold(
    graph: jraph.GraphsTuple,
    rates: Rates,
    tol: Array,
    budget: Array,
    seed: UInt[Array, ""],
    scheme: Scheme,
    method: str,
    closure: str,
) -> tuple[Threshold, Int[Array, ""]]:
    layout = lay_out(graph)
    bad_rate = any_bad_rate(jax.tree.leaves(rates))
    time = infectious_time(scheme, rates)
    lasting = (time > 1e-3 / LEAK) & layout.real_nodes[:, None]
    endless = jnp.all(lasting | ~layout.real_nodes[:, None])
    time = jnp.where(time > 1e-3 / LEAK, 1, time)
    beta = arc_rates(layout, rates.beta)
    weights = beta * spread(time, layout.senders)
    generation: Generation
    if method != "pair" or not scheme.spontaneous:
        generation = Matrix(
            layout, weights, seed.astype(jnp.uint32), method, closure if method == "lrdmp2" else "mean"
        )
    elif scheme == _SIS:
        gamma = rates.spontaneous[0]
        generation = PairSIS(
            layout, beta * rates.susceptibility[0] * rates.infectivity[0], jnp.where(gamma > 0, gamma, 1)
        )
    else:
        generation = Pairs(layout, scheme, rates)
    strongest = layout.sum_received(jnp.broadcast_to(weights, (layout.n_arcs, 1))).max()
    point = critical_point(
        generation, 1 / jnp.where(strongest > 0, strongest, 1), tol, jnp.where(bad_rate, 0, budget)
    )

    status = first_failure(
        [
            (bad_rate, Status.BAD_RATE),
            (lasting.any() & ~endless, Status.NO_RECOVERY),
            (~point.converged, Status.OUT_OF_ITERATIONS),
        ]
    )
    grows = point.reproduction > 0
    value = jnp.where(grows, jnp.where(endless, 0, 1 / jnp.where(grows, point.reproduction, 1)), jnp.inf)
    eigenvalue = jnp.where(grows & endless, jnp.inf, point.reproduction)
    mode = jax.lax.stop_gradient(time * point.force)[:, 0]
    mode = ratio(mode, mode.max())
    centrality = ratio(mode, jnp.linalg.norm(mode))
    mode_size = ratio(jnp.ones_like(value), jnp.sum(centrality**3) ** 2)
    value, eigenvalue, centrality, mode_size = blanked((value, eigenvalue, centrality, mode_size), status)
    return Threshold(value, eigenvalue, centrality, mode_size, status == 0, point.products), status


def _corrected(result: Threshold) -> Threshold:
    def on_host(size: Any) -> np.ndarray:
        return np.asarray(finite_size_factor(float(size)), size.dtype)

    size = result.mode_size
    factor = (
        jax.pure_callback(on_host, size, size, vmap_method="sequential") if is_traced(size) else on_host(size)
    )
    return dataclasses.replace(result, value=result.value * factor, eigenvalue=result.eigenvalue / factor)


def _peak(
    graph: jraph.GraphsTuple, seed: UInt[ArrayLike, ""], dtype: np.dtype, throw: bool
) -> tuple[Float[Array, ""], Float[Array, " nodes"]]:
    """The `birth_death` threshold and its mode, or NaN after a failure. They depend on no rate."""
    from lrdmp_jax._diagnosis.modes import adjacency_of
    from lrdmp_jax._thresholds.birth_death import birth_death_peak

    n_nodes, inputs = graph_size(graph)[0], (graph.senders, graph.receivers, seed)

    def on_host(senders: Any, receivers: Any, seed: Any) -> tuple[np.ndarray, np.ndarray]:
        adjacency = adjacency_of(n_nodes, np.asarray(senders), np.asarray(receivers))
        try:
            value, centrality = birth_death_peak(adjacency, int(seed))
        except ConvergenceError as error:
            if throw:
                raise ConvergenceError(f"{error} Use 'finite_size' or simulated_threshold.") from None
            value, centrality = np.nan, np.zeros(n_nodes)
        return np.asarray(value, dtype), centrality.astype(dtype)

    shapes = (jax.ShapeDtypeStruct((), dtype), jax.ShapeDtypeStruct((n_nodes,), dtype))
    if is_traced(inputs):
        return jax.pure_callback(on_host, shapes, *inputs, vmap_method="sequential")
    return jax.tree.map(jnp.asarray, on_host(*inputs))


@jax.jit
def _from_peak(
    rates: Rates, peak: Float[Array, ""], centrality: Float[Array, " nodes"]
) -> tuple[Threshold, Int[Array, ""]]:
    bad_rate = any_bad_rate(jax.tree.leaves(rates))
    status = first_failure([(bad_rate, Status.BAD_RATE), (jnp.isnan(peak), Status.OUT_OF_ITERATIONS)])
    gamma = rates.spontaneous[0][0, 0]
    reach = ratio(rates.beta[0, 0] * rates.susceptibility[0] * rates.infectivity[0], peak)
    value = jnp.where(reach > 0, ratio(gamma, reach), jnp.inf)
    eigenvalue = jnp.where((reach > 0) & (gamma == 0), jnp.inf, ratio(reach, gamma))
    centrality = jnp.where(reach > 0, centrality, 0)
    mode_size = ratio(jnp.ones_like(value), jnp.sum(centrality**3) ** 2)
    value, eigenvalue, centrality, mode_size = blanked((value, eigenvalue, centrality, mode_size), status)
    return Threshold(value, eigenvalue, centrality, mode_size, status == 0, jnp.int32(0)), status
