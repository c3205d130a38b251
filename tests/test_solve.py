"""How `solve` is called: labels, transformations, solvers, changing rates and bad input."""

import diffrax
import jax
import jax.numpy as jnp
import jraph
import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from small_graphs import MIXED, TIGHT, TS

import lrdmp_jax as lr

GRAPH = lr.compile_graph(MIXED)
ADJACENCY = nx.to_numpy_array(MIXED)
P0 = np.array([1, 0, 0, 0, 0.3, 0])
MODEL = lr.SIS(0.6, 0.4)


def mean_field(beta, gamma=0.4, p0=P0, ts=TS):
    def slope(t, p):
        return (1 - p) * (ADJACENCY @ p) * beta(t, p) - gamma * p

    return solve_ivp(slope, ts[[0, -1]], p0, t_eval=ts, rtol=1e-10, atol=1e-20, method="DOP853").y.T


def qmf(model=MODEL, p0=P0, ts=TS, **options):
    return lr.solve(GRAPH, model, p0, ts, "qmf", **options)


def test_labels_go_in_and_come_out():
    named = nx.relabel_nodes(MIXED, dict(enumerate(["Ann", "Bo", "Cy", "Di", "Ed", "Flo"])))
    solution = lr.solve(named, MODEL, {"Ann": 1.0, "Ed": 0.3}, TS, "qmf")
    table = solution.to_frame().set_index(["time", "node"])
    assert table.loc[(2.5, "Flo"), "I"] == pytest.approx(mean_field(lambda t, p: 0.6)[-1, 5], abs=1e-5)
    with pytest.raises(ValueError, match="Did you mean 'Ann'"):
        lr.solve(named, MODEL, {"Anne": 1.0}, TS)


def test_new_values_do_not_recompile(caplog):
    with jax.log_compiles():
        qmf(ts=TS[:2], max_steps=999)
        assert "Compiling" in caplog.text
        caplog.clear()
        qmf(lr.SIS(1, np.float64(0.1)), [0, 0, 1, 1, 0, 0], [3, 9], rtol=1e-4, max_steps=999)
    assert "Compiling" not in caplog.text


def test_jit_and_vmap_over_starts_and_rates():
    starts, betas = np.eye(6)[:3], np.array([0.1, 0.6, 2.0])
    found = jax.jit(jax.vmap(lambda p0, beta: qmf(lr.SIS(beta, 0.4), p0, **TIGHT)))(starts, betas)
    for member, (p0, beta) in enumerate(zip(starts, betas, strict=True)):
        np.testing.assert_allclose(
            found.infected[member], mean_field(lambda t, p, b=beta: b, p0=p0), atol=1e-7
        )


def test_times_may_start_late_repeat_or_stand_still():
    expected = mean_field(lambda t, p: 0.6)
    np.testing.assert_allclose(qmf(ts=1.7e9 + TS).infected, expected, atol=1e-5)
    np.testing.assert_allclose(qmf(ts=[0, 0, 1, 1, 1]).infected, expected[[0, 0, 2, 2, 2]], atol=1e-5)
    np.testing.assert_allclose(qmf(ts=[2] * 5).infected, expected[[0] * 5], atol=1e-12)


def test_a_tiny_seed_is_followed_at_the_default_tolerances():
    ts = 6 * TS
    expected = mean_field(lambda t, p: 0.6, p0=1e-12 * P0, ts=ts)
    np.testing.assert_allclose(qmf(p0=1e-12 * P0, ts=ts).infected[1:], expected[1:], rtol=1e-3)


@pytest.mark.parametrize(
    "solver",
    [diffrax.Tsit5(), diffrax.Euler(), pytest.param(diffrax.Kvaerno3(), marks=pytest.mark.slow)],
    ids=lambda s: type(s).__name__,
)
def test_other_diffrax_solvers(solver):
    np.testing.assert_allclose(
        qmf(solver=solver, rtol=1e-6, atol=1e-7).infected, mean_field(lambda t, p: 0.6), atol=1e-3
    )


@pytest.mark.parametrize(
    "model",
    [
        lr.SEIRS(1.0, 0.5, 0.7, 0.2),
        lr.Model(
            "SAI",
            beta=1.0,
            induced={"S->A": 1, "S->I": 2},
            infectivity={"I": 1},
            spontaneous={"I->S": 1, "A->S": 0.1},
        ),
    ],
)
def test_a_hub_does_not_force_small_steps(model):
    # The hub relaxes at a rate of several hundred, so an explicit method would need thousands of steps.
    solution = lr.solve(nx.star_graph(2000), model, np.float32(0.3), [0, 20], "qmf")
    assert solution.n_steps < 200


def test_prevalence_only():
    solution = qmf(prevalence_only=True)
    np.testing.assert_allclose(solution.prevalence, qmf().prevalence, atol=1e-12)
    with pytest.raises(ValueError, match="prevalence only"):
        _ = solution.infected


def test_a_short_window_is_not_stepped_over():
    def spread(times):
        return qmf(lr.SIS(lr.Schedule(times, [0, 1e6, 0]), 0.0), **TIGHT).infected

    expected = mean_field(lambda t, p: 1.0, gamma=0, ts=np.array([0, 1.0]))
    np.testing.assert_allclose(spread([0.7, 0.7 + 1e-6]), expected[[0, 0, 1, 1, 1]], atol=1e-7)
    # Jumps that fall on the first time, on an output time and on the last.
    np.testing.assert_allclose(spread([0, 1e-6]), expected[[0, 1, 1, 1, 1]], atol=1e-7)
    np.testing.assert_allclose(spread([1, 1 + 1e-6]), expected[[0, 0, 0, 1, 1]], atol=1e-7)
    np.testing.assert_allclose(spread([2.5, 3]), expected[[0] * 5], atol=1e-12)
    with pytest.raises(ValueError, match="too short for float32"):
        qmf(lr.SIS(lr.Schedule([0.7, 0.7 + 1e-7], [0, 1e6, 0]), 0.0), P0.astype(np.float32))


