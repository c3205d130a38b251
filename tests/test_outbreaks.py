"""Stages, incidence and single outbreaks, against closed forms and the exact chain."""

import pickle
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats
from test_simulate import MODELS, NETWORK, PER_NODE, TS, assert_binomial, copies_of

import lrdmp_jax as lr
from lrdmp_jax._simulation import blind

PAIR = lr.read_network([("Ann", "Bob")])
ALL_MODELS = MODELS | {"stages": lr.SEIR(2.0, PER_NODE, 1.2, stages={"I": 2})}


def test_stages_give_erlang_waits():
    ts = np.array([0, 0.5, 2, 5])
    for gamma in (0.5, [0.5, 9.0], lr.Schedule([1.0], [0.5, 0.5])):
        exact = lr.solve_exact(PAIR, lr.SIR(0.0, gamma, stages={"I": 3}), "Ann", ts)
        assert list(exact.compartments) == ["S", "I", "R"]
        np.testing.assert_allclose(exact.infected[:, 0], stats.gamma.sf(ts, 3, scale=2 / 3))
    model = lr.SEIR(0.7, 0.5, 1.0, stages={"E": 2, "I": 4})
    passed_on = 1 - (1 + 0.7 / 2) ** -4
    assert lr.solve_exact(PAIR, model, "Ann", [0, 99])["R"][-1, 1] == pytest.approx(passed_on)
    assert_binomial(lr.simulate(PAIR, model, "Ann", [0, 99])["R"][-1, 1], passed_on, 10_000)
    durations = lr.sample_outbreaks(PAIR, model.replace(beta=0.0), "Ann").durations
    assert stats.kstest(durations, stats.gamma(4, scale=0.5).cdf).pvalue > 1e-4


def test_stages_keep_the_share_of_each_exit():
    moves = {"I->R": 0.3, "I->D": 0.1}
    model = lr.Model(
        "SIRD", beta=0, induced={"S->I": 1}, infectivity={"I": 1}, spontaneous=moves, stages={"I": 3}
    )
    exact = lr.solve_exact(PAIR, model, "Ann", [0, 2, 200])
    assert exact["D"][-1, 0] == pytest.approx(0.25)
    assert exact["I"][1, 0] == pytest.approx(stats.gamma.sf(2, 3, scale=2.5 / 3))


@pytest.mark.parametrize(
    ("stages", "message"),
    [({"R": 2}, "no waiting time"), ({"I": 0}, "whole number"), ({"X": 2}, "Unknown"), (3, "mapping")],
)
def test_bad_stages(stages, message):
    with pytest.raises(ValueError, match=message):
        lr.SIR(1, 1, stages=stages)


def test_exact_incidence_against_closed_forms():
    ts = np.array([0, 0.5, 0.5, 2])
    exact = lr.solve_exact(NETWORK, ALL_MODELS["SIR"], 0.3, ts, incidence=True)
    np.testing.assert_allclose(exact.incidence, -np.diff(exact["S"], axis=0), atol=1e-12)
    # Ann never recovers, so Bob is infected at the rate β whenever he is susceptible.
    exact = lr.solve_exact(PAIR, lr.SIS(2.0, [0.0, 1.0]), "Ann", ts, incidence=True)
    np.testing.assert_allclose(exact.incidence[:, 1], np.diff(2 * (ts / 3 - 2 / 9 * np.exp(-3 * ts))))


@pytest.mark.parametrize("may_fire_blindly", [False, True])
@pytest.mark.parametrize("name", ["SIS", "saturated", "very unequal", "own", "imports", "stages"])
def test_simulated_incidence(name, may_fire_blindly, monkeypatch):
    if not may_fire_blindly:
        monkeypatch.setattr(blind, "_MOST_CELLS", 0)
    exact = lr.solve_exact(NETWORK, ALL_MODELS[name], 0.4, TS, incidence=True)
    problem = (*copies_of(ALL_MODELS[name], 50), 0.4, TS)
    simulation = lr.simulate(*problem, runs=400, incidence=True)
    by_copy = simulation.incidence.reshape(len(TS) - 1, 50, -1)
    error = by_copy.std(axis=1) / np.sqrt(50) + 1e-4
    assert (abs(by_copy.mean(axis=1) - exact.incidence) < 5 * error).all()
    plain = lr.simulate(*problem, runs=400)
    assert plain.incidence is None
    np.testing.assert_array_equal(plain.infected, simulation.infected)


def test_the_incidence_of_survivors():
    simulation = lr.simulate(NETWORK, MODELS["SIR"], 0.3, TS, survivors=True, incidence=True)
    np.testing.assert_allclose(simulation.incidence, -np.diff(simulation["S"], axis=0), atol=1e-12)


