"""Chance extinction, judged by the exact chain, by closed forms and by simulation."""

import warnings

import jax
import jax.numpy as jnp
import jraph
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from small_graphs import MIXED, two_strengths

import lrdmp_jax as lr
from lrdmp_jax._dynamics.survival import any_alive

TS = np.array([0.0, 1.0, 3.0, 8.0])
LEAF = {11: 1.0}
KARATE = lr.read_network("karate")


def directed_rates(network, seed=0):
    random = np.random.default_rng(seed)
    return random.uniform(0.05, 1.5, 2 * network.n_edges), random.uniform(0.5, 1.5, network.n_nodes)


def error(solution, simulation):
    return np.abs(solution["S"] - simulation["S"])[1:].mean()


@pytest.fixture(scope="module")
def dolphins(shared):
    return lr.read_network(shared / "networks/small/out.dolphins")


def test_sis_is_its_own_dual_on_the_exact_chain():
    network = lr.read_network(MIXED)
    beta, gamma = directed_rates(network)
    everyone = lr.solve_exact(network, lr.SIS(np.roll(beta, network.n_edges), gamma), 1.0, TS).infected
    for node in range(network.n_nodes):
        alone = lr.solve_exact(network, lr.SIS(beta, gamma), np.eye(network.n_nodes)[node], TS)
        np.testing.assert_allclose(alone.alive, everyone[:, node], atol=1e-9)


@pytest.mark.parametrize("varying", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_nodes_chance_is_exact_where_the_method_is(varying):
    # `pair` is exact on one edge. The rates differ by direction, and the schedule is not symmetric in time.
    network, beta, gamma = lr.read_network(nx.path_graph(2)), np.array([2.0, 0.3]), np.array([1.0, 0.6])
    model = lr.SIS(lr.Schedule([0.5], [beta, 0.1 * beta]) if varying else beta, gamma)
    found = lr.outbreak_probability(network, model, "pair", horizon=2.0)
    exact = [lr.solve_exact(network, model, start, [0.0, 2.0]).alive[-1] for start in np.eye(2)]
    np.testing.assert_allclose(found.probability, exact, atol=2e-5)
    assert found.to_frame().columns.tolist() == ["node", "probability"] and found.method == "pair"


@pytest.mark.slow
def test_conditioning_is_exact_where_the_method_is():
    network, model = (
        lr.read_network(nx.complete_graph(3)),
        lr.SIS(*directed_rates(lr.read_network(nx.complete_graph(3)))),
    )
    exact = lr.solve_exact(network, model, [1.0, 0, 0], TS, incidence=True)
    whole = lr.solve(network, model, [1.0, 0, 0], TS, "triplet", chance=True, incidence=True)
    np.testing.assert_allclose(whole.survival, exact.alive, atol=1e-4)
    np.testing.assert_allclose(whole.infected, exact.infected, atol=1e-4)
    np.testing.assert_allclose(whole.incidence, exact.incidence, atol=1e-4)


def test_a_weak_seed_in_sis_follows_the_simulation():
    model = lr.SIS(0.6, 1.0)
    simulated = lr.simulate(KARATE, model, LEAF, TS, runs=20_000)
    solution = lr.solve(KARATE, model, LEAF, TS, chance=True)
    assert error(solution, simulated) < 0.02
    np.testing.assert_allclose(solution.survival, simulated.alive, atol=0.03)


@pytest.mark.slow
def test_the_survivors_are_those_of_the_simulation():
    model = lr.SIS(0.6, 1.0)
    simulated = lr.simulate(KARATE, model, LEAF, TS, runs=20_000, survivors=True)
    solution = lr.solve(KARATE, model, LEAF, TS, survivors=True)
    assert np.abs(solution.infected - simulated.infected)[-1].mean() < 0.03
    with pytest.raises(ValueError, match="too few to describe"):
        lr.solve(KARATE, lr.SIS(0.01, 1.0), LEAF, 5 * TS, survivors=True)


def test_sir_follows_the_simulation_and_counts_each_infection_once():
    model = lr.SIR(0.8, 1.0)
    solution = lr.solve(KARATE, model, LEAF, TS, chance=True, incidence=True)
    assert error(solution, lr.simulate(KARATE, model, LEAF, TS, runs=20_000)) < 0.04
    np.testing.assert_allclose(solution.incidence, -np.diff(solution["S"], axis=0), atol=1e-6)
    # The seed recovers at its own rate, whatever becomes of its outbreak.
    np.testing.assert_allclose(solution.infected[:, 11], np.exp(-TS), atol=1e-4)


@given(st.floats(0.0, 1.0), st.floats(0.1, 3.0))
def test_without_spread_the_seeds_just_recover(share, gamma):
    p0 = np.where(np.arange(34) < 2, share, 0.0)
    solution = lr.solve(KARATE, lr.SIR(0.0, gamma), p0, TS, chance=True, incidence=True)
    ill = np.exp(-gamma * TS)
    np.testing.assert_allclose(solution.infected, ill[:, None] * p0, atol=2e-4)
    np.testing.assert_allclose(solution["R"], (1 - ill[:, None]) * p0, atol=2e-4)
    np.testing.assert_allclose(solution.survival, 1 - (1 - share * ill) ** 2, atol=2e-4)


@given(st.lists(st.sampled_from([0.0, 1.0, 1e-30, 1e-9, 0.3, 0.999]), min_size=4, max_size=4))
def test_the_chance_of_any_survivor_and_its_slope_hold_at_the_extremes(values):
    each = np.array(values)
    value, slope = jax.jit(jax.value_and_grad(lambda x: any_alive(x[:, None])[0, 0]))(each)
    with np.errstate(divide="ignore"):
        assert value == pytest.approx(-np.expm1(np.log1p(-each).sum()), rel=1e-6, abs=0)
    np.testing.assert_allclose(slope, [np.prod(np.delete(1 - each, k)) for k in range(4)], atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "method", "initial"),
    [
        (lr.SEIR(0.8, 1.0, 2.0, stages={"I": 2}), "pair", {"R": 0.2}),
        (lr.SEIS(0.7, 1.0, 2.0), "lrdmp2", None),
        (lr.SIRS(*directed_rates(KARATE), 0.5), None, None),
        (two_strengths(0.8, 1.0), "pair", {"R": 0.2}),
        (lr.SIS(lambda t: 0.6 + 0.3 * jnp.sin(t), 1.0), "rdmp", None),
    ],
    ids=["stages", "latency", "directed", "two_strengths", "function"],
)
def test_chance_removes_most_of_the_error_in_any_model(model, method, initial):
    judge = model
    if callable(model.beta):
        middles = np.arange(0.05, 8, 0.1)
        judge = model.replace(beta=lr.Schedule(middles[1:] - 0.05, 0.6 + 0.3 * np.sin(middles)))
    simulated = lr.simulate(KARATE, judge, LEAF, TS, initial=initial, runs=20_000)
    plain, allowed = (
        lr.solve(KARATE, model, LEAF, TS, method, chance=c, initial=initial) for c in (False, True)
    )
    assert error(allowed, simulated) < 0.5 * error(plain, simulated)


