"""Padding changes no result, and lets networks of about one size share a program."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_graphs import MIXED, TS

import lrdmp_jax as lr
from lrdmp_jax._graph.size_classes import size_class, to_size_class

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")

GRAPH = lr.compile_graph(MIXED)
ON_ARCS, ON_NODES = np.linspace(0.3, 0.9, 18), np.linspace(0.2, 0.6, 6)


@given(st.integers(1, 300_000), st.tuples(*[st.integers(0, 300_000)] * 3))
def test_a_class_has_room_to_spare_but_not_much(n_nodes, counts):
    rows = dict(zip(["edge_arcs", "triangles", "cliques"], counts, strict=True))
    nodes, padded = size_class(n_nodes, rows)
    added = [nodes - n_nodes, *(padded[name] - rows[name] for name in rows)]
    assert min(added) > 0
    assert sum(added) < 0.1 * (n_nodes + sum(counts)) + 20_000


def test_a_huge_graph_is_not_copied():
    assert size_class(10**6, {"edge_arcs": 3 * 10**6}) is None


@pytest.mark.parametrize(
    "make",
    [
        lambda seed: nx.fast_gnp_random_graph(500, 0.012, seed),
        lambda seed: nx.powerlaw_cluster_graph(490 + 2 * seed, 3, 0.5, seed),
        lambda seed: nx.watts_strogatz_graph(500, 6, 0.1, seed),
    ],
)
def test_random_networks_fall_into_few_classes(make):
    graphs = [to_size_class(lr.compile_graph(make(seed))).graph for seed in range(13)]
    assert len({str(jax.tree.map(np.shape, graph)) for graph in graphs}) <= 3


def test_other_networks_and_times_compile_nothing(caplog):
    lr.solve(MIXED, lr.SIS(0.6, 0.4), 0.1, TS, "qmf")
    with jax.log_compiles():
        solution = lr.solve(nx.cycle_graph(9), lr.SIS(0.5, 0.0), 0.1, np.linspace(0, 1, 7), "qmf")
    assert "Compiling" not in caplog.text
    assert solution.infected.shape == (7, 9)
    np.testing.assert_allclose(solution.prevalence, 1 / (1 + 9 * np.exp(-solution.ts)), atol=1e-5)


VACCINATED = lr.Model(
    "SIV",
    beta=lr.Schedule([1.0], [ON_ARCS, 0.2]),
    induced={"S->I": 1},
    infectivity={"I": 1},
    spontaneous={"S->V": 0.3, "I->V": ON_NODES},
)
CAREFUL = lr.SIS(
    lr.Feedback(lambda t, infected: ON_ARCS * (1 - infected.mean())), lambda t: ON_NODES * jnp.cos(t / 4)
)


@pytest.mark.parametrize(
    ("model", "method", "options"),
    [
        (VACCINATED, "qmf", {"incidence": True}),
        pytest.param(CAREFUL, "lrdmp2", {}, marks=pytest.mark.slow),
        pytest.param(
            lr.SIS(0.6, 0.4), "pair", {"memory": 2, "prevalence_only": True}, marks=pytest.mark.slow
        ),
        pytest.param(lr.SIS(0.6, 0.4), "lrdmp1", {"chance": True}, marks=pytest.mark.slow),
    ],
)
def test_results_are_those_without_padding(model, method, options):
    def run():
        return lr.solve(GRAPH, model, np.eye(6)[0], TS, method, **options)

    # Nothing is padded inside the user's own jit.
    for found, expected in zip(jax.tree.leaves(run()), jax.tree.leaves(jax.jit(run)()), strict=True):
        assert found.shape == expected.shape
        np.testing.assert_allclose(found, expected, atol=1e-9)
