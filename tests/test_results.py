"""Tables and descriptions of results. They are simulated or made by hand, so JAX compiles nothing."""

import pickle
import sys

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr
from lrdmp_jax._results.groups import grouping
from lrdmp_jax._results.outcomes import burns_out, ever_infected
from lrdmp_jax._results.study import restudied

GRAPH = nx.path_graph(["Ann", "Bob", "Cy", "Di", "Ed"])
nx.set_node_attributes(GRAPH, {"Ann": "2b", "Bob": "1a", "Cy": "2b", "Di": "1a"}, "class")
nx.set_node_attributes(GRAPH, dict(zip(GRAPH, [9, 9, 8, 9, 8], strict=True)), "time")
MODEL = lr.SIR(1.0, 0.5, time_unit="day")
DATES = pd.date_range("2024-03-30", periods=4, tz="UTC")


@pytest.fixture(scope="module")
def result():
    return lr.simulate(GRAPH, MODEL, {"Ann": 1.0}, DATES, runs=300, incidence=True)


def test_groups_agree_with_pandas(result):
    nodes = result.to_frame()
    nodes["class"] = nodes["node"].map(nx.get_node_attributes(GRAPH, "class"))
    summaries = dict.fromkeys("SIR", "mean") | {"incidence": "sum"}
    expected = nodes.groupby(["time", "class"], dropna=False, as_index=False).agg(summaries)
    pd.testing.assert_frame_equal(result.to_frame(by="class"), expected, check_dtype=False)


@given(st.lists(st.tuples(st.sampled_from(["a", "b", None, 3, (1, 2)]), st.floats(0, 1)), min_size=1))
def test_any_values_make_groups(cells):
    keys, values = zip(*cells, strict=True)
    groups = grouping(pd.Series(keys, dtype=object).to_numpy(), None, len(keys))
    expected = {key: sum(value for own, value in cells if own == key) for key in keys}
    assert dict(zip(groups.keys["group"].tolist(), groups.sums(values), strict=True)) == pytest.approx(
        expected
    )


def test_groups_may_be_given_by_label_in_any_order(result):
    side = pd.Series({"Ed": "right", "Ann": "left"}, name="side")
    last = result.to_frame(by=side).tail(3)
    assert list(last["side"][:2]) == ["left", "right"]
    assert list(last["R"]) == pytest.approx([*result["R"][-1, [0, 4]], result["R"][-1, 1:4].mean()])


def test_several_attributes_or_none(result):
    both = result.to_frame(by=["class", "time"])
    assert list(both)[:3] == ["time", "class", "time_group"] and len(both) == 4 * 4
    whole = result.to_frame(by=[])
    np.testing.assert_allclose(whole["I"], result.prevalence)
    np.testing.assert_allclose(whole["incidence"], [0, *result.total_incidence])


def test_dates_come_back_with_their_zone(result):
    assert list(result.to_frame()["time"].unique()) == list(DATES)
    assert "2024-04-02" in repr(result)


def test_incidence_ends_at_its_row(result):
    # In SIR, each infection is a loss from S.
    frame = result.to_frame().set_index("node").loc["Cy"]
    np.testing.assert_allclose(frame["incidence"], -frame["S"].diff().fillna(0), atol=1e-12)


def test_xarray(result, monkeypatch):
    pytest.importorskip("xarray")
    assert result.to_xarray()["R"].sel(node="Cy", time=DATES[2]) == result["R"][2, 2]
    assert result.to_xarray(by="class")["incidence"].sel({"class": "1a"}).sum() == pytest.approx(
        result.incidence[:, [1, 3]].sum()
    )
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(ImportError, match=r"lrdmp-jax\[xarray\]"):
        result.to_xarray()


def test_the_repr_is_short_and_shows_cautions(result):
    text = repr(restudied(result, cautions=lambda: ("Beware.",)))
    assert text.startswith("Simulation: 4 times × 5 nodes\n  SIR(beta=1, gamma=0.5, time_unit='day'), simul")
    assert text.endswith("Caution: Beware.") and len(text.splitlines()) == 5


def test_the_repr_survives_transformations(result):
    assert "Simulation" in repr(jax.tree.map(lambda _: 0, result))
    assert "Simulation" in repr(jax.eval_shape(lambda x: x, result))
    assert "2 members" in repr(jax.tree.map(lambda x: np.stack([x, x]), result))


def test_a_pickled_result_keeps_its_groups_and_dates(result):
    copy = pickle.loads(pickle.dumps(result))
    pd.testing.assert_frame_equal(copy.to_frame(by="class"), result.to_frame(by="class"))


def test_those_immune_from_the_start_were_not_infected():
    found = lr.solve_exact(nx.path_graph(2), lr.SIR(1.0, 3.0), {0: 1.0}, [0, 50], initial={"R": {1: 0.2}})
    np.testing.assert_allclose(ever_infected(found)[-1], [1, 0.8 * 1 / (1 + 3)], atol=1e-6)
    moves = {"induced": {"S->I": 1}, "infectivity": {"I": 1}, "spontaneous": {"I->R": 1, "S->R": 1}}
    assert not any(map(burns_out, [lr.SIS(1, 1), lr.SIRS(1, 1, 1), lr.Model("SIR", beta=1, **moves)]))


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda result: result.to_frame(by="clas"), "class"),
        (lambda result: result.to_frame(by=[1, 2]), "each of the 5 nodes"),
        (lambda result: result.to_frame(by={"Anne": 1}), "Did you mean 'Ann'"),
        (lambda result: restudied(result, network=None).to_frame(by="class"), "node_attribute"),
        (lambda _: lr.simulate(GRAPH, MODEL, 0.1, [0, 1], runs=1).total_incidence, "incidence=True"),
    ],
)
def test_bad_input(result, use, words):
    with pytest.raises(ValueError, match=words):
        use(result)
