"""Schedules from contact lists: their exposure, their clock and their end."""

import datetime
import io

import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr
from lrdmp_jax._arguments.times import read_clock

pytestmark = pytest.mark.filterwarnings(
    "ignore::lrdmp_jax.NetworkWarning", "error::lrdmp_jax.AccuracyWarning"
)
TEXT = "t i j\n36000 1 2\n36020 1 2\n39600 2 3\n"
CAUGHT = 1 - np.exp(-0.01 * 40)


def schedule(text=TEXT, beta=0.01, window=20, **options):
    return lr.read_network(io.StringIO(text)).contact_schedule(beta, window=window, **options)


def lasting(rows):
    """A network of contacts (start, end, i, j)."""
    return lr.read_network(rows, columns="t,e,i,j")


def risk(beta, ts, text=TEXT, time_unit=None):
    """The chance that node 1 has infected node 2."""
    network = lr.read_network(io.StringIO(text))
    return lr.solve_exact(network, lr.SI(beta, time_unit=time_unit), {1}, ts).infected[-1, 1]


def test_the_files_clock_works_or_is_refused():
    assert risk(schedule(), [0, 3620]) == pytest.approx(CAUGHT)
    assert risk(schedule(clock="file"), [36000, 39620]) == pytest.approx(CAUGHT)
    with pytest.raises(ValueError, match="clock='file'"):
        risk(schedule(), [36000, 39620])
    with pytest.warns(lr.AccuracyWarning, match="before the contacts begin"):
        risk(schedule(clock="file"), [0, 3620])
    early = "t i j\n20 1 2\n100 1 2\n120 2 3\n"
    with pytest.warns(lr.AccuracyWarning, match="own clock"):
        risk(schedule(early), [40, 100], early)
    assert risk(schedule(early, clock="elapsed"), [40, 100], early) == pytest.approx(1 - np.exp(-0.2))


def test_long_windows_keep_the_exposure_or_say_how_much_they_inflate_it():
    for options in ({"keep_exposure": True}, {"duration": 20}):
        assert risk(schedule(window=3600, **options), [0, 7200]) == pytest.approx(CAUGHT)
    with pytest.warns(lr.AccuracyWarning, match="inflate the exposure 120 times") as caught:
        schedule(window=3600)
    assert caught[0].filename == __file__
    assert risk(schedule(window=3600, keep_exposure=False), [0, 7200]) == pytest.approx(1)


SPELLS = st.lists(
    st.tuples(st.integers(0, 40), st.integers(1, 25), st.sampled_from([(1, 2), (2, 1), (2, 3)])), min_size=1
)


@given(
    spells=SPELLS, window=st.integers(1, 12), keep=st.booleans(), attribute=st.sampled_from([None, "weight"])
)
def test_contacts_with_an_end_by_counting_seconds(spells, window, keep, attribute):
    rows = [(start, start + length, *pair) for start, length, pair in spells]
    network = lasting(rows)
    rates = network.contact_schedule(1.0, window=window, keep_exposure=keep and None, attribute=attribute)
    first = min(rows)[0]
    for arc, ends in enumerate(zip(network.senders, network.receivers, strict=True)):
        pair, seconds = {network.labels[end] for end in ends}, first + np.arange(70 * window)
        meeting = [(start <= seconds) & (seconds < end) for start, end, *nodes in rows if set(nodes) == pair]
        meeting = np.reshape(meeting, (-1, 70, window))
        meeting = meeting if attribute else meeting.any(axis=0, keepdims=True)
        expected = (meeting.mean(axis=2) if keep else meeting.any(axis=2)).sum(axis=0)
        levels = rates.values[np.searchsorted(rates.times, window * (np.arange(70) + 0.5))]
        np.testing.assert_allclose(levels[:, arc], expected, atol=1e-7)


def test_past_the_end_of_the_record():
    with pytest.warns(lr.AccuracyWarning, match="past the end.*to 3620.*repeat=True"):
        assert risk(schedule(), [0, 7240]) == pytest.approx(CAUGHT)
    assert risk(schedule(repeat=True), [0, 7240]) == pytest.approx(1 - np.exp(-0.8))
    assert risk(schedule(repeat=True), [7260, 10880]) == pytest.approx(CAUGHT)
    daily = schedule(repeat=datetime.timedelta(days=1), clock="file")
    assert risk(daily, [0, 3 * 86_400]) == pytest.approx(1 - np.exp(-1.2))
    assert [daily(86_400.0 + t)[0] for t in (35_990, 36_010)] == [0, 0.01]


def test_a_repeating_schedule_has_a_gradient():
    def total(beta):
        return read_clock(lr.SI(schedule(beta=beta, repeat=True)), [0, 7000]).model.beta.values[:, 0].sum()

    assert jax.grad(total)(0.1) == 4


def test_beta_by_label():
    assert risk(schedule(beta={(3, 2): 5.0, (2, 1): 0.01}), [0, 3620]) == pytest.approx(CAUGHT)


def test_unix_times_are_never_rounded_to_float32():
    rates = schedule("t i j\n1700036000 1 2\n1700036020 2 3\n", clock="file")
    ts = np.array([1700036000.0, 1700036040.0])
    with jax.enable_x64(False):
        assert [float(rates(ts[0] + t)[0]) for t in (-1, 19, 21)] == pytest.approx([0, 0.01, 0])
        with pytest.raises(ValueError, match="too large for float32"):
            jax.jit(lambda beta: read_clock(lr.SI(beta), ts).times)(rates)


def test_rates_per_day_on_a_list_in_seconds():
    per_day, hours = 0.01 * 86_400, pd.to_datetime(["2024-03-01 09:00", "2024-03-01 11:00"])
    assert risk(schedule(beta=per_day, unit="s"), [0, 0.04], time_unit="day") == pytest.approx(CAUGHT)
    dated = "time,from,to\n2024-03-01 10:00:00,1,2\n2024-03-01 10:00:20,1,2\n2024-03-01 11:00:00,2,3"
    for rates in (schedule(dated, per_day), schedule(beta=per_day, unit="s", origin="2024-03-01")):
        assert risk(rates, hours, time_unit="day") == pytest.approx(CAUGHT)
        late = [pd.Timestamp("2024-03-01 10:00:30"), hours[1]]
        assert risk(rates, late, time_unit="day") == pytest.approx(1 - np.exp(-0.1))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: risk(schedule(), [0, 1], time_unit="day"), "unit='second'"),
        (
            lambda: risk(schedule(unit="s", clock="file"), ["2024-03-01", "2024-03-02"], TEXT, "day"),
            "origin=",
        ),
        (lambda: risk(schedule(repeat=True), [0, 1e18]), "repeats.*GiB"),
        (lambda: schedule(repeat=60), "shorter than the record"),
        (lambda: schedule(origin="2024-03-01"), "needs the unit"),
        (lambda: schedule(clock="wall"), "Unknown clock"),
        (lambda: schedule("t i j\n0 1 2\n2 1 2\n5 1 2\n12 2 3", keep_exposure=True), "duration=20"),
        (lambda: lasting([(5, 3, 1, 2)]).contact_schedule(1, window=1), "after"),
        (
            lambda: jax.jit(lambda ts: read_clock(lr.SI(schedule(repeat=True)), ts).times)(np.ones(2)),
            "traced",
        ),
    ],
)
def test_bad_requests_name_their_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()
