"""Read networks from files and tables.

A file is unpacked (`containers`), decoded (`decoding`) and recognised (`files`). Text and worksheets
become a `Grid` of cells, which `tables` reads as an edge list, an adjacency list or a matrix. Every
reader returns `Records`, the links as the source lists them.
"""

from lrdmp_jax._readers.read import as_network, read_network
from lrdmp_jax._readers.saved_table import read_table

__all__ = ["as_network", "read_network", "read_table"]
