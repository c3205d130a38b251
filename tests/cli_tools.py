"""Fixtures and helpers for the tests of the command line. Import `folder` and `lrdmp` to use them."""

import csv
import json
import shlex
from pathlib import Path
from unittest import mock

import pytest

import lrdmp_jax as lr
from lrdmp_jax._cli.process import run


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A working folder that holds a ring of four nodes with awkward labels, and a path."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LRDMP_CACHE", "off")
    monkeypatch.setenv("COLUMNS", "200")
    Path("ring.csv").write_text(
        'from,to,weight\n=1+1,$x$,2\n$x$,[red],2\n[red],"Smith, J",2\n"Smith, J",=1+1,2\n'
    )
    Path("path.txt").write_text("1 2\n2 3\n3 4\n")


@pytest.fixture
def lrdmp(capsys):
    """Run a command that must succeed. With --json, parse what it prints."""

    def call(line):
        code = run(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == 0, err
        return strict_json(out) if "--json" in line else out

    return call


def strict_json(text):
    return json.loads(text, parse_constant=lambda name: pytest.fail(f"{name} is not JSON"))


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def stand_in(monkeypatch, name, result):
    """Replace a function that is slow to compile with one that checks its signature and records the call."""
    function = mock.create_autospec(getattr(lr, name), return_value=result)
    monkeypatch.setattr(lr, name, function)
    return function
