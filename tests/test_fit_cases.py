"""Fitting counts of new cases, and allowing for chance."""

import jax
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import stats
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

import lrdmp_jax as lr
from lrdmp_jax._fitting.likelihood import deviance_residuals, negative_log_likelihood

GRAPH = nx.random_regular_graph(6, 60, seed=0)
nx.set_node_attributes(GRAPH, {node: 1 if node < 20 else 2 for node in GRAPH}, "class")
NETWORK = lr.read_network(GRAPH)
DATES = pd.date_range("2024-03-01", periods=13)
GUESS = lr.SIR(0.3, 0.3, time_unit="day")
COUNTS = pd.Series([1, 0, 6, 1, 9, 2, 12, 1, 4, 0, 3, 0], DATES[:-1])
pytestmark = pytest.mark.filterwarnings("ignore:The data do not determine", "ignore:This model has immunity")


def mean_field_cases(beta, p0):
    """New infections by day. From an even start on a regular graph, qmf is the classical SIR model."""

    def slope(_, state):
        caught = 6 * beta * state[0] * state[1]
        return -caught, caught - 0.3 * state[1]

    return -60 * np.diff(
        solve_ivp(slope, (0, 12), [1 - p0, p0], t_eval=range(13), rtol=1e-9, atol=1e-12).y[0]
    )


def fit(cases, ts=DATES, p0=0.02, **options):
    return lr.fit(NETWORK, GUESS, p0, ts, cases, "qmf", **({"chance": False, "runs": 0} | options))


def by_class(counts):
    return pd.DataFrame({"2": 2 * counts / 3, "1": counts / 3}, DATES[:-1])


@given(st.integers(0, 500), st.floats(0.01, 500), st.none() | st.floats(0.1, 1e4))
def test_the_likelihoods_are_scipys_and_the_residuals_follow_them(count, mean, dispersion):
    def expected(mean):
        if dispersion is None:
            return -stats.poisson.logpmf(count, mean + 1e-6)
        return -stats.nbinom.logpmf(count, dispersion, dispersion / (dispersion + mean + 1e-6))

    assert negative_log_likelihood(count, mean, dispersion) == pytest.approx(expected(mean), rel=1e-7)
    residual, slope = deviance_residuals(np.float64(count), np.float64(mean), dispersion)
    assert residual**2 / 2 == pytest.approx(expected(mean) - expected(count), abs=1e-4)
    difference = (expected(mean * 1.0001) - expected(mean * 0.9999)) / (2e-4 * mean)
    assert residual * slope == pytest.approx(difference, rel=1e-3, abs=1e-4)


def test_the_rate_the_reporting_share_and_the_start_are_recovered_by_group(request):
    table = by_class(0.7 * mean_field_cases(0.15, 0.04))
    table.iloc[4, 0] = np.nan
    # The rows are shuffled, the first two days are missing, and only the start is given.
    cases = lr.Cases(table[2:].sample(frac=1, random_state=0), by="class")
    found = fit(cases, "2024-03-01", unknown=["reporting", "start"])
    assert found.estimates == pytest.approx({"beta": 0.15, "reporting": 0.7, "start": 2.4}, rel=2e-3)
    assert list(found.rates) == ["beta"] and found.p0 == pytest.approx(0.04, rel=2e-3)
    curves = found.curves().set_index(["time", "class"])
    assert curves.loc[(DATES[3], 2), "fitted"] == pytest.approx(table.loc[DATES[3], "2"], rel=1e-3)
    assert "beta = 0.15 ±" in repr(found) and "by qmf" in repr(found)
    line = lr.plot_fit(found, ax=Figure().subplots()).lines[0]
    assert (line.get_label(), line.get_xdata()[0]) == ("1", np.datetime64("2024-03-02"))
    assert line.get_ydata()[-1] == pytest.approx(table["1"][2:].sum(), rel=1e-3)

    # The same as a tidy table, on another network of about that size, compiles nothing.
    compiled = []

    def listen(event, _, **details):
        compiled.extend([details] * ("backend_compile" in event))

    jax.monitoring.register_event_duration_secs_listener(listen)
    request.addfinalizer(lambda: jax.monitoring.unregister_event_duration_listener(listen))
    other = nx.random_regular_graph(6, 62, seed=1)
    tidy = (62 / 60 * table[5:]).rename_axis("date").reset_index().melt("date", None, "group", "cases")
    cases = lr.Cases(tidy[tidy["date"] < DATES[11]], by=[1, 2] * 31, reporting=0.5)
    again = lr.fit(
        other, GUESS, 0.02, DATES[:1], cases, "qmf", chance=False, runs=0, unknown=["start", "reporting"]
    )
    assert again.rates == pytest.approx({"beta": 0.15}, rel=0.02)
    assert compiled == []


