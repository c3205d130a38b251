import jax
import networkx as nx
import numpy as np
import pytest
import term_by_term as plain
from hypothesis import given
from scipy.optimize import brentq
from small_graphs import MIXED, N_ARCS, N_NODES, graphs, padded, random_rates, seeds, sis, two_strengths

import lrdmp_jax as lr
from lrdmp_jax._diagnosis.finite_size import finite_size_factor

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")

MATRICES = ["qmf", "lrdmp1", "lrdmp2"]


def roomy(graph):
    return lr.pad_graph(lr.compile_graph(graph), n_node=701, n_edge=1500, n_triangle=200, n_clique=40)


def triangle_chain(length):
    return nx.Graph([(i, i + 1) for i in range(2 * length)] + [(i, i + 2) for i in range(0, 2 * length, 2)])


def with_edges(graph, *edges):
    return nx.Graph([*graph.edges, *edges])


@pytest.mark.parametrize("method", MATRICES)
@given(graph=graphs(), seed=seeds)
def test_unequal_rates_agree_with_the_dense_matrix(method, graph, seed):
    beta, _, gamma = random_rates(graph, seed)
    # Some arcs carry nothing, as in a directed network.
    beta[beta < 0.25] = 0
    compiled = padded(graph)
    found = lr.threshold(compiled, method, model=lr.SIS(beta[compiled.senders, compiled.receivers], gamma))
    assert found.eigenvalue == pytest.approx(plain.spectral_radius(graph, method, beta, gamma), rel=1e-7)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.complete_graph(7), [6, 5, 4]),
        (nx.complete_graph(3), [2, 1, 0]),
        (nx.complete_bipartite_graph(3, 5), [15**0.5, 8**0.5, 8**0.5]),
        (nx.cycle_graph(600), [2, 1, 1]),
        (nx.path_graph(700), [2 * np.cos(np.pi / 701), 0, 0]),
        (nx.star_graph(400), [20, 0, 0]),
        (nx.empty_graph(3), [0, 0, 0]),
        (with_edges(nx.path_graph(600), (0, 4)), [None, 1, 1]),
        (with_edges(nx.balanced_tree(2, 8), (3, 5)), [None, 1, 1]),
        (triangle_chain(150), [None, None, 0]),
        (with_edges(triangle_chain(150), (0, "a"), ("a", "b"), ("b", "c"), ("c", 0)), [None, None, 1]),
        (nx.disjoint_union(nx.cycle_graph(50), nx.complete_graph(6)), [5, 4, 3]),
        # Three paths of 100 edges between two nodes: a walk has two choices in 100 steps.
        (
            nx.compose_all(nx.path_graph(["u", *range(k, k + 99), "v"]) for k in (0, 100, 200)),
            [None, 2**0.01, 2**0.01],
        ),
    ],
)
def test_hard_cases(graph, expected):
    for method, value in zip(MATRICES, expected, strict=True):
        if value is not None:
            found = lr.threshold(roomy(graph), method)
            assert found.converged
            assert found.eigenvalue == pytest.approx(value, rel=1e-8, abs=0)
            assert found.value == pytest.approx(1 / value if value else np.inf, rel=1e-8)


@pytest.mark.parametrize(("n_nodes", "chord"), [(100, 40), (700, 280)])
def test_a_long_cycle_with_a_chord(n_nodes, chord):
    # Hundreds of eigenvalues are nearly as large as the first. Ihara's zeta function gives it in closed form.
    lengths = np.array([1, chord, n_nodes - chord])
    expected = brentq(lambda z: np.sum(z**lengths / (1 + z**lengths)) - 1, 0.5, 1, xtol=1e-14)
    found = lr.threshold(roomy(with_edges(nx.cycle_graph(n_nodes), (0, chord))))
    assert found.value == pytest.approx(expected, rel=1e-8)


def test_closures_on_the_karate_club():
    karate = roomy(nx.karate_club_graph())
    assert lr.threshold(karate, closure="min").eigenvalue == pytest.approx(4.4295789476, rel=1e-9)
    drawn = [float(lr.threshold(karate, closure="random", seed=seed).eigenvalue) for seed in [*range(30), 0]]
    assert drawn[0] == drawn[-1]
    assert len(set(drawn)) == 30
    assert np.mean(drawn) == pytest.approx(lr.threshold(karate).eigenvalue, abs=4 * np.std(drawn) / 30**0.5)


def test_centrality():
    karate = nx.karate_club_graph()
    expected = list(nx.eigenvector_centrality_numpy(karate).values())
    np.testing.assert_allclose(lr.threshold(roomy(karate), "qmf").centrality[:34], expected, atol=1e-8)
    # Down a tail, the non-backtracking mode falls by Λ at each step.
    tail = lr.threshold(roomy(nx.lollipop_graph(5, 4)), "lrdmp1").centrality[5:9]
    np.testing.assert_allclose(tail[:-1] / tail[1:], 3, rtol=1e-6)


@pytest.mark.parametrize("graph", [MIXED, nx.star_graph(5), nx.path_graph(3)])
def test_pair_agrees_with_mata_and_ferreira(graph):
    adjacency = nx.to_numpy_array(graph)

    def top(x):
        matrix = x * (2 + x) / (2 * x + 2) * adjacency - np.diag(1 + x**2 * adjacency.sum(0) / (2 * x + 2))
        return np.linalg.eigvalsh(matrix)[-1]

    assert lr.threshold(padded(graph), "pair").value == pytest.approx(
        brentq(top, 0.01, 100, xtol=1e-13), rel=1e-7
    )


def test_two_nodes_have_no_pair_threshold():
    assert lr.threshold(padded(nx.path_graph(2)), "pair").value == np.inf


