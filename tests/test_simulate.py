"""The simulator, against the exact chain, closed forms and reference simulations."""

import _thread
import importlib.util
import threading
import tracemalloc

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lrdmp_jax as lr
from lrdmp_jax._simulation import blind

# A triangle, a hub, a tail and a lone node.
GRAPH = nx.Graph([(0, 1), (1, 2), (0, 2), (0, 3), (0, 4), (4, 5)])
GRAPH.add_node(6)
NETWORK = lr.read_network(GRAPH)
TS = [1.0, 1.3, 2.0, 2.0, 4.0]
PER_ARC, PER_NODE = (np.random.default_rng(size).exponential(size=size) for size in (12, 7))

MODELS = {
    "SI": lr.SI(0.4),
    "SIS": lr.SIS(0.9, 1.0),
    "SIR": lr.SIR(1.5, 0.6),
    "SIRS": lr.SIRS(1.5, 0.8, 0.5),
    "SEIS": lr.SEIS(1.5, 0.8, 1.2),
    "SEIRS": lr.SEIRS(2.0, 0.8, 1.2, 0.6),
    "saturated": lr.SIS(7.0, 1.0),
    "all arcs fast": lr.SIS(50.0, 2.0),
    "unequal": lr.SIS(PER_ARC, PER_NODE),
    "very unequal": lr.SIS(PER_ARC**6, PER_NODE**3),
    "one way": lr.SIR(np.repeat([2.0, 0.0], 6), PER_NODE),
    "schedules": lr.SIRS(
        lr.Schedule([0.0, 1.3, 1.6, 1.61], [9.0, PER_ARC, 0.0, 80.0, PER_ARC[::-1]]),
        lr.Schedule([1.5, 3.0, 7.0], [PER_NODE, 0.0, 2.0, 9.0]),
        0.5,
    ),
    "own": lr.Model(
        ["S", "A", "I", "V"],
        beta=3 * PER_ARC**3,
        induced={"S->A": 0.6, "S->I": 0.4, "V->A": 0.3, "A->I": 1.5},
        infectivity={"I": 1.2, "A": 0.4},
        spontaneous={"A->S": 0.7, "A->I": 0.3, "I->V": PER_NODE, "S->V": 0.2},
    ),
    "imports": lr.Model(
        "SI", beta=0.8, induced={"S->I": 1}, infectivity={"I": 1}, spontaneous={"S->I": 0.1, "I->S": 1}
    ),
}


def assert_binomial(shares, probabilities, trials):
    """No count lies further into its binomial tail than chance allows."""
    counts, probabilities = np.rint(shares * trials), np.clip(probabilities, 0, 1)
    tails = np.minimum(
        stats.binom.cdf(counts, trials, probabilities), stats.binom.sf(counts - 1, trials, probabilities)
    )
    assert tails.min() > 1e-6


def copies_of(model, copies):
    """The graph and the model many times over, side by side."""
    graph = nx.disjoint_union_all([GRAPH] * copies)

    def repeat(name, rate):
        if isinstance(rate, lr.Schedule):
            return lr.Schedule(rate.times, [repeat(name, level) for level in rate.values])
        if np.ndim(rate) == 0:
            return rate
        return np.tile(np.reshape(rate, (2 if name == "beta" else 1, -1)), copies).ravel()

    return graph, model.replace(**{name: repeat(name, rate) for name, rate in model.rates.items()})