@pytest.mark.slow
@pytest.mark.parametrize("scheduled", [False, True])
def test_derivatives_with_chance_match_finite_differences(scheduled):
    graph = lr.compile_graph(KARATE)

    def infections(x):
        beta = lr.Schedule(x[2:], x[:1] * np.array([1.0, 0.3])) if scheduled else x[0]
        p0 = jnp.zeros(34).at[11].set(1.0).at[16].set(x[1])
        options = {"chance": True, "rtol": 1e-7}
        return lr.solve(graph, lr.SIR(beta, 1.0), p0, TS, "pair", **options)["R"][-1].sum()

    x, value = np.array([0.8, 0.3, 1.3]), jax.jit(infections)
    expected = [(value(x + step) - value(x - step)) / 2e-3 for step in 1e-3 * np.eye(3)]
    np.testing.assert_allclose(jax.jit(jax.grad(infections))(x), expected, rtol=5e-3, atol=1e-4)


@pytest.mark.slow
def test_members_of_a_sweep_and_of_a_vmap_are_single_solves():
    graph, starts, betas = lr.compile_graph(KARATE), np.eye(34)[[0, 11]], np.array([0.4, 0.8])

    def one(p0, beta):
        return lr.solve(graph, lr.SIS(beta, 1.0), p0, TS, chance=True)

    swept = lr.sweep(graph, lr.SIS(1.0, 1.0), starts, TS, rates={"beta": betas}, chance=True)
    for members in (swept, jax.vmap(one)(starts, betas)):
        for k in range(2):
            np.testing.assert_allclose(members.infected[k], one(starts[k], betas[k]).infected, atol=1e-4)
            np.testing.assert_allclose(members.survival[k], one(starts[k], betas[k]).survival, atol=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("stages", [1, 3])
def test_the_chance_of_a_large_sir_outbreak_is_that_of_the_branching_process(stages):
    # On a 4-regular graph without triangles, every message is that of the 4-regular tree.
    from scipy import integrate, stats

    def dies(others, v):
        def density(tau):
            return stats.gamma.pdf(tau, stages, scale=1 / stages) * (1 + v * np.expm1(-1.2 * tau)) ** others

        return integrate.quad(density, 0, 40)[0]

    v = 1.0
    for _ in range(40):
        v = 1 - dies(3, v)
    found = lr.outbreak_probability(nx.hypercube_graph(4), lr.SIR(1.2, 1.0, stages={"I": stages}))
    np.testing.assert_allclose(found.probability, 1 - dies(4, v), atol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [lr.SIS(0.8, 1.0), lr.SEIS(0.8, 1.0, 2.0)])
def test_the_chance_of_lasting_for_good_has_its_closed_form(model):
    message = 1 - 1 / (3 * 0.8)
    found = lr.outbreak_probability(nx.hypercube_graph(4), model, "lrdmp1")
    np.testing.assert_allclose(found.probability, 1 - 1 / (1 + 4 * 0.8 * message), atol=1e-8)


def test_a_plain_solve_warns_when_early_extinction_matters_and_only_then():
    model = lr.SIS(0.6, 1.0)
    with pytest.warns(lr.AccuracyWarning, match=r"about (6\d|7\d)% of outbreaks die.*chance=True") as caught:
        solution = lr.solve(KARATE, model, LEAF, TS)
    assert caught[0].filename == __file__ and str(caught[0].message) in solution.cautions
    assert solution.survival is None
    with warnings.catch_warnings(action="error", category=lr.AccuracyWarning):
        np.testing.assert_array_equal(
            lr.solve(KARATE, model, LEAF, TS, chance=False).infected, solution.infected
        )
        lr.solve(KARATE, model, 0.5, TS)
        lr.solve(KARATE, lr.SIS(0.05, 1.0), LEAF, TS)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (lr.SIS(lr.Feedback(lambda t, p: 1 - p.mean()), 1.0), {"chance": True}, "Feedback"),
        (
            lr.Model("SI", beta=1, induced={"S->I": 1}, infectivity={"I": 1}, spontaneous={"S->I": 0.1}),
            {"chance": True},
            "from outside",
        ),
        (lr.SIS(1, 1), {"chance": False, "survivors": True}, "leave one of them out"),
        (lr.SIS(1, 1), {"chance": "yes"}, "True or False"),
    ],
)
def test_what_chance_cannot_serve_is_refused(model, options, message):
    with pytest.raises(ValueError, match=message):
        lr.solve(KARATE, model, LEAF, TS, **options)


