"""The optimisers at their defaults, which allow for chance and immunity, judged by the process itself."""

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import simpson

import lrdmp_jax as lr

EVER = {"horizon": 30.0, "objective": "final", "compartments": ("I", "R")}


class Neighbours(lr.AbstractMessageMethod):
    """Quenched mean field, as a user would write it."""

    name = "neighbours"

    def force(self, layout, beta, infectious):
        return layout.sum_received(beta * infectious[layout.senders])


def ever_infected(network, model, seeds, runs=10_000):
    return np.sum(1 - lr.simulate(network, model, dict.fromkeys(seeds, 1.0), [0, 30], runs=runs)["S"][-1])


def by_degree(network):
    return [network.labels[at] for at in np.argsort(-np.bincount(network.senders), kind="stable")]


def check_seeds(network, model, k, runs=10_000, **options):
    found = lr.maximize_influence(network, model, k, **options, **EVER)
    assert (found.method, found.chance) == (options.get("method", "triplet"), True)
    simulated = ever_infected(network, model, found.nodes, runs)
    assert simulated >= 0.97 * ever_infected(network, model, by_degree(network)[:k], runs)
    assert found.size == pytest.approx(simulated, rel=0.25)
    return found


def test_one_seed_for_sir_is_a_strong_one():
    network, model = lr.read_network("karate"), lr.SIR(0.6, 1.0)
    found = check_seeds(network, model, 1)
    assert found.size == pytest.approx(lr.outbreak_size(network, model, {found.nodes[0]: 1.0}, **EVER))


@pytest.mark.slow
def test_the_seed_on_dolphins_is_no_longer_the_weakest(shared):
    check_seeds(lr.read_network(shared / "networks/small/out.dolphins"), lr.SIR(0.5, 1.0), 1)


@pytest.mark.slow
@pytest.mark.parametrize("k", [1, 5])
def test_seeds_on_arenas_email_match_the_top_degrees(shared, k):
    # The tests compile without optimisation, and `triplet` would then search this network for many minutes.
    network = lr.read_network(shared / "networks/small/out.arenas-email")
    check_seeds(network, lr.SIR(0.15, 1.0), k, method="pair", rtol=1e-2)


@pytest.mark.slow
def test_shielding_is_the_best_pair_on_the_exact_chain():
    # The source's two neighbours lead to a clique and to a path, and the hub of the clique is not among them.
    graph = nx.Graph([(0, 1), (0, 2), (1, 3), (3, 4), (3, 5), (4, 5), (1, 4), (2, 6)])
    network, model = lr.read_network(graph), lr.SIR(1.5, 1.0)

    def exact(removed):
        cut_off = np.isin(np.array(network.labels)[network.receivers], removed)
        return np.sum(
            1 - lr.solve_exact(network, model.replace(beta=1.5 * ~cut_off), {0: 1.0}, [0, 30])["S"][-1]
        )

    found = lr.immunize(network, 2, model=model, p0={0: 1.0}, **EVER)
    assert found.nodes == [1, 2]
    np.testing.assert_allclose([found.size_before, *found.sizes], [exact([]), exact([1]), 1], rtol=0.15)


@pytest.mark.slow
def test_an_immunized_node_is_as_good_as_absent():
    graph, model, start = nx.karate_club_graph(), lr.SIR(0.9, 1.0), {5: 1.0, 0: 0.5}
    left = nx.Graph(nx.restricted_view(graph, [0], []))
    found = lr.outbreak_size(graph, model, start, immunized={0: 1.0}, **EVER)
    expected = lr.outbreak_size(left, model, {5: 1.0}, immunized=0.0, **EVER)
    assert float(found) == pytest.approx(float(expected), rel=5e-3)


@pytest.mark.slow
def test_shielding_for_sis_beats_the_hubs_and_the_neighbours_in_simulation():
    graph, model, ts = nx.karate_club_graph(), lr.SIS(0.4, 1.0), np.linspace(0, 5, 21)
    start = {5: 1.0, 27: 1.0}

    def simulated(removed):
        left = nx.Graph(nx.restricted_view(graph, removed, []))
        return simpson(lr.simulate(left, model, start, ts).infected.sum(1), x=ts)

    found = lr.immunize(graph, 3, model=model, p0=start, horizon=5.0)
    assert found.method == "lrdmp2"
    assert 0.97 * simulated(found.nodes) <= min(simulated([33, 0, 32]), simulated([33, 0, 2]))
    assert found.sizes[-1] == pytest.approx(simulated(found.nodes), rel=0.25)


@pytest.mark.slow
def test_removals_respect_immunity():
    # On a d-regular network, SIR has the threshold 1/(d - 2), and the equations of SIS have 1/(d - 1).
    graph, model = nx.complete_graph(7), lr.SIR(1.0, 1.0)
    found = lr.immunize(graph, 2, model=model)
    assert found.method == lr.cut_edges(graph, 1, model=model, candidates=[(0, 1)]).method == "pair"
    np.testing.assert_allclose([found.threshold_before, *found.thresholds], [1 / 4, 1 / 3, 1 / 2], rtol=1e-6)
    assert lr.remaining_eigenvalue(graph, {0: 1.0}, model=model) == pytest.approx(3)


def test_a_named_method_warns_of_immunity_before_anything_is_solved():
    with pytest.warns(lr.AccuracyWarning, match="immun"), pytest.raises(ValueError, match="k is 99"):
        lr.maximize_influence("karate", lr.SIR(0.5, 1.0), 99, 3.0, "lrdmp2")


@pytest.mark.slow
def test_a_method_written_outside_the_package_serves_the_optimisers():
    graph, model = nx.karate_club_graph(), lr.SIS(0.3, 1.0)
    seeds = lr.maximize_influence(graph, model, 2, 3.0, Neighbours())
    assert (sorted(seeds.nodes), seeds.method) == ([0, 33], "neighbours")
    assert seeds.size == pytest.approx(float(lr.outbreak_size(graph, model, {0, 33}, 3.0, "qmf")), rel=1e-3)

    immunized, cut = lr.immunize(graph, 2, Neighbours()), lr.cut_edges(graph, 2, Neighbours())
    for found, nodes, edges in [(immunized, immunized.nodes, []), (cut, [], cut.edges)]:
        left = nx.to_numpy_array(nx.restricted_view(graph, nodes, edges), weight=None)
        assert 1 / found.thresholds[-1] == pytest.approx(np.linalg.eigvalsh(left)[-1])
