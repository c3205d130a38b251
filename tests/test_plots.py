"""What the pictures hold. The results are made by hand or simulated, so nothing is compiled by JAX."""

import io
import math
from types import SimpleNamespace

import matplotlib
import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import lrdmp_jax as lr
from lrdmp_jax._plots import layout

TS = np.linspace(0, 2, 5)
GRAPH = nx.path_graph(["=1+1", r"$\broken{$", "[red]"])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def results():
    problem = GRAPH, lr.SIS(1.0, 0.5), {"=1+1": 1.0}, TS
    return lr.solve_exact(*problem), lr.simulate(*problem, runs=200)


def legend(ax):
    ax.figure.savefig(io.BytesIO(), format="svg")  # Broken mathematics would fail here.
    return [text.get_text().strip() for text in ax.get_legend().get_texts()]


def marks(ax):
    return [
        line.get_xdata()[0] for line in ax.lines if line.get_linestyle() == "--" and len(line.get_xdata())
    ]


def test_prevalence_by_name(ax, results):
    exact, simulation = results
    assert lr.plot_prevalence({r"$\broken{$": exact, "_runs": simulation}, ax=ax) is ax
    assert legend(ax) == [r"$\broken{$", "_runs"]
    for line, result in zip(ax.lines, results, strict=True):
        np.testing.assert_array_equal(line.get_data(), (TS, result.prevalence))
    band = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(np.max(simulation.prevalence + 2 * simulation.prevalence_error))
    assert ax.get_ylim()[0] <= 0


def test_a_sweep_is_a_line_for_each_member_and_later_calls_get_new_colours(ax, results):
    lr.plot_prevalence({"sweep": SimpleNamespace(ts=TS, prevalence=np.ones((2, 3, 5)))}, ax=ax)
    lr.plot_prevalence({"exact": results[0]}, ax=ax)
    assert len(ax.lines) == 7 and legend(ax) == ["sweep", "exact"]
    assert ax.lines[0].get_color() == ax.lines[5].get_color() != ax.lines[6].get_color()


def test_new_axes_are_made_if_none_are_given(results):
    matplotlib.use("agg")
    from matplotlib import pyplot

    ax = lr.plot_prevalence(results[0])
    assert ax.figure is pyplot.gcf() and ax.get_legend() is None
    pyplot.close(ax.figure)


def test_a_comparison(results):
    exact, simulation = results
    comparison, (left, right) = lr.Comparison({"pair": exact}, simulation, {}, {}, {}), Figure().subplots(2)
    assert legend(lr.plot_prevalence(comparison, ax=left)) == ["pair", "simulation"]
    [line] = lr.plot_errors(comparison, ax=right).lines
    np.testing.assert_allclose(line.get_ydata(), np.abs(exact.infected - simulation.infected).mean(axis=1))
    assert line.get_color() == left.lines[0].get_color()


def test_phase_diagram(ax):
    states = [SimpleNamespace(prevalence=value) for value in (0.5, 0.0, 0.2)]
    thresholds = {"qmf": SimpleNamespace(value=0.15), "rdmp": math.inf}
    lr.plot_phase_diagram([0.3, 0.1, 0.2], {"qmf": states}, thresholds=thresholds, ax=ax)
    np.testing.assert_array_equal(ax.lines[0].get_data(), [[0.1, 0.2, 0.3], [0, 0.2, 0.5]])
    assert marks(ax) == [0.15] and ax.lines[0].get_color() == ax.lines[1].get_color()
    assert legend(ax) == ["qmf", "qmf threshold: 0.150", "rdmp: no threshold"]


def test_susceptibility():
    betas, (left, right) = np.linspace(0.1, 0.5, 5), Figure().subplots(2)
    found = lr.SimulatedThreshold(0.2, 0.01, 0.4, 0.02, betas, np.array([1, 3, 1, 2, 1]), betas / 9, betas)
    lr.plot_susceptibility(found, thresholds={"qmf": 0.15}, ax=left)
    assert list(left.lines[0].get_ydata()) == [1, 3, 1, 2, 1] and marks(left) == [0.15]
    assert legend(left) == ["simulated: 0.200", "second peak: 0.400", "qmf threshold: 0.150"]
    [dots] = lr.plot_phase_diagram([0.0, 0.35], {"simulation": found}, ax=right).lines
    np.testing.assert_array_equal(dots.get_xdata(), betas[:3])


def test_each_node_has_its_own_place_colour_and_name(ax, results):
    positions = {label: (at, at**2) for at, label in enumerate(GRAPH)}
    assert lr.plot_network(GRAPH, results[0], positions=positions, label="$a$ or $", ax=ax) is ax
    edges, dots = ax.collections
    drawn = dict(zip(dots.get_offsets()[:, 0], dots.get_array(), strict=True))
    assert drawn == dict(enumerate(results[0].infected[-1]))
    np.testing.assert_array_equal(edges.get_segments(), [[(0, 0), (1, 1)], [(1, 1), (2, 4)]])
    assert {text.get_text(): text.xy for text in ax.texts} == positions
    ax.figure.savefig(io.BytesIO(), format="svg")


def test_a_larger_network_names_only_the_riskiest(ax):
    lr.plot_network("les_miserables", {"Valjean": 1.0}, ax=ax)
    assert ax.texts[0].get_text() == "Valjean" and len(ax.texts) <= 5


