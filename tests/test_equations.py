"""Each method against the same equations summed term by term, and against what must hold exactly."""

import networkx as nx
import numpy as np
import pytest
import term_by_term as plain
from hypothesis import example, given, settings
from small_graphs import (
    MIXED,
    N_NODES,
    TIGHT,
    TS,
    graphs,
    on_nodes,
    padded,
    random_rates,
    seeds,
    sis,
    two_strengths,
)

import lrdmp_jax as lr


def solve_plainly(graph, disease, start, method, closure="min"):
    if method in ("pair", "triplet"):
        return plain.solve_clusters(graph, disease, start, TS, method)
    return plain.solve_messages(graph, disease, start, TS, method, closure)


def infected(graph, model, p0, method, **options):
    return np.asarray(lr.solve(padded(graph), model, on_nodes(p0), TS, method, **TIGHT, **options).infected)[
        :, : len(graph)
    ]


@pytest.mark.parametrize(
    ("method", "closure"),
    [
        *((method, "min") for method in ["qmf", "rdmp", "lrdmp1", "lrdmp2", "pair", "triplet"]),
        ("lrdmp2", "mean"),
    ],
)
@settings(max_examples=2)
@given(graph=graphs(), seed=seeds)
@example(graph=MIXED, seed=0)
def test_sis_agrees_term_by_term(method, closure, graph, seed):
    beta, by_arc, gamma = random_rates(graph, seed)
    p0 = np.random.default_rng(seed).choice([0, 0.2, 0.7, 1], len(graph))
    recovery = np.array([plain.generator(2, {(1, 0): rate}) for rate in gamma])
    disease = plain.Disease(beta, plain.generator(2, {(0, 1): 1}), recovery, np.array([0.0, 1.0]))
    expected = solve_plainly(graph, disease, np.column_stack([1 - p0, p0]), method, closure)[..., 1]
    found = infected(graph, lr.SIS(by_arc, gamma), p0, method, closure=closure)
    np.testing.assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["rdmp", "lrdmp2", "pair"])
def test_a_users_model_agrees_term_by_term(method):
    beta, by_arc, gamma = random_rates(MIXED, 1)
    start = np.random.default_rng(1).dirichlet([4, 1, 1, 1], len(MIXED))
    disease = plain.Disease(
        beta,
        plain.generator(4, {(0, 1): 0.7, (0, 2): 0.5, (3, 1): 0.2}),
        np.array(
            [plain.generator(4, {(2, 3): rate, (1, 2): 0.3, (1, 0): 0.6, (3, 0): 0.25}) for rate in gamma]
        ),
        np.array([0, 0.4, 1, 0]),
    )
    initial = {"A": on_nodes(start[:, 1]), "R": on_nodes(start[:, 3])}
    found = lr.solve(
        padded(MIXED),
        two_strengths(by_arc, gamma),
        on_nodes(start[:, 2]),
        TS,
        method,
        initial=initial,
        **TIGHT,
    )
    by_name = np.stack([found[name] for name in "SAIR"], axis=-1)[:, : len(MIXED)]
    np.testing.assert_allclose(by_name, solve_plainly(MIXED, disease, start, method), atol=1e-6)
    np.testing.assert_allclose(by_name.sum(-1), 1, atol=1e-12)
    np.testing.assert_allclose(found.prevalence, by_name[..., 1:3].sum(-1).mean(-1), atol=1e-12)


def test_memory_is_the_model_with_stages():
    beta, by_arc, gamma = random_rates(MIXED, 2)
    n_arcs = 2 * MIXED.number_of_edges()
    ageing = by_arc[:n_arcs].mean() * (n_arcs / len(MIXED) - 1) * 2**0.5
    stages = np.array([plain.generator(4, {(3, 0): rate, (0, 1): ageing, (1, 2): ageing}) for rate in gamma])
    disease = plain.Disease(beta, plain.generator(4, {(s, 3): 1 for s in range(3)}), stages, np.eye(4)[3])
    p0 = np.linspace(0, 1, len(MIXED))
    expected = solve_plainly(MIXED, disease, np.column_stack([0 * p0, 0 * p0, 1 - p0, p0]), "pair")[..., 3]
    np.testing.assert_allclose(
        infected(MIXED, lr.SIS(by_arc, gamma), p0, "pair", memory=3), expected, atol=1e-6
    )


def test_without_triangles_lrdmp2_is_lrdmp1():
    graph, p0 = nx.complete_bipartite_graph(3, 3), [1, 0, 0, 0.5, 0, 0]
    first, second = (infected(graph, sis(0.8, 0.3), p0, method) for method in ("lrdmp1", "lrdmp2"))
    np.testing.assert_allclose(second, first, atol=1e-9)


def test_only_lrdmp2_hears_no_echo():
    graph, p0 = nx.Graph([(0, 1), (0, 2), (1, 2), (0, 3)]), [0.5, 0, 0, 0]
    np.testing.assert_allclose(infected(graph, sis(1, 0), p0, "lrdmp2")[:, 0], 0.5, atol=1e-12)
    for method in ("lrdmp1", "rdmp", "qmf"):
        assert infected(graph, sis(1, 0), p0, method)[-1, 0] > 0.6


def test_rounding_starts_no_echo_in_a_clique():
    # The messages that leave the seed out are zero, and anything else would grow by e^(3β − γ)t.
    found = infected(nx.complete_graph(6), sis(9.1, 0.3), np.eye(6)[2], "lrdmp2")
    np.testing.assert_allclose(found[:, 2], np.exp(-0.3 * TS), atol=1e-8)


@pytest.mark.parametrize(
    ("method", "graph", "gamma"),
    [("pair", nx.balanced_tree(2, 2).subgraph(range(6)), 0.0), ("triplet", nx.complete_graph(3), 0.6)],
)
def test_cluster_closures_are_exact_where_they_should_be(method, graph, gamma):
    p0 = np.linspace(0.8, 0, len(graph))
    exact = lr.solve_exact(graph, lr.SIS(0.9, gamma), p0, TS).infected
    np.testing.assert_allclose(infected(graph, sis(0.9, gamma), p0, method), exact, atol=1e-7)


@pytest.mark.parametrize("method", ["lrdmp2", "pair"])
def test_a_graph_without_edges_only_recovers(method):
    found = lr.solve(nx.empty_graph(N_NODES), lr.SIS(0.5, 0.3), 0.8, TS, method, **TIGHT)
    np.testing.assert_allclose(found.prevalence, 0.8 * np.exp(-0.3 * TS), atol=1e-8)


def test_cliques_in_blocks_give_the_closed_form():
    # These 20,475 cliques make two blocks, which overlap. Λ on the complete graph is n − 3.
    assert lr.threshold(nx.complete_graph(28), closure="min").eigenvalue == pytest.approx(25, rel=1e-9)
