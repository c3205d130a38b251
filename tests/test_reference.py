"""Values from an independent implementation, where they lie beside the checkout."""

import csv
import json

import networkx as nx
import numpy as np
import pytest
from small_graphs import N_NODES, on_nodes, padded

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")

KARATE = nx.karate_club_graph()


def trajectory_error(case, dtype, **tolerances):
    rates = {name: case[name] for name in ("beta", "gamma", "rho", "sigma") if name in case}
    graph, p0 = lr.compile_graph(KARATE), case["p0"]
    if case["model"] == "SIS" and dtype == np.float64:
        # In these shapes, the tests of the equations have compiled the program already.
        graph, p0 = padded(KARATE), on_nodes(p0)
        beta = np.full((N_NODES, N_NODES), 0.0 if isinstance(case["beta"], list) else case["beta"])
        for sender, receiver, rate in case["beta"] if isinstance(case["beta"], list) else []:
            beta[sender, receiver] = rate
        rates = {
            "beta": beta[graph.senders, graph.receivers],
            "gamma": on_nodes(np.broadcast_to(case["gamma"], 34)),
        }
    options = {name: case[name] for name in ("method", "closure", "memory") if name in case}
    model = getattr(lr, case["model"])(**rates)
    found = lr.solve(graph, model, np.array(p0, dtype), case["ts"], **options, **tolerances).infected
    assert found.dtype == dtype
    return np.abs(np.asarray(found)[:, :34] - case["infected"]).max()


@pytest.mark.parametrize("number", range(22))
def test_trajectories(shared, number):
    case = json.loads((shared / "reference/trajectories.json").read_text())[number]
    assert trajectory_error(case, np.float64, rtol=1e-8, atol=1e-10) < 1e-6
    assert trajectory_error(case, np.float64) < 1e-4
    if number in (6, 8):
        assert trajectory_error(case, np.float32) < 1e-3


@pytest.fixture(scope="module")
def networks(shared):
    with open(shared / "reference/thresholds.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    assert len(rows) == 47
    return [
        (row, lr.read_network(shared / "networks/small" / row["file"]).largest_component()) for row in rows
    ]


def test_counts(networks):
    for row, network in networks:
        counts = [int(row[key]) for key in ("edges", "triangles", "cliques4")]
        assert lr.compile_graph(network).globals["rows"].tolist() == [counts], row["file"]


@pytest.mark.parametrize(
    ("method", "column"),
    [
        ("qmf", "adjacency"),
        ("lrdmp1", "nb"),
        ("lrdmp2", "tnb_mean"),
        ("pair", "pair"),
        ("finite_size", "finite_size"),
    ],
)
def test_thresholds(networks, method, column):
    # All are padded to the largest, so the big ones are left to benchmarks/accuracy.py.
    group = [(row, network) for row, network in networks if network.n_edges < 1000]
    columns = {"n_node": "nodes", "n_edge": "edges", "n_triangle": "triangles", "n_clique": "cliques4"}
    sizes = {name: max(int(row[key]) for row, _ in group) + 1 for name, key in columns.items()}
    sizes["n_edge"] *= 2
    for row, network in group:
        found = lr.threshold(lr.pad_graph(lr.compile_graph(network), **sizes), method)
        value = found.value if column in ("pair", "finite_size") else found.eigenvalue
        assert value == pytest.approx(float(row[column]), rel=1e-6), row["file"]
