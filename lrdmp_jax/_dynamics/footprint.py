"""How much memory a solve needs, and refusals before it is allocated."""

import os

import jax
import jraph
import numpy as np

from lrdmp_jax._methods import CLUSTER_METHODS, Method
from lrdmp_jax._models import Model
from lrdmp_jax._reporting.errors import MemoryLimitError

# No step, of a solve or towards a steady state, holds fewer copies of the state than this.
_LEAST_COPIES = 12


def state_bytes(graph: jraph.GraphsTuple, model: Model, method: Method, dtype: np.dtype) -> int:
    """The size of one state. The graph holds just the method's own tables."""
    width = len(model.compartments) + method.memory - 1
    counts = [len(graph.nodes["real"]), len(graph.senders) // 2, len(graph.globals.get("triangles", ()))]
    if method.name == "qmf":
        counts = counts[:1]
    clusters = method.name in CLUSTER_METHODS
    entries = sum(n * (width**size if clusters else size * (width - 1)) for size, n in enumerate(counts, 1))
    return entries * dtype.itemsize


def check_state_fits(graph: jraph.GraphsTuple, model: Model, method: Method, dtype: np.dtype) -> None:
    """Refuse equations that the kernel would kill the process over. An accelerator reports this itself."""
    needed = _LEAST_COPIES * state_bytes(graph, model, method, dtype)
    if needed > 2**30 and jax.default_backend() == "cpu" and needed > (available := _memory_size()):
        raise MemoryLimitError(
            f"{method.name!r} needs over {needed / 2**30:,.1f} GiB on this network, but this machine has "
            f"{available / 2**30:,.1f} GiB: use a lighter method, a lower `memory`, or float32."
        )


def check_output_fits(n_values: int, dtype: np.dtype) -> None:
    """Refuse a result that is larger than the machine's memory, counting the copy made on the way out."""
    needed = 2 * n_values * dtype.itemsize
    if needed > 2**30 and needed > (available := _memory_size()):
        raise MemoryLimitError(
            f"The output needs {needed / 2**30:,.1f} GiB, but this machine has {available / 2**30:,.1f} GiB: "
            "ask for fewer times, or pass prevalence_only=True."
        )


def _memory_size() -> float:
    try:
        size = float(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    except (AttributeError, ValueError):  # Windows has no sysconf.
        return np.inf
    try:
        with open("/sys/fs/cgroup/memory.max") as container_limit:
            return min(size, float(container_limit.read()))
    except (OSError, ValueError):
        return size
