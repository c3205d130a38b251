"""`lrdmp fit`."""

# ruff: noqa: F811
from pathlib import Path

import numpy as np
from cli_tools import folder, lrdmp, stand_in  # noqa: F401

import lrdmp_jax as lr


def test_fit_reads_tables_as_spreadsheets_save_them(lrdmp, monkeypatch):
    def fitted(predicted):
        return lr.Fit({"beta": 3.0}, {"beta": 1.0}, False, "Unsure.", np.eye(1), 0.1, None, predicted)

    fit = stand_in(monkeypatch, "fit", fitted(np.zeros(3)))
    Path("seen.csv").write_text("Time;Prevalence\r\n0;0,1\r\n\r\n2;25%\r\n1,5;\r\n", encoding="utf-16")
    found = lrdmp("fit ring.csv seen.csv --weights --beta 0.5 --rate beta --json --plot out.png")
    _, _, p0, ts, observed, _ = fit.call_args.args
    np.testing.assert_equal((p0, ts, observed), (0.1, [0, 1.5, 2], [0.1, np.nan, 0.25]))
    assert (found["rates"], found["cautions"]) == ({"beta": 1.5}, ["Unsure."])

    fit.return_value = fitted(np.zeros((2, 4)))
    Path("seen.csv").write_text("time,node,infected\n3,'=1+1,1\n3,[red],0\n")
    lrdmp("fit ring.csv seen.csv --source $x$ --plot out.png")
    np.testing.assert_equal(fit.call_args.args[4], [[np.nan] * 4, [1, np.nan, 0, np.nan]])