@pytest.mark.parametrize("name", ALL_MODELS)
def test_events_replay_into_the_exact_marginals(name):
    model, runs = ALL_MODELS[name], 3000
    exact = lr.solve_exact(NETWORK, model, 0.3, [0, 2], incidence=True)
    outbreaks = lr.sample_outbreaks(NETWORK, model, 0.3, 2.0, runs=runs)
    events = outbreaks.events(starts=True)
    state, ever = np.zeros((runs, 7), int), np.zeros((runs, 7), bool)
    ill = [model.compartments.index(c) for c in "EAIV" if c in model.compartments and c != "V"]
    for run, _, node, source, target, infector, _ in zip(
        *(column.tolist() for column in events), strict=True
    ):
        assert state[run, node] == max(source, 0)
        if infector >= 0:
            assert state[run, infector] in model.infectious
            assert [min(node, infector), max(node, infector)] in NETWORK.edges.tolist()
        state[run, node] = target
        ever[run, node] |= target in ill
    for position, compartment in enumerate(model.compartments):
        assert_binomial((state == position).mean(axis=0), exact[compartment][-1], runs)
    assert_binomial(np.isinf(outbreaks.durations).mean(), exact.alive[-1], runs)
    np.testing.assert_array_equal(outbreaks.sizes, ever.sum(axis=1))
    assert (np.diff(events.time)[np.diff(events.run) == 0] >= 0).all()
    cases = np.bincount(events.run, events.infection, runs)
    assert abs(cases.mean() - exact.total_incidence[0]) < 5 * cases.std() / np.sqrt(runs)


def test_sizes_and_infectors_follow_closed_forms():
    sizes = lr.sample_outbreaks(nx.path_graph(4), lr.SIR(1.0, 1.0), {0}, runs=20_000).size_distribution()
    assert_binomial(sizes.to_numpy(), np.array([0, 1 / 2, 1 / 4, 1 / 8, 1 / 8]), 20_000)
    model = lr.SI({("Ann", "Bob"): 3.0, ("Cy", "Bob"): 1.0})
    frame = lr.sample_outbreaks(nx.path_graph(["Ann", "Bob", "Cy"]), model, ["Ann", "Cy"]).to_frame()
    assert_binomial((frame.infector == "Ann").mean(), 0.75, 1000)
    assert stats.kstest(frame.time, stats.expon(scale=0.25).cdf).pvalue > 1e-4


def test_a_run_depends_on_the_seed_and_its_number_alone():
    problem = ("karate", lr.SIS(0.5, 1.0), {0}, 8.0)
    few, many = (lr.sample_outbreaks(*problem, runs=runs, threads=n) for runs, n in [(20, 1), (50, 3)])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(few)).to_frame(), many.to_frame(range(20)))
    assert set(many.to_frame(many.sizes > 5).run) == set(np.flatnonzero(many.sizes > 5))
    assert many.to_frame([]).empty
    fresh = lr.sample_outbreaks(*problem, runs=50, seed=None)
    assert fresh.sizes.tolist() == lr.sample_outbreaks(*problem, runs=50, seed=fresh.seed).sizes.tolist()
    first, second = (lr.simulate(*problem[:3], [0, 2], runs=500, seed=None) for _ in range(2))
    assert not np.array_equal(first.infected, second.infected)


def test_frames_and_trees_have_labels_and_dates():
    model = lr.SEIR(1e6, 1.0, 1.0, stages={"E": 2}, time_unit="hour")
    outbreaks = lr.sample_outbreaks(PAIR, model, "Ann", ("2024-03-01", "2024-03-09"), runs=3)
    frame = outbreaks.to_frame(1, starts=True)
    assert frame.columns.tolist() == ["run", "time", "node", "from", "to", "infector"]
    assert frame.iloc[:2, 2:].fillna("").to_numpy().tolist() == [
        ["Ann", "", "I", ""],
        ["Bob", "S", "E", "Ann"],
    ]
    assert len(frame) == 5
    assert frame.time.dt.strftime("%F").unique().tolist() == ["2024-03-01"]
    assert list(outbreaks.transmission_tree(1).edges(data="time")) == [("Ann", "Bob", frame.time[1])]
    assert "3 runs on 2 nodes" in repr(outbreaks)


def test_memory_does_not_grow_with_the_events():
    lr.sample_outbreaks("karate", lr.SIS(1.0, 1.0), 1.0, 1.0, runs=2)
    tracemalloc.start()
    lr.sample_outbreaks("karate", lr.SIS(1.0, 1.0), 1.0, 1e4, runs=2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500_000


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.sample_outbreaks(PAIR, lr.SIS(1, 1), "Ann"), "say when to stop"),
        (lambda: lr.sample_outbreaks(PAIR, lr.SI(1), "Ann", -1), "until must be one positive"),
        (lambda: lr.sample_outbreaks(PAIR, lr.SI(1), "Ann", runs=5).to_frame(5), "from 0 to 4"),
        (lambda: lr.solve_exact(PAIR, lr.SI(1), "Ann", [0, 1], incidence=True, survivors=True), "simulate"),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
