"""Loops over the rows of index tables, which run as machine code on a CPU and as plain JAX elsewhere.

A caller of `for_each` writes a JAX formula for one row, and says where each row reads and writes. The formula
is the only definition: its derivatives and both ways of running it are derived from it.

    rows       what callers write            plain      the loop as JAX gathers and scatters
    loop       what the other files read     lowering   which of the two ways a program takes
    primitive  jvp, transpose and vmap       kernel     the loop as LLVM code, from `arithmetic` and `pointers`
    library    compiling, caching, loading   handler.ll XLA's interface and its threads
"""

from lrdmp_jax._native.rows import (
    AS_PLANES,
    AS_RECORDS,
    ROW,
    Index,
    Rows,
    added_to,
    for_each,
    planes,
    records,
    shared,
)

__all__ = [
    "AS_PLANES",
    "AS_RECORDS",
    "ROW",
    "Index",
    "Rows",
    "added_to",
    "for_each",
    "planes",
    "records",
    "shared",
]
