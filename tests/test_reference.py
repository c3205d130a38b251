"""Values from an independent implementation, where they lie beside the checkout."""

import csv
import json

import networkx as nx
import numpy as np
import pytest

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")


def trajectory_error(case, dtype, **tolerances):
    graph = lr.compile_graph(nx.karate_club_graph())
    beta = np.full((34, 34), np.nan if isinstance(case["beta"], list) else case["beta"])
    for sender, receiver, rate in case["beta"] if isinstance(case["beta"], list) else []:
        beta[sender, receiver] = rate
    rates = {name: np.broadcast_to(case[name], 34) for name in ("gamma", "rho", "sigma") if name in case}
    model = getattr(lr, case["model"])(beta[graph.senders, graph.receivers], **rates)
    options = {name: case[name] for name in ("method", "closure", "memory") if name in case}
    found = lr.solve(graph, model, np.array(case["p0"], dtype), case["ts"], **options, **tolerances).infected
    assert found.dtype == dtype
    return np.abs(np.asarray(found) - case["infected"]).max()


@pytest.mark.parametrize("number", range(22))
def test_trajectories(shared, number):
    case = json.loads((shared / "reference/trajectories.json").read_text())[number]
    assert trajectory_error(case, np.float64, rtol=1e-8, atol=1e-10) < 1e-6
    assert trajectory_error(case, np.float64) < 1e-4
    if (
        case["model"] == "SIS"
        and case["method"] in ("lrdmp2", "pair")
        and not {"closure", "memory"} & case.keys()
    ):
        assert trajectory_error(case, np.float32) < 1e-3


@pytest.fixture(scope="module")
def networks(shared):
    with open(shared / "reference/thresholds.tsv") as table:
        rows = list(csv.DictReader(table, delimiter="\t"))
    return [
        (row, lr.read_network(shared / "networks/small" / row["file"]).largest_component()) for row in rows
    ]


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
    assert len(networks) == 47
    columns = {"n_node": "nodes", "n_edge": "edges", "n_triangle": "triangles", "n_clique": "cliques4"}
    # Two shapes keep down both the compilations and the padding.
    for group in (
        [n for n in networks if (int(n[0]["cliques4"]) > 8000) == dense] for dense in (False, True)
    ):
        sizes = {name: max(int(row[key]) for row, _ in group) + 1 for name, key in columns.items()}
        sizes["n_edge"] *= 2
        for row, network in group:
            compiled = lr.compile_graph(network)
            assert compiled.globals["rows"].tolist() == [
                [int(row[k]) for k in ("edges", "triangles", "cliques4")]
            ]
            found = lr.threshold(lr.pad_graph(compiled, **sizes), method)
            value = found.value if column in ("pair", "finite_size") else found.eigenvalue
            assert value == pytest.approx(float(row[column]), rel=1e-6), row["file"]
