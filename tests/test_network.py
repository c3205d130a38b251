"""The simple graph that a source becomes, and the rates that can be made from it."""

import datetime
import io
import subprocess
import sys

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr

pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")


def read(text, **options):
    return lr.read_network(io.StringIO(text), **options)


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5), st.integers(1, 9))))
def test_edges_and_arc_values_agree_with_networkx(links):
    graph = nx.MultiDiGraph()
    graph.add_nodes_from([3, "x", 0, 5, 1, 4, 2])
    graph.add_weighted_edges_from(links)
    matrix = nx.to_numpy_array(graph)
    network = lr.read_network(graph)
    assert network.labels == tuple(graph)
    assert network.edges.dtype == np.int32
    np.testing.assert_array_equal(network.edges, np.argwhere(np.triu(matrix + matrix.T, 1)))
    np.testing.assert_array_equal(network.arc_values("weight"), matrix[network.senders, network.receivers])
    np.testing.assert_array_equal(network.arc_values(), matrix[network.senders, network.receivers] > 0)


def test_changes_are_told_once_at_the_callers_line():
    with pytest.warns(lr.NetworkWarning, match="1 self-loop.*1 repeated edge.*directions") as caught:
        network = read("1 1\n1 2\n1 2\n2 1\n2 3\n")
    assert [warning.filename for warning in caught] == [__file__]
    assert "Dropped 1 self-loop." in network.notes


@pytest.mark.parametrize(
    ("text", "directed", "expected"),
    [
        ("a b 1.5\nb a 2\nb c 4", None, [3.5, 4, 3.5, 4]),
        ("a b 1.5\nb a 2\nb c 4", True, [1.5, 4, 2, 0]),
        ("a b 1.5\nb a 2", None, [1.5, 2]),
        ("a b 1.5\nb a 1.5", False, [1.5, 1.5]),
        ("% asym posweighted\n1 2 3", None, [3, 0]),
        ("Source,Target,Type,Weight\na,b,Directed,2\nb,c,Undirected,3", None, [2, 3, 0, 3]),
        ("from;to;weight\na;b;1,200\nb;c;0,5", True, [1.2, 0.5, 0, 0]),
        ("from;to;weight\na;b;1.200\nb;c;1 000,5", True, [1200, 1000.5, 0, 0]),
        ("from;to;weight\na;b;1,200\nb;c;0.5", True, [1200, 0.5, 0, 0]),
    ],
)
def test_weights_and_directions(text, directed, expected):
    assert read(text, directed=directed).arc_values("weight").tolist() == expected


@pytest.mark.parametrize("value", ["", "n/a", "inf", "1,200"])
def test_an_unusable_weight_matters_only_when_asked_for(value):
    network = read(f"from;to;weight\na;b;2\nb;c;{value}")
    assert network.n_edges == 2
    with pytest.raises(ValueError, match=r"from 'b' to 'c' \(line 3\)"):
        network.arc_values("weight")
    with pytest.raises(ValueError, match="Did you mean 'weight'"):
        network.arc_values("wieght")


def test_values_by_label():
    network = lr.read_network(nx.path_graph(["Ann", 7, "Bob"]))
    assert network.node_values({"Bob": 1, "7": 2}, default=0.5).tolist() == [0.5, 2, 1]
    assert network.node_values(pd.Series({"Bob": 1, 7: 2, "Ann": 3})).tolist() == [3, 2, 1]
    with pytest.raises(ValueError, match="no value for 2 nodes"):
        network.node_values({"Bob": 1})
    with pytest.raises(ValueError, match="Did you mean 'Ann'"):
        network.node_values({"Anne": 1}, default=0)


def test_largest_component_keeps_order_and_weights():
    network = read("x y 9.5\nc b 1.5\nb a 2.5").largest_component()
    assert network.labels == ("c", "b", "a")
    assert network.arc_values("weight").tolist() == [1.5, 2.5, 1.5, 2.5]
    assert list(network.to_networkx().edges) == [("c", "b"), ("b", "a")]


def test_built_in_networks():
    karate, reference = lr.read_network("karate"), lr.read_network(nx.karate_club_graph())
    np.testing.assert_array_equal(karate.edges, reference.edges)
    np.testing.assert_array_equal(karate.arc_values("weight"), reference.arc_values("weight"))
    assert "Valjean" in lr.read_network("les_miserables").labels


