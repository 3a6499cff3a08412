"""A multiway merge of sorted runs on all threads, by partitioning the key space.

Memory: `threads + 1` batches, however the keys are spread.

The key space is cut at the first keys of blocks, into ranges that overlap a batch's worth of blocks.
A worker gathers one range from every run and sorts it, which vector instructions make faster than a heap.
"""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

from oocsimrank.runtime.parallel.workers import Workers
from oocsimrank.runtime.spill.sort_buffer import Keys, Rows, SortBuffer, keys_of, row_bytes
from oocsimrank.runtime.spill.sorted_runs import Block, Run

_CACHED_BATCH_BYTES = 8 << 20  # a batch is kept this small where it can be, to stay in the processor's cache
_MAX_BATCH_ROWS = 1 << 24  # bounds the time for which one task keeps a thread
_BATCH_PER_OVERLAP = 6  # a block that crosses a cut is read twice, which this keeps to a sixth of a batch

Finish = Callable[[Keys], object]
"""Changes the keys of a batch in place, on a worker."""


class _Range(NamedTuple):
    low: int
    high: int
    begun: list[Block]
    """Blocks whose keys below `low` went to earlier ranges."""
    fresh: list[Block]


@dataclass(frozen=True)
class Merger:
    """Merges within `memory` bytes."""

    memory: int
    workers: Workers
    payloads: bool

    @property
    def max_batch_rows(self) -> int:
        """A row is counted with one byte more, for the blocks' descriptions."""
        row = row_bytes(self.payloads) + 1
        return min(_MAX_BATCH_ROWS, self.memory // (row * (self.workers.threads + 1)))

    def max_runs(self, runs: Sequence[Run]) -> int:
        """How many of these runs one merge can take: half a batch may be blocks that the last one began."""
        return max(2, self.max_batch_rows // (2 * max(run.block_rows for run in runs)))

    def merge(self, runs: Sequence[Run], finish: Finish | None = None) -> Iterator[Rows]:
        """The runs' rows in ascending batches, each valid until the next is asked for."""
        overlap = sum(run.block_rows for run in runs)
        wanted = max(_CACHED_BATCH_BYTES // row_bytes(self.payloads), _BATCH_PER_OVERLAP * overlap)
        capacity = max(2 * overlap, min(wanted, self.max_batch_rows))
        capacity = min(capacity, sum(run.size for run in runs))
        buffers = [SortBuffer(capacity, self.payloads) for _ in range(self.workers.threads + 1)]

        def gather(task: tuple[int, _Range]) -> Rows:
            number, part = task
            buffer = buffers[number % len(buffers)]
            buffer.filled = 0
            for low, blocks in ((part.low, part.begun), (0, part.fresh)):
                for block in blocks:
                    buffer.filled += block.copy_range(low, part.high, buffer.free)
            rows = buffer.sort()
            if finish:
                finish(keys_of(rows))
            return rows

        return (
            rows for rows in self.workers.map(gather, enumerate(self._ranges(runs, capacity))) if len(rows)
        )

    def _ranges(self, runs: Sequence[Run], capacity: int) -> Iterator[_Range]:
        """At most one block of a run crosses any cut.

        Bare keys are cut below a block's first key, so that all repeats of a key meet in one range. With
        payloads the repeats may fill any number of blocks, so the key at a cut is in both its ranges.
        """
        low, size, begun, fresh = 0, 0, list[Block](), list[Block]()
        for block in heapq.merge(*(run.blocks() for run in runs), key=attrgetter("first")):
            if size + block.size > capacity:
                high = block.first if self.payloads else block.first - 1
                yield _Range(low, high, begun, fresh)
                low, begun, fresh = high + 1, [other for other in begun + fresh if other.last > high], []
                size = sum(other.size for other in begun)
            fresh.append(block)
            size += block.size
        yield _Range(low, 2**64 - 1, begun, fresh)
