"""`lrdmp maximize-influence`, `immunize` and `cut-edges`."""

# ruff: noqa: F811
import re

import numpy as np
import pytest
from cli_tools import folder, lrdmp, stand_in  # noqa: F401

import lrdmp_jax as lr


def test_removals_are_named_by_label(lrdmp):
    found = lrdmp("immunize path.txt -k 1 --method qmf --candidate 1,2 --json --plot out.png")
    assert (found["chosen"], found["thresholds"]) == ([2], [pytest.approx(1)])
    assert re.search(r"1 +2 -- 3 +1.000", lrdmp("cut-edges path.txt -k 1 --method qmf -o out.csv"))


def test_seeds_and_outbreaks_are_named_by_label(lrdmp, monkeypatch):
    search = stand_in(monkeypatch, "maximize_influence", lr.Seeds([2], 1.5))
    found = lrdmp("maximize-influence ring.csv -k 1 --candidate [red],$x$ --target =1+1 --json --plot p.png")
    assert (found["chosen"], found["size"]) == (["[red]"], 1.5)
    options = search.call_args.kwargs
    assert (options["candidates"], list(options["weights"])) == ([2, 1], [1, 0, 0, 0])
    search = stand_in(monkeypatch, "immunize", lr.Immunization([0], sizes=np.ones(1), size_before=2.0))
    assert re.search(r"1 +=1\+1 +1.000", lrdmp("immunize ring.csv -k 1 --source $x$ --horizon 3"))
    assert list(search.call_args.kwargs["p0"]) == [0, 1, 0, 0]
