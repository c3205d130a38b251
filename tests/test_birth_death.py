import csv

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from small_graphs import MIXED, graphs, padded

import lrdmp_jax as lr
from lrdmp_jax._diagnosis.finite_size import finite_size_factor
from lrdmp_jax._diagnosis.modes import adjacency_of, pair_mode
from lrdmp_jax._thresholds import branch, correlations
from lrdmp_jax._thresholds.birth_death import birth_death_peak


def adjacency(source):
    network = lr.read_network(source).largest_component()
    return adjacency_of(network.n_nodes, network.senders, network.receivers)


@pytest.mark.parametrize("n", [30, 100])
def test_complete_graphs_have_their_exact_chain(n):
    complete = adjacency(nx.complete_graph(n))
    for point in branch.endemic_branch(complete, pair_mode(complete), 0):
        assert 1 / point.rate == pytest.approx(n - point.total, rel=0.4 / n + 0.002)
    assert birth_death_peak(complete, 0).value == pytest.approx(finite_size_factor(n) / (n - 2), rel=0.02)


def test_sampled_correlations_agree_with_the_dense_inverse(monkeypatch):
    monkeypatch.setattr(correlations, "_SAMPLES", 20_000)
    graph, rate = nx.karate_club_graph(), 0.25
    i, j = ends = np.array(graph.edges).T
    infected = np.random.default_rng(0).uniform(0.05, 0.4, 34)
    found = correlations.Fluctuations(34, ends, 0).indirect_correlation(
        infected, np.full(78, rate), np.zeros(34)
    )

    links, spread = nx.to_numpy_array(graph, weight=None), np.sqrt(infected * (1 - infected))
    scale = spread / np.sqrt(links @ infected)
    coupling = scale[:, None] * links * scale
    free = np.linalg.inv(np.eye(34) - coupling)
    held = free - np.outer(free @ spread, free @ spread) / (spread @ free @ spread)
    size = np.sqrt(held[i, i] * held[j, j])
    correlation = held[i, j] / size
    echoed = coupling[i, j] * size * (1 - correlation**2)
    np.testing.assert_allclose(found, correlation - (2 * echoed + coupling[i, j]) / 3, atol=0.005)


@pytest.mark.parametrize(
    "graph",
    [
        nx.relaxed_caveman_graph(15, 7, 0.15, seed=0),
        # The clique ignites first, but χ peaks when the rest does.
        nx.compose(nx.random_regular_graph(5, 1000, seed=0), nx.complete_graph(16)),
    ],
)
def test_it_is_close_to_the_simulation_where_finite_size_is_not(graph):
    simulated = lr.simulated_threshold(graph, effort=0.1, threads=1).value
    mode = pair_mode(adjacency(graph))
    assert mode.value * finite_size_factor(mode.size) < 0.88 * simulated
    assert lr.threshold(graph, "birth_death").value == pytest.approx(simulated, rel=0.08)


@given(graph=graphs())
def test_any_small_graph_has_an_answer(graph):
    found = lr.threshold(padded(graph), "birth_death")
    largest = max(nx.connected_components(graph), key=len)
    assert np.isfinite(found.value) == (len(largest) > 2)
    assert np.count_nonzero(found.centrality) == (len(largest) if len(largest) > 2 else 0)


def test_rates_scale_it_under_every_transformation():
    def factor(graph, beta, gamma=2.0):
        return lr.threshold(graph, "birth_death", model=lr.SIS(beta, gamma)).value

    graph, value = padded(MIXED), birth_death_peak(adjacency(MIXED), 0).value
    assert jax.jit(jax.grad(factor, 1))(graph, 0.5) == pytest.approx(-8 * value)
    betas = np.array([0.5, 0], np.float32)
    found = jax.vmap(lambda beta: factor(graph, beta))(betas)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, [4 * value, np.inf], rtol=1e-6)
    assert factor(graph, 1.0, 0.0) == 0


def test_failures_are_not_answers(monkeypatch):
    with pytest.raises(ValueError, match="SIS with equal rates"):
        lr.threshold(MIXED, "birth_death", model=lr.SIR(1.0, 1.0))
    monkeypatch.setattr(branch, "_MOST_CYCLES", 1)
    with pytest.raises(lr.ConvergenceError, match="finite_size"):
        lr.threshold("karate", "birth_death")
    flagged = lr.threshold("karate", "birth_death", throw=False)
    assert not flagged.converged
    assert np.isnan(flagged.value)


@pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")
def test_it_halves_the_error_on_real_networks(shared):
    with open(shared / "reference/thresholds.tsv") as table:
        rows = [row for row in csv.DictReader(table, delimiter="\t") if int(row["edges"]) < 2000]
    found = [birth_death_peak(adjacency(shared / "networks/small" / row["file"]), 0).value for row in rows]
    simulated, finite_size = (
        np.array([float(row[key]) for row in rows]) for key in ("simulated", "finite_size")
    )
    assert np.abs(found / simulated - 1).mean() < 0.5 * np.abs(finite_size / simulated - 1).mean()