def test_reading_imports_nothing_heavy():
    code = (
        "import io, sys, lrdmp_jax as lr; lr.read_network('karate'); lr.read_network(io.StringIO('a b'));"
        "print(sorted({'jax', 'networkx', 'numba', 'pandas', 'scipy'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"


@given(
    st.lists(st.tuples(st.integers(100, 160), st.integers(0, 1), st.integers(2, 3)), min_size=1),
    st.integers(1, 20),
    st.sampled_from([None, "weight"]),
)
def test_contact_schedule_by_counting(contacts, window, attribute):
    network = lr.read_network(contacts, columns="t,i,j")
    schedule = network.contact_schedule(0.5, window=window, attribute=attribute)
    first = min(contacts)[0]
    ends = [
        {network.labels[i], network.labels[j]}
        for i, j in zip(network.senders, network.receivers, strict=True)
    ]
    for now in range(-1, 85):
        active = [{i, j} for t, i, j in contacts if (t - first) // window == now // window]
        counts = np.array([active.count(pair) for pair in ends])
        level = schedule.values[np.searchsorted(schedule.times, now, side="right")]
        np.testing.assert_array_equal(level, 0.5 * (counts if attribute else counts > 0))


@pytest.mark.parametrize("form", ["text", "dates", "zoned"])
def test_contact_schedule_from_dates(form):
    text = "from,to,time\na,b,2024-03-01 09:00\nb,c,2024-03-01 11:30"
    frame = pd.read_csv(io.StringIO(text), parse_dates=["time"])
    sources = {
        "text": io.StringIO(text),
        "dates": frame,
        "zoned": frame.assign(time=frame.time.dt.tz_localize("UTC")),
    }
    schedule = lr.read_network(sources[form]).contact_schedule(2.0, window=datetime.timedelta(hours=1))
    assert schedule.times.tolist() == [0, 3600, 7200, 10800]
    assert schedule.values[:, :2].tolist() == [[0, 0], [2, 0], [0, 0], [0, 2], [0, 0]]


def test_contact_schedule_has_a_gradient():
    network = read("t i j\n0 1 2\n20 2 3\n20 1 2")
    assert jax.grad(lambda beta: network.contact_schedule(beta, window=20)(25.0).sum())(0.1) == 4


@pytest.mark.parametrize(
    ("text", "beta", "window", "message"),
    [
        ("1 2", 1, 1, "no contact times"),
        ("t i j\n0 1 2", 1, 0, "window"),
        ("t i j\n0 1 2", -1, 1, "negative"),
        ("t i j\n0 1 2", [1, 2, 3], 1, "per arc"),
        ("date,from,to\n01/02/2024,a,b", 1, 1, "line 2.*2024-01-31"),
        ("t i j\n" + "".join(f"{k} {k} {k + 1}\n" for k in range(20_000)), 1, 1, "longer window"),
    ],
    ids=range(6),
)
def test_contact_schedule_refuses(text, beta, window, message):
    with pytest.raises(ValueError, match=message):
        read(text).contact_schedule(beta, window=window)


@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (10**6, -5), (2**50, 0)])
def test_long_lists_agree_with_numpy(scale, offset):
    ends = np.random.default_rng(0).integers(700, size=(300_000, 2))
    arcs = ends[ends[:, 0] != ends[:, 1]]
    matrix = np.zeros((700, 700), bool)
    matrix[tuple(arcs.T)] = True
    with pytest.warns(lr.NetworkWarning, match=f"Merged {len(arcs) - matrix.sum():,} repeated"):
        network = lr.read_network(ends * scale + offset)
    assert network.labels == tuple(k * scale + offset for k in range(700))
    np.testing.assert_array_equal(network.edges, np.argwhere(np.triu(matrix | matrix.T)))


@pytest.mark.parametrize(("n_nodes", "n_edges"), [(1, 0), (40, 25), (300, 290), (9000, 6000)])
def test_connected_parts_are_those_of_networkx(n_nodes, n_edges):
    from lrdmp_jax._network.parts import connected_parts

    graph = nx.gnm_random_graph(n_nodes, n_edges, seed=1)
    parts = connected_parts(n_nodes, *np.array(graph.edges, int).reshape(-1, 2).T)
    expected = sorted(nx.connected_components(graph), key=min)
    assert [set(np.flatnonzero(parts == k)) for k in range(parts.max() + 1)] == expected
