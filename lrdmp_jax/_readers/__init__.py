"""Read networks from files and tables."""

from typing import Any

import numpy as np

from lrdmp_jax._network.network import Network
from lrdmp_jax._network.records import Records
from lrdmp_jax._network.simplify import simplify
from lrdmp_jax._network.sources import graph_records


def read_network(source: Any) -> Network:
    """Read a graph object, a built-in name or an edge list of integers (KONECT or SNAP style)."""
    if isinstance(source, Network):
        return source
    records = graph_records(source)
    if records is None:
        rows = np.loadtxt(source, comments=("#", "%"), usecols=(0, 1), dtype=np.int64, ndmin=2)
        labels, ends = np.unique(rows, return_inverse=True)
        records = Records(tuple(labels.tolist()), ends[:, 0], ends[:, 1])
    return simplify(records)
