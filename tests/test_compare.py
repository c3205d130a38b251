"""`compare`, judged by the exact chain and by closed forms."""

import jax
import networkx as nx
import numpy as np
import pytest

import lrdmp_jax as lr
from lrdmp_jax._comparison import compare as _compare
from lrdmp_jax._methods.lrdmp import QMF

TS = np.arange(5.0)
MODEL = lr.SIS(beta=0.5, gamma=0.3)
RING = nx.cycle_graph("abcd")


@pytest.fixture(scope="module")
def comparison():
    return lr.compare(RING, MODEL, {"a": 1.0}, TS, methods=["qmf"], runs=20_000)


def test_the_error_is_the_distance_from_the_exact_chain_within_the_noise(comparison):
    exact = lr.solve_exact(RING, MODEL, {"a": 1.0}, TS).infected
    distance = np.abs(np.asarray(lr.solve(RING, MODEL, {"a": 1.0}, TS, "qmf").infected) - exact)[1:].mean()
    assert distance > 20 * comparison.noise
    assert comparison.errors["qmf"] == pytest.approx(distance, abs=3 * comparison.noise)


def test_the_noise_is_the_error_of_an_exact_method():
    # Without infection every method is exact. One comparison is noisy, so this pools many.
    found = [lr.compare(RING, lr.SIS(0.0, 0.3), 0.8, TS, methods="qmf", runs=400, seed=s) for s in range(40)]
    assert np.mean([c.errors["qmf"] for c in found]) == pytest.approx(
        np.mean([c.noise for c in found]), rel=0.15
    )


def test_results_carry_labels_and_make_a_table(comparison):
    assert comparison.solutions["qmf"].labels == comparison.simulation.labels == tuple("abcd")
    table = comparison.to_frame().set_index("method")
    assert table["error"].to_dict() == {"qmf": comparison.errors["qmf"], "simulation": comparison.noise}
    assert (table[["seconds", "compile_seconds"]] > 0).all(axis=None)
    assert f"{comparison.errors['qmf']:.4f}" in str(comparison)


def test_the_timed_solve_compiles_nothing(monkeypatch):
    compilations, counts = [], []

    def listen(event, seconds, **details):
        compilations.extend([event] * ("jaxpr_to_mlir" in event))

    def counted(*arguments, **options):
        before = len(compilations)
        solution = lr.solve(*arguments, **options)
        counts.append(len(compilations) - before)
        return solution

    class Unseen(QMF):
        """No cache can hold this method's program yet."""

    monkeypatch.setattr(_compare, "solve", counted)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        lr.compare(RING, MODEL, 0.5, [2.0, 3.0], methods=[Unseen()], runs=10)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert counts[0] > 0 and counts[1:] == [0]


def test_a_method_that_does_not_fit_is_reported():
    found = lr.compare(nx.complete_graph(6), MODEL, 0.5, TS, methods=["triplet"], memory_limit=10, runs=10)
    assert not found.solutions and "memory limit" in found.failures["triplet"]
    assert "triplet was left out" in str(found)


def test_the_other_methods_go_on_when_an_allocation_fails(monkeypatch):
    def solve(graph, model, p0, ts, method, **options):
        if method.name == "pair":
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory allocating 10 bytes.")
        return lr.solve(graph, model, p0, ts, method, **options)

    monkeypatch.setattr(_compare, "solve", solve)
    found = lr.compare(lr.compile_graph(RING), MODEL, 0.5, TS, methods=["pair", "qmf"], memory=2, runs=10)
    assert (list(found.failures), list(found.errors)) == (["pair"], ["qmf"])


def test_survivors_reach_the_simulation():
    found = lr.compare(RING, MODEL, {"a": 1.0}, TS, methods=["qmf"], runs=500, survivors=True)
    assert found.simulation.runs_averaged == round(500 * found.simulation.alive[-1]) < 500


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"methods": ["qfm"]}, "Unknown method"),
        ({"methods": []}, "no method"),
        ({"methods": ["qmf"], "memory": 2}, "memory applies"),
        ({"ts": [0.0]}, "after the start"),
        ({"p0": {"e": 1.0}}, "Unknown node"),
        ({"runs": 0}, "runs"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        lr.compare(RING, MODEL, **({"p0": 0.5, "ts": TS} | options))
