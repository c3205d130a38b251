"""Every address that a native loop works out, and every load and store.

An address is safe because of where its index comes from. A row's own number is below the number of rows,
which `write_kernel` has compared with the arrays. An index that was read from a table goes through
`Buffer.checked`.
"""

import numpy as np

from lrdmp_jax._native.code import Code, Value, scalar_type, vector_type


class Buffer:
    """One of XLA's arrays, with `count` entries of `entry_size` elements each."""

    def __init__(self, code: Code, data: str, dtype: np.dtype, count: Value, entry_size: int) -> None:
        self.code, self.data, self.dtype, self.count, self.entry_size = code, data, dtype, count, entry_size

    @staticmethod
    def of_call(
        code: Code, side: str, number: int, dtype: np.dtype, count: Value, entry_size: int
    ) -> "Buffer":
        """One of the call's `%arguments` or `%results`."""
        data = code.now(f"call ptr @lrdmp_data(ptr {side}, i64 {number})")
        return Buffer(code, data, dtype, count, entry_size)

    @property
    def size(self) -> str:
        return self.code.integer("mul", self.count, self.entry_size)

    def checked(self, index: str) -> str:
        """The index of an entry. The loop fails if there is no such entry."""
        self.code.require(f"icmp ult i64 {index}, {self.count}")
        return index

    def or_copy(self, copies: "Buffer", number: str) -> "Buffer":
        """This array for number 0, and otherwise one of the `copies`, which has room for all the numbers."""
        code = self.code
        copy = copies._address(code.integer("mul", code.integer("sub", number, 1), self.size))
        data = code.value(f"select i1 {code.value(f'icmp eq i64 {number}, 0')}, ptr {self.data}, ptr {copy}")
        return Buffer(code, data, self.dtype, self.count, self.entry_size)

    def load_index(self, position: Value, shift: int = 0) -> str:
        """An int32 as a 64-bit index. A negative one becomes too large, so one comparison checks it."""
        found = self.code.value(f"load i32, ptr {self._address(position, shift)}, !invariant.load !{{}}")
        return self.code.value(f"zext i32 {found} to i64")

    def load(self, position: Value, shift: int, length: int) -> str:
        """A vector from an array that the loop does not change."""
        return self.code.value(f"load {self._at(position, shift, length)}, !invariant.load !{{}}")

    def reload(self, position: Value, shift: int, length: int) -> str:
        """A vector from an array that the loop writes."""
        return self.code.now(f"load {self._at(position, shift, length)}")

    def store(self, position: Value, shift: int, length: int, vector: str) -> None:
        kind = vector_type(self.dtype, length)
        self.code.write(f"store {kind} {vector}, ptr {self._address(position, shift)}, align 4")

    def add(self, position: Value, shift: int, length: int, vector: str) -> None:
        old = self.reload(position, shift, length)
        total = self.code.value(f"fadd {vector_type(self.dtype, length)} {old}, {vector}")
        self.store(position, shift, length, total)

    def prefetch(self, position: Value, shift: int) -> None:
        """Ask for a line of memory to be cached. This reads nothing, so no position can do harm."""
        self.code.write(
            f"call void @llvm.prefetch.p0(ptr {self._address(position, shift)}, i32 0, i32 3, i32 1)"
        )

    def clear(self, position: Value, n_elements: Value) -> None:
        n_bytes = self.code.integer("mul", n_elements, self.dtype.itemsize)
        self.code.write(
            f"call void @llvm.memset.p0.i64(ptr {self._address(position)}, i8 0, i64 {n_bytes}, i1 0)"
        )

    def _at(self, position: Value, shift: int, length: int) -> str:
        return f"{vector_type(self.dtype, length)}, ptr {self._address(position, shift)}, align 4"

    def _address(self, position: Value, shift: int = 0) -> str:
        kind = scalar_type(self.dtype)
        address = self.code.value(f"getelementptr {kind}, ptr {self.data}, i64 {position}")
        return self.code.value(f"getelementptr {kind}, ptr {address}, i64 {shift}") if shift else address
