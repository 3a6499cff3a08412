"""The two ends of `Shards`: a buffer that a kernel fills with records, and a reader that groups them by row.

Memory: 2 MiB for a buffer. A reader takes 32 bytes for each record of its capacity, and 17 for each row
of a shard.
"""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numba import int64, uint64

from oocsimrank.runtime.compiled.intrinsics import call_c
from oocsimrank.runtime.compiled.jit import helper, inline, kernel
from oocsimrank.runtime.compiled.kernel_types import Int64s, Record, Records
from oocsimrank.runtime.compiled.raw_memory import record_at
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, RECORD, Shards
from oocsimrank.runtime.system import allocate

Output = Record
"""The `record` of an `OutputBuffer`."""

_OUTPUT = np.dtype([(name, np.int64) for name in ("address", "filled", "deliver")])


class RowTooLongError(Exception):
    """One row has more entries than the memory for a row holds."""


class _DeliveryError(Exception):
    """Raised in a kernel, in place of what `deliver` raised."""


class OutputBuffer:
    """Collects what kernels `emit` inside its `with` block, and hands it to `deliver` in batches.

    A kernel calls back into Python when the buffer is full, so it need not be able to stop and go on.
    """

    def __init__(self, deliver: Callable[[Records], None]) -> None:
        self._deliver = deliver
        self._records = allocate(BATCH_RECORDS, RECORD)
        self._failure: BaseException | None = None
        self.record: Any = np.zeros(1, _OUTPUT)[0]
        self.record["address"] = self._records.ctypes.data

    def __enter__(self) -> Output:
        self._callback: Any = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64)(self._try_to_deliver)
        # `ctypes.cast` would make a cycle, which keeps all that `deliver` refers to, open files included.
        self.record["deliver"] = ctypes.c_void_p.from_address(ctypes.addressof(self._callback)).value
        return self.record

    def __exit__(self, kind: type[BaseException] | None, *details: object) -> None:
        self._callback = None  # it refers to this object, which would otherwise wait for the collector
        if self._failure:
            raise self._failure from None
        if kind is None:
            self._deliver(self._records[: self.record["filled"]])

    def _try_to_deliver(self, count: int) -> int:
        try:
            self._deliver(self._records[:count])
        except BaseException as failure:
            self._failure = failure
        return self._failure is None


@inline
def emit(output: Output, row: int, column: int, value: int) -> None:
    record = record_at(output.address, output.filled, RECORD)
    record.row, record.column, record.value = row, column, value
    output.filled += 1
    if output.filled == BATCH_RECORDS:
        _flush(output)


@kernel
def emit_all(output: Output, records: Records) -> None:
    for i in range(len(records)):
        emit(output, int64(records[i].row), int64(records[i].column), records[i].value)


@helper
def _flush(output: Output) -> None:
    if not call_c(output.deliver, (output.filled,)):
        raise _DeliveryError
    output.filled = 0


class Rows(NamedTuple):
    """Row `first + i` is `records[starts[i]:starts[i + 1]]`. Its new records begin at `new_starts[i]`."""

    first: int
    starts: Int64s
    new_starts: Int64s
    records: Records


class RowReader:
    def __init__(self, capacity: int) -> None:
        self._capacity = max(capacity, BATCH_RECORDS)
        self._unsorted, self._sorted = allocate(self._capacity, RECORD), allocate(self._capacity, RECORD)

    def rows(self, old: Sequence[Shards], new: Shards, shard: int, only_new: bool = False) -> Iterator[Rows]:
        """All rows of a shard in order. With `only_new`, those without a record in `new` come empty.

        A shard that is larger than the reader is read again for each range of rows that fits.
        """
        first, width = shard << new.shift, 1 << new.shift
        read = self._reading([*old, new], shard)
        counts = np.zeros(width, np.int64)
        for records in read(len(old)):
            _count(records, first, counts)
        wanted = counts > 0 if only_new else np.ones(width, bool)
        for number in range(len(old)):
            for records in read(number):
                _count(records, first, counts)
        ends, start = np.cumsum(counts * wanted), 0
        while start < width:
            base = ends[start - 1] if start else 0
            stop = int(np.searchsorted(ends, base + self._capacity, "right"))
            if stop == start:
                raise RowTooLongError
            starts = np.append(0, ends[start:stop] - base)
            positions = np.where(wanted[start:stop], starts[:-1], -1)
            for number in range(len(old) + 1):
                if number == len(old):
                    new_starts = np.maximum(positions, starts[:-1])
                for records in read(number):
                    _place(records, first + start, positions, self._sorted)
            yield Rows(first + start, starts, new_starts, self._sorted)
            start = stop

    def _reading(self, members: Sequence[Shards], shard: int) -> Callable[[int], Any]:
        """What gives the batches of a member, as often as it is asked. What fits is read only once."""
        sizes = [int(shards.sizes[shard]) for shards in members]
        if sum(sizes) > self._capacity:
            return lambda number: members[number].read(shard, self._unsorted)
        return [
            list(shards.read(shard, self._unsorted[sum(sizes[:number]) :])) if sizes[number] else []
            for number, shards in enumerate(members)
        ].__getitem__


@kernel
def _count(records: Records, first: int, counts: Int64s) -> None:
    for i in range(len(records)):
        counts[uint64(int64(records[i].row) - first)] += 1


@kernel
def _place(records: Records, first: int, positions: Int64s, target: Records) -> None:
    """Copy records to their rows' positions. A row whose position is negative is passed over."""
    for i in range(len(records)):
        row = uint64(int64(records[i].row) - first)
        if row < uint64(len(positions)) and positions[row] >= 0:
            target[uint64(positions[row])] = records[i]
            positions[row] += 1
