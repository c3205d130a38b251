"""Programs are kept in JAX's disk cache, found again without tracing, and never mistaken for another."""

import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

from lrdmp_jax._tracing import program_files, programs
from lrdmp_jax._tracing.programs import program


@pytest.fixture
def folder(tmp_path):
    before = jax.config.jax_compilation_cache_dir
    jax.config.update("jax_compilation_cache_dir", str(tmp_path))
    yield tmp_path / "lrdmp-jax"
    jax.config.update("jax_compilation_cache_dir", before)


def as_in_a_new_process(traces):
    @program("rule")
    def apply(x, rule):
        traces.append(rule)
        return rule(x) if callable(rule) else x**rule

    return apply


def test_a_program_is_traced_once_for_each_type_and_choice(folder):
    traces, x = [], np.arange(3.0)
    for _ in range(2):
        apply = as_in_a_new_process(traces)
        for values, power in [(x, 2), (x, 3), (x[:2], 2), (x.astype(np.float32), 2)]:
            found = apply(values, rule=power)
            assert found.dtype == values.dtype
            np.testing.assert_array_equal(found, values**power)
    assert traces == [2, 3, 2, 2]


def test_a_damaged_entry_is_replaced(folder):
    traces = []
    as_in_a_new_process(traces)(np.arange(3.0), rule=2)
    for entry in folder.iterdir():
        entry.write_bytes(entry.read_bytes()[:-9])
    for _ in range(2):
        assert as_in_a_new_process(traces)(np.arange(3.0), rule=2).tolist() == [0, 1, 4]
    assert len(traces) == 2


def test_machine_code_outlives_a_change_of_source(folder, monkeypatch):
    traces = []
    for source in (b"old", b"new", b"new"):
        monkeypatch.setattr(programs, "own_source", lambda source=source: source)
        assert as_in_a_new_process(traces)(np.arange(3.0), rule=2).tolist() == [0, 1, 4]
    assert (len(traces), len(list(folder.iterdir()))) == (2, 3)


def doubled(x):
    return 2 * x


def test_a_users_function_is_never_looked_up_by_its_name(folder):
    assert as_in_a_new_process([])(np.ones(1), rule=doubled) == 2
    assert not folder.exists()


def test_the_folder_keeps_its_newest_files(tmp_path, monkeypatch):
    monkeypatch.setattr(program_files, "_MOST_BYTES", 300)
    for age, name in enumerate("abc"):
        program_files.write(tmp_path / name, bytes(100))
        os.utime(tmp_path / name, (age, age))
    assert [program_files.read(tmp_path / name) for name in "abc"] == [None, bytes(100), bytes(100)]


STUDY = """
import json, sys
import lrdmp_jax as lr

solution = lr.solve("karate", lr.SIS(0.1, 0.2), 0.1, [0, 5], "lrdmp1", chance=False)
print(json.dumps([solution.infected.tolist(), solution.method, "diffrax" in sys.modules]))
"""


def test_a_second_process_does_not_even_import_diffrax(tmp_path):
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
    first, second = (
        json.loads(subprocess.check_output([sys.executable, "-c", STUDY], env=environment)) for _ in range(2)
    )
    assert first[:2] == second[:2]
    assert (first[2], second[2]) == (True, False)