@given(st.integers(1, 25), st.floats(0, 0.3), st.integers(0, 99))
def test_the_layout_gives_every_node_its_own_place(n_nodes, density, seed):
    network = lr.read_network(nx.gnp_random_graph(n_nodes, density, seed))
    places = layout.node_positions(n_nodes, network.edges)
    assert np.isfinite(places).all() and pdist(places).min(initial=1) > 1e-3


@pytest.mark.parametrize("most_relaxed", [0, 1000])
def test_the_layout_follows_distances_in_the_graph(most_relaxed, monkeypatch):
    monkeypatch.setattr(layout, "_MOST_NODES_RELAXED", most_relaxed)
    network = lr.read_network(nx.grid_2d_graph(12, 8))
    drawn = pdist(layout.node_positions(network.n_nodes, network.edges))
    assert np.corrcoef(drawn, pdist(np.array(network.labels)))[0, 1] > 0.95


@pytest.mark.parametrize(
    ("draw", "words"),
    [
        (lambda: lr.plot_prevalence([0.1, 0.2]), "result of solve"),
        (lambda: lr.plot_errors({}), "result of compare"),
        (lambda: lr.plot_heat_map([[1]]), "two rates"),
        (lambda: lr.plot_outbreak_sizes([1]), "sample_outbreaks"),
        (lambda: lr.plot_susceptibility(0.2), "result of simulated_threshold"),
        (lambda: lr.plot_phase_diagram([1, 2], [0.1]), "one prevalence"),
        (lambda: lr.plot_phase_diagram([1], [0.1], thresholds=[1]), "map names"),
        (lambda: lr.plot_network(GRAPH, np.ones((5, 3))), "one value per node"),
        (lambda: lr.plot_network(GRAPH, [0, np.nan, 1]), "NaN"),
        (lambda: lr.plot_network(GRAPH, {"red": 1}), "Unknown node"),
        (lambda: lr.plot_network(GRAPH, [0, 0, 1], positions={}), "no place"),
    ],
)
def test_bad_input(draw, words):
    with pytest.raises(ValueError, match=words):
        draw()


def test_a_title_holds_what_is_true_of_all_curves(ax, results):
    exact, simulation = results
    assert (
        lr.plot_prevalence(exact, ax=ax).get_title() == "SIS, β = 1, γ = 0.5\nfrom node =1+1, solved exactly"
    )
    assert lr.plot_prevalence(simulation, ax=ax).get_title() == "SIS, β = 1, γ = 0.5\nfrom node =1+1"
    ax.set_title("Mine")
    assert lr.plot_prevalence(exact, ax=ax).get_title() == "Mine"


def test_seeds_are_ringed_and_risk_is_coloured_from_0(ax):
    found = lr.solve_exact(GRAPH, lr.SIR(1.0, 1.0), {"[red]": 1.0}, [0, 50])
    lr.plot_network(GRAPH, found, positions=[(0, 0), (1, 0), (2, 0)], ax=ax)
    np.testing.assert_allclose(ax.collections[1].get_array(), [0.25, 0.5, 1], atol=1e-6)
    assert ax.collections[1].norm.vmin == 0 and ax.lines[0].get_xydata().tolist() == [[2, 0]]


def test_groups_and_unequal_intervals_of_incidence(ax):
    found = lr.solve_exact(nx.path_graph(2), lr.SI(1.0), {0: 1.0}, [0, 1, 2, 2.5], incidence=True)
    lr.plot_incidence(found, by=["seed", "$other"], ax=ax)
    assert legend(ax) == ["$other", "seed"] and ax.get_ylabel() == "New infections per unit of time"
    expected = -np.diff(np.exp(-found.ts)) * [1, 1, 2]
    np.testing.assert_allclose(ax.lines[0].get_ydata()[1:], expected, atol=1e-6)


@pytest.mark.parametrize(
    ("clock", "label", "end"),
    [
        ({}, "Hours since the start, if the contact list counts seconds", 5),
        ({"unit": "second"}, "Time (hours)", 5),
        ({"unit": "second", "origin": "2024-03-01"}, "Date", np.datetime64("2024-03-01T05:00")),
    ],
)
def test_contact_times_read_as_hours_or_dates(ax, clock, label, end):
    contacts = lr.read_network([(0, 1, 2), (17_980, 2, 3)], columns="t,i,j")
    model = lr.SI(contacts.contact_schedule(0.01, window=20, **clock))
    lr.plot_prevalence(lr.solve_exact(contacts, model, {1}, [0, 18_000]), ax=ax)
    assert (ax.get_xlabel(), ax.lines[0].get_xdata()[-1]) == (label, end)


def test_outbreak_sizes(ax):
    outbreaks = lr.sample_outbreaks(GRAPH, lr.SIR(1.0, 1.0), {"[red]"}, runs=4000)
    shares, borders, _ = lr.plot_outbreak_sizes(outbreaks, ax=ax).patches[0].get_data()
    assert list(borders) == [0.5, 1.5, 2.5, 3.5] and shares == pytest.approx([0.5, 0.25, 0.25], abs=0.03)
    assert marks(ax) == [outbreaks.sizes.mean()]
