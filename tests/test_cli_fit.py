"""`lrdmp fit`, run for real."""

# ruff: noqa: F811
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cli_tools import folder, lrdmp, rows_of  # noqa: F401

import lrdmp_jax as lr
from lrdmp_jax._cli.observations import read_observations
from lrdmp_jax._cli.process import run

# `lrdmp solve net.csv --source 007 --beta 0.6 --gamma 0.4 --until 4 --step 1 --output FILE` wrote these in
# the first stored format, the SIR ones with `--model SIR --initial R=0.2`. They must never be written again.
SAVED = Path(__file__).parent / "saved_tables"
pytestmark = pytest.mark.filterwarnings("ignore:Line 3 has 'NA'")


def read(name, network="ring.csv", by=None, since=None):
    return read_observations(str(name), lr.read_network(network), ["R"], by, since)


class TestTablesOfTheFirstStoredFormat:
    @pytest.mark.parametrize("name", ["sis.csv", "sir.csv", "sir.xlsx"])
    def test_they_open_whole(self, name):
        cells = pd.read_csv(SAVED / f"{name[:3]}.csv", keep_default_na=False, dtype={"node": str})
        network = lr.read_network(SAVED / "net.csv")
        by_node = cells.pivot(index="time", columns="node", values="I").rename(columns={"'=1+1": "=1+1"})
        table = read(SAVED / name, SAVED / "net.csv")
        np.testing.assert_equal(table.ts, np.arange(5.0))
        np.testing.assert_allclose(table.values, by_node[list(network.labels)], rtol=1e-12)
        immune = {"R": list(network.node_values({"007": 0}, default=0.2))} if "sir" in name else {}
        assert {name: list(shares) for name, shares in table.others.items()} == immune

    @pytest.mark.parametrize(
        "arguments",
        [
            "sis.csv",
            pytest.param("sis.tsv --source 007", marks=pytest.mark.slow),
            pytest.param("sir.xlsx --model SIR", marks=pytest.mark.slow),
        ],
    )
    def test_they_give_back_the_rates_that_made_them(self, lrdmp, arguments):
        shutil.copytree(SAVED, ".", dirs_exist_ok=True)
        found = lrdmp(f"fit net.csv {arguments} --json")
        assert found["rates"] == pytest.approx({"beta": 0.6, "gamma": 0.4}, rel=2e-3)
        assert (found["method"], found["chance"]) == ("lrdmp2", False)


def test_tables_are_read_as_people_save_them():
    text = "Ward 3, spring\r\n\r\n Time ; Prevalence \r\n0;0,1\r\n\r\n2; 25 %\r\n1,5;\r\n3;1.000\r\n"
    Path("seen.csv").write_text(f"sep=;\r\n{text}", encoding="utf-16")
    table = read("seen.csv")
    np.testing.assert_equal((table.ts, table.values), ([0, 1.5, 2, 3], [0.1, np.nan, 0.25, 1]))
    assert not table.is_computed

    Path("seen.csv").write_text("date,node,infected\n2024-03-04,'=1+1,1\n2024-03-04,[red],0\n")
    table = read("seen.csv", since="2024-03-01")
    assert list(table.ts.day) == [1, 4]
    np.testing.assert_equal(table.values, [[np.nan] * 4, [1, np.nan, 0, np.nan]])


def test_cases_begin_at_their_row_and_incidence_ends_at_it():
    Path("seen.csv").write_text("day,cases\n1,3\n2,5\n")
    assert read("seen.csv").values.to_dict() == {1: 3, 2: 5}
    Path("seen.csv").write_text("time,club,incidence\n0,a,0\n0,b,0\n1,a,3\n1,b,4\n3,a,5\n3,b,6\n")
    table = read("seen.csv", "karate")
    assert table.values.to_dict() == {(0, "a"): 3, (0, "b"): 4, (1, "a"): 5, (1, "b"): 6}
    assert (list(table.ts), table.by) == ([0, 1, 3], "club")


@pytest.mark.slow
def test_dated_cases_by_group_give_the_rate_that_made_them(lrdmp):
    network, dates = lr.read_network("karate"), pd.date_range("2024-03-01", periods=9)
    model = lr.SIR(0.06 * network.arc_values("weight"), 0.3, time_unit="day")
    truth = lr.simulate(network, model, {0: 1, 33: 1}, dates, incidence=True).to_frame(by="club")
    table = truth.assign(date=truth["time"] - pd.Timedelta(days=1), cases=truth["incidence"] / 2)[2:]
    table[["date", "club", "cases"]].to_csv(
        "cases.csv", sep=";", decimal=",", index=False, float_format="%.2f"
    )
    found = lrdmp(
        "fit karate cases.csv --model SIR --weights --beta 0.2 --gamma 0.3 --time-unit day --source 0,33 "
        "--reporting 0.5 --method pair --no-chance --runs 1000 --json --plot out.png -o out.csv"
    )
    assert found["rates"]["beta"] == pytest.approx(0.06, rel=0.25)
    low, high = found["intervals"]["beta"]
    assert low < 0.06 < high < 0.3 and float(rows_of("out.csv")[0]["high"]) == pytest.approx(high)
    assert found["groups"] == ["Mr. Hi", "Officer"] and found["dates"][-1].startswith("2024-03-09")
    assert Path("out.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        ("date,cases\n2024-03-01,1\n2024-03-02,2", "--source 0", "time-unit"),
        ("date,cases\n01/03/2024,1", "--source 0", "line 2: The time is '01/03/2024'"),
        ("date,cases\n2024-03-01,1\n4,1", "--source 0", "both dates and numbers"),
        ("day,cases\n0,1\n1,2", "", "--unknown start"),
        ("day,cases\n0,1\n1,2\n3,1", "--source 0", "jump from 1 to 3"),
        ("day,cases\n0,1\n1,-2", "--source 0", "line 3"),
        ('day,cases\n0,1\n1,"1,200"', "--source 0", "thousands"),
        ("day,cases\n0,1\n1,2", "--source 0 --from 1", "before the start"),
        ("day,room,cases\n0,a,1\n0,b,2", "--source 0", "line 3: This observation is given twice"),
        ("day,club,cases\n0,Officer,1\n1,Officer,2", "--source 0", "leave out the group Mr. Hi"),
        ("time,prevalence\n0,0.1\n1,0.2", "--reporting 0.5", "--reporting is for counts"),
        ("time,prevalence\n0,0.1\n1,0.2", "--by club", "no column called cases"),
    ],
)
def test_a_mistake_is_one_line(table, options, words, capsys):
    Path("seen.csv").write_text(table)
    assert run(shlex.split(f"fit karate seen.csv {options}")) == 1
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and words in err
