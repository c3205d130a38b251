"""Read networks from files and tables.

A file is unpacked (`containers`), decoded (`decoding`) and recognised (`files`). Text and worksheets
become a `Grid` of cells, which `tables` reads as an edge list, an adjacency list or a matrix. Every
reader returns `Records`, the links as the source lists them.
"""

from lrdmp_jax._readers.read import read_network

__all__ = ["read_network"]
