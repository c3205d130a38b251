"""`lrdmp maximize-influence`, `immunize` and `cut-edges`."""

# ruff: noqa: F811
import re
from pathlib import Path

import pytest
from cli_tools import folder, lrdmp, rows_of  # noqa: F401

import lrdmp_jax as lr
from lrdmp_jax._cli.process import run

EVER = "--model SIR --gamma 1 --objective final --compartments i,R"


def test_removals_are_named_by_label(lrdmp):
    found = lrdmp("immunize path.txt -k 1 --method qmf --candidate 1,2 --json --plot out.png")
    assert (found["chosen"], found["thresholds"]) == ([2], [pytest.approx(1)])
    assert not [key for key in found if key.startswith("_")]
    assert re.search(r"1 +2 -- 3 +1.000", lrdmp("cut-edges path.txt -k 1 --method qmf -o out.csv"))


def test_budgets_take_costs_by_label_and_from_a_column(lrdmp):
    found = lrdmp("immunize path.txt --method qmf --budget 1.5 --cost 2=2 --cost 3=1.25 --json")
    assert (found["chosen"], found["cost"]) == ([3], 1.25)
    Path("roads.csv").write_text("from,to,toll\na,b,1\nb,c,5\nc,d,2\n")
    text = lrdmp("cut-edges roads.csv --method qmf --budget 2 --costs toll --cost a,b=3 -o out.csv")
    assert "spends 2 of the budget of 2" in text
    assert [(row["source"], row["target"], row["cost"]) for row in rows_of("out.csv")] == [("c", "d", "2.0")]
    found = lrdmp("cut-edges ring.csv -k 1 --method qmf --candidate 'Smith, J,[red]' --json")
    assert found["chosen"] == [["[red]", "Smith, J"]]


def test_seeds_for_the_number_ever_infected(lrdmp):
    line = (
        f"maximize-influence ring.csv -k 1 {EVER} --beta 1 --horizon 30 --candidate [red],$x$ --target =1+1"
    )
    found = lrdmp(f"{line} --json --plot out.png")
    exact = lr.solve_exact("ring.csv", lr.SIR(1.0, 1.0), {"$x$": 1.0}, [0, 30])["R"][-1, 0]
    assert (found["chosen"], found["method"], found["chance"]) == (["$x$"], "triplet", True)
    assert found["size"] == pytest.approx(exact, rel=0.15)


def test_an_outbreak_is_shrunk(lrdmp):
    text = lrdmp(f"immunize path.txt -k 1 --source 1 {EVER} --beta 1 --horizon 30")
    assert "by triplet, allowing for chance" in text
    assert re.search(r"number in I or R at the horizon.* 1 +2 +1.000", text, re.DOTALL)


@pytest.mark.slow
def test_seeds_follow_the_order_of_timed_contacts(lrdmp):
    # The contacts run from a to e, so an infection cannot travel the other way.
    Path("met.csv").write_text("time,i,j\n0,a,b\n1,b,c\n2,c,d\n3,d,e\n")
    line = (
        "maximize-influence met.csv -k 1 --model SI --beta 9 --objective final --horizon 4 --no-chance --json"
    )
    timed = lrdmp(f"{line} --window 1")
    assert timed["chosen"] in (["a"], ["b"])
    assert timed["size"] == pytest.approx(5, abs=0.05)
    assert lrdmp(f"{line} --window 1 --candidate e")["size"] == pytest.approx(2, abs=0.05)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("immunize karate -k 2 --budget 2", "not both"),
        ("immunize karate --cost 0=2", "--budget"),
        ("immunize karate --budget 2 --cost 0", "Ann=2"),
        ("immunize karate --budget 2 --costs age", "'age'"),
        ("immunize karate --no-chance", "--horizon"),
        ("immunize karate --compartments I", "--horizon"),
        ("cut-edges karate --candidate 0,33", "not an edge"),
        ("maximize-influence karate --compartments R", "compartment"),
        ("maximize-influence karate --horizon 0", "--horizon"),
    ],
)
def test_a_mistake_is_one_line(line, words, capsys):
    assert run(line.split()) in (1, 2)
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and words in err
