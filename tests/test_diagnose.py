import csv
import pickle
import warnings

import jax
import networkx as nx
import numpy as np
import pytest
import term_by_term as plain
from hypothesis import given
from small_graphs import graphs, padded

import lrdmp_jax as lr
from lrdmp_jax._diagnosis import cautions

# A star on a long ring: the hub sustains an epidemic long before the ring does.
HUB_ON_RING = nx.compose(nx.cycle_graph(400), nx.star_graph([0, *range(400, 460)]))
CLIQUE_ON_GRID = nx.compose(
    nx.convert_node_labels_to_integers(nx.grid_2d_graph(20, 20)), nx.complete_graph(9)
)


@pytest.mark.parametrize(
    ("graph", "expected"),
    [
        (nx.karate_club_graph(), set()),
        (nx.complete_graph(3), set()),
        (nx.cycle_graph(500), set()),
        (nx.random_regular_graph(3, 1000, seed=0), set()),
        (nx.empty_graph(3), set()),
        (nx.path_graph(2), {"tree"}),
        (nx.star_graph(30), {"tree"}),
        (nx.disjoint_union(nx.path_graph(300), nx.path_graph(4)), {"tree"}),
        (HUB_ON_RING, {"hub_driven", "localized"}),
        (CLIQUE_ON_GRID, {"localized"}),
    ],
)
def test_findings(graph, expected):
    found = lr.diagnose(graph)
    assert {name for name in ("tree", "hub_driven", "localized") if getattr(found, name)} == expected
    assert len(found.cautions) == len(expected)


@given(graph=graphs())
def test_measures_agree_with_the_thresholds(graph):
    found, estimate = lr.diagnose(padded(graph)), lr.threshold(padded(graph), "finite_size")
    assert found.tree == (nx.is_forest(graph) and graph.number_of_edges() > 0)
    if nx.is_connected(graph) and estimate.value < 1 and estimate.mode_size > 6:
        assert found.mode_size == pytest.approx(float(estimate.mode_size), rel=0.02)
        size = len(graph)
        radius = plain.spectral_radius(graph, "lrdmp1", np.ones((size, size)), np.ones(size))
        assert (found.message_growth > 1) == (radius * estimate.value > 1)


def test_message_passing_does_predict_too_little_around_a_hub():
    rate = 0.6
    simulated = lr.simulate(HUB_ON_RING, lr.SIS(rate, 1.0), 1.0, [0, 30], runs=200)
    messages = lr.threshold(HUB_ON_RING, "lrdmp1")
    assert messages.value > rate
    assert simulated.alive[-1] > 0.9
    assert messages.cautions == lr.diagnose(HUB_ON_RING).cautions


def test_results_carry_only_what_concerns_them():
    messages, mode = lr.diagnose(HUB_ON_RING).cautions
    model = lr.SIS(0.5, 1.0)
    assert lr.solve(HUB_ON_RING, model, 0.1, [0, 1], "lrdmp1").cautions == (messages,)
    assert lr.steady_state(HUB_ON_RING, model, "qmf").cautions == (mode,)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (lr.SIS(1.0, 1.0), ["too little"]),
        (lr.SEIS(1.0, 1.0, 1.0), ["too little"]),
        (lr.SIR(1.0, 1.0), ["too much"]),
        (lr.SEIR(1.0, 1.0, 1.0, stages={"I": 2}), ["too much"]),
        (lr.SIRS(1.0, 1.0, 1.0), ["too much", "no lasting epidemic"]),
        (lr.SI(1.0), []),
    ],
)
def test_cautions_follow_the_model(model, expected):
    found = lr.diagnose(nx.star_graph(5), model)
    assert len(found.cautions) == len(expected) == repr(found).count("Caution")
    assert all(words in caution for words, caution in zip(expected, found.cautions, strict=True))


def test_message_passing_does_predict_too_much_with_immunity():
    tree, model, start = nx.balanced_tree(2, 2), lr.SIR(1.0, 1.0), np.eye(7)[0]
    # On a tree, a node at distance d is reached with the chance (β / (β + γ))^d.
    truth = 1 + 2 * 0.5 + 4 * 0.25
    disease = plain.Disease(
        np.ones((7, 7)),
        plain.generator(3, {(0, 1): 1}),
        np.stack([plain.generator(3, {(1, 2): 1})] * 7),
        np.eye(3)[1],
    )
    shares = np.column_stack([1 - start, start, 0 * start])
    assert (
        plain.solve_messages(tree, disease, shares, [0, 40], "lrdmp1", "mean")[-1, :, 2].sum() > 1.3 * truth
    )
    with pytest.warns(lr.AccuracyWarning, match="too much") as caught:
        found = lr.threshold(padded(tree), "lrdmp1", model=model)
    assert [warning.filename for warning in caught] == [__file__]
    assert found.cautions == (str(caught[0].message),)


def test_a_tree_is_warned_of_and_shown():
    with pytest.warns(lr.AccuracyWarning, match="no cycles"):
        found = lr.threshold(padded(nx.path_graph(5)), "lrdmp1")
    assert "Caution: The network has no cycles" in repr(found)
    assert pickle.loads(pickle.dumps(found)).cautions == found.cautions
    with warnings.catch_warnings(action="error"):
        for graph, method in (
            (nx.path_graph(5), "pair"),
            (nx.cycle_graph(5), "lrdmp1"),
            (nx.empty_graph(3), "lrdmp1"),
        ):
            assert "Caution" not in repr(lr.threshold(padded(graph), method))


@pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")
def test_cautions_are_lazy_and_leave_the_pytree_alone(monkeypatch):
    traces = []

    @jax.jit
    def passed_through(result):
        traces.append(result)
        return result

    with monkeypatch.context() as patch:
        patch.setattr(cautions, "diagnosis_of", None)
        tree, ring = (lr.threshold(padded(g), "lrdmp1") for g in (nx.path_graph(5), nx.cycle_graph(5)))
    assert (len(tree.cautions), len(ring.cautions)) == (1, 0)
    assert passed_through(tree).cautions == passed_through(ring).cautions == ()
    assert len(traces) == 1


@pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")
def test_cautions_fire_where_real_thresholds_are_far_off(shared):
    with open(shared / "reference/thresholds.tsv") as table:
        for row in csv.DictReader(table, delimiter="\t"):
            found = lr.diagnose(lr.read_network(shared / "networks/small" / row["file"]).largest_component())
            simulated = float(row["simulated"])
            assert (found.tree or found.hub_driven) == (float(row["nb"]) * simulated < 1), row["file"]
            error = abs(float(row["finite_size"]) / simulated - 1)
            assert error > 0.05 if found.localized else error < 0.15, row["file"]
