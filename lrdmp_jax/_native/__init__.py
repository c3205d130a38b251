"""Loops over the rows of index tables, which run as machine code on a CPU and as plain JAX elsewhere.

A caller of `for_each` writes a JAX formula for one row, and says where each row reads and writes. The formula
is the only definition: its derivatives and both ways of running it are derived from it.

    rows, loop              a loop as callers write it, and as the other files read it
    primitive               its derivatives, its transpose and its `vmap`
    switch, lowering        which of the two ways a program takes
    plain                   the loop as JAX's gathers and scatters
    kernel                  the loop as LLVM code, written with `code`, `arithmetic` and `vectors`
    pointers, handler.ll    all that touches raw memory: the loop's own, and XLA's structures
    library                 compiling, caching and loading that code
    storing                 a barrier that keeps XLA from computing an array twice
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
