"""The memory budget: what is left for buffers once the interpreter and the compiler have their share.

Every job sizes its buffers as parts of `Budget.working`, and allocates nothing else that grows with
the graph.
"""

import sys
from dataclasses import dataclass, replace
from numbers import Integral

from oocsimrank.errors import ResourceError, UsageError
from oocsimrank.runtime import limits, system
from oocsimrank.runtime.sizes import MIB, format_size, parse_size

RUNTIME_BYTES = 240 * MIB
"""Python, NumPy, numba and LLVM while it compiles, plus small temporaries."""
MIN_WORKING_BYTES = 80 * MIB
"""The fixed buffers of the most demanding command on one thread, with a small block cache."""
BYTES_PER_VERTEX = 12
"""A query that reaches the whole graph holds a score and a frontier entry for each vertex."""
_BYTES_PER_THREAD = 32 * MIB
"""A thread's own buffers, such as a query's sparse accumulator, and as much again to share."""
_LATER_LIBRARY_BYTES = 128 * MIB
"""Addresses for libraries that are loaded when a job needs them, of which Arrow is the largest."""
_STACK_BYTES = 16 * MIB
"""Addresses for two stacks of the usual 8 MiB for each thread, since one pool may feed another."""
_ADVICE_MARGIN = 16 * MIB
"""The addresses in use at the start differ a little between runs, and advice must hold for the next."""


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
        least, threads = least_memory(vertices), int(threads or limits.available_cores())
        total = cls.default_total() if memory is None else parse_size(memory)
        total = min(total, _allowed_by_ulimit(least, threads))
        if total < least:
            origin = " (half of what is available)" if memory is None else ""
            raise ResourceError(
                f"a memory budget of {format_size(total)}{origin} is too small: the least that works is "
                f"{-(-least // MIB)} MiB; pass --memory {-(-least // MIB)}MiB or more"
            )
        affordable = (total - least + MIN_WORKING_BYTES) // _BYTES_PER_THREAD
        return cls(total, min(threads, affordable), max_threads=affordable)

    @staticmethod
    def default_total() -> int:
        return limits.available_memory() // 2

    @property
    def working(self) -> int:
        return self.total - self.reserved

    def without(self, size: int) -> "Budget":
        """The budget that remains beside something of this size, such as an optional package."""
        return replace(self, reserved=self.reserved + size)


def _allowed_by_ulimit(least: int, threads: int) -> int:
    """The largest budget that `ulimit -v` and `ulimit -d` leave addresses for."""
    space = limits.address_space()
    if space is None:
        return sys.maxsize
    system.spare_address_space()
    room = space.room - _LATER_LIBRARY_BYTES
    # A small budget feeds fewer threads, which then need fewer stacks.
    allowed = max(
        room - threads * _STACK_BYTES, room * _BYTES_PER_THREAD // (_BYTES_PER_THREAD + _STACK_BYTES)
    )
    if allowed < least:
        needed = -(-(space.limit + least + threads * _STACK_BYTES + _ADVICE_MARGIN - room) // MIB)
        raise ResourceError(
            f"`{space.command}` limits this process to {format_size(space.limit)} of addresses, too few: "
            f"ask your scheduler for {needed} MiB or more, or use `{space.command} {needed * 1024}`"
        )
    return allowed
