"""Derivatives of `solve`, against finite differences and closed forms."""

import itertools

import diffrax
import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from jax.flatten_util import ravel_pytree
from scipy.linalg import expm
from small_graphs import MIXED, TS

import lrdmp_jax as lr
from lrdmp_jax._dynamics.checkpoints import backwards

GRAPH = lr.compile_graph(MIXED)
WEIGHTS = np.random.default_rng(0).uniform(0.5, 1.5, (len(TS), 6))


def differences(function, point, step):
    """Second-order differences that move each value one way only, so that they work on a boundary."""
    flat, unravel = ravel_pytree(point)
    flat, centre = np.asarray(flat), float(function(point))
    slopes = []
    for unit, value in zip(np.eye(len(flat)), flat, strict=True):
        move = -step if value == 1 else step
        near, far = (float(function(unravel(flat + k * move * unit))) for k in (1, 2))
        slopes.append((4 * near - far - 3 * centre) / (2 * move))
    return np.array(slopes)


def score_of(method, build=lr.SIS, **options):
    def score(inputs, **tolerances):
        p0, *rates = inputs
        return jnp.sum(
            WEIGHTS * lr.solve(GRAPH, build(*rates), p0, TS, method, **options, **tolerances).infected
        )

    return score, lambda inputs: score(inputs, rtol=1e-11, atol=1e-14)


BETA, GAMMA = np.random.default_rng(1).uniform(0.3, 0.9, 18), np.full(6, 0.4)


@pytest.mark.parametrize("method", ["pair", pytest.param("triplet", marks=pytest.mark.slow)])
def test_cluster_gradients_from_a_seed_and_without_recovery(method):
    score, exact = score_of(method)
    gradient = jax.jit(jax.grad(score))
    for inputs in [(np.eye(6)[2], BETA, GAMMA), (np.linspace(0.1, 0.9, 6), BETA, 0 * GAMMA)]:
        found = ravel_pytree(gradient(inputs))[0]
        np.testing.assert_allclose(found, differences(exact, inputs, 1e-6), atol=1e-3, rtol=1e-3)


def test_lrdmp2_gradients_from_a_seed_and_where_the_closure_ties():
    score, exact = score_of("lrdmp2")
    gradient = jax.jit(jax.grad(score))
    inputs = (np.eye(6)[5], BETA, GAMMA)
    found, one_sided = ravel_pytree(gradient(inputs))[0], differences(exact, inputs, 1e-6)
    np.testing.assert_allclose(found[2:], one_sided[2:], atol=1e-4, rtol=1e-4)
    # Seeding node 0 or 1 breaks a lasting tie. A minimum is concave, so its own slope there is the lower.
    assert np.all((one_sided[:2] < found[:2]) & (found[:2] < 1.03 * one_sided[:2]))

    # With equal rates, nodes 0 and 1 are alike, and so are 2 and 3. Ties then give the central difference.
    p0, rates = np.full(6, 0.2), (np.full(18, 0.6), GAMMA)
    central = [(exact((p0 + 1e-6 * e, *rates)) - exact((p0 - 1e-6 * e, *rates))) / 2e-6 for e in np.eye(6)]
    np.testing.assert_allclose(gradient((p0, *rates))[0], central, rtol=1e-4)


def test_both_modes_on_a_healthy_network_give_the_matrix_exponential():
    # The solution is 0, so it alone would allow one step over the whole time.
    def last(p0):
        return lr.solve(GRAPH, lr.SIS(0.9, 0.4), p0, TS, "qmf").infected[-1]

    expected = expm(TS[-1] * (0.9 * nx.to_numpy_array(MIXED) - 0.4 * np.eye(6)))
    np.testing.assert_allclose(jax.jacfwd(last)(np.zeros(6)), expected, rtol=1e-4)
    np.testing.assert_allclose(jax.jacrev(last)(np.zeros(6, np.float32)), expected, rtol=5e-3)


