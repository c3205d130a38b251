"""Every Python block in the manual runs, and the reference covers every public name."""

import re
from pathlib import Path

import jax
import matplotlib
import pytest

import lrdmp_jax as lr

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
# These compile a gradient that no other quick test shares.
SLOW = {"interventions.md"}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name in SLOW)) for page in PAGES],
)
def test_the_page_runs_with_jaxs_defaults(page, tmp_path, monkeypatch):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SLURM_STEP_NUM_TASKS", raising=False)
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    with jax.enable_x64(False), jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        for block in BLOCK.finditer(text):
            # Blank lines in front make a traceback point at the page's own line.
            source = "\n" * text.count("\n", 0, block.start(1)) + block[1]
            exec(compile(source, page, "exec"), names)


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: lrdmp_jax\.(\w+)", (ROOT / "docs/api.md").read_text("utf-8"), re.MULTILINE)
    assert sorted(listed) == lr.__all__
    assert all(callable(getattr(lr, name)) for name in listed)
