"""Thresholds with immunity, of methods from outside, and as compiled programs."""

import re
import warnings

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import term_by_term as plain
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from small_graphs import MIXED, graphs, padded, random_rates, seeds

import lrdmp_jax as lr
from lrdmp_jax._methods import pair_generations
from lrdmp_jax._methods.clusters import Pair
from lrdmp_jax._thresholds.perron import leading_eigenpair

REGULAR = nx.random_regular_graph(4, 30, seed=0)


def pair_growth_rate(graph, beta, gamma, rho):
    """The rightmost eigenvalue of the SIRS pair equations, linearised in full: eight states on each edge."""
    states = [(k, i, a, b) for k, i in graph.edges for a in range(3) for b in range(3) if a or b]
    at = {state: n for n, state in enumerate(states)} | {
        (i, k, b, a): n for n, (k, i, a, b) in enumerate(states)
    }
    matrix = np.zeros((len(states), len(states)))
    for (k, i, a, b), column in at.items():
        rate = [beta[i, k] * (b == 1), gamma[k], rho][a]
        matrix[column, column] -= rate
        if (after := (k, i, (a + 1) % 3, b)) in at:
            matrix[at[after], column] += rate
        if (a, b) == (0, 1):
            for other in set(graph[k]) - {i}:
                matrix[at[k, other, 1, 0], column] += rate
    return np.linalg.eigvals(matrix).real.max()


def test_the_default_follows_the_model():
    with warnings.catch_warnings(action="error"):
        sis, sir = (lr.threshold(REGULAR, model=model) for model in (None, lr.SIR(1.0, 1.0)))
    assert (sis.method, sir.method) == ("lrdmp2", "pair")
    assert sir.value == pytest.approx(0.5, rel=1e-9)
    assert repr(sir) == (
        "Threshold: SIR(beta=1, gamma=1), by pair\n"
        "  value = 0.5: the critical factor on beta, so this epidemic grows"
    )
    with pytest.warns(lr.AccuracyWarning, match="immunity"):
        named = lr.threshold(REGULAR, "lrdmp2", model=lr.SIR(1.0, 1.0))
    assert named.value == pytest.approx(float(sis.value))


@pytest.mark.slow
def test_stages_change_the_chance_of_transmitting():
    # Each arc leads on to three others. In each of k stages it fails to transmit with the chance k/(k + β).
    for k in (2, 5):
        found = lr.threshold(REGULAR, model=lr.SEIR(1.0, 1.0, 0.3, stages={"E": 2, "I": k}))
        assert found.value == pytest.approx(k * (1.5 ** (1 / k) - 1), rel=1e-9)


@given(graph=graphs(), seed=seeds, rho=st.sampled_from([0.05, 1.0, 30.0]))
def test_waning_with_unequal_rates_agrees_with_the_full_equations(graph, seed, rho):
    beta, by_arc, gamma = random_rates(graph, seed)
    value = float(lr.threshold(padded(graph), model=lr.SIRS(by_arc, gamma, rho)).value)
    if value < np.inf:
        assert pair_growth_rate(graph, value * beta, gamma, rho) == pytest.approx(0, abs=1e-8)
    elif graph.edges:
        assert pair_growth_rate(graph, 1e4 * beta, gamma, rho) < 0


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [lr.SIR(1.0, 1.0), lr.SIRS(1.0, 1.0, 2.0), lr.SEIS(1.0, 1.0, 1.0)], ids=repr
)
def test_simulated_epidemics_turn_at_the_threshold(model):
    graph = lr.compile_graph(nx.random_regular_graph(4, 8000, seed=0))
    critical = float(lr.threshold(graph, model=model).value)
    below, above = (
        lr.simulate(graph, model.replace(beta=f * critical), 0.001, [0, 5, 12], runs=400).prevalence
        for f in (0.93, 1.1)
    )
    assert below[2] < 0.95 * below[1]
    assert above[2] > 1.05 * above[1]