def test_gradients_reach_schedules_functions_and_their_times():
    def build(window, levels, swing):
        return lr.SIS(lr.Schedule(window, levels), lambda t: 0.5 + swing * jnp.sin(3 * t))

    score, _ = score_of("qmf", build)
    inputs = (np.linspace(0, 1, 6), np.array([0.3, 1.2]), np.array([0.8, 0.1, 0.5]), 0.2)
    exact = jax.jit(lambda inputs: score(inputs, rtol=1e-11, atol=1e-14))
    np.testing.assert_allclose(
        ravel_pytree(jax.grad(score)(inputs))[0], differences(exact, inputs, 1e-5), atol=1e-4
    )


@pytest.mark.slow
def test_vmapped_gradients_of_a_whole_model_with_few_checkpoints():
    def last(beta):
        def of_model(model):
            return lr.solve(
                nx.path_graph(2), model, 0.1, [0, 2], "qmf", checkpoints=2, prevalence_only=True
            ).prevalence[-1]

        return jax.grad(of_model)(lr.SI(beta)).beta

    run, betas = jax.jit(jax.vmap(last)), np.array([0.0, 0.5, 2.0])
    logistic = 1 / (1 + 9 * np.exp(-2 * betas))
    np.testing.assert_allclose(run(betas), 2 * logistic * (1 - logistic), rtol=1e-4)
    with pytest.raises(Exception, match="rate is negative"):
        run(-betas).block_until_ready()


@pytest.mark.slow
def test_second_derivatives():
    def last(beta):
        return lr.solve(nx.path_graph(2), lr.SI(beta), 0.1, [0, 2], "qmf").prevalence[-1]

    logistic = 1 / (1 + 9 * np.exp(-1.0))
    assert jax.jacfwd(jax.jacfwd(last))(0.5) == pytest.approx(
        4 * logistic * (1 - logistic) * (1 - 2 * logistic), rel=1e-3
    )
    assert jax.hessian(last)(0.5) == pytest.approx(float(jax.jacfwd(jax.jacfwd(last))(0.5)), rel=1e-3)


@pytest.mark.slow
def test_gradients_with_a_diffrax_solver():
    def last(beta):
        return lr.solve(nx.path_graph(2), lr.SI(beta), 0.1, [0, 2], "qmf", solver=diffrax.Tsit5()).prevalence[
            -1
        ]

    logistic = 1 / (1 + 9 * np.exp(-1.0))
    assert jax.grad(last)(0.5) == pytest.approx(2 * logistic * (1 - logistic), rel=1e-4)


@pytest.mark.parametrize(("n_checkpoints", "most_repeats"), [(1, 4950), (3, 500), (8, 260), (100, 99)])
def test_checkpoints_visit_every_state_with_few_repeats(n_checkpoints, most_repeats):
    repeats = []

    def advance(step, state):
        jax.debug.callback(lambda: repeats.append(1))
        return state + step

    def visit(step, state, seen):
        return seen[0].at[seen[1]].set(state), seen[1] + 1

    zero = jnp.int32(0)
    seen, _ = backwards(
        advance, visit, zero, (jnp.zeros(100, jnp.int32), zero), jnp.int32(100), n_checkpoints
    )
    assert seen.tolist() == [k * (k - 1) // 2 for k in reversed(range(100))]
    jax.effects_barrier()
    assert len(repeats) <= most_repeats


@pytest.mark.slow
def test_a_gradient_of_triplet_outlasts_the_outbreak_on_a_network_of_cliques():
    # Late in SIR the forces on triangles are cut at 0 for long, and clusters disagree about rare states.
    graph, rng = lr.compile_graph(nx.les_miserables_graph()), np.random.default_rng(0)

    @jax.jit
    def size(p0, beta, horizon):
        return lr.solve(graph, lr.SIR(beta, 1.0), p0, horizon * np.arange(2.0), chance=False)["R"][-1].sum()

    slope = jax.jit(jax.grad(size))
    starts = np.float32([np.full(77, 0.065), 0.5 * np.eye(77)[40] + 1e-3, 0.9 * rng.random(77) ** 6])
    for p0, beta, horizon in itertools.product(starts, [0.2, 0.4], [30.0, 100.0]):
        expected = (size(1.05 * p0, beta, horizon) - size(0.95 * p0, beta, horizon)) / 0.1
        assert slope(p0, beta, horizon) @ p0 == pytest.approx(float(expected), rel=0.05)