def test_a_rate_that_swings_fast_is_resolved():
    model = lr.SIS(0.0, lambda t: 1 + jnp.sin(200 * t))
    ts = 1 + TS
    lost = TS - (np.cos(200 * ts) - np.cos(200)) / 200
    np.testing.assert_allclose(qmf(model, ts=ts).infected[:, 0], np.exp(-lost), atol=2e-5)


def test_beta_can_follow_the_epidemic():
    careful = lr.Feedback(lambda t, infected: (1 + t) * (1 - infected.mean()))
    expected = mean_field(lambda t, p: (1 + t) * (1 - p.mean()))
    np.testing.assert_allclose(qmf(lr.SIS(careful, 0.4)).infected, expected, atol=1e-6)


def test_a_jraph_batch_solves_like_its_parts():
    parts = [nx.complete_graph(5), nx.path_graph(3), MIXED]
    with jax.numpy_dtype_promotion("standard"):  # jraph adds int64 offsets to the indices.
        batch = jraph.pad_with_graphs(jraph.batch([lr.compile_graph(part) for part in parts]), 17, 51, 5)
    p0 = np.linspace(0, 0.9, 17)
    found = jax.jit(lambda graph: lr.solve(graph, MODEL, p0, TS, **TIGHT))(batch)
    expected = lr.solve(nx.disjoint_union_all(parts), MODEL, p0[:14], TS, **TIGHT)
    np.testing.assert_allclose(found.infected[:, :14], expected.infected, atol=1e-7)
    np.testing.assert_allclose(found.prevalence, expected.prevalence, atol=1e-7)


def test_progress_goes_to_standard_error(capsys):
    qmf(progress=True)
    printed = capsys.readouterr()
    assert "100%" in printed.err
    assert not printed.out


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lr.SIS(-0.1, 1), "beta must be finite and not negative"),
        (lambda: lr.SIS(0.1, np.nan), "gamma must be finite"),
        (lambda: qmf(p0=1.5), r"p0 must lie in \[0, 1\]"),
        (lambda: qmf(p0=[0.1, 0.2]), r"one value per node \(length 6\)"),
        (lambda: qmf(p0={0: 1.0}), "a compiled graph has no labels"),
        (lambda: qmf(ts=[0, 2, 1]), "out of order"),
        (lambda: qmf(lr.SIS(np.ones(6), 1)), r"one value per arc \(length 18\).*graph.senders"),
        (lambda: qmf(lr.SIS(1, np.ones(18))), r"one value per node \(length 6\)"),
        (lambda: qmf(lr.SIS(lambda t: jnp.ones(5), 1)), "one value per arc"),
        (lambda: qmf(lr.SIS(lambda t: 1 if t < 1 else 0, 1)), "use Schedule"),
        (lambda: lr.solve(GRAPH, lr.SIR(1, 1), 0.6, TS, initial={"R": 0.5}), "add up to at most 1"),
        (lambda: qmf(initial={"R": 0.5}), "Unknown compartment 'R'"),
        (lambda: qmf(memory=2), "memory applies to 'pair' and 'triplet'"),
        (lambda: lr.solve(GRAPH, MODEL, P0, TS, "triplet", memory=10**5), "too large to compile"),
        (lambda: qmf(rtol=0), "rtol must be one positive number"),
        (lambda: lr.solve(GRAPH, MODEL, P0, TS, "lrdmp"), "Unknown method 'lrdmp'"),
        (
            lambda: lr.Model("SI", beta=1, induced={"S->X": 1}, infectivity={"I": 1}),
            "Unknown compartment 'X'",
        ),
        (lambda: lr.Schedule([2, 1], [1, 2, 3]), "strictly rising"),
        (
            lambda: lr.solve(nx.empty_graph(10**5), MODEL, 0.1, np.arange(10**7), "qmf"),
            "prevalence_only=True",
        ),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_solve_that_fails_says_so():
    with pytest.raises(lr.ConvergenceError, match="ran out of steps"):
        qmf(max_steps=3)
    flagged = qmf(max_steps=3, throw=False)
    assert not flagged.converged
    assert np.isnan(flagged.infected).all()
    with pytest.raises(lr.ConvergenceError, match="negative or NaN value"):
        qmf(lr.SIS(lambda t: 1 - t, 0.4))


def test_bad_values_are_refused_under_jit_and_vmap():
    run = jax.jit(jax.vmap(lambda beta, p0, ts: qmf(lr.SIS(beta, 0.4), p0, ts).prevalence))
    good = [np.full(2, 0.5), np.full(2, 0.5), np.array([TS, TS])]
    assert np.isfinite(run(*good)).all()
    for at, bad, message in [
        (0, [1, -1.0], "rate is negative"),
        (1, [0, np.nan], "p0"),
        (2, [TS, -TS], "out of order"),
    ]:
        with pytest.raises(Exception, match=message):
            run(*good[:at], np.array(bad), *good[at + 1 :]).block_until_ready()
