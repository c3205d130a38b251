"""Read networks from files and tables, in one pass. No step calls an earlier one.

1. Bytes: `containers` unpacks the file.
2. Text: `decoding` brings it to UTF-8. A format that declares its own structure is read in `formats`.
3. Cells: `cells` splits any other text, or a worksheet, into rows of cells.
4. Roles: `tables` finds the shape, the header and the role of each column.
5. Links: `tables` makes `Records` of them, which `_network.simplify` reduces to a `Network`.

`read` takes a source through these steps.
"""

from lrdmp_jax._readers.read import as_network, read_network, read_table

__all__ = ["as_network", "read_network", "read_table"]
