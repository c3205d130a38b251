"""Labels, seeds and dates keep their meaning. The exact chain reads them as every function does."""

import datetime
import pickle

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr
from lrdmp_jax._arguments.models import bind_model
from lrdmp_jax._arguments.nodes import node_array, start_shares
from lrdmp_jax._arguments.times import read_clock, read_horizon

PATH = lr.read_network(nx.path_graph(["Ann", "Bob", "Cy"]))
SIR, DAILY = lr.SIR(1.0, 0.5), lr.SIR(1.0, 0.5, time_unit="day")
DAYS = pd.date_range("2024-03-01", periods=3)


def exact(model=SIR, p0=(1, 0, 0), ts=(0, 1, 2), graph=PATH, **options):
    solution = lr.solve_exact(graph, model, p0, ts, **options)
    return np.array(list(solution.compartments.values()))


def bound(model, network=PATH):
    return bind_model(model, network.n_nodes, 2 * network.n_edges, network)


@pytest.mark.parametrize(
    "p0",
    [
        pd.Series({"Cy": 1.0, "Bob": 0.0, "Ann": 0.0}),
        pd.Series({"Cy": True, "Ann": False}),
        pd.Series({"Cy": 1}, dtype="Int64"),
        pd.Series([0.0, 0.0, 1.0]),
        pd.Series([0.0, 0.0, 1.0], index=[4, 7, 9]),
        pd.Series(["Cy"]),
        pd.Index(["Cy"]),
        np.array(["Cy"]),
        ["Cy", "Cy"],
        ["0", "0", "1"],
        ("Cy",),
        {"Cy"},
        {"Cy": "anything"}.keys(),
        "Cy",
    ],
    ids=repr,
)
def test_every_way_to_name_a_seed(p0):
    assert exact(p0=p0)[1, 0].tolist() == [0, 0, 1]


def test_a_list_of_numbers_stays_probabilities_and_a_set_names_nodes():
    pair = lr.read_network(nx.path_graph(2))
    assert node_array("p0", [0, 1], 2, pair).tolist() == [0, 1]
    assert node_array("p0", {0, 1}, 2, pair).tolist() == [1, 1]
    grid = lr.read_network(nx.grid_2d_graph(2, 2))
    assert node_array("p0", [(1, 0)], 4, grid).tolist() == [label == (1, 0) for label in grid.labels]


@given(order=st.permutations(range(5)), labels=st.permutations(range(5)), as_text=st.booleans())
def test_the_order_of_a_series_never_matters(order, labels, as_text):
    network = lr.read_network(nx.path_graph([str(label) for label in labels] if as_text else labels))
    series = pd.Series({label: label / 10 for label in order})
    expected = [int(label) / 10 for label in network.labels]
    assert node_array("p0", series, 5, network).tolist() == expected
    assert bound(lr.SIS(1.0, series), network).gamma.tolist() == expected


def test_a_compiled_graph_reads_a_series_by_position():
    assert node_array("p0", pd.Series({"Cy": 1.0, "Bob": 0.0}), 2, None).tolist() == [1, 0]


def test_a_seed_is_left_out_of_the_other_shares():
    for immune in (0.3, [0.3, 0.3, 0.3]):
        np.testing.assert_allclose(exact(p0=["Ann"], initial={"R": immune})[2, 0], [0, 0.3, 0.3])
    np.testing.assert_allclose(exact(p0=0.5, initial={"R": 0.3})[:, 0, 0], [0.2, 0.5, 0.3])
    latent = exact(lr.SEIR(1, 1, 1), 0.0, initial={"E": ["Bob"], "R": 1.0})
    assert latent[:, 0].argmax(axis=0).tolist() == [3, 1, 3]
    traced = jax.jit(lambda p0: start_shares(SIR, p0, {"R": 0.3}, 3, None)[2])(np.array([1.0, 0.2, 0]))
    assert traced.tolist() == [0, 0.3, 0.3]


def test_rates_by_label():
    gamma = pd.Series({"Cy": 3.0, "Ann": 1.0, "Bob": 2.0})
    beta = {("Cy", "Bob"): 0.5, ("Ann", "Bob"): 1.0, ("Bob", "Ann"): 2.0}
    expected = exact(lr.SIR([1.0, 0.5, 2.0, 0.5], [1.0, 2.0, 3.0]), 0.3)
    for model in (lr.SIR(beta, gamma), lr.SIR(pd.Series(beta), gamma.to_dict())):
        np.testing.assert_array_equal(exact(pickle.loads(pickle.dumps(model)), 0.3), expected)
    assert bound(model.replace(gamma=np.float64(2) * model.gamma)).gamma.tolist() == [2, 4, 6]
    for levels in ([gamma, 0.0, gamma.sort_index()], pd.DataFrame([gamma, 0 * gamma, gamma])):
        schedule = bound(lr.SIR(1.0, lr.Schedule([1, 2], levels))).gamma
        assert schedule.values.tolist() == [[1, 2, 3], [0, 0, 0], [1, 2, 3]]
    gradient = jax.grad(lambda model: bound(model).gamma[0])(lr.SIR(1.0, gamma))
    assert gradient.gamma.values.tolist() == [0, 1, 0]


@pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")
def test_edge_attributes_keep_their_direction():
    graph = nx.DiGraph([("a", "b", {"w": 2.0}), ("c", "b", {"w": 3.0}), ("c", "c", {"w": 9.0})])
    network = lr.read_network(graph)
    beta = bound(lr.SI(nx.get_edge_attributes(graph, "w")), network).beta
    np.testing.assert_array_equal(beta, network.arc_values("w"))


@pytest.mark.parametrize(
    "ts",
    [
        DAYS,
        DAYS.as_unit("ns"),
        DAYS.as_unit("s").to_numpy(),
        DAYS.tz_localize("Asia/Tokyo").to_series(),
        DAYS.to_period("D"),
        list(DAYS.date),
        ["2024-03-01", "2024-03-02", "2024-03-03 00:00"],
        DAYS - DAYS[0],
        np.array([0, 24, 48], "m8[h]"),
        [datetime.timedelta(days=k) for k in range(3)],
    ],
    ids=range(10),
)
def test_dates_and_spans_count_in_the_stated_unit(ts):
    np.testing.assert_allclose(exact(DAILY, ts=ts), exact())
    np.testing.assert_allclose(exact(lr.SIR(7.0, 3.5, time_unit="weeks"), ts=ts), exact())
    with pytest.raises(ValueError, match="time_unit='day'"):
        exact(ts=ts)


def test_dates_come_back():
    for function in (lr.solve_exact, lr.simulate):
        assert function(PATH, DAILY, "Ann", DAYS).to_frame()["time"].unique().tolist() == DAYS.tolist()


@pytest.mark.parametrize("jump", ["2024-03-01 12:00", datetime.timedelta(hours=12), 0.5])
def test_a_schedule_shares_the_clock(jump):
    model = DAILY.replace(beta=lr.Schedule([jump], [1.0, 0.1]))
    expected = exact(SIR.replace(beta=lr.Schedule([0.5], [1.0, 0.1])))
    np.testing.assert_allclose(exact(model, ts=DAYS), expected)
    clock = read_clock(model, DAYS)
    np.testing.assert_allclose(exact(clock.model, ts=clock.times), expected)
    assert clock.place(jump, "window") == 0.5


@pytest.mark.parametrize("horizon", [2, pd.Timedelta(hours=48), np.timedelta64(2, "D"), DAYS[[0, 2]]])
def test_horizons(horizon):
    assert read_horizon(DAILY, horizon).times.tolist() == [0, 2]


LOCKDOWN = lr.Schedule(["2024-03-02"], [1.0, 0.1])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: exact(p0=["Anne"]), "Did you mean 'Ann'"),
        (lambda: exact(p0=2), r"the set \{2\}"),
        (lambda: exact(p0=pd.DataFrame({"p": [1, 0, 0]})), "one of its columns"),
        (lambda: exact(p0=[0, 2]), "use a set"),
        (lambda: exact(p0=pd.Series([1.0, 0, 0], index=[2, 0, 1])), "to_numpy"),
        (lambda: exact(p0=pd.Series([1.0, 0], index=["Ann", "Ann"])), "several values for 'Ann'"),
        (lambda: exact(p0=pd.Series({"Ann": np.nan})), "NaN for 'Ann'"),
        (lambda: exact(p0={"Ann"}, graph=lr.compile_graph(PATH)), "compiled graph has no labels"),
        (lambda: exact(p0=["Ann"], initial={"R": ["Ann"]}), "add up to 2 on node 'Ann'"),
        (lambda: exact(p0=1.0, initial={"R": 0.3}), "add up to at most 1"),
        (lambda: exact(lr.SIR(1.0, {"Ann": 1.0})), "no value for 2 nodes, such as 'Bob'"),
        (lambda: exact(lr.SI({"Ann": 1.0})), "pairs of nodes"),
        (lambda: exact(lr.SI({("Ann", "Bob"): 1.0})), "no value for 1 edge"),
        (lambda: exact(lr.SI({("Ann", "Cy"): 1.0})), "is no edge"),
        (lambda: lr.SIR(1.0, {"Ann": -1.0}), "not negative"),
        (lambda: lr.SIR(1.0, np.timedelta64(5, "D")), "rate, not a time"),
        (lambda: lr.SIR(1.0, 1.0, time_unit="month"), "Unknown unit of time"),
        (lambda: lr.Schedule([1], [{"Ann": 1}, {"Bob": 1}]), "same labels"),
        (lambda: exact(DAILY, ts=DAYS[::-1]), "out of order"),
        (lambda: exact(DAILY, ts=[0, DAYS[1]]), "all numbers, all dates"),
        (lambda: exact(DAILY, ts=[DAYS[0], pd.NaT]), "missing"),
        (lambda: exact(DAILY.replace(beta=LOCKDOWN)), "the start has none"),
        (lambda: exact(DAILY.replace(beta=LOCKDOWN), ts=DAYS.tz_localize("UTC")), "time zone"),
        (lambda: read_horizon(DAILY, DAYS[1]), "pair of dates"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
