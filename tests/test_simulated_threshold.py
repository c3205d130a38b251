"""The quasi-stationary threshold, against exact distributions, made-up curves and reference values."""

import csv

import networkx as nx
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import lrdmp_jax as lr
from lrdmp_jax._simulation import threshold
from lrdmp_jax._simulation.quasistationary import Measurement


def exact_susceptibility(generator, infected):
    """χ under the leading left eigenvector of a generator from which the healthy state is removed."""
    values, vectors = np.linalg.eig(generator[1:, 1:].T)
    weights = np.abs(vectors[:, values.real.argmax()])
    mean, square = (weights @ infected[1:] ** power / weights.sum() for power in (1, 2))
    return square / mean - mean


def on_complete_graph(size, beta):
    infected = np.arange(size + 1)
    rates = np.diag((beta * infected * (size - infected))[:-1], 1) + np.diag(infected[1:], -1)
    return exact_susceptibility(rates - np.diag(rates.sum(axis=1)), infected)


def on_star(size, beta):
    """State 2k + h has k leaves infected, and the hub too if h is 1."""
    leaves, hub = np.divmod(np.arange(2 * size), 2)
    rates = np.diag((beta * hub * (size - 1 - leaves))[:-2], 2) + np.diag(leaves[2:], -2)
    rates += np.diag((beta * leaves * (1 - hub))[:-1], 1) + np.diag(hub[1:], -1)
    return exact_susceptibility(rates - np.diag(rates.sum(axis=1)), leaves + hub)


@pytest.mark.parametrize(
    ("graph", "exact"),
    [
        (nx.complete_graph(2), on_complete_graph),
        (nx.complete_graph(40), on_complete_graph),
        (nx.star_graph(30), on_star),
    ],
)
def test_agrees_with_the_exact_quasi_stationary_distribution(graph, exact):
    result = lr.simulated_threshold(graph, effort=0.1)
    bounds = result.betas[[0, -1]]
    peak = minimize_scalar(lambda beta: -exact(len(graph), beta), bounds=bounds, options={"xatol": 1e-6}).x
    assert result.error < 0.03 * peak
    assert abs(result.value - peak) < 3.5 * result.error
    assert result.second_peak is None
    scores = (
        result.susceptibility - [exact(len(graph), b) for b in result.betas]
    ) / result.susceptibility_error
    assert np.sqrt(np.mean(scores**2)) < 2


@pytest.mark.parametrize("file", ["out.ucidata-zachary", "out.arenas-email"])
def test_agrees_with_the_reference(shared, file):
    with open(shared / "reference" / "thresholds.tsv") as table:
        row = next(row for row in csv.DictReader(table, delimiter="\t") if row["file"] == file)
    network = lr.read_network(shared / "networks" / "small" / file).largest_component()
    assert lr.simulated_threshold(network, effort=0.2).value == pytest.approx(
        float(row["simulated"]), rel=0.05
    )


def pretend_curve(monkeypatch, chi, noise):
    """Replace the simulation by a known χ(β), with relative noise that falls as measurements lengthen."""

    def measure(graph, beta, events, key, stream, stop):
        rng = np.random.default_rng([int(key[0]), stream])
        noisy = chi(beta) * (1 + 4 * noise * np.sqrt(2e5 / max(events, 1)) * rng.standard_normal(16))
        mean = graph.n_nodes * beta / (beta + 3)
        return Measurement(beta, np.column_stack([np.ones(16), np.full(16, mean), mean * (noisy + mean)]))

    monkeypatch.setattr(threshold, "measure", measure)


def bump(beta, centre, width):
    return 1 / (1 + (np.log(beta / centre) / width) ** 2)


@pytest.mark.parametrize(("first", "second"), [(0.7, 1.6), (1.6, 0.7)])
def test_a_second_peak_is_reported(monkeypatch, first, second):
    pretend_curve(monkeypatch, lambda beta: 9 * bump(beta, first, 0.1) + 5 * bump(beta, second, 0.1), 0.03)
    result = lr.simulated_threshold(nx.cycle_graph(9))
    assert (result.value, result.second_peak) == pytest.approx((first, second), rel=0.02)
    assert 0 < result.second_peak_error < 0.01 * second


def test_a_peak_much_narrower_than_the_scan_is_found(monkeypatch):
    pretend_curve(monkeypatch, lambda beta: 100 * np.sqrt(bump(beta, 0.9, 0.002)), 0.03)
    assert lr.simulated_threshold(nx.cycle_graph(9)).value == pytest.approx(0.9, rel=0.001)


def test_the_error_matches_the_scatter_and_noise_makes_no_second_peak(monkeypatch):
    pretend_curve(monkeypatch, lambda beta: bump(beta, 0.9, 0.4), 0.08)
    results = [lr.simulated_threshold(nx.cycle_graph(9), seed=seed, threads=1) for seed in range(30)]
    assert np.std([(result.value - 0.9) / result.error for result in results]) == pytest.approx(1, abs=0.35)
    assert all(result.second_peak is None for result in results)


def test_a_quick_look_invents_no_second_peak():
    assert not any(lr.simulated_threshold("karate", effort=0.005, seed=seed).second_peak for seed in range(4))


def test_a_peak_that_is_never_reached_is_an_error(monkeypatch):
    pretend_curve(monkeypatch, lambda beta: 1 / beta**0.5, 0.001)
    with pytest.raises(lr.ConvergenceError, match="raise effort"):
        lr.simulated_threshold(nx.cycle_graph(9))


def test_the_seed_decides_the_result_and_the_threads_do_not():
    one, three, other = (
        lr.simulated_threshold("karate", seed=seed, effort=0.02, threads=threads).to_frame()
        for seed, threads in [(1, 1), (1, 3), (2, 3)]
    )
    assert one.equals(three)
    assert not one.equals(other)
    assert list(one) == ["beta", "susceptibility", "susceptibility_error", "prevalence"]
    assert (np.diff(one.beta) > 0).all()
    assert one.prevalence.iloc[-1] > 0.5


def test_only_the_largest_component_is_simulated():
    whole = nx.disjoint_union(nx.complete_graph(4), nx.petersen_graph())
    with pytest.warns(lr.NetworkWarning, match="10 of 14 nodes"):
        result = lr.simulated_threshold(whole, effort=0.02)
    assert result.value == lr.simulated_threshold(nx.petersen_graph(), effort=0.02).value


def test_bad_requests_name_their_cause():
    with pytest.raises(ValueError, match="without edges"):
        lr.simulated_threshold(nx.empty_graph(3))
    for effort in (0, np.nan, np.inf, "high"):
        with pytest.raises(ValueError, match="effort must be a positive number"):
            lr.simulated_threshold("karate", effort=effort)
