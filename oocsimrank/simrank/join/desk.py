"""One thread's tools for the filter: a table that merges a shard, and buffers on the way to other shards.

Memory: `DESK_BYTES`. The table's size is fixed, so where a shard gets split depends on its records alone.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from oocsimrank.runtime.shards import BATCH_RECORDS, RECORD, Records, Shards, SpillSpace
from oocsimrank.runtime.sizes import MIB
from oocsimrank.runtime.system import allocate
from oocsimrank.simrank.join import pushes
from oocsimrank.store.cache import Reader

DESK_BYTES = 32 * MIB
TABLE_PAIRS = BATCH_RECORDS
_MOST_SPLIT = 256

Source = tuple[Shards, bool]
"""Shards to merge, and whether their values have been divided already."""


class Outbox:
    """Collects records until there are enough to hand on."""

    def __init__(self, deliver: Callable[[Records], None], check: Callable[[], None]) -> None:
        self._deliver, self._check = deliver, check
        self._buffer, self._filled = allocate(BATCH_RECORDS, RECORD), 0

    def add(self, records: Records) -> None:
        if self._filled + len(records) > len(self._buffer):
            self.flush()
        self._buffer[self._filled : self._filled + len(records)].view(np.uint32)[:] = records.view(np.uint32)
        self._filled += len(records)

    def spread(self, reader: Reader, entries: Records, oriented: bool) -> None:
        place = np.zeros(2, np.int64)
        while True:
            self._filled = pushes.spread(reader.record, entries, place, oriented, self._buffer, self._filled)
            if place[0] == len(entries):
                return
            self.flush()

    def flush(self) -> None:
        self._check()
        self._deliver(self._buffer[: self._filled])
        self._filled = 0


class Desk:
    def __init__(self, reader: Reader, space: SpillSpace) -> None:
        self.reader, self._space = reader, space
        self.incoming, self.outgoing = allocate(BATCH_RECORDS, RECORD), allocate(BATCH_RECORDS, RECORD)
        self._cells = allocate(2 * TABLE_PAIRS, pushes.CELL)
        self._used = allocate(TABLE_PAIRS, np.uint32)

    def merged(self, sources: Sequence[Source], shard: int, *finish: Any) -> Iterator[Records]:
        """The sum for each pair in a shard, as views of `outgoing`. `finish` are `drain`'s four settings."""
        total = sum(int(shards.sizes[shard]) for shards, _ in sources)
        if not total:
            return
        cells = self._cells[: 1 << (2 * total - 1).bit_length()]
        count = self._absorb(sources, shard, cells) if total < 2 * TABLE_PAIRS or sources[0][0].depth else -1
        if count >= 0:
            drained = pushes.drain(self.reader.record, cells, self._used[:count], *finish, self.outgoing)
            yield self.outgoing[:drained]
            return

        pieces = min(_MOST_SPLIT, 1 << (2 * total // TABLE_PAIRS).bit_length())
        split = [(Shards(self._space, pieces, depth=shards.depth + 1), stored) for shards, stored in sources]
        for (whole, _), (parts, _) in zip(sources, split, strict=True):
            for records in whole.read(shard, self.incoming):
                parts.add(records)
        for piece in range(pieces):
            yield from self.merged(split, piece, *finish)
        for parts, _ in split:
            parts.release()

    def _absorb(self, sources: Sequence[Source], shard: int, cells: Any) -> int:
        count = 0
        for shards, stored in sources:
            for records in shards.read(shard, self.incoming):
                count = pushes.absorb(self.reader.record, records, stored, cells, self._used, count)
                if count < 0:
                    cells.view(np.int64)[:] = 0
                    break
            if count < 0:
                break
        return count
