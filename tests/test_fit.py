import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import lrdmp_jax as lr
from lrdmp_jax._fitting.uncertainty import covariance

NETWORK = nx.circulant_graph(12, [1, 2])
GRAPH = lr.compile_graph(NETWORK)
TS = np.linspace(0, 6, 25)
GUESS = lr.SIS(0.2, 0.3)


def logistic(beta, gamma, p0):
    """The mean-field prevalence on a graph in which every node has four neighbours."""
    growth = 4 * beta - gamma
    return growth / (4 * beta + (growth / p0 - 4 * beta) * np.exp(-growth * TS))


def fit(observed, p0=0.02, guess=GUESS, ts=TS, **options):
    return lr.fit(GRAPH, guess, p0, ts, observed, "qmf", chance=False, **options)


@settings(max_examples=10)
@given(beta=st.floats(0.6, 1.5), gamma=st.floats(0.5, 1.0), gaps=st.sets(st.integers(0, 24), max_size=8))
def test_rates_are_recovered_from_a_curve_with_gaps(beta, gamma, gaps):
    curve = logistic(beta, gamma, 0.02)
    found = fit(np.where(np.isin(np.arange(25), list(gaps)), np.nan, curve))
    assert found.rates == pytest.approx({"beta": beta, "gamma": gamma}, rel=1e-3)
    assert found.identifiable
    assert found.model.gamma == pytest.approx(gamma, rel=1e-3)
    np.testing.assert_allclose(found.predicted, curve, atol=1e-4)


@pytest.mark.parametrize("guess", [(30.0, 0.01), (0.002, 20.0), (0.001, 0.001), (50.0, 50.0)])
def test_a_poor_guess_does_not_matter(guess):
    found = fit(logistic(0.6, 1.0, 0.02), guess=lr.SIS(*guess))
    np.testing.assert_allclose(found.to_frame()["value"], [0.6, 1.0], rtol=1e-3)


@pytest.mark.parametrize("p0", [0.5, 0.49])
def test_a_curve_that_hardly_moves_gives_only_the_ratio(p0):
    with pytest.warns(RuntimeWarning, match="cannot tell beta and gamma apart.*beta/gamma = 0.5,"):
        found = fit(logistic(0.5, 1.0, p0), p0)
    assert not found.identifiable
    assert "cannot tell" in found.warning
    assert found.correlation[0, 1] > 0.99


def test_a_fit_that_does_not_converge_is_an_error():
    with pytest.raises(lr.ConvergenceError, match="raise max_iterations"):
        fit(logistic(0.6, 1.0, 0.02), max_iterations=2)
    with pytest.raises(ValueError, match="no rate changes what was observed"):
        fit(logistic(0.6, 1.0, 0.02), p0=0.0)


@pytest.mark.parametrize("memory", [1e-9, 1.0])
def test_errors_match_the_scatter_of_estimates_whether_or_not_noise_is_correlated(memory):
    """In a linear problem, where the true scatter is known. The textbook formula is far off if it is."""
    ts = np.linspace(0.1, 6, 60)
    jacobian = np.column_stack([1 - np.exp(-ts), ts * np.exp(-ts)])
    noise = 1e-4 * np.exp(-np.abs(ts[:, None] - ts) / memory)
    solve, seen = np.linalg.pinv(jacobian), np.ones((60, 1), bool)
    errors = np.random.default_rng(0).multivariate_normal(0 * ts, noise, 100)
    residuals = errors - errors @ (jacobian @ solve)
    reported = [covariance(ts, seen, 0.3 * seen, r[:, None], jacobian[:, None], 0.0) for r in residuals]
    ratio = np.median(np.sqrt(np.diagonal(reported, 0, 1, 2) / np.diag(solve @ noise @ solve.T)), axis=0)
    assert (ratio > 0.8).all() and (ratio < 2).all()


@pytest.mark.slow
def test_node_states_by_label_give_one_rate_and_a_factor_on_a_schedule_in_float32():
    graph = nx.relabel_nodes(nx.lollipop_graph(5, 3), dict(enumerate("abcdefgh")))
    adjacency, ts, date = nx.to_numpy_array(graph), np.linspace(0, 6, 13), 1e9

    def slope(t, state):
        infected, recovered = state.reshape(2, -1)
        caught = (0.9 if t < 1.5 else 0.3) * (1 - infected - recovered) * (adjacency @ infected)
        return np.append(caught - 0.5 * infected, 0.5 * infected)

    recovered = solve_ivp(slope, (0, 6), 0.2 * np.eye(16)[0], t_eval=ts, rtol=1e-9, atol=1e-11).y[8:]
    guess = lr.SIR(lr.Schedule([date + 1.5], [0.3, 0.1]), 1.0)

    def fitted(rows):
        with jax.enable_x64(False):
            return lr.fit(graph, guess, {"a": 0.2}, date + ts, rows, "qmf", compartments="R", chance=False)

    found = fitted({"b": recovered[1], "g": [*recovered[6, :-1], None]})
    assert found.rates == pytest.approx({"beta": 3.0, "gamma": 0.5}, rel=5e-3)
    np.testing.assert_allclose(found.model.beta.values, [0.9, 0.3], rtol=5e-3)
    np.testing.assert_allclose(found.predicted, recovered.T, atol=1e-3)

    # Eight nodes that are each either recovered or not say little, and the errors must show it.
    states = np.random.default_rng(0).random((8, 1)) < recovered
    with pytest.warns(RuntimeWarning, match="The data"):
        assert not fitted(dict(zip(graph, states, strict=True))).identifiable


def test_misfit_and_its_gradient_ignore_gaps():
    observed = np.where(np.arange(25) % 3, logistic(0.6, 1.0, 0.02), np.nan)

    def expected(beta):
        return np.nanmean((logistic(beta, 1.0, 0.02) - observed) ** 2)

    def misfit(beta):
        return lr.misfit(GRAPH, lr.SIS(beta, 1.0), 0.02, TS, observed, "qmf", chance=False)

    value, slope = jax.jit(jax.value_and_grad(misfit))(0.8)
    assert value == pytest.approx(expected(0.8), rel=1e-3)
    assert slope == pytest.approx((expected(0.8 + 1e-6) - expected(0.8 - 1e-6)) / 2e-6, rel=1e-3)


@pytest.mark.parametrize(
    ("observed", "options", "message"),
    [
        (np.full(25, 1.2), {}, r"must lie in \[0, 1\], but it is 1.2"),
        (np.full((25, 12), -np.inf), {}, r"must lie in \[0, 1\]"),
        (np.full(24, 0.1), {}, r"must be \(25,\) .* or \(25, 12\)"),
        (np.full(25, np.nan), {}, "only gaps"),
        (np.ma.masked_greater(TS, 0.5), {}, "at least 3 observations after the start.*there are 2"),
        ({0: TS / 6}, {}, "compiled graph has no labels"),
        (TS / 6, {"rates": ["gama"]}, "Did you mean 'gamma'"),
        (TS / 6, {"rates": []}, "rates is empty"),
        (TS / 6, {"rates": {"beta": 0.1}}, "first guesses in the model"),
        (TS / 6, {"guess": lr.SIS(0.1, 0.0)}, "first guess of gamma is 0"),
        (TS / 6, {"model_error": -1}, "model_error must be"),
    ],
)
def test_bad_input(observed, options, message):
    with pytest.raises(ValueError, match=message):
        fit(observed, **options)
