"""Imports point one way, so each part can be understood without the ones above it."""

import ast
import graphlib
from pathlib import Path

import pytest

import lrdmp_jax as lr

PACKAGE = Path(lr.__file__).parent
# From the bottom up. Packages on one level know nothing of each other.
LEVELS = [
    ["_reporting"],
    ["_tracing"],
    ["_models"],
    ["_network"],
    ["_readers"],
    ["_graph"],
    ["_native"],
    ["_methods"],
    ["_arguments"],
    ["_results"],
    ["_diagnosis"],
    ["_dynamics", "_thresholds", "_simulation"],
    ["_interventions", "_fitting", "_comparison"],
    ["_plots"],
    ["_cli"],
]
LEVEL_OF = {package: level for level, packages in enumerate(LEVELS) for package in packages}
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.glob("_*/**/*.py")
}


def imports(source):
    """The package's modules that some source imports when it runs, at its top or inside a function."""
    found, pending = set(), [ast.parse(source)]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING":
            continue
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, "Write imports in full."
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                found.add(whole if whole.removeprefix("lrdmp_jax.") in MODULES else node.module)
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        pending += ast.iter_child_nodes(node)
    return {name.removeprefix("lrdmp_jax.") for name in found if name.startswith("lrdmp_jax._")}


IMPORTS = {name: imports(path.read_text()) for name, path in MODULES.items()}


def test_an_import_inside_a_function_is_seen():
    assert imports("def f():\n    from lrdmp_jax._plots import style") == {"_plots.style"}


def test_every_module_has_a_home():
    assert {name.split(".")[0] for name in MODULES} == LEVEL_OF.keys()
    assert {path.name for path in PACKAGE.glob("*.py")} == {"__init__.py", "__main__.py"}


@pytest.mark.parametrize("package", LEVEL_OF)
def test_a_package_imports_only_from_those_below_it(package):
    upward = [
        f"{name} imports {other}"
        for name, others in IMPORTS.items()
        for other in others
        if name.split(".")[0] == package != (home := other.split(".")[0])
        and LEVEL_OF[home] >= LEVEL_OF[package]
    ]
    assert not upward


def test_no_modules_import_each_other():
    assert set(graphlib.TopologicalSorter(IMPORTS).static_order()) == MODULES.keys()
