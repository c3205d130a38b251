"""Methods written outside the package, and the choice of a method where none is named."""

import warnings

import jax
import jax.numpy as jnp
import jraph
import networkx as nx
import numpy as np
import pytest

import lrdmp_jax as lr
from lrdmp_jax._methods.choice import BUILT_IN
from lrdmp_jax._methods.compile import resolve_method
from lrdmp_jax._methods.names import TABLES_OF

TS = [0.0, 1.0, 3.0]
MODEL = lr.SIS(0.4, 1.0)


class Cavity(lr.AbstractMessageMethod):
    """`lrdmp1`, from its definition."""

    name = "cavity"

    def owners(self, layout):
        return jnp.concatenate([jnp.arange(layout.n_nodes, dtype=jnp.int32), layout.senders])

    def force(self, layout, beta, infectious):
        sent = beta * infectious[layout.n_nodes :]
        total = layout.sum_received(sent)
        return jnp.concatenate([total, total[layout.senders] - sent[layout.opposite]])


class DenseSIS(lr.AbstractMethod):
    """`qmf` for SIS, on the bare interface and with a table of its own."""

    name = "dense"

    def own_tables(self, layout, memory_limit):
        adjacency = np.zeros((layout.n_nodes, layout.n_nodes), bool)
        real = slice(None) if layout.real_arcs is None else layout.real_arcs
        adjacency[layout.receivers[real], layout.senders[real]] = True
        return {"adjacency": adjacency}

    def start(self, layout, scheme, rates, shares):
        return shares[1]

    def flow(self, layout, scheme, rates, p):
        force = rates.beta * (layout.own["adjacency"].astype(p.dtype) @ p)
        return (1 - p) * force - rates.spontaneous[0] * p, force + rates.spontaneous[0]

    def node_part(self, layout, p):
        return p

    def marginals(self, layout, scheme, rates, p):
        return [1 - p, p]


def test_an_outside_method_solves_the_equations_that_it_states():
    ours, theirs = (lr.solve("karate", MODEL, 0.1, TS, method) for method in ("lrdmp1", Cavity()))
    np.testing.assert_allclose(theirs.infected, ours.infected, atol=1e-5)
    assert (ours.method, theirs.method) == ("lrdmp1", "cavity")


@pytest.mark.slow
@pytest.mark.parametrize(("method", "twin"), [(Cavity(), "lrdmp1"), (DenseSIS(), "qmf")])
@pytest.mark.parametrize(
    "call",
    [
        lambda method: lr.solve("karate", MODEL, {11: 1.0}, TS, method, chance=True).infected,
        lambda method: lr.sweep("karate", MODEL, 0.1, TS, method, rates={"beta": [0.2, 0.5]}).infected,
        lambda method: lr.steady_state("karate", MODEL, method).infected,
        lambda method: lr.maximize_influence("karate", MODEL, 1, 3.0, method=method).size,
    ],
    ids=["chance", "sweep", "steady_state", "maximize_influence"],
)
def test_an_outside_method_works_wherever_a_name_does(method, twin, call):
    np.testing.assert_allclose(call(method), call(twin), rtol=1e-3, atol=1e-5)


@pytest.mark.slow
def test_a_batch_gets_own_tables_of_its_own():
    graphs = [lr.compile_graph(nx.wheel_graph(n), method=DenseSIS()) for n in (5, 5)]
    with jax.numpy_dtype_promotion("standard"):
        batch = jraph.batch(graphs)
    p0 = np.eye(10)[7]
    ours, theirs = (lr.solve(batch, MODEL, p0, TS, method, chance=False) for method in ("qmf", DenseSIS()))
    np.testing.assert_allclose(theirs.infected, ours.infected, atol=1e-5)
    with pytest.raises(ValueError, match="close over the graph"):
        jax.jit(lambda graph: lr.solve(graph, MODEL, p0, TS, DenseSIS()))(batch)


def test_mistakes_in_a_method_are_named():
    class Short(Cavity):
        def force(self, layout, beta, infectious):
            return infectious[:3]

    class Unhashable(Cavity):
        table: np.ndarray

    for method, options, message in [
        (Cavity, {}, r"pass Cavity\(\)"),
        (Cavity(), {"closure": "mean"}, "carries its own options"),
        (Short(), {}, "a row for each"),
        (Unhashable(np.ones(2)), {}, "must be hashable"),
    ]:
        with pytest.raises(ValueError, match=message):
            lr.solve("karate", MODEL, 0.1, TS, method, **options)


def test_the_list_for_the_command_line_matches_the_methods():
    assert {name: kind.tables for name, kind in BUILT_IN.items()} == TABLES_OF


@pytest.mark.parametrize(
    ("model", "expected"),
    [(MODEL, "lrdmp2"), (lr.SIR(1, 1), "triplet"), (lr.SIRS(1, 1, 1), "triplet"), (lr.SI(1), "triplet")],
)
def test_the_default_follows_the_model_on_a_graph_compiled_at_the_defaults(model, expected):
    assert resolve_method(lr.compile_graph("karate"), model, None).method.name == expected


def test_pair_stands_in_where_triplet_does_not_fit():
    assert resolve_method("karate", lr.SIR(1, 1), None, memory_limit=100).method.name == "pair"
    assert resolve_method(lr.compile_graph("karate", method="qmf"), lr.SIR(1, 1), None).method.name == "pair"


def test_results_of_two_methods_can_be_combined():
    ours, theirs = (lr.solve("karate", MODEL, 0.1, TS, method) for method in ("lrdmp1", Cavity()))
    assert np.abs(jax.tree.map(np.subtract, ours, theirs).prevalence).max() < 1e-5
    graph = lr.compile_graph("karate")
    assert jax.eval_shape(lambda p0: lr.solve(graph, MODEL, p0, TS), 0.1).method == "lrdmp2"


@pytest.mark.slow
def test_sir_below_its_threshold_stays_small_and_a_named_method_warns():
    network, model, ts = nx.random_regular_graph(4, 4000, seed=0), lr.SIR(0.42, 1.0), [0.0, 60.0]
    simulated = lr.simulate(network, model, 0.002, ts, runs=2000)["R"][-1].mean()
    with warnings.catch_warnings(action="error", category=lr.AccuracyWarning):
        assert lr.solve(network, model, 0.002, ts)["R"][-1].mean() == pytest.approx(simulated, rel=0.15)
    with pytest.warns(lr.AccuracyWarning, match="immunity"):
        assert lr.solve(network, model, 0.002, ts, "lrdmp2")["R"][-1].mean() > 0.4
