"""A function of LLVM code, written line by line."""

import contextlib
import re
import struct
from collections.abc import Iterator
from typing import Any, TypeAlias

import numpy as np

# The name of a value in the code, or a number that is known beforehand.
Value: TypeAlias = str | float | int | bool

_NAME = re.compile(r"%v\d+")
_TYPES = {"float32": "float", "float64": "double", "bool": "i1"}
_TYPES |= {f"{sign}int{bits}": f"i{bits}" for sign in ("", "u") for bits in (32, 64)}


class UnsupportedError(Exception):
    """This loop cannot be written as LLVM code, or is better left to XLA."""


class Code:
    """Values are written once, just before their first use, and not at all if they have none.

    That keeps few of them alive at a time, so that they fit the processor's registers.
    """

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._names: dict[str, str] = {}
        self._unwritten: dict[str, str] = {}
        self._count = 0

    def value(self, instruction: str) -> str:
        """The result of an instruction that has no effects, and depends on none."""
        if instruction not in self._names:
            self._names[instruction] = name = self.fresh_name()
            self._unwritten[name] = instruction
        return self._names[instruction]

    def now(self, instruction: str) -> str:
        """The result of an instruction that must run at this place."""
        name = self.fresh_name()
        self.write(f"{name} = {instruction}")
        return name

    def write(self, line: str) -> None:
        pending = [line]
        while pending:
            missing = next((name for name in _NAME.findall(pending[-1]) if name in self._unwritten), None)
            if missing:
                pending.append(f"{missing} = {self._unwritten.pop(missing)}")
            else:
                self.lines.append(pending.pop())

    @contextlib.contextmanager
    def counting(self, begin: Value, end: Value, step: int = 1) -> Iterator[str]:
        """Repeat what is written inside, for each number in `range(begin, end, step)`."""
        number, following = self.fresh_name(), self.fresh_name()
        before, test, body, again, after = (
            f"{part}{self._count}" for part in ("to", "if", "do", "on", "end")
        )
        first, last = (self.now(f"add i64 {bound}, 0") for bound in (begin, end))
        for name in list(self._unwritten):
            self.write(f"; {name} is ready before the loop")
        self.write(f"br label %{before}\n{before}:\nbr label %{test}\n{test}:")
        self.write(f"{number} = phi i64 [{first}, %{before}], [{following}, %{again}]")
        self.write(
            f"br i1 {self.now(f'icmp slt i64 {number}, {last}')}, label %{body}, label %{after}\n{body}:"
        )
        # A value that is first written inside the loop does not exist after it.
        known = dict(self._names)
        yield number
        self._names = known
        self.write(f"br label %{again}\n{again}:\n{following} = add i64 {number}, {step}")
        self.write(f"br label %{test}\n{after}:")

    def require(self, comparison: str) -> None:
        """Go to the label `failed` unless the comparison holds."""
        if comparison not in self._names:
            holds = self.value(comparison)
            self.write(f"br i1 {holds}, label %ok{holds[2:]}, label %failed\nok{holds[2:]}:")

    def integer(self, operation: str, x: Value, y: Value) -> str:
        """A 64-bit `add`, `sub`, `mul`, `udiv`, `urem`, `and`, `smin` or `smax`."""
        if operation in ("smin", "smax"):
            return self.value(f"call i64 @llvm.{operation}.i64(i64 {x}, i64 {y})")
        return self.value(f"{operation} i64 {x}, {y}")

    def fresh_name(self) -> str:
        self._count += 1
        return f"%v{self._count}"


def scalar_type(dtype: Any) -> str:
    if (name := np.dtype(dtype).name) not in _TYPES:
        raise UnsupportedError(name)
    return _TYPES[name]


def vector_type(dtype: Any, length: int) -> str:
    return f"<{length} x {scalar_type(dtype)}>"


def spelled(value: Value, dtype: Any) -> str:
    """A vector as an operand. A number fills the whole vector."""
    if isinstance(value, str):
        return value
    if np.dtype(dtype).kind == "f":
        # LLVM spells a float of either width by the bits of the equal double.
        digits = "0x" + struct.pack(">d", float(np.dtype(dtype).type(value))).hex()
    else:
        digits = str(int(value))
    return f"splat ({scalar_type(dtype)} {digits})"