def test_the_min_closure_warns_at_its_unstable_zero_and_nowhere_else():
    lollipop, model = nx.lollipop_graph(7, 3), lr.SIS(0.1, 0.15)
    with pytest.warns(lr.AccuracyWarning, match="closure='mean'"):
        lr.solve(lollipop, model, {9: 1.0}, TS, chance=False)
    with warnings.catch_warnings(action="error", category=lr.AccuracyWarning):
        lr.solve(lollipop, model, {9: 1.0, 0: 1.0}, TS, chance=False)
        lr.solve(lollipop, lr.SIS(0.01, 0.15), {9: 1.0}, TS, chance=False)
        lollipop.add_edge(0, 9)
        lr.solve(lollipop, model, {9: 1.0}, TS, chance=False)


@pytest.mark.slow
def test_a_value_does_not_depend_on_whether_it_is_differentiated():
    graph, p0 = lr.compile_graph(nx.lollipop_graph(25, 3)), np.eye(28)[27]

    def infected(beta):
        return lr.solve(graph, lr.SIS(beta, 0.15), p0, [0.0, 35.0], chance=False).infected[-1]

    value, slope = jax.jvp(infected, (0.1,), (1.0,))
    np.testing.assert_allclose(value, infected(0.1), atol=1e-5)
    np.testing.assert_allclose(slope, (infected(0.1001) - infected(0.0999)) / 2e-4, atol=1e-3)
    np.testing.assert_allclose(jax.grad(lambda b: infected(b).sum())(0.1), slope.sum(), rtol=1e-3)