def test_finite_size():
    excess = [(finite_size_factor(n) - 1) * n**0.5 for n in (8, 16, 128, 4096)]
    np.testing.assert_allclose(excess, [0.565, 1.001, 1.479, 1.611], atol=6e-4)
    complete = padded(nx.complete_graph(6))
    expected = finite_size_factor(6) / 4
    assert lr.threshold(complete, "finite_size").value == pytest.approx(expected, rel=1e-8)
    assert jax.jit(lambda g: lr.threshold(g, "finite_size").value)(complete) == pytest.approx(
        expected, rel=1e-8
    )


def test_other_models_scale_by_the_infectious_time():
    graph = padded(MIXED)
    plain_value = float(lr.threshold(roomy(MIXED), "qmf").value)
    assert lr.threshold(graph, "qmf", model=lr.SEIRS(0.2, 0.5, 3.0, 0.1)).value == pytest.approx(
        plain_value * 2.5
    )
    time = 0.7 * (0.4 / 0.9 + 0.3 / 0.9 / 0.5) + 0.5 / 0.5
    assert lr.threshold(graph, "qmf", model=two_strengths(1.0, 0.5)).value == pytest.approx(
        plain_value / time
    )
    assert lr.threshold(graph, "qmf", model=sis(1.0, 0.0)).value == 0


def test_pair_thresholds_of_other_models():
    # SIR spreads when the chance β/(β + γ) of passing an edge, times Λ of the NB matrix, exceeds 1.
    assert lr.threshold(padded(nx.complete_graph(5)), "pair", model=lr.SIR(1.0, 1.0)).value == pytest.approx(
        1 / 2
    )
    assert lr.threshold(padded(nx.path_graph(5)), "pair", model=lr.SIR(1.0, 1.0)).value == np.inf
    _, beta, gamma = random_rates(MIXED, 3)
    fleeting_immunity = lr.threshold(padded(MIXED), "pair", model=lr.SIRS(beta, gamma, 1e6)).value
    assert fleeting_immunity == pytest.approx(
        float(lr.threshold(padded(MIXED), "pair", model=lr.SIS(beta, gamma)).value), rel=1e-5
    )


@pytest.mark.parametrize(
    ("method", "closure", "mode"),
    [pytest.param("lrdmp2", "min", jax.jacrev, marks=pytest.mark.slow), ("pair", "mean", jax.jacfwd)],
)
def test_derivatives_agree_with_differences(method, closure, mode):
    def value(rates):
        return lr.threshold(
            padded(MIXED), method, closure=closure, model=lr.SIS(rates[:N_ARCS], rates[N_ARCS:])
        ).value

    rates = np.concatenate(random_rates(MIXED, 4)[1:])
    units = np.eye(len(rates))[[*range(20), *range(N_ARCS, N_ARCS + 7)]]
    expected = [(value(rates + 1e-4 * e) - value(rates - 1e-4 * e)) / 2e-4 for e in units]
    np.testing.assert_allclose(mode(lambda x: value(rates + x @ units))(np.zeros(27)), expected, atol=2e-5)


def test_the_derivative_by_a_rate_of_zero():
    graph = padded(MIXED)
    beta = np.where(graph.receivers == 0, 0, np.where(graph.senders == 1, 0, random_rates(MIXED, 5)[1]))

    def value(beta):
        return lr.threshold(graph, "lrdmp1", model=lr.SIS(beta, np.ones(N_NODES))).value

    expected = np.array([(value(beta + 1e-6 * e) - value(beta)) / 1e-6 for e in np.eye(N_ARCS)[:18]])
    assert (expected[beta[:18] == 0] < -0.01).sum() >= 4
    np.testing.assert_allclose(jax.grad(value)(beta)[:18], expected, atol=1e-3)


def test_vmap_in_float32():
    graph, betas = lr.compile_graph("karate"), np.array([0.5, 2], np.float32)
    found = jax.vmap(lambda beta: lr.threshold(graph, "rdmp", model=lr.SIS(beta, 1.0)).eigenvalue)(betas)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, betas * 5.29278, rtol=1e-4)


def test_failures_are_not_answers():
    slow = roomy(nx.path_graph(700))
    with pytest.raises(lr.ConvergenceError, match="max_iterations"):
        lr.threshold(slow, "qmf", max_iterations=20)
    flagged = lr.threshold(slow, "qmf", max_iterations=20, throw=False)
    assert not flagged.converged
    assert np.isnan(flagged.value)
    for options, message in [
        ({"method": "triplet"}, "no reliable threshold"),
        ({"method": "finite_size", "model": lr.SIR(1, 1)}, "SIS with equal rates"),
        ({"model": lr.SIS(lr.Schedule([1], [1, 2]), 1)}, "depends on time"),
        ({"method": "qmf", "model": lr.SIS(np.ones(N_ARCS), np.arange(N_NODES))}, "never recover"),
    ]:
        with pytest.raises(ValueError, match=message):
            lr.threshold(padded(MIXED), **options)


@pytest.mark.slow
def test_sir_on_a_long_cycle_with_a_chord():
    # The radius hardly depends on beta here, since each arc must transmit almost surely.
    graph = roomy(with_edges(nx.cycle_graph(500), (0, 200)))
    radius = float(lr.threshold(graph).eigenvalue)
    assert lr.threshold(graph, model=lr.SIR(1.0, 1.0)).value == pytest.approx(1 / (radius - 1), rel=1e-6)
    assert lr.threshold(graph, model=lr.SIR(1.0, 0.0)).value == 0
    assert lr.threshold(roomy(nx.cycle_graph(500)), model=lr.SIR(1.0, 1.0)).value == np.inf
