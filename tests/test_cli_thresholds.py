"""`lrdmp threshold`, `steady-state` and `phase-diagram`."""

# ruff: noqa: F811
import math
import re
from pathlib import Path

import pytest
from cli_tools import folder, lrdmp, rows_of, stand_in  # noqa: F401

import lrdmp_jax as lr
from lrdmp_jax._cli.commands.threshold import MEANINGS


class TestThreshold:
    def test_one_method_has_the_closed_form(self, lrdmp):
        found = lrdmp("threshold path.txt --method qmf --beta 0.7 --gamma 1 --json")
        assert found["value"] == found["thresholds"]["qmf"]["value"] == pytest.approx((5**0.5 - 1) / 2)
        assert found["above"] is True

    def test_an_infinite_threshold_is_valid_json_and_comes_with_a_caution(self, lrdmp):
        found = lrdmp("threshold path.txt --method rdmp --json")
        assert (found["value"], found["eigenvalue"]) == (None, 0)
        assert "no cycles" in found["cautions"][0]
        assert "Caution: " in lrdmp("threshold path.txt --method rdmp -o out.csv --plot out.png")
        assert float(rows_of("out.csv")[0]["value"]) == math.inf

    def test_by_default_finite_size_stands_beside_the_three_matrices(self, lrdmp, monkeypatch):
        result = lr.threshold("path.txt", "qmf", model=lr.SIS(1.0, 1.0))
        stand_in(monkeypatch, "threshold", result)
        text = lrdmp("threshold path.txt")
        for name in ("qmf", "rdmp", "lrdmp2", "finite_size"):
            assert re.search(rf"^{name} +0.6180 +{MEANINGS[name]}$", text, re.MULTILINE)


def test_steady_state_and_phase_diagram_of_a_ring(lrdmp):
    assert lrdmp("steady-state ring.csv --method qmf --json")["prevalence"] == pytest.approx(0.75)
    found = lrdmp("phase-diagram ring.csv --method qmf --points 5 --up-to 3 --json -o out.csv --plot p.png")
    assert found["thresholds"] == {"qmf": pytest.approx(0.5)}
    assert found["prevalence"]["qmf"] == pytest.approx([0, 1 / 3, 2 / 3, 7 / 9, 5 / 6])
    assert list(rows_of("out.csv")[0]) == ["ratio", "method", "prevalence"]


@pytest.mark.slow
def test_a_model_with_immunity_is_answered_by_pair(lrdmp):
    # In a 4-clique an arc leads on to two others, so each must transmit with the chance 1/2.
    Path("clique.txt").write_text("a b\na c\na d\nb c\nb d\nc d\n")
    found = lrdmp("threshold clique.txt --model SIR --json")
    assert (found["method"], found["value"], found["cautions"]) == ("pair", pytest.approx(1), [])
    assert found["thresholds"]["rdmp"]["value"] == pytest.approx(0.5)
    assert "go by pair" in lrdmp("threshold clique.txt --model SIR")
    assert "too much" in lrdmp("threshold clique.txt --model SIR --method rdmp --json")["cautions"][0]