def test_most_outbreaks_from_a_dolphin_on_the_edge_die(dolphins):
    model, start = lr.SIS(0.45, 1.0), {61: 1.0}
    simulated = lr.simulate(dolphins, model, start, 3 * TS, runs=20_000)
    solution = lr.solve(dolphins, model, start, 3 * TS, chance=True)
    assert solution.prevalence[-1] == pytest.approx(simulated.prevalence[-1], abs=0.015)
    assert solution.survival[-1] == pytest.approx(simulated.alive[-1], abs=0.025)


@pytest.mark.slow
def test_far_above_the_threshold_a_large_network_has_the_simulated_chance_and_size():
    network, model, ts = nx.random_regular_graph(4, 3000, seed=1), lr.SIR(1.5, 1.0), [0.0, 30.0]
    # With beta * gamma / (beta + gamma) alone, the chance would be 0.52 where the truth is 0.8.
    sizes = lr.sample_outbreaks(network, model, {0: 1.0}, None, runs=3000).sizes
    solution = lr.solve(network, model, {0: 1.0}, ts, chance=True)
    assert solution.survival[-1] == pytest.approx(np.mean(sizes > 300), abs=0.09)
    assert solution["R"][-1].sum() == pytest.approx(sizes.mean(), rel=0.12)


def test_luck_leaves_a_start_from_everyone_alone():
    plain, allowed = (
        lr.solve(KARATE, lr.SIS(0.6, 1.0), 1.0, TS, closure="mean", chance=c) for c in (False, True)
    )
    np.testing.assert_allclose(allowed.infected, plain.infected, atol=1e-4)


def test_separate_populations_are_not_passed_off_as_one():
    twice = nx.disjoint_union(*[nx.circulant_graph(12, [1, 2])] * 2)
    with pytest.warns(lr.AccuracyWarning, match="do not touch"):
        lr.solve(twice, lr.SIS(0.8, 1.0), {0, 12}, TS, chance=True)
    with jax.numpy_dtype_promotion("standard"):
        batch = jraph.batch([lr.compile_graph(KARATE)] * 2)
    with pytest.raises(ValueError, match="is a batch"):
        lr.solve(batch, lr.SIS(0.8, 1.0), 0.01, TS, chance=True)


@pytest.mark.slow
def test_an_early_lockdown_beats_a_late_one(dolphins):
    sizes = []
    for begin in (0.1, 2.0):
        model = lr.SIR(lr.Schedule([begin, begin + 2], [0.8, 0.08, 0.8]), 1.0)
        solution = lr.solve(dolphins, model, {61: 1.0}, [0.0, 30.0], chance=True)
        simulated = lr.simulate(dolphins, model, {61: 1.0}, [0.0, 30.0], runs=20_000)
        sizes.append(solution["R"][-1].sum())
        assert sizes[-1] == pytest.approx(simulated["R"][-1].sum(), rel=0.5)
    assert sizes[0] < 0.6 * sizes[1]


def test_a_batch_gets_the_plain_equations_where_chance_is_only_the_default():
    graph, model = lr.compile_graph(KARATE), lr.SIS(0.8, 1.0)
    with jax.numpy_dtype_promotion("standard"):
        batch = jraph.batch([graph] * 2)
    plain = lr.solve(graph, model, 0.01, TS, chance=False, closure="mean")
    size = lr.outbreak_size(batch, model, 0.01, TS[-1], objective="final")
    assert size == pytest.approx(2 * float(plain.infected[-1].sum()), rel=1e-3)
    assert lr.misfit(batch, model, 0.01, TS, plain.prevalence, closure="mean") < 1e-8
    with pytest.raises(ValueError, match="is a batch"):
        lr.outbreak_size(batch, model, 0.01, TS[-1], chance=True)
    # Traced, a batch of two has the shapes of one padded graph.
    traced = jax.jit(lambda graph: lr.solve(graph, model, 0.01, TS, chance=True, throw=False))(batch)
    assert not traced.converged and np.isnan(traced.prevalence).all()