@pytest.mark.slow
def test_derivatives_with_waning_solved_in_batches(monkeypatch):
    monkeypatch.setattr(pair_generations, "_BATCH_ENTRIES", 4000)
    graph, (beta, _, gamma) = lr.compile_graph(MIXED), random_rates(MIXED, 1)

    def ours(x):
        model = lr.SIRS(beta[graph.senders, graph.receivers] ** x[0], x[1] * gamma[:6], x[2])
        return lr.threshold(graph, model=model).value

    def full(x):
        return brentq(
            lambda f: pair_growth_rate(MIXED, f * beta ** x[0], x[1] * gamma, x[2]), 0.1, 50, xtol=1e-13
        )

    x = np.array([1.0, 1.0, 0.7])
    expected = [(full(x + step) - full(x - step)) / 2e-5 for step in 1e-5 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(ours))(x), expected, rtol=1e-5)


class Saturating(lr.AbstractMessageMethod):
    """Its force is not proportional to `beta`."""

    name = "saturating"

    def force(self, layout, beta, infectious):
        return layout.sum_received(0.05 * jnp.sqrt(beta) * infectious[layout.senders])


def test_a_method_from_outside():
    found = lr.threshold(REGULAR, Saturating())
    assert (found.method, float(found.value)) == ("saturating", pytest.approx(25, rel=1e-8))
    with pytest.raises(ValueError, match="no threshold with these options"):
        lr.threshold(REGULAR, Pair(memory=2))


@pytest.mark.slow
def test_rates_by_label():
    graph = nx.relabel_nodes(nx.complete_graph(3), dict(enumerate("abc")))
    found = lr.threshold(graph, "lrdmp1", model=lr.SIS(1.0, {"c": 4.0, "a": 1.0, "b": 2.0}))
    assert found.value == pytest.approx(2)
    assert found.to_frame().set_index("node")["centrality"].idxmin() == "c"


def test_networks_of_one_size_share_a_program_and_take_few_products():
    first, *others = (nx.gnm_random_graph(30, 70 + seed, seed) for seed in range(4))
    lr.threshold(first)
    with jax.no_tracing():
        for graph in others:
            found = lr.threshold(graph)
            assert found.centrality.shape == (30,)
            assert int(found.iterations) <= 35
    expected = plain.spectral_radius(graph, "lrdmp2", np.ones((30, 30)), np.ones(30))
    assert found.eigenvalue == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "model", [lr.SIS(1.0, 1.0), pytest.param(lr.SIRS(1.0, 1.0, 1.0), marks=pytest.mark.slow)], ids=repr
)
def test_it_lowers_for_accelerators_at_full_precision(model):
    function = jax.jit(lambda graph, model: lr.threshold(graph, model=model, throw=False).value)
    text = jax.export.export(function, platforms=["cuda", "tpu"])(padded(MIXED), model).mlir_module()
    products = re.findall(r"stablehlo.dot_general.*", text)
    assert products
    assert all("HIGHEST" in line for line in products)
    assert "callback" not in text


@jax.jit
def eigenpair_of(matrix):
    return leading_eigenpair(lambda x: matrix @ x, jnp.ones(60), jnp.float64(1e-11), jnp.int32(10**6))


@given(seed=seeds, period=st.sampled_from([1, 2, 3, 10, 60]), density=st.sampled_from([0, 0.02, 0.5]))
def test_the_search_finds_the_perron_root_of_periodic_matrices(seed, period, density):
    random, index = np.random.default_rng(seed), np.arange(60)
    allowed = (index[:, None] - index[None] - 1) % period == 0
    present = (random.uniform(size=(60, 60)) < density) & allowed | np.roll(np.eye(60, dtype=bool), 1, 0)
    matrix = present * random.uniform(0.5, 2, (60, 60))
    found = eigenpair_of(matrix)
    assert found.converged
    assert found.value == pytest.approx(np.abs(np.linalg.eigvals(matrix)).max(), rel=1e-8)


def test_a_double_eigenvalue_keeps_its_digits():
    # Two parts of equal growth, of which one feeds the other: the error is the square root of the residual.
    part = np.random.default_rng(0).uniform(size=(30, 30))
    found = eigenpair_of(np.block([[part, 0 * part], [part, part]]))
    assert found.value == pytest.approx(np.linalg.eigvals(part).real.max(), rel=2e-7)
