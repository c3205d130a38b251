import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from small_graphs import METHODS, MIXED, N_ARCS, N_NODES, TIGHT, on_nodes, padded, sis, two_strengths

import lrdmp_jax as lr

# A square lets `lrdmp2` last. There is no 4-clique, on which `triplet` can have several steady states.
GRAPH = padded(nx.Graph([*sorted(MIXED.edges)[1:], (0, 5)]))
ARCS, GAMMA = np.ones(N_ARCS), np.linspace(0.5, 4, N_NODES)


def long_solve(model, method, until=400, **options):
    return lr.solve(
        GRAPH, model, on_nodes([0.5] * 6), np.linspace(0, until, 5), method, **TIGHT, **options
    ).infected[-1]


@pytest.mark.parametrize("method", METHODS)
def test_equals_a_long_solve_and_is_zero_below(method):
    model = lr.SIS(1.5 * ARCS, GAMMA)
    found = lr.steady_state(GRAPH, model, method)
    assert found.prevalence > 0.2
    np.testing.assert_allclose(found.infected, long_solve(model, method), atol=1e-7)
    assert not lr.steady_state(GRAPH, model.replace(beta=0.1 * ARCS), method).infected.any()
    if method in ("rdmp", "lrdmp2", "pair"):
        critical = 1.5 * lr.threshold(GRAPH, method, model=model, closure="min").value
        below, above = (model.replace(beta=factor * critical * ARCS) for factor in (0.99, 1.01))
        assert not lr.steady_state(GRAPH, below, method).infected.any()
        barely = lr.steady_state(GRAPH, above, method).infected
        assert barely.max() > 1e-3
        np.testing.assert_allclose(barely, long_solve(above, method, 10_000), atol=1e-7)


@pytest.mark.parametrize("method", ["rdmp", pytest.param("pair", marks=pytest.mark.slow)])
def test_a_users_model_equals_a_long_solve(method):
    model, nobody = two_strengths(2 * ARCS, GAMMA), np.zeros(N_NODES)
    found = lr.steady_state(GRAPH, model, method)
    assert found.prevalence > 1e-3
    expected = long_solve(model, method, 3000, initial={"A": nobody, "R": nobody})
    np.testing.assert_allclose(found.infected, expected, atol=1e-7)


def test_vmap_draws_the_phase_diagram_and_its_slope_in_float32():
    ring = lr.compile_graph(nx.circulant_graph(12, [1, 3]))
    betas = np.array([0.1, 0.3, 1.01 / 3, 0.5, 3], np.float32)
    value, slope = jax.vmap(
        jax.value_and_grad(lambda b: lr.steady_state(ring, lr.SIS(b, 1.0), "lrdmp1").prevalence)
    )(betas)
    # On a 4-regular graph each message is 1 − 1/(3β).
    force = 4 * betas * np.maximum(1 - 1 / (3 * betas), 0)
    np.testing.assert_allclose(value, force / (1 + force), atol=3e-5)
    np.testing.assert_allclose(slope, np.where(force > 0, 4 / (1 + force) ** 2, 0), rtol=1e-3)


@pytest.mark.parametrize(
    ("method", "mode"), [("lrdmp2", jax.jacrev), pytest.param("pair", jax.jacfwd, marks=pytest.mark.slow)]
)
def test_derivatives_agree_with_differences(method, mode):
    def prevalence(gamma):
        return lr.steady_state(GRAPH, lr.SIS(1.5 * ARCS, gamma), method).prevalence

    expected = [(prevalence(GAMMA + 1e-5 * e) - prevalence(GAMMA - 1e-5 * e)) / 2e-5 for e in np.eye(N_NODES)]
    assert min(expected) < -0.01
    np.testing.assert_allclose(mode(prevalence)(GAMMA), expected, atol=1e-6)


def test_feedback_that_ignores_time():
    careful = lr.SIS(lr.Feedback(lambda t, infected: 1 - infected.mean()), 1.0)
    # With 4 neighbours, 4(1 − p)² = 1.
    assert lr.steady_state(nx.complete_graph(5), careful, "qmf").prevalence == pytest.approx(0.5, abs=1e-9)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lr.SIS(jnp.cos, 1.0), "beta depends on time"),
        (lr.SIS(1.0, lr.Schedule([1], [1, 2])), "gamma depends on time"),
        (lr.SIS(lr.Feedback(lambda t, infected: t), 1.0), "beta depends on time"),
        (lr.SIR(1.0, 1.0), "Nodes in 'R' never return"),
    ],
)
def test_models_without_a_steady_state(model, message):
    with pytest.raises(ValueError, match=message):
        lr.steady_state(GRAPH, model)


def test_too_few_iterations_are_an_error():
    with pytest.raises(lr.ConvergenceError, match="max_iterations"):
        lr.steady_state(GRAPH, sis(0.36, 1), "qmf", max_iterations=1)
