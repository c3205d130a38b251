"""Groups, dates, contacts, chance and single outbreaks on the command line. Nothing is replaced."""

# ruff: noqa: F811
import io
import math
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from cli_tools import folder, lrdmp, rows_of  # noqa: F401
from hypothesis import given
from hypothesis import strategies as st

import lrdmp_jax as lr
from lrdmp_jax._cli import files
from lrdmp_jax._cli.process import run
from lrdmp_jax._cli.times import Times

KARATE = "karate --beta 0.5 --gamma 1 --source 11 --until 4 --step 1"


def test_solve_gives_both_curves_when_chance_matters(lrdmp):
    found, truth = lrdmp(f"solve {KARATE} --json -o out.csv"), lrdmp(f"simulate {KARATE} --json")
    assert found["prevalence"] == lrdmp(f"solve {KARATE} --no-chance --json")["prevalence"]
    assert found["prevalence"][-1] > 2 * truth["prevalence"][-1]
    assert found["with_chance"]["prevalence"] == pytest.approx(truth["prevalence"], abs=0.03)
    assert found["extinction"] == pytest.approx(1 - truth["alive"][-1], abs=0.03)
    last = rows_of("out.csv")[-1]
    assert float(last["I"]) == found["infected"][-1][-1]
    assert float(last["infected_with_chance"]) == found["with_chance"]["infected"][-1][-1]

    text = lrdmp(f"solve {KARATE} --by club --plot out.svg")
    assert f"{found['extinction']:.1%} of outbreaks" in text and "plain equations  with chance" in text
    assert "from node 11, by lrdmp2" in Path("out.svg").read_text("utf-8")
    assert lrdmp(f"solve {KARATE} --chance --json -o out.csv")["survival"] == found["with_chance"]["survival"]
    assert float(rows_of("out.csv")[-1]["survival"]) == pytest.approx(1 - found["extinction"])
    assert "with_chance" not in lrdmp(f"solve {KARATE} --source 0,1,2,32,33 --json")


def test_outbreak_probability_is_the_chance_of_being_alive(lrdmp):
    line = "outbreak-probability karate --beta 0.5 --gamma 1 --horizon 4"
    found = lrdmp(f"{line} --by club --json -o out.csv --plot out.png")
    alive = lrdmp(f"simulate {KARATE} --json")["alive"][-1]
    assert found["probability"][11] == pytest.approx(alive, abs=0.03)
    assert np.mean([float(row["probability"]) for row in rows_of("out.csv")]) == pytest.approx(found["mean"])


def test_simulate_and_sample_outbreaks_count_those_ever_infected(lrdmp):
    # Along a path, each node infects the next with the chance 3 / (3 + 1).
    line, size = "path.txt --model SIR --beta 3 --gamma 1 --runs 4000", sum(0.75**k for k in range(4))
    assert lrdmp(f"simulate {line} --json")["ever_infected"] == pytest.approx(size, abs=0.06)
    assert "number ever infected is 2.7" in lrdmp(f"simulate {line}")
    found = lrdmp(f"sample-outbreaks {line} --json -o events.csv --plot out.png")
    assert found["mean_size"] == pytest.approx(size, abs=3 * found["mean_size_error"])
    infections = [row for row in rows_of("events.csv") if row["infector"]]
    assert len(infections) == sum(found["sizes"]) - 4000
    assert all(int(row["infector"]) == int(row["node"]) - 1 for row in infections)
    lrdmp(f"sample-outbreaks {line} --sizes -o sizes.csv")
    assert [int(row["size"]) for row in rows_of("sizes.csv")] == found["sizes"]


def test_dates_stages_groups_and_incidence(lrdmp):
    line = (
        "simulate karate --model SEIR --beta 0 --gamma 24 --sigma 1 --stages I=2 --time-unit day --runs 4000"
    )
    line += " --from 2024-03-01 --until 2h --step 1h --by club --incidence"
    found = lrdmp(f"{line} --json -o out.xlsx --plot out.png")
    assert found["dates"] == [f"2024-03-01T0{hour}:00:00" for hour in range(3)]
    # The seed's wait is the sum of two, of half an hour each.
    still_infected = [(1 + 2 * hours) * math.exp(-2 * hours) for hours in range(3)]
    assert 17 * np.array(found["groups"]["Mr. Hi"]["prevalence"]) == pytest.approx(still_infected, abs=0.03)
    header, *rows = openpyxl.load_workbook("out.xlsx").active.values
    assert header == ("time", "club", *"SEIR", "incidence")
    assert rows[-1][:2] == (pd.Timestamp("2024-03-01 02:00"), "Officer")


@pytest.mark.parametrize(
    ("options", "exposure"),
    [
        ("--window 3600 --keep-exposure --until end", 40),
        ("--window 1h --contact-duration 10s --until end", 20),
        ("--window 20 --clock file --from 36020 --until 39620", 20),
        ("--window 20 --repeat-every 2h --until 3h", 80),
    ],
)
def test_contacts_keep_their_exposure(lrdmp, options, exposure):
    Path("met.txt").write_text("t i j\n36000 1 2\n36020 1 2\n39600 2 3\n")
    found = lrdmp(f"simulate met.txt --model SI --beta 0.01 --source 1 {options} --json")
    assert found["infected"][-1][1] == pytest.approx(1 - math.exp(-0.01 * exposure), abs=0.02)


def test_a_dated_contact_list_gives_the_start_and_the_end(lrdmp, capsys):
    Path("met.csv").write_text("time,from,to\n2024-03-01 08:00,a,b\n2024-03-01 11:00,b,c\n")
    line = "simulate met.csv --model SI --window 1h --no-keep-exposure --runs 10 --step 1h --time-unit minute"
    assert lrdmp(f"{line} --until '2024-03-01 10:00' --json")["dates"][0] == "2024-03-01T08:00:00"
    assert "2024-03-01 12:00" in lrdmp(f"{line} --until end")
    run(line.split())
    assert "--until end" in capsys.readouterr().err


def test_dated_steps_are_whole_days_or_hours():
    model = lr.SIS(1, 1, time_unit="week")
    assert (
        Times("2", since="2024-03-01").ts(model).equals(pd.date_range("2024-03-01", "2024-03-15", unit="ns"))
    )
    assert len(Times("2024-03-03", since="2024-03-01").ts(model)) == 49


@given(st.lists(st.tuples(st.text('ab",\r\n\t é') | st.none(), st.floats(), st.integers(-9, 9)), min_size=1))
def test_tables_are_written_as_pandas_would(rows):
    frame, written = pd.DataFrame(rows, columns=["a,b", "x", "n"]), io.BytesIO()
    frame["a,b"], frame["x"] = "_" + frame["a,b"].astype("string"), frame["x"] + 0.0
    frame["date"] = pd.to_datetime(frame["n"], unit="D")
    files.write_table(frame, written, ".csv")
    assert written.getvalue().decode() == frame.to_csv(index=False, lineterminator="\r\n")
