"""Make a `Network` of whatever the user has."""

import os
import sys
from typing import Any

from lrdmp_jax._network.builtin import BUILTIN_NAMES, builtin
from lrdmp_jax._network.objects import from_igraph, from_networkx, from_sparse
from lrdmp_jax._network.records import Records


def graph_records(source: Any) -> Records | None:
    """Return the links of a graph object or a built-in name; `None` for files and tables."""
    if isinstance(source, str) and source in BUILTIN_NAMES and not os.path.isfile(source):
        return builtin(source)
    if is_instance(source, "networkx", "Graph"):
        return from_networkx(source)
    if is_instance(source, "igraph", "Graph"):
        return from_igraph(source)
    if is_sparse(source):
        return from_sparse(source)
    return None


def is_sparse(value: Any) -> bool:
    """Whether this is one of SciPy's sparse arrays or matrices."""
    return is_instance(value, "scipy.sparse", "sparray") or is_instance(value, "scipy.sparse", "spmatrix")


def is_instance(value: Any, module: str, name: str) -> bool:
    """Test for a library's class without importing it: whoever holds one has done that."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))
