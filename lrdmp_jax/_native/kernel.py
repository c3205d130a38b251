"""A loop as an LLVM module, which `handler.ll` runs.

The code depends on the formula, the precision and the number of lanes, and never on the size of a graph. The
call's first argument holds the sizes: the numbers of parts, helping threads and rows, and then each array's
number of entries. The loop's operands follow it. The results are the loop's, and then, for each one that rows
add to, a copy for each part but the first. No two threads add to the same place, so no sum depends on timing.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lrdmp_jax._native.arithmetic import Arithmetic
from lrdmp_jax._native.code import Code, UnsupportedError
from lrdmp_jax._native.loop import OWN_ROW, Loop
from lrdmp_jax._native.pointers import Buffer
from lrdmp_jax._native.vectors import Step

_INT32 = np.dtype(np.int32)
_MOST_LANES_AT_ONCE = 8
_ROWS_AHEAD = 24
# LLVM would take seconds over a longer loop, such as a triangle's in a model with many stages.
_MOST_LINES = 30_000

_MODULE = """
declare ptr @lrdmp_data(ptr, i64)
declare ptr @lrdmp_handle(ptr, ptr, ptr)

define ptr @ENTRY(ptr %frame) nounwind {{
  %error = call ptr @lrdmp_handle(ptr %frame, ptr @part, ptr @finish)
  ret ptr %error
}}

define private i32 @part(ptr %arguments, ptr %results, i32 %part) nounwind {{
{part}
  ret i32 0
failed:
  ret i32 1
}}

define private void @finish(ptr %arguments, ptr %results) nounwind {{
{finish}
  ret void
}}
"""

# A module that does nothing.
IDLE = _MODULE.format(part="", finish="")


class Kernel(NamedTuple):
    """A module whose function `ENTRY` handles XLA's calls, and about how many instructions a row takes."""

    source: str
    row_cost: float


def write_kernel(loop: Loop, operands: Sequence[Any]) -> Kernel:
    """The module for a loop and the types of its operands.

    Raises:
        UnsupportedError: If the loop must be left to XLA.
    """
    _check_types(loop, operands)
    # More rows at once share more of the arithmetic, but their indices no longer fit the registers.
    rows_at_once = 4 if any(access.paths == OWN_ROW for access in loop.reads + loop.writes) else 2
    if loop.n_lanes > 1 or loop.n_rows < rows_at_once:
        rows_at_once = 1
    lanes_at_once = max(n for n in range(1, _MOST_LANES_AT_ONCE + 1) if loop.n_lanes % n == 0)
    part, finish = _Call(loop, operands), _Call(loop, operands)
    n_lines = part.write_part(rows_at_once, lanes_at_once)
    if n_lines > _MOST_LINES:
        raise UnsupportedError("a long formula")
    finish.write_finish()
    source = _MODULE.format(part="\n".join(part.code.lines), finish="\n".join(finish.code.lines))
    return Kernel(source, n_lines / rows_at_once * loop.n_lanes / min(lanes_at_once, 4))


def _check_types(loop: Loop, operands: Sequence[Any]) -> None:
    """The kernel takes these on trust, so they are all that keeps its rows within their arrays."""
    used, tables, arrays = loop.split(operands)
    accesses = loop.reads + loop.writes
    first_tables = [tables[path[0][0]] for access in accesses for path in access.paths if path]
    columns = [
        (tables[table], column) for access in accesses for path in access.paths for table, column in path
    ]
    if not (
        used.shape == ()
        and all(operand.dtype == _INT32 for operand in [used, *tables])
        and all(table.ndim == 2 and column < table.shape[1] for table, column in columns)
        and all(table.shape[0] >= loop.n_rows for table in first_tables)
        and all(access.count == loop.n_rows for access in accesses if () in access.paths)
        and all(access.dtype.itemsize >= 4 and 0 < access.count < 2**31 for access in accesses)
        and all(
            array.dtype == access.dtype and array.shape in (access.shape(1), access.shape(loop.n_lanes))
            for array, access in zip(arrays, loop.reads, strict=True)
        )
    ):
        raise UnsupportedError("operands")


def _first_alike(loop: Loop, tables: Sequence[Any]) -> list[int]:
    """For each table, read and write: the first of them with as many entries and an index in common.

    Both then take their count from one place, so the index is checked only once.
    """
    accesses = loop.reads + loop.writes
    steps = {path[: k + 1] for access in accesses for path in access.paths for k in range(len(path))}
    arrays = [(t.shape[0], {s[:-1] for s in steps if s[-1][0] == k}) for k, t in enumerate(tables)]
    arrays += [(access.count, set(access.paths)) for access in accesses]
    return [
        next((j for j, (n, other) in enumerate(arrays) if n == count and other & paths), k)
        for k, (count, paths) in enumerate(arrays)
    ]