@pytest.mark.parametrize("survivors", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_agrees_with_the_exact_chain(name, survivors):
    model, p0 = MODELS[name], {0: 0.5, 3: 0.3, 5: 0.1, 6: 0.2}
    options = {"survivors": survivors, "initial": {"R": 0.2} if "R" in model.compartments else None}
    exact = lr.solve_exact(NETWORK, model, p0, TS, **options)
    simulation = lr.simulate(NETWORK, model, p0, TS, runs=20_000, **options)
    for compartment in model.compartments:
        assert_binomial(simulation[compartment], exact[compartment], simulation.runs_averaged)
    assert_binomial(simulation.alive, exact.alive, simulation.runs)
    assert (np.abs(simulation.prevalence - exact.prevalence) <= 4.5 * simulation.prevalence_error).all()


@pytest.mark.parametrize("may_fire_blindly", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_many_copies_agree_with_the_exact_chain(name, may_fire_blindly, monkeypatch):
    """Runs on one small graph end too soon to change their method."""
    if not may_fire_blindly:
        monkeypatch.setattr(blind, "_MOST_CELLS", 0)
    exact = lr.solve_exact(NETWORK, MODELS[name], 0.4, TS)
    simulation = lr.simulate(*copies_of(MODELS[name], 50), 0.4, TS, runs=800)
    for compartment, shares in simulation.compartments.items():
        assert_binomial(shares.reshape(len(TS), 50, -1).mean(axis=1), exact[compartment], 50 * 800)


@given(seed=st.integers(0, 10**6), spread=st.floats(0, 2))
def test_random_epidemics_agree_with_the_exact_chain(seed, spread):
    rng = np.random.default_rng(seed)
    network = lr.read_network(nx.gnm_random_graph(5, int(rng.integers(1, 11)), seed=seed))
    beta = lr.Schedule(np.sort(rng.uniform(0, 3, 2)), rng.lognormal(0, spread, (3, 2 * network.n_edges)))
    problem = (network, lr.SIRS(beta, rng.lognormal(0, spread, 5), 1.0), rng.uniform(size=5), [0, 0.5, 3])
    simulation = lr.simulate(*problem, runs=10_000, seed=seed)
    assert_binomial(simulation.infected, lr.solve_exact(*problem).infected, 10_000)


@pytest.mark.filterwarnings("ignore::lrdmp_jax.NetworkWarning")
def test_agrees_with_the_reference_simulations(shared):
    with np.load(shared / "reference" / "prevalence.npz") as reference:
        assert len(reference) == 20
        for key, expected in reference.items():
            file, beta = key.split("@")
            network = lr.read_network(shared / "networks" / "small" / file).largest_component()
            order = np.argsort([int(label) for label in network.labels])
            simulation = lr.simulate(network, lr.SIS(float(beta), 1.0), 0.3, np.arange(11), runs=1000)
            # The reference has at least 40,000 runs, and so adds at most 2.5% to the variance.
            variance = np.maximum(expected * (1 - expected), 0.005) / 1000 * 1.025
            scores = (simulation.infected[:, order] - expected) / np.sqrt(variance)
            assert np.sqrt(np.mean(scores**2)) < 1.3, key
            gap = np.abs(simulation.prevalence - expected.mean(axis=1))
            assert (gap < 4.5 * simulation.prevalence_error).all(), key


def test_errors_match_the_scatter_between_seeds():
    problem = (NETWORK, lr.SIS(1.5, 1.0), 0.3, [0, 2])
    repeats = [lr.simulate(*problem, runs=300, seed=seed, survivors=True, threads=1) for seed in range(100)]
    for field in ("prevalence", "infected"):
        scatter = np.std([getattr(repeat, field) for repeat in repeats], axis=0)
        stated = np.mean([getattr(repeat, f"{field}_error") for repeat in repeats], axis=0)
        np.testing.assert_allclose(stated, scatter, rtol=0.25)
    np.testing.assert_allclose(repeats[0].error("S"), repeats[0].infected_error)
    assert np.isinf(lr.simulate(*problem, runs=1).prevalence_error).all()


@pytest.mark.parametrize("name", ["SIS", "very unequal", "schedules"])
@pytest.mark.parametrize("p0", [0.02, 0.5])
def test_the_seed_decides_the_result_and_the_threads_do_not(name, p0):
    problem = (*copies_of(MODELS[name], 10), p0, TS)
    one, three, other = (
        lr.simulate(*problem, runs=501, seed=seed, survivors=True, threads=threads)
        for seed, threads in [(5, 1), (5, 3), (6, 3)]
    )
    jax.tree.map(np.testing.assert_array_equal, one, three)
    assert not np.array_equal(one.infected, other.infected)


def test_a_huge_star_follows_its_closed_form():
    leaves, ts = 100_000, np.array([0, 0.1, 1])
    network = lr.read_network(nx.star_graph(leaves))
    gamma = np.append(0.0, np.ones(leaves))
    for beta in (0.1, 20.0):
        simulation = lr.simulate(network, lr.SIS(beta, gamma), {0: 1.0}, ts, runs=2)
        expected = beta / (beta + 1) * (1 - np.exp(-(beta + 1) * ts))
        assert_binomial(simulation.infected[:, 1:].mean(axis=1), expected, 2 * leaves)


def test_enormous_rates_and_times_cost_no_more_than_their_events():
    pairs = nx.disjoint_union_all([nx.path_graph(2)] * 500)
    simulation = lr.simulate(pairs, lr.SIR(1e15, 1.0), 0.3, [0, 1, 1e15], runs=20)
    assert_binomial(simulation["R"][:, ::2].mean(axis=1), 0.51 * np.array([0, 1 - np.exp(-1), 1]), 10_000)
    assert simulation.events == round(20 * (2 * simulation["R"][-1].sum() - simulation.infected[0].sum()))


def test_memory_does_not_grow_with_the_runs():
    peaks = []
    for count in (100, 100, 100_000):
        tracemalloc.start()
        lr.simulate(NETWORK, MODELS["SIS"], 0.3, TS, runs=count, survivors=True, threads=2)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 50_000


def test_results_are_labelled():
    frame = lr.simulate(nx.path_graph("ab"), lr.SI(0.0), {"b": 1.0}, [0, 1], runs=3).to_frame()
    assert frame.to_numpy().tolist() == [[0, "a", 1, 0], [0, "b", 0, 1], [1, "a", 1, 0], [1, "b", 0, 1]]


@pytest.mark.parametrize(
    "endless",
    [
        lambda: lr.simulate("karate", lr.SIS(2.0, 1.0), 1.0, [0, 1e15], runs=2),
        lambda: lr.simulate("karate", lr.SIS(1e3, 1.0), 1.0, [0, 1e15], runs=2),
        lambda: lr.simulated_threshold("karate", effort=1e6),
    ],
)
def test_ctrl_c_stops_even_one_endless_run(endless, ctrl_c_is_heard):
    def interrupt_once_working():
        while not any(thread.name.startswith("lrdmp") for thread in threading.enumerate()):
            threading.Event().wait(0.01)
        threading.Event().wait(0.1)
        _thread.interrupt_main()

    threading.Thread(target=interrupt_once_working, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        endless()
    assert not any(thread.name.startswith("lrdmp") for thread in threading.enumerate())


def test_progress_goes_to_standard_error(capsys):
    lr.simulate(NETWORK, MODELS["SIS"], 0.3, TS, runs=10, progress=True)
    printed = capsys.readouterr()
    assert not printed.out
    assert "Simulating" in printed.err
    assert "100%" in printed.err


def test_kernels_compile_where_no_cache_can_be_written(tmp_path, monkeypatch):
    for blocked in ("__pycache__", "home"):
        (tmp_path / blocked).touch()
    for variable in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    path = tmp_path / "installed.py"
    path.write_text("from lrdmp_jax._simulation.compiled import kernel\ndef double(x): return 2 * x\n")
    spec = importlib.util.spec_from_file_location("installed", path)
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    assert module.kernel(module.double)(4) == 8


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": lr.SIS(0.1, lambda t: t)}, "gamma is a function of time.*Schedule"),
        ({"model": lr.SIS(lr.Feedback(lambda t, infected: 0.1), 1.0)}, "Feedback cannot be simulated"),
        ({"model": lr.SIS(1e308, 1.0)}, "overflows"),
        ({"model": lr.SIS(0.0, 9.0), "ts": [0, 9], "survivors": True}, "no survivors.*last was seen alive"),
        ({"p0": 0.0, "survivors": True}, "none started infected"),
        ({"p0": 1.5}, r"p0 must lie in \[0, 1\]"),
        ({"runs": 0}, "runs must be a whole number"),
        ({"runs": 2**31}, "runs must be at most"),
        ({"seed": -1}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be a whole number"),
    ],
)
def test_bad_requests_name_their_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        lr.simulate(**{"graph": NETWORK, "model": MODELS["SIS"], "p0": 0.3, "ts": TS} | changes)


def test_it_cannot_be_traced():
    with pytest.raises(ValueError, match="outside jit"):
        jax.grad(lambda beta: lr.simulate(NETWORK, lr.SIS(beta, 1.0), 0.3, TS).prevalence[-1])(0.1)


def test_a_padded_graph_is_refused():
    padded = lr.pad_graph(lr.compile_graph(nx.path_graph(3)), n_node=5, n_edge=6)
    with pytest.raises(ValueError, match="before pad_graph"):
        lr.simulate(padded, lr.SIS(1.0, 1.0), 0.5, [0, 1])
    with pytest.raises(ValueError, match="compile_graph"):
        lr.simulate(padded._replace(nodes=None, globals=None), lr.SIS(1.0, 1.0), 0.5, [0, 1])