def test_a_reporting_share_stops_at_one():
    found = fit(
        lr.Cases(by_class(1.3 * mean_field_cases(0.15, 0.04)), "class"), unknown=["reporting", "start"]
    )
    assert found.estimates["reporting"] == pytest.approx(1, abs=1e-3) and found.intervals["reporting"][1] <= 1


def test_the_estimates_maximise_the_likelihood():
    def loss(logs):
        means, dispersion = mean_field_cases(np.exp(logs[0]), 0.02) * 0.8, np.exp(logs[1])
        return -stats.nbinom.logpmf(COUNTS, dispersion, dispersion / (dispersion + means)).sum()

    best = np.exp(minimize(loss, np.log([0.15, 1]), method="Nelder-Mead").x)
    found = fit(lr.Cases(COUNTS, reporting=0.8, likelihood="negative_binomial"), None)
    assert (found.rates["beta"], found.dispersion) == pytest.approx(best, rel=5e-3)


def test_simulated_intervals_are_as_wide_as_the_estimates_scatter():
    truth = GUESS.replace(beta=0.2)
    events = lr.sample_outbreaks(NETWORK, truth, 0.02, 12.0, runs=60).to_frame().query("to == 'I'")
    curves = [np.histogram(run["time"], range(13))[0] for _, run in events.groupby("run") if len(run) >= 15]
    scatter = np.std([np.log(fit(lr.Cases(curve)).rates["beta"]) for curve in curves])
    mean_curve = lr.Cases(np.median(curves, 0) * np.sum(curves) / len(curves) / np.median(curves, 0).sum())
    simulated, textbook = fit(mean_curve, runs=2000), fit(mean_curve)
    assert simulated.rates == textbook.rates
    low, high = simulated.intervals["beta"]
    # qmf overrates the spread, so its estimate is too low. The simulator knows better.
    assert textbook.intervals["beta"][1] < 0.2 < high and low < 0.2
    assert 0.6 < np.log(high / low) / 4 / scatter < 1.7


def test_counts_that_no_outbreak_could_give_are_not_trusted():
    with pytest.warns(RuntimeWarning, match="No simulated outbreak matches"):
        found = fit(lr.Cases(5 * COUNTS), runs=1000)
    assert not found.identifiable and found.cautions[0] == found.warning


@pytest.mark.slow
def test_the_mean_of_all_outbreaks_from_a_weak_seed_gives_the_true_rates(shared):
    network, ts = lr.read_network(shared / "networks/small/out.dolphins"), np.arange(31.0)
    curve = lr.simulate(network, lr.SIR(0.15, 0.2), {61: 1}, ts, runs=100_000).prevalence
    found = lr.fit(network, lr.SIR(0.1, 0.1), {61: 1}, ts, curve)
    assert found.method == "triplet"
    assert found.rates == pytest.approx({"beta": 0.15, "gamma": 0.2}, rel=0.2)


