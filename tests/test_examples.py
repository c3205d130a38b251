"""Every script in examples/ runs in its quick mode, and its results are checked against something else."""

import re
import runpy
import shutil
import sys
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from scipy.integrate import solve_ivp

import lrdmp_jax as lr

EXAMPLES = Path(__file__).resolve().parents[1] / "examples"


def run(script, out, *arguments):
    """Run in this process, so that imports and compilations are paid for once."""
    path = str(EXAMPLES / f"{script}.py")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(EXAMPLES)
        patch.setattr(sys, "argv", [path, "--quick", "--out", str(out), *map(str, arguments)])
        return runpy.run_path(path, run_name="__main__")


def assert_figures(out, *names):
    assert {path.stem for path in out.glob("*.png")} == set(names)
    for name in names:
        colours = imread(out / f"{name}.png")[..., :3]
        assert np.mean(np.ptp(colours, axis=-1) > 0.2) > 0.002, f"{name} shows no coloured data"


def test_every_script_has_a_test():
    assert [path.name for path in EXAMPLES.glob("[!_]*.py") if f"test_{path.stem}" not in globals()] == []


def test_echo_chamber(tmp_path):
    run("echo_chamber", tmp_path)
    table = pd.read_csv(tmp_path / "echo_chamber.csv")
    np.testing.assert_allclose(table["lrdmp2"], 0.5, atol=1e-6)
    assert table["lrdmp1"].iloc[-1] > 0.9
    assert_figures(tmp_path, "echo_chamber")


def test_prevalence(tmp_path):
    run("prevalence", tmp_path)
    table = pd.read_csv(tmp_path / "prevalence.csv", index_col="case")
    # An independent implementation gives these errors.
    np.testing.assert_allclose(
        table.loc["Karate club, γ = 0.05", ["lrdmp2", "pair"]], [0.018, 0.012], atol=0.004
    )
    assert len(table) == 2
    assert (table["noise"] < table["pair"]).all() and (table["pair"] < table["lrdmp2"]).all()
    assert_figures(tmp_path, "prevalence", "karate")


def test_sensitivity(tmp_path):
    adjacency = nx.to_numpy_array(nx.karate_club_graph(), weight=None)

    def prevalence(beta, gamma):
        def mean_field(_, p):
            return beta * (1 - p) * (adjacency @ p) - gamma * p

        return (
            solve_ivp(mean_field, (0, 20), np.full(34, 0.1), "DOP853", rtol=1e-10, atol=1e-12).y[:, -1].mean()
        )

    run("sensitivity", tmp_path)
    table = pd.read_csv(tmp_path / "sensitivity.csv")
    assert len(table) == 16
    up, down = np.exp([1e-4, -1e-4])
    for beta, gamma, *found in table.to_numpy():
        by_beta = (prevalence(up * beta, gamma) - prevalence(down * beta, gamma)) / 2e-4
        by_gamma = (prevalence(beta, up * gamma) - prevalence(beta, down * gamma)) / 2e-4
        np.testing.assert_allclose(found, [prevalence(beta, gamma), by_beta, by_gamma], atol=2e-4)
    assert_figures(tmp_path, "sensitivity")


@pytest.mark.slow
def test_own_optimiser(tmp_path):
    with jax.numpy_dtype_promotion("standard"):  # optax's schedules mix integers and floats.
        run("own_optimiser", tmp_path)
    simulated = pd.read_csv(tmp_path / "own_optimiser.csv", index_col="plan")["ever_infected"]
    assert simulated["optimised"] < simulated["by degree"] < simulated["even"] < simulated["none"]


@pytest.mark.filterwarnings("ignore:The data do not determine")
def test_study(tmp_path):
    with jax.enable_x64(False):
        names = run("study", tmp_path)
    low, high = names["found"].intervals["beta"]
    assert 0.04 < low < 0.1 < high < 0.25
    assert sum(names["costs"][names["plan"].nodes]) <= 20
    # The tutorial says that the budget falls a little short of stopping the epidemic.
    assert names["plan"].threshold_before < 0.5 < names["plan"].thresholds[-1] < 1
    sizes = {name: outbreaks.sizes.mean() for name, outbreaks in names["runs"].items()}
    assert sizes["the plan"] < 0.7 * sizes["20 pupils"] < 0.5 * sizes["nobody"]
    assert_figures(tmp_path, "study")


