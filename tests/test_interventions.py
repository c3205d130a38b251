import contextlib
import itertools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
import term_by_term as plain
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from small_graphs import MIXED, graphs, padded, random_rates, seeds

import lrdmp_jax as lr
from lrdmp_jax._interventions import spectrum
from lrdmp_jax._interventions.budget import Budget, read_budget
from lrdmp_jax._interventions.search import Search
from lrdmp_jax._models.scaling import scaled

ONES = np.ones((20, 20))
# Three hubs that share their neighbours, and a smaller star of its own.
HUBS = nx.Graph([*itertools.product("ABC", "defgh"), *itertools.product("Z", "wxyv")])
SIS = lr.SIS(0.6, 1.0)
# The equations that `mean_field_size` integrates.
PLAIN = {"method": "qmf", "chance": False}


@pytest.fixture(scope="module", autouse=True)
def little_padding():
    """Without the compiler's optimisations, the usual padding would take most of the time."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(
            spectrum, "_LEAST_SIZES", {"n_node": 24, "n_edge": 70, "n_triangle": 40, "n_clique": 40}
        )
        yield


@contextlib.contextmanager
def no_compilation():
    compiled = []

    def listen(event, duration, **_):
        if event.endswith("backend_compile_duration"):
            compiled.append(event)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert not compiled


def dense_eigenvalue(graph, nodes=(), edges=(), beta=ONES, gamma=ONES[0]):
    return plain.spectral_radius(nx.Graph(nx.restricted_view(graph, nodes, edges)), "lrdmp2", beta, gamma)


def mean_field_size(graph, infected, horizon=3.0, weights=None, beta=lambda t, p: 0.6):
    """The integral of the weighted number infected in SIS with γ = 1, and that number at the end."""
    adjacency = nx.to_numpy_array(graph, weight=None)
    weights = np.array([1.0 if weights is None else weights.get(node, 0) for node in graph])

    def slope(t, state):
        p = state[:-1]
        return np.append(beta(t, p) * (1 - p) * (adjacency @ p) - p, weights @ p)

    start = [*(infected.get(node, 0.0) for node in graph), 0]
    end = solve_ivp(slope, (0, horizon), start, rtol=1e-8, atol=1e-10).y[:, -1]
    return end[-1], weights @ end[:-1]


@pytest.mark.filterwarnings("ignore:Stopped early")
@settings(max_examples=6)
@given(graph=graphs(), seed=seeds)
def test_each_threshold_is_that_of_the_reduced_network(graph, seed):
    assume(graph.number_of_edges() >= 3)
    beta, by_arc, gamma = random_rates(graph, seed)
    model = lr.SIS(by_arc, gamma)
    immunized, cut = (choose(padded(graph), 3, model=model) for choose in (lr.immunize, lr.cut_edges))
    for found, kind, removed in [(immunized, "nodes", immunized.nodes), (cut, "edges", cut.edges)]:
        steps = range(len(removed) + 1)
        expected = [dense_eigenvalue(graph, beta=beta, gamma=gamma, **{kind: removed[:n]}) for n in steps]
        # On a wheel the eigenvalue is defective, and half of its digits are lost.
        np.testing.assert_allclose(
            1 / np.append(found.threshold_before, found.thresholds), expected, rtol=1e-5
        )
        assert found.stopped_early == (len(removed) < 3)
        assert expected[-1] == 0 or not found.stopped_early


def test_the_gradient_finds_the_best_node_and_edge_where_degree_does_not():
    graph = nx.gnm_random_graph(9, 22, seed=3)
    graph.add_edges_from([(0, 9), *((9, leaf) for leaf in range(10, 20))])
    [node], [edge] = lr.immunize(graph, 1, shortlist=1).nodes, lr.cut_edges(graph, 1, shortlist=3).edges
    assert dense_eigenvalue(graph, [node]) == pytest.approx(
        min(dense_eigenvalue(graph, [n]) for n in range(10))
    )
    best_cut = min(dense_eigenvalue(graph, edges=[e]) for e in graph.subgraph(range(9)).edges)
    assert dense_eigenvalue(graph, edges=[edge]) == pytest.approx(best_cut)


def test_exchanges_repair_a_greedy_choice():
    # The hub is the best single node, but it is not needed once each clique has lost its own best node.
    graph = nx.disjoint_union(nx.complete_graph(5), nx.complete_graph(5))
    graph.add_edges_from((10, node) for node in (0, 1, 2, 5, 6, 7))
    greedy, exchanged = (lr.immunize(graph, 2, rounds=rounds) for rounds in (0, 3))
    assert greedy.nodes[0] == 10
    assert sorted(node // 5 for node in exchanged.nodes) == [0, 1]
    assert exchanged.thresholds[-1] > greedy.thresholds[-1]
    expected = [dense_eigenvalue(graph, exchanged.nodes[:n]) for n in (1, 2)]
    np.testing.assert_allclose(1 / exchanged.thresholds, expected)


def test_removal_names_nodes_keeps_to_candidates_and_compiles_once_in_either_precision():
    graph = nx.relabel_nodes(nx.complete_graph(7), dict(enumerate("abcdefg")))
    lr.immunize(MIXED, 1)
    with no_compilation(), jax.enable_x64(False):
        found = lr.immunize(graph, 2, candidates=["g", "c"])
        cut = lr.cut_edges(graph, 1, candidates=[("f", "b")])
    assert sorted(found.nodes) == ["c", "g"]
    np.testing.assert_allclose([found.threshold_before, *found.thresholds], [1 / 4, 1 / 3, 1 / 2], rtol=1e-8)
    assert list(found.to_frame()) == ["step", "node", "threshold"]
    assert cut.to_frame().to_numpy().tolist() == [[1, "b", "f", cut.thresholds[0]]]


def test_an_infinite_threshold_stops_the_removal():
    with pytest.warns(RuntimeWarning, match="after 1 edge of 3: the threshold is infinite"):
        cut = lr.cut_edges(nx.cycle_graph(8), 3)
    assert cut.stopped_early
    assert (cut.threshold_before, *cut.thresholds) == pytest.approx((1, np.inf))
    with pytest.warns(RuntimeWarning, match="after 0 nodes"):
        assert lr.immunize(nx.path_graph(5), 2).to_frame().empty


def test_seeds_are_the_best_set_and_a_second_search_compiles_nothing():
    def size(nodes, weights=None):
        return mean_field_size(HUBS, dict.fromkeys(nodes, 1.0), weights=weights)[0]

    found = lr.maximize_influence(HUBS, SIS, 3, 3.0, **PLAIN)
    assert "Z" in found.nodes
    assert size(found.nodes) == pytest.approx(max(map(size, itertools.combinations("ABCdeZwx", 3))))
    assert found.size == pytest.approx(size(found.nodes), rel=1e-4)
    assert found.to_frame()["node"].tolist() == found.nodes

    with no_compilation():
        targeted = lr.maximize_influence(
            HUBS, SIS, 1, 3.0, weights={"w": 2.0}, candidates=["A", "x", "Z"], **PLAIN
        )
        everyone = lr.maximize_influence(HUBS, SIS, 2, 3.0, candidates=[n in "dw" for n in HUBS], **PLAIN)
    assert targeted.nodes == ["Z"]
    assert targeted.size == pytest.approx(size("Z", {"w": 2.0}), rel=1e-4)
    assert sorted(everyone.nodes) == ["d", "w"]


@pytest.mark.slow
def test_an_outbreak_is_fenced_in_at_its_source_in_float32():
    with jax.enable_x64(False):
        found = lr.immunize(
            HUBS, 2, model=SIS, p0={"w": 1.0, "d": 0.2}, horizon=3.0, objective="final", **PLAIN
        )
    assert sorted(found.nodes) == ["Z", "d"]
    left = [nx.restricted_view(HUBS, found.nodes[:n], []) for n in range(3)]
    expected = [mean_field_size(graph, {"w": 1.0, "d": 0.2})[1] for graph in left]
    np.testing.assert_allclose([found.size_before, *found.sizes], expected, rtol=2e-3)
    assert list(found.to_frame()) == ["step", "node", "size"]


def choices_within(costs, budget):
    """Every set that the budget pays for, and to which nothing can be added."""
    for size in range(1, len(costs) + 1):
        for items in itertools.combinations(costs, size):
            left = budget - sum(costs[item] for item in items)
            if left >= 0 and all(cost > left for item, cost in costs.items() if item not in items):
                yield items


@pytest.fixture
def local_search(monkeypatch):
    """Small graphs would have all their choices tried, and the search itself would go untested."""
    monkeypatch.setattr(Budget, "every_choice", lambda self, most: None)


@given(
    costs=st.lists(st.sampled_from([0, 0.5, 1, 2, 3, 7, np.inf]), min_size=1, max_size=7),
    total=st.integers(1, 8),
)
def test_a_budget_lists_its_choices_and_no_step_overspends(costs, total):
    assume(min(costs) <= total)
    budget = read_budget(None, total, np.array(costs, float), np.ones(len(costs), bool), "nodes")
    expected = set(choices_within(dict(enumerate(costs)), total))
    assert {tuple(choice) for choice in budget.every_choice(len(expected))} == expected
    assert budget.every_choice(len(expected) - 1) is None
    gains = np.random.default_rng(total).random(len(costs))
    first = budget.filled(budget.ranked(gains))
    for choice in [first, *budget.exchanges(first[1:], first[0], gains, 3)]:
        assert tuple(sorted(choice)) in expected
    needed = min(total, sum(cost for cost in costs if cost <= total))
    for shares in (budget.projected(gains), budget.spread(first[1:])):
        assert shares @ budget.costs == pytest.approx(needed)
        assert 0 <= shares.min() <= shares.max() <= 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_decimal_costs_fill_their_budget(dtype):
    found = lr.immunize(nx.complete_graph(8), budget=0.3, costs=np.full(8, 0.1, dtype), rounds=0)
    assert (len(found.nodes), found.cost) == (3, 0.3)


@pytest.mark.parametrize("seed", range(3))
def test_removals_within_a_budget_match_brute_force(seed, local_search):
    graph, random = nx.gnm_random_graph(9, 24, seed=seed), np.random.default_rng(seed)
    node_costs = dict(enumerate(random.integers(1, 4, 9).tolist()))
    edge_costs = dict(zip(list(graph.edges)[::3], random.integers(1, 4, 8).tolist(), strict=True))
    nx.set_node_attributes(graph, node_costs, "price")
    immunized = lr.immunize(graph, budget=3, costs="price")
    cut = lr.cut_edges(graph, budget=4, costs=edge_costs, candidates=edge_costs)
    for found, kind, costs, budget in [(immunized, "nodes", node_costs, 3), (cut, "edges", edge_costs, 4)]:
        chosen = getattr(found, kind)
        assert found.to_frame()["cost"].tolist() == [costs[item] for item in chosen]
        assert found.cost == sum(costs[item] for item in chosen) <= budget
        best = min(dense_eigenvalue(graph, **{kind: items}) for items in choices_within(costs, budget))
        assert 1 / found.thresholds[-1] == pytest.approx(dense_eigenvalue(graph, **{kind: chosen}), rel=1e-4)
        assert 1 / found.thresholds[-1] == pytest.approx(best, rel=0.01)


@pytest.mark.parametrize(
    "costs",
    [{"A": 4, "B": 4, "C": 4, "Z": 2}, {"A": 1, "B": 9, "C": np.inf, "w": 0} | dict.fromkeys("defghZ", 3)],
)
def test_seeds_within_a_budget_match_brute_force(costs, local_search):
    def size(nodes):
        return mean_field_size(HUBS, dict.fromkeys(nodes, 1.0))[0]

    # The others are copies of these, which would only repeat the sizes.
    priced = {node: costs.get(node, 1) for node in "ABCdefZwx"}
    found = lr.maximize_influence(HUBS, SIS, horizon=3.0, budget=4, costs=costs, candidates=priced, **PLAIN)
    assert found.cost == sum(priced[node] for node in found.nodes) <= 4
    assert size(found.nodes) == pytest.approx(max(map(size, choices_within(priced, 4))))
    assert repr(found) == f"Seeds({found.nodes}, size {found.size:.4g}, cost {found.cost:g}, by qmf)"


def test_a_search_that_is_misled_still_matches_the_simple_rules(local_search, monkeypatch):
    monkeypatch.setattr(Search, "_slope", lambda self, shares: np.arange(len(shares), dtype=float))
    graph = nx.karate_club_graph()
    found = lr.maximize_influence(graph, SIS, 3, 0.5, **PLAIN)
    assert found.size >= mean_field_size(graph, dict.fromkeys([33, 0, 32], 1.0), 0.5)[0] * (1 - 1e-4)


def test_networks_of_about_one_size_share_the_programs():
    lr.maximize_influence(HUBS, SIS, 3, 3.0, **PLAIN)
    with no_compilation():
        found = lr.maximize_influence(nx.barbell_graph(5, 4), SIS, 4, 3.0, **PLAIN)
    assert {4, 9} <= set(found.nodes)


def test_feedback_does_not_see_immunized_nodes_and_a_long_horizon_is_integrated():
    def beta(t, infected):
        return 0.2 / (1 + infected.sum())

    model = lr.SIS(lr.Feedback(beta), 1.0)
    found = lr.outbreak_size(HUBS, model, 0.5, 500.0, "qmf", immunized={"A": 1.0})
    left = nx.restricted_view(HUBS, ["A"], [])
    assert found == pytest.approx(
        mean_field_size(left, dict.fromkeys(left, 0.5), 500.0, beta=beta)[0], rel=1e-4
    )


@pytest.mark.parametrize("factor", [np.array(2.0), np.array([1.0, 0.0, 0.5])])
@pytest.mark.parametrize("rate", [lr.Schedule([1.0], [0.2, 0.6]), lambda t: 0.3 * t])
def test_rates_that_change_are_scaled_at_every_time(rate, factor):
    np.testing.assert_allclose(scaled(lr.SI(rate).beta, factor)(jnp.array(2.0)), 0.6 * factor)


def test_remaining_eigenvalue_and_its_gradient_match_the_dense_matrix():
    adjacency, graph = nx.to_numpy_array(MIXED), lr.compile_graph(MIXED)

    def dense(shares):
        return np.linalg.eigvals(adjacency * (1 - shares)).real.max()

    shares = np.array([0.0, 0.3, 0.9, 0.1, 0.5, 0.2])
    value, slope = jax.jit(jax.value_and_grad(lambda x: lr.remaining_eigenvalue(graph, x, "qmf")))(shares)
    assert value == pytest.approx(dense(shares))
    differences = [(dense(shares + step) - dense(shares - step)) / 2e-6 for step in 1e-6 * np.eye(6)]
    np.testing.assert_allclose(slope, differences, atol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.immunize(HUBS, 0), "k must be a whole number of at least 1"),
        (lambda: lr.immunize(HUBS, 2, candidates=["A", "A"]), "number of candidate nodes, 1"),
        (lambda: lr.immunize(padded(MIXED), 7), "number of candidate nodes, 6"),
        (lambda: lr.immunize(HUBS, 1, candidates=["a"]), "Unknown node label 'a'.*Did you mean 'A'"),
        (lambda: lr.immunize(padded(MIXED), 1, candidates=[-1]), "nodes are 0 to 5"),
        (lambda: lr.immunize(HUBS, 1, candidates="AB"), "must be a list of nodes"),
        (lambda: lr.immunize(HUBS, 1, candidates=[True]), "one value per node"),
        (lambda: lr.immunize(HUBS, 1, "finite_size"), "needs equal rates"),
        (lambda: lr.immunize(HUBS, 1, model=SIS, p0=0.1), "all of model, p0 and horizon"),
        (lambda: lr.immunize(HUBS, 1, model=lr.SIS(lambda t: t, 1.0)), "constant in time"),
        (lambda: lr.immunize(HUBS, 1, model=lr.SIS(1.0, 0.0)), "No node recovers"),
        (lambda: lr.cut_edges(HUBS, 20), "number of candidate edges, 19"),
        (lambda: lr.cut_edges(HUBS, 1, candidates=[("A", "B")]), "not an edge"),
        (lambda: lr.cut_edges(HUBS, 1, candidates=["Ad"]), "pair of nodes"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1.5, 3.0), "whole number"),
        (lambda: lr.maximize_influence(HUBS, SIS, 14, 3.0), "number of candidate nodes, 13"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, 0.0), "horizon must be one positive number"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, np.inf), "horizon must be finite"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, 3.0, objective="peak"), "Unknown objective"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, 3.0, weights=0.0), "All weights are 0"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, 3.0, weights=np.nan), "weights must be finite"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1, 3.0, compartments=["R"]), "Unknown compartment"),
        (lambda: lr.outbreak_size(HUBS, SIS, 0.1, 3.0, immunized=1.5), r"immunized must lie in \[0, 1\]"),
        (lambda: lr.maximize_influence(HUBS, SIS, 1), "horizon is missing"),
        (lambda: lr.immunize(HUBS, 1, chance=True), "all of model, p0 and horizon"),
        (lambda: lr.immunize(HUBS), "either k or budget"),
        (lambda: lr.immunize(HUBS, 1, budget=1), "not both"),
        (lambda: lr.immunize(HUBS, 1, costs=2.0), "costs need a budget"),
        (lambda: lr.immunize(HUBS, budget=0), "budget must be one positive number"),
        (lambda: lr.immunize(HUBS, budget=np.inf), "budget must be finite"),
        (lambda: lr.immunize(HUBS, budget=1, costs=2.0), "buys nothing: the cheapest candidate costs 2"),
        (lambda: lr.immunize(HUBS, budget=1, candidates=[]), "no candidate nodes"),
        (lambda: lr.immunize(HUBS, budget=1, costs={"A": -1}), "costs must be at least 0"),
        (lambda: lr.immunize(HUBS, budget=1, costs=np.nan), "costs must be at least 0"),
        (lambda: lr.immunize(HUBS, budget=1, costs=["A"]), "no prices"),
        (lambda: lr.immunize(HUBS, budget=1, costs="price"), "price"),
        (lambda: lr.immunize(padded(MIXED), budget=1, costs="price"), "compiled graph has no attributes"),
        (lambda: lr.cut_edges(HUBS, budget=1, costs=[1, 2]), "one value per edge"),
        (lambda: lr.cut_edges(HUBS, budget=1, costs={("A", "B"): 2}), "not an edge"),
        (lambda: lr.cut_edges(HUBS, budget=1, costs={("A", "d"): 2, ("d", "A"): 1}), "two prices"),
        (lambda: jax.jit(lambda graph: lr.immunize(graph, 1))(padded(MIXED)), "runs on the host"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("remove", [lr.immunize, lr.cut_edges])
def test_a_summary_says_what_its_threshold_means(remove):
    # The adjacency matrix of a complete graph of five nodes has the eigenvalue 4.
    graph = nx.complete_graph(5)
    assert "critical beta/gamma 0.25 ->" in repr(remove(graph, 1, "qmf"))
    assert "critical factor on beta 2.5 ->" in repr(remove(graph, 1, "qmf", model=lr.SIS(0.1, 1.0)))