@pytest.mark.slow
def test_chance_is_allowed_for_by_default_and_survivors_on_request():
    """The judge is the simulator. A third of these outbreaks die out."""
    graph, ts, truth = nx.complete_graph(20), np.linspace(0, 8, 17), {"beta": 0.16, "gamma": 1.0}
    for survivors in (False, True):
        curve = lr.simulate(graph, lr.SIS(**truth), {0: 1}, ts, survivors=survivors).prevalence
        found = lr.fit(graph, lr.SIS(0.3, 1.0), {0: 1}, ts, curve, "pair", rates="beta", survivors=survivors)
        assert found.rates["beta"] == pytest.approx(0.16, rel=0.1)


@pytest.mark.slow
def test_wild_rates_give_an_infinite_misfit_and_no_error():
    def misfit(values, throw=False):
        beta, reporting, dispersion = values
        cases = lr.Cases(COUNTS, reporting=reporting, likelihood="negative_binomial", dispersion=dispersion)
        model = GUESS.replace(beta=beta)
        return lr.misfit(NETWORK, model, 0.02, DATES, cases, "qmf", max_steps=300, throw=throw)

    both, tame = jax.jit(jax.value_and_grad(misfit)), np.array([0.15, 0.8, 2.0])
    slopes = [(both(tame + step)[0] - both(tame - step)[0]) / 2e-4 for step in 1e-4 * np.eye(3)]
    np.testing.assert_allclose(both(tame)[1], slopes, rtol=0.02)
    for at, value in [(0, np.inf), (0, np.nan), (0, -1), (1, 1.5), (1, 0), (2, 0), (2, np.inf)]:
        assert both(np.where(np.arange(3) == at, value, tame))[0] == np.inf
    for beta in (0, 1e-300, 1e-30, 1e3, 1e10, 1e30, 1e300):
        assert both(np.array([beta, 0.8, 2.0]))[0] > both(tame)[0]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: lr.Cases(COUNTS, reporting=60), "at most 1"),
        (lambda: lr.Cases(COUNTS, dispersion=2), "no dispersion"),
        (lambda: lr.Cases(COUNTS, likelihood="poison"), "'poisson'"),
        (lambda: lr.Cases(pd.concat([COUNTS, COUNTS])), "two rows for 2024-03-01"),
        (lambda: lr.Cases(by_class(COUNTS).stack()[1:], "class"), "no row for 2024-03-01 and the group 2"),
        (lambda: fit(lr.Cases(COUNTS[COUNTS > 0])), "no row for 2024-03-02: write 0"),
        (lambda: fit(lr.Cases(COUNTS[COUNTS > 0]), None), "jump from 2024-03-01 to 2024-03-03"),
        (lambda: fit(lr.Cases(COUNTS), "2024-03-03"), "before the start"),
        (lambda: fit(lr.Cases(COUNTS), 0), "both as dates"),
        (lambda: fit(lr.Cases(COUNTS), DATES[:-1]), "2024-03-12, which begins no interval"),
        (lambda: fit(lr.Cases(COUNTS.to_numpy()), None), "ts must list the start"),
        (lambda: fit(lr.Cases(by_class(COUNTS))), "say what they are with `by`"),
        (lambda: fit(lr.Cases(by_class(COUNTS)[["1"]], "class")), "leave out the group 2"),
        (lambda: fit(lr.Cases(-COUNTS)), "at least 0"),
        (lambda: fit(lr.Cases(0 * COUNTS)), "no outbreak"),
        (lambda: fit(lr.Cases(COUNTS), p0={0: 1}, unknown="start"), "in place of sure seeds"),
        (lambda: fit(lr.Cases(COUNTS), rates=["reporting"]), "is not a rate"),
        (lambda: fit(lr.Cases(COUNTS), compartments="R"), "leave compartments out"),
        (lambda: fit(lr.Cases(COUNTS), survivors=True), "cannot go with chance=False"),
        (lambda: fit(COUNTS), r"Cases\(counts\)"),
        (lambda: fit(COUNTS / 60, unknown="reporting"), "Only counts"),
        (lambda: fit(COUNTS.shift(freq="1h") / 60), "not among the times ts"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(ValueError, match=message):
        make()
