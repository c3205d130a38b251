"""The master equation, against closed forms and against a dense matrix built state by state."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import expm

import lrdmp_jax as lr


def dense_marginals(network, model, start, ts, survivors):
    """SEIRS, written out by hand. Returns (times, nodes, compartments) and the probability of being alive."""
    S, E, I, R = range(4)  # noqa: E741
    states = list(itertools.product(range(4), repeat=network.n_nodes))
    generator = np.zeros((len(states),) * 2)
    for row, state in enumerate(states):
        for node, own in enumerate(state):
            arcs = zip(network.senders, network.receivers, model.beta, strict=True)
            force = sum(beta for sender, receiver, beta in arcs if receiver == node and state[sender] == I)
            rate = {S: force, E: model.sigma, I: model.gamma[node], R: model.rho}[own]
            generator[row, states.index((*state[:node], (own + 1) % 4, *state[node + 1 :]))] += rate
            generator[row, row] -= rate
    first = np.array([np.prod(start[np.arange(network.n_nodes), state]) for state in states])
    alive = np.array([E in state or I in state for state in states], float)
    later = np.array([first @ expm(generator * (t - ts[0])) for t in ts])
    weights = later * [expm(generator * (ts[-1] - t)) @ alive for t in ts] if survivors else later
    weights = weights / weights.sum(axis=1, keepdims=True)
    return np.einsum("ts,snc->tnc", weights, np.eye(4)[np.array(states)]), later @ alive


@given(seed=st.integers(0, 10**6), survivors=st.booleans())
def test_matches_a_dense_generator(seed, survivors):
    rng = np.random.default_rng(seed)
    network = lr.read_network(nx.gnm_random_graph(3, int(rng.integers(2, 4)), seed=seed))
    model = lr.SEIRS(rng.exponential(size=2 * network.n_edges), rng.exponential(size=3), 0.7, 0.3)
    start, ts = rng.dirichlet(np.ones(4), 3), np.sort(rng.uniform(-2, 3, 3))
    exact = lr.solve_exact(
        network, model, start[:, 2], ts, initial={"E": start[:, 1], "R": start[:, 3]}, survivors=survivors
    )
    expected, alive = dense_marginals(network, model, start, ts, survivors)
    np.testing.assert_allclose(np.stack([exact[name] for name in "SEIR"], -1), expected, atol=1e-12)
    np.testing.assert_allclose(exact.alive, alive, atol=1e-12)


def test_a_schedule_acts_through_its_integral():
    beta = lr.Schedule([-1.0, 1.0, 1.001, 2.0], [9.0, 0.2, 500.0, 0.0, 0.3])
    exact = lr.solve_exact(nx.path_graph("ab"), lr.SI(beta), {"a": 1.0}, [0, 1, 1, 1.5, 4])
    np.testing.assert_allclose(
        exact.infected[:, 1], 1 - np.exp(-np.array([0, 0.2, 0.2, 0.7, 1.3])), atol=1e-12
    )
    assert exact.labels == ("a", "b")


def test_the_complete_graph_is_a_birth_and_death_chain():
    size, infected = 12, np.arange(13)
    generator = np.diag((0.3 * infected * (size - infected))[:-1], 1) + np.diag(infected[1:], -1)
    expected = expm(40 * (generator - np.diag(generator.sum(axis=1))))[-1] @ infected / size
    exact = lr.solve_exact(nx.complete_graph(size), lr.SIS(0.3, 1.0), 1.0, [0, 40])
    assert exact.prevalence[-1] == pytest.approx(expected, rel=1e-10)


def test_very_rare_survivors_keep_their_accuracy():
    exact = lr.solve_exact(nx.path_graph(2), lr.SIS(0.0, 1.0), [1, 0], [0, 100, 200], survivors=True)
    np.testing.assert_allclose(exact.alive, np.exp([0, -100, -200]), rtol=1e-9)
    np.testing.assert_allclose(exact.infected, [[1, 0]] * 3)


def test_zero_rates_change_nothing():
    exact = lr.solve_exact(nx.path_graph(3), lr.SIS(0.0, 0.0), 0.25, [0, 5])
    np.testing.assert_allclose(exact.infected, 0.25)


@pytest.mark.parametrize(
    ("model", "size", "limit"),
    [(lr.SIS(1, 1), 22, 21), (lr.SIR(1, 1), 14, 13), (lr.SEIRS(1, 1, 1, 1), 5000, 10)],
)
def test_large_graphs_are_refused(model, size, limit):
    with pytest.raises(lr.MemoryLimitError, match=f"at most {limit} nodes: use simulate"):
        lr.solve_exact(nx.path_graph(size), model, 0.5, [0, 1])


def test_other_impossible_requests_are_refused():
    with pytest.raises(lr.MemoryLimitError, match="at most 256 times"):
        lr.solve_exact(nx.path_graph(20), lr.SIS(1, 1), 0.5, np.arange(300), survivors=True)
    with pytest.raises(ValueError, match="end ts earlier"):
        lr.solve_exact(nx.path_graph(5), lr.SIS(1e12, 1), 0.5, [0, 1])
    with pytest.raises(ValueError, match="no survivors"):
        lr.solve_exact(nx.path_graph(5), lr.SIS(1, 1), 0.0, [0, 1], survivors=True)
    with pytest.raises(ValueError, match="Schedule"):
        lr.solve_exact(nx.path_graph(5), lr.SIS(lambda t: t, 1), 0.5, [0, 1])
