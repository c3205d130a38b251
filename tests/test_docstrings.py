"""The examples in the docstrings run, and print what they show."""

import doctest
import importlib
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest

import lrdmp_jax as lr

PACKAGE = Path(lr.__file__).parent
MODULES = [
    ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(PACKAGE.rglob("*.py"))
    if ">>> " in file.read_text("utf-8")
]
# These compile a gradient that no other quick test shares.
SLOW = {"lrdmp_jax._interventions.influence"}


@pytest.mark.parametrize("name", [pytest.param(m, marks=[pytest.mark.slow] * (m in SLOW)) for m in MODULES])
def test_the_examples_of(name, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    # An example sees only what a user has, and none of its module's own names.
    given, flags = (
        {"lr": lr, "np": np, "__name__": "__main__"},
        doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS,
    )
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        outcome = doctest.testmod(importlib.import_module(name), globs=given, optionflags=flags)
    assert outcome.attempted > 0
    assert outcome.failed == 0
