"""The memory budget: what is left for buffers once the interpreter and the compiler have their share.

Every job sizes its buffers as parts of `Budget.working`, and allocates nothing else that grows with
the graph.
"""

from dataclasses import dataclass, replace
from numbers import Integral

from oocsimrank.errors import ResourceError, UsageError
from oocsimrank.runtime import system
from oocsimrank.runtime.sizes import MIB, format_size, parse_size

RUNTIME_BYTES = 240 * MIB
"""Python, NumPy, numba and LLVM while it compiles, plus small temporaries."""
MIN_WORKING_BYTES = 80 * MIB
"""The fixed buffers of the most demanding command on one thread, with a small block cache."""
BYTES_PER_VERTEX = 12
"""A query that reaches the whole graph holds a score and a frontier entry for each vertex."""
_BYTES_PER_THREAD = 32 * MIB
"""A thread's own buffers, such as a query's sparse accumulator, and as much again to share."""


def least_memory(vertices: int) -> int:
    """The smallest budget under which every command works on a graph."""
    return RUNTIME_BYTES + MIN_WORKING_BYTES + BYTES_PER_VERTEX * vertices


@dataclass(frozen=True)
class Budget:
    total: int
    threads: int
    reserved: int = RUNTIME_BYTES
    max_threads: int = 1
    """How many threads the memory has room for."""

    @classmethod
    def plan(cls, memory: int | str | None = None, threads: int | None = None, vertices: int = 0) -> "Budget":
        """Check a user's limits, fill in the defaults, and use no more threads than have room."""
        if threads is not None and (not isinstance(threads, Integral) or threads < 1):
            raise UsageError(f"threads must be a whole number of at least 1, not {threads!r}")
        total = cls.default_total() if memory is None else parse_size(memory)
        least = least_memory(vertices)
        if total < least:
            origin = " (half of what is available)" if memory is None else ""
            raise ResourceError(
                f"a memory budget of {format_size(total)}{origin} is too small: the least that works is "
                f"{-(-least // MIB)} MiB; pass --memory {-(-least // MIB)}MiB or more"
            )
        affordable = (total - least + MIN_WORKING_BYTES) // _BYTES_PER_THREAD
        return cls(total, min(int(threads or system.available_cores()), affordable), max_threads=affordable)

    @staticmethod
    def default_total() -> int:
        return system.available_memory() // 2

    @property
    def working(self) -> int:
        return self.total - self.reserved

    def without(self, size: int) -> "Budget":
        """The budget that remains beside something of this size, such as an optional package."""
        return replace(self, reserved=self.reserved + size)
