"""What cannot fit is refused before it is allocated, whatever the system tells of its memory."""

import os
import sys

import networkx as nx
import numpy as np
import pytest

import lrdmp_jax as lr
from lrdmp_jax._reporting import memory

GIB = 2**30


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A system that tells nothing, until a test writes its reports."""
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path / "groups")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.delattr(os, "sysconf", raising=False)

    def write(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)

    return write


@pytest.mark.skipif(sys.platform == "win32", reason="Windows answers through a call of its own")
def test_the_tightest_limit_counts(system):
    assert memory.available_memory() == 4 * GIB
    system("proc/meminfo", f"MemTotal: {64 * 2**20} kB\nMemAvailable: {32 * 2**20} kB\n")
    system("groups/memory.max", "max\n")
    assert memory.available_memory() == 32 * GIB
    system("proc/self/status", f"VmRSS:\t{2**20} kB\n")
    system("proc/self/cgroup", "0::/job/step\n")
    system("groups/job/memory.max", f"{8 * GIB}\n")
    assert memory.available_memory() == 7 * GIB
    system("groups/memory/memory.limit_in_bytes", f"{3 * GIB}\n")
    assert memory.available_memory() == 2 * GIB


SIS, MANY_TIMES = lr.SIS(0.1, 0.1), np.arange(2e6)
REQUESTS = {
    "simulate": lambda: lr.simulate(nx.path_graph(20_000), SIS, 0.1, MANY_TIMES),
    "solve": lambda: lr.solve(nx.path_graph(20_000), SIS, 0.1, MANY_TIMES, "qmf"),
    "memory": lambda: lr.solve("karate", SIS, 0.1, [0, 1], "triplet", memory=200),
    "sweep": lambda: lr.sweep("karate", SIS, 0.1, MANY_TIMES, "qmf", grid={"beta": np.ones(10_000)}),
    "compare": lambda: lr.compare(nx.path_graph(20_000), SIS, 0.1, MANY_TIMES),
    "exact": lambda: lr.solve_exact("karate", SIS, 0.1, [0, 1]),
    "outbreaks": lambda: lr.sample_outbreaks("karate", SIS, 0.1, 1.0, runs=10**12),
}


@pytest.mark.parametrize("name", REQUESTS)
def test_huge_requests_are_refused(name, system):
    with pytest.raises(lr.MemoryLimitError):
        REQUESTS[name]()


def test_a_huge_table_of_events_is_refused_and_a_part_is_given(monkeypatch):
    outbreaks = lr.sample_outbreaks("karate", lr.SIS(1.0, 1.0), 1.0, 100.0, runs=500)
    monkeypatch.setattr(memory, "available_memory", lambda: GIB // 4)
    with pytest.raises(lr.MemoryLimitError, match="some runs at a time"):
        outbreaks.to_frame()
    assert set(outbreaks.to_frame(499).run) == {499}