class _Call:
    """A function that has opened the call's arguments and results."""

    def __init__(self, loop: Loop, operands: Sequence[Any]) -> None:
        self.loop = loop
        self.code = code = Code()
        _, tables, arrays = loop.split(operands)
        sizes = Buffer.of_call(code, "%arguments", 0, _INT32, 3 + len(operands) + len(loop.writes), 1)
        self.n_parts, _, self.n_rows, *counts = (sizes.load_index(k) for k in range(int(sizes.count) - 1))
        counts = [counts[k] for k in _first_alike(loop, tables)]
        self.used = Buffer.of_call(code, "%arguments", 1, _INT32, 1, 1).load_index(0)
        kinds = [(_INT32, table.shape[1]) for table in tables]
        kinds += [(x.dtype, x.width * array.shape[2]) for x, array in zip(loop.reads, arrays, strict=True)]
        inputs = [
            Buffer.of_call(code, "%arguments", 2 + k, dtype, counts[k], entry_size)
            for k, (dtype, entry_size) in enumerate(kinds)
        ]
        self.tables, self.arrays = inputs[: len(tables)], inputs[len(tables) :]

        def result(number: int, k: int) -> Buffer:
            entry_size = loop.writes[k].width * loop.n_lanes
            return Buffer.of_call(
                code, "%results", number, loop.writes[k].dtype, counts[len(kinds) + k], entry_size
            )

        self.results = [result(k, k) for k in range(len(loop.writes))]
        sums = [k for k, access in enumerate(loop.writes) if access.paths != OWN_ROW]
        self.copies = {k: result(number, k) for number, k in enumerate(sums, len(loop.writes))}

    def write_part(self, rows_at_once: int, lanes_at_once: int) -> int:
        """Run one part of the rows. Returns the number of lines in the loop's body."""
        code, integer = self.code, self.code.integer
        code.require(f"icmp ule i64 {self.used}, {self.n_rows}")
        part = code.value("zext i32 %part to i64")
        results = list(self.results)
        for k, copies in self.copies.items():
            results[k] = results[k].or_copy(copies, part)
            results[k].clear(0, results[k].size)
        steps_per_row = self.loop.n_lanes // lanes_at_once
        n_groups = integer("udiv", integer("add", self.used, rows_at_once - 1), rows_at_once)
        n_steps = integer("mul", n_groups, steps_per_row)
        begin, end = (
            integer("udiv", integer("mul", n_steps, integer("add", part, k)), self.n_parts) for k in (0, 1)
        )
        # The last group of rows moves back so as to fit. It sets some entries again, but must not add again.
        last_row = integer("smax", integer("sub", self.used, rows_at_once), 0)
        with code.counting(begin, end) as number:
            first_line = len(code.lines)
            new_row = integer("mul", integer("udiv", number, steps_per_row), rows_at_once)
            lane = integer("mul", integer("urem", number, steps_per_row), lanes_at_once)
            step = Step(
                code, self.tables, integer("smin", new_row, last_row), rows_at_once, lane, lanes_at_once
            )
            ahead = step._replace(first_row=integer("smin", integer("add", new_row, _ROWS_AHEAD), last_row))
            for both in zip([*self.arrays, *results], self.loop.reads + self.loop.writes, strict=True):
                ahead.prefetch(*both, self.loop.far)
            self._write_step(step, results, new_row)
            return len(code.lines) - first_line

    def _write_step(self, step: Step, results: Sequence[Buffer], new_row: str) -> None:
        loop, arithmetic, rows = self.loop, Arithmetic(self.code, step.length), step.row_numbers()
        blocks: list[Any] = [
            np.array(step.read(*both), object) for both in zip(self.arrays, loop.reads, strict=True)
        ]
        blocks = loop.wanted(arithmetic.evaluate(loop.formula, [rows, *loop.arguments(blocks)]))
        is_new = arithmetic.binary(
            "and",
            np.dtype(bool),
            arithmetic.binary("ge", _INT32, rows, step.everywhere(new_row)),
            arithmetic.binary("lt", _INT32, rows, step.everywhere(self.used)),
        )
        for result, access, block in zip(results, loop.writes, blocks, strict=True):
            if access.paths != OWN_ROW and step.n_rows > 1:
                block = [[arithmetic.select(access.dtype, is_new, 0, x) for x in values] for values in block]
            step.write(result, access, block)

    def write_finish(self) -> None:
        """Add up the parts' copies in order, and set the padding's own entries to 0."""
        code, integer, n_lanes = self.code, self.code.integer, self.loop.n_lanes
        for k, (result, access) in enumerate(zip(self.results, self.loop.writes, strict=True)):
            if access.paths != OWN_ROW:
                self._add_copies(result, self.copies[k])
                continue
            n_planes, size = (access.width, n_lanes) if access.planar else (1, result.entry_size)
            with code.counting(0, n_planes) as plane:
                first = integer("add", integer("mul", plane, self.n_rows), self.used)
                result.clear(
                    integer("mul", first, size), integer("mul", integer("sub", self.n_rows, self.used), size)
                )

    def _add_copies(self, total: Buffer, copies: Buffer) -> None:
        code = self.code
        whole = code.integer("and", total.size, -8)
        with code.counting(1, self.n_parts) as part:
            copy = total.or_copy(copies, part)
            for begin, end, length in [("0", whole, 8), (whole, total.size, 1)]:
                with code.counting(begin, end, length) as position:
                    total.add(position, 0, length, copy.reload(position, 0, length))
