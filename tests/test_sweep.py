import os
import socket
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from small_graphs import MIXED, TIGHT, TS

import lrdmp_jax as lr

GRAPH = lr.compile_graph(MIXED)
MODEL = lr.SIS(0.6, 0.4)
pytestmark = pytest.mark.filterwarnings("ignore::lrdmp_jax.AccuracyWarning")


@pytest.mark.parametrize("method", ["lrdmp2", pytest.param("pair", marks=pytest.mark.slow)])
def test_starts_and_a_grid_match_single_solves(method):
    starts, betas, gammas = np.eye(6)[[0, 5, 3]], [0.2, 0.9], np.linspace(0.2, 1, 12).reshape(2, 6)
    found = lr.sweep(
        GRAPH, MODEL, starts, TS, method, grid={"beta": betas, "gamma": gammas}, chunk_size=5, **TIGHT
    )
    assert found.infected.shape == (3, 2, 2, 5, 6)
    for start, beta, gamma in np.ndindex(3, 2, 2):
        expected = lr.solve(GRAPH, lr.SIS(betas[beta], gammas[gamma]), starts[start], TS, method, **TIGHT)
        np.testing.assert_allclose(found.infected[start, beta, gamma], expected.infected, atol=1e-7)


def test_a_failed_member_is_flagged_and_spoils_no_other():
    starts = [{0: 1.0}, {1: 2.0}, {2: 1.0}, {3: 1.0}, {4: 0.5}]
    with pytest.warns(RuntimeWarning, match="2 of 5 members failed"):
        found = lr.sweep(MIXED, MODEL, starts, TS, "qmf", rates={"beta": [0.6, 0.6, np.nan, 0.6, 0.6]})
    assert found.converged.tolist() == [True, False, False, True, True]
    assert "p0" in found.failures[(1,)]
    assert "rate" in found.failures[(2,)]
    assert np.isnan(found.prevalence[1:3]).all()
    np.testing.assert_allclose(
        found.infected[3], lr.solve(MIXED, MODEL, {3: 1.0}, TS, "qmf").infected, atol=1e-5
    )
    assert len(found.to_frame()) == 5 * 5 * 6


def test_under_jit():
    found = jax.jit(lambda betas: lr.sweep(GRAPH, MODEL, 0.2, TS, "qmf", rates={"beta": betas}).prevalence)(
        np.array([0.0, 0.6])
    )
    np.testing.assert_allclose(
        found, [0.2 * np.exp(-0.4 * TS), lr.solve(GRAPH, MODEL, 0.2, TS, "qmf").prevalence], atol=5e-6
    )


@pytest.mark.parametrize(
    ("p0s", "options", "message"),
    [
        (0.1, {}, "nothing to sweep"),
        (np.eye(5), {}, r"must be \(members, 6\)"),
        (np.eye(6), {"rates": {"beta": [1, 2]}}, "beta has 2, p0s has 6"),
        (0.1, {"grid": {"betta": [1, 2]}}, "Did you mean 'beta'"),
        (0.1, {"grid": {"beta": 1}}, "list of values"),
    ],
)
def test_bad_input(p0s, options, message):
    with pytest.raises(ValueError, match=message):
        lr.sweep(GRAPH, MODEL, p0s, TS, **options)


WORKER = """
import sys
import jax
import numpy as np
import lrdmp_jax as lr

output, port, number, count = sys.argv[1], *map(int, sys.argv[2:])
jax.config.update("jax_num_cpu_devices", 2)
if count > 1:
    from loopback import join_on_loopback

    join_on_loopback(port, number, count)
assert jax.device_count() == 2 * count
starts = np.eye(34)[:19]
starts[7] = 2
np.save(output, lr.sweep("karate", lr.SIS(0.1, 0.2), starts, [0, 5], "qmf", chunk_size=2).infected)
"""


@pytest.mark.parametrize("n_processes", [pytest.param(1, marks=pytest.mark.slow), 2])
def test_devices_and_processes_agree_with_one(tmp_path, n_processes):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    local = {name: value for name, value in os.environ.items() if not name.lower().endswith("_proxy")}
    local["PYTHONPATH"] = str(Path(__file__).parents[1] / "benchmarks")
    outputs = [tmp_path / f"{number}.npy" for number in range(n_processes)]
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, *map(str, (output, port, number, n_processes))], env=local
        )
        for number, output in enumerate(outputs)
    ]
    try:
        assert [worker.wait(240) for worker in workers] == [0] * n_processes
    finally:
        for worker in workers:
            worker.kill()
    expected = lr.sweep("karate", lr.SIS(0.1, 0.2), np.eye(34)[:19], [0, 5], "qmf").infected
    expected[7] = np.nan
    for output in outputs:
        np.testing.assert_allclose(np.load(output), expected, atol=1e-3)
