"""One thread's tools for the filter: a table that merges a shard, and buffers on the way to other shards.

Memory: `DESK_BYTES`. The table's size is fixed, so where a shard gets split depends on its records alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.spill.shards import BATCH_RECORDS, RECORD, Records, Shards, SpillSpace
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join import pushes
from oocsimrank.store.cache import BlockCache, Reader

DESK_BYTES = 36 * MIB
TABLE_PAIRS = 1 << 18
_MAX_SPLIT = 256


@dataclass(frozen=True)
class Merge:
    """How to sum a shard's records by pair. All but the first two fields are for `pushes.drain`."""

    divided: bool = False
    """Whether the values have been divided by their in-degree already."""
    untouched: Callable[[Records], None] | None = None
    """Takes the residuals of pairs that have no record."""
    factor: float = 1.0
    least: int = 1
    beta: float = 0.0
    salt: int = 0


class Outbox:
    """Collects records until there are enough to hand on."""

    def __init__(self, deliver: Callable[[Records], None], check: Callable[[], None]) -> None:
        self._deliver, self._check = deliver, check
        self._buffer, self._filled = allocate(BATCH_RECORDS, RECORD), 0

    def add(self, records: Records) -> None:
        while len(records):
            taken = records[: len(self._buffer) - self._filled]
            self._buffer[self._filled : self._filled + len(taken)].view(np.uint32)[:] = taken.view(np.uint32)
            self._filled, records = self._filled + len(taken), records[len(taken) :]
            if self._filled == len(self._buffer):
                self.flush()

    def spread(self, reader: Reader, entries: Records, half: int) -> None:
        place = np.zeros(2, np.int64)
        while True:
            self._filled = pushes.spread(reader.record, entries, place, half, self._buffer, self._filled)
            if place[0] == len(entries):
                return
            self.flush()

    def flush(self) -> None:
        self._check()
        self._deliver(self._buffer[: self._filled])
        self._filled = 0


class Desk:
    def __init__(self, cache: BlockCache, space: SpillSpace) -> None:
        self.reader, self._space = cache.reader(), space
        self.incoming, self.outgoing = allocate(BATCH_RECORDS, RECORD), allocate(BATCH_RECORDS, RECORD)
        self._cells = allocate(2 * TABLE_PAIRS, pushes.CELL)
        self._used = allocate(TABLE_PAIRS, np.uint32)

    def merged(self, shards: Shards, residuals: Shards | None, shard: int, merge: Merge) -> Iterator[Records]:
        """The sum for each pair that has a record in a shard, with its residual, as views of `outgoing`."""
        total, reader = int(shards.sizes[shard]), self.reader.record
        cells = self._cells[: max(1024, 1 << (2 * total).bit_length())]
        count = (
            self._absorb(shards, shard, merge.divided, cells)
            if total < 2 * TABLE_PAIRS or shards.depth
            else -1
        )
        if count < 0:
            pieces = min(_MAX_SPLIT, 1 << (4 * total // TABLE_PAIRS).bit_length())
            split, split_residuals = (
                self._split(shards, shard, pieces),
                residuals and self._split(residuals, shard, pieces),
            )
            for piece in range(pieces):
                yield from self.merged(split, split_residuals, piece, merge)
            for parts in filter(None, (split, split_residuals)):
                parts.release()
            return
        for records in residuals.read(shard, self.incoming) if residuals else ():
            others = pushes.sift(reader, records, cells)
            if merge.untouched:
                merge.untouched(records[:others])
        used = self._used[:count]
        yield self.outgoing[
            : pushes.drain(
                reader, cells, used, merge.factor, merge.least, merge.beta, merge.salt, self.outgoing
            )
        ]

    def _absorb(self, shards: Shards, shard: int, divided: bool, cells: Any) -> int:
        count = 0
        for records in shards.read(shard, self.incoming):
            count = pushes.absorb(self.reader.record, records, divided, cells, self._used, count)
            if count < 0:
                cells.view(np.int64)[:] = 0
                break
        return count

    def _split(self, shards: Shards, shard: int, pieces: int) -> Shards:
        split = Shards(self._space, pieces, depth=shards.depth + 1)
        for records in shards.read(shard, self.incoming):
            split.add(records)
        return split
