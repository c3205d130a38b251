"""What a sweep varies, and how its members are named. All sweeps here have the same shapes where they can."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import lrdmp_jax as lr

NAMES = ["Ann", "Bob", "Cy"]
PATH = lr.read_network(nx.path_graph(NAMES))
TS = np.array([0.0, 1.0, 2.0])
TIGHT = {"method": "qmf", "rtol": 1e-8, "chunk_size": 2}
BETAS, GAMMAS = [0.4, 0.0, 0.2], [1.0, 0.5]


@pytest.fixture(scope="module")
def swept():
    return lr.sweep(
        PATH, lr.SIS(9, 9), [{"Cy"}, {"Ann": 1}], TS, grid={"beta": BETAS, "gamma": GAMMAS}, **TIGHT
    )


def test_the_table_names_each_members_rates_and_start(swept):
    frame = swept.to_frame()
    assert list(frame) == ["member", "member1", "member2", "start", "beta", "gamma", "time", "node", "S", "I"]
    # Without transmission, only the seed is infected, and it recovers at its member's own rate.
    alone = frame[frame["beta"] == 0]
    expected = (alone["node"] == alone["start"]) * np.exp(-alone["gamma"] * alone["time"])
    np.testing.assert_allclose(alone["I"], expected, atol=1e-7)
    assert "2 members (start) × 3 members (beta)" in repr(swept) and "beta=<swept>" in repr(swept)


def test_xarray_has_a_dimension_for_each_rate(swept):
    pytest.importorskip("xarray")
    data = swept.to_xarray()
    assert data["I"].dims == ("member", "beta", "gamma", "time", "node") and list(data["start"]) == [
        "Cy",
        "Ann",
    ]
    np.testing.assert_allclose(data["prevalence"].sel(member=0, beta=0, gamma=0.5), np.exp(-0.5 * TS) / 3)


def test_each_line_carries_its_members_name(swept):
    ax = lr.plot_prevalence(swept, ax=Figure().subplots())
    [line] = [line for line in ax.lines if line.get_label() == "from Ann, β = 0, γ = 0.5"]
    np.testing.assert_allclose(line.get_ydata(), np.exp(-0.5 * TS) / 3)
    assert ax.get_title() == "SIS\nby qmf"


def test_the_heat_map_sorts_its_rates_and_averages_the_starts(swept):
    ax = lr.plot_heat_map(swept, y="beta", ax=Figure().subplots())
    cells = ax.collections[0].get_array()
    assert (ax.get_xlabel(), ax.get_ylabel(), cells.shape) == ("γ", "β", (3, 2))
    np.testing.assert_allclose(cells[0], np.exp([-1, -2]) / 3)
    assert (np.diff(cells, axis=0) > 0).all() and ax.collections[0].norm.vmin == 0
    ax.figure.savefig(io.BytesIO(), format="svg")


def test_a_factor_keeps_weights_and_schedules():
    # Ann infects Bob at the rate 3 f until t = 1. No other arc transmits, and nobody recovers.
    weights = 3.0 * ((PATH.senders == 0) & (PATH.receivers == 1))
    model, factors = lr.SI(lr.Schedule([1.0], [weights, 0.0])), np.array([0.1, 0.5])
    found = lr.sweep(PATH, model, {"Ann"}, TS, grid={"beta_factor": factors}, **TIGHT)
    np.testing.assert_allclose(found.infected[:, -1].T, [[1, 1], 1 - np.exp(-3 * factors), [0, 0]], atol=1e-6)
    assert list(found.to_frame()["beta_factor"].unique()) == [0.1, 0.5]


@pytest.mark.filterwarnings("ignore:This model has immunity")
def test_starts_and_rates_are_read_by_label():
    starts = pd.DataFrame({"Cy": [1.0, 0.0], "Ann": [0.0, 1.0]})
    gammas = [pd.Series({"Cy": 1.0, "Bob": 2.0, "Ann": 3.0}), {"Ann": 0.5, "Bob": 1, "Cy": 1}]
    found = lr.sweep(PATH, lr.SIR(0, 1), starts, TS, rates={"gamma": gammas}, initial={"R": 0.3}, **TIGHT)
    np.testing.assert_allclose(found.infected[:, 1], [[0, 0, np.exp(-1)], [np.exp(-0.5), 0, 0]], atol=1e-6)
    np.testing.assert_allclose(found["R"][:, 0], [[0.3, 0.3, 0], [0, 0.3, 0.3]])


def test_throw_turns_a_failed_member_into_an_error():
    with pytest.raises(ValueError, match="rate"):
        lr.sweep(PATH, lr.SIS(9, 9), 0.1, TS, grid={"beta": [0.1, -1], "gamma": GAMMAS}, throw=True, **TIGHT)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (lr.SIS([1, 2, 1, 2], 1), {"grid": {"beta": [1]}}, "differs between arcs.*grid={'beta_factor'"),
        (lr.SIS(1, [1, 2, 3]), {"rates": {"gamma": [1]}}, "differs between nodes.*rates={'gamma_factor'"),
        (lr.SIS(lr.Schedule([1], [1, 0]), 1), {"grid": {"beta": [1]}}, "changes in time"),
        (lr.SIS(lambda t: t, 1), {"grid": {"beta": [[1, 2, 1, 2]]}}, "changes in time"),
        (lr.SIS(1, 1), {"grid": {"beta": [1], "beta_factor": [1]}}, "keep one"),
        (lr.SIS(1, 1), {"grid": [1, 2]}, "must map"),
        (lr.SIS(1, 1), {"grid": {"gamma": [{"Ann": 1}]}}, "Bob"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ValueError, match=words):
        lr.sweep(PATH, model, 0.1, TS, **options)


@pytest.mark.slow
def test_a_sweep_warns_of_early_extinction_as_solve_does():
    options = {"grid": {"beta_factor": [0.01, 1.0]}, "prevalence_only": True, **TIGHT}
    with pytest.warns(lr.AccuracyWarning, match=r"Member \[1\].*die out early"):
        found = lr.sweep("karate", lr.SIS(0.5, 1), {11}, TS, **options)
    assert "die out early" in repr(found) + str(found.cautions)
    assert not lr.sweep("karate", lr.SIS(0.5, 1), {11}, TS, chance=False, **options).cautions


@pytest.mark.slow
def test_chance_and_incidence_match_single_solves():
    model, options = lr.SIR(0.5, 1.0, stages={"I": 2}), {"chance": True, "incidence": True, "rtol": 1e-7}
    found = lr.sweep("karate", model, [{0}, {11}], TS, "pair", grid={"beta_factor": [1, 2]}, **options)
    expected = lr.solve("karate", model.replace(beta=1.0), {11}, TS, "pair", **options)
    for name in ("survival", "infected", "total_incidence"):
        np.testing.assert_allclose(getattr(found, name)[1, 1], getattr(expected, name), atol=1e-5)
    rows = found.to_frame(by=[]).query("start == 11 and beta_factor == 2")
    np.testing.assert_allclose(rows["incidence"][1:], expected.total_incidence, atol=1e-5)