@pytest.mark.parametrize(("page", "script"), [("study", "study"), ("fitting", "posterior")])
def test_the_manual_quotes_the_examples_as_they_are(page, script):
    """Blocks marked `py` are not run with the manual, because the tests here run them."""
    text = (EXAMPLES.parent / f"docs/{page}.md").read_text("utf-8")
    quoted = "".join(re.findall(r"^```py\n(.*?)^```", text, re.DOTALL | re.MULTILINE)).splitlines()
    lines = {line.strip() for line in (EXAMPLES / f"{script}.py").read_text("utf-8").splitlines()}
    assert quoted and [line for line in quoted if line.strip() not in lines] == []


@pytest.mark.slow
def test_posterior(tmp_path):
    pytest.importorskip("numpyro")
    with jax.enable_x64(False), jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        run("posterior", tmp_path)
    draws = pd.read_csv(tmp_path / "posterior.csv")
    for name, truth in {"beta": 0.15, "reporting": 0.6}.items():
        assert 0.02 * truth < draws[name].std() < 0.3 * truth
        assert abs(draws[name].mean() - truth) < 3 * draws[name].std()


@pytest.fixture(scope="module")
def studied(tmp_path_factory):
    out = tmp_path_factory.mktemp("thresholds")
    run("thresholds", out)
    return out


def test_thresholds(studied):
    table = pd.read_csv(studied / "thresholds.csv", index_col="network")
    predicted = table[["qmf", "lrdmp1", "lrdmp2"]]
    np.testing.assert_allclose(predicted.loc["complete"], [1 / 11, 1 / 10, 1 / 9], rtol=1e-7)
    np.testing.assert_allclose(predicted.loc["regular", :"lrdmp1"], [1 / 5, 1 / 4], rtol=1e-7)
    assert predicted.loc["tree", "lrdmp2"] == np.inf
    assert table.loc["karate", "simulated"] == pytest.approx(0.232, rel=0.15)
    assert 0 < table.loc["karate", "random_spread"] < 0.01

    # The area under each cumulative distribution, by quadrature.
    errors = np.abs(predicted.to_numpy() / table[["simulated"]].to_numpy() - 1)
    areas = np.mean([np.mean(errors <= bound, axis=0) for bound in np.linspace(0, 1, 2001)], axis=0)
    np.testing.assert_allclose(pd.read_csv(studied / "auc.csv")["auc"], areas, atol=1e-3)
    assert_figures(studied, "threshold_errors", "threshold_bins", "susceptibility")


@pytest.fixture
def no_figures(studied, monkeypatch):
    for name in ("plot_errors", "plot_bins", "plot_curves", "save"):
        monkeypatch.setattr(f"_threshold_report.{name}", lambda *_: None)


class Interrupted(Exception):
    pass


def interrupt(*_, **__):
    raise Interrupted


@pytest.mark.usefixtures("no_figures")
def test_thresholds_resumes_after_an_interruption(studied, tmp_path, monkeypatch, capsys):
    shutil.copytree(studied / "thresholds", tmp_path / "thresholds")
    lost = tmp_path / "thresholds" / "karate.json"
    lost.unlink()
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Path, "write_text", lambda path, text: interrupt(path.write_bytes(text[:50].encode())))
        run("thresholds", tmp_path)
    assert not lost.exists()

    capsys.readouterr()
    run("thresholds", tmp_path)
    assert capsys.readouterr().out.count("Measuring") == 1
    assert (tmp_path / "thresholds.csv").read_text() == (studied / "thresholds.csv").read_text()


@pytest.mark.usefixtures("no_figures")
def test_thresholds_reuses_only_results_of_the_same_edges_and_settings(
    studied, tmp_path, monkeypatch, capsys
):
    folder, out = tmp_path / "networks", tmp_path / "out"
    folder.mkdir()
    shutil.copytree(studied / "thresholds", out / "thresholds")
    (folder / "empty.txt").touch()
    # The karate club, and a small component that is dropped.
    edges = [*nx.karate_club_graph().edges, (40, 41)]
    np.savetxt(folder / "karate", edges, "%d")
    monkeypatch.setattr(lr, "simulated_threshold", interrupt)

    run("thresholds", out, folder)
    assert list(pd.read_csv(out / "thresholds.csv")["network"]) == ["karate"]
    assert "Skipped empty.txt" in capsys.readouterr().out
    with pytest.raises(Interrupted):
        run("thresholds", out, folder, "--seed", 1)
    np.savetxt(folder / "karate", edges[1:], "%d")
    with pytest.raises(Interrupted):
        run("thresholds", out, folder)


def test_thresholds_refuses_a_folder_without_networks(tmp_path, capsys):
    with pytest.raises(SystemExit):
        run("thresholds", tmp_path, tmp_path / "absent")
    assert "found no networks" in capsys.readouterr().err
